"""The fwi job: shot gathers and a start model in, velocity out."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from gpuinv.jobs.context import Context
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import load_engine, load_records
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.gridded.settings import GridFile, ShotFile, VelocityGrid, WaveJob
from gpuinv.jobs.resume import Checkpoint
from gpuinv.jobs.settings import Number, Positive, Settings, Span
from gpuinv.jobs.volumes import STORE
from gpuinv.methods.fwi import Inversion, State
from gpuinv.report import waves as figures
from gpuinv.report.html import Section


class Schedule(Settings):
    bands: list[Positive] | None = None
    iterations: Annotated[int, Field(ge=1)] = 10
    bounds: Span | None = None
    frozen_above: Number | None = None
    frozen: GridFile | None = None
    estimate_source: bool = True
    optimiser: Literal["lbfgs", "steepest"] = "lbfgs"


class Job(WaveJob):
    kind: Literal["fwi"]
    shots: ShotFile
    inversion: Schedule = Schedule()
    truth: VelocityGrid | None = None


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        progress = context.progress
        progress.stage("Reading the inputs")
        self.job, self.progress, self.title = (
            job,
            progress,
            job.title or f"Waveform inversion of {job.shots.path.name}",
        )
        self.resume = context.resume
        self.earth = earth = Earth(job.velocity)
        records, self.lead = load_records(job.shots, earth, job.wavelet)
        self.truth = earth.other_velocity(job.truth, "truth") if job.truth else None
        chosen, frozen = job.inversion, np.zeros(earth.velocity.shape, bool)
        if chosen.frozen:
            frozen |= earth.same_grid(chosen.frozen, "inversion.frozen") != 0
        if chosen.frozen_above is not None:
            frozen |= (
                earth.grid.origin[2] + earth.spacing[-1] * np.arange(earth.velocity.shape[-1])
                < chosen.frozen_above
            )
        options = chosen.model_dump(exclude={"frozen", "frozen_above"})
        self.inversion = Inversion.checked(
            records,
            earth.velocity,
            load_engine(job, earth, context.backend),
            frozen=frozen,
            **options,
        )

    def outputs(self) -> list[str]:
        return [STORE, "velocity.sgy"]

    def output_bytes(self) -> int:
        return 4 * 60 * self.earth.velocity.size  # two checkpoints of L-BFGS's memory

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the velocity into the folder; return the summary's entries and the report's."""
        inversion = self.inversion
        checkpoint, state = Checkpoint(self.resume, self.job), None
        if saved := checkpoint.load():
            state = State.unflatten(saved)
            self.progress.stage(f"Resuming band {state.band + 1} after iteration {state.iteration}")
        for state in inversion.states(state):  # noqa: B020
            checkpoint.save(state.flatten(), folder)
            self.progress.stage(
                f"Up to {inversion.bands[state.band]:g} Hz, iteration {state.iteration} of "
                f"{inversion.iterations}: misfit {state.point.cost:.4g}"
            )
        assert state is not None
        result = inversion.result(state, None)
        write_models(folder, result, ["velocity"], self.earth.grid, attrs)
        metrics, sections = self._assess(inversion, state)
        settings = self.job.model_dump(mode="json")
        settings["inversion"] |= {"bands": inversion.bands, "bounds": inversion.bounds}
        return {"metrics": metrics, "settings": settings, "notes": self.earth.notes}, sections

    def _assess(self, inversion: Inversion, state: State) -> tuple[dict[str, float], list[Section]]:
        band, start, found = (
            inversion.band(state.band, state.start),
            inversion.velocity,
            inversion.model(state),
        )
        middle, records = len(band.records.gathers) // 2, band.records
        modelled = [band.gather(model, state.wavelets, middle) for model in (start, found)]
        metrics = {
            "start_misfit": band.evaluate(start, state.wavelets, gradient=False).misfit,
            "misfit": state.point.cost,
            "iterations": len(state.history) - len(inversion.bands),
        }
        models = {"Start": start, "Inverted": found}
        if self.truth is not None:
            truth, models["Truth"] = self.truth[~inversion.frozen], self.truth
            for name, model in (("start_velocity_error", start), ("velocity_error", found)):
                metrics[name] = float(
                    np.linalg.norm(model[~inversion.frozen] - truth) / np.linalg.norm(truth)
                )
        weights = records.weights(slice(middle, middle + 1), band.delay)[0]
        seen, before, after = (g * weights for g in (records.gathers[middle], *modelled))
        shown = {
            "Observed": seen,
            "Modelled": after,
            "Residual at the start": seen - before,
            "Residual at the end": seen - after,
        }
        return metrics, [
            Section(
                "Velocity",
                "Stars are sources, and dots the middle shot's receivers.",
                [figures.models(models, self.earth.spacing, records.survey, found - start)],
            ),
            Section(
                "Misfit",
                "The residual's energy over the data's. It rises when a band adds frequencies.",
                [
                    figures.history(
                        state.history,
                        inversion.bands,
                        state.wavelets[middle],
                        records.dt,
                        -self.lead,
                    )
                ],
            ),
            Section(
                f"Shot {middle + 1}, up to {inversion.bands[-1]:g} Hz",
                f"{figures.GAIN_NOTE} The band's filter delays everything by "
                f"{1e3 * band.delay:.0f} ms.",
                [figures.gathers(shown, records.dt, -self.lead)],
            ),
        ]
