"""Ways to compare modelled (..., receiver, time) traces with observed ones.

Each gives every trace's misfit, and the scale that the sum of them is divided by. All are zero for
equal traces, and about one for unrelated ones.
"""

from functools import partial

import jax
import jax.numpy as jnp
from scipy.fft import next_fast_len

_FLOOR = 0.01  # of the observed trace's energy, added to any that is divided by
_FAINT = 0.03  # of the median energy in a gather, at which a trace counts half
_WHITE = 0.01  # of the peak power, added in the adaptive filter's division
_REACH = 2.0  # periods of the band's corner, at which the filter's penalty on lag levels off


def _energy(traces: jax.Array) -> jax.Array:
    return jnp.sum(traces**2, axis=-1, keepdims=True)


def _unit(modelled: jax.Array, observed: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Both over the observed trace's norm, and a weight that fades out traces with only noise."""
    live = (energy := _energy(observed)) > 1e-12
    gain = live * jax.lax.rsqrt(jnp.where(live, energy, 1))
    usual = jnp.nanmedian(jnp.where(live, energy, jnp.nan), axis=-2, keepdims=True)
    weight = jnp.where(live, energy / (energy + _FAINT * usual), 0)
    return gain * modelled, gain * observed, weight[..., 0]


def least_squares(modelled: jax.Array, observed: jax.Array, _: float) -> tuple[jax.Array, ...]:
    return _energy(modelled - observed)[..., 0], _energy(observed)[..., 0]


def correlation(modelled: jax.Array, observed: jax.Array, _: float) -> tuple[jax.Array, ...]:
    """One less the correlation coefficient, whatever each trace's amplitude."""
    *pair, weight = _unit(modelled, observed)
    ours, theirs = (trace * jax.lax.rsqrt(_energy(trace) + _FLOOR) for trace in pair)
    return weight * _energy(ours - theirs)[..., 0] / 2, weight


def envelope(modelled: jax.Array, observed: jax.Array, _: float) -> tuple[jax.Array, ...]:
    """The difference of the envelopes, relative to each observed trace."""
    *pair, weight = _unit(modelled, observed)
    samples = observed.shape[-1]
    traces, size = jnp.stack(pair), next_fast_len(2 * samples, real=True)
    turned = jnp.fft.irfft(-1j * jnp.fft.rfft(traces, size), size)[..., :samples]
    ours, theirs = jnp.sqrt(traces**2 + turned**2 + _FLOOR / samples)
    return weight * _energy(ours - theirs)[..., 0], weight


def adaptive(modelled: jax.Array, observed: jax.Array, period: float) -> tuple[jax.Array, ...]:
    """How far from zero lag the energy lies, in the filter that turns the data into the model's.

    It grows with a delay of up to several periods, where the others turn back after half of one
    (Warner and Guasch, 2016). What the filter has there even for equal traces is taken off.
    """
    *pair, weight = _unit(modelled, observed)
    size = next_fast_len(2 * observed.shape[-1], real=True)
    spectra = jnp.fft.rfft(jnp.stack(pair), size)
    power = jnp.abs(known := jax.lax.stop_gradient(spectra[1])) ** 2
    level = power + _WHITE * power.max(axis=-1, keepdims=True) + 1e-12
    filters = jnp.fft.irfft(spectra * (known.conj() / level), size)
    ours, theirs = filters * jax.lax.rsqrt(_energy(filters) + _FLOOR * _energy(filters[1]) + 1e-12)
    lag = jnp.minimum(jnp.arange(size), size - jnp.arange(size)) / (_REACH * period)
    penalty = 1 - jnp.exp(-(lag**2) / 2)
    return weight * jnp.sum(penalty * (ours - theirs) ** 2, axis=-1), weight


MISFITS = {f.__name__: f for f in (least_squares, correlation, envelope, adaptive)}
AMPLITUDE_FREE = ("correlation", "adaptive")


@partial(jax.jit, static_argnames="name")
def compare(
    name: str,
    modelled: jax.Array,
    observed: jax.Array,
    weights: jax.Array,
    trust: jax.Array,
    period: float,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The summed misfit and scale, and the former's derivative by the modelled gathers.

    `weights` mutes the samples, `trust` weighs each trace's part, and `period` is in samples.
    """

    def total(modelled: jax.Array) -> tuple[jax.Array, jax.Array]:
        misfit, scale = MISFITS[name](modelled * weights, observed * weights, period)
        return jnp.sum(trust * misfit), jnp.sum(trust * scale)

    (misfit, scale), slope = jax.value_and_grad(total, has_aux=True)(modelled)
    return misfit, scale, slope
