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


def substituted(
    vp: Any, vs: Any, porosity: Any, saturation: Any, mineral: Any, brine: Any, hydrocarbon: Any
) -> tuple[Any, Any, Any]:
    """The vp, vs and density of a brine sand once hydrocarbon fills a share of its pores.

    The materials are (bulk modulus, density). The fluids mix evenly, and a frame that the
    velocities would put outside the credible is brought to its edge.
    """
    pores = porosity.clip(1e-3)
    wet = (1 - pores) * mineral[1] + pores * brine[1]
    shear, bulk = vs**2 * wet / mineral[0], (vp**2 - 4 / 3 * vs**2) * wet / mineral[0]
    fluids = brine[0], 1 / (saturation / hydrocarbon[0] + (1 - saturation) / brine[0])
    before, after = (fluid / mineral[0] for fluid in fluids)
    held = bulk.clip(0, 0.99)
    frame = (held / (1 - held) - before / (pores * (1 - before))).clip(0.01)
    change = [gassmann(frame / (1 + frame), 1, fluid, pores) for fluid in (before, after)]
    modulus = (bulk + 4 / 3 * shear + change[1] - change[0]).clip(1e-3)
    rho = wet + pores * saturation * (hydrocarbon[1] - brine[1])
    return (modulus * mineral[0] / rho) ** 0.5, vs * (wet / rho) ** 0.5, rho


def laminated(sand: tuple, shale: tuple, fraction: Any) -> tuple[Any, Any, Any]:
    """Backus's average of two (vp, vs, rho) rocks, for waves that cross the laminae."""
    rho = fraction * sand[2] + (1 - fraction) * shale[2]
    vp, vs = (
        shale[n]
        * (fraction * rho / sand[2] * (shale[n] / sand[n]) ** 2 + (1 - fraction) * rho / shale[2])
        ** -0.5
        for n in (0, 1)
    )
    return vp, vs, rho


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
