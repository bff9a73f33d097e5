"""Which device computes, and at what precision."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from gpuinv._errors import InputError, check_choice

BACKENDS = ("auto", "cuda", "cpu", "reference")


def cuda_devices() -> list[jax.Device]:
    """The CUDA devices that JAX can use; empty when there are none."""
    try:
        return jax.devices("cuda")
    except RuntimeError:
        return []


def requested_backend(backend: str | None) -> str:
    """The request, where "auto" defers to GPUINV_BACKEND."""
    check_choice("backend", backend, BACKENDS)
    if backend in (None, "auto"):
        backend = os.environ.get("GPUINV_BACKEND") or "auto"
        check_choice("GPUINV_BACKEND", backend, BACKENDS)
    return str(backend)


def resolve_backend(backend: str | None = None) -> str:
    """Turn a request into "cuda", "cpu" or "reference"."""
    backend = requested_backend(backend)
    if backend == "auto":
        return "cuda" if cuda_devices() else "cpu"
    if backend == "cuda" and not cuda_devices():
        raise InputError(
            "The 'cuda' back end was asked for, but JAX finds no CUDA device. Install gpuinv with "
            "the extra for your driver (in a checkout: pip install '.[cuda12]' or '.[cuda13]') "
            "and check it with 'gpuinv doctor', or use the 'cpu' back end."
        )
    return backend


@contextmanager
def use_backend(backend: str | None = None) -> Iterator[str]:
    """Run JAX work on a back end, at full float32 precision; yields the resolved name.

    Recent GPUs would otherwise multiply float32 matrices as TF32, with three decimal digits.
    Both settings end with the block, so the user's own JAX configuration is untouched.
    """
    name = resolve_backend(backend)
    device = cuda_devices()[0] if name == "cuda" else jax.devices("cpu")[0]
    with jax.default_device(device), jax.default_matmul_precision("highest"):
        yield name


def to_device(array: np.ndarray) -> jax.Array:
    """A host array as float32 on the current device. Converting first spares a compilation."""
    return jax.device_put(np.asarray(array, np.float32))


def single(arrays: Any) -> Any:
    """A tree of arrays as float32, on the host."""
    return jax.tree.map(lambda a: np.asarray(a, np.float32), arrays)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def small_matrices(size: int) -> AbstractContextManager[Any]:
    """Keep BLAS to one thread for matrices of a size that more would not speed up.

    Its idle threads go on spinning, and take the cores from the JAX work that follows.
    """
    return _thread_pools().limit(limits=1 if size <= 1500 else None, user_api="blas")
