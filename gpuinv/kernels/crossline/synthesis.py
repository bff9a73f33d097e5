"""From the plane waves' amplitudes to traces, with 16 crossline places in the lanes of a vector.

The two real fields travel as one complex one, the total plus i times the upgoing. Its spectrum at
the negative frequencies is the conjugate of the total less i times the upgoing.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuinv.kernels.crossline import CELLS, Cables
from gpuinv.kernels.crossline.algebra import multiply, turn
from gpuinv.kernels.fourier import CELL, get, put, times, transform
from gpuinv.kernels.jit import kernel
from gpuinv.kernels.simd import (
    LANES,
    load,
    prefetch,
    splat,
    sqrt,
    store,
    swap_float_mode,
    transpose,
)

GROUP = 2 * CELL  # numbers for each cell and 16 places: the positive, then the negative frequency


@kernel
def add_places(
    amplitudes: np.ndarray,
    kappa: np.ndarray,
    cables: Cables,
    ghost: bool,
    sine: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the waves at `y`, times `weights`, to `out`: (y / 16, chunk, cell x GROUP)."""
    mode, count, r = swap_float_mode(-1), len(sine), cables.reflection
    half, factors, paired, waves, found = count // 2, work[0], work[1], work[2], work[3]
    part, size = count * CELLS, LANES * CELLS
    for chunk in range(len(kappa)):
        for n in range(0, count, LANES):
            s = load(sine, n)
            a, b = turn(kappa[chunk] * cables.datum * sqrt(1 - s * s))
            c, d = (1 + r) * a, (1 - r) * b
            if not ghost:
                a = b = d = splat(np.float32(0))
                c = splat(np.float32(2**0.5))
            store(factors, n, c - b)
            store(factors, n + count, d + a)
            store(factors, n + 2 * count, c + b)
            store(factors, n + 3 * count, d - a)
        # Atoms pair off at opposite sines, into a cosine and a sine of y.
        own = amplitudes[chunk]
        for side in range(2):
            for n in range(half):
                real, imaginary = (
                    factors[2 * side * count + half + n],
                    factors[(2 * side + 1) * count + half + n],
                )
                for at in range(0, CELLS, LANES):
                    up, down = (half + n) * CELLS + at, (half - 1 - n) * CELLS + at
                    a, b = times((load(own, up), load(own, up + part)), real, imaginary)
                    c, d = times((load(own, down), load(own, down + part)), real, imaginary)
                    to = 2 * side * part + n * CELLS + at
                    store(paired, to, a + c)
                    store(paired, to + half * CELLS, d - b)
                    store(paired, to + part, b + d)
                    store(paired, to + part + half * CELLS, a - c)
        for group in range(len(out)):
            place, weight = load(y, group * LANES), load(weights, group * LANES)
            for n in range(half):
                a, b = turn(kappa[chunk] * sine[half + n] * place)
                store(waves, n * LANES, a * weight)
                store(waves, (half + n) * LANES, b * weight)
            target = out[group, chunk]
            for piece in range(4):
                multiply(
                    waves,
                    np.int64(LANES),
                    np.int64(1),
                    np.int64(LANES),
                    paired[piece * part :],
                    count,
                    found,
                )
                for at in range(0, CELLS, LANES):
                    for n in range(LANES):
                        store(found, size + n * LANES, load(found, n * CELLS + at))
                    transpose(found, size)
                    for n in range(LANES):
                        to = (at + n) * GROUP + piece * LANES
                        store(target, to, load(target, to) + load(found, size + n * LANES))
    swap_float_mode(mode)


class Axis(NamedTuple):
    """A transform's plan, the place of each frequency in it, and its (window, sample) tapers."""

    passes: Any
    twiddles: Any
    place: Any
    tapers: Any


@kernel
def add_traces(
    cells: np.ndarray,
    slot: np.ndarray,
    carrier: np.ndarray,
    x: Axis,
    time: Axis,
    starts: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    lines: np.ndarray,
    first: int,
) -> None:
    """Transform 16 places' `cells` back, and add them to those `lines` of (field, y, x, time).

    `slot` is (window, frequency, kx): each one's cell, or -1. `carrier` is a (kx, CELL) factor.
    The window's x begins at `first` in `out`, and lines of -1 are left out.
    """
    mode, (windows, band, size_x) = swap_float_mode(-1), slot.shape
    size_t, length, zero = len(time.place), time.tapers.shape[1], splat(np.float32(0))
    low, high = max(-first, 0), min(x.tapers.shape[1], out.shape[2] - first)
    line, series = work[: size_x * CELL], work[size_x * CELL : (size_x + size_t) * CELL]
    tile, rows = work[(size_x + size_t) * CELL :], work[(size_x + 2 * size_t + LANES) * CELL :]
    stride = (2 * band + 1) * CELL
    for window in range(windows):
        for number in range(2 * band):
            for at in range(0, len(line), LANES):
                store(line, at, zero)
            own = slot[window, number // 2]
            for n in range(size_x):
                if own[n] >= 0:
                    real, imaginary = get(carrier, n * CELL)
                    value = get(cells, own[n] * GROUP + number % 2 * CELL)
                    put(line, x.place[n] * CELL, times(value, real, imaginary))
            transform(line, x.passes, x.twiddles, np.bool_(True))
            for n in range(low, high):
                (a, b), scale = get(line, n * CELL), x.tapers[0, n]
                put(rows, n * stride + number * CELL, (a * scale, b * scale))
        start, taper = starts[window], time.tapers[window]
        samples = min(length, out.shape[3] - start)
        whole = samples - samples % LANES
        for n in range(low, high):
            for at in range(0, len(series), LANES):
                store(series, at, zero)
            for f in range(band):
                (a, b), (c, d) = (
                    get(rows, n * stride + f * GROUP),
                    get(rows, n * stride + f * GROUP + CELL),
                )
                if f == 0 or 2 * f == size_t:
                    put(series, time.place[f] * CELL, ((a + c) * 0.5, (b - d) * 0.5))
                else:
                    put(series, time.place[f] * CELL, (a, b))
                    put(series, time.place[size_t - f] * CELL, (c, -d))
            transform(series, time.passes, time.twiddles, np.bool_(True))
            for field in range(len(out)):
                for t in range(samples):
                    store(
                        tile,
                        t * LANES,
                        load(series, t * CELL + field * LANES) * taper[np.uint64(t)],
                    )
                for t in range(0, samples, LANES):
                    transpose(tile, t * LANES)
                for lane in range(LANES):
                    if lines[lane] < 0:
                        continue
                    trace, ahead = out[field, lines[lane], first + n, start:], out.shape[3]
                    for t in range(0, whole, LANES):
                        prefetch(trace, t + ahead)
                        store(trace, t, load(trace, t) + load(tile, (t + lane) * LANES))
                    for t in range(whole, samples):
                        trace[np.uint64(t)] += tile[np.uint64((whole + lane) * LANES + t - whole)]
    swap_float_mode(mode)
