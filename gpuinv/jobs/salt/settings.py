"""The keys of a salt job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.modelling import Layout
from gpuinv.jobs.gridded.settings import GridFile, ShotFile, VelocityGrid, WaveJob
from gpuinv.jobs.settings import (
    Count,
    NonNegative,
    Positive,
    SeededJob,
    Settings,
)
from gpuinv.methods.distances import THRESHOLD
from gpuinv.methods.salt import REPRESENTATIVES


class SaltSettings(Settings):
    velocity: Positive | None = None
    mask: GridFile | None = None
    buffer: Positive | tuple[NonNegative, Positive] | None = None
    buffer_file: GridFile | None = None
    correlation_length: Positive | None = None
    realisations: Annotated[int, Field(ge=1, le=2000)] = 100
    representatives: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.buffer and self.buffer_file:
            raise ValueError("give buffer or buffer_file, not both")
        if isinstance(self.buffer, tuple) and self.buffer[0] > self.buffer[1]:
            raise ValueError("buffer is [narrowest, widest]")
        if (self.representatives or 0) > self.realisations:
            raise ValueError(
                f"{self.representatives} representatives need as many realisations or more"
            )
        return self

    @property
    def migrated(self) -> int:
        return self.representatives or min(REPRESENTATIVES, self.realisations)


class MigrationSettings(Settings):
    method: Literal["oneway", "rtm"] = "oneway"
    smoothing: NonNegative | None = None
    aperture: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "rtm" and self.aperture is not None:
            raise ValueError("only one-way migration takes an aperture")
        return self


class Maps(Settings):
    window_size: Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)] | None = (
        None
    )
    threshold: Annotated[Positive, Field(lt=1)] = THRESHOLD


class Job(WaveJob, SeededJob):
    kind: Literal["salt"]
    shots: ShotFile | None = None
    survey: Layout | None = None
    salt: SaltSettings = SaltSettings()
    migration: MigrationSettings = MigrationSettings()
    maps: Maps = Maps()
    truth: VelocityGrid | None = None

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if (self.shots is None) == (self.survey is None):
            raise ValueError("give your [shots], or a [survey] to model, but not both")
        return self
