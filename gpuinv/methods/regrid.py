"""Move a model between regular grids that cover the same extent."""

import numpy as np

from gpuinv.kernels.waves.tilt import Tilt
from gpuinv.methods.shots import CELLS_PER_WAVELENGTH, Acquisition, check_order
from gpuinv.physics.filters import lanczos

_LOBES = 3
# A reflection samples the model at half the wavelength, whatever the scheme's order.
_CELLS_FOR_REFLECTIONS = 4.0


def _resampling(old: int, new: int) -> np.ndarray:
    """The (new, old) matrix that resamples without aliasing, holding the ends."""
    width = max((old - 1) / (new - 1), 1.0)
    reach = int(np.ceil(_LOBES * width))
    nodes = np.arange(-reach, old + reach)
    distance = (np.linspace(0, old - 1, new)[:, None] - nodes) / width
    weights = lanczos(distance, _LOBES)
    matrix = np.add.reduceat(weights, [0, *range(reach + 1, reach + old)], axis=1)
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)


class Regrid:
    """From a survey's own grid to one of another shape."""

    def __init__(self, survey: Acquisition, shape: tuple[int, ...]) -> None:
        steps = np.subtract(survey.shape, 1) / np.subtract(shape, 1)
        spacing = tuple((steps * survey.spacing).tolist())
        self.survey = Acquisition(shape, spacing, survey.sources, survey.receivers)
        self._matrices = {
            axis: _resampling(old, new)
            for axis, (old, new) in enumerate(zip(survey.shape, shape, strict=True))
            if old != new
        }

    @classmethod
    def accurate(
        cls, survey: Acquisition, slowest: float, frequency: float, order: int, coarsen: bool = True
    ) -> "Regrid":
        """To the coarsest grid that is accurate up to a frequency."""
        check_order(order)
        needed = slowest / frequency / max(CELLS_PER_WAVELENGTH[order], _CELLS_FOR_REFLECTIONS)
        extent = np.multiply(survey.spacing, np.subtract(survey.shape, 1))
        sizes = np.maximum(np.ceil(extent / needed).astype(int) + 1, 4)
        # Resampling blurs a little, which a slightly different grid would not repay.
        keep = (sizes <= 1.1 * np.array(survey.shape)) & (
            sizes >= 0.9 * coarsen * np.array(survey.shape)
        )
        return cls(survey, tuple(np.where(keep, survey.shape, sizes).tolist()))

    def __call__(self, values: np.ndarray, transpose: bool = False) -> np.ndarray:
        for axis, matrix in self._matrices.items():
            moved = np.tensordot(matrix, values, (0 if transpose else 1, axis))
            values = np.moveaxis(moved, 0, axis)
        return values

    def velocity(self, velocity: np.ndarray, low: float, high: float) -> np.ndarray:
        """Resample 1 / v^2, the quantity that waves average, and clip its overshoots."""
        return np.clip(self(velocity**-2), high**-2, low**-2) ** -0.5

    def density(self, density: np.ndarray | None) -> np.ndarray | None:
        return None if density is None else np.clip(self(density), density.min(), density.max())

    def tilt(self, tilt: Tilt, density: np.ndarray | None) -> Tilt | None:
        """Each node takes the nearest axis, since the mean of two may be neither."""
        epsilon, gap = (
            np.clip(self(values), values.min(), values.max())
            for values in (tilt.epsilon, tilt.epsilon - tilt.delta)
        )
        sizes = zip(tilt.epsilon.shape, self.survey.shape, strict=True)
        nearest = np.ix_(*(np.rint(np.linspace(0, old - 1, new)).astype(int) for old, new in sizes))
        if not (epsilon.any() or gap.any()):
            return None
        return Tilt(epsilon, epsilon - gap, np.stack([n[nearest] for n in tilt.axis]), density)
