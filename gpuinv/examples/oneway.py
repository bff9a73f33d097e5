"""The survey of the rtm example."""

from gpuinv.examples.rtm import write

__all__ = ["write"]
