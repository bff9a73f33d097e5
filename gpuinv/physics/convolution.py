"""The convolutional model: seismic = wavelet * reflectivity.

Each sample of ln(impedance) is a layer, with interfaces halfway between samples. An interface
reflects half the step in ln(impedance), and a windowed sinc carries that onto the sample grid.
So a step gives the wavelet centred on the step: there is no half-sample shift, and none of the
loss of high frequencies that a centred difference brings.
"""

import numpy as np
from scipy.ndimage import convolve1d

from gpuinv.physics.filters import windowed_sinc

_HALF_SAMPLE = windowed_sinc(12, 1.0, 6.0)


def interface_kernel(wavelet: np.ndarray) -> np.ndarray:
    """The even filter that turns the reflection coefficients between samples into seismic."""
    return np.convolve(wavelet, _HALF_SAMPLE)


def impedance_kernel(wavelet: np.ndarray) -> np.ndarray:
    """The odd, centred filter that turns ln(impedance) into seismic. It sums to zero."""
    return np.convolve(interface_kernel(wavelet), [0.5, -0.5])


def convolution_matrix(kernel: np.ndarray, samples: int) -> np.ndarray:
    """The (samples, samples + len(kernel) - 1) matrix that filters a series padded both sides."""
    matrix = np.zeros((samples, samples + len(kernel) - 1))
    rows = np.arange(samples)[:, None]
    matrix[rows, rows + np.arange(len(kernel))] = kernel[::-1]
    return matrix


def convolve(series: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter the last axis with an odd, centred kernel, holding the end values beyond the ends.

    >>> convolve(np.array([0.0, 0, 1, 0, 0]), np.array([1.0, 2, 3]))
    array([0., 1., 2., 3., 0.])
    """
    return convolve1d(series, kernel, axis=-1, mode="nearest")


def convolve_interfaces(coefficients: np.ndarray, wavelet: np.ndarray) -> np.ndarray:
    """The n samples of seismic from the n - 1 reflection coefficients between them."""
    padded = np.pad(coefficients.astype(float), [(0, 0)] * (coefficients.ndim - 1) + [(1, 0)])
    return convolve1d(padded, interface_kernel(wavelet), axis=-1, mode="constant")


def synthetic(log_impedance: np.ndarray, wavelet: np.ndarray) -> np.ndarray:
    """The seismic response of ln(impedance), time last."""
    return convolve(log_impedance, impedance_kernel(wavelet))
