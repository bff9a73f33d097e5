"""The distances on a GPU. The caller keeps each piece within the free memory."""

import math
from typing import Any

import numpy as np

from gpuinv.backend import cuda
from gpuinv.kernels.distances import MOMENTS
from gpuinv.kernels.distances.reference import Window

THREADS = 128


def _launch(name: str, count: int, *arguments: Any) -> None:
    cuda.launch("distances", name, count, THREADS, (*arguments, np.int64(count)))


def _summed(name: str, values: Any, dtype: type, window: Window, first: int) -> Any:
    """Over the axes from `first` on."""
    shape = values.shape
    sums = cuda.cupy().zeros(shape, dtype)
    for axis, width in enumerate(window, first):
        if width > 1:
            size, inner = shape[axis], math.prod(shape[axis + 1 :])
            count = math.prod(shape[:axis]) * -(-size // width) * inner
            _launch(name, count, values, sums, np.int32(size), np.int64(inner), np.int32(width))
            values, sums = sums, values
    return values


def euclidean(first: np.ndarray, second: np.ndarray, window: Window, gain: float) -> np.ndarray:
    cupy = cuda.cupy()
    values = cupy.asarray(first)
    _launch("square_difference", first.size, values, cupy.asarray(second), np.float32(gain))
    sums = _summed("sum_floats", values, np.float32, window, 0)
    _launch("root_mean", first.size, sums, *map(np.int32, (*first.shape, *window)))
    return cupy.asnumpy(sums)


def procrustes(marks: np.ndarray, window: Window, spacing: tuple[float, ...]) -> np.ndarray:
    cupy, shape, count = cuda.cupy(), marks.shape[1:], marks[0].size
    moments, found = cupy.zeros((MOMENTS, *shape), np.float64), cupy.zeros(shape, np.float32)
    grid = *map(np.int32, shape[1:]), *map(np.float64, spacing)
    _launch("landmark_moments", count, cupy.asarray(marks), moments, *grid)
    _launch("shape_distance", count, _summed("sum_doubles", moments, np.float64, window, 1), found)
    return cupy.asnumpy(found)
