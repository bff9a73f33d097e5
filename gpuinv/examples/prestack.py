"""A carbonate reservoir with gas on a crest and, beside it, a porous patch that holds brine.

The two have the same P-impedance. The gathers are not made with the inversion's physics: exact
Zoeppritz coefficients on a grid four times finer, a wavelet that stretches and turns with angle,
residual moveout, a mute, and both band-limited and white noise.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from gpuinv.examples.tables import save_horizons, save_table, write_las
from gpuinv.io.segy_write import write_segy
from gpuinv.io.units import FOOT
from gpuinv.methods.avo import reflectivity
from gpuinv.physics import wavelets
from gpuinv.physics.convolution import convolution_matrix, convolve
from gpuinv.physics.rock import gassmann

ILINES, XLINES, ANGLES = 201 + np.arange(20), 501 + np.arange(90), np.arange(2, 45, 3)
SPACING, ORIGIN = 25.0, np.array([310_000.0, 3_250_000.0])
DT, START, SAMPLES, FINER, MARGIN = 0.004, 1.35, 150, 4, 30
NOISE, MOVEOUT, KB = 0.45, 0.004, 30.0
TOP, BASE = 1.63, 1.67  # of the reservoir, where the structure is flat
WELLS = {"G-1": (10, 24), "W-2": (9, 80)}

_FINE = START + DT / FINER * np.arange(-MARGIN * FINER, (SAMPLES + MARGIN) * FINER)
# Bulk modulus and shear modulus in GPa, and density.
_CALCITE, _CLAY = np.array([71, 30, 2710]), np.array([25, 7, 2600])
_BRINE, _GAS = (2.7, 1030), (0.08, 330)


class _Earth:
    """Limestone and marl as a function of grid position and time, built on layers of one age."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.ages = np.arange(1.0, 2.3, 0.0005)
        bed = np.cumsum(rng.random(len(self.ages)) < 0.05)
        self.beds = rng.uniform(-1.5, 1.5, (3, 4, bed[-1] + 1))[..., bed]
        self.phases = rng.uniform(0, 2 * np.pi, (3, 3))

    @staticmethod
    def horizons(row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        top = TOP + 0.012 - 0.03 * np.exp(-(((row - 10) / 18) ** 2) - ((column - 24) / 22) ** 2)
        return top, top + BASE - TOP

    def rock(self, row: np.ndarray, column: np.ndarray, time: np.ndarray) -> np.ndarray:
        """vp, vs and density along a new first axis; the arguments broadcast."""
        top, _ = self.horizons(row, column)
        age = time - top + TOP
        beds = self.beds[..., np.searchsorted(self.ages, age)]
        pores, marl, stiff = (
            own[0]
            + 0.3
            * sum(
                b * np.sin(column / 17 + n * row / 14 + p)
                for n, (b, p) in enumerate(zip(own[1:], phases, strict=True), -1)
            )
            for own, phases in zip(beds, self.phases, strict=True)
        )
        reservoir = (age > TOP) & (age < BASE)
        pay = np.abs(age - (TOP + BASE) / 2) < 0.011
        gas = pay & (((row - 10) / 9) ** 2 + ((column - 24) / 15) ** 2 < 1)
        leached = pay * np.clip(4 - 4 * (((row - 9) / 9) ** 2 + ((column - 59) / 15) ** 2), 0, 1)
        porosity = 0.22 + np.where(reservoir, 0.004 * pores + 0.065 * leached, 0.016 * pores)
        porosity -= 0.06 * (age - TOP)
        clay = np.clip(np.where(reservoir, 0.1, 0.14 + 0.06 * marl), 0, 1)
        bulk, shear, grain = (
            ((1 - clay) * a + clay * b + 1 / ((1 - clay) / a + clay / b)) / 2
            for a, b in zip(_CALCITE, _CLAY, strict=True)
        )
        frame = (1 - porosity) ** (4 / (1 - porosity))  # Krief's, for a soft carbonate
        fluid, weight = (np.where(gas, a, b) for a, b in zip(_GAS, _BRINE, strict=True))
        rho = (1 - porosity) * grain + porosity * weight
        shape = 0.6 * np.exp(np.where(reservoir, 0, 0.12 * stiff))  # flat pores soften the frame
        modulus = gassmann(shape * frame * bulk, bulk, fluid, porosity) + 4 / 3 * frame * shear
        return np.array([np.sqrt(1e9 * modulus / rho), np.sqrt(1e9 * frame * shear / rho), rho])


def _volumes(earth: _Earth, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The gathers, and Zp, Zs and density averaged over each of their samples."""
    rows, columns = np.indices((len(ILINES), len(XLINES), 1))[:2]
    rocks = earth.rock(rows, columns, np.r_[_FINE, _FINE[-1] + DT / FINER] - DT / FINER / 2)
    kept = slice(MARGIN * FINER, (MARGIN + SAMPLES) * FINER, FINER)
    logs = np.log([rocks[0] * rocks[2], rocks[1] * rocks[2], rocks[2]])
    truth = np.exp(
        convolve((logs[..., 1:] + logs[..., :-1]) / 2, np.r_[0.5, np.ones(FINER - 1), 0.5] / FINER)[
            ..., kept
        ]
    )
    late = MOVEOUT * np.sin(columns / 15 + rows / 20) * np.linspace(0.5, 1.3, SAMPLES)
    gathers = np.empty((*truth.shape[1:3], len(ANGLES), SAMPLES), np.float32)
    for number, angle in enumerate(ANGLES):
        stretch = np.cos(np.radians(angle))
        source = wavelets.bandpass(
            wavelets.wavelet_times(0.2, DT / FINER), 7 * stretch, 58 * stretch
        )
        source, half = wavelets.rotate_phase(source, 10 + angle / 4), len(source) // 2
        coefficients = np.asarray(
            reflectivity(list(rocks[..., :-1]), list(rocks[..., 1:]), angle)
        ).real
        record = convolution_matrix(source, len(_FINE))[:, half:-half].astype(np.float32)
        position = np.arange(len(_FINE))[kept] - late * (angle / ANGLES[-1]) ** 2 * FINER / DT
        fine, (share, low) = coefficients @ record.T, np.modf(position)
        before, after = (np.take_along_axis(fine, low.astype(int) + n, -1) for n in (0, 1))
        trace = before + share * (after - before)
        white, coloured = rng.normal(size=(2, *trace.shape))
        coloured = convolve(gaussian_filter(coloured, (0.5, 0.5, 0)), source[::FINER])
        gathers[:, :, number] = trace + NOISE * trace.std() * (
            0.9 * coloured / coloured.std() + 0.44 * white
        )
    times = START + DT * np.arange(SAMPLES)
    gathers[:, :, ANGLES[:, None] > 30 + 150 * (times - START)] = 0
    return 1e4 * gathers, truth


def _write_well(
    folder: Path, name: str, cell: tuple[int, int], earth: _Earth, rng: np.random.Generator
) -> None:
    times = np.arange(START - 0.05, START + DT * SAMPLES + 0.05, 1e-4)
    rocks = earth.rock(np.array(cell[0]), np.array(cell[1]), times)
    depths = 1900 + np.cumsum(rocks[0]) * 1e-4 / 2
    md = np.arange(np.ceil(depths[0]), depths[-1], 0.1524) + KB
    vp, vs, rho = (np.interp(md - KB, depths, log) * rng.normal(1, 0.01, len(md)) for log in rocks)
    curves = {
        "DT": (1e6 * FOOT / vp, "us/ft", "Sonic"),
        "DTS": (1e6 * FOOT / vs, "us/ft", "Shear sonic"),
        "RHOB": (rho / 1000, "g/cm3", "Density"),
    }
    write_las(folder, name, (*(ORIGIN + SPACING * np.array(cell[::-1])), KB), md, curves)
    picks = 1e3 * (times[::600] - 0.004) + rng.normal(0, 0.3, len(times[::600]))
    save_table(folder / f"{name}_checkshot.csv", "TVDSS (m),TWT (ms)", depths[::600], picks)


def write(folder: Path) -> None:
    """Write the job's input files."""
    rng = np.random.default_rng(11)
    earth = _Earth(rng)
    rows, columns = np.indices((len(ILINES), len(XLINES)))
    coords = {
        "iline": ILINES,
        "xline": XLINES,
        "time": START + DT * np.arange(SAMPLES),
        "cdp_x": (("iline", "xline"), ORIGIN[0] + SPACING * columns),
        "cdp_y": (("iline", "xline"), ORIGIN[1] + SPACING * rows),
    }
    gathers, truth = _volumes(earth, rng)
    dims = ("iline", "xline", "angle", "time")
    write_segy(
        folder / "gathers.sgy", xr.DataArray(gathers, coords | {"angle": ANGLES}, dims, "gathers")
    )
    for name, values in zip(("true_zp", "true_zs", "true_rho"), truth, strict=True):
        write_segy(
            folder / f"{name}.sgy", xr.DataArray(values, coords, ("iline", "xline", "time"), name)
        )
    save_horizons(folder, ILINES[rows], XLINES[columns], *earth.horizons(rows, columns))
    for name, cell in WELLS.items():
        _write_well(folder, name, cell, earth, rng)
