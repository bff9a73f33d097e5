"""The tracer in Numba: a ray at a time on each core, with a spline's nodes in vector lanes."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba import njit

from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.scene import BASIS, Scene
from gpuinv.kernels.simd import LANES, load, load_square, splat, sum_lanes

# The weights' polynomials for the 4 x 4 nodes of a vector, along y and then along z.
_POLYNOMIALS = np.array([BASIS.repeat(4, axis=-1), np.tile(BASIS, 4)], np.float32).ravel()
_options = {"cache": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_kernel: Any = njit(nogil=True, **_options)
_inline: Any = njit(forceinline=True, **_options)


@_inline
def _cell(place: float, last: int) -> tuple[int, float]:
    cell = int(min(place, last)) if place > 0 else 0
    return cell, place - cell


@_inline
def _lane_weights(axis: int, fraction: float) -> Any:
    t, table, at = splat(fraction), _POLYNOMIALS, 12 * LANES * axis
    cubic = load(table, at + 2 * LANES) + t * load(table, at + 3 * LANES)
    square = load(table, at + 5 * LANES) + t * load(table, at + 6 * LANES)
    return (
        load(table, at) + t * (load(table, at + LANES) + t * cubic),
        load(table, at + 4 * LANES) + t * square,
        load(table, at + 8 * LANES) + t * load(table, at + 9 * LANES),
    )


@_inline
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


@_inline
def _horizon(scene: Scene, number: int, x: Any, curved: bool) -> Any:
    return _sample(scene, len(scene.densities) + number, (x[0], 0.0, x[1]), curved)


@_kernel
def _start(scene: Scene, starts: np.ndarray, ray: int) -> Any:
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


@_kernel
def _meet(scene: Scene, s: Any, layer: int, side: int, ends: np.ndarray, ray: int) -> Any:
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


@_kernel
def _write(out: np.ndarray, ray: int, s: Any, time: float, caustics: float) -> None:
    for row in range(min(len(out), 18)):
        out[row, ray] = s[row // 3][row % 3]
    if len(out) > rows.CAUSTICS:
        out[rows.TIME, ray], out[rows.CAUSTICS, ray] = time, caustics


@_inline
def _advance(scene: Scene, layer: int, s: Any, k: Any, dt: float) -> Any:
    after = eq.moved(s, dt / 6, k)
    for stage in range(3):
        trial = eq.moved(s, dt if stage == 2 else dt / 2, k)
        k = eq.rates(_sample(scene, layer, trial[0], scene.dynamic), trial, scene.dynamic)
        after = eq.moved(after, dt * (1 / 6 if stage == 2 else 1 / 3), k)
    return after


@_kernel
def _trace(
    scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray, first: int, last: int
) -> None:
    samples, tolerance = len(paths), scene.limits[9]
    for ray in range(first, last):
        s, layer, ends[rows.START_SPEED, ray] = _start(scene, starts, ray)
        ends[rows.STATUS, ray] = rows.FAILED
        ends[rows.TRANSMISSION, ray] = ends[rows.DENSITY_GAIN, ray] = 1
        duration, ceiling = np.float64(starts[6, ray]), np.float64(starts[7, ray])
        time, caustics, top, mark, target = 0.0, 0.0, 0.0, 0, 0.0 if samples else duration
        for _ in range(scene.max_steps):
            x, field = s[0], _sample(scene, layer, s[0], scene.dynamic)
            norm = field[0] * np.sqrt(eq.dot(s[1], s[1]))
            if not 0 < norm < np.inf:
                break
            s = (x, eq.times(1 / norm, s[1]), s[2], s[3], s[4], s[5])
            k, top = eq.rates(field, s, scene.dynamic), ceiling if x[2] > ceiling else top
            best = eq.nearest_face(scene.limits, top, x, k[0], field[0])
            for number in range(max(layer - 1, 0), min(layer + 1, len(scene.actions))):
                horizon = _horizon(scene, number, x, False)
                side, code = (1, eq.ABOVE) if number < layer else (-1, eq.BELOW)
                rate = side * eq.dot(eq.normal(horizon), k[0])
                best = eq.nearer(best, side * (x[2] - horizon[0]), rate, field[0], code)
            reach, gap, code = best
            if gap >= -tolerance:  # otherwise the last step overshot, and the next goes back
                while mark < samples and time >= target:
                    _write(paths[mark], ray, s, time, caustics)
                    mark += 1
                    target = duration * min(mark / (samples - 1), 1.0)
                if time >= duration or (gap <= tolerance and code >= 0):
                    ends[rows.STATUS, ray] = rows.FINISHED if time >= duration else code
                    break
                if gap <= tolerance:
                    s, layer = _meet(scene, s, layer, 1 if code == eq.BELOW else -1, ends, ray)
                    if layer < 0:
                        break
                    continue
            step = eq.full_step(scene.limits, k[0])
            dt = min(max(reach, -step), step, target - time)
            after = _advance(scene, layer, s, k, dt)
            if scene.dynamic:
                caustics += np.sign(dt) * eq.caustics_between(s, after)
            s, time = after, target if dt == target - time else time + dt
        _write(ends, ray, s, time, caustics)


def run(scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray) -> None:
    """Fill in the ends and paths."""
    count, threads = starts.shape[1], cpu_count()
    size = int(np.clip(count // (8 * threads), 64, 4096))

    def batch(first: int) -> None:
        _trace(scene, starts, ends, paths, first, min(first + size, count))

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(batch, range(0, count, size)))
