"""How kernels are compiled.

Only a `kernel` can be called from Python, and is kept on disk. A `part` or an `inline` is compiled
just for its callers, which takes half the time. Those two cannot allocate.
"""

from typing import Any

from numba import njit
from numba.extending import register_jitable

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

allocating_kernel: Any = njit(cache=True, nogil=True, **_OPTIONS)
kernel: Any = njit(cache=True, nogil=True, _nrt=False, **_OPTIONS)
part: Any = register_jitable(_nrt=False, **_OPTIONS)
inline: Any = register_jitable(forceinline=True, _nrt=False, **_OPTIONS)
