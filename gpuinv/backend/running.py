"""Running maxima and sums of short vectors, in forms that compile quickly.

JAX's own become a tree of small kernels, again for each derivative, and that takes seconds.
"""

import jax
import jax.numpy as jnp
import numpy as np


def running_max(values: jax.Array) -> jax.Array:
    """As `lax.cummax`.

    >>> running_max(jnp.array([1.0, 3.0, 2.0, 4.0])).tolist()
    [1.0, 3.0, 3.0, 4.0]
    """
    earlier = jnp.where(np.tri(len(values), dtype=bool), values, -np.inf)
    return values[jnp.argmax(earlier, axis=1)]


def running_sum(values: jax.Array) -> jax.Array:
    """As `jnp.cumsum`.

    >>> running_sum(jnp.array([1.0, 3.0, 2.0])).tolist()
    [1.0, 4.0, 6.0]
    """
    return jnp.matmul(np.tri(len(values), dtype=values.dtype), values, precision="highest")
