"""The fwi job: shot gathers and a start model in, velocity out."""

from gpuinv.jobs.fwi.run import Run
from gpuinv.jobs.fwi.settings import Job

__all__ = ["Job", "Run"]
