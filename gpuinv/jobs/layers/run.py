"""Run a layers job: each method along the line, a part at a time."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.io.table import read_table
from gpuinv.io.table_write import write_table
from gpuinv.jobs.context import Context
from gpuinv.jobs.dip_line import heading
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.outputs import write_store
from gpuinv.jobs.layers.contents import sections
from gpuinv.jobs.layers.line import Line
from gpuinv.jobs.layers.seismic import Seismic, Shots, load_seismic
from gpuinv.jobs.layers.settings import ON_IMAGE, Job
from gpuinv.jobs.layers.wells import load_wells
from gpuinv.jobs.settings import TextFile
from gpuinv.jobs.volumes import STORE
from gpuinv.methods.layer_inversion import DIAGNOSTICS, LayerInversion, Sampling, warn_of_doubts
from gpuinv.methods.layer_windows import mean_rocks
from gpuinv.report.html import Section
from gpuinv.report.layers import METHODS

TABLE = "layers.csv"
PERCENTILES = {"": 50, "_p10": 10, "_p90": 90}
METRICS = {
    f"{method}_{score}": f"{label}: {text}"
    for method, label in METHODS.items()
    for score, text in {
        "thickness_error": "unsigned relative error in the package's thickness at the steepest dip",
        "thickness_relative_rms_error": "RMS error in the package's thickness, over its true mean",
        "coverage": "share of the line where the true package is within P10–P90",
        "well_coverage": "share of the wells' thicknesses and velocities within P10–P90",
        "package_width_m": "mean of P90 less P10 for the package's thickness",
        "residual_ratio": "RMS of the residual, over the seismic's",
        "converged_fraction": "share of the traces that converged",
    }.items()
}
_FLAGS = ("rhat", "ess", "converged", "residual_noise_ratio", "explained_fraction")
_PART_NUMBERS = 2**26  # of draws in memory at once
_STEEPEST = 0.5  # degrees under the greatest dip


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.progress, self.line = job, context.progress, Line(job)
        self.title, line = job.title or "Thin-layer inversion", self.line
        self.wells, line.rocks = load_wells(job, line)
        self.prior, self.methods = line.prior(line.x, line.time), job.chosen_methods
        self.truth = self._read_truth(job.truth) if job.truth else None
        rays = job.unmigrated and set(self.methods) - set(ON_IMAGE)
        shots = Shots(job.unmigrated, line) if job.unmigrated and rays else None
        self.seismic: dict[str, Seismic] = {}
        self.inversions: dict[str, LayerInversion] = {}
        for method in self.methods:
            if method not in ON_IMAGE:
                self.progress.stage(f"Tracing rays for '{method}'")
            found = self.seismic[method] = load_seismic(
                method, line, shots, self.wells, context.request
            )
            sampling = Sampling(**job.sampling.model_dump(), seed=job.seed)
            self.inversions[method] = LayerInversion(
                found.windows, found.prior, method == "full", sampling, context.backend
            )

    def _read_truth(self, file: TextFile) -> np.ndarray:
        table = read_table(file.path, **file.options())
        columns = np.array([table.numbers(column) for column in table.numeric_columns()])
        if len(columns) != len(self.job.layers) + 1 or not (np.diff(columns[0]) > 0).all():
            raise InputError(
                f"{file.path}: it needs a column of rising distances, then each layer's thickness."
            )
        return np.column_stack([np.interp(self.line.x, columns[0], c) for c in columns[1:]])

    def outputs(self) -> list[str]:
        return [STORE, TABLE, *(f"draws_{method}.zarr" for method in self.methods)]

    def _numbers(self, method: str) -> int:
        """In the draws of one place."""
        model, sampling = self.inversions[method].model, self.job.sampling
        return sampling.chains * sampling.draws * (3 + model.layers * len(model.names))

    def needs(self) -> Needs:
        """The draws are on disk twice until the end: as they come, and in their stores."""
        draws = [4 * len(self.line.x) * self._numbers(method) for method in self.methods]
        part = min(max(draws), 4 * _PART_NUMBERS)
        return Needs(2 * sum(draws), 4 * part, 6e8, "Lower sampling.draws, or use a shorter line.")

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the results into the folder; return the summary's entries and the report's."""
        line, settings = self.line, self.job.model_dump(mode="json")
        results, fits, estimates = zip(
            *(self._invert(m, folder, attrs) for m in self.methods), strict=True
        )
        # Not "method", which xarray's sel would take for its own keyword and select nothing by.
        result = xr.concat(results, "inversion", join="exact").assign_coords(
            inversion=self.methods,
            dip=("trace", line.dip, {"units": "degree"}),
            layer_name=("layer", np.array(self.job.names, object)),
            **line.coords,
        )
        thickness, dims = self.prior.fields["thickness"], ("trace", "layer")
        result["prior_thickness"] = dims, thickness.mean, {"units": "m"}
        result["prior_thickness_std"] = dims, thickness.std, {"units": "m"}
        result["prior_vp"] = dims, mean_rocks(self.prior)[0], {"units": "m/s"}
        write_store(folder, result.drop_vars("reruns"), attrs)
        _write_table(folder / TABLE, result)
        wells = self._at_wells(result)
        summary = {
            "metrics": self._metrics(result, dict(zip(self.methods, fits, strict=True)), wells),
            "wells": wells,
            "methods": list(estimates),
            "rocks": asdict(line.rocks) if line.rocks else None,
            "settings": settings | {"methods": self.methods},
            "notes": line.notes,
        }
        shown = [(self.seismic[m], fit) for m, fit in zip(self.methods, fits, strict=True)]
        return summary, sections(self.job, result, shown, summary, self.truth)

    def _invert(
        self, method: str, folder: Path, attrs: dict[str, Any]
    ) -> tuple[xr.Dataset, np.ndarray, dict[str, Any]]:
        """Store the draws; return their summary, the best fits, and what was estimated."""
        seismic, inversion = self.seismic[method], self.inversions[method]
        self.progress.stage(METHODS[method])
        if seismic.data.noise_std:
            noise = inversion.stated_noise(seismic.data.noise_std, seismic.data.coloured_noise)
        else:
            noise = inversion.measured_noise()
        count, summaries, fits = len(seismic.places), [], []
        for rows in np.array_split(
            np.arange(count), count * self._numbers(method) // _PART_NUMBERS + 1
        ):
            part, own_noise = inversion.part(rows, noise)
            draws, fitted = part.run(own_noise)
            package = draws.isel(layer=self.job.in_package)
            draws["package_thickness"] = package.thickness.sum("layer").assign_attrs(units="m")
            if "sand_fraction" in draws:
                net = (package.thickness * package.sand_fraction).sum("layer")
                draws["net_sand"] = net.assign_attrs(units="m")
            places = seismic.places[rows]
            draws = draws.assign_coords(trace=places)
            distance = "trace", self.line.x[places], {"units": "m"}
            where: dict[str, Any] = {"append_dim": "trace"} if rows[0] else {"mode": "w"}
            draws.drop_vars("reruns").assign_coords(distance=distance).assign_attrs(attrs).to_zarr(
                folder / f"draws_{method}.zarr", zarr_format=2, **where
            )
            summaries.append(_summarised(draws))
            fits.append(fitted)
        result = xr.concat(summaries, "trace")
        labels = [f"{x:.0f} m" for x in self.line.x[seismic.places]]
        warn_of_doubts(result, labels, not seismic.data.noise_std, f"{METHODS[method]}: ")
        found = {"noise_std": noise.std[0], "coloured_noise": noise.coloured[0]}
        whole = result.astype(np.float32).reindex(trace=np.arange(len(self.line.x)))
        return whole, np.concatenate(fits), {"name": method} | seismic.settings | found

    def _at_wells(self, result: xr.Dataset) -> list[dict[str, Any]]:
        """Each well's blocked layers, beside each method's percentiles at its nearest place."""
        wells = []
        for well in self.wells:
            there = result.isel(trace=np.abs(self.line.x - well.x).argmin())
            if abs(there.distance - well.x) <= 100:
                logged = {name: values for name, values in well.values.items() if name in there}
                keys = [name + kind for name in logged for kind in PERCENTILES]
                rows = [
                    {"name": method} | {key: there[key].values[number] for key in keys}
                    for number, method in enumerate(self.methods)
                ]
                wells.append(
                    {"name": well.name, "distance": well.x, "logged": logged, "methods": rows}
                )
        return wells

    def _metrics(
        self, result: xr.Dataset, fits: dict[str, np.ndarray], wells: list[dict[str, Any]]
    ) -> dict[str, float]:
        metrics: dict[str, float] = {}
        for number, (method, fitted) in enumerate(fits.items()):
            seismic = self.seismic[method]
            own, data = (
                result.sel(inversion=method).isel(trace=seismic.places),
                seismic.windows.samples,
            )
            low, high = own.package_thickness_p10.values, own.package_thickness_p90.values
            found = {}
            if self.truth is not None:
                true = self.truth[seismic.places][:, self.job.in_package].sum(axis=1)
                mean, steep = (
                    own.package_thickness_mean.values,
                    own.dip >= own.dip.max() - _STEEPEST,
                )
                found["thickness_error"] = abs(
                    mean[steep].sum() / (true[steep].sum() or np.nan) - 1
                )
                error = np.sqrt(np.mean((mean - true) ** 2))
                found["thickness_relative_rms_error"] = error / (true.mean() or np.nan)
                found["coverage"] = np.mean((low <= true) & (true <= high))
            inside = [
                p10 <= value <= p90
                for well in wells
                for name in ("thickness", "vp")
                for value, p10, p90 in zip(
                    well["logged"][name],
                    *(well["methods"][number][name + kind] for kind in ("_p10", "_p90")),
                    strict=True,
                )
                if np.isfinite(value) and p90 > p10
            ]
            found |= {"well_coverage": np.mean(inside)} if inside else {}
            found["package_width_m"] = np.mean(high - low)
            found["residual_ratio"] = np.sqrt(np.nansum((data - fitted) ** 2) / np.nansum(data**2))
            found["converged_fraction"] = own.converged.mean()
            metrics |= {f"{method}_{name}": float(value) for name, value in found.items()}
        return metrics


def _summarised(draws: xr.Dataset) -> xr.Dataset:
    summary = draws.drop_dims(["chain", "draw"]).reset_coords(list(DIAGNOSTICS))
    for name, series in draws.data_vars.items():
        ordered = np.sort(np.moveaxis(series.values.reshape(-1, *series.shape[2:]), 0, -1).copy())
        last = ordered.shape[-1] - 1
        found = {kind: ordered[..., round(last * p / 100)] for kind, p in PERCENTILES.items()}
        for kind, values in (found | {"_mean": ordered.mean(-1), "_std": ordered.std(-1)}).items():
            summary[f"{name}{kind}"] = series.dims[2:], values, series.attrs
    return summary


def _write_table(path: Path, result: xr.Dataset) -> None:
    """A row for each method, and each place that it has."""
    places = [str(n) for n, c in result.coords.items() if c.dims == ("trace",) and n != "trace"]
    names = [f"{name}{kind}" for name in result if f"{name}_p10" in result for kind in PERCENTILES]
    kept, rows = result["rhat"].notnull().values, result["rhat"]
    columns = {"method": result["inversion"].broadcast_like(rows).values[kept]}
    for name in (*sorted(places, key=lambda n: n == "dip"), *_FLAGS, *names):
        values, label = result[name].broadcast_like(rows).values[kept], heading(name, result[name])
        layered = {f"layer_{n}_{label}": v for n, v in enumerate(np.atleast_2d(values.T), 1)}
        columns |= layered if values.ndim > 1 else {label: values}
    write_table(path, columns)
