"""One comparison of a back end with the reference, for tests, `doctor` and the first use."""

import numpy as np

from gpuinv.kernels.rays import scene as rows
from gpuinv.kernels.rays import trace
from gpuinv.kernels.rays.scene import Scene, build_scene


def _case(cube: bool, count: int) -> tuple[Scene, np.ndarray]:
    """A slow lens, a fast body that pinches out, and a syncline, which give every kind of end."""
    shape, spacing = (21, 17 if cube else 1, 19), np.array([100.0, 110.0, 80.0])
    x, y, z = np.indices(shape) * spacing[:, None, None, None]
    near = np.exp(-(((x - 1000) / 450) ** 2) - cube * ((y - 900) / 500) ** 2)
    upper = 1800 + 0.5 * z + 0.1 * x + 0.05 * y - 300 * near * np.exp(-(((z - 250) / 200) ** 2))
    roof, bowl = 600 + 0.05 * x[..., 0], near[..., 0]
    depths = [roof, roof + 300 * np.maximum(bowl - 0.3, 0) ** 2, 1000 + 300 * bowl]
    velocities = [upper, np.full((1, 1, 1), 3200.0), upper + 200, upper + 500]
    scene = build_scene(velocities, depths, [2000, 2200, 2100, 2400], spacing, shape)
    rng = np.random.default_rng(0)
    origins = rng.uniform((300, 300, 0), (1700, 1400, 1400), (count, 3))
    origins[::2, 2] = 0
    directions = rng.normal((0, 0, 1.5), 1, (count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return scene, np.vstack([origins.T, directions.T, rng.uniform((0.3, 0), (2, 50), (count, 2)).T])


def mismatch(backend: str, count: int = 141) -> float:
    """The largest error of any ray in any row, over that row's range in the reference.

    Each ray counts by the energy that it keeps: at the critical angle, rounding alone moves it.
    """
    worst = 0.0
    for cube, action, dynamic in ((True, rows.REFLECT, True), (False, rows.STOP, False)):
        scene, starts = _case(cube, count)
        scene = scene._replace(actions=np.array([0, 0, action], np.int32), dynamic=dynamic)
        ours, theirs = (
            trace(scene, starts, b, 4, rows.CAUSTICS + 1) for b in (backend, "reference")
        )
        energy = theirs[0][rows.TRANSMISSION] ** 2
        for found, exact in ((ours[0][None], theirs[0][None]), (ours[1], theirs[1])):
            if (np.isnan(found) != np.isnan(exact)).any():
                return np.inf
            ranges = np.nanmax(np.abs(exact), axis=(0, 2), keepdims=True, initial=1e-4)
            worst = max(worst, float(np.nanmax(energy * np.abs(found - exact) / ranges)))
    return worst
