"""The keys of a reconstruct job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.settings import (
    File,
    JobSettings,
    NonNegative,
    Number,
    Positive,
    Settings,
)
from gpuinv.methods.streamers.ghosts import SEAWATER
from gpuinv.methods.streamers.pursuit import WINDOW

Depth = Annotated[Number, Field(ge=0.5, le=150)]


class Traces(File):
    dt: Positive | None = None
    start: Number | None = None
    length_unit: Literal["m", "ft"] | None = None
    endian: Literal["big", "little"] | None = None
    sample_format: int | None = None
    trace_code: int | None = None
    scale: Number = 1.0


class Motion(Traces):
    quantity: Literal["velocity", "acceleration", "gradient"]


class Crossline(Motion):
    positive: Literal["starboard", "port"] = "starboard"


class Vertical(Motion):
    positive: Literal["down", "up"] = "down"


class Water(Settings):
    velocity: Annotated[Number, Field(ge=1300, le=1700)] = 1500.0
    density: Annotated[Number, Field(ge=900, le=1300)] = SEAWATER
    reflection: Annotated[Number, Field(ge=-1, le=0)] = -1.0


class OutputGrid(Settings):
    spacing: Annotated[Number, Field(ge=1)] = 6.25
    inline_spacing: Annotated[Number, Field(ge=1)] | None = None
    azimuth: Number | None = None
    origin: tuple[Number, Number] | None = None
    datum: Annotated[Number, Field(ge=0, le=150)] | None = None

    @model_validator(mode="after")
    def _fixed_on_the_map(self) -> Self:
        if self.origin is not None and self.azimuth is None:
            raise ValueError("a grid with an origin needs an azimuth too")
        return self


class Job(JobSettings):
    kind: Literal["reconstruct"]
    method: Literal["auto", "gmp", "mimap", "bandlimited", "slanted"] = "auto"
    pressure: Traces
    crossline: Crossline | None = None
    vertical: Vertical | None = None
    depth: Depth | None = None
    gradient_low_cut: NonNegative = 0.0
    window_size: tuple[Annotated[Number, Field(ge=50)], Annotated[Number, Field(ge=0.1, le=20)]] = (
        WINDOW
    )
    witness: Annotated[int, Field(ge=2)] | None = None
    check: bool = True
    water: Water = Water()
    grid: OutputGrid = OutputGrid()
    truth: Traces | None = None

    @model_validator(mode="after")
    def _pressure_alone(self) -> Self:
        if self.method == "auto" and not (self.crossline or self.vertical):
            raise ValueError(
                "with the pressure alone, set method to 'slanted' (deghost) or 'bandlimited' "
                "(interpolate)"
            )
        return self
