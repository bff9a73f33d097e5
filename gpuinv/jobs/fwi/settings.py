"""The keys of an fwi job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.settings import AnisotropicJob, GridFile, ShotFile, VelocityGrid
from gpuinv.jobs.settings import (
    Count,
    Length,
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
    """Each band's highest frequency, in Hz; by default those of `[inversion]`."""
    iterations: Count | None = None
    """In each band; by default as in `[inversion]`."""
    misfit: Misfit | None = None
    """How traces are compared; by default as in `[inversion]`."""
    smoothing: NonNegative | list[NonNegative] | None = None
    """Of the update, in metres; by default as in `[inversion]`."""
    total_variation: NonNegative | None = None
    """The pull towards a blocky update; by default as in `[inversion]`."""
    offset_range: Span | None = None
    """The nearest and farthest offset, in metres; by default all that `[shots]` keeps."""
    salt: Literal["out", "edge"] | None = None
    """`"out"` updates the sediments with the salt taken out, and `"edge"` moves the salt's edge
    too. By default salt that another stage treats stays where it is."""
    freeze_flat: Annotated[Positive, Field(le=0.2)] | None = None
    """Migrate first, and freeze the model down to where the gathers show a larger error than this
    fraction of the velocity. By default there is no such step."""


class Schedule(Settings):
    bands: list[Positive] | None = None
    """Each band's highest frequency in Hz, increasing. By default 0.5, 0.8 and 1.3 times the data's
    mean frequency."""
    iterations: Count | None = None
    """In each band; by default 10, or 30 with Adam."""
    misfit: Misfit = "least_squares"
    """How modelled and recorded traces are compared."""
    smoothing: NonNegative | list[NonNegative] = 0.0
    """Metres of Gaussian smoothing of the update: one number, or one for each axis."""
    total_variation: NonNegative = 0.0
    """A pull towards a blocky update, as a share of the data's pull at each band's start. 0.3 is
    mild."""
    stages: Annotated[list[Stage], Field(min_length=1)] | None = None
    """Runs of bands, in turn, each with its own settings. By default there is one."""
    velocity_range: Span | None = None
    """The lowest and highest velocity, in m/s; by default 0.8 and 1.25 times the start model's."""
    frozen_above: Number | None = None
    """The depth in metres above which the velocity must not change, as in water."""
    frozen: GridFile | None = None
    """A model that is over 0.5 where the velocity must not change."""
    salt_mask: GridFile | None = None
    """A model that is over 0.5 in the salt, for stages that treat it. By default the salt is found
    from the velocity."""
    estimate_source: bool = False
    """Fit the wavelet to the data in each band, and write `wavelet.csv`. `[wavelet]` is then a
    first guess, which must have energy wherever the data do."""
    amplitude_correction: bool = False
    """Scale the data, by offset, to the strength of the acoustic traces."""
    shots_per_blend: Count = 1
    """The most shots to fire together, with random signs."""
    batch: Count | None = None
    """How many gathers each iteration draws; by default enough for every shot."""
    optimiser: Literal["lbfgs", "steepest", "adam"] | None = None
    """By default `"lbfgs"`; or `"adam"`, which `shots_per_blend` and `batch` need."""


class Uncertainty(Settings):
    realisations: Annotated[int, Field(ge=3, le=1000)] = 6
    """How many more inversions to run, from other start models."""
    start_std: Annotated[Positive, Field(le=0.3)] | None = None
    """How wrong the start model may be, as a fraction. By default it is measured from the
    update."""
    start_correlation_length: Length | list[Length] | None = None
    """The metres over which that error is alike: one number, or one for each axis. By default it is
    measured from the update."""


class Checks(Settings):
    image_gathers: bool = False
    """Migrate before and after, and measure the gathers' moveout."""
    isotropic: bool = False
    """Invert again without the anisotropy."""


class Job(AnisotropicJob, SeededJob):
    kind: Literal["fwi"]
    velocity: VelocityGrid
    """The start model: P velocity in depth, 2-D or 3-D."""
    shots: ShotFile
    """The recorded pressure, with the traces in any order."""
    inversion: Schedule = Schedule()
    """The bands, the regularisation and the optimiser."""
    uncertainty: Uncertainty | None = None
    """P10 and P90, from further inversions. With no such table there are none."""
    checks: Checks = Checks()
    """Further tests of the result."""
    truth: VelocityGrid | None = None
    """A known velocity on the same grid, for the metrics and the report alone."""

    @model_validator(mode="after")
    def _something_to_compare(self) -> Self:
        if self.checks.isotropic and not self.anisotropy:
            raise ValueError("checks.isotropic compares with an [anisotropy], and none is given")
        return self
