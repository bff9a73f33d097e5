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
)
from gpuinv.jobs.wavelet import TieSettings, WaveletSettings
from gpuinv.jobs.wells import WellSettings
from gpuinv.methods.clinoforms import MOST_CURVES
from gpuinv.methods.sigmoids import MOST_KNOTS


class Sigmoid(Settings):
    a: Positive
    b: Number
    c: Number
    d: Number


class CurveSettings(Settings):
    name: Annotated[str, Field(min_length=1)] | None = None
    picks: Annotated[list[tuple[Number, Number]], Field(min_length=1)] | None = None
    sigmoid: Sigmoid | None = None
    polarity: Literal["auto", "increase", "decrease"] = "auto"

    @model_validator(mode="after")
    def _one_guess(self) -> Self:
        if self.picks and self.sigmoid:
            raise ValueError("give picks or a sigmoid, not both")
        return self


class Blocking(Settings):
    shale_curve: str | None = None
    thinnest: Annotated[Number, Field(ge=0.1)] = 2.0
    thickest: Positive = 30.0
    smoothing: NonNegative = 2.0
    detail: Positive = 1.0


class Inversion(Settings):
    noise_std: Positive | None = None
    correlation_length: Positive | None = None
    wavelet_std: Annotated[Number, Field(ge=0, le=1)] | None = None
    refine_curves: bool | None = None


class Truth(Settings):
    zp: SegyOptions | None = None
    horizons: TextFile | None = None


class Job(SeededJob):
    kind: Literal["clinoform"]
    seismic: SegyOptions
    wells: Annotated[list[WellSettings], Field(min_length=1)]
    tie: TieSettings = TieSettings()
    wavelet: WaveletSettings = WaveletSettings()
    curves: Annotated[list[CurveSettings], Field(min_length=1, max_length=MOST_CURVES)]
    count: Annotated[int, Field(ge=1, le=MOST_CURVES)] | None = None
    knots: Annotated[int, Field(ge=0, le=MOST_KNOTS)] = 25
    blocking: Blocking = Blocking()
    inversion: Inversion = Inversion()
    truth: Truth = Truth()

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
