"""A towed streamer under a free surface."""

from pathlib import Path

import numpy as np

from gpuinv.examples import basin


def write(folder: Path) -> None:
    """Write the job's input files."""
    np.save(folder / "velocity.npy", basin.true_velocity().astype(np.float32))
