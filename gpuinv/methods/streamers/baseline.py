"""Band-limited interpolation of the pressure alone: right only for waves that are not aliased."""

import numpy as np

from gpuinv.methods.streamers.channels import BEYOND
from gpuinv.methods.streamers.spread import Spread


def band_limited(spread: Spread, y: np.ndarray) -> np.ndarray:
    """The (y, x, time) field of least energy that fits, below the streamers' mean Nyquist limit."""
    result = np.full((len(y), spread.channels, spread.data.shape[-1]), np.nan, np.float32)
    for x in range(BEYOND, BEYOND + spread.channels):
        live = np.flatnonzero(spread.sound[0, :, x])
        at = spread.y[live, x]
        if len(live) > 1 and (step := np.ptp(at) / (len(live) - 1)):
            among = np.sinc((at[:, None] - at) / step) + 1e-3 * np.eye(len(at))
            weights = np.linalg.solve(among, np.sinc((at[:, None] - y) / step)).T
            near = spread.covers(np.sort(at), y)
            result[near, x - BEYOND] = weights[near].astype(np.float32) @ spread.data[0, live, x]
    return result
