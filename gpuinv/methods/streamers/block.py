"""Reconstruct one inline window over a few time windows."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, ndimage

from gpuinv.backend.device import single
from gpuinv.methods.streamers import cells
from gpuinv.methods.streamers.cells import LANES, Cables, Chunks
from gpuinv.methods.streamers.channels import interpolation
from gpuinv.methods.streamers.spread import Spread
from gpuinv.methods.streamers.strip import NODES, Strip
from gpuinv.methods.streamers.windows import STREAMERS, Windows, across

TIME_WINDOWS = 8  # in a block, at most
_PADDING = 1.2
_DIPS = 25  # classes of inline slowness, each with its own crossline spectrum
_FLAT = 0.02  # the share of that spectrum that is spread evenly
_RANGE = 1e-6  # of power, below a time window's strongest cell
_DEAD = 1e8  # the noise variance of a missing sensor; the strongest cell has 1
_GHOST_PHASE = 0.15  # radians by which the cells of a chunk may differ


class Block:
    """The data as (component, streamer, kx, time window, frequency), and the cells worth solving.

    Gradients are divided by k. With feather, y is sheared to run along the cables, which leaves
    the same problem in a turned frame but for a phase.
    """

    def __init__(self, spread: Spread, strip: Strip, times: Windows, on_device: bool) -> None:
        self.spread, self.strip, self.times, self.on_device = spread, strip, times, on_device
        self.size_x = fft.next_fast_len(round(_PADDING * strip.window.length))
        self.size_t = 2 * fft.next_fast_len(round(_PADDING * times.length / 2 + 0.51), real=True)
        self.stretch = float(np.hypot(1, strip.slope))
        self.frequency = fft.rfftfreq(self.size_t, spread.dt)
        self.k = 2 * np.pi * np.maximum(self.frequency, self.frequency[1] / 2) / spread.velocity
        self.kx = 2 * np.pi * fft.fftfreq(self.size_x, spread.dx * self.stretch)
        self.data = self._transform()
        power = self.data.real**2 + self.data.imag**2
        self.unit = float(np.sqrt(power[0].max())) or 1.0
        power /= np.float32(self.unit**2)
        self.data /= np.float32(self.unit)
        # A window blurs the edge of the cone in which waves propagate.
        blur = 2 * np.pi / (strip.window.length * spread.dx)
        self.cone = np.abs(self.kx[:, None]) < self.k + blur
        self.noise = self._noise(power, blur)
        self.pressure = (power[0] - self.noise[0, :, None])[strip.usable[0]].sum(axis=0)
        self._choose(power, blur)

    def _transform(self) -> np.ndarray:
        strip, times = self.strip, self.times
        data = self.spread.data[:, strip.streamers, strip.window.span, times.span]
        cut = np.zeros((*data.shape[:3], len(times.starts), self.size_t), np.float32)
        taper = strip.window.tapers[0, : data.shape[2], None] * strip.usable[..., None, None]
        for number, start in enumerate(times.starts - times.starts[0]):
            piece = data[..., start : start + times.length]
            count = piece.shape[-1]
            cut[..., number, :count] = piece * (taper * times.tapers[number, :count])
        data = fft.fft(fft.rfft(cut), self.size_x, axis=2)
        data[1:] /= self.k.astype(np.float32)
        if strip.slope:
            if len(data) > 1 and not self.spread.square_to_cable:
                along = 1j * strip.slope * self.kx[:, None, None] / self.k
                data[1] = (
                    self.stretch * data[1] - along * data[0] * strip.usable[1, :, None, None, None]
                )
            data *= self._carrier(strip.y).conj()[:, :, None, None]
        return data

    def _carrier(self, y: np.ndarray) -> np.ndarray:
        """The (y, kx) phase of a wave that travels along the cables."""
        ky = self.strip.slope / self.stretch * self.kx
        return np.exp(1j * y[:, None] * ky).astype(np.complex64)

    def _noise(self, power: np.ndarray, blur: float) -> np.ndarray:
        """The variance by (component, streamer, time window, frequency).

        It is measured at inline wavenumbers too high for a wave in water, or else the highest.
        """
        spread, strip, tapers = self.spread, self.strip, (self.times.tapers**2).sum(axis=1)
        order = np.argsort(-np.abs(self.kx))[self.size_x // 6 :]
        samples = power[:, :, order[: max(self.size_x // 5, 4)]] / tapers[:, None].astype(
            np.float32
        )
        samples = samples.reshape(*power.shape[:2], -1, len(self.k))
        quarter = samples.shape[2] // 4
        scales = np.stack([np.ones_like(self.k), self.k**2, self.k**2])[: len(power), None]
        # The power of noise is exponential, and its lower quartile is safe from most signal.
        noise = np.sort(samples.swapaxes(2, 3))[..., quarter] / np.log(4 / 3) * scales
        noise = ndimage.uniform_filter1d(noise, 5, mode="nearest").clip(0)
        stated = spread.noise[:, strip.streamers, None] / self.unit
        noise = np.where(np.isnan(stated), noise, stated**2 * (strip.window.tapers**2).sum())
        noise = (noise / scales)[:, :, None] * tapers[:, None]
        noise = noise + _RANGE * power[0].max(axis=(0, 1, 3))[:, None] + 1e-14
        ignored = np.arange(len(power))[:, None] * (self.frequency < spread.gradient_low_cut) > 0
        missing = ~strip.usable[..., None, None] | ignored[:, None, None]
        return np.where(missing, _DEAD, noise).astype(np.float32)

    def _choose(self, power: np.ndarray, blur: float) -> None:
        """Find the cells that stand above the noise, and pack them by kappa."""
        heard = self.noise < _DEAD
        excess = (power / self.noise[:, :, None] - heard[:, :, None]).sum(axis=0)
        active = np.zeros(power.shape[2:], bool)
        for span, _ in across(self.strip.y, self.strip.y):
            active |= excess[span].sum(axis=0) > 4 * np.sqrt(heard[:, span].sum(axis=(0, 1)) + 1)
        active &= self.cone[:, None]
        # Above the signal's band, a few cells pass by chance.
        clear = active & (excess.mean(axis=0) > 10)
        busy = clear.any(axis=(0, 1)) | (
            active.sum(axis=(0, 1)) > 0.1 * active.shape[1] * self.cone.sum(axis=0)
        )
        self.band = int(np.flatnonzero(busy).max(initial=0)) + 1
        x, t, f = np.nonzero(active[..., : self.band])
        square = self.k[f] ** 2 - self.kx[x] ** 2
        kappa = np.sqrt(np.maximum(square, self.k[f] * np.minimum(blur, self.k[f])))
        step = _GHOST_PHASE / (2 * max(self.strip.depth.max() * self.spread.ghost, 15))
        order = np.argsort(kappa, kind="stable")
        firsts, at, rising = [], 0, kappa[order]
        while at < len(order):
            firsts.append(at)
            at = min(at + LANES, int(np.searchsorted(rising, rising[at] + step, "right")))
        self.group = 512 if self.on_device else 16
        counts = np.diff([*firsts, len(order)]).astype(int)
        counts = np.pad(counts, (0, -len(counts) % self.group))
        self.filled = np.arange(LANES) < counts[:, None]
        member = np.zeros(self.filled.shape, int)
        member[self.filled] = order
        self.x, self.t, self.f, kappa = (a[member] for a in (x, t, f, kappa))
        self.kappa = ((kappa * self.filled).sum(axis=1) + 1e-3 * step) / np.maximum(counts, 1)
        self.ratio = np.where(self.filled, self.kappa[:, None] / self.k[self.f], 1)
        dip = np.rint((_DIPS - 1) / 2 * (1 + (self.kx[self.x] / self.k[self.f]).clip(-1, 1)))
        self.row = (_DIPS * self.t + dip).astype(np.int32)
        # Each cell's place in the chunks, and 0 where there is none.
        self.active = np.zeros(active[..., : self.band].shape, np.float32)
        self.slot = np.zeros(self.active.shape, np.int32)
        own = self.x[self.filled], self.t[self.filled], self.f[self.filled]
        self.active[own], self.slot[own] = 1, np.flatnonzero(self.filled)

    def chunks(self, span: slice, data: np.ndarray | None = None) -> Chunks:
        """The cells of these streamers. Too few are made up with dead ones."""
        data = self.data[:, span] if data is None else data
        short = ((0, 0), (0, STREAMERS - data.shape[1]), (0, 0), (0, 0))
        data = np.pad(data[:, :, self.x, self.t, self.f] * self.filled, short)
        noise = np.pad(self.noise[:, span, self.t, self.f], short, constant_values=_DEAD)
        data, noise = (a.reshape(-1, *self.filled.shape).swapaxes(0, 1) for a in (data, noise))
        return Chunks(*single((self.kappa, self.ratio)), data * (noise < _DEAD), noise)

    def cables(self, span: slice, datum: float, places: np.ndarray | None = None) -> Cables:
        """These streamers about their middle: as straight lines, or at (2, ..., streamer) places."""
        places = np.stack([self.strip.y, self.strip.depth]) if places is None else places
        places = places[..., span]
        short = [(0, 0)] * (places.ndim - 1) + [(0, STREAMERS - places.shape[-1])]
        y, depth = np.pad(places, short, "edge").reshape(2, -1)
        y = (y - self.strip.y[span].mean()) / self.stretch
        return single(Cables(y, depth, datum, self.spread.reflection))

    def atom_count(self, span: slice) -> int:
        """Enough atoms to oversample the window's resolution, for nearly all the energy."""
        energy = np.cumsum(
            (self.pressure[self.x, self.t, self.f].clip(0) * self.filled).sum(axis=1)
        )
        kappa = self.kappa[np.searchsorted(energy, 0.9999 * energy[-1])]
        needed = 1.7 * kappa * np.ptp(self.strip.y[span]) / np.pi
        return int(2 ** np.ceil(np.log2(np.clip(needed, 64, 512))))

    def groups(self, *arrays: Any) -> Iterator[Any]:
        """Arrays over chunks, in parts of one size, so that one compiled program serves all."""
        for first in range(0, len(jax.tree.leaves(arrays)[0]), self.group):
            yield jax.tree.map(lambda a, first=first: a[first : first + self.group], arrays)

    def picks(self, chunks: Chunks, cables: Cables, count: int) -> cells.Picks:
        found = [cells.pick(c, cables, count, self.spread.ghost) for (c,) in self.groups(chunks)]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    def _spectra(self, chunks: Chunks, cables: Cables, count: int) -> np.ndarray:
        """The picks' energy by crossline slowness, over all frequencies of a window and a dip.

        An event keeps its slowness from one frequency to the next, and its aliases do not.
        """
        position, power, _ = self.picks(chunks, cables, count)
        energy = power / (power.sum(axis=1, keepdims=True) + 1e-30) ** 0.75
        below = position.clip(0, count - 1.001).astype(int)
        at, beyond = (count * self.row[:, None] + below).ravel(), position - below
        size = TIME_WINDOWS * _DIPS * count
        spectra = np.bincount(at, (energy * (1 - beyond)).ravel(), size)
        spectra += np.bincount(at + 1, (energy * beyond).ravel(), size)
        spectra = ndimage.gaussian_filter(spectra.reshape(-1, _DIPS, count), (0, 0.5, count / 150))
        spectra = spectra.reshape(-1, count) + 1e-30
        return single((spectra / spectra.sum(axis=1, keepdims=True) + _FLAT / count) / (1 + _FLAT))

    def _straightened(self, span: slice, passes: int) -> Chunks:
        """The cells, less what the fitted waves say that the streamers' bends and slants add."""
        chunks = self.chunks(span)
        if not passes:
            return chunks
        cables, count, data = self.cables(span, 0), self.atom_count(span), self.data[:, span]
        places, weights = self.strip.nodes
        straight = np.stack([self.strip.y, self.strip.depth])[:, None]
        probes = self.cables(span, 0, np.concatenate([straight, places], axis=1))
        turn = self._carrier((places[0] - straight[0])[:, span].ravel())
        turn = turn.reshape(NODES, -1, self.size_x, 1, 1)
        weights = np.pad(single(weights), ((0, 0), (0, self.size_x - weights.shape[1])))
        for _ in range(passes):
            spectra = self._spectra(chunks, cables, count)
            found = np.concatenate(
                [
                    cells.recordings(part, spectra, row, cables, probes, self.spread.ghost)
                    for part, row in self.groups(chunks, self.row)
                ],
                axis=-1,
            ).reshape(len(data), 1 + NODES, STREAMERS, -1)[:, :, : data.shape[1]]
            found = np.take(found, self.slot, axis=-1) * self.active
            added = fft.ifft(found[:, 1:] * turn - found[:, :1], axis=3)
            added = fft.fft((added * weights[:, None, :, None, None]).sum(axis=1), axis=2)
            chunks = self.chunks(span, data[..., : self.band] - added)
        return chunks

    def _crossline(self, y: np.ndarray, datum: float, passes: int, xp: Any) -> Any:
        """(y, field, slot) at these rising places."""
        fields = xp.zeros((len(y), 1 + self.spread.ghost, self.filled.size), np.complex64)
        for span, share in across(self.strip.y, y):
            if not share.any():
                continue
            first, last = np.flatnonzero(share)[[0, -1]] + [0, 1]
            chunks, cables = self._straightened(span, passes), self.cables(span, datum)
            spectra = self._spectra(chunks, cables, self.atom_count(span))
            own = (y - self.strip.y[span].mean()) / self.stretch, share
            own = single([np.pad(a[first:last], (0, (first - last) % 20)) for a in own])
            own = [a.reshape(-1, 40 if len(a) % 40 == 0 else len(a)) for a in own]
            for number, (part, row) in enumerate(self.groups(chunks, self.row)):
                for piece, places in enumerate(zip(*own, strict=True)):
                    found = cells.wavefields(part, spectra, row, cables, *places, self.spread.ghost)
                    low = first + piece * len(places[0])
                    high, width = min(low + len(places[0]), last), self.group * LANES
                    where = np.s_[low:high, :, number * width : (number + 1) * width]
                    if xp is np:
                        fields[where] += np.asarray(found)[: high - low]
                    else:
                        fields = fields.at[where].add(found[: high - low])
        return fields

    def solve(self, y: np.ndarray, datum: float, passes: int) -> np.ndarray | None:
        """(y, field, x, time window, time), tapered for adding up; None if all is noise."""
        if not self.filled.any():
            return None
        xp, transforms = (jnp, jnp.fft) if self.on_device else (np, fft)
        strip, nodes = self.strip, y
        if strip.slope:
            step = 0.75 * np.pi / self.k[self.band - 1]
            wanted = y - strip.slope * strip.x[:, None]
            nodes = np.arange(wanted.min() - 8 * step, wanted.max() + 9 * step, step)
        fields = xp.take(self._crossline(nodes, datum, passes, xp), self.slot, axis=-1)
        fields *= self.active * np.float32(self.unit)
        if strip.slope:
            fields *= self._carrier(nodes)[:, None, :, None, None]
        fields = transforms.ifft(fields, axis=2)[:, :, : strip.window.length]
        fields *= strip.window.tapers[0, :, None, None]
        if strip.slope:
            matrix = interpolation((wanted - nodes[0]).ravel() / step, len(nodes)).toarray()
            by_x = xp.moveaxis(fields, 2, 0).reshape(len(wanted), len(nodes), -1)
            by_x = (matrix.reshape(*wanted.shape, -1) @ by_x.view(np.float32)).view(np.complex64)
            fields = xp.moveaxis(by_x.reshape(*wanted.shape, -1, *fields.shape[3:]), 0, 2)
        fields = transforms.irfft(fields, self.size_t)[..., : self.times.length]
        fields *= self.times.tapers
        return np.asarray(fields)
