"""The background model of a job, computed for whichever traces are asked for."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpuinv._errors import warn
from gpuinv.io.horizon import read_horizon
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import Number, Positive, Settings, TextFile, reading
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.velocity import VelocityFile, VelocityTrend
from gpuinv.jobs.wells import Well
from gpuinv.methods.background import Control, WellInterpolation
from gpuinv.methods.tiles import Window

_STD_WITHOUT_WELLS = 0.1


class HorizonFile(TextFile):
    name: str | None = None
    """Which horizon to take from a file that holds several."""
    columns: dict[str, int | str] | None = None
    """The column, by name or by number from 1, of `z` and of `iline` and `xline`, `x` and `y`, or
    `cdp`. By default inferred."""
    unit: Literal["s", "ms"] | None = None
    """Of its times; by default inferred."""
    null: Number | None = None
    """A null marker beyond the usual ones."""


class BackgroundSettings(Settings):
    cutoff: Annotated[Number, Field(ge=0.5, le=50)] = 6.0
    """The background holds what lies below this many Hz."""
    correlation_length: Positive = 5000.0
    """The metres over which a well stops predicting the background."""
    std: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The spread of the background's ln(impedance) between distant places. By default from the
    differences between wells; 0.05 with one well, and 0.1 with none."""
    velocity: VelocityFile | None = None
    """A velocity volume on any grid, in time or depth, for the trend. State its `domain`, which
    headers seldom do. By default the wells alone give the background."""


def load_horizons(
    files: Sequence[HorizonFile], survey: Survey, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """The horizons' names, and their times as (row, column, horizon), from the top down."""
    named = []
    for file in files:
        with reading("the horizon"):
            horizon = read_horizon(file.path, **file.options())
            named.append(
                (
                    str(horizon.attrs["name"]),
                    survey.grid_horizon(
                        horizon, f"{file.path} ({file.name})" if file.name else str(file.path)
                    ),
                )
            )
        notes[file.path] = horizon.attrs["notes"]
    if not named:
        return [], np.empty((*survey.shape, 0))
    names, surfaces = zip(*sorted(named, key=lambda item: item[1].mean()), strict=True)
    stack = np.stack(surfaces, axis=-1)
    ordered = np.maximum.accumulate(stack, axis=-1)
    for name, share in zip(
        names, (ordered - stack > survey.file.dt).mean(axis=(0, 1)), strict=True
    ):
        if share > 0.01:
            warn(f"Horizon {name} crosses the one above at {share:.0%} of traces; there they meet.")
    return list(names), ordered


class Background:
    """The velocity trend if there is one, plus the wells' departures from it along the horizons."""

    def __init__(
        self,
        settings: BackgroundSettings,
        survey: Survey,
        times: np.ndarray,
        wells: Sequence[Well],
        horizons: np.ndarray,
        trend: VelocityTrend | None,
    ) -> None:
        self.survey, self.times, self.horizons, self.trend = survey, times, horizons, trend
        self.std = _STD_WITHOUT_WELLS if settings.std is None else settings.std
        self.wells = None
        if wells:
            controls = [self._control(well) for well in wells]
            self.wells = WellInterpolation(
                controls, times, settings.cutoff, settings.correlation_length, settings.std
            )
            self.std = self.wells.std

    def _control(self, well: Well) -> Control:
        dt, log = self.survey.file.dt, well.log
        first, last = (log.time[[0, -1]] - self.times[0]) / dt
        times = self.times[0] + dt * np.arange(np.ceil(first), np.floor(last) + 1)
        values = log.upscaled(times, dt)
        if self.trend is not None:
            values = values - np.diagonal(self.trend(well.cells(times), times))
        middle = np.clip(times, self.times[0], self.times[-1]).mean(keepdims=True)
        position = self.survey.places[well.cells(middle)][0]
        return Control(position, well.horizon_times(self.horizons), times[0], values)

    def __call__(
        self, block: Window | tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Impedance over a block or a list of cells, and the error variance of its logarithm."""
        cells = tuple(self.survey.cells[block].reshape(-1, 2).T)
        shape = (*self.survey.index[block].shape, len(self.times))
        logs: np.ndarray | float = 0.0 if self.trend is None else self.trend(cells, self.times)
        if self.wells is None:
            return np.exp(logs).reshape(shape), self.std**2
        mean, variance = self.wells(self.survey.places[cells], self.horizons[cells])
        return np.exp(logs + mean).reshape(shape), variance.reshape(shape)
