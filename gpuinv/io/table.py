"""Find the columns of a text table, whatever saved it.

Handles delimiters, quoting, titles, comments, a row of units, regional numbers, and the headers
that Petrel and OpendTect write. What the columns mean is for the readers built on this.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, check_choice, suggest, warn
from gpuinv.io import labels, units
from gpuinv.io.labels import key
from gpuinv.io.numbers import decimal_marks, is_null, is_number, parse_number, without_nulls
from gpuinv.io.text import PathLike, read_text

MAX_LINE_LENGTH = 100_000

_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|DIV/0|VALUE!|NUM!)|!|%|//)+')
_FIRST_CELL = re.compile(r'\s*"?([^\s,;|"]*)')
# Words beside a unit that change nothing, as in "deg grid" and "mE".
_ASIDE = re.compile(r"[nsewt]|grid|true|[gt]n|north|east|utm\w*|\d+[ns]|zone|picked|in|from")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_BROKEN_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"[^"\n]+(?:\n[^"\n]*){1,10}"(?=[,;\t]|$)')
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_Split = Callable[[str], list[str]]
_Line = tuple[int, str]


class NoRowsError(InputError):
    """A table has a header at most."""


@dataclass
class Table:
    """The cells of a table. `names` and their `stated` units are empty where the file has none.

    Columns are found by `keys`: "Depth (ft MD)" has the key "md", and in `units` "ft".
    """

    path: Path
    names: list[str]
    stated: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    preamble: list[str]
    notes: list[str]
    delimiter: str | None
    decimal: str | None
    keys: list[str] = field(init=False)
    units: list[str] = field(init=False)
    labels: list[str] = field(init=False)

    def __post_init__(self) -> None:
        pairs = list(zip(self.names, self.stated, strict=True))
        self.labels = [f"{name} ({unit})" if unit else name for name, unit in pairs]
        meanings = [labels.interpret(*pair) for pair in pairs]
        self.keys, self.units = [m[0] for m in meanings], [m[1] for m in meanings]

    @property
    def width(self) -> int:
        return len(self.names)

    def find(self, *aliases: str, taken: Iterable[int] = ()) -> int | None:
        """The column named by the earliest alias, passing over any that hold only nulls."""
        free = sorted(set(range(self.width)) - set(taken))
        free.sort(key=lambda c: key(self.names[c]) != self.keys[c])
        matches = [c for alias in aliases for c in free if self.keys[c] == alias]
        if len(matches) > 1:
            matches.sort(key=self.is_empty)
        return matches[0] if matches else None

    def locate(
        self, aliases: Mapping[str, Sequence[str]], columns: Mapping[str, str | int] | None
    ) -> dict[str, int]:
        """The column of each role: the user's (a name, or a number from 1), else by alias."""
        chosen: dict[str, int] = {}
        for role, column in (columns or {}).items():
            if role not in aliases:
                raise InputError(
                    f"{self.path}: columns has no key {role!r}. Choose from: {', '.join(aliases)}."
                )
            if (index := self._index(column)) in chosen.values():
                raise InputError(f"{self.path}: columns has {column!r} twice. Correct one of them.")
            chosen[role] = index
        found = {role: self.find(*names, taken=chosen.values()) for role, names in aliases.items()}
        return {role: index for role, index in found.items() if index is not None} | chosen

    def _index(self, column: str | int) -> int:
        if isinstance(column, str):
            bare = labels.split_label(column)[0]
            for wanted, among in ((column, self.labels), (column, self.names), (bare, self.names)):
                if key(wanted) and key(wanted) in (keys := [key(label) for label in among]):
                    return keys.index(key(wanted))
        elif column in range(1, self.width + 1):
            return int(column) - 1
        hint = suggest(str(column), self.names) if any(self.names) else ""
        raise InputError(
            f"{self.path}: no column {column!r} among its {self.width}. {hint}".strip()
        )

    def factor(self, column: int, quantity: str, remedy: str | None) -> float | None:
        """The factor to SI of the column's unit; None if it has none.

        A unit that is not known is an error, or where there is no remedy a warning.
        """
        unit, label = self.units[column], self.labels[column]
        if (scale := units.factor(unit, quantity)) or is_null(unit):
            return scale
        words = re.findall(r"[°º]|[^\s,;:/+°º-]+", re.sub(r"\b(m|ft)([EN])\b", r"\1 \2", unit))
        scales = {units.factor(word, quantity) for word in words} - {None}
        odd = [w for w in words if not units.factor(w, quantity) and not _ASIDE.fullmatch(key(w))]
        if units.is_unit(unit) or len(scales) > 1 or (odd and not scales):
            if remedy:
                raise InputError(
                    f"{self.path}: '{label}' has no known unit of {quantity}. {remedy}"
                )
            scales, odd = set(), [unit]
        if odd:
            warn(f"{self.path}: '{' '.join(odd)}' in '{label}' is not understood, and was ignored.")
        return scales.pop() if scales else None

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def is_empty(self, column: int) -> bool:
        values = self.values(column)
        return bool(np.isnan(values).all()) if values.dtype.kind == "f" else not any(values)

    def values(self, column: int, null: float | None = None) -> np.ndarray:
        """The column as numbers, or as text if it holds names."""
        cells, name = self.text(column), self.keys[column]
        mixed = name in labels.TEXT and not all(is_number(c) or is_null(c) for c in cells)
        text = mixed or name in (*labels.WELL, "name") or not self.is_numeric(column)
        return np.array(cells) if text else self.numbers(column, null)

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's filled cells are numbers."""
        filled = [cell for cell in self.text(column) if not is_null(cell)]
        filled = filled[:: len(filled) // 200 + 1]
        return 2 * sum(map(is_number, filled)) >= len(filled)

    def numeric_columns(self) -> list[int]:
        """Those of numbers, less any that is headed as a well's name."""
        return [c for c, k in enumerate(self.keys) if k not in labels.WELL and self.is_numeric(c)]

    def numbers(self, column: int, null: float | None = None) -> np.ndarray:
        """The column's values, with NaN for nulls. A cell that is neither is an error."""
        cells = self.text(column)
        decimal = self._decimal_mark(cells)
        if decimal == "." and "_" not in "".join(cells):
            try:
                return without_nulls(np.array(cells, dtype=float), null)
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if is_number(cell):
                values[row] = parse_number(cell, decimal)
            elif not is_null(cell):
                raise InputError(
                    f"{self.path}, line {self.line_numbers[row]}: '{cell[:40]}' in column "
                    f"{self.names[column] or column + 1} is not a number. Correct or remove it."
                )
        return without_nulls(values, null)

    def _decimal_mark(self, cells: list[str]) -> str:
        if self.decimal:
            return self.decimal
        sample = [cell for row in self.rows[:: len(self.rows) // 500 + 1] for cell in row]
        with_comma = next((row for row, cell in enumerate(cells) if "," in cell), None)
        for evidence in (cells if with_comma is not None else cells[:2000], sample):
            if len(marks := decimal_marks(evidence)) == 1:
                return marks.pop()
        if with_comma is None or not is_number(cells[with_comma]):
            return "."
        if self.delimiter == ";":
            return ","
        if len(decimal_marks(cells)) == 2:
            return "."
        raise InputError(
            f"{self.path}, line {self.line_numbers[with_comma]}: the comma in "
            f"'{cells[with_comma]}' may mark decimals or thousands. Set decimal to ',' or '.'."
        )


def read_table(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Read a text table."""
    text, notes = read_text(path, encoding)
    return parse_table(Path(path), text, notes, decimal)


def parse_table(path: Path, text: str, notes: list[str], decimal: str | None = None) -> Table:
    """Make a table of text that is already decoded."""
    check_choice("decimal", decimal, (".", ","))
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if '"' in text:  # a spreadsheet cell may hold line breaks
        text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"\u00a0')]
    if any(len(line) > MAX_LINE_LENGTH for _, line in lines):
        raise InputError(f"{path}: a line is over {MAX_LINE_LENGTH} characters. Is it a table?")
    body = _without_comments(lines)
    if not any(re.search(r"\d", line) for _, line in body):
        body = lines = [(n, _uncomment(line)) for n, line in lines]
        notes = [*notes, "every row is commented out: read all the same"]
    ends = [n for n, line in body if line.strip().upper() == "END HEADER"]
    body = [line for line in body if not ends or line[0] > ends[0]]
    delimiter = _find_delimiter([line for _, line in body])
    split = _splitter(delimiter)
    numbers, rows, notes = _data_rows(path, body, split, delimiter, notes)
    above = [line for n, line in lines if n < numbers[0]]
    header, unit_row = _header(above, split, rows, delimiter)
    names, found_units = zip(*map(labels.split_label, header), strict=True)
    table_units = [
        unit.strip("()[] ") or own for unit, own in zip(unit_row, found_units, strict=True)
    ]
    keep = [c for c in range(len(names)) if names[c] or any(row[c] for row in rows)]
    if len(keep) < len(names):
        rows = [[row[c] for c in keep] for row in rows]
    names_kept, units_kept = [names[c] for c in keep], [table_units[c] for c in keep]
    return Table(path, names_kept, units_kept, rows, numbers, above, notes, delimiter, decimal)


def _without_comments(lines: list[_Line]) -> list[_Line]:
    """Under a first column of names, "#1" is a name, unless other rows have it without the #."""
    comments = {n for n, line in lines if _COMMENT.match(line)}
    hashed = [(n, line) for n, line in lines if n in comments and re.match(r'\s*"?#\d', line)]
    if hashed:
        first = {n: cell[1] for n, line in lines if (cell := _FIRST_CELL.match(_uncomment(line)))}
        headed = (n for n, line in lines if key(first[n]) in labels.TEXT and not _has_number(line))
        header, others = next(headed, lines[-1][0]), {first[n] for n in first.keys() - comments}
        comments -= {n for n, _ in hashed if n > header and first[n] not in others}
    return [line for line in lines if line[0] not in comments]


def _has_number(line: str) -> bool:
    return any(map(is_number, re.split(r"[\s,;|]+", line)))


def _uncomment(line: str) -> str:
    mark = _COMMENT.match(line)
    return ('"' * mark[0].count('"') + line[mark.end() :].lstrip(" \t")) if mark else line


def _clean(cell: str) -> str:
    cell = cell.strip()
    return cell.strip("=\"'") if cell[:1] in ("=", "'") else cell


def _splitter(delimiter: str | None) -> _Split:
    def split(line: str) -> list[str]:
        line = line.partition(" # ")[0] if line[:1] != '"' and is_number(line[:1]) else line
        if delimiter is None:
            cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter)
        return [_clean(cell) for cell in cells]

    return split


def _sample(items: list[str]) -> list[str]:
    """Up to 400 lines from the later part of the file, where titles are not."""
    later = items[min(len(items) // 2, 200) :]
    return later[:: len(later) // 400 + 1]


def _find_delimiter(lines: list[str]) -> str | None:
    """The first delimiter that leaves clean numbers in most rows; None for plain spaces."""
    sample = [line for line in _sample(lines) if re.search(r"\d", line)]

    def several_numbers(cell: str, delimiter: str) -> bool:
        words = cell.split()
        grouped = is_number(cell) and (delimiter != "," or "." in cell or " " not in cell)
        return len(words) > 1 and all(map(is_number, words)) and not grouped

    for delimiter in "\t;|,":
        rows = [_splitter(delimiter)(line) for line in sample]
        good = sum(
            len(row) > 1
            and any(map(is_number, row))
            and not any(several_numbers(cell, delimiter) for cell in row)
            for row in rows
        )
        if good > 0.6 * len(sample):
            return delimiter
    return None


def _data_rows(
    path: Path, body: list[_Line], split: _Split, delimiter: str | None, notes: list[str]
) -> tuple[list[int], list[list[str]], list[str]]:
    """The data rows with their line numbers, leaving out titles, repeated headers and footers."""
    typical = [row for row in map(split, _sample([line for _, line in body])) if _count(row)]
    if not typical:
        raise NoRowsError(f"{path}: found no rows of numbers. Is this the right file?")
    width = Counter(map(len, typical)).most_common(1)[0][0]
    typical = [row for row in typical if len(row) == width]
    numeric = [c for c in range(width) if 2 * sum(is_number(r[c]) for r in typical) > len(typical)]
    for row in (split(line) for _, line in body[:20]):
        if len(row) == width and not _count(row):  # a header, which may say that they are names
            numeric = [c for c in numeric if key(row[c]) not in labels.TEXT] or numeric

    def is_data(row: list[str]) -> bool:
        cells = [row[c] for c in numeric if c < len(row) and not is_null(row[c])]
        wide = len(row) >= width or 1 < _count(row) == len(row)
        return wide and 2 * _count(cells) > len(cells)

    def cells_of(line: str) -> list[str]:
        row = split(line)
        if len(row) < width and delimiter == "\t" and len(line.split()) == width:
            return line.split()  # tabs and spaces are mixed
        return row

    split_lines = [(n, cells_of(line)) for n, line in body]
    start = next((i for i, (_, row) in enumerate(split_lines) if is_data(row)), None)
    if start is None:
        raise NoRowsError(f"{path}: found no rows of numbers. Is this the right file?")
    while delimiter and start and len(row := split_lines[start - 1][1]) == width:
        under_names = start > 1 and _heads_names(split_lines[start - 2][1], width)
        if not _count(row[c] for c in numeric) and (not under_names or _like_units(row)):
            break
        start -= 1  # a first row with a mistyped cell is not a title
    headers = [row for _, row in split_lines[:start]]
    data = [(n, row) for n, row in split_lines[start:] if row not in headers]
    while not is_data(data[-1][1]) and not is_number(data[-1][1][0]) and _count(data[-1][1]) < 2:
        notes = [*notes, f"line {data.pop()[0]} is a footer: ignored"]
    if delimiter and headers and width < len(headers[-1]) >= max(len(row) for _, row in data):
        width = len(headers[-1])  # spreadsheets may leave out empty cells at the end of a row
    for n, row in data:
        cut_off = len(row) < width and (not delimiter or (n == data[-1][0] and _cut(data, width)))
        if cut_off or any(row[width:]):
            raise InputError(
                f"{path}, line {n}: {len(row)} values where other rows have {width}. "
                "The file may be cut short or damaged: correct the line, or export it again."
            )
        row[width:] = []
        row += [""] * (width - len(row))
    return [n for n, _ in data], [row for _, row in data], notes


def _heads_names(row: list[str], width: int) -> bool:
    """Whether the row is a header with a column of names, so that the next may have no number."""
    named = any(key(cell) in labels.TEXT for cell in row)
    return len(row) == width and named and any(map(labels.is_usual, row))


def _cut(data: list[tuple[int, list[str]]], width: int) -> bool:
    """Whether a short last row stands out. Rows before it are padded by now, so look for gaps."""
    return all(row[width - 1] for _, row in data[:-1])


def _count(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def _header(
    above: list[str], split: _Split, rows: list[list[str]], delimiter: str | None
) -> tuple[list[str], list[str]]:
    """The label and the unit of each column, from the lines above the data."""
    width = len(rows[0])
    blank = [""] * width
    upper = [line.strip().upper() for line in above]
    if "BEGIN HEADER" in upper and "END HEADER" in upper:  # Petrel: one name a line
        block = above[upper.index("BEGIN HEADER") + 1 : upper.index("END HEADER")]
        if len(block) == width:
            return [line.strip().split(",")[-1] for line in block], blank
    numbered = [re.fullmatch(r"#\s*(\d+):\s*(.+)", line.strip()) for line in above]
    if len(listed := [match[2].strip('"') for match in numbered if match]) >= width - 1 > 0:
        above = ["\t".join(listed)]  # OpendTect: "# 1: X"
    named_first = bool(rows[0][0]) and not is_number(rows[0][0]) and not is_null(rows[0][0])

    def cells_of(line: str) -> list[str] | None:
        line = _uncomment(line)
        if not re.search(r"[^\W\d_]", line):
            return None
        ways = [
            split(line),
            [cell.strip('"') for cell in re.split(r"\s*\t\s*|\s{2,}", line.strip())],
            re.findall(r'[^\s"(\[]+(?: ?[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]', line),
            line.split(),
        ]
        for cells in ways:
            if len(cells) >= width and not any(cells[width:]):
                return cells[:width]
        if delimiter and width > len(ways[0]) > 1 and not any(r[len(ways[0])] for r in rows):
            return ways[0] + blank[len(ways[0]) :]
        # OpendTect puts a horizon's name first in each row but gives that column no label.
        return next((["name", *c] for c in ways if named_first and len(c) == width - 1), None)

    plain = [at for at, line in enumerate(above) if not _COMMENT.match(line)]
    start = max(min([len(above) - 6, *(at - 1 for at in plain[-1:])]), len(above) - 200, 0)
    found = {at: cells for at in range(start, len(above)) if (cells := cells_of(above[at]))}
    if not found:
        return blank, blank
    unit_rows = [at for at in list(found)[1:] if _like_units(found[at])]
    headers = [at for at in found if at not in unit_rows]
    # Comments after a plain line may be the header under a title, or remarks under the header.
    headers = headers[max((i for i, at in enumerate(headers) if at in plain), default=0) :]

    def merit(at: int) -> tuple[int, bool, int]:
        usual = sum(map(labels.is_usual, found[at]))
        return usual, at in plain and bool(usual or (delimiter and delimiter in above[at])), at

    best = max(headers, key=merit)
    return found[best], next((found[at] for at in reversed(unit_rows) if at > best), blank)


def _like_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_null(cell)] or ["-"]
    count = sum(labels.is_unit(cell) or cell[0] in "([" for cell in filled)
    return bool(count) and (labels.is_unit(filled[0]) or 2 * count > len(filled))
