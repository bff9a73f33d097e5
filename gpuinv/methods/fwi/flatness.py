"""Image gathers of an inversion's model, and the part of it that they show to be right."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, zoom

from gpuinv.methods.engine import Engine
from gpuinv.methods.records import Records
from gpuinv.methods.rtm import ReverseTime
from gpuinv.physics.wavelets import mean_frequency

_CLASSES = 6
_SMOOTHING = 0.1  # wavelengths, against waves that the model itself reflects


class Gathers(NamedTuple):
    """What `migrate_rtm` returns; `shape` is that of the inversion's grid."""

    image: xr.Dataset
    shape: tuple[int, ...]
    solves: int

    def flat_above(self, tolerance: float) -> np.ndarray:
        """Down to each column's deepest flat gather that has no bent one above it."""
        error = np.abs(self.image["velocity_ratio"].values - 1)
        flat = (error <= tolerance) & ~np.logical_or.accumulate(error > tolerance, axis=-1)
        above = np.logical_or.accumulate(flat[..., ::-1], axis=-1)[..., ::-1]
        return zoom(above, np.divide(self.shape, above.shape), order=0, mode="nearest")


def migrated(records: Records, velocity: np.ndarray, engine: Engine) -> Gathers:
    wavelength = np.median(velocity) / mean_frequency(records.wavelets[0], records.dt)
    cells = _SMOOTHING * wavelength / np.array(records.survey.spacing)
    smooth = 1 / gaussian_filter(1 / velocity, cells, mode="nearest")
    migration = ReverseTime(records, smooth, engine, _CLASSES)
    return Gathers(migration.run(), velocity.shape, (1 + _CLASSES) * len(records.live))
