"""The model job: shot gathers of a velocity model, as SEG-Y."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
import zarr

from gpuinv.backend import pieces
from gpuinv.io.segy_write import shot_traces, write_traces
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import TRACE_BYTES, load_engine
from gpuinv.jobs.gridded.modelling import Layout, Modelling
from gpuinv.jobs.gridded.settings import AnisotropicJob
from gpuinv.jobs.volumes import STORE, blank_store, fill_store
from gpuinv.methods.engine import Waves
from gpuinv.methods.regrid import Regrid
from gpuinv.report import waves as figures
from gpuinv.report.html import Section

SHOTS = "shots.sgy"
METRICS = {
    "shots": "Shots that were modelled",
    "traces": "Traces in all the shots",
    "peak_amplitude": "Largest magnitude of the pressure",
}


class Job(AnisotropicJob):
    kind: Literal["model"]
    survey: Layout
    """The sources, the receivers and the record."""


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        self.job, self.title = job, job.title or f"Shots through {job.velocity.path.name}"
        self.earth = Earth(job.velocity)
        self.engine = load_engine(job, self.earth, context.backend)
        self.modelling = Modelling(job.survey, self.earth, job.wavelet)
        self.survey, self.samples = self.modelling.survey, self.modelling.samples

    def outputs(self) -> list[str]:
        return [STORE, SHOTS]

    def needs(self) -> Needs:
        earth, traces = self.earth, self.survey.offsets.size
        regrid = Regrid(self.survey, self.survey.shape)
        waves = Waves(self.engine, regrid, self.modelling.blank(), earth.velocity)
        held = TRACE_BYTES * traces + 20 * earth.velocity.size
        piece = held + waves.piece_bytes(stored=False)
        return Needs(traces * (270 + 8 * self.samples), held, piece, "Cut the model down.")

    def _piece(self, folder: Path, shots: np.ndarray) -> list[pieces.Patch]:
        """Write some shots, and return their peaks."""
        gathers = self.modelling.gathers(self.engine, shots)[..., self.modelling.lead :]
        sources, receivers = map(
            self.earth.grid.to_map, (self.survey.sources[shots], self.survey.receivers[shots])
        )
        traces = shot_traces(gathers, sources, receivers, self.job.survey.dt, shots[0])
        write_traces(folder / SHOTS, traces, shots[0] * gathers.shape[1])
        fill_store(folder, "pressure", slice(shots[0], shots[-1] + 1), gathers)
        return [pieces.Patch(shots, np.abs(gathers).max(axis=(1, 2)))]

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the shots into the folder; return the summary's entries and the report's."""
        earth, survey, dt = self.earth, self.survey, self.job.survey.dt
        sources, receivers = earth.grid.to_map(survey.sources), earth.grid.to_map(survey.receivers)
        coords: dict[str, Any] = {
            "shot": 1 + np.arange(len(sources)),
            "receiver": 1 + np.arange(receivers.shape[1]),
            "time": ("time", dt * np.arange(self.samples), {"units": "s"}),
        }
        for axis, name in enumerate(("x", "y", "depth")):
            coords[f"source_{name}"] = "shot", sources[:, axis], {"units": "m"}
            coords[f"receiver_{name}"] = ("shot", "receiver"), receivers[..., axis], {"units": "m"}
        shape, peaks = (*survey.offsets.shape, self.samples), np.zeros(len(sources))
        fields: dict[str, tuple] = {
            "pressure": (("shot", "receiver", "time"), shape, (1, *shape[1:]), "f4", {"units": "1"})
        }
        blank_store(folder, xr.Dataset(coords=coords, attrs=attrs), fields)
        self.modelling.in_pieces(partial(Run._piece, self, folder), peaks)
        gathers: Any = zarr.open_array(folder / STORE / "pressure", mode="r")
        shown = np.unique(np.linspace(0, len(peaks) - 1, 3).astype(int))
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
            "shots": len(peaks),
            "traces": survey.offsets.size,
            "peak_amplitude": peaks.max(),
        }
        return {
            "metrics": metrics,
            "settings": self.job.model_dump(mode="json"),
            "notes": earth.notes,
        }, sections
