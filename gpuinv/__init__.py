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
    from gpuinv.methods.anisotropy import Anisotropy
    from gpuinv.methods.avo import reflectivity
    from gpuinv.methods.blocking import block_logs
    from gpuinv.methods.clinoforms import fit_clinoforms, invert_clinoforms
    from gpuinv.methods.distances import distance_map
    from gpuinv.methods.domains import depth_to_time, time_to_depth
    from gpuinv.methods.drilling.basis import TomographyPrior
    from gpuinv.methods.drilling.borehole import Borehole
    from gpuinv.methods.drilling.crossings import predict_crossings
    from gpuinv.methods.drilling.mapping import map_migrate
    from gpuinv.methods.drilling.pressure import predict_pore_pressure
    from gpuinv.methods.drilling.remigration import remigrate
    from gpuinv.methods.drilling.tomography import demigrate_moveout, invert_traveltimes
    from gpuinv.methods.elastic_logs import elastic_impedance, fit_trends
    from gpuinv.methods.fwi.call import invert_waveforms
    from gpuinv.methods.fwi.stages import WaveformStage
    from gpuinv.methods.gathers import stack_angles
    from gpuinv.methods.illumination import map_illumination
    from gpuinv.methods.kirchhoff import migrate_kirchhoff
    from gpuinv.methods.layer_prior import LayerPrior
    from gpuinv.methods.layers import invert_layers, model_layers
    from gpuinv.methods.one_way import migrate_one_way
    from gpuinv.methods.poststack import invert_poststack, model_poststack
    from gpuinv.methods.prestack import invert_prestack, model_prestack
    from gpuinv.methods.raymodel import Horizon
    from gpuinv.methods.rays import trace_normal_rays, trace_rays
    from gpuinv.methods.repeatability import repeatability
    from gpuinv.methods.rock_model import RockModel, fit_rocks
    from gpuinv.methods.rtm import migrate_rtm
    from gpuinv.methods.salt import find_salt, simulate_salt
    from gpuinv.methods.shots import model_shots
    from gpuinv.methods.streamers.ghosts import model_ghost, pressure_gradient
    from gpuinv.methods.streamers.slanted import deghost_streamers
    from gpuinv.methods.streamers.wavefield import reconstruct_wavefield
    from gpuinv.methods.surveys import make_survey
    from gpuinv.methods.two_point import trace_reflections
    from gpuinv.methods.wavelets import estimate_wavelet, make_wavelet
    from gpuinv.methods.well_layers import refine_layers

__version__ = "0.1.0"

__all__ = [
    "Anisotropy",
    "Borehole",
    "GpuinvWarning",
    "Horizon",
    "InputError",
    "LayerPrior",
    "RockModel",
    "TomographyPrior",
    "WaveformStage",
    "block_logs",
    "deghost_streamers",
    "demigrate_moveout",
    "depth_to_time",
    "distance_map",
    "elastic_impedance",
    "estimate_wavelet",
    "find_salt",
    "fit_clinoforms",
    "fit_rocks",
    "fit_trends",
    "invert_clinoforms",
    "invert_layers",
    "invert_poststack",
    "invert_prestack",
    "invert_traveltimes",
    "invert_waveforms",
    "make_survey",
    "make_wavelet",
    "map_illumination",
    "map_migrate",
    "migrate_kirchhoff",
    "migrate_one_way",
    "migrate_rtm",
    "model_ghost",
    "model_layers",
    "model_poststack",
    "model_prestack",
    "model_shots",
    "predict_crossings",
    "predict_pore_pressure",
    "pressure_gradient",
    "read_checkshot",
    "read_deviation",
    "read_horizon",
    "read_segy",
    "read_well",
    "reconstruct_wavefield",
    "refine_layers",
    "reflectivity",
    "remigrate",
    "repeatability",
    "run_job",
    "simulate_salt",
    "stack_angles",
    "time_to_depth",
    "trace_normal_rays",
    "trace_rays",
    "trace_reflections",
    "write_segy",
]

_HOMES = {
    "Anisotropy": "methods.anisotropy",
    "Borehole": "methods.drilling.borehole",
    "Horizon": "methods.raymodel",
    "LayerPrior": "methods.layer_prior",
    "RockModel": "methods.rock_model",
    "TomographyPrior": "methods.drilling.basis",
    "WaveformStage": "methods.fwi.stages",
    "block_logs": "methods.blocking",
    "deghost_streamers": "methods.streamers.slanted",
    "demigrate_moveout": "methods.drilling.tomography",
    "depth_to_time": "methods.domains",
    "distance_map": "methods.distances",
    "elastic_impedance": "methods.elastic_logs",
    "estimate_wavelet": "methods.wavelets",
    "find_salt": "methods.salt",
    "fit_clinoforms": "methods.clinoforms",
    "fit_rocks": "methods.rock_model",
    "fit_trends": "methods.elastic_logs",
    "invert_clinoforms": "methods.clinoforms",
    "invert_layers": "methods.layers",
    "invert_poststack": "methods.poststack",
    "invert_prestack": "methods.prestack",
    "invert_traveltimes": "methods.drilling.tomography",
    "invert_waveforms": "methods.fwi.call",
    "make_survey": "methods.surveys",
    "make_wavelet": "methods.wavelets",
    "map_illumination": "methods.illumination",
    "map_migrate": "methods.drilling.mapping",
    "migrate_kirchhoff": "methods.kirchhoff",
    "migrate_one_way": "methods.one_way",
    "migrate_rtm": "methods.rtm",
    "model_ghost": "methods.streamers.ghosts",
    "model_layers": "methods.layers",
    "model_poststack": "methods.poststack",
    "model_prestack": "methods.prestack",
    "model_shots": "methods.shots",
    "predict_crossings": "methods.drilling.crossings",
    "predict_pore_pressure": "methods.drilling.pressure",
    "pressure_gradient": "methods.streamers.ghosts",
    "read_checkshot": "io.checkshot",
    "read_deviation": "io.deviation",
    "read_horizon": "io.horizon",
    "read_segy": "io.segy",
    "read_well": "io.logs",
    "reconstruct_wavefield": "methods.streamers.wavefield",
    "refine_layers": "methods.well_layers",
    "reflectivity": "methods.avo",
    "remigrate": "methods.drilling.remigration",
    "repeatability": "methods.repeatability",
    "run_job": "jobs.run",
    "simulate_salt": "methods.salt",
    "stack_angles": "methods.gathers",
    "time_to_depth": "methods.domains",
    "trace_normal_rays": "methods.rays",
    "trace_rays": "methods.rays",
    "trace_reflections": "methods.two_point",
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
