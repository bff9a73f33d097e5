"""A job's runner of pieces: it shows their progress, records them, and skips those on record."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from gpuinv.backend.pieces import Runner, Work, add, split, using
from gpuinv.jobs.execution.journal import Journal
from gpuinv.jobs.progress import Progress


def _rest(label: str, done: int) -> str:
    return f"{label}, after {done} on record" if done else label


class Recorder(Runner):
    """`crew` runs the pieces: this process, or a cluster."""

    def __init__(self, crew: Runner, journal: Journal, progress: Progress) -> None:
        super().__init__(crew.workers, crew.cores)
        self.crew, self.journal, self.progress = crew, journal, progress
        self._calls = Counter[str]()

    def _step(self, label: str) -> str:
        self._calls[label] += 1
        return f"{label} {self._calls[label]}"

    def _results(self, work: Work, items: Sequence[Any], *how: bool) -> Any:
        """The pieces' own calls go straight to the crew."""
        results: Any = self.crew.each(work, items, "", *how)
        with closing(results):
            for _ in items:
                with using(self.crew):
                    result = next(results)
                yield result

    def each(
        self, work: Work, items: Sequence[Any], label: str, here: bool, threads: bool
    ) -> Iterator[Any]:
        if not label:
            yield from self._results(work, items, here, threads)
            return
        journal, step = self.journal, self._step(label)
        done = journal.counts.get(step, 0)
        yield from (journal.read(step, number) for number in range(done))
        with closing(self._results(work, items[done:], here, threads)) as results:
            for number in self.progress.over(range(done, len(items)), _rest(label, done)):
                journal.append(step, result := next(results))
                if journal.due or number == len(items) - 1:
                    journal.commit()
                yield result

    def total(
        self, work: Work, items: Any, sums: Sequence[np.ndarray], size: int, label: str
    ) -> None:
        """The record counts items, so a rerun may cut the rest up for other workers."""
        if not label:
            return super().total(work, items, sums, size, label)
        step, done = self._step(label), 0
        if saved := self.journal.last(step):
            done, *earlier = saved
            for whole, values in zip(sums, earlier, strict=True):
                whole[...] = values
            del saved, earlier
        groups = split(items[done:], size)
        with closing(self._results(work, groups, False, False)) as results:
            for group in self.progress.over(groups, _rest(label, done)):
                add(sums, next(results))
                done += len(group)
                if self.journal.due or done == len(items):
                    self.journal.replace(step, [done, *sums])

    def make_files(self, action: Callable[[], None]) -> None:
        self.journal.guarded = True
        list(self.each(lambda _: action(), [None], "Making the store", True, False))

    def keep(self, name: str, state: Any) -> None:
        if self.journal.due:
            self.journal.replace(name, state)

    def recall(self, name: str) -> Any:
        return self.journal.last(name)
