"""The post-stack job: SEG-Y and wells in, impedance with its bounds out."""

from gpuinv.jobs.poststack.run import Run
from gpuinv.jobs.poststack.settings import Job

__all__ = ["Job", "Run"]
