"""Every trace header of a file, in little memory."""

import copy

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError
from gpuinv.io.segy_layout import TRACE_HEADER_BYTES, Layout

Byte = int | tuple[int, int]

CHUNK_BYTES = 16 * 2**20

# Revision 2 may repeat coordinates as doubles in a second header, which then take precedence.
_EXACT_COORDINATES = {73: 97, 77: 105, 81: 113, 85: 121, 181: 161, 185: 169}
_PLACES = {*_EXACT_COORDINATES, 189, 193}
_NOT_PLACES = {1, 5, 29, 69, 89, 109, 113, 117}  # counters, flags, scalars and sampling


class Headers:
    """Trace headers by byte number. A word that is the same in all traces is stored once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.count = layout.traces
        self._varying: dict[int, np.ndarray] = {}
        size = min(layout.header_bytes, 2 * TRACE_HEADER_BYTES)
        step = max(CHUNK_BYTES // layout.record_bytes, 1)
        with layout.path.open("rb") as file:
            self._first = layout.read_records(file, np.arange(1))[0, :size].view(np.uint32).copy()
            for start in range(0, self.count, step):
                records = layout.read_records(file, np.arange(start, min(start + step, self.count)))
                words = records[:, :size].copy().view(np.uint32)
                for word in np.flatnonzero((words != self._first).any(axis=0)).tolist():
                    if word not in self._varying:
                        self._varying[word] = np.full(self.count, self._first[word])
                    self._varying[word][start : start + step] = words[:, word]

    def field(self, byte: int, kind: str = "i4") -> np.ndarray:
        """The value in every trace of the field that starts at this byte, counted from 1."""
        dtype = np.dtype(self.layout.order + kind)
        first, skip = divmod(int(byte) - 1, 4)
        words = range(first, first + (skip + dtype.itemsize + 3) // 4)
        rows = self.count if any(word in self._varying for word in words) else 1
        columns = [self._varying.get(word, np.full(rows, self._first[word])) for word in words]
        raw = np.stack(columns, axis=1).view(np.uint8)[:, skip : skip + dtype.itemsize]
        values = raw.copy().view(dtype)[:, 0].astype(float if dtype.kind == "f" else np.int64)
        return np.broadcast_to(values, self.count)

    def chosen(self, name: str, byte: Byte) -> np.ndarray:
        """A field that the user points to: a byte, or a byte and a width of 2 or 4."""
        byte, width = (*np.ravel(byte).tolist(), 4, 4)[:2]
        if width not in (2, 4) or byte not in range(1, TRACE_HEADER_BYTES + 2 - width):
            raise InputError(
                f"{self.layout.path}: {name} must be a byte from 1 to 237, or [byte, width] with "
                "a width of 2 or 4."
            )
        return self.field(byte, f"i{width}")

    def varying_bytes(self) -> list[int]:
        """The first byte of each four-byte word that changes from trace to trace."""
        return sorted(4 * word + 1 for word in self._varying if 4 * word < TRACE_HEADER_BYTES)

    def blank(self) -> np.ndarray:
        """Which traces have zero for every line number and coordinate, while others do not."""
        bytes_ = _PLACES if self.field(193).any() else set(self.varying_bytes()) - _NOT_PLACES
        blank = np.ones(self.count, bool)
        for byte in bytes_:
            blank &= self.field(byte) == 0
        return blank & ~blank.all()

    def subset(self, traces: np.ndarray) -> "Headers":
        """The headers of these traces alone."""
        part = copy.copy(self)
        part.count, part._first, part._varying = len(traces), self._first.copy(), {}
        for word, values in self._varying.items():
            part._first[word] = values[traces[0]]
            if np.ptp(values[traces]):
                part._varying[word] = values[traces]
        return part

    def scaled(self, values: np.ndarray, scalar_byte: int) -> np.ndarray:
        """Apply a SEG-Y scalar: positive multiplies, negative divides, zero does nothing."""
        scalar = self.field(scalar_byte, "i2")
        return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)

    def coordinate(self, byte: int) -> np.ndarray:
        """A map coordinate with its scalar applied, in the file's own unit."""
        values = self.scaled(self.field(byte), TraceField.SourceGroupScalar)
        if self.layout.header_bytes > TRACE_HEADER_BYTES and int(byte) in _EXACT_COORDINATES:
            exact = self.field(TRACE_HEADER_BYTES + _EXACT_COORDINATES[int(byte)], "f8")
            values = np.where((exact != 0) & np.isfinite(exact), exact, values)
        return values
