"""What a run is given beside its job file."""

from pathlib import Path
from typing import NamedTuple

from gpuinv.jobs.progress import Progress


class Context(NamedTuple):
    """`backend` is what `request` resolved to. `resume` is where a run may keep its state."""

    progress: Progress
    request: str
    backend: str
    resume: Path
