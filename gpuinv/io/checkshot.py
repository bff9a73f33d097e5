"""Checkshots and other time-depth tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io.las import is_las, parse_las
from gpuinv.io.table import Table, parse_table
from gpuinv.io.text import PathLike, read_text

DEPTHS = ("md", "tvd", "tvdss")
_LENGTHS, _CLOCKS = (*DEPTHS, "depth"), ("twt", "owt", "time")
ROLES = {
    "md": shared.MD,
    "tvd": shared.TVD,
    "tvdss": shared.TVDSS,
    "depth": ("depth", "dept"),
    "twt": ("twt", "twtpicked"),
    "owt": ("owt", "owtpicked"),
    "time": ("time", "t", "traveltime"),
    "well": shared.WELL,
}


def read_checkshot(
    path: PathLike,
    *,
    well: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    depth_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a checkshot or time-depth table: plain, from Petrel or OpendTect, or a LAS file.

    Parameters
    ----------
    well : which well to take from a file that holds several.
    columns : the column, by name or by number from 1, of "md", "tvd" (below the kelly bushing) or
        "tvdss" (below the seismic datum), and of "twt" or "owt": ``{"tvdss": 1, "owt": 2}``.
        The rest are found as usual, but for a depth that would be used in place of the one given.
    depth_unit, time_unit : "m" or "ft", and "s" or "ms", where the file does not say.
    encoding, decimal : the text encoding and the decimal mark, where they cannot be inferred.

    Returns
    -------
    A Dataset over ``level``, in increasing depth: ``twt`` (s) and whichever of ``md``, ``tvd``
    and ``tvdss`` (m, positive down) the file has. The attributes are the well's ``name``, or else
    the file's, and ``notes`` on what was inferred.
    """
    path = Path(path)
    table = _load(path, encoding, decimal)
    found = table.locate(ROLES, columns)
    name = shared.select_rows(table, found.get("well"), well, "well")
    if not found.keys() & _CLOCKS or not found.keys() & _LENGTHS:
        found = _by_position(table, found, columns)
    clock, depth = (
        next(
            role for role in (*(r for r in roles if r in (columns or ())), *roles) if role in found
        )
        for roles in (_CLOCKS, _LENGTHS)
    )
    # Jobs go by the first of DEPTHS that there is, which must be the one that the user gave.
    kept = DEPTHS[DEPTHS.index(depth) :] if depth in DEPTHS else (depth,)
    if passed := [role for role in DEPTHS if role in found and role not in kept]:
        table.notes.append(f"{' and '.join(passed)} left out, since columns gives {depth}")
    lengths = {role: found[role] for role in kept if role in found}
    depths, time = _downwards(table, lengths, depth_unit, table.numbers(found[clock]))
    rows = np.flatnonzero(np.isfinite([time, *depths.values()]).all(axis=0))
    if not depths or not len(rows):
        raise InputError(f"{path}: no row has both a depth and a time. Check the columns.")
    if len(rows) < len(time):
        table.notes.append(f"{len(time) - len(rows)} rows with a null were left out")
    leading = next(iter(depths.values()))
    rows = _increasing(table, rows, leading, time)
    time = time * _time_factor(table, found[clock], time_unit, leading[rows], time[rows])
    if clock == "time":
        table.notes.append("time taken as two-way (override: columns = {owt = ...})")
    twt = time[rows] * (2 if clock == "owt" else 1)
    if "depth" in depths:
        depths = {_reference(table, leading[rows], twt): leading}
    variables = {role: ("level", v[rows], {"units": "m"}) for role, v in depths.items()}
    variables["twt"] = ("level", twt, {"units": "s"})
    return xr.Dataset(variables, attrs={"name": name or path.stem, "notes": table.notes})


def _load(path: Path, encoding: str | None, decimal: str | None) -> Table:
    text, notes = read_text(path, encoding)
    if not is_las(text):
        return parse_table(path, text, notes, decimal)
    curves = [c for c in parse_las(path, text).curves if c.values.dtype.kind == "f"]
    if any(c.name.upper() == "TVD" and "MSL" in c.description.upper() for c in curves):
        next(c for c in curves if c.name.upper() == "TVD").name = "TVDSS"
    if curves and curves[0].name.upper() in ("DEPT", "DEPTH"):
        curves[0].name = "MD"
    rows = np.stack([c.values for c in curves], axis=1).astype(str).tolist()
    names, curve_units = [c.name for c in curves], [c.unit for c in curves]
    return Table(path, names, curve_units, rows, [0] * len(rows), ["~C"], notes, None, ".")


def _by_position(
    table: Table, found: dict[str, int], columns: Mapping[str, str | int] | None
) -> dict[str, int]:
    layout = [next((r for r in roles if r in found), roles[-1]) for roles in (_LENGTHS, _CLOCKS)]
    if len(numeric := shared.place_columns(table, found)) == 2:
        first, second = (np.nanmax(np.abs(table.numbers(c)), initial=0) for c in numeric)
        layout = layout[::-1] if first < 20 < second else layout
    return shared.by_position(table, found, columns, layout, "{md = 1, twt = 2}")


def _downwards(
    table: Table, lengths: dict[str, int], unit: str | None, time: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The depths in metres and the time, positive down. On land both may start above the datum."""
    factors = shared.length_factors(table, lengths, unit)
    depths = {role: table.numbers(column) * factors[role] for role, column in lengths.items()}
    depths = {role: values for role, values in depths.items() if np.isfinite(values).any()}
    rig = {r: shared.positive_down(depths[r], table.notes, r) for r in DEPTHS[:2] if r in depths}
    down = shared.trend(time, next(iter(rig.values()))) if rig else 0
    time = shared.positive_down(time, table.notes, "time", down)
    for role in depths.keys() - rig.keys():
        down = shared.trend(depths[role], time)
        depths[role] = shared.below_sea(table, lengths[role], depths[role], down)
    return depths | rig, time


def _increasing(table: Table, rows: np.ndarray, depth: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows in order of depth, less repeats; time must then increase."""
    if (np.diff(depth[rows]) < 0).any():
        table.notes.append("rows sorted into increasing depth")
    rows = rows[np.unique(depth[rows], return_index=True)[1]]
    # Finely sampled tables repeat a rounded time, and picks jitter; a large reversal is a mistake.
    behind = np.maximum.accumulate(time[rows]) - time[rows]
    if behind.max() > 0.002 * np.abs(time[rows]).max():
        row = rows[np.argmax(behind > 0.002 * np.abs(time[rows]).max())]
        raise InputError(
            f"{table.path}, line {table.line_numbers[row]}: time {time[row]:g} is earlier than at "
            "a shallower level. Correct or remove the wrong one of the two rows."
        )
    keep = np.diff(np.maximum.accumulate(time[rows]), prepend=-np.inf) > 0
    if not keep.all():
        table.notes.append(f"{np.sum(~keep)} levels whose time does not increase were dropped")
    return rows[keep]


def _time_factor(
    table: Table, column: int, stated: str | None, depth: np.ndarray, time: np.ndarray
) -> float:
    """Seconds or milliseconds: only one of them gives a velocity that rock can have."""
    if depth[0] < 0 and len(depth) > 1:  # on land, time need not start at sea level
        depth, time = depth - depth[0], time - time[0]
    speed = 2 * depth[-1] / time[-1] if time[-1] > 0 else np.nan
    scale = shared.time_factor(table, column, stated)
    if scale is None:
        scale = 1e-3 if speed < 100 else 1.0
        table.notes.append(f"time in {'s' if scale == 1 else 'ms'}, from the size of its values")
    if not 300 <= speed / scale <= 20_000:
        raise InputError(
            f"{table.path}: its deepest level gives an average velocity of {speed / scale:.3g} "
            "m/s. Check the columns, and set time_unit and depth_unit."
        )
    return scale


def _reference(table: Table, depth: np.ndarray, twt: np.ndarray) -> str:
    """What an unnamed depth is measured from, going by the depth at time zero."""
    remedy = "columns = {md = ...} or {tvdss = ...}"
    if abs(twt[0]) > 1e-6:
        warn(
            f"{table.path}: nothing says what its depths are measured from; measured depth was "
            f"assumed. Settle it with {remedy}."
        )
        return "md"
    role = "tvdss" if abs(depth[0]) < 1e-6 else "md"
    table.notes.append(f"time zero is at {depth[0]:g} m, so depth is {role} (override: {remedy})")
    return role
