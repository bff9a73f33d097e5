"""Five layers of 50, 8, 5, 10 and 7 m on an anticline whose flanks reach 31 degrees.

The unmigrated traces come from rays to every interface, with their own spreading, elastic
coefficients and transmission losses. The image is ideal: it has migration's stretch and no other
artefact. Both have noise in the wavelet's band and outside it.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv.examples.tables import save_table, write_las
from gpuinv.io.segy_write import write_segy, write_shots
from gpuinv.io.units import FOOT
from gpuinv.methods.avo import reflectivity
from gpuinv.methods.raymodel import Horizon
from gpuinv.methods.two_point import trace_reflections
from gpuinv.physics.convolution import convolve
from gpuinv.physics.wavelets import gabor, wavelet_times

X, SPACING, SHAPE = 10.0 * np.arange(601), 50.0, (121, 45)
THICKNESS = np.array([50.0, 8, 5, 10, 7])
VP = np.array([2000.0, 2400, 2900, 2350, 2950, 2400, 2850])
DENSITY, COVER = 2000.0, ((500.0, 200.0, 1900.0), (1100.0, 500.0, 2000.0))
OFFSETS, WELLS = (0.0, 400.0, 800.0), {"Crest": 3000.0, "Flank": 2000.0}
DT, SAMPLES, FREQUENCY = 0.002, 1150, 35.0
IMAGE_NOISE, TRACE_NOISE = 5.0, 12.0  # about 5 % of the peaks on the flanks


def fold(x: np.ndarray, base: float = 2000.0, relief: float = 990.0) -> np.ndarray:
    return base - relief * np.exp(-(((x - 3000) / 1000) ** 2) / 2)


def _noisy(traces: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    white, coloured = rng.normal(size=(2, *traces.shape))
    coloured = convolve(coloured, gabor(wavelet_times(0.12, DT), FREQUENCY))
    return traces + level * (white + coloured / coloured.std()) / 2**0.5


def _summed(sizes: np.ndarray, times: np.ndarray, stretch: np.ndarray | float = 1.0) -> np.ndarray:
    """Traces from (interface, trace) reflections."""
    axis = DT * np.arange(SAMPLES)
    spikes = zip(np.nan_to_num(sizes), np.nan_to_num(times), strict=True)
    return np.sum(
        [r[:, None] * gabor((axis - t[:, None]) / stretch, FREQUENCY) for r, t in spikes], 0
    )


def _unmigrated(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    nodes, velocity = SPACING * np.arange(SHAPE[0]), np.full(SHAPE, VP[0])
    horizons = [Horizon(fold(nodes, base, relief), density=rho) for base, relief, rho in COVER]
    events = []
    for number, depth in enumerate(np.r_[0, np.cumsum(THICKNESS)]):
        horizons.append(Horizon(fold(nodes) + depth, VP[number + 1], DENSITY))
        rays = trace_reflections(
            velocity, SPACING, horizons, sources, receivers, top_density=1800, fan_interval=3
        ).isel(branch=0)
        rocks = [(vp, vp / 1.7, DENSITY) for vp in VP[number : number + 2]]
        elastic = np.asarray(reflectivity(rocks[0], rocks[1], rays.incidence.values)).real
        events.append([rays.amplitude / rays.reflection * elastic, rays.time])
    return _summed(*np.swapaxes(events, 0, 1))


def _write_well(folder: Path, name: str, x: float, rng: np.random.Generator) -> None:
    tops = fold(np.array(x)) + np.r_[0, np.cumsum(THICKNESS)]
    md = np.arange(tops[0] - 40, tops[-1] + 40, 0.1524)
    vp, rho = rng.normal(1, 0.01, (2, len(md))) * [VP[np.searchsorted(tops, md)], DENSITY + 0 * md]
    curves = {"DT": (1e6 * FOOT / vp, "us/ft", "Sonic"), "RHOB": (rho / 1000, "g/cm3", "Density")}
    write_las(folder, name, (x, 0, 0), md, curves)


def write(folder: Path) -> None:
    """Write the job's input files."""
    rng, nodes = np.random.default_rng(0), SPACING * np.arange(SHAPE[0])
    np.save(folder / "velocity.npy", np.full(SHAPE, VP[0], np.float32))
    for name, shape in zip(("cover_1", "cover_2", "reference"), (*COVER, ()), strict=True):
        save_table(
            folder / f"{name}.csv", "x,y,depth (m)", nodes, 0 * nodes, fold(nodes, *shape[:2])
        )
    save_table(
        folder / "truth.csv", "x (m),A,B,C,D,E", X[[0, -1]], *THICKNESS[:, None].repeat(2, 1)
    )
    for name, x in WELLS.items():
        _write_well(folder, name, x, rng)

    times = 2 * fold(X) / VP[0] + np.r_[0, np.cumsum(2 * THICKNESS / VP[1:-1])][:, None]
    sizes = np.diff(VP)[:, None] / (VP[1:] + VP[:-1])[:, None] + 0 * times
    stretch = np.hypot(1, np.gradient(fold(X), X))[:, None]
    image = _noisy(1e3 * _summed(sizes, times, stretch), IMAGE_NOISE, rng)
    coords = {"time": DT * np.arange(SAMPLES), "cdp_x": ("trace", X), "cdp_y": ("trace", 0 * X)}
    write_segy(folder / "image.sgy", xr.DataArray(image, coords, ("trace", "time"), "image"))

    ends = np.concatenate([X[:, None] + [-offset / 2, offset / 2] for offset in OFFSETS])
    ends = ends[((ends >= 0) & (ends <= X[-1])).all(axis=1)]
    sources, receivers = (np.column_stack([x, 0 * x, 0 * x]) for x in ends.T)
    traces = _noisy(1e8 * _unmigrated(sources[:, ::2], receivers[:, ::2]), TRACE_NOISE, rng)
    write_shots(folder / "unmigrated.sgy", traces[:, None], sources, receivers[:, None], DT)
