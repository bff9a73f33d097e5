"""Plane-wave PP reflection coefficients, in JAX. A rock is (vp, vs, rho); angles are radians."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

Rock = tuple[jax.Array, jax.Array, jax.Array]
NEAR_CRITICAL = 0.98  # the sine of the transmitted angle


def _cosine(sine: jax.Array) -> jax.Array:
    """Past 1 the wave dies away from the interface, for time dependence exp(+i w t)."""
    square = (1 - sine) * (1 + sine)
    size = jnp.sqrt(jnp.maximum(jnp.abs(square), 1e-20))
    return jnp.where(square > 0, size, -1j * size)


def _real_cosine(sine: jax.Array) -> jax.Array:
    """Exact up to `NEAR_CRITICAL`; beyond, it fades with a continuous slope in place of ending."""
    square, edge = (1 - sine) * (1 + sine), 1 - NEAR_CRITICAL**2
    fading = 2 * edge**1.5 / (3 * edge - jnp.minimum(square, edge))
    return jnp.where(square > edge, jnp.sqrt(jnp.maximum(square, edge)), fading)


def zoeppritz(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """The exact, complex coefficient."""
    return _zoeppritz(upper, lower, jnp.sin(angle), jnp.cos(angle), _cosine)[0]


def zoeppritz_before_critical(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """The same in real arithmetic, rounded off at the critical angle so that searches can pass."""
    return _zoeppritz(upper, lower, jnp.sin(angle), jnp.cos(angle), _real_cosine)[0]


def zoeppritz_both_ways(upper: Rock, lower: Rock, sine: jax.Array) -> tuple[jax.Array, jax.Array]:
    """That from the angle's sine, and the product of the P-wave transmissions down and back up."""
    return _zoeppritz(upper, lower, sine, jnp.sqrt(1 - sine**2), _real_cosine)


def _zoeppritz(
    upper: Rock,
    lower: Rock,
    p: jax.Array,
    down: jax.Array,
    cosine: Callable[[jax.Array], jax.Array],
) -> tuple[jax.Array, jax.Array]:
    """The closed form of Aki and Richards (1980), from the sine and cosine of the incidence.

    Their terms are multiplied through by both shear velocities, so that either side may be a fluid,
    and are in units of the upper vp and density, which keeps them within float32's range.
    """
    vp, vs1, vs2 = (speed / upper[0] for speed in (lower[0], upper[1], lower[1]))
    rho, through = lower[2] / upper[2], cosine(p * vp) / vp
    shear1, shear2 = cosine(p * vs1), cosine(p * vs2)
    d = 2 * (rho * vs2**2 - vs1**2)
    a, b, c = rho - 1 - d * p**2, rho - d * p**2, 1 + d * p**2
    f = jnp.where((vs1 == 0) & (vs2 == 0), 1, b * shear1 * vs2 + c * shear2 * vs1)
    h = (a * vs1 - d * through * shear1) * p**2
    even, odd = c * through * f + a * vs2 * h, down * (b * f - d * shear2 * h)
    return (odd - even) / (odd + even), 4 * rho * down * through * (f / (odd + even)) ** 2


def _contrasts(upper: Rock, lower: Rock) -> tuple[jax.Array, ...]:
    """The relative changes of vp and density, (vs / vp)^2, and that times the change of vs."""
    vp, vs, rho = ((a + b) / 2 for a, b in zip(upper, lower, strict=True))
    dvp, dvs, drho = (b - a for a, b in zip(upper, lower, strict=True))
    return dvp / vp, drho / rho, (vs / vp) ** 2, vs * dvs / vp**2


def aki_richards(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """First order in the contrasts, at the mean of the incident and transmitted angles."""
    speed, density, ratio, shear = _contrasts(upper, lower)
    square = jnp.sin((angle + jnp.arcsin(lower[0] / upper[0] * jnp.sin(angle))) / 2) ** 2
    return (density + speed / (1 - square)) / 2 - 2 * square * (ratio * density + 2 * shear)


def fatti_weights(sine: Any, ratio: Any) -> tuple[Any, Any, Any]:
    """What unit steps in ln(Zp), ln(Zs) and ln(rho) reflect, at sin^2(angle) and (vs / vp)^2."""
    tangent = sine / (1 - sine)
    return (1 + tangent) / 2, -4 * ratio * sine, 2 * ratio * sine - tangent / 2


def fatti(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """First order in the two impedances and density, at the incident angle."""
    _, density, ratio, _ = _contrasts(upper, lower)
    zp, zs = ((upper[n] * upper[2], lower[n] * lower[2]) for n in (0, 1))
    rp, rs = ((z[1] - z[0]) / jnp.where(z[1] + z[0] > 0, z[1] + z[0], 1) for z in (zp, zs))
    weights = fatti_weights(jnp.sin(angle) ** 2, ratio)
    return 2 * weights[0] * rp + 2 * weights[1] * rs + weights[2] * density


def shuey(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """Intercept, gradient and curvature, at the incident angle."""
    speed, density, ratio, shear = _contrasts(upper, lower)
    gradient = speed / 2 - 2 * (ratio * density + 2 * shear)
    curvature = speed / 2 * jnp.tan(angle) ** 2
    return (speed + density) / 2 + (gradient + curvature) * jnp.sin(angle) ** 2
