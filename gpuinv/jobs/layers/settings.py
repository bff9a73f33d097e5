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
    Whole,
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
Share = Annotated[Positive, Field(lt=1)]
Material = tuple[Annotated[Number, Field(gt=1e4, lt=3e11)], Annotated[Number, Field(gt=3, lt=8000)]]


class Normal(Settings):
    """A fixed number, [mean, std], or a table of values `at` distances along the line."""

    mean: NonNegative | list[NonNegative]
    """One value, or one at each distance of `at`. In place of the table, a quantity may be a fixed
    number or `[mean, std]`."""
    std: NonNegative | list[NonNegative] = 0.0
    """The prior's standard deviation: one, or one at each distance. 0 fixes the quantity."""
    at: list[Number] | None = None
    """Rising distances along the line, in metres, between which the values are interpolated. By
    default they hold everywhere."""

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
    """By default its number, from 1."""
    thickness: Normal
    """Vertical, in metres."""
    vp: Normal | None = None
    """In m/s; with sand, that of its shale. By default it follows the wells' shale."""
    rho: Normal | None = None
    """In kg/m³; with sand, that of its shale. By default it follows the wells' trend for shale."""
    vs: Normal | None = None
    """In m/s. By default it follows the trend for shale, or with no trends is vp / 1.7."""
    sand_fraction: Normal | None = None
    """The share that is sand, in thin laminae, from 0 to 1. By default there is none."""
    sand_vp: Normal | None = None
    """Of that sand with brine, in m/s. By default it follows the wells' sand."""
    porosity: Normal | None = None
    """Of that sand, from 0 to 0.5. By default it follows the wells' trend on `sand_vp`."""
    saturation: Normal | None = None
    """The share of the sand's pores that holds hydrocarbon. By default they hold brine."""

    @model_validator(mode="after")
    def _has_sand(self) -> Self:
        if (self.sand_vp or self.porosity or self.saturation) and not self.sand_fraction:
            raise ValueError("sand_vp, porosity and saturation need a sand_fraction")
        return self


class HalfSpace(Settings):
    vp: Normal
    """In m/s, with no std."""
    rho: Normal
    """In kg/m³, with no std."""
    vs: Normal | None = None
    """In m/s, with no std. By default vp / 1.7."""

    @model_validator(mode="after")
    def _fixed(self) -> Self:
        if any(np.any(value.std) for _, value in self if value):
            raise ValueError("it takes no std. To make it uncertain, add a layer")
        return self


class ReferenceFile(Picks):
    unit: Literal["m", "ft", "s", "ms"] | None = None  # type: ignore[assignment]
    """Of its depths or times. By default it is inferred from the file."""


class Reference(Settings):
    file: ReferenceFile | None = None
    """A horizon: in depth if there is a velocity, else in two-way time."""
    depth: Positive | None = None
    """Or one depth in metres, with a velocity."""
    time: Annotated[Positive, Field(le=30)] | None = None
    """Or one two-way time in seconds, without a velocity."""
    time_std: Short = 0.002
    """How far its two-way time may be off, in seconds."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(value is not None for value in (self.file, self.depth, self.time)) != 1:
            raise ValueError("give a horizon's file, one depth, or one time")
        return self


class Data(SegyOptions):
    wavelet: WaveletSettings | None = None
    """This file's wavelet. By default the job's `wavelet`."""
    noise_std: Positive | None = None
    """In the file's amplitude. By default it is measured, with its colour, from what the best fits
    leave."""
    coloured_noise: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The share of a stated noise's variance that has the wavelet's spectrum."""

    @model_validator(mode="after")
    def _stated_together(self) -> Self:
        if self.coloured_noise and not self.noise_std:
            raise ValueError("coloured_noise needs noise_std; without it, both are measured")
        return self


class Unmigrated(Data):
    offsets: Annotated[list[NonNegative], Field(min_length=1, max_length=12)] | None = None
    """In metres, for `full`; `ray` takes the nearest. By default up to five, as far as
    `rays.max_angle` allows."""
    source_depth: NonNegative | None = None
    """In metres. By default the headers'."""
    receiver_depth: NonNegative | None = None
    """In metres. By default the headers'."""
    delay: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """The time of the wavelet's centre in the record, in seconds."""
    line_source: bool = False
    """For 2-D synthetic data, which spread as from a line."""
    static_std: Short = 0.0005
    """Each offset's own error in time, in seconds."""

    @model_validator(mode="after")
    def _a_list(self) -> Self:
        if self.grid is not None:
            raise ValueError("remove grid: unmigrated traces are always read as a list")
        return self


class Rays(Settings):
    max_angle: Annotated[Positive, Field(le=60)] = 45.0
    """The largest angle of a ray in any layer, in degrees."""
    top_density: Annotated[Number, Field(ge=100, le=25_000)] | None = None
    """Above the first horizon, in kg/m³. It is needed only if a horizon has a density."""
    smoothing: NonNegative = 0.0
    """Of the velocity and the horizons, in metres."""
    spacing: Positive | None = None
    """Metres between places when there is no image. By default the velocity model's."""


class Rocks(Settings):
    sand_below: Share = 0.25
    """The shale volume up to which a log sample is sand."""
    shale_above: Share = 0.6
    """The shale volume from which a log sample is shale."""
    mineral: Material = rock_model.QUARTZ
    """The sand's grains, as bulk modulus in Pa and density in kg/m³; by default quartz."""
    brine: Material = rock_model.BRINE
    """The bulk modulus and density of the water in its pores."""
    hydrocarbon: Material = rock_model.OIL
    """The bulk modulus and density of the hydrocarbon; by default a light oil."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.sand_below > self.shale_above:
            raise ValueError("sand_below must not exceed shale_above")
        return self


class LayeredWell(Settings):
    logs: LogFile
    """With a sonic; for rock trends, also density and a gamma ray or shale volume."""
    tops: list[Number] | None = None
    """The measured depth of each layer's top and of the last one's base, in metres. Without them
    the well gives only rock trends."""
    deviation: DeviationFile | None = None
    """Its survey. By default the well is vertical."""
    name: str | None = None
    """By default that in the logs."""
    x: Number | None = None
    """The well head on the map, in the unit of the image's coordinates, or else the velocity
    model's. By default from its files."""
    y: Number | None = None
    """The same for y."""
    distance: Number | None = None
    """In place of `x` and `y`: metres along the line, where the hole meets the layers."""
    shale_curve: str | None = None
    """The name of a shale volume or gamma ray. By default it is looked for."""
    md_range: Span | None = None
    """The measured depths that feed the rock trends, in metres. By default all."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.x is None) != (self.y is None) or None not in (self.x, self.distance):
            raise ValueError("place the well by x and y, or by distance")
        if (np.diff(self.tops or []) < 0).any():
            raise ValueError("tops are measured depths, from the top down")
        return self


class SamplingSettings(Settings):
    chains: Annotated[Whole, Field(ge=2, le=64)] = Sampling.chains
    """Markov chains at each place."""
    draws: Annotated[Whole, Field(ge=20)] = Sampling.draws
    """How many each chain keeps."""
    starts: Annotated[Whole, Field(ge=6, le=512)] = Sampling.starts
    """Searches for modes at each place. Raise it for wide priors on many layers."""


class Job(SeededJob):
    kind: Literal["layers"]
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    """By default `conventional` with an image, and `ray` with unmigrated data."""
    image: Data | None = None
    """A migrated line in time, for `conventional` and `corrected`."""
    unmigrated: Unmigrated | None = None
    """Traces in time with no gain, for `ray` and `full`. They are read as a list, so `grid` is
    refused."""
    velocity: VelocityGrid | None = None
    """The overburden in depth, which `ray` and `full` need. Distances run along it, or without one
    from the image's first trace."""
    horizons: list[Boundary] = Field(default_factory=list)
    """Sharp boundaries in the overburden, from the top down."""
    reference: Reference
    """The first layer's top."""
    wavelet: WaveletSettings = WaveletSettings()
    """For data that have none of their own; not by least squares. With no `scale`, it is scaled at
    the wells. Phase and polarity are not fitted: by default they are 0 and normal."""
    above: HalfSpace
    """The rock over the layers."""
    below: HalfSpace
    """The rock under the layers."""
    layers: Annotated[list[Layer], Field(min_length=1, max_length=MOST_LAYERS)]
    """From the top down, 60 at most."""
    package: Annotated[list[str], Field(min_length=1)] | None = None
    """The names of the layers whose thickness is summed. By default all."""
    distance_range: Span | None = None
    """The first and last distance to invert, in metres. By default the whole line."""
    margins: tuple[Short, Short] | None = None
    """Seconds above the top and below the base, beyond which samples are left out. By default all
    that the wavelet can reach are data."""
    wells: list[LayeredWell] = Field(default_factory=list)
    """They scale the wavelet, give rock trends, and are compared with the result."""
    rocks: Rocks = Rocks()
    """How the wells' logs become rock trends."""
    rays: Rays = Rays()
    """For `ray` and `full`."""
    sampling: SamplingSettings = SamplingSettings()
    """The size of the MCMC run."""
    truth: TextFile | None = None
    """A table of distance and each layer's true thickness in metres, for the metrics."""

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
        dense = any(horizon.density for horizon in self.horizons)
        if dense and not self.rays.top_density and set(self.chosen_methods) - set(ON_IMAGE):
            raise ValueError(
                "a horizon has a density, so set rays.top_density too: that above the first horizon"
            )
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
