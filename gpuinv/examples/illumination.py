"""A gentle dome under an elongated lens of salt, in sediments that speed up with depth."""

from pathlib import Path

import numpy as np

ORIGIN, SPACING, SHAPE = (450_000.0, 6_200_000.0), 100.0, (111, 111, 31)


def write(folder: Path) -> None:
    """Write the job's input files."""
    x, y, z = np.indices(SHAPE) * SPACING
    np.save(folder / "velocity.npy", (1700 + 0.55 * z + 0.005 * x).astype(np.float32))
    x, y = x[..., 0], y[..., 0]
    east, north = x - 5500, y - 5500
    reach = ((0.94 * east + 0.34 * north) / 1000) ** 2 + ((0.94 * north - 0.34 * east) / 1900) ** 2
    lens, level = np.maximum(1 - reach, 0) ** 2, 1350 + 0.01 * east
    surfaces = {
        "lens_top": level - 400 * lens,
        "lens_base": level + 250 * lens,
        "target": 2700 - 200 * np.exp(-(east**2 + north**2) / 3500**2),
    }
    for name, depth in surfaces.items():
        rows = np.column_stack([ORIGIN[0] + x.ravel(), ORIGIN[1] + y.ravel(), depth.ravel()])
        np.savetxt(folder / f"{name}.csv", rows, "%.2f", ",", header="x,y,depth (m)", comments="")
