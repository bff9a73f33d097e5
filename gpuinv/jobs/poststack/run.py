"""Run a post-stack job tile by tile."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import warn
from gpuinv.backend.device import small_matrices
from gpuinv.jobs.context import Context
from gpuinv.jobs.poststack import checks
from gpuinv.jobs.poststack.contents import Contents
from gpuinv.jobs.poststack.model import Inputs, Model, build_model
from gpuinv.jobs.poststack.settings import Job
from gpuinv.jobs.views import View
from gpuinv.jobs.volumes import STORE, Volumes, segy_names
from gpuinv.methods.impedance import UNITS, ImpedanceInversion
from gpuinv.methods.poststack import LONG_NAMES
from gpuinv.methods.tie import warn_of_weak_ties
from gpuinv.methods.tiles import Tile, plan_tiles
from gpuinv.methods.wavelets import WEAK_TIE
from gpuinv.physics.wavelets import constant_phase, mean_frequency
from gpuinv.report.html import Section

VOLUMES = checks.CURVES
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

    def outputs(self) -> list[str]:
        count = self.job.inversion.realisations
        return [
            STORE,
            *segy_names(VOLUMES),
            *(segy_names([ENSEMBLE], count) if count else []),
            WAVELET,
        ]

    def output_bytes(self) -> int:
        layout, survey = self.inputs.survey.file.layout, self.inputs.survey
        segy = layout.traces * (layout.header_bytes + 4 * layout.samples)
        store = 4 * survey.index.size * len(self.inputs.times)
        return (len(VOLUMES) + self.job.inversion.realisations) * (segy + store)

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
        self._warn_beyond_logs(model)
        traces = settings.tile_traces or _TILE_SAMPLES // len(inputs.times)
        tiles = plan_tiles(inputs.survey.shape, inputs.lengths, traces)
        size = inputs.survey.index[tiles[0].outer].size * len(inputs.times) / _TILE_SAMPLES
        if size > 3:
            warn(
                f"Each tile needs about {size / 2:.0f} GB. A shorter lateral_length or window "
                "needs less."
            )
        store = Volumes(folder, inputs.survey, inputs.window, tiles[0].core, attrs)
        for name in VOLUMES:
            store.declare(name, {"units": UNITS, "long_name": LONG_NAMES[name]})
        if settings.realisations:
            described = {"units": UNITS, "long_name": LONG_NAMES[ENSEMBLE]}
            store.declare(ENSEMBLE, described, settings.realisations)

        inversion, contents = model.inversion(inputs), Contents(inputs, model)
        totals = checks.Totals(min(len(model.wavelet) // 2, len(inputs.times) // 4))
        paths = [
            View(*well.cells(inputs.times), samples=np.arange(len(inputs.times)))
            for well in model.wells
        ]
        for tile in self.progress.over(tiles, "Inverting tiles"):
            if (inputs.survey.index[tile.core] >= 0).any():
                volumes = self._invert(tile, model, inversion, store)
                totals.add(volumes)
                for view in (*contents.views, *paths):
                    view.add(tile.core, volumes)
        store.close()
        self._write_wavelet(folder / WAVELET, model)

        at_wells = [
            checks.AtWell(checks.log_on_samples(well, inputs), path.values)
            for well, path in zip(model.wells, paths, strict=True)
        ]
        left_out = self.progress.over(model.wells if len(paths) > 1 else [], "Leaving out wells")
        blind = [checks.leave_out(inputs, model, well) for well in left_out]
        wells = _well_table(model, at_wells, blind)
        metrics = self._metrics(model, wells) | totals.metrics()
        _warn_of_poor_fit(metrics)
        results = {
            "metrics": metrics,
            "wells": wells,
            "settings": self._resolved(model, traces),
            "notes": {
                name: list(dict.fromkeys(lines)) for name, lines in inputs.notes.items() if lines
            },
        }
        return results, contents.sections(wells, at_wells, blind)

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
            draw = inversion.realise(seismic, background, labels, settings.seed, number, variance)
            store.write(tile.core, {ENSEMBLE: draw[tile.inner]}, number)
        if inputs.truth is not None:
            volumes["truth"] = inputs.truth.read(
                np.atleast_2d(inputs.truth.index)[tile.core], inputs.window
            )
        return volumes

    def _warn_beyond_logs(self, model: Model) -> None:
        inputs = self.inputs
        if not model.wells or inputs.trend is not None or not self.job.seismic.window:
            return
        top, base = inputs.logged_span()
        if (beyond := max(top - inputs.times[0], inputs.times[-1] - base)) > 0.1:
            warn(
                f"The window reaches {beyond:.2f} s beyond the logs ({top:.3f}-{base:.3f} s). "
                "There "
                "the background is held level and the bounds widen. A velocity volume would help."
            )

    def _write_wavelet(self, path: Path, model: Model) -> None:
        lags = self.inputs.survey.file.dt * (
            np.arange(len(model.wavelet)) - len(model.wavelet) // 2
        )
        table = np.column_stack([lags, model.wavelet])
        np.savetxt(path, table, "%.8g", ",", header="time (s),amplitude", comments="")

    def _metrics(self, model: Model, wells: list[dict[str, Any]]) -> dict[str, float]:
        means = {
            "tie_correlation": "tie_correlation",
            "well_error_ratio": "error_ratio",
            "well_coverage": "coverage",
            "blind_error_ratio": "blind_error_ratio",
            "blind_coverage": "blind_coverage",
        }
        found = {name: [w[key] for w in wells if key in w] for name, key in means.items()}
        return {name: float(np.mean(values)) for name, values in found.items() if values} | {
            "wavelet_phase_degrees": constant_phase(model.wavelet),
            "wavelet_frequency_hz": mean_frequency(model.wavelet, self.inputs.survey.file.dt),
        }

    def _resolved(self, model: Model, tile_traces: int) -> dict[str, Any]:
        """The job's settings, with what was estimated in place of what was left open."""
        inputs, settings = self.inputs, self.job.model_dump(mode="json")
        settings["seismic"] |= {"window": inputs.times[[0, -1]], "dt": inputs.survey.file.dt}
        settings["tie"]["window"] = inputs.survey.file.axis[inputs.tie_window][[0, -1]]
        settings["background"]["std"] = model.background.std
        settings["inversion"] |= {
            "noise_std": model.noise.std,
            "prior_std": model.prior.std,
            "correlation_time": model.prior.correlation_time,
            "tile_traces": tile_traces,
        }
        wavelet = self.job.wavelet
        if wavelet.kind == "auto" and not wavelet.file:
            settings["wavelet"]["kind"] = (
                "least-squares" if model.tie and wavelet.least_squares else "statistical"
            )
        settings["wavelet"]["length"] = (len(model.wavelet) - 1) * inputs.survey.file.dt
        for entry, well in zip(settings["wells"], model.wells, strict=True):
            entry["name"] = well.log.name
        return settings


def _warn_of_poor_fit(metrics: dict[str, float]) -> None:
    for name, where in (("well_error_ratio", "the wells"), ("blind_error_ratio", "wells left out")):
        if metrics.get(name, 0) > 1.1:
            warn(f"At {where} the result is further from the logs than the background is.")
    if metrics["residual_ratio"] > 0.85 and metrics.get("tie_correlation", 1) >= WEAK_TIE:
        warn(
            "The result explains little of the seismic. Check the wavelet's scale and the noise "
            "level, and look for a constant offset or noise bursts in the traces."
        )


def _well_table(
    model: Model, at_wells: list[checks.AtWell], blind: list[checks.AtWell]
) -> list[dict[str, Any]]:
    rows = [
        {
            "name": tie.log.name,
            "tie_correlation": tie.correlation,
            "shift_seconds": tie.shift,
            "stretch": tie.stretch,
            "drift_seconds": tie.log.drift,
            **result.score(),
        }
        for tie, result in zip(model.tie.wells if model.tie else [], at_wells, strict=True)
    ]
    for row, result in zip(rows, blind, strict=False):
        row |= {f"blind_{name}": value for name, value in result.score().items()}
    return rows
