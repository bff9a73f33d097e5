"""Move sections between depth and vertical two-way time."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.physics.filters import lanczos

_METRES = ("m", "metre", "metres", "meter", "meters")
_LOBES, _TRACES_AT_ONCE = 6, 256


def _depth_axis(what: str, values: ArrayLike, dz: float | None) -> tuple[ArrayLike, np.ndarray]:
    """The values with depth last, and the depths."""
    arrays.positive("dz", dz)
    values = arrays.in_model_order(values)
    name = values.dims[-1] if isinstance(values, xr.DataArray) else None
    if name in arrays.TIME_NAMES or not np.ndim(values) or np.shape(values)[-1] < 2:
        raise InputError(f"{what} must have depth as its last axis, with two samples or more.")
    if name in arrays.DEPTH_NAMES and name in values.coords:
        if (unit := str(values[name].attrs.get("units", "m"))).lower() not in _METRES:
            raise InputError(f"{what} has its depths in {unit}. Convert them to metres.")
        depths = values[name].values.astype(float)
        step = dz or depths[1] - depths[0]
        if not step > 0 or np.abs(np.diff(depths) - step).max() > 0.01 * step:
            raise InputError(f"The '{name}' coordinate must rise in even steps, equal to any dz.")
        return values, depths
    if dz is None:
        raise InputError("Give dz, the depth step in metres: there is no depth coordinate.")
    return values, dz * np.arange(np.shape(values)[-1])


def _two_way_times(velocity: ArrayLike, section: ArrayLike, depths: np.ndarray) -> np.ndarray:
    """(trace, depth) times for each trace of a section. The top velocity holds up to depth 0."""
    shape = (*np.shape(section)[:-1], len(depths))
    if isinstance(section, xr.DataArray) and isinstance(velocity, xr.DataArray):
        dim, last = velocity.dims[-1], section.dims[-1]
        target = section.isel({last: 0}, drop=True).expand_dims({dim: len(depths)}, -1)
        velocity = arrays.broadcast_like("velocity", velocity, target)
    speeds = arrays.as_real("velocity", velocity)
    arrays.velocity_range(speeds)
    try:
        slowness = 1 / np.broadcast_to(speeds, shape).reshape(-1, len(depths)).astype(float)
    except ValueError:
        raise InputError(
            f"velocity has shape {speeds.shape}, which does not fit {shape}."
        ) from None
    steps = np.hstack(
        [2 * depths[0] * slowness[:, :1], np.diff(depths) * (slowness[:, 1:] + slowness[:, :-1])]
    )
    return np.cumsum(steps, axis=1)


def _resampled(traces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Lanczos interpolation at (trace, sample) places, widened where they would alias."""
    result, size = np.empty(places.shape, np.float32), traces.shape[1]
    for first in range(0, len(traces), _TRACES_AT_ONCE):
        part = slice(first, first + _TRACES_AT_ONCE)
        at = places[part].clip(0, size - 1)
        steps = np.pad(np.diff(at), ((0, 0), (1, 1)), "edge")
        width = np.minimum(steps[:, 1:], steps[:, :-1]).clip(1).astype(np.float32)
        node, reach = at.astype(int), int(np.ceil(_LOBES * width.max()))
        fraction, (total, norm) = (
            (at - node).astype(np.float32),
            np.zeros((2, *at.shape), np.float32),
        )
        for lag in range(1 - reach, reach + 1):
            weight = lanczos((lag - fraction) / width, _LOBES)
            values = np.take_along_axis(traces[part], (node + lag).clip(0, size - 1), 1)
            known = np.isfinite(values)
            total += weight * np.where(known, values, 0)
            norm += weight * known
        nearest = np.take_along_axis(traces[part], at.round().astype(int), 1)
        inside = (np.abs(places[part] - at) < 1e-3) & np.isfinite(nearest)
        result[part] = total / np.where(inside, norm, np.nan)
    return result


def _like(
    section: ArrayLike, values: np.ndarray, name: Any, axis: np.ndarray, unit: str
) -> xr.DataArray:
    shape = (*np.shape(section)[:-1], len(axis))
    dims, coords = arrays.frame(section, None)
    coords = {key: value for key, value in coords.items() if dims[-1] not in value.dims}
    coords[name] = (name, axis, {"units": unit})
    attrs = {key: value for key, value in getattr(section, "attrs", {}).items() if key == "units"}
    return xr.DataArray(
        values.reshape(shape), coords, (*dims[:-1], name), getattr(section, "name", None), attrs
    )


def depth_to_time(
    section: ArrayLike, velocity: ArrayLike, *, dt: float = 0.004, dz: float | None = None
) -> xr.DataArray:
    """Stretch a (..., depth) section to vertical two-way time, every `dt` seconds from zero.

    `velocity` is the interval velocity in m/s at the section's samples, or one trace or number for
    all. `dz` may come from the section's depth coordinate. Times beyond a trace's ends are NaN.

    Examples
    --------
    >>> depths = 10.0 * np.arange(101)
    >>> round(float(depth_to_time(depths, 2000, dz=10).sel(time=0.4)))
    400
    """
    section, depths = _depth_axis("section", section, dz)
    velocity = arrays.in_model_order(velocity)
    if isinstance(velocity, xr.DataArray) and set(arrays.DEPTH_NAMES) & set(velocity.indexes):
        velocity, own = _depth_axis("velocity", velocity, None)
        if own.shape != depths.shape or not np.allclose(own, depths, atol=0.01):
            raise InputError("velocity must be at the section's depths. Interpolate it.")
    times, dt = _two_way_times(velocity, section, depths), arrays.sample_interval(dt, None)
    axis = dt * np.arange(max(np.ceil(times.max() / dt - 1e-6), 1) + 1)
    # The samples just beyond a trace's ends hold its end values, so that the way back loses none.
    places = np.array([np.interp(axis, row, np.arange(len(row))) for row in times])
    places[(axis < times[:, :1] - 0.999 * dt) | (axis > times[:, -1:] + 0.999 * dt)] = -1
    traces = arrays.as_real("section", section).reshape(times.shape)
    return _like(section, _resampled(traces, places), "time", axis, "s")


def time_to_depth(
    section: ArrayLike, velocity: ArrayLike, *, dt: float | None = None, dz: float | None = None
) -> xr.DataArray:
    """Stretch a (..., time) section to the depths of an interval velocity in m/s.

    `velocity` is (..., depth), or one trace for all. `dt` and `dz` may come from the coordinates.
    Depths beyond the section's times are NaN.
    """
    section = arrays.time_last("section", section)
    dt, (velocity, depths) = (
        arrays.sample_interval(dt, section),
        _depth_axis("velocity", velocity, dz),
    )
    start = arrays.start_time(section)
    times = _two_way_times(velocity, section, depths)
    traces = arrays.as_real("section", section).reshape(len(times), -1)
    name = next(
        (dim for dim in getattr(velocity, "dims", ()) if dim in arrays.DEPTH_NAMES), "depth"
    )
    return _like(section, _resampled(traces, (times - start) / dt), name, depths, "m")
