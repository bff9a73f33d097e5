"""The posterior mode of a mildly nonlinear problem, preconditioned by a linear one beside it.

The prior, the noise and the coupling are a `LinearGaussian`'s, and the data are F(m) + e. In the
eigenvectors of the linear problem's Hessian, scaled to unit curvature, the first step of L-BFGS is
the linear solution and the later ones add what F has beyond it. The noise on missing data is a
further unknown, which removes them exactly however the noise is correlated.

F may take some of its dependence on the model from an anchor, which is the result of the round
before. That suits a factor on the whole response: at the true mode it would be too large, since a
larger factor lets a smaller model fit the data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from gpuinv.backend.device import to_device
from gpuinv.solvers import lateral
from gpuinv.solvers.linear_gaussian import LinearGaussian
from gpuinv.solvers.quasi_newton import minimise

# (model, anchor, the member's own array, arrays that all share) to data, over any leading axes.
Forward = Callable[[jax.Array, jax.Array, jax.Array, Any], jax.Array]

_BATCH = 128
_EVALUATIONS = 100
# Mean squared gradients, which here are squared distances from the mode in standard deviations.
_GOALS, _UNSETTLED = np.array([3e-2, 3e-3, 3e-4], np.float32), 3e-2


class _Basis(NamedTuple):
    expand: jax.Array
    curvature: jax.Array
    whiten: jax.Array
    noise_scale: jax.Array


class _Coupling(NamedTuple):
    """The lateral eigenvectors, and the prior's and the noise's variance along each pair."""

    first: np.ndarray
    second: np.ndarray
    prior: np.ndarray
    noise: np.ndarray


class NonlinearGaussian:
    """Finds the whole model for arrays of shape (rows, columns, data)."""

    def __init__(self, linear: LinearGaussian, forward: Forward, shared: Any) -> None:
        self.linear, self.forward, self.shared = linear, forward, shared
        prior = linear.prior
        root = np.linalg.cholesky(prior + 1e-9 * np.diag(np.diag(prior)))
        lower = np.linalg.cholesky(linear.noise)
        whiten = scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
        operator = whiten @ linear.operator @ root
        curvature, vectors = scipy.linalg.eigh(operator.T @ operator, driver="evd")
        parts = (root @ vectors).T, curvature.clip(0), whiten.T, np.sum(whiten**2, axis=0) ** -0.5
        self._basis = _Basis(*map(to_device, parts))

    def mode(
        self, data: np.ndarray, missing: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The most probable model, and the members at which the search did not settle."""
        grid = data.shape[:2]
        arrays = [np.where(missing, np.float32(0), data), missing, own]
        options = self.forward, bool(missing.any()), self._basis, self.shared
        if self.linear.coupled:
            model, slope = _search(*options, self._coupling(grid), *arrays)
            return np.asarray(model), np.full(grid, not slope < _UNSETTLED)
        flat = [array.reshape(-1, *array.shape[2:]) for array in arrays]
        count = len(flat[0])
        size = min(_BATCH, 2 ** (count - 1).bit_length())
        batches = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
        found = [_search_each(*options, *(array[rows] for array in flat)) for rows in batches]
        models, slopes = (np.concatenate(parts)[:count] for parts in zip(*found, strict=True))
        return models.reshape(*grid, -1), ~(slopes < _UNSETTLED).reshape(grid)

    def _coupling(self, grid: tuple[int, ...]) -> _Coupling:
        (first, rows), (second, columns) = map(lateral.eigenbasis, grid, self.linear.lengths)
        spectrum, share = first[:, None, None] * second[:, None], np.float32(self.linear.coherent)
        return _Coupling(rows, columns, spectrum, share * spectrum + 1 - share)


@partial(jax.jit, static_argnums=(0, 1))
def _search(
    forward: Forward,
    gaps: bool,
    basis: _Basis,
    shared: Any,
    coupling: _Coupling | None,
    data: jax.Array,
    missing: jax.Array,
    own: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    size = len(basis.curvature)
    prior, noise = (1.0, 1.0) if coupling is None else (coupling.prior, coupling.noise)
    shrink = jax.lax.rsqrt(1 + basis.curvature * prior / noise)
    gap_scale = basis.noise_scale * jax.lax.rsqrt(jnp.mean(1 / jnp.asarray(noise)))

    def turn(array: jax.Array, back: bool) -> jax.Array:
        if coupling is None:
            return array
        first, second = jnp.asarray(coupling.first), jnp.asarray(coupling.second)
        return lateral.across(*((first, second) if back else (first.T, second.T)), array)

    def model(x: jax.Array) -> jax.Array:
        return turn(x[..., :size] * shrink * jnp.sqrt(prior), True) @ basis.expand

    def cost(anchor: jax.Array, x: jax.Array) -> jax.Array:
        residual = data - forward(model(x), anchor, own, shared)
        if gaps:
            residual = jnp.where(missing, x[..., size:] * gap_scale, residual)
        misfit = jnp.sum(turn(residual @ basis.whiten, False) ** 2 / noise)
        return (misfit + jnp.sum((x[..., :size] * shrink) ** 2)) / 2

    def improve(state: tuple[jax.Array, ...], goal: jax.Array) -> tuple[tuple, jax.Array]:
        x, anchor = state
        best = minimise(partial(cost, anchor), x, goal * data.size, _EVALUATIONS, memory=4)
        return (best.x, model(best.x)), best.slope / data.size

    start = [
        jnp.zeros((*data.shape[:-1], n), data.dtype) for n in (size + gaps * data.shape[-1], size)
    ]
    (_, found), slopes = jax.lax.scan(improve, tuple(start), jnp.asarray(_GOALS))
    return found, slopes[-1]


@partial(jax.jit, static_argnums=(0, 1))
def _search_each(
    forward: Forward, gaps: bool, basis: _Basis, shared: Any, *arrays: jax.Array
) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(partial(_search, forward, gaps, basis, shared, None))(*arrays)
