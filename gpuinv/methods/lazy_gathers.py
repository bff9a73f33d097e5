"""Shot gathers that are read or made only when indexed, so that a survey need not fit in memory."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from gpuinv.backend.pieces import Cache

CACHE_BYTES = 5e8


class Gathers(Protocol):
    """(shot, receiver, time), of which only the first two axes can be indexed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> np.ndarray: ...


@runtime_checkable
class Stored(Gathers, Protocol):
    """Gathers in a file. `rows` is where each trace lies in it."""

    @property
    def rows(self) -> np.ndarray: ...


class Scaled:
    """Times a (shot, receiver) gain. Where that is zero so is the trace, whatever it held."""

    def __init__(self, source: Gathers, gains: np.ndarray) -> None:
        self.source, self.gains, self.shape = source, gains, source.shape

    def __getitem__(self, key: Any) -> np.ndarray:
        gains = self.gains[key][..., None]
        return np.where(gains != 0, self.source[key], 0) * gains


class Changed:
    """Each gather through a function that gives it so many samples. Only shots can be indexed."""

    def __init__(
        self, source: Gathers, change: Callable[[np.ndarray], np.ndarray], samples: int
    ) -> None:
        self.source, self.change, self._kept = source, change, Cache()
        self.shape = (*source.shape[:2], samples)

    def __getitem__(self, shots: Any) -> np.ndarray:
        if np.ndim(shots):
            return np.stack([self[shot] for shot in shots])
        if (found := self._kept.get(int(shots))) is None:
            found = np.ascontiguousarray(self.change(self.source[int(shots)]))
            if len(self._kept) * found.nbytes < CACHE_BYTES:
                self._kept[int(shots)] = found
        return found
