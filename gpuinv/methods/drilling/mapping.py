"""Map migration: where a surface seen in one model lies in another."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

from gpuinv._errors import InputError
from gpuinv.backend import pieces
from gpuinv.backend.device import small_matrices
from gpuinv.backend.proof import proven_backend
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.check import mismatch
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.inputs import inside, solid_points
from gpuinv.methods.drilling.medium import Medium, sampled_paths

_MARGIN, SLACK = 3000.0, 400.0  # m past the model's sides, and around the start model's rays
PATCH_STEP = 100.0  # m between the points of a surface that are followed
_MOST_POINTS = 800
_AT_ONCE = 20  # realisations in a piece
_NAMES = ("velocity", "delta", "epsilon")


def _step(models: xr.Dataset, dim: str) -> float:
    axis = models[dim].values.astype(float)
    step = axis[-1] / max(len(axis) - 1, 1) * (dim in models.coords)
    if not (step > 0 and np.abs(axis - step * np.arange(len(axis))).max() <= 0.01 * step):
        raise InputError(
            f"The '{dim}' coordinate of models must rise evenly from 0, since points are measured "
            "from there. Pass the result of invert_traveltimes without cropping it."
        )
    return float(step)


def _medium(values: Sequence[np.ndarray], spacing: np.ndarray, backend: str) -> Medium:
    velocity, delta, epsilon = values
    solid = velocity.reshape(len(velocity), -1, len(delta))
    return Medium.stretching(solid, spacing, delta, epsilon, backend)


class Models:
    """The result of `invert_traveltimes`, as media. `numbers` are its realisations'."""

    def __init__(self, models: xr.Dataset, backend: str = "auto") -> None:
        drawn, first = [f"{n}_realisations" for n in _NAMES], [f"start_{n}" for n in _NAMES]
        if (
            not isinstance(models, xr.Dataset)
            or not {*drawn, *first} <= set(models)
            or not {"realisation", "x", "z"} <= set(models[drawn[0]].dims)
        ):
            raise InputError(
                "models must be the result of invert_traveltimes, over realisation, x and z."
            )
        dims = [dim for dim in "xyz" if dim in models[drawn[0]].dims]
        self.axes, steps = len(dims), [_step(models, dim) for dim in dims]
        self.spacing = np.array(steps if self.axes == 3 else [steps[0], *steps])
        self.backend = proven_backend(backend, mismatch, "Ray tracing")
        models = models[drawn + first].transpose("realisation", *dims)
        self.start = _medium([models[name].values for name in first], self.spacing, self.backend)
        self.values = [models[name].values for name in drawn]
        self.numbers = models["realisation"].values + ("realisation" not in models.coords)
        self.extent = self.spacing * np.subtract(
            [*self.start.nmo.shape[:2], models.sizes["z"]], [1, 1, 0]
        )

    def mean(self) -> Medium:
        return _medium([own.mean(axis=0) for own in self.values], self.spacing, self.backend)


class NormalRays:
    """The zero-offset rays of planes in a medium, at (point, 3) places with (point, 2) slopes.

    Anellipticity changes the times of the rays but not their paths. That can slide a point along
    its surface, but leaves the surface right.
    """

    def __init__(self, points: np.ndarray, slopes: np.ndarray, old: Medium) -> None:
        stretch = np.sqrt(1 + 2 * np.interp(points[:, 2], old.depths, old.delta))[:, None]
        normals = np.column_stack([slopes * stretch, -np.ones(len(points))])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        model, feet = old.rays(margin=_MARGIN), old.stretched(points)
        feet[:, 2] = feet[:, 2].clip(1, old.levels[-1] - 1)
        ends = model.trace(feet, normals, dynamic=False)[0].astype(float)
        self.emerged = own = ends[rows.STATUS] == rows.SURFACE
        if not own.any():
            return
        ends = ends[:, own]
        path, self.sines = sampled_paths(model, feet[own], normals[own], ends[rows.TIME], 32)
        self.depths, self.slowness = path[..., 2], -ends[3:5].T
        self.time = ends[rows.TIME] * old.slowing(self.depths, self.sines).mean(axis=1)
        # Each medium is cut to the rays' box, which spares most of the work of splining it.
        reach = np.vstack([ends[:2].T, feet[own, :2]])
        low, high = (
            (end(reach, axis=0) + side * SLACK) // old.spacing[:2]
            for end, side in ((np.min, -1), (np.max, 1))
        )
        self.nodes = [
            np.arange(a, b + 2, dtype=int) if n > 1 else np.zeros(1, int)
            for a, b, n in zip(low, high, old.nmo.shape, strict=False)
        ]
        self.corner = np.array([self.nodes[0][0], self.nodes[1][0], 0]) * old.spacing
        self.surface = (ends[:3].T - self.corner) * [1, 1, 0]

    def ends_in(self, medium: Medium) -> np.ndarray:
        """The (point, 3) places after the same times in another medium; NaN if there are none."""
        found = np.full((len(self.emerged), 3), np.nan)
        if not self.emerged.any():
            return found
        x, y = self.nodes
        cut = replace(medium, nmo=medium.nmo.take(x, 0, mode="clip").take(y, 1, mode="clip"))
        across = self.slowness * cut.velocity_at(self.surface)[:, None]
        steep = 1 - (across**2).sum(axis=1)
        duration = self.time / medium.slowing(self.depths, self.sines).mean(axis=1)
        directions = np.column_stack([across, np.sqrt(steep.clip(1e-4))])
        down = cut.rays().trace(self.surface, directions, duration, dynamic=False)[0]
        there = down[:3].T + self.corner
        there[:, 2] = medium.true_depth(there[:, 2])
        arrived = (down[rows.STATUS] == rows.FINISHED) & (steep > 0)
        found[self.emerged] = np.where(arrived[:, None], there, np.nan)
        return found


def _ends_in(rays: NormalRays, spacing: np.ndarray, backend: str, values: list) -> np.ndarray:
    media = (_medium(own, spacing, backend) for own in zip(*values, strict=True))
    return np.array([rays.ends_in(medium) for medium in media])


def moved(points: np.ndarray, slopes: np.ndarray, media: Models) -> np.ndarray:
    """The (realisation, point, 3) places of planes in the start model, with these slopes."""
    batches = list(zip(*(pieces.split(own, _AT_ONCE) for own in media.values), strict=True))
    with small_matrices(0):
        rays = NormalRays(points, slopes, media.start)
        work = partial(_ends_in, rays, media.spacing, media.backend)
        found = pieces.each(work, batches, "Map-migrating", threads=media.backend == "cpu")
        return np.vstack(list(found))


class Surface:
    """A smoothing thin-plate spline through (point, 3) positions, for its dips."""

    def __init__(self, points: np.ndarray, axes: int) -> None:
        self.axes, self.origin = axes, points.mean(axis=0)
        # Points much closer than the patch's step say nothing more of the dip.
        extent = np.ptp(points[:, :2], axis=0).max()
        cell = max(PATCH_STEP / 2, extent / _MOST_POINTS ** (1 / (axes - 1)))
        group = np.unique(points[:, :2] // cell, return_inverse=True, axis=0)[1].ravel()
        means = np.column_stack([np.bincount(group, a) / np.bincount(group) for a in points.T])
        spread = np.linalg.svd(
            self._local(means) - self._local(means).mean(axis=0), compute_uv=False
        )
        if len(means) < axes + 1 or spread[-1] < 0.02 * spread[0]:
            raise InputError(
                "A surface needs points that are spread over "
                f"{'an area, not along one line' if axes == 3 else 'the line'}, some 50 m apart."
            )
        self._spline = RBFInterpolator(self._local(means), means[:, 2], smoothing=0.01)

    def _local(self, points: np.ndarray) -> np.ndarray:
        return (points[:, :2] - self.origin[:2])[:, : self.axes - 1] / 1000

    def depth(self, places: np.ndarray) -> np.ndarray:
        return self._spline(self._local(places))

    def slopes(self, places: np.ndarray) -> np.ndarray:
        steps = PATCH_STEP / 2 * np.eye(places.shape[1])[:2]
        return (
            np.column_stack([self.depth(places + s) - self.depth(places - s) for s in steps])
            / PATCH_STEP
        )


def map_migrate(models: xr.Dataset, points: ArrayLike, *, backend: str = "auto") -> xr.DataArray:
    """Move a horizon or a fault from the start model's image into each realisation.

    `models` is the result of `invert_traveltimes`, and `points` are (point, axis) positions on one
    surface, in metres. Each goes up its normal ray in the start model, and down again for the same
    time. The result is (realisation, point, axis), and NaN where a ray does not reach the surface.
    Its attribute ``backend`` is the one that traced them.
    """
    media = Models(models, backend)
    solid = solid_points("points", points, media.axes)
    if not (held := inside(solid, media.extent)).all():
        raise InputError(f"The point {np.asarray(points)[held.argmin()]} is outside the model.")
    found = moved(solid, Surface(solid, media.axes).slopes(solid), media)
    kept = slice(None, None, 4 - media.axes)
    return xr.DataArray(
        found[..., kept],
        {"realisation": media.numbers, "axis": list("xyz")[kept]},
        ("realisation", "point", "axis"),
        "position",
        {"units": "m", "backend": media.backend},
    )
