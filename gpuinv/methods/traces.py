"""Check arrays of traces: which are live, and that two match."""

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.methods.arrays import ArrayLike


def is_live(traces: np.ndarray) -> np.ndarray:
    """A dead trace is constant, or has samples that are not numbers."""
    high, low = traces.max(axis=-1), traces.min(axis=-1)
    return np.isfinite(high) & np.isfinite(low) & (high > low)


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
