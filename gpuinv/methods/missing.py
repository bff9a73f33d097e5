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
    for row in np.flatnonzero((traces[:, 1:] == traces[:, :-1]).sum(axis=1) >= _END_RUN - 1):
        absent[row] |= _muted(np.where(absent[row], 0, traces[row]))
    return absent.reshape(seismic.shape)


def _muted(trace: np.ndarray) -> np.ndarray:
    muted = np.full(len(trace), np.ptp(trace) == 0)
    size = np.abs(trace)
    runs = np.flatnonzero(np.diff(trace == 0, prepend=False, append=False)).reshape(-1, 2)
    for first, last in runs[np.diff(runs)[:, 0] >= _END_RUN]:
        if last - first >= _INNER_RUN or first == 0 or last == len(trace):
            edge = max(size[max(first - 2, 0) : last + 2])
            muted[first:last] |= edge > _ABRUPT * size.max()
    return muted


def with_gaps(seismic: np.ndarray) -> np.ndarray:
    """The seismic with NaN wherever there are no data."""
    return np.where(absent_samples(seismic), np.nan, seismic)
