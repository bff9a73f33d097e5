"""Kinematic and dynamic ray tracing through layers of smooth velocity.

A ray follows dx/dt = v^2 p and dp/dt = -grad(v) / v, by fourth-order Runge-Kutta steps. Two
paraxial rays follow the same equations, linearised: each is the change of (x, p), at equal time,
for a radian of take-off angle. Everything is 3-D here; a 2-D model is one that does not vary in y.
"""

import numpy as np

from gpuinv.kernels.rays.scene import ROWS, Scene

__all__ = ["trace"]


def trace(
    scene: Scene, starts: np.ndarray, backend: str, samples: int = 0, width: int = 3
) -> tuple[np.ndarray, np.ndarray]:
    """The (row, ray) ends of (8, ray) starts: origin, unit direction, duration and ceiling.

    Once a ray has been below its ceiling, it ends there as it would at the surface. Also returns
    the first 3 or 20 rows at even times up to the duration, as (sample, row, ray); NaN once ended.
    """
    starts = np.ascontiguousarray(starts, np.float32)
    ends = np.zeros((ROWS, starts.shape[1]), np.float32)
    paths = np.full((samples, width, starts.shape[1]), np.nan, np.float32)
    if backend == "cuda":
        from gpuinv.kernels.rays.cuda import run
    elif backend == "cpu":
        from gpuinv.kernels.rays.cpu import run
    else:
        from gpuinv.kernels.rays.reference import run
    if starts.size:
        run(scene, starts, ends, paths)
    return ends, paths
