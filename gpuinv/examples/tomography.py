"""Reflection times over a deep-water basin, and a start model that lacks its velocity reversal."""

from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv.examples.overpressure import BOTTOM, Basin, Earth
from gpuinv.io.segy_write import write_segy

ORIGIN = np.array([620_000.0, 3_010_000.0, 0])
BEDS = np.array([800.0, 1100, 1400, 1700, 2000, 2300, 2550, 2750, 2950, 3150, 3350, 3600, 3850])


def save_cube(path: Path, values: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
    east, north = np.meshgrid(x + ORIGIN[0], y + ORIGIN[1], indexing="ij")
    lines = ("iline", "xline")
    coords = {"iline": 1 + np.arange(len(x)), "xline": 1 + np.arange(len(y)), "depth": z}
    write_segy(
        path,
        xr.DataArray(
            values, coords | {"cdp_x": (lines, east), "cdp_y": (lines, north)}, (*lines, "depth")
        ),
    )


def save_velocity(path: Path, earth: Earth, size: float) -> None:
    x, z = np.arange(0, size + 1, 200), np.arange(0, BOTTOM + 1, 20)
    save_cube(path, earth.velocity(*np.meshgrid(x, x, z, indexing="ij")), x, x, z)


def save_surface_data(folder: Path, basin: Basin, count: int) -> None:
    """The start model, and `count` picks on each bed with 2 ms of noise."""
    save_velocity(folder / "velocity.sgy", basin.predrill(), basin.size)
    picks = basin.picks(BEDS, count, 0.002)
    numbers = np.column_stack(
        [*((picks[end] + ORIGIN)[:, :2] for end in ("sources", "receivers")), 1e3 * picks["time"]]
    )
    rows = [
        ",".join([name, *(f"{v:.1f}" for v in row)])
        for name, row in zip(picks["horizon"], numbers, strict=True)
    ]
    header = "Horizon,Source X (m),Source Y (m),Receiver X (m),Receiver Y (m),Time (ms)"
    (folder / "picks.csv").write_text("\n".join([header, *rows, ""]))


def write(folder: Path) -> None:
    """Write the job's input files."""
    basin = Basin(0)
    save_surface_data(folder, basin, 400)
    save_velocity(folder / "true_velocity.sgy", basin.earth, basin.size)
