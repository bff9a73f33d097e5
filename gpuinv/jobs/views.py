"""Keep what a report shows of the volumes as their tiles go by: sections, a map, well paths."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gpuinv.jobs.site import Site
from gpuinv.jobs.wells import Well
from gpuinv.methods.tiles import Window
from gpuinv.report.sections import Line, Plan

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

    def _inside(self, core: Window) -> np.ndarray:
        rows, columns = (
            (own >= span.start) & (own < span.stop)
            for own, span in zip((self.rows, self.columns), core, strict=True)
        )
        return rows & columns

    def pick(self, core: Window, volumes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """What the view has of a tile."""
        inside = self._inside(core)
        cells = self.rows[inside] - core[0].start, self.columns[inside] - core[1].start
        if self.samples is None:
            return {name: volume[cells] for name, volume in volumes.items()}
        fraction, low = np.modf(self.samples[inside])
        above, below = ((*cells, s.astype(int)) for s in (low, low + (fraction > 0)))
        return {name: v[above] + fraction * (v[below] - v[above]) for name, v in volumes.items()}

    def add(self, core: Window, picks: Mapping[str, np.ndarray]) -> None:
        inside = self._inside(core)
        for name, picked in picks.items():
            if name not in self.values:
                self.values[name] = np.full(inside.shape + picked.shape[1:], np.nan, np.float32)
            self.values[name][inside] = picked


def _thinned(size: int, most: int) -> np.ndarray:
    return np.arange(0, size, -(-size // most))


class Slices:
    """Sections through the first well, a map, and the wells' `paths`."""

    def __init__(self, site: Site, wells: Sequence[Well]) -> None:
        self.site, survey, times = site, site.survey, site.times
        self._tracks = {w.log.name: (w.cells(times), w.log.covers(times)) for w in wells}
        self.paths = [
            View(*cells, samples=np.arange(len(times))) for cells, _ in self._tracks.values()
        ]
        middle = times[[len(times) // 2]]
        centre = [axis[len(axis) // 2 :] for axis in survey.spread()]
        row, column = (axis[0] for axis in (wells[0].cells(middle) if wells else centre))
        rows, columns = (_thinned(size, _SECTION_TRACES) for size in survey.shape)
        lines = {1: View(row, columns), 0: View(rows, column)}
        self._lines = {axis: view for axis, view in lines.items() if survey.shape[axis] > 1}
        self.trace = None if self._lines else View(rows, columns)

        names = site.horizon_names[:2]
        levels = [f"at {1e3 * middle[0]:.0f} ms", "along {}", "midway between {} and {}"]
        self._level, self._map = levels[len(names)].format(*names), None
        if survey.is_cube:
            cells = np.ix_(*(_thinned(size, _MAP_TRACES) for size in survey.shape))
            surface = site.horizons[..., :2].mean(-1) if names else np.full(survey.shape, middle[0])
            samples = np.clip((surface[cells] - times[0]) / survey.file.dt, 0, len(times) - 1)
            self._map = View(cells[0], cells[1], samples=samples)

    def _views(self) -> list[View]:
        return list(filter(None, [*self._lines.values(), self._map, self.trace, *self.paths]))

    def pick(self, core: Window, volumes: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
        """What each view has of a tile, for `add`."""
        return [view.pick(core, volumes) for view in self._views()]

    def add(self, core: Window, picks: Sequence[Mapping[str, np.ndarray]]) -> None:
        for view, own in zip(self._views(), picks, strict=True):
            view.add(core, own)

    def lines(self) -> Iterator[Line]:
        survey = self.site.survey
        labels = ("Inline", "Crossline") if survey.gridded else ("Line", "CDP")
        for axis, view in self._lines.items():
            cells = (view.rows, view.columns)
            fixed = cells[1 - axis][0]
            near = {
                name: np.where(logged, survey.lines[axis][path[axis]], np.nan)
                for name, (path, logged) in self._tracks.items()
                if np.abs(path[1 - axis] - fixed).min() <= 3
            }
            title = f"{labels[1 - axis]} {survey.lines[1 - axis][fixed]}"
            yield Line(
                title if survey.gridded else "The line",
                labels[axis],
                survey.lines[axis][cells[axis]],
                self.site.times,
                self._present(view),
                self.site.horizons[cells].T,
                near,
            )

    def plans(self) -> Iterator[Plan]:
        """The map, if the survey is a cube."""
        if (view := self._map) is not None:
            ilines, xlines = self.site.survey.lines
            heads = {
                name: (xlines[path[1][logged]], ilines[path[0][logged]])
                for name, (path, logged) in self._tracks.items()
            }
            lines = ilines[view.rows[:, 0]], xlines[view.columns[0]]
            yield Plan(f"Map {self._level}", *lines, self._present(view), heads)

    def _present(self, view: View) -> dict[str, np.ndarray]:
        """The view's values, blank where the survey has no trace."""
        absent = self.site.survey.index[view.rows, view.columns] < 0
        absent = absent if view.samples is not None else absent[..., None]
        return {name: np.where(absent, np.nan, values) for name, values in view.values.items()}
