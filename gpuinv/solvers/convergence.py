"""R-hat and the bulk effective sample size of Vehtari and others (2021).

The ranks are NumPy's, whose sort is many times faster than XLA's on a CPU.
"""

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.diagnostics import effective_sample_size, potential_scale_reduction
from scipy.special import ndtri


def _normal_scores(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    count = values.shape[-1]
    scores = np.empty(values.shape, np.float32)
    levels = ndtri((np.arange(count) + 0.625) / (count + 0.25)).astype(np.float32)
    np.put_along_axis(scores, order, levels, -1)
    return scores


@jax.jit
def _measures(bulk: jax.Array, tails: jax.Array) -> tuple[jax.Array, jax.Array]:
    rhat = jnp.maximum(*(potential_scale_reduction(s, 1, 2) for s in (bulk, tails)))
    return rhat, effective_sample_size(bulk, 1, 2)


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and ESS of (..., chain, draw) series. A constant one gets 1, and all its draws."""
    *shape, chains, count = draws.shape
    flat = np.ascontiguousarray(draws[..., count % 2 :]).reshape(-1, chains * (count // 2 * 2))
    order = np.argsort(flat, axis=-1)
    middle = np.take_along_axis(flat, order[:, [flat.shape[1] // 2]], -1)
    folded = np.abs(flat - middle)
    scores = _normal_scores(flat, order), _normal_scores(folded, np.argsort(folded, axis=-1))
    rhat, ess = map(np.asarray, _measures(*(s.reshape(len(s), 2 * chains, -1) for s in scores)))
    still = ~folded.any(axis=-1)
    return np.where(still, 1, rhat).reshape(shape), np.where(still, flat.shape[1], ess).reshape(
        shape
    )
