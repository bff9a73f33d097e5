"""Migration through a smoothed velocity."""

from pathlib import Path

from gpuinv.examples import basin


def write(folder: Path) -> None:
    """Write the job's input files."""
    basin.save_model(folder / "velocity.sgy", basin.smoothed(50))
    basin.save_model(folder / "true_velocity.sgy", basin.true_velocity())
    basin.save_shots(folder / "shots.sgy", 24, frequency=12, phase=0)
