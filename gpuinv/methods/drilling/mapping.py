"""Map migration: where a surface seen in one model lies in another, and where a well meets it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import small_matrices
from gpuinv.backend.proof import proven_backend
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.check import mismatch
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.borehole import Borehole, positions
from gpuinv.methods.drilling.ensemble import bounds
from gpuinv.methods.drilling.inputs import inside, solid_points
from gpuinv.methods.drilling.medium import Medium, sampled_paths

_MARGIN, _SLACK = 3000.0, 400.0  # m past the model's sides, and around the start model's rays
_PATCH, _PATCH_STEP = 800.0, 100.0  # m: a surface is followed this far from a well, this finely
_MOST_POINTS = 800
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
        self.start = self.medium(*(models[name].values for name in first))
        self.values = [models[name].values for name in drawn]
        self.numbers = models["realisation"].values + ("realisation" not in models.coords)
        self.extent = self.spacing * np.subtract(
            [*self.start.nmo.shape[:2], models.sizes["z"]], [1, 1, 0]
        )

    def medium(self, velocity: np.ndarray, delta: np.ndarray, epsilon: np.ndarray) -> Medium:
        solid = velocity.reshape(len(velocity), -1, len(delta))
        return Medium.stretching(solid, self.spacing, delta, epsilon, self.backend)

    def __iter__(self) -> Iterator[Medium]:
        return (self.medium(*own) for own in zip(*self.values, strict=True))

    def mean(self) -> Medium:
        return self.medium(*(values.mean(axis=0) for values in self.values))


def moved(
    points: np.ndarray, slopes: np.ndarray, old: Medium, media: Iterable[Medium]
) -> np.ndarray:
    """(medium, point, 3): planes with these (point, 2) slopes, by way of their zero-offset times.

    Anellipticity changes the times of the rays but not their paths. That can slide a point along
    its surface, but leaves the surface right. NaN where a ray does not get there.
    """
    stretch = np.sqrt(1 + 2 * np.interp(points[:, 2], old.depths, old.delta))[:, None]
    normals = np.column_stack([slopes * stretch, -np.ones(len(points))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    model, feet = old.rays(margin=_MARGIN), old.stretched(points)
    feet[:, 2] = feet[:, 2].clip(1, old.levels[-1] - 1)
    ends = model.trace(feet, normals, dynamic=False)[0].astype(float)
    own = np.flatnonzero(ends[rows.STATUS] == rows.SURFACE)
    ends, found = ends[:, own], []
    if not len(own):
        return np.array([np.full(points.shape, np.nan) for _ in media])
    path, sines = sampled_paths(model, feet[own], normals[own], ends[rows.TIME], 32)
    time = ends[rows.TIME] * old.slowing(path[..., 2], sines).mean(axis=1)
    # Each medium is cut to the rays' box, which spares most of the work of splining it.
    reach = np.vstack([ends[:2].T, feet[own, :2]])
    low, high = (
        (end(reach, axis=0) + side * _SLACK) // old.spacing[:2]
        for end, side in ((np.min, -1), (np.max, 1))
    )
    nodes = [
        np.arange(a, b + 2, dtype=int) if n > 1 else np.zeros(1, int)
        for a, b, n in zip(low, high, old.nmo.shape, strict=False)
    ]
    corner = np.array([nodes[0][0], nodes[1][0], 0]) * old.spacing
    surface = (ends[:3].T - corner) * [1, 1, 0]
    for medium in media:
        cut = replace(
            medium, nmo=medium.nmo.take(nodes[0], 0, mode="clip").take(nodes[1], 1, mode="clip")
        )
        across = -ends[3:5].T * cut.velocity_at(surface)[:, None]
        steep = 1 - (across**2).sum(axis=1)
        duration = time / medium.slowing(path[..., 2], sines).mean(axis=1)
        down = cut.rays().trace(
            surface, np.column_stack([across, np.sqrt(steep.clip(1e-4))]), duration, dynamic=False
        )[0]
        there = down[:3].T + corner
        there[:, 2] = medium.true_depth(there[:, 2])
        found.append(np.full(points.shape, np.nan))
        found[-1][own] = np.where(
            ((down[rows.STATUS] == rows.FINISHED) & (steep > 0))[:, None], there, np.nan
        )
    return np.array(found)


class Surface:
    """A smoothing thin-plate spline through (point, 3) positions, for its dips."""

    def __init__(self, points: np.ndarray, axes: int) -> None:
        self.axes, self.origin = axes, points.mean(axis=0)
        # Points much closer than the patch's step say nothing more of the dip.
        extent = np.ptp(points[:, :2], axis=0).max()
        cell = max(_PATCH_STEP / 2, extent / _MOST_POINTS ** (1 / (axes - 1)))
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
        steps = _PATCH_STEP / 2 * np.eye(places.shape[1])[:2]
        return (
            np.column_stack([self.depth(places + s) - self.depth(places - s) for s in steps])
            / _PATCH_STEP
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
    with small_matrices(0):
        found = moved(solid, Surface(solid, media.axes).slopes(solid), media.start, media)
    kept = slice(None, None, 4 - media.axes)
    return xr.DataArray(
        found[..., kept],
        {"realisation": media.numbers, "axis": list("xyz")[kept]},
        ("realisation", "point", "axis"),
        "position",
        {"units": "m", "backend": media.backend},
    )


def patch(
    points: np.ndarray, path: np.ndarray, extent: np.ndarray, axes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Even points of a surface about the part of the well that nears it, and their slopes."""
    if not len(points := points[inside(points, extent)]):
        raise InputError("None of its points is inside the velocity model.")
    # The surface may move by some hundreds of metres, so it is followed wherever it is that near.
    distance = KDTree(points).query(path)[0]
    near = KDTree(path[distance <= distance.min() + _SLACK, :2])
    away = near.query(points[:, :2])[0]
    reach = _PATCH + away.min()
    points = points[away <= max(1.5 * reach, np.sort(away)[min(11, len(away) - 1)])]
    surface, middle = Surface(points, axes), path[distance.argmin(), :2]
    ends = np.rint(
        [near.mins - reach - middle, near.maxes + reach - middle] / np.array(_PATCH_STEP)
    )
    x, y = (np.arange(low, high + 1) for low, high in ends.T)
    places = middle + _PATCH_STEP * np.stack(np.meshgrid(x, y if axes == 3 else [0]), -1).reshape(
        -1, 2
    )
    places = places[near.query(places)[0] <= reach]
    if axes == 2:
        places = places[(places[:, 0] >= points[:, 0].min()) & (places[:, 0] <= points[:, 0].max())]
    else:
        try:
            places = places[Delaunay(points[:, :2]).find_simplex(places) >= 0]
        except QhullError:
            places = places[:0]
    if len(places) < 2 * axes - 1:
        raise InputError(
            f"Its points must span {3 * _PATCH_STEP:.0f} m on the map, near the well. A surface "
            "steeper than about 70 degrees cannot be map-migrated."
        )
    return np.column_stack([places, surface.depth(places)]), surface.slopes(places)


def _crossing(points: np.ndarray, md: np.ndarray, path: np.ndarray, lower: float) -> float:
    """Where a path first passes through a surface, once that is moved down by `lower`."""
    points = points[np.isfinite(points[:, 0])] + [0, 0, lower]
    if len(points) < 3:
        return np.nan
    # Under each station, the surface is a quadric through its nearest points.
    distance, nearest = KDTree(points[:, :2]).query(path[:, :2], min(10, len(points)))
    away = (points[nearest][..., :2] - path[:, None, :2]) / _PATCH_STEP
    terms = np.dstack([np.ones_like(distance), away, away**2, away.prod(axis=2)])
    weighted = (
        terms * np.exp(-(distance**2 - distance[:, :1] ** 2) / (3 * _PATCH_STEP**2))[..., None]
    )
    normal = weighted.swapaxes(1, 2) @ terms + np.diag([0, 1e-6, 1e-6, 1e-3, 1e-3, 1e-3])
    depth = np.linalg.solve(normal, weighted.swapaxes(1, 2) @ points[nearest][..., 2:])[:, 0, 0]
    gap = np.where(distance[:, 0] < 1.2 * _PATCH_STEP, path[:, 2] - depth, np.nan)
    for leg in np.flatnonzero(gap[:-1] * gap[1:] <= 0)[:1]:
        return float(
            md[leg] + (md[leg + 1] - md[leg]) * gap[leg] / (gap[leg] - gap[leg + 1] + 1e-30)
        )
    return np.nan


def crossings(
    media: Models, well: Borehole, surfaces: dict[Any, np.ndarray], stds: Sequence[float], seed: int
) -> xr.Dataset:
    """See `predict_crossings`. The surfaces' points are (point, 3)."""
    md = np.append(np.arange(well.md[0], well.md[-1], 20.0), well.md[-1])
    path, patches = positions(well, md), []
    for name, points in surfaces.items():
        try:
            patches.append(patch(points, path, media.extent, media.axes))
        except InputError as error:
            raise InputError(f"Target '{name}': {error}") from None
    points, slopes = (np.vstack(parts) for parts in zip(*patches, strict=True))
    splits = np.cumsum([len(own) for own, _ in patches])[:-1]
    with small_matrices(0):
        everywhere = moved(points, slopes, media.start, media)
        shifts = np.random.default_rng(seed).standard_normal((len(everywhere), len(stds))) * stds
        found = np.array(
            [
                [
                    _crossing(own, md, path, lower)
                    for own, lower in zip(np.split(each, splits), shift, strict=True)
                ]
                for each, shift in zip(everywhere, shifts, strict=True)
            ]
        )
    met = np.isfinite(found).mean(axis=0)
    for name, share in zip(surfaces, met, strict=True):
        if share < 0.9:
            warn(
                f"The well meets '{name}' in {share:.0%} of the realisations. The path or the "
                "surface may end too soon, or the surface be too steep for its rays to emerge."
            )
    metres = {"units": "m"}
    variables: dict[str, Any] = {
        "md_realisations": (("realisation", "target"), found, metres),
        "probability": ("target", met, {"units": "1"}),
        "predrill_md": ("target", [_crossing(own, md, path, 0) for own, _ in patches], metres),
    }
    depths = positions(well, found.ravel())[:, 2].reshape(found.shape)
    variables |= bounds("md", "target", found, "m") | bounds("depth", "target", depths, "m")
    coords = {"realisation": media.numbers, "target": list(surfaces)}
    return xr.Dataset(variables, coords, {"backend": media.backend})


def predict_crossings(
    models: xr.Dataset,
    well: Borehole,
    targets: dict[Any, ArrayLike],
    *,
    std: float = 3.0,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Where a well will first cross horizons and faults, in every realisation of a tomography.

    `targets` maps names to (point, axis) positions, as interpreted on the start model's image.
    `std` is that interpretation's own error in depth, in metres.

    Returns
    -------
    Over ``target``: the median ``md`` and true ``depth``, each with ``_p10`` and ``_p90``; the
    ``predrill_md`` in the start model; and the ``probability`` of crossing it at all. The bounds
    are over the ``md_realisations`` that do cross. The attribute is the ``backend``.
    """
    arrays.check_count("seed", seed, 0)
    media = Models(models, backend)
    if not isinstance(well, Borehole) or np.shape(well.path)[1] != media.axes:
        raise InputError(f"well must be a gpuinv.Borehole, with a path of (station, {media.axes}).")
    if not isinstance(targets, dict) or not targets:
        raise InputError("targets must be a dict of names and (point, axis) positions.")
    surfaces = {n: solid_points(f"Target '{n}'", own, media.axes) for n, own in targets.items()}
    return crossings(
        media, well, surfaces, [arrays.positive("std", std, zero=True) or 0] * len(targets), seed
    )
