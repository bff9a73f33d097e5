"""Plane-wave PP reflection coefficients, in JAX. A rock is (vp, vs, rho); angles are radians."""

import jax
import jax.numpy as jnp

Rock = tuple[jax.Array, jax.Array, jax.Array]


def _cosine(sine: jax.Array) -> jax.Array:
    """Past 1 the wave dies away from the interface, for time dependence exp(+i w t)."""
    square = (1 - sine) * (1 + sine)
    size = jnp.sqrt(jnp.maximum(jnp.abs(square), 1e-20))
    return jnp.where(square > 0, size, -1j * size)


def zoeppritz(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """The exact, complex coefficient of Aki and Richards (1980).

    Their terms are multiplied through by both shear velocities, so that either side may be a fluid,
    and are in units of the upper vp and density, which keeps them within float32's range.
    """
    vp, vs1, vs2 = (speed / upper[0] for speed in (lower[0], upper[1], lower[1]))
    rho, p = lower[2] / upper[2], jnp.sin(angle)
    down, through = jnp.cos(angle), _cosine(p * vp) / vp
    shear1, shear2 = _cosine(p * vs1), _cosine(p * vs2)
    d = 2 * (rho * vs2**2 - vs1**2)
    a, b, c = rho - 1 - d * p**2, rho - d * p**2, 1 + d * p**2
    f = jnp.where((vs1 == 0) & (vs2 == 0), 1, b * shear1 * vs2 + c * shear2 * vs1)
    h = (a * vs1 - d * through * shear1) * p**2
    even, odd = c * through * f + a * vs2 * h, down * (b * f - d * shear2 * h)
    return (odd - even) / (odd + even)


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


def fatti(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """First order in the two impedances and density, at the incident angle."""
    _, density, ratio, _ = _contrasts(upper, lower)
    zp, zs = ((upper[n] * upper[2], lower[n] * lower[2]) for n in (0, 1))
    rp, rs = ((z[1] - z[0]) / jnp.where(z[1] + z[0] > 0, z[1] + z[0], 1) for z in (zp, zs))
    sine, tangent = jnp.sin(angle) ** 2, jnp.tan(angle) ** 2
    return (1 + tangent) * rp - 8 * ratio * sine * rs - (tangent / 2 - 2 * ratio * sine) * density


def shuey(upper: Rock, lower: Rock, angle: jax.Array) -> jax.Array:
    """Intercept, gradient and curvature, at the incident angle."""
    speed, density, ratio, shear = _contrasts(upper, lower)
    gradient = speed / 2 - 2 * (ratio * density + 2 * shear)
    return (speed + density) / 2 + (gradient + speed / 2 * jnp.tan(angle) ** 2) * jnp.sin(
        angle
    ) ** 2
