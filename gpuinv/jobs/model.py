"""The model job: shot gathers of a velocity model, as SEG-Y."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from gpuinv.io.segy_write import write_shots
from gpuinv.jobs.context import Context
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import load_engine
from gpuinv.jobs.gridded.modelling import Layout, Modelling
from gpuinv.jobs.gridded.outputs import write_store
from gpuinv.jobs.gridded.settings import AnisotropicJob
from gpuinv.jobs.volumes import STORE
from gpuinv.report import waves as figures
from gpuinv.report.html import Section


class Job(AnisotropicJob):
    kind: Literal["model"]
    survey: Layout


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        progress = context.progress
        self.job, self.progress, self.title = (
            job,
            progress,
            job.title or f"Shots through {job.velocity.path.name}",
        )
        self.earth = Earth(job.velocity)
        self.engine = load_engine(job, self.earth, context.backend)
        self.modelling = Modelling(job.survey, self.earth, job.wavelet)
        self.survey, self.samples = self.modelling.survey, self.modelling.samples

    def outputs(self) -> list[str]:
        return [STORE, "shots.sgy"]

    def output_bytes(self) -> int:
        return self.survey.offsets.size * (240 + 8 * self.samples)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the shots into the folder; return the summary's entries and the report's."""
        earth, survey, dt = self.earth, self.survey, self.job.survey.dt
        gathers = self.modelling.gathers(self.engine, self.progress)[..., self.modelling.lead :]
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
