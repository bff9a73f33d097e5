"""Two salt bodies over gently folded beds: a sheet with a keel, and a small pillow.

The given model has them as an interpreter might. The true ones differ by smooth bumps, little on
top and more at the base, and are not drawn from the method's own realisations. The shots cross the
true earth on a grid twice as fine, with density, a wavelet that is not quite a Ricker, and noise.
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpuinv.examples import basin

SHAPE, SPACING, WATER, SALT = (321, 121), 20.0, 200.0, 4480.0
DT, SAMPLES, FREQUENCY, SHOTS = 0.008, 350, 8.0, 32


def _in_salt(x: np.ndarray, z: np.ndarray, seed: int | None) -> np.ndarray:
    """As given, or with a `seed` as it truly is."""
    bumps = np.zeros((4, 1, 1))
    if seed is not None:
        white = np.random.default_rng(seed).normal(size=(4, 400))
        series = gaussian_filter1d(white, 12, mode="wrap")
        bumps = np.array([np.interp(x, 25.0 * np.arange(400), s / series.std()) for s in series])

    def bell(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((x - centre) / width) ** 2))

    lens = np.sqrt(np.clip(1 - ((x - 2600 - 0.5 * (z - 800)) / 1500) ** 2, 0, 1))
    top = 850 - 250 * lens - 160 * bell(2200, 350) + 15 * np.sin(x / 110) + 12 * bumps[0]
    base = 850 + lens * (190 + 330 * bell(3100, 420) + 60 * bumps[1])
    pillow = np.sqrt(np.clip(1 - ((x - 5250) / 550) ** 2, 0, 1))
    second = (z > 800 - pillow * (170 + 12 * bumps[2])) & (z < 800 + pillow * (140 + 40 * bumps[3]))
    return ((z > top) & (z < base) & (lens > 0)) | second


def earth(refinement: int, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Velocity and density. The velocity is smooth but for the salt, so beds are in the density."""
    x, z = np.indices(refinement * (np.array(SHAPE) - 1) + 1) * SPACING / refinement
    age = z + (70 * np.sin(x / 700) + 0.03 * x) * np.clip((z - WATER) / 1400, 0, 1)
    tops = np.array([380, 560, 790, 1050, 1330, 1600, 1810, 2060, 2270])
    beds = (
        2050
        + 0.1 * z
        + 130 * np.sum(np.tanh((age[..., None] - tops) / 8) * (-1) ** np.arange(9), -1)
    )
    salt, sediment = _in_salt(x, z, seed), z >= WATER
    velocity = np.where(salt, SALT, np.where(sediment, 1750 + 0.7 * (z - WATER), 1500))
    return velocity.astype(np.float32), np.where(salt, 2160, np.where(sediment, beds, 1500))


def write(folder: Path, seed: int = 0) -> None:
    """Write the job's input files."""
    np.save(folder / "velocity.npy", earth(1, None)[0])
    np.save(folder / "true_velocity.npy", earth(1, seed)[0])
    velocity, density = earth(2, seed)
    sources = np.column_stack([np.linspace(100, 6300, SHOTS), np.full(SHOTS, 10.0)])
    receivers = np.column_stack([np.arange(20, 6400, 40.0), np.full(160, 12.0)])
    survey = sources, np.array([receivers] * SHOTS), basin.source(FREQUENCY, 10, SAMPLES, DT), DT
    basin.record(folder / "shots.sgy", velocity, SPACING / 2, *survey, density=density)
