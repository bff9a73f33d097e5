"""What a file holds and what was inferred, as plain data."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import GpuinvWarning, InputError
from gpuinv.io.segy import SegyFile
from gpuinv.io.segy_layout import FORMATS
from gpuinv.io.text import detect_encoding, existing_file, read_text

_SAMPLED_TRACES = 200


def describe(path: Path) -> dict[str, Any]:
    """Describe a SEG-Y, SU, LAS or table file. Its kind is told from its content."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpuinvWarning)
        facts = _seismic(path) if _is_binary(existing_file(path)) else _text(path)
    found = [str(item.message) for item in caught if item.category is GpuinvWarning]
    return {"path": str(path), **facts, "warnings": list(dict.fromkeys(found))}


def _is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4000)
    if path.suffix.lower() in (".sgy", ".segy", ".su"):
        return True
    wide = detect_encoding(head).startswith(("utf-16", "utf-32"))
    return 0 in head and not wide and not head.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b"))


def _range(values: np.ndarray) -> dict[str, Any]:
    known = values[np.isfinite(values)] if values.dtype.kind in "fiu" else np.empty(0)
    if not known.size:
        return {"count": 0 if values.dtype.kind == "f" else int(values.size)}
    low, high = (float(f"{value:.10g}") for value in (known.min(), known.max()))
    return {"count": int(known.size), "min": low, "max": high}


def _seismic(path: Path) -> dict[str, Any]:
    file = SegyFile(path)
    layout = file.layout
    some = np.unique(np.linspace(0, layout.traces - 1, _SAMPLED_TRACES).astype(int))
    amplitudes = _range(file.read(some))
    if not file.dt:
        file.notes.append("no header gives the sample interval: set dt to read the file")
    positions = {} if file.xy is None else {"x": _range(file.xy[:, 0]), "y": _range(file.xy[:, 1])}
    return {
        "kind": "su" if layout.su else "segy",
        "byte_order": "big" if layout.order == ">" else "little",
        "sample_format": FORMATS[layout.format][1],
        "traces": layout.traces,
        "samples": file.samples,
        "domain": file.domain,
        "unit": "s" if file.domain == "time" else "m",
        "dt": file.dt or None,
        "start": file.start,
        "axes": {name: _range(axis) for name, axis in file.axes.items()},
        "positions": positions,
        "sampled_amplitudes": amplitudes,
        "varying_header_bytes": {
            str(byte): _range(file.headers.field(byte)) for byte in file.headers.varying_bytes()
        },
        "notes": file.notes,
    }


def _variables(dataset: Any) -> dict[str, Any]:
    return {
        str(name): {"unit": variable.attrs.get("units", ""), **_range(variable.values)}
        for name, variable in ({**dataset.coords, **dataset.data_vars}).items()
    }


def _text(path: Path) -> dict[str, Any]:
    # These bring in xarray and lasio, which a SEG-Y file does not have to wait for.
    from gpuinv.io import checkshot, deviation, horizon
    from gpuinv.io.las import is_las
    from gpuinv.io.logs import read_well
    from gpuinv.io.table import parse_table

    text, notes = read_text(path)
    if is_las(text):
        well = read_well(path)
        return {"kind": "las", "curves": _variables(well), **well.attrs}
    if horizon.has_own_format(text):
        picks = horizon.read_horizon(path)
        return {"kind": "horizon", "columns": _variables(picks), **picks.attrs}
    table = parse_table(path, text, notes)
    columns = {}
    for column, name in enumerate(table.names):
        values = table.numbers(column) if table.is_numeric(column) else np.array(table.text(column))
        label = name if name and name not in columns else f"column {column + 1}"
        columns[label] = {"unit": table.units[column], **_range(values)}

    def logs(path: Path) -> Any:
        well = read_well(path)
        if not {"vp", "vs", "rho"} & set(well):
            raise InputError("no sonic, velocity or density curve")
        return well[[name for name in ("vp", "vs", "rho") if name in well]]

    readers: dict[str, Callable[[Path], Any]] = {
        "logs": logs,
        "checkshot": checkshot.read_checkshot,
        "deviation": deviation.read_deviation,
        "horizon": horizon.read_horizon,
    }
    facts = {"kind": "table", "rows": len(table.rows), "columns": columns, "notes": table.notes}
    return facts | {f"as_{role}": _attempt(read, path) for role, read in readers.items()}


def _attempt(read: Callable[[Path], Any], path: Path) -> dict[str, Any] | str:
    """A table does not say what it is for, so show what each reader would make of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpuinvWarning)
        try:
            dataset = read(path)
        except InputError as error:
            return "no: " + str(error).removeprefix(str(path)).lstrip(":, ")
    doubts = [str(item.message).removeprefix(f"{path}: ") for item in caught]
    return {**_variables(dataset), **dataset.attrs, "notes": dataset.attrs["notes"] + doubts}
