"""Small pieces of signal processing. Importing scipy.signal for them would add seconds."""

import numpy as np


def cosine_taper(samples: int, share: float) -> np.ndarray:
    """A Tukey window without its two zeros; `share` of it is taper, and 1 gives a Hann window."""
    edge = np.minimum(np.arange(1, samples + 1), np.arange(samples, 0, -1)) / (samples + 1)
    return np.sin(np.pi / 2 * np.minimum(2 * edge / share, 1)) ** 2


def analytic_signal(series: np.ndarray) -> np.ndarray:
    """The series plus i times its Hilbert transform, taking it as zero beyond its ends."""
    size = 8 * len(series)
    spectrum = np.fft.rfft(series, size)
    spectrum[1:-1] *= 2
    return np.fft.ifft(spectrum, size)[: len(series)]


def windowed_sinc(samples: int, band: float, beta: float) -> np.ndarray:
    """A centred Kaiser low-pass of unit sum that passes the share `band` of the Nyquist range."""
    taps = np.sinc(band * (np.arange(samples) - (samples - 1) / 2))
    taps *= np.kaiser(samples + 2, beta)[1:-1]
    return taps / taps.sum()


def lanczos(distance: np.ndarray, lobes: int) -> np.ndarray:
    """Lanczos's interpolation weights at these distances, in samples."""
    return np.sinc(distance) * np.sinc(distance / lobes) * (np.abs(distance) < lobes)
