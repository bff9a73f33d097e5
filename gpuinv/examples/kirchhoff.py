"""A towed-streamer line, modelled by finite differences and migrated along rays."""

from pathlib import Path

import numpy as np

from gpuinv.examples import basin


def write(folder: Path) -> None:
    """Write the job's input files."""
    basin.save_model(folder / "velocity.sgy", basin.smoothed(75))
    sources = np.column_stack([np.arange(1050, 2990, 40.0), np.full(49, 8.0)])
    spread = np.column_stack([-np.arange(60, 1010, 20.0), np.full(48, 3.0)])
    basin.save_survey(folder / "shots.sgy", sources, sources[:, None] + spread, 16, 0, 400)
