"""The keys of a post-stack job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.settings import Positive, SeededJob, SegyOptions
from gpuinv.jobs.site import InversionSettings, SiteJob
from gpuinv.jobs.wavelet import WaveletSettings


class Inversion(InversionSettings):
    noise_std: Positive | None = None
    """The noise level, in seismic amplitude. By default from the well tie, or with no wells half
    the seismic's RMS."""
    blocky: bool | Positive = False
    """`true` adds total variation, for layers with sharp edges; a number scales its weight."""
    realisations: Annotated[int, Field(ge=0, le=999, strict=True)] = 0
    """How many draws from the posterior to write."""


class Job(SiteJob, SeededJob):
    kind: Literal["poststack"]
    seismic: SegyOptions
    """A stacked SEG-Y or SU file in time."""
    wavelet: WaveletSettings = WaveletSettings()
    """By default estimated at the wells."""
    inversion: Inversion = Inversion()
    truth: SegyOptions | None = None
    """The true impedance of a synthetic survey. Only the metrics and the report use it."""

    @model_validator(mode="after")
    def _has_low_frequencies(self) -> Self:
        if not self.wells and not self.background.velocity:
            raise ValueError("the background needs [[wells]], or a velocity volume in [background]")
        if not self.wells and self.wavelet.kind == "least_squares":
            raise ValueError("a least-squares wavelet needs [[wells]]")
        return self
