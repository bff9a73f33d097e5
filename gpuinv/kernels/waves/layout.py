"""The arrays of the Numba scheme, and where a cell lies in them.

A field is a flat array in the order (vector, x, y, lane), where z is 16 vector + lane, inside a
halo of zeros. So a row is contiguous along y, and has one kind of absorbing term along x and z. A
2-D grid has one x, and lies along y. A box is a block's first x, its end in x, and each vector's
[low, high) in y.
"""

from typing import NamedTuple

import numpy as np

from gpuinv.kernels.jit import inline
from gpuinv.kernels.simd import LANES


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
    """Even and odd steps' fields, and each axis's strips as (flux, lag or total; vector, lane).

    The shear fields are empty in an isotropic medium.
    """

    even: np.ndarray
    odd: np.ndarray
    x_memory: np.ndarray
    y_memory: np.ndarray
    z_memory: np.ndarray
    shear_even: np.ndarray
    shear_odd: np.ndarray


class Tilted(NamedTuple):
    """A tilted medium's fields and work space. They fill `box`: (x, y or vector; low or high)."""

    box: np.ndarray
    stencil: np.ndarray
    gamma: np.ndarray
    eta: np.ndarray
    axis_x: np.ndarray
    axis_y: np.ndarray
    axis_z: np.ndarray
    drift: np.ndarray
    axial: np.ndarray
    slope: np.ndarray
    axial_slope: np.ndarray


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
    """Snapshots with their (tick, block) offsets, the adjoint's sums, and its work space.

    In a tilted medium the blocks are listed a second time, for the shear field.
    """

    snapshots: np.ndarray
    offsets: np.ndarray
    courant: np.ndarray
    potential: np.ndarray
    scale: np.ndarray
    illumination: np.ndarray
    emitted: np.ndarray
    scratch: np.ndarray


@inline
def strip(node: int, size: int, width: int) -> int:
    """A node's place among its axis's absorbing nodes, or -1."""
    return node if node < width else node - size + 2 * width if node >= size - width else -1


@inline
def row_start(g: Layout, vector: int, x: int) -> int:
    return (vector + 1) * g.z_stride + x * g.x_stride


@inline
def memory_rows(g: Layout, vector: int, x: int) -> tuple[int, int, int]:
    """Where a row's memory starts for each axis; negative if it is in no x or z strip.

    One spare place of zeros comes before each axis's first.
    """
    in_x, first_bottom = strip(x, g.nx, g.x_width), g.vectors - g.bottom
    in_z = vector if vector < g.top else vector - first_bottom + g.top
    x_row = LANES * g.ny * (vector * (2 * g.x_width + 1) + in_x + 1) if in_x >= 0 else -1
    y_row = LANES * ((vector * g.nx + x) * (2 * g.y_width + 1) + 1)
    z_row = -1 if g.top <= vector < first_bottom else LANES * g.ny * ((in_z + 1) * g.nx + x)
    return x_row, y_row, z_row
