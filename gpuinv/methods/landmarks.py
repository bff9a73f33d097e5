"""The edges of an image's main reflectors, and their pairing with another image's.

An edge is a peak, down a trace, of the envelope of the vertical derivative. So a step or a wavelet
of any phase has one edge, and its side lobes have none.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

_WEAK = 1 / 3  # of the threshold, for an edge to be a partner: one that only fades is not lost
_TOP = 99.5  # the percentile of the envelope that the threshold is a share of


class Edges(NamedTuple):
    """In the order of the flattened image. `depth` is in cells, between the samples."""

    cell: np.ndarray
    trace: np.ndarray
    depth: np.ndarray
    strong: np.ndarray


def envelope(image: np.ndarray) -> np.ndarray:
    """Of the vertical derivative, smoothed over a cell."""
    samples = image.shape[-1]
    size = scipy.fft.next_fast_len(samples + 16)
    angle = np.arange(size // 2 + 1, dtype=np.float32) * np.float32(2 * np.pi / size)
    spectrum = scipy.fft.rfft(np.gradient(image, axis=-1), size) * np.exp(-(angle**2) / 2)
    spectrum[..., 0] /= 2
    return np.abs(scipy.fft.ifft(spectrum, size)[..., :samples])


def strong_level(image: np.ndarray) -> float:
    """From a sample of the traces that are not blank."""
    traces = image.reshape(-1, image.shape[-1])
    live = np.flatnonzero(traces.max(axis=1) > traces.min(axis=1))
    chosen = traces[live[:: len(live) // 256 + 1]]
    return float(np.percentile(envelope(chosen), _TOP)) if len(live) else 0.0


def find_edges(image: np.ndarray, threshold: float) -> Edges:
    strength = envelope(image)
    middle, peak = strength[..., 1:-1], np.zeros(image.shape, bool)
    peak[..., 1:-1] = (middle > strength[..., :-2]) & (middle >= strength[..., 2:])
    cell = np.flatnonzero(peak & (strength > _WEAK * threshold))
    above, own, below = (strength.ravel()[cell + step].astype(float) for step in (-1, 0, 1))
    trace, sample = np.divmod(cell, image.shape[-1])
    offset = (above - below) / (2 * (above - 2 * own + below))
    return Edges(cell, trace, sample + offset, own > threshold)


def _nearest(edges: Edges, others: Edges, reach: int) -> np.ndarray:
    """Each edge's nearest other in its own trace, or -1."""
    if not len(others.cell):
        return np.full(len(edges.cell), -1)
    sides = (np.searchsorted(others.cell, edges.cell) - np.array([[1], [0]])).clip(
        0, len(others.cell) - 1
    )
    gaps = np.where(
        others.trace[sides] == edges.trace, np.abs(others.depth[sides] - edges.depth), np.inf
    )
    return np.where(gaps.min(axis=0) <= reach, np.where(gaps[0] <= gaps[1], *sides), -1)


def pair_edges(first: Edges, second: Edges, shape: tuple[int, ...], reach: int) -> np.ndarray:
    """The `marks` of the distance kernels.

    Each strong edge of either image is paired with the other's nearest, within `reach` cells. Two
    that choose each other count once, at the first's cell.
    """
    marks = np.zeros((3, np.prod(shape)), np.float32)
    marks[0] = np.nan
    ahead, back = _nearest(first, second, reach), _nearest(second, first, reach)
    for edges, partner in ((first, ahead), (second, back)):
        marks[2, edges.cell[edges.strong & (partner < 0)]] += 1
    own, other = (np.flatnonzero(e.strong & (p >= 0)) for e, p in ((first, ahead), (second, back)))
    mutual = ahead[back[other]] == other
    for cells, ours, theirs in (
        (np.where(mutual, first.cell[back[other]], second.cell[other]), back[other], other),
        (first.cell[own], own, ahead[own]),
    ):
        marks[0, cells] = first.depth[ours] - cells % shape[-1]
        marks[1, cells] = second.depth[theirs] - first.depth[ours]
    return marks.reshape(3, *shape)
