"""The lookahead job: velocity, pore pressure and targets ahead of the bit."""

from gpuinv.jobs.lookahead.run import METRICS, Run
from gpuinv.jobs.lookahead.settings import Job

__all__ = ["METRICS", "Job", "Run"]
