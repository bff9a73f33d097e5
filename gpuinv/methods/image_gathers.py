"""What is made of (..., offset, depth) image gathers: angles, the stack, and their flatness."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_MUTE_TAPER = 5.0  # degrees
_RATIOS = np.linspace(0.8, 1.2, 41)
_SCANNED = 48  # gathers


def incidence(
    gathers: np.ndarray, by_angle: np.ndarray, offsets: np.ndarray, below: np.ndarray, cells: float
) -> np.ndarray:
    """The reflection angle in degrees, from a second migration weighted by it in radians.

    Their ratio is the angle of the specular rays, at any dip (Bleistein, 1987). Where there is no
    signal, it is that of straight rays to the depth `below` the survey.
    """
    cross, power = (gaussian_filter1d(gathers * other, cells) for other in (by_angle, gathers))
    straight = np.arctan2(offsets[:, None] / 2, np.maximum(below, 0)).astype(np.float32)
    floor = 1e-4 * power.max(axis=(-2, -1), keepdims=True) + 1e-30
    angles = np.degrees((cross + floor * straight) / (power + floor)).clip(0, 90)
    return np.sort(angles, axis=-2)  # it rises with offset; a stray value stays one value


def mute(angles: np.ndarray, widest: float) -> np.ndarray:
    """1 up to an angle, fading to 0 just beyond it."""
    return np.clip(1 - (angles - widest) / _MUTE_TAPER, 0, 1)


def stacked(gathers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean over the offsets that are not muted."""
    return (gathers * weights).sum(axis=-2) / np.maximum(weights.sum(axis=-2), 1)


def by_angle(gathers: np.ndarray, angles: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(..., angle, depth) gathers, interpolated between offsets; NaN where none reaches."""
    reach, parts = (wanted[1] - wanted[0]) / 2, []
    for angle in wanted.astype(np.float32):
        above = np.sum(angles < angle, axis=-2, keepdims=True)
        pair = np.concatenate([above - 1, above], axis=-2).clip(0, angles.shape[-2] - 1)
        (low, high), (near, far) = (
            np.moveaxis(np.take_along_axis(a, pair, -2), -2, 0) for a in (angles, gathers)
        )
        share = np.clip((angle - low) / np.maximum(high - low, 1e-6), 0, 1)
        covered = (angle >= low - reach) & (angle <= high + reach)
        parts.append(np.where(covered, near + share * (far - near), np.nan))
    return np.stack(parts, axis=-2)


def coherence(gathers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The numerator and denominator of semblance, where two offsets or more are live."""
    count = weights.sum(axis=-2)
    parts = np.sum(gathers * weights, axis=-2) ** 2, count * np.sum(gathers**2 * weights, axis=-2)
    return np.array(parts) * (count > 1.5) / np.maximum(count, 1)


def velocity_ratio(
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
        flat, total = coherence(upper + (place - index) * (lower - upper), weights).sum(axis=(1, 2))
        scores.append(flat / total if total else np.nan)
    return float(_RATIOS[np.nanargmax(scores)]) if np.isfinite(scores).any() else np.nan
