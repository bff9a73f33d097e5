"""Pore pressure, fracture pressure and the mud-weight window along a well: the public call."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.borehole import series
from gpuinv.methods.drilling.calibration import calibrate, priors, stress
from gpuinv.methods.drilling.column import Column, gather_evidence, peak_velocities
from gpuinv.methods.drilling.ensemble import bounds
from gpuinv.physics.pressure import GRAVITY, MUDLINE_VELOCITY, fracture_pressure

Series = tuple[ArrayLike, ArrayLike]
_DRAWS = 1000  # where the velocity is one profile
_LEAK_OFF_SCATTER = 0.04
_RANGES = {"Pa": (5e4, 4e8), "kg/m3": (700, 4000), "m/s": (300, 9000)}


def _checked(name: str, pair: Series | None, unit: str) -> tuple[np.ndarray, np.ndarray]:
    depth, values = series(name, pair)
    low, high = _RANGES[unit]
    # Pressures and muds may be slight, and the overburden starts from 0; rock is never so.
    least = {"density": low, "log": low, "overburden": 0}.get(name, 1)
    if len(values) and not (
        low <= np.median(values) and least <= values.min() <= values.max() <= high
    ):
        raise InputError(
            f"{name} runs from {values.min():g} to {values.max():g}. It must be in {unit}, with "
            "NaN for nulls."
        )
    return depth, values


def _fracture_ratios(
    prior: tuple[float, float], seen: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    mean, std = prior
    if len(seen) and not 0.1 < seen.min() <= seen.max() < 1.3:
        warn("A leak-off test is near the pore pressure, or far above the overburden. Check it.")
    gain = len(seen) * std**2 / (len(seen) * std**2 + _LEAK_OFF_SCATTER**2)
    if len(seen):
        mean, std = (
            mean + gain * (seen.mean() - mean),
            np.hypot(std * np.sqrt(1 - gain), _LEAK_OFF_SCATTER * gain),
        )
    return random.normal(mean, std, (count, 1))


def predict_pore_pressure(
    depth: ArrayLike,
    velocity: ArrayLike,
    *,
    mudline: float,
    kb: float,
    water_depth: float | None = None,
    method: str = "bowers",
    parameters: Mapping[str, Any] | None = None,
    unloading_depth: float | None = None,
    peak_velocity: float | None = None,
    density: Series | None = None,
    overburden: Series | None = None,
    log: Series | None = None,
    normal_depth_range: tuple[float, float] | None = None,
    pressures: Series | None = None,
    mud_weights: Series | None = None,
    leak_offs: Series | None = None,
    fracture_ratio: tuple[float, float] = (0.75, 0.08),
    water_density: float = 1030.0,
    seed: int = 0,
) -> xr.Dataset:
    """Pore and fracture pressure from velocity, with bounds, calibrated to what a well has shown.

    Every depth is true vertical, in metres below one datum such as sea level. Each series is a pair
    of such depths and values. Nulls are NaN. Pressures are in Pa above the atmosphere's.

    Parameters
    ----------
    depth, velocity : rising depths, and the (depth,) or (realisation, depth) velocity in m/s.
    mudline : the depth of the sea bed, or of the ground: negative if that is above the datum.
    kb : the height above the datum of the rig floor, from which mud weights are reckoned.
    water_depth : by default `mudline`, or 0 if that is negative.
    method : "bowers", v = 1524 + a stress^b with the stress in MPa, and the exponent u of its
        unloading; or "eaton", with an ``exponent`` and the normal trend ``mudline_velocity``
        exp(``gradient`` burial).
    parameters : for any of those, a number to fix it or its prior (mean, standard deviation).
    unloading_depth, peak_velocity : below that depth Bowers' rock has been unloaded, from that
        velocity; by default from the highest one above it.
    density, overburden : a series in kg/m3, or one in Pa that replaces it. Where there is no
        density, it follows from the velocity.
    log : a series of velocities to calibrate on. Where it ends, `velocity` is used.
    normal_depth_range : the top and base of an interval whose pressure is hydrostatic.
    pressures : a series of measured pore pressures.
    mud_weights, leak_offs : series in kg/m3. Pore pressure was below the first. These and
        `pressures` must not be deeper than the velocity.
    fracture_ratio : the prior (mean, standard deviation) of the least effective stress over the
        vertical one.

    Returns
    -------
    Over ``depth``, and NaN above the mudline: ``hydrostatic``, ``overburden``, and the median
    ``pore_pressure`` and ``fracture_pressure`` with ``_p10`` and ``_p90``. The window is from
    ``min_mud_weight`` (the pore pressure's P90) to ``max_mud_weight`` (the fracture pressure's
    P10), in kg/m3 and with no margin.

    The attributes are the ``method``; its calibrated ``parameters``, a dict of medians that fixes
    them if it is passed back; the ``scatter`` of the effective stress about that relation, as a
    fraction; and the median ``fracture_ratio``.

    Examples
    --------
    >>> found = predict_pore_pressure(
    ...     [2000.0], [2524.0], mudline=0, kb=0, parameters={"a": 100, "b": 1},
    ...     overburden=([0, 2000], [0, 42e6]),
    ... )
    >>> round(found["pore_pressure"].item() / 1e6)
    32
    """
    arrays.check_count("seed", seed, 0)
    prior, random = priors(method, parameters), np.random.default_rng(seed)
    depth, speeds = (
        arrays.as_real("depth", depth, float),
        np.atleast_2d(arrays.as_real("velocity", velocity, float)),
    )
    if (
        depth.ndim != 1
        or speeds.shape[1:] != depth.shape
        or not (np.diff(depth) > 0).all()
        or not np.isfinite(depth).all()
    ):
        raise InputError("depth must rise, and velocity be (depth,) or (realisation, depth).")
    known = np.isfinite(speeds).all(axis=0) & (depth >= mudline)
    if not known.any():
        raise InputError("velocity has no values below the mudline.")
    arrays.velocity_range(speeds[:, known])
    water = max(mudline, 0) if water_depth is None else water_depth
    if not (water >= 0 and kb >= water - mudline and 950 <= water_density <= 1250):
        raise InputError("kb must be above the water or the ground, and water_density in kg/m3.")
    if method != "bowers" and unloading_depth is not None:
        raise InputError("unloading_depth is for Bowers' method alone.")
    if arrays.positive("peak_velocity", peak_velocity) and unloading_depth is None:
        raise InputError("peak_velocity is that of unloaded rock. Give unloading_depth too.")
    if peak_velocity is not None and not MUDLINE_VELOCITY < peak_velocity <= 9000:
        raise InputError(f"peak_velocity is {peak_velocity:g}. It must be from 1524 to 9000 m/s.")
    if np.shape(fracture_ratio) != (2,) or not (
        0.1 <= fracture_ratio[0] <= 1.2 and 0 <= fracture_ratio[1] <= 0.3
    ):
        raise InputError("fracture_ratio must be (mean, standard deviation), such as (0.75, 0.08).")
    at, speeds = depth[known], speeds[:, known]
    column = Column(at, np.median(speeds, axis=0), mudline, water, water_density)
    if overburden is None:
        column.weigh(*_checked("density", density, "kg/m3"))
    else:
        given = _checked("overburden", overburden, "Pa")
        if not len(given[0]) or given[0][-1] < at[-1] - 1 or given[0][0] > at[0] + 1:
            raise InputError(f"overburden must span the velocity, from {at[0]:g} to {at[-1]:g} m.")
        if (given[1][given[0] > mudline + 1] == 0).any():
            raise InputError("overburden is 0 below the mudline. Nulls must be NaN.")
        column.overburden = np.interp(column.depth, *given)
    peaks = partial(peak_velocities, top=unloading_depth, stated=peak_velocity)
    mud, leaks = (
        _checked(*pair, "kg/m3")
        for pair in (("mud_weights", mud_weights), ("leak_offs", leak_offs))
    )
    column.check_depths("leak_offs", leaks[0])
    kept = column.reached("leak_offs", leaks[0])
    leaks = leaks[0][kept], leaks[1][kept]
    evidence = gather_evidence(
        column,
        peaks,
        _checked("log", log, "m/s"),
        normal_depth_range,
        _checked("pressures", pressures, "Pa"),
        (mud[0], mud[1] * GRAVITY * (mud[0] + kb)),
    )
    if not (~evidence.bound).any() and not parameters:
        warn(
            "Nothing calibrates the pore pressure: give normal_depth_range, pressures or "
            "parameters."
        )
    count = len(speeds) * -(-_DRAWS // len(speeds))
    draws, scatter = calibrate(method, prior, evidence, count, random)
    speeds = np.tile(speeds, (count // len(speeds), 1)) if len(speeds) > 1 else speeds
    effective = stress(method, draws, column.rock(at, speeds, peaks(at, speeds)))
    effective = effective * np.exp(scatter * random.standard_normal((count, 1)))
    # An error in the overburden where the relation was calibrated is in the relation already.
    error = column.at("error", at)
    if (~evidence.bound).any():
        error = error - np.mean(column.at("error", evidence.rock.burial[~evidence.bound] + mudline))
    vertical = column.at("overburden", at) + error * random.standard_normal((count, 1))
    pore = (vertical - effective).clip(0)
    tested = [np.interp(leaks[0], at, np.median(a, axis=0)) for a in (pore, vertical)]
    seen = (leaks[1] * GRAVITY * (leaks[0] + kb) - tested[0]) / (tested[1] - tested[0] + 1)
    ratios = _fracture_ratios(fracture_ratio, seen, count, random)
    if method == "bowers" and np.mean(np.median(speeds, axis=0) <= MUDLINE_VELOCITY) > 0.2:
        warn("Much of the velocity is under Bowers' 1524 m/s, where there is no stress.")
    if np.mean(np.median(pore, axis=0) < 0.75 * column.at("hydrostatic", at)) > 0.1:
        warn("Much of the pore pressure is far below hydrostatic. Check the relation's parameters.")
    found: dict[str, Any] = {
        name: ("depth", column.at(name, at), {"units": "Pa"})
        for name in ("hydrostatic", "overburden")
    }
    found |= bounds("pore_pressure", "depth", pore, "Pa")
    found |= bounds("fracture_pressure", "depth", fracture_pressure(pore, vertical, ratios), "Pa")
    for name, limit in {"min": "pore_pressure_p90", "max": "fracture_pressure_p10"}.items():
        weight = mud_weight(found[limit][1], at, kb)
        found[f"{name}_mud_weight"] = ("depth", weight, {"units": "kg/m3"})
    attrs = {
        "method": method,
        "parameters": {name: float(np.median(values)) for name, values in draws.items()},
        "scatter": scatter,
        "fracture_ratio": float(np.median(ratios)),
    }
    return xr.Dataset(found, {"depth": ("depth", at, {"units": "m"})}, attrs).reindex(depth=depth)


def mud_weight(pressure: Any, depth: Any, kb: float) -> Any:
    """The density in kg/m3 of a column from the rig floor that gives this pressure."""
    return pressure / (GRAVITY * np.where(depth + kb > 0, depth + kb, np.nan))
