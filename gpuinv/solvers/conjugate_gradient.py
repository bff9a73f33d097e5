"""Preconditioned conjugate gradients on many independent systems at once.

JAX's own routine treats a whole array as one system, so the hardest member would set the step
for all. Here each member takes its own steps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

Operator = Callable[[jax.Array], jax.Array]
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 500


def conjugate_gradient(
    apply: Operator,
    precondition: Operator,
    rhs: jax.Array,
    axes: tuple[int, ...],
) -> tuple[jax.Array, jax.Array]:
    """Solve apply(x) = rhs, where `axes` span one system and the others count systems.

    Returns x and the largest relative residual, in the preconditioner's norm.
    """

    def dot(a: jax.Array, b: jax.Array) -> jax.Array:
        return jnp.sum(a * b, axis=axes, keepdims=True)

    first = precondition(rhs)
    initial = dot(rhs, first)
    goal = _TOLERANCE**2 * initial

    def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, x, residual, direction, size = state
        active = size > goal
        image = apply(direction)
        length = jnp.where(active, size / dot(direction, image), 0)
        residual = residual - length * image
        smoothed = precondition(residual)
        new_size = dot(residual, smoothed)
        turned = smoothed + jnp.where(active, new_size / size, 0) * direction
        return count + 1, x + length * direction, residual, turned, new_size

    start: tuple[jax.Array, ...] = (jnp.int32(0), jnp.zeros_like(rhs), rhs, first, initial)
    _, x, _, _, size = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_ITERATIONS) & jnp.any(state[4] > goal),
        step,
        start,
    )
    return x, jnp.sqrt(jnp.max(jnp.where(initial > 0, jnp.abs(size) / initial, 0)))
