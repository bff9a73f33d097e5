"""The job keys of gridded models, shot files and the wave engine."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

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
    """The cell size in metres, or in feet if the file's lengths are: one number, or one for each
    axis. By default a SEG-Y file's own, whose depth step one number leaves alone."""
    origin: tuple[Number, Number] | None = None
    """Node 0 on the map, in the same unit. By default a SEG-Y file's own, or else `[0, 0]`."""
    rotation: Number | None = None
    """The x axis, in degrees anticlockwise from east. By default a SEG-Y file's own, or else 0."""
    shape: list[Annotated[int, Field(ge=2)]] | None = None
    """The sizes of a raw binary file, slowest axis first."""
    axes: str | None = None
    """The order of the axes in raw binary or `.npy`, slowest first. By default `"xz"` or
    `"xyz"`."""
    dtype: Literal["float32", "float64", "int16", "int32", "uint8"] | None = None
    """The numbers in raw binary; by default `"float32"`. They are little-endian unless `endian` is
    set."""


class VelocityGrid(GridFile):
    unit: Literal["m/s", "km/s", "ft/s"] | None = None
    """By default it is inferred from the values, and asked for if in doubt."""


class DensityGrid(GridFile):
    unit: Literal["kg/m3", "g/cm3"] | None = None
    """By default it is inferred from the values."""


class LengthGrid(GridFile):
    unit: Literal["m", "ft"] | None = None
    """Of the values; by default that of the file's coordinates."""


class ShotFile(SegyOptions):
    source_depth: Number | None = None
    """In metres, for every shot; by default from byte 49."""
    receiver_depth: Number | None = None
    """In metres, for every receiver; by default minus the elevation at byte 41."""
    offset_range: Span | None = None
    """The nearest and farthest offset to use, in metres; by default all."""
    mute: list[Annotated[list[Number], Field(min_length=2, max_length=3)]] | None = None
    """Rows of `[offset, start]` or `[offset, start, end]`, in metres and seconds. Data between
    those times are kept."""

    @field_validator("grid")
    @classmethod
    def _no_grid(cls, value: bool | None) -> None:
        if value is not None:
            raise ValueError("shots are always read as a list of traces, so remove this key")

    @model_validator(mode="after")
    def _rows_alike(self) -> Self:
        if self.mute is not None and len({len(row) for row in self.mute}) != 1:
            raise ValueError(
                "every row of mute must be [offset, start], or all [offset, start, end]"
            )
        return self


class Source(Settings):
    frequency: Positive | None = None
    """A Ricker wavelet's peak frequency, in Hz."""
    delay: Annotated[Number, Field(ge=0, le=5)] | None = None
    """The time of its peak, in seconds: by default 1.3 periods. Give 0 for zero-phase data."""
    file: TextFile | None = None
    """In place of those: times and amplitudes, one column from time zero, or a SEG-Y trace."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.frequency is None) or (
            self.file and self.delay is not None
        ):
            raise ValueError("give a Ricker wavelet's frequency (and delay), or a file")
        return self


class EngineSettings(Settings):
    order: Literal[4, 8] = 8
    """The accuracy of the finite differences in space."""
    free_surface: bool = False
    """`true` holds the pressure at zero on the model's top, which otherwise absorbs."""
    memory_gb: Positive = 4.0
    """Gigabytes for stored wavefields. Beyond it they are recomputed."""


class WaveJob(JobSettings):
    velocity: VelocityGrid
    """The P velocity in depth, 2-D or 3-D."""
    density: DensityGrid | None = None
    """On the velocity's grid; by default it is uniform."""
    wavelet: Source
    """The source's signature."""
    engine: EngineSettings = EngineSettings()
    """The finite differences."""


def _number_or_file(value: Any) -> str:
    return "file" if isinstance(value, str | dict | GridFile) else "number"


Uniform = Annotated[
    Annotated[Number, Tag("number")] | Annotated[GridFile, Tag("file")],
    Discriminator(_number_or_file),
]


class AnisotropySettings(Settings):
    epsilon: Uniform
    """Thomsen's epsilon: one number, or a model on the velocity's grid."""
    delta: Uniform
    """Thomsen's delta, which must not exceed epsilon."""
    dip: Uniform = 0.0
    """Of the beds, in degrees. In 2-D it is positive where they deepen along the line."""
    azimuth: Uniform | None = None
    """In 3-D, the direction in which they deepen, in degrees clockwise from north. A dip needs
    it."""


class AnisotropicJob(WaveJob):
    anisotropy: AnisotropySettings | None = None
    """Makes the rock VTI or TTI, with the velocity along its axis. By default it is isotropic."""
