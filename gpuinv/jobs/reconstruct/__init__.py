"""The reconstruct job: streamer shots in, the upgoing wavefield on a dense grid out."""

from gpuinv.jobs.reconstruct.run import METRICS, Run
from gpuinv.jobs.reconstruct.settings import Job

__all__ = ["METRICS", "Job", "Run"]
