"""How a survey lights a target horizon.

A fan of rays leaves each source, reflects and comes back up. Neighbouring rays make triangles on
the surface, and a receiver inside one takes its reflection point from the three corners. A receiver
under a fold of the wavefront is in several triangles, so every branch counts.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, warn
from gpuinv.kernels.rays import gridding
from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import arrays, raymodel
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.raymodel import Horizon, RayModel

SECTORS = 6  # of azimuth, in which opposite directions are one
_WIDEST = 75.0  # degrees from vertical at the source
_TORN = 4.0  # times the area that its rays' spreading allows: such a triangle spans a shadow
_SHOTS_AT_ONCE = 32


@dataclass(frozen=True)
class Positions:
    """(shot, 3) sources and (shot, receiver, 3) receivers; a missing receiver is NaN."""

    sources: np.ndarray
    receivers: np.ndarray

    @classmethod
    def checked(cls, sources: ArrayLike, receivers: ArrayLike, extent: np.ndarray) -> "Positions":
        shots = np.atleast_2d(arrays.as_real("sources", sources, float))
        spread = np.atleast_2d(arrays.as_real("receivers", receivers, float))
        if (
            shots.shape[1:] != (3,)
            or spread.shape[-1] != 3
            or spread.shape[:-2] not in ((), (len(shots),))
        ):
            raise InputError(
                "sources must be (shot, 3), and receivers (receiver, 3) or (shot, receiver, 3)."
            )
        if not (np.isfinite(shots).all() and np.isfinite(spread).all(axis=-1).any()):
            raise InputError("sources must be finite, and at least one receiver too.")
        spread = np.where(np.isfinite(spread).all(axis=-1, keepdims=True), spread, np.nan)
        found = cls(shots, np.broadcast_to(spread, (len(shots), *spread.shape[-2:])))
        depths = np.r_[shots[:, 2], spread[..., 2].ravel()]
        if np.nanmin(depths) < 0 or np.nanmax(depths) > extent[2]:
            raise InputError(f"Sources and receivers must be at depths of 0 to {extent[2]:g} m.")
        if (beyond := found.beyond(extent)) > 3 * extent.max() + 1e4:
            raise InputError(
                f"The survey reaches {beyond:.0f} m beyond the model. Check that both are in the "
                "same coordinates."
            )
        return found

    def beyond(self, extent: np.ndarray) -> float:
        """How far the survey reaches past the model's sides."""
        return max(
            float(np.nanmax(np.abs(p[..., :2] - p[..., :2].clip(0, extent[:2]))))
            for p in (self.sources, self.receivers)
        )

    def rose(self, edges: np.ndarray) -> xr.DataArray:
        """Traces by offset between these edges, and by azimuth from y towards x in 10 degrees."""
        east, north = (self.receivers - self.sources[:, None])[..., :2].reshape(-1, 2).T
        azimuth = (np.degrees(np.arctan2(east, north)) + 5) % 360 - 5
        counts = np.histogram2d(np.hypot(east, north), azimuth, (edges, np.arange(-5, 356, 10)))[0]
        coords = [
            ("offset", (edges[1:] + edges[:-1]) / 2, {"units": "m"}),
            ("azimuth", np.arange(0, 360, 10), {"units": "degree"}),
        ]
        return xr.DataArray(counts.astype(int), coords)


def offset_edges(surveys: Sequence[Positions]) -> np.ndarray:
    """Round offset classes that hold every trace of these surveys."""
    farthest = max(
        np.nanmax(np.linalg.norm((s.receivers - s.sources[:, None])[..., :2], axis=-1))
        for s in surveys
    )
    width = 100 * np.ceil((farthest + 1) / 1600)
    return width * np.arange(farthest // width + 2)


def margin_for(surveys: Sequence[Positions], extent: np.ndarray) -> float:
    """How far to extend the model, so that triangles of rays reach round every receiver."""
    beyond = max(survey.beyond(extent) for survey in surveys)
    if beyond > 0.05 * extent[:2].max():
        warn(
            f"The survey reaches {beyond:.0f} m beyond the model, whose edge values were extended."
        )
    return beyond + extent[2] / 3


class Illuminator:
    """The arguments are those of `map_illumination`."""

    def __init__(
        self,
        model: RayModel,
        reflect_at: int,
        bin_size: float | None,
        frequency: float,
        max_angle: float,
        fan_interval: float,
    ) -> None:
        self.model, self.number, self.max_angle = (
            model,
            model.horizon_number("reflect_at", reflect_at),
            max_angle,
        )
        self.size = arrays.positive("bin_size", bin_size) or 50 * float(
            np.ceil(model.extent[:2].max() / 2500)
        )
        arrays.positive("frequency", frequency)
        if not (
            0 < max_angle <= 90
            and 0.2 <= fan_interval <= 10
            and self.size >= model.extent[:2].max() / 2000
        ):
            raise InputError(
                "max_angle is up to 90 degrees, fan_interval from 0.2 to 10, and bin_size "
                "in metres."
            )
        self.edges = [
            self.size * np.arange(max(int(side / self.size + 1e-6), 2) + 1)
            for side in model.extent[:2]
        ]
        self.centres = [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]
        places = np.stack(np.meshgrid(*self.centres, indexing="ij"), -1)
        self.depth = model.surface(self.number, places.reshape(-1, 2))[0][:, 2].reshape(
            places.shape[:2]
        )
        if not ((self.depth > 0) & (self.depth <= model.scene.limits[5])).any():
            raise InputError(
                f"The target is at {self.depth.mean():.4g} m, outside the model's depths of 0 to "
                f"{model.extent[2]:g} m."
            )
        speed = model.velocity[..., : int(self.depth.mean() / model.spacing[2]) + 2].mean()
        # A Gaussian whose full width at half height is the first Fresnel zone's radius.
        self.blur = np.sqrt(speed / frequency * max(self.depth.mean(), 0) / 2) / 2.355 / self.size
        self.interval = np.radians(fan_interval)
        self.fan, n = raymodel.fan(3, fan_interval, _WIDEST)
        halves = [(n[:-1, :-1], n[1:, :-1], n[:-1, 1:]), (n[1:, 1:], n[:-1, 1:], n[1:, :-1])]
        triangles = np.hstack([np.reshape(half, (3, -1)) for half in halves]).T
        self.triangles = triangles[(triangles >= 0).all(axis=1)]

    def _hits(self, source: np.ndarray, receivers: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Rows of (x, y, azimuth, squared amplitude) for one shot's reflections."""
        landed = raymodel.has_reflected(ends) & (ends[rows.STATUS] == rows.SURFACE)
        triangles = self.triangles[landed[self.triangles].all(axis=1)]
        corners, spreading = ends[:2].T.astype(float)[triangles], raymodel.spreading(ends)
        upward = np.abs(ends[5]) / np.linalg.norm(ends[3:6], axis=0)
        allowed = (spreading * self.interval / ends[rows.START_SPEED]) ** 2 / np.maximum(
            upward, 1e-3
        )
        (ax, ay), (bx, by) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
        whole = np.abs(ax * by - ay * bx) <= _TORN * allowed[triangles].max(axis=1)
        receivers = receivers[np.argsort(receivers[:, 0])]
        found = gridding.locate(corners[whole], receivers)
        rays, receiver = triangles[whole][found[:, 0].astype(int)], found[:, 1].astype(int)
        values = np.array(
            [*ends[rows.BOUNCE :][:2], ends[rows.COSINE], raymodel.strength(ends), spreading]
        )
        x, y, cosine, strength, spread = np.sum(values[:, rays] * found[:, 2:], axis=-1)
        azimuth = (
            np.degrees(np.arctan2(*(receivers[receiver] - source)[:, :2].T)) + 90 / SECTORS
        ) % 180
        return np.column_stack([x, y, azimuth, (strength / spread) ** 2])[
            cosine >= np.cos(np.radians(self.max_angle))
        ]

    def maps(
        self, survey: Positions, over: Callable[[Sequence[Any]], Iterable[Any]] = iter
    ) -> xr.Dataset:
        """One survey's maps. `over` may show progress."""
        bins = (*self.edges, np.linspace(0, 180, SECTORS + 1))
        counts, energy, fold = (
            np.zeros((*self.depth.shape, SECTORS)),
            *np.zeros((2, *self.depth.shape)),
        )
        lit = np.flatnonzero(np.isfinite(survey.receivers[..., 0]).any(axis=1))
        for first in over(range(0, len(lit), _SHOTS_AT_ONCE)):
            shots = lit[first : first + _SHOTS_AT_ONCE]
            sources, spreads, size = survey.sources[shots], survey.receivers[shots], len(self.fan)
            datum = np.nanmedian(spreads[..., 2], axis=1).repeat(size)
            fans = np.tile(self.fan, (len(shots), 1))
            ends, _ = self.model.trace(
                sources.repeat(size, 0), fans, np.inf, datum, {self.number: rows.REFLECT}
            )
            parts = zip(sources, spreads, np.split(ends, len(shots), axis=1), strict=True)
            hits = np.vstack([self._hits(s, r[np.isfinite(r[:, 0])], e) for s, r, e in parts])
            counts += np.histogramdd(hits[:, :3], bins)[0]
            energy += np.histogramdd(hits[:, :2], bins[:2], weights=hits[:, 3])[0]
            fold += np.histogramdd(
                ((sources[:, None] + spreads) / 2)[..., :2].reshape(-1, 2), bins[:2]
            )[0]
        if not counts.any():
            warn("No reflection from the target reaches a receiver. Check the survey's position.")
        variables = {
            "hits": (counts.sum(axis=-1).astype(int), "1"),
            "amplitude": (gaussian_filter(energy, self.blur) / self.size**2, "1/m4"),
            "azimuths": (np.count_nonzero(counts, axis=-1), "1"),
            "fold": (fold.astype(int), "1"),
            "depth": (self.depth, "m"),
        }
        return xr.Dataset(
            {
                name: (("x", "y"), values, {"units": unit})
                for name, (values, unit) in variables.items()
            },
            {
                dim: (dim, axis, {"units": "m"})
                for dim, axis in zip("xy", self.centres, strict=True)
            },
            {"backend": self.model.backend},
        )


def model_extent(velocity: ArrayLike, spacing: ArrayLike) -> np.ndarray:
    """The size in metres of a model, which must be 3-D."""
    shape = np.shape(arrays.in_model_order(velocity))
    if len(shape) != 3:
        raise InputError(f"velocity has shape {shape}, but illumination needs (x, y, z).")
    return arrays.grid_spacing(shape, spacing) * np.subtract(shape, 1)


def map_illumination(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    horizons: Sequence[Horizon],
    sources: ArrayLike,
    receivers: ArrayLike,
    *,
    reflect_at: int = -1,
    bin_size: float | None = None,
    frequency: float = 25.0,
    max_angle: float = 45.0,
    fan_interval: float = 3.0,
    density: float = 1000.0,
    smoothing: float = 0.0,
    step: float = 1.0,
    backend: str = "auto",
) -> xr.Dataset:
    """Map where a 3-D survey's reflections fall on a target horizon, and how strong they migrate.

    `sources` is (shot, 3) and `receivers` is (shot, receiver, 3) or shared, as from `make_survey`;
    NaN marks a missing receiver. They may lie beyond the model's sides, which are then extended.
    `bin_size` is in metres, by default about a fiftieth of the model. `frequency` sets the Fresnel
    zone, and `max_angle` is the widest incidence that counts. The other arguments are those of
    `trace_reflections`.

    Returns
    -------
    A Dataset of bins. ``hits`` counts reflection points, ``azimuths`` how many of six sectors they
    come from, and ``fold`` midpoints. ``amplitude`` is what migration with no illumination
    compensation would make of a uniform reflector: the rays' squared amplitudes per unit area,
    spread over a Fresnel zone. ``depth`` is the target's. ``rose`` counts traces by offset and by
    azimuth, clockwise from y.
    """
    extent = model_extent(velocity, spacing)
    survey = Positions.checked(sources, receivers, extent)
    model = RayModel(
        velocity, spacing, horizons, density, smoothing, step, backend, margin_for([survey], extent)
    )
    maps = Illuminator(model, reflect_at, bin_size, frequency, max_angle, fan_interval).maps(survey)
    return maps.assign(rose=survey.rose(offset_edges([survey])))
