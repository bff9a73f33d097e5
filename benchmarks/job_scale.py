"""Each job's time and memory, as a command, on its example and on ten times as much.

    python benchmarks/job_scale.py [NAME ...] [workers]

JAX compiles afresh in each run. The estimate is the memory that the job asks for before it
starts. "workers" times the larger waveform inversion on one worker and on two, with a core each.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import gpuinv
from gpuinv.io.segy import SegyFile

TIMES = 10


def without_truth(job: str) -> str:
    return re.sub(r"(?m)^truth = .*|^\[truth\](\n[^\[\n].*)*", "", job)


def more_lines(folder: Path, job: str) -> str:
    """inlines"""
    path = next(
        path for name in ("seismic", "gathers") if (path := folder / f"{name}.sgy").exists()
    )
    cube = gpuinv.read_segy(path)
    step = {n: cube[n][1].values - cube[n][0].values for n in ("iline", "cdp_x", "cdp_y")}
    copies = [
        cube.assign_coords({n: cube[n].variable + k * len(cube) * s for n, s in step.items()})
        for k in range(TIMES)
    ]
    gpuinv.write_segy(path, xr.concat(copies, "iline"))
    return without_truth(job)


def closer_traces(folder: Path, job: str) -> str:
    """traces on the line"""
    path = next(path for name in ("seismic", "image") if (path := folder / f"{name}.sgy").exists())
    line = gpuinv.read_segy(path)
    places = np.arange(TIMES * (len(line) - 1) + 1) / TIMES
    coords = {n: ("trace", np.interp(places, line.trace, line[n])) for n in ("cdp_x", "cdp_y")}
    coords |= {"time": line.time, "cdp": ("trace", TIMES + np.arange(len(places)))}
    gpuinv.write_segy(
        path, xr.DataArray(line.values[np.rint(places).astype(int)], coords, line.dims)
    )
    return without_truth(re.sub(r"\[(\d+), (0\.\d+)\]", rf"[\g<1>{str(TIMES)[1:]}, \2]", job))


def repeated_shots(folder: Path, job: str) -> str:
    """shots"""
    for name in ("shots", "pressure", "crossline", "vertical"):
        if (path := folder / f"{name}.sgy").exists():
            layout, content = SegyFile(path, grid=False).layout, path.read_bytes()
            records = (
                np.frombuffer(content[layout.start :], np.uint8).reshape(layout.traces, -1).copy()
            )
            with path.open("ab") as file:
                for _ in range(TIMES - 1):
                    records[:, 8:12].view(">i4")[:] += 10_000
                    file.write(records.data)
    return job


def laid_out_shots(_: Path, job: str) -> str:
    """shots"""
    job = job.replace("step = [120, 0], count = 12 ", "step = [11, 0], count = 120 ")
    return job.replace("shots = 300", "shots = 3000")


def repeated_picks(folder: Path, job: str) -> str:
    """picks"""
    header, *rows = (folder / "picks.csv").read_text().splitlines(True)
    (folder / "picks.csv").write_text("".join([header, *rows * TIMES]))
    return job


GROWTH = dict.fromkeys(("poststack", "prestack"), more_lines)
GROWTH |= dict.fromkeys(("layers", "clinoform"), closer_traces)
GROWTH |= dict.fromkeys(("model", "illumination"), laid_out_shots)
GROWTH |= dict.fromkeys(
    ("fwi", "rtm", "oneway", "kirchhoff", "salt", "reconstruct"), repeated_shots
)
GROWTH |= dict.fromkeys(("tomography", "lookahead"), repeated_picks)


def command(*arguments: object) -> tuple[float, float]:
    """Its seconds, and the peak memory of its largest process in GB."""
    began, words = time.perf_counter(), [sys.executable, "-m", "gpuinv", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        variables = {"JAX_COMPILATION_CACHE_DIR": ""}
        process = subprocess.Popen(words, stdout=log, stderr=log, env=os.environ | variables)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def grow(name: str, folder: Path) -> None:
    (folder / "job.toml").write_text(GROWTH[name](folder, (folder / "job.toml").read_text()))


def measured(folder: Path) -> list[str]:
    seconds, peak = command("run", folder / "job.toml", "--out", folder / "out")
    asked = json.loads((folder / "out/summary.json").read_text())["estimated_bytes"]["memory"]
    return [f"{seconds:.0f}", f"{peak:.1f}", f"{asked / 1e9:.1f}"]


def workers(folder: Path) -> None:
    command("example", "fwi", folder)
    grow("fwi", folder)
    words = [sys.executable, "-m", "gpuinv", "run", folder / "job.toml", "--out", folder / "out"]
    for count in ("1", "2"):
        variables = os.environ | {"NUMBA_NUM_THREADS": count, "JAX_COMPILATION_CACHE_DIR": ""}
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        began = last = time.perf_counter()
        iterating = 0.0  # each band's first iteration compiles, and is left out
        with subprocess.Popen([*words, "--workers", count], env=variables, **options) as process:
            for line in process.stdout:
                step, now = re.search(r"iteration (\d+) of", line), time.perf_counter()
                iterating, last = iterating + (now - last) * bool(step and int(step[1]) > 1), now
        metrics = json.loads((folder / "out/summary.json").read_text())["metrics"]
        print(f"{count}: {last - began:.1f} s, iterating {iterating:.1f} s, {metrics}", flush=True)


def main() -> None:
    print("| Job | Ten times the | Time (s) | Peak (GB) | Estimate (GB) |")
    for name in sys.argv[1:] or [*GROWTH, "workers"]:
        with tempfile.TemporaryDirectory() as scratch:
            if name == "workers":
                workers(Path(scratch))
                continue
            command("example", name, folder := Path(scratch))
            usual = measured(folder)
            subprocess.run([sys.executable, __file__, "--grow", name, folder], check=True)
            pairs = (f"{a} → {b}" for a, b in zip(usual, measured(folder), strict=True))
            print(f"| `{name}` | {GROWTH[name].__doc__} | {' | '.join(pairs)} |", flush=True)


if __name__ == "__main__":
    # A child's peak memory starts from its parent's, so the files are grown in another process.
    grow(sys.argv[2], Path(sys.argv[3])) if sys.argv[1:2] == ["--grow"] else main()
