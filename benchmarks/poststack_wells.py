"""Score the post-stack job at three real wells, beside PyLops at its best damping.

    python benchmarks/poststack_wells.py [OUTPUT FOLDER]

The score is the standard deviation of the error in ln(impedance) against the log averaged to the
samples, over the same for the background. The scoring here shares only the log's conversion to
time with the job. The data folder is GPUINV_DATA, or ../shared/data.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import butter, sosfiltfilt

import gpuinv
from gpuinv.jobs.poststack import Job
from gpuinv.jobs.poststack.model import Inputs, build_model
from gpuinv.jobs.settings import check_job, read_job

os.environ["CUPY_PYLOPS"] = "0"

JOBS = Path(__file__).parent / "jobs"
DATA = Path(os.environ.get("GPUINV_DATA", JOBS / "../../../shared/data")).resolve()


def peer(seismic: np.ndarray, truth: np.ndarray, background: np.ndarray) -> tuple[float, float]:
    """PyLops' tie and best score, with a 25-sample least-squares wavelet from the same well."""
    from pylops.avo.poststack import PoststackInversion

    reflectivity = np.gradient(truth) / 2
    lagged = np.stack([np.convolve(reflectivity, spike, "same") for spike in np.eye(25)], axis=1)
    wavelet = np.linalg.lstsq(lagged, seismic)[0]
    scale = np.abs(wavelet).max()
    results = [
        PoststackInversion(
            seismic / scale, wavelet / scale / 2, background, explicit=True, epsI=damping
        )[0]
        for damping in np.geomspace(1e-3, 10, 13)
    ]
    best = min(np.std(result - truth) for result in results) / np.std(background - truth)
    return np.corrcoef(seismic, lagged @ wavelet)[0, 1], best


def score(name: str, folder: Path) -> str:
    """Run one job and return its row of the table."""
    path = folder / f"{name}.toml"
    text = (JOBS / path.name).read_text()
    path.write_text(text.replace("../../../shared/data", DATA.as_posix()))
    metrics = gpuinv.run_job(path, folder / name)["metrics"]
    inputs = Inputs(check_job(path, read_job(path), Job))
    well = build_model(inputs, inputs.wells, inputs.job.tie).wells[0]
    log, times, dt = well.log, inputs.times, inputs.survey.file.dt

    bins = np.rint((log.time - times[0]) / dt).astype(int)
    first = bins.min()
    whole = np.bincount(bins - first, log.log_impedance) / np.bincount(bins - first)
    window = slice(-first, -first + len(times))
    smooth = sosfiltfilt(butter(4, 6, fs=1 / dt, output="sos"), whole, padtype="even")
    truth, background = whole[window], smooth[window]

    result = xr.open_zarr(folder / name / "result.zarr", chunks=None)
    column = well.cells(times)[1][len(times) // 2]
    zp, low, high = (
        np.log(result[key].values.reshape(-1, len(times))[column])
        for key in ("zp", "zp_p10", "zp_p90")
    )
    ours = np.std(zp - truth) / np.std(background - truth)
    coverage = np.mean((low <= truth) & (truth <= high))
    peer_tie, peer_score = peer(well.trace(inputs.window), truth, background)
    cells = (metrics["tie_correlation"], ours, metrics["zp_well_error_ratio"], coverage)
    return f"| {name} | " + " | ".join(f"{x:.2f}" for x in (*cells, peer_tie, peer_score)) + " |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        out.mkdir(parents=True, exist_ok=True)
        print("| Well | Tie | Score | The job's own | Coverage | PyLops tie | PyLops score |")
        for job in ("torosa1", "volve", "f3"):
            print(score(job, out))
