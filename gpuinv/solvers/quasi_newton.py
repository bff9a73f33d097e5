"""L-BFGS as one compiled loop, for many small problems at once under `jax.vmap`.

Every pass of the loop makes one evaluation, whether it tries a new direction or backtracks, so
the members of a batch never wait for each other's line searches. The variables should be scaled so
that the Hessian is near the identity: the first step is then Newton's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

_SUFFICIENT = 1e-4
_SHORTEST = 1e-6


class Minimum(NamedTuple):
    """`slope` is the squared length of the gradient."""

    x: jax.Array
    cost: jax.Array
    slope: jax.Array


class _Search(NamedTuple):
    best: Minimum
    gradient: jax.Array
    direction: jax.Array
    length: jax.Array
    memory: Any
    spent: jax.Array


def minimise(
    cost: Callable[[jax.Array], jax.Array],
    start: jax.Array,
    tolerance: float | jax.Array,
    evaluations: int | jax.Array,
    memory: int = 6,
) -> Minimum:
    """Descend until the gradient's squared length is under the tolerance, or no step helps."""
    lbfgs = optax.scale_by_lbfgs(memory, scale_init_precond=False)

    def step(state: _Search) -> _Search:
        x = state.best.x + state.length * state.direction
        value, gradient = jax.value_and_grad(cost)(x)
        slope = jnp.vdot(gradient, gradient)
        expected = state.length * jnp.vdot(state.gradient, state.direction)
        better = (value <= state.best.cost + _SUFFICIENT * expected) & jnp.isfinite(slope)
        scaled, learnt = lbfgs.update(gradient, state.memory, x)
        direction = jnp.where(jnp.vdot(scaled, gradient) > 0, -scaled, -gradient)
        length = jnp.where(state.spent == 0, 1, jnp.minimum(4 * state.length, 1))
        onward = _Search(Minimum(x, value, slope), gradient, direction, length, learnt, state.spent)
        lowest = -expected / (2 * (value - state.best.cost - expected))
        back = state._replace(length=state.length * jnp.clip(jnp.nan_to_num(lowest), 0.1, 0.5))
        chosen = jax.tree.map(lambda a, b: jnp.where(better, a, b), onward, back)
        return chosen._replace(spent=state.spent + 1)

    def going(state: _Search) -> jax.Array:
        return (
            (state.best.slope > tolerance)
            & (state.spent < evaluations)
            & (state.length > _SHORTEST)
        )

    zero, unknown = jnp.zeros_like(start), jnp.full((), jnp.inf, start.dtype)
    first = Minimum(start, unknown, unknown)
    one = jnp.ones((), start.dtype)
    return jax.lax.while_loop(
        going, step, _Search(first, zero, zero, one, lbfgs.init(start), jnp.int32(0))
    ).best


def minimise_scaled(
    cost: Callable[[jax.Array], jax.Array],
    hessian: Callable[[jax.Array], jax.Array],
    start: jax.Array,
    rounds: int,
    evaluations: int,
    tolerance: float = 1e-3,
) -> tuple[jax.Array, jax.Array]:
    """Rounds of `minimise`, each scaled by a positive `hessian` at its start. Returns both."""

    def again(state: tuple) -> tuple:
        x, curvature, _, number = state
        factor = jnp.linalg.cholesky(curvature + 1e-6 * jnp.diag(jnp.diag(curvature)))
        root = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(x), dtype=x.dtype), lower=True)
        steps = jnp.where(number > 0, evaluations, 0)
        move = minimise(lambda z: cost(x + z @ root), 0 * x, tolerance, steps).x
        x += jnp.nan_to_num(move @ root)
        return x, hessian(x), (number == 0) | (move @ move > 100 * tolerance), number + 1

    # Round 0 only finds the first Hessian, so that it is compiled once.
    first = start, jnp.eye(len(start), dtype=start.dtype), jnp.array(True), jnp.int32(0)
    return jax.lax.while_loop(lambda state: state[2] & (state[3] <= rounds), again, first)[:2]
