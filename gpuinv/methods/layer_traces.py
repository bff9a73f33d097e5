"""The seismic of a long column of layers, within a window that it overfills. Times are samples."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from gpuinv.methods.statistics import Noise
from gpuinv.physics.layers import coefficients, phasors

_EDGE = 0.1  # of the wavelet's peak power


def centred_spectrum(wavelet: np.ndarray, size: int) -> np.ndarray:
    """That of a wavelet whose time zero is its centre, over a period of `size` samples."""
    return np.fft.rfft(np.roll(np.pad(wavelet, (0, size - len(wavelet))), -(len(wavelet) // 2)))


class Recorder(NamedTuple):
    """`basis` takes spikes' Fourier coefficients to samples. `whiten` is causal."""

    basis: Any
    period: Any
    whiten: Any

    @classmethod
    def of(
        cls, wavelet: np.ndarray, samples: int, reach: float, noise: Noise, stray: Any = 0
    ) -> "Recorder":
        """For reflections up to `reach` samples outside the window.

        `stray` is the autocovariance of any further noise, over the variance of the first.
        """
        half = len(wavelet) // 2
        size = max(samples + int(reach) + half + 8, len(wavelet)) | 1
        spectrum = centred_spectrum(wavelet, size)
        energy = np.cumsum(np.abs(spectrum) ** 2)
        orders = np.arange(np.searchsorted(energy, (1 - 1e-7) * energy[-1]) + 1)
        waves = np.exp(2j * np.pi * np.outer(orders, np.arange(samples)) / size)
        waves *= (np.where(orders, 2, 1) * spectrum[orders] / size)[:, None]
        lags = np.correlate(wavelet, wavelet, "full")[len(wavelet) - 1 :] / (wavelet @ wavelet)
        column = noise.coloured * np.pad(lags, (0, samples))[:samples]
        column[0] = 1
        whiten = np.linalg.inv(
            noise.std * np.linalg.cholesky(scipy.linalg.toeplitz(column + stray))
        )
        parts = np.r_[waves.real, -waves.imag], size, whiten
        return cls(*(np.asarray(part, np.float32) for part in parts))

    def _spectra(self, times: jax.Array) -> jax.Array:
        return jnp.concatenate(phasors(times / self.period, len(self.basis) // 2), 1)

    def trace(self, sizes: jax.Array, times: jax.Array) -> jax.Array:
        return sizes @ self._spectra(times) @ self.basis

    def residual(self, fitted: jax.Array, data: jax.Array) -> jax.Array:
        """In units of the noise. It is zero where the data are NaN."""
        known = jnp.isfinite(data)
        return known * (known * (fitted - jnp.nan_to_num(data)) @ self.whiten.T)

    def slopes(self, sizes: jax.Array, times: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The trace, and its slopes by each size and then by each time."""
        spectra, turning = jax.jvp(self._spectra, (times,), (jnp.ones_like(times),))
        rows = jnp.concatenate([spectra, sizes[:, None] * turning]) @ self.basis
        return sizes @ rows[: len(sizes)], rows


def reflections(log_impedance: jax.Array) -> jax.Array:
    """Between each layer and the next."""
    relative = jnp.exp(log_impedance - log_impedance[0])
    return coefficients((relative, relative, jnp.ones_like(relative)))


def stray_noise(traces: np.ndarray, wavelet: np.ndarray, lags: int) -> np.ndarray:
    """The autocovariance of what the traces hold below the wavelet's band, beyond its share.

    A short wavelet lacks frequencies that the seismic has. Fitting them would take huge contrasts.
    """
    size, taper = 4 * max(traces.shape[1], len(wavelet), lags), np.hanning(traces.shape[1])
    power = np.mean(np.abs(np.fft.rfft(np.nan_to_num(traces) * taper, size)) ** 2, axis=0)
    power /= np.mean(np.isfinite(traces) @ taper**2)
    source = np.abs(np.fft.rfft(wavelet, size)) ** 2
    excess = np.maximum(power - source * power.sum() / source.sum(), 0)
    return np.fft.irfft(excess * (np.maximum.accumulate(source) < _EDGE * source.max()))[:lags]
