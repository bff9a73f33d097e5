"""The keys of an fwi job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.settings import AnisotropicJob, GridFile, ShotFile, VelocityGrid
from gpuinv.jobs.settings import (
    Count,
    NonNegative,
    Number,
    Positive,
    SeededJob,
    Settings,
    Span,
)

Misfit = Literal["least_squares", "correlation", "envelope", "adaptive"]


class Stage(Settings):
    bands: list[Positive] | None = None
    iterations: Count | None = None
    misfit: Misfit | None = None
    smoothing: NonNegative | list[NonNegative] | None = None
    total_variation: NonNegative | None = None
    offset_range: Span | None = None
    salt: Literal["out", "edge"] | None = None
    freeze_flat: Number | None = None


class Schedule(Settings):
    bands: list[Positive] | None = None
    iterations: Count | None = None
    misfit: Misfit = "least_squares"
    smoothing: NonNegative | list[NonNegative] = 0.0
    total_variation: NonNegative = 0.0
    stages: Annotated[list[Stage], Field(min_length=1)] | None = None
    velocity_range: Span | None = None
    frozen_above: Number | None = None
    frozen: GridFile | None = None
    salt_mask: GridFile | None = None
    estimate_source: bool = False
    amplitude_correction: bool = False
    shots_per_blend: Count = 1
    batch: Count | None = None
    optimiser: Literal["lbfgs", "steepest", "adam"] | None = None


class Uncertainty(Settings):
    realisations: Annotated[int, Field(ge=3, le=1000)] = 6
    start_std: Positive | None = None
    start_correlation_length: Positive | list[Positive] | None = None


class Checks(Settings):
    image_gathers: bool = False
    isotropic: bool = False


class Job(AnisotropicJob, SeededJob):
    kind: Literal["fwi"]
    shots: ShotFile
    inversion: Schedule = Schedule()
    uncertainty: Uncertainty | None = None
    checks: Checks = Checks()
    truth: VelocityGrid | None = None

    @model_validator(mode="after")
    def _something_to_compare(self) -> Self:
        if self.checks.isotropic and not self.anisotropy:
            raise ValueError("checks.isotropic compares with an [anisotropy], and none is given")
        return self
