"""A box's snapshots in Numba, and their correlation with the adjoint field."""

from typing import Any

from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.simd import LANES, load, splat, store
from gpuinv.kernels.waves.layout import Images, Layout, Model, State, memory_rows, row_start, strip


@inline
def _stretch(memory: Any, place: int, value: Any, damping: Any, leak: Any) -> Any:
    place += 2 * memory.shape[1]
    total = leak * (load(memory, place) + value)
    store(memory, place, total)
    return value + damping * total


@part
def keep(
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
            row, y = row_start(g, vector, x), low
            x_row, y_row, z_row = memory_rows(g, vector, x)
            x_damping, x_leak = splat(model.x_layer[4, x]), splat(model.x_layer[5, x])
            whole_row = offset >= 0 or x_row >= 0 or z_row >= 0
            while True:
                if not whole_row and g.y_width <= y < far:
                    y = far
                if y >= high:
                    break
                value, in_y = load(now, row + LANES * y), strip(y, g.ny, g.y_width)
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
    row = row_start(g, vector, x)
    return range(row + LANES * box[2][vector, 0], row + LANES * box[2][vector, 1], LANES)


@part
def set_aside(g: Layout, box: Any, field: Any, scratch: Any, place: int) -> None:
    """Copy a block into every other vector of the work space."""
    for vector in range(g.vectors):
        for x in range(box[0], box[1]):
            for at in _cells(g, box, vector, x):
                store(scratch, place, load(field, at))
                place += 2 * LANES


@part
def correlate(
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
