"""The tracer in Numba: 16 rays at a time on each core, one in each vector lane.

The lanes step together in float32. A ray that meets something is dealt with alone, and one that
ends gives its lane to the next.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from gpuinv.backend.pieces import own_cores
from gpuinv.kernels.jit import inline, kernel, part
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import events, packets
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.packets import DESCRIPTION
from gpuinv.kernels.rays.scene import CAUSTICS, TIME, Scene
from gpuinv.kernels.simd import LANES, aligned, bits, load, store

# After the rows of a path: what rounding has lost from the position and the time; the next time to
# land on; the ceiling, and the depth that counts as the surface now; the steps left; 1 if the lane
# is to move; the gap to the nearest surface, and its code; and 1 for a horizon above, and below.
_LOST, _LOST_TIME, _TARGET, _CEILING, _TOP, _STEPS, _MOVING, _GAP, _CODE, _BOUNDED = (
    20,
    *range(23, 32),
)
_ROWS = 33


class _Packet(NamedTuple):
    """`values` is (row, lane). `splines` describes each lane's layer, and its two horizons."""

    values: np.ndarray
    splines: np.ndarray
    work: np.ndarray
    ray: np.ndarray
    layer: np.ndarray
    mark: np.ndarray


@part
def _place(scene: Scene, packet: _Packet, lane: int, s: Any, layer: int) -> None:
    """Put a state in a lane, which then waits for the next round."""
    values, count = packet.values, len(scene.actions)
    for row in range(18):
        values[row, lane] = s[row // 3][row % 3]
    packet.layer[lane], values[_MOVING, lane] = layer, 0
    packets.describe(scene, layer, packet.splines, lane)
    for side in range(2 * min(count, 1)):
        number = layer - 1 + side
        values[_BOUNDED + side, lane] = 0 <= number < count
        spline = count + 1 + min(max(number, 0), count - 1)
        packets.describe(scene, spline, packet.splines, (1 + side) * DESCRIPTION + lane)


@part
def _begin(
    scene: Scene, packet: _Packet, lane: int, starts: Any, ends: Any, ray: int, samples: int
) -> None:
    values = packet.values
    for row in range(_ROWS):
        values[row, lane] = 0
    s, layer, ends[rows.START_SPEED, ray] = events.start(scene, starts, ray)
    ends[rows.STATUS, ray] = rows.FAILED
    ends[rows.TRANSMISSION, ray] = ends[rows.DENSITY_GAIN, ray] = 1
    values[_TARGET, lane], values[_CEILING, lane] = 0 if samples else starts[6, ray], starts[7, ray]
    packet.ray[lane], packet.mark[lane], values[_STEPS, lane] = ray, 0, scene.max_steps
    _place(scene, packet, lane, s, layer)


@inline
def _column(values: Any, row: int, lane: int) -> Any:
    return (
        np.float64(values[row, lane]),
        np.float64(values[row + 1, lane]),
        np.float64(values[row + 2, lane]),
    )


@part
def _attend(
    scene: Scene, packet: _Packet, lane: int, duration: float, ends: Any, paths: Any
) -> bool:
    """Deal with a ray that has reached a time or a surface; returns whether it goes on."""
    v, ray, samples = packet.values, packet.ray[lane], len(paths)
    while packet.mark[lane] < samples and v[TIME, lane] >= v[_TARGET, lane]:
        for row in range(paths.shape[1]):
            paths[packet.mark[lane], row, ray] = v[row, lane]
        packet.mark[lane] += 1
        v[_TARGET, lane] = duration * min(packet.mark[lane] / (samples - 1), 1.0)
    code, hit = v[_CODE, lane], v[_GAP, lane] <= scene.limits[9]
    if v[TIME, lane] >= duration or (hit and code >= 0):
        ends[rows.STATUS, ray] = rows.FINISHED if v[TIME, lane] >= duration else code
        return False
    if hit:
        s = (
            _column(v, 0, lane),
            _column(v, 3, lane),
            _column(v, 6, lane),
            _column(v, 9, lane),
            _column(v, 12, lane),
            _column(v, 15, lane),
        )
        s, layer = events.meet(
            scene, s, packet.layer[lane], 1 if code == eq.BELOW else -1, ends, ray
        )
        if layer < 0:
            return False
        _place(scene, packet, lane, s, layer)
    return True


@inline
def _get(values: Any, row: int) -> Any:
    return load(values, row * LANES)


@inline
def _put(values: Any, row: int, vector: Any) -> None:
    store(values, row * LANES, vector)


@inline
def _three(values: Any, row: int) -> Any:
    return _get(values, row), _get(values, row + 1), _get(values, row + 2)


@inline
def _state(v: Any) -> Any:
    return _three(v, 0), _three(v, 3), _three(v, 6), _three(v, 9), _three(v, 12), _three(v, 15)


@inline
def _velocity(scene: Scene, packet: _Packet, x: Any) -> Any:
    if scene.limits[1] < 0:  # endless in y
        return packets.on_plane(scene, packet.splines, 0, packet.work, x[0], x[2])
    return packets.in_cube(scene, packet.splines, packet.work, x)


@inline
def _nearest(scene: Scene, packet: _Packet, x: Any, velocity: Any, speed: Any) -> Any:
    v = packet.values
    _put(v, _TOP, eq.where(x[2] > _get(v, _CEILING), _get(v, _CEILING), _get(v, _TOP)))
    best = eq.nearest_face(scene.limits, _get(v, _TOP), x, velocity, speed)
    for side in range(2):
        if bits(_get(v, _BOUNDED + side) > 0):
            horizon = packets.on_plane(
                scene, packet.splines, (1 + side) * DESCRIPTION, packet.work, x[0], x[1]
            )
            sign, code = (-1, eq.BELOW) if side else (1, eq.ABOVE)
            rate = sign * _get(v, _BOUNDED + side) * eq.dot(eq.normal(horizon), velocity)
            best = eq.nearer(best, sign * (x[2] - horizon[0]), rate, speed, code)
    return best


@inline
def _add(values: Any, row: int, lost: int, change: Any) -> None:
    """Kahan's sum: plain float32 would drift by a tenth of a millisecond over a long ray."""
    change = change + _get(values, lost)
    total = _get(values, row) + change
    _put(values, lost, change - (total - _get(values, row)))
    _put(values, row, total)


@inline
def _advance(scene: Scene, packet: _Packet, field: Any, k: Any, reach: Any) -> None:
    v, step = packet.values, eq.full_step(scene.limits, field, k[0])
    left, moving = _get(v, _TARGET) - _get(v, TIME) - _get(v, _LOST_TIME), _get(v, _MOVING) > 0
    dt = eq.where(reach < step, eq.where(reach > -step, reach, -step), step)
    dt = eq.where(dt < left, dt, left)
    total = k
    for stage in range(3):
        trial = eq.moved(_state(v), dt * (1.0 if stage == 2 else 0.5), k)
        k = eq.rates(_velocity(scene, packet, trial[0]), trial, scene.dynamic)
        total = eq.moved(total, 1.0 if stage == 2 else 2.0, k)
    after = eq.moved(_state(v), dt * (1 / 6), total)
    passed = eq.where(dt < 0, -1, 1) * eq.caustics_between(_state(v), after)
    _put(v, CAUSTICS, _get(v, CAUSTICS) + eq.where(moving, passed, 0))
    for axis in range(3):
        _add(v, axis, _LOST + axis, eq.where(moving, dt * (1 / 6) * total[0][axis], 0))
    for row in range(3, 18):
        _put(v, row, eq.where(moving, after[row // 3][row % 3], _get(v, row)))
    _add(v, TIME, _LOST_TIME, eq.where(moving, dt, 0))
    _put(v, TIME, eq.where(moving & (dt >= left), _get(v, _TARGET), _get(v, TIME)))
    _put(v, _LOST_TIME, eq.where(moving & (dt >= left), 0, _get(v, _LOST_TIME)))


@kernel
def _trace(
    scene: Scene, packet: _Packet, starts: Any, ends: Any, paths: Any, first: int, last: int
) -> None:
    v, busy, tolerance = packet.values, 0, scene.limits[9]
    for lane in range(min(LANES, last - first)):
        _begin(scene, packet, lane, starts, ends, first, len(paths))
        busy, first = busy | (1 << lane), first + 1
    while busy:
        x, p = _three(v, 0), _three(v, 3)
        field = _velocity(scene, packet, x)
        norm = field[0] * eq.root(eq.dot(p, p))
        for axis in range(3):
            _put(v, 3 + axis, p[axis] / norm)
        k = eq.rates(field, _state(v), scene.dynamic)
        reach, gap, code = _nearest(scene, packet, x, k[0], field[0])
        _put(v, _GAP, gap)
        _put(v, _CODE, code)
        _put(v, _STEPS, _get(v, _STEPS) - 1)
        sound = (norm > 0) & (norm < 1e30) & (_get(v, _STEPS) >= 0)
        _put(v, _MOVING, eq.where(sound, 1, 0))
        # A ray whose gap is negative has overshot, and its next step goes back.
        due = (gap >= -tolerance) & ((gap <= tolerance) | (_get(v, TIME) >= _get(v, _TARGET)))
        waiting = busy & (bits(due) | ~bits(sound))
        for lane in range(LANES if waiting else 0):
            ray = packet.ray[lane]
            if not waiting >> lane & 1 or (
                v[_MOVING, lane] and _attend(scene, packet, lane, starts[6, ray], ends, paths)
            ):
                continue
            for row in range(CAUSTICS + 1):
                ends[row, ray] = v[row, lane]
            if first < last:
                _begin(scene, packet, lane, starts, ends, first, len(paths))
                first += 1
            else:
                busy, v[_STEPS, lane] = busy & ~(1 << lane), 0
        _advance(scene, packet, field, k, reach)


def run(scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray) -> None:
    """Fill in the ends and paths."""
    count, threads = starts.shape[1], own_cores()
    size = int(np.clip(count // (4 * threads), 256, 8192)) if threads > 1 else count

    def batch(first: int) -> None:
        values = aligned(_ROWS * LANES).reshape(_ROWS, LANES)
        packet = _Packet(
            values, aligned(3 * DESCRIPTION), aligned(packets.WORK), *np.zeros((3, LANES), int)
        )
        _trace(scene, packet, starts, ends, paths, first, min(first + size, count))

    if size >= count:
        batch(0)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(batch, range(0, count, size)))
