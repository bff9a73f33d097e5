"""A stacked SEG-Y file as a grid of traces on which wells and horizons can be placed."""

import contextlib
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.interpolate import LinearNDInterpolator, make_interp_spline
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree, QhullError
from segyio import TraceField

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.missing import absent_samples

ASSUMED_SPACING = 25.0  # m between traces, where the headers have no coordinates


class Survey:
    """`index` is (row, column); a line or a plain list of traces is one row.

    `places` holds each cell's map position, and `lines` its inline and crossline number (for a
    list, 0 and the CDP number).
    """

    def __init__(self, file: SegyFile) -> None:
        if file.index.ndim > 2:
            raise InputError(
                f"{file.path}: it holds gathers over {list(file.axes)[2]}, but a stacked volume is "
                "needed here. Stack it first."
            )
        self.file, self.index = file, np.atleast_2d(file.index)
        self.shape = self.index.shape
        self.gridded = "iline" in file.axes
        if self.gridded:
            self.lines = (file.axes["iline"], file.axes["xline"])
        else:
            cdp = file.headers.field(TraceField.CDP)
            fold = len(cdp) / len(np.unique(cdp))
            moving = np.ptp(file.headers.field(TraceField.offset)) > 0
            if (moving and fold > 1) or (
                np.ptp(cdp) > 0 and fold >= 2 and not self._numbers().any()
            ):
                raise InputError(
                    f"{file.path}: its traces share CDPs, like unstacked data, but a stacked "
                    "volume is needed here. Stack it first."
                )
            self.lines = (
                np.zeros(1, int),
                cdp if fold == 1 and cdp.any() else 1 + np.arange(len(cdp)),
            )
        self.usable = (self.index >= 0) & ~file.dead[self.index]
        self.is_cube = min(self.shape) > 1
        self.cells = np.moveaxis(np.indices(self.shape), 0, -1)
        self.has_map = file.xy is not None and bool(np.ptp(file.xy, axis=0).any())
        self.places = self._places()

    def _numbers(self) -> np.ndarray:
        """Each trace's (inline, crossline) at the standard bytes, which a list may have too."""
        return np.stack([self.file.headers.field(byte) for byte in (189, 193)], axis=-1)

    def _places(self) -> np.ndarray:
        if not self.has_map or self.file.xy is None:
            return ASSUMED_SPACING * self.cells
        places = self.file.xy[self.index]
        known = (self.index >= 0) & places.any(axis=-1)
        if known.all():
            return places
        if not self.is_cube:
            along = np.flatnonzero(known)
            spline = make_interp_spline(along, places[known], min(len(along) - 1, 1))
            return spline(np.arange(known.size)).reshape(places.shape)
        design = np.dstack([self.cells, np.ones(self.shape)])
        fit = np.linalg.lstsq(design[known], places[known], rcond=None)[0]
        return np.where(known[..., None], places, design @ fit)

    @cached_property
    def spacing(self) -> float:
        """The larger distance between neighbouring traces."""
        steps = [np.diff(self.places, axis=axis) for axis in (0, 1) if self.shape[axis] > 1]
        return max((float(np.median(np.hypot(*s.T))) for s in steps), default=ASSUMED_SPACING)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places[self.usable], balanced_tree=False)

    def nearest(self, points: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The (rows, columns) of the usable traces nearest to map points, and their distances."""
        if not self.usable.any():
            raise InputError(f"{self.file.path}: every trace is dead. Check the file.")
        distance, found = self._tree.query(points)
        return tuple(axis[found] for axis in np.nonzero(self.usable)), distance

    def mark_dead_around(self, cell: ArrayLike, margins: ArrayLike) -> None:
        """Look at a block's samples, so that `nearest` passes over traces with nothing in them."""
        block = self.around(cell, margins)
        dead = absent_samples(self.file.read(self.index[block])).all(axis=-1)
        if (dead & self.usable[block]).any():
            self.usable[block] &= ~dead
            self.__dict__.pop("_tree", None)

    def find(
        self, iline: float | None, xline: float | None, cdp: float | None
    ) -> np.ndarray | None:
        """The map position of a CDP number or of line numbers; None if the survey has no such."""
        headers = self.file.headers.field(TraceField.CDP)
        if self.gridded and cdp is None:
            row = self.lines[0][0] if iline is None else iline
            cell = np.rint(self.cells_at_lines(np.array(row), np.array(xline))).astype(int)
            return self.places[tuple(cell)] if ((cell >= 0) & (cell < self.shape)).all() else None
        if cdp is not None:
            numbers = (
                headers[self.index]
                if self.gridded and headers.any()
                else self.lines[1] + 0 * self.index
            )
            gap = np.abs(numbers - cdp)
        else:
            wanted = [self._numbers()[0, 0] if iline is None else iline, xline]
            gap = np.abs(self._numbers() - wanted).max(axis=-1)[None] + 1e9 * (
                not self._numbers().any()
            )
        gap = np.where(self.index >= 0, gap, np.inf)
        return self.places.reshape(-1, 2)[gap.argmin()] if gap.min() <= 2 else None

    def cells_at_lines(self, iline: np.ndarray, xline: np.ndarray) -> np.ndarray:
        """Fractional (row, column) of line numbers; beyond the grid they run on."""
        cells = []
        for axis, numbers in zip(self.lines, (iline, xline), strict=True):
            order = np.argsort(axis)
            step = np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 1
            beyond = (numbers - np.clip(numbers, axis.min(), axis.max())) / step
            cells.append(
                np.interp(numbers, axis[order], order)
                + beyond * np.sign(order[-1] - order[0] + 0.5)
            )
        return np.stack(np.broadcast_arrays(*cells), axis=-1)

    def around(self, cell: ArrayLike, margins: ArrayLike) -> tuple[slice, slice]:
        """The block that reaches so many traces each way from a cell, slid inwards at an edge."""
        sizes = np.minimum(2 * np.asarray(margins) + 1, self.shape)
        starts = np.clip(np.ravel(cell) - margins, 0, self.shape - sizes)
        rows, columns = map(slice, starts.tolist(), (starts + sizes).tolist())
        return rows, columns

    def spread(self, count: int = 500) -> tuple[np.ndarray, ...]:
        """The (rows, columns) of about this many traces from all over the survey."""
        present = np.flatnonzero(self.index >= 0)
        chosen = np.unique(np.linspace(0, len(present) - 1, count).astype(int))
        return np.unravel_index(present[chosen], self.shape)

    def extent(self) -> str:
        """The survey's ranges in words, for messages."""
        rows, columns = (f"{axis.min()}-{axis.max()}" for axis in self.lines)
        text = f"inlines {rows}, crosslines {columns}" if self.gridded else f"CDPs {columns}"
        low, high = self.places.min(axis=(0, 1)), self.places.max(axis=(0, 1))
        on_map = f", x {low[0]:.0f}-{high[0]:.0f} m, y {low[1]:.0f}-{high[1]:.0f} m"
        return text + (on_map if self.has_map else ", no map coordinates")

    def window(
        self, span: tuple[float, float], what: str, remedy: str = "Times are two-way, in seconds."
    ) -> slice:
        """The samples within a span of time."""
        axis, slack = self.file.axis, 1e-3 * self.file.dt
        inside = np.flatnonzero((axis >= span[0] - slack) & (axis <= span[1] + slack))
        if len(inside) < 2:
            raise InputError(
                f"{self.file.path}: {what}, {span[0]:g} to {span[1]:g} s, lies outside its "
                f"{axis[0]:g} to {axis[-1]:g} s. {remedy}"
            )
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def grid_horizon(self, horizon: xr.Dataset, label: str) -> np.ndarray:
        """The horizon's time at every cell: interpolated between picks, and held beyond them."""
        if "time" not in horizon:
            raise InputError(f"{label}: this horizon is in depth. Export it in two-way time.")
        time, axis = horizon["time"].values, self.file.axis
        if np.median(time) > 2 * axis[-1] or np.median(time) < 0.1 * axis[0]:
            raise InputError(
                f"{label}: it lies at about {np.median(time):g} s, far from the seismic's "
                f"{axis[0]:g} to {axis[-1]:g} s. Check the columns, or set unit."
            )
        low, middle, high = np.percentile(time, [25, 50, 75])
        wild = (np.abs(time - middle) > max(6 * (high - low), 0.6)) | (
            (time <= 0) & (middle > 0.05)
        )
        if wild.any():
            warn(f"{label}: {wild.sum()} picks such as {time[wild][0]:g} s were taken as null.")
            horizon, time = horizon.isel(pick=~wild), time[~wild]
        for picks, targets, size in self._frames(horizon):
            distance, closest = KDTree(picks / size, balanced_tree=False).query(targets / size)
            if distance.min() <= 10:
                return self._interpolate(
                    picks / size, targets / size, time, distance, closest, label
                )
        raise InputError(
            f"{label}: none of its picks lie on the seismic ({self.extent()}). "
            "Check the columns and the coordinate system."
        )

    def pick_distance(self, horizon: xr.Dataset) -> np.ndarray:
        """The metres from every cell to the nearest pick of a horizon that `grid_horizon` took."""
        gaps = (KDTree(p / size).query(t / size)[0] for p, t, size in self._frames(horizon))
        return self.spacing * next(gap for gap in gaps if gap.min() <= 10)

    def _frames(self, horizon: xr.Dataset) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """The coordinate systems that picks and cells share, with the size of a cell in each."""
        frames, cells = [], self.cells.reshape(-1, 2)
        along = next((horizon[name].values for name in ("xline", "cdp") if name in horizon), None)
        if along is not None and "iline" in horizon and self.gridded:
            frames.append((self.cells_at_lines(horizon["iline"].values, along), cells, 1.0))
        elif along is not None and "iline" in horizon and self._numbers().any():
            frames.append((np.column_stack([horizon["iline"], along]), self._numbers(), 1.0))
        if "x" in horizon and "y" in horizon and self.has_map:
            scale = 1.0 if "xy_unit" in horizon.attrs else self.file.metres
            points = scale * np.column_stack([horizon["x"], horizon["y"]])
            frames.append((points, self.places.reshape(-1, 2), self.spacing))
        one_line = "iline" not in horizon or (
            not self.gridded and not np.ptp(horizon["iline"].values)
        )
        if along is not None and self.shape[0] == 1 and one_line:
            frames.append((self.cells_at_lines(self.lines[0], along), cells, 1.0))
        return frames

    def _interpolate(
        self,
        picks: np.ndarray,
        targets: np.ndarray,
        time: np.ndarray,
        distance: np.ndarray,
        closest: np.ndarray,
        label: str,
    ) -> np.ndarray:
        surface = np.where(distance < 0.1, time[closest], np.nan)
        gaps = np.isnan(surface)
        if not self.is_cube and (on_line := np.flatnonzero(distance < 0.5)).size > 1:
            between = np.arange(on_line[0], on_line[-1] + 1)
            surface[between] = np.interp(between, on_line, time[closest[on_line]])
        elif gaps.any():
            with contextlib.suppress(QhullError, ValueError):  # picks on one line span no area
                # Rounded coordinates leave long slivers along a straight edge: step inside them.
                origin = picks.mean(axis=0)
                points = targets[gaps] - origin
                points *= 1 - 0.05 / np.maximum(np.hypot(*points.T), 1)[:, None]
                surface[gaps] = LinearNDInterpolator(picks - origin, time)(points)
        outside = np.isnan(surface).reshape(self.shape)
        surface = np.where(np.isnan(surface), time[closest], surface).reshape(self.shape)
        if (
            share := np.mean((outside & (distance.reshape(self.shape) > 3))[self.index >= 0])
        ) > 0.1:
            warn(
                f"{label}: {share:.0%} of the traces lie beyond its picks; it is held level there."
            )
        return np.where(outside, gaussian_filter(surface, 2, mode="nearest"), surface)
