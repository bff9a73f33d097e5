"""The reconstruct job: streamer shots in, the upgoing wavefield on a dense grid out."""

from gpuinv.jobs.reconstruct.run import Run
from gpuinv.jobs.reconstruct.settings import Job

__all__ = ["Job", "Run"]
