"""Read SEG-Y and SU, whole or a few traces at a time."""

import inspect
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.io.segy_card import read_card
from gpuinv.io.segy_geometry import infer_geometry
from gpuinv.io.segy_headers import CHUNK_BYTES, Byte, Headers
from gpuinv.io.segy_layout import IBM, MAX_SAMPLES, read_layout
from gpuinv.io.segy_map import is_geographic, map_positions
from gpuinv.io.text import PathLike
from gpuinv.io.units import FOOT

if TYPE_CHECKING:
    import xarray as xr

_DEAD = (2, 3)  # trace identification codes: dead, dummy
_DEPTH_WORDS = re.compile(
    r"(?im)(?:domain|vertical axis)\W{0,12}depth|^C ?\d+ +depth (?:min:|cube|volume|domain)"
    r"|\bz.?(?:unit|axis)s?\W{1,6}(?:m|ft)\b"
    r"|sample (?:interval|rate)\W{1,12}[\d.]+ ?(?:m|ft|metres|meters|feet)\b(?!/|\.?s)"
)
TRACE_FIELDS = {"shot": 9, "channel": 13, "cdp": 21}
TRACE_POSITIONS = {"source_x": 73, "source_y": 77, "receiver_x": 81, "receiver_y": 85}
TRACE_DEPTHS = {"source_depth": (49, 1), "receiver_depth": (41, -1)}  # the second is an elevation


def read_segy(path: PathLike, **overrides: Any) -> "xr.DataArray":
    """Read a SEG-Y or SU file into memory.

    The result is float32 over ``(iline, xline, time)``, ``(iline, xline, angle or offset, time)``
    or, where the headers hold no grid, ``(trace, time)``. Missing traces and those flagged dead
    are NaN. It is named ``amplitude``, and in depth its last axis is ``depth``.

    Coordinates are in SI, and angles in degrees. Beside the axes they are ``cdp_x`` and ``cdp_y``
    and, on a list, ``shot``, ``channel``, ``cdp``, ``iline``, ``xline``, ``offset``, ``source_x``,
    ``source_y``, ``source_depth``, ``receiver_x``, ``receiver_y`` and ``receiver_depth``: each if
    the headers have it. The attributes are ``text``, the textual header, and ``notes`` on what was
    inferred.

    Overrides
    ---------
    iline_byte, xline_byte, offset_byte : where those numbers are in the trace header: a byte
        counted from 1, or ``(byte, 2)`` for a two-byte field.
    x_byte, y_byte : the same for the map coordinates.
    gather : "angle" or "offset", for what `offset_byte` holds.
    grid : False keeps the traces as a list in file order.
    domain : "time" or "depth"; the last axis takes this name.
    dt, start : the sample interval and the first sample, in s, or in m for depth.
    length_unit : "m" or "ft", for coordinates, offsets and depths in the file.
    endian : "big" or "little".
    sample_format : the SEG-Y code of the samples, where the header is wrong (1 IBM, 5 IEEE).
    """
    import xarray as xr

    file = open_segy(path, overrides)
    coords = file.coordinates()
    return xr.DataArray(
        file.read(file.index),
        dims=[*file.axes, file.domain],
        coords=coords,
        name="amplitude",
        attrs={"text": file.layout.text, "notes": file.notes},
    )


def open_segy(path: PathLike, overrides: dict[str, Any]) -> "SegyFile":
    """The file, once the user's overrides are known to be spelt right."""
    known = list(inspect.signature(SegyFile).parameters)[1:]
    if wrong := [name for name in overrides if name not in known]:
        raise InputError(f"{path}: there is no override '{wrong[0]}'. Use {', '.join(known)}.")
    return SegyFile(path, **overrides)


class SegyFile:
    """A file's geometry and sampling, with traces read on demand. Overrides as in `read_segy`."""

    # If not all of them: the traces, in order, that a result with this geometry has.
    kept: np.ndarray | None = None

    def __init__(
        self,
        path: PathLike,
        *,
        iline_byte: Byte | None = None,
        xline_byte: Byte | None = None,
        offset_byte: Byte | None = None,
        x_byte: Byte | None = None,
        y_byte: Byte | None = None,
        gather: str | None = None,
        grid: bool = True,
        domain: str | None = None,
        dt: float | None = None,
        start: float | None = None,
        length_unit: str | None = None,
        endian: str | None = None,
        sample_format: int | None = None,
    ) -> None:
        check_choice("gather", gather, ("angle", "offset"))
        check_choice("domain", domain, ("time", "depth"))
        check_choice("length_unit", length_unit, ("m", "ft"))
        self.path = Path(path)
        if dt is not None and not 0 < dt < np.inf:
            raise InputError(f"{self.path}: dt must be positive, not {dt}.")
        self.layout = read_layout(self.path, endian, sample_format)
        self.notes = self.layout.notes
        self.headers = Headers(self.layout)
        self._check_lengths()
        in_feet = length_unit == "ft" if length_unit else self.layout.feet
        self.metres = FOOT if in_feet else 1.0
        if in_feet:
            self.notes.append("lengths converted from feet (override: length_unit)")
        self.card, self.domain_reason = read_card(self.layout.text), "domain is set so"
        self.domain = domain or self._infer_domain()
        self.dt = dt or self._infer_interval()
        xy = map_positions(self.headers, x_byte, y_byte, self.notes)
        self.xy = None if xy is None else xy * self.metres
        self.geographic = x_byte is None and is_geographic(self.headers)
        self.dead = np.isin(self.headers.field(TraceField.TraceIdentificationCode, "i2"), _DEAD)
        if self.dead.any():
            self.notes.append(f"{self.dead.sum()} traces are flagged dead")
        self.axes: dict[str, np.ndarray] = {"trace": np.arange(self.layout.traces)}
        self.index = self.axes["trace"]
        if grid:
            geometry = infer_geometry(
                self.headers,
                self.xy,
                self.notes,
                iline_byte=iline_byte,
                xline_byte=xline_byte,
                offset_byte=offset_byte,
                gather=gather,
            )
            self.axes, self.index = geometry.axes, geometry.index
        if "offset" in self.axes:
            self.axes["offset"] = self.axes["offset"] * self.metres
        if missing := np.count_nonzero(self.index < 0):
            self.notes.append(f"{missing} of the grid's {self.index.size} traces are missing")
            self._warn_if_cut()
        self._drop_unplaced()
        self.start, self._shift = self._first_sample(start)
        self.samples = self.layout.samples + int(self._shift.max())
        # Integer samples may be stored times 2^N, with N in each trace's header.
        self.exponents = self.headers.field(TraceField.TraceWeightingFactor, "i2")
        integers = self.layout.sample_type.kind in "iu" and self.layout.format != IBM
        self.weighted = integers and self.exponents.min() >= 0 and 0 < self.exponents.max() < 64
        if self.weighted:
            self.notes.append("the trace weighting factors at byte 169 are applied")

    @property
    def axis(self) -> np.ndarray:
        """The time or depth of each sample."""
        if not self.dt:
            raise InputError(
                f"{self.path}: no header gives the sample interval. Set dt, as in dt = 0.004."
            )
        return np.round(self.start + self.dt * np.arange(self.samples), 12)

    def read(self, traces: np.ndarray, window: slice = slice(None)) -> np.ndarray:
        """Samples of the traces with these numbers, in an array of any shape; -1 gives NaN."""
        flat = np.asarray(traces).ravel()
        begin, end, _ = window.indices(self.samples)
        out = np.full((len(flat), end - begin), np.nan, np.float32)
        rows = np.flatnonzero((flat >= 0) & ~self.dead[flat])
        rows = rows[np.argsort(flat[rows], kind="stable")]
        step = max(CHUNK_BYTES // self.layout.record_bytes, 1)
        with self.path.open("rb") as file:
            for part in (rows[i : i + step] for i in range(0, len(rows), step)):
                records, shifts = (
                    self.layout.read_records(file, flat[part]),
                    self._shift[flat[part]],
                )
                for shift in np.unique(shifts).tolist():
                    low, high = max(begin, shift), min(end, shift + self.layout.samples)
                    if low < high:
                        same = shifts == shift if np.ptp(shifts) else slice(None)
                        samples = self.layout.decode(
                            records[same], slice(low - shift, high - shift)
                        )
                        out[part[same], low - begin : high - begin] = samples
        if self.weighted:
            out *= np.exp2(-self.exponents[flat, None], dtype=np.float32, casting="unsafe")
        return out.reshape(*np.shape(traces), end - begin)

    def offsets_in_trace(self, traces: np.ndarray) -> np.ndarray:
        """How many samples of the common axis come before each trace's own first one."""
        return self._shift[traces]

    def coordinates(self) -> dict[str, Any]:
        """The xarray coordinates of the whole file."""
        unit = {"offset": {"units": "m"}, "angle": {"units": "degree"}}
        coords: dict[str, Any] = {n: (n, axis, unit.get(n)) for n, axis in self.axes.items()}
        coords[self.domain] = (
            self.domain,
            self.axis,
            {"units": "s" if self.domain == "time" else "m"},
        )
        if self.xy is not None:
            first = self.index.max(axis=2) if self.index.ndim == 3 else self.index
            known = (first >= 0) & (self.xy.any(axis=1) | ~self.dead)[first]
            for name, values in zip(("cdp_x", "cdp_y"), self.xy.T, strict=True):
                on_grid = np.where(known, values[first], np.nan)
                coords[name] = (list(self.axes)[:2], on_grid, {"units": "m"})
        if "trace" in self.axes:
            numbers = TRACE_FIELDS | ({} if self.layout.su else {"iline": 189, "xline": 193})
            for name, byte in numbers.items():
                if self.headers.field(byte).any():
                    coords[name] = ("trace", self.headers.field(byte).copy())
            for name, values in self._lengths().items():
                if values.any() and not (self.geographic and name in TRACE_POSITIONS):
                    coords[name] = ("trace", values, {"units": "m"})
            if "offset" in coords and self.card and self.card.gather == "angle":
                coords["angle"] = ("trace", coords.pop("offset")[1], unit["angle"])
        return coords

    def trace_positions(self) -> dict[str, np.ndarray]:
        """Each trace's offset, and its source's and receiver's position and depth, in metres."""
        if self.geographic:
            raise InputError(
                f"{self.path}: its coordinates are geographic, says byte 89. Project them to "
                "metres; or if they are lengths, set x_byte and y_byte."
            )
        return self._lengths()

    def _lengths(self) -> dict[str, np.ndarray]:
        lengths = {name: self.headers.coordinate(byte) for name, byte in TRACE_POSITIONS.items()}
        lengths["offset"] = self.headers.field(TraceField.offset)
        for name, (byte, sign) in TRACE_DEPTHS.items():
            lengths[name] = self.headers.scaled(
                sign * self.headers.field(byte), TraceField.ElevationScalar
            )
        return {name: values * self.metres for name, values in lengths.items()}

    def _drop_unplaced(self) -> None:
        """Traces that are off the grid count as dead. If they hold data, the user is told."""
        off = np.ones(self.layout.traces, bool)
        off[self.index[self.index >= 0]] = False
        if len(unflagged := np.flatnonzero(off & ~self.dead)):
            with self.path.open("rb") as file:
                some = self.layout.read_records(file, unflagged[:: len(unflagged) // 20 + 1])
            if self.layout.decode(some).any():
                warn(f"{self.path}: {len(unflagged)} traces have no position, and were left out.")
        self.dead |= off

    def _warn_if_cut(self) -> None:
        """A file cut between traces is a full grid whose last line stops short."""
        for index in (self.index, self.index.swapaxes(0, 1)):
            if len(index) > 2 and np.array_equal(
                index.ravel()[: self.layout.traces], np.arange(self.layout.traces)
            ):
                warn(f"{self.path}: every line is whole but the last. The file may be truncated.")

    def _check_lengths(self) -> None:
        lengths = self.headers.field(TraceField.TRACE_SAMPLE_COUNT, "u2")
        if len(np.unique(lengths[lengths > 0])) > 1:
            raise InputError(
                f"{self.path}: its trace headers disagree on the number of samples. The traces "
                "differ in length or the file is damaged: export it with traces of one length."
            )

    def _infer_domain(self) -> str:
        if self.card:
            self.domain_reason = "its textual header says so"
            return self.card.domain
        if words := _DEPTH_WORDS.search(self.layout.text):
            self.domain_reason = f"its textual header says '{words[0]}'"
            self.notes.append(f"in depth: {self.domain_reason} (override: domain)")
            return "depth"
        if "depth" in self.path.name.lower():
            warn(
                f"{self.path}: its name suggests depth but its headers do not, so it is read as "
                "time. Set domain to 'depth' or 'time' to settle it."
            )
        self.notes.append("in time: no header says otherwise (override: domain)")
        return "time"

    def _infer_interval(self) -> float:
        """Headers hold microseconds, or thousandths of the length unit. 0 if they hold nothing."""
        own = float(self.headers.field(TraceField.TRACE_SAMPLE_INTERVAL, "u2").max())
        stored = self.layout.interval or own
        if own and abs(stored - own) >= 1 and stored < 2**16:
            raise InputError(
                f"{self.path}: the binary header gives a sample interval of {stored:g} and the "
                f"trace headers give {own:g}. Set dt to the right one, in seconds or metres."
            )
        if self.domain == "time":
            return stored / 1e6
        thousandths = self.card and abs(1e3 * self.card.step - stored) < 1
        if 0 < stored <= 100 and not thousandths:
            self.notes.append(
                f"the depth step of {stored:g} is taken as whole units (override: dt)"
            )
            return stored * self.metres
        return stored / 1e3 * self.metres

    def _first_sample(self, start: float | None) -> tuple[float, np.ndarray]:
        """The start of the common axis, and each trace's delay after it, in samples."""
        none = np.broadcast_to(np.int64(0), self.layout.traces)
        if start is not None:
            return start, none
        tick = np.full(self.layout.traces, 1e-3 if self.domain == "time" else self.metres)
        scalar = self.headers.field(TraceField.ScalarTraceHeader, "i2")
        if not self.layout.su and np.isin(np.abs(scalar), (0, 1, 10, 100, 1000, 10000)).all():
            tick = self.headers.scaled(tick, TraceField.ScalarTraceHeader)
        delay = np.round(tick * self.headers.field(TraceField.DelayRecordingTime, "i2"), 12)
        lengths = self.headers.field(TraceField.TRACE_SAMPLE_COUNT, "u2")
        dead = self.dead | ((lengths == 0) & lengths.any() & (delay == 0))  # or zeroed
        first = float(delay[~dead].min() if not dead.all() else delay[0])
        lag = np.where(dead, 0, delay - first) / (self.dt or np.inf)
        if not lag.any():
            card = self.card  # is more exact, unless another program has since moved the traces
            return (card.start if card and abs(card.start - first) <= tick[0] / 2 else first), none
        if lag.max() > min(20 * self.layout.samples, MAX_SAMPLES):
            raise InputError(
                f"{self.path}: its recording delays (bytes 109-110) differ by {lag.max():.0f} "
                "samples, which is not credible. Set start to ignore them."
            )
        self.notes.append("recording delays differ: traces are placed on a common axis")
        if np.abs(lag - lag.round()).max() > 0.01:
            warn(f"{self.path}: recording delays were rounded to the nearest sample.")
        return first, lag.round().astype(np.int64)
