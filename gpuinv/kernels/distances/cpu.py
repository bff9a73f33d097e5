"""The distances in Numba. Each call uses one core, and releases the interpreter's lock."""

import math
from functools import lru_cache

import numpy as np

from gpuinv.kernels.distances import ITERATIONS, MOMENTS
from gpuinv.kernels.distances.reference import Window, window_sums
from gpuinv.kernels.jit import inline, kernel, part
from gpuinv.kernels.simd import LANES, aligned, load, splat, store, transpose


@kernel
def _sum_rows(values: np.ndarray, sums: np.ndarray, run: np.ndarray, width: int) -> None:
    """Along the middle axis. `run` is a row to work in."""
    size, inner = values.shape[1:]
    for outer in range(len(values)):
        for first in range(0, size, width):
            for ahead in range(2):
                run[:] = 0
                for step in range(ahead, width):
                    to = first + (step if ahead else width - 1 - step)
                    at = to - width // 2 + ahead * (width - 1)
                    if 0 <= at < size:
                        row = values[outer, at]
                        for k in range(inner):
                            run[k] += row[k]
                    if to < size and ahead:
                        row = sums[outer, to]
                        for k in range(inner):
                            row[k] += run[k]
                    elif to < size:
                        row = sums[outer, to]
                        for k in range(inner):
                            row[k] = run[k]


@part
def _turn(rows: np.ndarray, columns: np.ndarray, back: bool) -> None:
    """Between 16 traces, and a vector of them for each sample."""
    for tile in range(0, rows.shape[1], LANES):
        if back:
            transpose(columns, LANES * tile)
        for n in range(LANES):
            if back:
                store(rows, n * rows.shape[1] + tile, load(columns, LANES * (tile + n)))
            else:
                store(columns, LANES * (tile + n), load(rows, n * rows.shape[1] + tile))
        if not back:
            transpose(columns, LANES * tile)


@kernel
def _sum_squares(
    first: np.ndarray,
    second: np.ndarray,
    gain: float,
    sums: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
    width: int,
) -> None:
    """Along each trace. `work` is two long rows of zeros, and `rows` holds 16 padded traces."""
    size, squares, found = sums.shape[1], work[0], work[1]
    for start in range(0, len(sums), LANES):
        count = min(LANES, len(sums) - start)
        for n in range(count):
            ours, theirs, row = first[start + n], second[start + n], rows[n]
            for k in range(size):
                difference = gain * (ours[k] - theirs[k])
                row[k] = difference * difference
            row[size:] = 0
        _turn(rows, squares[LANES * (width // 2) :], False)
        for block in range(0, LANES * size, LANES * width):
            run = splat(0)
            for at in range(block + LANES * (width - 1), block - 1, -LANES):
                run = run + load(squares, at)
                store(found, at, run)
            run = splat(0)
            for at in range(block, block + LANES * width, LANES):
                store(found, at, load(found, at) + run)
                run = run + load(squares, at + LANES * width)
        _turn(rows, found, True)
        for n in range(count):
            row, own = rows[n], sums[start + n]
            for k in range(size):
                own[k] = row[k]


@kernel
def _root_mean(sums: np.ndarray, across: np.ndarray, down: np.ndarray) -> None:
    for trace in range(len(sums)):
        for k in range(len(down)):
            sums[trace, k] = np.sqrt(sums[trace, k] * (across[trace] * down[k]))


def _summed(values: np.ndarray, window: Window) -> np.ndarray:
    """Over the first axes. The values are overwritten."""
    sums = np.empty_like(values)
    for axis, width in enumerate(window):
        if width > 1:
            shape = math.prod(values.shape[:axis]), values.shape[axis], -1
            rows = values.reshape(shape)
            _sum_rows(rows, sums.reshape(shape), np.empty_like(rows[0, 0]), width)
            values, sums = sums, values
    return values


@lru_cache(64)
def _shares(size: int, width: int) -> np.ndarray:
    return 1 / window_sums(np.ones(size, np.float32), (width,))


def euclidean(first: np.ndarray, second: np.ndarray, window: Window, gain: float) -> np.ndarray:
    sums, flat = np.empty_like(first), (-1, first.shape[2])
    rows = np.zeros((LANES, -(-flat[1] // LANES) * LANES), np.float32)
    work = aligned(2 * LANES * (rows.shape[1] + 2 * window[2])).reshape(2, -1)
    pair = first.reshape(flat), second.reshape(flat)
    _sum_squares(*pair, np.float32(gain), sums.reshape(flat), rows, work, window[2])
    sums = _summed(sums, window[:2])
    x, y, z = map(_shares, sums.shape, window)
    _root_mean(sums.reshape(flat), np.outer(x, y).ravel(), z)
    return sums


@kernel
def _moments(marks: np.ndarray, spacing: tuple, moments: np.ndarray) -> None:
    for i in range(marks.shape[1]):
        for j in range(marks.shape[2]):
            for k in range(marks.shape[3]):
                m = moments[i, j, k]
                m[15] = marks[2, i, j, k]
                if not np.isnan(marks[0, i, j, k]):
                    x, y = i * spacing[0], j * spacing[1]
                    z, u = (k + marks[0, i, j, k]) * spacing[2], marks[1, i, j, k] * spacing[2]
                    m[0], m[1], m[2], m[3] = 1, x, y, z
                    m[4], m[5], m[6], m[7], m[8], m[9] = x * x, y * y, z * z, x * y, x * z, y * z
                    m[10], m[11], m[12], m[13], m[14] = u, u * x, u * y, u * z, u * u


@inline
def _cross(a: tuple, b: tuple) -> tuple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _disparity(m: np.ndarray) -> float:
    """The sum t of a matrix's singular values has t^2 = |M|^2 + 2 sqrt(|adj M|^2 + 2 |det M| t)."""
    x, y, z, u = m[1] / m[0], m[2] / m[0], m[3] / m[0], m[10] / m[0]
    xx, yy, zz = m[4] - x * m[1], m[5] - y * m[2], m[6] - z * m[3]
    xy, xz, yz, uz = m[7] - x * m[2], m[8] - x * m[3], m[9] - y * m[3], m[13] - u * m[3]
    a, b = (xx, xy, xz), (xy, yy, yz)
    c = xz + m[11] - u * m[1], yz + m[12] - u * m[2], zz + uz
    ab, bc, ca = _cross(a, b), _cross(b, c), _cross(c, a)
    squares, volume = _dot(a, a) + _dot(b, b) + _dot(c, c), abs(_dot(ab, c))
    minors = _dot(ab, ab) + _dot(bc, bc) + _dot(ca, ca)
    match = squares + 2 * math.sqrt(minors)
    for _ in range(ITERATIONS if volume > 0 else 0):
        match = squares + 2 * math.sqrt(minors + 2 * volume * math.sqrt(match))
    size = xx + yy + zz
    return min(max(1 - match / max(size * (size + 2 * uz + m[14] - u * m[10]), 1e-12), 0.0), 1.0)


@kernel
def _distances(moments: np.ndarray, found: np.ndarray) -> None:
    for cell in range(len(found)):
        m = moments[cell]
        found[cell] = ((m[0] * _disparity(m) if m[0] > 2 else 0) + m[15]) / max(m[0] + m[15], 1)


def procrustes(marks: np.ndarray, window: Window, spacing: tuple[float, ...]) -> np.ndarray:
    moments, found = np.zeros((*marks.shape[1:], MOMENTS)), np.empty_like(marks[0])
    _moments(marks, spacing, moments)
    _distances(_summed(moments, window).reshape(-1, MOMENTS), found.reshape(-1))
    return found
