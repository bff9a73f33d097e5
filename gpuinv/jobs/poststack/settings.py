"""The keys of a post-stack job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.background import BackgroundSettings, HorizonFile
from gpuinv.jobs.settings import Number, Positive, SegyOptions, Settings, Span
from gpuinv.jobs.wavelet import TieSettings, WaveletSettings
from gpuinv.jobs.wells import WellSettings

Length = Annotated[Number, Field(ge=0, le=50)]


class Seismic(SegyOptions):
    window: Span | None = None


class Inversion(Settings):
    lateral_length: Length | tuple[Length, Length] = 0.0
    noise_std: Positive | None = None
    prior_std: Annotated[Positive, Field(le=1)] | None = None
    correlation_time: Annotated[Positive, Field(le=1)] | None = None
    blocky: bool | Positive = False
    realisations: Annotated[int, Field(ge=0, le=999, strict=True)] = 0
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    tile_traces: Annotated[int, Field(ge=1)] | None = None


class Job(Settings):
    kind: Literal["poststack"]
    title: str | None = None
    seismic: Seismic
    wells: list[WellSettings] = Field(default_factory=list)
    horizons: list[HorizonFile] = Field(default_factory=list)
    tie: TieSettings = TieSettings()
    wavelet: WaveletSettings = WaveletSettings()
    background: BackgroundSettings = BackgroundSettings()
    inversion: Inversion = Inversion()
    truth: SegyOptions | None = None

    @model_validator(mode="after")
    def _has_low_frequencies(self) -> Self:
        if not self.wells and not self.background.velocity:
            raise ValueError("the background needs [[wells]], or a velocity volume in [background]")
        if not self.wells and self.wavelet.kind == "least-squares":
            raise ValueError("a least-squares wavelet needs [[wells]]")
        return self
