"""Reverse-time migration."""

import math
from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import correlate1d, gaussian_filter, maximum_filter, minimum_filter

from gpuinv._errors import InputError
from gpuinv.backend import pieces
from gpuinv.kernels.waves.grid import SECOND_DERIVATIVE
from gpuinv.methods import arrays
from gpuinv.methods.anisotropy import Anisotropy
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.engine import Engine, Waves
from gpuinv.methods.image_gathers import local_moveout
from gpuinv.methods.migration import Migration, compensated, without_direct_wave
from gpuinv.methods.records import Records, checked_model
from gpuinv.methods.shots import MEMORY_GB, Acquisition
from gpuinv.physics.wavelets import mean_frequency

_CONTRAST = 1.6  # within a wavelength, near which moveout is not measured
_COVERED = 0.8  # of a class's usual fold
_WIDEST = 1.2  # offset over depth, up to which an image gather counts


def migrate_rtm(
    gathers: ArrayLike,
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    wavelet: ArrayLike,
    dt: float | None = None,
    *,
    offset_range: tuple[float, float] | None = None,
    mute: ArrayLike | None = None,
    offset_classes: int = 0,
    density: ArrayLike | None = None,
    anisotropy: Anisotropy | None = None,
    order: int = 8,
    free_surface: bool = False,
    memory_gb: float = MEMORY_GB,
    backend: str = "auto",
) -> xr.Dataset:
    """Migrate shot gathers by correlating the source's wavefield with the data's, run backwards.

    The arguments are those of `invert_waveforms`; `velocity` should be smooth. Arrivals that it
    predicts by itself, such as the direct wave, are subtracted first. The image is divided by the
    illumination, and a Laplacian removes the low wavenumbers that waves travelling together leave.
    With `offset_classes`, that many ranges of offset are migrated apart, at the cost of a backward
    run each. They reach 1.2 times the model's depth, and the direct wave is muted rather than
    subtracted, so that the gathers hold every reflection.

    Returns
    -------
    A Dataset with ``image`` and ``illumination``, on the velocity's grid or on a finer one if the
    wavelet needs it. A DataArray's dimensions are kept, and its coordinates interpolated. The image
    is zero phase with a peak at an increase in impedance, and its amplitudes are relative. The
    illumination is the source energy in each cell, with a mean of 1. Times the attribute ``scale``,
    images of the same data can be compared. Offset classes add ``offset_gathers`` over ``offset``,
    and from their moveout ``velocity_ratio``: the mean velocity above each node, over the true one.
    Its mean distance from 1 is the attribute ``moveout_error``. ``backend`` is the one used.
    """
    speeds, density = checked_model(velocity, density, spacing)
    survey = Acquisition.checked(speeds.shape, spacing, sources, receivers)
    records = Records.checked(gathers, survey, wavelet, dt, offset_range, mute)
    engine = Engine.checked(survey, density, anisotropy, order, free_surface, memory_gb, backend)
    return ReverseTime(records, speeds, engine, offset_classes).run(like=velocity)


class ReverseTime(Migration):
    def __init__(
        self, records: Records, velocity: np.ndarray, engine: Engine, classes: int = 0
    ) -> None:
        super().__init__(records, velocity, engine)
        self.waves = Waves(engine, self.regrid, records, self.range[1])
        arrays.check_count("offset_classes", classes, 0, 50)
        if classes == 1:
            raise InputError("offset_classes must be 2 or more, or 0 for none.")
        self.offsets, offsets = np.zeros(1), records.survey.offsets[records.live]
        if classes:
            depth = self.survey.spacing[-1] * self.survey.shape[-1]
            farthest = min(offsets.max(), max(_WIDEST * depth, np.percentile(offsets, 10)))
            edges = np.linspace(offsets.min(), farthest + 1, classes + 1)
            self.offsets = (edges[1:] + edges[:-1]) / 2
            self.records = without_direct_wave(records, velocity)

    def _shares(self, shots: np.ndarray) -> np.ndarray:
        """Each trace's (class, shot, receiver, 1) weights. Neighbours overlap, for smooth edges."""
        if len(self.offsets) == 1:
            return np.ones(1, np.float32)
        apart = self.records.survey.offsets[shots, :, None] - self.offsets.reshape(-1, 1, 1, 1)
        return np.float32(1 - np.abs(apart) / (self.offsets[1] - self.offsets[0])).clip(0)

    def piece_bytes(self) -> float:
        return self.waves.piece_bytes() + 12 * len(self.offsets) * math.prod(self.survey.shape)

    def _correlated(self, velocity: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, ...]:
        """Some shots' image in each class, and their illumination."""
        run, wavelets = self.waves.of(shots), self.records.wavelets[shots]
        modelled, saved = run.forward(velocity, self.waves.density, wavelets, keep=True)
        left, shares = self._reflections(np.asarray(modelled), shots), self._shares(shots)
        found = [run.backward(saved, left * own, lit=not n) for n, own in enumerate(shares)]
        return np.stack([own.velocity for own in found]), np.asarray(found[0].illumination)

    def _image(self, velocity: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
        images, light = np.zeros((len(self.offsets), *velocity.shape)), np.zeros(velocity.shape)
        shots, work = np.arange(len(self.survey.sources)), ReverseTime._correlated
        size = self.waves.piece_size(len(shots))
        pieces.total(partial(work, self, velocity), shots, (images, light), size, label)
        self._gathers = np.stack([self._sharpened(i, velocity, light) for i in images], axis=-2)
        return self._gathers.sum(axis=-2), light

    def _sharpened(self, image: np.ndarray, velocity: np.ndarray, light: np.ndarray) -> np.ndarray:
        # An edge cell's gradient includes the absorbing cells that copy it, which is no image.
        image = compensated(image * velocity**3, light)
        image = np.pad(image[(slice(1, -1),) * image.ndim], 5, "reflect", reflect_type="odd")
        return -(velocity**2) * _laplacian(image, self.survey.spacing)[(slice(4, -4),) * image.ndim]

    def _counted(self, below: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
        """Where a class has midpoints around it, and reflections that the mute has left whole."""
        records, survey = self.records, self.survey
        assert records.starts is not None
        shares = self._shares(np.arange(len(survey.sources)))[..., 0] * records.live
        middles = (survey.receivers + survey.sources[:, None]) / 2 / survey.spacing
        nodes = tuple(np.moveaxis(np.rint(middles[..., :-1]).astype(int), -1, 0))
        fold = np.zeros((*survey.shape[:-1], len(shares)))
        np.add.at(fold, nodes, np.moveaxis(shares, 0, -1))
        fold = gaussian_filter(fold, np.r_[wavelength[:-1] / 2, 0], mode="constant")
        usual = np.sum(fold**2, tuple(range(fold.ndim - 1))) / (shares.sum(axis=(1, 2)) + 1e-9)
        slowness = self.regrid(1 / self.given).reshape(-1, len(below)).mean(axis=0)
        slowness = np.cumsum(slowness) / np.arange(1, len(below) + 1)
        energy = np.cumsum(records.wavelets[0].astype(float) ** 2)
        onset = records.dt * np.searchsorted(energy, 0.3 * energy[-1]) - records.delay
        muted = np.sum(shares * records.starts, (1, 2)) / (shares.sum(axis=(1, 2)) + 1e-9)
        whole = onset + slowness * np.hypot(self.offsets[:, None], 2 * below) > muted[:, None]
        return (
            (fold > _COVERED * usual)[..., None] & whole & (self.offsets[:, None] < _WIDEST * below)
        )

    def run(self, label: str = "", like: ArrayLike = None) -> xr.Dataset:
        result = super().run(label, like)
        if len(self.offsets) == 1:
            return result
        records, spacing, dims = self.records, np.array(self.survey.spacing), result["image"].dims
        below = (
            spacing[-1] * np.arange(self.survey.shape[-1]) - records.survey.sources[:, -1].mean()
        )
        wavelength = np.median(self.given) / mean_frequency(records.wavelets[0], records.dt)
        counted = self._counted(below, wavelength / spacing)
        offsets, gathers = self.offsets, self._gathers * counted / result.scale
        # Reflections from salt and the like turn in phase with angle, which looks like moveout.
        speeds, size = self.regrid(self.given), np.ceil(wavelength / spacing).astype(int)
        calm = maximum_filter(speeds, size) < _CONTRAST * minimum_filter(speeds, size)
        ratio, error = local_moveout(
            gathers * calm[..., None, :], offsets, below, wavelength / spacing
        )
        return result.assign(
            offset=("offset", offsets, {"units": "m"}),
            offset_gathers=((*dims[:-1], "offset", dims[-1]), np.float32(gathers), {"units": "1"}),
            velocity_ratio=(dims, np.float32(ratio), {"units": "1"}),
        ).assign_attrs(moveout_error=error)

    def _reflections(self, modelled: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """What the smooth model does not explain, filtered so that a reflector images as a peak."""
        records = self.records
        weights = records.weights(shots)
        left = records.gathers[shots] * weights
        if len(self.offsets) == 1:
            # The wavelet's scale need not be the data's, so fit it for each shot.
            ours = modelled * weights
            cross, power = (np.sum(ours * b, (1, 2), float, keepdims=True) for b in (left, ours))
            left = left - (cross / np.maximum(power, 1e-300)).astype(np.float32) * ours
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
