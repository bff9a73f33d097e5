"""What both back ends are given, and what they return."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gpuinv.kernels.waves.clock import Clock
from gpuinv.kernels.waves.grid import Grid


@dataclass(frozen=True)
class Plan:
    """All that is fixed when a program is compiled. `speed` bounds the velocity.

    An anisotropic medium is made elliptical up to `zone` metres from a source.
    """

    grid: Grid
    clock: Clock
    speed: float
    memory: int
    zone: float = 0.0


class Medium(NamedTuple):
    """On the padded grid: (v dt)^2, and with a density the potential V and ln(a).

    As a gradient it holds the derivative by each of them. JAX carries a `tilt`'s fields here too.
    """

    courant: Any
    potential: Any = None
    log_scale: Any = None
    tilt: Any = None

    @property
    def free(self) -> "Medium":
        """The parts that have a gradient."""
        return self if self.tilt is None else Medium(self.courant)


class Adjoint(NamedTuple):
    """`source` is (shot, tick). `illumination` is the sum of the squared snapshots."""

    medium: Medium
    source: Any
    illumination: Any
