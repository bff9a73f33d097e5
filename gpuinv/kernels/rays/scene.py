"""What every back end is given, and the rows that it returns. rays.cu repeats the numbers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from gpuinv._errors import InputError

# Rows 0 to 17 are six vectors: position, slowness, and both for each paraxial ray.
TIME, CAUSTICS, TRANSMISSION, STATUS, START_SPEED, DENSITY_GAIN = range(18, 24)
# At the reflection: its point, the incidence's cosine, and the far side over the near one.
BOUNCE, COSINE, SPEED_RATIO, DENSITY_RATIO, ROWS = 24, 27, 28, 29, 30

STATUSES = ("finished", "stopped", "surface", "left", "critical", "failed")
FINISHED, STOPPED, SURFACE, LEFT, CRITICAL, FAILED = range(6)
TRANSMIT, REFLECT, STOP = range(3)

# A cubic B-spline's four weights in a cell, as (derivative, power of the fraction, node).
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
BASIS = np.array([np.linalg.matrix_power(np.diag([1, 2, 3], 1), n) @ _CUBIC for n in range(3)])


class Scene(NamedTuple):
    """Splines of each layer's velocity, then of each horizon's depth, and the limits of a ray.

    A spline's `layout` is its first coefficient, two strides, and each axis's last cell. Its
    `scales` are cells a metre, or zero along an axis where it is constant. A horizon is evaluated
    at (x, 0, y). `limits` holds the box's low and high corners, each axis's steps a metre, the
    distance within which a ray is on a surface, and the weight of turning in the step.
    """

    coefficients: np.ndarray
    layout: np.ndarray
    scales: np.ndarray
    densities: np.ndarray
    actions: np.ndarray
    limits: np.ndarray
    max_steps: int
    dynamic: bool


def _solved(lines: np.ndarray) -> np.ndarray:
    """The spline coefficients of each column."""
    order = min(size := len(lines), 4)
    difference, nodes = np.diff(np.eye(order + 1), order, axis=0)[0], np.arange(order + 1)
    bands = np.zeros((9, size + 2))
    bands[5, :-2], bands[4, 1:-1], bands[3, 2:] = 1 / 6, 4 / 6, 1 / 6
    bands[4 - nodes, nodes] = bands[4 + nodes, -1 - nodes] = difference
    known = np.pad(lines.astype(float), ((1, 1), (0, 0)))
    return solve_banded((4, 4), bands, known, overwrite_b=True, check_finite=False)


@lru_cache(32)
def _inverse(size: int) -> np.ndarray:
    return _solved(np.eye(size))


def spline_coefficients(values: np.ndarray) -> np.ndarray:
    """The not-a-knot cubic spline through the nodes, which is exact for cubics up to the edges.

    Each axis gains a coefficient at both ends, unless it has a single node.
    """
    for axis, size in enumerate(values.shape):
        if size > 1:
            lines = np.moveaxis(values, axis, 0)
            flat = lines.reshape(size, -1)
            # On short lines a dense product is several times quicker than the banded solver.
            solved = _inverse(size) @ flat if size <= 256 else _solved(flat)
            values = np.moveaxis(solved.reshape(-1, *lines.shape[1:]), 0, axis)
    return values


def _pinched(depths: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The horizons' coefficients, shared where they coincide: the one that rings least serves all.

    Separate splines would ring beyond a pinch-out, and open slivers of a layer that is not there.
    """
    own = [spline_coefficients(depth) for depth in depths]
    pads = [(int(size > 1),) * 2 for size in depths[0].shape] if depths else []
    ringing = [
        np.abs(c - np.pad(d, pads, "reflect", reflect_type="odd"))
        for c, d in zip(own, depths, strict=True)
    ]
    shared = []
    for depth in depths:
        apart = [np.pad(np.abs(depth - other) > 0.02, pads, "edge") for other in depths]
        best = np.argmin(np.where(apart, np.inf, ringing), axis=0)
        shared.append(np.take_along_axis(np.array(own), best[None], 0)[0])
    return shared


def build_scene(
    velocities: Sequence[np.ndarray],
    depths: Sequence[np.ndarray],
    densities: Sequence[float],
    spacing: np.ndarray,
    shape: tuple[int, ...],
    step: float = 1.0,
) -> Scene:
    """From (x, y, z) velocities and (x, y) depths; an axis of one node is constant.

    `step` is in cells. A model with one node in y is endless that way. Every horizon transmits.
    """
    grids = {id(v): v for v in velocities}  # layers may share one
    splines = {key: spline_coefficients(v) for key, v in grids.items()}
    fields = [(splines[id(v)], spacing) for v in velocities]
    fields += [(c[:, None], spacing[[0, 2, 1]]) for c in _pinched(depths)]
    parts: list[np.ndarray] = []
    layout, scales, first = [], [], {}
    for values, steps in fields:
        sizes = np.array(values.shape)
        stored = np.maximum(sizes, (1, 1, 4))
        if id(values) not in first:
            first[id(values)] = sum(part.size for part in parts)
            parts.append(np.broadcast_to(values, stored).astype("f4", "C"))
        strides = np.array([stored[1] * stored[2], stored[2]]) * (sizes[:2] > 1)
        layout.append([first[id(values)], *strides, *np.maximum(sizes - 4, 0)])
        scales.append((sizes > 1) / steps)
    if sum(part.size for part in parts) >= 2**31:
        raise InputError("The velocity has over two billion nodes. Rays need far fewer: thin it.")
    extent = spacing * np.subtract(shape, 1)
    tolerance = max(1e-6 * extent.max(), 1e-4)
    low, high = np.zeros(3), extent + np.array([0, 0, 3 * tolerance])  # a horizon there comes first
    if shape[1] == 1:
        low[1], high[1] = -1e30, 1e30
    return Scene(
        np.concatenate([part.ravel() for part in parts]),
        np.array(layout, np.int32),
        np.array(scales, np.float32),
        np.array(densities, np.float32),
        np.full(len(depths), TRANSMIT, np.int32),
        np.r_[low, high, 1 / (step * spacing), tolerance, 25 / step**2].astype(np.float32),
        int(20 * sum(shape) / step) + 1000,
        True,
    )
