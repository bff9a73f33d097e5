"""What is fitted to the data at a band's start, and then held: the source, gains and mutes."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpuinv.methods.fwi.band import Band, lowpass_response
from gpuinv.methods.lazy_gathers import Scaled
from gpuinv.methods.records import Records
from gpuinv.physics.filters import cosine_taper

Pairs = Iterable[tuple[int, np.ndarray]]
_DAMPING = 1e-4
_FILTERED_OUT = 0.1  # the band's gain, under which a source is not restored
_STRAY = 0.005  # of a source's energy, at each end
_EARLIEST = 1.9  # s before time zero
_OFFSETS = 16  # at which the gain is measured
_LARGEST_GAIN = 5.0
_SALT_SHOWS = 1e-4  # of a trace's energy so far
_WORTH_KEEPING = 0.05  # of its whole energy


class Calibration(NamedTuple):
    """(shot, time) wavelets, and as (shot, receiver) each trace's gain and the time it ends.

    The last two are empty if unused.
    """

    wavelets: np.ndarray
    gains: np.ndarray
    ends: np.ndarray

    def applied(self, records: Records) -> Records:
        gathers = Scaled(records.gathers, self.gains) if self.gains.size else records.gathers
        return replace(records, gathers=gathers, ends=self.ends if self.ends.size else None)


def _spectra(fade: np.ndarray, _: int, pair: np.ndarray) -> np.ndarray:
    ours, theirs = np.fft.rfft(pair * fade, 2 * len(fade))
    return np.sum([theirs * ours.conj(), np.abs(ours) ** 2], axis=1)


def matched_source(
    band: Band, velocity: np.ndarray, wavelets: np.ndarray, shots: np.ndarray | None
) -> np.ndarray:
    """The wavelets under the one filter that best turns the modelled gathers into the data."""
    samples = wavelets.shape[-1]
    fade = np.r_[np.ones(samples // 2), cosine_taper(samples, 0.2)[samples // 2 :]]
    cross, power = reduce(
        np.add, band.measured(partial(_spectra, fade), [velocity], wavelets, shots)
    )
    power = power + _DAMPING * power.real.max() + 1e-300
    spectra = np.fft.rfft(wavelets, 2 * samples) * cross / power
    return (np.fft.irfft(spectra)[:, :samples] * fade).astype(np.float32)


def unfiltered_source(
    wavelet: np.ndarray, dt: float, corner: float, finer: int
) -> tuple[np.ndarray, np.ndarray]:
    """The times and amplitudes of a band's source without the band's filter, sampled more finely.

    It is true up to the corner, and falls to half at 1.33 times that, with no change of phase.
    The faint tails, in which the fit took up the model's errors, are tapered off.
    """
    lead = int(min(4 / corner, _EARLIEST) / dt)
    size = 4 * (lead + len(wavelet))
    response = lowpass_response(np.fft.rfftfreq(size, dt), corner)
    inverse = response.conj() * (1 + _FILTERED_OUT**2) / (np.abs(response) ** 2 + _FILTERED_OUT**2)
    spectrum = np.fft.rfft(np.pad(wavelet, (lead, 0)), size) * inverse
    source = finer * np.fft.irfft(spectrum, finer * size)[: finer * (lead + len(wavelet))]
    times, energy = dt * (np.arange(len(source)) / finer - lead), np.cumsum(source**2)
    first, last = times[np.searchsorted(energy, energy[-1] * np.array([_STRAY, 1 - _STRAY]))]
    beyond = np.maximum(first - times, times - last).clip(0) * corner / 2
    return times[beyond < 1], (source * np.cos(np.pi / 2 * beyond) ** 2)[beyond < 1]


def strength(pairs: Pairs) -> float:
    """The data's RMS over that of the modelled gathers."""
    ours, theirs = np.sum([np.square(pair, dtype=float).sum(axis=(1, 2)) for _, pair in pairs], 0)
    return float(np.sqrt(theirs / max(ours, 1e-300)))


def offset_gains(pairs: Pairs, offsets: np.ndarray) -> np.ndarray:
    """The smooth function of offset that gives the data the modelled traces' energy.

    Shear waves and attenuation take more from the far offsets than acoustic waves lose.
    """
    at, ratios = [], []
    for shot, pair in pairs:
        energy = np.square(pair, dtype=float).sum(axis=-1)
        live = energy.all(axis=0)
        at.append(offsets[shot, live])
        ratios.append(np.log(energy[0, live] / energy[1, live]) / 2)
    places, logs = np.concatenate(at), np.concatenate(ratios)
    classes = np.array_split(np.argsort(places), min(_OFFSETS, len(places)))
    knots, values = np.transpose([(places[c].mean(), np.median(logs[c])) for c in classes])
    spread = np.ptp(knots) > 0.05 * knots.mean()
    trend = np.polyfit(knots, values, 1) if spread else [values.mean()]
    rest = gaussian_filter1d(values - np.polyval(trend, knots), 0.7, mode="nearest")
    gains = np.exp(np.polyval(trend, offsets) + np.interp(offsets, knots, rest))
    middle = np.median(gains)
    return gains.clip(middle / _LARGEST_GAIN, middle * _LARGEST_GAIN).astype(np.float32)


def _salt_shows(early: int, dt: float, delay: float, _: int, gathers: np.ndarray) -> np.ndarray:
    ours, plain = gathers[:2]
    change, energy = np.cumsum(np.square([ours - plain, plain], dtype=float), axis=-1)
    shows = change > _SALT_SHOWS * (energy + 0.01 * energy[:, -1:])
    last = np.maximum(shows.argmax(axis=-1) - early, 0)
    worth = energy[np.arange(len(last)), last] > _WORTH_KEEPING * energy[:, -1]
    return np.where(shows.any(axis=-1), np.where(worth, dt * last - delay, -np.inf), np.inf)


def salt_arrivals(band: Band, salted: np.ndarray, sediment: np.ndarray) -> np.ndarray:
    """The time in each trace at which the salt begins to show."""
    own = band.records
    ends = np.full(own.live.shape, np.inf, np.float32)
    # Half a period early, since the true salt may be shallower than the model's.
    measure = partial(_salt_shows, int(0.5 / (band.corner * own.dt)), own.dt, own.delay)
    ends[band.shots] = list(band.measured(measure, [salted, sediment], own.wavelets))
    return ends
