"""Run a clinoform job: curves, the layers at the well, and then the section."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.io.segy_write import SegyCopies
from gpuinv.io.table_write import write_table
from gpuinv.jobs import scores
from gpuinv.jobs.clinoform.contents import sections
from gpuinv.jobs.clinoform.inputs import Inputs
from gpuinv.jobs.clinoform.settings import Job
from gpuinv.jobs.context import Context
from gpuinv.jobs.dip_line import heading
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.outputs import write_store
from gpuinv.jobs.volumes import STORE, segy_names, volume_bytes
from gpuinv.jobs.wavelet import check_noise, write_wavelet
from gpuinv.methods.blocking import block_logs
from gpuinv.methods.clinoforms import WAVELET_STD, fit_clinoforms, invert_clinoforms
from gpuinv.methods.statistics import rms
from gpuinv.methods.strata import OUTSIDE
from gpuinv.methods.wavelets import WEAK_TIE
from gpuinv.methods.well_layers import refine_layers
from gpuinv.physics.wavelets import mean_frequency
from gpuinv.report.html import Section

VOLUMES = ("zp", "zp_p10", "zp_p90", "zp_poststack")
WAVELET, LAYERS = "wavelet.csv", "well_layers.csv"
METRICS = {
    "tie_correlation": "Correlation of the well's synthetic with the seismic",
    "well_prior_residual_ratio": "At the well: RMS that the blocked logs leave, over the trace's",
    "well_residual_ratio": "At the well: RMS that the fitted layers leave, over the trace's",
    "prior_residual_ratio": "RMS that the layers leave when only carried along, over the seismic's",
    "residual_ratio": "RMS of the residual, over the seismic's",
    "suggested_knots": "The number of knots that the information criterion prefers",
    "horizon_rms_ms": "RMS error of the curves against the truth",
    "zp_error": "RMS error in ln(impedance) against the truth, between the outer curves",
    "zp_poststack_error": "RMS error in ln(impedance) of post-stack inversion, on those samples",
    "zp_error_ratio": "Error against the truth, over post-stack inversion's",
    "zp_coverage": "Share of the true impedance within P10–P90, between the outer curves",
}


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs and tying the well")
        self.job, self.context, self.inputs = job, context, Inputs(job)
        self.title = job.title or f"Clinoform inversion of {job.seismic.path.name}"
        check_noise(job.inversion.noise_std, self.inputs.tie)

    def _horizon_files(self) -> list[str]:
        return [f"horizon_{number}.csv" for number in range(1, len(self.job.names) + 1)]

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(VOLUMES), *self._horizon_files(), LAYERS, WAVELET]

    def needs(self) -> Needs:
        survey = self.inputs.survey
        volume = volume_bytes(survey, len(survey.file.axis))
        return Needs(2 * len(VOLUMES) * volume, 3e8 + 150 * volume, 0, "Use a shorter line.")

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the results into the folder; return the summary's entries and the report's."""
        job, inputs, stage = self.job, self.inputs, self.context.progress.stage
        given, noise = (inputs.seismic, inputs.tie.wavelet), inputs.tie.noise
        line: dict[str, Any] = {"spacing": inputs.line.spacing, "backend": self.context.backend}
        levels: dict[str, Any] = {
            "noise_std": job.inversion.noise_std or noise.std,
            "coloured_noise": noise.coloured,
        }
        stage("Fitting the curves")
        polarity = [curve.polarity for curve in job.all_curves]
        curves = fit_clinoforms(*given, inputs.guesses, polarity=polarity, knots=job.knots, **line)
        stage("Fitting the layers at the well")
        well = inputs.trace_of_well(curves["horizon_time"].values)
        logs = self._logs_around(curves["horizon_time"].values[:, well])
        measured = logs if inputs.has_density else logs.drop_vars("rho")
        blocked = block_logs(measured, **job.blocking.model_dump(exclude={"shale_curve"}))
        trace = inputs.seismic[0].copy(data=inputs.well.trace(slice(None)))
        layers = refine_layers(trace, given[1], blocked, **levels, backend=self.context.backend)
        stage("Inverting the section")
        # A well that does not tie may neither shape the wavelet nor move the curves.
        tied = bool(inputs.tie.wells[0].correlation >= WEAK_TIE)
        options: dict[str, Any] = {"wavelet_std": WAVELET_STD * tied, "refine_curves": tied}
        options |= job.inversion.model_dump(exclude={"noise_std"}, exclude_none=True)
        result = invert_clinoforms(
            *given, layers, curves, well_trace=well, seed=job.seed, **line | levels | options
        )
        stage("Comparing with post-stack inversion")
        covered = np.flatnonzero(result["zp"].notnull().any("trace"))
        window = slice(covered[0], covered[-1] + 1)
        result = result.combine_first(curves).isel(time=window).assign_attrs(curves.attrs)
        poststack, truth = inputs.compared(window, result, self.context.backend)
        result["zp_poststack"] = result["zp"].copy(data=poststack)
        names = {"curve_name": ("curve", np.array(job.names, object))}
        result = result.assign_coords(inputs.line.coords() | names)
        self._write(folder, result, layers, window, attrs)
        settings: dict[str, Any] = job.model_dump(mode="json") | {"count": len(job.names)}
        settings["wavelet"]["kind"] = inputs.site.job.wavelet.kind
        settings["inversion"] |= options
        settings["inversion"] |= {n: result.attrs[n] for n in ("noise_std", "correlation_length")}
        summary = {
            "metrics": self._metrics(result, layers, inputs.seismic.values[:, window], truth),
            "wells": [scores.tie_row(inputs.tie.wells[0])],
            "curves": [
                {"name": name, **{key: result[key].values[n] for key in (*"abcd", "polarity")}}
                | {"moved_knots": np.count_nonzero(result["warp"][n])}
                for n, name in enumerate(job.names)
            ],
            "settings": settings,
            "notes": inputs.site.notes,
        }
        return summary, sections(inputs, result, (logs, blocked, layers), well, summary, truth)

    def _logs_around(self, times: np.ndarray) -> xr.Dataset:
        inputs, logs = self.inputs, self.inputs.logs
        period = 1 / mean_frequency(inputs.tie.wavelet, inputs.survey.file.dt)
        first, last = logs["time"].values[[0, -1]]
        if times.min() < first - period / 2 or times.max() > last + period / 2:
            raise InputError(
                f"Well {inputs.well.log.name}: its logs span {first:.3f} to {last:.3f} s, but the "
                f"curves cross it at {times.min():.3f} to {times.max():.3f} s. Leave out those "
                "beyond the logs."
            )
        reach = (OUTSIDE + 1) * period
        return logs.isel(
            md=(logs["time"] > times.min() - reach) & (logs["time"] < times.max() + reach)
        )

    def _write(
        self, folder: Path, result: xr.Dataset, layers: xr.Dataset, window: slice, attrs: dict
    ) -> None:
        inputs, survey = self.inputs, self.inputs.survey
        write_store(folder, result, attrs)
        copies = SegyCopies(survey.file, [folder / name for name in segy_names(VOLUMES)])
        copies.write(survey.index.ravel(), [result[name].values for name in VOLUMES], window.start)
        write_wavelet(folder / WAVELET, result["wavelet"].values, survey.file.dt)
        lines = [axis.ravel() for axis in np.meshgrid(*survey.lines, indexing="ij")]
        place = {"Inline": lines[0], "Crossline": lines[1]} if survey.gridded else {"CDP": lines[1]}
        if survey.has_map:
            place |= dict(zip(("X (m)", "Y (m)"), inputs.line.places.T, strict=True))
        for name, times in zip(self._horizon_files(), result["horizon_time"].values, strict=True):
            write_table(folder / name, place | {"TWT (ms)": 1e3 * times})
        own = {"layer": layers["layer"]} | {n: v for n, v in layers.items() if v.dims == ("layer",)}
        write_table(folder / LAYERS, {heading(str(n), v): v.values for n, v in own.items()})

    def _metrics(
        self, result: xr.Dataset, layers: xr.Dataset, seismic: np.ndarray, truth: np.ndarray | None
    ) -> dict[str, float]:
        def ratio(data: np.ndarray, fitted: xr.DataArray) -> float:
            data = np.where(fitted.notnull() & (data != 0), data, np.nan)
            return rms(data - fitted.values) / rms(data)

        metrics = {
            "tie_correlation": self.inputs.tie.wells[0].correlation,
            "well_prior_residual_ratio": ratio(layers["seismic"].values, layers["prior_synthetic"]),
            "well_residual_ratio": ratio(layers["seismic"].values, layers["synthetic"]),
            "prior_residual_ratio": ratio(seismic, result["prior_synthetic"]),
            "residual_ratio": ratio(seismic, result["synthetic"]),
            "suggested_knots": result.attrs["suggested_knots"],
        }
        horizons, time = result["horizon_time"].values, result["time"].values
        if self.inputs.true_horizons is not None:
            metrics["horizon_rms_ms"] = 1e3 * rms(horizons - self.inputs.true_horizons)
        if truth is not None:
            inside = (truth > 0) & result["zp"].notnull().values
            if len(horizons) > 1:
                inside &= (time >= horizons[-1, :, None]) & (time <= horizons[0, :, None])
            found, low, high, other = (result[name].values[inside] for name in VOLUMES)
            errors = [rms(np.log(zp / truth[inside])) for zp in (found, other)]
            metrics |= {"zp_error": errors[0], "zp_poststack_error": errors[1]}
            metrics["zp_error_ratio"] = errors[0] / errors[1]
            held = (low <= truth[inside]) & (truth[inside] <= high)
            metrics["zp_coverage"] = float(held.mean())
        return metrics
