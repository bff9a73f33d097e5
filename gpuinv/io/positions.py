"""Source and receiver positions from a table, a trace on each row."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io.table import read_table

_ENDS = {
    "source": ("source", "src", "shot", "sou", "s"),
    "receiver": ("receiver", "rec", "rcv", "group", "r", "g"),
}
_AXES = {"x": ("x", "easting", "east"), "y": ("y", "northing", "north"), "depth": ("depth", "z")}
ROLES = {
    f"{end}_{axis}": tuple(first + second for first in prefixes for second in suffixes)
    for end, prefixes in _ENDS.items()
    for axis, suffixes in _AXES.items()
}
_NEEDED = ("source_x", "source_y", "receiver_x", "receiver_y")


def read_positions(
    path: Path,
    *,
    depth: float = 10.0,
    columns: Mapping[str, str | int] | None = None,
    length_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """(shot, 3) sources, (shot, receiver, 3) receivers filled up with NaN, and notes.

    Rows with one source position make a shot. `depth` serves where the table has none.
    """
    table = read_table(path, encoding=encoding, decimal=decimal)
    found = table.locate(ROLES, columns)
    if not found.keys() >= set(_NEEDED):
        example = "{source_x = 1, source_y = 2, receiver_x = 3, receiver_y = 4}"
        found = shared.by_position(table, found, columns, _NEEDED, example)
    factors = shared.length_factors(table, found, length_unit, "length_unit")
    for role in sorted(ROLES.keys() - found.keys()):
        table.notes.append(f"no {role} column: {depth:g} m assumed (override: depth)")
    values = np.full((len(ROLES), len(table.rows)), float(depth))
    for role, column in found.items():
        numbers = table.numbers(column) * factors[role]
        values[list(ROLES).index(role)] = (
            shared.positive_down(numbers, table.notes, role) if "depth" in role else numbers
        )
    if not (whole := np.isfinite(values).all(axis=0)).any():
        raise InputError(f"{path}: no row has all of its positions. Check the export.")
    if not whole.all():
        warn(f"{path}: {np.sum(~whole)} of {len(whole)} rows lack a position, and were left out.")
    sources, shot, counts = np.unique(values[:3, whole].T, False, True, True, axis=0)
    receivers = np.full((len(sources), counts.max(), 3), np.nan)
    receivers[np.arange(counts.max()) < counts[:, None]] = values[3:, whole].T[
        np.argsort(shot.ravel(), kind="stable")
    ]
    return sources, receivers, [*table.notes, f"{len(sources)} shots, {whole.sum()} traces"]
