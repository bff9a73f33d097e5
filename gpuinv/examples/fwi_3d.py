"""Waveform inversion of a slow channel and a fast lens, from a dual-coil survey.

The shots are made on a finer grid than the band's, with noise, and their density follows the true
velocity where the inversion's follows the start model.
"""

from pathlib import Path

import numpy as np

from gpuinv.examples import basin

SHAPE, SPACING, WATER, DT = (61, 61, 21), 40.0, 120.0, 0.016


def earth(true: bool) -> np.ndarray:
    x, y, z = np.indices(SHAPE) * SPACING
    velocity = 1750 + 1.3 * (z - WATER)
    if true:
        course = x - 1000 - 200 * np.sin(2 * np.pi * y / 1700)
        velocity -= 200 * np.exp(-((course / 170) ** 2) - ((z - 250) / 90) ** 2)
        velocity += 220 * np.exp(
            -((np.hypot(x - 1550, y - 1200) / 260) ** 2) - ((z - 330) / 110) ** 2
        )
    return np.where(z < WATER - 1, 1500, velocity)


def write(folder: Path) -> None:
    """Write the job's input files."""
    from gpuinv.methods.surveys import make_survey

    survey = make_survey(
        "dual_coil",
        (1200, 1200),
        (700, 700),
        shots=200,
        streamers=4,
        streamer_length=1200,
        streamer_separation=80,
        group_interval=60,
        radius=700,
    )
    sources, receivers = survey["sources"].values, survey["receivers"].values
    inside = (np.abs(np.hstack([sources[:, None], receivers])[..., :2] - 1200) < 1190).all((1, 2))
    chosen = np.flatnonzero(inside)
    chosen = chosen[np.linspace(0, len(chosen) - 1, 24).astype(int)]
    setting = (sources[chosen], receivers[chosen], basin.source(3.5, 25, 110, DT), DT)
    basin.record(folder / "shots.sgy", earth(True), SPACING, *setting)
    np.save(folder / "start.npy", np.float32(earth(False)))
    np.save(folder / "density.npy", np.float32(1000 * (earth(False) / 1500) ** 0.25))
    np.save(folder / "true_velocity.npy", np.float32(earth(True)))
