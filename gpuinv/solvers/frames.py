"""Variables in which a mode of a posterior is nearly a unit normal, learnt from its draws.

Precise data confine a posterior to a thin, curved sheet. The axes of a frame run from the loosest
to the tightest, and each is shifted by a quadratic in the first few before it, which flattens the
sheet. Such a shift changes no volume.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.lanes import apart, times
from gpuinv.solvers.modes import Mixture

_LOOSE = 7  # axes along which a frame may bend


class Frame(NamedTuple):
    """x = centre + w[i] axes[i] + w[j] w[k] bends[j, k], over (member, mode, ...)."""

    centre: Any
    axes: Any
    bends: Any

    @classmethod
    def straight(cls, mixture: Mixture) -> "Frame":
        size = mixture.mean.shape[-1]
        loose = max(min(size - 1, _LOOSE), 1)
        bends = np.zeros((*mixture.weight.shape, loose, loose, size), np.float32)
        return cls(mixture.mean.copy(), mixture.root.swapaxes(2, 3).copy(), bends)

    def placed(self, white: jax.Array) -> tuple[jax.Array, Callable[[jax.Array], jax.Array]]:
        """x, and what takes a gradient by x to one by w. The arrays here have the batch last."""
        loose = white[: len(self.bends)]
        turned = apart(times(self.bends, loose))

        def back(slope: jax.Array) -> jax.Array:
            along, bent = apart([times(a.swapaxes(0, 1), slope) for a in (self.axes, turned)])
            return apart(jnp.concatenate([along[: len(bent)] + 2 * bent, along[len(bent) :]]))

        return apart(self.centre + times(self.axes, white) + times(turned, loose)), back


def refitted(
    mixture: Mixture, draws: np.ndarray, labels: np.ndarray
) -> tuple[Mixture, Frame, np.ndarray]:
    """Each mode moved to its (member, draw, variable) draws; its frame; and the draws in it."""
    weight, mean, root = (part.copy() for part in mixture)
    frames, white = Frame.straight(mixture), np.empty(draws.shape)
    for mode in np.flatnonzero(weight.any(axis=0)):
        rows = np.flatnonzero(weight[:, mode])
        cell, inside = (rows, mode), (labels[rows] == mode)[..., None]
        mean[cell], root[cell] = _moments(draws[rows], inside, mean[cell], root[cell])
        frame, own = _bent(draws[rows], inside, mean[cell], root[cell], frames.bends.shape[2])
        for whole, part in zip(frames, frame, strict=True):
            whole[cell] = part
        white[rows] = np.where(inside, own, white[rows])
        weight[cell] = 0.2 * weight[cell] + 0.8 * (inside.sum(axis=(1, 2)) + 1) / draws.shape[1]
    return Mixture(weight, mean, root), frames, white


def _moments(
    draws: np.ndarray, inside: np.ndarray, mean: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance's root, changed as far as the draws are significant."""
    size = draws.shape[-1]
    count = inside.sum(axis=1) + size
    white = (draws - mean[:, None]) @ np.linalg.inv(root).swapaxes(1, 2) * inside
    shift = white.sum(axis=1) / count
    white = (white - shift[:, None]) * inside
    scatter = white.swapaxes(1, 2) @ white + size * np.eye(size)
    values, vectors = np.linalg.eigh(scatter / count[..., None])
    logs = np.log(values)
    values = np.exp(logs * np.maximum(1 - 4 * size / count / (logs**2 + 1e-12), 0))
    change = np.linalg.cholesky(vectors * values[:, None] @ vectors.swapaxes(1, 2))
    return mean + np.einsum("mij,mj->mi", root, shift), root @ change


def _bent(
    draws: np.ndarray, inside: np.ndarray, mean: np.ndarray, root: np.ndarray, loose: int
) -> tuple[Frame, np.ndarray]:
    """Regress each principal component on 1, the unit variables before it, and their products."""
    vectors, spreads, _ = np.linalg.svd(root)
    components = (draws - mean[:, None]) @ (vectors / spreads[:, None]) * inside
    (members, _, size), count = components.shape, inside.sum(axis=(1, 2))
    # Columns: 1, then each unit variable, followed by its products with the loose ones so far.
    pairs = [(i, j) for i in range(size) for j in [-1, *range(i + 1 if i < loose else 0)]]
    design = np.empty((members, 1 + len(pairs), draws.shape[1]), np.float32)
    factors = np.zeros((members, 1 + len(pairs), size))
    design[:, 0], white, used = inside[..., 0], np.empty(components.shape), 1
    gram = np.zeros((members, 1 + len(pairs), 1 + len(pairs)))
    gram[:, 0, 0] = count
    for axis in range(size):
        known, target = design[:, :used], components[..., axis, None].astype(np.float32)
        cross = known @ target
        fit = np.linalg.solve(gram[:, :used, :used] + 2 * np.eye(used), cross)
        explained, whole = np.sum(fit * cross, axis=(1, 2)), np.sum(target**2, axis=(1, 2))
        rest = (np.maximum(whole - explained, 0) + 1) / np.maximum(count - used, 1)
        # Draws are correlated, so chance explains more than it would of independent ones.
        fit *= np.maximum(1 - 2 * used * rest / (explained + 1e-9), 0)[:, None, None]
        left = target[..., 0] - (fit.astype(np.float32).swapaxes(1, 2) @ known)[:, 0]
        spread = np.sqrt((np.sum(left**2, axis=1) + 2) / (count + 2))
        white[..., axis] = left / spread[:, None]
        factors[:, :used, axis], factors[:, used, axis] = fit[..., 0], spread
        new = [white[..., i] * (white[..., j] if j >= 0 else 1) for i, j in pairs if i == axis]
        added, used = slice(used, used + len(new)), used + len(new)
        design[:, added] = np.stack(new, axis=1)
        gram[:, added, :used] = design[:, added] @ design[:, :used].swapaxes(1, 2)
        gram[:, :used, added] = gram[:, added, :used].swapaxes(1, 2)
    columns = factors @ (vectors * spreads[:, None]).swapaxes(1, 2)
    axes, bends = np.empty((members, size, size)), np.zeros((members, loose, loose, size))
    for column, (i, j) in enumerate(pairs, 1):
        if j < 0:
            axes[:, i] = columns[:, column]
        else:
            bends[:, i, j] = bends[:, j, i] = columns[:, column] / (1 if i == j else 2)
    return Frame(mean + columns[:, 0], axes, bends), white
