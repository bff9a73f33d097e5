"""Do the components record one wavefield? A reversed or misscaled one would go unnoticed."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import jax
import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import use_backend
from gpuinv.methods.streamers.block import DEAD, Block
from gpuinv.methods.streamers.fit import Fit, fit_on
from gpuinv.methods.streamers.pursuit import Pursuit
from gpuinv.methods.streamers.spread import COMPONENTS
from gpuinv.methods.streamers.strip import Strip
from gpuinv.methods.streamers.windows import STREAMERS, Windows

_UNITS = "Check its units, and whether it is a velocity, an acceleration or a gradient."
_OVERRIDE = "If it is right, set check to false."
_DELAYS = (-0.004, -0.002, 0.002, 0.004)
_DEPTHS = (0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 1.05, 1.1, 1.25, 1.5, 2.0, 3.3)
_CHUNKS = 32
_GAINS = (0.4, 2.5)
# A trial's misfit over that of the data as given.
_DECISIVE, _SUGGESTIVE = 0.6, 0.83


def _loudest(pursuit: Pursuit) -> Block:
    """Among the blocks with the most sensors."""

    def rank(task: tuple[Strip, Windows]) -> tuple[int, float]:
        strip, times = task
        part = pursuit.spread.data[0, :, strip.window.span, times.span][:, ::4]
        return strip.usable.sum(), float(np.square(part, dtype=float).sum())

    return Block(pursuit.spread, *max(pursuit.blocks(), key=rank))


def _check_sampling(block: Block) -> None:
    energy = block.pressure.sum(axis=1)
    outside, whole = energy[~block.cone].sum().clip(0), energy.sum()
    if outside > 0.1 * whole > 0:
        warn(
            f"{min(outside / whole, 1):.0%} of the pressure's energy moves along the cable more "
            "slowly than sound in water, and is left out. If it is not swell noise or spikes, "
            "check the channel spacing and the velocity."
        )
    highest = np.abs(block.kx) > 0.9 * np.abs(block.kx).max()
    if (energy * block.cone)[highest].sum() > 0.01 * whole > 0:
        warn(
            "The data seem aliased along the cable, or have spikes. No method here corrects "
            "that: filter out the highest frequencies, or edit the traces."
        )


def _check_scales(block: Block, names: Sequence[str]) -> None:
    """A crossline gradient is at most k p, and at least what p's change across a gap requires."""
    x, t, f = (a[block.filled] for a in (block.x, block.t, block.f))
    data, noise, strip = block.data[:, :, x, t, f], block.noise[:, :, t, f], block.strip
    heard = noise < DEAD
    power = np.abs(data) ** 2
    for number in range(1, len(data)):
        both = heard[0] & heard[number]
        pressure = (power[0] - noise[0])[both].sum()
        most, least = power[number][both].sum(), (power[number] - 2 * noise[number])[both].sum()
        if not pressure > 3 * noise[0][both].sum():
            continue
        weak = most < 1e-4 * pressure
        if number == 1:
            pairs = both[1:] & both[:-1]
            change = np.abs(np.diff(data[0], axis=0)) ** 2 - 4 * noise[0, 1:]
            allowed = power[1, 1:] * (np.diff(strip.y)[:, None] * block.k[f]) ** 2
            weak = change[pairs].sum() > max(10 * allowed[pairs].sum(), 0.1 * pressure)
            weak &= np.ptp(strip.depth) < 0.5 or most < 1e-5 * pressure
        if (weak and least > 0.2 * most) or least > (2, 1e4)[number - 1] * pressure:
            raise InputError(
                f"{names[number]} is too {'weak' if weak else 'strong'} to belong with {names[0]}: "
                f"its RMS is {np.sqrt(most / pressure):.2g} of the pressure's times k. {_UNITS}"
                f" {_OVERRIDE}"
            )


class _Trials:
    """How well a few plane waves fit a sample of cells, with the data or the depth changed."""

    def __init__(self, fit: Fit) -> None:
        block = fit.block
        first = max(len(block.strip.y) - STREAMERS, 0)
        sensors = [block.strip.usable[:, n : n + STREAMERS].sum() for n in range(first + 1)]
        first = int(np.argmax(sensors - 0.01 * np.abs(np.arange(first + 1) - first / 2)))
        span = slice(first, first + STREAMERS)
        weight = np.sqrt(block.pressure[block.x, block.t, block.f].clip(0)) * block.filled
        rising = np.cumsum(weight.sum(axis=1))
        own = np.searchsorted(rising, rising[-1] * (np.arange(_CHUNKS) + 0.5) / _CHUNKS)
        self.chunks = jax.tree.map(lambda a: a[own], block.chunks(span))
        self.frequency = block.frequency[block.f[own]]
        self.weight = weight[own] / (weight[own].sum(axis=1, keepdims=True) + 1e-30)
        self.fit, self.cables, self.count = fit, block.cables(span, 0), block.atom_count(span)

    def misfit(
        self, gains: Any = (1, 1, 1), delays: Any = (0, 0, 0), depth: float = 1, swap: bool = False
    ) -> float:
        rows = np.arange(self.chunks.noise.shape[1])
        gain, delay = (np.repeat(own, STREAMERS)[rows, None] for own in (gains, delays))
        rows = rows.reshape(-1, STREAMERS)[[0, 2, 1]].ravel() if swap else rows
        data = self.chunks.data[:, rows] + 1j * self.chunks.data[:, rows + len(rows)]
        data = data * gain * np.exp(-2j * np.pi * delay * self.frequency[:, None])
        data, noise = np.hstack([data.real, data.imag]), self.chunks.noise[:, rows] * gain**2
        data, noise = (np.ascontiguousarray(a, np.float32) for a in (data, noise))
        chunks = self.chunks._replace(data=data, noise=noise)
        cables = self.cables._replace(depth=self.cables.depth * np.float32(depth))
        left = self.fit.picks(chunks, cables, self.count)[2]
        return float((left * self.weight).sum()) + 0.005 * len(left)


def _faults(block: Block, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], str, bool]]:
    """What may be wrong: the trial that undoes it, its description, and whether to refuse it."""
    heard = np.flatnonzero(block.strip.usable.any(axis=1)).tolist()
    for reversed_ in ([1], [2], [1, 2]):  # both gradients reversed is the pressure reversed
        if set(reversed_) <= set(heard):
            who = names[reversed_[0] if len(reversed_) == 1 else 0]
            text = f"The polarity of {who} seems reversed. Check which way is positive."
            yield {"gains": np.where(np.isin(range(3), reversed_), -1, 1)}, text, True
    if {1, 2} <= set(heard):
        for signs in ((1, 1, 1), (1, -1, 1), (1, 1, -1), (1, -1, -1)):
            yield {"swap": True, "gains": signs}, f"{names[1]} and {names[2]} seem swapped.", True
    for number, gain in product(heard, _GAINS):
        text = (
            f"{names[number]} does not suit the other components: it fits better "
            f"{'stronger' if gain > 1 else 'weaker'}. Check their calibration, and that the "
            "direct wave has been removed."
        )
        yield {"gains": np.where(np.arange(3) == number, gain, 1)}, text, False
    for number, delay in product(heard, _DELAYS):
        text = (
            f"{names[number]} seems {'early' if delay > 0 else 'late'} against the other "
            f"components, by about {1e3 * abs(delay):g} ms. Check their timing and phase."
        )
        yield {"delays": np.where(np.arange(3) == number, delay, 0)}, text, False
    given = block.strip.depth.mean()
    for share in _DEPTHS * block.spread.ghost:
        text = (
            f"The ghost suits a depth of about {given * share:.3g} m better than the {given:.3g} m "
            "given. Check the depth and the water's velocity."
        )
        yield {"depth": share}, text, False


def _check_fit(fit: Fit, names: Sequence[str]) -> None:
    trials = _Trials(fit)
    found = [(trials.misfit(**how), text, bad) for how, text, bad in _faults(fit.block, names)]
    misfit, text, refuse = min(found, default=(np.inf, "", False))
    if refuse and misfit < _DECISIVE * trials.misfit():
        raise InputError(f"{text} {_OVERRIDE}")
    if misfit < _SUGGESTIVE * trials.misfit():
        warn(text)


def check_components(pursuit: Pursuit, names: Sequence[str] = COMPONENTS) -> None:
    """Refuse, or warn of, what the loudest block shows to be wrong."""
    block = _loudest(pursuit)
    _check_sampling(block)
    if block.filled.any():
        _check_scales(block, names)
        with use_backend(pursuit.backend) as used:
            _check_fit(fit_on(used, block), names)
