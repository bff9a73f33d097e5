"""A chain of small nonlinear problems, each the prior of the next: an iterated Kalman smoother.

The state is scaled so that, far from any data, its variances are near one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular

_JITTER = 1e-5


class Chain(NamedTuple):
    """From step to step, the state shrinks by the (step, variable) `memory` towards zero.

    Its covariance tends to `stationary`, in which variables of unlike memory must be independent.
    At a `restart` it is set to `start` instead, with that `covariance`.
    """

    memory: Any
    restart: Any
    stationary: Any
    start: Any
    covariance: Any


class Filtered(NamedTuple):
    """Each step's state, given the data up to it, and the log-density of its data before that."""

    mean: Any
    covariance: Any
    evidence: Any


def _predicted(chain: Chain, step: Any, mean: jax.Array, covariance: jax.Array) -> tuple:
    memory, restart = chain.memory[step], chain.restart[step]
    carried = chain.stationary + jnp.outer(memory, memory) * (covariance - chain.stationary)
    carried += _JITTER * jnp.eye(len(mean), dtype=mean.dtype)
    return (
        jnp.where(restart, chain.start, memory * mean),
        jnp.where(restart, chain.covariance, carried),
    )


def filtered(
    misfit: Callable[[jax.Array, Any], tuple], chain: Chain, data: Any, around: jax.Array
) -> Filtered:
    """`misfit` takes a state and one step's data to the whitened residual and its Jacobian.

    It is linearised `around` these (step, variable) states, or where they are NaN around each
    prediction. Around the last smoothed states, this is a Gauss-Newton step for the whole chain.
    """

    def advance(state: tuple, given: tuple) -> tuple[tuple, Filtered]:
        step, own, point = given
        prior, covariance = _predicted(chain, step, *state)
        point = jnp.where(jnp.isnan(point), prior, point)
        residual, slopes = misfit(point, own)
        cross = slopes @ covariance
        factor = jnp.linalg.cholesky(cross @ slopes.T + jnp.eye(len(residual), dtype=cross.dtype))
        surprise = slopes @ (point - prior) - residual
        both = solve_triangular(factor, jnp.column_stack([cross, surprise]), lower=True)
        gain, white = both[:, :-1], both[:, -1]
        evidence = -white @ white / 2 - jnp.log(jnp.diag(factor)).sum()
        state = prior + white @ gain, covariance - gain.T @ gain
        return state, Filtered(*state, evidence)

    steps = jnp.arange(len(chain.restart)), data, around
    return jax.lax.scan(advance, (chain.start, chain.stationary), steps)[1]


def smoothed(chain: Chain, found: Filtered, white: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each step's mean given all the data, and its errors from (draw, variable) `white`."""
    count, unit = len(chain.restart), jnp.eye(white.shape[1], dtype=white.dtype)

    def retreat(later: tuple, given: tuple) -> tuple[tuple, tuple]:
        step, mean, covariance = given
        expected, spread = _predicted(chain, step % count, mean, covariance)
        memory = jnp.where(chain.restart[step % count], 0, chain.memory[step % count])
        gain = cho_solve((jnp.linalg.cholesky(spread), True), memory[:, None] * covariance).T
        mean += gain @ (later[0] - expected)
        covariance += gain @ (later[1] - spread) @ gain.T
        return (mean, covariance), (
            mean,
            white @ jnp.linalg.cholesky(covariance + _JITTER * unit).T,
        )

    steps = jnp.arange(1, count + 1), found.mean, found.covariance
    return jax.lax.scan(retreat, (chain.start, chain.stationary), steps, reverse=True)[1]
