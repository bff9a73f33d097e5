"""The true-amplitude diffraction stack, in Numba.

With T the time down from the source and up to the receiver, and A each leg's amplitude, a trace
adds -du/dt at T with the weight |h| / (4 pi^2 A_s A_r |grad T|^2) for its area of midpoints
(Bleistein, 1987). h is Beylkin's determinant of grad T and its derivatives by the midpoint. On a
line, the sum across it is done by stationary phase. The weight is found at the tables' depths, and
is linear between them.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuinv.kernels.jit import allocating_kernel, inline
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays.gridding import AMPLITUDE, BY_SOURCE, BY_X, BY_Y, GRADIENT, SQUARE, WIDTH
from gpuinv.kernels.simd import load, splat, store

CUBE, LINE, LINE_SOURCE = range(3)
DIP_TAPER = 10.0  # degrees beyond the limit
_WIDEST, _ANGLE_TAPER = np.radians(80), np.radians(10)
_LEVEL = np.sin(np.radians(15)) ** 2  # the dips, about level, whose coverage is measured
_COLUMNS = 8  # that take each trace while it is in cache


class Stencils(NamedTuple):
    """How to interpolate at some points: (point, corner) nodes and weights, and steps from them.

    T^2 takes half of its first-order change from each corner, which is exact for a quadratic.
    """

    nodes: np.ndarray
    weights: np.ndarray
    steps: np.ndarray


class Traces(NamedTuple):
    """`bank` is (trace, filter, time): each filter passes half an octave less than the last.

    `spacing` is the midpoints' along x and y, times twice the first filter's corner frequency.
    `live` is the first and last sample that no mute touches.
    """

    bank: np.ndarray
    sources: Stencils
    receivers: Stencils
    midpoints: np.ndarray
    areas: np.ndarray
    spacing: np.ndarray
    classes: np.ndarray
    live: np.ndarray


class Image(NamedTuple):
    """`sums` is (column, class, depth, 2): the gathers, and them times the incidence.

    `cover` is (column, class, table depth): the share of gentle dips that live data light.
    """

    places: np.ndarray
    stencils: Stencils
    sums: np.ndarray
    cover: np.ndarray


class Operator(NamedTuple):
    """`depths` is each image sample's place among the tables' depths. `dip` is in radians."""

    kind: int
    depths: np.ndarray
    start: float
    dt: float
    dip: float
    aperture: float


@inline
def _blend(
    values: Any, stencils: Stencils, point: int, stride: int, at: int, slope: int, out: Any, to: int
) -> None:
    total, square = splat(0.0), 0.0
    for corner in range(stencils.nodes.shape[1]):
        node, weight = at + stride * stencils.nodes[point, corner], stencils.weights[point, corner]
        total = total + splat(weight) * load(values, node)
        for axis in range(3):
            square += (
                weight * values[np.uintp(node + slope + axis)] * stencils.steps[point, corner, axis]
            )
    store(out, to, total)
    out[np.uintp(to + SQUARE)] += square


@inline
def _leg(legs: Any, at: int) -> Any:
    """T, 1 / A, grad T, the gradient by the surface point, and grad T's derivatives by its x, y."""
    time = np.sqrt(legs[at + SQUARE])
    inverse = 1 / time
    p, q = _scaled(legs, at + GRADIENT, inverse), _scaled(legs, at + BY_SOURCE, inverse)
    by_x = eq.plus(_scaled(legs, at + BY_X, inverse), -q[0] * inverse, p)
    by_y = eq.plus(_scaled(legs, at + BY_Y, inverse), -q[1] * inverse, p)
    return time, time / legs[at + AMPLITUDE], p, q, by_x, by_y


@inline
def _scaled(values: Any, at: int, factor: float) -> Any:
    return factor * values[at], factor * values[at + 1], factor * values[at + 2]


@inline
def _ramp(share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    return share * share * (3 - 2 * share)


@inline
def _operator(legs: Any, op: Operator, traces: Traces, trace: int, shallowest: float) -> Any:
    """The (sample, weight, filter, incidence, coverage) at a node; no sample beyond the dips."""
    down, up = _leg(legs, 0), _leg(legs, WIDTH)
    gradient = eq.plus(down[2], 1.0, up[2])
    square = eq.dot(gradient, gradient)
    vertical = gradient[2] / np.sqrt(square)
    if not vertical > shallowest:
        return np.nan, 0.0, 0.0, 0.0, 0.0
    by_x, by_y = eq.plus(down[4], 1.0, up[4]), eq.plus(down[5], 1.0, up[5])
    beylkin = abs(eq.dot(gradient, eq.cross(by_x, by_y))) / square
    weight, cover = beylkin * down[1] * up[1] / (4 * np.pi**2), 0.0
    bump = 1 - (1 - vertical**2) / _LEVEL
    if bump > 0:  # the share of gentle dips that a unit area of midpoints lights
        whole = (
            np.pi / 2 * _LEVEL * np.sqrt(square)
            if op.kind == CUBE
            else 4 / 3 * np.sqrt(_LEVEL) * abs(by_y[1])
        )
        cover = beylkin * bump * vertical / whole
    if op.kind == LINE:
        weight *= np.sqrt(2 * np.pi / abs(by_y[1]))
    elif op.kind == LINE_SOURCE:  # its data lack the spreading across the line, too
        weight *= np.sqrt(abs(down[5][1] * up[5][1])) / abs(by_y[1])
    apart = eq.plus(down[2], -1.0, up[2])
    incidence = np.arctan(np.float32(np.sqrt(eq.dot(apart, apart) / square)))
    weight *= _ramp((_WIDEST - incidence) / _ANGLE_TAPER)
    weight *= _ramp(
        1 - (np.arccos(np.float32(min(vertical, 1.0))) - op.dip) / np.radians(DIP_TAPER)
    )
    slope = eq.plus(down[3], 1.0, up[3])
    aliasing = max(
        abs(slope[0]) * traces.spacing[trace, 0], abs(slope[1]) * traces.spacing[trace, 1], 1.0
    )
    level = min(2 * np.log2(np.float32(aliasing)), traces.bank.shape[1] - 1.001)
    return (down[0] + up[0] - op.start) / op.dt, weight, level, incidence, cover


@inline
def _add(
    traces: Traces, trace: int, a: Any, b: Any, share: float, area: float, out: Any, depth: int
) -> None:
    """Add a trace to one depth of a gather, this share of the way from one node to the next."""
    time, level, bank = a[0] + share * (b[0] - a[0]), a[2] + share * (b[2] - a[2]), traces.bank
    if time < bank.shape[2] - 1:
        t, f, one = np.uintp(time), np.uintp(level), np.uintp(1)
        sharp, soft = bank[trace, f, t], bank[trace, f + one, t]
        sharp += (time - t) * (bank[trace, f, t + one] - sharp)
        soft += (time - t) * (bank[trace, f + one, t + one] - soft)
        value = area * (a[1] + share * (b[1] - a[1])) * (sharp + (level - f) * (soft - sharp))
        out[depth, 0] += value
        out[depth, 1] += value * (a[3] + share * (b[3] - a[3]))


@allocating_kernel
def stack(
    tables: np.ndarray,
    stations: np.ndarray,
    traces: Traces,
    op: Operator,
    image: Image,
    columns: np.ndarray,
) -> None:
    """Add traces to these columns of an image.

    `tables` is (station, lateral node, depth, value). The traces' stencils number `stations`.
    """
    depths, flat, size = tables.shape[2], tables.ravel(), tables.shape[2] * WIDTH
    near = np.empty(_COLUMNS * len(stations) * size, np.float32)
    legs, firsts = np.empty(2 * WIDTH, np.float32), np.searchsorted(op.depths, np.arange(depths))
    firsts[-1] = len(op.depths)
    shallowest = np.cos(min(op.dip + np.radians(DIP_TAPER + 5), np.pi / 2))
    for begin in range(0, len(columns), _COLUMNS):
        block = columns[begin : begin + _COLUMNS]
        for slot, column in enumerate(block):
            for number, station in enumerate(stations):
                source, to = (
                    station * tables.shape[1] * size,
                    (slot * len(stations) + number) * size,
                )
                for at in range(0, size, WIDTH):
                    _blend(flat, image.stencils, column, size, source + at, GRADIENT, near, to + at)
        for trace in range(len(traces.bank)):
            x, y, kind = (
                traces.midpoints[trace, 0],
                traces.midpoints[trace, 1],
                traces.classes[trace],
            )
            for slot, column in enumerate(block):
                distance = np.hypot(image.places[column, 0] - x, image.places[column, 1] - y)
                if distance >= op.aperture:
                    continue
                area = traces.areas[trace] * _ramp(5 * (1 - distance / op.aperture))
                out, b = image.sums[column, kind], (np.nan, 0.0, 0.0, 0.0, 0.0)
                for node in range(depths):
                    at = slot * len(stations) * size + node * WIDTH
                    _blend(near, traces.sources, trace, size, at, BY_SOURCE, legs, 0)
                    _blend(near, traces.receivers, trace, size, at, BY_SOURCE, legs, WIDTH)
                    a, b = b, _operator(legs, op, traces, trace, shallowest)
                    if b[4] > 0 and traces.live[trace, 0] <= b[0] <= traces.live[trace, 1]:
                        image.cover[column, kind, node] += area * b[4]
                    if a[0] >= 0 and b[0] >= 0 and a[1] + b[1] > 0:
                        for z in range(np.uintp(firsts[node - 1]), np.uintp(firsts[node])):
                            _add(traces, trace, a, b, op.depths[z] - (node - 1), area, out, z)
