"""Picked horizons."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import Table, key, parse_table
from gpuinv.io.text import PathLike, read_text

ROLES = {
    "iline": ("iline", "inline", "il", "inl", "inlinenumber", "inlinenr"),
    "xline": ("xline", "crossline", "xl", "crl", "crosslinenumber", "crosslinenr"),
    "cdp": ("cdp", "cmp", "trace", "tracenr", "tracenumber"),
    "x": shared.X,
    "y": shared.Y,
    "z": ("twt", "time", "twowaytime", "twtpicked", "z", "depth", "tvdss", "elevation"),
    "name": ("name", "horizon", "horizonname", "surface"),
}
_FLOAT = r"-?\d+\.\d*(?:E[+-]\d+)?"
_IESX = re.compile(
    rf"(?:EOD)?\s*({_FLOAT})\s*({_FLOAT})\s*\d+\s+\d+\s*({_FLOAT})\s*({_FLOAT})\s*({_FLOAT})(.*)"
)


def read_horizon(
    path: PathLike,
    *,
    name: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    unit: str | None = None,
    null: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a horizon: a plain table, or an OpendTect, Petrel points, Charisma or IESX export.

    Parameters
    ----------
    name : which horizon to take from a file that holds several.
    columns : the column, by name or by number from 1, of "z" and of "iline" and "xline", "x" and
        "y", or "cdp".
    unit : the unit of z: "s" or "ms", or "m" or "ft" for a horizon in depth.
    null : a null marker beyond the usual ones.
    encoding, decimal : the text encoding and the decimal mark, where they cannot be inferred.

    Returns
    -------
    A Dataset over ``pick``: two-way ``time`` (s) or ``depth`` (m), positive down, and whichever
    of ``iline``, ``xline``, ``cdp``, ``x`` and ``y`` the file has. Null picks are left out. The
    attribute ``notes`` says what was inferred.
    """
    path = Path(path)
    text, notes = read_text(path, encoding)
    if text.lstrip().startswith("PROFILE "):
        table = _iesx(path, text, notes)
    elif has_own_format(text):  # Charisma
        rows = re.sub(r"(?i)(?:INLINE|XLINE)\s*:", " ", text)
        table = parse_table(path, "iline xline x y z\n" + rows, notes, decimal)
    elif re.search(r"(?m)\A\s*(?:FSASCI|-996\s)|^@.*GRID", text[:5000]):
        raise InputError(f"{path}: this is a ZMAP, CPS-3 or Irap grid. Export it as X Y Z points.")
    else:
        table = parse_table(path, text, notes, decimal)
    found = table.locate(ROLES, columns)
    if not _is_complete(found):
        found = _by_position(table)
    name = shared.select_rows(table, found.pop("name", None), name, "name")
    values = {role: table.numbers(column, null) for role, column in found.items()}
    z = shared.positive_down(values.pop("z"), table.notes, "z")
    values = {role: v for role, v in values.items() if np.isfinite(v).any()}
    picked = np.isfinite([z, *values.values()]).all(axis=0)
    if not values or not picked.any():
        raise InputError(f"{path}: every pick is null. Check the columns and the export.")
    domain, scale = _z_unit(table, found["z"], unit, z[picked])
    horizon = xr.Dataset(attrs={"name": name or path.stem, "notes": table.notes})
    horizon[domain] = ("pick", z[picked] * scale, {"units": "s" if domain == "time" else "m"})
    horizon.update({role: ("pick", column[picked]) for role, column in values.items()})
    if values.keys() >= {"x", "y"}:
        map_unit = table.units[found["x"]] or shared.preamble_unit(table, "X and Y")
        if map_scale := units.factor(map_unit, "length"):
            horizon["x"], horizon["y"] = horizon["x"] * map_scale, horizon["y"] * map_scale
            horizon.attrs["xy_unit"] = "m"
    return horizon


def has_own_format(text: str) -> bool:
    """Whether the text is IESX or Charisma, which only horizons come in."""
    return re.match(r"\s*(?:PROFILE |INLINE\s*:)", text) is not None


def _is_complete(found: Mapping[str, int]) -> bool:
    return "z" in found and bool(found.keys() & {"xline", "cdp"} or found.keys() >= {"x", "y"})


def _iesx(path: Path, text: str, notes: list[str]) -> Table:
    """IESX cards: x, y, segment, symbol, z, shot point, CDP, trace and, in 3-D, the inline."""
    rows, numbers, name, unit_names = [], [], "", ["", ""]
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("PROFILE"):
            name, unit_names = line.strip()[7:].partition("TYPE")[0].strip(), line.split()[-2:]
        elif card := _IESX.match(line):
            inline = re.search(r"\bI\s*(\d+)", card[6])
            place = [inline[1], card[5], ""] if inline else ["", "", card[5]]
            rows.append([name, card[1], card[2], card[3], *place])
            numbers.append(number)
    if not rows:
        raise InputError(f"{path}: an IESX header, but no picks. Export the horizon again.")
    names = ["name", "x", "y", "z", "iline", "xline", "cdp"]
    column_units = ["", unit_names[0], unit_names[0], unit_names[-1], "", "", ""]
    return Table(path, names, column_units, rows, numbers, [], notes, None, ".")


def _by_position(table: Table) -> dict[str, int]:
    example = "{iline = 1, xline = 2, z = 3}"
    shared.require_headerless(table, "the picks", example)
    numeric = table.numeric_columns()

    def line_numbers(pair: list[int]) -> bool:
        values = np.nan_to_num([table.numbers(column) for column in pair])
        return bool((values == values.round()).all() and np.abs(values).max() < 1e5)

    def map_misfit(pair: list[int]) -> float:
        values = np.nan_to_num([table.numbers(column) for column in (*pair, *numeric[:2])]).T
        lines, places = np.hsplit(values - values.mean(axis=0), 2)
        return float(np.std(lines @ np.linalg.lstsq(lines, places)[0] - places))

    roles = None
    if len(numeric) == 2:
        roles = "cdp z"
    elif len(numeric) == 3:
        roles = "iline xline z" if line_numbers(numeric[:2]) else "x y z"
    elif len(numeric) == 5:
        if line_numbers(numeric[:2]):
            roles = None if line_numbers(numeric[2:4]) else "iline xline x y z"
        else:  # whole-number times pass for line numbers too, but do not predict the map position
            starts = [start for start in (2, 3) if line_numbers(numeric[start : start + 2])]
            best = min(
                starts, key=lambda start: round(map_misfit(numeric[start : start + 2])), default=0
            )
            roles = {2: "x y iline xline z", 3: "x y z iline xline"}.get(best)
    if roles is None:
        raise InputError(
            f"{table.path}: {len(numeric)} columns of numbers and no header that names them. "
            f"Number them, as in columns = {example}."
        )
    table.notes.append(f"no header: columns taken as {roles.replace(' ', ', ')}")
    found = dict(zip(roles.split(), numeric, strict=True))
    return found | ({} if 0 in numeric else {"name": 0})


def _z_unit(table: Table, column: int, stated: str | None, z: np.ndarray) -> tuple[str, float]:
    check_choice(f"{table.path}: unit", stated, ("s", "ms", "m", "ft"))
    unit = stated or table.units[column]
    if scale := units.factor(unit, "time"):
        return "time", scale
    if scale := units.factor(unit, "length"):
        return "depth", scale
    if key(table.names[column]) in ("depth", "tvdss"):
        table.notes.append("no unit for depth: metres assumed (override: unit)")
        return "depth", 1.0
    if key(table.names[column]) == "z" and shared.preamble_unit(table, "depth"):
        warn(f"{table.path}: its header gives a unit of depth, but z was read as time. Set unit.")
    seconds = np.median(np.abs(z)) < 20
    table.notes.append(f"z taken as two-way time in {'s' if seconds else 'ms'} (override: unit)")
    return "time", 1.0 if seconds else 1e-3
