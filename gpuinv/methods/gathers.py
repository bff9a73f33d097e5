"""Angle stacks from angle or offset gathers: the public call."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.alignment import align_stacks
from gpuinv.methods.angles import (
    DEFAULT_RANGES,
    checked_ranges,
    incidence_angles,
    live_ranges,
    stack_ranges,
)
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.elastic_logs import checked_angles

MAX_SHIFT = 0.008
_BATCH_SAMPLES = 2**20
_SAMPLED = 100


def gather_frame(gathers: ArrayLike, dt: float | None) -> tuple[ArrayLike, xr.DataArray]:
    """The gathers as (..., trace, time), and an empty array with their other axes and time."""
    gathers = arrays.time_last("gathers", gathers)
    if np.ndim(gathers) < 2 or not np.size(gathers):
        raise InputError(f"gathers has shape {np.shape(gathers)}. It must be (..., angle, time).")
    if isinstance(gathers, xr.DataArray):
        across = next((d for d in ("angle", "offset") if d in gathers.dims), gathers.dims[-2])
        gathers = gathers.transpose(..., across, gathers.dims[-1])
        beside = [name for name, values in gathers.coords.items() if across in values.dims]
        return gathers, gathers.drop_vars(beside).isel({across: 0})
    empty = np.broadcast_to(np.float32(0), (*np.shape(gathers)[:-2], np.shape(gathers)[-1]))
    dims, coords = arrays.frame(empty, dt)
    return gathers, xr.DataArray(empty, coords, dims)


def on_frame(name: str, values: ArrayLike, gathers: ArrayLike, frame: xr.DataArray) -> np.ndarray:
    """A model in the frame's shape, matched by name if the gathers came with names."""
    values = arrays.time_last(name, values)
    return arrays.broadcast_like(
        name, values, frame if isinstance(gathers, xr.DataArray) else frame.values
    )


def with_angles(
    values: np.ndarray, frame: xr.DataArray, angles: np.ndarray, units: str
) -> xr.DataArray:
    """(..., angle, time) amplitudes on a frame."""
    coords = dict(frame.coords) | {"angle": ("angle", angles, {"units": "degree"})}
    shape = (*frame.shape[:-1], len(angles), frame.shape[-1])
    dims = (*frame.dims[:-1], "angle", frame.dims[-1])
    return xr.DataArray(values.reshape(shape), coords, dims, "amplitude", {"units": units})


def mute_limits(mute: Sequence[Sequence[float]], times: np.ndarray) -> np.ndarray:
    """The largest offset or angle kept at each time, from (time, limit) pairs."""
    pairs = arrays.as_real("outer_mute", mute, float)
    if (
        pairs.ndim != 2
        or pairs.shape[1] != 2
        or not (np.diff(pairs[:, 0]) > 0).all()
        or not (pairs[:, 0] < 60).all()
    ):
        raise InputError("outer_mute is pairs of (seconds, offset or angle), in rising time.")
    return np.interp(times, *pairs.T)


def stack_angles(
    gathers: ArrayLike,
    *,
    angles: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    dt: float | None = None,
    ranges: Sequence[Sequence[float]] = DEFAULT_RANGES,
    outer_mute: Sequence[Sequence[float]] | None = None,
    max_shift: float = MAX_SHIFT,
) -> xr.DataArray:
    """Stack angle gathers, or NMO-corrected offset gathers, over ranges of angle.

    Parameters
    ----------
    gathers : (..., angle or offset, time). NaN, dead traces and the zeros of a mute are left out.
    angles, offsets : degrees or metres, for each trace of a gather. Give one of them, or gathers
        with a coordinate named ``angle`` or ``offset``.
    velocity : for offsets, the smooth interval velocity over (..., time), in a shape that
        broadcasts. Angles are traced through it from time zero, so the gathers must start there,
        unless it is a DataArray with a time coordinate of its own.
    ranges : each stack's least and greatest angle. A range with no data is left out.
    outer_mute : (time, limit) pairs; the offsets, or angles, beyond the limit are dropped.
    max_shift : the residual moveout that may be removed between neighbouring stacks, in seconds.
        A difference of phase looks like moveout, so estimate wavelets from the result. With
        wavelets from elsewhere that differ in phase, give 0.

    Returns
    -------
    A DataArray (..., angle, time) for `invert_prestack`, NaN where a stack has too few traces. Each
    angle is that of the stack's mean sin^2.

    >>> gather = np.random.default_rng(0).normal(size=(9, 50))
    >>> stack_angles(gather, angles=range(0, 45, 5), dt=0.004).angle.values.round(1)
    array([ 6.4, 20.3, 35.1])
    """
    gathers, frame = gather_frame(gathers, dt)
    dt, edges = arrays.sample_interval(dt, frame), checked_ranges(ranges)
    if max_shift is None or not 0 <= max_shift <= 0.05:
        raise InputError("max_shift is in seconds, from 0 to 0.05.")
    if angles is None and offsets is None and isinstance(gathers, xr.DataArray):
        angles, offsets = (
            gathers.coords.get(n) if n in gathers.coords else None for n in ("angle", "offset")
        )
    if (angles is None) == (offsets is None) or (offsets is None) != (velocity is None):
        raise InputError("Give either angles, or offsets and velocity.")
    data = arrays.as_real("gathers", gathers).reshape(-1, *np.shape(gathers)[-2:])
    across = np.abs(arrays.as_real("angles or offsets", offsets if angles is None else angles))
    if across.shape != data.shape[1:2] or not np.isfinite(across).all():
        raise InputError(
            f"The gathers have {data.shape[1]} traces: give an angle or offset for each."
        )
    if angles is not None and across.max() <= 90:
        checked_angles(across, 90)
    times = arrays.start_time(frame) + dt * np.arange(data.shape[-1])
    limits = np.inf if outer_mute is None else mute_limits(outer_mute, times)
    speed = None if velocity is None else _from_time_zero(velocity, gathers, frame, times, dt)

    def part(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        kept = np.where(across[:, None] <= limits, data[rows], np.float32(np.nan))
        if speed is None:
            return kept, across[:, None]
        first = speed.shape[-1] - len(times)
        return kept, incidence_angles(across[None], speed[rows], dt, first)

    edges, centres = live_ranges(
        *part(slice(None, None, len(data) // _SAMPLED + 1)), edges, "gathers"
    )
    stacks = np.empty((len(data), len(edges), len(times)), np.float32)
    step = _BATCH_SAMPLES // data[0].size + 1
    for rows in (slice(start, start + step) for start in range(0, len(data), step)):
        stacks[rows] = align_stacks(stack_ranges(*part(rows), edges, centres), dt, max_shift)[0]
    return with_angles(stacks, frame, centres, arrays.units_of(gathers))


def _from_time_zero(
    velocity: ArrayLike, gathers: ArrayLike, frame: xr.DataArray, times: np.ndarray, dt: float
) -> np.ndarray:
    """(gather, time) velocity at the gathers' interval, from time zero to their end."""
    first = max(round(times[0] / dt), 0)
    wanted, name = times[0] + dt * np.arange(-first, len(times)), frame.dims[-1]
    velocity = arrays.time_last("velocity", velocity)
    if arrays.own_interval(velocity):
        own = arrays.start_time(velocity) + arrays.own_interval(velocity) * np.arange(
            velocity.shape[-1]
        )
        if own[-1] > 60:
            raise InputError(f"velocity's time runs to {own[-1]:g}. It must be in seconds.")
        if own[-1] < times[-1] - 0.1:
            warn(f"velocity ends at {own[-1]:g} s. Its last value is held down to {times[-1]:g} s.")
        first_given, velocity = own[0], velocity.rename({velocity.dims[-1]: name})
        velocity = (
            velocity.assign_coords({name: own})
            .interp({name: wanted.clip(own[0], own[-1])})
            .drop_vars(name)
        )
    else:
        first_given = times[0] if np.ndim(velocity) else 0
    if first_given > 0.1:
        raise InputError(
            f"velocity starts at {first_given:g} s, but angles depend on all that lies above. Give "
            "it as a DataArray with a time coordinate from zero."
        )
    if np.ndim(velocity) and np.shape(velocity)[-1] == len(times) and first:
        velocity = np.pad(
            on_frame("velocity", velocity, gathers, frame),
            [(0, 0)] * (frame.ndim - 1) + [(first, 0)],
            "edge",
        )
    longer = frame.drop_vars([name], errors="ignore").isel({name: np.zeros(len(wanted), int)})
    values = on_frame("velocity", velocity, gathers, longer)
    arrays.velocity_range(values)
    return values.reshape(-1, len(wanted))
