"""A job's angle stacks, made from gathers or read from separate files, for any set of traces."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError, warn
from gpuinv.io.gathers import GatherFile
from gpuinv.jobs.prestack.settings import Gathers, Job, Stack
from gpuinv.jobs.site import Site, open_in_time
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.velocity import VelocityTrend
from gpuinv.methods import angles
from gpuinv.methods.alignment import WINDOW, align_stacks
from gpuinv.methods.gathers import mute_limits

_BATCH_SAMPLES = 2**20
_SAMPLED = 60
_VELOCITY_CUTOFF = 3.0  # Hz


class Stacks(ABC):
    """`survey` has one trace for each place. `angles` and `labels` come with `prepare`."""

    angles: np.ndarray
    labels: list[str]

    def __init__(self, survey: Survey, max_shift: float, fold: int) -> None:
        self.survey, self.max_shift, self._fold = survey, max_shift, fold
        self._order = np.argsort(survey.index, axis=None)
        self._sorted = survey.index.ravel()[self._order]

    @abstractmethod
    def prepare(self, site: Site) -> None:
        """Finish what depends on the window, and add to the site's notes."""

    @abstractmethod
    def _unaligned(self, cells: tuple[np.ndarray, ...], window: slice) -> np.ndarray:
        """(cell, stack, time)."""

    def read(self, traces: np.ndarray, window: slice) -> np.ndarray:
        """The aligned stacks at these traces of the survey, as (..., stack, time)."""
        return self.with_delays(traces, window)[0]

    def with_delays(self, traces: np.ndarray, window: slice) -> tuple[np.ndarray, np.ndarray]:
        """The same, and the delay that was taken out of the farthest stack."""
        file, flat = self.survey.file, traces.ravel()
        # Reading beyond the window makes the alignment inside it the same for any window.
        margin = int(1.5 * WINDOW / file.dt) if self.max_shift else 0
        wider = slice(max(window.start - margin, 0), min(window.stop + margin, file.samples))
        inner = slice(window.start - wider.start, window.stop - wider.start)
        stacks = np.full(
            (len(flat), len(self.angles), inner.stop - inner.start), np.nan, np.float32
        )
        delays, present = stacks[:, 0].copy(), np.flatnonzero(flat >= 0)
        step = _BATCH_SAMPLES // (self._fold * (wider.stop - wider.start)) + 1
        for rows in (present[start : start + step] for start in range(0, len(present), step)):
            places = self._order[np.searchsorted(self._sorted, flat[rows])]
            found = self._unaligned(np.unravel_index(places, self.survey.shape), wider)
            aligned, delay = align_stacks(found, file.dt, self.max_shift, wider.start)
            stacks[rows], delays[rows] = aligned[..., inner], delay[:, -1, inner]
        return stacks.reshape(*traces.shape, *stacks.shape[1:]), delays.reshape(*traces.shape, -1)


def open_stacks(job: Job) -> Stacks:
    if job.gathers:
        return _FromGathers(job.gathers, job.max_shift)
    return _FromFiles(job.stacks, job.max_shift)


class _FromGathers(Stacks):
    def __init__(self, settings: Gathers, max_shift: float) -> None:
        own = ("angles", "ranges", "outer_mute", "velocity", "velocity_function")
        self.file: GatherFile = open_in_time("[gathers]", settings, *own, kind=GatherFile)
        self.settings = settings
        self._velocity: VelocityTrend | None = None
        if settings.angles is not None:
            distinct, which = np.unique(self.file.signed, return_inverse=True)
            if len(distinct) != len(settings.angles):
                raise InputError(
                    f"{self.file.path}: its headers hold {len(distinct)} different offsets or "
                    f"angles, but gathers.angles lists {len(settings.angles)}. Give one for each."
                )
            self.file.values, self.file.kind = (
                np.abs(np.array(settings.angles, np.float32))[which],
                "angle",
            )
        super().__init__(Survey(self.file), max_shift, self.file.members.shape[2])

    def prepare(self, site: Site) -> None:
        settings, path = self.settings, self.file.path
        if self.file.kind == "angle" and (settings.velocity or settings.velocity_function):
            raise InputError(
                f"{path}: its gathers are read as angles, which need no velocity. Remove it from "
                "[gathers], or set gather = 'offset' and check offset_byte."
            )
        if self.file.kind == "offset" and not settings.velocity_function:
            self._velocity = site.trend
            if settings.velocity:
                found = settings.velocity, self.survey, _VELOCITY_CUTOFF, site.notes
                self._velocity = VelocityTrend(*found, "gathers.velocity")
            if self._velocity is None:
                raise InputError(
                    f"{path}: its gathers run over offset, so angles need a velocity. In "
                    "[gathers], "
                    "set velocity or velocity_function; or gather = 'angle' if they are angles."
                )
        wanted = angles.checked_ranges(settings.ranges or angles.DEFAULT_RANGES)
        sample = self._gathers(self.survey.spread(_SAMPLED), site.window)
        self._ranges, self.angles = angles.live_ranges(*sample, wanted, str(path))
        if len(self.angles) < 2:
            raise InputError(
                f"{path}: only {self._ranges[0, 0]:g}-{self._ranges[0, 1]:g} degrees hold "
                "data, and "
                "inversion needs two stacks. Set narrower ranges, and check gather and velocity."
            )
        self.labels = [f"{low:g}–{high:g}°" for low, high in self._ranges]

    def _gathers(
        self, cells: tuple[np.ndarray, ...], window: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """The muted gathers, and the angles of their samples."""
        file, members = self.file, self.file.members[cells]
        data, values = file.read(members, window), file.values[members]
        times = file.axis[window]
        if self.settings.outer_mute:
            data[values[..., None] > mute_limits(self.settings.outer_mute, times)] = np.nan
        if file.kind == "angle":
            return data, values[..., None]
        first = max(round(times[0] / file.dt), 0)
        above = times[0] + file.dt * np.arange(-first, len(times))
        if self._velocity is not None:
            speed = self._velocity.velocity(cells, above)
        else:
            speed = np.interp(above, *np.array(self.settings.velocity_function).T)[None]
        return data, angles.incidence_angles(values, speed, file.dt, first)

    def _unaligned(self, cells: tuple[np.ndarray, ...], window: slice) -> np.ndarray:
        return angles.stack_ranges(*self._gathers(cells, window), self._ranges, self.angles)


def _mean_angle(angle: Any) -> float:
    """The angle of the mean sin^2 over a range."""
    degrees = np.linspace(np.min(angle), np.max(angle), 51)
    return float(np.degrees(np.arcsin(np.sqrt(np.mean(np.sin(np.radians(degrees)) ** 2)))))


class _FromFiles(Stacks):
    """The nearest stack gives the geometry, and the others are matched to it by line number."""

    def __init__(self, settings: list[Stack], max_shift: float) -> None:
        if settings != sorted(settings, key=lambda stack: _mean_angle(stack.angle)):
            raise InputError("List the [[stacks]] from the nearest angle to the farthest.")
        self.angles = np.array([_mean_angle(stack.angle) for stack in settings])
        if len({stack.path for stack in settings}) < len(settings) or np.ptp(self.angles) < 5:
            raise InputError("The [[stacks]] must be different files, over 5 degrees or more.")
        self.labels = ["–".join(f"{a:g}" for a in np.unique(s.angle)) + "°" for s in settings]
        surveys = [Survey(open_in_time("each stack", stack, "angle")) for stack in settings]
        self._files = [survey.file for survey in surveys]
        self._lags = [_lag(surveys[0], survey) for survey in surveys]
        self._indices = [_matched(surveys[0], survey) for survey in surveys]
        super().__init__(surveys[0], max_shift, len(settings))

    def prepare(self, site: Site) -> None:
        for file, lag in zip(self._files[1:], self._lags[1:], strict=True):
            site.notes[file.path] = file.notes
            if site.window.start < lag or site.window.stop > lag + file.samples:
                warn(
                    f"{file.path}: it covers only {file.axis[0]:g} to {file.axis[-1]:g} s of "
                    "the window."
                )

    def _unaligned(self, cells: tuple[np.ndarray, ...], window: slice) -> np.ndarray:
        shape = (len(cells[0]), len(self._files), window.stop - window.start)
        stacks = np.full(shape, np.nan, np.float32)
        for row, (file, index, lag) in enumerate(
            zip(self._files, self._indices, self._lags, strict=True)
        ):
            low, high = max(window.start, lag), min(window.stop, lag + file.samples)
            if low < high:
                traces = file.read(index[cells], slice(low - lag, high - lag))
                stacks[:, row, low - window.start : high - window.start] = traces
        return stacks


def _lag(first: Survey, other: Survey) -> int:
    """The sample of the first stack at which the other starts."""
    ours, theirs = first.file, other.file
    lag = (theirs.start - ours.start) / ours.dt
    if abs(theirs.dt / ours.dt - 1) > 1e-6 or abs(lag - round(lag)) > 0.01:
        raise InputError(
            f"{theirs.path}: it is sampled every {theirs.dt:g} s from {theirs.start:g} s, but "
            f"{ours.path.name} every {ours.dt:g} s from {ours.start:g} s. Resample one of them."
        )
    return round(lag)


def _line_keys(survey: Survey) -> np.ndarray | None:
    """One number for each cell, from its line numbers or CDP; None if its headers have neither."""
    if any("counted from 1" in note for note in survey.file.notes):
        return None
    if not survey.gridded:
        standard = survey.file.headers.field(189) * 2**32 + survey.file.headers.field(193)
        for numbers in (standard, survey.file.headers.field(TraceField.CDP)):
            if len(np.unique(numbers)) == len(numbers):
                return numbers[None]
        return None
    return survey.lines[0][:, None] * 2**32 + survey.lines[1]


def _matched(first: Survey, other: Survey) -> np.ndarray:
    """The other stack's trace at each cell of the first, or -1."""
    path, name = other.file.path, first.file.path.name
    ours, theirs = _line_keys(first), _line_keys(other)
    if ours is None or theirs is None:
        if first.shape != other.shape:
            raise InputError(
                f"{path}: its geometry differs from that of {name}, and there are no line numbers "
                "to match them by. Set iline_byte and xline_byte for both."
            )
        ours = theirs = np.arange(first.index.size).reshape(first.shape)
    order = np.argsort(theirs, axis=None)
    places = order[np.searchsorted(theirs.ravel()[order], ours).clip(max=len(order) - 1)]
    index = np.where(theirs.ravel()[places] == ours, other.index.ravel()[places], -1)
    both = (index >= 0) & (first.index >= 0)
    if not both.any():
        raise InputError(
            f"{path}: none of its traces ({other.extent()}) has the line numbers of one in {name} "
            f"({first.extent()}). Check iline_byte and xline_byte against 'gpuinv info'."
        )
    if first.file.xy is not None and other.file.xy is not None:
        apart = np.hypot(*(first.places - other.places.reshape(-1, 2)[places])[both].T)
        if np.percentile(apart, 95) > first.spacing / 2:
            raise InputError(
                f"{path}: its traces lie up to {apart.max():.0f} m from those with the same line "
                f"numbers in {name}. Put the stacks on one grid, or check x_byte and y_byte."
            )
    if lacking := int((first.index >= 0).sum() - both.sum()):
        warn(f"{path}: it lacks {lacking} traces of {name}, which are inverted without it.")
    if extra := int((other.index >= 0).sum() - both.sum()):
        warn(f"{path}: {extra} of its traces are not in {name}, and are left out.")
    return index
