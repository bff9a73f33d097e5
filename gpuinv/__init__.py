"""Seismic inversion with honest uncertainty.

The names in ``__all__`` are the public interface; every submodule is internal. They load on first
use, so importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuinv._errors import GpuinvWarning, InputError
from gpuinv.backend.environment import share_gpu_memory as _share_gpu_memory

if TYPE_CHECKING:
    from gpuinv.io.checkshot import read_checkshot
    from gpuinv.io.deviation import read_deviation
    from gpuinv.io.horizon import read_horizon
    from gpuinv.io.logs import read_well
    from gpuinv.io.segy import read_segy
    from gpuinv.io.segy_write import write_segy
    from gpuinv.jobs.run import run_job
    from gpuinv.methods.fwi import invert_waveforms
    from gpuinv.methods.poststack import invert_poststack, model_poststack
    from gpuinv.methods.rtm import migrate_rtm
    from gpuinv.methods.shots import model_shots
    from gpuinv.methods.wavelets import estimate_wavelet, make_wavelet

__version__ = "0.1.0"

__all__ = [
    "GpuinvWarning",
    "InputError",
    "estimate_wavelet",
    "invert_poststack",
    "invert_waveforms",
    "make_wavelet",
    "migrate_rtm",
    "model_poststack",
    "model_shots",
    "read_checkshot",
    "read_deviation",
    "read_horizon",
    "read_segy",
    "read_well",
    "run_job",
    "write_segy",
]

_HOMES = {
    "estimate_wavelet": "methods.wavelets",
    "invert_poststack": "methods.poststack",
    "invert_waveforms": "methods.fwi",
    "make_wavelet": "methods.wavelets",
    "migrate_rtm": "methods.rtm",
    "model_poststack": "methods.poststack",
    "model_shots": "methods.shots",
    "read_checkshot": "io.checkshot",
    "read_deviation": "io.deviation",
    "read_horizon": "io.horizon",
    "read_segy": "io.segy",
    "read_well": "io.logs",
    "run_job": "jobs.run",
    "write_segy": "io.segy_write",
}

_share_gpu_memory()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuinv' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"gpuinv.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
