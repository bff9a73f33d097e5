"""Waveform inversion of Marmousi2, against Deepwave with L-BFGS.

    python benchmarks/marmousi.py [FIGURE.png]

Deepwave models the data, and 5 % noise is added. Both codes start from the smoothed model and go
through bands up to 3, 5 and 8 Hz. The error is the relative RMS below the water. The data folder is
GPUINV_DATA, or ../shared/data.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt
from wave_peers import Deepwave, Problem

import gpuinv

DATA = Path(os.environ.get("GPUINV_DATA", Path(__file__).parents[2] / "shared" / "data"))
SPACING, DT, SAMPLES, WATER, BANDS, BOUNDS = 20.0, 0.00175, 2400, 22, (3, 5, 8), (1400.0, 4800.0)


def load(name: str) -> np.ndarray:
    return np.fromfile(DATA / "models/marmousi2" / f"marmousi_II_{name}.vp", "<f4").reshape(
        500, 174
    )


def make_problem() -> Problem:
    angle = (np.pi * 6 * (DT * np.arange(SAMPLES) - 1.3 / 6)) ** 2
    sources = np.column_stack([np.linspace(20, 480, 12).astype(int), np.full(12, 2)])
    receivers = np.column_stack([np.arange(0, 500, 2), np.full(250, 2)])
    wavelet = ((1 - 2 * angle) * np.exp(-angle)).astype("f4")
    return Problem(load("marine"), SPACING, sources, receivers, wavelet, DT, 6.0)


def error(velocity: np.ndarray) -> float:
    truth = load("marine")[:, WATER:]
    return float(np.linalg.norm(velocity[:, WATER:] - truth) / np.linalg.norm(truth))


def with_deepwave(peer: Deepwave, observed: np.ndarray) -> np.ndarray:
    """Ten L-BFGS iterations a band, storing wavefields at each band's Nyquist rate."""
    torch, start = peer.torch, peer.torch.tensor(load("smooth2"))
    change = torch.zeros_like(start, requires_grad=True)
    free = torch.arange(start.shape[1]) >= WATER

    def velocity() -> object:
        return (start + 1000 * change * free).clamp(*BOUNDS)

    def invert(corner: float) -> None:
        sections = butter(8, corner, fs=1 / DT, output="sos")
        data = torch.tensor(sosfilt(sections, observed), dtype=torch.float32)
        wavelet = sosfilt(sections, peer.problem.wavelet)
        stride = max(s for s in range(1, int(1 / (3 * corner * DT)) + 1) if SAMPLES % s == 0)
        optimiser = torch.optim.LBFGS([change], max_iter=10, line_search_fn="strong_wolfe")

        def closure() -> object:
            optimiser.zero_grad()
            records = peer.records(
                velocity(), wavelet, max_vel=BOUNDS[1], model_gradient_sampling_interval=stride
            )
            misfit = 1e3 * ((records - data) ** 2).sum() / (data**2).sum()
            misfit.backward()
            return misfit

        optimiser.step(closure)

    for corner in BANDS:
        invert(corner)
    return velocity().detach().numpy()


def with_gpuinv(
    p: Problem, observed: np.ndarray, iterations: int, bands: tuple[float, ...]
) -> np.ndarray:
    frozen = np.broadcast_to(np.arange(174) < WATER, (500, 174))
    points = SPACING * p.sources, SPACING * p.receivers
    options = {"bands": bands, "iterations": iterations, "velocity_range": BOUNDS, "frozen": frozen}
    return gpuinv.invert_waveforms(
        observed, load("smooth2"), SPACING, *points, p.wavelet, DT, **options
    ).velocity.values


def draw(path: str, models: dict[str, np.ndarray]) -> None:
    from matplotlib.figure import Figure

    models = models | {"Marmousi2": load("marine")}
    figure = Figure((9, 2.3 * len(models)), layout="constrained")
    panels = figure.subplots(len(models), sharex=True)
    for axes, (name, values) in zip(panels, models.items(), strict=True):
        image = axes.imshow(
            values.T, vmin=1500, vmax=4700, extent=(0, 9.98, 3.46, 0), aspect="auto"
        )
        axes.set(title=name, ylabel="Depth (km)")
    panels[-1].set_xlabel("x (km)")
    figure.colorbar(image, ax=panels, label="Velocity (m/s)", shrink=0.6)
    figure.savefig(path, dpi=90)


def main() -> None:
    problem = make_problem()
    peer = Deepwave(problem)
    clean = peer.forward()
    points = SPACING * problem.sources, SPACING * problem.receivers
    ours = gpuinv.model_shots(problem.velocity, SPACING, *points, problem.wavelet, DT)
    print(
        "Records differ from Deepwave's by "
        f"{np.linalg.norm(ours - clean) / np.linalg.norm(clean):.2%}"
    )
    observed = clean + np.random.default_rng(0).normal(0, 0.05 * clean.std(), clean.shape).astype(
        "f4"
    )
    print(f"| Start | {error(load('smooth2')):.4f} | |")
    runs = {
        "gpuinv, 10 a band, first call": lambda: with_gpuinv(problem, observed, 10, BANDS),
        "gpuinv, 10 a band": lambda: with_gpuinv(problem, observed, 10, BANDS),
        "gpuinv, 40 a band": lambda: with_gpuinv(problem, observed, 40, BANDS),
        "Deepwave, 10 a band": lambda: with_deepwave(peer, observed),
    }
    for name, run in runs.items():
        start = time.perf_counter()
        result = run()
        print(f"| {name} | {error(result):.4f} | {time.perf_counter() - start:.0f} |", flush=True)
        if len(sys.argv) > 1 and "40" in name:
            draw(sys.argv[1], {"Start": load("smooth2"), "Inverted": result})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
