"""Time and peak memory of the whole pre-stack job on 10,000 and on 100,000 gathers.

    python benchmarks/prestack_scale.py [SCRATCH FOLDER]

It needs 10 GB of scratch space. The three stacks are the example's, mirrored outwards in every
direction to 400 samples, so its wells and horizons still apply.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from poststack_scale import measure, mirrored

import gpuinv

SAMPLES = 400


def write_job(folder: Path, stacks: xr.DataArray, side: int) -> str:
    """Write the enlarged stacks, and return a job file for them."""
    steps = {"iline": np.arange(side), "xline": np.arange(side), "time": np.arange(SAMPLES)}
    coords = {
        name: stacks[name].values[0] + (0.004 if name == "time" else 1) * n
        for name, n in steps.items()
    }
    rows, columns = 25.0 * np.indices((side, side))
    coords["cdp_x"] = (("iline", "xline"), float(stacks.cdp_x[0, 0]) + columns)
    coords["cdp_y"] = (("iline", "xline"), float(stacks.cdp_y[0, 0]) + rows)
    blocks = ""
    for number, stack in enumerate(stacks.transpose("angle", ...)):
        values = stack.values[np.ix_(*(mirrored(len(n), stack.sizes[d]) for d, n in steps.items()))]
        values[..., stack.sizes["time"] :] = np.nan_to_num(
            values[..., stack.sizes["time"] :], nan=1.0
        )
        gpuinv.write_segy(folder / f"{number}.sgy", xr.DataArray(values, coords, list(steps)))
        blocks += f'[[stacks]]\npath = "{number}.sgy"\nangle = {float(stack.angle)}\n'
    job = (folder / "job.toml").read_text().partition("\n[truth]")[0]
    return job.replace('[gathers]\npath = "gathers.sgy"', f"window = [1.35, 2.95]\n{blocks}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as scratch:
        example = [sys.executable, "-m", "gpuinv", "example", "prestack", scratch]
        subprocess.run(example, check=True, capture_output=True)
        small = gpuinv.stack_angles(gpuinv.read_segy(Path(scratch, "gathers.sgy")), max_shift=0)
        print("| Gathers | lateral_length | Time (s) | Peak memory (GB) |")
        for count in (100, 316):
            text = write_job(Path(scratch), small, count)
            for length in (0, 3):
                taken, memory = measure(
                    Path(scratch), text.replace("length = 3", f"length = {length}")
                )
                print(f"| {count**2} | {length} | {taken:.0f} | {memory:.2f} |", flush=True)
