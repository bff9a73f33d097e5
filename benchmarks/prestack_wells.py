"""Score pre-stack inversion on the real Volve gather, and on gathers modelled from QSI well 2.

    python benchmarks/prestack_wells.py

A score is the standard deviation of the error in ln(property) against the log averaged to the
samples, over the same for the log below 6 Hz. The data folder is GPUINV_DATA, or ../shared/data.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from poststack_wells import DATA, JOBS
from scipy.signal import butter, sosfiltfilt

import gpuinv
from gpuinv.jobs.prestack import Job
from gpuinv.jobs.prestack.model import Inputs, build_model
from gpuinv.jobs.settings import check_job, read_job

NAMES = ("zp", "zs", "rho", "vpvs")
READOUT = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0]])  # from ln(Zp, Zs, rho)


def binned(time: np.ndarray, logs: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Logs averaged to samples dt apart, their part below 6 Hz, and the first sample."""
    bins = np.rint(time / dt).astype(int)
    whole = np.array([np.bincount(bins - bins.min(), log) for log in logs]) / np.bincount(
        bins - bins.min()
    )
    return (
        whole,
        sosfiltfilt(butter(4, 6, fs=1 / dt, output="sos"), whole, padtype="even"),
        bins.min(),
    )


def row(label: str, result: xr.Dataset, truth: np.ndarray, background: np.ndarray) -> str:
    """Each property's score and coverage, over any repeats."""
    cells = []
    for name, true, smooth in zip(NAMES, READOUT @ truth, READOUT @ background, strict=True):
        found, low, high = (np.log(result[name + kind].values) for kind in ("", "_p10", "_p90"))
        score = np.std(found - true, axis=-1).mean() / np.std(smooth - true)
        cells.append(f"{score:.3f} ({np.mean((low <= true) & (true <= high)):.0%})")
    return f"| {label} | {' | '.join(cells)} |"


def volve(folder: Path) -> str:
    """The job with default settings. The scoring shares only the log's tied times with it."""
    path = folder / "volve_gather.toml"
    path.write_text((JOBS / path.name).read_text().replace("../../../shared/data", DATA.as_posix()))
    gpuinv.run_job(path, folder / "out")
    inputs = Inputs(check_job(path, read_job(path), Job))
    well = build_model(inputs, inputs.logs, inputs.job.tie).wells[0]
    whole, smooth, first = binned(well.well.log.time - inputs.times[0], well.earth, inputs.dt)
    window = slice(-first, -first + len(inputs.times))
    result = xr.open_zarr(folder / "out/result.zarr", chunks=None)
    return row("Volve gather", result, whole[:, window], smooth[:, window])


def qsi(contrast: float, noise: float) -> list[str]:
    """Zoeppritz gathers to 45 degrees from the log at 0.5 ms, with 16 draws of the noise."""
    log = (
        gpuinv.read_well(DATA / "qsi/well_2.las")[["vp", "vs", "rho"]]
        .dropna("md")
        .isel(md=slice(0, -1))
    )
    time = np.cumsum(2 * np.gradient(log.md) / log.vp.values)
    earth = np.log([log.vp * log.rho, log.vs * log.rho, log.rho])
    fine, trend, _ = binned(time, earth, 0.0005)
    fine = trend + contrast * (fine - trend)
    truth, background, _ = binned(0.0005 * np.arange(fine.shape[1]), fine, 0.002)
    rocks, logs, start = (
        np.exp([e[0] - e[2], e[1] - e[2], e[2]]) for e in (fine, truth, background)
    )
    angles, source = np.arange(5, 46, 10), gpuinv.make_wavelet("ricker", 35, dt=0.0005)
    gather = gpuinv.model_prestack(*rocks, angles, source).values[:, ::4]
    size = gather.shape[1]
    gathers = gather + np.random.default_rng(0).normal(0, noise * gather.std(), (16, *gather.shape))
    given = gathers, angles, gpuinv.make_wavelet("ricker", 35, dt=0.002), *start[:, :size]
    covariance = gpuinv.fit_trends(*logs, dt=0.002).covariance
    return [
        row(
            f"QSI, contrasts x {contrast}, noise {noise:.0%}, {'exact' if exact else 'linear'}",
            gpuinv.invert_prestack(*given, dt=0.002, covariance=covariance, exact=exact),
            truth[:, :size],
            background[:, :size],
        )
        for exact in (False, True)
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Case | Zp | Zs | Density | Vp/Vs |")
    with tempfile.TemporaryDirectory() as scratch:
        print(volve(Path(scratch)))
    for case in ((1, 0.05), (1, 0.2), (2, 0.05), (2, 0.2)):
        print(*qsi(*case), sep="\n", flush=True)
