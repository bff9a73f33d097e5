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
_MAX_DISAGREEMENT = 500.0  # m from a well's line numbers to the position in its files

Cells = tuple[np.ndarray, ...]
Reader = Callable[[np.ndarray, slice], np.ndarray]  # as SegyFile.read


class LogFile(TextFile):
    curves: dict[Literal["md", "vp", "vs", "rho"], str] | None = None
    """Which curve is `md`, `vp`, `vs` or `rho`, as in `{ vp = "DTCO" }`. By default they are found
    by their usual mnemonics."""
    units: dict[Literal["md", "vp", "vs", "rho"], str] | None = None
    """The units of those curves, as in `{ vp = "us/ft" }`, in place of the file's."""
    null: Number | None = None
    """A null marker beyond the usual ones."""


class DeviationFile(TextFile):
    well: str | None = None
    """Which well to take from a file that holds several."""
    columns: dict[str, int | str] | None = None
    """The column, by name or by number from 1, of `md` and of `inclination` and `azimuth`; or of
    `tvd` or `tvdss` with `east` and `north`, or `x` and `y`. By default inferred."""
    depth_unit: Literal["m", "ft"] | None = None
    """Of its depths, where the file does not say."""


class CheckshotFile(DeviationFile):
    columns: dict[str, int | str] | None = None
    """The column, by name or by number from 1, of `md`, `tvd` or `tvdss`, and of `twt` or `owt`.
    By default inferred."""
    time_unit: Literal["s", "ms"] | None = None
    """Of its times, where the file does not say."""


class WellSettings(Settings):
    logs: LogFile
    """LAS or a table, with a sonic and ideally a density log."""
    checkshot: CheckshotFile
    """A time-depth table, or a LAS file with a time curve. One row is enough to hang the sonic
    from."""
    deviation: DeviationFile | None = None
    """A deviation survey or track. Without one the well is taken as vertical."""
    name: str | None = None
    """By default the name in the logs."""
    kb: Number | None = None
    """The kelly bushing's height above the seismic datum, in metres, which a checkshot in TVDSS
    needs. By default from the files."""
    x: Number | None = None
    """The well head's easting, in the unit of the seismic's coordinates. By default from the
    files."""
    y: Number | None = None
    """Its northing."""
    iline: Number | None = None
    """The well head's inline, with `xline`, in place of `x` and `y`."""
    xline: Number | None = None
    """Its crossline, which is enough on a single inline."""
    cdp: Number | None = None
    """The well head's CDP on a 2-D line, in place of `x` and `y`."""
    md_range: Span | None = None
    """The top and base of the logs to use, in metres of measured depth. By default all."""
    despike: bool = True
    """Remove spikes under a metre thick from the logs."""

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
    stated = [{"x": settings.x, "y": settings.y}] if settings.x is not None else []
    source, on_map = next((h for h in stated + headers if "x" in h and "y" in h), None), None
    if source is not None and survey.has_map:
        scale = 1.0 if "xy_unit" in source else survey.file.metres
        on_map = scale * np.array([source["x"], source["y"]])
    if settings.cdp is not None or settings.xline is not None:
        if settings.iline is None and survey.is_cube:
            raise InputError(f"Well {name}: on a 3-D survey, place it by both iline and xline.")
        head = survey.find(settings.iline, settings.xline, settings.cdp)
        if head is None:
            raise InputError(
                f"Well {name}: its line numbers are outside the seismic ({survey.extent()})."
            )
        if on_map is not None and (apart := np.hypot(*(head - on_map))) > _MAX_DISAGREEMENT:
            warn(
                f"Well {name}: its line numbers put it {apart:.0f} m from where its files do (x "
                f"{on_map[0]:.0f}, y {on_map[1]:.0f}). The line numbers were used. Check them, "
                "unless the files have another coordinate system than the seismic."
            )
        return head
    if on_map is None:
        lacking = (
            "no file gives its position" if survey.has_map else "the seismic has no coordinates"
        )
        raise InputError(
            f"Well {name}: {lacking}. In [[wells]], set {'x and y, or ' * survey.has_map}"
            f"{'iline and xline' if survey.gridded else 'cdp'} ({survey.extent()})."
        )
    return on_map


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
