"""Reverse-time migration."""

import numpy as np
import xarray as xr
from scipy.ndimage import correlate1d

from gpuinv.backend.device import resolve_backend
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.kernels.waves.grid import SECOND_DERIVATIVE
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.band import Engine
from gpuinv.methods.migration import Migration, Over, compensated
from gpuinv.methods.records import Records, batches, checked_model
from gpuinv.methods.shots import DEFAULT_MEMORY, Acquisition, density_jump
from gpuinv.physics.wavelets import mean_frequency


def migrate_rtm(
    gathers: ArrayLike,
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    wavelet: ArrayLike,
    dt: float | None = None,
    *,
    offsets: tuple[float, float] | None = None,
    mute: ArrayLike | None = None,
    density: ArrayLike | None = None,
    order: int = 8,
    free_surface: bool = False,
    memory: float = DEFAULT_MEMORY,
    backend: str = "auto",
) -> xr.Dataset:
    """Migrate shot gathers by correlating the source's wavefield with the data's, run backwards.

    The arguments are those of `invert_waveforms`; `velocity` should be smooth. Arrivals that it
    predicts by itself, such as the direct wave, are subtracted first. The image is divided by the
    illumination, and a Laplacian removes the low wavenumbers that waves travelling together leave.

    Returns
    -------
    A Dataset with ``image`` and ``illumination``, on the velocity's grid or on a finer one if the
    wavelet needs it. The image is zero phase with a peak at an increase in impedance, and its
    amplitudes are relative. The illumination is the source energy in each cell, with a mean of 1.
    Times the attribute ``scale``, images of the same data can be compared.
    """
    speeds, density = checked_model(velocity, density, spacing)
    survey = Acquisition.checked(speeds.shape, spacing, sources, receivers)
    records = Records.checked(gathers, survey, wavelet, dt, offsets, mute)
    engine = Engine(density, order, free_surface, memory, resolve_backend(backend))
    return ReverseTime(records, speeds, engine).run(like=velocity)


class ReverseTime(Migration):
    def __init__(self, records: Records, velocity: np.ndarray, engine: Engine) -> None:
        super().__init__(records, velocity, engine)
        self.plan = self.survey.plan(
            records.gathers.shape[-1],
            records.dt,
            self.range[1],
            highest_frequency(records.wavelets, records.dt),
            order=engine.order,
            free_surface=engine.free_surface,
            memory=engine.memory,
            density_jump=1.0 if engine.density is None else density_jump(engine.density),
        )
        self.density = self.regrid.density(engine.density)

    def _image(self, velocity: np.ndarray, over: Over) -> tuple[np.ndarray, np.ndarray]:
        records, (image, light) = self.records, np.zeros((2, *velocity.shape))
        for shots, run in over(list(batches(self.survey, self.plan, self.backend))):
            modelled, saved = run.forward(
                velocity, self.density, records.wavelets[shots], keep=True
            )
            found = run.backward(saved, self._reflections(np.asarray(modelled), shots), lit=True)
            image += np.asarray(found.velocity)
            light += np.asarray(found.illumination)
            del saved
        # An edge cell's gradient includes the absorbing cells that copy it, which is no image.
        image = compensated(image * velocity**3, light)
        image = np.pad(image[(slice(1, -1),) * image.ndim], 5, "reflect", reflect_type="odd")
        curvature = _laplacian(image, self.survey.spacing)[(slice(4, -4),) * image.ndim]
        return -(velocity**2) * curvature, light

    def _reflections(self, modelled: np.ndarray, shots: slice) -> np.ndarray:
        """What the smooth model does not explain, filtered so that a reflector images as a peak."""
        records = self.records
        weights = records.weights(shots)
        ours, theirs = modelled * weights, records.gathers[shots] * weights
        # The wavelet's scale need not be the data's, so fit it for each shot.
        cross, power = (
            np.sum(ours * other, (1, 2), float, keepdims=True) for other in (theirs, ours)
        )
        left = theirs - (cross / np.maximum(power, 1e-300)).astype(np.float32) * ours
        # Correlation images a step as its Hilbert transform, times frequency in 3-D, and the
        # Laplacian then multiplies by frequency squared. This undoes all three.
        size = 2 * left.shape[-1]
        frequency = np.fft.rfftfreq(size, records.dt) / mean_frequency(
            records.wavelets[0], records.dt
        )
        response = 1j * frequency / (frequency**2 + 0.25**2) ** ((self.given.ndim + 1) / 2)
        return np.fft.irfft(np.fft.rfft(left, size) * response.astype(np.complex64))[
            ..., : size // 2
        ]


def _laplacian(values: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    weights = np.r_[SECOND_DERIVATIVE[8][:0:-1], SECOND_DERIVATIVE[8]]
    terms = [
        correlate1d(values, weights / step**2, axis, mode="reflect")
        for axis, step in enumerate(spacing)
    ]
    return np.sum(terms, axis=0)
