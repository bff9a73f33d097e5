"""A delta that builds out over 10 km in six lobes, with one well on its slope.

The surfaces are skewed, tilted and wavy, so none is a sigmoid. Each lobe coarsens upwards under a
drape of shale. Its beds swell, pinch out and grow shalier towards the basin on their own. In the
topsets they thin to 3 m, a fifteenth of the wavelength. The seismic has transmission losses, and
noise in the wavelet's band and outside it.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from gpuinv.examples.tables import save_table, write_las
from gpuinv.io.segy_write import write_segy
from gpuinv.io.units import FOOT
from gpuinv.physics.convolution import convolve
from gpuinv.physics.wavelets import ricker, wavelet_times

X, WELL, CURVES = 25.0 * np.arange(401), 190, 7
DT, TIME = 0.002, 0.5 + 0.002 * np.arange(261)
FREQUENCY, NOISE, KB, EAST, NORTH = 45.0, 0.25, 20.0, 610_000.0, 6_080_000.0
TOPSET = 0.02  # the time that each lobe adds on the shelf and in the basin
_SHALE, _SAND = np.array([2000.0, 2080, 105]), np.array([2380.0, 2160, 35])  # vp, rho and gamma


def _wander(rng: np.random.Generator, count: int, metres: float) -> np.ndarray:
    """Smooth (series, trace) noise of unit spread."""
    series = gaussian_filter1d(rng.normal(size=(count, 3 * len(X))), metres / 25, mode="wrap")
    return series[:, : len(X)] / series.std()


def surfaces(rng: np.random.Generator, topset: float) -> np.ndarray:
    """The (curve, trace) times, oldest first."""
    age = np.arange(CURVES)[:, None]
    front = 3100 + 480 * age + rng.normal(0, 50, age.shape)
    place = (X - front + 90 * _wander(rng, CURVES, 450)) / (800 + 15 * age)
    top, toe = 0.72 - topset * age, 0.89 - topset * np.array([0, 1, 2, 1.6, 3, 4, 5])[:, None]
    return np.minimum.accumulate(top + (toe - top) * np.exp(-np.exp(-place)) + 1.5e-6 * X)


def earth(seed: int = 0, topset: float = TOPSET) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The surfaces, the (edge, trace) times of the beds, and their (3, bed, trace) rock."""
    rng = np.random.default_rng(seed)
    curves = surfaces(rng, topset)
    bounds = np.vstack([curves[-1] - 0.25, curves[::-1], curves[0] + 0.35])
    edges, sands = [bounds[0]], []
    for unit, (top, base) in enumerate(pairwise(bounds)):
        lobe = 0 < unit < CURVES
        count = 4 if lobe else 26
        usual = (
            np.array([0.3, 0.15, 0.22, 0.33]) * rng.uniform(0.8, 1.25, 4)
            if lobe
            else rng.uniform(0.4, 1.6, count)
        )
        shares = usual[:, None] * np.exp(0.22 * _wander(rng, count, 900))
        sand = np.array([1, 0.45, 0.7, 0.05]) if lobe else rng.uniform(0.1, 0.6, count)
        sand = sand + rng.normal(0, 0.08, count)
        if lobe:
            shares[2] *= np.clip((X[WELL] + rng.uniform(1200, 4000) - X) / 1200, 0, 1)
        else:
            sand[[0, -1]] = 1, 0
        fading = 1 - 0.25 * lobe * np.tanh((X - X[WELL]) / 3000)
        sands.append(sand[:, None] * fading + 0.07 * _wander(rng, count, 1000))
        edges += list(top + (base - top) * np.cumsum(shares, axis=0) / shares.sum(axis=0))
    rock = _SHALE[:, None, None] + (_SAND - _SHALE)[:, None, None] * np.concatenate(sands)
    rock[:2] *= rng.normal(1, 0.01, (2, len(edges) - 1, 1))
    return curves, np.array(edges), rock


def _recorded(edges: np.ndarray, impedance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sizes = np.diff(impedance, axis=0) / (impedance[1:] + impedance[:-1])
    sizes *= np.cumprod(1 - sizes**2, axis=0) / (1 - sizes**2)
    spikes = zip(sizes[..., None], edges[1:-1, :, None], strict=True)
    clean = np.sum([size * ricker(TIME - time, FREQUENCY) for size, time in spikes], axis=0)
    white, coloured = rng.normal(size=(2, *clean.shape))
    coloured = convolve(coloured, ricker(wavelet_times(0.1, DT), FREQUENCY))
    return 1e4 * (clean + NOISE * clean.std() * (0.9 * coloured / coloured.std() + 0.44 * white))


def _write_well(
    folder: Path, edges: np.ndarray, rock: np.ndarray, rng: np.random.Generator
) -> None:
    depths = KB + 950 * edges[0] + np.r_[0, np.cumsum(np.diff(edges) * rock[0] / 2)]
    top, base = np.interp([0.51, 1.0], edges, depths)
    md = np.arange(top, base, 0.1524)
    logs = gaussian_filter1d(rock[:, np.searchsorted(depths, md) - 1], 2)
    wiggles = gaussian_filter1d(rng.normal(size=logs.shape), 2)
    vp, rho, gamma = logs + wiggles / wiggles.std() * [[35], [20], [6]]
    curves = {
        "DT": (1e6 * FOOT / (1.01 * vp), "us/ft", "Sonic"),
        "RHOB": (rho / 1000, "g/cm3", "Density"),
        "GR": (gamma, "API", "Gamma ray"),
    }
    write_las(folder, "Delta-1", (EAST + X[WELL], NORTH, KB), md, curves)
    levels = md[::330]
    picks = 1e3 * np.interp(levels, depths, edges) + rng.normal(0, 0.3, len(levels)) - 3
    save_table(folder / "checkshot.csv", "MD (m),TWT (ms)", levels, picks)


def write(folder: Path, seed: int = 0, topset: float = TOPSET) -> None:
    """Write the job's input files."""
    (curves, edges, rock), rng = earth(seed, topset), np.random.default_rng(seed + 1)
    impedance, cdp = rock[0] * rock[1], 1 + np.arange(len(X))
    integral = np.pad(
        np.cumsum(np.log(impedance) * np.diff(edges, axis=0), axis=0), ((1, 0), (0, 0))
    )
    cells = np.r_[TIME, TIME[-1] + DT] - DT / 2
    sums = [np.interp(cells, *own) for own in zip(edges.T, integral.T, strict=True)]
    coords = {"time": TIME, "cdp": ("trace", cdp), "cdp_x": ("trace", EAST + X)}
    coords["cdp_y"] = "trace", NORTH + 0 * X
    volumes = {
        "seismic": _recorded(edges, impedance, rng),
        "true_impedance": np.exp(np.diff(sums) / DT),
    }
    for name, values in volumes.items():
        write_segy(folder / f"{name}.sgy", xr.DataArray(values, coords, ("trace", "time"), name))
    names = ",".join(f"Curve {number} (ms)" for number in range(1, CURVES + 1))
    save_table(folder / "true_horizons.csv", f"CDP,{names}", cdp, *1e3 * curves)
    _write_well(folder, edges[:, WELL], rock[..., WELL], rng)
