"""The primary reflections of a stack of plane layers, in JAX, at any times between samples.

Layers and interfaces run along the first axis.
"""

from itertools import accumulate
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.lanes import apart, times, total
from gpuinv.physics import reflection

Pair = tuple[jax.Array, jax.Array]  # real and imaginary parts

_SINE = [(-1) ** n * np.pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(6)][::-1]
_COSINE = [(-1) ** n * np.pi ** (2 * n) / factorial(2 * n) for n in range(7)][::-1]


def _polynomial(coefficients: list[float], x: jax.Array) -> Any:
    total: Any = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def _circle(turns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosine and sine of 2 pi turns. Unlike XLA's own on a CPU, these series vectorise."""
    part = turns - jnp.floor(turns + 0.5)
    sine, cosine = part * _polynomial(_SINE, part * part), _polynomial(_COSINE, part * part)
    return 1 - 2 * sine * sine, 2 * sine * cosine


@_circle.defjvp
def _circle_slope(values: tuple, changes: tuple) -> tuple[tuple, tuple]:
    (cosine, sine), angle = _circle(*values), 2 * np.pi * changes[0]
    return (cosine, sine), (-sine * angle, cosine * angle)


def phasors(shares: jax.Array, count: int) -> Pair:
    """The (spike, frequency, ...) Fourier coefficients of unit spikes, at shares of the period."""
    orders = np.arange(count, dtype=np.float32).reshape(-1, *[1] * (shares.ndim - 1))
    return apart(_circle(-shares[:, None] * orders))


def spike_spectrum(sizes: jax.Array, unit: Pair) -> Pair:
    """The (frequency, ...) sum of spikes with these `phasors`."""
    return times(unit[0], sizes), times(unit[1], sizes)


def spike_slopes(sizes: jax.Array, unit: Pair, slopes: Pair) -> Pair:
    """From a function's slopes by that spectrum, its slopes by the spikes' sizes and shares."""
    along, across = [], []
    for order, (real, imaginary) in enumerate(zip(*slopes, strict=True)):
        cosine, sine = unit[0][:, order], unit[1][:, order]
        along.append(real * cosine + imaginary * sine)
        across.append(2 * np.pi * order * (real * sine - imaginary * cosine))
    return total(along), sizes * total(across)


def layer_delays(thickness: Any, vp: Any, slowness: Any = None) -> jax.Array:
    """The two-way time from the top to each interface, at a slowness along the layers."""
    steps = 2 * thickness / vp
    if slowness is not None:
        steps = steps * jnp.sqrt(jnp.maximum(1 - (slowness * vp) ** 2, 1e-3))
    return _before_each(steps)


def _before_each(steps: jax.Array) -> jax.Array:
    """The sums of the first 0, 1, ... n steps."""
    return jnp.stack(list(accumulate(steps, initial=jnp.zeros_like(steps[0]))))


def coefficients(rocks: reflection.Rock, slowness: Any = None, losses: bool = False) -> jax.Array:
    """What each interface between these rocks reflects; with `losses`, back through those above."""
    upper, lower = (
        (rocks[0][part], rocks[1][part], rocks[2][part]) for part in (slice(-1), slice(1, None))
    )
    if slowness is None:
        first, second = upper[0] * upper[2], lower[0] * lower[2]
        reflected = (second - first) / (second + first)
        through = 1 - reflected**2
    else:
        sine = jnp.minimum(slowness * upper[0], reflection.NEAR_CRITICAL)
        reflected, through = reflection.zoeppritz_both_ways(upper, lower, sine)
    if not losses:
        return reflected
    return reflected * jnp.exp(_before_each(jnp.log(jnp.maximum(through[:-1], 1e-6))))
