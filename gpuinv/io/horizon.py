"""Picked horizons."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import Table, parse_table
from gpuinv.io.text import PathLike, read_text

ROLES = {
    "iline": ("iline", "inline", "il", "inl", "inlinenumber", "inlinenr"),
    "xline": ("xline", "crossline", "xl", "crl", "crosslinenumber", "crosslinenr"),
    "cdp": ("cdp", "cmp", "trace", "tracenr", "tracenumber"),
    "x": shared.X,
    "y": shared.Y,
    "z": ("twt", "time", "twtpicked", "z", "depth", "tvdss", "elevation", "tvd", "owt"),
    "name": ("name", "horizon", "horizonname", "surface"),
}
_PLACES = ({"iline", "xline"}, {"cdp"}, {"x", "y"})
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
    attributes are ``name``, ``notes`` on what was inferred, and ``xy_unit`` if ``x`` and ``y`` are
    known to be in metres; without it they are as the file has them.
    """
    path = Path(path)
    table = parse_picks(path, *read_text(path, encoding), decimal)
    found = table.locate(ROLES, columns)
    if not _is_complete(found):
        found = _by_position(table, found, columns)
    name = shared.select_rows(table, found.pop("name", None), name, "name")
    map_scale, column = shared.map_factor(table, found), found.pop("z")
    z = table.numbers(column, null)
    places, picked = _placed(table, {r: table.numbers(c, null) for r, c in found.items()}, z)
    domain, scale = _z_unit(table, column, unit, z[picked])
    if domain == "time":
        z = shared.positive_down(z[picked], table.notes, "z")
    else:
        z = shared.below_sea(table, column, z[picked])
    if table.keys[column] == "tvd":
        table.notes.append("TVD is taken to be from the seismic datum")
    if domain == "time" and table.keys[column] == "owt":
        table.notes.append("one-way time was doubled")
        scale *= 2
    horizon = xr.Dataset(attrs={"name": name or path.stem, "notes": table.notes})
    horizon[domain] = ("pick", z * scale, {"units": "s" if domain == "time" else "m"})
    horizon.update({role: ("pick", values[picked]) for role, values in places.items()})
    if map_scale and places.keys() >= {"x", "y"}:
        horizon["x"], horizon["y"] = horizon["x"] * map_scale, horizon["y"] * map_scale
        horizon.attrs["xy_unit"] = "m"
    return horizon


def parse_picks(path: Path, text: str, notes: list[str], decimal: str | None = None) -> Table:
    """A table of any text, and also of IESX and Charisma, which only horizons come in."""
    if text.lstrip().startswith("PROFILE "):
        return _iesx(path, text, notes)
    if re.match(r"\s*INLINE\s*:", text):  # Charisma
        text = "iline xline x y z\n" + re.sub(r"(?i)(?:INLINE|XLINE)\s*:", " ", text)
    elif re.search(r"(?m)\A\s*(?:FSASCI|-996\s)|^@.*GRID", text[:5000]):
        raise InputError(f"{path}: this is a ZMAP, CPS-3 or Irap grid. Export it as X Y Z points.")
    return parse_table(path, text, notes, decimal)


def _is_complete(found: Mapping[str, int]) -> bool:
    return "z" in found and bool(found.keys() & {"xline", "cdp"} or found.keys() >= {"x", "y"})


def _placed(
    table: Table, places: dict[str, np.ndarray], z: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The picks that the fullest kind of position places, and the kinds that they all have."""
    places = {role: values for role, values in places.items() if np.isfinite(values).any()}
    if places.keys() >= {"iline", "xline", "x", "y"}:
        _fill_map(table, places)
    kinds = [kind & places.keys() for kind in _PLACES if kind & places.keys()]
    masks = [np.isfinite(z + sum(places[role] for role in kind)) for kind in kinds]
    picked = max(masks, key=np.sum, default=np.zeros(0, bool))
    if not picked.any():
        raise InputError(
            f"{table.path}: no pick has both a value and a place. Check the columns and the export."
        )
    if lost := np.sum(np.isfinite(z) & ~picked):
        table.notes.append(f"{lost} picks with no position were left out")
    for kind, mask in zip(kinds, masks, strict=True):
        if not mask[picked].all():
            table.notes.append(f"{' and '.join(sorted(kind))} not used: some picks have none")
            places = {role: values for role, values in places.items() if role not in kind}
    return places, picked


def _fill_map(table: Table, places: dict[str, np.ndarray]) -> None:
    """Give blank x and y the values that their line numbers have on the other picks' grid."""
    lines = np.column_stack([places["iline"], places["xline"], np.ones(len(table.rows))])
    xy, numbered = np.column_stack([places["x"], places["y"]]), np.isfinite(lines).all(axis=1)
    known = numbered & np.isfinite(xy).all(axis=1)
    if known.any() and (blank := numbered & ~known).any():
        fit, _, rank, _ = np.linalg.lstsq(lines[known], xy[known])
        if rank == np.linalg.matrix_rank(lines[numbered]):
            places["x"][blank], places["y"][blank] = (lines[blank] @ fit).T
            table.notes.append(f"{blank.sum()} blank x and y were found from their line numbers")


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


def _by_position(
    table: Table, found: dict[str, int], columns: Mapping[str, str | int] | None
) -> dict[str, int]:
    numeric = shared.place_columns(table, found)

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
        pair = [column for column in numeric if column != found.get("z")][:2]
        lines = found.keys() & _PLACES[0] or (not found.keys() & _PLACES[2] and line_numbers(pair))
        roles = "iline xline z" if lines else "x y z"
    elif len(numeric) == 5:
        if line_numbers(numeric[:2]):
            roles = None if line_numbers(numeric[2:4]) else "iline xline x y z"
        else:  # whole-number times pass for line numbers too, but do not predict the map position
            starts = [start for start in (2, 3) if line_numbers(numeric[start : start + 2])]
            best = min(
                starts, key=lambda start: round(map_misfit(numeric[start : start + 2])), default=0
            )
            roles = {2: "x y iline xline z", 3: "x y z iline xline"}.get(best)
    layout = roles.split() if roles else []
    found = shared.by_position(table, found, columns, layout, "{iline = 1, xline = 2, z = 3}")
    return found if 0 in numeric else {"name": 0} | found


def _z_unit(table: Table, column: int, stated: str | None, z: np.ndarray) -> tuple[str, float]:
    check_choice(f"{table.path}: unit", stated, ("s", "ms", "m", "ft"))
    unit, name = stated or table.units[column], table.keys[column]
    if scale := units.factor(unit, "time"):
        return "time", scale
    if scale := units.factor(unit, "length"):
        return "depth", scale
    if name in ("depth", "tvdss", "tvd", "md"):
        if not (scale := table.factor(column, "length", "Set unit.")):
            table.notes.append("no unit for depth: metres assumed (override: unit)")
        return "depth", scale or 1.0
    if scale := table.factor(column, "time", "Set unit."):
        return "time", scale
    if name == "z" and shared.preamble_unit(table, "depth"):
        warn(f"{table.path}: its header gives a unit of depth, but z was read as time. Set unit.")
    seconds, way = np.median(np.abs(z)) < 20, "one" if name == "owt" else "two"
    table.notes.append(f"z taken as {way}-way time in {'s' if seconds else 'ms'} (override: unit)")
    return "time", 1.0 if seconds else 1e-3
