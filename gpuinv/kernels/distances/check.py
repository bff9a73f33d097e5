"""One comparison of a back end with the reference, for tests, `doctor` and the first use."""

import numpy as np

from gpuinv.kernels.distances import kernels

_CASES = (((9, 5, 11), (4, 3, 5)), ((13, 1, 10), (5, 1, 12)))


def mismatch(backend: str) -> float:
    """The largest error of either distance in 2-D or 3-D, over its largest value."""
    rng, errors = np.random.default_rng(0), []
    for shape, window in _CASES:
        first, second, *rows = rng.normal(size=(5, *shape)).astype(np.float32)
        under = np.where(rng.random(shape) < 0.3, rows[0] / 4, np.nan)
        marks = np.array([under, 2 * rows[1], rows[2] > 2], np.float32)
        ours, theirs = (
            (k.euclidean(first, second, window, 0.5), k.procrustes(marks, window, (1.5, 2.0, 1.0)))
            for k in map(kernels, (backend, "reference"))
        )
        errors += [np.abs(a - b).max() / b.max() for a, b in zip(ours, theirs, strict=True)]
    return float(np.max(errors))
