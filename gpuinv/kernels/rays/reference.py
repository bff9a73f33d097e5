"""The tracer in NumPy, which defines it: all rays of a batch take each step together."""

from typing import Any

import numpy as np

from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.scene import BASIS, Scene

_BATCH = 2048  # rays whose work arrays stay in cache
_NODES = np.arange(4)[:, None]


def sample(scene: Scene, spline: Any, point: Any) -> Any:
    """The field of each ray's spline at its (3, ray) point."""
    layout, scales = scene.layout[spline].T, scene.scales[spline].T
    place = np.nan_to_num(np.asarray(point) * scales)
    cell = np.clip(np.floor(place), 0, layout[3:]).astype(int)
    t = place - cell
    powers = np.array([np.ones_like(t), t, t * t, t * t * t])
    weights = np.tensordot(BASIS, powers, (1, 0))  # (derivative, node, axis, ray)
    weights[1] *= scales
    weights[2] *= scales**2
    x, y = (cell[0] + _NODES) * layout[1], (cell[1] + _NODES) * layout[2]
    nodes = scene.coefficients[(x[:, None] + y)[:, :, None] + (layout[0] + cell[2] + _NODES)]
    d = np.einsum("ijkr,ckr->ijcr", nodes.astype(float), weights[:, :, 2])
    d = np.einsum("ijcr,bjr->ibcr", d, weights[:, :, 1])

    def part(a: int, b: int, c: int) -> np.ndarray:
        return np.einsum("ir,ir->r", d[:, b, c], weights[a, :, 0])

    return (
        part(0, 0, 0),
        (part(1, 0, 0), part(0, 1, 0), part(0, 0, 1)),
        (part(2, 0, 0), part(0, 2, 0), part(0, 0, 2)),
        (part(1, 1, 0), part(1, 0, 1), part(0, 1, 1)),
    )


def horizon_at(scene: Scene, number: Any, point: Any) -> Any:
    """The field of each ray's horizon above or below its point."""
    spline = np.broadcast_to(len(scene.densities) + number, point[0].shape)
    return sample(scene, spline, (point[0], point[2], point[1]))


def _pick(values: Any, chosen: np.ndarray) -> Any:
    if isinstance(values, tuple):
        return tuple(_pick(part, chosen) for part in values)
    return values[..., chosen] if np.ndim(values) else values


class _Rays:
    """The rays of a batch that are still going. `out` holds their rows."""

    def __init__(self, scene: Scene, starts: np.ndarray) -> None:
        count, origin, direction = starts.shape[1], starts[:3], starts[3:6]
        self.scene, self.out = scene, np.zeros((rows.ROWS, count))
        self.number, self.duration, self.ceiling = np.arange(count), starts[6], starts[7]
        self.layer, self.mark = np.zeros((2, count), int)
        self.top = np.zeros(count)
        for number in range(len(scene.actions)):
            horizon = horizon_at(scene, number, origin)
            nudge = np.where(eq.dot(eq.normal(horizon), direction) > 0, 1, -1) * scene.limits[9]
            self.layer[origin[2] + nudge > horizon[0]] = number + 1
        speed, (first, second) = sample(scene, self.layer, origin)[0], eq.across(direction)
        self.state[:] = origin, direction, 0 * origin, first, 0 * origin, second
        self.state[1::2] /= speed
        self.out[rows.START_SPEED], self.out[rows.STATUS] = speed, rows.FAILED
        self.out[[rows.TRANSMISSION, rows.DENSITY_GAIN]] = 1

    @property
    def state(self) -> np.ndarray:
        return self.out[:18].reshape(6, 3, -1)

    def keep(self, going: np.ndarray) -> None:
        for name in ("out", "number", "duration", "ceiling", "layer", "mark", "top"):
            setattr(self, name, np.compress(going, getattr(self, name), axis=-1))

    def nearest(self, velocity: Any, speed: np.ndarray) -> Any:
        scene, x = self.scene, self.state[0]
        self.top = np.where(x[2] > self.ceiling, self.ceiling, self.top)
        best, count = (
            eq.nearest_face(scene.limits, self.top, x, velocity, speed),
            len(scene.actions),
        )
        for number, side, code in ((self.layer - 1, 1, eq.ABOVE), (self.layer, -1, eq.BELOW)):
            if (there := (number >= 0) & (number < count)).any():
                horizon = horizon_at(scene, number.clip(0, count - 1), x)
                rate = side * there * eq.dot(eq.normal(horizon), velocity)
                best = eq.nearer(best, side * (x[2] - horizon[0]), rate, speed, code)
        return best

    def meet(self, who: np.ndarray, side: np.ndarray, field: Any, k: Any) -> np.ndarray:
        """Take these rays through their horizon, or off it; returns those that end there."""
        scene, out, s, layer = self.scene, self.out, self.state[..., who], self.layer[who]
        number, count = layer - (side < 0), len(scene.actions)
        horizon, action = horizon_at(scene, number, s[0]), scene.actions[number]
        for _ in range(count - 1):  # a layer that has pinched out is not there
            other = (number + side).clip(0, count - 1)
            passed = side * (s[0, 2] - horizon_at(scene, other, s[0])[0]) > -10 * scene.limits[9]
            number = np.where(passed, other, number)
            action = np.maximum(action, scene.actions[number])
        beyond = number + (side > 0)
        speed = sample(scene, beyond, s[0])[0]
        ratio = scene.densities[beyond] / scene.densities[layer]
        near, square = eq.vertical_slownesses(s[1], horizon, speed)
        back = (action == rows.REFLECT) & (out[rows.SPEED_RATIO, who] == 0)
        ended = (action == rows.STOP) | (~back & ~(square > 0))
        out[rows.STATUS, who[ended]] = np.where(action == rows.STOP, rows.STOPPED, rows.CRITICAL)[
            ended
        ]
        out[rows.BOUNCE :, who[back]] = np.array(
            [*s[0], abs(near) * field[0], speed / field[0], ratio]
        )[:, back]
        far, through = np.where(back, -near, side * np.sqrt(square)), ~back & ~ended
        out[rows.TRANSMISSION, who[through]] *= eq.transmitted(near, far, ratio)[through]
        out[rows.DENSITY_GAIN, who[through]] *= ratio[through]
        self.layer[who] = np.where(through, beyond, layer)
        after = eq.turned(s, k, horizon, sample(scene, self.layer[who], s[0]), far - near)
        self.state[..., who] = np.where(ended, s, after)
        return who[ended]

    def advance(self, dt: np.ndarray, k: Any) -> None:
        scene, s = self.scene, self.state
        after = eq.moved(s, dt / 6, k)
        for reach, weight in ((1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)):
            trial = eq.moved(s, reach * dt, k)
            k = eq.rates(sample(scene, self.layer, trial[0]), trial, scene.dynamic)
            after = eq.moved(after, weight * dt, k)
        self.out[rows.CAUSTICS] += np.sign(dt) * eq.caustics_between(s, after)
        s[:] = after


def _run_batch(scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray) -> None:
    rays, (samples, width, _), tolerance = _Rays(scene, starts), paths.shape, scene.limits[9]

    def next_time() -> np.ndarray:
        return rays.duration * (np.minimum(rays.mark / (samples - 1), 1) if samples else 1)

    for _ in range(scene.max_steps):
        out, s = rays.out, rays.state
        field = sample(scene, rays.layer, s[0])
        going = (field[0] > 0) & np.isfinite(s[:2]).all(axis=(0, 1))
        s[1] /= field[0] * np.sqrt(eq.dot(s[1], s[1]))
        k = eq.rates(field, s, scene.dynamic)
        reach, gap, code = rays.nearest(k[0], field[0])
        inside = going & (gap >= -tolerance)
        while (due := inside & (rays.mark < samples) & (out[rows.TIME] >= next_time())).any():
            paths[rays.mark[due], :, rays.number[due]] = out[:width, due].T
            rays.mark += due
        done = inside & (out[rows.TIME] >= rays.duration)
        hit = inside & ~done & (gap <= tolerance)
        over = done | (hit & (code >= 0))
        out[rows.STATUS, over] = np.where(done, rows.FINISHED, code)[over]
        going &= ~over
        if len(who := np.flatnonzero(hit & (code < 0))):
            side = np.where(code[who] == eq.BELOW, 1, -1)
            going[rays.meet(who, side, _pick(field, who), _pick(k, who))] = False
        ends[:, rays.number[~going]] = out[:, ~going]
        step, target = eq.full_step(scene.limits, field, k[0]), next_time()
        left = target - out[rows.TIME]
        dt = np.where(hit, 0, np.minimum(np.clip(reach, -step, step), left))
        rays.advance(dt, k)
        out[rows.TIME] = np.where(dt == left, target, out[rows.TIME] + dt)
        if not going.all():
            rays.keep(going)
        if not going.any():
            return
    ends[:, rays.number] = rays.out


def run(scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray) -> None:
    """Fill in the ends and paths."""
    with np.errstate(all="ignore"):  # a ray that breaks down is flagged
        for first in range(0, starts.shape[1], _BATCH):
            part = slice(first, first + _BATCH)
            _run_batch(scene, starts[:, part].astype(float), ends[:, part], paths[..., part])
