"""Salt bodies, and other shapes that they may have: the public calls."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import zoom
from scipy.spatial.distance import pdist, squareform

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.records import checked_mask, checked_model, on_grid
from gpuinv.methods.salt_bodies import Salt
from gpuinv.methods.salt_shapes import TOLERANCE, Realisations, buffer_from_light
from gpuinv.solvers.clustering import Clusters, represent

REPRESENTATIVES = 12
_FEATURES = 20_000  # cells at which realisations are compared
_SHAPES_AT_ONCE = 10


def _like(name: str, values: ArrayLike, velocity: np.ndarray) -> np.ndarray:
    grid = np.asarray(arrays.in_model_order(values))
    grid = arrays.as_real(name, grid.astype(int) if grid.dtype == bool else grid)
    if grid.shape != velocity.shape or not (np.isfinite(grid) & (grid >= 0)).all():
        raise InputError(
            f"{name} must be finite, not negative, and of the velocity's shape {velocity.shape}. "
            f"It has {grid.shape}."
        )
    return grid


def checked_salt(
    velocity: ArrayLike, spacing: ArrayLike, speed: float | None, mask: ArrayLike | None
) -> Salt:
    speeds = checked_model(velocity, None, spacing)[0]
    if (arrays.positive("salt_velocity", speed) or 4500) < 2000:
        raise InputError("salt_velocity is in m/s, and must be 2000 or more.")
    steps = arrays.grid_spacing(speeds.shape, spacing)
    inside = None if mask is None else checked_mask("salt_mask", mask, speeds.shape, steps)
    return Salt.find(speeds, steps, speed, inside)


def _regridded(values: ArrayLike, salt: Salt) -> ArrayLike:
    """A DataArray on other cells over the same extent, as a migration's may be, on the salt's."""
    values, shape = arrays.in_model_order(values), salt.body.shape
    if not isinstance(values, xr.DataArray) or values.ndim != len(shape) or values.shape == shape:
        return values
    lines = [c for c in values.coords.values() if c.ndim == 1 and c.dtype.kind in "fiu"]
    same = all(
        values.sizes[dim] == size
        or any(
            dim in c.dims and np.isclose(np.ptp(c.values), step * (size - 1), 1e-3) for c in lines
        )
        for dim, size, step in zip(values.dims, shape, salt.spacing, strict=True)
    )
    return (
        zoom(values.values, np.divide(shape, values.shape), order=1, mode="nearest")
        if same
        else values
    )


def checked_buffer(buffer: ArrayLike, light: ArrayLike | None, salt: Salt) -> np.ndarray:
    widths = arrays.as_real("buffer", arrays.in_model_order(buffer), float)
    if (widths.shape == (2,)) != (light is not None):
        raise InputError("A buffer of (narrowest, widest) and an illumination need each other.")
    if light is not None:
        if not 0 <= widths[0] <= widths[1] < np.inf:
            raise InputError("buffer must be (narrowest, widest), in metres.")
        if not (light := _like("illumination", _regridded(light, salt), salt.velocity)).any():
            raise InputError("illumination is zero everywhere.")
        widths = buffer_from_light(salt, light, *widths)
    widths = _like("buffer", widths if widths.ndim else widths + 0 * salt.velocity, salt.velocity)
    widest = widths[np.abs(salt.distance) <= salt.spacing.max()].max()
    if not salt.spacing.min() / 10 < widest < np.max(salt.spacing * salt.body.shape) / 2:
        raise InputError(
            f"The buffer is at most {widest:g} m wide, in cells of {salt.spacing.min():g} m. It "
            "must be in metres, over a tenth of a cell and under half the model."
        )
    return widths


def _on_grid(values: dict[str, tuple[np.ndarray, str]], salt: Salt, like: ArrayLike) -> xr.Dataset:
    attrs = {"salt_velocity": salt.speed, "salt_fractal_dimension": salt.dimension}
    return on_grid(values, salt, like).assign_attrs(attrs)


def find_salt(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    *,
    salt_velocity: float | None = None,
    salt_mask: ArrayLike | None = None,
) -> xr.Dataset:
    """Find the salt bodies of a 2-D or 3-D model, and measure their roughness.

    Parameters
    ----------
    salt_velocity : salt is within 3 % of it. By default it is that of the uniform bodies from
        3800 to 6000 m/s.
    salt_mask : true, or over 0.5, in the salt, for a model whose salt is not uniform.

    Returns
    -------
    A Dataset on the model's grid. ``label`` numbers the bodies from 1, largest first.
    ``boundary_distance`` is negative inside them. ``sediment`` is the velocity without them. Over
    ``body`` is each one's box-counting ``fractal_dimension``. The attributes are that of them all,
    ``salt_fractal_dimension``, and the ``salt_velocity``.
    """
    salt = checked_salt(velocity, spacing, salt_velocity, salt_mask)
    grids = {"boundary_distance": (salt.distance, "m"), "sediment": (salt.sediment, "m/s")}
    result, bodies = _on_grid(grids, salt, velocity), np.arange(1, salt.body.max() + 1)
    result["label"] = result["sediment"].dims, salt.body, {"units": "1"}
    result["fractal_dimension"] = "body", salt.body_dimensions, {"units": "1"}
    return result.assign_coords(body=bodies)


def _drawn(shapes: Realisations, cells: np.ndarray, numbers: np.ndarray) -> tuple:
    """How many of some realisations have salt in each cell; and their dimensions and delays."""
    salt, hits, dimensions, times = shapes.salt, np.zeros(shapes.moving.shape, np.uint8), [], []
    for number in numbers.tolist():
        shape = shapes.shape(number)
        hits += shape.share > 0.5
        dimensions.append(shape.dimension)
        delay = np.cumsum(1 / shapes.velocity(shape) - 1 / salt.velocity, axis=-1)
        times.append(2 * salt.spacing[-1] * delay.ravel()[cells])
    return hits, *(pieces.Patch(numbers, np.array(rows)) for rows in (dimensions, times))


@dataclass(frozen=True)
class Ensemble:
    """What is kept of all the realisations."""

    probability: np.ndarray
    dimensions: np.ndarray
    clusters: Clusters

    @classmethod
    def of(
        cls,
        shapes: Realisations,
        count: int,
        chosen: int,
    ) -> "Ensemble":
        """Realisations differ as their vertical travel times do, which is what moves an image."""
        salt, dimensions = shapes.salt, np.zeros(count)
        hits, under = np.zeros(salt.body.shape), np.logical_or.accumulate(shapes.moving, axis=-1)
        cells = np.flatnonzero(under)
        cells = np.random.default_rng(0).choice(cells, min(len(cells), _FEATURES), replace=False)
        times, work = np.zeros((count, len(cells))), partial(_drawn, shapes, cells)
        size = pieces.even_size(count, _SHAPES_AT_ONCE)
        pieces.total(
            work, np.arange(count), (hits, dimensions, times), size, "Drawing realisations"
        )
        if (stray := np.abs(dimensions - salt.dimension) > TOLERANCE).any():
            warn(
                f"{stray.sum()} of {count} realisations differ from the salt's fractal dimension "
                f"by over {TOLERANCE}. Narrow the buffer, or raise correlation_length."
            )
        distances = squareform(pdist(times)) / len(cells) ** 0.5
        clusters = represent(distances, chosen, np.random.default_rng(shapes.seed))
        return cls(hits / count, dimensions, clusters)

    def variables(self) -> xr.Dataset:
        """Realisations are numbered from 1, and a cluster has its representative's number."""
        chosen, weight, label, place = self.clusters
        plain = {"units": "1"}
        variables = {
            "chosen": ("representative", chosen + 1, plain),
            "weight": ("representative", weight, plain),
            "fractal_dimension": ("realisation", self.dimensions, plain),
            "cluster": ("realisation", label + 1, plain),
            "place": (("realisation", "component"), place[:, :2], {"units": "s"}),
        }
        found = xr.Dataset(variables)
        return found.assign_coords({dim: 1 + np.arange(n) for dim, n in found.sizes.items()})


def simulate_salt(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    buffer: ArrayLike,
    *,
    illumination: ArrayLike | None = None,
    realisations: int = 100,
    representatives: int | None = None,
    correlation_length: float | None = None,
    salt_velocity: float | None = None,
    salt_mask: ArrayLike | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Draw other shapes for a model's salt, as rough as it is, and choose a few to stand for all.

    The boundary moves by midpoint displacement in 2-D, and by diamond-square surfaces in 3-D.
    Sediment fills in where salt recedes.

    Parameters
    ----------
    buffer : the furthest that the boundary may move, in metres; its std is about 0.4 of that. One
        number, or a grid that is read on the boundary. With `illumination`, a grid of source
        energy, it is (narrowest, widest): for the brightest and the dimmest of the boundary.
    representatives : how many models are returned: by default 12, or all if there are fewer.
    correlation_length : metres between points of the boundary that move independently.
        By default it is eight times the mean buffer, and 16 cells at least.
    salt_velocity, salt_mask : as for `find_salt`.

    Returns
    -------
    A Dataset with the models, ``velocity_representatives``, and each ``representative``'s
    ``weight`` and number among the realisations (``chosen``); the ``salt_probability`` and the
    ``buffer`` on the model's grid; and each ``realisation``'s ``fractal_dimension``, ``cluster``
    (its representative), and ``place`` on the first two components of a multidimensional scaling of
    their vertical travel times. All are numbered from 1. The attributes are those of `find_salt`,
    and the ``correlation_length``.
    """
    arrays.check_count("realisations", realisations)
    arrays.check_count("seed", seed, 0)
    if representatives is None:
        representatives = min(REPRESENTATIVES, realisations)
    arrays.check_count("representatives", representatives)
    if representatives > realisations:
        raise InputError("representatives can be at most as many as there are realisations.")
    salt = checked_salt(velocity, spacing, salt_velocity, salt_mask)
    widths = checked_buffer(buffer, illumination, salt)
    length = arrays.positive("correlation_length", correlation_length)
    shapes = Realisations(salt, widths, length, int(seed))
    found = Ensemble.of(shapes, realisations, representatives)
    grids = {"salt_probability": (found.probability, "1"), "buffer": (shapes.buffer, "m")}
    result = _on_grid(grids, salt, velocity).assign(found.variables())
    models = [shapes.velocity(shapes.shape(number)) for number in found.clusters.chosen]
    dims = ("representative", *result["buffer"].dims)
    result["velocity_representatives"] = dims, models, {"units": "m/s"}
    return result.assign_attrs(correlation_length=shapes.length)
