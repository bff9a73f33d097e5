"""Waveform inversion over an anticline of shales, whose axis of symmetry tilts with the beds.

The inversion is given the anisotropy only as a smooth trend.
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from gpuinv.examples import basin

SHAPE, SPACING, WATER, DT = (201, 76), 20.0, 160.0, 0.008


def write(folder: Path) -> None:
    """Write the job's input files."""
    from gpuinv.methods.anisotropy import Anisotropy

    x, z = np.indices(2 * np.array(SHAPE) - 1) * SPACING / 2
    age = z + 380 * np.exp(-(((x - 1900) / 650) ** 2)) * np.clip((z - WATER) / 700, 0, 1)
    beds = np.searchsorted([380, 560, 720, 930, 1120, 1330, 1540], age)
    steps = np.take([0, 90, -60, 130, -70, 120, -40, 160], beds)
    gas = 260 * np.exp(-(((x - 1900) / 330) ** 2) - ((z - 470) / 90) ** 2)
    velocity = np.where(z < WATER - 1, 1500, 1750 + 0.85 * (age - WATER) + steps - gas)
    onset = np.clip((z - WATER) / 200, 0, 1)
    epsilon = onset * np.take([0.16, 0.14, 0.2, 0.17, 0.22, 0.18, 0.22, 0.18], beds)
    dip = np.degrees(np.arctan2(*np.multiply(np.gradient(age), [[[-1]], [[1]]])))
    sources = np.column_stack([np.linspace(90, 3910, 24), np.full(24, 8.0)])
    receivers = np.column_stack([np.arange(15, 4000, 30.0), np.full(133, 11.0)])
    wavelet, tilted = basin.source(6, 25, 350, DT), Anisotropy(epsilon, 0.45 * epsilon, dip)
    setting = (sources, receivers, wavelet, DT)
    basin.record(folder / "shots.sgy", velocity, SPACING / 2, *setting, anisotropy=tilted)

    true, floor = basin.halved(velocity), round(WATER / SPACING) + 1
    start = true.copy()
    start[:, floor:] = 1 / gaussian_filter(1 / true[:, floor:], (25, 7), mode="nearest")
    trend = (onset * (0.15 + 0.05 * np.minimum(z / 900, 1)))[::2, ::2]
    for name, values, unit in (
        ("start", start, "m/s"),
        ("true_velocity", true, "m/s"),
        ("epsilon", trend, "1"),
        ("delta", 0.45 * trend, "1"),
        ("dip", gaussian_filter(dip, 8)[::2, ::2], "degrees"),
    ):
        label = "velocity" if unit == "m/s" else name
        basin.save_model(folder / f"{name}.sgy", values, SPACING, label, unit)
