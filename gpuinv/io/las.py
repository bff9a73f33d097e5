"""LAS files, through lasio, as plain curves and header values."""

import io
import logging
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import lasio
import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.numbers import is_null, is_number, parse_number, without_nulls

logging.getLogger("lasio").addHandler(logging.NullHandler())

_KB_KEYS = ("EKB", "KB", "EREF", "EDF", "DF", "ELEV_KB", "RKB", "ERT")
_X_KEYS = ("X", "XCOORD", "XWELL", "XCOO", "X_COORD", "EAST", "EASTING", "SURFX")
_Y_KEYS = ("Y", "YCOORD", "YWELL", "YCOO", "Y_COORD", "NORTH", "NORTHING", "SURFY")


@dataclass
class Curve:
    name: str
    unit: str
    values: np.ndarray
    description: str = ""


@dataclass
class Curves:
    """A log file's curves, and what its header says: name, kb, x, y, xy_unit, depth_unit."""

    curves: list[Curve]
    header: dict[str, str | float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def is_las(text: str) -> bool:
    """Whether the text has LAS sections."""
    return re.search(r"^[ \t]*~[VWC]", text[:200_000], re.MULTILINE | re.IGNORECASE) is not None


def parse_las(path: Path, text: str, null: float | None = None) -> Curves:
    """The curves of LAS 1.2, 2.0 or 3.0 text, with NaN for nulls."""
    text = re.sub(r"(?m)^[ \t]+~", "~", text.replace("\u00a0", " "))
    # Of LAS 3.0's sections only the log is wanted, under the names that 2.0 gives it.
    text = re.sub(r"(?im)^~(?!Log_)\w+_(?:Data|Definition|Parameter).*(?:\n(?!~).*)*", _blank, text)
    for long, short in (("Data", "A"), ("Definition", "Curve"), ("Parameter", "Parameter")):
        text = re.sub(rf"(?im)^~Log_{long}.*", f"~{short}", text)
    data = re.search(r"(?im)^~A.*\n?((?:[^~\n].*\n?|\n)*)", text)
    if data is None or not data[1].strip():
        raise InputError(f"{path}: no data section (~A). The file may be cut short: copy it again.")
    header = _lasio(path, text, ignore_data=True)
    wrapped = str(header.version.get("WRAP").value).upper().startswith("Y")
    commas = str(header.version.get("DLM").value).upper() == "COMMA"
    first_line = text.count("\n", 0, data.start(1)) + 1
    rows = _checked_rows(path, data[1], first_line, len(header.curves), wrapped, commas)
    las = _lasio(path, text[: data.start(1)] + rows + "\n" + text[data.end(1) :])
    declared = _number(las.well.get("NULL").value)
    curves = []
    for item in las.curves:
        values = _numeric(path, item.mnemonic, np.asarray(item.data))
        if values.dtype.kind == "f":
            values = without_nulls(without_nulls(values, declared), null)
        curves.append(Curve(item.mnemonic, item.unit, values, item.descr))
    _warn_if_short(path, las, curves[0])
    return Curves(curves, _header_values(las, text))


def _blank(section: re.Match[str]) -> str:
    return "\n" * section[0].count("\n")


def _lasio(path: Path, text: str, **options: bool) -> lasio.LASFile:
    try:
        return lasio.read(
            io.StringIO(text), mnemonic_case="preserve", ignore_header_errors=True, **options
        )
    except Exception as error:  # lasio raises many types on damaged files
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise InputError(f"{path}: not a readable LAS file ({cause}). Export it again.") from None


def _checked_rows(
    path: Path, data: str, first_line: int, count: int, wrapped: bool, commas: bool
) -> str:
    """The data section, once every row is whole. lasio would shift a short row's values."""
    if count == 0:
        raise InputError(f"{path}: no curves are defined (~C). Export the file again.")
    lines = [
        (n, line)
        for n, line in enumerate(data.split("\n"), first_line)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    pattern = re.compile(r'(?:^|,)("[^"]*"|[^,]*)' if commas else r'("[^"]*"|\S+)')
    rows = [pattern.findall(line) for _, line in lines]
    if wrapped:
        words = [word for row in rows for word in row]
        if len(words) % count:
            raise InputError(
                f"{path}: {len(words)} values do not fill rows of {count} curves. "
                "The file may be cut short: copy it again."
            )
        return "\n".join(line for _, line in lines)
    whole = next((row for row in rows if len(row) == count), None)
    for (n, line), row in zip(lines, rows, strict=True):
        if len(row) < count and not commas:
            row[:] = _split_run_on(line, whole)
        if len(row) != count:
            raise InputError(
                f"{path}, line {n}: {len(row)} values for {count} curves. "
                "The file may be cut short or damaged: correct the line, or export it again."
            )
    return "\n".join((("," if commas else " ").join(row)) for row in rows)


def _split_run_on(line: str, whole: list[str] | None) -> list[str]:
    """Part fixed-width numbers that touch, by the decimals that a whole row shows."""
    if whole:
        decimals = [len(word.partition(".")[2]) for word in whole]
        pattern = "".join(rf"\s*(-?\d*\.\d{{{d}}})" if d else r"\s*(\S+)(?!\S)" for d in decimals)
        if match := re.fullmatch(pattern, line.rstrip()):
            return list(match.groups())
    return re.sub(r"(?<=\d)-(?=[\d.])", " -", line).split()


def _numeric(path: Path, name: str, values: np.ndarray) -> np.ndarray:
    """A curve as floats, unless it truly holds text."""
    if values.dtype.kind in "fiu":
        return values.astype(float)
    cells = [str(cell).strip() for cell in values]
    odd = Counter(cell for cell in cells if not is_number(cell) and not is_null(cell))
    if 2 * odd.total() >= len(cells):
        return np.array(cells)
    if odd:
        warn(f"{path}: curve {name} holds text such as '{next(iter(odd))[:20]}', read as null.")
    return np.array([parse_number(cell, ".") if is_number(cell) else np.nan for cell in cells])


def _number(value: object) -> float | None:
    text = str(value).strip()
    return parse_number(text, ".") if is_number(text) else None


def _as_written(item: lasio.HeaderItem, text: str) -> str:
    """A header value that is text, though lasio makes a number of "0012" or "1E5"."""
    line = re.search(rf"(?m)^[ \t]*{item.mnemonic}[ \t]*\.\S*([^:\n]*):?(.*)", text)
    if isinstance(item.value, str) or line is None:
        return str(item.value).strip()
    return (line[1] if line[2].strip() == item.descr else line[2]).strip()  # LAS 1.2 swaps them


def _header_values(las: lasio.LASFile, text: str) -> dict[str, str | float]:
    items = {item.mnemonic.upper(): item for item in [*las.params, *las.well]}
    header: dict[str, str | float] = {}
    depth_unit = str(items["STRT"].unit) if "STRT" in items else ""
    if units.factor(depth_unit, "length"):
        header["depth_unit"] = depth_unit
    if "WELL" in items and str(items["WELL"].value).strip():
        header["name"] = _as_written(items["WELL"], text)
    for role, keys in (("kb", _KB_KEYS), ("x", _X_KEYS), ("y", _Y_KEYS)):
        for item in (items[k] for k in keys if k in items):
            words = str(item.value).split() or [""]
            value = _number(words[0])
            if not value or np.isnan(without_nulls(np.array(value))):
                continue
            unit = item.unit or "".join(words[1:2]) or (depth_unit if role == "kb" else "")
            scale = units.factor(unit, "length")
            header[role] = value * (scale or 1.0)
            if scale and role != "kb":
                header["xy_unit"] = "m"
            break
    # Zero stands for unknown, unless the other coordinate is given.
    for role, other, keys in (("x", "y", _X_KEYS), ("y", "x", _Y_KEYS)):
        if other in header and any(_number(items[k].value) == 0 for k in keys if k in items):
            header.setdefault(role, 0.0)
    location = str(items["LOC"].value) if "LOC" in items else ""
    place = re.search(r"(?i)X\s*[=:]\s*(-?\d+\.?\d*)\D+?Y\s*[=:]\s*(-?\d+\.?\d*)", location)
    if place and "x" not in header:
        header["x"], header["y"] = float(place[1]), float(place[2])
    return header


def _warn_if_short(path: Path, las: lasio.LASFile, index: Curve) -> None:
    """A file cut at the end of a line shows only in the header's STOP."""
    stop = _number(las.well.get("STOP").value)
    if stop is None or index.values.dtype.kind != "f" or len(index.values) < 2:
        return
    first, last = index.values[[0, -1]]
    if (stop - last) * np.sign(last - first) > max(10 * abs(index.values[1] - first), 20.0):
        warn(
            f"{path}: its data end at {last:g}, before the header's STOP of {stop:g}. Is it whole?"
        )
