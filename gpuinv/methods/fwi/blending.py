"""Which shots an iteration uses, and which of them it fires together.

Shots fired together, with random signs, predict the signed sum of their data. With a spread that
moves, that sum is known only where every one of them either recorded, or cannot yet have been
heard. Only those samples count, so the misfit is zero for the true model, whatever the survey.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpuinv.methods.records import Records

_SAME = 0.05  # of a cell, within which two receivers are one station
_KEPT = 0.6  # the least share of its shots' data that a blend must keep
_TIMES = 24  # at which that share is measured


class Blend(NamedTuple):
    """(point, ...) sources and codes, and (station, ...) the rest. Zeros pad them to a size."""

    sources: np.ndarray
    codes: np.ndarray
    receivers: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    trust: np.ndarray


def stations(receivers: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and each (shot, receiver)'s number among them."""
    points = receivers.reshape(-1, receivers.shape[-1])
    _, first, numbers = np.unique(np.rint(points / tolerance), True, True, axis=0)
    return points[first], numbers.reshape(receivers.shape[:2])


def spread_evenly(shots: np.ndarray, most: int) -> np.ndarray:
    count = min(most, len(shots))
    return shots[((np.arange(count) + 0.5) * len(shots) / count).astype(int)]


def mini_batch(shots: np.ndarray, size: int, seed: list[int], turn: int) -> np.ndarray:
    """One shot from each of `size` runs of neighbours, whose shots take turns at random."""
    chosen = []
    for number, run in enumerate(np.array_split(shots, min(size, len(shots)))):
        epoch, place = divmod(turn, len(run))
        chosen.append(np.random.default_rng([*seed, number, epoch]).permutation(run)[place])
    return np.array(chosen)


class Blender:
    """Blends of up to `size` shots. No wave is faster than `speed`, and `cell` is in metres."""

    def __init__(self, records: Records, size: int, speed: float, cell: float) -> None:
        self.records, self.size, self.speed = records, size, speed
        self.places, self.numbers = stations(records.survey.receivers, _SAME * cell)
        self.tree = KDTree(records.survey.sources)
        self.every = max(records.gathers.shape[-1] // _TIMES, 1)

    def _known(self, shots: list[int], every: int = 1) -> tuple[np.ndarray, ...]:
        """The stations; and as (shot, station, time) each shot's weight, and if it can be heard."""
        records, live = self.records, self.records.live[shots]
        used = np.unique(self.numbers[shots][live])
        times = records.dt * np.arange(0, records.gathers.shape[-1], every)
        weights = np.zeros((len(shots), len(used), len(times)), np.float32)
        rows = np.searchsorted(used, self.numbers[shots][live])
        weights[np.nonzero(live)[0], rows] = records.weights(shots, every)[live]
        paths = np.linalg.norm(self.places[used] - records.survey.sources[shots, None], axis=-1)
        return used, weights, times >= paths[..., None] / self.speed

    def _kept(self, shots: list[int]) -> float:
        _, weights, heard = self._known(shots, self.every)
        wanted = weights * heard
        return np.sum(wanted * np.where(heard, weights, 1).min(axis=0)) / max(wanted.sum(), 1e-9)

    def groups(
        self, leaders: np.ndarray, spare: np.ndarray, rng: np.random.Generator
    ) -> list[list[int]]:
        """Join `spare` shots to each leader. A leader that is spare may be taken by an earlier one.

        Any shots will do on a fixed spread. On a moving one, they are neighbours or far apart.
        """
        free, groups = np.zeros(len(self.numbers), bool), []
        free[spare], own = True, ~np.isin(leaders, spare)
        for leader, alone in zip(leaders.tolist(), own, strict=True):
            if not (alone or free[leader]):
                continue
            free[leader], group = False, [leader]
            near = self.tree.query(self.tree.data[leader], min(2 * self.size, len(free)))[1]
            for shot in np.r_[rng.permutation(np.flatnonzero(free))[: 2 * self.size], near]:
                if len(group) < self.size and free[shot] and self._kept([*group, shot]) >= _KEPT:
                    free[shot] = False
                    group.append(int(shot))
            groups.append(group)
        return groups

    def blend(self, shots: list[int], codes: Any) -> Blend:
        """`codes` has a sign for each shot, and may have more."""
        records, codes = self.records, codes[: len(shots)]
        used, weights, heard = self._known(shots)
        observed, trust = np.zeros(weights.shape[1:], np.float32), np.zeros(len(used), np.float32)
        for shot, code, audible in zip(shots, codes, heard, strict=True):
            live = records.live[shot]
            rows = np.searchsorted(used, self.numbers[shot, live])
            observed[rows] += code * records.gathers[shot][live] * audible[rows]
            trust[rows] = records.trusted(shot)[live]
        weight = np.minimum(np.where(heard, weights, 1).min(axis=0), weights.max(axis=0))
        sources = records.survey.sources[shots]
        return Blend(sources, codes, self.places[used], observed, weight, trust)

    def stacked(self, blends: list[Blend]) -> Blend:
        """Padded to sizes that recur, since each new one is compiled."""
        spread = self.numbers.shape[1]
        count = spread * -(-max(len(blend.trust) for blend in blends) // spread)

        def padded(name: str, values: np.ndarray) -> np.ndarray:
            extra = (self.size if name in ("sources", "codes") else count) - len(values)
            mode: Any = "edge" if name in ("sources", "receivers") else "constant"
            return np.pad(values, [(0, extra)] + [(0, 0)] * (values.ndim - 1), mode)

        columns = zip(Blend._fields, zip(*blends, strict=True), strict=True)
        return Blend(*(np.stack([padded(name, v) for v in parts]) for name, parts in columns))
