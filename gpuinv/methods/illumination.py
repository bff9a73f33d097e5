"""How a survey lights a target horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.raymodel import Horizon, RayModel
from gpuinv.methods.wavefront import Wavefronts

SECTORS = 6  # of azimuth, in which opposite directions are one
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
        known = found.receivers[np.isfinite(found.receivers[..., 2]).any(axis=1), :, 2]
        if (span := np.max(np.nanmax(known, 1) - np.nanmin(known, 1))) > extent[2] / 20:
            warn(f"A shot's receivers span {span:.0f} m in depth, but are traced at their median.")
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
        return xr.DataArray(counts.astype(int), coords, attrs={"units": "1"})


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
        self.model, number = model, model.horizon_number("reflect_at", reflect_at)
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
        self.depth = model.surface(number, places.reshape(-1, 2))[0][:, 2].reshape(places.shape[:2])
        if not ((self.depth > 0) & (self.depth <= model.scene.limits[5])).any():
            raise InputError(
                f"The target is at {self.depth.mean():.4g} m, outside the model's depths of 0 to "
                f"{model.extent[2]:g} m."
            )
        speed = model.velocity[..., : int(self.depth.mean() / model.spacing[2]) + 2].mean()
        # A Gaussian whose full width at half height is the first Fresnel zone's radius.
        self.blur = np.sqrt(speed / frequency * max(self.depth.mean(), 0) / 2) / 2.355 / self.size
        self.wavefronts = Wavefronts(model, number, max_angle, fan_interval)

    def _binned(self, survey: Positions, shots: np.ndarray) -> tuple[np.ndarray, ...]:
        """Some shots' hits by azimuth, their energy, and the fold."""
        bins = (*self.edges, np.linspace(0, 180, SECTORS + 1))
        sources, spreads = survey.sources[shots], survey.receivers[shots]
        hits = self.wavefronts.hits(sources, spreads)
        hits[:, 2] = (hits[:, 2] + 90 / SECTORS) % 180
        midpoints = ((sources[:, None] + spreads) / 2)[..., :2].reshape(-1, 2)
        return (
            np.histogramdd(hits[:, :3], bins)[0],
            np.histogramdd(hits[:, :2], bins[:2], weights=hits[:, 3] ** 2)[0],
            np.histogramdd(midpoints, bins[:2])[0],
        )

    def maps(self, survey: Positions, label: str = "") -> xr.Dataset:
        """One survey's maps. The label is that of the pieces."""
        energy, fold = np.zeros(self.depth.shape), np.zeros(self.depth.shape)
        counts = np.zeros((*self.depth.shape, SECTORS))
        lit = np.flatnonzero(np.isfinite(survey.receivers[..., 0]).any(axis=1))
        work = partial(Illuminator._binned, self, survey)
        pieces.total(work, lit, (counts, energy, fold), _SHOTS_AT_ONCE, label)
        if not counts.any():
            warn("No reflection from the target reaches a receiver. Check the survey's position.")
        variables = {
            "hits": (counts.sum(axis=-1).astype(int), "1"),
            "energy": (gaussian_filter(energy, self.blur) / self.size**2, "1/m4"),
            "azimuth_sectors": (np.count_nonzero(counts, axis=-1), "1"),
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
    fan_interval: float = 4.0,
    top_density: float | None = None,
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
    A Dataset of bins. ``hits`` counts reflection points, ``azimuth_sectors`` how many of six they
    come from, and ``fold`` midpoints. ``energy`` is the rays' squared amplitudes per unit area,
    spread over a Fresnel zone: what migration with no illumination compensation would make of a
    uniform reflector. ``depth`` is the target's. ``rose`` counts traces by ``offset`` and by
    ``azimuth``, clockwise from y. The attribute ``backend`` is the one used.
    """
    extent = model_extent(velocity, spacing)
    survey = Positions.checked(sources, receivers, extent)
    model = RayModel(
        velocity,
        spacing,
        horizons,
        top_density,
        smoothing,
        step,
        backend,
        margin_for([survey], extent),
    )
    maps = Illuminator(model, reflect_at, bin_size, frequency, max_angle, fan_interval).maps(survey)
    return maps.assign(rose=survey.rose(offset_edges([survey])))
