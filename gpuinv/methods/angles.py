"""Incidence angles of NMO-corrected gathers, and their stacks over ranges of angle."""

from collections.abc import Sequence

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.methods.missing import absent_samples

DEFAULT_RANGES = ((0.0, 15.0), (15.0, 30.0), (30.0, 45.0))
MAX_ANGLE = 70.0
_RAYS = np.sin(np.radians(np.linspace(0, 90, 25))).astype(np.float32)
_NODE_TIME = 0.016  # s between the times at which angles are traced
# A stack is missing where its live traces are off its angle by more than this share of its range.
_OFF_CENTRE = 0.26
_THIN_SHARE = 0.1


def incidence_angles(
    offsets: np.ndarray, velocity: np.ndarray, dt: float, first: int
) -> np.ndarray:
    """Degrees as (gather, trace, time), for (gather, trace) offsets, by rays through flat layers.

    `velocity` is the (gather, time) interval velocity from time zero on, and the result starts at
    its sample `first`.
    """
    samples = np.arange(first, velocity.shape[-1])
    nodes = np.unique(np.r_[samples[:: max(int(_NODE_TIME / dt), 1)], samples[-1]])
    speed = velocity.astype(np.float32)[:, None]
    fastest = np.maximum.accumulate(speed, axis=-1)[..., nodes]
    slowness = _RAYS[:, None] / speed[..., : first + 1].max(axis=-1, keepdims=True)
    steps = dt * slowness * speed**2 / np.sqrt(np.maximum(1 - (slowness * speed) ** 2, 1e-12))
    reach, area = (
        (np.cumsum(a, axis=-1) - (a + a[..., :1]) / 2)[..., nodes] for a in (steps, dt * speed**2)
    )
    # The sine of the straight ray at the RMS velocity is bounded, and nearly linear in slowness.
    depth = np.sqrt(area * dt * nodes.astype(np.float32)) + np.float32(1e-3)
    table, wanted = (
        x / np.hypot(x, depth) for x in (reach, np.abs(offsets).astype(np.float32)[..., None])
    )
    slowness = np.minimum(slowness, 1 / fastest)
    found = np.zeros(wanted.shape, np.float32)
    for ray in range(len(_RAYS) - 1):
        low, high = table[:, ray, None], table[:, ray + 1, None]
        share = np.clip((wanted - low) / np.maximum(high - low, 1e-9), 0, 1)
        found += share * (slowness[:, ray + 1, None] - slowness[:, ray, None])
    spread = np.array([np.interp(samples, nodes, unit) for unit in np.eye(len(nodes))], np.float32)
    return np.degrees(np.arcsin(np.minimum(found @ spread * speed[..., first:], 1)))


def checked_ranges(ranges: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    """(stack, 2) angles that rise and do not overlap."""
    try:
        edges = np.asarray(ranges, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 2 or edges.shape[1] != 2 or not len(edges):
        raise InputError("Angle ranges are pairs of degrees, as in [[0, 15], [15, 30]].")
    flat = edges.ravel()
    if not (flat[0] >= 0 and flat[-1] <= MAX_ANGLE and (np.diff(flat) >= 0).all()):
        raise InputError(
            f"Angle ranges must rise from 0 to at most {MAX_ANGLE:g} degrees, without overlapping."
        )
    return edges


def _members(angles: np.ndarray, ranges: np.ndarray) -> list[np.ndarray]:
    """An angle on the border of two ranges belongs to the farther."""
    starts = np.r_[ranges[1:, 0], np.inf]
    return [
        (angles >= low) & (angles <= high) & (angles < end)
        for (low, high), end in zip(ranges, starts, strict=True)
    ]


def _sine_squared(angles: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(angles, dtype=np.float32)) ** 2


def _degrees(sine_squared: np.ndarray) -> np.ndarray:
    return np.degrees(np.arcsin(np.sqrt(sine_squared)))


def mean_angles(gathers: np.ndarray, angles: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The angle of each range's mean sin^2 over the live samples; NaN if it has none."""
    live, sines = ~absent_samples(gathers), _sine_squared(angles)
    inside = [live & members for members in _members(angles, ranges)]
    totals = np.array([[np.sum(sines * use, dtype=float), use.sum() or np.nan] for use in inside])
    return _degrees(totals[:, 0] / totals[:, 1])


def _warn_of_low_fold(
    gathers: np.ndarray, angles: np.ndarray, ranges: np.ndarray, label: str
) -> None:
    live = ~absent_samples(gathers)
    for (low, high), members in zip(ranges, _members(angles, ranges), strict=True):
        fold = (live & members).sum(axis=-2)
        thin = (fold < np.median(fold, axis=0) / 3)[fold > 0]
        if (share := thin.mean()) > _THIN_SHARE:
            warn(
                f"{label}: {share:.0%} of the {low:g}-{high:g} degree stack has under a third of "
                "the usual fold at that time. A stack has one noise level, so bounds there "
                "are too narrow."
            )


def live_ranges(
    gathers: np.ndarray, angles: np.ndarray, ranges: np.ndarray, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """The ranges that hold data in these gathers, and their mean angles."""
    means = mean_angles(gathers, angles, ranges)
    known = np.broadcast_to(angles, gathers.shape)[~absent_samples(gathers)]
    span = f"{known.min():.0f} to {known.max():.0f} degrees" if known.size else "no live trace"
    if np.isnan(means).all():
        raise InputError(f"{label}: no data lie in the angle ranges; the gathers have {span} here.")
    for low, high in ranges[np.isnan(means)]:
        warn(
            f"{label}: the {low:g}-{high:g} degree stack is left out; the gathers have {span} here."
        )
    _warn_of_low_fold(gathers, angles, ranges[np.isfinite(means)], label)
    return ranges[np.isfinite(means)], means[np.isfinite(means)]


def stack_ranges(
    gathers: np.ndarray, angles: np.ndarray, ranges: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """(..., stack, time) means of (..., trace, time) gathers, whose `angles` broadcast to them.

    Where a mute or the spread of offsets leaves a range lopsided, its mean is carried to the angle
    in `centres` along the whole gather's gradient in sin^2. If too lopsided, it is NaN.
    """
    live, sines = ~absent_samples(gathers), _sine_squared(angles)
    data, sums = np.where(live, gathers, np.float32(0)), []
    for members in _members(angles, ranges):
        use = (live & members).astype(np.float32)
        parts = (np.broadcast_to(part, use.shape) for part in (sines, data))
        sums.append([use.sum(axis=-2), *(np.einsum("...at,...at->...t", use, p) for p in parts)])
    count, sine, stack = (np.stack(part, axis=-2) for part in zip(*sums, strict=True))
    sine, stack = sine / np.maximum(count, 1), stack / np.maximum(count, 1)
    middle = (count * sine).sum(-2, keepdims=True) / np.maximum(count.sum(-2, keepdims=True), 1)
    lever = count * (sine - middle)
    gradient = (lever * stack).sum(-2, keepdims=True) / (
        (lever * (sine - middle)).sum(-2, keepdims=True) + 1e-4
    )
    stack += gradient * (_sine_squared(centres)[:, None] - sine)
    limit = _OFF_CENTRE * np.diff(ranges) + 0.01
    return np.where(
        (count > 0) & (np.abs(_degrees(sine) - centres[:, None]) <= limit),
        stack,
        np.float32(np.nan),
    )
