"""Run shots on the CPU, one a thread: lay out their arrays, and keep to the memory budget."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.simd import aligned
from gpuinv.kernels.waves import activity, sweep
from gpuinv.kernels.waves.grid import FOOTPRINT, LANES, MARGIN, Points
from gpuinv.kernels.waves.layout import (
    Active,
    Images,
    Layout,
    Model,
    State,
    Taps,
)
from gpuinv.kernels.waves.problem import Adjoint, Medium, Plan, segments_within

_HALO = 4
_CACHE_BYTES = 800_000  # for the blocks of steps that sweep together
_NOTHING = np.empty(0, np.float32)


class Survey:
    """A medium in the kernel's layout, with its shots."""

    def __init__(
        self, plan: Plan, medium: Medium, sources: Points, receivers: Points, signal: np.ndarray
    ) -> None:
        grid = plan.grid
        self.plan, self.signal, self.points = plan, np.asarray(signal), (sources, receivers)
        self.cube, self.dense = len(grid.shape) == 3, medium.potential is not None
        self.shape = nx, ny, nz = grid.shape if self.cube else (1, *grid.shape)
        self.block = (8, 160, LANES) if self.cube else (1, 64, LANES)
        # An odd number of vectors keeps neighbouring rows out of each other's cache sets.
        x_stride = LANES * ((ny + _HALO) | 1)
        z_stride = x_stride * ((nx + _HALO * self.cube) | 1)
        self.size = z_stride * (nz // LANES + 2)
        layer, block_bytes = grid.widths[-1] // LANES, 12 * self.block[1] * nz
        self.layout = Layout(
            nx,
            ny,
            nz // LANES,
            x_stride,
            z_stride,
            *self.block[:2],
            grid.widths[0] * self.cube,
            grid.widths[-2],
            0 if grid.free_surface else layer,
            layer,
            1 if self.cube else int(np.clip(_CACHE_BYTES // block_bytes, 1, 8)),
            plan.clock.stride,
        )
        axes = (0, 1, 2) if self.cube else (0, 0, 1)
        self.spacing = np.array(grid.spacing, float)[list(axes)]
        stencil = np.zeros((3, 6), np.float32)
        stencil[:, : grid.order // 2 + 1] = [grid.stencil(axis) for axis in axes]
        stencil[:, 5] = self.spacing**-2
        layers = [np.array(grid.layer(axis, plan.speed * plan.clock.step)) for axis in axes]
        fields = [_NOTHING if f is None else self.field(f) for f in medium]
        self.model, self.log_scale = Model(fields[0], fields[1], stencil, *layers), fields[2]
        courant = np.asarray(medium.courant).reshape(self.shape)
        fastest = activity.pooled(courant, (activity.COARSE,) * 3, np.maximum)
        self.slowness = fastest.astype(float) ** -0.5
        self._solved: dict[bytes, np.ndarray] = {}
        self.advance = sweep.compiled(self.cube, grid.order == 8)

    def _view(self, field: np.ndarray) -> np.ndarray:
        """The (x, y, vector, lane) cells of a flat field."""
        g = self.layout
        slabs = field.reshape(g.vectors + 2, -1, g.x_stride // LANES, LANES)
        return slabs[1:-1, : g.nx, : g.ny].transpose(1, 2, 0, 3)

    def field(self, values: np.ndarray | None = None) -> np.ndarray:
        """A flat field of zeros, or of values on the grid."""
        flat = aligned(self.size)
        if values is not None:
            self._view(flat)[:] = np.asarray(values).reshape(*self.shape[:2], -1, LANES)
        return flat

    def values(self, field: np.ndarray) -> np.ndarray:
        """The reverse of `field`."""
        return self._view(field).reshape(self.plan.grid.shape)

    def rest(self) -> State:
        g = self.layout
        vectors = (
            (2 * g.x_width + 1) * g.ny * g.vectors * self.cube,
            (2 * g.y_width + 1) * g.nx * g.vectors,
            (g.top + g.bottom + 1) * g.nx * g.ny,
        )
        memories = (aligned(3 * LANES * n).reshape(3, LANES * n) for n in vectors)
        return State(self.field(), self.field(), *memories)

    def corners(self, points: Points, shot: int) -> np.ndarray:
        corner = np.asarray(points.corner[shot], np.int64)
        return corner if self.cube else np.insert(corner, 0, 0, axis=1)

    def arrivals(self, points: Points, shot: int) -> np.ndarray:
        """The first step at which the points reach each (block, vector, patch), solved once."""
        nodes = self.corners(points, shot) + MARGIN * np.array([self.cube, 1, 1])
        if (key := nodes.tobytes()) not in self._solved:
            steps = activity.arrival_steps(self.slowness, self.spacing, nodes, self.block)
            self._solved[key] = steps
        return self._solved[key]

    def taps(self, points: Points, shot: int, power: int) -> Taps:
        """One shot's points, weighted by a to this power."""
        g, corner, weights = (
            self.layout,
            self.corners(points, shot),
            np.asarray(points.weights[shot]),
        )
        across = weights[:, -2, None, :] * (weights[:, 0, :, None] if self.cube else 1)
        vector, lane = np.divmod(corner[:, 2], LANES)
        down: np.ndarray = np.zeros((len(corner), 2 * LANES), np.float32)
        np.put_along_axis(down, lane[:, None] + np.arange(FOOTPRINT), weights[:, -1], axis=1)
        down = down.reshape(-1, 2, LANES)
        point, dx, dy, half = np.nonzero(
            (across != 0)[..., None] & np.asarray(down.any(axis=-1))[:, None, None]
        )
        x, y = corner[point, 0] + dx, corner[point, 1] + dy
        blocks_x, blocks_y = -(-g.nx // g.block_x), -(-g.ny // g.block_y)
        block = y // g.block_y * blocks_x + x // g.block_x
        order = np.argsort(block, kind="stable")
        index = ((vector[point] + half + 1) * g.z_stride + x * g.x_stride + LANES * y)[order]
        values = (across[point, dx, dy, None] * down[point, half])[order]
        if self.dense:
            values *= np.exp(power * self.log_scale.reshape(-1, LANES)[index // LANES])
        starts = np.searchsorted(block[order], np.arange(blocks_x * blocks_y + 1))
        return Taps(starts, index, point[order], values)


class Shot:
    """One shot's points and active region, and its snapshots once they are kept."""

    def __init__(self, survey: Survey, number: int) -> None:
        self.survey, self.clock, g = survey, survey.plan.clock, survey.layout
        self.signal = np.array(survey.signal[number, :, None], np.float32)
        sources, receivers = survey.points
        self.source, self.receivers = (
            survey.taps(sources, number, 1),
            survey.taps(receivers, number, -1),
        )
        self.count = receivers.corner.shape[1]
        first, back = (survey.arrivals(p, number) for p in survey.points)
        spans = np.zeros((g.vectors, 2), np.int64)
        self.active = Active(first, self.clock.steps - back, spans)
        x, y = np.arange(0, g.nx, g.block_x), np.arange(0, g.ny, g.block_y)
        steps = np.arange(0, self.clock.steps, g.stride)
        lengths = activity.lengths(*self.active[:2], steps, np.repeat(g.ny - y, len(x)))
        sizes = LANES * lengths * np.tile(np.minimum(g.nx - x, g.block_x), len(y))
        self.offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes
        self.starts = np.r_[self.offsets[:, 0], sizes.sum()]
        self.bytes = 2 * int(self.starts[-1])
        self.snapshots: np.ndarray | None = None

    def _driving(self, taps: Taps) -> Taps:
        courant = self.survey.model.courant.reshape(-1, LANES)
        return taps._replace(weights=taps.weights * courant[taps.cells // LANES])

    def _images(self, snapshots: np.ndarray, first: int, *rest: np.ndarray) -> Images:
        return Images(snapshots, self.offsets - self.starts[first], *(rest or [_NOTHING] * 6))

    def run(self, state: State, ticks: tuple[int, int], snapshots: np.ndarray | None) -> np.ndarray:
        """Go forward through these ticks; returns the (tick, receiver) records."""
        survey, records = self.survey, np.zeros((self.clock.ticks, self.count), np.float32)
        images = self._images(np.empty(0, np.uint16) if snapshots is None else snapshots, ticks[0])
        mode = sweep.RECORD if snapshots is None else sweep.KEEP
        survey.advance(
            survey.layout,
            survey.model,
            state,
            self.active,
            self._driving(self.source),
            self.signal,
            self.receivers,
            records,
            images,
            mode,
            *(tick * self.clock.stride for tick in ticks),
        )
        return records

    def _backwards_in_segments(self, budget: float) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each segment's ticks and snapshots, from the last, recomputed from checkpoints."""
        if self.snapshots is not None:
            yield 0, self.clock.ticks, self.snapshots
            return
        state = self.survey.rest()
        count = segments_within(budget, self.bytes, sum(a.nbytes for a in state), self.clock.ticks)
        cuts = np.searchsorted(self.starts, np.linspace(0, self.starts[-1], count + 1)[1:-1])
        segments = list(pairwise(np.unique([0, *cuts, self.clock.ticks]).tolist()))
        snapshots = aligned(max(self.starts[b] - self.starts[a] for a, b in segments), np.uint16)
        checkpoints = []
        for ticks in segments[:-1]:
            checkpoints.append([array.copy() for array in state])
            self.run(state, ticks, snapshots)
        for ticks in reversed(segments):
            self.run(state, ticks, snapshots)
            yield ticks[0], ticks[1], snapshots
            for array, saved in zip(state, checkpoints.pop() if checkpoints else (), strict=False):
                array[:] = saved

    def adjoint(
        self, residual: np.ndarray, budget: float, lit: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The flat sums in the order of `Images`, and the adjoint field at the source."""
        survey, clock = self.survey, self.clock
        wanted = (True, survey.dense, survey.dense, lit)
        sums = [survey.field() if want else _NOTHING for want in wanted]
        scratch = aligned(2 * math.prod(survey.block[:2]) * survey.shape[2])
        state, at_source = survey.rest(), np.zeros((clock.ticks, 1), np.float32)
        emitted, residual = self.signal[:: clock.stride, 0].copy(), np.array(residual, np.float32)
        for first, last, snapshots in self._backwards_in_segments(budget):
            survey.advance(
                survey.layout,
                survey.model,
                state,
                self.active,
                self._driving(self.receivers),
                residual,
                self.source,
                at_source,
                self._images(snapshots, first, *sums, emitted, scratch),
                sweep.ADJOINT,
                first * clock.stride,
                last * clock.stride,
            )
        return sums, at_source[:, 0]


def forward(survey: Survey, keep: bool) -> tuple[np.ndarray, list[Shot] | None]:
    """(shot, tick, receiver) records, and the shots with their snapshots if they all fit."""
    count, ticks = len(survey.signal), (0, survey.plan.clock.ticks)

    def record(number: int) -> np.ndarray:
        shot = kept[number] if kept else Shot(survey, number)
        if kept:
            shot.snapshots = aligned(shot.bytes // 2, np.uint16)
        return shot.run(survey.rest(), ticks, shot.snapshots)

    with ThreadPoolExecutor(cpu_count()) as pool:
        kept: list[Shot] | None = [] if keep else None
        for start in range(0, count * keep, cpu_count()):
            assert kept is not None
            kept += pool.map(
                lambda n: Shot(survey, n), range(start, min(start + cpu_count(), count))
            )
            if sum(shot.bytes for shot in kept) > survey.plan.memory:
                kept = None
                break
        return np.stack(list(pool.map(record, range(count)))), kept


def backward(survey: Survey, residual: np.ndarray, kept: list[Shot] | None, lit: bool) -> Adjoint:
    """Sums over ticks and shots, for a (shot, step, receiver) residual."""
    residual, count = np.asarray(residual), len(survey.signal)
    threads = min(cpu_count(), count)

    def shot(number: int) -> tuple[list[np.ndarray], np.ndarray]:
        one = kept[number] if kept else Shot(survey, number)
        return one.adjoint(residual[number], survey.plan.memory / threads, lit)

    with ThreadPoolExecutor(threads) as pool:
        results = pool.map(shot, range(count))
        totals, first = next(results)
        sources = [first]
        for sums, source in results:
            for total, part in zip(totals, sums, strict=True):
                total += part
            sources.append(source)
    courant, potential, scale, light = (survey.values(t) if len(t) else None for t in totals)
    if scale is not None:
        scale = scale / survey.values(survey.model.courant)
    return Adjoint(Medium(courant, potential, scale), np.stack(sources), light)
