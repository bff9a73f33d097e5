"""When each part of the grid matters to a shot.

A cell matters from the source's first arrival until it is too late to reach any receiver. The
adjoint needs the same cells at the same times. Arrival times are early bounds, from an eikonal
solve on a coarse grid of the fastest velocities, widened to cover the scheme's own precursors.
"""

import numpy as np
from scipy.ndimage import minimum_filter

from gpuinv.kernels.jit import allocating_kernel, inline

COARSE = 4
_SAFETY, _WIDEN = 0.95, 2
_NEVER = 10**9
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
    """The earliest step at which a wave from any of the (point, 3) nodes can touch each patch.

    `slowness` is in steps a metre on the coarse grid. The result is (block, vector, patch), with
    blocks counted along x first. A patch is a coarse cell's length of a block's rows.
    """
    times = np.full(np.add(slowness.shape, 2), 1e9)
    times[tuple((nodes // COARSE + 1).T)] = 0
    _sweep(times, slowness, COARSE * spacing)
    early = minimum_filter(times[1:-1, 1:-1, 1:-1], 2 * _WIDEN + 1, mode="nearest")
    across, along, down = (max(size // COARSE, 1) for size in block)
    steps = (_SAFETY * pooled(early, (across, 1, down), np.minimum)).astype(np.int32)
    steps = np.pad(steps, [(0, 0), (0, -steps.shape[1] % along), (0, 0)], constant_values=_NEVER)
    steps = steps.reshape(len(steps), -1, along, steps.shape[-1]).transpose(1, 0, 3, 2)
    return np.ascontiguousarray(steps.reshape(-1, *steps.shape[2:]))


@allocating_kernel
def _sweep(times: np.ndarray, slowness: np.ndarray, spacing: np.ndarray) -> None:
    """Fast sweeping in every diagonal order, until the times settle to within a few steps."""
    nx, ny, nz = slowness.shape
    change = np.inf
    while change > 4:
        change = 0.0
        for order in range(8 if nx > 1 else 4):
            for i in range(nx):
                x = nx - i if order & 4 else i + 1
                for j in range(ny):
                    y = ny - j if order & 1 else j + 1
                    for k in range(nz):
                        z = nz - k if order & 2 else k + 1
                        a = (min(times[x - 1, y, z], times[x + 1, y, z]), spacing[0])
                        b = (min(times[x, y - 1, z], times[x, y + 1, z]), spacing[1])
                        c = (min(times[x, y, z - 1], times[x, y, z + 1]), spacing[2])
                        if min(a[0], b[0], c[0]) < times[x, y, z]:
                            time = _arrival(a, b, c, slowness[x - 1, y - 1, z - 1])
                            change = max(change, times[x, y, z] - time)
                            times[x, y, z] = min(times[x, y, z], time)


@inline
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


@inline
def span(
    first: np.ndarray, last: np.ndarray, block: int, vector: int, step: int
) -> tuple[int, int]:
    """The [low, high) cells of a block's rows that matter, from (block, vector, patch) limits."""
    low, high = 0, first.shape[2]
    while low < high and not first[block, vector, low] <= step <= last[block, vector, low]:
        low += 1
    while (
        low < high and not first[block, vector, high - 1] <= step <= last[block, vector, high - 1]
    ):
        high -= 1
    return COARSE * low, COARSE * high


@allocating_kernel
def lengths(
    first: np.ndarray, last: np.ndarray, steps: np.ndarray, limits: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """The spans' total length as (step, block), within [low, high) limits and vectors."""
    totals = np.zeros((len(steps), len(first)), np.int64)
    for index, step in enumerate(steps):
        for block in range(len(first)):
            for vector in range(vectors[0], vectors[1]):
                low, high = span(first, last, block, vector, step)
                totals[index, block] += max(
                    min(high, limits[block, 1]) - max(low, limits[block, 0]), 0
                )
    return totals
