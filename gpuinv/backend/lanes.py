"""Small computations for a large batch, in the form that XLA vectorises on a CPU.

The batch is the last axis. XLA's reductions over the others go one number at a time, and so do the
kernels in which it has fused too much; together that costs a factor of twenty or more.
"""

from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")


def total(array: Any) -> jax.Array:
    """The sum over a short first axis, written out."""
    return reduce(jnp.add, list(array))


def times(columns: jax.Array, vector: jax.Array) -> jax.Array:
    """A matrix of (column, row, ...) times a vector of (column, ...)."""
    return reduce(jnp.add, [a * b for a, b in zip(columns, vector, strict=True)])


def apart(arrays: Tree) -> Tree:
    """The same arrays, with what made them kept in other kernels than what uses them.

    The CPU compiler drops `optimization_barrier` before it fuses, but it cannot see through a
    condition that always holds.
    """

    def behind_condition(arrays: Tree) -> Tree:
        first = jax.lax.stop_gradient(jax.tree.leaves(arrays)[0]).ravel()[0]
        always = (first == first) | (first != first)
        return jax.lax.cond(always, lambda a: a, lambda a: jax.tree.map(jnp.negative, a), arrays)

    return jax.lax.platform_dependent(arrays, cpu=behind_condition, default=lambda a: a)


def in_lanes(arrays: Tree, repeats: int = 1) -> Tree:
    """Arrays over (member, ...) as (..., member x repeats)."""
    return jax.tree.map(lambda a: jnp.repeat(jnp.moveaxis(a, 0, -1), repeats, -1), arrays)
