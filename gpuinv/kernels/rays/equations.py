"""The ray equations, on arrays of rays under NumPy, and on numbers or 16 lanes under Numba.

A vector is a tuple of three. A state is six vectors: position, slowness, and the same for two
paraxial rays. A field is a spline's value, gradient, (xx, yy, zz) and (xy, xz, yz).
"""

from typing import Any

import numpy as np
from numba.extending import overload

from gpuinv.kernels import simd
from gpuinv.kernels.jit import inline
from gpuinv.kernels.rays.scene import LEFT, SURFACE

Vector = Any
State = Any
Field = Any
Number = Any
ABOVE, BELOW = -1, -2  # beside the statuses: the horizon that a ray is about to meet
ZERO = (0.0, 0.0, 0.0)
_GLANCING = 1e-4  # a ray at a smaller angle runs along a surface


def where(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition, chosen, other)


@overload(where, strict=False, jit_options={"forceinline": True})
def _where(condition: Any, chosen: Any, other: Any) -> Any:
    if condition == simd.MASK:
        return lambda condition, chosen, other: simd.select(condition, chosen, other)
    return lambda condition, chosen, other: chosen if condition else other


def root(value: Number) -> Number:
    return np.sqrt(value)


@overload(root, strict=False, jit_options={"forceinline": True})
def _root(value: Any) -> Any:
    if value == simd.VECTOR:
        return lambda value: simd.sqrt(value)
    return lambda value: np.sqrt(value)


@inline
def dot(a: Vector, b: Vector) -> Number:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def times(factor: Number, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus(a: Vector, factor: Number, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def unit(a: Vector) -> Vector:
    return times(1 / np.sqrt(dot(a, a)), a)


@inline
def across(direction: Vector) -> tuple[Vector, Vector]:
    """The two ways that take-off angles turn a unit direction; the second is towards y."""
    along_y = 1.0 * (np.abs(direction[1]) > 0.875)
    axis = (along_y, 1 - along_y, 0 * along_y)
    second = unit(plus(axis, -dot(axis, direction), direction))
    return cross(second, direction), second


@inline
def duals(first: Vector, second: Vector, slowness: Vector) -> tuple[Vector, Vector]:
    """Dotted with a step away from a ray, these give the take-off angles that lead there."""
    volume = 1 / dot(cross(first, second), slowness)
    return times(volume, cross(second, slowness)), times(volume, cross(slowness, first))


@inline
def moved(s: State, dt: Number, k: State) -> State:
    return (
        plus(s[0], dt, k[0]),
        plus(s[1], dt, k[1]),
        plus(s[2], dt, k[2]),
        plus(s[3], dt, k[3]),
        plus(s[4], dt, k[4]),
        plus(s[5], dt, k[5]),
    )


@inline
def _paraxial_rates(field: Field, inverse: Number, p: Vector, dx: Vector, dp: Vector) -> Any:
    v, gradient, pure, mixed = field
    change = dot(gradient, dx)
    bend = (
        pure[0] * dx[0] + mixed[0] * dx[1] + mixed[1] * dx[2],
        mixed[0] * dx[0] + pure[1] * dx[1] + mixed[2] * dx[2],
        mixed[1] * dx[0] + mixed[2] * dx[1] + pure[2] * dx[2],
    )
    return (
        plus(times(v * v, dp), 2 * v * change, p),
        times(-inverse, plus(bend, -change * inverse, gradient)),
    )


@inline
def rates(field: Field, s: State, dynamic: bool) -> State:
    """A state's derivative by time."""
    v, inverse = field[0], 1 / field[0]
    zero = times(0.0, s[1])
    first = second = (zero, zero)
    if dynamic:
        first = _paraxial_rates(field, inverse, s[1], s[2], s[3])
        second = _paraxial_rates(field, inverse, s[1], s[4], s[5])
    return times(v * v, s[1]), times(-inverse, field[1]), first[0], first[1], second[0], second[1]


@inline
def caustics_between(before: State, after: State) -> Number:
    """One if the ray tube has turned inside out along one axis, two if along both."""
    p = after[1]
    old, new = dot(cross(before[2], before[4]), p), dot(cross(after[2], after[4]), p)
    mixed = dot(cross(before[2], after[4]), p) + dot(cross(after[2], before[4]), p)
    return where(old * new < 0, 1.0, where(old * mixed < 0, 2.0, 0.0))


@inline
def nearer(best: Any, gap: Number, rate: Number, speed: Number, code: int) -> Any:
    """The (time to reach, gap, code) of the surface that a straight ray would meet first."""
    closing = rate < -_GLANCING * speed
    reach = gap / where(closing, -rate, 1.0)
    take = closing & (reach < best[0])
    return where(take, reach, best[0]), where(take, gap, best[1]), where(take, code, best[2])


@inline
def nearest_face(limits: Any, top: Number, x: Vector, velocity: Vector, speed: Number) -> Any:
    """`nearer`, over the faces of the model."""
    best = nearer((1e30, 1e30, LEFT), x[2] - top, velocity[2], speed, SURFACE)
    best = nearer(best, limits[5] - x[2], -velocity[2], speed, LEFT)
    best = nearer(best, x[0] - limits[0], velocity[0], speed, LEFT)
    best = nearer(best, limits[3] - x[0], -velocity[0], speed, LEFT)
    best = nearer(best, x[1] - limits[1], velocity[1], speed, LEFT)
    return nearer(best, limits[4] - x[1], -velocity[1], speed, LEFT)


@inline
def full_step(limits: Any, field: Field, velocity: Vector) -> Number:
    """The time to cross a cell, or less where a ray or its neighbours would turn sharply in it."""
    cells = (limits[6] * velocity[0], limits[7] * velocity[1], limits[8] * velocity[2])
    turning = 4 * dot(field[1], field[1]) + field[0] * root(dot(field[2], field[2]))
    return 1 / root(dot(cells, cells) + limits[10] * turning)


@inline
def normal(horizon: Field) -> Vector:
    """The gradient of the distance below a horizon."""
    return -horizon[1][0], -horizon[1][2], 1 + 0 * horizon[0]


@inline
def vertical_slownesses(p: Vector, horizon: Field, beyond: Number) -> tuple[Number, Number]:
    """The slowness along the horizon's normal, and its square on the far side by Snell's law."""
    along = dot(p, unit(normal(horizon)))
    return along, 1 / (beyond * beyond) - dot(p, p) + along * along


@inline
def _paraxial_turned(
    dx: Vector, dp: Vector, k: State, horizon: Field, field: Field, p: Vector, jump: Number
) -> Any:
    """Carry a paraxial ray to the horizon, apply Snell's law to it, and return to equal time."""
    n, v, gradient = normal(horizon), field[0], field[1]
    delay = -dot(n, dx) / dot(n, k[0])
    dx, dp = plus(dx, delay, k[0]), plus(dp, delay, k[1])
    xx, xy, yy = horizon[2][0], horizon[3][1], horizon[2][2]
    dp = plus(dp, -jump, (xx * dx[0] + xy * dx[1], xy * dx[0] + yy * dx[1], 0 * xx))
    dp = plus(dp, -(dot(gradient, dx) / (v * v * v) + dot(p, dp)) / dot(p, n), n)
    return plus(dx, -delay * v * v, p), plus(dp, delay / v, gradient)


@inline
def turned(s: State, k: State, horizon: Field, field: Field, change: Number) -> State:
    """The state after a horizon adds `change` to the normal slowness; `field` is the new layer."""
    n = normal(horizon)
    jump = change / np.sqrt(dot(n, n))
    p = plus(s[1], jump, n)
    first = _paraxial_turned(s[2], s[3], k, horizon, field, p, jump)
    second = _paraxial_turned(s[4], s[5], k, horizon, field, p, jump)
    return s[0], p, first[0], first[1], second[0], second[1]


@inline
def transmitted(near: Number, far: Number, density_ratio: Number) -> Number:
    """The square root of the energy that passes, from the two normal slownesses."""
    return 2 * np.sqrt(density_ratio * near * far) / np.abs(density_ratio * near + far)
