"""One picked reflector: its smooth surface, and its rays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline

from gpuinv.kernels.rays import scene as rows
from gpuinv.methods.drilling.basis import Basis
from gpuinv.methods.drilling.medium import Medium, sampled_paths
from gpuinv.methods.two_point import Search

_SAMPLES = 96  # along a ray
_MARGIN = 500.0  # m
_MOST_KNOTS = 16  # along each axis in 3-D
_BEND = 1 / 4000  # per metre: the curvature that a surface is expected to have
_TURN = 8.0  # degrees in one Newton step of a ray


class Surfaces:
    """Cubic B-splines over a medium's lateral grid, with a weak prior against bending."""

    def __init__(self, medium: Medium) -> None:
        self.nodes = [
            s * np.arange(n) for s, n in zip(medium.spacing, medium.nmo.shape[:2], strict=False)
        ]
        most = _MOST_KNOTS if medium.axes == 3 else 8 * _MOST_KNOTS
        self.cells = [
            min(max((len(at) - 1) // 2, 1), most) if len(at) > 1 else 0 for at in self.nodes
        ]

    def _along(self, axis: int, at: np.ndarray) -> np.ndarray:
        if not (cells := self.cells[axis]):
            return np.ones((len(at), 1))
        places = (at / self.nodes[axis][-1] * cells).clip(0, cells)
        return BSpline.design_matrix(places, np.arange(-3.0, cells + 4), 3).toarray()

    def design(self, lateral: np.ndarray) -> np.ndarray:
        """The (point, coefficient) weights at (point, 2 or 3) places."""
        x, y = (self._along(axis, lateral[:, axis]) for axis in range(2))
        return (x[:, :, None] * y[:, None]).reshape(len(lateral), -1)

    def on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """(..., x, y) depths."""
        x, y = (self._along(axis, self.nodes[axis]) for axis in range(2))
        return x @ coefficients.reshape(*coefficients.shape[:-1], x.shape[1], -1) @ y.T

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The prior's precision. It also holds a surface level, very weakly, beyond its picks."""
        units = [np.eye(cells + 3 if cells else 1) for cells in self.cells]
        steps = [at[-1] / max(cells, 1) for at, cells in zip(self.nodes, self.cells, strict=True)]

        def squared(axis: int, order: int) -> np.ndarray:
            operator = np.diff(units[axis], order, axis=0) / (steps[axis] or 1) ** order
            return operator.T @ operator

        terms = {(2, 0): _BEND, (0, 2): _BEND, (1, 1): _BEND, (1, 0): 3.0, (0, 1): 3.0}
        return np.sum(
            [np.kron(squared(0, a), squared(1, b)) / size**2 for (a, b), size in terms.items()],
            axis=0,
        )

    def fit(self, points: np.ndarray, std: float) -> np.ndarray:
        design = self.design(points) / std
        return np.linalg.solve(design.T @ design + self.stiffness, design.T @ points[:, 2] / std)


class Rays(NamedTuple):
    """The picks whose rays were `found`; their times, reflection points and d(time)/d(depth)."""

    found: np.ndarray
    time: np.ndarray
    bounce: np.ndarray
    sinking: np.ndarray
    points: np.ndarray
    sine_squared: np.ndarray
    isotropic_time: np.ndarray


@dataclass(frozen=True)
class Reflector:
    """(pick, 3) sources and receivers, and a surface's `coefficients` in stretched depth.

    The search for each pick's ray begins in its `directions`, unless those are NaN.
    """

    surfaces: Surfaces
    sources: np.ndarray
    receivers: np.ndarray
    coefficients: np.ndarray
    directions: np.ndarray | float = np.nan

    @classmethod
    def under(
        cls,
        surfaces: Surfaces,
        medium: Medium,
        sources: np.ndarray,
        receivers: np.ndarray,
        times: np.ndarray,
    ) -> "Reflector":
        """A first guess: each pick under its midpoint, by hyperbolic moveout."""
        middle, offset = (sources + receivers) / 2, np.linalg.norm(sources - receivers, axis=1)
        node = np.rint(middle[:, :2] / medium.spacing[:2]).astype(int)
        speed = medium.nmo[node[:, 0], node[:, 1]]
        time = 2 * cumulative_trapezoid(1 / speed, medium.levels, initial=0)
        square = (2 * cumulative_trapezoid(speed, medium.levels, initial=0) + 1e-6) / (time + 1e-12)
        late = time**2 + offset[:, None] ** 2 / square > times[:, None] ** 2
        level = len(medium.levels) - 1 - np.argmin(late[:, ::-1], axis=1)
        middle[:, 2] = medium.levels[level] + medium.spacing[2] / 2
        near = offset <= np.median(offset)
        return cls(surfaces, sources, receivers, surfaces.fit(middle[near], 30.0))

    def trace(self, medium: Medium) -> tuple[Rays, np.ndarray]:
        """The rays through a medium, and the `directions` for the next search."""
        depth = self.surfaces.on_grid(self.coefficients)
        depth = depth.clip(self.sources[:, 2].max() + 1, medium.levels[-1] - 1)
        model, count = medium.rays([depth], _MARGIN), len(self.sources)
        # A new one aims at the receiver's mirror image, bent as a level medium would bend it.
        foot, normal = model.surface(0, (self.sources + self.receivers)[:, :2] / 2)
        aim = (
            self.receivers
            - 2 * ((self.receivers - foot) * normal).sum(axis=1, keepdims=True) * normal
        )
        aim = (aim - self.sources) / np.linalg.norm(aim - self.sources, axis=1, keepdims=True)
        aim[:, :2] *= (
            medium.velocity_at(self.sources) / medium.velocity_at(foot * [1, 1, 0.6])
        ).clip(max=1)[:, None]
        aim[:, 2] = np.sqrt(1 - (aim[:, :2] ** 2).sum(axis=1))
        search = Search(model, self.sources, self.receivers, 0, medium.axes, _TURN)
        found, directions, ends = search.refine(
            np.arange(count), np.where(np.isnan(self.directions), aim, self.directions)
        )
        onward = np.full(self.sources.shape, np.nan)
        onward[found] = directions
        time = ends[:, rows.TIME]
        points, sines = sampled_paths(
            model, self.sources[found], directions, time, _SAMPLES, search.actions
        )
        whole = np.isfinite(sines).all(axis=1)
        found, ends, time, points, sines = (
            a[whole] for a in (found, ends, time.astype(float), points, sines)
        )
        bounce = ends[:, rows.BOUNCE : rows.COSINE].astype(float)
        sinking = (
            2
            * ends[:, rows.COSINE]
            * model.surface(0, bounce[:, :2])[1][:, 2]
            / medium.velocity_at(bounce)
        )
        slowed = time * medium.slowing(points[..., 2], sines).mean(axis=1)
        return Rays(found, slowed, bounce, sinking, points, sines, time), onward


def time_rows(basis: Basis, medium: Medium, rays: Rays) -> np.ndarray:
    """The derivatives of the rays' times by the basis's coefficients, from Fermat's principle."""
    depth, count, levels = rays.points[..., 2], len(rays.time), len(medium.levels)
    piece = rays.isotropic_time[:, None] / _SAMPLES
    slowing, more = (medium.slowing(depth, rays.sine_squared, step) for step in (0, 0.005))
    found = basis.velocity_rows(rays.points, -piece * slowing)
    level = np.rint(depth / medium.spacing[2]).astype(int).clip(0, levels - 1)
    at, change = level + levels * np.arange(count)[:, None], piece * (more - slowing) / 0.005
    by_level = np.bincount(at.ravel(), change.ravel(), count * levels).reshape(count, levels)
    basis.add_eta_rows(found, medium, by_level)
    return found
