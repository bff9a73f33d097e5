"""Process settings that must be in place before JAX starts. Imports nothing heavy."""

import os

_MEMORY_SETTINGS = (
    "XLA_PYTHON_CLIENT_PREALLOCATE",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_CLIENT_MEM_FRACTION",
    "XLA_PYTHON_CLIENT_ALLOCATOR",
)


def share_gpu_memory() -> None:
    """Stop JAX from taking 75 % of the GPU at its first call, unless the user chose a policy."""
    if not any(name in os.environ for name in _MEMORY_SETTINGS):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def cpu_count() -> int:
    """How many cores this process may use; NUMBA_NUM_THREADS lowers it."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(len(usable_cores()), int(asked) if asked.isdigit() else 2**16), 1)
