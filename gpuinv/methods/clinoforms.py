"""Clinoform curves on a section, and the layers between them: the public calls."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.backend.device import small_matrices, use_backend
from gpuinv.methods import arrays, statistics
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.clinoform_curves import KNOT_COUNTS, CurveSet, Section
from gpuinv.methods.clinoform_guesses import checked_guess, warn_if_astray
from gpuinv.methods.clinoform_section import Estimate, SectionInversion
from gpuinv.methods.impedance import UNITS
from gpuinv.methods.layer_inputs import interval_and_wavelet, stated_noise, trace_coords
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.sigmoids import MOST_KNOTS
from gpuinv.methods.strata import Carried, carry, with_outer_units

POLARITIES = {"auto": 0, "increase": 1, "decrease": -1}
MOST_CURVES, WAVELET_STD = 40, 0.4
_LEAST_TRACES, _MOST_COHERENT, _REFINEMENTS = 20, 0.8, 2
_POOR_FIT = 1.5  # times the noise
_UNITS = {"zp": UNITS, "layer_zp": UNITS, "vp": "m/s", "thickness": "m", "top_time": "s"}


def _section(
    seismic: ArrayLike, wavelet: ArrayLike, spacing: ArrayLike, dt: float | None
) -> tuple[Section, dict]:
    """The checked section, and the coordinates that results take from it."""
    seismic = arrays.time_last("seismic", seismic)
    if isinstance(seismic, xr.DataArray):
        seismic = seismic.squeeze()
    data = arrays.as_real("seismic", seismic)
    if data.ndim != 2 or min(data.shape) < _LEAST_TRACES:
        raise InputError(
            f"seismic has shape {data.shape}. It must be one dip line, (trace, time), with at "
            f"least {_LEAST_TRACES} of each."
        )
    steps = arrays.as_real("spacing", spacing, float)
    if steps.shape not in ((), (len(data) - 1,)) or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError("spacing must be positive, in metres: one number, or one for each gap.")
    dt, source = interval_and_wavelet(dt, seismic, wavelet)
    x, start = np.r_[0, np.cumsum(np.resize(steps, len(data) - 1))], arrays.start_time(seismic)
    if np.isnan(data := with_gaps(data)).all():
        raise InputError("seismic holds no data: every sample is NaN or zero.")
    time = start + dt * np.arange(data.shape[1])
    if arrays.own_interval(seismic) and np.allclose(own := seismic[seismic.dims[1]].values, time):
        time = own
    coords = {"distance": ("trace", x, {"units": "m"}), "time": ("time", time, {"units": "s"})}
    return Section(data, x, start, dt, source), trace_coords(seismic) | coords


def _signs(polarity: ArrayLike, count: int) -> list[int]:
    """Each curve's polarity as 1 or -1, or 0 where it is to be found."""
    given = np.asarray(polarity, object)
    if given.shape not in ((), (count,)):
        raise InputError("polarity must be one name or sign, or one for each curve.")
    for one in given.flat:
        if one not in (1, -1):
            check_choice("polarity", "None" if one is None else one, POLARITIES)
    return [int(POLARITIES.get(one, one)) for one in np.resize(given, count)]


def fit_clinoforms(
    seismic: ArrayLike,
    wavelet: ArrayLike,
    guesses: Sequence[ArrayLike],
    *,
    spacing: ArrayLike,
    dt: float | None = None,
    polarity: str | ArrayLike = "auto",
    knots: int = 25,
    backend: str = "auto",
) -> xr.Dataset:
    """Fit curves c + b / (1 + exp(-(x - d) / a)) to the reflectors of a prograding package.

    Each is the prior of the next, and is warped sideways at those knots where that is worth it.
    Curves are monotonic, and may meet but never cross.

    Parameters
    ----------
    seismic : a dip line, (trace, time), from time zero unless it has a time coordinate.
    wavelet : of odd length, with time zero at its centre. Its scale does not matter here.
    guesses : one for each curve, oldest first: (a, b, c, d) in metres and seconds, or a list of
        (distance, time) picks. Distance is from the first trace. After the oldest, one pick will
        do, or None for the next strong reflector of the same polarity.
    spacing : metres between traces: one number, or one for each gap.
    polarity : whether impedance shows an "increase" (or 1) or a "decrease" (-1) down through a
        curve; one, or one for each. "auto" needs a guess that is clearly on a peak or a trough.
    knots : 0, or 4 to 64.

    Returns
    -------
    A Dataset with ``horizon_time`` and ``guess_time`` over (curve, trace). Curves count from 1, and
    each has ``a``, ``b``, ``c``, ``d``, a ``polarity`` of 1 or -1, and a ``warp`` at each ``knot``.
    Traces keep their coordinates, and have the ``distance`` that is x. ``bic`` is the information
    criterion of each ``knot_count``, less the lowest. The attributes are ``suggested_knots``, the
    fewest with a ``bic`` under 2, and ``backend``.
    """
    section, coords = _section(seismic, wavelet, spacing, dt)
    if not hasattr(guesses, "__len__") or not 1 <= len(guesses) <= MOST_CURVES:
        raise InputError(
            f"guesses must be a list with an entry for each of 1 to {MOST_CURVES} curves."
        )
    checked, dips = zip(
        *(checked_guess(g, n, section) for n, g in enumerate(guesses, 1)), strict=True
    )
    if -dips[0] in dips:
        raise InputError(f"Curve {dips.index(-dips[0]) + 1} dips the other way from the oldest.")
    signs = _signs(polarity, len(guesses))
    if knots not in (0, *range(4, MOST_KNOTS + 1)):
        raise InputError(f"knots must be 0, or a whole number from 4 to {MOST_KNOTS}.")
    with use_backend(backend) as used, small_matrices(MOST_KNOTS):
        curves = CurveSet(section, dips[0], int(knots))
        for number, (guess, sign) in enumerate(zip(checked, signs, strict=True), 1):
            curves.add(guess, sign)
            if number > 1 and np.max(curves.times[-2] - curves.times[-1]) < 0.25:
                raise InputError(
                    f"Curve {number} is nowhere above the one before it. List them oldest first."
                )
    result = curves.dataset().assign_coords(coords).drop_vars("time")
    warn_if_astray(result["horizon_time"].values, checked, section)
    first = section.start + section.period * np.array(curves.guesses, float)
    result["guess_time"] = ("curve", "trace"), first, {"units": "s"}
    bic = curves.criterion - curves.criterion.min()
    result["bic"] = xr.DataArray(bic, {"knot_count": list(KNOT_COUNTS)}, attrs={"units": "1"})
    fewest = KNOT_COUNTS[np.argmax(bic < 2)]
    return result.assign_attrs(suggested_knots=fewest, backend=used)


def _horizons(curves: ArrayLike, section: Section) -> np.ndarray:
    fitted = isinstance(curves, xr.Dataset) and "horizon_time" in curves
    times = np.atleast_2d(
        arrays.as_real("curves", curves["horizon_time"] if fitted else curves, float)
    )
    if times.ndim != 2 or times.shape[1] != len(section.x) or not np.isfinite(times).all():
        raise InputError(
            f"curves must be (curve, trace), with a time at each of the {len(section.x)} traces."
        )
    if np.diff(times, axis=0).max(initial=0) > section.dt:
        raise InputError("The curves cross, or are not listed oldest first.")
    return np.minimum.accumulate(times)


def _noise_between_traces(windows: np.ndarray, wavelet: np.ndarray) -> statistics.Noise:
    """From fourth differences along the line, which cancel the reflectors."""
    steps = np.diff(windows.astype(float), 4, axis=0) / 70**0.5
    steps = steps[np.isfinite(steps).any(axis=1)]
    if not len(steps):
        raise InputError("Too many traces are dead to measure the noise. Give noise_std.")
    level = max(statistics.rms(steps), 0.05 * statistics.rms(windows))
    known = [row[np.isfinite(row)] for row in steps[:: len(steps) // 32 + 1]]
    return statistics.noise_from_residuals(known, wavelet, level)


def invert_clinoforms(
    seismic: ArrayLike,
    wavelet: ArrayLike,
    layers: xr.Dataset,
    curves: ArrayLike,
    *,
    well_trace: int,
    spacing: ArrayLike,
    dt: float | None = None,
    noise_std: float | None = None,
    coloured_noise: float = 0.0,
    correlation_length: float | None = None,
    wavelet_std: float = WAVELET_STD,
    refine_curves: bool = True,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Carry a well's layers along curves, and invert them for impedance and thickness.

    Layers keep their share of the time between two curves, and so thin and pinch out with them.
    Trace by trace from the well, each result is the prior of the next.

    Parameters
    ----------
    seismic, spacing, dt : as for `fit_clinoforms`. NaN, dead traces and mutes are missing data.
    wavelet : scaled so that seismic = wavelet * reflectivity.
    layers : the well's, from `refine_layers` or `block_logs`. They should reach 2.5 periods beyond
        the curves.
    curves : from `fit_clinoforms`, or any (curve, trace) times in seconds, oldest first.
    well_trace : the index of the well's trace.
    noise_std, coloured_noise : the noise, and the share of its variance that has the wavelet's
        spectrum. By default it is what differs from trace to trace, which in processed data is too
        little: give the well tie's.
    correlation_length : the metres over which a layer's rock and share of its unit change by as
        much as layers differ. By default it is the one that makes the data most probable.
    wavelet_std : the relative error of the wavelet's amplitude spectrum, which is corrected by up
        to about as much. 0 trusts it.
    refine_curves : move fitted curves to where the layers put them, which undoes tuning.

    Returns
    -------
    A Dataset with ``zp`` over (trace, time), NaN beyond 1.5 periods from the curves; and over
    (trace, layer) ``thickness``, ``vp``, ``layer_zp`` and ``top_time``. Those are medians, each
    with a ``_p10`` and a ``_p90``. It also holds the ``synthetic``, the ``prior_synthetic`` of the
    layers as they were first carried, and the corrected ``wavelet`` over ``lag``. The curves are in
    ``horizon_time``; if refined, with new ``a``, ``b``, ``c``, ``d``, ``warp`` and ``polarity``.

    Traces keep their coordinates, and have a ``distance``. Each layer has the ``base_curve`` of its
    unit, and its ``well_layer`` among `layers`. All count from 1, and 0 is none. The attributes are
    ``noise_std``, ``coloured_noise``, ``coherent_noise`` (the share that neighbouring traces have
    in common), ``correlation_length`` and ``backend``.
    """
    section, coords = _section(seismic, wavelet, spacing, dt)
    times, period, rng = _horizons(curves, section), section.period, np.random.default_rng(seed)
    arrays.check_count("well_trace", well_trace, 0, len(section.x) - 1)
    noise = stated_noise(noise_std, coloured_noise)
    stated = arrays.positive("correlation_length", correlation_length)
    doubt = arrays.positive("wavelet_std", wavelet_std, zero=True)
    fitted = isinstance(curves, xr.Dataset) and {*"abcd", "warp", "polarity"} <= set(curves)
    polarity = curves["polarity"].values if fitted else np.zeros(len(times))
    bounds = with_outer_units(times, period)
    carried = carry(layers, bounds, well_trace, polarity, period)
    with use_backend(backend) as used, small_matrices(len(carried.start)):
        inversion = SectionInversion(section, carried, bounds, well_trace)
        before = inversion.synthetic()
        noise = noise or _noise_between_traces(
            inversion.on_section(inversion.data), section.wavelet
        )
        if doubt:
            inversion.reshape_wavelet(noise, doubt)
        length = stated or float(np.ptp(section.x))
        found = inversion.estimate(noise, length, rng)
        refined = CurveSet.of(section, curves) if fitted and refine_curves else None
        # Against too low a noise, the curves would move to take up what the layers cannot fit.
        fair = replace(
            noise, std=max(noise.std, _POOR_FIT * statistics.rms(found.data - found.fitted))
        )
        if refined and fair.std > _POOR_FIT * noise.std:
            inversion.around[:] = np.nan
            found = inversion.estimate(fair, length, rng)
        else:
            fair = noise
        for _ in range(_REFINEMENTS if refined else 0):
            assert refined is not None
            found = _follow(refined, inversion, found, fair, length, rng)
        left = inversion.on_section(found.data - found.fitted)
        shared = np.nanmean(left[1:] * left[:-1]) / np.nanmean(left**2)
        noise = replace(noise, coherent=float(np.clip(np.nan_to_num(shared), 0, _MOST_COHERENT)))
        length = stated or inversion.likeliest_length(noise, length)
        found = inversion.estimate(noise, length, rng)
        summary = inversion.summarised(found, length, rng)
    result = (
        refined.dataset()
        if refined
        else xr.Dataset({"horizon_time": (("curve", "trace"), times, {"units": "s"})})
    )
    result = result.assign_coords(coords)
    for name, values in summary.items():
        attrs = {"units": _UNITS[name.removesuffix("_p10").removesuffix("_p90")]}
        if name.startswith("zp"):
            result[name] = ("trace", "time"), inversion.on_section(values), attrs
        else:
            result[name] = ("trace", "layer"), values, attrs
    for name, values in (("synthetic", found.fitted), ("prior_synthetic", before)):
        result[name] = ("trace", "time"), inversion.on_section(values), {"units": "1"}
    lags = section.dt * (np.arange(len(inversion.wavelet)) - len(inversion.wavelet) // 2)
    result["wavelet"] = "lag", inversion.wavelet, {"units": "1"}
    unit = carried.strata.member.argmax(axis=1)
    result = result.assign_coords(
        lag=("lag", lags, {"units": "s"}),
        curve=1 + np.arange(len(times)),
        layer=1 + np.arange(len(unit)),
        base_curve=("layer", len(times) - unit, {"units": "1"}),
        well_layer=("layer", 1 + carried.source, {"units": "1"}),
    )
    _warn_if_strained(found, carried, noise)
    return result.assign_attrs(
        noise_std=noise.std,
        coloured_noise=noise.coloured,
        coherent_noise=noise.coherent,
        correlation_length=length,
        backend=used,
    )


def _warn_if_strained(found: Estimate, carried: Carried, noise: statistics.Noise) -> None:
    if (misfit := statistics.rms(found.data - found.fitted) / noise.std) > _POOR_FIT:
        warn(
            f"The layers leave {misfit:.1f} times the noise, so the bounds are too narrow. Check "
            "noise_std, the wavelet's scale, and that the curves follow the reflectors."
        )
    departures = (found.mean / np.sqrt(np.diag(carried.stationary)))[:, : len(carried.source)]
    if (share := np.mean(np.abs(departures) > 3)) > 0.02:
        warn(
            f"{share:.0%} of the layers' impedances lie over 3 stds from the well's. Its layers do "
            "not suit the line, and neither the level of impedance nor its bounds can be trusted."
        )


def _follow(
    curves: CurveSet,
    inversion: SectionInversion,
    found: Estimate,
    noise: statistics.Noise,
    length: float,
    rng: np.random.Generator,
) -> Estimate:
    """Refit the curves to the estimate's bounds, and estimate again."""
    section, carried, count = inversion.section, inversion.carried, len(curves.p)
    own, std = slice(-2, -2 - count, -1), carried.strata.shift_std
    moved = np.maximum.accumulate(inversion.bounds + std * found.mean[:, -count - 2 :], axis=1)
    variance = np.mean(found.errors[..., own] ** 2, axis=1) * (std / section.period) ** 2
    curves.follow(section.in_periods(moved[:, count:0:-1].T), 0.3 / variance.T)
    bounds = with_outer_units(
        section.start + section.period * np.array(curves.times), section.period
    )
    carried.start[-count - 2 :] += (inversion.bounds - bounds)[inversion.well] / std
    inversion.around[:, -count - 2 :] += (inversion.bounds - bounds) / std
    inversion.bounds = bounds
    return inversion.estimate(noise, length, rng)
