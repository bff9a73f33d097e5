"""First-arrival tables from a lattice of surface stations, for sources and receivers alike."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.kirchhoff import Stencils
from gpuinv.kernels.rays import gridding
from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import raymodel
from gpuinv.methods.raymodel import RayModel

_DEPTHS = 60
_LEVEL = 20.0  # m between the depths at which there are stations
_FAN = {2: 0.5, 3: 4.0}  # degrees
_PATH_BYTES, _PATH_WIDTH = 1e8, rows.CAUSTICS + 1


def _corners(points: np.ndarray, steps: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The (point, corner, 2) nodes around each point, their weights, and steps from them."""
    cell = np.clip(points[:, :2] // steps[:2], 0, np.maximum(sizes[:2] - 2, 0)).astype(int)
    nodes = cell[:, None] + list(itertools.product(*(range(min(size, 2)) for size in sizes[:2])))
    away = points[:, None, :2] - nodes * steps[:2]
    return (
        nodes,
        np.prod(1 - np.abs(away) / steps[:2], axis=-1),
        np.pad(away, ((0, 0), (0, 0), (0, 1))),
    )


class RayTables:
    """Tables that serve these (point, 3) sources and receivers, as fine as `memory` allows."""

    def __init__(self, model: RayModel, points: np.ndarray, memory: float) -> None:
        self.model, depth = model, model.extent[2]
        places, self._place = np.unique(points, axis=0, return_inverse=True)
        datum = np.median(places[:, 2])
        level = (datum + _LEVEL * np.round((places[:, 2] - datum) / _LEVEL)).clip(0, depth)
        wanted = depth / (30 if model.axes == 2 else 12)
        for lateral in wanted * 1.1 ** np.arange(60):
            self.sizes = np.r_[np.ceil(model.extent[:2] / lateral), _DEPTHS].astype(int) + 1
            self.steps = np.where(self.sizes > 1, model.extent / np.maximum(self.sizes - 1, 1), 1)
            nodes, weights, away = _corners(places, self.steps, self.sizes)
            keys = np.dstack(
                [nodes * self.steps[:2], np.broadcast_to(level[:, None], weights.shape)]
            )
            # A corner with no weight borrows the heaviest one's station.
            keys = np.where(
                weights[..., None] > 1e-6, keys, keys[np.arange(len(keys)), weights.argmax(1), None]
            )
            self.stations, numbers = np.unique(keys.reshape(-1, 3), axis=0, return_inverse=True)
            if 4 * gridding.WIDTH * len(self.stations) * self.sizes.prod() <= memory:
                break
        else:
            raise InputError("memory_gb leaves no room for the ray tables. Raise it.")
        self.bytes = 4 * gridding.WIDTH * len(self.stations) * int(self.sizes.prod())
        if lateral > depth / 6:
            warn(
                f"To fit in memory, the ray tables are {lateral:.0f} m apart, which blurs sideways "
                "changes of velocity. Raise memory_gb, or cut the model down."
            )
        away[..., 2] = 2 * (places[:, 2] - level)[:, None]  # all of the change: it has one corner
        self._stencils = Stencils(
            numbers.reshape(weights.shape), weights.astype("f4"), away.astype("f4")
        )

    def at_points(self, numbers: np.ndarray) -> Stencils:
        """The stations around some of the sources and receivers."""
        return Stencils(*(part[self._place.ravel()[numbers]] for part in self._stencils))

    def at_columns(self, places: np.ndarray) -> Stencils:
        """The lateral nodes around (column, 2) places."""
        nodes, weights, away = _corners(places, self.steps, self.sizes)
        return Stencils(nodes @ [self.sizes[1], 1], weights.astype("f4"), away.astype("f4"))

    def compute(self, longest: float) -> np.ndarray:
        """(station, lateral node, depth, value) up to this time; NaN where no ray comes."""
        # Snell's law opens a fan up as the velocity rises, so a slow surface needs more rays.
        model, speeds = self.model, self.model.velocity.mean(axis=(0, 1))
        angle = _FAN[model.axes] * np.clip(2.5 * speeds[0] / speeds.max(), 0.25, 1)
        duration = min(longest, np.linalg.norm(model.extent) / model.velocity.min())
        samples = int(duration * model.velocity.mean() / (model.axes * self.steps[2])) + 3
        rays, shape = len(raymodel.fan(model.axes, angle)[0]), (*self.sizes, gridding.WIDTH)
        size = max(int(_PATH_BYTES / (4 * _PATH_WIDTH * samples * rays)), 1)
        groups, tables = (
            pieces.split(self.stations, size),
            np.empty((len(self.stations), *shape), "f4"),
        )
        work = partial(_tables, model, shape, self.steps, angle, duration, samples)
        for number, found in enumerate(pieces.each(work, groups, "Tracing ray tables")):
            tables[number * size :][:size] = found
        return tables.reshape(len(tables), -1, self.sizes[2], gridding.WIDTH)


def _tables(
    model: RayModel,
    shape: tuple[int, ...],
    steps: np.ndarray,
    angle: float,
    duration: float,
    samples: int,
    stations: np.ndarray,
) -> np.ndarray:
    fan, tables = raymodel.fan(model.axes, angle)[0], np.full((len(stations), *shape), np.nan, "f4")
    origins, directions = stations.repeat(len(fan), 0), np.tile(fan, (len(stations), 1))
    _, paths = model.trace(origins, directions, duration, paths=(samples, _PATH_WIDTH))

    def fill(n: int) -> None:
        rays = n * len(fan), (n + 1) * len(fan)
        gridding.fill_table(tables[n], steps, paths, rays, np.radians(angle))

    with ThreadPoolExecutor(cpu_count()) as pool:
        list(pool.map(fill, range(len(stations))))
    return tables
