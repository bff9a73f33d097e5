"""The pre-stack job: gathers or partial stacks and wells in, elastic properties with bounds out."""

from gpuinv.jobs.prestack.run import METRICS, Run
from gpuinv.jobs.prestack.settings import Job

__all__ = ["METRICS", "Job", "Run"]
