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
_NAMES = ("horizon", "top", "surface", "marker", "formation", "target", "name")
_VALUES = (
    *("pressure", "porepressure", "formationpressure", "pp", "mudweight", "mw", "muddensity"),
    *("leakoff", "lot", "emw", "value", "density"),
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


def read_readings(
    path: Path,
    named: bool,
    *,
    well: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    depth_unit: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Readings:
    """Depths with a name each if `named`, and else with a value, whose unit must be stated."""
    table = read_table(path, encoding=encoding, decimal=decimal)
    role = "name" if named else "value"
    roles = _DEPTHS | {role: _NAMES if named else _VALUES, "well": shared.WELL[:-1]}
    found = table.locate(roles, columns)
    shared.select_rows(table, found.get("well"), well, "well")
    references = [r for r in _DEPTHS if r in (columns or ())] or [r for r in _DEPTHS if r in found]
    if not references or role not in found:
        raise InputError(
            f"{path}: it needs a column of {role}s, and one of depths called md, tvd (below "
            f"the rig floor) or tvdss. Name or number them, as in columns = {{md = 1, {role} = 2}}."
        )
    reference = references[0]
    lengths = {r: found[r] for r in references}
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
