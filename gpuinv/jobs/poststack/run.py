"""Run a post-stack job tile by tile."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.backend.device import small_matrices
from gpuinv.jobs import scores
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.poststack.contents import Contents
from gpuinv.jobs.poststack.model import Inputs, Model, build_model, leave_out
from gpuinv.jobs.poststack.settings import Job
from gpuinv.jobs.site_run import SiteRun
from gpuinv.jobs.volumes import STORE, Volumes, segy_names
from gpuinv.jobs.wavelet import write_wavelet
from gpuinv.methods.impedance import UNITS, ImpedanceInversion
from gpuinv.methods.poststack import LONG_NAMES
from gpuinv.methods.tie import warn_of_weak_ties
from gpuinv.methods.tiles import Tile
from gpuinv.physics.wavelets import constant_phase, mean_frequency
from gpuinv.report.html import Section

VOLUMES = [f"zp{kind}" for kind in scores.KINDS]
ENSEMBLE = "zp_realisations"
WAVELET = "wavelet.csv"
METRICS = {
    **scores.METRICS,
    "wavelet_phase_degrees": "Constant phase of the wavelet",
    "wavelet_frequency_hz": "Mean frequency of the wavelet",
    **scores.meanings("zp", "Impedance"),
}

# With its working copies, a tile of this many samples takes about half a gigabyte.
_TILE_SAMPLES = 6_000_000


class Run(SiteRun):
    """Making one reads and checks every input; `compute` then does the work."""

    job: Job
    inputs: Inputs

    def __init__(self, job: Job, context: Context) -> None:
        progress = context.progress
        progress.stage("Reading the inputs")
        self.job, self.progress, self.inputs = job, progress, Inputs(job)
        self.title = job.title or f"Post-stack inversion of {job.seismic.path.name}"
        self.tiling = self.inputs.tiles(job.inversion.tile_traces, _TILE_SAMPLES)

    def outputs(self) -> list[str]:
        count = self.job.inversion.realisations
        return [
            STORE,
            *segy_names(VOLUMES),
            *(segy_names([ENSEMBLE], count) if count else []),
            WAVELET,
        ]

    def needs(self) -> Needs:
        volumes = len(VOLUMES) + self.job.inversion.realisations
        return self.inputs.needs(
            self.tiling.tiles[0], _TILE_SAMPLES, volumes, len(self.inputs.times)
        )

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the volumes into the folder; return the summary's entries and the report's."""
        with small_matrices(len(self.inputs.times)):
            return self._compute(folder, attrs)

    def _compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        inputs, settings = self.inputs, self.job.inversion
        self.progress.stage("Tying the wells" if inputs.wells else "Scaling the wavelet")
        model = build_model(inputs, inputs.wells, self.job.tie)
        if model.tie:
            warn_of_weak_ties(model.tie)
        inputs.warn_beyond_logs()
        members = {ENSEMBLE: settings.realisations} if settings.realisations else {}
        named = {
            name: {"units": UNITS, "long_name": LONG_NAMES[name]} for name in (*VOLUMES, *members)
        }
        store = Volumes(
            folder, inputs.survey, inputs.window, self.tiling.core, attrs, named, members
        )
        contents, tools = Contents(inputs, model), (model, model.inversion(inputs), store)
        totals = self._invert_tiles(tools, contents.slices, model.wavelet)
        write_wavelet(folder / WAVELET, model.wavelet, inputs.survey.file.dt)

        at_wells = [
            scores.AtWell(inputs.on_samples(well.log), path.values)
            for well, path in zip(model.wells, contents.slices.paths, strict=True)
        ]
        left_out = self.progress.over(model.wells if len(at_wells) > 1 else [], "Leaving out wells")
        blind = [leave_out(inputs, model, well) for well in left_out]
        ties = model.tie.wells if model.tie else []
        wells = [
            scores.tie_row(tie) | at.score("well") for tie, at in zip(ties, at_wells, strict=True)
        ]
        for row, result in zip(wells, blind, strict=False):
            row |= result.score("blind")
        metrics = self._metrics(model, wells, totals)
        scores.warn_of_poor_fit(metrics)
        results = {
            "metrics": metrics,
            "wells": wells,
            "settings": self._resolved(model),
            "notes": inputs.notes,
        }
        return results, contents.sections(wells, at_wells, blind)

    def _tile(
        self, tools: tuple[Model, ImpedanceInversion, Volumes], tile: Tile, totals: scores.Totals
    ) -> dict[str, np.ndarray]:
        model, inversion, store = tools
        inputs, settings = self.inputs, self.job.inversion
        seismic = inputs.seismic(tile.outer)
        background, variance = model.background(tile.outer)
        volumes = inversion.invert(seismic, background, variance) | {"zp_background": background}
        volumes |= {"seismic": seismic, "residual": inversion.residual(seismic, volumes["zp"])}
        volumes = {name: values[tile.inner] for name, values in volumes.items()}
        store.write(tile.core, {name: volumes[name] for name in VOLUMES})
        labels = inputs.survey.cells[tile.outer] @ [inputs.survey.shape[1], 1]
        for number in range(settings.realisations):
            draw = inversion.realise(seismic, background, labels, self.job.seed, number, variance)
            store.write(tile.core, {ENSEMBLE: draw[tile.inner]}, number)
        totals.add_fit(volumes["seismic"], volumes["residual"])
        if inputs.truth:
            volumes["truth"] = inputs.truth(tile.core)
            totals.add_truth("zp", volumes["truth"], volumes)
        return volumes

    def _metrics(
        self, model: Model, wells: list[dict[str, Any]], totals: scores.Totals
    ) -> dict[str, float]:
        metrics = scores.means_over_wells(wells, "zp") | {
            "wavelet_phase_degrees": constant_phase(model.wavelet),
            "wavelet_frequency_hz": mean_frequency(model.wavelet, self.inputs.survey.file.dt),
            "residual_ratio": totals.residual_ratio(),
        }
        return metrics | totals.against_truth("zp") if self.inputs.truth else metrics

    def _resolved(self, model: Model) -> dict[str, Any]:
        kind = self.job.wavelet.resolved_kind(model.tie is not None)
        return self._settings(model.background, model.prior, model.noise.std, kind, model.wavelet)
