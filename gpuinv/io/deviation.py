"""Deviation surveys and well tracks."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import Table, read_table
from gpuinv.io.text import PathLike
from gpuinv.physics.wellpath import minimum_curvature

ROLES = {
    "md": (*shared.MD, "depth", "dept"),
    "inclination": ("inclination", "incl", "inc", "dev", "devi", "deviation", "drift", "angle"),
    "azimuth": ("azimgn", "azimuth", "azim", "azi", "az", "azm", "hazi", "aziuth", "azimtn"),
    "tvd": shared.TVD,
    "tvdss": shared.TVDSS,
    "east": ("dx", "ew", "east", "xoffset", "eastoffset"),
    "north": ("dy", "ns", "north", "yoffset", "northoffset"),
    "x": shared.X,
    "y": shared.Y,
    "well": shared.WELL,
}
_ANGLES = ("inclination", "azimuth")
_HEAD_LINES = {"x": "HEAD X-COORD", "y": "HEAD Y-COORD", "kb": "WELL (?:DATUM|KB)"}
_LEAST_MAP = 500.0  # x and y that start nearer to their origin than this are offsets


def read_deviation(
    path: PathLike,
    *,
    well: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    depth_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a deviation survey: a plain table, a Petrel well trace or an OpendTect track.

    Parameters
    ----------
    well : which well to take from a file that holds several.
    columns : the column, by name or by number from 1, of "md" and of either "inclination" and
        "azimuth", or "tvd" or "tvdss" with "east" and "north" (offsets) or "x" and "y".
    depth_unit : "m" or "ft", where the file does not say.
    encoding, decimal : the text encoding and the decimal mark, where they cannot be inferred.

    Returns
    -------
    A Dataset over ``md``: ``tvd`` below the kelly bushing, ``east`` and ``north`` of the well head
    (m), and ``inclination`` and ``azimuth`` if the file has them, in which case positions follow
    by minimum curvature. The attributes are ``name``, ``notes`` on what was inferred and, if known,
    the head's ``kb`` (m), ``x`` and ``y``. These two are in metres if there is an attribute
    ``xy_unit``, and otherwise as the file has them.
    """
    table = _join_runs(read_table(path, encoding=encoding, decimal=decimal))
    found = table.locate(ROLES, columns)
    name = shared.select_rows(table, found.get("well"), well, "well")
    if "md" not in found or not (found.keys() & {"inclination", "tvd", "tvdss"}):
        found = _by_position(table, found, columns)
    found.pop("well", None)
    lengths = {r: found[r] for r in ROLES if r in found and r not in (*_ANGLES, "x", "y")}
    factors = shared.length_factors(table, lengths, depth_unit)
    factors |= {role: shared.angle_factor(table, found[role]) for role in _ANGLES if role in found}
    head, map_scale = _stated_head(table, factors["md"], shared.map_factor(table, found))
    values = {r: table.numbers(c) * factors.get(r, map_scale or 1.0) for r, c in found.items()}
    values = _stations(table, {r: v for r, v in values.items() if np.isfinite(v).any()})
    md = values["md"]
    if "tvdss" in values:
        values["tvdss"] = shared.below_sea(table, found["tvdss"], values["tvdss"], _descent(values))
    xy_metres = 1.0 if map_scale else _bare_map_factor(table, values)
    start = _tie_in(table, values, head, xy_metres)
    attrs = {"name": name or table.path.stem, **head}
    if map_scale and "x" in head:
        attrs["xy_unit"] = "m"
    if "inclination" in values:
        position = start + _from_angles(table, values)
        listed = values.get("tvd", np.nan)
        if (gap := np.nanmax(np.abs(position[:, 2] - listed), initial=0)) > 2 + 1e-3 * md[-1]:
            warn(f"{table.path}: its TVD differs by {gap:.0f} m from its angles, which were used.")
    else:
        position = start + _from_positions(table, values, xy_metres)
    if (np.abs(np.diff(position[:, 2])) > np.diff(md) * 1.01 + 0.2).any():
        raise InputError(
            f"{table.path}: vertical depth changes faster than measured depth. "
            "Check which column is which, and set columns."
        )
    survey = xr.Dataset(coords={"md": ("md", md, {"units": "m"})})
    for role, track in zip(("east", "north", "tvd"), position.T, strict=True):
        survey[role] = ("md", track, {"units": "m"})
    for role in _ANGLES if "inclination" in values else ():
        survey[role] = ("md", values[role], {"units": "degree"})
    return survey.assign_attrs(attrs, notes=table.notes)


def _join_runs(table: Table) -> Table:
    """Printed surveys set two or more runs of the same columns side by side."""
    for size in (3, 4):
        repeats = table.width // size
        if repeats > 1 and all(table.names) and table.names == table.names[:size] * repeats:
            starts = range(0, table.width, size)
            table.rows = [row[s : s + size] for row in table.rows for s in starts]
            table.line_numbers = [n for n in table.line_numbers for _ in starts]
            table.notes.append(f"{repeats} runs of columns stand side by side: joined")
            return replace(table, names=table.names[:size], stated=table.stated[:size])
    return table


def _by_position(
    table: Table, found: dict[str, int], columns: Mapping[str, str | int] | None
) -> dict[str, int]:
    place = ("east", "north") if found.keys() & {"east", "north"} else ("x", "y")
    layouts = {3: ("md", *_ANGLES), 4: (*place, "tvd" if "tvd" in found else "tvdss", "md")}
    layout = layouts.get(len(shared.place_columns(table, found)), ())
    return shared.by_position(
        table, found, columns, layout, "{md = 1, inclination = 2, azimuth = 3}"
    )


def _stations(table: Table, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The complete rows, in order of measured depth."""
    needed = [r for r in ("inclination", "tvd", "tvdss") if r in values][:1]
    usable = [values[role] for role in ("md", *needed) if role in values]
    rows = np.flatnonzero(np.isfinite(usable).all(axis=0)) if len(usable) == 2 else np.arange(0)
    if len(rows) < 2 or np.ptp(values["md"][rows]) == 0:
        raise InputError(f"{table.path}: a well path needs two stations or more. Check the file.")
    if len(rows) < len(table.rows):
        table.notes.append(f"{len(table.rows) - len(rows)} rows with a null were left out")
    rows = rows[np.unique(values["md"][rows], return_index=True)[1]]
    return {role: column[rows] for role, column in values.items()}


def _descent(values: dict[str, np.ndarray]) -> float:
    """How tvdss changes down the hole. Only steep legs tell, as a lateral may climb."""
    if "tvd" in values and (down := shared.trend(values["tvdss"], values["tvd"])):
        return down
    steps = np.diff(values["tvdss"])
    return float(steps[np.abs(steps) > 0.5 * np.diff(values["md"])].sum())


def _stated_head(
    table: Table, depth_scale: float, map_scale: float | None
) -> tuple[dict[str, float], float | None]:
    """The x, y and kb in the lines above the table, and the map's factor, which they may give."""
    head = {}
    for role, label in _HEAD_LINES.items():
        for line in table.preamble:
            if stated := re.search(rf"(?i){label}.*:\s*(-?\d+\.?\d*)\s*(?:\((\w+)\))?", line):
                scale = units.factor(stated[2] or "", "length")
                if role != "kb":
                    map_scale = map_scale or scale
                scale = scale or (depth_scale if role == "kb" else map_scale)
                head[role] = float(stated[1]) * (scale or 1.0)
    return head, map_scale


def _bare_map_factor(table: Table, values: dict[str, np.ndarray]) -> float:
    """Metres in a unit of x and y that has no label: feet if the hole is too short for metres."""
    depth = values.get("tvd", values.get("tvdss"))
    if depth is None or not values.keys() >= {"x", "y"}:
        return 1.0
    across = np.nansum(np.hypot(np.diff(values["x"]), np.diff(values["y"])))
    reach = np.nansum(np.sqrt(np.maximum(np.diff(values["md"]) ** 2 - np.diff(depth) ** 2, 0)))
    if across > 10 and 0.25 < reach / across < 0.6:
        table.notes.append("x and y have no unit, but their steps along the hole are in feet")
        return units.FOOT
    return 1.0


def _tie_in(
    table: Table, values: dict[str, np.ndarray], head: dict[str, float], xy_metres: float
) -> np.ndarray:
    """The first station's (east, north, tvd) from the head, which gains what the station tells."""
    first = {role: float(column[0]) for role, column in values.items() if np.isfinite(column[0])}
    md, tvd = first["md"], first.get("tvd")
    if tvd is None and "tvdss" in first and "kb" in head and md > 0:
        tvd = first["tvdss"] + head["kb"]
    xy, stated, offset = (
        np.array([source.get(role, np.nan) for role in roles])
        for source, roles in ((first, "xy"), (head, "xy"), (first, ("east", "north")))
    )
    on_map = np.hypot(*xy) > _LEAST_MAP
    if np.isnan(offset).any():
        offset = xy_metres * (xy - stated if on_map or np.isfinite(stated).all() else xy)
    located = np.hypot(np.hypot(*offset), tvd or 0) <= 1.001 * md + 0.5 * (md > 0)
    if not located:
        if np.hypot(*offset) > 1:
            table.notes.append("its offsets are not from the well head: counted from the first row")
        offset = np.zeros(2)
    if md > 0 and (tvd is None or not located):
        table.notes.append(f"the hole is taken as vertical down to the first station, {md:g} m")
        slanted = first.get("inclination", 0) > 5 or md - (tvd or md) > 0.004 * md + 1
        if slanted and (tvd is None or not on_map):
            warn(
                f"{table.path}: its first station, at {md:.0f} m, is in a slanted hole but has no "
                "TVD or no offsets from the well head. Add those, or the stations above it."
            )
    tvd = md if tvd is None else tvd
    if "tvdss" in first:
        head.setdefault("kb", tvd - first["tvdss"])
    if on_map and np.isnan(stated).any():
        head["x"], head["y"] = (xy - offset / xy_metres).tolist()
    return np.r_[offset, tvd]


def _from_angles(table: Table, values: dict[str, np.ndarray]) -> np.ndarray:
    md, inclination = values["md"], values["inclination"]
    azimuth = values.get("azimuth", np.full_like(md, np.nan))
    if not 0 <= inclination.min() <= inclination.max() <= 150 or (np.abs(azimuth) > 360).any():
        raise InputError(
            f"{table.path}: inclination must lie in 0-150 degrees and azimuth in 0-360. "
            "Check which column is which, and set columns."
        )
    if (np.isnan(azimuth) & (inclination > 3)).any():
        warn(f"{table.path}: azimuths are missing, so the well's map position is uncertain.")
    known = np.isfinite(azimuth)
    earlier = np.maximum.accumulate(np.where(known, np.arange(len(md)), known.argmax()))
    values["azimuth"] = np.nan_to_num(azimuth[earlier])
    return minimum_curvature(md, inclination, values["azimuth"], md)


def _from_positions(table: Table, values: dict[str, np.ndarray], xy_metres: float) -> np.ndarray:
    md, tracks = values["md"], []
    for offset, coordinate in (("east", "x"), ("north", "y")):
        track = values.get(offset, xy_metres * values.get(coordinate, np.zeros_like(md)))
        known = np.isfinite(track)
        tracks.append(np.interp(md, md[known], track[known]) if known.any() else np.zeros_like(md))
    if not values.keys() & {"east", "x"}:
        table.notes.append("no map positions: the hole is taken to stay below the well head")
    position = np.stack([*tracks, values["tvd" if "tvd" in values else "tvdss"]], axis=1)
    return position - position[0]
