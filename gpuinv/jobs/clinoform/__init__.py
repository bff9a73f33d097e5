"""The clinoform job."""

from gpuinv.jobs.clinoform.run import METRICS, Run
from gpuinv.jobs.clinoform.settings import Job

__all__ = ["METRICS", "Job", "Run"]
