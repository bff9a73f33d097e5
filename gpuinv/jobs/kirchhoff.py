"""The kirchhoff job: shot gathers and a smooth velocity in, an image and its gathers out."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from gpuinv._errors import warn
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import TRACE_BYTES, load_records
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.gridded.settings import ShotFile, VelocityGrid
from gpuinv.jobs.settings import JobSettings, NonNegative, Number, Positive, Settings
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.domains import depth_to_time
from gpuinv.methods.kirchhoff import Kirchhoff, Options
from gpuinv.methods.raymodel import RayModel
from gpuinv.report import migration as figures
from gpuinv.report import waves
from gpuinv.report.html import Section

VOLUMES = ["image", "image_time", "offset_gathers", "angle_gathers"]


class Imaging(Settings):
    image_spacing: Positive | list[Positive] | None = None
    offset_step: Positive | None = None
    angle_step: Positive = 5.0
    max_angle: Positive = 45.0
    max_dip: Positive = 60.0
    max_frequency: Positive | None = None
    aperture: Positive | None = None
    delay: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    line_source: bool = False
    smoothing: NonNegative = 0.0
    memory_gb: Positive = 4.0


class Job(JobSettings):
    kind: Literal["kirchhoff"]
    shots: ShotFile
    velocity: VelocityGrid
    migration: Imaging = Imaging()


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.progress, self.earth = job, context.progress, Earth(job.velocity)
        self.title, chosen = (
            job.title or f"Kirchhoff migration of {job.shots.path.name}",
            job.migration,
        )
        self.records, _ = load_records(job.shots, self.earth, None)
        model = RayModel(
            self.earth.velocity,
            self.earth.spacing,
            smoothing=chosen.smoothing,
            backend=context.request,
        )
        options = Options(**chosen.model_dump(exclude={"smoothing"}))
        self.migration = Kirchhoff(self.records, model, options)

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(VOLUMES)]

    def needs(self) -> Needs:
        image, tables = self.migration.bytes, self.migration.tables.bytes
        held = 2 * TRACE_BYTES * self.records.live.size + tables
        remedy = "Lower migration.memory_gb, or raise image_spacing or offset_step."
        return Needs(4 * image + tables, held + 2 * image, held + image + 3e8, remedy)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the image into the folder; return the summary's entries and the report's."""
        earth, migration = self.earth, self.migration
        result = migration.run()
        image, velocity = (
            result[name].assign_coords(z=result.z + earth.grid.origin[2])
            for name in ("image", "velocity")
        )
        result["image_time"] = depth_to_time(image, velocity, dt=self.records.dt)
        write_models(folder, result, VOLUMES, earth.grid, attrs)
        metrics = {name: float(result[name]) for name in ("flatness", "velocity_ratio")}
        if abs(metrics["velocity_ratio"] - 1) > 0.025:
            warn(
                f"The image gathers curve as if the velocity were {metrics['velocity_ratio']:.2f} "
                "times the true one. Check it, and the wavelet's delay."
            )
        spacing = migration.spacing[:: 4 - earth.velocity.ndim].tolist()
        settings = self.job.model_dump(mode="json")
        settings["migration"] |= {
            "image_spacing": spacing,
            "offset_step": migration.classes.width,
            "max_frequency": migration.top,
        }
        line = result.isel(y=result.sizes["y"] // 2) if "y" in result.dims else result
        middle = len(self.records.live) // 2
        muted = self.records.gathers[middle] * self.records.weights(slice(middle, middle + 1))[0]
        sections = [
            Section(
                "Image",
                "An increase in impedance is black. Amplitudes are the reflection coefficient "
                "times the source wavelet's.",
                [figures.sections(line)],
            ),
            Section(
                "Image gathers",
                "Flat events mean the right velocity. They curve down if it is too high, and up "
                "if it is too low.",
                [figures.gathers(line)],
            ),
            Section(
                "Inputs",
                f"Stars are sources, and dots the middle shot's receivers. {waves.GAIN_NOTE}",
                [
                    waves.models({"Velocity": earth.velocity}, earth.spacing, self.records.survey),
                    waves.gathers(
                        {
                            f"Shot {middle + 1}": self.records.gathers[middle],
                            "After the mute": muted,
                        },
                        self.records.dt,
                    ),
                ],
            ),
        ]
        return {
            "metrics": metrics,
            "settings": settings,
            "notes": earth.notes,
        }, sections
