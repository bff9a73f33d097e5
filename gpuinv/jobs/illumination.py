"""The illumination job: survey designs side by side on a target horizon."""

import csv
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from gpuinv._errors import InputError
from gpuinv.io.positions import read_positions
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.horizons import Boundary, Surface, load_horizons
from gpuinv.jobs.gridded.outputs import on_map, write_store
from gpuinv.jobs.gridded.settings import VelocityGrid
from gpuinv.jobs.settings import (
    Count,
    JobSettings,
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
MEASURES = {
    "shots": "Shots",
    "traces": "Traces",
    "hits": "Mean hits in a bin",
    "empty": "Share of bins with no hit",
    "azimuths": "Mean azimuth sectors, of 6",
    "weakest": "Amplitude, P10 over the mean",
}


class Table(TextFile):
    columns: dict[str, str | int] | None = None
    length_unit: Literal["m", "ft"] | None = None


class Equipment(Settings):
    """The keywords of `make_survey`, which has the defaults."""

    shots: Count | None = None
    shot_interval: Positive | None = None
    azimuth: Number | None = None
    streamers: Count | None = None
    streamer_length: Positive | None = None
    streamer_separation: Positive | None = None
    group_interval: Positive | None = None
    near_offset: NonNegative | None = None
    line_spacing: Positive | None = None
    radius: Positive | None = None
    depth: NonNegative | None = None


class Design(Equipment):
    name: Annotated[str, Field(min_length=1)] | None = None
    layout: Literal["narrow", "wide", "multi", "coil", "dual_coil"] | None = None
    file: Table | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.layout is None):
            raise ValueError("give a layout, or a file of positions")
        if self.file and (unused := self.model_fields_set - {"name", "file", "depth"}):
            raise ValueError(f"a file of positions takes no {', '.join(sorted(unused))}")
        return self


class Area(Settings):
    centre: tuple[Number, Number]
    size: tuple[Positive, Positive]


class Rays(Settings):
    bin_size: Positive | None = None
    frequency: Positive = 25.0
    max_angle: Positive = 45.0
    fan_interval: Positive = 4.0
    top_density: Annotated[Number, Field(ge=100, le=25_000)] | None = None
    smoothing: NonNegative = 0.0
    step: Positive = 1.0


class Job(JobSettings):
    kind: Literal["illumination"]
    velocity: VelocityGrid
    horizons: list[Boundary] = Field(default_factory=list)
    target: Surface
    area: Area | None = None
    focus: Area | None = None
    survey: Equipment = Equipment()
    designs: Annotated[list[Design], Field(min_length=1, max_length=8)]
    rays: Rays = Rays()


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.progress, self.title = (
            job,
            context.progress,
            job.title or "Survey illumination",
        )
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
        hits, amplitude, azimuths = (
            maps[n].values[self.judged] for n in ("hits", "amplitude", "azimuths")
        )
        return {
            "shots": len(survey.sources),
            "traces": int(np.isfinite(survey.receivers[..., 0]).sum()),
            "hits": hits.mean(),
            "empty": np.mean(hits == 0),
            "azimuths": azimuths.mean(),
            "weakest": np.percentile(amplitude, 10) / (amplitude.mean() or 1),
        }

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the maps into the folder; return the summary's entries and the report's."""
        edges, parts, measures = illumination.offset_edges(list(self.on_map.values())), [], {}
        for name, survey in self.surveys.items():
            maps = self.lamp.maps(survey, f"Tracing {name}")
            parts.append(maps.assign(rose=self.on_map[name].rose(edges)))
            measures[name] = self._measure(maps, survey)
        result = xr.concat(
            parts, "design", ["hits", "amplitude", "azimuths", "fold", "rose"], compat="equals"
        )
        result = on_map(
            result.assign_coords(design=np.array(list(self.surveys), object)), self.earth.grid
        )
        result["depth"] = result.depth.copy(data=result.depth.values + self.earth.grid.origin[2])
        write_store(folder, result, attrs)
        columns = {"design": "design", "x": "cdp_x", "y": "cdp_y"} | {
            n: n for n in ("depth", "hits", "amplitude", "azimuths", "fold")
        }
        with (folder / MAPS).open("w", newline="", encoding="utf-8") as file:
            cells = (
                result[name].broadcast_like(result.hits).values.ravel() for name in columns.values()
            )
            csv.writer(file).writerows([columns, *zip(*cells, strict=True)])
        table = [["Design", *MEASURES.values()]] + [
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
                "Migration amplitude is what a uniform reflector would show with no illumination "
                "compensation. Each row has one colour scale. x and y are from the model's node 0.",
                [figures.maps(result, self.judged)],
            ),
        ]
        metrics = {
            f"{name}_{key}": value for name, own in measures.items() for key, value in own.items()
        }
        settings = self.job.model_dump(mode="json") | {"area": self.area.model_dump(mode="json")}
        settings["rays"]["bin_size"] = self.lamp.size
        return {
            "metrics": metrics,
            "settings": settings,
            "notes": self.earth.notes,
        }, sections
