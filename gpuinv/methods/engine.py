"""The wave engine as FWI and migration use it: its options, and its shots on a chosen grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuinv.backend.device import resolve_backend
from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.waves import Propagator, reference
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.kernels.waves.tilt import Tilt
from gpuinv.methods.anisotropy import Anisotropy, checked_tilt
from gpuinv.methods.records import Records
from gpuinv.methods.regrid import Regrid
from gpuinv.methods.shots import Acquisition, density_jump, fastest


@dataclass(frozen=True)
class Engine:
    """The options of `model_shots`. `tilt` is the anisotropy, once checked."""

    density: np.ndarray | None
    order: int
    free_surface: bool
    memory: float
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
        memory: float,
        backend: str,
    ) -> "Engine":
        tilt = checked_tilt(anisotropy, survey.shape, survey.spacing, density)
        return cls(density, order, free_surface, memory, resolve_backend(backend), anisotropy, tilt)

    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tilt"}


class Waves:
    """Propagators for some records on a resampled grid. `bound` is the highest velocity to come."""

    def __init__(
        self, engine: Engine, regrid: Regrid, records: Records, bound: np.ndarray | float
    ) -> None:
        self.backend, self.survey = engine.backend, regrid.survey
        self.density = regrid.density(engine.density)
        self.tilt = engine.tilt and regrid.tilt(engine.tilt, self.density)
        self.plan = self.survey.plan(
            records.gathers.shape[-1],
            records.dt,
            fastest(bound, self.tilt),
            highest_frequency(records.wavelets, records.dt),
            order=engine.order,
            free_surface=engine.free_surface,
            memory=engine.memory,
            density_jump=1.0 if self.density is None else density_jump(self.density),
            tilted=self.tilt is not None,
        )

    def propagator(
        self, sources: np.ndarray, receivers: np.ndarray, codes: np.ndarray | None = None
    ) -> Propagator:
        return Propagator(self.plan, sources, receivers, self.backend, self.tilt, codes)

    @property
    def at_once(self) -> int:
        """How many shots' wavefields fit in memory together, though enough to fill every core."""
        least = cpu_count() if self.backend == "cpu" else 1
        most = min(self.plan.memory // reference.snapshot_bytes(self.plan), 16 * least)
        return max(most - most % least, least)

    def batches(self, shots: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, Propagator]]:
        """These shots, or all, in groups of that size."""
        survey = self.survey
        shots = np.arange(len(survey.sources)) if shots is None else shots
        for start in range(0, len(shots), self.at_once):
            some = shots[start : start + self.at_once]
            yield some, self.propagator(survey.sources[some], survey.receivers[some])
