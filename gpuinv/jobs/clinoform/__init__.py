"""The clinoform job."""

from gpuinv.jobs.clinoform.run import Run
from gpuinv.jobs.clinoform.settings import Job

__all__ = ["Job", "Run"]
