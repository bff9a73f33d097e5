"""The salt in a velocity model: its bodies, their boundaries, and the sediment it displaces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from gpuinv._errors import InputError, warn
from gpuinv.methods.fractals import box_dimension

WATER = 1550.0  # m/s, under which a cell can be neither salt nor sediment
_SPEEDS = np.arange(3800, 6001, 20.0)  # where salt's own is looked for
_UNIFORM = 0.03  # how far its velocity may stray
_WIDEST_EDGE = 12  # cells over which a smoothed model passes from salt to sediment


@dataclass(frozen=True)
class Salt:
    """`body` numbers the bodies from 1, largest first. `sediment` is the model without them."""

    velocity: np.ndarray
    spacing: np.ndarray
    speed: float
    body: np.ndarray
    sediment: np.ndarray

    @cached_property
    def distance(self) -> np.ndarray:
        """Metres from the boundary, negative inside."""
        inside = self.body > 0
        within, beyond = (
            ndimage.distance_transform_edt(m, self.spacing) for m in (inside, ~inside)
        )
        half = self.spacing.min() / 2
        signed = np.where(inside, half - within, beyond - half)
        # Smoothing takes the steps out, but must leave every node on its own side.
        smooth = ndimage.gaussian_filter(signed, 0.8, mode="nearest")
        return np.where(inside, np.minimum(smooth, -half / 5), np.maximum(smooth, half / 5))

    @cached_property
    def dimension(self) -> float:
        return box_dimension(self.body > 0)

    @property
    def below(self) -> np.ndarray:
        """The sediment that has salt above it."""
        return np.logical_or.accumulate(self.body > 0, axis=-1) & (self.body == 0)

    @classmethod
    def find(
        cls, velocity: np.ndarray, spacing: np.ndarray, speed: float | None, mask: np.ndarray | None
    ) -> "Salt":
        """Salt is where the `mask` says, or else a body whose velocity is near `speed`."""
        if mask is None:
            speed = speed or _usual_speed(velocity)
            core = _solid(np.abs(velocity / speed - 1) < _UNIFORM)
        else:
            core = mask
        if not core.any() or core.mean() > 0.9:
            sought = "in the salt's mask" if mask is not None else f"a body near {speed:g} m/s"
            raise InputError(
                f"{core.mean():.0%} of the model is {sought}, and its velocities run from "
                f"{velocity.min():.0f} to {velocity.max():.0f} m/s. Give salt_velocity, or a mask."
            )
        speed = speed or float(np.median(velocity[core]))
        away = ndimage.distance_transform_edt(~core)
        edge = _edge_width(velocity, away)
        sediment = _filled(velocity, away <= edge, spacing)
        if np.median(sediment[core]) > 0.95 * speed:
            warn("The salt is hardly faster than the rock around it. Check salt_velocity.")
        if mask is None:
            nearer = (2 / velocity < 1 / speed + 1 / sediment) & (away <= edge)
            core = ndimage.binary_propagation(core, mask=core | nearer)
        labels, _ = ndimage.label(core)
        rank = np.argsort(np.argsort(-np.bincount(labels.ravel())[1:], kind="stable"))
        return cls(velocity, spacing, speed, np.r_[0, rank + 1][labels].astype(np.int32), sediment)


def _usual_speed(velocity: np.ndarray) -> float:
    """The commonest fast velocity where the model is uniform, as sediment seldom is."""
    level = np.abs(np.gradient(velocity, axis=-1)) < 1
    fast = velocity[(velocity > _SPEEDS[0]) & (velocity < _SPEEDS[-1]) & level]
    if not len(fast):
        raise InputError(
            f"No salt was found: nowhere is the velocity uniform and from {_SPEEDS[0]:g} to "
            f"{_SPEEDS[-1]:g} m/s. Give salt_velocity, or a mask."
        )
    bins = np.digitize(fast, _SPEEDS)
    return float(np.median(fast[bins == np.bincount(bins).argmax()]))


def _solid(near: np.ndarray) -> np.ndarray:
    """Without thin beds, and without any layer across the whole model, such as a basement."""
    labels, _ = ndimage.label(near)
    thick = np.unique(labels[ndimage.binary_erosion(near, border_value=1)])
    spanning = [
        number
        for number, box in enumerate(ndimage.find_objects(labels), 1)
        if (own := labels[box] == number).shape[:-1] == near.shape[:-1]
        and own.any(axis=-1).all()
        and own.mean() > 0.7
    ]
    bodies = np.setdiff1d(thick, spanning)
    return np.isin(labels, bodies if len(bodies) else thick)


def _trend(velocity: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The known cells' median velocity at each depth."""
    columns, kept = (a.reshape(-1, a.shape[-1]).T for a in (velocity, known))
    depths = np.flatnonzero(kept.any(axis=1))
    if not len(depths):
        raise InputError("The model holds no sediment clear of the salt. Check salt_velocity.")
    return np.interp(np.arange(len(kept)), depths, [np.median(columns[z, kept[z]]) for z in depths])


def _edge_width(velocity: np.ndarray, away: np.ndarray) -> int:
    """How many cells around the salt still hold some of its velocity."""
    ratio = velocity / _trend(velocity, away > min(_WIDEST_EDGE, away.max() / 2))
    rings = np.ceil(away)
    usual = [
        np.median(ratio[rings == n]) for n in range(1, min(_WIDEST_EDGE + 3, int(rings.max())))
    ]
    return next((n + 1 for n in range(len(usual) - 3) if usual[n + 1] < 1.02 * usual[n + 3]), 1)


def _filled(velocity: np.ndarray, hidden: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Hidden cells follow the trend in depth, and depart from it as the nearest sediment does."""
    rock = ~hidden & (velocity > WATER)
    trend = ndimage.median_filter(_trend(velocity, rock), 9, mode="nearest")
    # Thin beds and faults are left out, or they would spread into blots.
    ratio = np.where(rock, velocity / trend, 1)
    for axis in (velocity.ndim - 1, 0):
        rock = rock & (np.abs(ratio / ndimage.median_filter(ratio, 9, axes=axis) - 1) < 0.04)
    nearest = tuple(ndimage.distance_transform_edt(~rock, spacing, False, True))
    ratio = ndimage.gaussian_filter(ratio[nearest], 2, mode="nearest")
    return np.where(hidden & (velocity > WATER), ratio * trend, velocity).astype(np.float32)
