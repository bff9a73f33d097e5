"""Make wavelets, and estimate them from seismic and wells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.missing import with_gaps
from gpuinv.physics import wavelets as shapes
from gpuinv.physics.convolution import synthetic
from gpuinv.physics.filters import cosine_taper

CORNERS = {"ricker": 1, "gabor": 1, "ormsby": 4, "bandpass": 2}
WEAK_TIE = 0.7
_PERIODS = 4.0


def make_wavelet(
    kind: str,
    frequency: float | Sequence[float],
    *,
    dt: float,
    length: float | None = None,
    phase: float = 0.0,
) -> xr.DataArray:
    """An analytic wavelet of odd length, with time zero at its centre.

    Parameters
    ----------
    kind, frequency : "ricker" or "gabor" with a peak frequency in Hz, "ormsby" with four corner
        frequencies, or "bandpass" (Butterworth) with two.
    dt, length : the sample interval and the length in seconds. The default holds the side lobes.
    phase : a constant phase in degrees; 180 reverses the polarity. At zero phase the peak is 1.

    >>> make_wavelet("ricker", 25, dt=0.004).sel(time=0).item()
    1.0
    """
    check_choice("kind", kind, CORNERS)
    dt = arrays.sample_interval(dt, None)
    arrays.positive("length", length)
    corners = np.atleast_1d(np.asarray(frequency, float))
    rises = np.diff(corners, prepend=-1e-9 if kind == "ormsby" else 0) > 0
    if corners.shape != (CORNERS[kind],) or not rises.all():
        raise InputError(
            f"A {kind} wavelet takes {CORNERS[kind]} frequencies, positive and increasing, "
            f"not {frequency}."
        )
    if corners[-1] > 0.5 / dt:
        raise InputError(f"{corners[-1]:g} Hz is above the Nyquist frequency, {0.5 / dt:g} Hz.")
    length = length or min(
        _PERIODS / corners[0]
        if len(corners) == 1
        else max(8 / corners.mean(), 2 / corners[len(corners) // 4]),
        2.0,
    )
    if length > 5:
        raise InputError(f"A wavelet length of {length:g} s is not credible. Use seconds, not ms.")
    time = shapes.wavelet_times(length, dt)
    if kind == "ormsby":
        values = shapes.ormsby(time, corners)
    else:
        values = getattr(shapes, kind)(time, *corners)
    return _labelled(shapes.rotate_phase(values, phase) if phase else values, dt)


def estimate_wavelet(
    seismic: ArrayLike,
    impedance: ArrayLike | None = None,
    *,
    dt: float | None = None,
    length: float | None = None,
) -> xr.DataArray:
    """Estimate the wavelet of seismic of shape (..., time).

    Without `impedance` it is statistical: zero phase, unit peak, with the seismic's own spectrum.

    With `impedance` (a log for each trace, on the same samples, NaN where there is none) it is the
    regularised least-squares wavelet, with its true phase, and the seismic's scale and units. Its
    attributes then hold ``tie_correlation`` and ``noise_std``. Its scalar coordinate
    ``relative_noise`` is the noise over the wavelet's norm. The inversions take their level from
    that, even if wavelet and seismic are rescaled, or wavelets are joined by ``xarray.concat``.

    `length` is in seconds, and by default four periods of the seismic's mean frequency.
    """
    seismic = arrays.time_last("seismic", seismic)
    dt = arrays.sample_interval(dt, seismic)
    arrays.positive("length", length)
    traces = arrays.as_real("seismic", seismic, np.float64)
    traces = with_gaps(traces.reshape(-1, traces.shape[-1] if traces.ndim else 1))
    statistical = statistical_wavelet(traces, dt, length)
    if impedance is None:
        return _labelled(statistical, dt)
    impedance = arrays.time_last("impedance", impedance)
    logs = arrays.broadcast_like("impedance", impedance, seismic).reshape(traces.shape)
    if (logs <= 0).any():
        raise InputError("impedance must be positive, or NaN where there is no log.")
    observed, responses = [], []
    for trace, log in zip(traces, logs.astype(float), strict=True):
        known = np.isfinite(log)
        if (use := known & np.isfinite(trace)).any():
            filled = np.interp(np.arange(len(log)), np.flatnonzero(known), np.log(log[known]))
            observed.append(trace[use])
            responses.append(lagged_reflectivity(filled, len(statistical))[use])
    if sum(map(len, observed)) <= len(statistical) or not any(r.any() for r in responses):
        raise InputError(
            f"The log must vary, and overlap the seismic by more than the wavelet's "
            f"{len(statistical)} samples. Give more of it, or a shorter length."
        )
    fit = least_squares_wavelet(observed, responses, statistical)
    tie = np.corrcoef(np.concatenate(observed), np.concatenate(responses) @ fit.wavelet)[0, 1]
    if not tie >= WEAK_TIE:
        warn(f"Weak tie: correlation {tie:.2f}. The wavelet's phase and scale are uncertain.")
    relative = fit.noise_std / float(np.linalg.norm(fit.wavelet))
    return (
        _labelled(fit.wavelet, dt)
        .assign_coords(relative_noise=((), relative, {"units": "1"}))
        .assign_attrs(
            units=arrays.units_of(seismic), tie_correlation=float(tie), noise_std=fit.noise_std
        )
    )


def tied_noise(wavelet: ArrayLike) -> float | None:
    """The noise level of the tie that a wavelet came from, if it came from one."""
    relative = float(getattr(wavelet, "coords", {}).get("relative_noise", np.nan))
    return relative * float(np.linalg.norm(wavelet)) if relative > 0 else None


def _labelled(values: np.ndarray, dt: float) -> xr.DataArray:
    time = ("time", dt * (np.arange(len(values)) - len(values) // 2), {"units": "s"})
    return xr.DataArray(values, {"time": time}, "time", "wavelet", {"units": "1"})


def statistical_wavelet(traces: np.ndarray, dt: float, length: float | None = None) -> np.ndarray:
    """The zero-phase wavelet whose autocorrelation is the traces' mean one, truncated."""
    traces = np.nan_to_num(traces[np.isfinite(traces).any(axis=1)], posinf=0, neginf=0)
    traces = traces[:: len(traces) // 2000 + 1]
    if traces.shape[1] < 8 or not np.ptp(traces, axis=1).any():
        raise InputError("The seismic is dead or too short there: no wavelet can be estimated.")
    tapered = (traces - traces.mean(axis=1, keepdims=True)) * cosine_taper(traces.shape[1], 0.2)
    size = max(4 * traces.shape[1], 2048)
    power = np.mean(np.abs(np.fft.rfft(tapered, size)) ** 2, axis=0)
    period = 1 / np.average(
        np.fft.rfftfreq(size, dt), weights=np.maximum(power - np.median(power), 0) + 1e-300
    )
    length = length or min(_PERIODS * period, 0.25)
    samples = len(shapes.wavelet_times(min(length, traces.shape[1] * dt), dt))
    lag = np.minimum(np.arange(size), size - np.arange(size))
    window = np.cos(np.pi / 2 * np.minimum(lag / samples, 1)) ** 2
    smooth = np.fft.rfft(np.fft.irfft(power) * window).real
    smooth -= np.percentile(smooth, 10)  # white noise, which would put a spike on the wavelet
    wavelet = _without_mean(shapes.from_amplitude(np.sqrt(np.maximum(smooth, 0)), samples))
    return wavelet / np.abs(wavelet).max()


def _without_mean(wavelets: np.ndarray) -> np.ndarray:
    """Seismic has nothing at 0 Hz, and a wavelet that did would let it overrule the background."""
    taper = cosine_taper(len(wavelets), 1)
    return wavelets - np.multiply.outer(taper / taper.sum(), wavelets.sum(axis=0))


def lagged_reflectivity(log_impedance: np.ndarray, samples: int) -> np.ndarray:
    """The matrix that turns a wavelet of this many samples into the log's synthetic."""
    return np.stack([synthetic(log_impedance, spike) for spike in np.eye(samples)], axis=1)


@dataclass(frozen=True)
class WaveletFit:
    """A wavelet, and the misfit to expect of it on data that it was not fitted to."""

    wavelet: np.ndarray
    noise_std: float


def _autocorrelation(wavelet: np.ndarray) -> np.ndarray:
    return np.correlate(wavelet, wavelet, "full") / (wavelet @ wavelet)


def independent_share(wavelet: np.ndarray) -> float:
    """How many independent values one sample of data with this spectrum is worth."""
    return float(1 / np.sum(_autocorrelation(wavelet) ** 2))


def unbiased_noise(observed: np.ndarray, residual: np.ndarray, fitted: float) -> float:
    """Akaike's prediction error, where a share `fitted` of the data's freedom went into the fit."""
    share = min(fitted, 0.6)
    level = np.sqrt(np.mean(residual**2) * (1 + share) / (1 - share))
    return float(max(level, 0.01 * np.sqrt(np.mean(observed**2))))


def least_squares_wavelet(
    observed: Sequence[np.ndarray], responses: Sequence[np.ndarray], statistical: np.ndarray
) -> WaveletFit:
    """The wavelet that ties all wells at once; `responses` are from `lagged_reflectivity`.

    It is the statistical wavelet at any scale and phase, plus a compact, band-limited correction
    whose size the marginal likelihood chooses. A short or poor tie earns little correction.
    """
    samples = len(statistical)
    unit = statistical / np.linalg.norm(statistical)
    correlation = _autocorrelation(unit)[samples - 1 :]

    def band_limited(size: int, white: float) -> np.ndarray:
        lags = np.pad(correlation, (0, size))[:size]
        return (1 - white) * scipy.linalg.toeplitz(lags) + white * np.eye(size)

    # The misfit has much the spectrum of the seismic, so whiten it first.
    pairs = [np.column_stack(pair) for pair in zip(responses, observed, strict=True)]
    roots = (np.linalg.cholesky(band_limited(len(pair), 0.2)) for pair in pairs)
    white = np.vstack(
        [scipy.linalg.solve_triangular(r, p, lower=True) for r, p in zip(roots, pairs, strict=True)]
    )
    design, data = white[:, :-1], white[:, -1]
    correction = _without_mean(
        cosine_taper(samples, 1)[:, None] * np.linalg.cholesky(band_limited(samples, 0.01))
    )
    rotations = _without_mean(np.column_stack([unit, shapes.rotate_phase(unit, 90)]))
    scale = np.linalg.norm(data) / np.linalg.norm(design @ unit)
    fits = []
    for size in np.geomspace(1e-3, 100, 26):
        basis = (
            scale
            * np.column_stack([30 * rotations, size * correction])
            / np.linalg.norm(data)
            * np.sqrt(len(data))
        )
        left, singular, right = np.linalg.svd(design @ basis, full_matrices=False)
        projected, kept = left.T @ data, singular**2 / (singular**2 + 1)
        misfit = max(data @ data - kept @ projected**2, 1e-12 * (data @ data))
        cost = len(data) * np.log(misfit) + np.sum(np.log1p(singular**2))
        fits.append(
            (cost, basis @ right.T @ (singular / (singular**2 + 1) * projected), kept.sum())
        )
    _, wavelet, freedom = min(fits, key=lambda fit: fit[0])
    seen = np.concatenate(observed)
    fitted = freedom / (len(seen) * min(1.5 * independent_share(unit), 1))
    return WaveletFit(wavelet, unbiased_noise(seen, seen - np.vstack(responses) @ wavelet, fitted))
