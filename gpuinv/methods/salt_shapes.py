"""Realisations of salt: its boundary moves along its normal, by fractal noise times the buffer.

A realisation is where the signed distance to the old boundary is under that movement. Being a level
set, its boundary cannot cross itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import contourpy
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from gpuinv.methods.fractals import box_dimension, diamond_square, midpoint_displacement
from gpuinv.methods.salt_bodies import WATER, Salt

TOLERANCE = 0.05  # in the fractal dimension
_HURST = (0.1, 2.0)
_TRIES, _SOFTNESS = 8, 1.6
_LENGTH = 8  # of the mean buffer, between independent points of the boundary

# From a Hurst exponent to a value at each node on the boundary.
Noise = Callable[[float, np.random.Generator], np.ndarray]


class Shape(NamedTuple):
    """`share` is how much of each cell is salt."""

    share: np.ndarray
    dimension: float


def buffer_from_light(salt: Salt, light: np.ndarray, narrow: float, wide: float) -> np.ndarray:
    """From narrow to wide, as the logarithm of the illumination on the boundary falls."""
    logs = ndimage.gaussian_filter(np.log(light + 1e-4 * light.mean()), 3, mode="nearest")
    dim, bright = np.percentile(logs[salt.rim], [10, 90])
    # Under evenly lit salt, small differences must not span the whole range.
    half = max(bright - dim, np.log(3)) / 2
    return np.interp(logs, (dim + bright) / 2 + np.array([-half, half]), [wide, narrow])


class Realisations:
    """Each is made anew from its number, so none need be kept. `buffer` is 0 beyond its reach."""

    def __init__(self, salt: Salt, buffer: np.ndarray, length: float | None, seed: int) -> None:
        self.salt, self.seed, inside = salt, seed, salt.body > 0
        self.edge = np.argwhere(salt.rim)
        self.widths, upward = buffer[*self.edge.T], salt.normal[-1, *self.edge.T] < 0
        near = (np.abs(salt.distance) < self.widths.max() + salt.spacing.max()) & (
            salt.sediment > WATER
        )
        points, rim = np.argwhere(near) * salt.spacing, self.edge * salt.spacing
        cells = np.linalg.norm(salt.normal[:, near].T * salt.spacing, axis=1)
        # A cell obeys its nearest boundary. In a thin sheet, the far side may also reach it.
        feet = np.array([KDTree(rim).query(points)[1]] * 2)
        depths = np.array([-salt.distance[near], np.full(len(points), np.inf)])
        for facing in (True, False):
            own, far = inside[near] & (upward[feet[0]] != facing), np.flatnonzero(upward == facing)
            if len(far):
                gaps, found = KDTree(rim[far]).query(points[own])
                depths[1, own], feet[1, own] = (
                    np.maximum(gaps + cells[own] / 2, depths[0, own]),
                    far[found],
                )
        reach = self.widths[feet] * (np.abs(depths) < self.widths[feet] + cells / 2)
        self.buffer = np.zeros(near.shape, np.float32)
        self.buffer[near] = reach.max(axis=0)
        self.moving = self.buffer > 0
        self.feet, self.depths, self.cells = (
            a[..., self.moving[near]] for a in (feet, depths, cells)
        )
        cell = float(salt.spacing.min())
        self.length = length or max(_LENGTH * float(self.widths.mean()), 16 * cell)
        self.levels = max(int(np.ceil(np.log2(self.length / cell))), 1)
        self._noise = self._along_curves() if near.ndim == 2 else self._over_surfaces()

    def _along_curves(self) -> Noise:
        salt = self.salt
        x, z = (step * np.arange(n) for n, step in zip(salt.body.shape, salt.spacing, strict=True))
        lines = [np.asarray(c) for c in contourpy.contour_generator(x, z, salt.distance.T).lines(0)]
        arcs = [np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))] for line in lines]
        # A curve that ends on the model's edge takes only part of a closed one.
        open_ = [2 * bool(np.ptp(line[[0, -1]], axis=0).any()) for line in lines]
        spans = [max(round(arc[-1] / self.length), 3) for arc in arcs]
        nearest = KDTree(np.vstack(lines)).query(self.edge * salt.spacing)[1]

        def noise(hurst: float, rng: np.random.Generator) -> np.ndarray:
            values = []
            for arc, count, spare in zip(arcs, spans, open_, strict=True):
                curve = midpoint_displacement(count + spare, self.levels, hurst, rng)
                places = (count * arc / (arc[-1] + 1e-9) + rng.random()) * 2**self.levels
                values.append(np.interp(places, np.arange(len(curve)), curve, period=len(curve)))
            return np.concatenate(values)[nearest]

        return noise

    def _over_surfaces(self) -> Noise:
        """Six surfaces face along the axes, and the boundary takes each as far as it faces so."""
        salt, feet = self.salt, self.edge
        normal = salt.normal[:, *feet.T]
        # Each body has its own part of the surfaces.
        places = (feet * salt.spacing).T / self.length + 2.6 * salt.body[tuple(feet.T)]
        spans = np.ceil(salt.spacing * salt.body.shape / self.length).astype(int) + 3

        def noise(hurst: float, rng: np.random.Generator) -> np.ndarray:
            total = np.zeros(len(feet))
            for axis, sign in np.ndindex(3, 2):
                surface = diamond_square(tuple(np.delete(spans, axis)), self.levels, hurst, rng)
                at = (np.delete(places, axis, 0) + rng.random((2, 1))) * 2**self.levels
                facing = np.maximum((2 * sign - 1) * normal[axis], 0)
                total += facing * ndimage.map_coordinates(surface, at, order=1, mode="grid-wrap")
            return total

        return noise

    def shape(self, number: int) -> Shape:
        """The noise has the salt's own roughness, changed if the boundary's dimension strays."""
        wanted, tried = self.salt.dimension, []
        hurst = float(np.clip(np.nan_to_num(self.salt.body.ndim - wanted, nan=1), 0.3, 1))
        for _ in range(_TRIES):
            share = self._moved(self._noise(hurst, np.random.default_rng([self.seed, number])))
            tried.append(Shape(share, box_dimension(share > 0.5)))
            excess = np.nan_to_num(tried[-1].dimension - wanted)
            if abs(excess) < 0.7 * TOLERANCE or hurst == _HURST[int(excess > 0)]:
                break
            hurst = float(np.clip(hurst + 3 * excess, *_HURST))
        return min(tried, key=lambda shape: abs(shape.dimension - wanted))

    def _moved(self, noise: np.ndarray) -> np.ndarray:
        old = self.salt.body > 0
        moved = np.min((self.widths * np.tanh(noise / _SOFTNESS))[self.feet] + self.depths, axis=0)
        share = old.astype(np.float32)
        share[self.moving] = np.clip(0.5 + moved / self.cells, 0, 1)
        # Where movements from two sides meet, crumbs of salt or of sediment may be left.
        for kind in (True, False):
            labels, count = ndimage.label((share > 0.5) == kind)
            rooted = np.bincount(labels[old == kind], minlength=count + 1) > 0
            share[(labels > 0) & ~rooted[labels]] = not kind
        return share

    def velocity(self, shape: Shape) -> np.ndarray:
        """The model, changed only within the buffer."""
        salt, share = self.salt, shape.share[self.moving]
        inner = salt.inner[self.moving]
        velocity = salt.velocity.copy()
        velocity[self.moving] = 1 / (share / inner + (1 - share) / salt.sediment[self.moving])
        return velocity
