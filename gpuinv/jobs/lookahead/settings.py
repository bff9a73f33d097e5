"""The keys of a lookahead job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpuinv.jobs.gridded.horizons import Picks
from gpuinv.jobs.gridded.settings import GridFile
from gpuinv.jobs.settings import NonNegative, Number, Positive, Settings, Span
from gpuinv.jobs.tomography import TomographyJob
from gpuinv.jobs.wells import CheckshotFile, DeviationFile, LogFile
from gpuinv.methods.drilling.borehole import Borehole


class ValueFile(DeviationFile):
    unit: str | None = None


class Well(Settings):
    name: str | None = None
    x: Number | None = None
    y: Number | None = None
    kb: NonNegative | None = None
    deviation: DeviationFile | None = None
    bit_md: Positive | None = None
    checkshot: CheckshotFile | None = None
    checkshot_std: Annotated[Positive, Field(lt=0.05)] = Borehole.checkshot_std
    logs: LogFile | None = None
    tops: DeviationFile | None = None
    top_std: Positive = Borehole.top_std


class Pressure(Settings):
    method: Literal["bowers", "eaton"] = "bowers"
    parameters: dict[str, Number | tuple[Number, Number]] = Field(default_factory=dict)
    normal_depths: Span | None = None
    unloading_depth: Positive | None = None
    peak_velocity: Positive | None = None
    points: ValueFile | None = None
    mud_weights: ValueFile | None = None
    leak_offs: ValueFile | None = None
    fracture_ratio: tuple[Number, Number] = (0.75, 0.08)
    water_density: Annotated[Number, Field(ge=950, le=1250)] = 1030.0


class Target(Settings):
    name: str
    file: Picks
    std: NonNegative = 3.0


class Truth(Settings):
    pressure: ValueFile | None = None
    targets: DeviationFile | None = None


class Job(TomographyJob):
    kind: Literal["lookahead"]
    ahead: Positive = 1000.0
    report_unit: Literal["m", "ft"] = "m"
    well: Well
    pressure: Pressure = Pressure()
    targets: list[Target] = Field(default_factory=list)
    image: GridFile | None = None
    truth: Truth = Truth()

    @model_validator(mode="after")
    def _distinct_targets(self) -> Self:
        if len({target.name for target in self.targets}) < len(self.targets):
            raise ValueError("two targets have the same name")
        return self
