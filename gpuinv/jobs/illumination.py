"""The illumination job: survey designs side by side on a target horizon."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from gpuinv._errors import InputError
from gpuinv.io.positions import read_positions
from gpuinv.io.table_write import write_table
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.horizons import Boundary, Surface, load_horizons
from gpuinv.jobs.gridded.outputs import on_map, write_store
from gpuinv.jobs.gridded.settings import VelocityGrid
from gpuinv.jobs.settings import (
    Count,
    JobSettings,
    Length,
    NonNegative,
    Number,
    Positive,
    Settings,
    TextFile,
    blaming,
    reading,
)
from gpuinv.jobs.volumes import STORE
from gpuinv.methods import illumination
from gpuinv.methods.illumination import Illuminator, Positions
from gpuinv.methods.raymodel import RayModel
from gpuinv.methods.surveys import make_survey
from gpuinv.report import illumination as figures
from gpuinv.report.html import Section

MAPS = "maps.csv"
METRICS = {
    "bins": "Bins in which the designs are compared",
    "best_empty_fraction": "Share of those bins with no hit, in the design that has the least",
    "best_azimuth_sectors": "Mean azimuth sectors in a bin, of 6, in the design that has the most",
    "best_weakest_energy_ratio": "The energy's P10 over its mean, in the design with the highest",
}
_MEASURES = {
    "shots": "Shots",
    "traces": "Traces",
    "hits": "Mean hits in a bin",
    "empty_fraction": "Share of bins with no hit",
    "azimuth_sectors": "Mean azimuth sectors, of 6",
    "weakest_energy_ratio": "Energy, P10 over the mean",
}
_MAPPED = ["hits", "energy", "azimuth_sectors", "fold"]


class Table(TextFile):
    columns: dict[str, str | int] | None = None
    """The heading or number of `source_x`, `source_y`, `receiver_x`, `receiver_y`, and any
    `source_depth` and `receiver_depth`. By default they are found by their headings."""
    length_unit: Literal["m", "ft"] | None = None
    """By default that in the headings, or else metres."""


class Equipment(Settings):
    """The keywords of `make_survey`, which has the defaults."""

    shots: Count | None = None
    """How many to spread evenly along the track, in place of `shot_interval`."""
    shot_interval: Length | None = None
    """Metres between shots; by default 50."""
    azimuth: Number | None = None
    """Of the sail lines, in degrees clockwise from north; by default 90."""
    streamers: Count | None = None
    """How many a vessel tows; by default 8."""
    streamer_length: Length | None = None
    """In metres; by default 6000."""
    streamer_separation: Length | None = None
    """Metres between streamers; by default 100."""
    group_interval: Length | None = None
    """Metres between receivers on a streamer; by default 100."""
    near_offset: NonNegative | None = None
    """Metres astern from the source to the first receivers; by default 150."""
    line_spacing: Length | None = None
    """Metres between sail lines, by default half the spread's width. For coils it is between the
    circles' centres, by default a quarter of their radius."""
    radius: Length | None = None
    """Of a coil's circles, in metres; by default the streamers' length."""
    depth: NonNegative | None = None
    """Of the sources and receivers, in metres, unless a file gives theirs; by default 10."""


class Design(Equipment):
    name: Annotated[str, Field(min_length=1)] | None = None
    """In the results; by default its layout, or its file's name."""
    layout: Literal["narrow", "wide", "multi", "coil", "dual_coil"] | None = None
    """The pattern of a towed-streamer survey."""
    file: Table | None = None
    """In place of a layout: source and receiver positions on the map, a trace on each row."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.layout is None):
            raise ValueError("give a layout, or a file of positions")
        if self.file and (unused := self.model_fields_set - {"name", "file", "depth"}):
            raise ValueError(f"a file of positions takes no {', '.join(sorted(unused))}")
        return self


class Area(Settings):
    centre: tuple[Number, Number]
    """Its x and y on the map, in metres."""
    size: tuple[Positive, Positive]
    """Its width to the east and to the north, in metres."""


class Rays(Settings):
    bin_size: Positive | None = None
    """In metres; by default about a fiftieth of the model."""
    frequency: Positive = 25.0
    """In Hz. It sets the Fresnel zone over which energy is spread."""
    max_angle: Annotated[Positive, Field(le=90)] = 45.0
    """The widest incidence that counts, in degrees."""
    fan_interval: Annotated[Number, Field(ge=0.2, le=10)] = 4.0
    """Degrees between the first rays from a source."""
    top_density: Annotated[Number, Field(ge=100, le=25_000)] | None = None
    """Above the first horizon, in kg/m3. It is needed if a horizon has a density."""
    smoothing: NonNegative = 0.0
    """The standard deviation in metres of a Gaussian over slowness and horizons."""
    step: Annotated[Number, Field(ge=0.01, le=10)] = 1.0
    """The length of a ray's step, in cells."""


class Job(JobSettings):
    kind: Literal["illumination"]
    velocity: VelocityGrid
    """A smooth 3-D P velocity in depth."""
    horizons: list[Boundary] = Field(default_factory=list)
    """Sharp boundaries above the target, from the top down. Where two cross, the lower is kept."""
    target: Surface
    """The reflector to light."""
    area: Area | None = None
    """The midpoints that a layout covers; by default the whole model."""
    focus: Area | None = None
    """The bins in which designs are compared; by default the area."""
    survey: Equipment = Equipment()
    """What every design has, unless it sets its own."""
    designs: Annotated[list[Design], Field(min_length=1, max_length=8)]
    """Up to eight surveys to compare."""
    rays: Rays = Rays()
    """The tracing and the bins."""

    @model_validator(mode="after")
    def _has_top_density(self) -> Self:
        if self.rays.top_density is None and any(h.density is not None for h in self.horizons):
            raise ValueError(
                "a horizon has a density, so give rays.top_density too: that above the first "
                "horizon, in kg/m3"
            )
        return self


def _write_maps(path: Path, result: xr.Dataset) -> None:
    """A row for each design and bin."""
    columns = {}
    for name in ("design", "cdp_x", "cdp_y", "depth", *_MAPPED):
        unit = result[name].attrs.get("units", "1")
        values = result[name].broadcast_like(result.hits).values.ravel()
        columns[name if unit == "1" else f"{name} ({unit})"] = values
    write_table(path, columns)


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.title = job, job.title or "Survey illumination"
        self.earth = earth = Earth(job.velocity)
        with blaming(job.velocity.path):
            extent = illumination.model_extent(earth.velocity, earth.spacing)
        corners = earth.grid.to_map(extent * [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])[:, :2]
        self.area = job.area or Area(
            centre=tuple(corners.mean(0)), size=tuple(np.ptp(corners, axis=0))
        )
        self.on_map: dict[str, Positions] = {}
        self.surveys: dict[str, Positions] = {}
        for design in job.designs:
            name = design.name or (design.file.path.stem if design.file else str(design.layout))
            if name in self.surveys:
                raise InputError(f"Two designs are called '{name}'. Give each its own name.")
            self.on_map[name] = points = Positions(*self._positions(design))
            sources, receivers = map(earth.grid.to_model, (points.sources, points.receivers))
            with blaming(design.file.path if design.file else Path(f"design {name}")):
                self.surveys[name] = Positions.checked(sources, receivers, extent)
        rays, horizons = job.rays, load_horizons(job.horizons, job.target, earth)
        margin = illumination.margin_for(list(self.surveys.values()), extent)
        model = RayModel(
            earth.velocity,
            earth.spacing,
            horizons,
            rays.top_density,
            rays.smoothing,
            rays.step,
            context.request,
            margin,
        )
        self.lamp = Illuminator(
            model, -1, rays.bin_size, rays.frequency, rays.max_angle, rays.fan_interval
        )
        focus, places = (
            job.focus or self.area,
            np.stack(np.meshgrid(*self.lamp.centres, 0.0, indexing="ij"), -1),
        )
        away = np.abs(earth.grid.to_map(places[:, :, 0])[..., :2] - focus.centre)
        self.judged = (away <= np.divide(focus.size, 2)).all(axis=-1)
        if not self.judged.any():
            raise InputError(
                "No bin of the model is in the area or its focus. Give their centres on the map."
            )

    def _positions(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        chosen = self.job.survey.model_dump(exclude_none=True)
        if design.shot_interval:
            chosen.pop("shots", None)
        chosen |= design.model_dump(exclude={"name", "layout", "file"}, exclude_none=True)
        if design.file is None:
            survey = make_survey(str(design.layout), self.area.centre, self.area.size, **chosen)
            return survey.sources.values, survey.receivers.values
        options = design.file.options() | {key: chosen[key] for key in chosen.keys() & {"depth"}}
        with reading("designs.file"):
            sources, receivers, notes = read_positions(design.file.path, **options)
        self.earth.notes[design.file.path] = notes
        return sources, receivers

    def outputs(self) -> list[str]:
        return [STORE, MAPS]

    def needs(self) -> Needs:
        maps = 200 * self.judged.size * len(self.surveys)
        held = 40 * self.earth.velocity.size + sum(
            4 * s.receivers.nbytes for s in self.surveys.values()
        )
        return Needs(3 * maps, held + 2 * maps, held + 3e8, "Use fewer shots, or a coarser model.")

    def _measure(self, maps: xr.Dataset, survey: Positions) -> dict[str, float]:
        hits, energy, sectors, _ = (maps[name].values[self.judged] for name in _MAPPED)
        return {
            "shots": len(survey.sources),
            "traces": int(np.isfinite(survey.receivers[..., 0]).sum()),
            "hits": hits.mean(),
            "empty_fraction": np.mean(hits == 0),
            "azimuth_sectors": sectors.mean(),
            "weakest_energy_ratio": np.percentile(energy, 10) / (energy.mean() or 1),
        }

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the maps into the folder; return the summary's entries and the report's."""
        edges, parts, measures = illumination.offset_edges(list(self.on_map.values())), [], {}
        for name, survey in self.surveys.items():
            maps = self.lamp.maps(survey, f"Tracing {name}")
            parts.append(maps.assign(rose=self.on_map[name].rose(edges)))
            measures[name] = self._measure(maps, survey)
        result = xr.concat(parts, "design", [*_MAPPED, "rose"], compat="equals")
        result = on_map(
            result.assign_coords(design=np.array(list(self.surveys), object)), self.earth.grid
        )
        result["depth"] = result.depth.copy(data=result.depth.values + self.earth.grid.origin[2])
        write_store(folder, result, attrs)
        _write_maps(folder / MAPS, result)
        table = [["Design", *_MEASURES.values()]] + [
            [name, *(str(v) if isinstance(v, int) else f"{v:.3g}" for v in own.values())]
            for name, own in measures.items()
        ]
        sections = [
            Section(
                "Designs",
                "The figures are for the bins inside the dashed line. The roses count traces by "
                "offset, in km, and by azimuth from north.",
                [figures.layouts(self.surveys, result, self.judged)],
                table,
            ),
            Section(
                "On the target",
                "Energy is what a uniform reflector would show with no illumination "
                "compensation. Each row has one colour scale. x and y are from the model's node 0.",
                [figures.maps(result, self.judged)],
            ),
        ]
        rows = measures.values()
        metrics = {
            "bins": self.judged.sum(),
            "best_empty_fraction": min(row["empty_fraction"] for row in rows),
            "best_azimuth_sectors": max(row["azimuth_sectors"] for row in rows),
            "best_weakest_energy_ratio": max(row["weakest_energy_ratio"] for row in rows),
        }
        settings = self.job.model_dump(mode="json") | {"area": self.area.model_dump(mode="json")}
        settings["rays"]["bin_size"] = self.lamp.size
        return {
            "metrics": metrics,
            "designs": [{"name": name, **own} for name, own in measures.items()],
            "settings": settings,
            "notes": self.earth.notes,
        }, sections
