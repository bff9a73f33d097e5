"""Where a well meets horizons and faults, in each realisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay, KDTree, QhullError

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import small_matrices
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.borehole import Borehole, positions
from gpuinv.methods.drilling.ensemble import bounds
from gpuinv.methods.drilling.inputs import inside, solid_points
from gpuinv.methods.drilling.mapping import PATCH_STEP, SLACK, Models, Surface, moved

_PATCH = 800.0  # m: a surface is followed this far from a well


def patch(
    points: np.ndarray, path: np.ndarray, extent: np.ndarray, axes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Even points of a surface about the part of the well that nears it, and their slopes."""
    if not len(points := points[inside(points, extent)]):
        raise InputError("None of its points is inside the velocity model.")
    # The surface may move by some hundreds of metres, so it is followed wherever it is that near.
    distance = KDTree(points).query(path)[0]
    near = KDTree(path[distance <= distance.min() + SLACK, :2])
    away = near.query(points[:, :2])[0]
    reach = _PATCH + away.min()
    points = points[away <= max(1.5 * reach, np.sort(away)[min(11, len(away) - 1)])]
    surface, middle = Surface(points, axes), path[distance.argmin(), :2]
    ends = np.rint([near.mins - reach - middle, near.maxes + reach - middle] / np.array(PATCH_STEP))
    x, y = (np.arange(low, high + 1) for low, high in ends.T)
    places = middle + PATCH_STEP * np.stack(np.meshgrid(x, y if axes == 3 else [0]), -1).reshape(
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
            f"Its points must span {3 * PATCH_STEP:.0f} m on the map, near the well. A surface "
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
    away = (points[nearest][..., :2] - path[:, None, :2]) / PATCH_STEP
    terms = np.dstack([np.ones_like(distance), away, away**2, away.prod(axis=2)])
    weighted = (
        terms * np.exp(-(distance**2 - distance[:, :1] ** 2) / (3 * PATCH_STEP**2))[..., None]
    )
    normal = weighted.swapaxes(1, 2) @ terms + np.diag([0, 1e-6, 1e-6, 1e-3, 1e-3, 1e-3])
    depth = np.linalg.solve(normal, weighted.swapaxes(1, 2) @ points[nearest][..., 2:])[:, 0, 0]
    gap = np.where(distance[:, 0] < 1.2 * PATCH_STEP, path[:, 2] - depth, np.nan)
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
    everywhere = moved(points, slopes, media)
    with small_matrices(0):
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
