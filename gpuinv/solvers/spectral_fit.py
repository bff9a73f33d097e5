"""Fit a stationary Gaussian model to series, by the debiased Whittle likelihood.

Spectra here are power on the grid of `frequencies`, scaled so that the inverse real FFT is the
autocovariance: white noise has a flat spectrum equal to its variance.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.optimize

from gpuinv.physics.filters import cosine_taper


def frequencies(samples: int) -> np.ndarray:
    """Cycles a sample, finely enough for covariances over this many samples."""
    return np.fft.rfftfreq(2 ** int(np.ceil(np.log2(max(2 * samples, 1024)))))


def filter_power(kernel: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The power response of a filter."""
    return np.abs(np.fft.rfft(kernel, 2 * (len(grid) - 1))) ** 2


def exponential_power(length: float, grid: np.ndarray) -> np.ndarray:
    """The spectrum of unit variance with correlation exp(-|lag| / length), in samples."""
    rho = np.exp(-1 / length)
    return (1 - rho**2) / (1 + rho**2 - 2 * rho * _cosines(len(grid)))


@lru_cache(maxsize=4)
def _cosines(size: int) -> np.ndarray:
    return np.cos(np.linspace(0, np.pi, size))


def variance(power: np.ndarray) -> float:
    """The variance of a series with this spectrum."""
    return float((power.sum() - (power[0] + power[-1]) / 2) / (len(power) - 1))


def covariance_matrix(power: np.ndarray, samples: int) -> np.ndarray:
    """The Toeplitz covariance of a series with this spectrum."""
    return scipy.linalg.toeplitz(np.fft.irfft(power)[:samples])


def fit_spectrum(
    series: Sequence[np.ndarray],
    model: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    spread: np.ndarray,
    limits: np.ndarray,
    band: tuple[float, float] = (0.0, 0.5),
    weight: float = 1.0,
) -> tuple[np.ndarray, float]:
    """The most probable positive parameters of `model` (their spectrum), and their cost.

    The cost is minus the log-probability, up to a constant of the series.

    Each item of `series` is (count, samples), with NaN for gaps. Each parameter has a log-normal
    prior about `start` with the given `spread`, and stays within a factor `limits` of it. Only the
    frequencies in `band` count, and each series counts as `weight` independent ones. The
    periodogram is compared with its own expectation under the taper and the gaps, so neither
    biases the fit.

    Series may also be (count, channel, samples), with a model of (channel, channel) cross-spectra.
    """
    measured = []
    for group in series:
        count, samples = len(group), group.shape[-1]
        known = np.isfinite(group).reshape(count, -1, samples).all(axis=1)
        tapers = cosine_taper(samples, 0.5) * known
        tapers /= np.sqrt(np.sum(tapers**2) / count)
        lags = np.fft.irfft(np.mean(np.abs(np.fft.rfft(tapers, 2 * samples)) ** 2, axis=0))
        grid = np.fft.rfftfreq(samples)
        used = (grid >= band[0]) & (grid <= max(band[1], band[0] + 2 / samples))
        tapered = np.nan_to_num(group).reshape(count, -1, samples) * tapers[:, None]
        transform = np.fft.rfft(tapered)[..., used].T
        periodogram = transform @ transform.conj().swapaxes(1, 2) / count
        measured.append((weight * count, periodogram, lags[:samples], used))

    def cost(logs: np.ndarray) -> float:
        autocovariance = np.fft.irfft(model(start * np.exp(logs)))
        total = 0.5 * np.sum((logs / spread) ** 2)
        for count, periodogram, lag_window, used in measured:
            lagged = autocovariance[..., : len(lag_window)] * lag_window
            total += count * _misfit(lagged / scale, periodogram / scale, used)
        return float(total / points)

    points = sum(count * len(periodogram) for count, periodogram, *_ in measured)
    scale = np.mean(np.abs(measured[0][1])) or 1.0
    bounds = [(-np.log(limit), np.log(limit)) for limit in limits]
    best = scipy.optimize.minimize(
        cost,
        np.zeros(len(start)),
        method="L-BFGS-B",
        bounds=bounds,
        options={"gtol": 1e-4, "ftol": 1e-7},
    )
    return start * np.exp(best.x), float(best.fun * points)


def _misfit(lagged: np.ndarray, periodogram: np.ndarray, used: np.ndarray) -> float:
    """Whittle's sum over the frequencies used, for a model's tapered covariance at lags from 0."""
    if lagged.ndim == 1:
        expected = np.maximum(2 * np.fft.rfft(lagged).real - lagged[0], 1e-12 * lagged[0])[used]
        return float(np.sum(np.log(expected) + periodogram.real.ravel() / expected))
    half, level = np.moveaxis(np.fft.rfft(lagged)[..., used], -1, 0), lagged[..., 0]
    expected = half + half.conj().swapaxes(1, 2) - level + 1e-10 * np.diag(np.diag(level))
    unexplained = np.einsum("fij,fji->", np.linalg.inv(expected), periodogram).real
    return float(np.linalg.slogdet(expected)[1].sum() + unexplained)
