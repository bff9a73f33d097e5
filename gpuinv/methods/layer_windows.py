"""The seismic around a stack of layers, as the Fourier coefficients that its wavelet can reach.

A window holds all that the prior could reflect, so it may be taken as one period. The misfit is
then a sum over a few frequencies, and a reflection may lie at any time between the samples. Noise
is independent from one frequency to the next. Only missing samples need a matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg

from gpuinv.methods.layer_model import Paths, Spectra, elastic_layers
from gpuinv.methods.layer_prior import PriorTable
from gpuinv.methods.missing import absent_samples

_REACH = 4.0  # standard deviations of the prior that a window allows for
_TAIL = 1e-6  # the share of the wavelet's energy that may lie beyond it
_LOST = 0.01  # the chi-square that the signal may have at the frequencies left out
_STRONG = 0.2  # a reflection coefficient

# From (trace, channel, sample) numbers of samples to their values, NaN where there are none.
Reader = Callable[[np.ndarray], np.ndarray]


class Noise(NamedTuple):
    """Over (trace, channel). The share `coloured` of its variance has the wavelet's spectrum."""

    std: np.ndarray
    coloured: np.ndarray


def cut(traces: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """These samples of (..., time) traces; NaN beyond their ends and in mutes."""
    inside = numbers.clip(0, traces.shape[-1] - 1)
    whole = np.where(absent_samples(traces), np.nan, traces)
    return np.where(numbers == inside, np.take_along_axis(whole, inside, -1), np.nan)


def mean_rocks(prior: PriorTable) -> np.ndarray:
    """The (3, trace, layer) vp, vs and rho at the prior's means."""
    means = {name: field.mean for name, field in prior.fields.items()}
    return np.array(elastic_layers(means, prior.materials[0]))


def _longest(prior: PriorTable, paths: Paths) -> np.ndarray:
    """The longest time through the layers that the prior makes credible."""
    fields, speed = prior.fields, mean_rocks(prior)[0]
    relative = sum((f.std / f.mean) ** 2 for n, f in fields.items() if n in ("vp", "sand_vp"))
    if "sand_fraction" in fields:
        relative += 0.03**2 * (fields["sand_fraction"].std + fields["saturation"].std > 0)
    mean, std = (2 * a * paths.cosine[:, None] / speed for a in fields["thickness"][:2])
    slower = mean * (1 / np.maximum(1 - _REACH * np.sqrt(relative), 0.4) - 1)
    spread = np.sqrt(np.sum((_REACH * std) ** 2 + slower**2, axis=1))
    return mean.sum(axis=1) + spread + paths.delay.max(axis=(1, 2)).clip(0)


@dataclass(frozen=True)
class Windows:
    """`samples` is (trace, channel, sample), and `lead` the time from the first to the top."""

    samples: np.ndarray
    lead: np.ndarray
    dt: float
    wavelet: np.ndarray
    paths: Paths

    @classmethod
    def around(
        cls,
        read: Reader,
        start: float,
        dt: float,
        wavelet: np.ndarray,
        prior: PriorTable,
        paths: Paths,
        margins: tuple[float, float] | None = None,
    ) -> "Windows":
        """With `margins`, only the samples within those of the prior's top and base are data."""
        energy, middle = np.cumsum(wavelet**2) / np.sum(wavelet**2), len(wavelet) // 2
        ends = np.searchsorted(energy, [_TAIL, 1 - _TAIL]) - middle + [-1, 1]
        before, after = (dt * paths.stretch * max(end, 1) for end in (-ends[0], ends[1]))
        slack = _REACH * np.hypot(prior.top.std, paths.static.max(axis=1))
        count = int(np.max(before + 2 * slack + _longest(prior, paths) + after) / dt) + 2
        first = np.floor((paths.time - (before + slack)[:, None] - start) / dt).astype(int)
        samples = read(first[..., None] + np.arange(count | 1)).astype(np.float32)
        lead = paths.time - start - dt * first
        if margins is not None:
            inside = (
                2 * paths.cosine * np.sum(prior.fields["thickness"].mean / mean_rocks(prior)[0], 1)
            )
            time = dt * np.arange(count | 1) - lead[..., None]
            samples[(time < -margins[0]) | (time > inside[:, None, None] + margins[1])] = np.nan
        return cls(samples, lead, dt, wavelet, paths)

    def of(self, rows: np.ndarray) -> "Windows":
        paths = jax.tree.map(lambda a: a[rows], self.paths)
        return Windows(self.samples[rows], self.lead[rows], self.dt, self.wavelet, paths)

    @property
    def live(self) -> np.ndarray:
        return np.isfinite(self.samples).any(axis=-1)

    @property
    def missing(self) -> int:
        """The most samples that a live window lacks; a round number."""
        return 4 * -(-int(np.isnan(self.samples[self.live]).sum(axis=-1).max(initial=0)) // 4)

    def response(self) -> np.ndarray:
        """The (trace, channel, frequency) spectrum of a unit reflection at a window's start."""
        stretch, which = np.unique(self.paths.stretch.round(3), return_inverse=True)
        cycles = np.fft.rfftfreq(self.samples.shape[-1]) * stretch[:, None]
        lags = np.arange(len(self.wavelet)) - len(self.wavelet) // 2
        spectra = np.array([np.exp(-2j * np.pi * np.outer(c, lags)) @ self.wavelet for c in cycles])
        spectra *= stretch[:, None] * (cycles < 0.5)
        turned = spectra[which, None] * np.exp(1j * self.paths.phase[..., None])
        turned[..., 0] = turned[..., 0].real
        return turned

    def colour(self) -> np.ndarray:
        """The wavelet's power at each frequency, with a mean of one."""
        power = np.abs(self.response()) ** 2
        return power / power.mean(axis=-1, keepdims=True)

    def noise_power(self, noise: Noise) -> np.ndarray:
        std, share = (part[..., None] for part in noise)
        return std**2 * (1 - share + share * self.colour())

    def frequencies(self, noise: Noise) -> int:
        """How many hold all the signal that the noise lets one see; a round number."""
        size = self.samples.shape[-1]
        seen = np.abs(self.response()) ** 2 / self.noise_power(noise) * self.live[..., None]
        strongest = np.sum((_STRONG * self.paths.gain) ** 2, axis=1)[..., None]
        beyond = np.cumsum((2 * strongest * seen / size).max(axis=(0, 1))[::-1])
        return 8 * -(-max(int(np.sum(beyond > _LOST)), 1) // 8)

    def spectra(self, noise: Noise, count: int, missing: int) -> Spectra:
        """The first `count` frequencies. Each is turned so that the wavelet's phase is zero."""
        size, response, power = self.samples.shape[-1], self.response(), self.noise_power(noise)
        pairs = np.where(np.arange(power.shape[-1]), 2, 1)
        whiten = np.sqrt(pairs / (size * power)) * np.exp(-1j * np.angle(response))

        def packed(values: np.ndarray) -> np.ndarray:
            kept = np.zeros((*values.shape[:-1], count), complex)
            kept[..., : values.shape[-1]] = values[..., :count]
            return np.concatenate([kept.real, kept.imag], axis=-1)

        data = packed(np.fft.rfft(np.nan_to_num(self.samples).astype(float)) * whiten)
        weight = packed((1 + 1j) * np.abs(response * whiten)) * self.live[..., None]
        few = missing < count
        whole = np.zeros((missing, 2 * count)) if few else np.eye(2 * count)
        mixing = np.tile(whole, (*self.live.shape, 1, 1)) if missing else None
        real = packed(np.where(pairs == 1, 1, 1 + 1j)) != 0
        gaps = np.argwhere(self.live & np.isnan(self.samples).any(axis=-1))
        for cell in map(tuple, gaps):
            assert mixing is not None
            known = np.isfinite(self.samples[cell])
            # Each column is the trace of one whitened coefficient.
            basis = packed(np.fft.rfft(np.eye(size)[known]) * whiten[cell] * power[cell])
            covariance = scipy.linalg.circulant(np.fft.irfft(power[cell], size))[known][:, known]
            both = np.linalg.solve(
                np.linalg.cholesky(covariance), np.column_stack([basis, self.samples[cell][known]])
            )
            left, values, right = np.linalg.svd(both[:, :-1], full_matrices=False)
            seen = right.T * values @ right
            if few:
                lost, ways = np.linalg.eigh(np.diag(real) - seen)
                seen = (ways * np.sqrt(lost.clip(0)))[:, -missing:].T
            mixing[cell] = seen
            data[cell] = right.T @ (left.T @ both[:, -1] * (values > 1e-4))
        data, weight, mixing = jax.tree.map(lambda a: np.moveaxis(a, 1, -1), (data, weight, mixing))
        return Spectra(data, weight, self.lead, np.full(len(data), size * self.dt), mixing)

    def synthetic(self, sizes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The windows that (trace, channel, interface) reflections would give."""
        size = self.samples.shape[-1]
        cycles = (times + self.lead[..., None])[..., None] * np.fft.rfftfreq(size, self.dt)
        spikes = np.sum(sizes[..., None] * np.exp(-2j * np.pi * cycles), axis=-2)
        return np.fft.irfft(spikes * self.response(), size)
