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
    gather: Literal["angle", "offset"] | None = None
    angles: list[Number] | None = None
    ranges: Annotated[Pairs, AfterValidator(_ranges)] | None = None
    outer_mute: ByTime | None = None
    velocity: VelocityFile | None = None
    velocity_function: ByTime | None = None

    @model_validator(mode="after")
    def _one_velocity(self) -> Self:
        if self.velocity and self.velocity_function:
            raise ValueError("give velocity or velocity_function, not both")
        if not all(300 <= speed <= 9000 for _, speed in self.velocity_function or []):
            raise ValueError("velocity_function is pairs of time and interval velocity in m/s")
        return self


class Stack(SegyOptions):
    angle: Angle | Annotated[tuple[Angle, Angle], AfterValidator(lambda pair: tuple(sorted(pair)))]


class Alignment(Settings):
    max_shift: Annotated[Number, Field(ge=0, le=0.05)] | None = None


class Wavelets(WaveletSettings):
    files: list[TextFile] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.files and (self.file or self.kind != "auto" or self.length):
            raise ValueError("wavelets from files take neither file, kind nor length")
        return self

    def of_stack(self, number: int) -> WaveletSettings:
        return self.model_copy(update={"file": self.files[number]}) if self.files else self


class TrendSettings(Settings):
    k: Annotated[Number, Field(ge=-5, le=5)] | None = None
    m: Annotated[Number, Field(ge=-2, le=2)] | None = None
    zs_scatter: Share | None = None
    rho_scatter: Share | None = None
    lithology: Literal["mudrock", "sandstone", "shale", "limestone", "dolomite"] = "mudrock"


class Inversion(InversionSettings):
    noise_std: Positive | list[Positive] | None = None
    exact: bool = False
    gas_drop: Annotated[Number, Field(ge=0, lt=1)] = GAS_DROP


class Truth(Settings):
    zp: SegyOptions
    zs: SegyOptions
    rho: SegyOptions


class Job(SiteJob):
    kind: Literal["prestack"]
    gathers: Gathers | None = None
    stacks: list[Stack] = Field(default_factory=list)
    alignment: Alignment = Alignment()
    wavelet: Wavelets = Wavelets()
    trends: TrendSettings = TrendSettings()
    inversion: Inversion = Inversion()
    volumes: (
        Annotated[list[Annotated[str, AfterValidator(_volume)]], Field(min_length=1)] | None
    ) = None
    truth: Truth | None = None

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
