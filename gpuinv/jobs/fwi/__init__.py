"""The fwi job: shot gathers and a start model in, velocity out."""

from gpuinv.jobs.fwi.contents import METRICS
from gpuinv.jobs.fwi.run import Run
from gpuinv.jobs.fwi.settings import Job

__all__ = ["METRICS", "Job", "Run"]
