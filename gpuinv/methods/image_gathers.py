"""What is made of (..., offset, depth) image gathers: angles, the stack, and their flatness."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

_MUTE_TAPER = 5.0  # degrees
_COVERED = (0.7, 0.92)  # of the best offset's coverage: from no vote in the stack to a full one
_RATIOS = np.linspace(0.8, 1.2, 41)
_SCANNED, _AT_ONCE = 48, 64  # gathers


class Axes(NamedTuple):
    """`below` is each depth under the survey, and `nodes` its place among the coverage's depths.

    `cells` is a quarter of a wavelength in samples.
    """

    offsets: np.ndarray
    angles: np.ndarray
    below: np.ndarray
    nodes: np.ndarray
    cells: float


class Analysis(NamedTuple):
    image: np.ndarray
    by_angle: np.ndarray
    semblance: np.ndarray
    flatness: float
    velocity_ratio: float


def analyse(sums: np.ndarray, cover: np.ndarray, axes: Axes, max_angle: float) -> Analysis:
    """From the sums and coverage of a diffraction stack. The sums' second half is overwritten."""
    count, depths, peak = len(sums), len(axes.below), np.abs(sums[..., 0]).max() or 1
    image, semblance = np.zeros((2, count, depths), np.float32)
    by_angle, totals = np.empty((count, len(axes.angles), depths), np.float32), np.zeros(2)
    for first in range(0, count, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        gathers, weighted = np.moveaxis(sums[part] / peak, -1, 0)
        angles, votes = _incidence(gathers, weighted, axes), _votes(cover[part], axes.nodes)
        sums[part, ..., 1] = weights = votes * np.clip(1 - (angles - max_angle) / _MUTE_TAPER, 0, 1)
        image[part] = peak * (gathers * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
        by_angle[part] = peak * _by_angle(gathers, np.where(votes > 0.5, angles, 1e3), axes.angles)
        flat, total = gaussian_filter1d(_coherence(gathers, weights), axes.cells)
        semblance[part] = flat / np.where(total > 1e-12, total, np.nan)
        totals += flat.sum(dtype=float), total.sum(dtype=float)
    ratio = _velocity_ratio(sums[..., 0], sums[..., 1], axes.offsets, axes.below)
    return Analysis(image, by_angle, semblance, totals[0] / (totals[1] or np.nan), ratio)


def _votes(cover: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each offset's weight: none where a mute, a hole or the survey's end has thinned it.

    Where every offset is thin, what is seen comes from steeper dips, and all count.
    """
    shares = np.minimum(cover, 1) + 0.05
    node = np.minimum(nodes.astype(int), cover.shape[-1] - 2)
    shares = shares[..., node] + (nodes - node).astype(np.float32) * np.diff(shares)[..., node]
    shares /= shares.max(axis=-2, keepdims=True)
    return np.clip((shares - _COVERED[0]) / (_COVERED[1] - _COVERED[0]), 0, 1)


def _incidence(gathers: np.ndarray, weighted: np.ndarray, axes: Axes) -> np.ndarray:
    """The reflection angle in degrees, from a second migration weighted by it in radians.

    Their ratio is the angle of the specular rays, at any dip (Bleistein, 1987). Where there is no
    signal, it is that of straight rays.
    """
    cross, power = (gaussian_filter1d(gathers * other, axes.cells) for other in (weighted, gathers))
    straight = np.arctan2(axes.offsets[:, None] / 2, np.maximum(axes.below, 0)).astype(np.float32)
    floor = 1e-4 * power.max(axis=(-2, -1), keepdims=True) + 1e-30
    return np.degrees((cross + floor * straight) / (power + floor)).clip(0, 90)


def _by_angle(gathers: np.ndarray, angles: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate between the offsets whose angles are up to 90; NaN where none reaches."""
    order, last = np.argsort(angles, axis=-2), np.sum(angles <= 90, axis=-2, keepdims=True) - 1
    both, reach, parts = (
        [np.take_along_axis(a, order, -2) for a in (angles, gathers)],
        wanted[1] / 2,
        [],
    )
    for angle in wanted.astype(np.float32):
        above = np.sum(angles < angle, axis=-2, keepdims=True)
        pair = np.concatenate([above - 1, above], axis=-2).clip(0, last)
        (low, high), (near, far) = (
            np.moveaxis(np.take_along_axis(a, pair, -2), -2, 0) for a in both
        )
        share = np.clip((angle - low) / np.maximum(high - low, 1e-6), 0, 1)
        covered = (angle >= low - reach) & (angle <= high + reach)
        parts.append(np.where(covered, near + share * (far - near), np.nan))
    return np.stack(parts, axis=-2)


def _coherence(gathers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The numerator and denominator of semblance, where two offsets or more are live."""
    count = weights.sum(axis=-2)
    parts = np.sum(gathers * weights, axis=-2) ** 2, count * np.sum(gathers**2 * weights, axis=-2)
    return np.array(parts) * (count > 1.5) / np.maximum(count, 1)


def _velocity_ratio(
    gathers: np.ndarray, weights: np.ndarray, offsets: np.ndarray, below: np.ndarray
) -> float:
    """The migration's velocity over the true one, by the residual moveout that stacks best.

    For a flat reflector in a uniform medium, z^2 = z0^2 + (ratio^2 - 1) (offset / 2)^2.
    """
    chosen = np.unique(np.linspace(0, len(gathers) - 1, _SCANNED).astype(int))
    gathers, weights, scores = gathers[chosen], weights[chosen], []
    for ratio in _RATIOS:
        depths = np.sqrt(np.maximum(below**2 + (ratio**2 - 1) * (offsets[:, None] / 2) ** 2, 0))
        place = np.interp(depths, below, np.arange(len(below)))[None]
        index = np.minimum(place.astype(int), len(below) - 2)
        upper, lower = (np.take_along_axis(gathers, index + n, -1) for n in (0, 1))
        flat, total = _coherence(upper + (place - index) * (lower - upper), weights).sum(
            axis=(1, 2)
        )
        scores.append(flat / total if total else np.nan)
    return float(_RATIOS[np.nanargmax(scores)]) if np.isfinite(scores).any() else np.nan
