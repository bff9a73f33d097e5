"""Check the arrays that the streamer calls share."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike

_ALONG, _ACROSS = ("inline", "x"), ("y", "streamer")


def check_water(velocity: float, reflection: float = -1.0) -> None:
    if np.ndim(velocity) or not 1300 <= velocity <= 1700:
        raise InputError(f"velocity is {velocity}. It must be one number, the water's, in m/s.")
    if np.ndim(reflection) or not -1 <= reflection <= 0:
        raise InputError(f"reflection is {reflection}. The sea surface's is from -1 to 0.")


def in_order(name: str, values: ArrayLike) -> ArrayLike:
    """Put a DataArray's dimensions in the order (streamer, inline, time), as far as names say."""
    values = arrays.time_last(name, values)
    if not isinstance(values, xr.DataArray) or values.ndim != 3:
        return values
    first, second, time = values.dims
    ranks: dict[Any, int] = dict.fromkeys(_ACROSS, -1) | dict.fromkeys(_ALONG, 1)
    swapped = ranks.get(first, 0) > ranks.get(second, 0)
    return values.transpose(second, first, time) if swapped else values


def _step(name: str, stated: float | None, traces: ArrayLike, axis: int, dims: tuple) -> float:
    """A spacing, or the step of the axis's coordinate, which must agree; 0 if there is neither.

    It is negative where the coordinate falls.
    """
    stated = arrays.positive(name, stated) or 0.0
    dim = traces.dims[axis] if isinstance(traces, xr.DataArray) else None
    if dim not in dims or dim not in traces.coords:
        return stated
    steps = np.diff(traces[dim].values.astype(float))
    if dim == "inline" and "units" not in traces[dim].attrs and (np.abs(steps) == 1).all():
        return stated  # they are channel numbers
    step = float(np.copysign(stated or steps.mean(), steps.mean()))
    if not step or not np.allclose(steps, step, 0.02):
        raise InputError(
            f"The '{dim}' coordinate does not step evenly by {name} = {abs(step):g} m. Correct one."
        )
    return step


def inline_step(dx: float | None, traces: ArrayLike) -> float:
    """`dx`, or the step of a coordinate named inline or x; they must agree when both are there."""
    if not (step := _step("dx", dx, traces, -2, _ALONG)):
        raise InputError(
            "Give dx, the channel spacing in metres: there is no 'inline' or 'x' coordinate in "
            "metres."
        )
    return abs(step)


def crossline_step(dy: float | None, traces: ArrayLike) -> float | None:
    """The same for `dy` and y, but negative if y falls; None for a 2-D wavefield."""
    step = _step("dy", dy, traces, 0, ("y",)) if np.ndim(traces) == 3 else dy
    if (np.ndim(traces) == 3) != bool(step):
        raise InputError(
            "Give dy, or a 'y' coordinate, if upgoing is (y, inline, time), and only then."
        )
    return step or None


def frame(
    traces: ArrayLike, dt: float | None, dx: float | None = None, dy: float | None = None
) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """A result's dimensions and coordinates: a DataArray's own, or from any steps given."""
    dims, coords = arrays.frame(traces, dt)
    if isinstance(traces, xr.DataArray) or len(dims) > 3:
        return dims, coords
    dims = ("y" if dy else "streamer", "inline", "time")[-len(dims) :]
    for dim, step, axis in (("y", dy, 0), ("inline", dx, -2)):
        if step:
            coords[dim] = (dim, step * np.arange(np.shape(traces)[axis]), {"units": "m"})
    return dims, coords


def on_channels(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """One value, one a streamer, or one a channel, as (streamer, inline)."""
    if isinstance(values, xr.DataArray) and values.ndim == 2 and values.dims[0] in _ALONG:
        values = values.T
    array = arrays.as_real(name, values, np.float64)
    if array.ndim == 1 and len(array) == shape[0]:
        if shape[0] == shape[1] and np.ptp(array) and name == "depth":
            raise InputError(f"{name} could be by streamer or by channel. Give it two axes.")
        array = array[:, None]
    if array.ndim > 2 or any(
        n not in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise InputError(
            f"{name} has shape {np.shape(values)}, but the data have {shape[0]} streamers of "
            f"{shape[1]} channels."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, for dead channels too.")
    return np.broadcast_to(array, shape)


def cable_depths(depth: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    depth = on_channels("depth", depth, shape)
    if not 0.5 <= depth.min() <= depth.max() <= 150:
        raise InputError(
            f"depth runs from {depth.min():g} to {depth.max():g}. It must be in metres below the "
            "sea surface, from 0.5 to 150."
        )
    return depth
