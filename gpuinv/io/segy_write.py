"""Write SEG-Y: with another file's headers, or with headers made from coordinates."""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from segyio import BinField, TraceField

from gpuinv._errors import InputError, warn
from gpuinv.io.locks import lock
from gpuinv.io.segy import TRACE_DEPTHS, TRACE_FIELDS, TRACE_POSITIONS, SegyFile, open_segy
from gpuinv.io.segy_card import Card, copy_line
from gpuinv.io.segy_headers import CHUNK_BYTES
from gpuinv.io.segy_layout import (
    EXTENDED_INTERVAL,
    EXTENDED_SAMPLES,
    FILE_HEADER_BYTES,
    IEEE,
    TRACE_HEADER_BYTES,
    TRAILERS,
    runs,
)
from gpuinv.io.text import PathLike

_POSITIONS = {"cdp_x": 181, "cdp_y": 185, **TRACE_POSITIONS}
_NUMBERS = {"iline": 189, "xline": 193, "offset": 37, "angle": 37, **TRACE_FIELDS}
_STACKED = {BinField.Traces: 1, BinField.EnsembleFold: 1, BinField.SortingCode: 4}
_TRACE_COUNT = 3513


class SegyCopies:
    """Files with the headers, trace order and byte order of a source, and new IEEE samples.

    A title goes above the source's text, for a file that the text would misdescribe. Traces may
    be written in any order, and by several processes.
    """

    def __init__(self, source: SegyFile, paths: Sequence[Path], titles: Sequence[str] = ()) -> None:
        self.source, self.paths = source, list(paths)
        layout = source.layout
        if layout.su:
            head = _file_header(
                ["CONVERTED FROM SU"], layout.samples, layout.interval, layout.order
            )
        else:
            with layout.path.open("rb") as file:
                head = bytearray(file.read(layout.start))
            struct.pack_into(layout.order + "H", head, BinField.Format - 1, IEEE)
            if head[3500] == 2:
                struct.pack_into("i", head, TRAILERS - 1, 0)
            if source.kept is not None:
                for byte, value in _STACKED.items():
                    struct.pack_into(layout.order + "H", head, byte - 1, value)
                if head[3500] == 2:
                    struct.pack_into(layout.order + "Q", head, _TRACE_COUNT - 1, len(source.kept))
        self.start = len(head)
        self.record_bytes = layout.header_bytes + 4 * layout.samples
        encoding = "ascii" if head[:3200].count(b" ") > head[:3200].count(b"@") else "cp037"
        self.heads = []
        for _, title in zip_longest(self.paths, titles):
            card = copy_line(title)
            self.heads.append(card.encode(encoding) + head[:3120] + head[3200:] if title else head)

    def write(
        self, traces: np.ndarray, volumes: Sequence[np.ndarray], first_sample: int = 0
    ) -> None:
        """Write these traces, one volume to each file. Other samples, and NaN, become zero."""
        layout, flat = self.source.layout, traces.ravel()
        rows = np.flatnonzero(flat >= 0)
        rows = rows[np.argsort(flat[rows])]
        step = max(CHUNK_BYTES // self.record_bytes, 1)
        for part in (rows[i : i + step] for i in range(0, len(rows), step)):
            numbers = flat[part]
            records = np.zeros((len(part), self.record_bytes), np.uint8)
            with layout.path.open("rb") as file:
                headers = layout.read_records(file, numbers)[:, : layout.header_bytes]
            records[:, : layout.header_bytes] = headers
            if self.source.weighted:
                records[:, TraceField.TraceWeightingFactor - 1 :][:, :2] = 0
            places = numbers
            if self.source.kept is not None:
                places = np.searchsorted(self.source.kept, numbers)
                records[:, TraceField.offset - 1 :][:, :4] = 0
            samples = records[:, layout.header_bytes :].view(layout.order + "f4")
            leads = first_sample - self.source.offsets_in_trace(numbers)
            for path, head, volume in zip(self.paths, self.heads, volumes, strict=True):
                values = volume.reshape(len(flat), -1)[part]
                values[np.isnan(values)] = 0
                for lead in np.unique(leads).tolist():
                    low, high = max(lead, 0), min(lead + values.shape[1], layout.samples)
                    if low < high:
                        same = leads == lead if np.ptp(leads) else slice(None)
                        samples[same, low:high] = values[same, low - lead : high - lead]
                with _shared(path) as out:
                    out.write(head)
                    if self.source.kept is None and self.source.dead[-1]:  # may be off the grid
                        out.truncate(self.start + layout.traces * self.record_bytes)
                    for first, last in runs(places):
                        out.seek(self.start + int(places[first]) * self.record_bytes)
                        out.write(records[first:last].data)


def write_segy(
    path: PathLike, array: xr.DataArray, *, like: PathLike | None = None, **overrides: Any
) -> None:
    """Write an array as SEG-Y with IEEE samples. An existing file is replaced only on success.

    `array` has the dimensions that `read_segy` gives, with ``time`` (s) or ``depth`` (m) last.
    Its coordinates go to the standard header bytes. On a grid, traces that are all NaN are left
    out; in a list they are flagged dead. Any other NaN is written as zero. A start, a step or
    an angle that the headers must round is a warning, as is an offset moved by 5 % of its step.

    With `like`, the file instead takes every header and the trace order from that SEG-Y file,
    which is read with the `overrides` of `read_segy` and must have the array's geometry. The array
    may hold only a window of that file's samples, and the rest are then zero.
    """
    path = Path(path)
    if not isinstance(array, xr.DataArray) or not set(array.dims) & {"time", "depth"}:
        raise InputError(
            f"{path}: write_segy needs a DataArray with a 'time' or 'depth' dimension. "
            "From a Dataset, choose one variable, as in result['zp']."
        )
    if overrides and like is None:
        raise InputError(f"{path}: {', '.join(overrides)} can only be used together with like.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    domain = "time" if "time" in array.dims else "depth"
    array = array.transpose(..., domain)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.unlink(missing_ok=True)
    try:
        if like is None:
            _write_new(partial, array, domain, path)
        else:
            _write_like(partial, array, open_segy(like, overrides))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_shots(
    path: Path, gathers: np.ndarray, sources: np.ndarray, receivers: np.ndarray, dt: float
) -> None:
    """Write (shot, receiver, time) gathers with their (x, y, depth) positions."""
    write_segy(path, shot_traces(gathers, sources, receivers, dt))


def shot_traces(
    gathers: np.ndarray, sources: np.ndarray, receivers: np.ndarray, dt: float, before: int = 0
) -> xr.DataArray:
    """Those as a list of traces, numbered as if so many shots came before."""
    shot, channel = np.indices(gathers.shape[:2]).reshape(2, -1)
    ends = {"source": sources[shot], "receiver": receivers[shot, channel]}
    along = (ends["receiver"] - ends["source"])[:, :2]
    columns = {
        "shot": before + shot + 1,
        "channel": channel + 1,
        "offset": np.copysign(np.hypot(*along.T), along[:, 0]),
    }
    for end, points in ends.items():
        columns |= dict(zip((f"{end}_x", f"{end}_y", f"{end}_depth"), points.T, strict=True))
    coords: dict[str, Any] = {name: ("trace", values) for name, values in columns.items()}
    coords["time"] = dt * np.arange(gathers.shape[-1])
    return xr.DataArray(gathers[shot, channel], coords, ("trace", "time"), "pressure")


def write_traces(path: Path, array: xr.DataArray, before: int) -> None:
    """Put a (trace, time) array in its place in a file, whose other traces may come later."""
    _write_new(path, array, "time", path, before)


@contextmanager
def _shared(path: Path) -> Iterator[BinaryIO]:
    """A file that other processes write too. The lock keeps a file server's pages whole."""
    path.touch()
    with path.open("r+b") as file:
        lock(file)
        file.seek(0)
        yield file


def _write_like(path: Path, array: xr.DataArray, source: SegyFile) -> None:
    axis, first = source.axis, 0
    if source.domain in array.coords and source.domain in array.dims and array.size:
        first = int(np.abs(axis - array[source.domain].values[0]).argmin())
        axis = axis[first : first + array.sizes[source.domain]]
    axes = source.axes | {source.domain: axis}
    same = set(array.dims) == set(axes) and all(
        array.sizes[name] == len(axis)
        and (name not in array.coords or np.allclose(array[name], axis, 1e-6, 1e-3 * source.dt))
        for name, axis in axes.items()
    )
    if not same:
        sizes = {name: len(axis) for name, axis in axes.items()} | {source.domain: source.samples}
        raise InputError(
            f"{source.path}: its axes {sizes} differ in size or values from the array's "
            f"{dict(array.sizes)}. Leave out like to write headers from the array's coordinates."
        )
    SegyCopies(source, [path]).write(source.index, [array.transpose(*axes).values], first)


def _file_header(lines: list[str], samples: int, interval: float, order: str = ">") -> bytearray:
    cards = [*lines[:38], *[""] * (38 - len(lines)), "SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{n:2d} {line}"[:80].ljust(80) for n, line in enumerate(cards, 1))
    head = bytearray(text.encode("cp037", errors="replace").ljust(FILE_HEADER_BYTES, b"\0"))
    extended = samples > 65535 or interval > 65535 or interval != round(interval)
    for byte, value in (
        (BinField.Interval, 0 if interval > 65535 else round(interval)),
        (BinField.Samples, 0 if samples > 65535 else samples),
        (BinField.Format, IEEE),
        (BinField.MeasurementSystem, 1),
        (BinField.TraceFlag, 1),
    ):
        struct.pack_into(order + "H", head, byte - 1, value)
    head[3500] = 2 if extended else 1
    if extended:
        struct.pack_into(order + "I", head, EXTENDED_SAMPLES - 1, samples)
        struct.pack_into(order + "d", head, EXTENDED_INTERVAL - 1, interval)
    return head


def _sampling(array: xr.DataArray, domain: str, path: Path) -> tuple[Card, float, int, int]:
    """The card, and for the other headers the interval, the delay and the delay's scalar."""
    if domain not in array.coords or array.sizes[domain] < 2:
        raise InputError(f"{path}: the array needs a '{domain}' coordinate of two samples or more.")
    axis = array[domain].values.astype(float)
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    if not step > 0 or np.abs(np.diff(axis) - step).max() > 1e-3 * step:
        raise InputError(f"{path}: SEG-Y needs evenly increasing '{domain}'. Resample the array.")
    unit = 1e3 if domain == "time" else 1.0
    interval = float(f"{step * unit * 1e3:.12g}")
    if abs(interval - round(interval)) * len(axis) < 1e-3 * interval:  # float32 is not exact
        interval = round(interval)
    elif interval < 2**16:
        warn(
            f"{path.name}: the step of {step:g} is exact only in the header of revision 2. Older "
            f"programs will read it rounded, as {round(interval) / unit / 1e3:g}."
        )
    ticks = {s: (-1 / s if s < 0 else s) / unit for s in (1, -10, -100, -1000, 10, 100)}
    misses = {
        scalar: abs(axis[0] - tick * np.rint(axis[0] / tick))
        for scalar, tick in ticks.items()
        if abs(axis[0] / tick) < 2**15 - 1
    }
    if not misses:
        raise InputError(
            f"{path}: a first sample at {axis[0]:g} does not fit SEG-Y's delay field. Is "
            f"'{domain}' in SI?"
        )
    scalar = min(misses, key=lambda s: max(misses[s], 1e-4 * step))
    delay = round(axis[0] / ticks[scalar])
    start = delay * ticks[scalar]
    if misses[scalar] > 1e-4 * step:
        warn(
            f"{path.name}: the start of {axis[0]:.10g} is exact only in the textual header. Other "
            f"programs will read it rounded, as {start:g}."
        )
        start = axis[0]
    gather = next((n for n in ("angle", "offset") if n in array.dims), None)
    gather = gather or ("angle" if "angle" in array.coords else None)
    return Card(domain, start, interval / unit / 1e3, gather), interval, delay, scalar


def _check_numbers(array: xr.DataArray, path: Path) -> None:
    """The headers hold line numbers, angles and offsets as whole numbers."""
    for name in ("iline", "xline", "cdp", "angle", "offset"):
        if name in array.coords and (name != "offset" or name in array.dims):
            values = np.unique(array[name])
            harmless = 0.05 * np.diff(values).min(initial=1e3) if name == "offset" else 1e-6
            if not np.abs(values - values.round()).max() > harmless:
                continue
            merged = name != "cdp" and len(np.unique(values.round())) < len(values)
            if name.endswith("line") or merged:
                raise InputError(f"{path}: SEG-Y needs whole numbers for {name}. Renumber it.")
            warn(
                f"{path.name}: {name} was rounded to whole numbers, which is all that SEG-Y holds."
            )


def _write_new(
    partial: Path, array: xr.DataArray, domain: str, path: Path, before: int = 0
) -> None:
    card, interval, delay, delay_scalar = _sampling(array, domain, path)
    _check_numbers(array, path)
    if array.ndim > 2 and not set(array.dims[:-1]) <= set(_NUMBERS):
        raise InputError(
            f"{path}: SEG-Y has no header for the dimensions {array.dims[:-1]}. "
            "Rename them to iline, xline, angle or offset."
        )
    values = array.values.reshape(-1, array.shape[-1])
    cells = array.isel({domain: 0}, drop=True)

    def column(name: str) -> np.ndarray:
        return cells[name].broadcast_like(cells).transpose(*cells.dims).values.ravel()

    fields = {byte: column(n) for n, byte in _NUMBERS.items() if n in {*cells.coords, *cells.dims}}
    if card.gather:  # an angle and an offset share their bytes
        fields[_NUMBERS[card.gather]] = column(card.gather)
    places = {byte: np.nan_to_num(column(n)) for n, byte in _POSITIONS.items() if n in cells.coords}
    largest = max((np.abs(place).max() for place in places.values()), default=0)
    scale = next((s for s in (100, 10) if largest * s < 2**31), 1)
    fields |= {byte: place * scale for byte, place in places.items()}
    fields |= {
        b: 100 * sign * column(n) for n, (b, sign) in TRACE_DEPTHS.items() if n in cells.coords
    }
    if any(not np.abs(field).max() < 2**31 for field in fields.values()):
        raise InputError(f"{path}: a coordinate is NaN, or too large for a SEG-Y header.")
    empty = np.isnan(values).all(axis=1)
    keep = np.flatnonzero(~empty if array.ndim > 2 and not empty.all() else np.ones_like(empty))
    lines = [
        f"{array.name or 'DATA'} {array.attrs.get('units', '')}".replace("\n", " "),
        *card.lines(),
        "INLINE BYTES 189, CROSSLINE BYTES 193, CDP X 181, CDP Y 185, OFFSET OR ANGLE 37",
        *[line[4:] for line in str(array.attrs.get("text", "")).splitlines()],
    ]
    head = _file_header(lines, values.shape[1], interval)
    step = max(CHUNK_BYTES // (4 * values.shape[1]), 1)
    size = TRACE_HEADER_BYTES + 4 * values.shape[1]
    with _shared(partial) as file:
        file.write(head)
        file.seek(len(head) + int(before) * size)
        for start in range(0, len(keep), step):
            rows = keep[start : start + step]
            records = np.zeros((len(rows), size), np.uint8)
            longs = {1: before + start + 1 + np.arange(len(rows))} | {
                b: f[rows] for b, f in fields.items()
            }
            shorts: dict[int, Any] = {
                TraceField.TraceIdentificationCode: np.where(empty[rows], 2, 1),
                TraceField.SourceGroupScalar: -scale,
                TraceField.ElevationScalar: -100,
                TraceField.CoordinateUnits: 1,
                TraceField.DelayRecordingTime: delay,
                TraceField.ScalarTraceHeader: delay_scalar,
            }
            for kind, group in ((">i4", longs), (">i2", shorts)):
                for byte, value in group.items():
                    records[:, byte - 1 : byte - 1 + int(kind[2])].view(kind)[:, 0] = np.rint(value)
            records[:, 114:118] = np.frombuffer(head[3220:3222] + head[3216:3218], np.uint8)
            samples = records[:, TRACE_HEADER_BYTES:].view(">f4")
            samples[:] = np.where(np.isnan(values[rows]), 0, values[rows])
            file.write(records.data)
