"""Small dense algebra for CELLS problems at once. Every array is a flat (row, CELLS)."""

from typing import Any

import numpy as np

from gpuinv.kernels.crossline import CELLS
from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.simd import LANES, floor, load, splat, store


@inline
def turn(angle: Any) -> tuple:
    """The cosine and sine of a vector, by a series at a quarter of the angle."""
    x = (angle - 2 * np.pi * floor(angle * (0.5 / np.pi) + 0.5)) * 0.25
    square = x * x
    sine = x * (1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040))))
    cosine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320))))
    cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


@inline
def get_row(array: np.ndarray, at: int) -> tuple:
    return load(array, at), load(array, at + 16), load(array, at + 32), load(array, at + 48)


@inline
def put_row(array: np.ndarray, at: int, row: tuple) -> None:
    store(array, at, row[0])
    store(array, at + 16, row[1])
    store(array, at + 32, row[2])
    store(array, at + 48, row[3])


@inline
def _plus(total: tuple, factor: Any, row: tuple) -> tuple:
    a, b, c, d = total
    return a + factor * row[0], b + factor * row[1], c + factor * row[2], d + factor * row[3]


@part
def multiply(
    matrix: np.ndarray,
    rows: int,
    down: int,
    across: int,
    right: np.ndarray,
    depth: int,
    out: np.ndarray,
) -> None:
    """out = matrix @ right. `rows` is a multiple of four; `down` and `across` are strides."""
    zero = splat(np.float32(0))
    for row in range(0, rows, 4):
        a = b = c = d = zero, zero, zero, zero
        for n in range(depth):
            values, at = get_row(right, n * CELLS), row * down + n * across
            a = _plus(a, matrix[np.uint64(at)], values)
            b = _plus(b, matrix[np.uint64(at + down)], values)
            c = _plus(c, matrix[np.uint64(at + 2 * down)], values)
            d = _plus(d, matrix[np.uint64(at + 3 * down)], values)
        put_row(out, row * CELLS, a)
        put_row(out, (row + 1) * CELLS, b)
        put_row(out, (row + 2) * CELLS, c)
        put_row(out, (row + 3) * CELLS, d)


@part
def solve_hermitian(matrix: np.ndarray, size: int, data: np.ndarray) -> None:
    """Solve in place, by L D L^H. `data` has its real parts above its imaginary ones.

    `matrix` is (size, size), with the real parts on and below the diagonal, and those elements'
    imaginary parts mirrored above it.
    """
    down, half = size * CELLS, size * CELLS
    for at in range(0, CELLS, LANES):
        for n in range(size):
            scale = 1 / load(matrix, at + n * (down + CELLS))
            x, y = load(data, at + n * CELLS), load(data, at + half + n * CELLS)
            for i in range(size - 1, n, -1):
                low, high = at + i * down + n * CELLS, at + n * down + i * CELLS
                a, b = load(matrix, low) * scale, load(matrix, high) * scale
                for j in range(n + 1, i + 1):
                    c, d = (
                        load(matrix, at + j * down + n * CELLS),
                        load(matrix, at + n * down + j * CELLS),
                    )
                    own, mirror = at + i * down + j * CELLS, at + j * down + i * CELLS
                    real = load(matrix, own) - a * c - b * d
                    store(matrix, mirror, load(matrix, mirror) - b * c + a * d)
                    store(matrix, own, real)
                store(matrix, low, a)
                store(matrix, high, b)
                own = at + i * CELLS
                store(data, own, load(data, own) - a * x + b * y)
                store(data, own + half, load(data, own + half) - a * y - b * x)
            store(data, at + n * CELLS, x * scale)
            store(data, at + half + n * CELLS, y * scale)
        for n in range(size - 2, -1, -1):
            x, y = load(data, at + n * CELLS), load(data, at + half + n * CELLS)
            for i in range(n + 1, size):
                a, b = (
                    load(matrix, at + i * down + n * CELLS),
                    load(matrix, at + n * down + i * CELLS),
                )
                c, d = load(data, at + i * CELLS), load(data, at + half + i * CELLS)
                x, y = x - a * c - b * d, y - a * d + b * c
            store(data, at + n * CELLS, x)
            store(data, at + half + n * CELLS, y)
