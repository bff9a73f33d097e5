"""Wells in a job: their files, their place on the survey, and the seismic along them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from gpuinv._errors import InputError, warn
from gpuinv.io.checkshot import read_checkshot
from gpuinv.io.deviation import read_deviation
from gpuinv.io.logs import read_well
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import Number, Settings, Span, TextFile, reading
from gpuinv.jobs.survey import Survey
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.timedepth import TimeLog, logs_to_time

MAX_DISTANCE = 2000.0  # m from a well to the nearest trace

Cells = tuple[np.ndarray, ...]
Reader = Callable[[np.ndarray, slice], np.ndarray]  # as SegyFile.read


class LogFile(TextFile):
    curves: dict[Literal["md", "vp", "vs", "rho"], str] | None = None
    units: dict[Literal["md", "vp", "vs", "rho"], str] | None = None
    null: Number | None = None


class DeviationFile(TextFile):
    well: str | None = None
    columns: dict[str, int | str] | None = None
    depth_unit: Literal["m", "ft"] | None = None


class CheckshotFile(DeviationFile):
    time_unit: Literal["s", "ms"] | None = None


class WellSettings(Settings):
    logs: LogFile
    checkshot: CheckshotFile
    deviation: DeviationFile | None = None
    name: str | None = None
    kb: Number | None = None
    x: Number | None = None
    y: Number | None = None
    iline: Number | None = None
    xline: Number | None = None
    cdp: Number | None = None
    md_range: Span | None = None
    despike: bool = True

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        given = {k for k in ("x", "y", "iline", "xline", "cdp") if getattr(self, k) is not None}
        if given not in (set(), {"x", "y"}, {"iline", "xline"}, {"xline"}, {"cdp"}):
            raise ValueError("place the well by x and y, by iline and xline, or by cdp")
        return self


@dataclass(frozen=True)
class Well:
    """A log in time, with its head's position on the survey's map."""

    log: TimeLog
    head: np.ndarray
    survey: Survey

    def points(self, times: np.ndarray) -> np.ndarray:
        """Where the hole is on the map at these times."""
        if not self.survey.has_map:
            return np.broadcast_to(self.head, (len(times), 2))
        offsets = [np.interp(times, self.log.time, axis) for axis in self.log.offsets.T]
        return self.head + np.column_stack(offsets)

    def cells(self, times: np.ndarray) -> Cells:
        """The (rows, columns) of the nearest trace at each time."""
        return self.survey.nearest(self.points(times))[0]

    def trace(self, window: slice, read: Reader | None = None) -> np.ndarray:
        """The seismic along the hole as (..., time), NaN where there is none."""
        numbers = self.survey.index[self.cells(self.survey.file.axis[window])]
        distinct, which = np.unique(numbers, return_inverse=True)
        traces = with_gaps((read or self.survey.file.read)(distinct, window))
        return traces[which, ..., np.arange(len(which))].T.astype(float)

    def horizon_times(self, horizons: np.ndarray) -> np.ndarray:
        """Where the hole crosses each of the (row, column, horizon) surfaces."""
        which = np.arange(horizons.shape[-1])
        times = np.full(len(which), self.log.time.mean())
        for _ in range(8 if len(which) else 0):
            times = horizons[(*self.cells(times), which)]
        return np.maximum.accumulate(times)


def load_wells(settings: list[WellSettings], survey: Survey, notes: Notes) -> list[Well]:
    """Read each well's files, put its logs in time and find it on the survey."""
    wells = [_load_well(one, survey, notes) for one in settings]
    names = [well.log.name for well in wells]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"Two wells are called {repeated}. Give each its own name in [[wells]].")
    return wells


def _load_well(settings: WellSettings, survey: Survey, notes: Notes) -> Well:
    with reading("logs"):
        logs = read_well(settings.logs.path, **settings.logs.options())
    with reading("checkshot"):
        checkshot = read_checkshot(settings.checkshot.path, **settings.checkshot.options())
    sources = [(settings.logs, logs), (settings.checkshot, checkshot)]
    path = None
    if settings.deviation:
        with reading("deviation"):
            path = read_deviation(settings.deviation.path, **settings.deviation.options())
        sources.insert(0, (settings.deviation, path))
    name = settings.name or str(logs.attrs["name"])
    for file, dataset in sources:
        notes.setdefault(file.path, []).extend(dataset.attrs["notes"])
    own = notes.setdefault(f"well {name}", [])
    if path is None:
        own.append("no deviation survey: taken as vertical")
    if settings.md_range:
        logs = logs.sel(md=slice(*settings.md_range))
        if not logs.sizes["md"]:
            raise InputError(f"Well {name}: it has no logs within md_range, which is in metres.")
    headers = [dataset.attrs for _, dataset in sources]
    kb = (
        settings.kb
        if settings.kb is not None
        else next((h["kb"] for h in headers if "kb" in h), None)
    )
    log = logs_to_time(name, logs, checkshot, path, kb, own, settings.despike)
    well = Well(log, _head(settings, name, headers, survey), survey)
    if survey.index.size > 1:
        _check_position(well, own)
    return well


def _head(settings: WellSettings, name: str, headers: list[dict], survey: Survey) -> np.ndarray:
    if survey.index.size == 1:
        return survey.places[0, 0]
    if settings.cdp is not None or settings.xline is not None:
        if settings.iline is None and survey.is_cube:
            raise InputError(f"Well {name}: on a 3-D survey, place it by both iline and xline.")
        head = survey.find(settings.iline, settings.xline, settings.cdp)
        if head is None:
            raise InputError(
                f"Well {name}: its line numbers are outside the seismic ({survey.extent()})."
            )
        return head
    stated = [{"x": settings.x, "y": settings.y}] if settings.x is not None else []
    source = next((h for h in stated + headers if "x" in h and "y" in h), None)
    if source is None or not survey.has_map:
        lacking = (
            "no file gives its position" if survey.has_map else "the seismic has no coordinates"
        )
        raise InputError(
            f"Well {name}: {lacking}. In [[wells]], set {'x and y, or ' * survey.has_map}"
            f"{'iline and xline' if survey.gridded else 'cdp'} ({survey.extent()})."
        )
    return np.array([source["x"], source["y"]]) * (
        1.0 if "xy_unit" in source else survey.file.metres
    )


def _check_position(well: Well, notes: list[str]) -> None:
    survey, name = well.survey, well.log.name
    points = well.points(np.linspace(well.log.time[0], well.log.time[-1], 21))
    for cell in np.unique(survey.nearest(points)[0], axis=1).T:
        survey.mark_dead_around(cell, (5, 5))
    (rows, columns), distance = survey.nearest(points)
    if distance.min() > max(MAX_DISTANCE, 5 * survey.spacing):
        raise InputError(
            f"Well {name}: at x {points[10, 0]:.0f}, y {points[10, 1]:.0f} it is "
            f"{distance.min():.0f} m from the seismic ({survey.extent()}). Check the coordinate "
            "system, or place it by line numbers."
        )
    if distance[10] > 0.9 * survey.spacing:
        warn(
            f"Well {name} is {distance[10]:.0f} m from the nearest live trace, to which it was "
            "tied."
        )
    inline = f"inline {survey.lines[0][rows[10]]}, crossline" if survey.gridded else "CDP"
    notes.append(f"the middle of its logs is at {inline} {survey.lines[1][columns[10]]}")
    if not survey.has_map and np.abs(well.log.offsets).max() > 2 * survey.spacing:
        warn(f"Well {name} is deviated but the seismic has no coordinates: one trace was used.")
