"""The wave engine as FWI and migration use it: its options, and its shots on a chosen grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuinv.backend import pieces
from gpuinv.backend.device import resolve_backend
from gpuinv.kernels.waves import Propagator, reference
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.kernels.waves.tilt import Tilt
from gpuinv.methods.anisotropy import Anisotropy, checked_tilt
from gpuinv.methods.records import Records
from gpuinv.methods.regrid import Regrid
from gpuinv.methods.shots import Acquisition, density_jump, fastest

_KEPT_TRACES = 500_000


@dataclass(frozen=True)
class Engine:
    """The options of `model_shots`. `tilt` is the anisotropy, once checked."""

    density: np.ndarray | None
    order: int
    free_surface: bool
    memory_gb: float
    backend: str
    anisotropy: Anisotropy | None = None
    tilt: Tilt | None = None

    @classmethod
    def checked(
        cls,
        survey: Acquisition,
        density: np.ndarray | None,
        anisotropy: Anisotropy | None,
        order: int,
        free_surface: bool,
        memory_gb: float,
        backend: str,
    ) -> "Engine":
        tilt = checked_tilt(anisotropy, survey.shape, survey.spacing, density)
        return cls(
            density, order, free_surface, memory_gb, resolve_backend(backend), anisotropy, tilt
        )

    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tilt"}


class Waves:
    """Propagators for some records on a resampled grid. `bound` is the highest velocity to come."""

    def __init__(
        self, engine: Engine, regrid: Regrid, records: Records, bound: np.ndarray | float
    ) -> None:
        self.backend, self.survey, self._kept = engine.backend, regrid.survey, pieces.Cache()
        self.density = regrid.density(engine.density)
        self.tilt = engine.tilt and regrid.tilt(engine.tilt, self.density)
        self.plan = self.survey.plan(
            records.gathers.shape[-1],
            records.dt,
            fastest(bound, self.tilt),
            highest_frequency(records.wavelets, records.dt),
            order=engine.order,
            free_surface=engine.free_surface,
            memory_gb=engine.memory_gb,
            density_jump=1.0 if self.density is None else density_jump(self.density),
            tilted=self.tilt is not None,
        )

    def propagator(
        self, sources: np.ndarray, receivers: np.ndarray, codes: np.ndarray | None = None
    ) -> Propagator:
        return Propagator(self.plan, sources, receivers, self.backend, self.tilt, codes)

    @property
    def _lanes(self) -> int:
        """How many shots run side by side."""
        return pieces.runner().cores if self.backend == "cpu" else 1

    @property
    def at_once(self) -> int:
        """How many shots' wavefields fit in memory together, though enough to fill every core."""
        least = self._lanes
        most = min(self.plan.memory // reference.snapshot_bytes(self.plan), 16 * least)
        return int(max(most - most % least, least))

    def piece_size(self, count: int) -> int:
        """How many of so many shots make one piece of work."""
        return pieces.even_size(count, self.at_once, self._lanes)

    def piece_bytes(self, stored: bool = True) -> float:
        """The memory that such a piece takes, with or without stored wavefields."""
        shots, receivers = min(self.at_once, len(self.survey.sources)), self.survey.offsets.shape[1]
        fields = 4 * math.prod(self.plan.grid.shape) * (2 if self.tilt else 1)
        snapshots = min(shots * reference.snapshot_bytes(self.plan), self.plan.memory)
        traces = 24 * shots * receivers * self.plan.clock.steps
        return (12 + 8 * min(self._lanes, shots)) * fields + snapshots * stored + traces

    def of(self, shots: np.ndarray) -> Propagator:
        """These shots' propagator. On a small survey it is kept, for the next iteration."""
        if (found := self._kept.get(key := shots.tobytes())) is None:
            found = self.propagator(self.survey.sources[shots], self.survey.receivers[shots])
            if (len(self._kept) + 1) * self.survey.offsets[shots].size < _KEPT_TRACES:
                self._kept[key] = found
        return found
