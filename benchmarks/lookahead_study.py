"""The lookahead example's errors and coverage over 50 random basins, none of them its own."""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import resources
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from gpuinv.examples.lookahead import Survey
from gpuinv.jobs.context import Context
from gpuinv.jobs.lookahead import Job, Run
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.settings import check_job, read_job


def one(seed: int) -> dict[str, float]:
    """The example's job, but with 200 realisations and no image."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = Path(scratch, "job.toml")
        Survey(seed).save(path.parent)
        path.write_text((resources.files("gpuinv.examples") / "lookahead.toml").read_text())
        content = read_job(path) | {"realisations": 200, "image": None}
        run = Run(check_job(path, content, Job), Context(Progress(False), "cpu", "cpu"))
        _, profile, targets = run.predict()
    scores = run.scores(profile, targets) | {"warned": float(bool(caught))}
    for name, true in run.true_targets.items():
        own = targets.sel(target=name)
        scores[f"{name}_error_m"] = float(abs(own["md"] - true))
        scores[f"{name}_coverage"] = float(own["md_p10"] <= true <= own["md_p90"])
    print(seed, *(f"{v:.2f}" for v in scores.values()), *(w.message for w in caught), flush=True)
    return scores


if __name__ == "__main__":
    first, count = (int(a) for a in sys.argv[1:]) if sys.argv[1:] else (101, 50)
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        rows = list(pool.map(one, range(first, first + count)))
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        spread = ", ".join(f"{v:.2f}" for v in np.percentile(values, [0, 10, 50, 90, 100]))
        print(f"{name}: mean {values.mean():.2f}; least, P10, P50, P90, most {spread}")
    for name, limit in {
        "predrill_pressure_error_ppg": 1,
        "pressure_error_ppg": 0.25,
        "target_error_m": 15,
    }.items():
        print(f"{name} is at most {limit} for {sum(row[name] <= limit for row in rows)}")
