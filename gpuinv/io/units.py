"""Unit names as files spell them, and their factors to SI."""

import re

import numpy as np

from gpuinv._errors import InputError
from gpuinv.physics.pressure import PPG

FOOT = 0.3048

_METRES = ("m", "meter", "meters", "metre", "metres", "mtr", "м", "метер", "метр")
_FEET = ("f", "ft", "feet", "foot", "'")
_SECONDS = ("s", "sec", "secs", "second", "seconds")
_MILLISECONDS = ("ms", "msec", "msecs", "millisecond", "milliseconds")
_LENGTH = {
    **dict.fromkeys(_METRES, 1.0),
    **dict.fromkeys(_FEET, FOOT),
    **dict.fromkeys(("ftus", "usft", "usfeet", "ussurveyfeet"), 1200 / 3937),
    "km": 1000.0,
    "cm": 0.01,
    ".1in": 0.00254,
    "0.1in": 0.00254,
}
_TIME = {
    **dict.fromkeys(_SECONDS, 1.0),
    **dict.fromkeys(_MILLISECONDS, 1e-3),
    **dict.fromkeys(("us", "usec", "мкс"), 1e-6),
}

FACTORS: dict[str, dict[str, float]] = {
    "length": _LENGTH,
    "time": _TIME,
    "angle": {
        **dict.fromkeys(("deg", "dega", "degs", "degree", "degrees", "°", "º"), 1.0),
        **dict.fromkeys(("rad", "radian", "radians"), 57.29577951308232),
    },
    "velocity": {
        **{f"{d}/{t}": a / b for d, a in _LENGTH.items() for t, b in _TIME.items()},
        "mps": 1.0,
        "fps": FOOT,
        "kft/s": 1000 * FOOT,
    },
    "slowness": {
        **{f"{t}/{d}": b / a for d, a in _LENGTH.items() for t, b in _TIME.items()},
        **dict.fromkeys(("uspf", "usf"), 1e-6 / FOOT),
        **dict.fromkeys(("uspm", "usm"), 1e-6),
    },
    "density": {
        **dict.fromkeys(("kg/m3", "k/m3", "kgm3", "кг/м3"), 1.0),
        **dict.fromkeys(
            ("g/cm3", "g/cc", "g/c3", "gm/cc", "gr/cc", "gm/cm3", "gcc", "t/m3", "г/см3"), 1000.0
        ),
        "sg": 1000.0,
        **dict.fromkeys(("pcf", "lb/ft3"), 16.018463),
        "psi/ft": 2306.6587,
        **dict.fromkeys(("ppg", "lb/gal", "lbm/gal"), PPG),
    },
    "pressure": {
        **{"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "kg/cm2": 98066.5},
        **dict.fromkeys(("bar", "barg", "bara"), 1e5),
        **dict.fromkeys(("psi", "psig", "psia"), 6894.757),
    },
}

_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "³": "3"})


def _tidy(unit: str) -> str:
    return re.sub(r"[\s^()\[\]]", "", unit.lower().translate(_SPELLINGS)).rstrip(".")


def factor(unit: str, quantity: str) -> float | None:
    """What to multiply by for SI (degrees for angles); None if it is no unit of that quantity."""
    return FACTORS[quantity].get(_tidy(unit))


def required_factor(unit: str, quantity: str, where: object) -> float:
    """The factor of a unit that the user stated, who is told if it is not known."""
    value = factor(unit, quantity)
    if value is None:
        examples = {"length": "'m' or 'ft'", "time": "'s' or 'ms'", "velocity": "'m/s' or 'ft/s'"}
        raise InputError(
            f"{where}: '{unit}' is not a unit of {quantity}. Use {examples[quantity]}."
        )
    return value


def is_unit(word: str) -> bool:
    """Whether the word is a unit of any known quantity."""
    return any(_tidy(word) in table for table in FACTORS.values())


def velocity_unit(values: np.ndarray) -> str:
    """The unit that rock velocities of this size are in. Water is 4900 ft/s, and salt 4500 m/s."""
    known = values[np.isfinite(values) & (values > 0)]
    slow, fast = np.percentile(known, [1, 99]) if known.size else (1500, 1500)
    return "km/s" if fast < 12 else "ft/s" if slow > 4600 else "m/s"
