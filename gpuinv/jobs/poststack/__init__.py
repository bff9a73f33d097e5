"""The post-stack job: SEG-Y and wells in, impedance with its bounds out."""

from gpuinv.jobs.poststack.run import METRICS, Run
from gpuinv.jobs.poststack.settings import Job

__all__ = ["METRICS", "Job", "Run"]
