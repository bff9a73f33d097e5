"""What a result says of an ensemble: its median and bounds."""

from typing import Any

import numpy as np

_SHARES = {"": 0.5, "_p10": 0.1, "_p90": 0.9}


def bounds(name: str, dims: Any, draws: np.ndarray, units: str) -> dict[str, Any]:
    """The variables `name`, with `_p10` and `_p90`, of the (draw, ...) values that are not NaN.

    >>> bounds("md", "target", np.array([[0.0], [np.nan], [10.0]]), "m")["md_p90"]
    ('target', array([9.]), {'units': 'm'})
    """
    # One sort is many times quicker than np.nanquantile, and puts NaN last.
    ordered, found = np.sort(draws, axis=0), {}
    last = (len(ordered) - 1 - np.isnan(ordered).sum(axis=0, keepdims=True)).clip(0)
    for suffix, share in _SHARES.items():
        rank = share * last
        low, high = (
            np.take_along_axis(ordered, whole(rank).astype(int), 0) for whole in (np.floor, np.ceil)
        )
        values = (low + rank % 1 * (high - low))[0].astype(ordered.dtype)
        found[name + suffix] = (dims, values, {"units": units})
    return found
