"""Run an fwi job: the inversion, any further ones, and their checkpoints."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import quietly
from gpuinv.backend import pieces
from gpuinv.io.table_write import write_table
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.fwi.contents import Contents
from gpuinv.jobs.fwi.settings import Job
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import TRACE_BYTES, WAVE_REMEDY, load_engine, load_records
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.settings import blaming
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.fwi.call import result
from gpuinv.methods.fwi.ensemble import Ensemble, Spread
from gpuinv.methods.fwi.inversion import Inversion, State
from gpuinv.methods.fwi.options import Setup
from gpuinv.methods.fwi.stages import WaveformStage, moves_salt
from gpuinv.methods.lazy_gathers import CACHE_BYTES
from gpuinv.report.html import Section

WAVELET = "wavelet.csv"
_USUAL = ("bands", "iterations", "misfit", "smoothing", "total_variation")


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        self.job, self.progress = job, context.progress
        self.progress.stage("Reading the inputs")
        self.title = job.title or f"Waveform inversion of {job.shots.path.name}"
        self.earth = earth = Earth(job.velocity)
        records, self.lead = load_records(job.shots, earth, job.wavelet)
        self.truth = earth.other_velocity(job.truth, "truth") if job.truth else None
        chosen, frozen = job.inversion, np.zeros(earth.velocity.shape, bool)
        if chosen.frozen:
            frozen |= earth.mask(chosen.frozen, "inversion.frozen")
        if chosen.frozen_above is not None:
            depths = earth.grid.origin[2] + earth.spacing[-1] * np.arange(earth.velocity.shape[-1])
            frozen |= depths < chosen.frozen_above
        options: dict[str, Any] = chosen.model_dump(exclude={"frozen_above"}) | {
            "seed": job.seed,
            "frozen": frozen,
            "salt_mask": chosen.salt_mask and earth.mask(chosen.salt_mask, "inversion.salt_mask"),
            "stages": [WaveformStage(**dict(stage)) for stage in chosen.stages or []] or None,
        }
        usual = WaveformStage(*(options.pop(name) for name in _USUAL))
        engine = load_engine(job, earth, context.backend)
        with blaming("inversion"):
            self.setup = Setup.checked(records, earth.velocity, engine, usual, **options)
        with blaming("uncertainty"):
            wanted = dict(job.uncertainty).values() if job.uncertainty else (0, None, None)
            self.spread = Spread.checked(frozen.ndim, *wanted)
        self.volumes = ["velocity", *["salt_fraction"] * (self.setup.salt is not None)]
        self.volumes += ["velocity_p10", "velocity_p90"] * bool(job.uncertainty)
        self.volumes += ["isotropic_velocity"] * job.checks.isotropic

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(self.volumes), *[WAVELET] * self.setup.estimate_source]

    def needs(self) -> Needs:
        """The optimiser's memory is most of it, and is on disk twice while a state is replaced."""
        setup, cells = self.setup, self.earth.velocity.size
        parts = 2 if moves_salt(setup.legs) else 1
        state = 4 * cells * 27 * parts * (1 + self.job.checks.isotropic)
        band = setup.band(max(setup.legs, key=lambda leg: leg.corner), setup.start)
        held = TRACE_BYTES * setup.records.live.size + 80 * cells
        data = min(4 * math.prod(band.records.gathers.shape), CACHE_BYTES)
        piece = held + data + band.waves.piece_bytes() + state * bool(self.spread.realisations)
        disk = 4 * cells * (20 + self.spread.realisations) + 2 * state
        return Needs(disk, held + 2 * state + 2e8, piece, WAVE_REMEDY)

    def _invert(self) -> tuple[list[tuple[Inversion, State]], dict[str, np.ndarray]]:
        """The inversion and any isotropic one, and P10 and P90 if they are wanted."""
        setup, runner = self.setup, pieces.runner()
        inversions = [Inversion(setup)]
        if self.job.checks.isotropic:
            engine = replace(setup.engine, anisotropy=None, tilt=None)
            inversions.append(Inversion(replace(setup, engine=engine)))
        states = State.unflatten(runner.recall("states") or [], setup.optimiser)

        def run(number: int, name: str) -> None:
            for state in inversions[number].states(*states[number : number + 1]):
                states[number : number + 1], leg = [state], setup.legs[state.leg]
                runner.keep("states", State.flatten(states))
                self.progress.stage(
                    f"{name} {leg.stage + 1}, up to {leg.corner:g} Hz, iteration {state.iteration} "
                    f"of {leg.iterations}: misfit {state.misfit:.4g}"
                )

        run(0, "Stage")
        if len(inversions) > 1:
            with quietly():
                run(1, "Isotropic stage")
        limits, count = {}, self.spread.realisations
        if count:
            self.ensemble = Ensemble(setup, inversions[0].model(states[0]), self.spread)
            limits = self.ensemble.bounds(count)
        return list(zip(inversions, states, strict=True)), limits

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the velocity into the folder; return the summary's entries and the report's."""
        setup, settings = self.setup, self.job.model_dump(mode="json")
        self.progress.stage("Checking the start model for cycle skipping")
        skipping = Inversion(setup).check_start()
        runs, limits = self._invert()
        (inversion, state), *others = runs
        isotropic = {"isotropic_velocity": Inversion.velocity(*others[0])} if others else {}
        found = result(inversion, state, limits | isotropic, None)
        write_models(folder, found, self.volumes, self.earth.grid, attrs)
        if setup.estimate_source:
            times, amplitudes = inversion.source(state)
            columns = {
                "time (s)": np.round(times - self.lead, 9),
                "amplitude": np.float32(amplitudes),
            }
            write_table(folder / WAVELET, columns)
        self.progress.stage("Checking the result")
        contents = Contents(inversion, state, found, self.truth, self.lead)
        contents.add_models(*others)
        if limits:
            contents.add_bounds()
            lengths = (self.ensemble.cells * self.earth.spacing).tolist()
            settings["uncertainty"] |= {
                "start_std": self.ensemble.std,
                "start_correlation_length": lengths,
            }
        contents.add_skipping(skipping)
        if self.job.checks.image_gathers:
            self.progress.stage("Migrating before and after")
            contents.add_image_gathers()
        contents.add_fit()
        used: dict[str, Any] = {"velocity_range": setup.bounds, "optimiser": setup.optimiser}
        if self.job.inversion.stages is None:
            used["iterations"] = setup.legs[0].iterations
            used["bands"] = [leg.corner for leg in setup.legs]
        settings["inversion"] |= used
        summary = {"metrics": contents.metrics, "settings": settings, "notes": self.earth.notes}
        return summary, contents.sections
