"""What the Numba tracer does for one ray at a time: start it, and take it through a horizon."""

from typing import Any

import numpy as np

from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.scene import BASIS, Scene
from gpuinv.kernels.simd import LANES, load, load_square, splat, sum_lanes

# The weights' polynomials for the 4 x 4 nodes of a vector, along y and then along z.
_POLYNOMIALS = np.array([BASIS.repeat(4, axis=-1), np.tile(BASIS, 4)], np.float32).ravel()


@inline
def _cell(place: float, last: int) -> tuple[int, float]:
    cell = int(min(place, last)) if place > 0 else 0
    return cell, place - cell


@inline
def _lane_weights(axis: int, fraction: float) -> Any:
    t, table, at = splat(fraction), _POLYNOMIALS, 12 * LANES * axis
    cubic = load(table, at + 2 * LANES) + t * load(table, at + 3 * LANES)
    square = load(table, at + 5 * LANES) + t * load(table, at + 6 * LANES)
    return (
        load(table, at) + t * (load(table, at + LANES) + t * cubic),
        load(table, at + 4 * LANES) + t * square,
        load(table, at + 8 * LANES) + t * load(table, at + 9 * LANES),
    )


@inline
def _sample(scene: Scene, spline: int, point: Any, curved: bool) -> Any:
    layout, nodes = scene.layout, scene.coefficients
    sx, sy, sz = (
        np.float64(scene.scales[spline, 0]),
        np.float64(scene.scales[spline, 1]),
        np.float64(scene.scales[spline, 2]),
    )
    i, tx = _cell(point[0] * sx, layout[spline, 3])
    j, ty = _cell(point[1] * sy, layout[spline, 4])
    k, tz = _cell(point[2] * sz, layout[spline, 5])
    far, near = np.intp(layout[spline, 1]), np.intp(layout[spline, 2])
    at = layout[spline, 0] + i * far + j * near + k
    a, b = load_square(nodes, at, near), load_square(nodes, at + far, near)
    c, d = load_square(nodes, at + 2 * far, near), load_square(nodes, at + 3 * far, near)
    # Along x the spline is a Taylor series in differences, which float32 holds without loss.
    base, t, half, third = nodes[np.uintp(at)], splat(tx), splat(0.5), splat(1 / 3)
    second = (c - b) - (b - a)
    first, jerk = half * (c - a), t * ((d - c) - (c - b) - second)
    value = (
        (b - splat(base)) + splat(1 / 6) * second + t * (first + t * half * (second + third * jerk))
    )
    slope, bend = first + t * (second + half * jerk), second + jerk
    y, z = _lane_weights(0, ty), _lane_weights(1, tz)
    plain, by_y, by_z = y[0] * z[0], y[1] * z[0], y[0] * z[1]
    gradient = (
        sx * sum_lanes(slope * plain),
        sy * sum_lanes(value * by_y),
        sz * sum_lanes(value * by_z),
    )
    pure = mixed = eq.ZERO
    if curved:
        pure = (
            sx * sx * sum_lanes(bend * plain),
            sy * sy * sum_lanes(value * y[2] * z[0]),
            sz * sz * sum_lanes(value * y[0] * z[2]),
        )
        mixed = (
            sx * sy * sum_lanes(slope * by_y),
            sx * sz * sum_lanes(slope * by_z),
            sy * sz * sum_lanes(value * y[1] * z[1]),
        )
    return np.float64(base) + sum_lanes(value * plain), gradient, pure, mixed


@inline
def _horizon(scene: Scene, number: int, x: Any, curved: bool) -> Any:
    return _sample(scene, len(scene.densities) + number, (x[0], 0.0, x[1]), curved)


@part
def start(scene: Scene, starts: np.ndarray, ray: int) -> Any:
    """A ray's first state, layer and speed."""
    origin = np.float64(starts[0, ray]), np.float64(starts[1, ray]), np.float64(starts[2, ray])
    direction = np.float64(starts[3, ray]), np.float64(starts[4, ray]), np.float64(starts[5, ray])
    layer = 0
    for number in range(len(scene.actions)):
        horizon = _horizon(scene, number, origin, False)
        nudge = scene.limits[9] if eq.dot(eq.normal(horizon), direction) > 0 else -scene.limits[9]
        if origin[2] + nudge > horizon[0]:
            layer = number + 1
    slow, (first, second) = 1 / _sample(scene, layer, origin, False)[0], eq.across(direction)
    p, first, second = eq.times(slow, direction), eq.times(slow, first), eq.times(slow, second)
    return (origin, p, eq.ZERO, first, eq.ZERO, second), layer, 1 / slow


@part
def meet(scene: Scene, s: Any, layer: int, side: int, ends: np.ndarray, ray: int) -> Any:
    """The state and layer after a horizon. A layer of -1 means that the ray ends there."""
    number, x = layer - (side < 0), s[0]
    horizon, action = _horizon(scene, number, x, True), scene.actions[number]
    while 0 <= number + side < len(scene.actions):  # a layer that has pinched out is not there
        if side * (x[2] - _horizon(scene, number + side, x, False)[0]) <= -10 * scene.limits[9]:
            break
        number += side
        action = max(action, scene.actions[number])
    beyond = number + (side > 0)
    here, there = _sample(scene, layer, x, False), _sample(scene, beyond, x, False)
    ratio = np.float64(scene.densities[beyond] / scene.densities[layer])
    near, square = eq.vertical_slownesses(s[1], horizon, there[0])
    if action == rows.REFLECT and ends[rows.SPEED_RATIO, ray] == 0:
        for row, value in enumerate(
            (x[0], x[1], x[2], abs(near) * here[0], there[0] / here[0], ratio)
        ):
            ends[rows.BOUNCE + row, ray] = value
        far, there, beyond = -near, here, layer
    elif action == rows.STOP or not square > 0:
        ends[rows.STATUS, ray] = rows.STOPPED if action == rows.STOP else rows.CRITICAL
        return s, -1
    else:
        far = side * np.sqrt(square)
        ends[rows.TRANSMISSION, ray] *= eq.transmitted(near, far, ratio)
        ends[rows.DENSITY_GAIN, ray] *= ratio
    return eq.turned(s, eq.rates(here, s, scene.dynamic), horizon, there, far - near), beyond
