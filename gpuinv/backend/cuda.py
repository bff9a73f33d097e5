"""Compile and launch the kernels of kernels_cuda/ with CuPy."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import InputError

OPTIONS = ("--std=c++17",)
_SHARE = 0.5  # of the free memory, since JAX and the display may need more meanwhile
_MOST = 2**22  # items in a launch, to stay clear of a desktop's watchdog


def source_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "kernels_cuda"
    return inside if inside.is_dir() else package.parent / "kernels_cuda"


def cupy() -> Any:
    """The CuPy module, or an error that says how to get it."""
    try:
        return import_module("cupy")
    except ImportError:
        raise InputError(
            "CuPy is not installed. Install gpuinv with the extra for your driver (in a checkout: "
            "pip install '.[cuda12]' or '.[cuda13]'), or use the 'cpu' back end."
        ) from None


@cache
def _module(library: Any, family: str) -> Any:
    code = (source_folder() / f"{family}.cu").read_text("utf-8")
    return library.RawModule(code=code, options=OPTIONS)


def launch(family: str, name: str, count: int, threads: int, arguments: tuple[Any, ...]) -> None:
    """Run a kernel on at least `count` threads.

    CuPy checks nothing here: it ignores strides, and passes a Python number as 64 bits.
    """
    for argument in arguments:
        if not isinstance(argument, np.generic) and not (
            isinstance(argument, cupy().ndarray) and argument.flags.c_contiguous
        ):
            raise TypeError(f"{name} takes contiguous device arrays and NumPy scalars only")
    _module(cupy(), family).get_function(name)((-(-count // threads),), (threads,), arguments)


def batches(count: int, bytes_each: int) -> Iterator[slice]:
    """Slices of the items whose arrays fit the memory that is free now."""
    free = cupy().cuda.runtime.memGetInfo()[0] + cupy().get_default_memory_pool().free_bytes()
    size = min(int(_SHARE * free) // bytes_each, _MOST)
    if size < 1:
        raise InputError(
            f"The GPU has only {free / 1e6:.0f} MB free. Free some, or use the 'cpu' back end."
        )
    for first in range(0, count, size):
        yield slice(first, first + size)
