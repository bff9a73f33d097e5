"""One warped sigmoid, c + b / (1 + exp(-(w(x) - d) / a)), and its fit to picks and to a section.

Distance runs from 0 to 1, and time is in periods of the wavelet. The warp w is a cubic B-spline
whose coefficients never fall, so the curve is monotonic. It is cut off at the curve before it.

The variables are ln a, ln |b|, the middle time c + b / 2, d, and then each knot's move.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import BSpline
from scipy.special import gammaln

from gpuinv.backend.device import single
from gpuinv.backend.running import running_max
from gpuinv.solvers.quasi_newton import minimise_scaled

MOST_KNOTS = 64
SIZE = 4 + MOST_KNOTS
FINE = 32  # samples of a section to the period
_MOVE_STD, _STIFFNESS = 0.06, 60.0
_ROUNDS = 8


class Knots(NamedTuple):
    """Padded to the most, so that any number of knots shares one compiled program."""

    nodes: Any
    basis: Any

    @classmethod
    def along(cls, x: np.ndarray, count: int) -> "Knots":
        breaks = np.pad(np.linspace(0, 1, max(count, 4) - 2), 3, "edge")
        nodes = np.convolve(breaks[1:-1], np.ones(3) / 3, "valid")
        basis = BSpline.design_matrix(x.clip(0, 1), breaks, 3).toarray()
        spare = (0, MOST_KNOTS - len(nodes))
        return cls(np.pad(nodes, spare), np.pad(basis, ((0, 0), spare)))


class Curve(NamedTuple):
    """What a curve is fitted to. `sign` is that of b, and `floor` is the curve before it.

    Each trace may hold a `target` time with a `weight`, and gives the (trace, FINE x period)
    `section` the weight `trust`. The section is near 1 on the reflector. Weights are precisions.
    """

    knots: Knots
    sign: Any
    floor: Any
    mean: Any
    std: Any
    target: Any
    weight: Any
    section: Any
    trust: Any

    def times(self, p: jax.Array) -> jax.Array:
        warped = self.knots.basis @ running_max(self.knots.nodes + p[4:])
        free = p[2] + self.sign * jnp.exp(p[1]) * jnp.tanh((warped - p[3]) / 2 * jnp.exp(-p[0])) / 2
        return jnp.minimum(free, self.floor)

    def amplitudes(self, times: jax.Array) -> jax.Array:
        place = jnp.clip(FINE * times, 0, self.section.shape[1] - 1.001)
        rows, first = jnp.arange(len(times)), place.astype(int)
        upper, lower = self.section[rows, first], self.section[rows, first + 1]
        return upper + (place - first) * (lower - upper)

    def prior(self, p: jax.Array) -> jax.Array:
        """Residuals. The last resist knots closing up, since an overtaken one feels nothing."""
        gaps = jnp.diff(self.knots.nodes)
        stretch = jnp.diff(p[4:]) / jnp.where(gaps > 0, gaps, np.inf)
        closing = _STIFFNESS * jnp.minimum(stretch + 0.9, 0)
        return jnp.concatenate([(p[:4] - self.mean) / self.std, p[4:] / _MOVE_STD, closing])

    def cost(self, p: jax.Array) -> jax.Array:
        times = self.times(p)
        squares = self.weight @ (times - self.target) ** 2 + jnp.sum(self.prior(p) ** 2)
        return squares / 2 + self.trust @ (1 - self.amplitudes(times)) / (2 * np.pi) ** 2

    def hessian(self, p: jax.Array) -> jax.Array:
        slopes, own = jax.jacfwd(lambda p: (self.times(p), self.prior(p)))(p)
        return slopes.T * (self.weight + self.trust) @ slopes + own.T @ own


class Fit(NamedTuple):
    p: Any
    times: Any
    cost: Any
    gradient: Any
    hessian: Any


@jax.jit
def _descend(curve: Curve, start: jax.Array, free: jax.Array) -> Fit:
    def hessian(p: jax.Array) -> jax.Array:
        return jnp.where(jnp.outer(free, free), curve.hessian(p), jnp.diag(1 - free))

    p = free * minimise_scaled(lambda p: curve.cost(free * p), hessian, start, 6, 15, 0.01)[0]
    return Fit(p, curve.times(p), *jax.value_and_grad(curve.cost)(p), curve.hessian(p))


def fit_curve(curve: Curve, start: np.ndarray, knots: int) -> tuple[Fit, float]:
    """The best curve from `start`, and its Bayesian information criterion.

    A knot is freed only if that lowers twice the cost by over ln(traces), and fixed again at zero
    if it no longer does.
    """
    curve, p = single(curve), start.astype(np.float32)
    worth, allowed = np.log(len(curve.floor)), np.arange(SIZE) < 4 + knots
    free = allowed & ((p != 0) | (np.arange(SIZE) < 4))
    for _ in range(_ROUNDS):
        fit = Fit(*map(np.asarray, _descend(curve, p * free, free.astype(np.float32))))
        p, chosen = fit.p, _chosen(fit, free, allowed, worth)
        if (chosen == free).all():
            break
        free = chosen
    moved = np.count_nonzero(p[4:])
    choices = gammaln(knots + 1) - gammaln(moved + 1) - gammaln(knots - moved + 1)
    return fit, float(2 * fit.cost + moved * worth + 2 * choices)


def _chosen(fit: Fit, free: np.ndarray, allowed: np.ndarray, worth: float) -> np.ndarray:
    """The knots to free next, by stepwise selection on the cost's quadratic."""
    hessian, free = fit.hessian.astype(float), free.copy()
    hessian += 1e-6 * np.diag(np.diag(hessian))
    pull = hessian @ fit.p - fit.gradient
    for _ in range(allowed.sum()):
        covariance = np.linalg.inv(hessian[free][:, free])
        best, cross = covariance @ pull[free], hessian[:, free]
        left = np.diag(hessian) - np.sum(cross @ covariance * cross, axis=1)
        gain = np.where(allowed & ~free, (pull - cross @ best) ** 2 / np.maximum(left, 1), 0)
        loss = np.r_[(best**2 / np.diag(covariance))[4:], np.inf]
        if gain.max() > worth:
            free[gain.argmax()] = True
        elif loss.min() < worth / 2:
            free[np.flatnonzero(free)[4 + loss.argmin()]] = False
        else:
            break
    return free
