"""Short tables along a well: tops, pressure points, mud weights and leak-off tests."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import columns as shared
from gpuinv.io import units
from gpuinv.io.table import read_table

_DEPTHS = {"md": shared.MD, "tvd": shared.TVD, "tvdss": shared.TVDSS}
# The columns that each kind of table may call its own. A pressure is never a mud weight.
KINDS = {
    "tops": ("horizon", "top", "surface", "marker", "formation", "target", "name"),
    "pressures": ("porepressure", "formationpressure", "pp", "rft", "mdt", "dst", "pressure"),
    "mud weights": ("mudweight", "mw", "muddensity", "mud", "density"),
    "leak-offs": ("leakoff", "lot", "leakoffemw", "lotemw", "leakoffpressure", "xlot", "fit"),
}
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
    roles = _DEPTHS | {role: aliases, "well": shared.WELL[:-1]}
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
    lengths = {r: found[r] for r in references}
    table.notes.append(f"{kind} from '{table.names[found[role]]}', by {reference}")
    depth = (
        table.numbers(found[reference])
        * shared.length_factors(table, lengths, depth_unit)[reference]
    )
    if reference == "tvdss":
        steps = np.diff(depth[np.isfinite(depth)])
        # Rows that cross sea level in order are taken to run down the well.
        ordered = (
            (depth < 0).any() and (depth > 0).any() and abs(np.sign(steps).sum()) == len(steps)
        )
        depth = shared.below_sea(table, found[reference], depth, steps.sum() if ordered else 0)
    else:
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
