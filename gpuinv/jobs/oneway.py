"""The oneway job: shot gathers and a velocity in, a quick depth image out."""

from typing import Literal

from gpuinv.jobs import rtm
from gpuinv.jobs.gridded.settings import ShotFile, Source, VelocityGrid
from gpuinv.jobs.settings import JobSettings, NonNegative, Settings
from gpuinv.methods.engine import Engine
from gpuinv.methods.migration import Migration
from gpuinv.methods.one_way import OneWay
from gpuinv.methods.shots import MEMORY_GB


class MigrationSettings(Settings):
    aperture: NonNegative | None = None


class Surface(Settings):
    free_surface: bool = False


class Job(JobSettings):
    kind: Literal["oneway"]
    shots: ShotFile
    velocity: VelocityGrid
    wavelet: Source
    migration: MigrationSettings = MigrationSettings()
    engine: Surface = Surface()
    truth: VelocityGrid | None = None


class Run(rtm.Run):
    name, remedy = (
        "One-way migration",
        "Lower the aperture or the frequency, or cut the model down.",
    )

    def _migration(self, backend: str) -> Migration:
        engine = Engine(None, 8, self.job.engine.free_surface, MEMORY_GB, backend)
        return OneWay(self.records, self.earth.velocity, engine, self.job.migration.aperture)
