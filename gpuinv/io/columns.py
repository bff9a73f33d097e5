"""What the readers of checkshots, deviation surveys and horizons share."""

import re
from collections.abc import Mapping

import numpy as np

from gpuinv._errors import InputError, suggest
from gpuinv.io import units
from gpuinv.io.table import Table

MD = ("md", "measureddepth", "mdkb", "mdrkb", "mdrt", "depthmd", "ahd")
TVD = ("tvd", "tvdkb", "tvdrkb", "tvdrt", "trueverticaldepth")
TVDSS = ("tvdss", "tvdmsl", "tvdsd", "tvdsrd", "sstvd", "z", "subsea", "elevation")
X = ("x", "xcoord", "xcoordinate", "easting", "utmx", "utmeast", "cdpx")
Y = ("y", "ycoord", "ycoordinate", "northing", "utmy", "utmnorth", "cdpy")
WELL = ("well", "wellname", "wellbore", "uwi", "name")


def select_rows(table: Table, column: int | None, wanted: str | None, option: str) -> str | None:
    """Keep the rows of one well or horizon, and return its name."""
    if column is None:
        return wanted
    cells = table.text(column)
    names = list(dict.fromkeys(cell for cell in cells if cell))
    if wanted is None:
        if len(names) > 1:
            raise InputError(
                f"{table.path}: it holds {len(names)} sets of rows ({', '.join(names[:8])}). "
                f"Choose one, as in {option} = '{names[0]}'."
            )
        return names[0] if names else None
    if wanted not in names:
        raise InputError(
            f"{table.path}: nothing in it is named '{wanted}'. {suggest(wanted, names)}"
        )
    keep = [row for row, cell in enumerate(cells) if cell == wanted]
    table.rows = [table.rows[row] for row in keep]
    table.line_numbers = [table.line_numbers[row] for row in keep]
    return wanted


def require_headerless(table: Table, roles: str, example: str) -> None:
    """Refuse to go by position when the file names its columns in ways that are not known."""
    named = all(table.names[column] for column in table.numeric_columns())
    if (
        any(table.names)
        and named
        and not table.preamble[-1].lstrip().startswith(("#", "!", "%", "//"))
    ):
        raise InputError(
            f"{table.path}: cannot tell which of the columns {', '.join(table.names[:20])} hold "
            f"{roles}. Name or number them, as in columns = {example}."
        )


def preamble_unit(table: Table, subject: str) -> str:
    """The length unit that a header line gives for a subject, as Petrel writes them."""
    for line in table.preamble:
        stated = re.search(
            rf"(?i)(?:{subject}).*?(?::\s*|GIVEN IN\b.*?\b)(\w+)(?:-UNITS)?\s*$", line
        )
        if stated and "unit" in line.lower() and units.factor(stated[1], "length"):
            return stated[1]
    return ""


def length_factors(
    table: Table, columns: Mapping[str, int], stated: str | None
) -> dict[str, float]:
    """Each depth column's factor to metres. A column with no unit takes its neighbours'."""
    if stated:
        return dict.fromkeys(columns, units.required_factor(stated, "length", table.path))
    own = {role: units.factor(table.units[c], "length") for role, c in columns.items()}
    shared = next(filter(None, own.values()), None)
    shared = shared or units.factor(preamble_unit(table, "depth"), "length")
    if shared is None:
        table.notes.append("no depth unit in the file: metres assumed (override: depth_unit)")
    return {role: scale or shared or 1.0 for role, scale in own.items()}


def positive_down(values: np.ndarray, notes: list[str], what: str) -> np.ndarray:
    """Flip an axis that the file counts upwards, as Petrel does for time and elevation."""
    if np.isfinite(values).any() and np.nanmedian(values) < 0:
        notes.append(f"{what} is negative downwards in the file: sign reversed")
        return 0.0 - values
    return values
