"""A stand-in for the part of CuPy that gpuinv uses, which runs kernels on the host.

Put this module in sys.modules as "cupy". Its arrays refuse NumPy's implicit conversion, as CuPy's
do, and its memory is small and finite.
"""

import ctypes
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

device = SimpleNamespace(total=10**9, used=0, launches=0)


class ndarray:
    def __init__(self, values):
        self.values, self.shape, self.flags = values, values.shape, values.flags
        device.used += values.nbytes
        if device.used > device.total:
            raise MemoryError("out of device memory")

    def __del__(self):
        device.used -= self.values.nbytes

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")


def asarray(values):
    return ndarray(np.array(values))


def zeros(shape, dtype):
    return ndarray(np.zeros(shape, dtype))


def full(shape, value, dtype):
    return ndarray(np.full(shape, value, dtype))


def asnumpy(array):
    return array.values.copy()


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


cuda = SimpleNamespace(
    runtime=SimpleNamespace(memGetInfo=lambda: (device.total - device.used, device.total))
)


@cache
def _compile(code):
    names = re.findall(r"__global__ void (?:__launch_bounds__\(.*?\) )?(\w+)", code)
    entries = "".join(
        f'extern "C" int launch_{name}(const dim3* s, void** a, const int* c, int n)'
        f"{{ return launch({name}, s, a, c, n); }}\n"
        for name in names
    )
    # Under a preloaded AddressSanitizer the kernel is built with it, and the compiler run without.
    environment = dict(os.environ)
    checked = "asan" in environment.pop("LD_PRELOAD", "")
    flags = ["-O0", "-g", "-fsanitize=address"] if checked else ["-O1"]
    with tempfile.TemporaryDirectory() as folder:
        shim, library = Path(__file__).with_name("shim.h"), Path(folder, "kernels.so")
        command = ["g++", "-std=c++20", "-shared", "-fPIC", "-pthread", *flags, "-include", shim]
        command += ["-x", "c++", "-", "-o", library]
        subprocess.run(command, input=code + entries, text=True, check=True, env=environment)
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, *, code, options=()):
        self.library = _compile(code)

    def get_function(self, name):
        def kernel(grid, block, args):
            arrays = [isinstance(a, ndarray) for a in args]
            values = [a.values if isinstance(a, ndarray) else np.array(a) for a in args]
            cells = [
                np.array(v.ctypes.data, np.uintp) if is_array else v
                for v, is_array in zip(values, arrays, strict=True)
            ]
            codes = [
                100 * is_array + 10 * (v.dtype.kind == "f") + v.itemsize
                for v, is_array in zip(values, arrays, strict=True)
            ]
            tables = (
                np.array([(*grid, 1, 1)[:3], (*block, 1, 1)[:3]], np.uint32),
                np.array([cell.ctypes.data for cell in cells], np.uintp),
                np.array(codes, np.int32),
            )
            pointers = (ctypes.c_void_p(table.ctypes.data) for table in tables)
            if wrong := getattr(self.library, f"launch_{name}")(*pointers, len(args)):
                raise TypeError(f"argument {wrong} of {name} does not match its parameter")
            device.launches += 1

        return kernel
