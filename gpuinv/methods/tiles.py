"""Cut a grid of traces into overlapping tiles of one shape, so one compiled program serves all."""

import math
from dataclasses import dataclass
from itertools import product

Window = tuple[slice, slice]

# A trace's pull on its neighbours fades faster than exp(-distance / length).
HALO_LENGTHS = 4


@dataclass(frozen=True)
class Tile:
    """`outer` is solved and `core` is kept; `inner` is where the core lies within the outer."""

    core: Window
    outer: Window

    @property
    def inner(self) -> Window:
        rows, columns = (
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )
        return rows, columns


def halo(lengths: tuple[float, float]) -> tuple[int, int]:
    """How many traces around a result take part in it."""
    return math.ceil(HALO_LENGTHS * lengths[0]), math.ceil(HALO_LENGTHS * lengths[1])


def plan_tiles(shape: tuple[int, ...], lengths: tuple[float, float], traces: int) -> list[Tile]:
    """Tiles of about `traces` traces, or more if a core would be narrower than its halo."""
    margins = halo(lengths)
    # Uncoupled tiles follow the crosslines, as files do. Coupled ones are square, for least halo.
    wanted = max(math.isqrt(traces), traces // shape[0]) if lengths[0] else traces
    columns = _spans(shape[1], margins[1], min(wanted, 1024) if any(lengths) else wanted)
    wanted = max(traces // (columns[0][1].stop - columns[0][1].start), 1)
    rows = _spans(shape[0], margins[0], min(wanted, 1024) if any(lengths) else wanted)
    return [Tile((r[0], c[0]), (r[1], c[1])) for r, c in product(rows, columns)]


def _spans(size: int, margin: int, wanted: int) -> list[tuple[slice, slice]]:
    count = math.ceil(size / max(wanted - 2 * margin, margin, 1))
    core = math.ceil(size / count)
    outer = core + 2 * margin
    if size <= max(wanted, outer):
        return [(slice(0, size), slice(0, size))]
    starts = [(s, min(max(s - margin, 0), size - outer)) for s in range(0, size, core)]
    return [(slice(s, min(s + core, size)), slice(o, o + outer)) for s, o in starts]
