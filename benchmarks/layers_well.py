"""Thin-layer inversion of the real trace at Torosa-1, against its blocked log.

    python benchmarks/layers_well.py

The post-stack job's tie gives the wavelet and the noise. Each interval has the layers of the
blocked log, but the prior is not told their rock: all get the interval's mean and spread, and
thicknesses that are off at random by their std of 20 %, in ten draws. Errors are in logarithms.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from poststack_wells import DATA, JOBS

import gpuinv
from gpuinv.jobs.poststack import Job
from gpuinv.jobs.poststack.model import Inputs, build_model
from gpuinv.jobs.settings import check_job, read_job

LAYERS, PRIORS = 7, 10


def main(folder: Path) -> None:
    path = folder / "torosa1.toml"
    path.write_text((JOBS / path.name).read_text().replace("../../../shared/data", DATA.as_posix()))
    inputs = Inputs(check_job(path, read_job(path), Job))
    model = build_model(inputs, inputs.wells, inputs.job.tie)
    log = model.wells[0].log
    rho = np.exp(log.log_density)
    curves = {"vp": np.exp(log.log_impedance) / rho, "rho": rho, "time": log.time}
    logs = xr.Dataset({name: ("md", values) for name, values in curves.items()}, {"md": log.md})
    inside = (log.time > inputs.times[0]) & (log.time < inputs.times[-1])
    blocks = gpuinv.block_logs(logs.isel(md=inside), thinnest=8, thickest=50, smoothing=4)
    rows = np.arange(1, blocks.sizes["layer"] - LAYERS, LAYERS)[:, None] + np.arange(LAYERS)
    thickness, vp, rho = (blocks[name].values for name in ("thickness", "vp", "rho"))
    ends = [(vp[row], rho[row]) for row in (rows[:, 0] - 1, rows[:, -1] + 1)]
    normals = [(v[rows].mean(1, keepdims=True), v[rows].std(1, keepdims=True)) for v in (vp, rho)]
    top = blocks.top_time.values[rows[:, 0]], 0.002
    traces = np.tile(model.wells[0].trace(slice(None)), (len(rows), 1))
    scores, converged = {"Impedance": [], "Thickness": []}, 0
    for seed in range(PRIORS):
        guessed = thickness[rows] * np.random.default_rng(seed).normal(1, 0.2, rows.shape)
        result = gpuinv.invert_layers(
            xr.DataArray(traces, {"time": inputs.survey.file.axis}, ("trace", "time")),
            model.wavelet,
            gpuinv.LayerPrior(top, (guessed, 0.2 * guessed), *normals, *ends),
            noise_std=model.noise.std,
            coloured_noise=model.noise.coloured,
            margins=(0.004, 0.004),
            starts=48,
            draws=1000,
        )
        converged += int(result.converged.sum())
        for name, draws, true, before in (
            ("Impedance", result.vp * result.rho, vp * rho, normals[0][0] * normals[1][0]),
            ("Thickness", result.thickness, thickness, guessed),
        ):
            low, middle, high = np.percentile(draws, [10, 50, 90], axis=(0, 1))
            errors = [np.sqrt(np.mean(np.log(v / true[rows]) ** 2)) for v in (before, middle)]
            scores[name].append([*errors, np.mean((low <= true[rows]) & (true[rows] <= high))])
    print(f"{rows.size} layers of {thickness[rows].min():.0f} to {thickness[rows].max():.0f} m in")
    print(f"{len(rows)} intervals; {converged} of {PRIORS * len(rows)} inversions converged")
    print("| Quantity | Prior's error | Posterior's error | Log within P10-P90 |")
    for name, found in scores.items():
        cells = (
            f"{own.mean():.1%} ({own.min():.1%}-{own.max():.1%})" for own in np.transpose(found)
        )
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
