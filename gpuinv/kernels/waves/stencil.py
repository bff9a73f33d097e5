"""One time step of a box in Numba, with its absorbing strips."""

from typing import Any

from gpuinv.kernels.jit import inline
from gpuinv.kernels.simd import LANES, load, mirror, prefetch, splat, store, window
from gpuinv.kernels.waves.layout import Layout, Model, State, memory_rows, row_start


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
def update(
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
            row = row_start(g, vector, x)
            x_row, y_row, z_row = memory_rows(g, vector, x)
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
