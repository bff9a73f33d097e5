"""Cubic splines at 16 points at once, one in each vector lane.

Each lane's nodes are read as squares of 4 x 4, and then turned so that a vector holds the same node
of every lane. That is quicker than gather instructions, and every processor can do it.
"""

from typing import Any

import numpy as np

from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays.scene import Scene
from gpuinv.kernels.simd import LANES, floor, load, load_square, splat, store, transpose

# A lane's spline is described by seven vectors: its three scales, its three last cells, and its
# number. The work space is four squares, then each lane's cell and the value taken off its nodes.
DESCRIPTION = 7 * LANES
_SQUARE = LANES * LANES
_CELLS, _BASE, WORK = 4 * _SQUARE, 4 * _SQUARE + 3 * LANES, 4 * _SQUARE + 4 * LANES


@part
def describe(scene: Scene, spline: int, splines: np.ndarray, at: int) -> None:
    """Give the lane at this flat position a spline."""
    for axis in range(3):
        splines[at + axis * LANES] = scene.scales[spline, axis]
        splines[at + (3 + axis) * LANES] = scene.layout[spline, 3 + axis]
    splines[at + 6 * LANES] = spline


@inline
def _fraction(splines: Any, at: int, work: Any, axis: int, position: Any) -> Any:
    """Leave the cell in the work space; return the fraction of it, and the scale."""
    scale, last = load(splines, at + axis * LANES), load(splines, at + (3 + axis) * LANES)
    place = position * scale
    cell = eq.where(place > 0, floor(eq.where(place < last, place, last)), 0)
    store(work, _CELLS + axis * LANES, cell)
    return place - cell, scale


@inline
def _read(scene: Scene, splines: Any, first: int, work: Any, cube: bool) -> None:
    nodes, layout = scene.coefficients, scene.layout
    for lane in range(LANES):
        spline = np.uint32(np.int32(splines[np.uintp(first + 6 * LANES + lane)]))
        far, near = np.intp(layout[spline, 1]), np.intp(layout[spline, 2])
        at = (
            layout[spline, 0]
            + far * np.intp(work[_CELLS + lane])
            + np.intp(work[_CELLS + 2 * LANES + lane])
        )
        at += near * np.intp(work[_CELLS + LANES + lane]) if cube else 0
        work[_BASE + lane] = base = nodes[np.uintp(at)]  # so that derivatives keep their digits
        for square in range(4 if cube else 1):
            values = load_square(nodes, at + square * far, near if cube else far)
            store(work, square * _SQUARE + lane * LANES, values - base)
    for square in range(4 if cube else 1):
        transpose(work, square * _SQUARE)


@inline
def _cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> Any:
    """A B-spline's value, slope and bend, at the fraction t of the cell from b to c."""
    middle = c - b
    second, first = middle - (b - a), 0.5 * (c - a)
    jerk = t * ((d - c) - middle - second)
    value = b + second * (1 / 6) + t * (first + t * (0.5 * second + jerk * (1 / 6)))
    return value, first + t * (second + 0.5 * jerk), second + jerk


@inline
def _row(work: Any, at: int, t: Any) -> Any:
    return _cubic(
        load(work, at),
        load(work, at + LANES),
        load(work, at + 2 * LANES),
        load(work, at + 3 * LANES),
        t,
    )


@inline
def _square(work: Any, at: int, s: Any, t: Any) -> Any:
    """The value, and its derivatives by s, ss, t, st and tt."""
    a, b = _row(work, at, t), _row(work, at + 4 * LANES, t)
    c, d = _row(work, at + 8 * LANES, t), _row(work, at + 12 * LANES, t)
    plain, by_t = _cubic(a[0], b[0], c[0], d[0], s), _cubic(a[1], b[1], c[1], d[1], s)
    return plain[0], plain[1], plain[2], by_t[0], by_t[1], _cubic(a[2], b[2], c[2], d[2], s)[0]


@part
def on_plane(scene: Scene, splines: Any, at: int, work: Any, x: Any, z: Any) -> Any:
    """The field of splines that do not vary in y: horizons, and the layers of a 2-D model."""
    (tx, sx), (tz, sz) = _fraction(splines, at, work, 0, x), _fraction(splines, at, work, 2, z)
    _read(scene, splines, at, work, False)
    f, zero = _square(work, 0, tx, tz), splat(0.0)
    pure = (sx * sx * f[2], zero, sz * sz * f[5])
    return (
        load(work, _BASE) + f[0],
        (sx * f[1], zero, sz * f[3]),
        pure,
        (zero, sx * sz * f[4], zero),
    )


@part
def in_cube(scene: Scene, splines: Any, work: Any, point: Any) -> Any:
    """The field of the first splines described."""
    tx, sx = _fraction(splines, 0, work, 0, point[0])
    ty, sy = _fraction(splines, 0, work, 1, point[1])
    tz, sz = _fraction(splines, 0, work, 2, point[2])
    _read(scene, splines, 0, work, True)
    for square in range(4):
        for n, values in enumerate(_square(work, square * _SQUARE, ty, tz)):
            store(work, square * _SQUARE + n * LANES, values)
    plain, by_y, by_z = _along_x(work, 0, tx), _along_x(work, 1, tx), _along_x(work, 3, tx)
    return (
        load(work, _BASE) + plain[0],
        (sx * plain[1], sy * by_y[0], sz * by_z[0]),
        (
            sx * sx * plain[2],
            sy * sy * _along_x(work, 2, tx)[0],
            sz * sz * _along_x(work, 5, tx)[0],
        ),
        (sx * sy * by_y[1], sx * sz * by_z[1], sy * sz * _along_x(work, 4, tx)[0]),
    )


@inline
def _along_x(work: Any, row: int, t: Any) -> Any:
    at = row * LANES
    return _cubic(
        load(work, at),
        load(work, at + _SQUARE),
        load(work, at + 2 * _SQUARE),
        load(work, at + 3 * _SQUARE),
        t,
    )
