"""The tracer on a GPU, in batches that fit its free memory."""

import numpy as np

from gpuinv.backend import cuda
from gpuinv.kernels.rays.scene import Scene

THREADS = 128  # as in the kernel's launch bounds


def run(scene: Scene, starts: np.ndarray, ends: np.ndarray, paths: np.ndarray) -> None:
    """Fill in the ends and paths."""
    cupy = cuda.cupy()
    model = [cupy.asarray(array) for array in scene[:6]]
    settings = (len(scene.actions), scene.max_steps, scene.dynamic, *paths.shape[:2])

    def batch(part: slice) -> None:
        begun = cupy.asarray(np.ascontiguousarray(starts[:, part]))
        count = begun.shape[1]
        found = cupy.zeros((len(ends), count), np.float32)
        marks = cupy.full((*paths.shape[:2], count), np.nan, np.float32)
        arguments = (*model, begun, found, marks, *map(np.int32, (*settings, count)))
        cuda.launch("rays", "trace_rays", count, THREADS, arguments)
        ends[:, part], paths[..., part] = cupy.asnumpy(found), cupy.asnumpy(marks)

    each = (starts.nbytes + ends.nbytes + paths.nbytes) // starts.shape[1]
    for part in cuda.batches(starts.shape[1], each):
        batch(part)
