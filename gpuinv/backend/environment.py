"""Process settings that must be in place before JAX starts. Imports nothing heavy."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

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


def keep_compiled_programs() -> None:
    """Have JAX keep what it compiles on disk, for the next command and for its workers.

    Each kind of processor has its own folder, since machines may share a home. Linux only.
    """
    with suppress(OSError, IndexError, RuntimeError):
        flags = re.findall(r"(?m)^(?:flags|Features).*", Path("/proc/cpuinfo").read_text())[0]
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "gpuinv" / f"jax-{hashlib.sha256(flags.encode()).hexdigest()[:12]}"
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            folder.mkdir(parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def cpu_count() -> int:
    """How many cores this process may use; NUMBA_NUM_THREADS lowers it."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(len(usable_cores()), int(asked) if asked.isdigit() else 2**16), 1)
