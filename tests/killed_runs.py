"""Run a job again and again in forked processes, which are killed, and check the folder each time.

Usage: killed_runs.py JOB OUT WHOLE KILLS, where WHOLE is the result of an undisturbed run. The
imports are done once, before the forks, so that the time goes to the work.
"""

import filecmp
import json
import os
import random
import signal
import sys
from pathlib import Path

from gpuinv import run_job
from gpuinv.jobs.poststack.contents import Contents

WRITES = ("os.rename", "fcntl.flock")


def files(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path for path in found if not path.parts[0].startswith(".")}


def check(out, whole):
    """Whatever can be seen is whole, and the summary only with all the rest."""
    seen, wanted = files(out), files(whole)
    for name in seen - {Path("summary.json"), Path("report.html")}:
        assert filecmp.cmp(out / name, whole / name, shallow=False), name
    for top in {name.parts[0] for name in seen}:
        assert {name for name in wanted if name.parts[0] == top} <= seen
    assert seen == wanted or Path("summary.json") not in seen


def attempt(job, out, writes, delay):
    """Kill a run at some time after so many of its changes to files. True if it ended first."""
    if pid := os.fork():
        status = os.waitpid(pid, 0)[1]
        assert status in (0, signal.SIGKILL, signal.SIGALRM), status
        return status == 0

    def count(event, _):
        nonlocal writes
        writes -= event in WRITES
        if writes == 0:
            writes = -1
            signal.setitimer(signal.ITIMER_REAL, delay)  # its default action is as fatal

    sys.addaudithook(count)
    run_job(job, out)
    os._exit(0)


if __name__ == "__main__":
    (job, out, whole), rng = map(Path, sys.argv[1:4]), random.Random(0)
    Contents.sections, kills, resumed = lambda *_: [], 0, 0
    while kills < int(sys.argv[4]):
        resumed += (out / ".gpuinv-unfinished" / "journal.json").exists()
        kills += not attempt(job, out, rng.randint(1, 60), rng.uniform(1e-5, 0.01))
        check(out, whole)
    assert attempt(job, out, -1, 0)
    check(out, whole)
    assert (out / "summary.json").exists()
    print(json.dumps({"resumed": resumed, "left": sorted(path.name for path in out.iterdir())}))
