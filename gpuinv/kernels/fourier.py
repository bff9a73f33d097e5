"""Fourier transforms of 16 complex arrays at once, one in each lane, for sizes of 2^a 3^b.

Libraries take one array at a time, at five times the cost. The transform is in place and leaves its
frequencies shuffled, as `shuffled` says; the inverse takes them so, and is not normalised.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.simd import LANES, load, store

CELL = 2 * LANES  # numbers: the real parts, then the imaginary ones
_ROOT = np.float32(0.75**0.5)


def fast_size(least: int) -> int:
    return min(3**n << (max(-(-least // 3**n), 1) - 1).bit_length() for n in range(4))


def _radices(size: int) -> list[int]:
    radix = next((r for r in (3, 4, 2) if size % r == 0), 0)
    return [radix, *_radices(size // radix)] if radix else []


@cache
def shuffled(shape: tuple[int, ...]) -> np.ndarray:
    """The flat index of the frequency that each cell of a transform holds."""
    orders = [np.arange(size).reshape(_radices(size)[::-1]).T.ravel() for size in shape]
    return np.arange(math.prod(shape)).reshape(shape)[np.ix_(*orders)].ravel()


@cache
def plan(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each pass's radix, span and first row of twiddles; and those, as (row, 3, 2)."""
    passes, rows = [], list[np.ndarray]()
    for axis, size in enumerate(shape):
        inner = math.prod(shape[axis + 1 :])
        for radix in _radices(size):
            passes.append((radix, size // radix * inner, sum(map(len, rows))))
            turns = np.outer(np.arange(size // radix).repeat(inner), [1, 2, 3]) / size
            rows.append(np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], -1))
            size //= radix
    return np.array(passes), np.concatenate(rows).astype(np.float32)


@inline
def get(array: np.ndarray, at: int) -> tuple:
    return load(array, at), load(array, at + LANES)


@inline
def put(array: np.ndarray, at: int, value: tuple) -> None:
    store(array, at, value[0])
    store(array, at + LANES, value[1])


@inline
def times(a: tuple, real: Any, imaginary: Any) -> tuple:
    return a[0] * real - a[1] * imaginary, a[0] * imaginary + a[1] * real


@inline
def _both(a: tuple, b: tuple) -> tuple:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _three(a: tuple, b: tuple, c: tuple) -> tuple:
    total, rest = _both(b, c)
    half = np.float32(0.5)
    mean = a[0] - half * total[0], a[1] - half * total[1]
    b, c = _both(mean, (_ROOT * rest[1], -_ROOT * rest[0]))
    return (a[0] + total[0], a[1] + total[1]), b, c


@inline
def _four(a: tuple, b: tuple, c: tuple, d: tuple) -> tuple:
    (even, low), (odd, high) = _both(a, c), _both(b, d)
    a, c = _both(even, odd)
    return a, (low[0] + high[1], low[1] - high[0]), c, (low[0] - high[1], low[1] + high[0])


@part
def transform(values: np.ndarray, passes: np.ndarray, twiddles: np.ndarray, back: bool) -> None:
    """Of a flat (cell, 2, lane) array."""
    for number in range(len(passes)):
        radix, span, row = passes[len(passes) - 1 - number if back else number]
        gap = span * CELL
        for block in range(0, len(values), radix * gap):
            for n in range(span):
                at, w = block + n * CELL, twiddles[np.uint64(row + n)]
                a = get(values, at)
                b = c = d = get(values, at + gap)
                if radix > 2:
                    c = get(values, at + 2 * gap)
                    d = get(values, at + (radix - 1) * gap)
                if back:
                    b, c = times(b, w[0, 0], -w[0, 1]), times(c, w[1, 0], -w[1, 1])
                    if radix == 4:
                        a, b, c, d = _four(a, times(d, w[2, 0], -w[2, 1]), c, b)
                    elif radix == 3:
                        a, b, c = _three(a, c, b)
                    else:
                        a, b = _both(a, b)
                else:
                    if radix == 4:
                        a, b, c, d = _four(a, b, c, d)
                    elif radix == 3:
                        a, b, c = _three(a, b, c)
                    else:
                        a, b = _both(a, b)
                    b, c = times(b, w[0, 0], w[0, 1]), times(c, w[1, 0], w[1, 1])
                    d = times(d, w[2, 0], w[2, 1])
                put(values, at, a)
                put(values, at + gap, b)
                if radix > 2:
                    put(values, at + 2 * gap, c)
                if radix > 3:
                    put(values, at + 3 * gap, d)
