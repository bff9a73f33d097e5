"""The modes of a least-squares posterior, and a mixture of Gaussians that follows them.

Variables are scaled so that the prior is near a unit normal. Each start descends by
Levenberg-Marquardt while the weight of the data rises to one, which lets it cross the small ridges
of the misfit; starts differ in how hot they begin, so that they do not all end in one mode.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.lanes import apart, in_lanes, times

MOST_MODES = 6
_CANDIDATES = 12  # draws from the prior, of which each start is the best
_COOLING, _ITERATIONS = 8, 20
_LEAST_CURVATURE = 0.05
_FAINTEST = 8.0  # in the logarithm of a mode's mass, below the heaviest
_APART = 3.0  # standard deviations


class Terms(NamedTuple):
    """The log-density is volume - (|data|^2 + |prior|^2) / 2."""

    data: jax.Array
    prior: jax.Array
    volume: jax.Array


class Posterior(Protocol):
    """It must be hashable. Variables, `own` arrays and results all have the batch last."""

    def terms(self, x: jax.Array, own: Any) -> Terms: ...

    def density(self, x: jax.Array, own: Any) -> tuple[jax.Array, jax.Array]:
        """The log-density of those terms, and its gradient."""

    def report(self, x: jax.Array, own: Any) -> jax.Array:
        """The vector that is kept of a draw."""


class Mixture(NamedTuple):
    """Over (member, mode). Unused modes have no weight. `root` is a Cholesky factor."""

    weight: Any
    mean: Any
    root: Any


class Modes(NamedTuple):
    """Heaviest first. `left_over` is the share of the mass in any further ones.

    At the heaviest, the data have this `residual`, of whose noise the fit took up `leverage`.
    `height` is the logarithm of its mass.
    """

    mixture: Mixture
    left_over: np.ndarray
    residual: np.ndarray
    leverage: np.ndarray
    height: np.ndarray


class _Point(NamedTuple):
    """Costs, with their gradients and Gauss-Newton Hessians: the data's, then the prior's."""

    x: Any
    cost: Any
    gradient: Any
    hessian: Any
    residual: Any
    slopes: Any


def _expanded(posterior: Posterior, x: jax.Array, own: Any) -> _Point:
    """At (batch, variable), with the batch first."""

    def along(unit: jax.Array) -> tuple[Terms, Terms]:
        change = jnp.broadcast_to(unit[:, None], x.T.shape)
        return jax.jvp(lambda x: posterior.terms(x, own), (apart(x.T),), (change,))

    both = jax.vmap(along, out_axes=(None, 0))(jnp.eye(x.shape[1], dtype=x.dtype))
    terms, slopes = apart(jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), apart(both)))
    rows = [jnp.concatenate([slopes[n], terms[n][:, None]], axis=1) for n in (0, 1)]
    products = jnp.stack([part @ part.swapaxes(1, 2) for part in rows], axis=1)
    of_prior = np.arange(2, dtype=np.float32)
    cost = products[..., -1, -1] / 2 - of_prior * terms.volume[:, None]
    gradient = products[..., -1, :-1] - of_prior[:, None] * slopes.volume[:, None]
    return _Point(x, cost, gradient, products[..., :-1, :-1], terms.data, slopes.data)


def _solved(matrices: jax.Array, vectors: jax.Array) -> jax.Array:
    """A batch of positive definite systems, by Gauss-Jordan elimination.

    JAX's batched Cholesky waits on XLA's CPU threads, and hangs when each of them is running one.
    """

    def eliminate(n: jax.Array, rows: jax.Array) -> jax.Array:
        pivot, column = apart((rows[n] / rows[n, n], rows[:, n]))
        return (rows - column[:, None] * pivot).at[n].set(pivot)

    rows = jnp.concatenate([matrices, vectors[..., None]], axis=-1).transpose(1, 2, 0)
    return jax.lax.fori_loop(0, len(rows), eliminate, rows)[:, -1].T


@partial(jax.jit, static_argnums=0)
def _descend(posterior: Posterior, candidates: jax.Array, heat: jax.Array, own: Any) -> _Point:
    """From (candidate, variable, member x start). The data's cost begins at `heat` or less."""
    (_, size, count), dtype = candidates.shape, candidates.dtype
    own = in_lanes(own, count // len(jax.tree.leaves(own)[0]))
    misfits = jax.lax.map(lambda x: times(*[posterior.terms(x, own).data] * 2) / 2, candidates)
    start = candidates[jnp.nanargmin(misfits, axis=0), :, np.arange(count)]
    hottest, unit = jnp.minimum(heat / jnp.nanmin(misfits, axis=0), 1), jnp.eye(size, dtype=dtype)

    def step(state: Any, share: Any) -> tuple[Any, None]:
        best, x, damping = state
        trial, weight = _expanded(posterior, x, own), hottest**share
        mixed = partial(jax.vmap(lambda weight, pair: weight * pair[0] + pair[1]), weight)
        better = mixed(trial.cost) < mixed(best.cost)
        best = jax.tree.map(partial(jax.vmap(jnp.where), better), trial, best)
        damping = jnp.where(better, damping / 4, 8 * damping + 1)
        hessian = mixed(best.hessian)
        hessian += unit * (damping[:, None, None] + _LEAST_CURVATURE + 2e-6 * hessian)
        return (best, best.x - _solved(hessian, mixed(best.gradient)), damping), None

    data = jax.eval_shape(posterior.terms, candidates[0], own).data.shape[0]
    shapes = (2,), (2, size), (2, size, size), (data,), (size, data)
    cost, *rest = (jnp.zeros((count, *shape), dtype) for shape in shapes)
    first = _Point(start, cost + jnp.inf, *rest), start, jnp.full(count, 8, dtype)
    shares = np.maximum(1 - np.arange(_ITERATIONS, dtype=np.float32) / _COOLING, 0)
    return jax.lax.scan(step, first, shares)[0][0]


def find_modes(
    posterior: Posterior,
    own: Any,
    shape: tuple[int, int, int],
    rng: np.random.Generator,
    wide: bool,
) -> Modes:
    """Laplace's approximation at each mode, for (member, start, variable).

    The first start is the prior's centre. Later ones lie further out, and begin colder. With
    `wide` they all do.
    """
    count, starts, size = shape
    candidates = rng.standard_normal((_CANDIDATES, size, count * starts), np.float32)
    candidates *= np.tile(np.geomspace(1 + wide, 2.2 + wide, starts, dtype=np.float32), count)
    candidates[..., ::starts] = 0
    heats = np.tile(size * 1e3**wide * np.geomspace(0.5, 50, starts, dtype=np.float32), count)
    found = _descend(posterior, candidates, heats, own)
    ends = _Point(*(np.asarray(a).reshape(count, starts, *a.shape[1:]) for a in found))
    values, vectors = np.linalg.eigh(np.nan_to_num(ends.hessian.sum(axis=2, dtype=float)))
    values = np.maximum(values, 0) + _LEAST_CURVATURE
    cost = np.minimum(ends.cost.sum(axis=2, dtype=float), 1e30)
    mass = -cost - np.log(values).sum(axis=-1) / 2

    # A start that stopped on the side of a mode is no further from it than its cost explains.
    gaps = (ends.x[:, None] - ends.x[:, :, None]) @ vectors
    distance = np.sum(gaps**2 * values[:, :, None], axis=-1)
    above = cost[:, None] - cost[:, :, None]
    lower = (above > 0) | ((above == 0) & np.triu(np.ones((starts, starts), bool), 1))
    mass[(lower & (distance < _APART**2 + 3 * above)).any(axis=1)] = -np.inf
    height = mass.max(axis=1)
    mass -= height[:, None]
    weight = np.where(mass > -_FAINTEST, np.exp(mass), 0)
    weight /= weight.sum(axis=1, keepdims=True)
    kept = np.arange(count)[:, None], np.argsort(-weight, axis=1)[:, :MOST_MODES]
    covariance = vectors[kept] / values[kept][:, :, None] @ vectors[kept].swapaxes(-2, -1)
    mixture = Mixture(weight[kept], ends.x[kept].astype(float), np.linalg.cholesky(covariance))
    best = np.arange(count), kept[1][:, 0]
    leverage = np.sum((mixture.root[:, 0].swapaxes(1, 2) @ ends.slopes[best]) ** 2, axis=1)
    return Modes(mixture, 1 - weight[kept].sum(axis=1), ends.residual[best], leverage, height)
