"""What a run is given beside its job file."""

from typing import NamedTuple

from gpuinv.jobs.progress import Progress


class Context(NamedTuple):
    """`backend` is what `request` resolved to."""

    progress: Progress
    request: str
    backend: str
