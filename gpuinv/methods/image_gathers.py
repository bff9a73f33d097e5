"""What is made of (..., offset, depth) image gathers: angles, the stack, and their flatness."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, minimum_filter1d

_MUTE_TAPER = 5.0  # degrees
_COVERED = (0.7, 0.92)  # of the best offset's coverage: from no vote in the stack to a full one
RATIO_RANGE = (0.8, 1.2)  # of the velocities whose moveout is scanned
_RATIOS = np.linspace(*RATIO_RANGE, 41)
_ALIKE = 0.5  # the least correlation of neighbouring offsets that shows a moveout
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
    mean_velocity_ratio: float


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
    return Analysis(image, by_angle, semblance, float(totals[0] / (totals[1] or np.nan)), ratio)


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


def local_moveout(
    gathers: np.ndarray, offsets: np.ndarray, below: np.ndarray, wavelength: np.ndarray
) -> tuple[np.ndarray, float]:
    """About each node, the migration's velocity over the true one; and its mean distance from 1.

    A flat reflector sinks by (ratio - 1) offset^2 / (4 depth). That is fitted to the small shifts
    between neighbouring offsets, levelled first. It is NaN where they are faint or unlike. Muted
    samples are zero, and `wavelength` is in cells along each axis.
    """
    cells, live = np.r_[wavelength[:-1], wavelength[-1] / 2], gathers != 0
    window = np.r_[cells[:-1] / 2, 0, cells[-1]]
    power = gaussian_filter(gathers**2, window) / (gaussian_filter(live * 1.0, window) + 1e-6)
    level = gathers / np.sqrt(power + 1e-3 * power.mean() + 1e-300)
    near, far = level[..., :-1, :], level[..., 1:, :]
    both = minimum_filter1d(live[..., :-1, :] & live[..., 1:, :], 3)
    lever = both * np.diff(offsets**2)[:, None] / (4 * np.maximum(below, below[1] - below[0]))
    slope = lever * np.gradient((near + far) / 2, below, axis=-1)
    cross, weight, alike, total = (
        gaussian_filter(part.sum(axis=-2), cells)
        for part in (slope * (near - far), slope**2, both * near * far, both * (near**2 + far**2))
    )
    known = both.any(axis=-2) & (alike > _ALIKE * total / 2) & (total > 0.2 * total.mean())
    ratio = 1 + cross / np.where(known & (weight > 0), weight, np.nan)
    return ratio, float(np.nanmean(np.abs(ratio - 1))) if np.isfinite(ratio).any() else np.nan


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
