"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np

NULL_WORDS = frozenset(
    ["", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "undef", "undefined"]
) | {"#div/0!", "#value!", "#num!", "inf", "-inf", "1.#inf", "-1.#ind", "1.#qnan"}

_NULL_VALUES = (
    -999.0,
    -999.25,
    -999.99,
    -999.999,
    -9999.0,
    -9999.25,
    -9999.99,
    -99999.0,
    -999999.0,
)
_EXPONENT = r"(?:[eEdD][+-]?\d{1,3})?"
_PLAIN = rf"(?:\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}"
_GROUPED = (
    r"[1-9]\d{0,2}(?P<gap>[.,'’ \u00a0\u202f])\d{3}(?:(?P=gap)\d{3})*(?:(?!(?P=gap))[.,]\d+)?"
)
_NUMBER = re.compile(rf"[+-]?(?:{_PLAIN}|{_GROUPED})", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GAPS = re.compile(r"['’ \u00a0\u202f]")


def is_number(cell: str) -> bool:
    """Whether the cell is one number, in any regional spelling."""
    return _NUMBER.fullmatch(cell) is not None


def is_null(cell: str) -> bool:
    """Whether the cell is empty, or a word for a missing value."""
    return cell.lower() in NULL_WORDS


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. "1,234" and "1.234" prove none."""
    marks = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and is_number(cell) and not _EITHER.fullmatch(cell):
            mark = cell[last]
            marks.add(mark if cell.count(mark) == 1 else ",."[mark == ","])
    return marks


def parse_number(cell: str, decimal: str) -> float:
    """The value of a cell that `is_number`; `decimal` settles "1,234" and "1.234"."""
    if _EITHER.fullmatch(cell) is None:
        decimal = next(iter(decimal_marks([cell])), decimal)
    digits = _GAPS.sub("", cell).replace(",."[decimal == ","], "").replace(",", ".")
    return float(digits.lower().replace("d", "e"))


def without_nulls(values: np.ndarray, null: float | None = None) -> np.ndarray:
    """The values with NaN for the industry's usual null markers, declared or not."""
    values = np.asarray(values, dtype=float)
    markers = [*_NULL_VALUES, *([] if null is None else [null])]
    return np.where(np.isin(values, markers) | ~(np.abs(values) < 1e29), np.nan, values)
