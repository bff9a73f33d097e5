"""Distance maps against SciPy, and their cost by size and window.

    python benchmarks/distance_speed.py

Euclidean: 12 images, against `uniform_filter` in float32 with an image on each thread. Procrustes:
one image, against `scipy.spatial.procrustes` on a sample of the windows. SciPy is handed each
window's landmarks at no charge, and its time is divided by the cores.
"""

import time
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from scipy.spatial import procrustes

from gpuinv import distance_map
from gpuinv.backend.environment import cpu_count
from gpuinv.methods import landmarks
from gpuinv.methods.distances import THRESHOLD

CASES = [((500, 500), 21), ((2000, 1000), 21), ((8000, 1000), 21), ((2000, 1000), 5)]
CASES += [((2000, 1000), 81), ((160, 160, 160), 11)]


def images(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Wavy reflectors, each image's moved a little in its own way."""
    rng, z = np.random.default_rng(0), np.arange(shape[-1])
    found = np.empty((count, *shape), np.float32)
    for image in found:
        shift = gaussian_filter(rng.normal(size=shape[:-1]), 10)
        phase = ((z + 1.5 * shift[..., None] / shift.std()) % 17 - 8.5) / 2
        image[:] = (1 - 2 * phase**2) * np.exp(-(phase**2))
    return found


def best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))


def filtered(first: np.ndarray, others: np.ndarray, window: int) -> np.ndarray:
    def one(image: np.ndarray) -> np.ndarray:
        squares = first - image
        squares *= squares
        uniform_filter(squares, window, output=squares)
        return np.sqrt(np.abs(squares, out=squares), out=squares)

    with ThreadPoolExecutor(cpu_count()) as pool:
        total = np.zeros_like(first)
        for found in pool.map(one, others):
            total += found
    return total / len(others)


def by_window(pair: np.ndarray, window: int, ours: np.ndarray) -> tuple[float, float]:
    """SciPy's time for all the windows, and its largest difference from ours."""
    edges = (landmarks.find_edges(i, THRESHOLD * landmarks.strong_level(i)) for i in pair)
    marks, rng = landmarks.pair_edges(*edges, ours.shape, window), np.random.default_rng(0)
    shapes, expected = [], []
    for corner in rng.integers(np.subtract(ours.shape, window), size=(3000, ours.ndim)):
        under, shift, lone = marks[:, *(slice(c, c + window) for c in corner)]
        if (paired := np.isfinite(under)).sum() > 2 and not lone.any():
            first, down = np.argwhere(paired), np.eye(ours.ndim)[-1]
            first = first + np.outer(under[paired], down)
            shapes.append((first, first + np.outer(shift[paired], down)))
            expected.append(ours[*corner + window // 2])
    error = np.abs(np.array([procrustes(*both)[2] for both in shapes]) - expected).max()
    seconds = best(lambda: [procrustes(*both) for both in shapes])
    return seconds / len(shapes) * ours.size / cpu_count(), error


def row(shape: tuple[int, ...], window: int) -> str:
    stack = images(shape, 13)
    calls = {
        "euclidean": lambda: distance_map(stack[0], stack[1:], window).values,
        "procrustes": lambda: distance_map(stack[0], stack[1], window, "procrustes").values,
        "filter": lambda: filtered(stack[0], stack[1:], window),
    }
    seconds, inside = (
        {n: best(call) for n, call in calls.items()},
        (slice(window, -window),) * len(shape),
    )
    error = np.abs(calls["euclidean"]() - calls["filter"]())[inside].max()
    loop, difference = by_window(stack[:2], window, calls["procrustes"]())
    each = 1e9 / stack[0].size
    return (
        f"| {' x '.join(map(str, shape))} | {window} | {each * seconds['euclidean'] / 12:.1f} | "
        f"{seconds['filter'] / seconds['euclidean']:.1f} | {each * seconds['procrustes']:.0f} | "
        f"{loop / seconds['procrustes']:.0f} | {error:.0e}, {difference:.0e} |"
    )


if __name__ == "__main__":
    begun, small = time.perf_counter(), images((40, 40), 2)
    for metric in ("euclidean", "procrustes"):
        distance_map(*small, 5, metric)
    print(f"First calls: {time.perf_counter() - begun:.1f} s")
    print("| Cells | Window | Euclidean (ns) | Ratio | Procrustes (ns) | Ratio | Differences |")
    for case in CASES:
        print(row(*case), flush=True)
