"""The keys of a layers job file."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpuinv._errors import suggest
from gpuinv.jobs.gridded.horizons import Boundary, Picks
from gpuinv.jobs.gridded.settings import VelocityGrid
from gpuinv.jobs.settings import (
    NonNegative,
    Number,
    Positive,
    SeededJob,
    SegyOptions,
    Settings,
    Span,
    TextFile,
)
from gpuinv.jobs.wavelet import WaveletSettings
from gpuinv.jobs.wells import DeviationFile, LogFile
from gpuinv.methods import rock_model
from gpuinv.methods.layer_inversion import Sampling
from gpuinv.methods.layer_prior import MOST_LAYERS

Method = Literal["conventional", "corrected", "ray", "full"]
ON_IMAGE = ("conventional", "corrected")
QUANTITIES = ("thickness", "vp", "rho", "vs", "sand_fraction", "sand_vp", "porosity", "saturation")
Short = Annotated[NonNegative, Field(le=0.1)]


class Normal(Settings):
    """A fixed number, [mean, std], or a table of values `at` distances along the line."""

    mean: NonNegative | list[NonNegative]
    std: NonNegative | list[NonNegative] = 0.0
    at: list[Number] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: Any) -> Any:
        if isinstance(value, list) and len(value) != 2:
            raise ValueError("give a number, [mean, std], or a table of at, mean and std")
        if isinstance(value, list):
            return {"mean": value[0], "std": value[1]}
        return value if isinstance(value, dict) else {"mean": value}

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        lengths = {len(part) for part in (self.mean, self.std) if isinstance(part, list)}
        if lengths - {len(self.at or [])} or 0 in lengths or (np.diff(self.at or []) <= 0).any():
            raise ValueError("a list of means or stds needs as many rising distances in at")
        return self

    def along(self, x: np.ndarray) -> np.ndarray:
        """The (2, place) mean and std."""
        at = self.at or [0.0]
        return np.array([np.interp(x, at, np.resize(v, len(at))) for v in (self.mean, self.std)])


class Layer(Settings):
    name: Annotated[str, Field(min_length=1)] | None = None
    thickness: Normal
    vp: Normal | None = None
    rho: Normal | None = None
    vs: Normal | None = None
    sand_fraction: Normal | None = None
    sand_vp: Normal | None = None
    porosity: Normal | None = None
    saturation: Normal | None = None

    @model_validator(mode="after")
    def _has_sand(self) -> Self:
        if (self.sand_vp or self.porosity or self.saturation) and not self.sand_fraction:
            raise ValueError("sand_vp, porosity and saturation need a sand_fraction")
        return self


class HalfSpace(Settings):
    vp: Normal
    rho: Normal
    vs: Normal | None = None

    @model_validator(mode="after")
    def _fixed(self) -> Self:
        if any(np.any(value.std) for _, value in self if value):
            raise ValueError("it takes no std. To make it uncertain, add a layer")
        return self


class ReferenceFile(Picks):
    unit: Literal["m", "ft", "s", "ms"] | None = None  # type: ignore[assignment]


class Reference(Settings):
    file: ReferenceFile | None = None
    depth: Positive | None = None
    time: Annotated[Positive, Field(le=30)] | None = None
    time_std: Short = 0.002

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(value is not None for value in (self.file, self.depth, self.time)) != 1:
            raise ValueError("give a horizon's file, one depth, or one time")
        return self


class Data(SegyOptions):
    wavelet: WaveletSettings | None = None
    noise_std: Positive | None = None
    coloured_noise: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _stated_together(self) -> Self:
        if self.coloured_noise and not self.noise_std:
            raise ValueError("coloured_noise needs noise_std; without it, both are measured")
        return self


class Unmigrated(Data):
    offsets: Annotated[list[NonNegative], Field(min_length=1, max_length=12)] | None = None
    source_depth: NonNegative | None = None
    receiver_depth: NonNegative | None = None
    delay: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    line_source: bool = False
    static_std: Short = 0.0005


class Rays(Settings):
    max_angle: Annotated[Positive, Field(le=60)] = 45.0
    top_density: Annotated[Number, Field(ge=100, le=25_000)] | None = None
    smoothing: NonNegative = 0.0
    spacing: Positive | None = None


class Rocks(Settings):
    sand_below: Positive = 0.25
    shale_above: Positive = 0.6
    mineral: tuple[Positive, Positive] = rock_model.QUARTZ
    brine: tuple[Positive, Positive] = rock_model.BRINE
    hydrocarbon: tuple[Positive, Positive] = rock_model.OIL


class LayeredWell(Settings):
    logs: LogFile
    tops: list[Number] | None = None
    deviation: DeviationFile | None = None
    name: str | None = None
    x: Number | None = None
    y: Number | None = None
    distance: Number | None = None
    shale_curve: str | None = None
    md_range: Span | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.x is None) != (self.y is None) or None not in (self.x, self.distance):
            raise ValueError("place the well by x and y, or by distance")
        if (np.diff(self.tops or []) < 0).any():
            raise ValueError("tops are measured depths, from the top down")
        return self


class SamplingSettings(Settings):
    chains: Annotated[int, Field(ge=2, le=64)] = Sampling.chains
    draws: Annotated[int, Field(ge=20)] = Sampling.draws
    starts: Annotated[int, Field(ge=6, le=512)] = Sampling.starts


class Job(SeededJob):
    kind: Literal["layers"]
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    image: Data | None = None
    unmigrated: Unmigrated | None = None
    velocity: VelocityGrid | None = None
    horizons: list[Boundary] = Field(default_factory=list)
    reference: Reference
    wavelet: WaveletSettings = WaveletSettings()
    above: HalfSpace
    below: HalfSpace
    layers: Annotated[list[Layer], Field(min_length=1, max_length=MOST_LAYERS)]
    package: Annotated[list[str], Field(min_length=1)] | None = None
    distance_range: Span | None = None
    margins: tuple[Short, Short] | None = None
    wells: list[LayeredWell] = Field(default_factory=list)
    rocks: Rocks = Rocks()
    rays: Rays = Rays()
    sampling: SamplingSettings = SamplingSettings()
    truth: TextFile | None = None

    @property
    def names(self) -> list[str]:
        return [layer.name or str(number) for number, layer in enumerate(self.layers, 1)]

    @property
    def in_package(self) -> np.ndarray:
        return np.isin(self.names, self.package or self.names)

    @property
    def chosen_methods(self) -> list[str]:
        usual = ["conventional"] * bool(self.image) + ["ray"] * bool(self.unmigrated)
        return list(dict.fromkeys(self.methods or usual))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.image or self.unmigrated):
            raise ValueError("give a migrated [image], [unmigrated] data, or both")
        for method in self.chosen_methods:
            if not (self.image if method in ON_IMAGE else self.unmigrated and self.velocity):
                needs = "an [image]" if method in ON_IMAGE else "[unmigrated] data and a velocity"
                raise ValueError(f"the method {method!r} needs {needs}")
        if self.velocity and self.reference.time:
            raise ValueError("with a velocity, the reference must be in depth")
        if not self.velocity and (self.reference.depth or self.horizons):
            raise ValueError("a reference in depth, and horizons, need a velocity")
        if len(set(self.names)) < len(self.names):
            raise ValueError("give each layer its own name")
        for name in set(self.package or []) - set(self.names):
            raise ValueError(f"package has no layer {name!r}. {suggest(name, self.names)}")
        for well in self.wells:
            if well.tops is not None and len(well.tops) != len(self.layers) + 1:
                raise ValueError(
                    f"a well's tops must be {len(self.layers) + 1}: each layer's, and the base"
                )
        for wavelet in (self.wavelet, *(d.wavelet for d in (self.image, self.unmigrated) if d)):
            if wavelet and wavelet.kind == "least_squares":
                raise ValueError("take a least-squares wavelet from a poststack job, as a file")
        return self
