"""Shot gathers from SEG-Y, with their geometry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError
from gpuinv.io.segy import SegyFile


@dataclass(frozen=True)
class Traces:
    """(shot, receiver, time) gathers that stay in their file until the first two are indexed.

    A row of -1 gives NaN. `lead` zeros go before each trace, or if it is negative, samples are cut.
    """

    file: SegyFile
    rows: np.ndarray
    lead: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.rows.shape, self.file.samples + self.lead)

    def __getitem__(self, key: Any) -> np.ndarray:
        traces = self.file.read(self.rows[key], slice(max(-self.lead, 0), None))
        if self.lead <= 0:
            return traces
        return np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(self.lead, 0)])


@dataclass(frozen=True)
class Shots:
    """(shot, receiver, time) gathers from time zero, and (x, y, depth) positions in metres.

    A shot with fewer traces than the others is filled up with NaN traces at its first receiver.
    """

    gathers: Traces
    sources: np.ndarray
    receivers: np.ndarray
    dt: float


def read_shots(
    file: SegyFile,
    source_depth: float | None,
    receiver_depth: float | None,
    line: np.ndarray | None,
) -> Shots:
    """Traces with one field record number and source position make a shot, in any order.

    `line` is a 2-D survey's direction on the map, along which offsets can stand for positions.
    """
    axis, live = file.axis, np.flatnonzero(~file.dead)
    if file.domain != "time" or not len(live):
        raise InputError(f"{file.path}: shot gathers must be live traces in time.")
    place = {name: values[live] for name, values in file.trace_positions().items()}
    if not (place["receiver_x"].any() or place["receiver_y"].any()):
        if line is None or not place["offset"].any():
            raise InputError(
                f"{file.path}: it has no receiver coordinates (bytes 81-88), nor offsets along a "
                "2-D line (bytes 37-40). Put the geometry in its headers."
            )
        for name, share in zip("xy", line, strict=True):
            place[f"receiver_{name}"] = place[f"source_{name}"] + share * place["offset"]
        file.notes.append("no receiver coordinates: the offset is taken along the model's x axis")
    for name, depth in (("source_depth", source_depth), ("receiver_depth", receiver_depth)):
        if depth is not None:
            place[name] = np.full(len(live), depth)
        else:
            span = f"{place[name].min():g} to {place[name].max():g} m"
            file.notes.append(
                f"{name.replace('_', ' ')} {span}, from the headers (override: {name})"
            )
    sources, receivers = (
        np.column_stack([place[f"{end}_{part}"] for part in ("x", "y", "depth")])
        for end in ("source", "receiver")
    )
    keys = np.column_stack([file.headers.field(TraceField.FieldRecord)[live], sources])
    _, first, shot, counts = np.unique(keys, True, True, True, axis=0)
    order = np.argsort(shot.ravel(), kind="stable")
    slots = np.arange(counts.max()) < counts[:, None]
    rows = np.repeat(first[:, None], counts.max(), axis=1)
    rows[slots] = order
    lead = round(axis[0] / file.dt)
    if abs(axis[0] / file.dt - lead) > 0.01:
        raise InputError(f"{file.path}: its delay is not a whole number of samples. Set start.")
    if lead <= -file.samples:
        raise InputError(f"{file.path}: its traces end before time zero. Set start.")
    gathers = Traces(file, np.where(slots, live[rows], -1), lead)
    return Shots(gathers, sources[first], receivers[rows], file.dt)
