"""What the wave-equation migrations share: their grid, their result and its score."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from gpuinv._errors import warn
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.engine import Engine
from gpuinv.methods.records import Records, on_grid
from gpuinv.methods.regrid import Regrid
from gpuinv.methods.shots import SIGNIFICANT_TAIL
from gpuinv.physics.wavelets import mean_frequency

_SHADOW = 0.01  # share of the mean illumination below which compensation stops growing


class Migration:
    """A migration whose inputs are checked, and whose grid is chosen."""

    def __init__(self, records: Records, velocity: np.ndarray, engine: Engine) -> None:
        self.records, self.backend, self.given = records, engine.backend, velocity
        if np.abs(records.wavelets[:, 0]).max() > 0.2 * np.abs(records.wavelets).max():
            warn("The wavelet is cut off at time zero. Delay it, and pad the data by as much.")
        self.range = float(velocity.min()), float(velocity.max())
        self.top = highest_frequency(records.wavelets, records.dt, SIGNIFICANT_TAIL)
        self.regrid = Regrid.accurate(
            records.survey, self.range[0], self.top, engine.order, coarsen=False
        )
        self.survey = self.regrid.survey

    def _image(self, velocity: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def piece_bytes(self) -> float:
        """The memory that one piece of the work takes."""
        raise NotImplementedError

    def through(self, velocity: np.ndarray, label: str = "") -> tuple[np.ndarray, np.ndarray]:
        """The image and illumination of any velocity with the first one's grid and range.

        Their scale is the same for all. The label is that of the pieces.
        """
        return self._image(self.regrid.velocity(velocity, *self.range), label)

    def run(self, label: str = "", like: ArrayLike = None) -> xr.Dataset:
        """The image, in the frame of `like` if that has one."""
        image, light = self.through(self.given, label)
        scale = float(np.abs(image).max() or 1)
        results = {
            "image": (image / scale, "1"),
            "illumination": (light / light.mean(), "1"),
        }
        return on_grid(results, self.survey, like).assign_attrs(scale=scale, backend=self.backend)

    def correlation(self, image: np.ndarray, truth: np.ndarray) -> float:
        """Of an image with a true velocity's vertical reflectivity, under a Ricker in depth."""
        frequency = mean_frequency(self.records.wavelets[0], self.records.dt)
        width = self.given.mean() / (2 * np.sqrt(2) * np.pi * frequency) / self.survey.spacing[-1]
        expected = -gaussian_filter1d(self.regrid(np.log(truth)), width, order=3, mode="nearest")
        below = int(self.survey.receivers[..., -1].max() / self.survey.spacing[-1] + 2 * width)
        below = min(below, image.shape[-1] // 2)
        return float(np.corrcoef(image[..., below:].ravel(), expected[..., below:].ravel())[0, 1])


def without_direct_wave(records: Records, velocity: np.ndarray) -> Records:
    survey, energy = records.survey, np.cumsum(np.sum(records.wavelets.astype(float) ** 2, axis=0))
    cells = np.rint(survey.sources / survey.spacing).astype(int)
    passed = records.dt * np.searchsorted(energy, 0.999 * energy[-1]) - records.delay
    return replace(records, starts=passed + survey.distances / velocity[tuple(cells.T)][:, None])


def vertical_times(velocity: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Two-way, from the model's top to its base."""
    return 2 * spacing[-1] * np.sum(1 / velocity, axis=-1)


def compensated(image: np.ndarray, light: np.ndarray) -> np.ndarray:
    return image / (light + _SHADOW * light.mean())
