"""Distances between two (x, y, z) images, in the window around every cell.

A window is cut off at the edges, and an even one reaches further back than ahead. Its sum is the
end of one block of cells plus the start of the next, with blocks as long as the window. So the cost
does not depend on its size, and nothing is subtracted that could leave its rounding behind.

Each back end has two functions, which take contiguous float32 arrays:

euclidean(first, second, window, gain)
    The RMS of gain * (first - second).
procrustes(marks, window, spacing)
    `marks` is (3, x, y, z). A cell may hold a pair of landmarks in its own trace: the first row is
    how many cells under it the first lies, or NaN; the second is how far under that its partner
    lies. The third counts edges with no partner. The result is the mean over the window's pairs and
    lone edges of the pairs' disparity, and of 1.
"""

from importlib import import_module
from types import ModuleType

# Of a pair at p with the shift u: 1, p, the six of p p', u, u p, u u; and the lone edges.
MOMENTS = 16
# Each brings the sum of singular values at least nine times nearer.
ITERATIONS = 12


def kernels(backend: str) -> ModuleType:
    return import_module(f"{__name__}.{backend}")
