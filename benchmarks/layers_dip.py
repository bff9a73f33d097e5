"""The error in thickness on a dip, for each method of the layers job.

    python benchmarks/layers_dip.py [bed] [anticline] [waves]

bed: one 10 m layer on planes of rising dip, with mirror-image data. anticline: the example, then
with a prior off the truth and with more noise. waves: its flank, modelled by finite differences
and migrated.
"""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import gpuinv
from gpuinv.examples import layers as anticline
from gpuinv.examples import write_example
from gpuinv.examples.tables import save_table
from gpuinv.io.segy_write import write_shots
from gpuinv.physics.wavelets import gabor

DT = anticline.DT
BED = """kind = "layers"
methods = ["conventional", "corrected", "ray"]
distance_range = [1840, 2150]
wavelet = { kind = "gabor", frequency = 35, scale = 1 }
image = { path = "image.sgy", noise_std = 0.004 }
unmigrated = { path = "unmigrated.sgy", noise_std = NOISE }
velocity = { path = "velocity.npy", spacing = 50 }
reference.file = "top.csv"
above = { vp = 2000, rho = 2000 }
below = { vp = 2000, rho = 2000 }
layers = [{ thickness = [10, 4], vp = [2500, 250], rho = 2000 }]
"""


def write_image(path: Path, values: np.ndarray, x: np.ndarray) -> None:
    coords = {"cdp_x": ("trace", x), "cdp_y": ("trace", 0 * x)}
    coords["time"] = DT * np.arange(values.shape[1])
    gpuinv.write_segy(path, xr.DataArray(values, coords, ("trace", "time")))


def on_line(x: np.ndarray) -> np.ndarray:
    return np.stack([x, 0 * x, 0 * x], axis=-1)


def run(folder: Path, text: str) -> tuple[dict, xr.Dataset]:
    (folder / "case.toml").write_text(text)
    summary = gpuinv.run_job(folder / "case.toml", folder / "out")
    return summary["metrics"], xr.open_zarr(folder / "out/result.zarr", chunks=None)


def bed(folder: Path) -> None:
    rng, time, nodes = np.random.default_rng(0), DT * np.arange(1400), 50.0 * np.arange(61)
    x = 10.0 * np.arange(301)
    np.save(folder / "velocity.npy", np.full((61, 65), 2000.0))
    print("| Dip | 10 m / cos(dip) | Conventional | Corrected | Ray |")
    for dip in (0, 15, 30, 45):
        slope, cosine = np.tan(np.radians(dip)), np.cos(np.radians(dip))
        depth = 1100 - slope * (x[:, None] - 2000)
        save_table(folder / "top.csv", "x,y,depth (m)", nodes, 0 * nodes, depth[::5, 0])
        lag = (time - depth / 1000) * cosine
        image = (gabor(lag, 35) - gabor(lag - 0.008 * cosine, 35)) / 9
        write_image(folder / "image.sgy", rng.normal(image, 0.004), x)
        lag, spreading = time - depth * cosine / 1000, 8 * np.pi * depth * cosine
        traces = (gabor(lag, 35) - (1 - 1 / 81) * gabor(lag - 0.008 * cosine, 35)) / 9 / spreading
        noise, ends = 0.004 * cosine / (8 * np.pi * 1100), on_line(x)
        write_shots(
            folder / "unmigrated.sgy", rng.normal(traces, noise)[:, None], ends, ends[:, None], DT
        )
        result = run(folder, BED.replace("NOISE", f"{noise:.9f}"))[1].isel(layer=0).mean("trace")
        cells = [
            f"{r.thickness_mean:.1f} ± {r.thickness_std:.1f} m, {r.vp_mean:.0f} m/s"
            for r in (result.sel(inversion=m) for m in result.inversion)
        ]
        print(f"| {dip} | {10 / cosine:.1f} | {' | '.join(cells)} |", flush=True)


def flank(folder: Path, label: str, methods: list[str], *changes: tuple[str, str]) -> None:
    """The steepest 320 m. Each method's signed error in the package, and its width."""
    text = (folder / "job.toml").read_text()
    text = re.sub(r"(?m)^methods = .*", f"methods = {methods}\ndistance_range = [1850, 2160]", text)
    for old, new in changes:
        text = re.sub(old, new, text)
    metrics, result = run(folder, text)
    cells = [
        f"{m} {result.package_thickness_mean.sel(inversion=m).mean() / 30 - 1:+.1%} "
        f"({metrics[f'{m}_package_width_m']:.1f} m, {metrics[f'{m}_coverage']:.0%})"
        for m in methods
    ]
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def off_the_truth(sign: int) -> list[tuple[str, str]]:
    """Move every thin layer's thickness, and every velocity, by half its std."""
    changes = [(rf"\[{h}, 1\]", f"[{h + sign * 0.5}, 1]") for h in (8, 5, 10, 7)]
    speeds = (2400, 2900, 2350, 2950)
    return changes + [(rf"\[{v}, 250\]", f"[{v + sign * 125.0}, 250]") for v in speeds]


def fold(folder: Path) -> None:
    methods = ["conventional", "corrected", "ray", "full"]
    write_example("layers", folder)
    flank(folder, "The example", methods)
    flank(folder, "Noise measured", methods[:3], (r"(noise_std|coloured_noise) = .*", ""))
    for label, sign in (("thin and slow", -1), ("thick and fast", 1)):
        flank(folder, f"Prior too {label}", methods, *off_the_truth(sign))
    rng = np.random.default_rng(1)
    image = gpuinv.read_segy(folder / "image.sgy")
    gpuinv.write_segy(
        folder / "noisy.sgy", image + rng.normal(0, 15, image.shape), like=folder / "image.sgy"
    )
    traces = gpuinv.read_segy(folder / "unmigrated.sgy", grid=False)
    noisy = traces + rng.normal(0, 36, traces.shape)
    gpuinv.write_segy(folder / "noisier.sgy", noisy, like=folder / "unmigrated.sgy")
    changes = [('"image.sgy', '"noisy.sgy'), ('"unmigrated.sgy', '"noisier.sgy')]
    changes += [("std = 5\n", "std = 15.8\n"), ("std = 12\n", "std = 38\n")]
    flank(folder, "Thrice the noise", methods, *changes, ("noise = 0.5", "noise = 0.05"))


def waves(folder: Path) -> None:
    """A line source over the flank, on 2.5 m cells. Interfaces are band-limited steps."""
    from scipy.special import sici

    write_example("layers", folder)
    step, left, rng = 2.5, 200.0, np.random.default_rng(0)
    x, z = left + step * np.arange(1040), step * np.arange(740)
    below = z - anticline.fold(x)[:, None]
    steps = [
        0.5 + sici(2.2 * (below - d) / step)[0] / np.pi
        for d in np.r_[0, anticline.THICKNESS.cumsum()]
    ]
    slowness = 2000.0**-2 + np.tensordot(np.diff(anticline.VP**-2), steps, 1)
    shots = np.arange(500.0, 1901, 20)
    spread = shots[:, None] + [-20.0, 0, 20]
    delay, time = 0.06, DT * np.arange(1000)
    ends = [np.stack([e - left, 0 * e], axis=-1) for e in (shots, spread)]
    data = np.array(gpuinv.model_shots(slowness**-0.5, step, *ends, gabor(time - delay, 35), DT))
    data *= time > 0.6
    peak = np.median(np.abs(data).max(axis=-1))
    data += rng.normal(0, 0.04 * peak, data.shape)
    write_shots(folder / "unmigrated.sgy", data, on_line(shots), on_line(spread), DT)
    velocity, ends = np.full((61, 45), 2000.0), (on_line(e)[..., ::2] for e in (shots, spread))
    options = {"image_spacing": (10, 2.5), "delay": delay, "line_source": True, "offset_step": 100}
    image = gpuinv.migrate_kirchhoff(data, velocity, 50, *ends, DT, **options).image
    image = image.interp(z=1000 * time, method="cubic")  # two-way time, at 2000 m/s
    write_image(folder / "image.sgy", image.fillna(0).values, image.x.values)
    common = [(r"scale = 1e.", "scale = 1"), (r"(?s)\[\[horizons.*(?=\[rays)", "")]
    common += [("noise_std = 12\n.*", f"delay = {delay}\nline_source = true\noffsets = [0]")]
    methods = ["conventional", "corrected", "ray"]
    flank(folder, "Waves", methods, *common, ("noise_std = 5", "noise_std = 0.005"))
    changes = ("noise_std = 5", "noise_std = 0.005"), *off_the_truth(-1)
    flank(folder, "Waves, prior too thin and slow", methods, *common, *changes)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {"bed": bed, "anticline": fold, "waves": waves}
    for name in sys.argv[1:] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch))
