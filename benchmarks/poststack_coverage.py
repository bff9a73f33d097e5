"""The share of truths drawn from the prior that default P10-P90 bounds hold.

python benchmarks/poststack_coverage.py
"""

import numpy as np
from scipy.signal import lfilter

import gpuinv

if __name__ == "__main__":
    rng, wavelet = np.random.default_rng(0), gpuinv.make_wavelet("ricker", 30, dt=0.004)
    for length in (0, 4):
        field = rng.normal(size=(90, 90, 340))
        for axis, scale in enumerate((length, length, 4)):
            rho = np.exp(-1 / scale) if scale else 0
            field = lfilter([np.sqrt(1 - rho**2)], [1, -rho], field, axis)
        earth = 6e6 * np.exp(0.08 * field[30:, 30:])
        clean, truth = gpuinv.model_poststack(earth, wavelet)[..., 50:-40], earth[..., 50:-40]
        for noise in (0.07, 0.2, 0.6):
            seismic = clean + rng.normal(0, noise * clean.std(), clean.shape)
            result = gpuinv.invert_poststack(seismic, wavelet, 6e6, lateral_length=length)
            inside = ((result.zp_p10 < truth) & (truth < result.zp_p90)).mean()
            print(f"lateral_length {length}, noise {noise:.0%}: {inside:.1%}")
