"""Matching pursuit, and the Gaussian fit that follows it, for many small complex problems.

The problems share a dictionary of (row, atom), whose atoms lie along one smooth parameter. Each has
its own data and weights, and they make the last axis (see `backend.lanes`). Complex arrays are held
as real ones, with the real parts above the imaginary: XLA vectorises only those.

The data are whitened: data = gain * (dictionary @ amplitudes) + noise of unit variance.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from gpuinv.backend.lanes import apart


class Picks(NamedTuple):
    """Each (pick, problem)'s fractional atom number and squared amplitude; the energy left."""

    position: jax.Array
    power: jax.Array
    residual: jax.Array


def as_real_matrix(matrix: jax.Array) -> jax.Array:
    """The real matrix that does to stacked parts what this one does to complex numbers."""
    return jnp.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _twice(values: jax.Array) -> jax.Array:
    return jnp.concatenate([values, values])


def _peak(score: jax.Array) -> jax.Array:
    """Where positive scores peak along the first axis, by a parabola through the best three."""
    count = len(score)
    number = jnp.arange(count, dtype=jnp.int32)[:, None]
    # With its number in the last bits of each score, a plain maximum finds both.
    tagged = jax.lax.bitcast_convert_type(score, jnp.int32) & -count | number
    best = reduce(jnp.maximum, list(reduce(jnp.maximum, jnp.split(tagged, count // 8))))
    middle = jnp.clip(best & (count - 1), 1, count - 2)
    before, at, after = (jnp.take_along_axis(score, middle[None] + n, 0)[0] for n in (-1, 0, 1))
    bend = jnp.maximum(2 * at - before - after, 1e-6 * at + 1e-30)
    return middle + jnp.clip((after - before) / (2 * bend), -1, 1)


def pursue(
    dictionary: jax.Array,
    data: jax.Array,
    gain: jax.Array,
    damping: jax.Array,
    noise: jax.Array,
    most: int,
) -> Picks:
    """Take out the best-matching atom, `most` times or until the energy left is under `noise`.

    Picks lie between the atoms, whose number must be a power of two. `damping` is added to each
    one's squared norm, so that an atom which the data hardly see is not given a vast amplitude.
    """
    rows, count = dictionary.shape
    real, imaginary = dictionary.real, dictionary.imag
    adjoint, squares = apart((as_real_matrix(dictionary).T, (real**2 + imaginary**2).T))
    parts, gains = jnp.concatenate([real, imaginary]), _twice(gain)
    reach = 1 / (squares @ gain**2 + damping)
    number = jnp.arange(count, dtype=data.dtype)[:, None]

    def take(left: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        match = adjoint @ (gains * left)
        position = apart(_peak((match[:count] ** 2 + match[count:] ** 2) * reach))
        # Cubic convolution gives the atom at that position.
        far = jnp.minimum(jnp.abs(number - position), 2)
        share = jnp.where(far < 1, 1 + far**2 * (1.5 * far - 2.5), (1 - far) * (far - 2) ** 2 / 2)
        atom = gains * (parts @ share)
        turned = jnp.concatenate([-atom[rows:], atom[:rows]])
        sums = jnp.ones(2 * rows) @ jnp.concatenate(
            [atom * left, turned * left, atom * atom, left * left], axis=1
        )
        real, imaginary, norm, energy = sums.reshape(4, -1)
        scale = (energy > noise) / (norm + damping)
        power = scale**2 * (real**2 + imaginary**2)
        step = (energy > noise) / (norm + damping / 8)
        return left - step * (real * atom + imaginary * turned), (position, power)

    left, (position, power) = jax.lax.scan(take, data, length=most)
    return Picks(position, power, jnp.ones(2 * rows) @ left**2)


def posterior_mean(
    dictionary: jax.Array, data: jax.Array, gain: jax.Array, variance: jax.Array
) -> jax.Array:
    """The amplitudes, given independent Gaussian priors with this (atom, problem) `variance`.

    The data's covariance is Hermitian, so the sum of its real and imaginary parts holds it whole.
    It is bordered with the data, and Goodnight's sweeps leave the solution in the border.
    """
    rows = len(dictionary)
    real, imaginary = (jnp.pad(p, ((0, 1), (0, 0))) for p in (dictionary.real, dictionary.imag))
    pairs = real[:, None] * (real - imaginary) + imaginary[:, None] * (real + imaginary)
    covariance = (pairs.reshape(-1, len(variance)) @ variance).reshape(rows + 1, rows + 1, -1)
    scale, real, imaginary = (jnp.pad(p, ((0, 1), (0, 0))) for p in (gain, *jnp.split(data, 2)))
    unit = jnp.eye(rows + 1)[..., None]
    matrix = covariance * scale * scale[:, None] + unit
    matrix += (real + imaginary)[:, None] * unit[-1] + unit[-1][:, None] * (real - imaginary)

    for pivot in range(rows):
        plus, minus = matrix[:, pivot] - unit[pivot], matrix[pivot] - unit[pivot]
        half = 0.5 / matrix[pivot, pivot]
        real, imaginary, plus, minus = apart(
            (half * (plus + minus), half * (plus - minus), plus, minus)
        )
        matrix -= real[:, None] * minus + imaginary[:, None] * plus
    plus, minus = matrix[:-1, -1], matrix[-1, :-1]
    solution = _twice(gain) * jnp.concatenate([plus + minus, plus - minus]) / 2
    return _twice(variance) * (apart(as_real_matrix(dictionary).T) @ solution)
