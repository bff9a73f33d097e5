"""The keys of a lookahead job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.horizons import Picks
from gpuinv.jobs.gridded.settings import GridFile
from gpuinv.jobs.settings import NonNegative, Number, Positive, Settings, Span, TextFile
from gpuinv.jobs.tomography import TomographyJob
from gpuinv.jobs.wells import CheckshotFile, DeviationFile, LogFile
from gpuinv.methods.drilling.borehole import Borehole
from gpuinv.physics.pressure import MUDLINE_VELOCITY

Ratio = tuple[Annotated[Number, Field(ge=0.1, le=1.2)], Annotated[Number, Field(ge=0, le=0.3)]]


class DepthFile(TextFile):
    well: str | None = None
    """Which well to take, from a file that holds several."""
    columns: dict[str, int | str] | None = None
    """The column of `md`, `tvd` or `tvdss`, and of a top's `name` or a `value`, by name or by
    number from 1. By default the header says."""
    depth_unit: Literal["m", "ft"] | None = None
    """By default the header's, or else metres."""


class ValueFile(DepthFile):
    unit: str | None = None
    """Of the values: a pressure such as `"MPa"` or `"psi"`, or a mud weight such as `"ppg"`. By
    default the header's."""


class Well(Settings):
    name: str | None = None
    """For the report; by default the files'."""
    x: Number | None = None
    """The well head on the map, in the velocity model's unit: feet if that is in feet, else metres.
    By default the files give it."""
    y: Number | None = None
    """The same for y."""
    kb: NonNegative | None = None
    """The rig floor's height above the datum, in metres. By default the files give it, but on land
    it must be set."""
    deviation: DeviationFile | None = None
    """The path, drilled and planned. Without it the well is vertical."""
    bit_md: Positive | None = None
    """The bit's measured depth in metres; data below it are ignored. By default it is the deepest
    checkshot, log sample, pressure point or leak-off test."""
    checkshot: CheckshotFile | None = None
    """Vertical times from the datum."""
    checkshot_std: Annotated[Positive, Field(lt=0.05)] = Borehole.checkshot_std
    """Their error, in seconds of two-way time."""
    logs: LogFile | None = None
    """The sonic and density logs; either may be missing."""
    tops: DepthFile | None = None
    """A table of the depths at which the well met the picked horizons, named as in the picks."""
    top_std: Positive = Borehole.top_std
    """Their error, in metres."""

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        return self


class Pressure(Settings):
    method: Literal["bowers", "eaton"] = "bowers"
    """The relation of velocity to effective stress."""
    parameters: dict[str, Number | tuple[Number, Number]] = Field(default_factory=dict)
    """Bowers' `a`, `b` and `u`, for m/s and MPa; or Eaton's `exponent`, `mudline_velocity` (m/s)
    and `gradient` (1/m). A number fixes one, and a pair is its prior mean and standard
    deviation."""
    normal_depth_range: Span | None = None
    """The top and base of an interval at hydrostatic pressure, in vertical metres below the datum.
    By default there is none."""
    unloading_depth: Positive | None = None
    """For Bowers' method, the vertical depth in metres below which the rock has been unloaded. By
    default none has."""
    peak_velocity: Annotated[Number, Field(gt=MUDLINE_VELOCITY, le=9000)] | None = None
    """The velocity in m/s from which it was unloaded; by default the highest above. It needs
    `unloading_depth`."""
    pressures: ValueFile | None = None
    """A table of measured pore pressures."""
    mud_weights: ValueFile | None = None
    """A table of the mud weights used, which the pore pressure was below."""
    leak_offs: ValueFile | None = None
    """A table of leak-off tests, which update `fracture_ratio`."""
    fracture_ratio: Ratio = (0.75, 0.08)
    """The prior mean and standard deviation of the least effective stress over the vertical one."""
    water_density: Annotated[Number, Field(ge=950, le=1250)] = 1030.0
    """Of the sea and the pore water, in kg/m3."""


class Target(Settings):
    name: str
    """For the report and the results."""
    file: Picks
    """Its x, y and depth on the predrill image. Where the file gives x and y no unit, they have the
    velocity model's."""
    std: NonNegative = 3.0
    """That interpretation's own error in depth, in metres."""


class Truth(Settings):
    pressure: ValueFile | None = None
    """A table of the true pore pressure."""
    targets: DepthFile | None = None
    """A table of the depths at which the well truly meets the targets, by name."""


class Job(TomographyJob):
    kind: Literal["lookahead"]
    ahead: Positive = 1000.0
    """How far past the bit the report and the metrics look, in metres along the hole."""
    report_unit: Literal["m", "ft"] = "m"
    """Of the report's depths. `well.csv` has both."""
    well: Well
    """The well being drilled."""
    pressure: Pressure = Pressure()
    """How velocity gives pore pressure, and what calibrates that."""
    targets: list[Target] = Field(default_factory=list)
    """Horizons and faults whose crossings are predicted."""
    image: GridFile | None = None
    """The predrill depth image, with the velocity's axes. The part within 1 km of the well ahead is
    remigrated."""
    truth: Truth = Truth()
    """A synthetic survey's known answers, for the metrics and the report alone."""

    @model_validator(mode="after")
    def _distinct_targets(self) -> Self:
        if len({target.name for target in self.targets}) < len(self.targets):
            raise ValueError("two targets have the same name")
        return self
