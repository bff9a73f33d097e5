"""The time loop in Numba, a block at a time, with its sources and receivers.

In 2-D a few steps sweep the grid together, each one block behind the last, so that rows are still
in cache when they are next needed. A tilted medium's passes follow one another in that way instead.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from gpuinv.kernels.jit import inline, kernel, part
from gpuinv.kernels.simd import (
    LANES,
    load,
    splat,
    store,
    sum_lanes,
    swap_float_mode,
)
from gpuinv.kernels.waves.activity import span
from gpuinv.kernels.waves.imaging import correlate, keep, set_aside
from gpuinv.kernels.waves.layout import (
    Active,
    Images,
    Layout,
    Model,
    State,
    Taps,
    Tilted,
)
from gpuinv.kernels.waves.stencil import update
from gpuinv.kernels.waves.tilted import combine, correct, slopes

RECORD, KEEP, ADJOINT = range(3)


@cache
def compiled(cube: bool, wide: bool) -> Callable[..., None]:
    """The time loop for 2-D or 3-D, and 4th or 8th order."""

    @kernel
    def advance(
        g: Layout,
        model: Model,
        tilt: Tilted | None,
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
        by_density = len(images.potential) > 0
        for chunk in range(0, end - begin, g.steps_together):
            count = min(g.steps_together, end - begin - chunk)
            for front in range(blocks + count - 1):
                for lag in range(max(front - blocks + 1, 0), min(count, front + 1)):
                    step = end - 1 - chunk - lag if mode == ADJOINT else begin + chunk + lag
                    block, tick = front - lag, step // g.stride if step % g.stride == 0 else -1
                    now, other = (state.odd, state.even) if step & 1 else (state.even, state.odd)
                    shear = state.shear_odd if step & 1 else state.shear_even
                    if tilt is not None:
                        for ahead in range(block + 2 if block else 0, block + 3):
                            if ahead < blocks:
                                box = _find_box(g, active, ahead, step)
                                storing = tick >= 0 and mode == KEEP
                                at = images.offsets[tick, blocks + ahead] if storing else -1
                                combine(g, tilt, box, now, shear, images.snapshots, at)
                            if 0 < ahead <= blocks:
                                box = _find_box(g, active, ahead - 1, step)
                                slopes(g, tilt, box, now, cube, wide)
                    box = _find_box(g, active, block, step)
                    if box[0] == box[1]:
                        continue
                    offset = images.offsets[tick, block] if tick >= 0 and mode != RECORD else -1
                    imaging = mode == ADJOINT and tick >= 0
                    if tick >= 0:
                        _sample(
                            sample, block, now, records, tick, images, model.courant, by_density
                        )
                    if imaging:
                        set_aside(g, box, other, images.scratch, 0)
                    update(g, model, state, box, now, other, cube, wide, dense)
                    if tilt is not None:
                        stepped = state.shear_even if step & 1 else state.shear_odd
                        at = images.offsets[tick, blocks + block] if imaging else -1
                        fields = (other, model.courant, shear, stepped)
                        correct(g, tilt, box, fields, images, at, cube, wide)
                    if mode == KEEP:
                        keep(g, model, state, box, now, images.snapshots, offset)
                    if imaging and by_density:
                        set_aside(g, box, other, images.scratch, LANES)
                    _inject(inject, block, other, signal, step)
                    if imaging:
                        correlate(g, box, now, other, images, offset, by_density)
        swap_float_mode(float_mode)

    return advance


@inline
def _find_box(g: Layout, active: Active, block: int, step: int) -> Any:
    """The part of a block that matters at this step. It has no x if the block is idle."""
    by, bx = divmod(block, -(-g.nx // g.block_x))
    x, y, busy = bx * g.block_x, by * g.block_y, False
    for vector in range(g.vectors):
        low, high = span(active.first, active.last, block, vector, step)
        active.spans[vector, 0], active.spans[vector, 1] = y + low, min(y + high, g.ny)
        busy |= low < high
    return x, min(x + g.block_x, g.nx) if busy else x, active.spans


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
        weighted = load(field, at) * load(taps.weights, LANES * run)
        if scaled:
            emitted = splat(images.emitted[tick])
            store(images.scale, at, load(images.scale, at) + weighted * emitted * load(courant, at))
        records[tick, taps.point[run]] += sum_lanes(weighted)
