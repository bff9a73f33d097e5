"""Check a start model and its picks, and put them on the tomography's own grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, warn
from gpuinv.backend.proof import proven_backend
from gpuinv.kernels.rays.check import mismatch
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.medium import Medium, resampled

_LEVELS, _MOST_LATERAL = 128, {2: 257, 3: 49}
FEWEST_PICKS = 6  # on a horizon


class Start:
    """A model on a coarse (x, y, z) grid of the same extent, with one y in 2-D."""

    def __init__(
        self,
        velocity: ArrayLike,
        spacing: ArrayLike,
        delta: ArrayLike,
        epsilon: ArrayLike,
        lateral_step: float,
        backend: str,
    ) -> None:
        given = arrays.as_real("velocity", arrays.as_model("velocity", velocity, spacing))
        steps, self.axes = arrays.grid_spacing(given.shape, spacing), given.ndim
        arrays.velocity_range(given)
        if self.axes == 2:
            given, steps = given[:, None], np.insert(steps, 1, steps[0])
        self.extent = steps * np.subtract(given.shape, 1)
        counts = np.ceil(self.extent / lateral_step).clip(4, _MOST_LATERAL[self.axes] - 1) + 1
        # A whole number of metres in depth suits SEG-Y.
        down = max(self.extent[2] // (_LEVELS - 1), 1)
        counts = np.array(
            [*np.minimum(counts[:2], given.shape[:2]), self.extent[2] // down + 1], int
        )
        self.spacing = np.where(counts > 1, self.extent / np.maximum(counts - 1, 1), steps)
        self.spacing[2] = down
        # Averaging the slowness keeps the times, and rounds off steps that rays cannot take.
        ratio, slowness = self.spacing / steps, 1 / given
        slowness = gaussian_filter(slowness, 0.4 * ratio * (ratio > 1.2), mode="nearest")
        places = [ratio[axis] * np.arange(count) for axis, count in enumerate(counts)]
        for axis in np.flatnonzero(counts > 1).tolist():
            slowness = resampled(slowness, places[axis], axis)
        self.velocity = 1 / slowness
        self.delta, self.epsilon = (
            np.interp(places[2], np.arange(given.shape[2]), _profile(*pair, given.shape[2]))
            for pair in (("delta", delta), ("epsilon", epsilon))
        )
        backend = proven_backend(backend, mismatch, "Ray tracing")
        self.medium = Medium.stretching(
            self.velocity, self.spacing, self.delta, self.epsilon, backend
        )

    def points(self, name: str, values: ArrayLike) -> np.ndarray:
        return solid_points(name, values, self.axes)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return inside(points, self.extent)


def inside(points: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Which (point, 3) positions are within a metre of a model."""
    return (np.abs(points - points.clip(0, extent)) < 1).all(axis=1)


def solid(points: np.ndarray) -> np.ndarray:
    """A copy of (point, 2 or 3) positions as (point, 3); y is 0 in 2-D."""
    return points.copy() if points.shape[1] == 3 else np.insert(points, 1, 0, axis=1)


def _profile(name: str, values: ArrayLike, count: int) -> np.ndarray:
    values = arrays.as_real(name, values, float)
    if values.shape not in ((), (count,)) or not ((values >= -0.2) & (values <= 0.6)).all():
        raise InputError(
            f"{name} must be one number, or one for each of the model's {count} depths, from -0.2 "
            "to 0.6."
        )
    return np.broadcast_to(values, count)


def solid_points(name: str, values: ArrayLike, axes: int) -> np.ndarray:
    """Checked (point, axis) positions, as (point, 3)."""
    points = arrays.as_real(name, values, float)
    if points.ndim != 2 or points.shape[1] != axes or not np.isfinite(points).all():
        raise InputError(
            f"{name} has shape {points.shape}. It must be finite, and (count, {axes})."
        )
    return solid(points)


def columns_of(what: str, table: Mapping[str, Any], names: tuple[str, ...]) -> list[np.ndarray]:
    """These columns of a Dataset or a dict, which must be equally long."""
    if not hasattr(table, "keys") or any(name not in table for name in names):
        raise InputError(f"{what} must be a Dataset or a dict with {', '.join(names)}.")
    found = [np.asarray(table[name]) for name in names]
    if len({column.shape[:1] for column in found}) > 1 or not found[0].ndim:
        sizes = ", ".join(f"{n} {c.shape}" for n, c in zip(names, found, strict=True))
        raise InputError(f"{what} must have one row for each pick, but the shapes are {sizes}.")
    return found


def by_horizon(names: np.ndarray, usable: np.ndarray) -> dict[Any, np.ndarray]:
    """The usable picks of each horizon that has enough."""
    groups = {n: np.flatnonzero(usable & (names == n)) for n in dict.fromkeys(names.tolist())}
    if not (kept := {name: own for name, own in groups.items() if len(own) >= FEWEST_PICKS}):
        raise InputError(
            f"No horizon has {FEWEST_PICKS} usable picks inside the model. Check their positions, "
            "which are in metres."
        )
    if (lost := len(names) - sum(map(len, kept.values()))) > 0:
        warn(
            f"{lost} of the {len(names)} picks were left out: they are outside the model, null, or "
            f"on a horizon with fewer than {FEWEST_PICKS}."
        )
    return kept
