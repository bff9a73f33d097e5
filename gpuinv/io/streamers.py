"""One component of streamer shots in a SEG-Y file, read a shot at a time."""

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError
from gpuinv.io.segy import SegyFile

_SENSORS = {11: "pressure", 12: "vertical", 13: "crossline", 14: "inline"}  # trace codes


class StreamerFile:
    """`shots` maps each field record number to its traces that are live and have a position.

    `records` has the numbers of wholly dead shots too.
    """

    def __init__(self, file: SegyFile, trace_code: int | None) -> None:
        self.file, self.path = file, file.path
        codes = file.headers.field(TraceField.TraceIdentificationCode, "i2")
        present = sorted(set(np.unique(codes).tolist()) & set(_SENSORS))
        if trace_code is None and len(present) > 1:
            raise InputError(
                f"{self.path}: it holds several components. Set trace_code to one of "
                f"{', '.join(f'{code} ({_SENSORS[code]})' for code in present)}."
            )
        # Codes 4 to 10 are auxiliary traces, such as time breaks and gun signatures.
        own = (codes < 2) | (codes > 10) if trace_code is None else codes == trace_code
        traces = np.flatnonzero(own & ~file.dead)
        if file.domain != "time" or not len(traces):
            which = "" if trace_code is None else f" with the code {trace_code} at byte 29"
            raise InputError(f"{self.path}: it has no live traces in time{which}.")
        self._places = file.trace_positions()
        placed = self.points(traces, "receiver")[:, :2].any(axis=1)
        if not placed.any():
            raise InputError(
                f"{self.path}: it has no receiver coordinates (bytes 81-88). Put the geometry in "
                "its headers."
            )
        if np.abs(self.points(traces, "receiver")[:, :2]).max() > 2e4:  # else (0, 0) is a place
            traces = traces[placed]
        records = file.headers.field(TraceField.FieldRecord)
        self.records = set(np.unique(records[own | file.dead]).tolist())
        self.channels, records = file.headers.field(TraceField.TraceNumber), records[traces]
        order = np.argsort(records, kind="stable")
        numbers, firsts = np.unique(records[order], return_index=True)
        self.shots = dict(zip(numbers.tolist(), np.split(traces[order], firsts[1:]), strict=True))

    def points(self, traces: np.ndarray, end: str) -> np.ndarray:
        """The (trace, 3) map position and depth of the "source" or the "receiver"."""
        return np.column_stack([self._places[f"{end}_{n}"][traces] for n in ("x", "y", "depth")])
