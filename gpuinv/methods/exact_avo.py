"""Angle stacks from an earth, linear or exact, and the exact problem's mode and Laplace variance.

An earth is ln(Zp, Zs, rho) as (..., 3, time). Angles are radians, and `matrices` are the
(stack, sample, interface) convolutions of `StackModel`.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from gpuinv._errors import warn
from gpuinv.backend.device import to_device
from gpuinv.methods.stack_model import READOUT, StackModel
from gpuinv.physics import reflection
from gpuinv.solvers.linear_gaussian import LinearGaussian

# The variance uses the combinations of data whose signal could be this share of their noise,
# if the exact response gave each stack the second share of signal that the linear one lacks.
_WEAKEST, _UNFORESEEN = 0.03, 0.02
_BATCH_NUMBERS = 2**22


def _convolved(coefficients: jax.Array, matrices: jax.Array) -> jax.Array:
    """An earth without padding has no reflections beyond its ends."""
    pad = (matrices.shape[2] - coefficients.shape[-1]) // 2
    within = matrices[..., pad : matrices.shape[2] - pad]
    return jnp.stack([coefficients[..., a, :] @ m.T for a, m in enumerate(within)], axis=-2)


def _shear(earth: jax.Array) -> jax.Array:
    """ln(vs / vp) midway across each interface."""
    ratio = earth[..., 1:2, :] - earth[..., :1, :]
    return (ratio[..., 1:] + ratio[..., :-1]) / 2


def _coefficients(steps: jax.Array, shear: jax.Array, angles: jax.Array) -> jax.Array:
    zp, zs, rho = jnp.split(steps, 3, axis=-2)
    one, above = jnp.ones((), steps.dtype), shear - (zs - zp) / 2
    upper = one, jnp.exp(above), one
    lower = jnp.exp(zp - rho), jnp.exp(above + zs - rho), jnp.exp(rho)
    return reflection.zoeppritz_before_critical(upper, lower, angles[:, None])


@jax.jit
def linear_response(
    earth: Any, background: Any, angles: jax.Array, matrices: jax.Array
) -> jax.Array:
    """Fatti's equation with the background's Vs/Vp."""
    ratio = jnp.exp(2 * _shear(background))
    weights = reflection.fatti_weights(jnp.sin(angles[:, None]) ** 2, ratio)
    zp, zs, rho = jnp.split(jnp.diff(earth), 3, axis=-2)
    return _convolved(weights[0] * zp + weights[1] * zs + weights[2] * rho, matrices)


def shear_response(
    earth: jax.Array, ratio: jax.Array, angles: jax.Array, matrices: jax.Array
) -> jax.Array:
    """The part of that which is proportional to each interface's (vs / vp)^2."""
    sine = jnp.sin(angles[:, None]) ** 2
    with_ratio, without = (reflection.fatti_weights(sine, r) for r in (1, 0))
    _, zs, rho = jnp.split(jnp.diff(earth), 3, axis=-2)
    return _convolved(ratio * (with_ratio[1] * zs + (with_ratio[2] - without[2]) * rho), matrices)


@jax.jit
def exact_response(earth: Any, angles: jax.Array, matrices: jax.Array) -> jax.Array:
    """Zoeppritz's equation between each pair of samples."""
    return _convolved(_coefficients(jnp.diff(earth), _shear(earth), angles), matrices)


def _interfaces(
    change: jax.Array, anchor: jax.Array, background: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The steps of the background with a padded, flattened change; and `_shear` with another."""
    change, anchor = (a.reshape(*a.shape[:-1], 3, -1) for a in (change, anchor))
    pad = (change.shape[-1] - background.shape[-1]) // 2
    held = jnp.pad(background, [(0, 0)] * (background.ndim - 1) + [(pad, pad)], "edge")
    return jnp.diff(held) + jnp.diff(change), _shear(held) + _shear(anchor)


def _forward(change: jax.Array, anchor: jax.Array, background: jax.Array, shared: Any) -> jax.Array:
    angles, matrices, present = shared
    stacks = _convolved(_coefficients(*_interfaces(change, anchor, background), angles), matrices)
    return stacks.reshape(*stacks.shape[:-2], -1) * present


@jax.jit
def _slopes(change: Any, background: Any, angles: jax.Array, root: jax.Array) -> jax.Array:
    """(column, trace, stack, interface): how each coefficient follows a step along a root's column.

    This is compiled apart from `_explained`, or XLA would repeat it for every mode.
    """
    steps, shear = _interfaces(change, change, background)
    _, derivative = jax.linearize(lambda s: _coefficients(s, shear, angles), steps)
    return jax.vmap(derivative)(jnp.broadcast_to(root.T[:, None, :, None], (3, *steps.shape)))


@jax.jit
@partial(jax.vmap, in_axes=(1, None, None, None))
def _explained(
    slopes: jax.Array, modes: jax.Array, among_steps: jax.Array, to_samples: jax.Array
) -> jax.Array:
    """The (3, 3, time) covariance that one trace's data remove, along the root's columns.

    `modes` is (stack, mode, interface). The last two are the prior's correlations in time: of
    steps with steps, and of steps with the samples kept.
    """
    count = modes.shape[1]
    jacobian = sum(own[:, None] * slopes[:, row] for row, own in enumerate(modes))
    rows, unit = jnp.reshape(jacobian, (3 * count, -1)), jnp.eye(count, dtype=modes.dtype)
    total = (rows @ among_steps).reshape(count, -1) @ rows.reshape(count, -1).T
    whiten = jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(total + unit), unit, lower=True)
    gain = (whiten @ (rows @ to_samples).reshape(count, -1)).reshape(count, 3, -1)
    return jnp.sum(gain[:, None] * gain[:, :, None], axis=0)


class Laplace:
    """The exact refinement of a linear problem, from whose data those `absent` are cut off."""

    def __init__(
        self, model: StackModel, linear: LinearGaussian, absent: np.ndarray, arrays: tuple
    ) -> None:
        from gpuinv.solvers.nonlinear_gaussian import NonlinearGaussian  # optax is slow to import

        self.linear, self.pad, self.angles = linear, model.pad, model.angles
        self.search = NonlinearGaussian(linear, _forward, (*arrays, to_device(~absent)))
        count, samples = arrays[1].shape[:2]
        signal = linear.operator @ linear.prior @ linear.operator.T
        signal *= 1 + _UNFORESEEN * np.kron(np.eye(count), np.ones((samples, samples)))
        strength, vectors = scipy.linalg.eigh(signal, linear.noise)
        kept = 16 * -(-max(int(np.sum(strength > _WEAKEST)), 1) // 16)
        vectors = (vectors[:, -kept:] * ~absent[:, None]).reshape(count, samples, -1)
        values, axes = np.linalg.eigh(model.covariance)
        correlation = np.diff(model.time_correlation(samples), axis=0)
        parts = (
            vectors.swapaxes(1, 2) @ model.convolution(samples),
            np.diff(correlation),
            correlation[:, self.pad : -self.pad],
        )
        self._arrays, root = list(map(to_device, parts)), axes * np.sqrt(values.clip(0))
        self._radians, self._root, self._readout = arrays[0], to_device(root), READOUT @ root
        self._alone = linear.uncoupled().variance(np.ones((1, 1), bool)) if linear.coupled else None

    def solve(
        self, data: np.ndarray, absent: np.ndarray, background: np.ndarray, live: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change to the background at the mode, and the variance of each property there."""
        change, unsettled = self.search.mode(data, absent, background)
        if unsettled.any():
            warn(
                "The exact refinement did not settle at some traces, so results there are "
                "approximate. Higher noise levels or fewer far angles will help."
            )
        shape = (*live.shape, len(READOUT), background.shape[-1])
        prior = self.linear.prior_variance.reshape(shape[2:]).astype(np.float32)
        variance = np.broadcast_to(prior, shape).copy()
        cells = np.argwhere(live)
        batch = int(np.clip(_BATCH_NUMBERS // (3 * self._arrays[0][0].size), 1, 64))
        for start in range(0, len(cells), batch):
            chosen = tuple(cells[np.minimum(np.arange(start, start + batch), len(cells) - 1)].T)
            slopes = _slopes(change[chosen], background[chosen], self._radians, self._root)
            explained = np.asarray(_explained(slopes, *self._arrays))
            removed = np.einsum("rp,gpqt,rq->grt", self._readout, explained, self._readout)
            variance[chosen] = np.maximum(prior - removed, 1e-4 * prior)
        if self._alone is not None:
            # Neighbours are taken to cut the variance by as much as in the linear problem.
            alone = np.maximum(self._alone, 1e-4 * prior.ravel()).reshape(shape[2:])
            factor = np.where(live[..., None, None], variance / alone, 1)
            coupled = np.asarray(self.linear.variance(live)).reshape(shape)
            variance = np.minimum(coupled * factor, prior)
        self.linear.release()
        change = change.reshape(*live.shape, 3, -1)[..., self.pad : -self.pad]
        earth = background + change
        fastest = np.exp(np.diff(earth[..., 0, :] - earth[..., 2, :]).max())
        if fastest * np.sin(np.radians(self.angles.max())) > reflection.NEAR_CRITICAL:
            warn(
                "The result reaches the critical angle in places, where plane waves do not "
                "describe seismic. Leave out the farthest angles."
            )
        return change, variance
