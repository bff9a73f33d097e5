"""A clinoform job's line, its tied well and its guesses."""

from copy import copy

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.io.logs import read_well
from gpuinv.io.table import read_table
from gpuinv.jobs import poststack
from gpuinv.jobs.clinoform.settings import CurveSettings, Job
from gpuinv.jobs.dip_line import DipLine
from gpuinv.jobs.poststack.model import Inputs as Site
from gpuinv.jobs.poststack.model import build_model
from gpuinv.jobs.settings import TextFile, blaming, reading
from gpuinv.jobs.wavelet import base_wavelet
from gpuinv.methods.blocking import find_shale_curve
from gpuinv.methods.poststack import invert_poststack
from gpuinv.methods.tie import warn_of_weak_ties
from gpuinv.physics.rock import gardner_velocity


class Inputs:
    """`logs` are the well's, in tied time. Without `has_density`, their rho is Gardner's."""

    def __init__(self, job: Job) -> None:
        statistical = job.wavelet.kind == "auto" and not job.wavelet.file
        wavelet = job.wavelet.model_copy(update={"kind": "statistical"} if statistical else {})
        stack = poststack.Job.model_construct(
            kind="poststack",
            seismic=job.seismic,
            wells=job.wells,
            tie=job.tie,
            wavelet=wavelet,
        )
        self.job, self.site = job, Site(stack)
        self.survey = survey = self.site.survey
        notes = survey.file.notes
        notes[:] = [note for note in notes if "(override: window)" not in note]
        if survey.is_cube:
            raise InputError(
                f"{survey.file.path}: the clinoform job takes a 2-D line. Cut a dip line from it."
            )
        self.line = DipLine(survey)
        self.guesses = [self._guess(*pair) for pair in zip(job.all_curves, job.names, strict=True)]
        self.seismic = xr.DataArray(
            survey.file.read(survey.index.ravel()), {"time": survey.file.axis}, ("trace", "time")
        )
        if job.truth.zp:
            self.site.open_truth(job.truth.zp)
        self.true_horizons = self._true_horizons(job.truth.horizons) if job.truth.horizons else None
        # Near the well every trace has the same beds, whose notches would pass into the wavelet.
        spread = self.seismic.values[:, self.site.tie_window]
        self.site.base = base_wavelet(wavelet, survey.file.dt, spread)
        model = build_model(self.site, self.site.wells, job.tie)
        assert model.tie is not None
        warn_of_weak_ties(model.tie)
        self.tie, self.well = model.tie, model.wells[0]
        density = self.well.log.log_density
        self.has_density = density is not None and bool(np.isfinite(density).all())
        self.logs = self._tied_logs()

    def _along(self, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        order = np.argsort(numbers)
        return np.interp(self.line.numbers, numbers[order], values[order], np.nan, np.nan)

    def _guess(self, curve: CurveSettings, name: str) -> np.ndarray | None:
        if not curve.picks:
            return np.array([value for _, value in curve.sigmoid]) if curve.sigmoid else None
        line, (numbers, times) = self.line, np.array(curve.picks).T
        if numbers.min() < line.numbers.min() or numbers.max() > line.numbers.max():
            raise InputError(
                f"{name}: each pick is [{line.label}, time], and the line runs from {line.label} "
                f"{line.numbers.min()} to {line.numbers.max()}."
            )
        order = np.argsort(line.numbers)
        distances = np.interp(numbers, line.numbers[order], line.distance[order])
        return np.column_stack([distances, times])

    def _true_horizons(self, file: TextFile) -> np.ndarray:
        with reading("truth.horizons"):
            table = read_table(file.path, **file.options())
        columns = np.array([table.numbers(column) for column in table.numeric_columns()])
        numbered = (
            len(columns)
            and not np.nanmax(columns[0] % 1)
            and np.isin(columns[0], self.line.numbers).any()
        )
        if len(columns) != len(self.job.names) + 1 or not numbered:
            raise InputError(
                f"{file.path}: it needs a column of {self.line.label} numbers, then the time of "
                f"each of the {len(self.job.names)} curves, oldest first."
            )
        unit = 1e-3 if np.nanmax(columns[1:]) > 2 * self.survey.file.axis[-1] else 1
        return unit * np.array([self._along(times, columns[0]) for times in columns[1:]])

    def _tied_logs(self) -> xr.Dataset:
        log, file = self.well.log, self.job.wells[0].logs
        impedance = np.exp(log.log_impedance)
        rho = impedance / gardner_velocity(impedance)
        if self.has_density and log.log_density is not None:
            rho = np.exp(log.log_density)
        descent = np.diff(log.md) ** 2 - np.sum(np.diff(log.offsets, axis=0) ** 2, axis=1)
        curves = {"vp": impedance / rho, "rho": rho, "time": log.time}
        curves["tvd"] = np.r_[0, np.cumsum(np.sqrt(descent.clip(0)))]
        raw = read_well(file.path, **file.options())
        with blaming(file.path):
            gamma = find_shale_curve(raw, self.job.blocking.shale_curve)
        logs = xr.Dataset({name: ("md", v) for name, v in curves.items()}, {"md": log.md})
        if gamma:
            logs["gamma"] = "md", np.interp(log.md, raw["md"], raw[gamma]), raw[gamma].attrs
            self.site.notes[file.path].append(
                f"layers follow {gamma} (override: blocking.shale_curve)"
            )
        return logs

    def trace_of_well(self, horizons: np.ndarray) -> int:
        """Where the hole is, midway through these (curve, trace) times."""
        surfaces = horizons.T.reshape(*self.survey.shape, -1)[..., ::-1]
        middle = self.well.horizon_times(surfaces).mean(keepdims=True)
        return int(np.ravel_multi_index(self.well.cells(middle), self.survey.shape)[0])

    def compared(
        self, window: slice, result: xr.Dataset, backend: str
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Post-stack impedance, with the result's wavelet, noise and curves; and the truth."""
        site, whole = copy(self.site), (slice(None), slice(None))
        site.window, site.times = window, self.survey.file.axis[window]
        site.horizons = result["horizon_time"].values.T.reshape(*self.survey.shape, -1)[..., ::-1]
        background = site.background([self.well])(whole)[0].reshape(len(self.seismic), -1)
        given = self.seismic[:, window], result["wavelet"].values, background
        found = invert_poststack(*given, noise_std=result.attrs["noise_std"], backend=backend)
        truth = site.open_truth(self.job.truth.zp)(whole) if self.job.truth.zp else None
        return found["zp"].values, None if truth is None else truth.reshape(background.shape)
