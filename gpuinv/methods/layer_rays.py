"""Which unmigrated traces hold the reflections from a stack of layers, and how they see it.

Rays go to the top of the stack, on a 2.5-D line. For the full method they go on to every interface
of the prior's mean model. By Fermat's principle, another model's times then differ from those as a
plane stack's would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import raymodel
from gpuinv.methods.layer_model import Paths
from gpuinv.methods.raymodel import Horizon, RayModel
from gpuinv.methods.two_point import Search
from gpuinv.physics.filters import cosine_taper
from gpuinv.physics.layers import layer_delays

_FAN_INTERVAL = 1.0  # degrees
_NORMAL = 0.035  # the sine of an angle that counts as normal incidence
_THINNEST = 0.5  # m, of a layer that rays are traced through
_REACH = 50.0  # m from a place to the reflection point that may stand for it


@dataclass(frozen=True)
class Target:
    """`horizons` end with the top of the stack, and `build` makes a model of any such list.

    `thickness` and `vp` are the prior's means over (node, layer). A ray stands for the place where
    it passes the depth `middle` under the top.
    """

    build: Callable[[Sequence[Horizon]], RayModel]
    horizons: Sequence[Horizon]
    shape: tuple[int, ...]
    nodes: np.ndarray
    thickness: np.ndarray
    vp: np.ndarray
    middle: np.ndarray

    def slope(self, x: np.ndarray) -> np.ndarray:
        return CubicSpline(self.nodes, self.horizons[-1].depth)(x, 1)

    def model(self, layers: int) -> RayModel:
        """With the interfaces down to the base of so many layers."""
        thickness = np.maximum(self.thickness[:, :layers], _THINNEST)
        depths = self.horizons[-1].depth + np.cumsum(np.pad(thickness.T, ((1, 0), (0, 0))), axis=0)
        speeds = [*self.vp.T, self.vp[:, -1]]
        own = [
            replace(self.horizons[-1], depth=d, velocity=np.broadcast_to(v[:, None], self.shape))
            for d, v in zip(depths, speeds, strict=False)
        ]
        return self.build([*self.horizons[:-1], *own])

    def along(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.nodes, values)


class Rays(NamedTuple):
    """`trace` is each (place, channel)'s pair of source and receiver, or -1.

    `crossed` marks those left out because another branch arrives at the same time.
    """

    trace: np.ndarray
    paths: Paths
    crossed: np.ndarray


def line_source_wavelet(wavelet: np.ndarray, dt: float) -> np.ndarray:
    """The wavelet less the root of frequency, as in two dimensions. Its phase is the ray's."""
    padded = np.pad(wavelet, len(wavelet) // 2)
    frequency = 2 * np.pi * np.fft.rfftfreq(8 * len(padded), dt)
    spectrum = np.fft.rfft(padded, 8 * len(padded)) / np.maximum(frequency, frequency[1] / 4) ** 0.5
    return np.fft.irfft(spectrum)[: len(padded)] * cosine_taper(len(padded), 0.5)


def _slowness(target: Target, ends: np.ndarray, interface: int) -> np.ndarray:
    """Along the interface that (row, ray) `ends` reflected from."""
    below = target.vp[:, min(interface, target.vp.shape[1] - 1)]
    sine = np.sqrt(np.maximum(1 - ends[rows.COSINE] ** 2, 0))
    return sine * ends[rows.SPEED_RATIO] / target.along(below, ends[rows.BOUNCE])


def _crossed(pair: np.ndarray, time: np.ndarray, duration: float) -> np.ndarray:
    close = (np.diff(pair) == 0) & (np.diff(time) < duration)
    return np.r_[close, False] | np.r_[False, close]


def trace_stack(
    target: Target,
    places: np.ndarray,
    ends_of: tuple[np.ndarray, np.ndarray],
    channel: np.ndarray,
    *,
    full: bool,
    duration: float,
    max_angle: float,
    line_source: bool,
) -> Rays:
    """For each place and channel, the ray that reflects nearest to it.

    `ends_of` holds the (pair, 3) sources and receivers, and `channel` each pair's. `duration` is
    that of the stack's response, and `max_angle` the largest in any of its layers.
    """
    reference, layers = len(target.horizons) - 1, target.vp.shape[1]
    search = Search(target.model(0), *ends_of, reference, 2, _FAN_INTERVAL)
    pair, direction, ends = search.branches()
    ends, x = ends.T.astype(float), ends[:, rows.BOUNCE]
    slope, slowness = target.slope(x), _slowness(target, ends, 0)
    anchor = x - target.along(target.middle, x) * slope / (1 + slope**2)
    usable = slowness * target.along(target.vp.max(axis=1), x) < np.sin(np.radians(max_angle))
    chosen = np.full((len(places), channel.max() + 1), -1)
    for number, column in enumerate(chosen.T):
        own = np.flatnonzero(usable & (channel[pair] == number))
        own = own[np.argsort(anchor[own])]
        if len(own):
            nearest = own[np.searchsorted((anchor[own][1:] + anchor[own][:-1]) / 2, places)]
            column[:] = np.where(np.abs(anchor[nearest] - places) <= _REACH, nearest, -1)
    crossed = (chosen >= 0) & np.r_[_crossed(pair, ends[rows.TIME], duration), False][chosen]
    chosen[crossed] = -1

    used = np.unique(chosen[chosen >= 0])
    ends, pair = ends[:, used], pair[used]
    found = np.array([[ends[rows.TIME], slowness[used], raymodel.spreading(ends, line_source)]])
    found = found.repeat(layers + 1, axis=0)
    if full and len(used):
        deeper = [end[pair] for end in ends_of]
        found[1:] = _through_the_stack(target, deeper, direction[used], line_source)
    gain = raymodel.strength(ends) * (2 * np.pi) ** (line_source / 2) / found[:, 2]
    phase = np.radians(90 * ends[rows.CAUSTICS] - 45 * line_source)
    whole = np.r_[np.isfinite(gain).all(axis=0), False]
    slot = np.where(chosen >= 0, np.searchsorted(used, chosen), -1)
    live = whole[slot]

    def spread(values: np.ndarray) -> np.ndarray:
        """From (..., ray) to (place, ..., channel), with zeros where there is no ray."""
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return np.moveaxis(np.where(live, padded[..., slot], 0), -2, 0)

    time, across = spread(found[:, 0]), spread(found[:, 1])
    across *= (across.max(initial=0) * target.vp.max()) > _NORMAL
    cosine = (1 + target.slope(places) ** 2) ** -0.5
    delay = np.zeros(time.shape)
    if full:
        thickness, vp = (
            np.array([target.along(layer, places) for layer in values.T])[..., None]
            for values in (np.maximum(target.thickness, _THINNEST), target.vp)
        )
        plane = layer_delays(cosine[:, None] * thickness, vp, across.swapaxes(0, 1)[1:])
        delay = (time - time[:, :1] - np.asarray(plane).swapaxes(0, 1)) * live[:, None]
    ones, static = np.ones(len(places)), np.zeros(live.shape)
    paths = Paths(time[:, 0], cosine, ones, across, delay, spread(gain), spread(phase), static)
    return Rays(np.where(live, np.r_[pair, -1][slot], -1), paths, crossed)


def _through_the_stack(
    target: Target, ends_of: Sequence[np.ndarray], direction: np.ndarray, line_source: bool
) -> np.ndarray:
    """The time, slowness and spreading of each (interface, ray) under the top; NaN if lost."""
    layers, direction = target.vp.shape[1], direction.copy()
    model, found = target.model(layers), np.full((layers, 3, len(direction)), np.nan)
    for layer, row in enumerate(found):
        search = Search(
            model, ends_of[0], ends_of[1], len(target.horizons) + layer, 2, _FAN_INTERVAL
        )
        hit, aim, ends = search.refine(np.arange(len(direction)), direction)
        direction[hit], ends = aim, ends.T.astype(float)
        spreading = raymodel.spreading(ends, line_source)
        row[:, hit] = ends[rows.TIME], _slowness(target, ends, layer + 1), spreading
    return found
