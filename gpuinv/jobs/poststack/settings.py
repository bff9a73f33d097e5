"""The keys of a post-stack job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.settings import Positive, SeededJob, SegyOptions
from gpuinv.jobs.site import InversionSettings, SiteJob
from gpuinv.jobs.wavelet import WaveletSettings


class Inversion(InversionSettings):
    noise_std: Positive | None = None
    blocky: bool | Positive = False
    realisations: Annotated[int, Field(ge=0, le=999, strict=True)] = 0


class Job(SiteJob, SeededJob):
    kind: Literal["poststack"]
    seismic: SegyOptions
    wavelet: WaveletSettings = WaveletSettings()
    inversion: Inversion = Inversion()
    truth: SegyOptions | None = None

    @model_validator(mode="after")
    def _has_low_frequencies(self) -> Self:
        if not self.wells and not self.background.velocity:
            raise ValueError("the background needs [[wells]], or a velocity volume in [background]")
        if not self.wells and self.wavelet.kind == "least_squares":
            raise ValueError("a least-squares wavelet needs [[wells]]")
        return self
