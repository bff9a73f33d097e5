"""What runs in a worker's process. As a program, it is a worker of a local cluster.

It imports no JAX until a piece comes, since JAX sizes its threads by the cores that it first sees.
"""

import os
import pickle
import socket
import sys
import threading
import warnings
from contextlib import suppress
from functools import cache, partial
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from gpuinv import GpuinvWarning, __version__
from gpuinv.backend.environment import cpu_count, usable_cores

_CORES = usable_cores()
_ONE_AT_A_TIME = threading.Lock()  # a piece has all of the worker's cores, and its GPU
_KEPT: dict[str, Any] = {}


@cache
def numerical_versions() -> dict[str, str]:
    """Those that a piece's result depends on."""
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "scipy", "numba")}
    return {"gpuinv": __version__, "Python": "{}.{}".format(*sys.version_info)} | libraries


def describe(paths: list[Path]) -> dict[str, Any]:
    from gpuinv.jobs.execution.resources import free_memory

    return {
        "host": socket.gethostname(),
        "versions": numerical_versions(),
        "cores": _CORES,
        "free": free_memory(),
        "gpu": Path("/dev/nvidiactl").exists(),
        "unseen": [str(path) for path in paths if not path.exists()],
    }


def fault(facts: dict[str, Any], versions: dict[str, str]) -> str | None:
    """Why a worker with this description cannot serve a driver with these versions."""
    for name, ours in versions.items():
        if (theirs := facts["versions"].get(name)) != ours:
            return f"has {name} {theirs}, and the driver {ours}. Give both one environment."
    if facts["unseen"]:
        return (
            f"cannot see {facts['unseen'][0]}. The inputs and --out must be on a shared file "
            "system, under the same paths."
        )
    return None


def pin(cores: list[int]) -> None:
    """Keep every thread of this process to these cores, where the system can."""
    if hasattr(os, "sched_setaffinity"):
        for thread in Path("/proc/self/task").iterdir():
            with suppress(OSError):
                os.sched_setaffinity(int(thread.name), cores)


def release() -> None:
    """Leave a user's worker as it was found."""
    _KEPT.clear()
    pin(_CORES)


def perform(
    wanted: tuple[dict[str, str], list[Path]] | None,
    keys: list[str],
    items: bytes,
    backend: str,
    threads: bool,
    *parts: bytes,
) -> tuple[list[Any], list[str]]:
    """The results of some pieces, and their warnings. `parts` are a function and its arguments.

    A part that the last call had too is not unpacked again, so it keeps what it has cached.
    `wanted` are the versions that the worker must have, and the paths that it must see.
    """
    if wanted and (cause := fault(describe(wanted[1]), wanted[0])):
        raise ImportError(f"A worker on {socket.gethostname()} {cause}")

    from threadpoolctl import threadpool_limits

    from gpuinv.backend import pieces
    from gpuinv.backend.device import use_backend

    with _ONE_AT_A_TIME, use_backend(backend), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpuinvWarning)
        for key in set(_KEPT) - set(keys):
            del _KEPT[key]
        if fresh := {key: part for key, part in zip(keys, parts, strict=True) if key not in _KEPT}:
            modules = len(sys.modules)
            _KEPT.update({key: pickle.loads(part) for key, part in fresh.items()})
            if len(sys.modules) > modules:
                threadpool_limits(cpu_count())
        work = partial(_KEPT[keys[0]], *(_KEPT[key] for key in keys[1:]))
        results = list(pieces.each(work, pickle.loads(items), threads=threads))
    return results, [str(found.message) for found in caught if found.category is GpuinvWarning]


def _serve(scheduler: str, module: str) -> None:
    import asyncio
    import logging

    def end_with_the_driver() -> None:
        os.read(0, 1)
        os._exit(0)

    async def serve() -> None:
        from distributed import Worker

        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler, nthreads=1, memory_limit=0, **loopback) as worker:
            await worker.finished()

    threading.Thread(target=end_with_the_driver, daemon=True).start()
    import_module(module)
    asyncio.run(serve())


if __name__ == "__main__":
    if sys.argv[3:]:
        pin([int(core) for core in sys.argv[3:]])
    _serve(*sys.argv[1:3])
