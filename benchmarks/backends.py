"""Time each method on every back end that this machine has, and write the manual's table and plot.

    python benchmarks/backends.py [FOLDER]

The folder is docs/ by default. Each case and back end has a process of its own. The first call
includes compilation; the time is the best of the next ones.
"""

import json
import platform
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from wave_speed import Gpuinv, make_problem, timed

import gpuinv

Case = Callable[[str], np.ndarray]
RNG = np.random.default_rng(0)


def poststack() -> Case:
    """Post-stack, 200 x 200 coupled traces of 250 samples"""
    wavelet = gpuinv.make_wavelet("ricker", 25, dt=0.004)
    impedance = 6e6 * np.exp(RNG.normal(0, 0.05, (200, 200, 250)))
    seismic = gpuinv.model_poststack(impedance, wavelet).values.astype("f4")
    known = {"noise_std": 0.005, "prior_std": 0.05, "correlation_time": 0.004, "lateral_length": 3}
    setup = (seismic, wavelet, np.full(250, 6e6))
    return lambda b: np.log(gpuinv.invert_poststack(*setup, dt=0.004, backend=b, **known).zp / 6e6)


def prestack() -> Case:
    """Pre-stack, 5000 gathers of three angles"""
    wavelet, angles = gpuinv.make_wavelet("ricker", 25, dt=0.004), [8, 20, 32]
    mean = np.array([2800, 1400, 2300])[:, None, None]
    earth = mean * np.exp(RNG.normal(0, 0.04, (3, 5000, 200)))
    setup = (
        gpuinv.model_prestack(*earth, angles, wavelet),
        angles,
        wavelet,
        *mean[:, 0] * np.ones(200),
    )
    known = {"noise_std": 0.005, "covariance": 0.04**2 * np.eye(3), "correlation_time": 0.004}
    return lambda b: np.log(gpuinv.invert_prestack(*setup, dt=0.004, backend=b, **known).vpvs / 2)


def layers() -> Case:
    """Thin layers, MCMC at 128 traces"""
    wavelet, shale = gpuinv.make_wavelet("ricker", 30, dt=0.004), (2400, 2260)
    thickness = np.linspace(8, 30, 128)[:, None]
    traces = gpuinv.model_layers(
        0.1, thickness, 2900, 2200, shale, shale, wavelet, samples=60, dt=0.004
    )
    prior = gpuinv.LayerPrior((0.1, 0.003), ([17], 10), ([2850], 150), ([2200], 0), shale, shale)
    setup, known = (traces, wavelet, prior), {"dt": 0.004, "noise_std": 0.003}
    return lambda b: gpuinv.invert_layers(*setup, backend=b, **known).thickness.mean(
        ["chain", "draw"]
    )


def waves() -> Case:
    """Wave gradient, 4 shots on 600 x 200 cells"""
    problem = make_problem("2d")
    return lambda b: Gpuinv(problem, backend=b).gradient()


def one_way() -> Case:
    """One-way migration of those shots"""
    p = make_problem("2d")
    setup = (
        Gpuinv(p).forward(),
        p.velocity,
        p.spacing,
        p.spacing * p.sources,
        p.spacing * p.receivers,
    )
    return lambda b: gpuinv.migrate_one_way(*setup, p.wavelet, p.dt, backend=b).image


def rays() -> Case:
    """20,000 dynamic rays in 3-D"""
    x, y, z = 50.0 * np.indices((81, 81, 61))
    velocity = 1800 + 0.6 * z + 100 * np.sin(x / 500) * np.cos(y / 700)
    directions = RNG.normal(size=(20_000, 3)) + np.array([0, 0, 3])
    setup = (velocity, 50, (2000, 2000, 200), directions, 0.6)
    return lambda b: gpuinv.trace_rays(*setup, backend=b).position


def distances() -> Case:
    """Euclidean distances, 8 images of 100 x 100 x 200"""
    images = RNG.standard_normal((9, 100, 100, 200), np.float32)
    return lambda b: gpuinv.distance_map(images[0], images[1:], 9, backend=b)


CASES = {
    case.__name__: case for case in (poststack, prestack, layers, waves, one_way, rays, distances)
}


def measure(case: str, backend: str, path: str) -> None:
    warnings.simplefilter("ignore")
    call = CASES[case]()
    result, (first, *later) = timed(lambda: np.asarray(call(backend)), 3, patience=2)
    np.save(path, result)
    print(json.dumps([first, min(later)]))


def in_process(case: str, backend: str) -> tuple[float, float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, "--measure", case, backend, f"{folder}/result.npy"]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return *json.loads(output.splitlines()[-1]), np.load(command[-1])


def machine() -> tuple[list[str], str]:
    """Its back ends, and a sentence about it."""
    import jax

    from gpuinv.backend.device import cuda_devices
    from gpuinv.backend.environment import cpu_count

    facts = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    cpu = (re.findall(r"model name\s*: (.*)", facts) or [platform.machine()])[0]
    gpu = next((device.device_kind for device in cuda_devices()), None)
    text = f"Measured on {cpu_count()} cores of {cpu}, with JAX {jax.__version__} and "
    return ["reference", "cpu", *["cuda"] * bool(gpu)], text + f"{gpu or 'no GPU'}."


def draw(path: Path, seconds: dict[str, list[float]], note: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 4.5), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(seconds)
    for number, (backend, times) in enumerate(seconds.items()):
        places = np.arange(len(CASES)) + (number + 0.5) * height - 0.4
        axes.bar_label(axes.barh(places, times, height, label=backend), fmt="%.2g", padding=2)
    axes.set_yticks(range(len(CASES)), [case.__doc__ for case in CASES.values()])
    axes.set(xscale="log", xlabel="Seconds, after compilation")
    axes.set_title(note, fontsize=9)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.legend(title="Back end")
    figure.savefig(path, dpi=90)


def main(folder: Path) -> None:
    backends, note = machine()
    rows, seconds = [], {backend: [] for backend in backends}
    for name, case in CASES.items():
        found = {backend: in_process(name, backend) for backend in backends}
        _, slowest, wanted = found["reference"]
        for backend, (first, time, result) in found.items():
            error = np.linalg.norm(result - wanted) / np.linalg.norm(wanted)
            title = case.__doc__ if backend == "reference" else ""
            cells = [
                title,
                backend,
                f"{first:.2f}",
                f"{time:.2f}",
                f"{slowest / time:.1f}",
                f"{error:.0e}" if error else "0",
            ]
            rows.append(f"| {' | '.join(cells)} |")
            seconds[backend].append(time)
            print(rows[-1], flush=True)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    draw(folder / "images" / "backends.png", seconds, note)
    lines = [
        "# Back ends compared\n",
        "`make backends` writes this page, for the back ends of the machine that it runs on.",
        f"{note}\n",
        "![The time of each method on each back end](images/backends.png)\n",
        "The speed and the relative difference are against `reference`. The first three cases are",
        "the same JAX code on `reference` and `cpu`. The first call includes JAX's compilation.\n",
        "| Case | Back end | First call (s) | Later (s) | Speed | Difference |",
        "| --- " * 6 + "|",
    ]
    (folder / "backends.md").write_text("\n".join([*lines, *rows, ""]), "utf-8")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs")
