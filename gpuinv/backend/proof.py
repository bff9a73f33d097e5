"""Use a CUDA kernel only once it has agreed with its reference on this machine."""

from collections.abc import Callable
from functools import cache

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import requested_backend, resolve_backend

TOLERANCE = 3e-4  # TF32 arithmetic would miss this


def proven_backend(request: str, mismatch: Callable[[str], float], work: str) -> str:
    """The back end for this `work`. `mismatch` gives a back end's error against the reference."""
    backend = resolve_backend(request)
    if backend != "cuda" or not (fault := cuda_fault(mismatch)):
        return backend
    if requested_backend(request) == "cuda":
        raise InputError(f"{work} cannot run on the 'cuda' back end: {fault}")
    warn(f"{work} runs on the CPU: {fault}")
    return "cpu"


@cache
def cuda_fault(mismatch: Callable[[str], float]) -> str:
    try:
        error = mismatch("cuda")
    except InputError as missing:
        return str(missing)
    except Exception as failure:  # CuPy has many kinds, for the driver, the compiler and memory
        return f"the CUDA kernel failed ({failure}). Run 'gpuinv doctor'."
    if not error < TOLERANCE:
        return f"the CUDA kernel differs from its reference by {error:.1e}. Run 'gpuinv doctor'."
    return ""
