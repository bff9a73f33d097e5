"""Each example on two workers, killed once and run again, against its plain run.

    python benchmarks/job_workers.py [NAME ...]

The kill comes a second after the run first has pieces on record. The difference is the largest in
any variable of the store, over that variable's largest value.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from job_scale import GROWTH, command


def killed(folder: Path, *arguments: object) -> None:
    words = [sys.executable, "-m", "gpuinv", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (folder / ".gpuinv-unfinished/journal.json").exists():
            time.sleep(0.05)
        time.sleep(1)
        process.kill()


def differences(first: Path, second: Path) -> dict[str, float]:
    trees = [xr.open_datatree(out / "result.zarr", chunks=None) for out in (first, second)]
    found = {}
    for node in trees[0].subtree:
        for name, values in node.data_vars.items():
            a, b = (own.values.astype(float) for own in (values, trees[1][node.path][name]))
            gap = np.where(np.isnan(a) & np.isnan(b), 0, np.abs(a - b))
            found[name] = gap.max() / (np.abs(np.nan_to_num(a)).max() or 1)
    return found


def main() -> None:
    print("| Job | Resumed | Difference | In |")
    for name in sys.argv[1:] or [name for name in GROWTH if name != "clinoform"]:
        with tempfile.TemporaryDirectory() as scratch:
            command("example", name, folder := Path(scratch))
            plain, spread, run = folder / "plain", folder / "spread", ("run", folder / "job.toml")
            command(*run, "--out", plain)
            killed(spread, *run, "--out", spread, "--workers", 2)
            command(*run, "--out", spread, "--workers", 2)
            resumed = json.loads((spread / "summary.json").read_text())["resumed"]
            found = differences(plain, spread)
            worst = max(found, key=lambda name: np.nan_to_num(found[name], nan=np.inf))
            print(f"| `{name}` | {resumed} | {found[worst]:.0e} | {worst} |", flush=True)


if __name__ == "__main__":
    main()
