"""Run shots on the CPU, one a thread, within the memory budget."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise

import numpy as np

from gpuinv._errors import InputError
from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.simd import aligned
from gpuinv.kernels.waves import activity, sweep
from gpuinv.kernels.waves.checkpoints import nested_within, reversal
from gpuinv.kernels.waves.grid import LANES
from gpuinv.kernels.waves.layout import Active, Images, State, Taps, Tilted
from gpuinv.kernels.waves.problem import Adjoint, Medium
from gpuinv.kernels.waves.survey import NOTHING, Survey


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
        # The points of a source all fire the one signal.
        self.source, self.number = self.source._replace(point=0 * self.source.point), number
        self.count = receivers.corner.shape[1]
        first, back = (survey.arrivals(p, number) for p in survey.points)
        spans = np.zeros((g.vectors, 2), np.int64)
        self.active = Active(first, self.clock.steps - back, spans)
        boxes = [np.array([(0, g.nx), (0, g.ny), (0, g.vectors)])]
        boxes += [] if survey.tilt is None else [survey.tilt.box]
        sizes = np.hstack([self._sizes(box) for box in boxes])
        self.offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes
        self.starts = np.r_[self.offsets[:, 0], sizes.sum()]
        self.bytes = 2 * int(self.starts[-1])
        self.snapshots: np.ndarray | None = None

    def _sizes(self, box: np.ndarray) -> np.ndarray:
        """How many cells of a box are active, as (tick, block)."""
        g = self.survey.layout
        x, y = np.arange(0, g.nx, g.block_x), np.arange(0, g.ny, g.block_y)
        steps, limits = np.arange(0, self.clock.steps, g.stride), box[1] - y.repeat(len(x))[:, None]
        rows = np.minimum(x + g.block_x, box[0, 1]) - np.maximum(x, box[0, 0])
        lengths = activity.lengths(*self.active[:2], steps, limits, box[2])
        return LANES * lengths * np.tile(rows.clip(0), len(y))

    def _driving(self, taps: Taps) -> Taps:
        courant = self.survey.model.courant.reshape(-1, LANES)
        return taps._replace(weights=taps.weights * courant[taps.cells // LANES])

    def _images(self, snapshots: np.ndarray, first: int, *rest: np.ndarray) -> Images:
        return Images(snapshots, self.offsets - self.starts[first], *(rest or [NOTHING] * 6))

    def run(
        self,
        tilt: Tilted | None,
        state: State,
        ticks: tuple[int, int],
        snapshots: np.ndarray | None,
    ) -> np.ndarray:
        """Go forward through these ticks; returns the (tick, receiver) records."""
        survey, records = self.survey, np.zeros((self.clock.ticks, self.count), np.float32)
        images = self._images(np.empty(0, np.uint16) if snapshots is None else snapshots, ticks[0])
        mode = sweep.RECORD if snapshots is None else sweep.KEEP
        survey.advance(
            survey.layout,
            survey.model,
            _cleared(tilt),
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

    def schedule(self, budget: float) -> tuple[int, int]:
        """How many stretches of time, and how many checkpoints, the gradient takes."""
        state = sum(array.nbytes for array in self.survey.rest())
        return nested_within(budget, self.bytes, state, self.clock.ticks)

    def _backwards_in_segments(
        self, tilt: Tilted | None, budget: float
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each segment's ticks and snapshots, from the last, recomputed from checkpoints."""
        if self.snapshots is not None:
            yield 0, self.clock.ticks, self.snapshots
            return
        state, (count, spare) = self.survey.rest(), self.schedule(budget)
        cuts = np.searchsorted(self.starts, np.linspace(0, self.starts[-1], count + 1)[1:-1])
        segments = list(pairwise(np.unique([0, *cuts, self.clock.ticks]).tolist()))
        snapshots = aligned(max(self.starts[b] - self.starts[a] for a, b in segments), np.uint16)
        slots = [[0] * len(state), *(self.survey.rest() for _ in range(spare))]
        for action, number in reversal(0, len(segments), spare):
            if action in ("load", "save"):
                pair = (state, slots[number]) if action == "load" else (slots[number], state)
                for array, values in zip(*pair, strict=True):
                    array[:] = values
                continue
            self.run(tilt, state, segments[number], snapshots)
            if action == "keep":
                yield *segments[number], snapshots

    def adjoint(
        self, residual: np.ndarray, budget: float, lit: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The flat sums in the order of `Images`, and the adjoint field at the source."""
        survey, clock = self.survey, self.clock
        tilt = survey.tilted(self.number)
        wanted = (True, *[survey.dense and tilt is None] * 2, lit)
        sums = [survey.field() if want else NOTHING for want in wanted]
        scratch = aligned(2 * math.prod(survey.block[:2]) * survey.shape[2])
        state, at_source = survey.rest(), np.zeros((clock.ticks, 1), np.float32)
        emitted, residual = self.signal[:: clock.stride, 0].copy(), np.array(residual, np.float32)
        for first, last, snapshots in self._backwards_in_segments(tilt, budget):
            survey.advance(
                survey.layout,
                survey.model,
                _cleared(tilt),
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


def _cleared(tilt: Tilted | None) -> Tilted | None:
    """Idle cells of the work space must not hold another field's values."""
    for work in () if tilt is None else (tilt.axial, tilt.slope, tilt.axial_slope):
        work[:] = 0
    return tilt


def forward(survey: Survey, keep: bool) -> tuple[np.ndarray, list[Shot] | None]:
    """(shot, tick, receiver) records, and the shots with their snapshots if they all fit."""
    count, ticks = len(survey.signal), (0, survey.plan.clock.ticks)

    def record(number: int) -> np.ndarray:
        shot = kept[number] if kept else Shot(survey, number)
        if kept:
            shot.snapshots = aligned(shot.bytes // 2, np.uint16)
        return shot.run(survey.tilted(number), survey.rest(), ticks, shot.snapshots)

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


def _budget(survey: Survey, threads: int) -> float:
    """Each thread's bytes for stored wavefields. All but one pay for their working fields too."""
    working = 4 * survey.size * (10 if survey.tilt is None else 20)
    return (survey.plan.memory - (threads - 1) * working) / threads


def _threads_within(survey: Survey, most: int) -> int:
    """How many shots can share the memory; fewer at once is better than a refusal."""
    shot = Shot(survey, len(survey.signal) // 2)
    for threads in range(most, 1, -1):
        with suppress(InputError):
            shot.schedule(0.8 * _budget(survey, threads))  # other shots may need more
            return threads
    return 1


def backward(survey: Survey, residual: np.ndarray, kept: list[Shot] | None, lit: bool) -> Adjoint:
    """Sums over ticks and shots, for a (shot, step, receiver) residual."""
    residual, count = np.asarray(residual), len(survey.signal)
    threads = min(cpu_count(), count)
    if not kept and threads > 1:
        threads = _threads_within(survey, threads)

    def shot(number: int) -> tuple[list[np.ndarray], np.ndarray]:
        one = kept[number] if kept else Shot(survey, number)
        return one.adjoint(residual[number], _budget(survey, threads), lit)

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
