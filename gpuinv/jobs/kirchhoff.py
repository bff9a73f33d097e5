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
from gpuinv.methods.image_gathers import RATIO_RANGE
from gpuinv.methods.kirchhoff import Kirchhoff, Options
from gpuinv.methods.raymodel import RayModel
from gpuinv.report import migration as figures
from gpuinv.report import waves
from gpuinv.report.html import Section

VOLUMES = ["image", "image_time", "offset_gathers", "angle_gathers"]
METRICS = {
    "flatness": "Semblance of the image gathers across offset, from 0 to 1",
    "mean_velocity_ratio": "The velocity over the true one, by residual moveout: from 0.8 to 1.2",
}


class Imaging(Settings):
    image_spacing: Positive | list[Positive] | None = None
    """In metres: one number, or one for each axis. By default the velocity's, divided until it
    samples the wavelet."""
    offset_step: Positive | None = None
    """The width of an offset class, in metres. By default a multiple of two shot intervals, for up
    to about 24 classes."""
    angle_step: Annotated[Number, Field(ge=1, le=70)] = 5.0
    """The angle gathers' interval, in degrees; at most `max_angle`."""
    max_angle: Annotated[Number, Field(ge=1, le=70)] = 45.0
    """The widest incidence that is stacked, in degrees."""
    max_dip: Annotated[Number, Field(ge=5, le=85)] = 60.0
    """The steepest reflector, in degrees."""
    max_frequency: Positive | None = None
    """The highest that is kept whole, in Hz; by default where the signal sinks into the noise."""
    aperture: Positive | None = None
    """How far from its midpoint a trace is spread, in metres; the outer fifth is tapered. By
    default as far as `max_dip` needs."""
    delay: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """The time of the wavelet's peak, in seconds. It is taken to be zero phase about that."""
    line_source: bool = False
    """`true` for 2-D synthetics, such as the `model` job's. Field data have point sources."""
    smoothing: NonNegative = 0.0
    """The standard deviation in metres of a Gaussian over slowness."""
    memory_gb: Positive = 4.0
    """Gigabytes for the gathers and the ray tables. The tables coarsen to fit, with a warning if by
    much."""


class Job(JobSettings):
    kind: Literal["kirchhoff"]
    shots: ShotFile
    """The recorded pressure, with no gain."""
    velocity: VelocityGrid
    """A smooth P velocity in depth, 2-D or 3-D."""
    migration: Imaging = Imaging()
    """The imaging."""


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.earth = job, Earth(job.velocity)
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
            for name in ("image", "migration_velocity")
        )
        result["image_time"] = depth_to_time(image, velocity, dt=self.records.dt)
        write_models(folder, result, VOLUMES, earth.grid, attrs)
        metrics = {name: result.attrs[name] for name in METRICS}
        ratio = metrics["mean_velocity_ratio"]
        if abs(ratio - 1) > 0.025 and ratio not in RATIO_RANGE:  # there the migration has warned
            warn(
                f"The image gathers curve as if the velocity were {ratio:.2f} times the true one. "
                "Check it, and the wavelet's delay."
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
