"""From an optimiser's numbers to a velocity model and back, with the regularisation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from gpuinv.methods.fwi.stages import Leg

_ROUNDING = 0.01  # a step in ln(velocity) under which total variation acts as smoothing
_EDGE_SMOOTHING = 0.25  # wavelengths in the sediment


class Body(NamedTuple):
    """The velocity that salt has in each cell; and the start model, which the `held` cells keep."""

    inner: np.ndarray
    given: np.ndarray
    held: np.ndarray


class Model(NamedTuple):
    """The sediment's velocity everywhere, and metres from the salt, negative inside (or empty)."""

    sediment: np.ndarray
    distance: np.ndarray

    def share(self, cell: float) -> np.ndarray:
        """How much of each cell is salt."""
        return np.clip(0.5 - self.distance / np.float32(cell), 0, 1)

    def velocity(self, salt: Body | None, cell: float) -> np.ndarray:
        if salt is None:
            return self.sediment
        share = self.share(cell)
        mixed = (share / salt.inner**2 + (1 - share) / self.sediment**2) ** -0.5
        choices = [salt.given, self.sediment, salt.inner]
        return np.select([salt.held, share == 0, share == 1], choices, mixed)


@dataclass(frozen=True)
class Unknowns:
    """x is (part, ...). Smoothed and scaled, its first part adds to ln(sediment).

    A second part adds to the distance from the salt, which moves the edge and keeps it sharp.
    Total variation is of the change from `given`, so that it leaves that model's trend alone.
    """

    given: np.ndarray
    start: Model
    scale: np.ndarray
    leg: Leg
    bounds: tuple[float, float]
    salt: Body | None
    spacing: tuple[float, ...]

    @property
    def wavelength(self) -> float:
        return float(self.start.sediment.mean()) / self.leg.corner

    def _smoothed(self, parts: np.ndarray) -> np.ndarray:
        edge = _EDGE_SMOOTHING * self.wavelength / np.array(self.spacing)
        pairs = zip(parts, (self.leg.smoothing, edge), strict=False)
        return np.stack([gaussian_filter(part, cells) for part, cells in pairs])

    def changes(self, x: np.ndarray) -> np.ndarray:
        return self.scale * self._smoothed(x)

    def model(self, x: np.ndarray) -> Model:
        change, *shift = self.changes(x)
        sediment = np.clip(self.start.sediment * np.exp(change.clip(-10, 10)), *self.bounds)
        return Model(sediment, self.start.distance + shift[0] if shift else self.start.distance)

    def velocity(self, model: Model) -> np.ndarray:
        """What the waves go through."""
        return model.velocity(None if self.leg.salt == "out" else self.salt, max(self.spacing))

    def penalty(self, model: Model, stiffness: float) -> tuple[float, np.ndarray | float]:
        """The total variation, and its gradient by ln(sediment)."""
        if not stiffness:
            return 0.0, 0.0
        # Weak where the data's pull is weak, so that it does not smooth the deep model away.
        weight = stiffness * (self.scale[0] > 0) / np.maximum(self.scale[0], 1e-3)
        return total_variation(np.log(model.sediment / self.given), weight, self.spacing)

    def pull_back(
        self, model: Model, by_log: np.ndarray, stiffness: float
    ) -> tuple[float, np.ndarray]:
        """The penalty, and the gradient by x of it plus a misfit, given that by ln(velocity)."""
        parts, cell = [by_log], max(self.spacing)
        if self.salt is not None and self.leg.salt != "out":
            share, squared = model.share(cell), self.velocity(model) ** 2
            by_log = by_log * ~self.salt.held
            parts = [by_log * (1 - share) * squared / model.sediment**2]
            if self.leg.salt == "edge":
                contrast = squared * (self.salt.inner**-2 - model.sediment**-2) / (2 * cell)
                parts.append(by_log * contrast * ((share > 0) & (share < 1)))
        penalty, slope = self.penalty(model, stiffness)
        parts[0] = parts[0] + slope
        # A cell on a bound feels only a pull back inside.
        low, high = model.sediment <= self.bounds[0], model.sediment >= self.bounds[1]
        parts[0] = np.where(np.where(parts[0] > 0, low, high), 0, parts[0])
        return penalty, self._smoothed((self.scale * parts).astype(np.float32))


def total_variation(
    values: np.ndarray, weight: np.ndarray, spacing: tuple[float, ...]
) -> tuple[float, np.ndarray]:
    """The weighted sum of the slope's length, rounded near zero, and its gradient.

    Steps to a cell of no weight are left out, so that a frozen sea bed does not pull on the rock.
    """
    steps, gains = [], []
    for axis, step in enumerate(spacing):
        inside = (weight > 0) & (np.roll(weight, -1, axis) > 0)
        np.moveaxis(inside, axis, 0)[-1] = False
        gains.append(inside * np.float32(min(spacing) / step))
        steps.append(gains[-1] * (np.roll(values, -1, axis) - values))
    length = np.sqrt(np.sum(np.square(steps), axis=0) + _ROUNDING**2)
    slope = np.zeros_like(values)
    for axis, (step, gain) in enumerate(zip(steps, gains, strict=True)):
        pull = weight * gain * step / length
        slope += np.roll(pull, 1, axis) - pull
    return float(np.sum(weight * (length - _ROUNDING), dtype=float)), slope
