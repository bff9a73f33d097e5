"""Whether a model predicts the first arrivals within half a cycle."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpuinv.methods.fwi.calibration import Pairs
from gpuinv.methods.records import Records
from gpuinv.physics.wavelets import mean_frequency

_ONSET = 0.1  # of a modelled trace's peak
_WINDOW = (-1.5, 2.5)  # periods about that onset
_LONGEST = 1.5  # periods of lag
_ALIKE = 0.5  # the least correlation at which a lag means something


class Skipping(NamedTuple):
    """For each trace that was checked: its offset, and the cycles by which the model is late.

    The lag is NaN where the two do not look alike at any lag. `likeness` is the nearest traces'
    correlation at no lag.
    """

    offsets: np.ndarray
    lags: np.ndarray
    frequency: float
    likeness: float

    @property
    def share(self) -> float:
        """Of the traces with a lag, those beyond half a cycle."""
        known = self.lags[np.isfinite(self.lags)]
        return float(np.mean(np.abs(known) > 0.5)) if len(known) else np.nan


def first_arrival_lags(pairs: Pairs, records: Records, wavelet: np.ndarray) -> Skipping:
    frequency, samples = mean_frequency(wavelet, records.dt), len(wavelet)
    period, offsets, lags, alike = 1 / (frequency * records.dt), [], [], []
    steps = np.linspace(-_LONGEST, _LONGEST, 121)
    waves = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(2 * samples), steps * period))
    for shot, pair in pairs:
        live = pair.any(axis=-1).all(axis=0)
        pair = pair[:, live] / np.abs(pair[:, live]).max(axis=-1, keepdims=True)
        since = (np.arange(samples) - (np.abs(pair[0]) > _ONSET).argmax(axis=-1)[:, None]) / period
        # Levelled, so that a strong direct wave does not hide the diving wave ahead of it.
        level = gaussian_filter1d(np.sum(pair**2, axis=0), period / 2, mode="nearest")
        pair = pair / np.sqrt(level + _ONSET**2)
        pair = pair * np.minimum(since - _WINDOW[0], _WINDOW[1] - since).clip(0, 1)
        ours, theirs = np.fft.rfft(pair, 2 * samples)
        norms = samples * np.linalg.norm(pair, axis=-1).prod(axis=0)[:, None] + 1e-30
        likeness = (ours * theirs.conj() @ waves).real / norms
        lags.append(np.where(likeness.max(axis=1) > _ALIKE, steps[likeness.argmax(axis=1)], np.nan))
        offsets.append(records.survey.offsets[shot, live])
        alike.append(likeness[:, len(steps) // 2])
    places = np.concatenate(offsets)
    nearest = np.concatenate(alike)[np.argsort(places)[: len(places) // 4 + 1]]
    likeness = np.median(nearest) if len(places) else np.nan
    return Skipping(places, np.concatenate(lags), frequency, float(likeness))
