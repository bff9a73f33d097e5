"""How to visit stretches of time from the last to the first, within a budget of memory."""

import math
from collections.abc import Iterator

from gpuinv._errors import InputError

_MOST_REPEATS = 4


def _shortfall(need: float, budget: float) -> InputError:
    return InputError(
        f"One shot's gradient needs {need / 1e6:.1f} MB even with checkpoints, but memory allows "
        f"{budget / 1e6:.1f} MB. Raise memory_gb, or use a coarser grid."
    )


def segments_within(budget: float, snapshots: int, state: int, ticks: int) -> int:
    """The fewest stretches of time whose snapshots, with a checkpoint for each, fit the budget."""
    needs = {count: snapshots / count + (count - 1) * state for count in range(1, ticks + 1)}
    fitting = [count for count, need in needs.items() if need <= budget]
    if not fitting:
        raise _shortfall(min(needs.values()), budget)
    return fitting[0]


def nested_within(budget: float, snapshots: int, state: int, ticks: int) -> tuple[int, int]:
    """The stretches and checkpoints that fit the budget with the least recomputing.

    With c checkpoints besides the state of rest, and r repeats of a stretch before its snapshots
    are taken, (c + 1 + r)! / ((c + 1)! r!) stretches can be reversed (Griewank, 1992).
    """
    least = math.inf
    for repeats in range(_MOST_REPEATS + 1):
        for spare in range(ticks if repeats else 1):
            most = min(math.comb(spare + 1 + repeats, repeats), ticks)
            if (need := snapshots / most + spare * state) <= budget:
                return max(math.ceil(snapshots / (budget - spare * state)), 1), spare
            least = min(least, need)
    raise _shortfall(least, budget)


def reversal(first: int, end: int, spare: int, slot: int = 0) -> Iterator[tuple[str, int]]:
    """The actions that visit stretches [first, end) backwards, when `slot` holds the first's start.

    They are ("load" or "save", slot) and ("skip" or "keep", stretch). Slot 0 is the state of rest.
    """
    while first < end:
        yield "load", slot
        repeats = next(r for r in range(end) if math.comb(spare + 1 + r, r) >= end - first)
        middle = end - min(math.comb(spare + repeats, repeats), max(end - first - 1, 1))
        yield from (("skip", stretch) for stretch in range(first, middle))
        if middle == end - 1:
            yield "keep", middle
        else:
            yield "save", slot + 1
            yield from reversal(middle, end, spare - 1, slot + 1)
        end = middle
