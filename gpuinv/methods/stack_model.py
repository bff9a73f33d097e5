"""What angle stacks are taken to be: their response to the earth, its prior, and their noise.

The earth is ln(Zp, Zs, rho), as (..., 3, time). Results are of those three and of Vp/Vs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from gpuinv.methods.statistics import Noise, Prior
from gpuinv.physics.convolution import convolution_matrix, impedance_kernel, interface_kernel
from gpuinv.physics.reflection import fatti_weights
from gpuinv.solvers import spectral_fit as spectra

PROPERTIES = {"zp": (1, 0, 0), "zs": (0, 1, 0), "rho": (0, 0, 1), "vpvs": (1, -1, 0)}
READOUT = np.array(list(PROPERTIES.values()), float)


def one_length(wavelets: Sequence[np.ndarray]) -> np.ndarray:
    """Centred wavelets as (stack, time), padded to the longest."""
    longest = max(map(len, wavelets))
    return np.array([np.pad(wavelet, (longest - len(wavelet)) // 2) for wavelet in wavelets])


def log_ratio(earth: Any) -> Any:
    """ln((vs / vp)^2) of a (..., 3, time) ln(Zp, Zs, rho)."""
    return 2 * (earth[..., 1, :] - earth[..., 0, :])


def midway(ratio: np.ndarray) -> np.ndarray:
    """(vs / vp)^2 at the interfaces, from that of the samples."""
    return np.sqrt(ratio[..., 1:] * ratio[..., :-1])


def linear_weights(angles: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Fatti's weights as (angle, 3, interface), for each interface's (vs / vp)^2."""
    sine = np.sin(np.radians(angles))[:, None] ** 2
    return np.stack(np.broadcast_arrays(*fatti_weights(sine, ratio)), axis=1)


@dataclass(frozen=True)
class StackModel:
    """`covariance` is of the earth about its background, and `prior` gives only its colour.

    The noise that has the wavelets' spectra has this `correlation` from stack to stack.
    """

    angles: np.ndarray
    wavelets: np.ndarray
    dt: float
    covariance: np.ndarray
    prior: Prior
    noises: Sequence[Noise]
    correlation: np.ndarray
    lengths: tuple[float, float] = (0.0, 0.0)
    coherent: float = 0.0

    @property
    def pad(self) -> int:
        """How many samples the earth reaches beyond each end of the data."""
        return len(impedance_kernel(self.wavelets[0])) // 2

    def convolution(self, samples: int) -> np.ndarray:
        """The (stack, sample, interface) matrices from reflection coefficients to data."""
        return np.array([convolution_matrix(interface_kernel(w), samples) for w in self.wavelets])

    def operator(self, ratio: np.ndarray) -> np.ndarray:
        """The matrix from the padded earth to the stacks, for the background's (vs / vp)^2."""
        weights = linear_weights(self.angles, midway(np.pad(ratio, self.pad, "edge")))
        steps = self.convolution(len(ratio))[:, :, None] * weights[:, None]
        return -np.diff(steps, prepend=0, append=0).reshape(len(self.angles) * len(ratio), -1)

    def colour(self, grid: np.ndarray) -> np.ndarray:
        """The spectrum of each property's departure, at unit variance."""
        return replace(self.prior, std=1.0).power(grid, self.dt)

    def time_correlation(self, samples: int) -> np.ndarray:
        """Over the padded earth of so many data samples."""
        size = samples + 2 * self.pad
        return spectra.covariance_matrix(self.colour(spectra.frequencies(size)), size)

    def noise_spectra(self, grid: np.ndarray) -> np.ndarray:
        """(stack, stack, frequency)."""
        white = np.diag([noise.std**2 * (1 - noise.coloured) for noise in self.noises])
        shaped = np.sqrt(
            [
                Noise(noise.std, 1.0).power(grid, wavelet) * noise.coloured
                for noise, wavelet in zip(self.noises, self.wavelets, strict=True)
            ]
        )
        return white[..., None] + self.correlation[..., None] * shaped * shaped[:, None]

    def noise_covariance(self, samples: int) -> np.ndarray:
        grid = spectra.frequencies(samples + 2 * self.pad)
        lags = np.fft.irfft(self.noise_spectra(grid))[..., :samples]
        return np.block([[scipy.linalg.toeplitz(pair) for pair in row] for row in lags])

    def response(self, grid: np.ndarray, ratio: float) -> np.ndarray:
        """The operator at each frequency, as (stack, 3, frequency), for a constant (vs / vp)^2."""
        kernels = np.fft.rfft([impedance_kernel(w) for w in self.wavelets], 2 * (len(grid) - 1))
        return 2 * linear_weights(self.angles, np.array([ratio])) * kernels[:, None]

    def signal_spectra(self, grid: np.ndarray, ratio: float) -> np.ndarray:
        """(stack, stack, frequency), without noise."""
        response = self.response(grid, ratio)
        mixed = np.einsum("apf,pq->aqf", response, self.covariance) * self.colour(grid)
        return np.einsum("aqf,bqf->abf", mixed, response.conj())

    def signal_levels(self, ratio: float) -> np.ndarray:
        """The RMS of each noise-free stack."""
        power = self.signal_spectra(spectra.frequencies(2 * self.pad), ratio)
        return np.sqrt([spectra.variance(own) for own in np.einsum("aaf->af", power).real])

    def resolution(self, readout: np.ndarray, ratio: float, live: np.ndarray) -> np.ndarray:
        """The share of each combination's variance that these stacks explain, far from any edge."""
        if not live.any():
            return np.zeros(len(readout))
        grid, pair = spectra.frequencies(2 * self.pad), np.ix_(live, live)
        colour, response = self.colour(grid), self.response(grid, ratio)[live]
        whiten = np.linalg.inv(np.linalg.cholesky(self.noise_spectra(grid)[pair].T))
        seen = whiten @ response.transpose(2, 0, 1)
        signal = seen @ self.covariance @ seen.conj().swapaxes(1, 2) * colour[:, None, None]
        strength, vectors = np.linalg.eigh(signal)
        cross = np.abs(vectors.conj().swapaxes(1, 2) @ seen @ self.covariance @ readout.T) ** 2
        lateral, share = self._lateral_spectrum[..., None, None]
        noise = self.coherent * lateral + 1 - self.coherent
        gain = np.sum(share * lateral / (lateral * strength + noise), axis=0)
        explained = np.einsum("fa,far,f->rf", gain, cross, colour**2)
        total = np.einsum("rp,pq,rq->r", readout, self.covariance, readout)
        return np.array([spectra.variance(power) for power in explained]) / np.maximum(total, 1e-30)

    @cached_property
    def _lateral_spectrum(self) -> np.ndarray:
        """The lateral correlation's spectrum in narrow classes: their levels and shares of it."""
        axes = []
        for length in self.lengths:
            edges = np.linspace(0, 0.5, 4 * min(int(length), 8) + 5)
            power = spectra.exponential_power(length, edges) if length else np.ones(2)
            axes.append((power[1:] + power[:-1]) / 2)
        levels = np.outer(axes[0], axes[1]).ravel()
        _, classes, counts = np.unique(
            np.rint(4 * np.log(levels)), return_inverse=True, return_counts=True
        )
        totals = np.bincount(classes, levels)
        return np.array([totals / counts, totals / totals.sum()])
