"""Analytic wavelets, and the operations on any wavelet. All have odd length, centred on zero."""

import numpy as np

from gpuinv.physics.filters import analytic_signal, cosine_taper

_ORDER = 4  # of the Butterworth band-pass


def wavelet_times(length: float, dt: float) -> np.ndarray:
    """The sample times of a wavelet about `length` seconds long."""
    half = max(round(length / (2 * dt)), 1)
    return dt * np.arange(-half, half + 1)


def ricker(time: np.ndarray, frequency: float) -> np.ndarray:
    """(1 - 2 a) exp(-a), with a = (pi f t)^2."""
    a = (np.pi * frequency * time) ** 2
    return (1 - 2 * a) * np.exp(-a)


def gabor(time: np.ndarray, frequency: float) -> np.ndarray:
    """cos(2 pi f t) exp(-(2 pi f t / 4)^2)."""
    angle = 2 * np.pi * frequency * time
    return np.cos(angle) * np.exp(-((angle / 4) ** 2))


def ormsby(time: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """A trapezoid spectrum through four corner frequencies, tapered at the ends."""
    triangles = corners[:, None] ** 2 * np.sinc(corners[:, None] * time) ** 2
    high = (triangles[3] - triangles[2]) / (corners[3] - corners[2])
    low = (triangles[1] - triangles[0]) / (corners[1] - corners[0])
    return _finish(high - low)


def bandpass(time: np.ndarray, low: float, high: float) -> np.ndarray:
    """A zero-phase Butterworth band-pass, 3 dB down at `low` and `high`, tapered at the ends."""
    frequency = np.fft.rfftfreq(16 * len(time), time[1] - time[0])
    rise = (frequency / low) ** (2 * _ORDER)
    power = rise / (1 + rise) / (1 + (frequency / high) ** (2 * _ORDER))
    return from_amplitude(np.sqrt(power), len(time))


def from_amplitude(amplitude: np.ndarray, samples: int) -> np.ndarray:
    """The zero-phase wavelet of unit peak with this spectrum, from zero to Nyquist."""
    return _finish(np.roll(np.fft.irfft(amplitude), samples // 2)[:samples])


def _finish(wavelet: np.ndarray) -> np.ndarray:
    tapered = wavelet * cosine_taper(len(wavelet), 0.5)
    return tapered / np.abs(tapered).max()


def rotate_phase(wavelet: np.ndarray, degrees: float) -> np.ndarray:
    """Add a constant phase: cos(2 pi f t) becomes cos(2 pi f t + phase)."""
    return np.real(analytic_signal(wavelet) * np.exp(1j * np.radians(degrees)))


def constant_phase(wavelet: np.ndarray) -> float:
    """The constant phase, in (-180, 180] degrees, that best describes a wavelet near time zero."""
    size = 32 * len(wavelet)
    spectrum = np.fft.rfft(np.roll(np.pad(wavelet, (0, size - len(wavelet))), -(len(wavelet) // 2)))
    phase = round(float(np.degrees(np.angle(np.sum(spectrum * np.abs(spectrum))))), 6)
    return 180.0 if phase == -180 else phase + 0.0  # which turns -0.0 into 0.0


def envelope_delay(wavelet: np.ndarray) -> float:
    """How many samples after time zero the main lobe of the envelope lies."""
    weights = np.abs(analytic_signal(wavelet)) ** 8
    return float(np.average(np.arange(len(wavelet)), weights=weights) - len(wavelet) // 2)


def mean_frequency(wavelet: np.ndarray, dt: float) -> float:
    """The centre of the power spectrum, in Hz."""
    power = np.abs(np.fft.rfft(wavelet, 16 * len(wavelet))) ** 2
    return float(np.average(np.fft.rfftfreq(16 * len(wavelet), dt), weights=power))
