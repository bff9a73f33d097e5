"""The keys of a clinoform job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.settings import (
    NonNegative,
    Number,
    Positive,
    SeededJob,
    SegyOptions,
    Settings,
    TextFile,
    Whole,
)
from gpuinv.jobs.wavelet import TieSettings, WaveletSettings
from gpuinv.jobs.wells import WellSettings
from gpuinv.methods.clinoforms import MOST_CURVES
from gpuinv.methods.sigmoids import MOST_KNOTS


class Sigmoid(Settings):
    a: Positive
    """The width of the slope, in metres."""
    b: Number
    """The relief in seconds, not zero: positive if the curve deepens along the line."""
    c: Number
    """The time that it levels off to at the line's start, in seconds."""
    d: Number
    """The middle of the slope, in metres from the first trace."""


class CurveSettings(Settings):
    name: Annotated[str, Field(min_length=1)] | None = None
    """By default "Curve 1" and so on."""
    picks: Annotated[list[tuple[Number, Number]], Field(min_length=1)] | None = None
    """Pairs of CDP or line number, and time in seconds; three or more on the oldest curve. With no
    guess, a curve takes the next strong reflector."""
    sigmoid: Sigmoid | None = None
    """In place of picks, the curve c + b / (1 + exp(-(x - d) / a))."""
    polarity: Literal["auto", "increase", "decrease"] = "auto"
    """The change of impedance down through it. With `"auto"`, pick on the peak or the trough."""

    @model_validator(mode="after")
    def _one_guess(self) -> Self:
        if self.picks and self.sigmoid:
            raise ValueError("give picks or a sigmoid, not both")
        return self


class Blocking(Settings):
    shale_curve: str | None = None
    """The name of a gamma ray or shale volume. By default it is looked for."""
    thinnest: Annotated[Number, Field(ge=0.1)] = 2.0
    """The thinnest layer, in metres."""
    thickest: Positive = 30.0
    """The thickest layer, in metres; at least twice `thinnest`."""
    smoothing: NonNegative = 2.0
    """The length of the logs' box filter, in metres."""
    detail: Positive = 1.0
    """Above 1 for more layers, below 1 for fewer."""

    @model_validator(mode="after")
    def _room(self) -> Self:
        if self.thickest < 2 * self.thinnest:
            raise ValueError("thickest must be at least twice thinnest")
        return self


class Inversion(Settings):
    noise_std: Positive | None = None
    """In the seismic's amplitude. By default the misfit of the well tie."""
    correlation_length: Positive | None = None
    """The metres over which a layer changes by as much as layers differ. By default the most
    probable, given the seismic."""
    wavelet_std: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The relative error of the wavelet's spectrum, which is corrected by about as much. By default
    0.4 after a tie of 0.7 or better, else 0."""
    refine_curves: bool | None = None
    """Move the curves to where the layers put them. By default only after a tie of 0.7 or
    better."""


class Truth(Settings):
    zp: SegyOptions | None = None
    """The true impedance, on the seismic's traces."""
    horizons: TextFile | None = None
    """A table of CDP or line number, and each curve's true time, oldest first."""


class Job(SeededJob):
    kind: Literal["clinoform"]
    seismic: SegyOptions
    """A stacked dip line in time."""
    wells: Annotated[list[WellSettings], Field(min_length=1)]
    """One well, whose logs pass through every curve. It should cross the slope."""
    tie: TieSettings = TieSettings()
    """The limits of the well tie. Its `window` is by default the logged interval."""
    wavelet: WaveletSettings = WaveletSettings()
    """By default statistical, from the whole line, with the tie's phase and scale."""
    curves: Annotated[list[CurveSettings], Field(min_length=1, max_length=MOST_CURVES)]
    """Oldest first."""
    count: Annotated[Whole, Field(ge=1, le=MOST_CURVES)] | None = None
    """The number of curves; those not listed are found, each from the one before. By default those
    listed."""
    knots: Annotated[Whole, Field(ge=0, le=MOST_KNOTS)] = 25
    """At which a curve may be warped: 0, or 4 or more. The report suggests a number."""
    blocking: Blocking = Blocking()
    """How the logs become layers."""
    inversion: Inversion = Inversion()
    """Of the section."""
    truth: Truth = Truth()
    """Known answers, for the metrics and the report alone."""

    @property
    def all_curves(self) -> list[CurveSettings]:
        return self.curves + [CurveSettings()] * ((self.count or 0) - len(self.curves))

    @property
    def names(self) -> list[str]:
        return [curve.name or f"Curve {n}" for n, curve in enumerate(self.all_curves, 1)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.wells) > 1:
            raise ValueError("layers are carried from one well. Keep the one nearest the slope")
        if not self.curves[0].sigmoid and len(self.curves[0].picks or []) < 3:
            raise ValueError("the first of the curves, the oldest, needs three picks or a sigmoid")
        if self.count and self.count < len(self.curves):
            raise ValueError(f"count is {self.count}, but {len(self.curves)} curves are listed")
        if len(set(self.names)) < len(self.names):
            raise ValueError("give each curve its own name")
        if 0 < self.knots < 4:
            raise ValueError("knots must be 0, or 4 or more")
        return self
