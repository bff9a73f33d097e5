"""The 2-D marine survey of the wave examples: folded beds, a fault, and a slow gas pocket.

Its shots are not made with the inversion's physics: the grid is twice as fine, the density varies,
the wavelet is not a Ricker, and there is noise.
"""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, uniform_filter

from gpuinv.io.segy_write import write_segy, write_shots
from gpuinv.physics.wavelets import ricker, rotate_phase

SHAPE, SPACING, WATER = (241, 97), 12.5, 150.0
DT, SAMPLES, NOISE = 0.004, 550, 0.02


def fine_velocity() -> np.ndarray:
    """The earth at half the models' spacing."""
    x, z = np.indices(2 * np.array(SHAPE) - 1) * SPACING / 2
    fold = 130 * np.exp(-(((x - 1250) / 520) ** 2)) - 60 * (x > 2150 + 0.4 * z)
    age = z + fold * np.clip((z - WATER) / 400, 0, 1)
    tops, steps = [290, 420, 520, 660, 800, 930, 1080], [0, 90, -70, 130, -90, 110, -60, 170]
    velocity = 1700 + 1.15 * (age - WATER) + np.take(steps, np.searchsorted(tops, age))
    velocity -= 330 * ((age > 520) & (z < 470))
    return np.where(z < WATER - 1, 1500, velocity)


def halved(velocity: np.ndarray) -> np.ndarray:
    """On a grid of twice the spacing, averaged as waves would."""
    return (
        uniform_filter(velocity**-2.0, 3, mode="nearest")[(slice(None, None, 2),) * velocity.ndim]
        ** -0.5
    )


def true_velocity() -> np.ndarray:
    return halved(fine_velocity())


def smoothed(metres: float) -> np.ndarray:
    """The sediments blurred over this distance, under the true water."""
    true, floor = true_velocity(), round(WATER / SPACING) + 1
    true[:, floor:] = 1 / gaussian_filter(1 / true[:, floor:], metres / SPACING, mode="nearest")
    return true


def save_model(
    path: Path,
    values: np.ndarray,
    spacing: float = SPACING,
    name: str = "velocity",
    unit: str = "m/s",
) -> None:
    """As SEG-Y in depth, with a coordinate for each trace."""
    x = spacing * np.arange(len(values))
    coords = {
        "depth": spacing * np.arange(values.shape[1]),
        "cdp_x": ("trace", x),
        "cdp_y": ("trace", 0 * x),
    }
    write_segy(path, xr.DataArray(values, coords, ("trace", "depth"), name, {"units": unit}))


def save_shots(path: Path, count: int, frequency: float, phase: float) -> None:
    """Shots into a fixed spread across the whole line."""
    sources = np.column_stack([np.linspace(110, 2890, count), np.full(count, 8.0)])
    receivers = np.column_stack([np.arange(15, 3000, 20.0), np.full(150, 11.0)])
    save_survey(path, sources, np.array([receivers] * count), frequency, phase, SAMPLES)


def save_survey(
    path: Path,
    sources: np.ndarray,
    receivers: np.ndarray,
    frequency: float,
    phase: float,
    samples: int,
) -> None:
    wavelet = source(frequency, phase, samples, DT)
    record(path, fine_velocity(), SPACING / 2, sources, receivers, wavelet, DT)


def source(frequency: float, phase: float, samples: int, dt: float) -> np.ndarray:
    return 1e4 * rotate_phase(ricker(dt * np.arange(samples) - 1.3 / frequency, frequency), phase)


def record(
    path: Path,
    velocity: np.ndarray,
    spacing: float,
    sources: np.ndarray,
    receivers: np.ndarray,
    wavelet: np.ndarray,
    dt: float,
    **options: Any,
) -> None:
    """Shots with noise, through a density that follows the velocity."""
    from gpuinv.methods.shots import model_shots

    options = {"density": 1000 * (np.maximum(velocity, 1500) / 1500) ** 0.25} | options
    gathers = np.array(model_shots(velocity, spacing, sources, receivers, wavelet, dt, **options))
    gathers += np.random.default_rng(0).normal(0, NOISE * gathers.std(), gathers.shape)
    receivers = np.broadcast_to(receivers, (*gathers.shape[:2], velocity.ndim))
    if velocity.ndim == 2:
        sources, receivers = (np.insert(points, 1, 0, axis=-1) for points in (sources, receivers))
    write_shots(path, gathers, sources, receivers, dt)
