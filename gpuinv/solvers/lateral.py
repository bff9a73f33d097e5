"""Correlation between the members of a 2-D grid: exp(-|i| / Li - |j| / Lj).

Its inverse is tridiagonal along each axis, and its eigenvectors are cosines. They are the DCT's
but for the edge condition: the DCT's mirror would double the variance along every edge.
"""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

Lengths = tuple[float, float]


def _precision(size: int, length: float) -> tuple[np.ndarray, float]:
    """The diagonal and the off-diagonal value of one axis's inverse correlation."""
    if size == 1 or length == 0:
        return np.ones(size), 0.0
    rho = np.exp(-1 / length)
    diagonal = np.full(size, 1 + rho**2)
    diagonal[[0, -1]] = 1
    return diagonal / (1 - rho**2), -rho / (1 - rho**2)


@lru_cache(maxsize=8)
def eigenbasis(size: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues of one axis's correlation, and its eigenvectors as columns."""
    diagonal, beside = _precision(size, length)
    inverse, vectors = scipy.linalg.eigh_tridiagonal(diagonal, np.full(size - 1, beside))
    return (1 / inverse).astype(np.float32), vectors.astype(np.float32)


def causal_root(size: int, length: float) -> np.ndarray:
    """The lower-triangular root of one axis's correlation.

    Its memory fades with distance, so overlapping pieces of a grid that are given the same white
    noise come out the same.
    """
    if length == 0:
        return np.eye(size, dtype=np.float32)
    lag = np.arange(size)[:, None] - np.arange(size)
    root = np.tril(np.exp(-np.minimum(np.abs(lag) / length, 40)))
    root[:, 1:] *= np.sqrt(1 - np.exp(-2 / length))
    return root.astype(np.float32)


def across(first: jax.Array, second: jax.Array, array: jax.Array) -> jax.Array:
    """Multiply the two leading axes of a 3-D array by a matrix each."""
    rows, columns, depth = array.shape
    array = (first @ array.reshape(rows, columns * depth)).reshape(array.shape)
    return jnp.matmul(second, array)


def remaining_variance(live: np.ndarray, lengths: Lengths, strength: float) -> np.ndarray:
    """The variance left in a unit field once its live members are measured with this precision.

    That is the diagonal of (K^-1 + strength M)^-1. The matrix is block tridiagonal, so one sweep
    down the longer axis and one back give it exactly.
    """
    if live.shape[1] > live.shape[0]:
        return remaining_variance(live.T, lengths[::-1], strength).T
    outer, link = _precision(live.shape[0], lengths[0])
    diagonal, beside = _precision(live.shape[1], lengths[1])
    inner = np.diag(diagonal) + beside * (np.eye(len(diagonal), k=1) + np.eye(len(diagonal), k=-1))
    coupling = link * inner
    partial: list[np.ndarray] = []
    for row, weight in zip(live, outer, strict=True):
        block = weight * inner + np.diag(strength * row)
        partial.append(
            np.linalg.inv(block - coupling @ partial[-1] @ coupling if partial else block)
        )
    covariance = partial.pop()
    variance = [np.diag(covariance).copy()]
    for own in reversed(partial):
        carry = own @ coupling
        covariance = own + carry @ covariance @ carry.T
        variance.append(np.diag(covariance).copy())
    return np.array(variance[::-1])
