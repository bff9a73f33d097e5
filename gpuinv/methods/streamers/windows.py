"""Overlapping windows along the cable, across the spread and in time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

STREAMERS = 4  # in a window: with more, a curved wavefront needs too many plane waves
_OVERLAP = 0.4


class Windows(NamedTuple):
    """Each window's first sample, and its (window, sample) taper. The squares sum to one."""

    starts: np.ndarray
    tapers: np.ndarray

    @classmethod
    def over(cls, samples: int, length: int) -> "Windows":
        """Windows of about this length. The last may pass the end, by less than their step."""
        overlap = round(_OVERLAP * length)
        count = max(round((samples - overlap) / (length - overlap)), 1)
        length = -(-(samples + (count - 1) * overlap) // count)
        overlap = min(overlap, length // 2)
        count = max(-((overlap - samples) // (length - overlap)), 1)
        tapers = np.ones((count, length), np.float32)
        ramp = np.sin(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap)
        tapers[1:, :overlap], tapers[:-1, length - overlap :] = ramp, ramp[::-1]
        return cls((length - overlap) * np.arange(count), tapers)

    @property
    def length(self) -> int:
        return self.tapers.shape[1]

    def part(self, first: int, count: int = 1) -> "Windows":
        return Windows(self.starts[first : first + count], self.tapers[first : first + count])

    @property
    def span(self) -> slice:
        return slice(int(self.starts[0]), int(self.starts[-1]) + self.length)


def across(y: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each window's streamers among the rising `y`, and its share of each `wanted` place."""
    last = max(len(y) - STREAMERS, 0)
    spans = [slice(first, first + STREAMERS) for first in sorted({*range(0, last, 2), last})]
    shares = np.zeros((len(spans), len(wanted)))
    for share, span in zip(shares, spans, strict=True):
        low, high = y[span][[0, -1]]
        along = (wanted.clip(y[0], y[-1]) - low) / max(high - low, 1e-3)
        share[:] = (np.sin(np.pi * along) ** 2 + 1e-4) * ((along >= 0) & (along <= 1))
    yield from zip(spans, shares / shares.sum(axis=0), strict=True)
