"""The model job: shot gathers of a velocity model, as SEG-Y."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from gpuinv._errors import InputError
from gpuinv.io.segy_write import write_shots
from gpuinv.jobs.context import Context
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import load_engine, source_wavelet
from gpuinv.jobs.gridded.outputs import write_store
from gpuinv.jobs.gridded.settings import WaveJob
from gpuinv.jobs.settings import Number, Positive, Settings
from gpuinv.jobs.volumes import STORE
from gpuinv.methods.shots import Acquisition, model_shots
from gpuinv.report import waves as figures
from gpuinv.report.html import Section

Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
_SHOTS_AT_ONCE = 16


class Line(Settings):
    start: Point
    step: Point | None = None
    count: Annotated[int, Field(ge=1, le=1_000_000)] = 1


class Layout(Settings):
    sources: Annotated[list[Line], Field(min_length=1)]
    receivers: Annotated[list[Line], Field(min_length=1)]
    moving: bool = False
    duration: Annotated[Positive, Field(le=100)]
    dt: Annotated[Number, Field(ge=1e-6, le=0.05)] = 0.004


class Job(WaveJob):
    kind: Literal["model"]
    survey: Layout


def _points(lines: list[Line], axes: int) -> np.ndarray:
    for line in lines:
        if {len(line.start), len(line.step or line.start)} != {axes} or (
            line.count > 1 and not line.step
        ):
            raise InputError(
                f"survey: each line needs a start, and with a count a step, of {axes} numbers."
            )
    return np.vstack(
        [line.start + np.outer(range(line.count), line.step or line.start) for line in lines]
    )


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        progress = context.progress
        self.job, self.progress, self.title = (
            job,
            progress,
            job.title or f"Shots through {job.velocity.path.name}",
        )
        self.earth, layout = Earth(job.velocity), job.survey
        self.engine = load_engine(job, self.earth, context.backend)
        axes = self.earth.velocity.ndim
        sources, receivers = _points(layout.sources, axes), _points(layout.receivers, axes)
        if layout.moving:
            receivers = receivers + (sources * (np.arange(axes) < axes - 1))[:, None]
        self.survey = Acquisition.checked(
            self.earth.velocity.shape, self.earth.spacing, sources, receivers
        )
        self.samples = round(layout.duration / layout.dt) + 1
        self.wavelet, self.lead = source_wavelet(job.wavelet, layout.dt, self.samples)

    def outputs(self) -> list[str]:
        return [STORE, "shots.sgy"]

    def output_bytes(self) -> int:
        return self.survey.offsets.size * (240 + 8 * self.samples)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the shots into the folder; return the summary's entries and the report's."""
        earth, survey, dt = self.earth, self.survey, self.job.survey.dt
        gathers = np.empty((*survey.offsets.shape, self.samples), np.float32)
        for start in self.progress.over(
            range(0, len(gathers), _SHOTS_AT_ONCE), "Modelling groups of shots"
        ):
            shots = slice(start, start + _SHOTS_AT_ONCE)
            records = model_shots(
                earth.velocity,
                earth.spacing,
                survey.sources[shots],
                survey.receivers[shots],
                self.wavelet,
                dt,
                **vars(self.engine),
            )
            gathers[shots] = np.asarray(records)[..., self.lead :]
        sources, receivers = earth.grid.to_map(survey.sources), earth.grid.to_map(survey.receivers)
        write_shots(folder / "shots.sgy", gathers, sources, receivers, dt)
        coords = {
            "time": ("time", dt * np.arange(self.samples), {"units": "s"}),
            "axis": ["x", "y", "depth"],
            "source_position": (("shot", "axis"), sources, {"units": "m"}),
            "receiver_position": (("shot", "receiver", "axis"), receivers, {"units": "m"}),
        }
        write_store(
            folder, xr.Dataset({"pressure": (("shot", "receiver", "time"), gathers)}, coords), attrs
        )
        shown = np.unique(np.linspace(0, len(gathers) - 1, 3).astype(int))
        sections = [
            Section(
                "Model",
                "Stars are sources, and dots the middle shot's receivers.",
                [figures.models({"Velocity": earth.velocity}, earth.spacing, survey)],
            ),
            Section(
                "Shot gathers",
                figures.GAIN_NOTE,
                [figures.gathers({f"Shot {n + 1}": gathers[n] for n in shown}, dt)],
            ),
        ]
        metrics = {
            "shots": len(gathers),
            "traces": survey.offsets.size,
            "peak_amplitude": np.abs(gathers).max(),
        }
        return {
            "metrics": metrics,
            "settings": self.job.model_dump(mode="json"),
            "notes": earth.notes,
        }, sections
