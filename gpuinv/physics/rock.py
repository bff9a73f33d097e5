"""Relations between rock properties."""

from typing import Any

import numpy as np

# vs as a polynomial of vp, both in km/s, for brine-filled rock: Castagna and others (1985) for
# mudrock, and Greenberg and Castagna (1992) for the rest.
SHEAR_LINES = {
    "mudrock": (0.8621, -1.1724),
    "sandstone": (0.80416, -0.85588),
    "shale": (0.76969, -0.86735),
    "limestone": (-0.05508, 1.01677, -1.03049),
    "dolomite": (0.58321, -0.07775),
}


def shear_velocity(vp: np.ndarray, lithology: str) -> np.ndarray:
    """The vs of brine-filled rock in m/s. The lines reach zero, so it is kept above vp / 8."""
    return np.clip(1e3 * np.polyval(SHEAR_LINES[lithology], vp / 1e3), vp / 8, 0.68 * vp)


def gassmann(dry: Any, mineral: Any, fluid: Any, porosity: Any) -> Any:
    """The bulk modulus of a saturated rock, from those of its frame, its mineral and its fluid."""
    biot = 1 - dry / mineral
    return dry + biot**2 / (porosity / fluid + (biot - porosity) / mineral)


def gardner_density(vp: np.ndarray) -> np.ndarray:
    """Gardner's density in kg/m3, 310 vp^0.25, for vp in m/s."""
    return 310.0 * vp**0.25


def gardner_velocity(impedance: np.ndarray) -> np.ndarray:
    """The vp that has this impedance with Gardner's density."""
    return (impedance / 310.0) ** 0.8


def dix_velocity(rms: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Interval velocity from RMS velocity over the last axis; NaN where none is real."""
    squared = rms**2 + time * np.gradient(rms**2, time, axis=-1)
    return np.sqrt(np.where(squared > 0, squared, np.nan))
