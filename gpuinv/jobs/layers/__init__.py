"""The layers job: a line and a prior of thin layers in, draws from their posterior out."""

from gpuinv.jobs.layers.run import METRICS, Run
from gpuinv.jobs.layers.settings import Job

__all__ = ["METRICS", "Job", "Run"]
