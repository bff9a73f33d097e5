"""What the calls on layers and clinoforms take from their arguments in the same way."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.statistics import Noise

_OVER_TRACES = ("trace", "cdp", "iline", "xline", "x", "y", "distance")


def interval_and_wavelet(
    dt: float | None, data: ArrayLike, wavelet: ArrayLike
) -> tuple[float, np.ndarray]:
    """`dt`, or that of the time-last data, or else the wavelet's; and the checked wavelet."""
    dt = arrays.sample_interval(dt, data if arrays.own_interval(data) else wavelet)
    return dt, arrays.checked_wavelet(wavelet, dt)


def trace_coords(traces: ArrayLike) -> dict[Any, tuple]:
    """The coordinates along the first axis of a (trace, time) DataArray, over ``trace``."""
    if not isinstance(traces, xr.DataArray) or traces.ndim != 2:
        return {}
    along = {name: c for name, c in traces.coords.items() if c.dims == traces.dims[:1]}
    return {name: ("trace", c.values, c.attrs) for name, c in along.items()}


def layers_last(values: ArrayLike) -> ArrayLike:
    """A DataArray as (..., layer), by its names. One over traces alone has an axis of 1 added."""
    if not isinstance(values, xr.DataArray) or not values.ndim:
        return values
    if "layer" in values.dims:
        return values.transpose(..., "layer")
    across = [dim for dim in values.dims if dim in _OVER_TRACES]
    return values.transpose(*across, ...) if len(across) < values.ndim else values.values[..., None]


def check_unlayered(name: str, *parts: ArrayLike) -> None:
    if any(isinstance(part, xr.DataArray) and part.sizes.get("layer", 1) > 1 for part in parts):
        raise InputError(f"{name} is over 'layer', but belongs to the whole stack. Choose one.")


def check_colour(std: ArrayLike | None, coloured: float) -> None:
    if not 0 <= coloured < 1:
        raise InputError("coloured_noise is a share of the variance, from 0 to under 1.")
    if coloured and std is None:
        raise InputError("coloured_noise needs noise_std. Without it, both are measured.")


def stated_noise(std: float | None, coloured: float) -> Noise | None:
    """None if it is to be measured."""
    check_colour(std, coloured)
    level = arrays.positive("noise_std", std)
    return Noise(level, coloured) if level else None
