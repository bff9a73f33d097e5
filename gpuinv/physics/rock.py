"""Relations between rock properties."""

import numpy as np


def gardner_density(vp: np.ndarray) -> np.ndarray:
    """Gardner's density in kg/m3, 310 vp^0.25, for vp in m/s."""
    return 310.0 * vp**0.25


def dix_velocity(rms: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Interval velocity from RMS velocity over the last axis; NaN where none is real."""
    squared = rms**2 + time * np.gradient(rms**2, time, axis=-1)
    return np.sqrt(np.where(squared > 0, squared, np.nan))
