"""Kinematic and dynamic ray tracing through layers of smooth velocity.

A ray follows dx/dt = v^2 p and dp/dt = -grad(v) / v, by fourth-order Runge-Kutta steps. Two
paraxial rays follow the same equations, linearised: each is the change of (x, p), at equal time,
for a radian of take-off angle. Everything is 3-D here; a 2-D model is one that does not vary in y.
"""

from functools import cache

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.kernels.rays.scene import ROWS, Scene

__all__ = ["choose_backend", "trace"]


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


def choose_backend(request: str) -> str:
    """The back end to trace with. "auto" takes the GPU only if its kernel proves right there."""
    from gpuinv.backend.device import requested_backend, resolve_backend

    backend = resolve_backend(request)
    if backend != "cuda" or not (fault := _cuda_fault()):
        return backend
    if requested_backend(request) == "cuda":
        raise InputError(f"Rays cannot be traced on the 'cuda' back end: {fault}")
    warn(f"Rays are traced on the CPU: {fault}")
    return "cpu"


@cache
def _cuda_fault() -> str:
    from gpuinv.kernels.rays.check import TOLERANCE, mismatch

    try:
        error = mismatch("cuda")
    except InputError as missing:
        return str(missing)
    except Exception as failure:  # CuPy has many kinds, for the driver, the compiler and memory
        return f"the CUDA kernel failed ({failure}). Run 'gpuinv doctor'."
    if not error < TOLERANCE:
        return f"the CUDA kernel differs from its reference by {error:.1e}. Run 'gpuinv doctor'."
    return ""
