"""The job keys of gridded models, shot files and the wave engine."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from gpuinv.jobs.settings import (
    JobSettings,
    Number,
    Positive,
    SegyOptions,
    Settings,
    Span,
    TextFile,
)


class GridFile(SegyOptions):
    spacing: Positive | list[Positive] | None = None
    origin: tuple[Number, Number] | None = None
    rotation: Number | None = None
    shape: list[Annotated[int, Field(ge=2)]] | None = None
    axes: str | None = None
    dtype: Literal["float32", "float64", "int16", "int32", "uint8"] | None = None


class VelocityGrid(GridFile):
    unit: Literal["m/s", "km/s", "ft/s"] | None = None


class DensityGrid(GridFile):
    unit: Literal["kg/m3", "g/cm3"] | None = None


class ShotFile(SegyOptions):
    source_depth: Number | None = None
    receiver_depth: Number | None = None
    offset_range: Span | None = None
    mute: list[Annotated[list[Number], Field(min_length=2, max_length=3)]] | None = None

    @model_validator(mode="after")
    def _rows_alike(self) -> Self:
        if self.mute is not None and len({len(row) for row in self.mute}) != 1:
            raise ValueError(
                "every row of mute must be [offset, start], or all [offset, start, end]"
            )
        return self


class Source(Settings):
    frequency: Positive | None = None
    delay: Annotated[Number, Field(ge=0, le=5)] | None = None
    file: TextFile | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.frequency is None) or (
            self.file and self.delay is not None
        ):
            raise ValueError("give a Ricker wavelet's frequency (and delay), or a file")
        return self


class EngineSettings(Settings):
    order: Literal[4, 8] = 8
    free_surface: bool = False
    memory_gb: Positive = 4.0


class WaveJob(JobSettings):
    velocity: VelocityGrid
    density: DensityGrid | None = None
    wavelet: Source
    engine: EngineSettings = EngineSettings()


def _number_or_file(value: Any) -> str:
    return "file" if isinstance(value, str | dict | GridFile) else "number"


Uniform = Annotated[
    Annotated[Number, Tag("number")] | Annotated[GridFile, Tag("file")],
    Discriminator(_number_or_file),
]


class AnisotropySettings(Settings):
    epsilon: Uniform
    delta: Uniform
    dip: Uniform = 0.0
    azimuth: Uniform | None = None


class AnisotropicJob(WaveJob):
    anisotropy: AnisotropySettings | None = None
