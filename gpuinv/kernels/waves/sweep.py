"""The scheme in Numba, a block of rows at a time.

Fields are flat arrays of (x, y, z) rows with a halo of zero rows; a 2-D grid has one y. In 2-D a
few steps sweep the grid together, each one block behind the last, so that rows are still in cache
when they are next needed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from gpuinv.kernels.simd import (
    LANES,
    load,
    mirror,
    splat,
    store,
    sum_lanes,
    swap_float_mode,
    window,
)

RECORD, KEEP, ADJOINT = range(3)


class Layout(NamedTuple):
    """Sizes in cells or, along z, in vectors. `top` and `bottom` count absorbing vectors."""

    nx: int
    ny: int
    vectors: int
    x_stride: int
    y_stride: int
    origin: int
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
    """Even and odd steps' fields, and each axis's strips as (flux, lag, total) by vector."""

    even: np.ndarray
    odd: np.ndarray
    x_memory: np.ndarray
    y_memory: np.ndarray
    z_memory: np.ndarray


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


_kernel: Any = njit(cache=True, nogil=True, _nrt=False, error_model="numpy")
_inline: Any = njit(cache=True, forceinline=True, _nrt=False, error_model="numpy")


@_inline
def _strip(node: int, size: int, width: int) -> int:
    """A node's place among its axis's absorbing nodes, or -1."""
    return node if node < width else node - size + 2 * width if node >= size - width else -1


@_inline
def _absorb(memory: Any, at: int, term: Any, slope: Any, earlier: Any, filters: Any) -> Any:
    """Stretch one second derivative; `earlier` is the previous node's new flux."""
    a, b, a_half, b_half = filters
    flux = a_half * load(memory, at) + b_half * slope
    term = term + flux - earlier
    lag = a * load(memory, at + LANES) + b * term
    store(memory, at, flux)
    store(memory, at + LANES, lag)
    return term + lag


@_inline
def _row_filters(layer: Any, node: int, inverse: float) -> Any:
    a, b, a_half, b_half = layer[0, node], layer[1, node], layer[2, node], layer[3, node] * inverse
    return splat(a), splat(b), splat(a_half), splat(b_half)


@_inline
def _weights(stencil: Any, axis: int) -> Any:
    w = stencil
    return (
        splat(w[axis, 0]),
        splat(w[axis, 1]),
        splat(w[axis, 2]),
        splat(w[axis, 3]),
        splat(w[axis, 4]),
    )


@_inline
def _across(field: Any, at: int, stride: int, centre: Any, w: Any, wide: bool) -> Any:
    total = w[0] * centre + w[1] * (load(field, at - stride) + load(field, at + stride))
    total = total + w[2] * (load(field, at - 2 * stride) + load(field, at + 2 * stride))
    if wide:
        total = total + w[3] * (load(field, at - 3 * stride) + load(field, at + 3 * stride))
        total = total + w[4] * (load(field, at - 4 * stride) + load(field, at + 4 * stride))
    return total


@_inline
def _down(above: Any, centre: Any, below: Any, w: Any, wide: bool) -> Any:
    total = w[0] * centre + w[1] * (window(above, centre, 15) + window(centre, below, 1))
    total = total + w[2] * (window(above, centre, 14) + window(centre, below, 2))
    if wide:
        total = total + w[3] * (window(above, centre, 13) + window(centre, below, 3))
        total = total + w[4] * (window(above, centre, 12) + window(centre, below, 4))
    return total


@_inline
def _memory_rows(g: Layout, x: int, y: int) -> tuple[int, int, int]:
    """Where a row's memory starts for each axis; negative if it is in no x or y strip."""
    size = 3 * LANES * g.vectors
    in_x, in_y = _strip(x, g.nx, g.x_width), _strip(y, g.ny, g.y_width)
    # One spare, zero row comes before each strip's first.
    x_row = ((in_x + 1) * g.ny + y) * size if in_x >= 0 else -1
    y_row = (x * (2 * g.y_width + 1) + in_y + 1) * size if in_y >= 0 else -1
    return x_row, y_row, (x * g.ny + y) * 3 * LANES * (g.top + g.bottom)


@cache
def compiled(cube: bool, wide: bool, dense: bool) -> Callable[..., None]:
    """The time loop for 2-D or 3-D, 4th or 8th order, and constant or variable density."""

    @_kernel
    def advance(
        g: Layout,
        model: Model,
        state: State,
        spans: np.ndarray,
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
        float_mode = swap_float_mode(-1)
        blocks_x = -(-g.nx // g.block_x)
        for chunk in range(0, end - begin, g.steps_together):
            count = min(g.steps_together, end - begin - chunk)
            for by in range(-(-g.ny // g.block_y)):
                for front in range(blocks_x + count - 1):
                    for lag in range(max(front - blocks_x + 1, 0), min(count, front + 1)):
                        step = end - 1 - chunk - lag if mode == ADJOINT else begin + chunk + lag
                        block = by * blocks_x + front - lag
                        x, y = (front - lag) * g.block_x, by * g.block_y
                        low, high = int(spans[step, block, 0]), int(spans[step, block, 1])
                        if low == high:
                            continue
                        box = (x, min(x + g.block_x, g.nx), y, min(y + g.block_y, g.ny), low, high)
                        now, other = (
                            (state.odd, state.even) if step & 1 else (state.even, state.odd)
                        )
                        tick = step // g.stride if step % g.stride == 0 else -1
                        offset = images.offsets[tick, block] if tick >= 0 and mode != RECORD else -1
                        imaging = mode == ADJOINT and tick >= 0
                        if tick >= 0:
                            _sample(
                                sample,
                                block,
                                now,
                                records,
                                tick,
                                images,
                                model.courant,
                                dense and imaging,
                            )
                        if mode == KEEP:
                            _keep(g, model, state, box, now, images.snapshots, offset)
                        if imaging:
                            _set_aside(g, box, other, images.scratch, 0)
                        _update(g, model, state, box, now, other, cube, wide, dense)
                        if imaging and dense:
                            _set_aside(g, box, other, images.scratch, LANES)
                        _inject(inject, block, other, signal, step)
                        if imaging:
                            _correlate(g, box, now, other, images, offset, dense)
        swap_float_mode(float_mode)

    return advance


@_inline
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
    """Overwrite the step before with the step after."""
    zero, low, high, size = splat(0.0), box[4], box[5], 3 * LANES * g.vectors
    wx, wy, wz = _weights(model.stencil, 0), _weights(model.stencil, 1), _weights(model.stencil, 2)
    z_inverse, nz, first_bottom = (
        splat(model.stencil[2, 5]),
        LANES * g.vectors,
        g.vectors - g.bottom,
    )
    for x in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            row = g.origin + x * g.x_stride + y * g.y_stride
            x_row, y_row, z_row = _memory_rows(g, x, y)
            centre, z_flux = load(now, row + low * LANES), zero
            above = load(now, row + (low - 1) * LANES)
            if low == 0 and g.top == 0:
                above = zero - mirror(centre, zero)
            for vector in range(low, high):
                at = row + vector * LANES
                below = load(now, at + LANES)  # a zero vector ends every row
                force = _across(now, at, g.x_stride, centre, wx, wide)
                if x_row >= 0:
                    place = x_row + 3 * LANES * vector
                    slope, earlier = (
                        load(now, at + g.x_stride) - centre,
                        load(state.x_memory, place - g.ny * size),
                    )
                    filters = _row_filters(model.x_layer, x, model.stencil[0, 5])
                    force = _absorb(state.x_memory, place, force, slope, earlier, filters)
                if cube:
                    term = _across(now, at, g.y_stride, centre, wy, wide)
                    if y_row >= 0:
                        place = y_row + 3 * LANES * vector
                        slope, earlier = (
                            load(now, at + g.y_stride) - centre,
                            load(state.y_memory, place - size),
                        )
                        filters = _row_filters(model.y_layer, y, model.stencil[1, 5])
                        term = _absorb(state.y_memory, place, term, slope, earlier, filters)
                    force = force + term
                term = _down(above, centre, below, wz, wide)
                if vector < g.top or vector >= first_bottom:
                    place = z_row + 3 * LANES * (
                        vector if vector < g.top else vector - first_bottom + g.top
                    )
                    z, layer = LANES * vector, model.z_layer
                    slope = z_inverse * (window(centre, below, 1) - centre)
                    flux = (
                        load(layer, 2 * nz + z) * load(state.z_memory, place)
                        + load(layer, 3 * nz + z) * slope
                    )
                    term = term + flux - window(z_flux, flux, 15)
                    lag = (
                        load(layer, z) * load(state.z_memory, place + LANES)
                        + load(layer, nz + z) * term
                    )
                    store(state.z_memory, place, flux)
                    store(state.z_memory, place + LANES, lag)
                    term, z_flux = term + lag, flux
                force = force + term
                if dense:
                    force = force - load(model.potential, at) * centre
                store(
                    other, at, load(model.courant, at) * force + (centre + centre - load(other, at))
                )
                above, centre = centre, below


@_inline
def _stretch(memory: Any, at: int, value: Any, damping: Any, leak: Any) -> Any:
    total = leak * (load(memory, at + 2 * LANES) + value)
    store(memory, at + 2 * LANES, total)
    return value + damping * total


@_kernel
def _keep(
    g: Layout, model: Model, state: State, box: Any, now: Any, snapshots: Any, offset: int
) -> None:
    """Follow S u in the strips, and store it if `offset` is not negative."""
    nz, first_bottom = LANES * g.vectors, g.vectors - g.bottom
    for x in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            row = g.origin + x * g.x_stride + y * g.y_stride
            x_row, y_row, z_row = _memory_rows(g, x, y)
            whole_row, vector = offset >= 0 or x_row >= 0 or y_row >= 0, box[4]
            while True:
                if not whole_row and g.top <= vector < first_bottom:
                    vector = first_bottom
                if vector >= box[5]:
                    break
                value, z = load(now, row + LANES * vector), LANES * vector
                if x_row >= 0:
                    damping, leak = splat(model.x_layer[4, x]), splat(model.x_layer[5, x])
                    value = _stretch(state.x_memory, x_row + 3 * z, value, damping, leak)
                if y_row >= 0:
                    damping, leak = splat(model.y_layer[4, y]), splat(model.y_layer[5, y])
                    value = _stretch(state.y_memory, y_row + 3 * z, value, damping, leak)
                if vector < g.top or vector >= first_bottom:
                    place = z_row + 3 * LANES * (
                        vector if vector < g.top else vector - first_bottom + g.top
                    )
                    damping, leak = load(model.z_layer, 4 * nz + z), load(model.z_layer, 5 * nz + z)
                    value = _stretch(state.z_memory, place, value, damping, leak)
                if offset >= 0:
                    store(snapshots, offset, value)
                    offset += LANES
                vector += 1


@_kernel
def _set_aside(g: Layout, box: Any, field: Any, scratch: Any, place: int) -> None:
    """Copy a block into every other vector of the work space."""
    for x in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            row = g.origin + x * g.x_stride + y * g.y_stride
            for vector in range(box[4], box[5]):
                store(scratch, place, load(field, row + LANES * vector))
                place += 2 * LANES


@_kernel
def _correlate(
    g: Layout, box: Any, now: Any, after: Any, images: Images, offset: int, dense: bool
) -> None:
    """Add one tick to the sums. `scale` gets what was injected, which still holds (v dt)^2."""
    place, lit = 0, len(images.illumination) > 0
    for x in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            row = g.origin + x * g.x_stride + y * g.y_stride
            for at in range(row + LANES * box[4], row + LANES * box[5], LANES):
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


@_kernel
def _inject(taps: Taps, block: int, field: Any, signal: Any, step: int) -> None:
    """Add the signal. The weights already hold (v dt)^2."""
    for run in range(taps.starts[block], taps.starts[block + 1]):
        at, value = taps.cells[run], splat(signal[step, taps.point[run]])
        store(field, at, load(field, at) + load(taps.weights, LANES * run) * value)


@_kernel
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
