"""The oneway job: shot gathers and a velocity in, a quick depth image out."""

from typing import Literal

from gpuinv.jobs import rtm
from gpuinv.jobs.gridded.settings import ShotFile, Source, VelocityGrid
from gpuinv.jobs.settings import JobSettings, NonNegative, Settings
from gpuinv.methods.engine import Engine
from gpuinv.methods.migration import Migration
from gpuinv.methods.one_way import OneWay
from gpuinv.methods.shots import MEMORY_GB

METRICS = rtm.IMAGE_METRICS


class MigrationSettings(Settings):
    aperture: NonNegative | None = None
    """The metres beyond its source and receivers that a shot images; by default half the model's
    depth."""


class Surface(Settings):
    free_surface: bool = False
    """`true` matches the ghosts of source and receivers, as they are for vertical waves."""


class Job(JobSettings):
    kind: Literal["oneway"]
    shots: ShotFile
    """The recorded pressure. With no `mute`, all is removed until the direct wave has passed."""
    velocity: VelocityGrid
    """The P velocity in depth, 2-D or 3-D. It need not be smooth."""
    wavelet: Source
    """The source's signature."""
    migration: MigrationSettings = MigrationSettings()
    """The imaging."""
    engine: Surface = Surface()
    """The model's top."""
    truth: VelocityGrid | None = None
    """A known velocity on the same grid, for the metrics and the report alone."""


class Run(rtm.Run):
    name, remedy = (
        "One-way migration",
        "Lower the aperture or the frequency, or cut the model down.",
    )

    def _migration(self, backend: str) -> Migration:
        engine = Engine(None, 8, self.job.engine.free_surface, MEMORY_GB, backend)
        return OneWay(self.records, self.earth.velocity, engine, self.job.migration.aperture)
