"""When each part of the grid matters to a shot.

A cell matters from the source's first arrival until it is too late to reach any receiver. The
adjoint needs the same cells at the same times. Arrival times are early bounds, from an eikonal
solve on a coarse grid of the fastest velocities, widened to cover the scheme's own precursors.
"""

import numpy as np
from numba import njit
from scipy.ndimage import minimum_filter

COARSE = 4
_SAFETY, _WIDEN = 0.95, 2
_Side = tuple[float, float]


def pooled(values: np.ndarray, sizes: tuple[int, ...], operation: np.ufunc) -> np.ndarray:
    """Reduce blocks of these sizes; the last block of an axis may be short."""
    for axis, size in enumerate(sizes):
        if size > 1:
            values = operation.reduceat(values, np.arange(0, values.shape[axis], size), axis)
    return values


def arrival_steps(
    slowness: np.ndarray, spacing: np.ndarray, nodes: np.ndarray, block: tuple[int, ...]
) -> np.ndarray:
    """The earliest step at which a wave from any of the (point, 3) nodes can touch each block.

    `slowness` is in steps a metre on the coarse grid.
    """
    times = np.full(np.add(slowness.shape, 2), 1e9)
    times[tuple((nodes // COARSE + 1).T)] = 0
    _sweep(times, slowness, COARSE * spacing)
    early = minimum_filter(times[1:-1, 1:-1, 1:-1], 2 * _WIDEN + 1, mode="nearest")
    sizes = tuple(max(size // COARSE, 1) for size in block)
    return (_SAFETY * pooled(early, sizes, np.minimum)).astype(np.int32)


@njit(cache=True, nogil=True)
def _sweep(times: np.ndarray, slowness: np.ndarray, spacing: np.ndarray) -> None:
    """Fast sweeping in every diagonal order, until the times settle to within a few steps."""
    nx, ny, nz = slowness.shape
    change = np.inf
    while change > 4:
        change = 0.0
        for order in range(8 if ny > 1 else 4):
            for i in range(nx):
                x = nx - i if order & 1 else i + 1
                for j in range(ny):
                    y = ny - j if order & 4 else j + 1
                    for k in range(nz):
                        z = nz - k if order & 2 else k + 1
                        a = (min(times[x - 1, y, z], times[x + 1, y, z]), spacing[0])
                        b = (min(times[x, y - 1, z], times[x, y + 1, z]), spacing[1])
                        c = (min(times[x, y, z - 1], times[x, y, z + 1]), spacing[2])
                        if min(a[0], b[0], c[0]) < times[x, y, z]:
                            time = _arrival(a, b, c, slowness[x - 1, y - 1, z - 1])
                            change = max(change, times[x, y, z] - time)
                            times[x, y, z] = min(times[x, y, z], time)


@njit(cache=True, nogil=True)
def _arrival(a: _Side, b: _Side, c: _Side, slowness: float) -> float:
    """The upwind solution of the eikonal equation from three (time, distance) neighbours."""
    a, b = (a, b) if a[0] <= b[0] else (b, a)
    b, c = (b, c) if b[0] <= c[0] else (c, b)
    a, b = (a, b) if a[0] <= b[0] else (b, a)
    delay, weight, linear, constant = slowness * a[1], 1 / a[1] ** 2, 0.0, -(slowness**2)
    for time, distance in (b, c):
        lag = time - a[0]
        if lag >= delay:
            break
        weight += 1 / distance**2
        linear += lag / distance**2
        constant += (lag / distance) ** 2
        delay = (linear + np.sqrt(max(linear**2 - weight * constant, 0.0))) / weight
    return a[0] + delay


@njit(cache=True, nogil=True)
def spans(first: np.ndarray, last: np.ndarray, steps: int) -> np.ndarray:
    """The [low, high) vectors to update, as (step, block, 2), from (block, vector) step limits."""
    blocks, vectors = first.shape
    result = np.zeros((steps, blocks, 2), np.int16)
    for block in range(blocks):
        for vector in range(vectors):
            for step in range(first[block, vector], min(last[block, vector] + 1, steps)):
                if result[step, block, 1] == 0:
                    result[step, block, 0] = vector
                result[step, block, 1] = vector + 1
    return result
