"""Elastic logs in time: their trends, and the impedance that ties them to an angle stack."""

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.impedance import UNITS
from gpuinv.methods.stack_model import linear_weights, log_ratio, midway
from gpuinv.methods.trends import (
    LINES,
    MIN_SAMPLES,
    TO_IMPEDANCES,
    TO_VELOCITIES,
    lowpassed,
    trends_from_logs,
)
from gpuinv.physics.rock import SHEAR_LINES, gardner_density, shear_velocity

NAMES = ("vp", "vs", "rho")
MIN_VPVS = 2 / 3**0.5  # a bulk modulus of zero


def check_rocks(vp: np.ndarray, vs: np.ndarray, rho: np.ndarray) -> None:
    """Refuse what cannot be velocities and density in SI. NaN passes."""
    for name, values, low, high, unit in (
        ("vp", vp, 200, 12_000, "m/s"),
        ("vs", vs, 10, 8000, "m/s"),
        ("rho", rho, 500, 8000, "kg/m3"),
    ):
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if least < low or most > high:
            water = " Leave out any water layer." * (name == "vs" and least == 0)
            raise InputError(
                f"{name} runs from {least:g} to {most:g}. It must be a rock's, in {unit}.{water}"
            )
    if (vp < vs).any():
        raise InputError("vs exceeds vp in places. Check the order: vp, vs, rho.")


def broadcast_rocks(*rocks: ArrayLike, in_time: bool = True) -> tuple[np.ndarray, ArrayLike]:
    """vp, vs and rho as one (3, ..., time) array, and one of them in that shape, for its axes."""
    rocks = tuple(
        arrays.time_last(name, v) if in_time else _vertical_last(v)
        for name, v in zip(NAMES, rocks, strict=True)
    )
    like = max(rocks, key=np.size)
    if not np.ndim(like):
        raise InputError("vp, vs and rho must have time as their last axis.")
    values = np.array(
        [arrays.broadcast_like(n, v, like) for n, v in zip(NAMES, rocks, strict=True)], float
    )
    check_rocks(*values)
    return values, like


def _vertical_last(values: ArrayLike) -> ArrayLike:
    vertical = [
        n for n in arrays.DEPTH_NAMES + arrays.TIME_NAMES if n in getattr(values, "dims", ())
    ]
    return values.transpose(..., *vertical) if vertical else values


def checked_angles(angles: ArrayLike, most: float) -> np.ndarray:
    """One or more angles in degrees, without their sign."""
    values = np.abs(np.atleast_1d(arrays.as_real("angles", angles, float)))
    if values.ndim != 1 or not values.size or not (values <= most).all():
        raise InputError(f"angles must be one series of incidence angles, up to {most:g} degrees.")
    if len(values) > 1 and 0 < values.max() < 1.3:
        raise InputError(f"The angles reach only {values.max():g}, like radians. Give degrees.")
    return values


def log_elastic_impedance(earth: np.ndarray, angle: float, ratio: np.ndarray) -> np.ndarray:
    """The series whose steps reflect as a (3, time) ln(Zp, Zs, rho) does at this angle.

    `ratio` is the `log_ratio` that scales its shear term.
    """
    weights = linear_weights(np.array([angle]), midway(np.exp(ratio)))[0]
    series = np.r_[0, np.cumsum(2 * np.sum(weights * np.diff(earth), axis=0))]
    return series + np.mean(earth[0] - series)


def _completed(
    vp: ArrayLike, vs: ArrayLike | None, rho: ArrayLike | None, lithology: str, in_time: bool
) -> tuple[np.ndarray, ArrayLike]:
    """As `broadcast_rocks`, with a log that is None predicted from vp."""
    check_choice("lithology", lithology, SHEAR_LINES)
    values, like = broadcast_rocks(
        vp, *(np.nan if log is None else log for log in (vs, rho)), in_time=in_time
    )
    if vs is None:
        warn(f"With no shear log, vs is predicted for brine-filled {lithology}.")
        values[1] = shear_velocity(values[0], lithology)
    if rho is None:
        warn("With no density log, Gardner's relation stands in.")
        values[2] = gardner_density(values[0])
    return values, like


def elastic_impedance(
    vp: ArrayLike,
    vs: ArrayLike | None,
    rho: ArrayLike | None,
    angle: float,
    *,
    lithology: str = "mudrock",
) -> xr.DataArray:
    """The impedance that gives an angle stack as P-impedance gives a zero-offset one.

    Use it with `estimate_wavelet` for a stack's wavelet. It sums Fatti's coefficients down logs of
    shape (..., time) or (..., depth), with the local Vs/Vp, and has the mean logarithm of
    P-impedance. NaN stays. A log that is None is predicted as in `fit_trends`.

    >>> elastic_impedance([2000, 2500], [1000, 1500], 2000, 0).values.round(-3)
    array([4000000., 5000000.])
    """
    values, like = _completed(vp, vs, rho, lithology, in_time=False)
    if np.ndim(angle):
        raise InputError("angle must be one number, in degrees.")
    angle = float(checked_angles(angle, 80)[0])
    earths = TO_IMPEDANCES @ np.log(np.moveaxis(values, 0, -2)).reshape(-1, 3, values.shape[-1])
    logs = np.full(earths[:, 0].shape, np.nan)
    for log, earth in zip(logs, earths, strict=True):
        if (known := np.isfinite(earth).all(axis=0)).any():
            part = earth[:, known]
            log[known] = log_elastic_impedance(part, angle, log_ratio(part))
    dims, coords = arrays.frame(like, None)
    impedance = np.exp(logs).reshape(np.shape(like))
    return xr.DataArray(impedance, coords, dims, "elastic_impedance", {"units": UNITS})


def fit_trends(
    vp: ArrayLike,
    vs: ArrayLike | None,
    rho: ArrayLike | None,
    *,
    dt: float | None = None,
    cutoff: float = 6.0,
    lithology: str = "mudrock",
) -> xr.Dataset:
    """The background and the prior of `invert_prestack`, from logs on the seismic's samples.

    The trends are ln Zs = zs_slope ln Zp + zs_intercept and ln rho = rho_slope ln Zp +
    rho_intercept, in SI. Their slopes and scatter are those of the logs above `cutoff` Hz, which is
    what the inversion solves for.

    The logs are (..., time), NaN where there is none. If `vs` or `rho` is None it is predicted from
    vp, with a warning: by Castagna's line for the `lithology` ("mudrock", "sandstone", "shale",
    "limestone" or "dolomite"), or by Gardner's relation. It then has a typical scatter.

    Returns a Dataset with the logs below the cutoff as ``vp``, ``vs`` and ``rho``; ``covariance``,
    of their logarithms about those; and ``zs_slope``, ``zs_intercept``, ``zs_scatter``,
    ``rho_slope``, ``rho_intercept`` and ``rho_scatter``. Logs with no coordinates get times from 0.
    """
    arrays.positive("cutoff", cutoff)
    given = np.array([True, vs is not None, rho is not None])
    values, like = _completed(vp, vs, rho, lithology, in_time=True)
    dt = arrays.sample_interval(dt, like)
    logs = np.log(np.moveaxis(values, 0, -2)).reshape(-1, 3, values.shape[-1])
    if np.isfinite(logs).all(axis=1).sum() < MIN_SAMPLES:
        raise InputError(
            f"The logs must share at least {MIN_SAMPLES} samples. Give None for one that is "
            "missing."
        )
    smooth = np.array([lowpassed(log, dt, cutoff) for log in logs])
    whole, changes = (TO_IMPEDANCES @ np.hstack(list(part)) for part in (logs, logs - smooth))
    trends = trends_from_logs(whole, changes, np.broadcast_to(given[:, None], whole.shape))
    dims, coords = arrays.frame(like, dt)
    result = xr.Dataset(coords=coords | {"row": list(NAMES), "column": list(NAMES)})
    for name, log, unit in zip(NAMES, smooth.swapaxes(0, 1), ("m/s", "m/s", "kg/m3"), strict=True):
        result[name] = dims, np.exp(log).reshape(np.shape(like)), {"units": unit}
    covariance = TO_VELOCITIES @ trends.covariance @ TO_VELOCITIES.T
    result["covariance"] = ("row", "column"), covariance, {"units": "1"}
    names = *LINES, "zs_scatter", "rho_scatter"
    return result.assign({name: ((), getattr(trends, name), {"units": "1"}) for name in names})
