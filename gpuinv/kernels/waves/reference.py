"""The scheme in JAX: its definition, and the path that a GPU takes."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.kernels.waves.checkpoints import segments_within
from gpuinv.kernels.waves.grid import FIRST_DERIVATIVE, FOOTPRINT, Grid, Layer, Points
from gpuinv.kernels.waves.problem import Adjoint, Medium, Plan
from gpuinv.kernels.waves.tilt import Fields, centres, elliptical_within

_BATCH_CELLS = 2**24  # shots run together up to this size, to keep a GPU busy


class _State(NamedTuple):
    """The field now and a step ago, and three memory variables for each absorbing strip.

    A tilted medium adds the `shear` field, now and a step ago.
    """

    now: jax.Array
    before: jax.Array
    strips: tuple[tuple[jax.Array, ...], ...]
    shear: tuple[jax.Array, ...]


def _along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _strips(grid: Grid) -> list[tuple[int, int]]:
    """The axis and first node of each absorbing strip."""
    ends = [(a, start) for a, w in enumerate(grid.widths) for start in (0, grid.shape[a] - w)]
    return [end for end in ends if not (grid.free_surface and end == (len(grid.shape) - 1, 0))]


def _rest(grid: Grid) -> _State:
    field = jnp.zeros(grid.shape, jnp.float32)
    strips = tuple((field[_along(axis, 0, grid.widths[axis])],) * 3 for axis, _ in _strips(grid))
    return _State(field, field, strips, (field, field) if grid.fade else ())


def _neighbours(
    grid: Grid, field: jax.Array, axis: int, edge: str, parity: int
) -> Iterator[tuple[jax.Array, jax.Array]]:
    """The field one node back and one on, then two, to the stencil's reach."""
    reach, size = grid.order // 2, field.shape[axis]
    padded = jnp.pad(field, [(reach * (a == axis),) * 2 for a in range(field.ndim)], edge)
    if grid.free_surface and axis == field.ndim - 1:
        padded = padded.at[..., :reach].set(parity * field[..., reach:0:-1])
    for lag in range(1, reach + 1):
        back, on = (padded[_along(axis, s, s + size)] for s in (reach - lag, reach + lag))
        yield back, on


def second_derivative(grid: Grid, field: jax.Array, axis: int, edge: str = "constant") -> jax.Array:
    """Beyond the grid the field is zero, or odd about a free surface; "edge" holds it instead."""
    centre, *weights = grid.stencil(axis)
    pairs = _neighbours(grid, field, axis, edge, 1 if edge == "edge" else -1)
    return sum((w * (a + b) for w, (a, b) in zip(weights, pairs, strict=True)), centre * field)


def _along_axis(grid: Grid, tilt: Fields, field: jax.Array) -> jax.Array:
    """The second derivative along the axis of symmetry."""

    def first(values: jax.Array, axis: int, parity: int) -> jax.Array:
        pairs = _neighbours(grid, values, axis, "constant", parity)
        weights = FIRST_DERIVATIVE[grid.order]
        return reduce(jnp.add, (w * (b - a) for w, (a, b) in zip(weights, pairs, strict=True)))

    drift = 0 if tilt.drift is None else tilt.drift
    slope = sum((n * first(field, a, -1) for a, n in enumerate(tilt.axis)), -drift * field)
    return sum((first(n * slope, a, 1) for a, n in enumerate(tilt.axis)), drift * slope)


def _seen_by(plan: Plan, medium: Medium, sources: Points) -> Medium:
    """A tilted medium, made elliptical around one shot's points."""
    if (tilt := medium.tilt) is None:
        return medium
    nodes = jnp.indices(plan.grid.shape, jnp.float32, sparse=True)

    def nearer(squares: jax.Array, centre: jax.Array) -> tuple[jax.Array, None]:
        lags = zip(nodes, centre.astype(jnp.float32), plan.grid.spacing, strict=True)
        return jnp.minimum(squares, sum(((a - n) * h) ** 2 for a, n, h in lags)), None

    far = jnp.full(plan.grid.shape, jnp.inf, jnp.float32)
    distance = jnp.sqrt(jax.lax.scan(nearer, far, centres(sources, jnp))[0]) / plan.zone
    gamma, eta = elliptical_within(tilt.gamma, tilt.eta, distance, jnp)
    return medium._replace(tilt=tilt._replace(gamma=gamma, eta=eta))


def _step(plan: Plan, medium: Medium, state: _State) -> tuple[_State, jax.Array]:
    """The next state before any source is added, and S u of this one, stacked on any shear."""
    grid, now = plan.grid, state.now
    terms = [second_derivative(grid, now, axis) for axis in range(now.ndim)]
    stretched, strips = now, []
    for (axis, start), (flux, lag, total) in zip(_strips(grid), state.strips, strict=True):
        width, inverse = grid.widths[axis], 1 / grid.spacing[axis] ** 2
        where, shape = _along(axis, start, start + width), (width, *[1] * (now.ndim - 1 - axis))
        filters = grid.layer(axis, plan.speed * plan.clock.step)
        layer = Layer(*(part[start : start + width].reshape(shape) for part in filters))
        flux = layer.a_half * flux + layer.b_half * inverse * jnp.diff(
            now[where], axis=axis, append=0
        )
        term = terms[axis][where] + jnp.diff(flux, axis=axis, prepend=0)
        lag = layer.a * lag + layer.b * term
        terms[axis] = terms[axis].at[where].set(term + lag)
        total = layer.leak * (total + stretched[where])
        stretched = stretched.at[where].add(layer.damping * total)
        strips.append((flux, lag, total))
    force = reduce(jnp.add, terms) - (0 if medium.potential is None else medium.potential * now)
    shear: tuple[jax.Array, ...] = ()
    if (tilt := medium.tilt) is not None:
        slow, earlier = state.shear
        axial = _along_axis(grid, tilt, tilt.gamma * now + tilt.eta * slow)
        force += tilt.gamma * axial - _along_axis(grid, tilt, now)
        shear = (2 * slow - earlier + medium.courant * tilt.eta * axial, slow)
    after = _State(2 * now - state.before + medium.courant * force, now, tuple(strips), shear)
    return after, jnp.stack([stretched, *state.shear[:1]])


class _Nodes(NamedTuple):
    """(point, node) flat indices and weights."""

    cells: jax.Array
    weights: jax.Array

    def sample(self, field: jax.Array) -> jax.Array:
        return jnp.sum(field.ravel()[self.cells] * self.weights, axis=-1)

    def add(self, field: jax.Array, values: jax.Array) -> jax.Array:
        return field.ravel().at[self.cells].add(self.weights * values).reshape(field.shape)


def _nodes(grid: Grid, medium: Medium, points: Points, power: int) -> _Nodes:
    count = len(points.corner)
    index, weights = jnp.zeros((count, 1), jnp.int32), jnp.ones((count, 1), jnp.float32)
    for axis, size in enumerate(grid.shape):
        along = points.corner[:, axis, None] + np.arange(FOOTPRINT, dtype=np.int32)
        index = (size * index[:, :, None] + along[:, None]).reshape(count, -1)
        weights = (weights[:, :, None] * points.weights[:, axis, None]).reshape(count, -1)
    if medium.log_scale is not None:
        weights *= jnp.exp(power * medium.log_scale.ravel()[index])
    return _Nodes(index, weights)


def _drive(plan: Plan, medium: Medium, nodes: _Nodes, state: _State, values: jax.Array) -> tuple:
    state, stretched = _step(plan, medium, state)
    now = nodes.add(state.now, medium.courant.ravel()[nodes.cells] * values[:, None])
    return state._replace(now=now), stretched


def _run(
    plan: Plan, medium: Medium, sources: _Nodes, receivers: _Nodes, state: _State, signal: jax.Array
) -> tuple[_State, tuple[jax.Array, jax.Array]]:
    """Go through a (tick, step, point) signal; the records and snapshots at each tick."""

    def tick(state: _State, values: jax.Array) -> tuple[_State, tuple[jax.Array, jax.Array]]:
        record = receivers.sample(state.now)
        state, snapshot = _drive(plan, medium, sources, state, values[0])
        state, _ = jax.lax.scan(
            lambda s, v: (_drive(plan, medium, sources, s, v)[0], None), state, values[1:]
        )
        return state, (record, snapshot.astype(jnp.bfloat16))

    return jax.lax.scan(tick, state, signal)


def snapshot_bytes(plan: Plan) -> int:
    """What one shot's snapshots take."""
    return (4 if plan.grid.fade else 2) * math.prod(plan.grid.shape) * plan.clock.ticks


def _batch(plan: Plan, shots: int, each: float) -> int:
    """The most shots to run at once that divide the survey evenly."""
    most = min(_BATCH_CELLS // math.prod(plan.grid.shape), plan.memory // each, shots)
    return max(size for size in range(1, max(int(most), 1) + 1) if shots % size == 0)


@partial(jax.jit, static_argnames=("plan", "keep"))
def forward(
    plan: Plan, medium: Medium, sources: Points, receivers: Points, signal: jax.Array, keep: bool
) -> tuple[jax.Array, jax.Array | None]:
    """(shot, tick, receiver) records of a (shot, step) signal, and the snapshots if they fit."""
    keep = keep and len(signal) * snapshot_bytes(plan) <= plan.memory

    def shot(inputs: tuple[Points, Points, jax.Array]) -> tuple[jax.Array, jax.Array | None]:
        nodes = [_nodes(plan.grid, medium, *pair) for pair in ((inputs[0], 1), (inputs[1], -1))]
        values = inputs[2].reshape(plan.clock.ticks, plan.clock.stride, 1)
        seen = _seen_by(plan, medium, inputs[0])
        _, (records, snapshots) = _run(plan, seen, nodes[0], nodes[1], _rest(plan.grid), values)
        return records, snapshots if keep else None

    return jax.lax.map(shot, (sources, receivers, signal), batch_size=_batch(plan, len(signal), 1))


def _shot_adjoint(plan: Plan, medium: Medium, segments: int, inputs: tuple[Any, ...]) -> Adjoint:
    grid, clock = plan.grid, plan.clock
    source_points, receiver_points, signal, residual, kept = inputs
    medium = _seen_by(plan, medium, source_points)
    by_density = medium.potential is not None and medium.tilt is None
    sources, receivers = (
        _nodes(grid, medium, source_points, 1),
        _nodes(grid, medium, receiver_points, -1),
    )
    length = -(-clock.ticks // segments)
    spare = (segments * length - clock.ticks) * clock.stride
    signal, residual = (
        jnp.pad(values, ((0, spare), (0, 0))).reshape(segments, length, clock.stride, -1)
        for values in (signal[:, None], residual)
    )
    run = partial(_run, plan, medium, sources, receivers)

    def tick(carry: tuple[_State, tuple], inputs: tuple[jax.Array, ...]) -> tuple[tuple, jax.Array]:
        (state, (courant, potential, scale, light)), (snapshot, emitted, values) = carry, inputs
        state, _ = jax.lax.scan(
            lambda s, v: (_drive(plan, medium, receivers, s, v)[0], None),
            state,
            values[1:],
            reverse=True,
        )
        after, _ = _drive(plan, medium, receivers, state, values[0])
        field, *slow = snapshot.astype(jnp.float32)
        courant += field * (after.now - 2 * state.now + state.before)
        if slow:
            courant += slow[0] * (after.shear[0] - 2 * state.shear[0] + state.shear[1])
        if by_density:
            potential -= field * state.now
            scale = sources.add(scale, emitted[0, :, None] * state.now.ravel()[sources.cells])
            scale = receivers.add(scale, -values[0, :, None] * field.ravel()[receivers.cells])
        sums = (courant, potential, scale, light + field**2)
        return (after, sums), sources.sample(state.now).sum()

    def segment(carry: tuple, inputs: tuple[Any, ...]) -> tuple[tuple, jax.Array]:
        start, emitted, values = inputs
        snapshots = run(start, emitted)[1][1] if kept is None else kept
        return jax.lax.scan(tick, carry, (snapshots, emitted, values), reverse=True)

    last, earlier = jax.lax.scan(lambda s, values: (run(s, values)[0], s), _rest(grid), signal[:-1])
    starts = jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), earlier, last)
    zero = jnp.zeros(grid.shape, jnp.float32)
    optional = zero if by_density else None
    carry = (_rest(grid), (zero, optional, optional, zero))
    (_, sums), source = jax.lax.scan(segment, carry, (starts, signal, residual), reverse=True)
    return Adjoint(Medium(*sums[:3]), source.ravel()[: clock.ticks], sums[3])


@partial(jax.jit, static_argnames="plan")
def backward(
    plan: Plan,
    medium: Medium,
    sources: Points,
    receivers: Points,
    signal: jax.Array,
    residual: jax.Array,
    kept: jax.Array | None,
) -> Adjoint:
    """Sums over ticks and shots, for a (shot, step, receiver) residual."""
    whole, shots = snapshot_bytes(plan), len(signal)
    state = sum(
        leaf.size * 4 for leaf in jax.tree.leaves(jax.eval_shape(partial(_rest, plan.grid)))
    )
    segments = segments_within(plan.memory, whole, state, plan.clock.ticks)
    size = _batch(plan, shots, whole)

    def add(total: tuple, batch: tuple[Any, ...]) -> tuple[tuple, jax.Array]:
        found = jax.vmap(partial(_shot_adjoint, plan, medium, segments))(batch)
        sums = (found.medium, found.illumination)
        return jax.tree.map(lambda a, b: a + b.sum(axis=0), total, sums), found.source

    inputs = (sources, receivers, signal, residual, kept)
    batches = jax.tree.map(lambda array: array.reshape(-1, size, *array.shape[1:]), inputs)
    zero = jax.tree.map(jnp.zeros_like, (medium.free, medium.courant))
    (gradient, light), source = jax.lax.scan(add, zero, batches)
    return Adjoint(gradient, source.reshape(shots, -1), light)
