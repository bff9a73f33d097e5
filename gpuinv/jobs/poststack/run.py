"""Run a post-stack job tile by tile."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv.backend import pieces
from gpuinv.backend.device import small_matrices
from gpuinv.jobs import scores
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.poststack.contents import Contents
from gpuinv.jobs.poststack.model import Inputs, Model, build_model, leave_out
from gpuinv.jobs.poststack.settings import Job
from gpuinv.jobs.views import Slices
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

# With its working copies, a tile of this many samples takes about half a gigabyte.
_TILE_SAMPLES = 6_000_000


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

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
        contents, totals = Contents(inputs, model), self._totals(model)
        work = partial(Run._piece, self, model, model.inversion(inputs), store, contents.slices)
        found = pieces.each(work, self.tiling.tiles, "Inverting tiles")
        for tile, (sums, picks) in zip(self.tiling.tiles, found, strict=True):
            totals.merge(sums)
            contents.slices.add(tile.core, picks)
        write_wavelet(folder / WAVELET, model.wavelet, inputs.survey.file.dt)

        at_wells = [
            scores.AtWell(inputs.on_samples(well.log), path.values)
            for well, path in zip(model.wells, contents.slices.paths, strict=True)
        ]
        left_out = self.progress.over(model.wells if len(at_wells) > 1 else [], "Leaving out wells")
        blind = [leave_out(inputs, model, well) for well in left_out]
        ties = model.tie.wells if model.tie else []
        wells = [scores.tie_row(tie) | at.score() for tie, at in zip(ties, at_wells, strict=True)]
        for row, result in zip(wells, blind, strict=False):
            row |= result.score("blind_")
        metrics = self._metrics(model, wells, totals)
        scores.warn_of_poor_fit(metrics)
        results = {
            "metrics": metrics,
            "wells": wells,
            "settings": self._resolved(model, self.tiling.traces),
            "notes": inputs.notes,
        }
        return results, contents.sections(wells, at_wells, blind)

    def _totals(self, model: Model) -> scores.Totals:
        return scores.Totals(min(len(model.wavelet) // 2, len(self.inputs.times) // 4))

    def _piece(
        self,
        model: Model,
        inversion: ImpedanceInversion,
        store: Volumes,
        slices: Slices,
        tile: Tile,
    ) -> tuple[dict, list]:
        """Read, invert and write a tile; return what the metrics and the report need of it."""
        volumes, totals = self._invert(tile, model, inversion, store), self._totals(model)
        totals.add_fit(volumes["seismic"], volumes["residual"])
        if self.inputs.truth:
            totals.add_truth("zp", volumes["truth"], volumes)
        return totals.sums, slices.pick(tile.core, volumes)

    def _invert(
        self, tile: Tile, model: Model, inversion: ImpedanceInversion, store: Volumes
    ) -> dict[str, np.ndarray]:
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
        if inputs.truth:
            volumes["truth"] = inputs.truth(tile.core)
        return volumes

    def _metrics(
        self, model: Model, wells: list[dict[str, Any]], totals: scores.Totals
    ) -> dict[str, float]:
        metrics = scores.means_over_wells(wells) | {
            "wavelet_phase_degrees": constant_phase(model.wavelet),
            "wavelet_frequency_hz": mean_frequency(model.wavelet, self.inputs.survey.file.dt),
            "residual_ratio": totals.residual_ratio(),
        }
        if self.inputs.truth:
            names = ("zp_error", "background_error", "zp_error_ratio", "coverage")
            metrics |= zip(names, totals.against_truth("zp"), strict=True)
        return metrics

    def _resolved(self, model: Model, tile_traces: int) -> dict[str, Any]:
        """The job's settings, with what was estimated in place of what was left open."""
        inputs, settings = self.inputs, self.job.model_dump(mode="json")
        settings["window"], settings["seismic"]["dt"] = inputs.times[[0, -1]], inputs.survey.file.dt
        settings["tie"]["window"] = inputs.survey.file.axis[inputs.tie_window][[0, -1]]
        settings["background"]["std"] = model.background.std
        settings["inversion"] |= {
            "noise_std": model.noise.std,
            "prior_std": model.prior.std,
            "correlation_time": model.prior.correlation_time,
            "tile_traces": tile_traces,
        }
        settings["wavelet"]["kind"] = self.job.wavelet.resolved_kind(model.tie is not None)
        settings["wavelet"]["length"] = (len(model.wavelet) - 1) * inputs.survey.file.dt
        for entry, well in zip(settings["wells"], model.wells, strict=True):
            entry["name"] = well.log.name
        return settings
