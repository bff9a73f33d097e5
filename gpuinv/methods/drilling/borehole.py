"""A well, and what its data say of the tomography's unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.basis import GROUP, Basis
from gpuinv.methods.drilling.inputs import solid
from gpuinv.methods.drilling.medium import Medium, resampled

_BLOCK = 60.0  # m of a log that make one datum
# In ln(velocity): what a block has that the smooth model lacks, and a whole log's dispersion.
_LOG_SCATTER, _LOG_BIAS = 0.025, 0.02
_MOST_LEVELS = 200


def series(name: str, pair: Any) -> tuple[np.ndarray, np.ndarray]:
    """A pair of (depth, value) lists, in order of depth and without their NaN."""
    if pair is None:
        return np.zeros(0), np.zeros(0)
    if len(pair) != 2 or np.shape(pair[0]) != np.shape(pair[1]) or np.ndim(pair[0]) > 1:
        raise InputError(f"{name} must be (depths, values), two lists of one length.")
    depth, values = (np.atleast_1d(arrays.as_real(name, part, float)) for part in pair)
    kept = np.flatnonzero(np.isfinite(depth + values))
    kept = kept[np.argsort(depth[kept], kind="stable")]
    return depth[kept], values[kept]


def blocked(depth: np.ndarray, values: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The means of both in blocks of about this size. Nearly empty ones are left out."""
    if not len(depth):
        return depth, values
    _, block, counts = np.unique((depth - depth[0]) // size, False, True, True)
    kept = counts >= 0.3 * np.median(counts)
    return (np.bincount(block, depth) / counts)[kept], (np.bincount(block, values) / counts)[kept]


@dataclass(frozen=True, eq=False)
class Borehole:
    """A well's path, drilled and planned, and what has been measured in it.

    Parameters
    ----------
    md, path : rising measured depths, and the (station, axis) points there, in the model's frame:
        metres from node 0, with true depth last. The hole is straight between stations.
    checkshot : (md, vertical two-way time from depth 0 in seconds).
    log : (md, P velocity in m/s). It is taken as the vertical velocity.
    tops : the measured depth at which the well met each picked horizon, by that one's name.
    checkshot_std, top_std : their errors, in seconds of two-way time and in metres.
    """

    md: ArrayLike
    path: ArrayLike
    checkshot: tuple[ArrayLike, ArrayLike] | None = None
    log: tuple[ArrayLike, ArrayLike] | None = None
    tops: Mapping[Any, float] = field(default_factory=dict)
    checkshot_std: float = 0.002
    top_std: float = 5.0

    def __post_init__(self) -> None:
        md, path = arrays.as_real("md", self.md, float), arrays.as_real("path", self.path, float)
        if md.ndim != 1 or len(md) < 2 or path.shape not in ((len(md), 2), (len(md), 3)):
            raise InputError("md must be (station,) and path (station, 2 or 3), with two or more.")
        if not np.isfinite(path).all() or not (np.diff(md) > 0).all():
            raise InputError("md must rise, and path must be finite.")
        if (np.linalg.norm(np.diff(path, axis=0), axis=1) > 1.05 * np.diff(md) + 0.5).any():
            raise InputError("path moves further than md rises. Both must be in metres.")
        if not (0 < self.checkshot_std < 0.05 and self.top_std > 0):
            raise InputError(
                "checkshot_std must be in seconds, and top_std in metres; both positive."
            )
        depths = {
            "checkshots": series("checkshot", self.checkshot)[0],
            "log": series("log", self.log)[0],
        }
        for name, values in (depths | {"tops": np.array([*self.tops.values()], float)}).items():
            if not ((values >= md[0] - 0.5) & (values <= md[-1] + 0.5)).all():
                raise InputError(f"{name} must lie on the path, from {md[0]:g} to {md[-1]:g} m.")
        if (
            len(speeds := series("log", self.log)[1])
            and not 300 <= speeds.min() <= speeds.max() <= 9000
        ):
            raise InputError("log must be a velocity in m/s, with NaN for nulls.")


def positions(well: Borehole, md: ArrayLike) -> np.ndarray:
    """The (point, 3) places at these measured depths; y is 0 in 2-D."""
    return solid(
        np.column_stack([np.interp(md, well.md, axis) for axis in np.transpose(well.path)])
    )


def deepening(basis: Basis, medium: Medium, stretched: np.ndarray) -> np.ndarray:
    """The derivatives, by the coefficients, of the stretched depths of fixed points."""
    scale = (1 + 2 * medium.delta)[:, None]
    change = np.sqrt(scale) * cumulative_trapezoid(
        basis.thomsen[0] * scale**-1.5, medium.levels, axis=0, initial=0
    )
    rows = np.zeros((len(stretched), basis.size))
    rows[:, basis.parts[2]] = resampled(change, stretched / medium.spacing[2], 0)
    return rows


class Equations(NamedTuple):
    """Data less predictions, their derivatives, and the covariance of their errors."""

    residual: np.ndarray
    rows: np.ndarray
    covariance: np.ndarray


def _picked(columns: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each (row, level) column at its own fractional level."""
    return (resampled(np.eye(columns.shape[1]), places).T * columns).sum(axis=1)


def checkshot_equations(well: Borehole, basis: Basis, medium: Medium) -> Equations:
    md, times = series("checkshot", well.checkshot)
    below = np.flatnonzero(positions(well, md)[:, 2] > 1)
    # Denser levels are interpolated from fewer, and their errors are not independent.
    below = below[:: -(-len(below) // _MOST_LEVELS) or 1]
    points = medium.stretched(positions(well, md[below]))
    places, slowness = points[:, 2] / medium.spacing[2], 2 / medium.columns(points[:, :2])
    predicted = _picked(cumulative_trapezoid(slowness, medium.levels, initial=0), places)
    count = len(medium.levels)
    count += -count % GROUP
    level = np.arange(count)
    share = ((places[:, None] - level + 0.5).clip(0, 1) - 0.5 * (level == 0)).clip(0)
    column = np.dstack(np.broadcast_arrays(*points[:, :2].T[..., None], level * medium.spacing[2]))
    weights = -medium.spacing[2] * share * slowness[:, level.clip(max=len(medium.levels) - 1)]
    rows = basis.velocity_rows(column, weights)
    rows += _picked(slowness, places)[:, None] * deepening(basis, medium, points[:, 2])
    return Equations(times[below] - predicted, rows, well.checkshot_std**2 * np.eye(len(below)))


def log_equations(well: Borehole, basis: Basis, medium: Medium) -> Equations:
    md, speeds = series("log", well.log)
    md, slowness = blocked(md, 1 / speeds, _BLOCK)
    points = medium.stretched(positions(well, md))
    places, scale = points[:, 2] / medium.spacing[2], 1 + 2 * medium.delta
    vertical = np.log(medium.columns(points[:, :2]) / np.sqrt(scale))
    rows = basis.velocity_rows(
        points[:, None].repeat(GROUP, 1), np.full((len(md), GROUP), 1 / GROUP)
    )
    rows[:, basis.parts[2]] -= resampled(basis.thomsen[0] / scale[:, None], places, 0)
    gradient = _picked(np.gradient(vertical, medium.levels, axis=1), places)
    rows += gradient[:, None] * deepening(basis, medium, points[:, 2])
    covariance = _LOG_SCATTER**2 * np.eye(len(md)) + _LOG_BIAS**2
    return Equations(-np.log(slowness) - _picked(vertical, places), rows, covariance)
