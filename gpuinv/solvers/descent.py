"""One iteration of L-BFGS, steepest descent or Adam, for costs that are dear to evaluate.

The loop stays with the caller, who can store an `Iterate` and go on from it later.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

# A cost and its gradient; the gradient may be left out when the flag is False.
Objective = Callable[[np.ndarray, bool], tuple[float, Any]]

_LBFGS = optax.scale_by_lbfgs(memory_size=10)
_DECAYS = (0.7, 0.9)  # of Adam's mean gradient, and of its mean square
_TRIALS = 6
_SUFFICIENT = 1e-4


class Iterate(NamedTuple):
    """`reach` is the largest change of x to try when there is no curvature to go by."""

    x: np.ndarray
    cost: float
    gradient: np.ndarray
    reach: float
    memory: Any


def empty_memory(x: np.ndarray, optimiser: str = "lbfgs") -> Any:
    """An optimiser's state before its first step."""
    return (np.zeros_like(x), np.zeros_like(x)) if optimiser == "adam" else _LBFGS.init(x)


_direction = jax.jit(_LBFGS.update)


def _downhill(point: Iterate) -> np.ndarray:
    return -point.reach / max(float(np.abs(point.gradient).max()), 1e-30) * point.gradient


def _slope(point: Iterate, direction: np.ndarray) -> float:
    return float(np.vdot(point.gradient.astype(float), direction))


def lbfgs_step(objective: Objective, point: Iterate) -> Iterate | None:
    """Backtrack along the L-BFGS direction; None if no step lowers the cost."""
    scaled, memory = _direction(point.gradient, point.memory, point.x)
    direction, fresh = -np.asarray(scaled), int(point.memory.count) == 0
    if fresh:
        direction = _downhill(point)
    slope = _slope(point, direction)
    length = min(1.0, 10 * point.reach / max(float(np.abs(direction).max()), 1e-30))
    for _ in range(_TRIALS if slope < 0 else 0):
        x = point.x + np.float32(length) * direction
        cost, gradient = objective(x, True)
        if cost <= point.cost + _SUFFICIENT * length * slope and np.isfinite(gradient).all():
            curved = np.vdot(gradient - point.gradient, direction) > 0
            return Iterate(x, cost, gradient, point.reach, memory if curved else empty_memory(x))
        lowest = -slope * length / (2 * (cost - point.cost - slope * length))
        length *= float(np.clip(lowest, 0.1, 0.5)) if np.isfinite(lowest) else 0.1
    return None if fresh else lbfgs_step(objective, point._replace(memory=empty_memory(point.x)))


def steepest_step(objective: Objective, point: Iterate) -> Iterate | None:
    """Go to the lowest point of the parabola through here and two trial steps down the gradient."""
    for _ in range(_TRIALS if point.gradient.any() else 0):
        direction = _downhill(point)
        near, far = (objective(point.x + length * direction, False)[0] for length in (1, 2))
        bend = far - 2 * near + point.cost
        length = min(1 - (far - point.cost) / (2 * bend), 4.0) if bend > 0 else 4.0 * (far < near)
        if length > 0:
            x = point.x + np.float32(length) * direction
            cost, gradient = objective(x, True)
            if cost < point.cost and np.isfinite(gradient).all():
                return Iterate(
                    x, cost, gradient, point.reach * max(length / 1.5, 0.3), point.memory
                )
        point = point._replace(reach=point.reach / 4)
    return None


def adam_step(objective: Objective, point: Iterate, done: int, total: int) -> Iterate:
    """Step `done` + 1 of `total`, for an objective that is drawn anew at each.

    There is no line search: the steps keep their size, and shrink to zero over the second half.
    Each x's gradient is divided by its own RMS plus that of all, so weak ones are not blown up.
    """
    mean, square = (
        decay * old + (1 - decay) * new
        for decay, old, new in zip(
            _DECAYS, point.memory, (point.gradient, point.gradient**2), strict=True
        )
    )
    pull, power = (m / (1 - d ** (done + 1)) for m, d in zip((mean, square), _DECAYS, strict=True))
    usual = np.sqrt(power.sum(dtype=float) / max(np.count_nonzero(power), 1)) + 1e-30
    length = point.reach * min(1, 2 * (1 - done / total))
    x = point.x - np.float32(length * pull / (np.sqrt(power) + usual))
    cost, gradient = objective(x, done + 1 < total)
    gradient = point.gradient if gradient is None else gradient
    return Iterate(x, cost, gradient, point.reach, (mean, square))
