"""The definition, in JAX.

All fields share one array, and so one transform: XLA's CPU threads can deadlock on two at once.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.kernels.extrapolation import Medium


class State(NamedTuple):
    """`fields` is (2, shot, frequency, x[, y]). The sums are over (depth, x[, y])."""

    fields: Any
    image: Any
    light: Any


def _turn(angle: jax.Array, size: jax.Array) -> jax.Array:
    return jax.lax.complex(size * jnp.cos(angle), -size * jnp.sin(angle))


@jax.jit
def _steps(
    state: State, added: jax.Array, medium: Medium, omega: jax.Array, first: Any, last: Any
) -> State:
    """Add to the fields at the depth `first`, and image each depth from there to before `last`."""
    axes = tuple(range(-medium.taper.ndim, 0))
    omega = omega.reshape(-1, *[1] * len(axes))

    def step(depth: jax.Array, state: State) -> State:
        fields, slowness = state.fields, medium.slowness[depth]
        spectrum, lens = (
            jnp.fft.fftn(fields, axes=axes),
            _turn(omega * slowness * medium.step, medium.taper),
        )

        def add(number: jax.Array, total: jax.Array) -> jax.Array:
            low, own, high = (medium.references[depth, number + n] for n in range(3))
            share = jnp.minimum((slowness - low) / (own - low), (high - slowness) / (high - own))
            square = (omega * own) ** 2 - medium.wavenumbers
            travelling, fading = (jnp.sqrt(jnp.maximum(s, 0)) for s in (square, -square))
            shift = _turn((travelling - omega * own) * medium.step, jnp.exp(-fading * medium.step))
            return total + jnp.fft.ifftn(spectrum * shift, axes=axes) * (lens * share.clip(0))

        source, receiver = fields.reshape(2, -1, *slowness.shape)
        image = jnp.sum(source.real * receiver.real - source.imag * receiver.imag, axis=0)
        light = jnp.sum(source.real**2 + source.imag**2, axis=0)
        return State(
            jax.lax.fori_loop(0, medium.count[depth], add, jnp.zeros_like(fields)),
            state.image.at[depth].add(image),
            state.light.at[depth].add(light),
        )

    return jax.lax.fori_loop(first, last, step, state._replace(fields=state.fields + added))


def descend(medium: Medium, omega: np.ndarray, added: Iterable[tuple]) -> np.ndarray:
    state, on_device = None, jax.device_put(medium)
    for first, last, fields in added:
        state = state or State(0 * fields, *np.zeros((2, *medium.slowness.shape), np.float32))
        state = _steps(state, fields, on_device, omega, first, last)
    assert state is not None
    return np.array(state[1:])
