"""Post-stack inversion and modelling: the public calls."""

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import small_matrices, use_backend
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.empirical_bayes import (
    check_scale,
    fit_to_seismic,
    ordinary_residuals,
    spread_about_line,
)
from gpuinv.methods.impedance import UNITS, ImpedanceInversion, check_samples
from gpuinv.methods.missing import absent_samples, with_gaps
from gpuinv.methods.tiles import plan_tiles
from gpuinv.methods.wavelets import tied_noise
from gpuinv.physics.convolution import synthetic

LONG_NAMES = {
    "zp": "P-impedance, posterior median",
    "zp_p10": "P-impedance, 10th percentile",
    "zp_p90": "P-impedance, 90th percentile",
    "zp_background": "P-impedance, background model",
    "zp_realisations": "P-impedance, posterior realisation",
}
MAX_LATERAL_LENGTH = 1000
_TILE_SAMPLES = 2**25
_FIT_TRACES = 256


def model_poststack(impedance: ArrayLike, wavelet: ArrayLike) -> xr.DataArray:
    """The seismic that `invert_poststack` expects of an impedance of shape (..., time).

    seismic = wavelet * reflectivity, where each step in ln(impedance) reflects half its size from
    midway between its two samples. The impedance keeps its end values beyond the ends.

    >>> step = np.where(np.arange(8) < 4, 5e6, 6e6)
    >>> model_poststack(step, [0.5, 1.0, 0.5]).values.round(3)[2:6]
    array([0.016, 0.077, 0.077, 0.016])
    """
    impedance = arrays.time_last("impedance", impedance)
    values = arrays.as_real("impedance", impedance, np.float64)
    if not values.ndim or (values <= 0).any():
        raise InputError("impedance must be positive, with time as its last axis.")
    kernel = arrays.checked_wavelet(wavelet, arrays.own_interval(impedance))
    dims, coords = arrays.frame(impedance, arrays.own_interval(wavelet))
    return xr.DataArray(
        synthetic(np.log(values), kernel),
        coords,
        dims,
        "amplitude",
        {"units": arrays.units_of(wavelet)},
    )


def invert_poststack(
    seismic: ArrayLike,
    wavelet: ArrayLike,
    background: ArrayLike,
    *,
    dt: float | None = None,
    noise_std: float | None = None,
    lateral_length: float | tuple[float, float] = 0,
    prior_std: float | None = None,
    correlation_time: float | None = None,
    background_std: float = 0.0,
    blocky: bool | float = False,
    realisations: int = 0,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Invert post-stack seismic for acoustic impedance, with P10 and P90 bounds.

    With m = ln(impedance), the data are d = W D m / 2 + noise, and m is Gaussian about
    ln(background) with covariance prior_std^2 exp(-|t| / correlation_time - |x| / lateral_length).
    The posterior is then Gaussian, and is solved for directly.

    Parameters
    ----------
    seismic : (..., time). NaN, dead traces and the zeros of a mute are missing data.
    wavelet : odd length, time zero at its centre, scaled so that seismic = wavelet * reflectivity.
    background : impedance, in a shape that broadcasts against the seismic.
    dt : the sample interval in seconds; optional if the seismic has a time coordinate.
    noise_std : the noise level, in seismic amplitude. By default it is the well tie's if the
        wavelet is from `estimate_wavelet`, and otherwise measured outside the wavelet's band.
    lateral_length : the correlation length in traces, or one for each of two lateral axes.
        0 inverts trace by trace.
    prior_std, correlation_time : the spread of ln(impedance) about the background, and its
        correlation time in seconds. Estimated from the seismic if not given, along with the
        frequency below which the background already matches it. Stating either turns off the fit
        of that ``background_cutoff``, so the seismic may change the lowest frequencies too.
    background_std : the error in ln(background) at frequencies that seismic cannot see, such as a
        wrong level or trend. It widens the bounds.
    blocky : True adds total variation, for layers with sharp edges; a number scales its weight.
        The bounds keep their Gaussian width.
    realisations, seed : how many draws from the Gaussian posterior to return.
    backend : "auto", "cuda", "cpu" or "reference".

    Returns
    -------
    A Dataset on the seismic's coordinates with ``zp`` (the median), ``zp_p10`` and ``zp_p90``,
    and if asked for ``zp_realisations``, over ``realisation`` from 1. Its attributes are what was
    used: ``noise_std``; ``coloured_noise``, the share of its variance that has the wavelet's
    spectrum; ``prior_std``; ``correlation_time``; ``background_cutoff`` in Hz, or 0 for none; and
    ``backend``.

    Examples
    --------
    >>> import gpuinv
    >>> truth = np.where(abs(np.arange(200) - 100) < 3, 5e6, 6e6)  # a soft bed
    >>> wavelet = gpuinv.make_wavelet("ricker", 30, dt=0.004)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, 200)
    >>> seismic = gpuinv.model_poststack(truth, wavelet) + noise
    >>> result = gpuinv.invert_poststack(seismic, wavelet, 6e6, blocky=True)
    >>> (result.zp.values[[50, 100]] / 1e6).round()
    array([6., 5.], dtype=float32)
    """
    seismic = arrays.time_last("seismic", seismic)
    data = arrays.as_real("seismic", seismic)
    if not data.ndim or not data.size:
        raise InputError("seismic is empty. It must have shape (..., time).")
    check_samples(data.shape[-1])
    dt = arrays.sample_interval(dt, seismic)
    given, wavelet = wavelet, arrays.checked_wavelet(wavelet, dt)
    noise_std = tied_noise(given) if noise_std is None else noise_std
    trend = arrays.broadcast_like("background", arrays.time_last("background", background), seismic)
    noise_std = arrays.positive("noise_std", noise_std, zero=True)
    prior_std = arrays.positive("prior_std", prior_std)
    correlation_time = arrays.positive("correlation_time", correlation_time)
    arrays.positive("background_std", background_std, zero=True)
    arrays.positive("blocky", float(blocky), zero=True)
    for name, count in (("realisations", realisations), ("seed", seed)):
        arrays.check_count(name, count, 0, 2**31 - 1)
    lengths = lateral_lengths(lateral_length, data.shape[:-1])
    shape = (*as_grid(data.shape[:-1]), data.shape[-1])
    data = data.reshape(shape)
    trend, blank = _usable(trend.reshape(shape), data, seismic, dt)
    with small_matrices(_FIT_TRACES):
        prior, noise, blind, _ = fit_to_seismic(
            *_evidence(data, trend, wavelet), wavelet, dt, noise_std, prior_std, correlation_time
        )
    blind += float(background_std) ** 2
    if prior_std is None:
        check_scale(prior)

    volumes = {name: np.empty(shape, np.float32) for name in ("zp", "zp_p10", "zp_p90")}
    draws = np.empty((realisations, *shape), np.float32)
    labels = np.arange(shape[0] * shape[1]).reshape(shape[:2])
    with use_backend(backend) as used, small_matrices(shape[-1]):
        problem = ImpedanceInversion(wavelet, dt, shape[-1], prior, noise, lengths, float(blocky))
        for tile in plan_tiles(shape, lengths, _TILE_SAMPLES // shape[-1]):
            inputs = data[tile.outer], trend[tile.outer]
            for name, values in problem.invert(*inputs, blind).items():
                volumes[name][tile.core] = values[tile.inner]
            for number, draw in enumerate(draws):
                draw[tile.core] = problem.realise(*inputs, labels[tile.outer], seed, number, blind)[
                    tile.inner
                ]

    dims, coords = arrays.frame(seismic, dt)
    if realisations:
        coords["realisation"] = 1 + np.arange(realisations)
    result = xr.Dataset(coords=coords)
    for name, values in (volumes | ({"zp_realisations": draws} if realisations else {})).items():
        values[..., blank, :] = np.nan
        extra = values.shape[:-3]
        attrs = {"units": UNITS, "long_name": LONG_NAMES[name]}
        result[name] = (
            ("realisation",) * len(extra) + dims,
            values.reshape(extra + np.shape(seismic)),
            attrs,
        )
    return result.assign_attrs(
        noise_std=float(problem.noise.std),
        coloured_noise=float(problem.noise.coloured),
        prior_std=prior.std,
        correlation_time=prior.correlation_time,
        background_cutoff=prior.cutoff or 0.0,
        backend=used,
    )


def lateral_lengths(
    length: float | tuple[float, ...], shape: tuple[int, ...]
) -> tuple[float, float]:
    """The correlation length along each axis of the (row, column) grid; 0 where it is one wide."""
    lengths = np.atleast_1d(np.asarray(length, float))
    if lengths.shape not in ((1,), (len(shape),)) or not (lengths >= 0).all():
        raise InputError("lateral_length must be zero or more: one number, or one a lateral axis.")
    if lengths.max() > MAX_LATERAL_LENGTH:
        raise InputError(f"lateral_length is in traces, and at most {MAX_LATERAL_LENGTH}.")
    if lengths.any() and len(shape) > 2:
        raise InputError("Lateral coupling takes a line or a cube: at most two axes before time.")
    rows, columns = np.resize(lengths, 2) * (np.array(as_grid(shape)) > 1)
    return float(rows), float(columns)


def as_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """Any lateral axes as rows and columns."""
    return int(np.prod(shape[:-1])), shape[-1] if shape else 1


def _usable(
    background: np.ndarray, seismic: np.ndarray, like: ArrayLike, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The background, and where it is blank. That is allowed only where the seismic is too."""
    blank = np.zeros(seismic.shape[:2], bool)
    if not np.isfinite(background.max()):
        blank = ~np.isfinite(background).all(axis=-1) & absent_samples(seismic).all(axis=-1)
        background = np.where(blank[..., None], np.float32(100), background)
    if not 0 < background.min() <= background.max() < np.inf:
        raise InputError(
            "background must be impedance: finite and positive wherever there is seismic."
            + arrays.crop_advice(background > 0, like, dt)
        )
    if 14 < background.min() <= background.max() < 17:
        warn("background lies between 14 and 17, like ln(impedance). Give impedance itself.")
    return background, blank


def _evidence(
    seismic: np.ndarray, background: np.ndarray, wavelet: np.ndarray
) -> tuple[np.ndarray, float]:
    """The residuals in a spread of ordinary traces, and ln(background)'s spread about a line."""
    traces = seismic.reshape(-1, seismic.shape[-1])
    live = np.flatnonzero((np.abs(traces) > 0).any(axis=1))
    if not len(live) and np.isnan(traces).all():
        raise InputError("seismic holds no data: every sample is NaN.")
    rows = np.unravel_index(live[:: len(live) // _FIT_TRACES + 1], seismic.shape[:2])
    logs = np.log(background[rows], dtype=float)
    residuals = ordinary_residuals(with_gaps(seismic[rows]) - synthetic(logs, wavelet))
    residuals = residuals[np.isfinite(residuals).any(axis=1)]
    if not len(residuals):
        return np.zeros((1, seismic.shape[-1])), 0.0
    return residuals, spread_about_line(logs)
