"""Time a whole update of a 5 x 5 km volume, from the command line."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from importlib import resources
from pathlib import Path

from gpuinv.examples.lookahead import Survey

if __name__ == "__main__":
    for picks in (400, 2000):
        with tempfile.TemporaryDirectory() as scratch:
            folder, survey = Path(scratch), Survey(0, 5000.0)
            survey.save(folder, picks)
            survey.save_image(folder / "image.sgy")
            text = (resources.files("gpuinv.examples") / "lookahead.toml").read_text()
            (folder / "job.toml").write_text(text)
            began, run = (
                time.perf_counter(),
                ["run", f"{scratch}/job.toml", "--out", f"{scratch}/r"],
            )
            subprocess.run([sys.executable, "-m", "gpuinv", *run], check=True, capture_output=True)
            seconds = time.perf_counter() - began
            summary = json.loads((folder / "r/summary.json").read_text())
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print(f"{seconds:.0f} s, {peak:.1f} GB:", summary["metrics"], summary["warnings"])
