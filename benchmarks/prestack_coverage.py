"""How often P10-P90 from invert_prestack holds truths drawn from its prior. 80 % is honest.

    python benchmarks/prestack_coverage.py

The data are exact Zoeppritz gathers to 45 degrees with white noise. The covariance is given; the
noise and the correlation time are estimated.
"""

import warnings

import numpy as np
from scipy.signal import lfilter

import gpuinv

DT, SAMPLES, MARGIN, CORRELATION_TIME = 0.004, 150, 40, 0.012
ANGLES = [5, 18, 31, 45]
MIXING = np.array([[0.06, 0, 0], [0.075, 0.06, 0], [0.01, -0.004, 0.02]])


def properties(rocks: np.ndarray) -> dict[str, np.ndarray]:
    vp, vs, rho = rocks
    return {"zp": vp * rho, "zs": vs * rho, "rho": rho, "vpvs": vp / vs}


def coverage(shape: tuple[int, int], noise: float, length: float, exact: bool) -> list[float]:
    rng = np.random.default_rng(0)
    field = rng.normal(size=(3, shape[0] + 30, shape[1] + 30, SAMPLES + 2 * MARGIN))
    for axis, steps in ((1, length), (2, length), (3, CORRELATION_TIME / DT)):
        memory = np.exp(-1 / steps) if steps else 0
        field = lfilter([np.sqrt(1 - memory**2)], [1, -memory], field, axis)
    trend = np.linspace([2600, 1100, 2200], [3500, 1850, 2400], field.shape[-1]).T
    truth = trend[:, None, None] * np.exp(np.tensordot(MIXING, field[:, 30:, 30:], 1))
    wavelet, inner = gpuinv.make_wavelet("ricker", 30, dt=DT), slice(MARGIN, -MARGIN)
    gathers = gpuinv.model_prestack(*truth, ANGLES, wavelet).values[..., inner]
    gathers = gathers + rng.normal(0, noise * gathers.std(), gathers.shape)
    options = {"covariance": MIXING @ MIXING.T, "lateral_length": length, "exact": exact}
    result = gpuinv.invert_prestack(gathers, ANGLES, wavelet, *trend[:, inner], dt=DT, **options)
    return [
        float(((result[f"{name}_p10"] <= true) & (true <= result[f"{name}_p90"])).mean())
        for name, true in properties(truth[..., inner]).items()
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Solve | Noise | Zp | Zs | Density | Vp/Vs |")
    for name, lateral, refined in (
        ("Linear", 0, False),
        ("Coupled", 4, False),
        ("Exact", 0, True),
        ("Exact, coupled", 4, True),
    ):
        for level in (0.07, 0.2, 0.6):
            shares = coverage((20, 20) if refined else (40, 40), level, lateral, refined)
            print(
                f"| {name} | {level:.0%} | " + " | ".join(f"{100 * s:.1f}" for s in shares) + " |",
                flush=True,
            )
