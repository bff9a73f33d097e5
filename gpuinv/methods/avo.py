"""Reflection coefficients by angle: the public call."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv._errors import InputError, check_choice
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.physics import reflection

METHODS = {
    "zoeppritz": jax.jit(reflection.zoeppritz),
    "aki_richards": jax.jit(reflection.aki_richards),
    "fatti": jax.jit(reflection.fatti),
    "shuey": jax.jit(reflection.shuey),
}


def _numbers(name: str, values: ArrayLike) -> ArrayLike:
    return values if isinstance(values, jax.core.Tracer) else arrays.as_real(name, values, float)


def _rock(name: str, side: Sequence[ArrayLike]) -> tuple[ArrayLike, ...]:
    if not hasattr(side, "__len__") or len(side) != 3:
        raise InputError(f"{name} must be (vp, vs, rho).")
    return tuple(_numbers(name, values) for values in side)


def reflectivity(
    upper: Sequence[ArrayLike],
    lower: Sequence[ArrayLike],
    angles: ArrayLike,
    method: str = "zoeppritz",
) -> jax.Array:
    """The PP reflection coefficient of a plane wave, which jax.grad, jit and vmap go through.

    Parameters
    ----------
    upper, lower : (vp, vs, rho) on each side. vs is 0 in a fluid, and NaN gives NaN.
    angles : incidence in degrees. They broadcast against the six properties as NumPy does, so
        ``angles[:, None]`` with logs gives (angle, sample).
    method : "zoeppritz" is exact and complex: real up to the critical angle, and beyond it a factor
        on the positive frequencies of ``numpy.fft``. "aki_richards", "fatti" and "shuey" (three
        terms) are real, and hold for small contrasts. The first is NaN beyond the critical angle.

    Examples
    --------
    >>> found = reflectivity((2000, 1000, 2000), (2500, 1200, 2400), [0, 20])
    >>> [round(float(value), 3) for value in found.real]
    [0.2, 0.185]
    """
    check_choice("method", str(method), METHODS)
    above, below, degrees = _rock("upper", upper), _rock("lower", lower), _numbers("angles", angles)
    shapes = [np.shape(values) for values in (*above, *below, degrees)]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"The properties and angles have shapes {shapes}, which do not broadcast. Give the "
            "angles their own axis, as in angles[:, None]."
        ) from None
    for name, (vp, vs, rho) in (("upper", above), ("lower", below)):
        known = all(isinstance(values, np.ndarray) for values in (vp, vs, rho))
        if known and ((vp <= 0) | (rho <= 0) | (vs < 0) | (vs >= vp)).any():
            raise InputError(f"{name} must be (vp, vs, rho), with vp > vs >= 0 and rho > 0.")
    if isinstance(degrees, np.ndarray) and (np.abs(degrees) >= 90).any():
        raise InputError("angles are incidences in degrees, under 90.")
    return METHODS[method](above, below, jnp.radians(degrees))
