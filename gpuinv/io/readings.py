"""Short tables along a well: tops, pressure points, mud weights and leak-off tests."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import Table, key, read_table

_DEPTHS = {"md": shared.MD, "tvd": shared.TVD, "tvdss": shared.TVDSS}
# The columns that each kind of table may call its own. A pressure is never a mud weight.
KINDS = {
    "tops": ("horizon", "top", "surface", "marker", "formation", "target", "name"),
    "pressures": ("porepressure", "formationpressure", "pp", "rft", "mdt", "dst", "pressure"),
    "mud weights": ("mudweight", "mw", "muddensity", "mud", "density"),
    "leak-offs": ("leakoff", "lot", "leakoffemw", "lotemw", "leakoffpressure", "xlot", "fit"),
}
_DEPTH_LABEL = re.compile(
    r"(?:depth|top)?(m|ft)?(md|tvd)(m|ft)?(ss|msl|subsea)?(?:r?kb|rt)?(m|ft)?"
)
_ATMOSPHERE = 101_325.0


class Readings(NamedTuple):
    """`depth` is in metres, as its `reference` says: "md", "tvd" or "tvdss".

    `values` are names, or a "pressure" in Pa above the atmosphere's or a "density" in kg/m3.
    """

    reference: str
    depth: np.ndarray
    values: np.ndarray
    quantity: str
    notes: list[str]


def _depth_aliases(table: Table) -> dict[str, tuple[str, ...]]:
    """Labels such as "Depth (ft TVDSS)" have a datum where their unit goes; that is taken out."""
    found = dict(_DEPTHS)
    for column, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
        if label := _DEPTH_LABEL.fullmatch(key(name + unit)):
            role = "tvdss" if label[4] else label[2]
            found = {r: tuple(a for a in names if a != key(name)) for r, names in found.items()}
            found[role] += (key(name),)
            table.units[column] = label[1] or label[3] or label[5] or ""
    return found


def read_readings(
    path: Path,
    kind: str,
    *,
    well: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    depth_unit: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    """Depths, each with a name for "tops", and else with a value whose unit must be stated."""
    table, named = read_table(path, encoding=encoding, decimal=decimal), kind == "tops"
    role, aliases = "name" if named else "value", KINDS[kind] + ("emw", "value") * (not named)
    roles = _depth_aliases(table) | {role: aliases, "well": shared.WELL[:-1]}
    found = table.locate(roles, columns)
    shared.select_rows(table, found.get("well"), well, "well")
    references = [r for r in _DEPTHS if r in (columns or ())] or [r for r in _DEPTHS if r in found]
    if not references or role not in found:
        called = ", ".join(aliases[:3]) if references else "md, tvd (below the rig floor) or tvdss"
        raise InputError(
            f"{path}: it needs a column of {kind if references else 'depths'}, called {called}. "
            f"Or name or number them, as in columns = {{md = 1, {role} = 2}}."
        )
    reference = references[0]
    lengths, stated = {r: found[r] for r in references}, table.units[found[reference]]
    if stated and not depth_unit and not units.factor(stated, "length"):
        raise InputError(f"{path}: '{stated}' is not a unit of depth. Set depth_unit and columns.")
    table.notes.append(f"{kind} from '{table.names[found[role]]}', by {reference}")
    depth = (
        table.numbers(found[reference])
        * shared.length_factors(table, lengths, depth_unit)[reference]
    )
    depth = shared.positive_down(depth, table.notes, reference)
    if named:
        values, quantity = np.array(table.text(found[role])), role
        kept = np.isfinite(depth) & (values != "")
    else:
        unit = unit or table.units[found[role]]
        quantity = "pressure" if units.factor(unit, "pressure") else "density"
        if (scale := units.factor(unit, quantity)) is None:
            raise InputError(
                f"{path}: its values have {f'the unknown unit {unit}' if unit else 'no unit'}. "
                "Set unit to MPa, kPa, bar, psi, ppg, sg, g/cm3 or kg/m3."
            )
        values = table.numbers(found[role]) * scale - _ATMOSPHERE * (
            unit.lower() in ("psia", "bara")
        )
        kept = np.isfinite(depth + values)
    if not kept.all():
        warn(f"{path}: {np.sum(~kept)} rows with a null were left out.")
    return Readings(reference, depth[kept], values[kept], quantity, table.notes)
