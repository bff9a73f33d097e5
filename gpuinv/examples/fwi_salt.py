"""Waveform inversion around a salt body whose top was picked too smooth, and in places too deep."""

from pathlib import Path

import numpy as np

from gpuinv.examples import basin

SHAPE, SPACING, WATER, DT = (201, 76), 20.0, 160.0, 0.008


def earth(true: bool) -> np.ndarray:
    """At half the models' spacing."""
    x, z = np.indices(2 * np.array(SHAPE) - 1) * SPACING / 2
    sediment = 1750 + 0.8 * (z - WATER)
    top = 680 + 420 * ((x - 2100) / 950) ** 2
    if true:
        beds = np.searchsorted([330, 480, 660, 850, 1080, 1300], z + 0.03 * (x - 2000))
        sediment += np.take([0, 70, -50, 80, -60, 90, -30], beds)
        sediment -= 170 * np.exp(-(((x - 1200) / 400) ** 2) - ((z - 400) / 130) ** 2)
        top += 45 * np.sin(2 * np.pi * x / 750) - 20
    return np.where(z < WATER - 1, 1500, np.where((z > top) & (z < 1150), 4480, sediment))


def write(folder: Path) -> None:
    """Write the job's input files."""
    sources = np.column_stack([np.linspace(90, 3910, 16), np.full(16, 8.0)])
    receivers = np.column_stack([np.arange(15, 4000, 30.0), np.full(133, 11.0)])
    wavelet = basin.source(6, 25, 330, DT)
    basin.record(folder / "shots.sgy", earth(True), SPACING / 2, sources, receivers, wavelet, DT)
    basin.save_model(folder / "start.sgy", basin.halved(earth(False)), SPACING)
    basin.save_model(folder / "true_velocity.sgy", basin.halved(earth(True)), SPACING)
