"""Fit a block's cells with plane waves, and add the waves to the result: in JAX, or in Numba."""

from collections.abc import Callable, Iterator
from functools import partial
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, ndimage

from gpuinv.backend.device import single
from gpuinv.kernels.crossline import CELLS, Cables, Chunks, cpu, sines, synthesis
from gpuinv.kernels.fourier import CELL, plan, shuffled
from gpuinv.kernels.simd import LANES, aligned
from gpuinv.methods.streamers import cells
from gpuinv.methods.streamers.block import DIPS, TIME_WINDOWS, Block
from gpuinv.methods.streamers.channels import BEYOND, interpolation
from gpuinv.methods.streamers.strip import NODES
from gpuinv.methods.streamers.windows import STREAMERS, across

_FLAT = 0.02  # the share of a crossline spectrum that is spread evenly
_PLACES = 40  # that one JAX call gives


class Output:
    """The (field, y, x, time) `result`, whose `lines` are at the rising `y`, and their locks."""

    def __init__(self, y: np.ndarray, datum: float, fields: int, shape: tuple[int, int]) -> None:
        self.lines = np.argsort(y, kind="stable")
        self.y, self.datum = y[self.lines], datum
        self.result = aligned(fields * len(y) * shape[0] * shape[1]).reshape(fields, len(y), *shape)
        self.locks = [Lock() for _ in range(0, len(y), LANES)]

    def add(self, values: np.ndarray, x: int, time: int) -> None:
        """Add (field, y, x, time) values, in the order of `y`, from this channel and sample."""
        values = values[:, :, max(-x, 0) : self.result.shape[2] - x, : self.result.shape[3] - time]
        where = np.s_[max(x, 0) : max(x, 0) + values.shape[2], time : time + values.shape[3]]
        for number, line in enumerate(self.lines):
            with self.locks[number // LANES]:
                self.result[:, line, *where] += values[:, number]


class Fit:
    """In JAX. `passes` is how often the data are corrected for the cables' bends and slants."""

    def __init__(self, block: Block, passes: int = 0, batch: int = 16) -> None:
        self.block, self.passes, self.batch = block, passes, batch
        self.ghost = block.spread.ghost

    def _batched(self, function: Callable[..., Any], axis: int, *arrays: Any) -> Any:
        """Apply a function to batches of chunks of one size, so that it is compiled once."""
        count = len(jax.tree.leaves(arrays)[0])
        found = [
            function(*jax.tree.map(lambda a, own=own: a[own.clip(max=count - 1)], arrays))
            for own in np.arange(count + -count % self.batch).reshape(-1, self.batch)
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis), *found)

    def picks(self, chunks: Chunks, cables: Cables, count: int) -> tuple[np.ndarray, ...]:
        found = self._batched(lambda own: cells.pick(own, cables, count, self.ghost), 0, chunks)
        return tuple(np.asarray(a)[: len(chunks.kappa)] for a in found)

    def _recordings(
        self, chunks: Chunks, spectra: np.ndarray, cables: Cables, probes: Cables
    ) -> Any:
        def batch(own: Chunks, row: np.ndarray) -> jax.Array:
            return cells.recordings(own, spectra, row, cables, probes, self.ghost)

        return np.asarray(self._batched(batch, -1, chunks, self.block.row))

    def _spectra(self, chunks: Chunks, cables: Cables, count: int) -> np.ndarray:
        """The picks' energy by crossline slowness, over all frequencies of a window and a dip.

        An event keeps its slowness from one frequency to the next, and its aliases do not.
        """
        position, power, _ = self.picks(chunks, cables, count)
        energy = power / (power.sum(axis=1, keepdims=True) + 1e-30) ** 0.75
        below = np.floor(position.clip(0, count - 1.001))
        at, beyond = (count * self.block.row[:, None] + below.astype(int)).ravel(), position - below
        size = TIME_WINDOWS * DIPS * count
        spectra = np.bincount(at, (energy * (1 - beyond)).ravel(), size)
        spectra += np.bincount(at + 1, (energy * beyond).ravel(), size)
        spectra = ndimage.gaussian_filter(spectra.reshape(-1, DIPS, count), (0, 0.5, count / 150))
        spectra = spectra.reshape(-1, count) + 1e-30
        return single((spectra / spectra.sum(axis=1, keepdims=True) + _FLAT / count) / (1 + _FLAT))

    def _straightened(self, span: slice, count: int) -> Chunks:
        """The cells, less what the fitted waves say that the streamers' bends and slants add."""
        block, strip = self.block, self.block.strip
        chunks = block.chunks(span)
        if not self.passes:
            return chunks
        cables, data = block.cables(span, 0), block.data[:, span][..., : block.band]
        (places, weights), straight = strip.nodes, np.stack([strip.y, strip.depth])[:, None]
        probes = block.cables(span, 0, np.concatenate([straight, places], axis=1))
        turn = block.carrier((places[0] - straight[0])[:, span].ravel())
        turn = turn.reshape(NODES, -1, block.size_x, 1, 1)
        weights = np.pad(single(weights), ((0, 0), (0, block.size_x - weights.shape[1])))
        for _ in range(self.passes):
            found = self._recordings(chunks, self._spectra(chunks, cables, count), cables, probes)
            found = np.pad(found, ((0, 0), (0, 0), (0, 1))).reshape(
                len(data), 1 + NODES, STREAMERS, -1
            )
            level = np.empty_like(data)
            for component, streamer in np.ndindex(data.shape[:2]):
                own = found[component, :, streamer].take(block.slot, axis=1)
                added = fft.ifft(own[1:] * turn[:, streamer] - own[0], axis=1, overwrite_x=True)
                added = fft.fft((added * weights[..., None, None]).sum(axis=0), axis=0)
                level[component, streamer] = data[component, streamer] - added
            chunks = block.chunks(span, level)
        return chunks

    def _windows(self, y: np.ndarray, datum: float, unit: int) -> Iterator[tuple]:
        """Each crossline window's problem, its first place in `y`, its places and their shares.

        The places begin and end on multiples of `unit`.
        """
        block, y = self.block, np.pad(y, (0, -len(y) % unit), "edge")
        for span, share in across(block.strip.y, y):
            if share.any():
                first, last = (np.flatnonzero(share)[[0, -1]] // unit + [0, 1]) * unit
                count, cables = block.atom_count(span), block.cables(span, datum)
                chunks = self._straightened(span, count)
                own = (y - block.strip.y[span].mean()) / block.stretch, share
                problem = chunks, self._spectra(chunks, cables, count), block.row, cables
                yield problem, first, *single([a[first:last] for a in own])

    def _traces(self, y: np.ndarray, datum: float) -> np.ndarray:
        """The block's tapered (field, y, x, time) at these rising places, in the sheared frame."""
        block, times = self.block, self.block.times
        size = block.filled.size + -block.filled.size % (self.batch * CELLS)
        fields = jnp.zeros((len(y) + _PLACES, 1 + self.ghost, size), np.complex64)
        for (chunks, spectra, row, cables), first, *own in self._windows(y, datum, 1):
            own = [np.pad(a, (0, -len(a) % _PLACES)).reshape(-1, _PLACES) for a in own]
            for number, places in enumerate(zip(*own, strict=True)):
                batch = partial(cells.wavefields, spectra, cables, *places, ghost=self.ghost)
                found = self._batched(batch, -1, chunks, row)
                fields = _added(fields, found, first + number * _PLACES)
        factor = block.carrier(y) * np.float32(block.unit)
        tapers = block.strip.window.tapers[0], times.tapers
        sizes = block.size_t, tuple((times.starts - times.starts[0]).tolist())
        return np.asarray(_back(fields, block.slot, factor, *tapers, *sizes))

    def add_to(self, output: Output) -> None:
        block, strip = self.block, self.block.strip
        if strip.slope:
            step = 0.75 * np.pi / block.k[max(block.band - 1, 3)]
            wanted = output.y - strip.slope * strip.x[:, None]
            nodes = np.arange(wanted.min() - 8 * step, wanted.max() + 9 * step, step)
            matrix = interpolation((wanted - nodes[0]).ravel() / step, len(nodes)).toarray()
            traces = self._traces(nodes, output.datum).swapaxes(1, 2)
            traces = (matrix.reshape(*wanted.shape, -1) @ traces).swapaxes(1, 2)
        else:
            traces = self._traces(output.y, output.datum)
        output.add(traces, strip.window.span.start - BEYOND, block.times.span.start)


@jax.jit
def _added(fields: jax.Array, more: jax.Array, first: int) -> jax.Array:
    return fields.at[first + jnp.arange(len(more))].add(more)


@partial(jax.jit, static_argnums=(5, 6))
def _back(
    fields: jax.Array,
    slot: jax.Array,
    factor: jax.Array,
    along: jax.Array,
    tapers: jax.Array,
    size: int,
    starts: tuple[int, ...],
) -> jax.Array:
    """From (y, field, cell) to (field, y, x, time)."""
    spectra = (
        fields[: len(factor)].swapaxes(0, 1)[..., slot] * (slot >= 0) * factor[..., None, None]
    )
    windows = jnp.fft.ifft(spectra, axis=2)[:, :, : len(along)] * along[:, None, None]
    windows = jnp.fft.irfft(windows, size)[..., : tapers.shape[1]] * tapers
    traces = jnp.zeros((*windows.shape[:3], starts[-1] + tapers.shape[1]), np.float32)
    for number, start in enumerate(starts):
        traces = traces.at[..., start : start + tapers.shape[1]].add(windows[..., number, :])
    return traces


class TunedFit(Fit):
    """The same in Numba."""

    def picks(self, chunks: Chunks, cables: Cables, count: int) -> tuple[np.ndarray, ...]:
        return cpu.pick(chunks, cables, count)

    def _recordings(
        self, chunks: Chunks, spectra: np.ndarray, cables: Cables, probes: Cables
    ) -> Any:
        return cpu.recordings(chunks, spectra, self.block.row, cables, probes)

    def _synthesise(
        self, y: np.ndarray, datum: float, output: Output, x: int, starts: np.ndarray
    ) -> None:
        block, kappa = self.block, single(self.block.kappa)
        groups = aligned(len(output.locks) * block.filled.size * synthesis.GROUP)
        groups = groups.reshape(len(output.locks), len(kappa), -1)
        for problem, first, places, shares in self._windows(y, datum, LANES):
            count, own = problem[1].shape[1], groups[first // LANES :][: len(places) // LANES]
            work = aligned(4 * (4 * count + 3) * CELLS).reshape(4, -1)
            synthesis.add_places(
                cpu.amplitudes(*problem),
                kappa,
                problem[3],
                self.ghost,
                sines(count),
                places,
                shares,
                work,
                own,
            )
        axes = [
            synthesis.Axis(*plan((size,)), np.argsort(shuffled((size,))), windows.tapers)
            for size, windows in ((block.size_x, block.strip.window), (block.size_t, block.times))
        ]
        slot = np.ascontiguousarray(np.moveaxis(block.slot, 0, 2))
        work = aligned((2 * block.size_t + LANES + (2 * slot.shape[1] + 2) * block.size_x) * CELL)
        spare, scale = (0, -len(y) % LANES), block.unit / (block.size_x * block.size_t)
        factors = block.carrier(np.pad(y, spare)).reshape(-1, LANES, block.size_x) * scale
        lines = np.pad(output.lines, spare, constant_values=-1).reshape(-1, LANES)
        for group, factor, own, lock in zip(groups, factors, lines, output.locks, strict=True):
            carrier = np.hstack([factor.real.T, factor.imag.T]).ravel()
            with lock:
                synthesis.add_traces(
                    group, slot, carrier, *axes, starts, work, output.result, own, x
                )

    def _traces(self, y: np.ndarray, datum: float) -> np.ndarray:
        times = self.block.times
        shape = self.block.strip.window.length, times.span.stop - times.span.start
        own = Output(y, datum, 1 + self.ghost, shape)
        self._synthesise(y, datum, own, 0, times.starts - times.starts[0])
        return own.result

    def add_to(self, output: Output) -> None:
        strip = self.block.strip
        if strip.slope:
            super().add_to(output)
        else:
            first = strip.window.span.start - BEYOND
            self._synthesise(output.y, output.datum, output, first, self.block.times.starts)


def fit_on(backend: str, block: Block, passes: int = 0) -> Fit:
    """The fit for a resolved back end. A GPU wants large batches."""
    if backend == "cpu":
        return TunedFit(block, passes)
    return Fit(block, passes, 256 if backend == "cuda" else 16)
