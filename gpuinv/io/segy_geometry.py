"""Infer how a file's traces are arranged: a cube, gathers, or a plain list."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError, quietly, warn
from gpuinv.io.segy_card import read_card
from gpuinv.io.segy_headers import Byte, Headers

MIN_FILL = 0.02
MEMBER = "member"  # as `gather`: count the traces of each cell in file order, whatever they hold
_STANDARD = (189, 193)
_CUSTOMARY = ((9, 21), (5, 21), (221, 21), (181, 185), (17, 13), (9, 13), (17, 21), (9, 17))
# Offsets, elevations, coordinates and sampling can form a grid, but are never line numbers.
_NOT_LINES = {37, 41, 45, 69, 73, 77, 81, 85, 105, 109, 113, 117}


@dataclass
class Geometry:
    """`index` holds the trace number of each cell of the `axes`, or -1 where there is none."""

    axes: dict[str, np.ndarray]
    index: np.ndarray


@dataclass
class _Lines:
    iline: np.ndarray
    xline: np.ndarray
    source: str


def infer_geometry(
    headers: Headers, xy: np.ndarray | None, notes: list[str], **options: Any
) -> Geometry:
    """The arrangement that the headers support; `notes` gains a line on how it was found.

    Traces with blank headers are left off a grid that is fuller without them.
    """
    placed = np.flatnonzero(~headers.blank())
    if 3 < len(placed) < headers.count:
        own: list[str] = []
        whole = part = None
        with quietly():
            with contextlib.suppress(InputError):
                whole = _infer(headers, xy, [], **options)
            with contextlib.suppress(InputError):
                part = _infer(
                    headers.subset(placed), xy if xy is None else xy[placed], own, **options
                )
        if part and _gaps(part) < _gaps(whole):
            notes += [*own, f"{headers.count - len(placed)} traces have blank headers: left out"]
            return Geometry(part.axes, np.where(part.index >= 0, placed[part.index], -1))
    return _infer(headers, xy, notes, **options)


def _gaps(geometry: Geometry | None) -> float:
    if geometry is None or "trace" in geometry.axes:
        return np.inf
    return float(np.count_nonzero(geometry.index < 0))


def _infer(
    headers: Headers,
    xy: np.ndarray | None,
    notes: list[str],
    *,
    iline_byte: Byte | None,
    xline_byte: Byte | None,
    offset_byte: Byte | None,
    gather: str | None,
) -> Geometry:
    path = headers.layout.path
    offset = headers.chosen("offset_byte", offset_byte or int(TraceField.offset))
    text = "" if offset_byte else headers.layout.text
    if iline_byte is not None or xline_byte is not None:
        bytes_ = (iline_byte or _STANDARD[0], xline_byte or _STANDARD[1])
        iline, xline = (
            headers.chosen("iline_byte", bytes_[0]),
            headers.chosen("xline_byte", bytes_[1]),
        )
        geometry = _arrange(iline, xline, offset, gather, text, notes, sparse=True)
        if geometry is None:
            raise InputError(
                f"{path}: bytes {bytes_[0]} and {bytes_[1]} do not give each trace its own place "
                "on a grid. Check iline_byte, xline_byte and offset_byte against 'gpuinv info'."
            )
        return geometry
    for lines in _candidates(headers, xy, offset):
        if lines.source.endswith("189 and 193") and _is_path(lines):
            break
        if geometry := _arrange(lines.iline, lines.xline, offset, gather, text, notes):
            notes.append(f"line numbers {lines.source} (override: iline_byte, xline_byte)")
            return geometry
        if lines.source.endswith("189 and 193") and _repeats_a_grid(lines, offset):
            warn(
                f"{path}: some traces share an inline and crossline number, so the file is read "
                "as a plain list of traces. If they are gathers, set offset_byte."
            )
            break
    notes.append("no grid of line numbers in the headers: traces are kept in file order")
    return Geometry({"trace": np.arange(headers.count)}, np.arange(headers.count))


def _is_path(lines: _Lines) -> bool:
    """Whether the traces wind through a grid, as an arbitrary line does, rather than fill it."""
    rows, columns = _axis(lines.iline)[2], _axis(lines.xline)[2]
    return min(rows, columns) > 3 and len(lines.iline) <= min(
        1.5 * (rows + columns), 0.3 * rows * columns
    )


def _repeats_a_grid(lines: _Lines, offset: np.ndarray) -> bool:
    cells = len(np.unique(lines.iline * 2**32 + lines.xline))
    return cells < len(offset) and np.ptp(lines.iline) > 0 and np.ptp(lines.xline) > 0


def _candidates(headers: Headers, xy: np.ndarray | None, offset: np.ndarray) -> Iterator[_Lines]:
    """Possible line numbers, the most trustworthy first."""

    def at(pair: tuple[int, int], why: str = "") -> _Lines:
        source = f"{why}from bytes {pair[0]} and {pair[1]}"
        return _Lines(headers.field(pair[0]), headers.field(pair[1]), source)

    def small(lines: _Lines) -> bool:
        return max(np.abs(lines.iline).max(), np.abs(lines.xline).max()) < 2**20

    standard = at(_STANDARD)
    if standard.xline.any() and small(standard):
        yield standard
    if (named := _named_in_text(headers.layout.text)) and at(named).xline.any():
        yield at(named, "as the textual header says, ")
    stacked = np.ptp(offset) == 0
    varying = [byte for byte in headers.varying_bytes() if byte not in _NOT_LINES]
    customary = [pair for pair in _CUSTOMARY if set(pair) <= set(varying)]
    others = list(combinations(varying, 2)) if stacked and len(varying) <= 24 else []
    for pair in [*customary, *others]:
        lines = at(pair, "guessed ")
        # Shot and channel numbers make a grid too: believe them only if the map agrees.
        shots = pair == (9, 13) or (not stacked and pair[0] in (9, 17))
        if not small(lines) or not _fills_grid(lines, 0.3):
            continue
        if _matches_map(lines, xy) if xy is not None else not shots:
            yield lines
    if xy is not None and stacked and (from_map := _grid_from_map(xy)):
        yield from_map
    cdp = headers.field(TraceField.CDP)
    if not stacked and (cdp.any() or _one_gather(headers)):
        yield _Lines(np.zeros_like(cdp), cdp, "absent: gathers by CDP, as crosslines of inline 0")


def _one_gather(headers: Headers) -> bool:
    """Whether nothing marks the traces as a shot record."""
    return not any(headers.field(byte).any() for byte in (9, 13, 73, 81))


def _named_in_text(text: str) -> tuple[int, int] | None:
    found = []
    for name in (r"\b(?:in-?line|iline|il)\b", r"\b(?:cross-?line|x-?line|xl)\b"):
        match = re.search(rf"(?i){name}[^\d\n]{{0,24}}(?:bytes?|pos\w*)[^\d\n]{{0,8}}(\d+)", text)
        if match is None or not 1 <= int(match[1]) <= 237:
            return None
        found.append(int(match[1]))
    return found[0], found[1]


def _axis(values: np.ndarray) -> tuple[int, int, int]:
    """The first value, step and length of the regular axis that holds these numbers."""
    first = int(values.min())
    step = int(np.gcd.reduce(values - first)) or 1
    return first, step, (int(values.max()) - first) // step + 1


def _fills_grid(lines: _Lines, share: float) -> bool:
    cells = _axis(lines.iline)[2] * _axis(lines.xline)[2]
    if share * cells > len(lines.iline):
        return False
    taken = len(np.unique(lines.iline * 2**32 + lines.xline))
    longest = max(len(np.unique(lines.iline)), len(np.unique(lines.xline)))
    return taken >= share * cells and taken >= 1.5 * longest


def _matches_map(lines: _Lines, xy: np.ndarray) -> bool:
    """Whether map position is an affine function of the line numbers, in two directions."""
    take = slice(None, None, len(xy) // 5000 + 1)
    numbers = np.stack([lines.iline[take], lines.xline[take]], axis=1).astype(float)
    numbers -= numbers.mean(axis=0)
    places = xy[take] - xy[take].mean(axis=0)
    steps = np.linalg.lstsq(numbers, places, rcond=None)[0]
    sizes = np.linalg.svd(steps * [[_axis(lines.iline)[1]], [_axis(lines.xline)[1]]])[1]
    return bool(sizes[1] > 0.02 * sizes[0] and np.abs(numbers @ steps - places).max() < sizes[0])


def _grid_from_map(xy: np.ndarray) -> _Lines | None:
    """Number the lines of a cube that has coordinates and nothing else."""
    from scipy.spatial import KDTree

    if len(xy) < 4:
        return None
    places = xy - xy[0]
    tree = KDTree(places)
    centre = places[tree.query(np.median(places, axis=0))[1]]
    near = places[tree.query(centre, k=min(len(xy), 41))[1][1:]] - centre
    length = np.hypot(*near.T)
    if length[0] == 0:
        return None
    across = np.abs(near @ near[0]) < 0.3 * length * length[0]
    if not across.any():
        return None
    steps = np.array([near[across][0], near[0]])
    # Rounded coordinates spoil the steps, so refit them on ever wider circles.
    reach, distance = 4 * length[across][0], np.hypot(*(places - centre).T)
    origin = centre
    while True:
        inside = distance <= reach
        cells = np.rint((places[inside] - origin) @ np.linalg.pinv(steps))
        design = np.column_stack([cells, np.ones(len(cells))])
        fit = np.linalg.lstsq(design, places[inside], rcond=None)[0]
        steps, origin, reach = fit[:2], fit[2], reach * 3
        if inside.all():
            break
    if np.abs(design @ fit - places).max() > 0.25 * length[0]:
        return None
    cells = cells.astype(np.int64)
    changes = (np.diff(cells, axis=0) != 0).sum(axis=0)
    cells = cells[:, np.argsort(changes, kind="stable")]
    cells *= np.where(cells[-1] < cells[0], -1, 1)
    cells += 1 - cells.min(axis=0)
    lines = _Lines(cells[:, 0], cells[:, 1], "absent: counted from 1 on the grid of coordinates")
    return lines if _fills_grid(lines, 0.2) else None


def gather_kind(values: np.ndarray, text: str, notes: list[str]) -> str:
    """Whether these header values are an "angle" or an "offset", by the text or their size."""
    if (card := read_card(text)) and card.gather:
        return card.gather
    kind = "angle" if values.min() >= 0 and 10 <= values.max() <= 65 else "offset"
    notes.append(f"gathers run over {kind}, going by their values (override: gather)")
    return kind


def _ranks(cell: np.ndarray) -> np.ndarray:
    """How many earlier traces share each one's cell."""
    order = np.argsort(cell, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return ranks


def _arrange(
    iline: np.ndarray,
    xline: np.ndarray,
    offset: np.ndarray,
    gather: str | None,
    text: str,
    notes: list[str],
    sparse: bool = False,
) -> Geometry | None:
    """Place the traces on a grid; None if two collide or the grid is nearly empty."""
    (i0, di, ni), (x0, dx, nx) = _axis(iline), _axis(xline)
    count = len(iline)
    if ni * nx * MIN_FILL > count and not (sparse and ni * nx < 1e7):
        return None
    cell = (iline - i0) // di * nx + (xline - x0) // dx
    axes = {"iline": i0 + di * np.arange(ni), "xline": x0 + dx * np.arange(nx)}
    found: list[str] = []
    if gather or np.bincount(cell).max() > 1:
        values, member = np.unique(
            _ranks(cell) if gather == MEMBER else offset, return_inverse=True
        )
        if ni * nx * len(values) * MIN_FILL > count:
            return None
        axes[gather or gather_kind(values, text, found)] = values.astype(float)
        cell = cell * len(values) + member
    index = np.full([len(axis) for axis in axes.values()], -1, np.int64)
    index.flat[cell] = np.arange(count)
    if np.count_nonzero(index >= 0) < count:
        return None
    notes.extend(found)
    return Geometry(axes, index)
