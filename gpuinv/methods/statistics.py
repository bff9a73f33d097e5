"""The prior and the noise of an impedance inversion, and their estimates from data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.physics.convolution import impedance_kernel
from gpuinv.solvers import spectral_fit as spectra

# Typical of logs about a smooth trend. Data move the estimates away from these as they can.
TYPICAL_STD = 0.08
TYPICAL_CORRELATION_TIME = 0.012
_LOW_BAND_LEFT = 0.02
_MIN_WHITE_SHARE = 0.1


def lowpass_response(frequency: np.ndarray, cutoff: float) -> np.ndarray:
    """The amplitude response of a fourth-order Butterworth filter run forwards and backwards."""
    return 1 / (1 + (frequency / cutoff) ** 8)


@dataclass(frozen=True)
class Prior:
    """ln(impedance) about the background: Gaussian, with exponential correlation in time.

    With a `cutoff` in Hz, the background is taken to hold what lies below it already.
    """

    std: float
    correlation_time: float
    cutoff: float | None = None

    def power(self, grid: np.ndarray, dt: float) -> np.ndarray:
        shape = spectra.exponential_power(self.correlation_time / dt, grid)
        if self.cutoff:
            shape = shape * ((1 - lowpass_response(grid / dt, self.cutoff)) ** 2 + _LOW_BAND_LEFT)
        return self.std**2 * shape / spectra.variance(shape)


@dataclass(frozen=True)
class Noise:
    """Gaussian noise of which one share has the wavelet's spectrum and the rest is white.

    The `coherent` share is as continuous from trace to trace as the earth, so averaging
    neighbours does not remove it.
    """

    std: float
    coloured: float = 0.0
    coherent: float = 0.0

    def power(self, grid: np.ndarray, wavelet: np.ndarray) -> np.ndarray:
        shape = spectra.filter_power(wavelet / np.linalg.norm(wavelet), grid)
        return self.std**2 * (1 - self.coloured + self.coloured * shape)


def rms(values: np.ndarray) -> float:
    """The root mean square, in double precision."""
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def prior_from_logs(deviations: Sequence[np.ndarray], dt: float, cutoff: float) -> Prior:
    """The prior that fits the logs' deviations from their background."""
    grid = spectra.frequencies(max(map(len, deviations)))
    std = max(rms(np.concatenate(deviations)), 1e-3)
    _, time = spectra.fit_spectrum(
        [series[None] for series in deviations],
        lambda p: Prior(p[0], p[1], cutoff).power(grid, dt),
        start=np.array([std, TYPICAL_CORRELATION_TIME]),
        spread=np.array([2.0, 1.0]),
        limits=np.array([10.0, 10.0]),
    )
    return Prior(std, float(time), cutoff)


def noise_from_residuals(residuals: Sequence[np.ndarray], wavelet: np.ndarray, std: float) -> Noise:
    """Noise of this level with the colour of a tie's residuals.

    Some is always left white: outside its band the wavelet itself is too uncertain to trust.
    """
    grid = spectra.frequencies(max(len(wavelet), *map(len, residuals)))
    coloured = Noise(1.0, 1.0).power(grid, wavelet)
    white, shaped = spectra.fit_spectrum(
        [series[None] / std for series in residuals],
        lambda p: p[0] + p[1] * coloured,
        start=np.array([0.5, 0.5]),
        spread=np.array([3.0, 3.0]),
        limits=np.array([1e3, 1e3]),
    )
    return Noise(std, float(min(shaped / (white + shaped), 1 - _MIN_WHITE_SHARE)))


def fit_to_seismic(
    residuals: np.ndarray,
    wavelet: np.ndarray,
    dt: float,
    noise_std: float | None = None,
    prior_std: float | None = None,
    correlation_time: float | None = None,
    cutoff: float | None = None,
) -> tuple[Prior, Noise]:
    """Whichever of the prior and white noise are not given, by their marginal likelihood.

    `residuals` is (trace, time): the seismic less the background's response. The noise shows
    where the wavelet has no energy, and the prior's strength and colour where it has.
    """
    grid = spectra.frequencies(residuals.shape[-1] + len(wavelet))
    response = spectra.filter_power(impedance_kernel(wavelet), grid)
    level = rms(residuals)
    if level == 0:
        prior = Prior(prior_std or TYPICAL_STD, correlation_time or TYPICAL_CORRELATION_TIME, cutoff)
        return prior, Noise(noise_std or 0.1 * np.sqrt(spectra.variance(prior.power(grid, dt) * response)))
    unit = Prior(1.0, correlation_time or TYPICAL_CORRELATION_TIME, cutoff)
    given = np.array([prior_std, correlation_time, noise_std], dtype=float)
    matched = level / np.sqrt(spectra.variance(unit.power(grid, dt) * response))
    free = np.isnan(given)
    values = np.where(free, [matched, unit.correlation_time, 0.3 * level], given)

    def model(fitted: np.ndarray) -> np.ndarray:
        values[free] = fitted
        return Prior(values[0], values[1], cutoff).power(grid, dt) * response + values[2] ** 2

    if free.any():
        spread, limits = np.array([3.0, 0.7, 3.0]), np.array([100.0, 8.0, 30.0])
        model(spectra.fit_spectrum([residuals], model, values[free], spread[free], limits[free]))
    return Prior(float(values[0]), float(values[1]), cutoff), Noise(float(values[2]))


def incoherent_std(traces: np.ndarray) -> float | None:
    """The level of what differs from one trace to the next, in a (row, column, time) block.

    Fourth differences across traces cancel continuous reflectors, even dipping ones. The
    smoother direction is used. None if the block is too small to tell.
    """
    levels = []
    for axis in (0, 1):
        steps = np.diff(traces.astype(float), n=4, axis=axis) if traces.shape[axis] > 4 else None
        if steps is not None and np.isfinite(steps).any():
            levels.append(float(np.sqrt(np.nanmean(steps**2) / 70)))
    return min(levels, default=None)
