"""The most probable series under a Gaussian and a total-variation penalty.

    minimise  (m - mean)' S^-1 (m - mean) / 2 + weight * sum |m[i + 1] - m[i]|

ADMM works on the differences. Its one matrix serves every series, and S is never inverted.
"""

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.device import to_device

_RELAXATION, _ITERATIONS = 1.7, 200


class TotalVariation:
    """Call it with means of shape (..., n) that share the covariance S."""

    def __init__(self, covariance: np.ndarray, weight: float) -> None:
        cross = np.diff(covariance, axis=0)
        steps = np.diff(cross, axis=1)
        penalty = 10 / np.mean(np.diag(steps))
        inverse = np.linalg.inv(np.eye(len(steps)) + penalty * steps)
        self._inverse = to_device(inverse)
        self._lift = to_device(penalty * inverse @ cross)
        self._threshold = np.float32(weight / penalty)

    def __call__(self, mean: jax.Array) -> jax.Array:
        return _admm(mean, self._inverse, self._lift, self._threshold)


@jax.jit
def _admm(mean: jax.Array, inverse: jax.Array, lift: jax.Array, threshold: np.float32) -> jax.Array:
    observed = jnp.diff(mean, axis=-1)

    def target(state: jax.Array) -> jax.Array:
        # The state is the sparse differences plus the scaled multiplier, which is its clipped part.
        return state - 2 * jnp.clip(state, -threshold, threshold)

    def step(_: int, state: jax.Array) -> jax.Array:
        steps = target(state) + (observed - target(state)) @ inverse
        return state + _RELAXATION * (steps - state + jnp.clip(state, -threshold, threshold))

    state = jax.lax.fori_loop(0, _ITERATIONS, step, observed)
    return mean + (target(state) - observed) @ lift
