"""Heavy work in pieces: tiles, shots and realisations.

A method says what its pieces are, through the functions here, and by default they run in turn. A
job puts its own runner in place, which spreads them over workers. If a call has a label, the job
also shows its progress and records its pieces, so that a rerun skips them. Hence:

- `work` is sent to other processes, and must change nothing but files of its own. Its arguments
  stay there between calls if it is a `partial`.
- It returns arrays, numbers and text, in lists, tuples and dicts.
- A rerun must make the same labelled calls in the same order. Labels within a piece are ignored.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from gpuinv.backend.environment import cpu_count

Work = Callable[[Any], Any]
_SHARING = ContextVar("sharing", default=False)


class Cache(dict):
    """What an object has worked out for itself. It is left behind when the object is sent."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


class Patch(NamedTuple):
    """A piece's term of a sum that it touches only in part."""

    where: Any
    values: np.ndarray


class Runner:
    """Runs pieces in this process, and keeps no record. Pieces are sized for so many `workers`,
    with so many `cores` each."""

    def __init__(self, workers: int = 1, cores: int | None = None) -> None:
        self.workers, self.cores = workers, cores or cpu_count()

    def each(
        self, work: Work, items: Sequence[Any], label: str, here: bool, threads: bool
    ) -> Iterator[Any]:
        """`here` keeps the items in this process."""
        if not threads:
            yield from map(work, items)
            return
        pool = ThreadPoolExecutor(cpu_count(), initializer=_SHARING.set, initargs=(True,))
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)

    def total(
        self, work: Work, items: Any, sums: Sequence[np.ndarray], size: int, label: str
    ) -> None:
        for terms in self.each(work, split(items, size), "", False, False):
            add(sums, terms)

    def make_files(self, action: Callable[[], None]) -> None:
        action()

    def keep(self, name: str, state: Any) -> None:
        """Offer a state to go on from. Nothing is kept here."""

    def recall(self, name: str) -> Any:
        return None


_RUNNER: ContextVar[Runner | None] = ContextVar("runner", default=None)


def runner() -> Runner:
    return _RUNNER.get() or Runner()


def own_cores() -> int:
    """Those that the caller may use: one, in a piece that shares its process with others."""
    return 1 if _SHARING.get() else cpu_count()


@contextmanager
def using(chosen: Runner) -> Iterator[None]:
    token = _RUNNER.set(chosen)
    try:
        yield
    finally:
        _RUNNER.reset(token)


def each(
    work: Work,
    items: Sequence[Any],
    label: str = "",
    *,
    nested: bool = False,
    threads: bool = False,
) -> Iterator[Any]:
    """The result of each item, in order. With a label, the items must not depend on the machine.

    `nested` says that an item has pieces of its own, which are spread instead if the workers
    outnumber the items. `threads` says that a piece uses one core, so several can share a process.
    """
    return runner().each(work, items, label, nested and runner().workers > len(items), threads)


def total(work: Work, items: Any, sums: Sequence[np.ndarray], size: int, label: str = "") -> None:
    """Add to `sums`, in order, the terms that `work` makes of each slice of so many items."""
    runner().total(work, items, sums, size, label)


def make_files(action: Callable[[], None]) -> None:
    """Make the empty files that pieces are to fill, unless this is a rerun that has them."""
    runner().make_files(action)


def even_size(count: int, most: int, step: int = 1) -> int:
    """A size for pieces of so many items: up to `most`, in steps, and even over the workers."""
    workers = runner().workers
    number = workers * -(-count // (max(most, 1) * workers))
    return max(step * -(-count // (max(number, 1) * step)), 1)


def split(items: Any, size: int) -> list[Any]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def add(sums: Sequence[np.ndarray], terms: Sequence[Any]) -> None:
    for whole, term in zip(sums, terms, strict=True):
        where, values = term if isinstance(term, Patch) else (..., term)
        whole[where] += values
