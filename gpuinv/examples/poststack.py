"""A folded sand-shale sequence with a channel, and three wells through it.

The seismic is not made with the inversion's physics: exact reflection coefficients with
transmission loss on a grid eight times finer, a wavelet that is not zero phase, and both
band-limited and white noise. The sonic logs drift and have spikes, and the checkshots have a
datum error.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, map_coordinates

from gpuinv.examples.tables import save_horizons, save_table, write_las
from gpuinv.io.segy_write import write_segy
from gpuinv.io.units import FOOT
from gpuinv.physics import wavelets
from gpuinv.physics.convolution import convolution_matrix, convolve
from gpuinv.physics.rock import gardner_density
from gpuinv.physics.wellpath import minimum_curvature

ILINES, XLINES = 101 + np.arange(60), 301 + np.arange(90)
SPACING, ORIGIN, ROTATION = 25.0, np.array([452_000.0, 6_780_000.0]), np.radians(20)
DT, START, SAMPLES, FINER = 0.004, 1.2, 225, 8
PHASE, NOISE, DATUM_ERROR, KB = 25.0, 0.3, 0.006, 25.0
TOP, BASE, CHANNEL = 1.56, 1.76, 1.66  # times where the structure is flat

# Rows are the map steps of one inline and one crossline.
_STEPS = SPACING * np.array(
    [[-np.sin(ROTATION), np.cos(ROTATION)], [np.cos(ROTATION), np.sin(ROTATION)]]
)
_FINE = START + DT / FINER * np.arange(-40 * FINER, (SAMPLES + 40) * FINER)


class _Earth:
    """Rock as a function of grid position and time, built on layers of one age."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.ages = np.arange(0.7, 2.7, DT / FINER)
        bed = np.cumsum(rng.random(len(self.ages)) < 0.04)
        beds = bed[-1] + 1
        lamination = gaussian_filter(rng.normal(size=len(self.ages)), 2)
        self.column = rng.normal(0, 0.055, beds)[bed] + 0.05 * lamination
        self.column += 0.07 * (self.ages > TOP) + 0.08 * (self.ages > BASE)
        self.density = rng.normal(0, 0.015, beds)[bed]
        self.patterns = rng.normal(0, 0.014, (6, beds))[:, bed]
        fields = gaussian_filter(rng.normal(size=(6, len(ILINES), len(XLINES))), (0, 12, 12))
        self.fields = fields / fields.std()

    @staticmethod
    def horizons(row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dome = np.exp(-(((row - 32) / 30) ** 2) - ((column - 48) / 32) ** 2)
        top = TOP + 0.025 - 0.055 * dome + 0.0002 * (column - 45)
        return top, top + (BASE - TOP) * (1 + 0.0025 * (column - 45))

    def rock(
        self, row: np.ndarray, column: np.ndarray, time: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """P velocity and density; the arguments broadcast."""
        top, base = self.horizons(row, column)
        age = TOP + np.minimum(time - top, 0) + np.maximum(time - base, 0)
        age = age + np.clip((time - top) / (base - top), 0, 1) * (BASE - TOP)
        layer = np.ceil((age - self.ages[0]) * FINER / DT).astype(int)
        change = self.column[layer]
        place = np.broadcast_arrays(row, column)
        for field, pattern in zip(self.fields, self.patterns, strict=True):
            change += pattern[layer] * map_coordinates(field, place, order=1, mode="nearest")
        across = (column - 42 - 14 * np.sin(row / 9)) / 9
        sand = np.abs(age - CHANNEL) < 0.013 * np.sqrt(np.maximum(1 - across**2, 0))
        vp = 2500 * np.exp(0.25 * (age - START) + np.where(sand, -0.08, change))
        return vp, gardner_density(vp) * np.exp(self.density[layer] - 0.06 * sand)


def _volumes(earth: _Earth, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The seismic, and the impedance averaged over each of its samples."""
    source = wavelets.bandpass(wavelets.wavelet_times(0.24, DT / FINER), 7, 52)
    source = wavelets.rotate_phase(source, PHASE)
    kept = slice(40 * FINER, (40 + SAMPLES) * FINER, FINER)
    half = len(source) // 2
    record = convolution_matrix(source, len(_FINE))[kept, half:-half].T
    box = np.r_[0.5, np.ones(FINER - 1), 0.5] / FINER
    seismic, truth = np.empty((2, len(ILINES), len(XLINES), SAMPLES))
    for row in range(len(ILINES)):
        where = np.array([[row]], float), np.arange(len(XLINES), dtype=float)[:, None]
        edges = np.r_[_FINE, _FINE[-1] + DT / FINER] - DT / FINER / 2
        impedance = np.multiply(*earth.rock(*where, edges))
        above, below = impedance[:, :-1], impedance[:, 1:]
        reflection = (below - above) / (below + above)
        reflection *= np.cumprod(1 - reflection**2, axis=-1) / (1 - reflection**2)
        seismic[row] = reflection @ record
        truth[row] = np.exp(convolve(np.log(above * below) / 2, box))[:, kept]
    white, coloured = rng.normal(size=(2, *seismic.shape))
    coloured = convolve(coloured, source[::FINER])
    noise = 0.9 * coloured / coloured.std() + 0.44 * white
    return 2e4 * (seismic + NOISE * seismic.std() * noise), truth


def _write_well(
    folder: Path,
    name: str,
    cell: tuple[int, int],
    build: float,
    earth: _Earth,
    rng: np.random.Generator,
) -> None:
    """A well whose inclination builds to `build` degrees: its logs, checkshots and survey."""
    stations = np.arange(0, 3000.0, 30)
    inclination, azimuth = (
        build * np.clip((stations - 900) / 700, 0, 1),
        np.full(len(stations), 60.0),
    )
    md = np.arange(1000, 2970, 0.1524)
    path = minimum_curvature(stations, inclination, azimuth, md)
    row, column = (cell + path[:, :2] @ np.linalg.inv(_STEPS)).T
    first = 2 * (path[0, 2] - KB) / 1950
    time = first + np.linspace(0, 1.3, len(md))
    for _ in range(20):  # time depends on velocity, which depends on time
        vp, rho = earth.rock(row, column, np.minimum(time, 2.5))
        time = first + np.cumsum(2 * np.gradient(path[:, 2]) / vp)
    logged = (time > START - 0.06) & (time < START + DT * SAMPLES + 0.06)
    slowness = 1e6 * FOOT / (1.015 * vp) * rng.normal(1, 0.01, len(md))
    slowness[rng.integers(len(md), size=12)] *= 1.6

    density = rho * rng.normal(1, 0.005, len(md)) / 1000
    curves = {
        "DT": (slowness[logged], "us/ft", "Sonic"),
        "RHOB": (density[logged], "g/cm3", "Density"),
    }
    write_las(folder, name, (*(ORIGIN + cell @ _STEPS), KB), md[logged], curves)
    levels = slice(None, np.flatnonzero(logged)[-1], 650)
    picks = 1e3 * (time[levels] - DATUM_ERROR) + rng.normal(0, 0.3, len(time[levels]))
    save_table(folder / f"{name}_checkshot.csv", "TVDSS (m),TWT (ms)", path[levels, 2] - KB, picks)
    if build:
        header = "MD (m),Inclination (deg),Azimuth (deg)"
        save_table(folder / f"{name}_deviation.csv", header, stations, inclination, azimuth)


def write(folder: Path) -> None:
    """Write the job's input files."""
    rng = np.random.default_rng(7)
    earth = _Earth(rng)
    rows, columns = np.indices((len(ILINES), len(XLINES)))
    places = ORIGIN + np.stack([rows, columns], axis=-1) @ _STEPS
    coords = {
        "iline": ILINES,
        "xline": XLINES,
        "time": START + DT * np.arange(SAMPLES),
        "cdp_x": (("iline", "xline"), places[..., 0]),
        "cdp_y": (("iline", "xline"), places[..., 1]),
    }
    for name, values in zip(("seismic", "true_impedance"), _volumes(earth, rng), strict=True):
        write_segy(
            folder / f"{name}.sgy", xr.DataArray(values, coords, ("iline", "xline", "time"), name)
        )
    save_horizons(folder, ILINES[rows], XLINES[columns], *earth.horizons(rows, columns))
    for name, cell, build in (("A-1", (30, 40), 0), ("B-2", (12, 74), 0), ("C-3", (44, 6), 22)):
        _write_well(folder, name, cell, build, earth, rng)
