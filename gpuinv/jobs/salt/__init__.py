"""The salt job."""

from gpuinv.jobs.salt.contents import METRICS
from gpuinv.jobs.salt.run import Run
from gpuinv.jobs.salt.settings import Job

__all__ = ["METRICS", "Job", "Run"]
