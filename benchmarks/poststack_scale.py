"""Time and peak memory of the whole job on a 0.2 GB and a 2 GB SEG-Y file.

    python benchmarks/poststack_scale.py [SCRATCH FOLDER]

It needs 20 GB of scratch space. The volumes are the example's, mirrored outwards in every
direction, so its wells and horizons still apply. Every sample is inverted.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SAMPLES = 500
RECORD = 240 + 4 * SAMPLES


def mirrored(count: int, size: int) -> np.ndarray:
    return np.pad(np.arange(size), (0, count - size), "symmetric")


def enlarge(folder: Path, gigabytes: float) -> None:
    """Write large.sgy from the example's 60 x 90 x 225 seismic, an inline at a time."""
    raw = np.fromfile(folder / "seismic.sgy", np.uint8)
    head, small = raw[:3600].copy(), raw[3600:].reshape(60, 90, -1)
    head[3220:3222].view(">u2")[:] = SAMPLES
    places = small[..., 180:188].copy().view(">i4").astype(float)
    steps = (places[-1, 0] - places[0, 0]) / 59, (places[0, -1] - places[0, 0]) / 89
    side = int(np.ceil(np.sqrt(gigabytes * 1e9 / RECORD)))
    samples = small[..., 240:].copy().view(">f4")[..., mirrored(SAMPLES, 225)]
    with (folder / "large.sgy").open("wb") as file:
        file.write(head)
        for row, source in enumerate(mirrored(side, 60)):
            records = np.zeros((side, RECORD), np.uint8)
            records[:, :240] = small[0, 0, :240]
            records[:, 114:116].view(">u2")[:] = SAMPLES
            numbers = records[:, 180:196].view(">i4")
            numbers[:, :2] = places[0, 0] + row * steps[0] + np.arange(side)[:, None] * steps[1]
            numbers[:, 2], numbers[:, 3] = 101 + row, 301 + np.arange(side)
            records[:, 240:].view(">f4")[:] = samples[source, mirrored(side, 90)]
            file.write(records)


def measure(folder: Path, job: str) -> tuple[float, float]:
    """A job's seconds and its peak resident memory in GB."""
    (folder / "large.toml").write_text(job)
    start = time.perf_counter()
    command = [sys.executable, "-m", "gpuinv", "run", "large.toml", "--out", "result"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as run:
        output = run.stdout.read()
        _, status, usage = os.wait4(run.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(output.decode())
    shutil.rmtree(folder / "result")
    return seconds, usage.ru_maxrss * 1024 / 1e9


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        example = [sys.executable, "-m", "gpuinv", "example", "poststack", scratch]
        subprocess.run(example, check=True, capture_output=True)
        print("| SEG-Y (GB) | lateral_length | Time (s) | Peak memory (GB) |")
        text = Path(scratch, "job.toml").read_text().partition("\n[truth]")[0]
        text = text.replace('"seismic.sgy"', '"large.sgy"').replace(
            "# window = [1.3, 2.0]", "window = [1.2, 3.2]"
        )
        for size in (0.2, 2.0):
            enlarge(Path(scratch), size)
            for lateral_length in (0, 4):
                taken, memory = measure(
                    Path(scratch), text.replace("length = 4", f"length = {lateral_length}")
                )
                print(f"| {size} | {lateral_length} | {taken:.0f} | {memory:.2f} |")
