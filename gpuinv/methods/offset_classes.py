"""Sort traces into common-offset sections, and find the share of a section that each stands for."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from gpuinv._errors import InputError, warn

_MOST_CLASSES = 24
_GAP = 4.0  # usual spacings: traces do not stand in for a wider hole


class OffsetClasses(NamedTuple):
    """Each trace's class, its length or area of midpoints, and their (x, y) spacing around it.

    A trace with no area is not used. `offsets` is each class's mean.
    """

    numbers: np.ndarray
    areas: np.ndarray
    spacing: np.ndarray
    offsets: np.ndarray
    width: float


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.percentile(values, 50, weights=weights, method="inverted_cdf"))


def _along_line(places: np.ndarray) -> tuple[np.ndarray, list[float]]:
    gaps = np.diff(places[:, 0])
    if not len(gaps):
        return np.zeros(1), [0.0, 0.0]
    usual = _weighted_median(gaps, np.minimum(gaps, np.percentile(gaps, 90)))
    gaps = np.pad(np.where(gaps > _GAP * usual, usual, gaps), 1, constant_values=usual)
    return (gaps[1:] + gaps[:-1]) / 2, [usual, 0.0]


def _over_area(places: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Voronoi areas, by the cotangent formula."""
    try:
        triangles = Delaunay(places - places.mean(axis=0)).simplices
    except QhullError:
        return np.zeros(len(places)), [0.0, 0.0]
    corners = places[triangles]
    edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)  # each faces its corner
    squares = np.sum(edges**2, axis=-1)
    area = np.abs(np.linalg.det(edges[:, :2])) / 2
    size = np.minimum(area, np.percentile(area, 90))
    usual = _weighted_median(squares.max(axis=1), size)
    # Slivers line the survey's rim, and their circumcircles are huge.
    kept = squares.prod(axis=1) <= (_GAP * 2 * area) ** 2 * usual
    cotangent = (squares.sum(axis=1, keepdims=True) - 2 * squares)[kept] / (4 * area[kept, None])
    parts = cotangent * squares[kept] / 8
    areas = np.bincount(
        triangles[kept].ravel(), (parts.sum(axis=1, keepdims=True) - parts).ravel(), len(places)
    )
    return areas.clip(0), [_weighted_median(np.ptp(corners[..., a], axis=1), size) for a in (0, 1)]


def classify(
    sources: np.ndarray, receivers: np.ndarray, axes: int, width: float | None
) -> OffsetClasses:
    """For (trace, 3) positions. By default a class spans two shot intervals, or a multiple."""
    offsets = np.hypot(*(receivers - sources)[:, :2].T)
    if width is None:
        shots = np.unique(sources[:, :2].round(1), axis=0)
        interval = np.median(KDTree(shots).query(shots, 2)[0][:, 1]) if len(shots) > 1 else 1
        width = float(
            2 * interval * max(np.ceil(np.ptp(offsets) / (2 * interval * _MOST_CLASSES)), 1)
        )
    numbers = np.floor((offsets - offsets.min()) / width + 0.01).astype(int)
    midpoints = ((sources + receivers)[:, :2] / 2).round(1)
    areas, spacing = np.zeros(len(offsets)), np.zeros((len(offsets), 2))
    for number in np.unique(numbers):
        own = numbers == number
        places, place, counts = np.unique(midpoints[own], False, True, True, axis=0)
        shares, spacing[own] = (_along_line if axes == 2 else _over_area)(places)
        areas[own] = (shares / counts)[place.ravel()]
    used = np.unique(numbers[areas > 0])
    if not len(used):
        raise InputError(
            "Common-offset migration needs many midpoints at each offset: along a line in 2-D, and "
            "over an area in 3-D. Add shots, raise offset_step, or use a 2-D model for one line."
        )
    if (share := 1 - np.isin(numbers, used).mean()) > 0.02:
        warn(f"{share:.0%} of the traces are at offsets with too few midpoints, and were left out.")
    means = np.array([offsets[numbers == number].mean() for number in used])
    return OffsetClasses(np.searchsorted(used, numbers), areas, spacing, means, width)
