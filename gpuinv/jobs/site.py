"""What the jobs that invert seismic in time with wells have in common."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.jobs.background import Background, BackgroundSettings, HorizonFile, load_horizons
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import (
    Count,
    JobSettings,
    Number,
    Positive,
    SegyOptions,
    Settings,
    Span,
    reading,
)
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.velocity import VelocityTrend
from gpuinv.jobs.volumes import volume_bytes
from gpuinv.jobs.wavelet import TieSettings
from gpuinv.jobs.wells import Well, WellSettings, load_wells
from gpuinv.methods import statistics
from gpuinv.methods.background import lowpass
from gpuinv.methods.poststack import lateral_lengths
from gpuinv.methods.tiles import Tile, Window, halo, plan_tiles
from gpuinv.methods.timedepth import TimeLog
from gpuinv.methods.trends import MIN_SAMPLES

Length = Annotated[Number, Field(ge=0, le=50)]

_SMALL_SURVEY = 1_500_000  # samples


class InversionSettings(Settings):
    lateral_length: Length | tuple[Length, Length] = 0.0
    """The correlation length in traces, or a pair: across inlines, and along them. 0 inverts trace
    by trace."""
    prior_std: Annotated[Positive, Field(le=1)] | None = None
    """The spread of ln(P-impedance) about the background. By default from the logs."""
    correlation_time: Annotated[Positive, Field(le=1)] | None = None
    """The correlation time of that spread, in seconds. By default from the logs."""
    tile_traces: Count | None = None
    """The traces that are solved at once. By default as many as take about half a gigabyte."""


class SiteJob(JobSettings):
    window: Span | None = None
    """The first and last time to invert, in seconds. By default the logged interval as carried
    along the horizons, or the whole trace in a post-stack job with no wells."""
    wells: list[WellSettings] = Field(default_factory=list)
    """One `[[wells]]` block for each. Only a post-stack job can do without."""
    horizons: list[HorizonFile] = Field(default_factory=list)
    """Horizons in time, in any order, which the background follows. With none it is level."""
    tie: TieSettings = TieSettings()
    """How far the logs may move to match the seismic."""
    background: BackgroundSettings = BackgroundSettings()
    """The low frequencies that the seismic lacks."""
    inversion: InversionSettings = InversionSettings()
    """The prior, the noise and the solve."""


class Tiling(NamedTuple):
    """The tiles that have a trace, the size that was asked of them, and a whole one's core."""

    tiles: list[Tile]
    traces: int
    core: Window


def open_in_time(
    key: str, settings: SegyOptions, *own_keys: str, kind: type[SegyFile] = SegyFile
) -> Any:
    """The SEG-Y file of a job's table, whose `own_keys` are not options of the reader."""
    with reading(key):
        file = kind(settings.path, **settings.options(*own_keys))
        if file.domain == "depth":
            raise InputError(
                f"{file.path}: it is read as depth ({file.domain_reason}), but inversion needs "
                "two-way time. Convert it, or set domain = 'time' if it is in time after all."
            )
        if file.dt >= 0.1:
            raise InputError(f"{file.path}: dt is in seconds, so {file.dt:g} is too coarse.")
        if abs(file.axis[0]) > 60:
            raise InputError(f"{file.path}: start is in seconds, so {file.start:g} is too late.")
    return file


class Site:
    """A survey with its wells, horizons and velocities, each checked against the others."""

    def __init__(self, job: SiteJob, survey: Survey) -> None:
        file, axis, window = survey.file, survey.file.axis, job.window
        self.survey, self._background = survey, job.background
        self.notes: Notes = {file.path: file.notes}
        self.wells = load_wells(job.wells, survey, self.notes)
        self.horizon_names, self.horizons = load_horizons(job.horizons, survey, self.notes)
        velocity, cutoff = job.background.velocity, job.background.cutoff
        self.trend = VelocityTrend(velocity, survey, cutoff, self.notes) if velocity else None
        if window or not self.wells:
            self.window = survey.window(window or (axis[0], axis[-1]), "the window")
        else:
            span, remedy = self.logged_span(), self._off_the_seismic(job)
            self.window = survey.window(span, "the wells' logged interval", remedy)
            carried = ", as carried along the horizons" * bool(self.horizon_names)
            file.notes.append(f"inverted over the logged interval{carried} (override: window)")
        self.times, self._chosen_window = axis[self.window], window is not None
        self.tie_window = (
            survey.window(job.tie.window, "tie.window") if job.tie.window else self.window
        )
        self.lengths = lateral_lengths(job.inversion.lateral_length, survey.shape)

    def _off_the_seismic(self, job: SiteJob) -> str:
        """What may have put the logs at other times than the seismic."""
        pairs = zip(self.wells, job.wells, strict=True)
        vertical = ", ".join(well.log.name for well, own in pairs if not own.deviation)
        return (
            f"Taken as vertical: {vertical}. A deviated well needs deviation in [[wells]]. "
            * bool(vertical)
            + "Check kb, and that the checkshots' columns and units are read rightly (gpuinv info)."
        )

    def logged_span(self) -> tuple[float, float]:
        """The times that logs reach anywhere, once carried along the horizons."""
        wells = self.wells
        tops, bases = np.array([well.log.time[[0, -1]] for well in wells]).T
        if self.horizon_names:
            crossings = np.array([well.horizon_times(self.horizons) for well in wells])
            tops = tops + self.horizons[..., 0].min() - crossings[:, 0]
            bases = bases + self.horizons[..., -1].max() - crossings[:, -1]
        return float(tops.min()), float(bases.max())

    def warn_beyond_logs(self) -> None:
        if not self.wells or self.trend is not None or not self._chosen_window:
            return
        top, base = self.logged_span()
        if (beyond := max(top - self.times[0], self.times[-1] - base)) > 0.1:
            warn(
                f"The window reaches {beyond:.2f} s beyond the logs ({top:.3f}-{base:.3f} s). "
                "There the background is held level and the bounds widen. A velocity volume would "
                "help."
            )

    def background(self, wells: Sequence[Well], with_trend: bool = True) -> Background:
        """The low frequencies of whatever series these wells hold."""
        trend = self.trend if with_trend else None
        return Background(self._background, self.survey, self.times, wells, self.horizons, trend)

    def sampled_logs(self, logs: Sequence[TimeLog]) -> list[np.ndarray]:
        """Each log on the seismic's interval, and its part above the background, as (2, time).

        Only the window is kept, unless no log has enough in it. Gaps are NaN.
        """
        dt, inside, whole = self.survey.file.dt, [], []
        for log in logs:
            times = np.arange(log.time[0], log.time[-1], dt)
            values = log.upscaled(times, dt)
            pair = values, values - lowpass(values, dt, self._background.cutoff)
            whole.append(np.where(log.covers(times), pair, np.nan))
            inside.append(whole[-1][:, (times >= self.times[0]) & (times <= self.times[-1])])
        return [pair for pair in inside if np.isfinite(pair[0]).sum() >= MIN_SAMPLES] or whole

    def prior(self, logs: Sequence[TimeLog]) -> statistics.Prior:
        changes = [pair[1] for pair in self.sampled_logs(logs)]
        return statistics.prior_from_logs(changes, self.survey.file.dt, self._background.cutoff)

    def on_samples(self, log: TimeLog) -> np.ndarray:
        """A log's series averaged over each sample of the window, out of its logarithm."""
        averaged = log.averaged(self.times, self.survey.file.dt)
        return np.where(log.covers(self.times), np.exp(averaged), np.nan)

    def patches(self) -> list[Window]:
        """A few blocks of neighbouring traces from all over the survey."""
        margin = 4 if self.survey.is_cube else 16
        cells = zip(*self.survey.spread(9), strict=True)
        return [self.survey.around(cell, (margin, margin)) for cell in cells]

    def tiles(self, traces: int | None, half_gigabyte: int) -> Tiling:
        """Tiles of so many traces, or of as many samples as fill half a gigabyte."""
        traces = traces or max(half_gigabyte // len(self.times), 1)
        tiles = plan_tiles(self.survey.shape, self.lengths, traces)
        filled = [tile for tile in tiles if (self.survey.index[tile.core] >= 0).any()]
        return Tiling(filled, traces, tiles[0].core)

    def needs(self, tile: Tile, half_gigabyte: int, volumes: int, unknowns: int) -> Needs:
        """For so many volumes in tiles like this one, with so many unknowns in a trace."""
        held = 8 * self.survey.index.size * (20 + len(self.horizon_names)) + 50 * unknowns**2
        piece = 5e8 * self.survey.index[tile.outer].size * len(self.times) / half_gigabyte
        remedy = "Lower inversion.tile_traces or lateral_length, or use a shorter window."
        disk = volumes * volume_bytes(self.survey, len(self.times))
        return Needs(disk, held + 2e8, held + piece, remedy)

    def block_around(self, well: Well, whole: bool = True) -> tuple[Window, tuple[np.ndarray, ...]]:
        """The traces that bear on a well, and its path through them.

        Blocks are wide enough for any of the wells, so that they share a compiled program. With
        `whole`, a small survey is taken whole, since its own program is compiled already.
        """
        rows, columns = well.cells(self.times)
        spans = np.max([np.ptp(other.cells(self.times), axis=1) for other in self.wells], axis=0)
        centre = [(axis.min() + axis.max()) // 2 for axis in (rows, columns)]
        small = whole and self.survey.index.size * len(rows) < _SMALL_SURVEY
        margins = self.survey.shape if small else spans // 2 + 1 + halo(self.lengths)
        block = self.survey.around(centre, margins)
        return block, (rows - block[0].start, columns - block[1].start, np.arange(len(rows)))

    def open_truth(self, settings: SegyOptions) -> Callable[[Window], np.ndarray]:
        """A reader of blocks of a volume that has the seismic's geometry."""
        truth, file = SegyFile(settings.path, **settings.options()), self.survey.file
        ours, theirs = ([*f.axes.values(), f.axis] for f in (file, truth))
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            raise InputError(
                f"{truth.path}: its geometry differs from that of {file.path.name}. Remove the "
                "truth from the job unless the true earth of this seismic is known."
            )
        return lambda block: truth.read(np.atleast_2d(truth.index)[block], self.window)
