"""The scheme's own time axis, and the way to and from the user's.

A leapfrog step of size h makes the frequency w behave as (2 / h) sin(w h / 2), at every point of
the model alike. Warping the source's spectrum by that map, and the records' back, removes the
error of time stepping (Koene and others, 2018). So the step can be as long as stability allows,
whatever the records' interval.

Receivers are sampled, and snapshots taken, only at ticks: every `stride` steps, a little above
the Nyquist rate of the wavelet.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_ROLL_OFF = 1.25  # the band ends at this multiple of the highest frequency passed whole
_TAIL_PERIODS = 3.0  # simulated beyond the record, for the warp to fade out in
_TAIL_ENERGY = 1e-6


def highest_frequency(wavelet: np.ndarray, dt: float, tail: float = _TAIL_ENERGY) -> float:
    """The frequency above which only this share of the wavelets' energy lies."""
    size = max(4 * wavelet.shape[-1], 1024)
    power = np.abs(np.fft.rfft(wavelet.reshape(-1, wavelet.shape[-1]).astype(float), size)) ** 2
    energy = np.cumsum(power.sum(axis=0))
    return max(int(np.searchsorted(energy, (1 - tail) * energy[-1])), 4) / (size * dt)


class Bases(NamedTuple):
    """Cosines and sines, (time, 2 x frequency), that are equal but for the warp."""

    record: np.ndarray
    steps: np.ndarray
    source_weights: np.ndarray
    record_weights: np.ndarray
    fade: np.ndarray


@dataclass(frozen=True)
class Clock:
    samples: int
    dt: float
    step: float
    band: float
    stride: int
    ticks: int

    @classmethod
    def fit(cls, samples: int, dt: float, stable_step: float, frequency: float | None) -> "Clock":
        """For a wavelet that ends at `frequency`; None keeps all that the axes can carry."""
        # The warp is singular at 1 / (pi step); no grid carries waves near there.
        limit = min(0.5 / dt / _ROLL_OFF, 0.2 / stable_step)
        band = limit if frequency is None else min(frequency, limit)
        stride = 1 if band == limit else max(int(1 / ((1 + _ROLL_OFF) * band * stable_step)), 1)
        duration = samples * dt + _TAIL_PERIODS / band
        return cls(samples, dt, stable_step, band, stride, int(duration / stable_step / stride) + 2)

    @property
    def steps(self) -> int:
        return self.ticks * self.stride


@lru_cache(maxsize=4)
def bases(clock: Clock) -> Bases:
    """source = steps @ (source_weights * (record' wavelet)), and the reverse for the records."""
    top = _ROLL_OFF * clock.band
    # The warp delays the top of the band most; the period must hold that without wrapping.
    period = (
        clock.steps * clock.step / np.sqrt(1 - (np.pi * top * clock.step) ** 2) + 10 / clock.band
    )
    frequency = (np.arange(int(top * period)) + 0.5) / period
    fraction = np.clip((frequency / clock.band - 1) / (_ROLL_OFF - 1), 0, 1)
    weight = 2 / period * np.cos(np.pi / 2 * fraction) ** 2
    half_angle = np.arcsin(np.pi * frequency * clock.step)

    def waves(count: int, angle: np.ndarray) -> np.ndarray:
        phase = (np.outer(np.arange(count), angle) % (2 * np.pi)).astype(np.float32)
        return np.hstack([np.cos(phase), np.sin(phase)])

    end = clock.samples * clock.dt
    beyond = (clock.step * np.arange(clock.steps) - end) / (clock.step * (clock.steps - 1) - end)
    return Bases(
        waves(clock.samples, 2 * np.pi * frequency * clock.dt),
        waves(clock.steps, 2 * half_angle),
        np.tile(weight * clock.dt / np.cos(half_angle), 2).astype(np.float32),
        np.tile(weight * clock.step, 2).astype(np.float32),
        (np.cos(np.pi / 2 * np.clip(1.25 * beyond - 0.25, 0, 1)) ** 2).astype(np.float32),
    )
