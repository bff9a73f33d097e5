"""Marmousi2 as field data would be: a 1-D start, nothing under 3 Hz, and an unknown wavelet.

python benchmarks/marmousi_field.py [FIGURE.png]
"""

import sys
import time
import warnings

import numpy as np
import xarray as xr
from marmousi import BOUNDS, DATA, SPACING, WATER, draw, error, load
from scipy.ndimage import zoom

import gpuinv
from gpuinv import WaveformStage
from gpuinv.physics.wavelets import ricker, rotate_phase

DT, TIME = 0.008, 0.008 * np.arange(750)
SOURCES = np.column_stack([np.linspace(180, 9800, 48), np.full(48, 25.0)])
RECEIVERS = np.column_stack([np.arange(20, 9980, 60.0), np.full(166, 25.0)])


def observed() -> np.ndarray:
    """On a grid twice as fine, with the true density, a free surface and 10 % noise."""
    density = np.fromfile(DATA / "models/marmousi2/marmousi_II_marine.rho", "<f4").reshape(500, -1)
    velocity, density = (
        zoom(a, (999 / 500, 347 / 174), order=1) for a in (load("marine"), density)
    )
    wavelet = 300 * rotate_phase(ricker(TIME - 0.85, 5), 50)
    clean = gpuinv.model_shots(
        velocity, SPACING / 2, SOURCES, RECEIVERS, wavelet, DT, density=density, free_surface=True
    )
    frequency, noise = np.fft.rfftfreq(2048, DT), np.random.default_rng(0).normal(size=clean.shape)
    passed = np.sin(np.pi / 2 * np.clip(np.minimum(frequency - 3, (16 - frequency) / 3), 0, 1)) ** 2
    clean, noise = (np.fft.irfft(np.fft.rfft(a, 2048) * passed)[..., :750] for a in (clean, noise))
    return np.float32(clean + 0.1 * clean.std() / noise.std() * noise)


def invert(gathers: np.ndarray, start: str = "start_1D", **options: object) -> xr.Dataset:
    """With Gardner's density of the start model, and a zero-phase guess at the wavelet."""
    velocity = load(start)
    water = np.broadcast_to(np.arange(174) < WATER, velocity.shape)
    return gpuinv.invert_waveforms(
        gathers,
        velocity,
        SPACING,
        SOURCES,
        RECEIVERS,
        ricker(TIME - 0.8, 6),
        DT,
        velocity_range=BOUNDS,
        frozen=water,
        offset_range=(300, 10_000),
        estimate_source=True,
        density=np.where(water, 1010, 310 * velocity**0.25),
        free_surface=True,
        **options,
    )


def stages(misfit: str, smooth: int, sharp: int) -> list[WaveformStage]:
    """Two smooth stages with this misfit, and then least squares."""
    return [
        WaveformStage([5], smooth, misfit, smoothing=(600, 200)),
        WaveformStage([6], smooth, misfit, smoothing=(300, 100)),
        WaveformStage([5, 7], sharp, "least_squares", smoothing=20, total_variation=0.3),
    ]


def row(name: str, velocity: np.ndarray, *rest: object) -> None:
    truth = load("marine")[:, WATER:100]
    upper = np.linalg.norm(velocity[:, WATER:100] - truth) / np.linalg.norm(truth)
    print(name, f"{error(velocity):.3f}", f"{upper:.3f}", *rest, sep=" | ", flush=True)


def main() -> None:
    gathers, models = observed(), {"Start": load("start_1D")}
    row("Start", models["Start"])
    runs = {
        "Least squares": {"stages": stages("least_squares", 20, 15)},
        "Adaptive": {"stages": stages("adaptive", 20, 15)},
        "Adaptive, encoded": {"stages": stages("adaptive", 50, 30), "shots_per_blend": 8},
        "Adaptive, 6 blends of 3": {
            "stages": stages("adaptive", 50, 35),
            "shots_per_blend": 3,
            "batch": 6,
        },
        "Adaptive, mini-batches": {"stages": stages("adaptive", 50, 30), "batch": 6},
        "Least squares, mini-batches": {"stages": stages("least_squares", 50, 30), "batch": 6},
        "Envelope, mini-batches": {"stages": stages("envelope", 50, 30), "batch": 6},
    }
    for name, options in runs.items():
        began, found = time.perf_counter(), invert(gathers, **options)
        models[name], seconds = found.velocity.values, f"{time.perf_counter() - began:.0f}"
        row(
            name,
            models[name],
            int(found.wave_solves[-1]),
            seconds,
            f"{found.start_skipped_fraction:.2f}",
        )
    if sys.argv[1:]:
        draw(sys.argv[1], {n: models[n] for n in ("Start", "Least squares", "Adaptive, encoded")})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
