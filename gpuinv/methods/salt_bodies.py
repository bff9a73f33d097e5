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
_HALITE = 4500.0
_STEEPEST = 0.3  # m/s for each metre of depth
_WIDEST_EDGE = 12  # cells over which a smoothed model passes from salt to sediment


@dataclass(frozen=True)
class Salt:
    """`body` numbers the bodies from 1, largest first. `sediment` is the model without them.

    `inner` is the velocity that salt has, or would have, in each cell.
    """

    velocity: np.ndarray
    spacing: np.ndarray
    speed: float
    body: np.ndarray
    sediment: np.ndarray
    inner: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.body.shape

    @cached_property
    def distance(self) -> np.ndarray:
        """Metres from the boundary, negative inside."""
        inside, signed = self.body > 0, np.zeros(self.body.shape)
        for sign, side in ((-1, inside), (1, ~inside)):
            metres, nearest = ndimage.distance_transform_edt(side, self.spacing, True, True)
            # The boundary is half a step short of the nearest node beyond it.
            steps = np.abs(nearest - np.indices(side.shape, np.int32)).max(axis=0)
            signed += sign * metres * (1 - 0.5 / np.maximum(steps, 1))
        # Smoothing takes the stairs out, but must leave every node on its own side.
        smooth, least = (
            ndimage.gaussian_filter(signed, 0.8, mode="nearest"),
            self.spacing.min() / 10,
        )
        return np.where(inside, np.minimum(smooth, -least), np.maximum(smooth, least))

    @cached_property
    def normal(self) -> np.ndarray:
        """The (axis, ...) unit vectors that point out of the salt."""
        smooth = ndimage.gaussian_filter(self.distance, 1.2, mode="nearest")
        slopes = np.array(np.gradient(smooth, *self.spacing), np.float32) + np.float32(1e-6)
        return slopes / np.linalg.norm(slopes, axis=0)

    @cached_property
    def dimension(self) -> float:
        return box_dimension(self.body > 0)

    @property
    def body_dimensions(self) -> list[float]:
        return [box_dimension(self.body == n) for n in range(1, self.body.max() + 1)]

    @cached_property
    def rim(self) -> np.ndarray:
        """The salt's nodes that have sediment beside them."""
        inside = self.body > 0
        return inside & ~ndimage.binary_erosion(inside, border_value=1)

    @property
    def below(self) -> np.ndarray:
        """The sediment that has salt above it."""
        return np.logical_or.accumulate(self.body > 0, axis=-1) & (self.body == 0)

    @classmethod
    def find(
        cls, velocity: np.ndarray, spacing: np.ndarray, speed: float | None, mask: np.ndarray | None
    ) -> "Salt":
        """Salt is where the `mask` says, or else a body whose velocity is near `speed`."""
        speed, core = (
            (speed, mask) if mask is not None else _uniform_bodies(velocity, spacing, speed)
        )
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
        pure = core & (mask is None or ndimage.binary_erosion(core))
        nearest = ndimage.distance_transform_edt(
            ~(pure if pure.any() else core), spacing, False, True
        )
        if mask is None:
            nearer = (2 / velocity < 1 / speed + 1 / sediment) & (away <= edge)
            core = ndimage.binary_propagation(core, mask=core | nearer)
            if np.mean(sediment[(away > 0) & (away < 2)] > 0.93 * speed) > 0.25:
                warn(
                    "Much of the rock around the salt is about as fast, so the two may be "
                    "confused. Check its outline, or give a mask."
                )
        labels, _ = ndimage.label(core)
        rank = np.argsort(np.argsort(-np.bincount(labels.ravel())[1:], kind="stable"))
        body = np.r_[0, rank + 1][labels].astype(np.int32)
        return cls(velocity, spacing, speed, body, sediment, velocity[tuple(nearest)])


def _uniform_bodies(
    velocity: np.ndarray, spacing: np.ndarray, speed: float | None
) -> tuple[float, np.ndarray]:
    """Of several fast rocks, salt is the one that forms bodies, or else the nearest to halite."""
    rise = np.gradient(velocity, spacing[-1], axis=-1)
    # Sediment passes through salt's velocity too, but with a steady gradient.
    low, high = (
        f(rise, 3, axes=rise.ndim - 1) for f in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    level = ~ndimage.maximum_filter((low > _STEEPEST) & (high < 1.3 * low), 5, axes=rise.ndim - 1)
    speeds = [speed] if speed else _common_speeds(velocity[level & (np.abs(rise) < _STEEPEST)])
    rocks: list[tuple] = [
        (v, *_solid(level & (np.abs(velocity / v - 1) < _UNIFORM))) for v in speeds
    ]
    rocks = [rock for rock in rocks if speed or np.any(rock[1:])]
    if not rocks:
        raise InputError(
            f"No salt was found: nowhere is the velocity uniform and from {_SPEEDS[0]:g} to "
            f"{_SPEEDS[-1]:g} m/s. Give salt_velocity, or a mask."
        )
    rocks.sort(key=lambda rock: (not rock[1].any(), abs(rock[0] - _HALITE)))
    (chosen, bodies, layers, floor), *others = rocks
    if floor.any():
        fate = "left out as basement" if (bodies | layers).any() else "taken as the salt"
        warn(
            f"Rock of {chosen:.0f} m/s along the model's base was {fate}. If wrongly, give a mask."
        )
    if layers.any():
        warn(
            f"A layer of {chosen:.0f} m/s across the model was taken as salt. If not, give a mask."
        )
    for other, *parts, _ in others:
        if np.sum(parts) > 0.1 * np.sum(bodies | layers):
            warn(f"Salt was taken to be the rock of {chosen:.0f} m/s, and not that of {other:.0f}.")
    return chosen, bodies | layers if (bodies | layers).any() else floor


def _common_speeds(values: np.ndarray) -> list[float]:
    fast, found = values[(values > _SPEEDS[0]) & (values < _SPEEDS[-1])], list[float]()
    while len(fast) and len(found) < 3:
        bins = np.digitize(fast, _SPEEDS)
        found.append(float(np.median(fast[bins == np.bincount(bins).argmax()])))
        fast = fast[np.abs(fast / found[-1] - 1) > 2 * _UNIFORM]
    return found


def _solid(near: np.ndarray) -> np.ndarray:
    """Without thin beds: the bodies, the layers across the whole model, and those on its base."""
    labels, count = ndimage.label(near)
    kinds, boxes = np.full(count + 1, -1), ndimage.find_objects(labels)
    for number in np.unique(labels[ndimage.binary_erosion(near, border_value=1)]):
        own = labels[boxes[number - 1]] == number
        spanning = own.shape[:-1] == near.shape[:-1] and own.any(axis=-1).all()
        kinds[number] = spanning * (1 + (np.mean(labels[..., -1] == number) > 0.9))
    return np.array([kinds[labels] == kind for kind in range(3)])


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
