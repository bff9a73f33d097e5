"""The scheme in Numba, a block of rows at a time.

A field is a flat array in the order (vector, x, y, lane), where z is 16 vector + lane, inside a
halo of zeros. So a row is contiguous along y, and has one kind of absorbing term along x and z. A
2-D grid has one x, and lies along y. There a few steps sweep the grid together, each one block
behind the last, so that rows are still in cache when they are next needed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuinv.kernels.jit import inline, kernel, part
from gpuinv.kernels.simd import (
    LANES,
    load,
    mirror,
    prefetch,
    splat,
    store,
    sum_lanes,
    swap_float_mode,
    window,
)
from gpuinv.kernels.waves.activity import span

RECORD, KEEP, ADJOINT = range(3)


class Layout(NamedTuple):
    """Sizes in cells or, along z, in vectors. `top` and `bottom` count absorbing vectors."""

    nx: int
    ny: int
    vectors: int
    x_stride: int
    z_stride: int
    block_x: int
    block_y: int
    x_width: int
    y_width: int
    top: int
    bottom: int
    steps_together: int
    stride: int


class Model(NamedTuple):
    """`stencil` is (axis, lag), with 1 / h^2 last. Each layer is (`Layer` field, node)."""

    courant: np.ndarray
    potential: np.ndarray
    stencil: np.ndarray
    x_layer: np.ndarray
    y_layer: np.ndarray
    z_layer: np.ndarray


class State(NamedTuple):
    """Even and odd steps' fields, and each axis's strips as (flux, lag or total; vector, lane)."""

    even: np.ndarray
    odd: np.ndarray
    x_memory: np.ndarray
    y_memory: np.ndarray
    z_memory: np.ndarray


class Active(NamedTuple):
    """The (block, vector, patch) steps between which cells matter, and room for a block's spans."""

    first: np.ndarray
    last: np.ndarray
    spans: np.ndarray


class Taps(NamedTuple):
    """Points cut into runs of one aligned vector, by block; `starts` has each block's first."""

    starts: np.ndarray
    cells: np.ndarray
    point: np.ndarray
    weights: np.ndarray


class Images(NamedTuple):
    """Snapshots with their (tick, block) offsets, the adjoint's sums, and its work space."""

    snapshots: np.ndarray
    offsets: np.ndarray
    courant: np.ndarray
    potential: np.ndarray
    scale: np.ndarray
    illumination: np.ndarray
    emitted: np.ndarray
    scratch: np.ndarray


@inline
def _strip(node: int, size: int, width: int) -> int:
    """A node's place among its axis's absorbing nodes, or -1."""
    return node if node < width else node - size + 2 * width if node >= size - width else -1


@inline
def _weights(stencil: Any, axis: int) -> Any:
    w = stencil
    return (
        splat(w[axis, 0]),
        splat(w[axis, 1]),
        splat(w[axis, 2]),
        splat(w[axis, 3]),
        splat(w[axis, 4]),
    )


@inline
def _across(field: Any, at: int, stride: int, total: Any, w: Any, wide: bool) -> Any:
    """Add the stencil's outer points. Each is then one instruction, with its load."""
    total = total + w[1] * load(field, at - stride) + w[1] * load(field, at + stride)
    total = total + w[2] * load(field, at - 2 * stride) + w[2] * load(field, at + 2 * stride)
    if wide:
        total = total + w[3] * load(field, at - 3 * stride) + w[3] * load(field, at + 3 * stride)
        total = total + w[4] * load(field, at - 4 * stride) + w[4] * load(field, at + 4 * stride)
    return total


@inline
def _down(above: Any, centre: Any, below: Any, total: Any, w: Any, wide: bool) -> Any:
    total = total + w[1] * (window(above, centre, 15) + window(centre, below, 1))
    total = total + w[2] * (window(above, centre, 14) + window(centre, below, 2))
    if wide:
        total = total + w[3] * (window(above, centre, 13) + window(centre, below, 3))
        total = total + w[4] * (window(above, centre, 12) + window(centre, below, 4))
    return total


@inline
def _row(g: Layout, vector: int, x: int) -> int:
    return (vector + 1) * g.z_stride + x * g.x_stride


@inline
def _memory_rows(g: Layout, vector: int, x: int) -> tuple[int, int, int]:
    """Where a row's memory starts for each axis; negative if it is in no x or z strip.

    One spare place of zeros comes before each axis's first.
    """
    in_x, first_bottom = _strip(x, g.nx, g.x_width), g.vectors - g.bottom
    in_z = vector if vector < g.top else vector - first_bottom + g.top
    x_row = LANES * g.ny * (vector * (2 * g.x_width + 1) + in_x + 1) if in_x >= 0 else -1
    y_row = LANES * ((vector * g.nx + x) * (2 * g.y_width + 1) + 1)
    z_row = -1 if g.top <= vector < first_bottom else LANES * g.ny * ((in_z + 1) * g.nx + x)
    return x_row, y_row, z_row


@cache
def compiled(cube: bool, wide: bool) -> Callable[..., None]:
    """The time loop for 2-D or 3-D, and 4th or 8th order."""

    @kernel
    def advance(
        g: Layout,
        model: Model,
        state: State,
        active: Active,
        inject: Taps,
        signal: np.ndarray,
        sample: Taps,
        records: np.ndarray,
        images: Images,
        mode: int,
        begin: int,
        end: int,
    ) -> None:
        """Run steps [begin, end) of the forward field's time; the adjoint runs them backwards."""
        float_mode, blocks = swap_float_mode(-1), len(active.first)
        dense = len(model.potential) > 0
        for chunk in range(0, end - begin, g.steps_together):
            count = min(g.steps_together, end - begin - chunk)
            for front in range(blocks + count - 1):
                for lag in range(max(front - blocks + 1, 0), min(count, front + 1)):
                    step = end - 1 - chunk - lag if mode == ADJOINT else begin + chunk + lag
                    block = front - lag
                    box = _find_box(g, active, block, step)
                    if box[0] == box[1]:
                        continue
                    now, other = (state.odd, state.even) if step & 1 else (state.even, state.odd)
                    tick = step // g.stride if step % g.stride == 0 else -1
                    offset = images.offsets[tick, block] if tick >= 0 and mode != RECORD else -1
                    imaging = mode == ADJOINT and tick >= 0
                    if tick >= 0:
                        scaled = dense and imaging
                        _sample(sample, block, now, records, tick, images, model.courant, scaled)
                    if imaging:
                        _set_aside(g, box, other, images.scratch, 0)
                    _update(g, model, state, box, now, other, cube, wide, dense)
                    if mode == KEEP:
                        _keep(g, model, state, box, now, images.snapshots, offset)
                    if imaging and dense:
                        _set_aside(g, box, other, images.scratch, LANES)
                    _inject(inject, block, other, signal, step)
                    if imaging:
                        _correlate(g, box, now, other, images, offset, dense)
        swap_float_mode(float_mode)

    return advance


@inline
def _find_box(g: Layout, active: Active, block: int, step: int) -> Any:
    """A block's first x, its end in x, and each vector's [low, high) in y. No x if it is idle."""
    by, bx = divmod(block, -(-g.nx // g.block_x))
    x, y, busy = bx * g.block_x, by * g.block_y, False
    for vector in range(g.vectors):
        low, high = span(active.first, active.last, block, vector, step)
        active.spans[vector, 0], active.spans[vector, 1] = y + low, min(y + high, g.ny)
        busy |= low < high
    return x, min(x + g.block_x, g.nx) if busy else x, active.spans


@inline
def _update(
    g: Layout,
    model: Model,
    state: State,
    box: Any,
    now: Any,
    other: Any,
    cube: bool,
    wide: bool,
    dense: bool,
) -> None:
    """Overwrite the step before with the step after.

    Every row is stepped as if nothing absorbed, and each strip then adds its own term. Loops this
    small keep all they need in registers.
    """
    fields = (now, other, model.courant)
    for vector in range(g.vectors):
        low, high = box[2][vector, 0], box[2][vector, 1]
        if low >= high:
            continue
        for x in range(box[0], box[1]):
            row = _row(g, vector, x)
            x_row, y_row, z_row = _memory_rows(g, vector, x)
            start, stop, surface = row + LANES * low, row + LANES * high, vector == g.top == 0
            _step_row(g, model, fields, start, stop, surface, cube, wide, dense)
            if cube and x_row >= 0:
                _absorb_x(g, model, state.x_memory, fields, x, start, stop, x_row - row, wide)
            if low < g.y_width:
                run = (low, min(high, g.y_width))
                _absorb_y(model, state.y_memory, fields, row, run, y_row, wide)
            if high > g.ny - g.y_width:
                run, place = (max(low, g.ny - g.y_width), high), 2 * g.y_width - g.ny
                _absorb_y(model, state.y_memory, fields, row, run, y_row + LANES * place, wide)
            if z_row >= 0:
                shift = z_row - row
                _absorb_z(g, model, state.z_memory, fields, vector, start, stop, shift, cube, wide)


@inline
def _step_row(
    g: Layout,
    model: Model,
    fields: Any,
    at: int,
    stop: int,
    surface: bool,
    cube: bool,
    wide: bool,
    dense: bool,
) -> None:
    now, other, courant = fields
    wx, wy, wz = _weights(model.stencil, 0), _weights(model.stencil, 1), _weights(model.stencil, 2)
    zero, middle = splat(0.0), wx[0] + wy[0] + wz[0] if cube else wy[0] + wz[0]
    while at < stop:
        centre, below = load(now, at), load(now, at + g.z_stride)
        above = zero - mirror(centre, zero) if surface else load(now, at - g.z_stride)
        force = _across(now, at, LANES, middle * centre, wy, wide)
        if cube:
            force = _across(now, at, g.x_stride, force, wx, wide)
            prefetch(now, at + g.z_stride + g.x_stride)
            prefetch(now, at + 5 * g.x_stride)
            prefetch(other, at + g.x_stride)
            prefetch(courant, at + g.x_stride)
        force = force + _down(above, centre, below, zero, wz, wide)
        if dense:
            force = force - load(model.potential, at) * centre
        store(other, at, load(courant, at) * force + (centre + centre - load(other, at)))
        at += LANES


@inline
def _filters(layer: Any, node: int, inverse: float) -> Any:
    a, b, a_half, b_half = layer[0, node], layer[1, node], layer[2, node], layer[3, node] * inverse
    return splat(a), splat(b), splat(a_half), splat(b_half)


@inline
def _flux(memory: Any, place: int, filters: Any, slope: Any) -> Any:
    flux = filters[2] * load(memory, place) + filters[3] * slope
    store(memory, place, flux)
    return flux


@inline
def _absorb(
    memory: Any, place: int, filters: Any, term: Any, change: Any, fields: Any, at: int
) -> None:
    """Add what stretching adds to a second derivative; `change` is the flux's across the node."""
    place += memory.shape[1]
    lag = filters[0] * load(memory, place) + filters[1] * (term + change)
    store(memory, place, lag)
    store(fields[1], at, load(fields[1], at) + load(fields[2], at) * (change + lag))


@inline
def _absorb_x(
    g: Layout,
    model: Model,
    memory: Any,
    fields: Any,
    x: int,
    at: int,
    stop: int,
    shift: int,
    wide: bool,
) -> None:
    now, weights, row = fields[0], _weights(model.stencil, 0), LANES * g.ny
    filters = _filters(model.x_layer, x, model.stencil[0, 5])
    while at < stop:
        centre, place = load(now, at), at + shift
        prefetch(memory, place + row)
        prefetch(memory, place + row + memory.shape[1])
        term = _across(now, at, g.x_stride, weights[0] * centre, weights, wide)
        flux = _flux(memory, place, filters, load(now, at + g.x_stride) - centre)
        _absorb(memory, place, filters, term, flux - load(memory, place - row), fields, at)
        at += LANES


@inline
def _absorb_y(
    model: Model, memory: Any, fields: Any, row: int, run: Any, memory_row: int, wide: bool
) -> None:
    now, weights, y = fields[0], _weights(model.stencil, 1), run[0]
    earlier = load(memory, memory_row + LANES * (y - 1))
    while y < run[1]:
        at, place = row + LANES * y, memory_row + LANES * y
        centre, filters = load(now, at), _filters(model.y_layer, y, model.stencil[1, 5])
        term = _across(now, at, LANES, weights[0] * centre, weights, wide)
        flux = _flux(memory, place, filters, load(now, at + LANES) - centre)
        _absorb(memory, place, filters, term, flux - earlier, fields, at)
        earlier, y = flux, y + 1


@inline
def _absorb_z(
    g: Layout,
    model: Model,
    memory: Any,
    fields: Any,
    vector: int,
    at: int,
    stop: int,
    shift: int,
    cube: bool,
    wide: bool,
) -> None:
    now, weights, layer = fields[0], _weights(model.stencil, 2), model.z_layer
    z, nz, slab = LANES * vector, LANES * g.vectors, LANES * g.nx * g.ny
    b_half = load(layer, 3 * nz + z) * splat(model.stencil[2, 5])
    filters = (load(layer, z), load(layer, nz + z), load(layer, 2 * nz + z), b_half)
    while at < stop:
        centre, below, place = load(now, at), load(now, at + g.z_stride), at + shift
        if cube:
            prefetch(memory, place + LANES * g.ny)
            prefetch(memory, place + LANES * g.ny + memory.shape[1])
        term = _down(load(now, at - g.z_stride), centre, below, weights[0] * centre, weights, wide)
        flux = _flux(memory, place, filters, window(centre, below, 1) - centre)
        change = flux - window(load(memory, place - slab), flux, 15)
        _absorb(memory, place, filters, term, change, fields, at)
        at += LANES


@inline
def _stretch(memory: Any, place: int, value: Any, damping: Any, leak: Any) -> Any:
    place += 2 * memory.shape[1]
    total = leak * (load(memory, place) + value)
    store(memory, place, total)
    return value + damping * total


@part
def _keep(
    g: Layout, model: Model, state: State, box: Any, now: Any, snapshots: Any, offset: int
) -> None:
    """Follow S u in the strips, and store it if `offset` is not negative."""
    nz, far = LANES * g.vectors, g.ny - g.y_width
    for vector in range(g.vectors):
        low, high, z = box[2][vector, 0], box[2][vector, 1], LANES * vector
        if low >= high:
            continue
        z_damping, z_leak = load(model.z_layer, 4 * nz + z), load(model.z_layer, 5 * nz + z)
        for x in range(box[0], box[1]):
            row, y = _row(g, vector, x), low
            x_row, y_row, z_row = _memory_rows(g, vector, x)
            x_damping, x_leak = splat(model.x_layer[4, x]), splat(model.x_layer[5, x])
            whole_row = offset >= 0 or x_row >= 0 or z_row >= 0
            while True:
                if not whole_row and g.y_width <= y < far:
                    y = far
                if y >= high:
                    break
                value, in_y = load(now, row + LANES * y), _strip(y, g.ny, g.y_width)
                if x_row >= 0:
                    value = _stretch(state.x_memory, x_row + LANES * y, value, x_damping, x_leak)
                if in_y >= 0:
                    damping, leak = splat(model.y_layer[4, y]), splat(model.y_layer[5, y])
                    value = _stretch(state.y_memory, y_row + LANES * in_y, value, damping, leak)
                if z_row >= 0:
                    value = _stretch(state.z_memory, z_row + LANES * y, value, z_damping, z_leak)
                if offset >= 0:
                    store(snapshots, offset, value)
                    offset += LANES
                y += 1


@inline
def _cells(g: Layout, box: Any, vector: int, x: int) -> range:
    row = _row(g, vector, x)
    return range(row + LANES * box[2][vector, 0], row + LANES * box[2][vector, 1], LANES)


@part
def _set_aside(g: Layout, box: Any, field: Any, scratch: Any, place: int) -> None:
    """Copy a block into every other vector of the work space."""
    for vector in range(g.vectors):
        for x in range(box[0], box[1]):
            for at in _cells(g, box, vector, x):
                store(scratch, place, load(field, at))
                place += 2 * LANES


@part
def _correlate(
    g: Layout, box: Any, now: Any, after: Any, images: Images, offset: int, dense: bool
) -> None:
    """Add one tick to the sums. `scale` gets what was injected, which still holds (v dt)^2."""
    place, lit = 0, len(images.illumination) > 0
    for vector in range(g.vectors):
        for x in range(box[0], box[1]):
            for at in _cells(g, box, vector, x):
                field, centre, new = load(images.snapshots, offset), load(now, at), load(after, at)
                change = new - centre - centre + load(images.scratch, place)
                store(images.courant, at, load(images.courant, at) + field * change)
                if lit:
                    store(images.illumination, at, load(images.illumination, at) + field * field)
                if dense:
                    injected = new - load(images.scratch, place + LANES)
                    store(images.potential, at, load(images.potential, at) - field * centre)
                    store(images.scale, at, load(images.scale, at) - field * injected)
                offset, place = offset + LANES, place + 2 * LANES


@part
def _inject(taps: Taps, block: int, field: Any, signal: Any, step: int) -> None:
    """Add the signal. The weights already hold (v dt)^2."""
    for run in range(taps.starts[block], taps.starts[block + 1]):
        at, value = taps.cells[run], splat(signal[step, taps.point[run]])
        store(field, at, load(field, at) + load(taps.weights, LANES * run) * value)


@part
def _sample(
    taps: Taps,
    block: int,
    field: Any,
    records: Any,
    tick: int,
    images: Images,
    courant: Any,
    scaled: bool,
) -> None:
    """Record the field. With `scaled`, add the source's own part to the gradient by ln(a)."""
    for run in range(taps.starts[block], taps.starts[block + 1]):
        at = taps.cells[run]
        part = load(field, at) * load(taps.weights, LANES * run)
        if scaled:
            emitted = splat(images.emitted[tick])
            store(images.scale, at, load(images.scale, at) + part * emitted * load(courant, at))
        records[tick, taps.point[run]] += sum_lanes(part)
