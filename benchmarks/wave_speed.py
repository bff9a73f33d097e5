"""Time model_shots and its gradient against Deepwave and Devito.

    python benchmarks/wave_speed.py [2d] [3d] [2d-tti] [3d-tti] [large]

Each code runs in its own process, for its peak memory, at 8th order with both cores. The peers get
the longest time step that Deepwave takes without sub-stepping, absorbing layers of 20 cells, and
wavefields stored at the Nyquist rate. Differences are measured against gpuinv, away from the edges.
The last row gives Devito a sponge thick enough to come near the others' accuracy. Working memory is
the peak less that of the same program on a tiny model, which loads and compiles as much. Deepwave
has no anisotropy. "large" is the memory of a shot's gradient on 200 x 200 x 100 cells.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from wave_peers import CORES, Deepwave, Devito, Problem

CODES = ("gpuinv", "Deepwave", "Devito", "Devito OpenMP", "Devito thick sponge")
THICK = {"2d": 150, "3d": 50}  # cells
SIZES = {"2d": ((600, 200), 1500, 4), "3d": ((100, 100, 60), 450, 2)}
SIZES["large"] = ((200, 200, 100), 1500, 1)


def make_problem(case: str, tiny: bool = False) -> Problem:
    """Dipping layers from 1500 to 4500 m/s, with a fixed spread just below the top."""
    shape, steps, shots = SIZES[case.removesuffix("-tti")]
    if tiny:
        shape, steps = (12,) * len(shape), 300
    x, *_, z = np.indices(shape)
    layer = np.clip((z + 0.04 * x) // (shape[-1] / 10), 0, 9)
    spacing, frequency = 10.0, 12.0
    tilt, fastest = None, 4500
    if case.endswith("tti"):
        epsilon = (z >= 0.15 * shape[-1]) * (0.1 + 0.1 * layer / 9)
        dip = 40 * np.sin(2 * np.pi * x / shape[0])
        tilt = (epsilon, 0.4 * epsilon, dip, np.full(shape, 60.0) if len(shape) == 3 else None)
        fastest, steps = 4500 * 1.4**0.5, 60 * round(steps * 1.4**0.5 / 60)
    dt = 0.999 * 0.6 * spacing / (fastest * math.sqrt(len(shape)))
    angle = (np.pi * frequency * (dt * np.arange(steps) - 1.3 / frequency)) ** 2
    along = np.linspace(0, shape[0], 2 * shots + 1)[1::2].astype(int)
    sources = np.array([[s, *[n // 2 for n in shape[1:-1]], 2] for s in along])
    axes = [np.arange(0, n, 2 if len(shape) == 2 else 6) for n in shape[:-1]]
    receivers = np.stack(np.meshgrid(*axes, 2, indexing="ij"), axis=-1).reshape(-1, len(shape))
    velocity, wavelet = 1500 + 3000 * layer / 9, (1 - 2 * angle) * np.exp(-angle)
    return Problem(
        velocity.astype("f4"),
        spacing,
        sources,
        receivers,
        wavelet.astype("f4"),
        dt,
        frequency,
        tilt,
    )


class Gpuinv:
    def __init__(self, p: Problem, **options: object) -> None:
        import jax

        import gpuinv

        options = {"backend": "cpu", "anisotropy": p.tilt and gpuinv.Anisotropy(*p.tilt)} | options

        def records(velocity: np.ndarray) -> jax.Array:
            points = p.spacing * p.sources, p.spacing * p.receivers
            return gpuinv.model_shots(velocity, p.spacing, *points, p.wavelet, p.dt, **options)

        self.forward = lambda: np.asarray(records(p.velocity))
        self.gradient = lambda: np.asarray(
            jax.grad(lambda v: 0.5 * (records(v) ** 2).sum())(p.velocity)
        )


def timed(
    call: Callable[[], np.ndarray], repeats: int, patience: float = math.inf
) -> tuple[np.ndarray, list[float]]:
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
        if sum(times[1:]) > patience:
            break
    return result, times


def measure(case: str, code: str, folder: Path | None) -> None:
    """Without a folder for the results, run the tiny model."""
    problem = make_problem(case, tiny=folder is None)
    start = time.perf_counter()
    if code.startswith("Devito"):
        layer = 4 if folder is None else THICK[case[:2]] if "thick" in code else 20
        solver = Devito(problem, layer, threaded=code.endswith("OpenMP"))
    else:
        solver = {"gpuinv": Gpuinv, "Deepwave": Deepwave}[code](problem)
    setup = time.perf_counter() - start
    # Slow runs are timed once after the first call, and quick ones are the best of several.
    records, forward = timed(solver.forward, 5, patience=6 * (folder is not None))
    gradient, backward = timed(solver.gradient, 5, patience=15 * (folder is not None))
    if folder:
        np.savez(folder / f"{code}.npz", records=records, gradient=gradient)
    best = min(forward[1:]), min(backward[1:])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps([*best, setup + forward[0] + backward[0] - sum(best), memory]))


def in_process(*arguments: str) -> list[float]:
    command = [sys.executable, __file__, "--measure", *arguments]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def roofline() -> str:
    """This machine's float32 peak and memory bandwidth with every core busy."""
    from concurrent.futures import ThreadPoolExecutor

    square, arrays = np.ones((3000, 3000), "f4"), np.ones((CORES, 2, 2**26), "f4")
    flops = 2 * 3000**3 / min(timed(lambda: square @ square, 3)[1])
    with ThreadPoolExecutor(CORES) as pool:
        _, times = timed(lambda: list(pool.map(lambda a: np.add(*a, out=a[0]), arrays)), 4)
    rate = 1.5 * arrays.nbytes / min(times)
    return f"Matrix product {flops / 1e9:.0f} GFLOP/s; memory {rate / 1e9:.1f} GB/s"


def compare(case: str) -> None:
    problem = make_problem(case)
    updates = problem.velocity.size * len(problem.wavelet) * len(problem.sources)
    inner = (slice(1, -1),) * (problem.velocity.ndim - 1) + (slice(10, -1),)
    print(
        f"\n{case}: {problem.velocity.shape}, {len(problem.wavelet)} steps, "
        f"{len(problem.sources)} shots"
    )
    print("| Code | Forward (s) | Gradient (s) | Start-up (s) | Peak (GB) |", end=" ")
    print("Working (GB) | Gcell/s | Records differ | Gradients differ |")
    idle = {}
    with tempfile.TemporaryDirectory() as folder:
        for code in CODES:
            family = code.split()[0]
            if problem.tilt and family == "Deepwave":
                continue
            if family not in idle:
                in_process(case, family)  # fill the code's disk cache
                idle[family] = in_process(case, family)[-1]
            forward, gradient, setup, memory = in_process(case, code, folder)
            added = memory - idle[family]
            ours, theirs = (np.load(Path(folder, f"{name}.npz")) for name in ("gpuinv", code))
            differences = (
                np.linalg.norm((theirs[key] - ours[key])[part]) / np.linalg.norm(ours[key][part])
                for key, part in (("records", ()), ("gradient", inner))
            )
            print(
                f"| {code} | {forward:.3f} | {gradient:.3f} | {setup:.0f} | {memory:.2f} | "
                f"{added:.2f} | "
                f"{updates / forward / 1e9:.2f} | "
                + " | ".join(f"{d:.1%}" for d in differences)
                + " |"
            )


def large(case: str, memory: float) -> None:
    solver = Gpuinv(make_problem(case), memory_gb=memory / 1e9)
    gradient, (seconds,) = timed(solver.gradient, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"| {case} | {memory / 1e9} | {seconds:.0f} s | {peak:.2f} GB |", np.linalg.norm(gradient)
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2], sys.argv[3], Path(sys.argv[4]) if sys.argv[4:] else None)
    elif sys.argv[1:2] == ["--large"]:
        large(sys.argv[2], float(sys.argv[3]))
    else:
        for name in sys.argv[1:] or ("2d", "3d", "2d-tti", "3d-tti", "large"):
            if name != "large":
                compare(name)
                continue
            for case, memory in (("large", "2e9"), ("large-tti", "1.3e9")):
                subprocess.run([sys.executable, __file__, "--large", case, memory], check=True)
        print(roofline())
