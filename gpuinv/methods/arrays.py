"""Check the arrays that public calls are given, and put results back on their coordinates."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn

ArrayLike = Any
TIME_NAMES = ("time", "twt", "t", "lag")
DEPTH_NAMES = ("z", "depth", "tvd", "tvdss", "md")
_MODEL_AXES: dict[Any, int] = {"x": -1, "y": 1} | dict.fromkeys(DEPTH_NAMES, 2)


def as_real(name: str, values: ArrayLike, dtype: type = np.float32) -> np.ndarray:
    """NumPy, JAX or xarray input as a real NumPy array. Masked values become NaN."""
    if isinstance(values, xr.Dataset):
        raise InputError(f"{name} is a Dataset. Choose one of its variables.")
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    array = array.astype(dtype, copy=False)
    return np.where(values.mask, np.nan, array) if np.ma.isMaskedArray(values) else array


def positive(name: str, value: float | None, *, zero: bool = False) -> float | None:
    """A setting as a plain number, if it is given. It must be finite and positive."""
    if value is None:
        return None
    if np.ndim(value) or not np.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise InputError(f"{name} must be one {'non-negative' if zero else 'positive'} number.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1, most: float = np.inf) -> None:
    """Refuse a setting that is not a whole number from `least` to `most`."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        limits = f", {least} or more" if most == np.inf else f" from {least} to {most}"
        raise InputError(f"{name} must be a whole number{limits}.")


def time_last(name: str, values: ArrayLike) -> ArrayLike:
    """Move a DataArray's time axis to the end; refuse one in depth."""
    if not isinstance(values, xr.DataArray):
        return values
    if times := [dim for dim in TIME_NAMES if dim in values.dims]:
        return values.transpose(..., times[0])
    if depths := [dim for dim in DEPTH_NAMES if dim in values.dims]:
        raise InputError(
            f"{name} is in depth ('{depths[0]}'), but convolution needs two-way time. Convert it."
        )
    return values


def own_interval(values: ArrayLike) -> float | None:
    """The step of a DataArray's time coordinate in seconds, if it has one."""
    if not isinstance(values, xr.DataArray) or not values.ndim or values.shape[-1] < 2:
        return None
    name = values.dims[-1]
    if name not in values.coords or name not in TIME_NAMES:
        return None
    axis = values[name].values.astype(float)
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    if not step > 0 or np.abs(np.diff(axis) - step).max() > 1e-2 * step:
        raise InputError(f"The '{name}' coordinate must increase in even steps. Resample it.")
    return float(step) * (1e-3 if values[name].attrs.get("units") == "ms" else 1)


def start_time(values: ArrayLike) -> float:
    """The time of the first sample in seconds: a DataArray's own, or zero."""
    if own_interval(values) is None:
        return 0.0
    axis = values[values.dims[-1]]
    return float(axis[0]) * (1e-3 if axis.attrs.get("units") == "ms" else 1)


def sample_interval(dt: float | None, values: ArrayLike) -> float:
    """`dt`, or the step of the time coordinate; they must agree when both are there."""
    positive("dt", dt)
    own = own_interval(values)
    if dt is None and own is None:
        raise InputError("Give dt, the sample interval in seconds: there is no time coordinate.")
    if dt is not None and own is not None and abs(dt - own) > 1e-3 * dt:
        raise InputError(
            f"dt is {dt:g} s, but the time coordinate steps by {own:g}. Both are in s."
        )
    interval = float(dt or own or 0)
    if interval >= 0.1:
        raise InputError(
            f"A sample interval of {interval:g} s is not seismic. Use seconds, not ms."
        )
    return interval


def checked_wavelet(wavelet: ArrayLike, dt: float | None) -> np.ndarray:
    """The wavelet as float64, once it is known to follow the convention."""
    values = as_real("wavelet", time_last("wavelet", wavelet), np.float64)
    if values.ndim != 1 or len(values) % 2 == 0:
        raise InputError(
            f"The wavelet has shape {values.shape}. It must be one series of odd length, with time "
            "zero at its centre."
        )
    if not np.isfinite(values).all() or not values.any():
        raise InputError("The wavelet must be finite and not all zero.")
    own = own_interval(wavelet)
    if own and abs(centre := start_time(wavelet) + len(values) // 2 * own) > own / 100:
        raise InputError(
            f"The wavelet's time zero must be its centre sample, which is at {centre:g} s. Pad the "
            "shorter side with zeros; or if the centre is meant as zero, pass its .values."
        )
    if own and dt and abs(own - dt) > 1e-3 * dt:
        raise InputError(
            f"The wavelet is sampled at {own:g} s and the data at {dt:g} s. Resample it."
        )
    return values


def check_source(wavelet: ArrayLike, dt: float) -> None:
    """Refuse a source wavelet whose own time coordinate is not 0, dt, 2 dt and so on."""
    if (own := own_interval(wavelet)) is None:
        return
    if abs(own - dt) > 1e-3 * dt:
        raise InputError(f"The wavelet is sampled at {own:g} s, but dt is {dt:g} s. Resample it.")
    if abs(float(wavelet[wavelet.dims[-1]][0])) > 1e-3 * dt:
        raise InputError(
            "A source wavelet starts at time zero, and this one's coordinate does not. Pass its "
            ".values to delay it, and delay any recorded data as much."
        )


def velocity_range(velocity: np.ndarray) -> tuple[float, float]:
    """The slowest and fastest velocity, which must be credible in m/s."""
    low, high = float(velocity.min()), float(velocity.max())
    if not 20 <= low <= high <= 20_000:
        raise InputError(f"velocity runs from {low:g} to {high:g}. It must be finite, in m/s.")
    return low, high


def grid_spacing(shape: tuple[int, ...], spacing: ArrayLike, name: str = "spacing") -> np.ndarray:
    """The cell size along each axis of a model, which must be 2-D or 3-D."""
    if len(shape) not in (2, 3) or min(shape) < 2:
        raise InputError(f"velocity has shape {shape}. It must be (x, z) or (x, y, z).")
    steps = np.atleast_1d(as_real(name, spacing, np.float64))
    if steps.shape not in ((1,), (len(shape),)) or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"{name} must be positive, in metres: one number, or one for each axis.")
    return np.resize(steps, len(shape))


def in_model_order(values: ArrayLike) -> ArrayLike:
    """Put a DataArray's dimensions in the order x, y, z or time, as far as their names say.

    Where none is named as depth or time, the last stays last unless it is x or y.
    """
    if not isinstance(values, xr.DataArray):
        return values
    ranks = _MODEL_AXES | dict.fromkeys(TIME_NAMES, 3)
    if not set(values.dims) & {*DEPTH_NAMES, *TIME_NAMES}:
        ranks = dict.fromkeys(values.dims[-1:], 2) | ranks
    return values.transpose(*sorted(values.dims, key=lambda dim: ranks.get(dim, 0)))


def as_model(name: str, values: ArrayLike, spacing: ArrayLike) -> ArrayLike:
    """A grid in the order (x, y, z), whose coordinates of those names must suit `spacing`."""
    if not isinstance(values, xr.DataArray):
        return values
    if set(values.dims) & set(TIME_NAMES):
        raise InputError(f"{name} is in time, but a model must be in depth. Convert it.")
    values = in_model_order(values)
    for dim, step in zip(values.dims, np.resize(as_real("spacing", spacing), 3), strict=False):
        if dim in _MODEL_AXES and dim in values.coords:
            axis = values[dim].values.astype(float)
            if np.abs(np.diff(axis) - step).max(initial=0) > 0.01 * step:
                raise InputError(
                    f"{name}'s '{dim}' coordinate does not rise in steps of {step:g} m, as spacing "
                    "says. Correct one of them."
                )
            if abs(axis[0]) > 0.01 * step:
                warn(
                    f"{name}'s '{dim}' starts at {axis[0]:g}, but points are measured from node 0."
                )
    return values


def broadcast_like(name: str, values: ArrayLike, target: ArrayLike) -> np.ndarray:
    """The values in the target's shape: by dimension name if both have names, else by NumPy."""
    if isinstance(values, xr.DataArray) and isinstance(target, xr.DataArray):
        if not set(values.dims) <= set(target.dims):
            raise InputError(f"{name} has dimensions {values.dims}, but the seismic {target.dims}.")
        for dim in set(values.dims) & set(values.coords) & set(target.coords):
            ours, theirs = values[dim].values, target[dim].values
            numeric = ours.shape == theirs.shape and ours.dtype.kind in "fiu"
            if not (
                np.allclose(ours, theirs, 1e-6, 1e-7) if numeric else np.array_equal(ours, theirs)
            ):
                raise InputError(
                    f"{name} and the seismic differ in their '{dim}' coordinate. "
                    + _matching(name, dim, ours, theirs)
                )
        values = values.variable.set_dims(target.dims).transpose(*target.dims)
    try:
        return np.broadcast_to(as_real(name, values), np.shape(target))
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(values)}, which does not fit the seismic's "
            f"{np.shape(target)}. Time is the last axis."
        ) from None


def _matching(name: str, dim: Any, ours: np.ndarray, theirs: np.ndarray) -> str:
    """How to bring an array onto the seismic's coordinate. Interpolation does not extend it."""
    interpolate = f"as in {name}.interp_like(seismic)."
    if {ours.dtype.kind, theirs.dtype.kind} <= set("fiu") and ours.size:
        low, high = float(ours.min()), float(ours.max())
        inside = (theirs >= low - 1e-7) & (theirs <= high + 1e-7)
        if ours.shape == theirs.shape and low == 0 and not inside.all():
            return (
                f"It starts at 0 in {name}, and at {theirs[0]:g} in the seismic. If the samples "
                f"are the same ones, pass {name}.values; if not, crop both to what they share."
            )
        if not inside.any():
            return f"They do not overlap: {name} covers {low:g} to {high:g}. Check the units."
        if not inside.all():
            return (
                f"{name} covers only a part: crop the seismic, as in seismic.sel({dim}=slice("
                f"{low:g}, {high:g})). If their samples still differ, interpolate, {interpolate}"
            )
    return f"Interpolate it, {interpolate}"


def crop_advice(valid: np.ndarray, seismic: ArrayLike, dt: float) -> str:
    """A remedy, where a (..., time) background is valid over only a part of the seismic's times."""
    rows = valid.reshape(-1, valid.shape[-1])
    kept = np.flatnonzero(rows[rows.any(axis=1)].all(axis=0))
    if not 1 < len(kept) < valid.shape[-1] or np.ptp(kept) >= len(kept):
        return ""
    ends, crop = kept[[0, -1]], f"[..., {kept[0]}:{kept[-1] + 1}]"
    if own_interval(seismic):
        first, last = seismic[name := seismic.dims[-1]].values[ends]
        crop = f".sel({name}=slice({first:g}, {last:g}))"
    top, base = start_time(seismic) + dt * ends
    return (
        f" The background is valid only from {top:g} to {base:g} s, as a job's is over its window. "
        f"Crop the seismic and the background to that, with {crop}."
    )


def units_of(values: ArrayLike) -> str:
    """The unit of an amplitude, which is "1" unless it has its own."""
    return str(getattr(values, "attrs", {}).get("units", "1"))


def frame(values: ArrayLike, dt: float | None) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """The dimensions and coordinates for a result shaped like these values."""
    if isinstance(values, xr.DataArray):
        return values.dims, dict(values.coords)
    shape = np.shape(values)
    named = {1: (), 2: ("trace",), 3: ("iline", "xline")}
    dims = (*named.get(len(shape), (f"dim_{i}" for i in range(len(shape) - 1))), "time")
    return dims, {"time": ("time", dt * np.arange(shape[-1]), {"units": "s"})} if dt else {}
