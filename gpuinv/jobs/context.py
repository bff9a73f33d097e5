"""What a run is given beside its job file."""

from pathlib import Path
from typing import NamedTuple

from gpuinv.jobs.progress import Progress


class Context(NamedTuple):
    """`backend` is resolved. `resume` is where a run may keep its state between attempts."""

    progress: Progress
    backend: str
    resume: Path
