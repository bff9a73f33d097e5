"""Effective stress from velocity. Pore pressure is the overburden less that stress. All in SI."""

from typing import Any

import numpy as np

GRAVITY = 9.80665
MUDLINE_VELOCITY = 1524.0  # Bowers' 5000 ft/s, at no effective stress
MEGAPASCAL = 1e6
PPG = 119.826427  # kg/m3 in a pound a US gallon


def bowers(velocity: Any, a: Any, b: Any, u: Any = 1.0, peak: Any = None) -> Any:
    """Bowers (1995): v = 1524 + a stress^b on loading, with the stress in MPa.

    A rock that has been unloaded from the velocity `peak` has its peak's stress, times the ratio
    of the two loading stresses to the power `u`.

    >>> round(float(bowers(2524.0, 100.0, 1.0))), round(float(bowers(2024.0, 100, 1, 2, 2524.0)))
    (10000000, 2500000)
    """
    excess = np.maximum(velocity - MUDLINE_VELOCITY, 1e-3)
    stress = MEGAPASCAL * (excess / a) ** (1 / b)
    if peak is None:
        return stress
    return stress * (excess / np.maximum(peak - MUDLINE_VELOCITY, excess)) ** ((u - 1) / b)


def eaton(velocity: Any, normal_velocity: Any, normal_stress: Any, exponent: Any) -> Any:
    """Eaton (1975): the stress at hydrostatic pressure, times a power of the velocities' ratio."""
    return normal_stress * (velocity / normal_velocity) ** exponent


def fracture_pressure(pore: Any, overburden: Any, ratio: Any) -> Any:
    """Matthews and Kelly (1967): `ratio` is the least effective stress over the vertical one."""
    return pore + ratio * (overburden - pore)
