"""Shale and brine sand as trends on their P-wave velocities, and their fit to logs."""

from dataclasses import dataclass

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.elastic_logs import check_rocks
from gpuinv.physics.rock import shear_velocity

Trend = tuple[float, float, float]
QUARTZ, BRINE, OIL = (37e9, 2650.0), (2.6e9, 1030.0), (1.0e9, 780.0)
_LEAST_SAMPLES = 20
_TYPICAL_SHEAR_SCATTER = 0.06


@dataclass(frozen=True, kw_only=True)
class RockModel:
    """The rocks of a `LayerPrior`: shale, and clean sand as it would be with brine.

    ``shale_vp`` and ``sand_vp`` are (mean, std) in m/s. Each trend is (intercept, slope, scatter)
    of a straight line on its rock's vp: ``shale_rho``, ``shale_vs``, ``porosity`` and ``sand_vs``.
    ``mineral``, ``brine`` and ``hydrocarbon`` are (bulk modulus in Pa, density); by default they
    are quartz, sea water at depth and a light oil.
    """

    shale_vp: tuple[float, float]
    shale_rho: Trend
    shale_vs: Trend
    sand_vp: tuple[float, float]
    porosity: Trend
    sand_vs: Trend
    mineral: tuple[float, float] = QUARTZ
    brine: tuple[float, float] = BRINE
    hydrocarbon: tuple[float, float] = OIL

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            size = 3 if name.endswith(("rho", "vs", "porosity")) else 2
            numbers = arrays.as_real(name, value, float)
            if numbers.shape != (size,) or not np.isfinite(numbers).all() or numbers[-1] < 0:
                form = "(intercept, slope, scatter)" if size == 3 else "a pair of positive numbers"
                raise InputError(f"{name} must be {form}, not {value}.")
        for name in ("mineral", "brine", "hydrocarbon"):
            modulus, density = getattr(self, name)
            if not (1e4 < modulus < 3e11 and 3 < density < 8000):
                raise InputError(f"{name} is (bulk modulus in Pa, density in kg/m3).")


def _line(vp: np.ndarray, values: np.ndarray) -> Trend:
    known = np.isfinite(values)
    x, y = vp[known] - vp[known].mean(), values[known]
    slope = x @ y / (x @ x + 1)
    return float(y.mean() - slope * vp[known].mean()), float(slope), float(np.std(y - slope * x))


def fit_rocks(
    vp: ArrayLike,
    vs: ArrayLike | None,
    rho: ArrayLike,
    shale_volume: ArrayLike,
    *,
    sand_below: float = 0.25,
    shale_above: float = 0.6,
    mineral: tuple[float, float] = QUARTZ,
    brine: tuple[float, float] = BRINE,
    hydrocarbon: tuple[float, float] = OIL,
) -> RockModel:
    """Fit a `RockModel` to logs whose sands hold brine. NaN is left out.

    Samples are sand or shale by their `shale_volume`, from 0 to 1. Porosity comes from density. A
    rock with no shear log takes Castagna's line, with a warning.
    """
    logs = [
        arrays.as_real(name, np.nan if log is None else log, float)
        for name, log in (("vp", vp), ("vs", vs), ("rho", rho), ("shale_volume", shale_volume))
    ]
    if len({log.shape for log in logs} - {()}) != 1:
        raise InputError("vp, vs, rho and shale_volume must be logs of one length.")
    p, s, density, volume = (log.ravel() for log in np.broadcast_arrays(*logs))
    check_rocks(p, s, density)
    if np.fmax.reduce(volume) > 1.5 or not 0 < sand_below <= shale_above < 1:
        raise InputError("shale_volume, sand_below and shale_above are shares from 0 to 1.")
    found = {}
    for rock, chosen, lithology in (
        ("shale", volume >= shale_above, "shale"),
        ("sand", volume <= sand_below, "sandstone"),
    ):
        chosen &= np.isfinite(p + density)
        if chosen.sum() < _LEAST_SAMPLES:
            raise InputError(
                f"Only {chosen.sum()} log samples are {rock}, and its trends need "
                f"{_LEAST_SAMPLES}. Take a longer interval, or change sand_below and shale_above."
            )
        own = p[chosen]
        if np.isfinite(s[chosen]).sum() >= _LEAST_SAMPLES:
            shear = _line(own, s[chosen])
        else:
            warn(f"With no shear log, the {rock}'s vs is predicted by Castagna's line.")
            guess = shear_velocity(own, lithology)
            shear = (*_line(own, guess)[:2], float(_TYPICAL_SHEAR_SCATTER * guess.mean()))
        found[rock] = (float(own.mean()), float(own.std())), own, density[chosen], shear
    (shale, own, heavy, shale_vs), (sand, clean, light, sand_vs) = found.values()
    return RockModel(
        shale_vp=shale,
        shale_rho=_line(own, heavy),
        shale_vs=shale_vs,
        sand_vp=sand,
        porosity=_line(clean, (mineral[1] - light) / (mineral[1] - brine[1])),
        sand_vs=sand_vs,
        mineral=mineral,
        brine=brine,
        hydrocarbon=hydrocarbon,
    )
