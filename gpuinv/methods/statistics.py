"""The prior and the noise of an impedance inversion, and their estimates from wells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gpuinv.methods.missing import with_gaps
from gpuinv.physics.convolution import impedance_kernel
from gpuinv.solvers import spectral_fit as spectra

# Typical of logs about a smooth trend. Data move the estimates away from these as they can.
TYPICAL_STD = 0.08
TYPICAL_CORRELATION_TIME = 0.012
_LOW_BAND_LEFT = 0.02
MAX_COLOURED = 0.9
_MAX_COHERENT = 0.95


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
        shape = self._shape(grid, dt)
        return self.std**2 * shape / spectra.variance(shape)

    def seismic_std(self, wavelet: np.ndarray, dt: float) -> float:
        """The RMS of the noise-free seismic of such an earth."""
        grid = spectra.frequencies(len(wavelet))
        response = spectra.filter_power(impedance_kernel(wavelet), grid)
        return float(np.sqrt(spectra.variance(self.power(grid, dt) * response)))

    def low_band_variance(self, dt: float) -> float:
        """The variance that the same earth would have below the cutoff, at most that above it."""
        above = spectra.variance(self._shape(spectra.frequencies(1024), dt))
        return float(self.std**2 * np.clip(1 / above - 1, 0, 1))

    def _shape(self, grid: np.ndarray, dt: float) -> np.ndarray:
        shape = spectra.exponential_power(self.correlation_time / dt, grid)
        if self.cutoff is None:
            return shape
        return shape * ((1 - lowpass_response(grid / dt, self.cutoff)) ** 2 + _LOW_BAND_LEFT)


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
    """The root mean square of what is not NaN, in double precision."""
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def prior_from_logs(deviations: Sequence[np.ndarray], dt: float, cutoff: float) -> Prior:
    """The prior that fits the logs' deviations from their background."""
    grid = spectra.frequencies(max(map(len, deviations)))
    std = max(rms(np.concatenate(deviations)), 1e-3)
    (_, time), _ = spectra.fit_spectrum(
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
    (white, shaped), _ = spectra.fit_spectrum(
        [series[None] / std for series in residuals],
        lambda p: p[0] + p[1] * coloured,
        start=np.array([0.5, 0.5]),
        spread=np.array([3.0, 3.0]),
        limits=np.array([1e3, 1e3]),
    )
    return Noise(std, float(min(shaped / (white + shaped), MAX_COLOURED)))


def coherent_share(patches: Iterable[np.ndarray], noise_std: float) -> float:
    """The share of the noise that neighbours have in common: what their differences do not show."""
    known = [level for patch in patches if (level := incoherent_std(with_gaps(patch)))]
    own = float(np.median(known)) if known else 0.0
    return float(np.clip(1 - (own / noise_std) ** 2, 0, _MAX_COHERENT))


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
