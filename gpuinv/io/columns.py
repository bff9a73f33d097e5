"""What the readers of tables share: the roles of columns, their units and their signs."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gpuinv._errors import InputError, suggest, warn
from gpuinv.io import labels, units
from gpuinv.io.table import Table

# Labels with a datum, such as "TVD (ftKB)" and "TVDMSL", come to these by `labels.interpret`.
MD = ("md",)
TVD = ("tvd",)
TVDSS = ("tvdss", "tvdsd", "z", "subsea", "elevation")
X = ("x", "xcoord", "xcoordinate", "easting", "utmx", "utmeast", "cdpx")
Y = ("y", "ycoord", "ycoordinate", "northing", "utmy", "utmnorth", "cdpy")
WELL = (*labels.WELL, "name")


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


def by_position(
    table: Table,
    found: Mapping[str, int],
    columns: Mapping[str, str | int] | None,
    layout: Sequence[str],
    example: str,
) -> dict[str, int]:
    """Give the roles of `layout` that the user did not, in order, to the other numeric columns.

    It is refused if the file names its columns in ways that are not known, or that disagree.
    """
    given = {role: column for role, column in found.items() if role in (columns or ())}
    free = [c for c in place_columns(table, found) if c not in given.values()]
    roles = [role for role in layout if role not in given]
    placed = dict(zip(roles, free, strict=False))
    named = all(table.names[column] for column in free) and any(table.names)
    remark = bool(table.preamble) and table.preamble[-1].lstrip().startswith(("#", "!", "%", "//"))
    disagree = any(c in free and placed.get(role) != c for role, c in found.items())
    if (named and not remark) or disagree:
        raise InputError(
            f"{table.path}: cannot tell what the columns {', '.join(table.labels[:20])} hold. "
            f"Name or number them, as in columns = {example}."
        )
    if not layout or len(roles) != len(free):
        raise InputError(
            f"{table.path}: {len(table.numeric_columns())} columns of numbers and no header that "
            f"names them. Number them, as in columns = {example}."
        )
    taken = ", ".join(f"{column + 1} as {role}" for role, column in placed.items())
    table.notes.append(f"no header: columns taken by their order, {taken}")
    return {**found, **placed}


def place_columns(table: Table, found: Mapping[str, int]) -> list[int]:
    """The numeric columns, less one that holds the name of the well or the horizon."""
    return [c for c in table.numeric_columns() if c not in (found.get("well"), found.get("name"))]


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
    table: Table, columns: Mapping[str, int], stated: str | None, option: str = "depth_unit"
) -> dict[str, float]:
    """Each column's factor to metres. A column with no unit takes its neighbours'."""
    if stated:
        return dict.fromkeys(columns, units.required_factor(stated, "length", table.path))
    own = {role: table.factor(c, "length", f"Set {option}.") for role, c in columns.items()}
    shared = next(filter(None, own.values()), None)
    shared = shared or units.factor(preamble_unit(table, "depth"), "length")
    if shared is None:
        what = "depth unit" if option == "depth_unit" else "unit"
        table.notes.append(f"no {what} in the file: metres assumed (override: {option})")
    return {role: scale or shared or 1.0 for role, scale in own.items()}


def time_factor(table: Table, column: int, stated: str | None) -> float | None:
    """The column's factor to seconds, if the user or the file gives its unit."""
    if stated:
        return units.required_factor(stated, "time", table.path)
    return table.factor(column, "time", "Set time_unit.")


def angle_factor(table: Table, column: int) -> float:
    """The column's factor to degrees."""
    return table.factor(column, "angle", "Give it in degrees, and label it (deg).") or 1.0


def map_factor(table: Table, found: dict[str, int]) -> float | None:
    """The factor to metres of x and y, if the file gives one. Degrees are taken out of `found`."""
    pair = [found[role] for role in "xy" if role in found]
    if any(units.factor(table.units[column], "angle") for column in pair):
        warn(f"{table.path}: its x and y are geographic, and are not used. Project them to metres.")
        for role in found.keys() & {"x", "y"}:
            del found[role]
        return None
    own = {table.factor(column, "length", None) for column in pair} - {None}
    if len(own) > 1:
        raise InputError(f"{table.path}: its x and y have different units. Correct the header.")
    return own.pop() if own else units.factor(preamble_unit(table, "X and Y"), "length")


def trend(values: np.ndarray, along: np.ndarray) -> float:
    """Positive if the values rise with `along`, negative if they fall, and 0 if that is unknown."""
    both = np.isfinite(values) & np.isfinite(along)
    if not both.any():
        return 0.0
    sides = [np.sign(series[both] - np.median(series[both])) for series in (values, along)]
    return float(sides[0] @ sides[1])


def positive_down(values: np.ndarray, notes: list[str], what: str, down: float = 0) -> np.ndarray:
    """Flip an axis that the file counts upwards, as Petrel does for time and elevation.

    The sign of `down` says how the values change with depth. If it is 0, most lie below the datum.
    """
    if np.isfinite(values).any() and (down or np.nanmedian(values)) < 0:
        notes.append(f"{what} is negative downwards in the file: sign reversed")
        return 0.0 - values
    return values


def below_sea(table: Table, column: int, values: np.ndarray, down: float = 0) -> np.ndarray:
    """The same for depths from sea level, which on land may lie on both sides of it."""
    if not down and table.keys[column] == "elevation":
        down = -1
    elif not down and (values < 0).any() and (values > 0).any():
        as_depth = labels.key(table.names[column]).startswith("depth")
        if as_depth and (table.keys[column] == "tvdss" or np.nanmedian(values) > 0):
            return values
        warn(
            f"{table.path}: its depths have both signs, and most were taken to be below the datum. "
            "To settle it, label the column Elevation if it counts up, or Depth (TVDSS) if down."
        )
    return positive_down(values, table.notes, "z", down)
