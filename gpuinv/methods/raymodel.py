"""The earth that rays go through, and what the tracer's rows mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, warn
from gpuinv.backend.proof import proven_backend
from gpuinv.kernels import rays
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays.check import mismatch
from gpuinv.kernels.rays.reference import horizon_at
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike

_FILM = 2.0  # m
_ROUGH = 0.2  # a second difference over the velocity, beyond which ray theory means little


@dataclass(frozen=True, eq=False)
class Horizon:
    """A surface at which rays refract, reflect or stop, and the layer under it.

    Parameters
    ----------
    depth : metres at each of the model's lateral nodes, or one number.
    velocity : of the layer below, in m/s: one number, or a grid of the model's shape. By default
        it is the model's own velocity.
    density : of the layer below, in kg/m3. By default it is that of the top layer.
    """

    depth: ArrayLike
    velocity: ArrayLike | None = None
    density: float | None = None


def _smoothed(depths: list[np.ndarray], cells: np.ndarray) -> list[np.ndarray]:
    """Horizons under a Gaussian, less the film that its tails would leave beyond a pinch-out."""

    def blur(values: np.ndarray) -> np.ndarray:
        pads = np.ceil(4 * cells).astype(int) * (np.array(values.shape) > 1)
        # Reflected through its edge, a dipping plane is unchanged.
        wide = np.pad(values, pads[:, None].repeat(2, 1), "reflect", reflect_type="odd")
        return gaussian_filter(wide, cells)[tuple(slice(pad, -pad or None) for pad in pads)]

    result = [blur(depth) for depth in depths[-1:]]
    for lower, upper in pairwise(depths[::-1]):
        film = _FILM * blur(1.0 * (lower - upper < 0.02))
        result.insert(0, result[0] - np.maximum(blur(lower - upper) - film, 0))
    return result


class RayModel:
    """A checked model. The arguments are those of `trace_rays`.

    Its points are always (x, y, z). `margin` adds that many metres of edge values on every side
    but the top and bottom, and the points that it takes and gives stay where they were.
    Without `amplitudes` only times matter, and sharp steps in velocity are not warned of.
    """

    def __init__(
        self,
        velocity: ArrayLike,
        spacing: ArrayLike,
        horizons: Sequence[Horizon] = (),
        top_density: float | None = None,
        smoothing: float = 0.0,
        step: float = 1.0,
        backend: str = "auto",
        margin: float = 0.0,
        amplitudes: bool = True,
    ) -> None:
        self._amplitudes = amplitudes
        given = arrays.as_real("velocity", arrays.as_model("velocity", velocity, spacing), float)
        self.given_shape, self.axes = given.shape, given.ndim
        self._steps = steps = arrays.grid_spacing(given.shape, spacing)
        self.spacing = steps if self.axes == 3 else np.insert(steps, 1, steps.max())
        self.shape = self._solid(given).shape
        self.extent = self.spacing * np.subtract(self.shape, 1)
        arrays.positive("smoothing", smoothing, zero=True)
        if not 0.01 <= step <= 10:
            raise InputError(f"step is in cells, from 0.01 to 10, not {step}.")
        horizons = [horizons] if isinstance(horizons, Horizon) else list(horizons)
        if not all(isinstance(horizon, Horizon) for horizon in horizons):
            raise InputError("horizons must be a list of gpuinv.Horizon, from the top down.")
        if top_density is None and any(horizon.density is not None for horizon in horizons):
            raise InputError(
                "A horizon has a density, so give top_density too: that above the first horizon."
            )
        top = 1000.0 if top_density is None else top_density  # a uniform density has no effect
        densities = [top, *(top if h.density is None else h.density for h in horizons)]
        for value in densities:
            if not 1 <= (arrays.positive("density", value) or 0) <= 25_000 or (
                value < 20 and max(densities) > 500
            ):
                raise InputError("Each density must be in kg/m3, the top layer's too.")
        cells = smoothing / self.spacing
        self.velocity = self._layer("velocity", given, cells)
        layers = [self.velocity] + [
            self.velocity
            if h.velocity is None
            else self._layer("A horizon's velocity", h.velocity, cells)
            for h in horizons
        ]
        self.depths = [self._surface(horizon.depth) for horizon in horizons]
        for number in range(1, len(horizons)):
            if (overlap := np.max(self.depths[number - 1] - self.depths[number])) > 0.01:
                raise InputError(
                    f"Horizon {number} is up to {overlap:.3g} m above the one before it. List them "
                    "from the top down, and make them equal where a layer pinches out."
                )
        if smoothing:
            self.depths = _smoothed(self.depths, cells[:2])
        pads = np.ceil(margin / self.spacing).astype(int) * [1, self.axes == 3, 0]
        self._shift = pads * self.spacing
        widened = {
            key: np.pad(v, (pads * (np.array(v.shape) > 1))[:, None].repeat(2, 1), "edge")
            for key, v in {id(v): v for v in layers}.items()  # layers may share one grid
        }
        self.scene = rows.build_scene(
            [widened[id(v)] for v in layers],
            [np.pad(d, pads[:2, None].repeat(2, 1), "edge") for d in self.depths],
            densities,
            self.spacing,
            tuple(self.shape + 2 * pads),
            step,
        )
        self._fastest = max(float(v.max()) for v in layers)
        self.backend = proven_backend(backend, mismatch, "Ray tracing")

    def _solid(self, values: np.ndarray) -> np.ndarray:
        return values if self.axes == 3 else values[:, None]

    def _layer(self, name: str, velocity: ArrayLike, cells: np.ndarray) -> np.ndarray:
        values = arrays.as_real(name, arrays.as_model(name, velocity, self._steps), float)
        if values.shape not in ((), self.given_shape):
            raise InputError(f"{name} has shape {values.shape}, but the model {self.given_shape}.")
        if arrays.velocity_range(values)[0] == values.max():
            return np.full((1, 1, 1), values.max())
        values = self._solid(values)
        values = 1 / gaussian_filter(1 / values, cells, mode="nearest") if cells.any() else values
        bends = (np.abs(np.diff(np.log(values), 2, axis)).max(initial=0) for axis in range(3))
        if self._amplitudes and max(bends) > _ROUGH:
            warn(
                f"{name} has sharp steps, which make rays and their amplitudes erratic. "
                "Raise smoothing, or give the steps as horizons."
            )
        return values

    def _surface(self, depth: ArrayLike) -> np.ndarray:
        depth = arrays.as_model("A horizon", depth, self._steps)
        values = arrays.as_real("A horizon's depth", depth, float)
        if values.shape not in ((), self.given_shape[:-1]) or not np.isfinite(values).all():
            raise InputError(
                f"A horizon's depth must be one number or have shape {self.given_shape[:-1]}, and "
                "be finite. Fill its gaps."
            )
        return np.broadcast_to(values, self.given_shape[:-1]).reshape(self.shape[:2])

    def horizon_number(self, name: str, number: int) -> int:
        """A position in the list of horizons, counted from the end if negative."""
        count = len(self.depths)
        if not isinstance(number, int | np.integer) or not -count <= number < count:
            raise InputError(
                f"{name} is {number!r}, but there are {count} horizons, counted from 0."
            )
        return int(number % count)

    def vectors(self, name: str, values: ArrayLike) -> np.ndarray:
        """(point, 3) vectors; those with no y get 0."""
        vectors = np.atleast_2d(arrays.as_real(name, values, float))
        if (
            vectors.ndim != 2
            or vectors.shape[1] not in (self.axes, 3)
            or not np.isfinite(vectors).all()
        ):
            raise InputError(
                f"{name} has shape {vectors.shape}. It must be finite, and (count, {self.axes})."
            )
        return vectors if vectors.shape[1] == 3 else np.insert(vectors, 1, 0, axis=1)

    def points(self, name: str, values: ArrayLike) -> np.ndarray:
        """`vectors` that must be in the model."""
        points = self.vectors(name, values)
        inside = points.clip(self.scene.limits[:3], np.where(self.extent > 0, self.extent, np.inf))
        if (outside := (np.abs(points - inside) > 1e-4 * self.spacing).any(axis=1)).any():
            raise InputError(
                f"{name}: (x, y, z) = {points[outside][0].tolist()} is outside the model, "
                "which runs "
                f"from 0 to {self.extent.tolist()} m. Points are in metres, with depth last."
            )
        return inside

    def surface(self, number: int, lateral: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A horizon's (point, 3) positions and downward unit normals at (point, 2) places."""
        field = horizon_at(self.scene, number, (*(lateral + self._shift[:2]).T, 0 * lateral[:, 0]))
        return np.column_stack([lateral, field[0]]), np.transpose(eq.unit(eq.normal(field)))

    def trace(
        self,
        origins: np.ndarray,
        directions: np.ndarray,
        duration: ArrayLike = np.inf,
        ceiling: ArrayLike = 0.0,
        actions: dict[int, int] | None = None,
        dynamic: bool = True,
        paths: tuple[int, int] = (0, 3),
    ) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's ends and paths for (ray, 3) origins and unit directions."""
        starts = np.empty((8, len(directions)), np.float32)
        starts[:3], starts[3:6] = np.atleast_2d(origins + self._shift).T, directions.T
        starts[6], starts[7] = np.minimum(duration, 1e30), ceiling
        longest = float(np.max(starts[6], where=starts[6] < 1e29, initial=0))
        needed = 2 * longest * self._fastest * float(self.scene.limits[6:9].max()) + paths[0]
        scene = self.scene._replace(
            actions=np.array(
                [(actions or {}).get(n, 0) for n in range(len(self.depths))], np.int32
            ),
            max_steps=self.scene.max_steps + int(min(needed, 1e6)),
            dynamic=bool(dynamic),
        )
        ends, marks = rays.trace(scene, starts, self.backend, *paths)
        within = ends[:3].clip(scene.limits[:3, None], scene.limits[3:6, None])
        sound = (np.abs(within - ends[:3]).max(axis=0) < self.spacing.min()) & (
            ends[rows.TIME] >= 0
        )
        ends[:3] = within
        # Nothing is known of a ray that broke down, or that got past a face unnoticed.
        broken = np.flatnonzero(~(sound & np.isfinite(ends[3:6]).all(axis=0)))
        ends[: rows.CAUSTICS, broken], ends[rows.CAUSTICS, broken] = np.nan, 0
        ends[rows.STATUS, broken] = rows.FAILED
        if self._shift.any():
            for points in (ends[:3], ends[rows.BOUNCE : rows.COSINE], marks[:, :3]):
                points -= self._shift[:, None].astype(np.float32)
        return ends, marks


def has_reflected(ends: np.ndarray) -> np.ndarray:
    """Which rays met their reflector."""
    return ends[rows.SPEED_RATIO] > 0


def reflection(ends: np.ndarray) -> np.ndarray:
    """The acoustic plane-wave coefficient: complex beyond the critical angle, and 1 with none."""
    found, met = np.ones(ends.shape[1], np.complex64), has_reflected(ends)
    cosine, speeds, densities = ends[rows.COSINE :, met]
    beyond = np.sqrt(1 - speeds**2 * (1 - cosine**2) + 0j).conj()
    found[met] = (speeds * densities * cosine - beyond) / (speeds * densities * cosine + beyond)
    return found


def spreading(ends: np.ndarray, line_source: bool = False) -> np.ndarray:
    """Cerveny's relative geometrical spreading. A line source's is that within the plane."""
    first, second = ends[6:9], ends[12:15]
    area = (
        np.sqrt(eq.dot(first, first))
        if line_source
        else np.abs(eq.dot(eq.cross(first, second), eq.unit(ends[3:6])))
    )
    return np.sqrt(area * ends[rows.START_SPEED] ** (1 if line_source else 2))


def strength(ends: np.ndarray) -> np.ndarray:
    """A point source's amplitude times its spreading, before any reflection coefficient."""
    speeds = ends[rows.START_SPEED] / np.sqrt(eq.dot(ends[3:6], ends[3:6]))
    return ends[rows.TRANSMISSION] * np.sqrt(speeds * ends[rows.DENSITY_GAIN]) / (4 * np.pi)


def fan(axes: int, interval: float, widest: float = 90.0) -> tuple[np.ndarray, np.ndarray]:
    """Directions within an angle of straight down, at most `interval` degrees apart.

    They are the nodes of a square lattice, which is returned with each one's number or -1.
    """
    half = interval * np.arange(np.ceil(widest / interval) + 1)
    line = np.radians(np.r_[-half[:0:-1], half])
    x, y = np.meshgrid(line, line if axes == 3 else [0.0], indexing="ij")
    angle = np.hypot(x, y)
    used = angle <= np.radians(widest) + 1e-9
    directions = np.stack(
        [x * np.sinc(angle / np.pi), y * np.sinc(angle / np.pi), np.cos(angle)], -1
    )
    return directions[used], np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1)
