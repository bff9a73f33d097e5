"""Keep what a report shows of the volumes as their tiles go by: sections, a map, well paths."""

from collections.abc import Mapping

import numpy as np

from gpuinv.jobs.survey import Survey
from gpuinv.methods.tiles import Window

_SECTION_TRACES = 1200
_MAP_TRACES = 400


class View:
    """The volumes at fixed cells: whole traces, or with `samples` one fractional sample of each."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, *, samples: np.ndarray | None = None
    ) -> None:
        self.rows, self.columns = np.broadcast_arrays(rows, columns)
        self.samples = samples
        self.values: dict[str, np.ndarray] = {}

    def add(self, core: Window, volumes: Mapping[str, np.ndarray]) -> None:
        rows, columns = self.rows - core[0].start, self.columns - core[1].start
        inside = (
            (rows >= 0)
            & (self.rows < core[0].stop)
            & (columns >= 0)
            & (self.columns < core[1].stop)
        )
        rows, columns = rows[inside], columns[inside]
        for name, volume in volumes.items():
            if self.samples is None:
                picked = volume[rows, columns]
            else:
                fraction, low = np.modf(self.samples[inside])
                above, below = (
                    volume[rows, columns, s.astype(int)] for s in (low, low + (fraction > 0))
                )
                picked = above + fraction * (below - above)
            if name not in self.values:
                self.values[name] = np.full(inside.shape + picked.shape[1:], np.nan, np.float32)
            self.values[name][inside] = picked


def _thinned(size: int, most: int) -> np.ndarray:
    return np.arange(0, size, -(-size // most))


def section_views(survey: Survey, row: int, column: int) -> dict[int, View]:
    """The sections through a cell, by the axis that each runs along."""
    rows, columns = (_thinned(size, _SECTION_TRACES) for size in survey.shape)
    views = {1: View(np.array(row), columns), 0: View(rows, np.array(column))}
    return {axis: view for axis, view in views.items() if survey.shape[axis] > 1}


def map_view(survey: Survey, times: np.ndarray, surface: np.ndarray) -> View:
    """The samples along a surface of times over the survey."""
    cells = np.ix_(*(_thinned(size, _MAP_TRACES) for size in survey.shape))
    samples = (surface[cells] - times[0]) / survey.file.dt
    return View(cells[0], cells[1], samples=np.clip(samples, 0, len(times) - 1))
