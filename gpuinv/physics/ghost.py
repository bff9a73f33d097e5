"""The ghost of a flat sea.

A plane wave exp(i (w t + kx x + ky y + kz z)) travels up, and the sea returns it as the same wave
with -kz, times the reflection coefficient.
"""

from typing import Any

import numpy as np


def ghosted(rising: Any, reflection: Any, mirrored: Any = None) -> tuple[Any, Any]:
    """The pressure and dp/dz over kz, where the upgoing wave is `rising` = exp(i kz z).

    `mirrored` is that wave at -z: by default its conjugate.
    """
    falling = reflection * (rising.conj() if mirrored is None else mirrored)
    return rising + falling, 1j * (rising - falling)


def notches(depth: float, velocity: float, highest: float) -> np.ndarray:
    """The frequencies up to `highest` at which a vertical wave's ghost cancels its pressure."""
    first = velocity / (2 * depth)
    return first * np.arange(1, int(highest / first) + 1)
