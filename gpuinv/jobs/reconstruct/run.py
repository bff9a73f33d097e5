"""Run a reconstruct job, one shot at a time."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gpuinv._errors import InputError, warn
from gpuinv.io.segy_write import append_segy
from gpuinv.jobs.context import Context
from gpuinv.jobs.reconstruct import contents
from gpuinv.jobs.reconstruct.gridding import Gridding, Result, Witness
from gpuinv.jobs.reconstruct.settings import Job
from gpuinv.jobs.reconstruct.shots import Shot, Shots, open_file
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.repeatability import repeatability
from gpuinv.methods.streamers.spread import is_live
from gpuinv.report.html import Section

_FIELDS = {"gmp": ["total", "upgoing"], "slanted": ["upgoing"]}
_CHECKED_SHOTS = 10
_CHUNK_SAMPLES = 2**20


def _decibels(error: float, energy: float) -> float:
    return float(10 * np.log10((error + 1e-300) / (energy + 1e-300)))


class Run:
    """Making one reads and checks every header; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the headers")
        self.job, self.progress, self.shots = job, context.progress, Shots(job)
        shots = self.shots
        self.title = job.title or f"Wavefield reconstruction of {job.pressure.path.name}"
        self.fields = _FIELDS.get(shots.method, ["total"])
        self.truth = job.truth and open_file("truth", job.truth)
        if self.truth:
            shots.check_times("truth", self.truth)
        layout = shots.locate(shots.numbers[0]).layout
        # Header positions are rounded, and channel spacings are multiples of an eighth of a metre.
        self.gridding = Gridding(shots, max(round(8 * layout.interval), 1) / 8, 0, context.request)
        depths, self.traces = [], 0
        for shot in map(shots.locate, shots.numbers):
            depths.append(shot.layout.points[shot.layout.real][:, 2].mean())
            self.traces += self.gridding.traces(shot)
        self.gridding.datum = (
            round(float(np.mean(depths)), 2) if job.grid.datum is None else job.grid.datum
        )
        if job.witness and job.witness >= len(layout.points):
            raise InputError(
                f"witness must be an inner streamer, from 2 to {len(layout.points) - 1}."
            )
        self.notes = {file.path.name: file.file.notes for file in shots.files if file}
        heading = round(np.degrees(np.arctan2(*-layout.aft))) % 360
        self.notes[shots.pressure.path.name].append(
            f"shot {shots.numbers[0]} has {len(layout.points)} streamers of up to "
            f"{layout.real.shape[1]} channels, {layout.interval:.2f} m apart and "
            f"{depths[0]:.1f} m deep, whose heads point to {heading}°"
        )

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(self.fields)]

    def output_bytes(self) -> int:
        return len(self.fields) * self.traces * (8 * len(self.shots.times) + 320)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the wavefields into the folder; return the summary's entries and the report's."""
        shots, gridding = self.shots, self.gridding
        checked = shots.numbers[:: -(-len(shots.numbers) // _CHECKED_SHOTS)]
        middle, shown, witness = shots.numbers[len(shots.numbers) // 2], [], None
        dead, errors, gaps = [], np.zeros(2), 0
        for number in self.progress.over(shots.numbers, "Reconstructing shots"):
            shot = shots.locate(number)
            data, spread = shots.read(shot), None
            dead.append(1 - is_live(data)[shots.given[: len(data)]][:, shot.layout.real].mean())
            if shots.method == "slanted":
                result = gridding.deghosted(shot, data)
            else:
                spread = gridding.spread(shot, data)
                result = gridding.reconstructed(shot, spread, number in checked)
            gaps += np.isnan(result.fields[self.fields[0]][result.inside, 0]).sum()
            self._write(folder, shot, result, attrs)
            errors += self._against_truth(shot, result)
            if number == middle:
                witness = gridding.witness(spread) if spread and len(data) > 1 else None
                shown = contents.sections(gridding, shot, data, result, witness)
            del data, spread, result
        if gaps == self.traces:
            raise InputError(
                f"No shot has enough live traces in {shots.pressure.path} and the rest."
            )
        if gaps:
            warn(f"{gaps} output traces are too far from any live data, and are flagged dead.")
        metrics = {"shots": len(shots.numbers), "traces": self.traces, "dead_traces": np.mean(dead)}
        metrics |= self._witness_metrics(witness) if witness else {}
        if errors[1]:
            metrics["upgoing_error_db"] = _decibels(*errors)
        settings: dict[str, Any] = self.job.model_dump(mode="json") | {"method": shots.method}
        if shots.method == "gmp":
            settings["grid"]["datum"] = gridding.datum
        return {"metrics": metrics, "settings": settings, "notes": self.notes}, shown

    def _write(self, folder: Path, shot: Shot, result: Result, attrs: dict[str, Any]) -> None:
        line, station = np.nonzero(result.inside)
        points, count = result.points[result.inside], len(line)
        numbers = {"shot": np.full(count, shot.number), "channel": 1 + np.arange(count)}
        numbers |= {"iline": result.lines[line], "xline": result.stations[station]}
        lengths = {"offset": np.linalg.norm((points - shot.source)[:, :2], axis=1)}
        for axis, name in enumerate(("x", "y", "depth")):
            lengths[f"source_{name}"] = np.full(count, shot.source[axis])
            lengths[f"receiver_{name}"] = points[:, axis]
        coords: dict[str, Any] = {n: ("trace", a.astype(np.int64)) for n, a in numbers.items()}
        coords |= {name: ("trace", values, {"units": "m"}) for name, values in lengths.items()}
        coords["time"] = ("time", self.shots.times, {"units": "s"})
        fields = {
            n: (("trace", "time"), a[result.inside], {"units": "Pa"})
            for n, a in result.fields.items()
        }
        gather = xr.Dataset(fields, coords, attrs)
        for name in fields:
            append_segy(folder / f"{name}.sgy", gather[name])
        if (folder / STORE).exists():
            gather.to_zarr(folder / STORE, append_dim="trace")
        else:
            samples = len(self.shots.times)
            chunks = {"chunks": (_CHUNK_SAMPLES // samples + 1, samples), "compressors": None}
            gather.to_zarr(folder / STORE, zarr_format=2, encoding=dict.fromkeys(fields, chunks))

    def _against_truth(self, shot: Shot, result: Result) -> np.ndarray:
        """The energy of the error and of the truth, on the traces that both have."""
        truth, settings = self.truth, self.job.truth
        if not (truth and settings and shot.number in truth.shots and "upgoing" in result.fields):
            return np.zeros(2)
        traces, found = truth.shots[shot.number], result.fields["upgoing"][result.inside]
        distance, nearest = KDTree(result.points[result.inside]).query(
            truth.points(traces, "receiver")
        )
        if not (same := distance < 0.2).any():
            warn("No trace of the truth is at a node of the output, so it gives no metric.")
        true = settings.scale * truth.file.read(traces[same]).astype(float)
        error = found[nearest[same]] - true
        return np.array([np.nansum(error**2), np.nansum(true**2 + 0 * error)])

    def _witness_metrics(self, witness: Witness) -> dict[str, float]:
        recorded, found, baseline = (a.astype(float) for a in witness.traces.values())
        energy = np.nansum(recorded**2)
        return {
            "witness_error_db": _decibels(np.nansum((found - recorded) ** 2), energy),
            "baseline_witness_error_db": _decibels(np.nansum((baseline - recorded) ** 2), energy),
            "witness_nrms": float(
                repeatability(recorded, found, dt=self.shots.dt)["nrms"].median()
            ),
        }
