"""Waveform inversion from a start model that knows only the trend."""

from pathlib import Path

from gpuinv.examples import basin


def write(folder: Path) -> None:
    """Write the job's input files."""
    basin.save_model(folder / "start.sgy", basin.smoothed(200))
    basin.save_model(folder / "true_velocity.sgy", basin.true_velocity())
    basin.save_shots(folder / "shots.sgy", 10, frequency=9, phase=25)
