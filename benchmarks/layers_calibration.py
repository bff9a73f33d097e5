"""Simulation-based calibration of invert_layers: 500 truths from each prior. 80 % is honest.

    python benchmarks/layers_calibration.py [CASE NUMBER ...]

The data are the analytic Gabor wavelet at each interface, in float64, with noise.
"""

import sys
import warnings

import numpy as np
from scipy.stats import truncnorm

import gpuinv
from gpuinv.examples.layers import THICKNESS, VP
from gpuinv.physics.rock import laminated, substituted

DT, DRAWS = 0.002, 500
TIME = DT * np.arange(180)
WAVELET = gpuinv.make_wavelet("gabor", 35, dt=DT)
SHALE = (2000.0, 2000.0)
ROCKS = gpuinv.RockModel(
    shale_vp=(2600, 120),
    shale_rho=(1900, 0.15, 30),
    shale_vs=(-800, 0.77, 50),
    sand_vp=(3000, 150),
    porosity=(0.6, -1.1e-4, 0.015),
    sand_vs=(-850, 0.8, 60),
)
ANTICLINE = gpuinv.LayerPrior(
    (0.12, 0.002), (THICKNESS, [5, 1, 1, 1, 1]), (VP[1:-1], 250), (2000, 0), SHALE, (VP[-1], 2000)
)
BED = gpuinv.LayerPrior((0.12, 0.008), ([10], 5), ([2500], 250), (2000, 0), SHALE, SHALE)
SANDS = gpuinv.LayerPrior(
    (0.12, 0.002),
    ([14, 8, 10], 3),
    None,
    None,
    (2400, 2260),
    (2900, 2350),
    rocks=ROCKS,
    sand_fraction=([0.7, 0, 0.5], [0.2, 0, 0.2]),
    saturation=([0.8, 0, 0], [0.1, 0, 0]),
)


def drawn(prior: gpuinv.LayerPrior, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Truths over (trace, layer)."""
    shape = (count, len(prior.thickness[0]))

    def normal(mean: object, std: object, most: float = np.inf) -> np.ndarray:
        mean, std = np.asarray(mean, float), np.asarray(std, float) + 1e-12
        return truncnorm.rvs(-mean / std, (most - mean) / std, mean, std, shape, random_state=rng)

    def trend(line: tuple, vp: np.ndarray) -> np.ndarray:
        return normal(line[0] + line[1] * vp, line[2])

    truth = {"top_time": rng.normal(*prior.top_time, count), "thickness": normal(*prior.thickness)}
    if prior.rocks is None:
        return truth | {"vp": normal(*prior.vp), "rho": np.full(shape, 2000.0)}
    shale, sand = normal(*ROCKS.shale_vp), normal(*ROCKS.sand_vp)
    fraction, pores = normal(*prior.sand_fraction, 1), trend(ROCKS.porosity, sand)
    fluids = normal(*prior.saturation, 1), ROCKS.mineral, ROCKS.brine, ROCKS.hydrocarbon
    vp, _, rho = laminated(
        substituted(sand, trend(ROCKS.sand_vs, sand), pores, *fluids),
        (shale, trend(ROCKS.shale_vs, shale), trend(ROCKS.shale_rho, shale)),
        fraction,
    )
    return truth | {"vp": vp, "rho": rho, "sand_fraction": fraction, "porosity": pores}


def recorded(prior: gpuinv.LayerPrior, truth: dict[str, np.ndarray]) -> np.ndarray:
    ends = np.prod(prior.above), np.prod(prior.below)
    impedance = np.pad(truth["vp"] * truth["rho"], ((0, 0), (1, 1)), constant_values=ends)
    sizes = np.diff(impedance) / (impedance[:, 1:] + impedance[:, :-1])
    times = np.column_stack([truth["top_time"], 2 * truth["thickness"] / truth["vp"]]).cumsum(1)
    phase = 2 * np.pi * 35 * (TIME - times[..., None])
    return np.sum(sizes[..., None] * np.cos(phase) * np.exp(-(phase**2) / 16), axis=1)


def row(label: str, prior: gpuinv.LayerPrior, noise: float, coloured: float, stated: bool) -> str:
    rng = np.random.default_rng(0)
    truth = drawn(prior, DRAWS, rng)
    white, source = rng.normal(size=(2, DRAWS, len(TIME)))
    unit = WAVELET.values / np.linalg.norm(WAVELET)
    band = np.array([np.convolve(np.tile(s, 3), unit, "same")[len(s) : -len(s)] for s in source])
    data = recorded(prior, truth) + noise * ((1 - coloured) ** 0.5 * white + coloured**0.5 * band)
    given = {"noise_std": noise, "coloured_noise": coloured} if stated else {}
    result = gpuinv.invert_layers(data, WAVELET, prior, dt=DT, **given)
    inside = {}
    for name, true in truth.items():
        ranks = (result[name].values < true).mean(axis=(0, 1))
        if (free := true.std(axis=0) > 1e-6).any() and name != "porosity":
            inside[name] = ((ranks > 0.1) & (ranks < 0.9))[:, free].mean()
    cells = [f"{100 * inside[n]:.1f}" if n in inside else "" for n in NAMES]
    cells += [f"{100 * float(flag.mean()):.1f}" for flag in (result.rhat < 1.02, result.converged)]
    return f"| {label} | {' | '.join(cells)} |"


NAMES = ("top_time", "thickness", "vp", "sand_fraction")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"| Prior | {' | '.join(NAMES)} | R-hat under 1.02 | Converged |")
    cases = (
        ("Anticline", ANTICLINE, 0.01, 0.0, True),
        ("Anticline, coloured noise measured", ANTICLINE, 0.01, 0.8, False),
        ("One bed, 8 ms in the top", BED, 0.02, 0.0, True),
        ("Two sands", SANDS, 0.006, 0.0, True),
    )
    for number in map(int, sys.argv[1:] or range(len(cases))):
        print(row(*cases[number]), flush=True)
