"""From traced rays to values on a grid or at receivers."""

from typing import Any

import numpy as np

from gpuinv.kernels.jit import allocating_kernel, part
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows

# A table's node, scaled so that each value is linear or constant in a uniform medium: T^2; the
# gradients of T^2 / 2 by the node's position, and by the source's; T times the Green's function's
# amplitude; and the first gradient's change as the source moves along x, and along y.
SQUARE, GRADIENT, BY_SOURCE, AMPLITUDE, BY_X, BY_Y, WIDTH = 0, 1, 4, 7, 8, 11, 16

_SAME_BRANCH = 0.004  # s
_WIDEST = 0.25  # of the distance travelled: no ray speaks for nodes farther from it


@part
def _vector(paths: np.ndarray, sample: int, row: int, ray: int) -> Any:
    return paths[sample, row, ray], paths[sample, row + 1, ray], paths[sample, row + 2, ray]


@part
def _nodes_near(centre: float, reach: float, step: float, size: int) -> range:
    return range(
        max(int(np.ceil((centre - reach) / step)), 0),
        min(int(np.floor((centre + reach) / step)) + 1, size),
    )


@part
def _set_node(
    node: np.ndarray, paths: np.ndarray, n: int, ray: int, time: float, p: Any, angles: Any
) -> None:
    """The values at a node with this time and slowness, which is these angles from a ray."""
    leaving, turns = (
        _vector(paths, 0, 3, ray),
        (_vector(paths, 0, 9, ray), _vector(paths, 0, 15, ray)),
    )
    first, second = _vector(paths, n, 6, ray), _vector(paths, n, 12, ray)
    own, t = _vector(paths, n, 3, ray), paths[n, rows.TIME, ray]
    area = abs(eq.dot(eq.cross(first, second), own)) / np.sqrt(eq.dot(leaving, leaving))
    node[SQUARE], node[AMPLITUDE] = time**2, t / (4 * np.pi * np.sqrt(area))
    duals, away = (
        eq.duals(first, second, own),
        eq.plus(eq.plus(leaving, angles[0], turns[0]), angles[1], turns[1]),
    )
    for axis in range(3):
        node[GRADIENT + axis], node[BY_SOURCE + axis] = time * p[axis], -time * away[axis]
        for move in range(2):
            mixed = turns[0][move] * duals[0][axis] + turns[1][move] * duals[1][axis]
            node[BY_X + 3 * move + axis] = -t * mixed - own[axis] * leaving[move]


@allocating_kernel
def fill_table(
    table: np.ndarray, steps: np.ndarray, paths: np.ndarray, rays: tuple[int, int], interval: float
) -> None:
    """First arrivals on (x, y, z, value) nodes, from a range of rays `interval` radians apart.

    Each sample of a ray extrapolates, to second order, to the nodes within its own tube.
    """
    shape = table.shape[:3]
    times, distances = np.full(shape, np.inf), np.full(shape, np.inf)
    for ray in range(rays[0], rays[1]):
        for n in range(1, len(paths)):
            if paths[n, rows.CAUSTICS, ray] != 0:  # NaN too, once the ray has ended
                break
            x, p, t = _vector(paths, n, 0, ray), _vector(paths, n, 3, ray), paths[n, rows.TIME, ray]
            first, second = _vector(paths, n, 6, ray), _vector(paths, n, 12, ray)
            dt, v2 = t - paths[n - 1, rows.TIME, ray], 1 / eq.dot(p, p)
            size = np.sqrt(max(eq.dot(first, first), eq.dot(second, second)))
            angle = min(0.9 * interval, _WIDEST * t * np.sqrt(v2) / size)
            # The last sample before a face must reach it across the whole of a slanting tube.
            along = dt * (2.5 if np.isnan(paths[min(n + 1, len(paths) - 1), 0, ray]) else 1.05)
            reach = (
                angle * np.sqrt(first[0] ** 2 + second[0] ** 2) + along * v2 * abs(p[0]),
                angle * np.sqrt(first[1] ** 2 + second[1] ** 2) + along * v2 * abs(p[1]),
                angle * np.sqrt(first[2] ** 2 + second[2] ** 2) + along * v2 * abs(p[2]),
            )
            duals, turning = (
                eq.duals(first, second, p),
                eq.plus(p, -1.0, _vector(paths, n - 1, 3, ray)),
            )
            for i in _nodes_near(x[0], reach[0], steps[0], shape[0]):
                for j in _nodes_near(x[1], reach[1], steps[1], shape[1]):
                    for k in _nodes_near(x[2], reach[2], steps[2], shape[2]):
                        d = (i * steps[0] - x[0], j * steps[1] - x[1], k * steps[2] - x[2])
                        a, b, later = eq.dot(duals[0], d), eq.dot(duals[1], d), eq.dot(p, d)
                        if not (a * a + b * b <= angle**2 and abs(later) <= along):
                            continue
                        change = eq.plus(
                            eq.times(later / dt, turning), a, _vector(paths, n, 9, ray)
                        )
                        change = eq.plus(change, b, _vector(paths, n, 15, ray))
                        time = t + later + 0.5 * eq.dot(change, d)
                        distance = (a * a + b * b) / interval**2 + (later / dt) ** 2
                        lead, nearer = times[i, j, k] - time, distance < distances[i, j, k]
                        if lead > _SAME_BRANCH or (lead > -_SAME_BRANCH and nearer):
                            times[i, j, k], distances[i, j, k] = time, distance
                            there = eq.plus(p, 1.0, change)
                            _set_node(table[i, j, k], paths, n, ray, time, there, (a, b))


@allocating_kernel
def locate(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows of (triangle, point, three weights) for each point in each (corner, xy) triangle.

    The points must be in order of x.
    """
    found = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for triangle, c in enumerate(corners):
        ux, uy, vx, vy = c[1, 0] - c[0, 0], c[1, 1] - c[0, 1], c[2, 0] - c[0, 0], c[2, 1] - c[0, 1]
        area, low, high = ux * vy - uy * vx, 0, len(points)
        left, right = min(c[0, 0], c[1, 0], c[2, 0]), max(c[0, 0], c[1, 0], c[2, 0])
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if points[middle, 0] < left - 0.01 else (low, middle)
        for point in range(low, len(points)):
            if points[point, 0] > right:
                break
            # An odd nudge gives a point on a shared edge to one triangle alone.
            x, y = points[point, 0] - c[0, 0] + 0.0013, points[point, 1] - c[0, 1] + 0.0029
            a, b = (x * vy - y * vx) / area, (ux * y - uy * x) / area
            if a >= 0 and b >= 0 and a + b <= 1:
                found.append((float(triangle), float(point), 1 - a - b, a, b))
    result = np.empty((len(found), 5))
    for row, values in enumerate(found):
        for column in range(5):
            result[row, column] = values[column]
    return result
