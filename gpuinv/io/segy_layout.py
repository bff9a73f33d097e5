"""Where the traces lie in a SEG-Y or SU file, and how to decode them.

segyio supplies the header map and the IBM conversion. The records are located here, since segyio
cannot open files with revision 2 extended trace headers, and has to be told the byte order.
"""

import struct
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
import segyio
import segyio._segyio  # segyio.tools.native needs the extension, but does not load it
from segyio import BinField, TraceField

from gpuinv._errors import InputError, check_choice
from gpuinv.io.text import existing_file

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
MAX_SAMPLES = 1_000_000
MAX_EXTENDED_HEADERS = 1000

IBM, IEEE = 1, 5
FORMATS = {
    IBM: ("u4", "IBM float"),
    2: ("i4", "32-bit integer"),
    3: ("i2", "16-bit integer"),
    IEEE: ("f4", "IEEE float"),
    6: ("f8", "IEEE double"),
    8: ("i1", "8-bit integer"),
    9: ("i8", "64-bit integer"),
    10: ("u4", "unsigned 32-bit integer"),
    11: ("u2", "unsigned 16-bit integer"),
    12: ("u8", "unsigned 64-bit integer"),
    16: ("u1", "unsigned 8-bit integer"),
}

# Revision 2 fields of the binary header, by byte number.
EXTENDED_SAMPLES, EXTENDED_INTERVAL = 3269, 3273
EXTRA_HEADERS, FIRST_TRACE, TRAILERS = 3507, 3521, 3529


@dataclass
class Layout:
    """A file's structure. `order` is ">" or "<"; `interval` is as stored, 0 when absent."""

    path: Path
    su: bool
    order: str
    format: int
    samples: int
    interval: float
    start: int
    header_bytes: int
    traces: int
    text: str = ""
    feet: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(self.order + FORMATS[self.format][0])

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * self.sample_type.itemsize

    def read_records(self, file: BinaryIO, traces: np.ndarray) -> np.ndarray:
        """The raw bytes of these traces, one row each. Neighbours in the file share a read."""
        records = np.empty((len(traces), self.record_bytes), np.uint8)
        for first, last in runs(traces):
            file.seek(self.start + int(traces[first]) * self.record_bytes)
            if file.readinto(records[first:last]) != records[first:last].nbytes:  # type: ignore[attr-defined]
                raise InputError(f"{self.path}: the file shrank while it was being read.")
        return records

    def decode(self, records: np.ndarray, window: slice = slice(None)) -> np.ndarray:
        """The samples of raw records, as float32."""
        stored = records[:, self.header_bytes :].view(self.sample_type)[:, window]
        if self.format == IBM:
            return _from_ibm(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            return stored.astype(np.float32)


def runs(numbers: np.ndarray) -> list[tuple[int, int]]:
    """The (start, stop) of each stretch of consecutive numbers."""
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    return list(pairwise(edges)) if len(numbers) else []


def _from_ibm(words: np.ndarray) -> np.ndarray:
    values = segyio.tools.native(words.astype(">u4", order="C"), format=IBM, copy=False)
    # segyio expects a non-zero leading hex digit, which some recorders do not write.
    odd = ((words & 0x00F00000) == 0) & (words != 0)
    if odd.any():
        bits = words[odd].astype(np.int64)
        size = np.ldexp((bits & 0xFFFFFF).astype(float), 4 * ((bits >> 24 & 0x7F) - 70))
        with np.errstate(over="ignore"):
            values[odd] = np.where(bits >> 31, -size, size)
    return values


def read_layout(path: Path, endian: str | None = None, sample_format: int | None = None) -> Layout:
    """Work out a file's structure from its first bytes and its size."""
    check_choice("endian", endian, ("big", "little"))
    if sample_format is not None and sample_format not in FORMATS:
        raise InputError(f"{path}: sample_format must be one of {sorted(FORMATS)}.")
    size = existing_file(path).stat().st_size
    orders = {"big": ">", "little": "<", None: "><"}[endian]
    with path.open("rb") as file:
        head = file.read(FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0")
        coded = [o for o in orders if 1 <= _value(head, o, BinField.Format, "H") <= 16]
        named_su = path.suffix.lower() == ".su"
        if (named_su or not coded) and (su := _su_layout(path, file, size, orders)):
            return su
        if named_su and not coded:
            raise InputError(
                f"{path}: its size is not a whole number of SU traces. It may be cut short, or "
                "its traces may differ in length: copy or export it again."
            )
        if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
            raise InputError(
                f"{path}: {size} bytes is too short for SEG-Y with a trace in it. "
                "It is cut short, or another kind of file: copy it again."
            )
        if not coded and sample_format is None:
            raise InputError(
                f"{path}: not SEG-Y or SU, or its header is damaged: bytes 3225-3226 hold no "
                "sample format. If it is SEG-Y, set sample_format (1 is IBM, 5 is IEEE)."
            )
        return _segy_layout(path, file, size, head, (coded or orders)[0], sample_format)


def _value(buffer: bytes, order: str, byte: int, code: str) -> int:
    return struct.unpack_from(order + code, buffer, int(byte) - 1)[0]


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count).ljust(count, b"\0")


def _su_layout(path: Path, file: BinaryIO, size: int, orders: str) -> Layout | None:
    """SU has no file header: the byte order is the one in which the traces fill the file."""
    head, fits = _read(file, 0, TRACE_HEADER_BYTES), []
    for order in orders:
        samples = _value(head, order, TraceField.TRACE_SAMPLE_COUNT, "H")
        record = TRACE_HEADER_BYTES + 4 * samples
        if samples == 0 or size % record or 0 not in head:
            continue
        last = _read(file, size - record, TRACE_HEADER_BYTES)
        if _value(last, order, TraceField.TRACE_SAMPLE_COUNT, "H") == samples:
            interval = _value(head, order, TraceField.TRACE_SAMPLE_INTERVAL, "H")
            fits.append(
                Layout(path, True, order, IEEE, samples, interval, 0, len(head), size // record)
            )
    # Some lengths, such as 257 and 514, read the same either way; the interval then tells.
    return max(fits, key=lambda f: (f.traces, f.interval % 125 == 0), default=None)


def decode_text(raw: bytes) -> str:
    """A textual header, EBCDIC or ASCII, as lines."""
    readings = [raw.decode(encoding) for encoding in ("cp037", "latin-1")]
    text = max(readings, key=lambda t: sum(c.isascii() and (c.isalnum() or c == " ") for c in t))
    text = "".join(c if c.isprintable() else " " for c in text)
    return "\n".join(text[i : i + 80].rstrip() for i in range(0, len(text), 80)).rstrip()


def _segy_layout(
    path: Path, file: BinaryIO, size: int, head: bytes, order: str, sample_format: int | None
) -> Layout:
    code = sample_format or _value(head, order, BinField.Format, "H")
    if code not in FORMATS:
        raise InputError(
            f"{path}: sample format {code} (fixed point with gain, or 24-bit) is not supported. "
            "Export it as IEEE floats, or set sample_format if the header is wrong."
        )
    revision2 = head[3500] == 2 or (order == "<" and head[3500:3502] == b"\0\2")
    samples = _value(head, order, BinField.Samples, "H")
    interval: float = _value(head, order, BinField.Interval, "H")
    extra = trailers = 0
    starts = _data_starts(file, _value(head, order, BinField.ExtendedHeaders, "h"), size)
    if revision2:
        samples = _value(head, order, EXTENDED_SAMPLES, "I") or samples
        exact = _value(head, order, EXTENDED_INTERVAL, "d")
        interval = exact if 0 < exact < 1e9 else interval
        # Revision 2.0 gives this count four bytes and 2.1 gives it two.
        extra = _value(head, order, EXTRA_HEADERS, "H") or _value(head, order, EXTRA_HEADERS, "I")
        trailers = max(_value(head, order, TRAILERS, "i"), 0)
        starts = [_value(head, order, FIRST_TRACE, "Q") or starts[0], *starts]
    header_bytes = TRACE_HEADER_BYTES * (1 + extra)
    width = np.dtype(FORMATS[code][0]).itemsize
    for start in (s for s in starts if FILE_HEADER_BYTES <= s < size):
        first = _read(file, start, TRACE_HEADER_BYTES)
        own = _value(first, order, TraceField.TRACE_SAMPLE_COUNT, "H")
        for count in (c for c in (samples, own) if 0 < c <= MAX_SAMPLES):
            record = header_bytes + count * width
            traces, left = divmod(size - start - trailers * TEXT_BYTES, record)
            if traces < 1 or left:
                continue
            # A wrong length or start can divide the file by chance; the last header must agree.
            last = _read(file, start + (traces - 1) * record, TRACE_HEADER_BYTES)
            agrees = _value(last, order, TraceField.TRACE_SAMPLE_COUNT, "H") == own
            if own and not agrees and (own != count or count != samples):
                continue
            if start != starts[0] and own != count:
                continue
            layout = Layout(path, False, order, code, count, interval, start, header_bytes, traces)
            layout.text = decode_text(head[:TEXT_BYTES])
            layout.feet = _value(head, order, BinField.MeasurementSystem, "H") == 2
            if count != samples:
                layout.notes.append(f"{count} samples a trace, from the trace headers")
            return layout
    raise _misfit(path, size, starts[0], samples, header_bytes + samples * width)


def _data_starts(file: BinaryIO, extended: int, size: int) -> list[int]:
    """Where the traces may begin: as declared, or else at once, for old files keep junk here."""
    if extended == -1:
        blocks = range(1, min(MAX_EXTENDED_HEADERS, size // TEXT_BYTES) + 1)
        texts = (decode_text(_read(file, 400 + n * TEXT_BYTES, TEXT_BYTES)) for n in blocks)
        extended = next((n for n, t in enumerate(texts, 1) if "endtext" in t.lower()), 0)
    return [FILE_HEADER_BYTES + max(extended, 0) * TEXT_BYTES, FILE_HEADER_BYTES]


def _misfit(path: Path, size: int, start: int, samples: int, record: int) -> InputError:
    if not FILE_HEADER_BYTES <= start < size:
        cause = f"its header puts the first trace at byte {start}, but the file has {size} bytes"
    elif not 0 < samples <= MAX_SAMPLES:
        cause = f"its header gives {samples} samples a trace, outside 1 to {MAX_SAMPLES}"
    else:
        whole, left = divmod(size - start, record)
        cause = f"{left} bytes are left after {whole} whole traces of {samples} samples"
    return InputError(
        f"{path}: {cause}. The file is truncated, its header is wrong, or its traces differ in "
        "length. Copy it again, or export it with traces of one length."
    )
