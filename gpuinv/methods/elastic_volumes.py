"""From a Gaussian posterior of ln(Zp, Zs, rho) to the volumes that users see."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.methods.impedance import P90, UNITS
from gpuinv.methods.stack_model import PROPERTIES

_NAMES = {
    "zp": ("P-impedance", UNITS),
    "zs": ("S-impedance", UNITS),
    "rho": ("Density", "kg/m3"),
    "vpvs": ("Vp/Vs", "1"),
}
_KINDS = {
    "": "posterior median",
    "_p10": "10th percentile",
    "_p90": "90th percentile",
    "_background": "background model",
    "_resolution": "share of the prior variance that the data remove",
}
ATTRIBUTES = {
    name + kind: {"units": "1" if kind == "_resolution" else unit, "long_name": f"{label}, {text}"}
    for name, (label, unit) in _NAMES.items()
    for kind, text in _KINDS.items()
} | {
    "gas_probability": {
        "units": "1",
        "long_name": "Probability that P-impedance and Vp/Vs fall while S-impedance holds",
    }
}
# Zs holds if it falls by less than this share of the fall in Zp, so that Vp/Vs falls by the rest.
# Gas lowers it somewhat through density, and the prior's trend lowers its estimate further.
HOLDS = 2 / 3
_NODES, _WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(5))


def properties_of(earth: Any) -> dict[str, Any]:
    """The logarithm of each property, from (..., 3, time) ln(Zp, Zs, rho)."""
    zp, zs, rho = (earth[..., row, :] for row in range(3))
    return dict(zip(PROPERTIES, (zp, zs, rho, zp - zs), strict=True))


def _normal(x: jax.Array) -> jax.Array:
    return 0.5 + 0.5 * jax.lax.erf(x * 0.5**0.5)


def both_below(h: jax.Array, k: jax.Array, correlation: jax.Array) -> jax.Array:
    """The bivariate normal distribution function, by Sheppard's integral over tan(angle / 2)."""
    top = correlation / (1 + jnp.sqrt(1 - correlation**2))
    total = _normal(h) * _normal(k)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        u = top * (1 + node) / 2
        plus, minus = 1 + u * u, 1 - u * u
        exponent = (4 * h * k * u - (h * h + k * k) * plus) * plus / (2 * minus * minus)
        total += weight / (2 * np.pi) * top / plus * jnp.exp(jnp.maximum(exponent, -40))
    return jnp.clip(total, 0, 1)


def _gas(change: dict[str, jax.Array], variance: dict[str, jax.Array], drop: float) -> jax.Array:
    """The probability that ln Zp falls by `drop` or more, and that HOLDS ln Zp - ln Zs falls."""
    cross = (variance["zp"] + variance["zs"] - variance["vpvs"]) / 2
    mixed = HOLDS**2 * variance["zp"] - 2 * HOLDS * cross + variance["zs"]
    first, second = (jax.lax.rsqrt(jnp.maximum(v, 1e-12)) for v in (variance["zp"], mixed))
    correlation = jnp.clip((HOLDS * variance["zp"] - cross) * first * second, -0.995, 0.995)
    falls = (jnp.log1p(-drop) - change["zp"]) * first
    return both_below(falls, (change["zs"] - HOLDS * change["zp"]) * second, correlation)


@jax.jit
def _volumes(
    background: jax.Array,
    change: jax.Array,
    variance: jax.Array,
    prior: jax.Array,
    extra: Any,
    drop: float,
) -> tuple[dict[str, jax.Array], jax.Array]:
    volumes: dict[str, jax.Array] = {}
    variances = {}
    for row, (name, logs) in enumerate(properties_of(background + change).items()):
        variances[name] = jnp.broadcast_to(variance[..., row, :], logs.shape)
        median = jnp.exp(logs)
        spread = jnp.exp(P90 * jnp.sqrt(variances[name] + extra * prior[row] / prior[0]))
        volumes |= {name: median, f"{name}_p10": median / spread, f"{name}_p90": median * spread}
        volumes[f"{name}_resolution"] = jnp.clip(1 - variances[name] / (prior[row] + 1e-20), 0, 1)
    volumes["gas_probability"] = _gas(properties_of(change), variances, drop)
    return volumes, jnp.max(jnp.abs(change))


def volumes_of(
    background: np.ndarray,
    change: Any,
    variance: Any,
    prior: np.ndarray,
    extra: np.ndarray | float,
    gas_drop: float,
) -> tuple[dict[str, np.ndarray], float]:
    """Medians, bounds, resolution and gas probability; and the largest change.

    The background's error has the prior's proportions, with the variance `extra` in ln(Zp). It
    widens the bounds alone: the gas signature is a contrast with the surrounding rock.
    """
    volumes, largest = _volumes(background, change, variance, prior, extra, gas_drop)
    return {name: np.asarray(volumes[name]) for name in ATTRIBUTES if name in volumes}, float(
        largest
    )
