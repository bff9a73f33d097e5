"""Check the arrays that the streamer calls share."""

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike


def check_water(velocity: float, reflection: float = -1.0) -> None:
    if np.ndim(velocity) or not 1300 <= velocity <= 1700:
        raise InputError(f"velocity is {velocity}. It must be one number, the water's, in m/s.")
    if np.ndim(reflection) or not -1 <= reflection <= 0:
        raise InputError(f"reflection is {reflection}. The sea surface's is from -1 to 0.")


def inline_step(dx: float | None, traces: ArrayLike) -> float:
    """`dx`, or the step of a coordinate named x; they must agree when both are there."""
    arrays.positive("dx", dx)
    if isinstance(traces, xr.DataArray) and traces.dims[-2] == "x" and "x" in traces.coords:
        steps = np.abs(np.diff(traces["x"].values))
        dx = dx or float(steps.mean())
        if not np.allclose(steps, dx, 0.02):
            raise InputError(f"The 'x' coordinate does not step by dx = {dx:g} m. Correct one.")
    if not dx:
        raise InputError("Give dx, the channel spacing in metres: there is no 'x' coordinate.")
    return float(dx)


def on_channels(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """One value, one a streamer, or one a channel, as (streamer, inline)."""
    if isinstance(values, xr.DataArray) and values.ndim == 2 and values.dims[0] in ("x", "inline"):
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


def check_alike(name: str, values: ArrayLike, other_name: str, other: ArrayLike) -> ArrayLike:
    """The values in the other's order of dimensions. Their shapes and coordinates must agree."""
    if isinstance(values, xr.DataArray) and isinstance(other, xr.DataArray):
        if set(values.dims) == set(other.dims):
            values = values.transpose(*other.dims)
        for dim in set(values.dims) & set(other.dims) & set(values.coords) & set(other.coords):
            ours, theirs = values[dim].values, other[dim].values
            numeric = ours.shape == theirs.shape and ours.dtype.kind in "fiu"
            if not (
                np.allclose(ours, theirs, 0, 1e-5) if numeric else np.array_equal(ours, theirs)
            ):
                raise InputError(f"{name} and {other_name} differ in their '{dim}' coordinate.")
    if np.shape(values) != np.shape(other):
        raise InputError(
            f"{name} has shape {np.shape(values)}, but {other_name} has {np.shape(other)}."
        )
    return values
