"""Run a reconstruct job, one shot at a time."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.io.locks import held
from gpuinv.io.segy_write import write_traces
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.reconstruct import contents
from gpuinv.jobs.reconstruct.gridding import Gridding, Result, Witness
from gpuinv.jobs.reconstruct.settings import Job
from gpuinv.jobs.reconstruct.shots import Shot, Shots, open_file
from gpuinv.jobs.volumes import STORE, blank_store, fill_store, segy_names
from gpuinv.methods.repeatability import repeatability
from gpuinv.methods.streamers.wavefield import backend_of
from gpuinv.methods.traces import is_live
from gpuinv.report.html import Section

METRICS = {
    "shots": "Shots that were reconstructed",
    "traces": "Traces in each output file",
    "dead_fraction": "Share of the channels that are dead or missing, over all components",
    "witness_error_db": "Error energy on a streamer that was left out, over its own energy",
    "baseline_witness_error_db": "The same for band-limited interpolation of the pressure",
    "witness_nrms_percent": "Median NRMS between the streamer left out and its reconstruction",
    "upgoing_error_db": "Error energy of the upgoing wavefield, over the truth's energy",
}
_FIELDS = {"gmp": ["total", "upgoing"], "slanted": ["upgoing"]}
_CHECKED_SHOTS = 10
_CHUNK_SAMPLES = 2**20
_NUMBERS = ("shot", "channel", "iline", "xline")
_LENGTHS = (
    "offset",
    *(f"{end}_{axis}" for end in ("source", "receiver") for axis in ("x", "y", "depth")),
)
_PASCALS = {"units": "Pa"}


def _decibels(error: float, energy: float) -> float:
    return float(10 * np.log10((error + 1e-300) / (energy + 1e-300)))


class Run:
    """Making one reads and checks every header; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the headers")
        self.job, self.shots = job, Shots(job)
        shots = self.shots
        self.title = job.title or f"Wavefield reconstruction of {job.pressure.path.name}"
        self.fields = _FIELDS.get(shots.method, ["total"])
        self.truth = job.truth and open_file("truth", job.truth)
        if self.truth:
            shots.check_times("truth", self.truth)
        layout = shots.locate(shots.numbers[0]).layout
        # Header positions are rounded, and channel spacings are multiples of an eighth of a metre.
        self.gridding = Gridding(shots, max(round(8 * layout.interval), 1) / 8, 0, context.request)
        depths, counts = [], [0]
        for shot in map(shots.locate, shots.numbers):
            depths.append(shot.layout.points[shot.layout.real][:, 2].mean())
            counts.append(self.gridding.traces(shot))
        self.starts, self.traces = np.cumsum(counts), sum(counts)
        self.gridding.datum = (
            round(float(np.mean(depths)), 2) if job.grid.datum is None else job.grid.datum
        )
        if job.witness and job.witness >= len(layout.points):
            raise InputError(
                f"witness must be an inner streamer, from 2 to {len(layout.points) - 1}."
            )
        self.notes: Notes = {file.path: file.file.notes for file in shots.files if file}
        heading = round(np.degrees(np.arctan2(*-layout.aft))) % 360
        self.notes[shots.pressure.path].append(
            f"shot {shots.numbers[0]} has {len(layout.points)} streamers of up to "
            f"{layout.real.shape[1]} channels, {layout.interval:.2f} m apart and "
            f"{depths[0]:.1f} m deep, whose heads point to {heading}°"
        )

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(self.fields)]

    def needs(self) -> Needs:
        samples, headers = (
            len(self.shots.times),
            100 * sum(f.file.layout.traces for f in self.shots.files if f),
        )
        shot = 3e8 + 60 * samples * int(np.diff(self.starts).max())
        disk = len(self.fields) * self.traces * (8 * samples + 320)
        return Needs(
            disk, headers + shot / 2, headers + shot, "Raise grid.spacing, or shorten the records."
        )

    def _piece(self, folder: Path, index: int) -> list[Any]:
        """Read, reconstruct and write a shot; return its share of dead traces, gaps and errors.

        The middle shot also returns its metrics and figures.
        """
        shots, gridding = self.shots, self.gridding
        shot = shots.locate(shots.numbers[index])
        data, spread, metrics, shown = shots.read(shot), None, {}, []
        dead = 1 - is_live(data)[shots.given[: len(data)]][:, shot.layout.real].mean()
        if shots.method == "slanted":
            result = gridding.deghosted(shot, data)
        else:
            spread, every = gridding.spread(shot, data), -(-len(shots.numbers) // _CHECKED_SHOTS)
            result = gridding.reconstructed(shot, spread, index % every == 0)
        gaps = np.isnan(result.fields[self.fields[0]][result.inside, 0]).sum()
        self._write(folder, shot, result, self.starts[index])
        if index == len(shots.numbers) // 2:
            witness = gridding.witness(spread) if spread and len(data) > 1 else None
            metrics = self._witness_metrics(witness) if witness else {}
            shown = [
                vars(part) for part in contents.sections(gridding, shot, data, result, witness)
            ]
        return [dead, gaps, self._against_truth(shot, result), metrics, shown]

    def _make_store(self, folder: Path, attrs: dict[str, Any]) -> None:
        times = self.shots.times
        chunks, shape = (_CHUNK_SAMPLES // len(times) + 1, len(times)), (self.traces, len(times))
        column = (("trace",), shape[:1], (2**15,))
        variables: dict[str, tuple] = {name: (*column, "i8", {}) for name in _NUMBERS}
        variables |= {name: (*column, "f8", {"units": "m"}) for name in _LENGTHS}
        variables |= dict.fromkeys(self.fields, (("trace", "time"), shape, chunks, "f4", _PASCALS))
        frame = xr.Dataset(coords={"time": ("time", times, {"units": "s"})}, attrs=attrs)
        blank_store(folder, frame, variables, *_NUMBERS, *_LENGTHS)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the wavefields into the folder; return the summary's entries and the report's."""
        shots, gridding, count = self.shots, self.gridding, len(self.shots.numbers)
        self._make_store(folder, attrs | {"backend": backend_of(shots.method, gridding.backend)})
        found = list(
            pieces.each(partial(Run._piece, self, folder), range(count), "Reconstructing shots")
        )
        dead, gaps, errors = (np.sum([own[column] for own in found], 0) for column in range(3))
        witness, shown = found[count // 2][3], [Section(**part) for part in found[count // 2][4]]
        if gaps == self.traces:
            raise InputError(
                f"No shot has enough live traces in {shots.pressure.path} and the rest."
            )
        if gaps:
            warn(f"{gaps} output traces are too far from any live data, and are flagged dead.")
        metrics = {
            "shots": len(shots.numbers),
            "traces": self.traces,
            "dead_fraction": dead / count,
        } | witness
        if errors[1]:
            metrics["upgoing_error_db"] = _decibels(*errors)
        settings: dict[str, Any] = self.job.model_dump(mode="json") | {"method": shots.method}
        if shots.method == "gmp":
            settings["grid"]["datum"] = gridding.datum
        return {"metrics": metrics, "settings": settings, "notes": self.notes}, shown

    def _write(self, folder: Path, shot: Shot, result: Result, before: int) -> None:
        line, station = np.nonzero(result.inside)
        points, count = result.points[result.inside], len(line)
        numbers = {"shot": np.full(count, shot.number), "channel": 1 + np.arange(count)}
        numbers |= {"iline": result.lines[line], "xline": result.stations[station]}
        lengths = {"offset": np.linalg.norm((points - shot.source)[:, :2], axis=1)}
        for axis, name in enumerate(("x", "y", "depth")):
            lengths[f"source_{name}"] = np.full(count, shot.source[axis])
            lengths[f"receiver_{name}"] = points[:, axis]
        coords: dict[str, Any] = {name: ("trace", own) for name, own in (numbers | lengths).items()}
        coords["time"] = self.shots.times
        fields = {name: values[result.inside] for name, values in result.fields.items()}
        for name, values in fields.items():
            traces = xr.DataArray(values, coords, ("trace", "time"), name, _PASCALS)
            write_traces(folder / f"{name}.sgy", traces, before)
        with held(folder / "store.lock"):  # neighbouring shots share a chunk
            for name, values in (numbers | lengths | fields).items():
                fill_store(folder, name, slice(before, before + count), values)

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
            "witness_nrms_percent": float(
                repeatability(recorded, found, dt=self.shots.dt, max_lag=0)["nrms"].median()
            ),
        }
