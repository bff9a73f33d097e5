"""Time invert_prestack against PyLops on 10,000 gathers of 3 stacks x 400 samples.

    python benchmarks/prestack_speed.py

PyLops gets float32, the mean Vs/Vp profile, and the best of a range of dampings as judged against
the truth. gpuinv estimates its own noise and prior, and that is in its time, as are all bounds.
"""

import os
import warnings
from functools import partial
from itertools import product

import numpy as np
from poststack_speed import timed
from scipy.ndimage import convolve1d, gaussian_filter

import gpuinv

os.environ["CUPY_PYLOPS"] = "0"

SHAPE, DT, FINER, NOISE = (100, 100, 400), 0.004, 4, 0.2
ANGLES, LATERAL_LENGTH = np.array([8.0, 23.0, 38.0]), 10
# Takes independent unit series to ln(vp, vs, rho) with the spreads and correlations of logs.
MIXING = np.array([[0.06, 0, 0], [0.075, 0.05, 0], [0.012, -0.004, 0.016]])
TO_SCORED = np.array([[1, 0, 1], [0, 1, 1], [1, -1, 0]])  # ln(Zp, Zs, Vp/Vs)


def make_cube() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Noisy Zoeppritz gathers of folded, faulted beds, with ln(vp, vs, rho) and its background."""
    rng = np.random.default_rng(0)
    size = FINER * (SHAPE[2] + 100)
    beds = MIXING @ rng.normal(size=(3, 3, size))[..., np.cumsum(rng.random(size) < 0.05)]
    beds[0] += np.linspace(np.log([2400, 1000, 2150]), np.log([3900, 2150, 2450]), size).T
    relief, *fields = (
        f / f.std() for f in gaussian_filter(rng.normal(size=(3, *SHAPE[:2])), (0, 15, 15))
    )
    relief = 3 * relief + 4 * (np.arange(SHAPE[1]) > 60)
    source = gpuinv.make_wavelet("ricker", 30, dt=DT / FINER).values
    gathers, truth = np.empty((2, *SHAPE[:2], 3, SHAPE[2]), "f4")
    for row in range(SHAPE[0]):
        layer = np.rint(
            FINER * (relief[row, :, None] + 50) + np.arange(FINER * SHAPE[2] + 1)
        ).astype(int)
        fine = beds[0][:, layer] + sum(
            0.25 * f[row, :, None] * b[:, layer] for f, b in zip(fields, beds[1:], strict=True)
        )
        rocks = np.exp(fine)[:, :, None]
        found = np.asarray(
            gpuinv.reflectivity(rocks[..., :-1], rocks[..., 1:], ANGLES[:, None])
        ).real
        gathers[row] = convolve1d(found, source, mode="constant")[..., ::FINER]
        truth[row] = convolve1d(fine, np.ones(FINER) / FINER)[..., :-1:FINER].swapaxes(0, 1)
    gathers += NOISE * gathers.std() * rng.standard_normal(gathers.shape, "f4")
    return gathers, truth, gaussian_filter(truth, (5, 5, 0, 10), mode="nearest")


def main() -> None:
    from pylops.avo.prestack import PrestackInversion

    gathers, truth, background = make_cube()
    wavelet = gpuinv.make_wavelet("ricker", 30, dt=DT).values.astype("f4")
    rocks = np.exp(np.moveaxis(background, 2, 0))
    data, start = (np.ascontiguousarray(a.transpose(3, 2, 0, 1)) for a in (gathers, background))
    ratio = np.mean(rocks[1] / rocks[0], axis=(0, 1))

    def errors(logs: np.ndarray, part: tuple[slice, ...] = ()) -> np.ndarray:
        after, before = (
            np.mean((TO_SCORED @ (a - truth[part])) ** 2, axis=(0, 1, 3))
            for a in (logs, background[part])
        )
        return np.sqrt(after / before)

    def pylops(part: tuple[slice, ...] = (), **options: float) -> np.ndarray:
        part = (slice(None), slice(None), *part)
        result = PrestackInversion(
            data[part], ANGLES.astype("f4"), wavelet, start[part], vsvp=ratio, **options
        )
        return result.transpose(2, 3, 1, 0)

    def ours(length: float) -> tuple[np.ndarray, ...]:
        result = gpuinv.invert_prestack(
            gathers, ANGLES, wavelet, *rocks, dt=DT, lateral_length=length
        )
        return result.zp.values, result.zs.values, result.rho.values

    explicit = [{"explicit": True, "epsI": e} for e in (0.003, 0.006, 0.01, 0.015, 0.03, 0.1)]
    lsqr = [
        {"explicit": False, "epsR": r, "damp": d, "iter_lim": 50}
        for r, d in product((0.03, 0.1, 0.3), (0.0, 0.03, 0.1))
    ]
    corner = (slice(30, 46), slice(52, 68))
    print("| Case | Solver | Errors: Zp, Zs, Vp/Vs | Time (s) | First call (s) | Ratio |")
    for case, grid, length in (("Trace by trace", explicit, 0), ("Coupled", lsqr, LATERAL_LENGTH)):
        best = min(grid, key=lambda options: errors(pylops(corner, **options), corner).sum())
        theirs, _, their_time = timed(partial(pylops, **best), 2 if length == 0 else 0)
        (zp, zs, rho), first, our_time = timed(partial(ours, length), 3)
        found = errors(np.log(np.stack([zp / rho, zs / rho, rho], axis=2)))
        print(f"| {case} | PyLops {best} | {errors(theirs).round(3)} | {their_time:.2f} | | |")
        print(
            f"| {case} | gpuinv | {found.round(3)} | {our_time:.2f} | {first:.2f} | "
            f"{their_time / our_time:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    main()
