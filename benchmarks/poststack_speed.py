"""Time invert_poststack against PyLops on a 100 x 100 x 400 cube.

    python benchmarks/poststack_speed.py

PyLops gets float32, its faster precision, and the best of a range of dampings as judged against
the truth. gpuinv estimates its own noise and prior, and that is in its time, as are P10 and P90.
"""

import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter

import gpuinv

os.environ["CUPY_PYLOPS"] = "0"

SHAPE, DT, FINER, NOISE = (100, 100, 400), 0.004, 4, 0.2
LATERAL_LENGTH = 10


def make_cube() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Noisy seismic, ln(impedance) and background of folded, faulted beds on a finer grid."""
    rng = np.random.default_rng(0)
    size = FINER * (SHAPE[2] + 100)
    beds = rng.normal(0, 0.09, (3, size))[:, np.cumsum(rng.random(size) < 0.05)]
    relief, *fields = (
        f / f.std() for f in gaussian_filter(rng.normal(size=(3, *SHAPE[:2])), (0, 15, 15))
    )
    relief = 3 * relief + 4 * (np.arange(SHAPE[1]) > 60)
    layer = np.rint(FINER * (relief[..., None] + 50) + np.arange(FINER * SHAPE[2] + 1)).astype(int)
    fine = 15.5 + 0.5 * layer / size + beds[0][layer]
    fine += sum(0.25 * f[..., None] * b[layer] for f, b in zip(fields, beds[1:], strict=True))
    reflection = np.tanh(np.diff(fine) / 2)
    source = gpuinv.make_wavelet("ricker", 30, dt=DT / FINER).values
    seismic = convolve1d(reflection, source, mode="constant")[..., ::FINER]
    seismic = seismic + rng.normal(0, NOISE * seismic.std(), SHAPE)
    truth = convolve1d(fine, np.ones(FINER) / FINER, mode="nearest")[..., :-1:FINER]
    background = gaussian_filter(truth, (5, 5, 10), mode="nearest")
    return seismic.astype("f4"), truth.astype("f4"), background.astype("f4")


def timed(call: Callable[[], np.ndarray], repeats: int) -> tuple[np.ndarray, float, float]:
    """The result, the first call's time, and the best time of those after it."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, times[0], min(times[1:] or times)


def main() -> None:
    from pylops.avo.poststack import PoststackInversion

    seismic, truth, background = make_cube()
    wavelet = gpuinv.make_wavelet("ricker", 30, dt=DT).values.astype("f4")
    impedance = np.exp(background)
    data, start = (np.ascontiguousarray(np.moveaxis(a, -1, 0)) for a in (seismic, background))

    def error(logs: np.ndarray, part: tuple[slice, ...] = ()) -> float:
        return float(
            np.linalg.norm(logs - truth[part]) / np.linalg.norm((background - truth)[part])
        )

    def pylops(part: tuple[slice, ...] = (), **options: float) -> np.ndarray:
        part = (slice(None), *part)
        result = PoststackInversion(data[part], wavelet / 2, start[part], **options)[0]
        return np.moveaxis(result, 0, -1)

    def ours(length: float) -> np.ndarray:
        return gpuinv.invert_poststack(
            seismic, wavelet, impedance, dt=DT, lateral_length=length
        ).zp.values

    explicit = [{"explicit": True, "epsI": e} for e in (1e-3, 3e-3, 6e-3, 1e-2, 2e-2, 3e-2, 0.1)]
    lsqr = [
        {"explicit": False, "epsR": r, "damp": d, "iter_lim": 50}
        for r, d in product((0.03, 0.1, 0.2, 0.4, 1.0), (0.0, 0.03, 0.1))
    ]
    corner = (slice(30, 54), slice(50, 74))
    print("| Case | Solver | Error | Time (s) | First call (s) | Ratio |")
    for case, grid, length in (("Trace by trace", explicit, 0), ("Coupled", lsqr, LATERAL_LENGTH)):
        best = min(grid, key=lambda options: error(pylops(corner, **options), corner))
        theirs, _, their_time = timed(partial(pylops, **best), 3 if length == 0 else 1)
        result, first, our_time = timed(partial(ours, length), 5)
        print(f"| {case} | PyLops {best} | {error(theirs):.3f} | {their_time:.2f} | | |")
        print(
            f"| {case} | gpuinv | {error(np.log(result)):.3f} | {our_time:.2f} | {first:.2f} | "
            f"{their_time / our_time:.1f} |"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    main()
