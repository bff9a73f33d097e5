"""The keys of a pre-stack job file."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gpuinv._errors import suggest
from gpuinv.jobs.settings import Byte, Number, Positive, SegyOptions, Settings, TextFile
from gpuinv.jobs.site import InversionSettings, SiteJob
from gpuinv.jobs.velocity import VelocityFile
from gpuinv.jobs.wavelet import WaveletSettings
from gpuinv.methods.angles import MAX_ANGLE, checked_ranges
from gpuinv.methods.elastic import GAS_DROP
from gpuinv.methods.elastic_volumes import ATTRIBUTES
from gpuinv.methods.gathers import MAX_SHIFT
from gpuinv.methods.prestack import MAX_STACKS

POSTSTACK = "zp_poststack"
VOLUMES = ATTRIBUTES | {
    POSTSTACK: ATTRIBUTES["zp"] | {"long_name": "P-impedance from the full stack, posterior median"}
}

Pairs = Annotated[list[tuple[Number, Number]], Field(min_length=1)]
Angle = Annotated[Number, Field(ge=0, le=MAX_ANGLE)]
Share = Annotated[Positive, Field(le=1)]


def _in_time_order(pairs: Pairs) -> Pairs:
    times = [time for time, _ in pairs]
    if times != sorted(set(times)) or times[-1] >= 60:
        raise ValueError("each pair starts with a time in seconds, and the times must rise")
    return pairs


def _ranges(pairs: Pairs) -> Pairs:
    checked_ranges(pairs)
    if not 2 <= len(pairs) <= MAX_STACKS:
        raise ValueError(f"give 2 to {MAX_STACKS} ranges")
    return pairs


def _volume(name: str) -> str:
    if name not in VOLUMES:
        raise ValueError(f"there is no volume {name!r}. {suggest(name, VOLUMES)}")
    return name


ByTime = Annotated[Pairs, AfterValidator(_in_time_order)]


class Gathers(SegyOptions):
    offset_byte: Byte | None = None
    """Where the trace headers hold the offset or angle; by default byte 37."""
    gather: Literal["angle", "offset"] | None = None
    """Which of the two that is; by default inferred."""
    angles: list[Number] | None = None
    """Degrees, one for each distinct value in the headers, in rising order of those. By default
    the headers' own."""
    ranges: Annotated[Pairs, AfterValidator(_ranges)] | None = None
    """The least and greatest angle of each of two to six stacks, in degrees. By default 0-15, 15-30
    and 30-45."""
    outer_mute: ByTime | None = None
    """Pairs of a time in seconds and the largest angle or offset kept there. By default none."""
    velocity: VelocityFile | None = None
    """The volume that turns offsets into angles. By default the background's."""
    velocity_function: ByTime | None = None
    """In its place, pairs of a time in seconds and an interval velocity in m/s, for the whole
    survey."""

    @model_validator(mode="after")
    def _one_velocity(self) -> Self:
        if self.velocity and self.velocity_function:
            raise ValueError("give velocity or velocity_function, not both")
        if not all(300 <= speed <= 9000 for _, speed in self.velocity_function or []):
            raise ValueError("velocity_function is pairs of time and interval velocity in m/s")
        return self


class Stack(SegyOptions):
    angle: Angle | Annotated[tuple[Angle, Angle], AfterValidator(lambda pair: tuple(sorted(pair)))]
    """Its angle of incidence, or the range that it was stacked over, in degrees."""


class Alignment(Settings):
    max_shift: Annotated[Number, Field(ge=0, le=0.05)] | None = None
    """The residual moveout that may be removed between neighbouring stacks, in seconds; 0 turns it
    off. By default 0.008, or 0 with `wavelet.files`."""


class Wavelets(WaveletSettings):
    files: list[TextFile] | None = None
    """A wavelet file for each stack, from near to far, in place of `file` or `kind`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.files and (self.file or self.kind != "auto" or self.length):
            raise ValueError("wavelets from files take neither file, kind nor length")
        return self

    def of_stack(self, number: int) -> WaveletSettings:
        return self.model_copy(update={"file": self.files[number]}) if self.files else self


class TrendSettings(Settings):
    zs_slope: Annotated[Number, Field(ge=-5, le=5)] | None = None
    """The slope of ln Zs on ln Zp. By default from the logs."""
    rho_slope: Annotated[Number, Field(ge=-2, le=2)] | None = None
    """The slope of ln(density) on ln Zp. By default from the logs."""
    zs_scatter: Share | None = None
    """The spread of ln Zs about its trend. By default from the logs, and at least 0.04; raise it if
    the wells lack the fluids that you seek."""
    rho_scatter: Share | None = None
    """The spread of ln(density) about its trend. By default from the logs, and at least 0.01."""
    lithology: Literal["mudrock", "sandstone", "shale", "limestone", "dolomite"] = "mudrock"
    """Which of Castagna's lines predicts shear, if the wells have too little of it."""


class Inversion(InversionSettings):
    noise_std: Positive | list[Positive] | None = None
    """The noise level in seismic amplitude: one, or one for each stack. By default from each
    stack's tie."""
    exact: bool = False
    """Refine with Zoeppritz's equation, which is far slower and gains on strong contrasts."""
    gas_drop: Annotated[Number, Field(ge=0, lt=1)] = GAS_DROP
    """The least fall in P-impedance, as a share of the background, that counts towards
    `gas_probability`."""


class Truth(Settings):
    zp: SegyOptions
    """The true P-impedance."""
    zs: SegyOptions
    """The true S-impedance."""
    rho: SegyOptions
    """The true density."""


class Job(SiteJob):
    kind: Literal["prestack"]
    gathers: Gathers | None = None
    """Angle gathers, or NMO-corrected offset gathers, in time."""
    stacks: list[Stack] = Field(default_factory=list)
    """In place of `gathers`, two to six partial stacks, from near to far."""
    alignment: Alignment = Alignment()
    """Of each stack with the one before it."""
    wavelet: Wavelets = Wavelets()
    """By default each stack's is estimated at the wells."""
    trends: TrendSettings = TrendSettings()
    """How S-impedance and density follow P-impedance."""
    inversion: Inversion = Inversion()
    volumes: (
        Annotated[list[Annotated[str, AfterValidator(_volume)]], Field(min_length=1)] | None
    ) = None
    """The names of the volumes to write. By default all 22."""
    truth: Truth | None = None
    """The answer of a synthetic survey. Only the metrics and the report use it."""

    @property
    def max_shift(self) -> float:
        """Wavelets from files keep their phases, which alignment would take for moveout."""
        default = 0.0 if self.wavelet.files else MAX_SHIFT
        return default if self.alignment.max_shift is None else self.alignment.max_shift

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.gathers is None) == (not self.stacks):
            raise ValueError("give either [gathers], or a [[stacks]] block for each partial stack")
        if self.stacks and not 2 <= len(self.stacks) <= MAX_STACKS:
            raise ValueError(f"give 2 to {MAX_STACKS} [[stacks]]; a single one is a poststack job")
        if not self.wells:
            raise ValueError("the wavelets and trends need at least one [[wells]] block")
        return self
