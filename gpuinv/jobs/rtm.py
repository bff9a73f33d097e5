"""The rtm job: shot gathers and a smooth velocity in, a depth image out."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import TRACE_BYTES, WAVE_REMEDY, load_engine, load_records
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.gridded.settings import AnisotropicJob, ShotFile, VelocityGrid
from gpuinv.jobs.settings import Settings, Whole
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.migration import Migration
from gpuinv.methods.rtm import ReverseTime
from gpuinv.report import waves as figures
from gpuinv.report.html import Section

VOLUMES = ["image", "illumination"]
IMAGE_METRICS = {
    "shadow_fraction": "Share of the image with under 1 % of the mean illumination",
    "reflectivity_correlation": "Correlation of the image with the truth's reflectivity",
}
METRICS = IMAGE_METRICS | {
    "moveout_error": "Mean relative error of the velocity, by the image gathers' moveout",
}


class MigrationSettings(Settings):
    offset_classes: Annotated[Whole, Field(ge=0, le=50)] = 0
    """How many ranges of offset to migrate apart, for image gathers: 2 or more, or 0 for none."""


class Job(AnisotropicJob):
    kind: Literal["rtm"]
    shots: ShotFile
    """The recorded pressure, with the traces in any order."""
    migration: MigrationSettings = MigrationSettings()
    """The imaging."""
    truth: VelocityGrid | None = None
    """A known velocity on the same grid, for the metrics and the report alone."""


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    name, remedy = "Reverse-time migration", WAVE_REMEDY

    def __init__(self, job: Any, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.earth = job, Earth(job.velocity)
        self.title = job.title or f"{self.name} of {job.shots.path.name}"
        self.records, self.lead = load_records(job.shots, self.earth, job.wavelet)
        self.truth = self.earth.other_velocity(job.truth, "truth") if job.truth else None
        self.migration = self._migration(context.backend)
        self.classes = getattr(job.migration, "offset_classes", 0)
        self.volumes = VOLUMES + ["offset_gathers"] * bool(self.classes)

    def _migration(self, backend: str) -> Migration:
        engine = load_engine(self.job, self.earth, backend)
        return ReverseTime(
            self.records, self.earth.velocity, engine, self.job.migration.offset_classes
        )

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(self.volumes)]

    def needs(self) -> Needs:
        volume = 4 * math.prod(self.migration.survey.shape)
        held = TRACE_BYTES * self.records.live.size
        piece = held + 6 * volume + self.migration.piece_bytes()
        disk, driver = volume * (14 + 7 * self.classes), held + volume * (26 + 10 * self.classes)
        return Needs(disk, driver, piece, self.remedy)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the image into the folder; return the summary's entries and the report's."""
        earth, migration = self.earth, self.migration
        result = migration.run("Migrating groups of shots")
        write_models(folder, result, self.volumes, earth.grid, attrs)
        image, light = (result[name].values for name in VOLUMES)
        metrics = {"shadow_fraction": float(np.mean(light < 0.01))}
        if self.truth is not None:
            metrics["reflectivity_correlation"] = migration.correlation(image, self.truth)
        middle = len(self.records.live) // 2
        recorded = self.records.gathers[middle]
        shown = {
            "Recorded": recorded,
            "After the mute": recorded * migration.records.weights(slice(middle, middle + 1))[0],
        }
        models = {"Migration velocity": earth.velocity} | (
            {} if self.truth is None else {"Truth": self.truth}
        )
        sections = [
            Section(
                "Image",
                "An increase in impedance is black. Where the illumination is weak, a missing "
                "reflector says nothing about the rock.",
                [figures.image(image, light, migration.survey.spacing)],
            ),
            Section(
                "Velocity",
                "Stars are sources, and dots the middle shot's receivers.",
                [figures.models(models, earth.spacing, self.records.survey)],
            ),
            Section(
                f"Shot {middle + 1}",
                figures.GAIN_NOTE,
                [figures.gathers(shown, self.records.dt, -self.lead)],
            ),
        ]
        if "offset_gathers" in result:
            metrics["moveout_error"] = result.attrs["moveout_error"]
            sections.insert(
                1,
                Section(
                    "Image gathers",
                    figures.GATHERS_NOTE,
                    [figures.image_gathers({"Migrated": result})],
                ),
            )
        return {
            "metrics": metrics,
            "settings": self.job.model_dump(mode="json"),
            "notes": earth.notes,
        }, sections
