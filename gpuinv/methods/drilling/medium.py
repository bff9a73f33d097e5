"""An anisotropic earth in stretched depth, where the isotropic ray tracer serves it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import map_coordinates

from gpuinv.methods.raymodel import Horizon, RayModel
from gpuinv.physics.anisotropy import anellipticity, ray_slowness

_ROOM = 1.15  # the stretched grid goes this much deeper than the model, for reflectors that sink
_STEP = 2.0  # cells, for rays


def resampled(values: np.ndarray, places: np.ndarray, axis: int = -1) -> np.ndarray:
    """Cubic convolution at fractional nodes along one axis. Past the ends, the end values."""
    count = values.shape[axis]
    if count == 1:
        return values.repeat(len(places), axis)
    places = places.clip(0, count - 1)
    nodes = np.floor(places).astype(int)[:, None] + np.arange(-1, 3)
    far = np.abs(nodes - places[:, None])
    weights = np.where(far < 1, 1 + far**2 * (1.5 * far - 2.5), (1 - far) * (far - 2) ** 2 / 2)
    matrix = np.zeros((count + 3, len(places)), values.dtype)
    matrix[nodes + 1, np.arange(len(places))[:, None]] = weights
    # The nodes just outside continue a straight line.
    matrix[[1, 2]] += np.outer([2, -1], matrix[0])
    matrix[[count, count - 1]] += np.outer([2, -1], matrix[count + 1])
    moved = np.moveaxis(values, axis, -1)
    found = moved.reshape(-1, count) @ matrix[1 : count + 1]
    return np.moveaxis(found.reshape(*moved.shape[:-1], len(places)), -1, axis)


def extended(at: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on along the last segment."""
    slope = (values[-1] - values[-2]) / (known[-1] - known[-2])
    return np.interp(at, known, values) + slope * np.maximum(at - known[-1], 0)


@dataclass(frozen=True)
class Medium:
    """The (x, y, stretched depth) NMO velocity, with one y in 2-D; and two profiles."""

    nmo: np.ndarray
    spacing: np.ndarray
    delta: np.ndarray
    eta: np.ndarray
    backend: str

    @classmethod
    def stretching(
        cls,
        velocity: np.ndarray,
        spacing: np.ndarray,
        delta: np.ndarray,
        epsilon: np.ndarray,
        backend: str,
    ) -> "Medium":
        """From the vertical velocity and Thomsen's profiles, in true depth."""
        scale = np.sqrt(1 + 2 * delta)
        reached = cumulative_trapezoid(scale, initial=0)
        places = np.interp(np.arange(int(_ROOM * reached[-1]) + 2), reached, np.arange(len(scale)))
        nmo = 1 / resampled(1 / (velocity * scale.astype(velocity.dtype)), places)
        delta, epsilon = (resampled(profile, places) for profile in (delta, epsilon))
        return cls(nmo, spacing, delta, anellipticity(delta, epsilon), backend)

    @property
    def axes(self) -> int:
        return 2 if self.nmo.shape[1] == 1 else 3

    @cached_property
    def levels(self) -> np.ndarray:
        return self.spacing[2] * np.arange(self.nmo.shape[2])

    @cached_property
    def depths(self) -> np.ndarray:
        """The true depth of each level."""
        return cumulative_trapezoid((1 + 2 * self.delta) ** -0.5, self.levels, initial=0)

    def stretched(self, points: np.ndarray) -> np.ndarray:
        """(point, 3) positions, from true depth."""
        return np.column_stack([points[:, :2], extended(points[:, 2], self.depths, self.levels)])

    def true_depth(self, stretched: np.ndarray) -> np.ndarray:
        return extended(stretched, self.levels, self.depths)

    def in_true_depth(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The vertical velocity, delta and epsilon at so many nodes."""
        places = np.interp(self.levels[:count], self.depths, np.arange(len(self.levels)))
        delta, eta = (resampled(profile, places) for profile in (self.delta, self.eta))
        slowness = resampled(1 / self.nmo, places) * np.sqrt(1 + 2 * delta)
        return 1 / slowness, delta, delta + eta * (1 + 2 * delta)

    def velocity_at(self, points: np.ndarray) -> np.ndarray:
        """The NMO velocity at (..., 3) stretched points."""
        nodes = np.moveaxis(points / self.spacing, -1, 0)
        return 1 / map_coordinates(1 / self.nmo, nodes, order=1, mode="nearest")

    def columns(self, lateral: np.ndarray) -> np.ndarray:
        """The (place, level) NMO velocity under (place, 2) positions."""
        found = self.nmo[None]
        for axis in range(2):
            count = self.nmo.shape[axis]
            weights = resampled(np.eye(count), lateral[:, axis] / self.spacing[axis]).T
            found = weights[:, None] @ found.reshape(len(found), count, -1)
        return found[:, 0]

    def rays(self, horizons: Sequence[np.ndarray] = (), margin: float = 0.0) -> RayModel:
        """The tracer's model, with these (x, y) surfaces in stretched depth."""
        flat = self.axes == 2
        return RayModel(
            self.nmo[:, 0] if flat else self.nmo,
            self.spacing[::2] if flat else self.spacing,
            [Horizon(depth[:, 0] if flat else depth) for depth in horizons],
            step=_STEP,
            backend=self.backend,
            margin=margin,
            amplitudes=False,
        )

    def slowing(self, depth: np.ndarray, sine_squared: np.ndarray, more: float = 0) -> np.ndarray:
        """The factor by which eta, plus `more`, changes the time along a piece of a ray."""
        return ray_slowness(np.interp(depth, self.levels, self.eta) + more, sine_squared)


def sampled_paths(
    model: RayModel,
    origins: np.ndarray,
    directions: np.ndarray,
    durations: np.ndarray,
    samples: int,
    actions: dict[int, int] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """At the middles of equal times along rays: (ray, sample, 3) points, and squared sines."""
    marks = model.trace(origins, directions, durations, 0, actions, False, (2 * samples + 1, 20))[1]
    marks = marks[1::2, :6].transpose(2, 0, 1)
    across = marks[..., 3] ** 2 + marks[..., 4] ** 2
    return marks[..., :3], across / (across + marks[..., 5] ** 2)
