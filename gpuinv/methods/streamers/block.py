"""One inline window over a few time windows, as cells of frequency and inline wavenumber."""

import numpy as np
from scipy import fft, ndimage

from gpuinv.backend.device import single
from gpuinv.kernels.crossline import CELLS, Cables, Chunks
from gpuinv.kernels.fourier import fast_size
from gpuinv.methods.streamers.spread import Spread
from gpuinv.methods.streamers.strip import Strip
from gpuinv.methods.streamers.windows import STREAMERS, Windows, across

TIME_WINDOWS = 12  # in a block, at most
DIPS = 25  # classes of inline slowness, each with its own crossline spectrum
DEAD = 1e10  # the noise variance of a missing sensor; the strongest cell has about 1
FAINT = 0.13  # see `Cables`
_PADDING = 1.05
_RANGE = 1e-6  # of power, below a time window's strongest cell
_GHOST_PHASE = 0.15  # radians by which the cells of a chunk may differ


class Block:
    """`data` is (component, streamer, kx, time window, frequency), with gradients divided by k.

    `noise` is its variance, without the kx. With feather, y is sheared to run along the cables,
    which leaves the same problem in a turned frame, but for a `carrier`.

    The cells that stand above the noise are packed in chunks: `x`, `t` and `f` are each
    (chunk, cell)'s place in the data, where it is `filled`, and `slot` is the way back, or -1.
    """

    def __init__(self, spread: Spread, strip: Strip, times: Windows) -> None:
        self.spread, self.strip, self.times = spread, strip, times
        self.size_x = fast_size(round(_PADDING * strip.window.length))
        self.size_t = 2 * fast_size(round(_PADDING * times.length / 2))
        self.stretch = float(np.hypot(1, strip.slope))
        self.frequency = fft.rfftfreq(self.size_t, spread.dt)
        self.k = 2 * np.pi * np.maximum(self.frequency, self.frequency[1] / 2) / spread.velocity
        self.kx = 2 * np.pi * fft.fftfreq(self.size_x, spread.dx * self.stretch)
        # A window blurs the edge of the cone in which waves propagate.
        self._blur = 2 * np.pi / (strip.window.length * spread.dx)
        self.cone = np.abs(self.kx[:, None]) < self.k + self._blur
        some = spread.data[0, :, strip.window.span, times.span][:, ::4]
        self.unit = 100 * float(np.abs(some).max()) or 1.0
        # Each time window's weight, less what a mute has zeroed: that holds no noise.
        heard = np.count_nonzero(some, axis=(0, 1))
        heard = np.pad(heard / max(heard.max(), 1), (0, times.length))
        at = (times.starts - times.starts[0])[:, None] + np.arange(times.length)
        self._unmuted = single((heard[at] * times.tapers**2).sum(axis=1) + 1e-3)
        shape = (self.size_x, len(times.starts), len(self.k))
        self.data = np.zeros((*strip.usable.shape, *shape), np.complex64)
        self.noise = np.full((*strip.usable.shape, *shape[1:]), DEAD, np.float32)
        # Power less noise: of the pressure, and of each streamer in units of its noise.
        self.pressure = np.zeros(shape, np.float32)
        excess = np.zeros((len(strip.y), *shape), np.float32)
        for component, streamer in zip(*np.nonzero(strip.usable), strict=True):
            power = np.abs(self._transform(component, streamer)) ** 2
            noise = self.noise[component, streamer] = self._noise(component, streamer, power)
            power -= noise * (noise < DEAD)
            if component == 0:
                self.pressure += power
            excess[streamer] += power / noise
        self._pack(self._choose(excess))

    def _transform(self, component: int, streamer: int) -> np.ndarray:
        """Fill one sensor's part of `data`, and return it."""
        strip, times = self.strip, self.times
        data = self.spread.data[component, strip.streamers[streamer], strip.window.span]
        cut = np.zeros((len(data), len(times.starts), self.size_t), np.float32)
        for number, (start, taper) in enumerate(zip(*times, strict=True)):
            piece = data[:, start : start + times.length]
            np.multiply(piece, taper[: piece.shape[1]], out=cut[:, number, : piece.shape[1]])
        scale = strip.window.tapers[0, : len(data), None, None] / self.unit
        if component:
            scale = scale * (self.frequency >= self.spread.gradient_low_cut) / self.k
        out = self.data[component, streamer]
        np.multiply(fft.rfft(cut), single(scale), out=out[: len(cut)])
        out[:] = fft.fft(out, axis=0, overwrite_x=True)
        if strip.slope:
            out *= self.carrier(strip.y[[streamer]])[0, :, None, None].conj()
            if component == 1 and not self.spread.square_to_cable:
                along = single(strip.slope * self.kx[:, None, None] / self.k)
                out[:] = self.stretch * out - 1j * along * self.data[0, streamer]
        return out

    def carrier(self, y: np.ndarray) -> np.ndarray:
        """The (y, kx) phase of a wave that travels along the cables."""
        ky = self.strip.slope / self.stretch * self.kx
        return np.exp(1j * y[:, None] * ky).astype(np.complex64)

    def _noise(self, component: int, streamer: int, power: np.ndarray) -> np.ndarray:
        """Unless stated, it is measured at high inline wavenumbers, where waves are few or none.

        The very highest are passed over, since resampling a cable weakens them.
        """
        spread, strip, tapers = self.spread, self.strip, self._unmuted[:, None]
        stated = spread.noise[component, strip.streamers[streamer]]
        scale = self.k**2 if component else 1
        if np.isnan(stated):
            high = np.argsort(-np.abs(self.kx))[self.size_x // 6 :][: self.size_x // 5]
            samples = np.sort(
                (power[high] / tapers)[:, tapers[:, 0] > 0.5 * tapers.max()]
                .reshape(-1, len(self.k))
                .T
            )
            # The power of noise is exponential, and its lower quartile is safe from most signal.
            noise = samples[:, samples.shape[1] // 4] / np.log(4 / 3) * scale
            noise = ndimage.uniform_filter1d(noise, 5, mode="nearest").clip(0)
        else:
            noise = (stated / self.unit) ** 2 * (strip.window.tapers**2).sum()
        loudest = power[..., 3:].max(axis=0).max(axis=1, keepdims=True)
        noise = noise / scale * tapers + _RANGE * loudest + 1e-18
        return np.where(
            component and self.frequency < spread.gradient_low_cut, DEAD, noise.clip(max=DEAD)
        )

    def _choose(self, excess: np.ndarray) -> np.ndarray:
        """The (kx, time window, frequency) cells that stand above the noise, up to the last."""
        heard, active = (self.noise < DEAD).sum(axis=0), np.zeros(excess.shape[1:], bool)
        for span, _ in across(self.strip.y, self.strip.y):
            active |= excess[span].sum(axis=0) > single(4 * np.sqrt(heard[span].sum(axis=0) + 1))
        active &= self.cone[:, None]
        # Above the signal's band, a few cells pass by chance.
        busy = (active & (excess.max(axis=0) > 30)).any(axis=(0, 1))
        busy |= active.sum(axis=(0, 1)) > 0.1 * len(self.times.starts) * self.cone.sum(axis=0)
        return active[..., : np.flatnonzero(busy).max(initial=0) + 1]

    def _pack(self, active: np.ndarray) -> None:
        x, t, f = np.nonzero(active)
        square = self.k[f] ** 2 - self.kx[x] ** 2
        kappa = np.sqrt(np.maximum(square, self.k[f] * np.minimum(self._blur, self.k[f])))
        step = _GHOST_PHASE / (2 * max(self.strip.depth.max() * self.spread.ghost, 15))
        order = np.argsort(kappa, kind="stable")
        firsts, rising = [0], kappa[order]
        while (at := firsts[-1]) < len(order):
            firsts.append(min(at + CELLS, int(rising.searchsorted(rising[at] + step, "right"))))
        self.filled = np.arange(CELLS) < np.diff(firsts)[:, None]
        member = np.zeros(self.filled.shape, int)
        member[self.filled] = order
        self.x, self.t, self.f, kappa = (a[member] for a in (x, t, f, kappa))
        self.kappa = (kappa * self.filled).sum(axis=1) / self.filled.sum(axis=1)
        self.ratio = np.where(self.filled, self.kappa[:, None] / self.k[self.f], 1)
        dip = np.rint((DIPS - 1) / 2 * (1 + (self.kx[self.x] / self.k[self.f]).clip(-1, 1)))
        self.row = (DIPS * self.t + dip).astype(np.int32)
        self.band = np.shape(active)[-1]
        self.slot = np.full(active.shape, -1, np.int32)
        self.slot[x[order], t[order], f[order]] = np.flatnonzero(self.filled)

    def chunks(self, span: slice, data: np.ndarray | None = None) -> Chunks:
        """The cells of these streamers, or of their `data`. Too few are made up with dead ones."""
        data = self.data[:, span] if data is None else data
        count, (components, streamers, *shape) = len(self.kappa), data.shape
        parts = np.zeros((count, 2, components, STREAMERS, CELLS), np.float32)
        noise = np.full((count, components, STREAMERS, CELLS), DEAD, np.float32)
        cell, level = (
            np.ravel_multi_index((self.x, self.t, self.f), shape),
            self.t * len(self.k) + self.f,
        )
        for own in np.ndindex(components, streamers):
            variance = noise[:, *own] = self.noise[:, span][own].take(level)
            values = data[own].take(cell) * (self.filled & (variance < DEAD))
            parts[:, :, own[0], own[1]] = np.stack([values.real, values.imag], axis=1)
        kappa, ratio = single((self.kappa, self.ratio))
        return Chunks(
            kappa, ratio, parts.reshape(count, -1, CELLS), noise.reshape(count, -1, CELLS)
        )

    def cables(self, span: slice, datum: float, places: np.ndarray | None = None) -> Cables:
        """These streamers about their middle: straight, or at the (2, ..., streamer) `places`."""
        places = np.stack([self.strip.y, self.strip.depth]) if places is None else places
        places = places[..., span]
        short = [(0, 0)] * (places.ndim - 1) + [(0, STREAMERS - places.shape[-1])]
        y, depth = np.pad(places, short, "edge").reshape(2, -1)
        y = (y - self.strip.y[span].mean()) / self.stretch
        # On a shallow cable, the ghost leaves little of any oblique wave.
        faint = FAINT * np.clip((depth.mean() / 18) ** 2 if self.spread.ghost else 1, 0.04, 1)
        numbers = np.array([datum, self.spread.reflection, faint], np.float32)
        return Cables(*single((y, depth)), *numbers)

    def atom_count(self, span: slice) -> int:
        """Enough atoms to oversample the window's resolution, for nearly all the energy."""
        energy = (self.pressure[self.x, self.t, self.f].clip(0) * self.filled).sum(axis=1).cumsum()
        kappa = self.kappa[np.searchsorted(energy, 0.9999 * energy[-1])]
        needed = 1.7 * kappa * np.ptp(self.strip.y[span]) / np.pi
        return int(2 ** np.ceil(np.log2(np.clip(needed, 64, 512))))
