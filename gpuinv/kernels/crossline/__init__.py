"""The crossline problem in each cell of frequency and inline wavenumber.

With k = w / c and kappa^2 = k^2 - kx^2, a plane wave has ky = kappa sin(a) and kz = kappa cos(a).
The atoms are those waves, evenly spaced in sin(a), as a few neighbouring streamers would record
them. They depend on the cell through kappa alone, so cells of like kappa are solved together, in
chunks of CELLS. Gradients are divided by k, which makes every row a pressure.

`methods.streamers.cells` is the definition in JAX, which also runs on a GPU. Here, `cpu` is the
same in Numba, and `synthesis` takes its result back to space and time.
"""

from typing import Any, NamedTuple

import numpy as np

CELLS = 64
PICKS = 3
STEEPEST = 0.985  # the sine of 80 degrees
MODEL_ERROR = 0.02  # the share of a cell's power that is not taken for plane waves


class Cables(NamedTuple):
    """Where a few streamers are, the depth of the output, and the sea's reflection coefficient.

    Atoms are damped whose mean square, which is about 2, is under `faint`.
    """

    y: Any
    depth: Any
    datum: Any
    reflection: Any
    faint: Any


class Chunks(NamedTuple):
    """(chunk,) kappa; (chunk, cell) kappa over k; (chunk, row, cell) data and noise variance.

    Rows are components times streamers. The data's real parts lie above their imaginary ones.
    With three components there is a ghost.
    """

    kappa: Any
    ratio: Any
    data: Any
    noise: Any


def sines(count: int) -> np.ndarray:
    return np.linspace(-STEEPEST, STEEPEST, count, dtype=np.float32)
