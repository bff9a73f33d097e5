"""Salt uncertainty against a hidden truth: 100 realisations, of which 12 are migrated.

    python benchmarks/salt_study.py [seg [FIGURE.png]] | [examples] | [migrations]

seg: shots cross the SEG/EAGE section on a grid twice as fine, and the method gets a salt that is
smoothed and warped. examples: the example, with five true salts. migrations: the time of one image.
"""

import base64
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from poststack_wells import DATA
from scipy.ndimage import gaussian_filter, map_coordinates, zoom

import gpuinv
from gpuinv.examples import salt as example
from gpuinv.examples import write_example
from gpuinv.io.segy_write import write_shots
from gpuinv.io.units import FOOT
from gpuinv.physics.wavelets import ricker

STEP, DT, FREQUENCY = 80 * FOOT, 0.008, 10.0
_SCORED = ("error", "amplitude", "deep_error", "deep_amplitude")
METRICS = [f"{name}_rank_correlation" for name in _SCORED]
JOB = f"""kind = "salt"
shots = "shots.sgy"
velocity = {{ path = "velocity.npy", spacing = {STEP} }}
wavelet.frequency = {FREQUENCY}
truth = "truth.npy"
"""


def row(label: str, summary: dict) -> str:
    cells = [f"{summary['metrics'][name]:.3f}" for name in (*METRICS, "dimension_error")]
    return f"| {label} | {' | '.join(cells)} | {summary['elapsed_seconds']:.0f} |"


def survey() -> tuple[np.ndarray, np.ndarray, tuple]:
    """The truth, the model as given, and the arguments of a migration after its velocity."""
    rng = np.random.default_rng(0)
    truth = FOOT * np.fromfile(DATA / "models/seg_salt_2d/vp.bin", "<f4").reshape(150, 645).T
    salt, cells = gpuinv.find_salt(truth, STEP), np.indices(truth.shape).astype(float)
    warp = gaussian_filter(rng.normal(size=cells.shape), (0, 20, 20))
    cells += warp / warp.std() * np.interp(cells[1], [20, 90], [0.5, 3])
    inside = (
        map_coordinates(gaussian_filter(salt.boundary_distance.values, 2), cells, mode="nearest")
        < 0
    )
    given = np.where(inside, salt.salt_velocity, salt.sediment).astype(np.float32)
    sources = np.column_stack([np.linspace(100, 15600, 96), np.full(96, 10.0)])
    first = np.clip(sources[:, :1] - 3000, 0, 644 * STEP - 6000)
    receivers = np.stack(np.broadcast_arrays(first + np.arange(0, 6000, 40.0), 10.0), axis=-1)
    wavelet = ricker(DT * np.arange(600) - 1.3 / FREQUENCY, FREQUENCY)
    fine = zoom(truth, 2 - 1 / np.array(truth.shape), order=0)
    gathers = np.array(gpuinv.model_shots(fine, STEP / 2, sources, receivers, wavelet, DT))
    gathers += rng.normal(0, 0.01 * gathers.std(), gathers.shape)
    return truth, given, (gathers, sources, receivers, wavelet)


def seg(folder: Path) -> None:
    truth, given, (gathers, *ends, _) = survey()
    np.save(folder / "truth.npy", truth)
    np.save(folder / "velocity.npy", given)
    write_shots(folder / "shots.sgy", gathers, *(np.insert(e, 1, 0, axis=-1) for e in ends), DT)
    (folder / "job.toml").write_text(JOB)
    print(row("SEG/EAGE", gpuinv.run_job(folder / "job.toml", folder / "out")), flush=True)
    if sys.argv[2:]:
        found = re.findall('base64,([^"]+)', (folder / "out/report.html").read_text("utf-8"))
        Path(sys.argv[2]).write_bytes(base64.b64decode(found[0]))


def examples(folder: Path) -> None:
    path = write_example("salt", folder)
    for seed in range(5):
        example.write(folder, seed)
        print(row(f"True salt {seed}", gpuinv.run_job(path, folder / "out")), flush=True)
    example.write(folder)
    path.write_text(path.read_text().replace('# method = "oneway"', 'method = "rtm"'))
    print(row("True salt 0, by RTM", gpuinv.run_job(path, folder / "out")), flush=True)


def migrations(_: Path) -> None:
    truth, _given, (gathers, sources, receivers, wavelet) = survey()
    smooth = 1 / gaussian_filter(1 / truth, 1.5)
    for migrate in (gpuinv.migrate_one_way, gpuinv.migrate_rtm):
        for call in ("first", "second"):
            begun = time.perf_counter()
            migrate(gathers, smooth, STEP, sources, receivers, wavelet, DT)
            print(f"{migrate.__name__}, {call} call: {time.perf_counter() - begun:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"| Case | {' | '.join(METRICS)} | dimension_error | Time (s) |")
    cases = {"seg": seg, "examples": examples, "migrations": migrations}
    for name in sys.argv[1:2] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch))
