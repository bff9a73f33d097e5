"""What a file holds and what was inferred, as plain data."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import GpuinvWarning, InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.io.segy_layout import FORMATS
from gpuinv.io.text import detect_encoding, existing_file, read_text

FORMAT_VERSION = 1
_SAMPLED_TRACES = 200
_ANY_STEP = 1e-9  # s: stands for the seismic's, in a wavelet that has none of its own

Facts = dict[str, Any]
_Reader = Callable[[Path], Any]
# A file's kind, attributes, variables, the readers to try on it, and notes.
_Found = tuple[str, Facts, list[Facts], dict[str, _Reader], list[str]]


def describe(path: Path) -> Facts:
    """Describe a SEG-Y, SU, LAS or table file, whose kind is told from its content.

    Every kind has the same keys, which docs/files.md lists.
    """
    with _doubts(path) as doubts:
        kind, attributes, variables, readers, notes = (
            _seismic(path) if _is_binary(existing_file(path)) else _text(path)
        )
    return {
        "format_version": FORMAT_VERSION,
        "path": str(path),
        "kind": kind,
        "attributes": attributes,
        "variables": variables,
        "notes": notes,
        "warnings": doubts,
        "readings": [_reading(name, read, path) for name, read in readers.items()],
    }


def outline(facts: Facts) -> Iterator[str]:
    """The same for people, line by line."""
    yield f"{facts['path']}: {facts['kind']}"
    yield from _body(facts)
    for reading in sorted(facts["readings"], key=lambda reading: bool(reading["error"])):
        if reading["error"]:
            yield f"not as {reading['name']}: {reading['error']}"
        else:
            yield f"as {reading['name']}:"
            yield from _body(reading)


def _body(facts: Facts) -> Iterator[str]:
    for name, value in facts["attributes"].items():
        shown = f"{value:.10g}" if isinstance(value, float) else value
        yield f"  {name}: {'unknown' if value is None else shown}"
    for row in facts["variables"]:
        label = row["name"] + (f" ({row['unit']})" if row["unit"] else "")
        span = "" if row["min"] is None else f"{row['min']:.10g} to {row['max']:.10g}, "
        yield f"  {label}: {span}{row['count']} value{'s' * (row['count'] != 1)}"
    yield from (f"  note: {note}" for note in facts["notes"])
    yield from (f"  warning: {doubt}" for doubt in facts["warnings"])


@contextmanager
def _doubts(path: Path) -> Iterator[list[str]]:
    """A list that holds the block's warnings once it has ended."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpuinvWarning)
        yield doubts
    own = (item.message for item in caught if item.category is GpuinvWarning)
    doubts.extend(dict.fromkeys(_without_path(message, path) for message in own))


def _without_path(message: object, path: Path) -> str:
    return str(message).removeprefix(str(path)).lstrip(":, ")


def _is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4000)
    if path.suffix.lower() in (".sgy", ".segy", ".su"):
        return True
    wide = detect_encoding(head).startswith(("utf-16", "utf-32"))
    return 0 in head and not wide and not head.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b"))


def _variable(name: object, unit: str, values: np.ndarray) -> Facts:
    numeric = values.dtype.kind in "fiu"
    known = values[np.isfinite(values) if numeric else values != ""]
    low = high = None
    if numeric and known.size:
        low, high = (float(f"{value:.10g}") for value in (known.min(), known.max()))
    return {"name": str(name), "unit": unit or None, "count": known.size, "min": low, "max": high}


def _seismic(path: Path) -> _Found:
    file = SegyFile(path)
    layout, unit = file.layout, "s" if file.domain == "time" else "m"
    units = {"offset": "m", "angle": "degree"}
    variables = [_variable(name, units.get(name, ""), axis) for name, axis in file.axes.items()]
    if file.dt:
        variables.append(_variable(file.domain, unit, file.axis))
    else:
        file.notes.append("no header gives the sample interval: set dt to read the file")
    if file.xy is not None:
        live = file.xy[~file.dead]
        variables += [_variable(f"cdp_{name}", "m", live[:, n]) for n, name in enumerate("xy")]
    some = np.unique(np.linspace(0, layout.traces - 1, _SAMPLED_TRACES).astype(int))
    variables.append(_variable("sampled_amplitude", "", file.read(some)))
    for byte in file.headers.varying_bytes():
        variables.append(_variable(f"byte_{byte}", "", file.headers.field(byte)))
    attributes = {
        "byte_order": "big" if layout.order == ">" else "little",
        "sample_format": FORMATS[layout.format][1],
        "traces": layout.traces,
        "samples": file.samples,
        "domain": file.domain,
        "dt": file.dt or None,
        "start": file.start,
    }
    return "su" if layout.su else "segy", attributes, variables, {}, file.notes


def _text(path: Path) -> _Found:
    # These bring in xarray and lasio, which a SEG-Y file does not have to wait for.
    from gpuinv.io import checkshot, deviation, horizon
    from gpuinv.io.las import is_las, parse_las

    text, notes = read_text(path)
    readers: dict[str, _Reader] = {"logs": _logs, "checkshot": checkshot.read_checkshot}
    if is_las(text):
        curves = parse_las(path, text).curves
        variables = [_variable(curve.name, curve.unit, curve.values) for curve in curves]
        return "las", {"rows": len(curves[0].values)}, variables, readers, notes
    table, variables = horizon.parse_picks(path, text, notes), []
    for column, name in enumerate(table.names):
        try:
            values = table.values(column)
        except InputError as error:
            warn(str(error))
            values = np.array(table.text(column))
        variables.append(_variable(name or f"column {column + 1}", table.stated[column], values))
    readers |= {
        "deviation": deviation.read_deviation,
        "horizon": horizon.read_horizon,
        "wavelet": _wavelet,
    }
    return "table", {"rows": len(table.rows)}, variables, readers, table.notes


def _logs(path: Path) -> Any:
    from gpuinv.io.logs import read_well

    well = read_well(path)
    if not (elastic := [name for name in ("vp", "vs", "rho") if name in well]):
        raise InputError(
            "no sonic, velocity or density curve. Name one, as in curves = {vp = 'A'}."
        )
    return well[elastic]


def _wavelet(path: Path) -> Any:
    import xarray as xr

    from gpuinv.io.wavelet import centred_samples

    time, amplitude = centred_samples(path, _ANY_STEP)
    if np.ptp(np.sign(np.diff(amplitude))) < 2:
        raise InputError("its values do not both rise and fall.")
    wavelet = xr.Dataset({"amplitude": ("sample", amplitude)}, attrs={"notes": []})
    if np.isclose(step := np.ptp(time) / (len(time) - 1), _ANY_STEP, atol=0):
        return wavelet.assign_attrs(notes=["it has no times, and takes the seismic's step"])
    return wavelet.assign_coords(time=("sample", time, {"units": "s"})).assign_attrs(dt=float(step))


def _reading(name: str, read: _Reader, path: Path) -> Facts:
    """A text file does not say what it is for, so show what each reader would make of it."""
    facts: Facts = {"name": name, "error": None, "attributes": {}, "variables": [], "notes": []}
    with _doubts(path) as doubts:
        try:
            dataset = read(path)
        except InputError as error:
            return facts | {"error": _without_path(error, path), "warnings": []}
    for label, variable in {**dataset.coords, **dataset.data_vars}.items():
        facts["variables"].append(_variable(label, variable.attrs.get("units"), variable.values))
    notes = dataset.attrs.pop("notes")
    return facts | {"attributes": dataset.attrs, "notes": notes, "warnings": doubts}
