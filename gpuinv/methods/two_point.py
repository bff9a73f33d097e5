"""Reflected rays between given sources and receivers, on every branch.

A fan leaves each source. Each of its rays predicts, from its paraxial rays, the take-off angle that
would reach a receiver; predictions that are nearby are refined by Newton's method. Since a ray on
either side of a fold makes one, branches are found that lie closer together than the fan's rays.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.kernels.rays import equations as eq
from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import raymodel
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.raymodel import Horizon, RayModel
from gpuinv.methods.rays import check_line_source, describe

_RAYS_AT_ONCE, _RECEIVERS_AT_ONCE, _ITERATIONS = 200_000, 500, 14


def _arrived(ends: np.ndarray) -> np.ndarray:
    return raymodel.has_reflected(ends) & np.isin(ends[rows.STATUS], (rows.SURFACE, rows.LEFT))


def _duals(ends: np.ndarray) -> np.ndarray:
    """(angle, axis, ray): the take-off angles that move a ray's end by a metre."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(
            np.array(eq.duals(ends[6:9], ends[12:15], ends[3:6]), float), False, 1e9, 1e9, -1e9
        )


def _turned(directions: np.ndarray, angles: np.ndarray) -> np.ndarray:
    first, second = eq.across(directions.T.astype(np.float32))
    return np.transpose(
        eq.unit(eq.plus(eq.plus(directions.T, angles[0], first), angles[1], second))
    )


class Search:
    """Rays from each (pair, 3) source to its receiver, by way of one horizon."""

    def __init__(
        self,
        model: RayModel,
        sources: np.ndarray,
        receivers: np.ndarray,
        reflector: int,
        axes: int,
        interval: float,
    ) -> None:
        self.model, self.sources, self.receivers = model, sources, receivers
        self.actions, self.interval = {reflector: rows.REFLECT}, np.radians(interval)
        self.fan = raymodel.fan(axes, interval)[0]

    def guesses(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (pair, direction). Pairs with one source and like depths share a fan."""
        level = np.round(self.receivers[:, 2] / (2 * self.model.spacing[2]))
        _, group = np.unique(np.column_stack([self.sources, level]), return_inverse=True, axis=0)
        group, size = group.ravel(), len(self.fan)
        groups = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        for first in range(0, len(groups), step := max(_RAYS_AT_ONCE // size, 1)):
            batch = groups[first : first + step]
            leaders = np.repeat([pairs[0] for pairs in batch], size)
            fans = np.tile(self.fan, (len(batch), 1))
            ends, _ = self.model.trace(
                self.sources[leaders], fans, np.inf, self.receivers[leaders, 2], self.actions
            )
            found = [
                self._predict(fan, pairs[start : start + _RECEIVERS_AT_ONCE])
                for fan, pairs in zip(np.split(ends, len(batch), axis=1), batch, strict=True)
                for start in range(0, len(pairs), _RECEIVERS_AT_ONCE)
            ]
            pair, direction = map(np.concatenate, zip(*found, strict=True))
            keys = np.column_stack([pair, np.round(4 * direction / self.interval)])
            distinct = np.unique(keys, return_index=True, axis=0)[1]
            yield pair[distinct], direction[distinct]

    def _predict(self, ends: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        usable = _arrived(ends)
        duals = _duals(ends[:, usable])
        angles = self.receivers[pairs] @ duals - (duals * ends[:3, usable]).sum(axis=1)[:, None]
        which, ray = np.nonzero(np.hypot(*angles) <= 1.5 * self.interval)
        return pairs[which], _turned(self.fan[usable][ray], angles[:, which, ray])

    def refine(self, pair: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, ...]:
        """The pair, direction and (ray, row) end of each guess that reaches its receiver."""
        tolerance = 0.01 + 3 * self.model.scene.limits[9]
        found, previous = [], direction
        for _ in range(_ITERATIONS):
            target = self.receivers[pair].T
            ends, _ = self.model.trace(
                self.sources[pair], direction, np.inf, target[2], self.actions
            )
            miss, usable = target - ends[:3], _arrived(ends)
            hit = usable & (np.linalg.norm(miss, axis=0) < tolerance)
            ends[rows.TIME] += eq.dot(miss, ends[3:6])
            found.append((pair[hit], direction[hit], ends[:, hit].T))
            angles = (_duals(ends) * miss).sum(axis=1)
            angles *= np.minimum(self.interval / np.maximum(np.hypot(*angles), 1e-30), 1)
            retreat = np.transpose(eq.unit((direction + previous).T))
            ahead = np.where(usable[:, None], _turned(direction, angles), retreat)
            previous = np.where(usable[:, None], direction, previous)
            going = ~hit & (np.abs(ahead - direction).max(axis=1) > 1e-8)
            pair, direction, previous = pair[going], ahead[going], previous[going]
            if not len(pair):
                break
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def branches(self) -> tuple[np.ndarray, ...]:
        """The distinct rays, in order of pair and then of time."""
        parts = [self.refine(*batch) for batch in self.guesses()]
        pair, direction, ends = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((ends[:, rows.TIME], pair))
        pair, direction, ends = pair[order], direction[order], ends[order]
        repeated, caustics = np.zeros(len(pair), bool), ends[:, rows.CAUSTICS]
        for lag in range(1, np.bincount(pair).max(initial=0)):
            near = np.linalg.norm(direction[lag:] - direction[:-lag], axis=1) < self.interval / 4
            repeated[lag:] |= (
                near & (pair[lag:] == pair[:-lag]) & (caustics[lag:] == caustics[:-lag])
            )
        return pair[~repeated], direction[~repeated], ends[~repeated]


def trace_reflections(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    horizons: Sequence[Horizon],
    sources: ArrayLike,
    receivers: ArrayLike,
    *,
    reflect_at: int = -1,
    fan_interval: float | None = None,
    line_source: bool = False,
    top_density: float | None = None,
    smoothing: float = 0.0,
    step: float = 1.0,
    backend: str = "auto",
) -> xr.Dataset:
    """Every ray that goes down from a source, reflects from a horizon, and comes up to a receiver.

    `sources` and `receivers` are (pair, axis) in metres, or one for all. `fan_interval` is the
    angle between the rays that search, 0.5 degrees in a plane and 3 otherwise: lower it for a
    reflector whose folds look smaller than that. The other arguments are those of `trace_rays`.

    Returns
    -------
    A Dataset over ``pair`` and ``branch``, earliest first, with the variables of `trace_rays` and
    the take-off ``direction``. ``arrivals`` counts each pair's branches, 0 in a shadow; beyond it
    the values are NaN.

    Examples
    --------
    >>> flat = [Horizon(400, velocity=3000)]
    >>> rays = trace_reflections(np.full((21, 11), 2000.0), 50, flat, (100, 0), (700, 0))
    >>> round(rays.time.item(), 4), round(rays.incidence.item(), 1)
    (0.5, 36.9)
    """
    model = RayModel(velocity, spacing, horizons, top_density, smoothing, step, backend)
    starts, targets = model.points("sources", sources), model.points("receivers", receivers)
    axes = max(np.shape(sources)[-1], np.shape(receivers)[-1])
    check_line_source(line_source, axes)
    if len({len(starts), len(targets)} - {1}) > 1 or not len(starts) * len(targets):
        raise InputError(
            f"There are {len(starts)} sources and {len(targets)} receivers. Give one of each for "
            "every pair, or one for all."
        )
    interval = (0.5 if axes == 2 else 3.0) if fan_interval is None else fan_interval
    if not (0.001 if axes == 2 else 0.2) <= interval <= 20:
        raise InputError("fan_interval must be up to 20 degrees, and at least 0.2 in 3-D.")
    starts, targets = np.broadcast_arrays(starts, targets)
    number = model.horizon_number("reflect_at", reflect_at)
    pair, direction, ends = Search(model, starts, targets, number, axes, interval).branches()
    found = describe(model, ends.T, axes, line_source=line_source).drop_vars("status")
    found["direction"] = (("ray", "axis"), direction[:, :: 4 - axes], {"units": "1"})
    counts = np.bincount(pair, minlength=len(starts))
    slots = np.arange(max(counts.max(), 1)) < counts[:, None]
    result = xr.Dataset({"arrivals": ("pair", counts)}, found.coords, found.attrs)
    for name, variable in found.data_vars.items():
        values = np.full((*slots.shape, *variable.shape[1:]), np.nan, np.float32)
        values[slots] = variable.values
        result[name] = (("pair", "branch", *variable.dims[1:]), values, variable.attrs)
    return result
