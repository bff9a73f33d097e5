"""What both back ends are given, and what they return."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gpuinv._errors import InputError
from gpuinv.kernels.waves.clock import Clock
from gpuinv.kernels.waves.grid import Grid


@dataclass(frozen=True)
class Plan:
    """All that is fixed when a program is compiled. `speed` bounds the velocity."""

    grid: Grid
    clock: Clock
    speed: float
    memory: int


class Medium(NamedTuple):
    """On the padded grid: (v dt)^2, and with a density the potential V and ln(a).

    As a gradient it holds the derivative by each of them.
    """

    courant: Any
    potential: Any = None
    log_scale: Any = None


class Adjoint(NamedTuple):
    """`source` is (shot, tick). `illumination` is the sum of the squared snapshots."""

    medium: Medium
    source: Any
    illumination: Any


def segments_within(budget: float, snapshots: int, state: int, ticks: int) -> int:
    """The fewest stretches of time whose snapshots, with a checkpoint for each, fit the budget."""
    needs = {count: snapshots / count + (count - 1) * state for count in range(1, ticks + 1)}
    fitting = [count for count, need in needs.items() if need <= budget]
    if not fitting:
        raise InputError(
            f"One shot's gradient needs {min(needs.values()) / 1e6:.1f} MB even with checkpoints, "
            f"but memory allows {budget / 1e6:.1f} MB. Raise memory, or use a coarser grid."
        )
    return fitting[0]
