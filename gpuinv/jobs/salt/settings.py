"""The keys of a salt job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.modelling import Layout
from gpuinv.jobs.gridded.settings import GridFile, LengthGrid, ShotFile, VelocityGrid, WaveJob
from gpuinv.jobs.settings import (
    Count,
    NonNegative,
    Number,
    Positive,
    SeededJob,
    Settings,
)
from gpuinv.methods.distances import THRESHOLD
from gpuinv.methods.salt import REPRESENTATIVES


class SaltSettings(Settings):
    velocity: Annotated[Number, Field(ge=2000)] | None = None
    """The salt's, in m/s; by default that of the fast, uniform bodies."""
    mask: GridFile | None = None
    """A model that is over 0.5 in the salt. By default salt is found by its velocity."""
    buffer: Positive | tuple[NonNegative, Positive] | None = None
    """The metres that the boundary may move: one width, or those where it is best and worst lit. By
    default 1/8 and 3/4 of a wavelength in the sediment."""
    buffer_file: LengthGrid | None = None
    """In place of that, a model of widths, which is read on the boundary."""
    correlation_length: Positive | None = None
    """Metres between points that move independently; by default 8 times the mean buffer, and 16
    cells at least."""
    realisations: Annotated[Count, Field(le=2000)] = 100
    """How many shapes to draw."""
    representatives: Count | None = None
    """How many of them to migrate: by default 12, or all if there are fewer."""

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
    """One-way migration is quicker, and RTM also images overhangs."""
    smoothing: NonNegative | None = None
    """The standard deviation in metres of a Gaussian over each model's slowness. By default 0, or
    for RTM 0.15 wavelengths."""
    aperture: NonNegative | None = None
    """For `"oneway"`, the metres beyond its source and receivers that a shot images; by default
    half the model's depth."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "rtm" and self.aperture is not None:
            raise ValueError("only one-way migration takes an aperture")
        return self


class Maps(Settings):
    window_size: Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)] | None = (
        None
    )
    """In metres: one number, or one for each axis. By default 1.5 wavelengths."""
    threshold: Annotated[Positive, Field(lt=1)] = THRESHOLD
    """An edge's least strength for the Procrustes map, as a share of the strongest."""


class Job(WaveJob, SeededJob):
    kind: Literal["salt"]
    velocity: VelocityGrid
    """The P velocity in depth, 2-D or 3-D, with sharp salt."""
    shots: ShotFile | None = None
    """The recorded pressure."""
    survey: Layout | None = None
    """In place of that, shots to model through the velocity and density, which must then hold the
    reflectors."""
    salt: SaltSettings = SaltSettings()
    """The salt, and how far it may be wrong."""
    migration: MigrationSettings = MigrationSettings()
    """How each model is imaged."""
    maps: Maps = Maps()
    """How the images are compared."""
    truth: VelocityGrid | None = None
    """A known velocity on the same grid, for the metrics and the report alone."""

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if (self.shots is None) == (self.survey is None):
            raise ValueError("give your [shots], or a [survey] to model, but not both")
        return self
