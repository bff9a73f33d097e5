"""The tilted medium's correction in Numba: three passes, each a block behind the last."""

from typing import Any

from gpuinv.kernels.jit import inline, part
from gpuinv.kernels.simd import LANES, load, mirror, splat, store, window
from gpuinv.kernels.waves.layout import Images, Layout, Tilted, row_start


@inline
def _run(t: Tilted, box: Any, vector: int) -> tuple[int, int]:
    """The [low, high) places in a row that are both active and anisotropic."""
    low, high = max(box[2][vector, 0], t.box[1, 0]), min(box[2][vector, 1], t.box[1, 1])
    return LANES * low, LANES * high


@inline
def _rows(t: Tilted, box: Any) -> range:
    return range(max(box[0], t.box[0, 0]), min(box[1], t.box[0, 1]))


@inline
def _weights(t: Tilted) -> Any:
    return splat(t.stencil[0]), splat(t.stencil[1]), splat(t.stencil[2]), splat(t.stencil[3])


@inline
def _across(field: Any, at: int, stride: int, w: Any, wide: bool) -> Any:
    total = w[0] * (load(field, at + stride) - load(field, at - stride))
    total = total + w[1] * (load(field, at + 2 * stride) - load(field, at - 2 * stride))
    if wide:
        total = total + w[2] * (load(field, at + 3 * stride) - load(field, at - 3 * stride))
        total = total + w[3] * (load(field, at + 4 * stride) - load(field, at - 4 * stride))
    return total


@inline
def _down(above: Any, centre: Any, below: Any, w: Any, wide: bool) -> Any:
    total = w[0] * (window(centre, below, 1) - window(above, centre, 15))
    total = total + w[1] * (window(centre, below, 2) - window(above, centre, 14))
    if wide:
        total = total + w[2] * (window(centre, below, 3) - window(above, centre, 13))
        total = total + w[3] * (window(centre, below, 4) - window(above, centre, 12))
    return total


@part
def combine(g: Layout, t: Tilted, box: Any, now: Any, shear: Any, kept: Any, offset: int) -> None:
    """Form q, and store m if `offset` is not negative."""
    for vector in range(t.box[2, 0], t.box[2, 1]):
        low, high = _run(t, box, vector)
        for x in _rows(t, box):
            row = row_start(g, vector, x)
            for at in range(row + low, row + high, LANES):
                slow = load(shear, at)
                store(t.axial, at, load(t.gamma, at) * load(now, at) + load(t.eta, at) * slow)
                if offset >= 0:
                    store(kept, offset, slow)
                    offset += LANES


@inline
def _slope(
    g: Layout, t: Tilted, field: Any, out: Any, run: Any, surface: bool, cube: bool, wide: bool
) -> None:
    w, zero, dense = _weights(t), splat(0.0), len(t.drift) > 0
    for at in range(run[0], run[1], LANES):
        centre = load(field, at)
        above = zero - mirror(centre, zero) if surface else load(field, at - g.z_stride)
        total = load(t.axis_z, at) * _down(above, centre, load(field, at + g.z_stride), w, wide)
        total = total + load(t.axis_y, at) * _across(field, at, LANES, w, wide)
        if cube:
            total = total + load(t.axis_x, at) * _across(field, at, g.x_stride, w, wide)
        if dense:
            total = total - load(t.drift, at) * centre
        store(out, at, total)


@inline
def slopes(g: Layout, t: Tilted, box: Any, now: Any, cube: bool, wide: bool) -> None:
    """The derivatives of u and q along the axis."""
    for vector in range(t.box[2, 0], t.box[2, 1]):
        low, high = _run(t, box, vector)
        for x in _rows(t, box):
            row = row_start(g, vector, x)
            for which in range(2):
                field, out = (t.axial, t.axial_slope) if which else (now, t.slope)
                _slope(g, t, field, out, (row + low, row + high), vector == 0, cube, wide)


@inline
def _tap(t: Tilted, axis: Any, at: int, weight: Any, totals: Any) -> Any:
    both = weight * load(axis, at)
    return totals[0] + both * load(t.slope, at), totals[1] + both * load(t.axial_slope, at)


@inline
def _diverge(t: Tilted, axis: Any, at: int, stride: int, w: Any, totals: Any, wide: bool) -> Any:
    for lag in range(4 if wide else 2):
        step = (lag + 1) * stride
        totals = _tap(t, axis, at + step, w[lag], _tap(t, axis, at - step, -w[lag], totals))
    return totals


@inline
def _diverge_down(g: Layout, t: Tilted, slope: Any, at: int, surface: bool, wide: bool) -> Any:
    up, down = at - g.z_stride, at + g.z_stride
    centre = load(t.axis_z, at) * load(slope, at)
    above = mirror(centre, centre) if surface else load(t.axis_z, up) * load(slope, up)
    return _down(above, centre, load(t.axis_z, down) * load(slope, down), _weights(t), wide)


@inline
def correct(
    g: Layout,
    t: Tilted,
    box: Any,
    fields: Any,
    images: Images,
    offset: int,
    cube: bool,
    wide: bool,
) -> None:
    """Finish the step of u, and take that of m. With an `offset`, add m's part of the gradient."""
    after, courant, shear, shear_other = fields
    w, dense = _weights(t), len(t.drift) > 0
    for vector in range(t.box[2, 0], t.box[2, 1]):
        low, high = _run(t, box, vector)
        for x in _rows(t, box):
            row = row_start(g, vector, x)
            for at in range(row + low, row + high, LANES):
                totals = (
                    _diverge_down(g, t, t.slope, at, vector == 0, wide),
                    _diverge_down(g, t, t.axial_slope, at, vector == 0, wide),
                )
                totals = _diverge(t, t.axis_y, at, LANES, w, totals, wide)
                if cube:
                    totals = _diverge(t, t.axis_x, at, g.x_stride, w, totals, wide)
                if dense:
                    totals = _tap(t, t.drift, at, splat(1.0), totals)
                speed, slow = load(courant, at), load(shear, at)
                extra = load(t.gamma, at) * totals[1] - totals[0]
                store(after, at, load(after, at) + speed * extra)
                change = speed * load(t.eta, at) * totals[1]
                store(shear_other, at, change + (slow + slow - load(shear_other, at)))
                if offset >= 0:
                    image = load(images.snapshots, offset) * change
                    store(images.courant, at, load(images.courant, at) + image)
                    offset += LANES
