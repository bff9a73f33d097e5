"""Tell missing seismic from quiet seismic."""

import numpy as np

_NULL = 1e29
_END_RUN, _INNER_RUN = 4, 12
_ABRUPT = 1e-3  # of a trace's peak


def absent_samples(seismic: np.ndarray) -> np.ndarray:
    """Where there are no data: NaN, nulls such as 1e30, constant traces, and mutes.

    A mute is a run of zeros that the trace enters abruptly. A noise-free synthetic fades into its
    zeros, and those are data.
    """
    traces = seismic.reshape(-1, seismic.shape[-1])
    absent = ~(np.abs(traces) < _NULL)
    rows = np.flatnonzero((traces[:, 1:] == traces[:, :-1]).sum(axis=1) >= _END_RUN - 1)
    if len(rows):
        absent[rows] |= _muted(np.where(absent[rows], 0, traces[rows]))
    return absent.reshape(seismic.shape)


def _muted(traces: np.ndarray) -> np.ndarray:
    size, samples = np.pad(np.abs(traces), ((0, 0), (2, 2))), traces.shape[1]
    borders = np.flatnonzero(np.diff(traces == 0, prepend=False, append=False))
    row, first = np.divmod(borders[::2], samples + 1)
    last = borders[1::2] % (samples + 1)
    edge = np.max([size[row, column] for column in (first, first + 1, last + 2, last + 3)], axis=0)
    long = last - first >= np.where((first == 0) | (last == samples), _END_RUN, _INNER_RUN)
    mute = long & (edge > _ABRUPT * size.max(axis=1)[row])
    flips = np.zeros((len(traces), samples + 1), bool)
    flips[row[mute], first[mute]] = flips[row[mute], last[mute]] = True
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1] | (np.ptp(traces, axis=1) == 0)[:, None]


def with_gaps(seismic: np.ndarray) -> np.ndarray:
    """The seismic with NaN wherever there are no data."""
    return np.where(absent_samples(seismic), np.nan, seismic)
