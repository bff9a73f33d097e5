"""Tables of picked reflection times, or of depths picked on offset gathers."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import read_table

ROLES = {
    "horizon": ("horizon", "event", "reflector", "surface", "name"),
    "source_x": ("sourcex", "sx", "srcx", "shotx"),
    "source_y": ("sourcey", "sy", "srcy", "shoty"),
    "source_depth": ("sourcedepth", "sdepth", "sz", "sourcez"),
    "receiver_x": ("receiverx", "rx", "recx", "gx", "groupx"),
    "receiver_y": ("receivery", "ry", "recy", "gy", "groupy"),
    "receiver_depth": ("receiverdepth", "rdepth", "rz", "gz", "receiverz"),
    "time": ("time", "twt", "t", "traveltime", "picktime"),
    "x": shared.X,
    "y": shared.Y,
    "depth": ("depth", "z", "tvdss", "tvd"),
    "offset": ("offset", "fulloffset"),
    "azimuth": ("azimuth", "azim", "azi", "az"),
}
_TIMES, _MOVEOUT = ("source_x", "receiver_x", "time"), ("x", "depth", "offset")


def read_picks(
    path: Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    length_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns by their keys in `ROLES`, in SI and without rows that have a null; and notes."""
    table = read_table(path, encoding=encoding, decimal=decimal)
    found = table.locate(ROLES, columns)
    timed = set(_TIMES) <= set(found)
    if "horizon" not in found or not (timed or set(_MOVEOUT) <= set(found)):
        raise InputError(
            f"{path}: it needs a column of horizon names, and either source_x, receiver_x and "
            "time, or x, depth and offset. Name or number them, as in columns = {horizon = 1}."
        )
    names = np.array(table.text(found.pop("horizon")))
    found = {r: c for r, c in found.items() if timed == (r == "time" or "_" in r)}
    needed = _TIMES if timed else _MOVEOUT
    found = {r: c for r, c in found.items() if r in needed or not table.is_empty(c)}
    lengths = {role: c for role, c in found.items() if role not in ("time", "azimuth")}
    factors, notes = shared.length_factors(table, lengths, length_unit, "length_unit"), table.notes
    bare = [role for role, c in lengths.items() if not units.factor(table.units[c], "length")]
    if not length_unit and any(factors[role] != 1 for role in bare):
        warn(f"{path}: {', '.join(bare)} have no unit, and were given that of the other lengths.")
    values = {role: table.numbers(column) * factors.get(role, 1) for role, column in found.items()}
    kept = np.isfinite(list(values.values())).all(axis=0) & (names != "")
    if not kept.any():
        raise InputError(f"{path}: every row has a null.")
    if not kept.all():
        warn(f"{path}: {np.sum(~kept)} rows with a null were left out.")
    if timed:
        scale = shared.time_factor(table, found["time"], time_unit)
        if scale is None:
            scale = 1e-3 if np.median(np.abs(values["time"][kept])) > 30 else 1.0
            notes.append(
                f"time in {'s' if scale == 1 else 'ms'}, by its size (override: time_unit)"
            )
        values["time"] *= scale
    elif "azimuth" in found:
        values["azimuth"] *= shared.angle_factor(table, found["azimuth"])
    for role in {"time", "depth", "source_depth", "receiver_depth"} & set(values):
        values[role] = shared.positive_down(values[role], notes, role)
    return {role: own[kept] for role, own in (values | {"horizon": names}).items()}, notes
