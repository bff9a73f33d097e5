"""Deviation surveys and well tracks."""

import re
from collections.abc import Mapping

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
    by minimum curvature. Attributes hold ``notes`` and, if known, the head's ``kb``, ``x``, ``y``.
    """
    table = read_table(path, encoding=encoding, decimal=decimal)
    _stack_repeated_columns(table)
    found = table.locate(ROLES, columns)
    name = shared.select_rows(table, found.pop("well", None), well, "well")
    if "md" not in found or not (found.keys() & {"inclination", "tvd", "tvdss"}):
        found = _by_position(table)
    lengths: dict[str, int] = {
        r: found[r] for r in ("md", "tvd", "tvdss", "east", "north") if r in found
    }
    factors = shared.length_factors(table, lengths, depth_unit)
    factors |= {r: units.factor(table.units[found[r]], "angle") or 1 for r in _ANGLES if r in found}
    values = {role: table.numbers(c) * factors.get(role, 1.0) for role, c in found.items()}
    values = _stations(table, {r: v for r, v in values.items() if np.isfinite(v).any()})
    md = values["md"]
    attrs = {"name": name or table.path.stem} | _well_head(table, values)
    if "inclination" in values:
        position = _from_angles(table, values)
    else:
        position = _from_positions(table, values)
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


def _stack_repeated_columns(table: Table) -> None:
    """Printed surveys set two or more runs of the same columns side by side."""
    for size in (3, 4):
        repeats = table.width // size
        if repeats > 1 and all(table.names) and table.names == table.names[:size] * repeats:
            starts = range(0, table.width, size)
            table.rows = [row[s : s + size] for row in table.rows for s in starts]
            table.line_numbers = [n for n in table.line_numbers for _ in starts]
            table.names, table.units = table.names[:size], table.units[:size]
            table.notes.append(f"{repeats} runs of columns stand side by side: joined")


def _by_position(table: Table) -> dict[str, int]:
    example = "{md = 1, inclination = 2, azimuth = 3}"
    shared.require_headerless(table, "the well path", example)
    numeric = table.numeric_columns()
    roles = {3: ("md", "inclination", "azimuth"), 4: ("x", "y", "tvdss", "md")}.get(len(numeric))
    if roles is None:
        raise InputError(
            f"{table.path}: {len(numeric)} columns of numbers and no header that names them. "
            f"Number them, as in columns = {example}."
        )
    table.notes.append(f"no header: columns taken as {', '.join(roles)}")
    return dict(zip(roles, numeric, strict=True))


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
    values = {role: column[rows] for role, column in values.items()}
    if "tvdss" in values:
        values["tvdss"] = shared.positive_down(values["tvdss"], table.notes, "z")
    return values


def _well_head(table: Table, values: dict[str, np.ndarray]) -> dict[str, str | float]:
    head: dict[str, str | float] = {}
    first = {role: float(column[0]) for role, column in values.items() if np.isfinite(column[0])}
    if "tvdss" in first:
        head["kb"] = first.get("tvd", first["md"]) - first["tvdss"]
    if np.hypot(first.get("x", 0), first.get("y", 0)) > 500 and first.keys() >= {
        "x",
        "y",
    }:  # not offsets
        head["x"], head["y"] = first["x"], first["y"]
    for role, label in (("x", "HEAD X-COORD"), ("y", "HEAD Y-COORD"), ("kb", "WELL (?:DATUM|KB)")):
        for line in table.preamble:
            if stated := re.search(rf"(?i){label}.*:\s*(-?\d+\.?\d*)\s*(?:\((\w+)\))?", line):
                scale = units.factor(stated[2] or "", "length")
                head[role] = float(stated[1]) * (scale or 1.0)
                if scale and role != "kb":
                    head["xy_unit"] = "m"
    return head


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
    position = minimum_curvature(md, inclination, values["azimuth"], md)
    listed = values.get("tvd", np.full_like(md, np.nan))
    position[:, 2] += listed[0] if np.isfinite(listed[0]) else md[0]
    if np.isnan(listed[0]) and md[0] > 0:
        table.notes.append(f"the hole is taken as vertical down to the first station, {md[0]:g} m")
    if (gap := np.nanmax(np.abs(position[:, 2] - listed), initial=0)) > 2 + 1e-3 * md[-1]:
        warn(f"{table.path}: its TVD differs by {gap:.0f} m from its angles, which were used.")
    return position


def _from_positions(table: Table, values: dict[str, np.ndarray]) -> np.ndarray:
    md = values["md"]
    tvd = values["tvd"] if "tvd" in values else values["tvdss"] - values["tvdss"][0] + md[0]
    offsets = []
    for offset, coordinate in (("east", "x"), ("north", "y")):
        track = values.get(offset, values.get(coordinate, np.zeros_like(md)))
        known = np.isfinite(track)
        track = np.interp(md, md[known], track[known]) if known.any() else np.zeros_like(md)
        offsets.append(track - track[0])
    if not values.keys() & {"east", "x"}:
        table.notes.append("no map positions: the hole is taken to stay below the well head")
    return np.stack([*offsets, tvd], axis=1)
