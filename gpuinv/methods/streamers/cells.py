"""The crossline problem of `kernels.crossline`, defined in JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.lanes import apart
from gpuinv.kernels.crossline import CELLS, MODEL_ERROR, PICKS, Cables, Chunks, sines
from gpuinv.physics.ghost import ghosted
from gpuinv.solvers.pursuit import Picks, as_real_matrix, posterior_mean, pursue


def _turn(angle: jax.Array) -> jax.Array:
    """exp(i angle), by a series at a quarter of it. XLA's own sine is not vectorised on a CPU."""
    x = (angle - 2 * np.pi * jnp.round(angle / (2 * np.pi))) / 4
    square = x * x
    sine = x * (1 - square / 6 * (1 - square / 20 * (1 - square / 42)))
    cosine = 1 - square / 2 * (1 - square / 12 * (1 - square / 30 * (1 - square / 56)))
    for _ in range(2):
        sine, cosine = 2 * sine * cosine, (cosine - sine) * (cosine + sine)
    return jax.lax.complex(*apart((cosine, sine)))


def atoms(kappa: jax.Array, cables: Cables, count: int, ghost: bool) -> jax.Array:
    """(component x streamer, atom): p, dp/dy over kappa and, with a ghost, dp/dz over kappa."""
    sine = sines(count)
    cosine = np.sqrt(1 - sine**2)
    wave = _turn(kappa * cables.y[:, None] * sine)
    if not ghost:
        return apart(np.float32(np.sqrt(2)) * jnp.concatenate([wave, 1j * sine * wave]))
    pressure, slope = ghosted(_turn(kappa * cables.depth[:, None] * cosine), cables.reflection)
    return apart(
        jnp.concatenate([pressure * wave, 1j * sine * pressure * wave, cosine * slope * wave])
    )


def _whitened(
    chunk: Chunks, expected: jax.Array, cables: Cables
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The data and gains for waves of unit power, and that power's root.

    `expected` is each row's mean square for such waves.
    """
    rows, streamers = len(chunk.noise), len(cables.y)
    scale = jnp.where(np.arange(rows)[:, None] < streamers, 1, chunk.ratio)
    power, ones = chunk.data[:rows] ** 2 + chunk.data[rows:] ** 2, jnp.ones(rows)
    pressure = (np.arange(rows) < streamers) / np.float32(streamers) @ power
    trust = 1 / (chunk.noise + 0.1 * pressure)
    level = (
        ones
        @ (trust * (power - chunk.noise))
        / (ones @ (trust * (scale**2 * expected + cables.faint)))
    )
    level = jnp.maximum(level, 0)
    weight = jax.lax.rsqrt(chunk.noise + MODEL_ERROR * level)
    data = jnp.concatenate([weight, weight]) * chunk.data
    return data, weight * scale * jnp.sqrt(level), jnp.sqrt(level)


def _over(function: Callable[[Any], Any], chunks: Any) -> Any:
    """All chunks at once on a GPU; on a CPU one after another, which keeps each in its cache."""
    return jax.lax.platform_dependent(
        chunks, cpu=partial(jax.lax.map, function), default=jax.vmap(function)
    )


@partial(jax.jit, static_argnames=("count", "ghost"))
def pick(chunks: Chunks, cables: Cables, count: int, ghost: bool) -> Picks:
    """The strongest plane waves in each cell: (chunk, pick, cell) atom numbers and powers.

    The residual is the share of each cell's whitened energy that they leave.
    """

    def one(chunk: Chunks) -> Picks:
        dictionary, streamers = atoms(chunk.kappa, cables, count, ghost), len(cables.y)
        expected = (dictionary.real**2 + dictionary.imag**2) @ jnp.full((count, 1), 1 / count)
        data, gain, size = _whitened(chunk, expected, cables)
        rows = len(gain)
        unscaled = jnp.where(np.arange(rows)[:, None] < streamers, gain, gain / chunk.ratio)
        damping = cables.faint * (jnp.ones(rows) @ unscaled**2) + 1
        noise = jnp.ones(rows) @ (chunk.noise / (chunk.noise + MODEL_ERROR * size**2))
        found = pursue(dictionary, data, gain, damping, noise, PICKS)
        left = found.residual / (jnp.ones(2 * rows) @ data**2 + 1e-9)
        return Picks(found.position, found.power * size**2, left)

    return _over(one, chunks)


def _amplitudes(chunk: Chunks, prior: jax.Array, cables: Cables, ghost: bool) -> jax.Array:
    dictionary = atoms(chunk.kappa, cables, len(prior), ghost)
    expected = (dictionary.real**2 + dictionary.imag**2) @ prior
    data, gain, size = _whitened(chunk, expected, cables)
    return size * posterior_mean(dictionary, data, gain, prior)


@partial(jax.jit, static_argnames="ghost")
def wavefields(
    spectra: jax.Array,
    cables: Cables,
    y: jax.Array,
    weights: jax.Array,
    chunks: Chunks,
    row: jax.Array,
    ghost: bool,
) -> jax.Array:
    """The total and, with a ghost, the upgoing pressure at `y`, times `weights`: (y, field, cell).

    Each cell's prior is that `row` of the (row, atom) `spectra`, which sum to one.
    """
    count = spectra.shape[1]
    sine = sines(count)

    def one(item: tuple[Chunks, jax.Array]) -> jax.Array:
        chunk, rows = item
        amplitudes = _amplitudes(chunk, spectra[rows].T, cables, ghost)
        factors = jnp.full((1, count), np.sqrt(2), jnp.complex64)
        if ghost:
            rising = _turn(chunk.kappa * cables.datum * np.sqrt(1 - sine**2))
            factors = jnp.stack([ghosted(rising, cables.reflection)[0], rising])
        waves = weights[:, None, None] * _turn(chunk.kappa * y[:, None, None] * sine) * factors
        waves = apart(waves).reshape(-1, count)
        return (as_real_matrix(waves) @ amplitudes).reshape(2, len(y), -1, CELLS)

    parts = jnp.moveaxis(_over(one, (chunks, row)), 0, 3)
    return jax.lax.complex(*parts).reshape(*parts.shape[1:3], -1)


@partial(jax.jit, static_argnames="ghost")
def recordings(
    chunks: Chunks, spectra: jax.Array, row: jax.Array, cables: Cables, probes: Cables, ghost: bool
) -> jax.Array:
    """What streamers at `probes` would record: (component, probe, cell). See `wavefields`."""

    def one(item: tuple[Chunks, jax.Array]) -> jax.Array:
        chunk, rows = item
        operator = as_real_matrix(atoms(chunk.kappa, probes, spectra.shape[1], ghost))
        found = operator @ _amplitudes(chunk, spectra[rows].T, cables, ghost)
        found = jax.lax.complex(*jnp.split(found, 2)).reshape(-1, len(probes.y), CELLS)
        return found.at[1:].multiply(chunk.ratio)

    found = jnp.moveaxis(_over(one, (chunks, row)), 0, 2)
    return found.reshape(*found.shape[:2], -1)
