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
    Whole,
)
from gpuinv.methods.streamers.ghosts import SEAWATER
from gpuinv.methods.streamers.pursuit import WINDOW

Depth = Annotated[Number, Field(ge=0.5, le=150)]


class Traces(File):
    dt: Positive | None = None
    """The sample interval in seconds, in place of the headers'."""
    start: Number | None = None
    """The first sample's time in seconds, in place of the headers'."""
    length_unit: Literal["m", "ft"] | None = None
    """Of the file's positions and depths; by default the binary header's."""
    endian: Literal["big", "little"] | None = None
    """The byte order; by default it is inferred."""
    sample_format: int | None = None
    """SEG-Y's format code, such as 1 for IBM floats or 5 for IEEE; by default the header's."""
    trace_code: int | None = None
    """Which traces to take, by the code at byte 29, where one file holds several components."""
    scale: Number = 1.0
    """The factor that brings the samples to SI: Pa, m/s, m/s2 or Pa/m."""


class Motion(Traces):
    quantity: Literal["velocity", "acceleration", "gradient"]
    """What was recorded: the particles' velocity or acceleration, or the pressure's gradient."""


class Crossline(Motion):
    positive: Literal["starboard", "port"] = "starboard"
    """The sensor's positive direction, square to the cable."""


class Vertical(Motion):
    positive: Literal["down", "up"] = "down"
    """The sensor's positive direction."""


class Water(Settings):
    velocity: Annotated[Number, Field(ge=1300, le=1700)] = 1500.0
    """In m/s."""
    density: Annotated[Number, Field(ge=900, le=1300)] = SEAWATER
    """In kg/m3."""
    reflection: Annotated[Number, Field(ge=-1, le=0)] = -1.0
    """The sea surface's reflection coefficient."""


class OutputGrid(Settings):
    spacing: Annotated[Number, Field(ge=1)] = 6.25
    """Metres between the output's lines, across the cables."""
    inline_spacing: Annotated[Number, Field(ge=1)] | None = None
    """Metres between its traces along the cables; by default the channels' spacing."""
    azimuth: Number | None = None
    """Of its lines, in degrees clockwise from north. By default they follow each shot's cables."""
    origin: tuple[Number, Number] | None = None
    """The map's x and y of one node, in metres. With `azimuth` it fixes the grid, for repeated
    surveys."""
    datum: Annotated[Number, Field(ge=0, le=150)] | None = None
    """The depth of the deghosted result in metres. By default it is the cables' mean, or for
    `"slanted"` each channel's own."""

    @model_validator(mode="after")
    def _fixed_on_the_map(self) -> Self:
        if self.origin is not None and self.azimuth is None:
            raise ValueError("a grid with an origin needs an azimuth too")
        return self


class Job(JobSettings):
    kind: Literal["reconstruct"]
    method: Literal["auto", "gmp", "mimap", "bandlimited", "slanted"] = "auto"
    """By default the fullest that the components allow. With the pressure alone it must be
    stated."""
    pressure: Traces
    """The hydrophones' shots, as SEG-Y."""
    crossline: Crossline | None = None
    """The crossline sensors' shots, as SEG-Y."""
    vertical: Vertical | None = None
    """The vertical sensors' shots, as SEG-Y."""
    depth: Depth | None = None
    """Of all the cables, in metres. By default it is each channel's, from the elevation at byte
    41."""
    gradient_low_cut: NonNegative = 0.0
    """The frequency in Hz below which only the pressure is used."""
    window_size: tuple[Annotated[Number, Field(ge=50)], Annotated[Number, Field(ge=0.1, le=20)]] = (
        WINDOW
    )
    """A window's length along the cable in metres, and in seconds."""
    witness: Annotated[Whole, Field(ge=2)] | None = None
    """The inner streamer, counted from port, that is left out of the middle shot and predicted. By
    default it is the middle one."""
    check: bool = True
    """`false` turns off the checks of the components' polarity, scale, delay and depth, which run
    on ten shots."""
    water: Water = Water()
    """The sea."""
    grid: OutputGrid = OutputGrid()
    """Where the output's traces lie."""
    truth: Traces | None = None
    """A synthetic survey's upgoing pressure at some of the grid's nodes, for the metrics alone."""

    @model_validator(mode="after")
    def _pressure_alone(self) -> Self:
        if self.method == "auto" and not (self.crossline or self.vertical):
            raise ValueError(
                "with the pressure alone, set method to 'slanted' (deghost) or 'bandlimited' "
                "(interpolate)"
            )
        return self
