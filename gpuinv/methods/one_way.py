"""Shot-profile migration by one-way wavefield extrapolation."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import scipy.fft
import xarray as xr
from scipy.sparse import csr_array

from gpuinv.backend import pieces
from gpuinv.backend.device import resolve_backend, single, use_backend
from gpuinv.backend.environment import cpu_count
from gpuinv.kernels.extrapolation import SHOTS, Medium, cpu, reference, references
from gpuinv.kernels.fourier import fast_size
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.kernels.waves.grid import FOOTPRINT, MARGIN, windowed_sinc
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.engine import Engine
from gpuinv.methods.lazy_gathers import CACHE_BYTES
from gpuinv.methods.migration import (
    Migration,
    compensated,
    vertical_times,
    without_direct_wave,
)
from gpuinv.methods.records import Records, checked_model
from gpuinv.methods.shots import MEMORY_GB, SIGNIFICANT_TAIL, Acquisition

_SPONGE = 24  # cells at each side
_OBLIQUE = 1.5  # of the vertical time
_NUMBERS = {"cuda": 2**25, "cpu": 2**17, "reference": 2**19}  # in the wavefields of one call


def migrate_one_way(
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
    aperture: float | None = None,
    free_surface: bool = False,
    backend: str = "auto",
) -> xr.Dataset:
    """Migrate shot gathers by carrying source and data downwards, a frequency at a time.

    The arguments and the result are those of `migrate_rtm`, but the velocity need not be smooth.
    Waves that turn back upwards are lost, and with them vertical flanks and overhangs.

    Parameters
    ----------
    mute : by default, all is removed until the direct wave has passed.
    aperture : the metres beyond its source and receivers that a shot images; by default half the
        model's depth.
    free_surface : True matches the ghosts of source and receivers, as they are for vertical waves.
    """
    speeds = checked_model(velocity, None, spacing)[0]
    survey = Acquisition.checked(speeds.shape, spacing, sources, receivers)
    records = Records.checked(gathers, survey, wavelet, dt, offset_range, mute)
    engine = Engine(None, 8, free_surface, MEMORY_GB, resolve_backend(backend))
    reach = arrays.positive("aperture", aperture, zero=True)
    return OneWay(records, speeds, engine, reach).run(like=velocity)


def _neighbours(sources: np.ndarray, shots: np.ndarray) -> list[np.ndarray]:
    """The shots in full groups, by halving them across their widest extent."""
    if len(shots) <= SHOTS:
        return [shots]
    own = sources[shots, :-1]
    shots = shots[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    half = SHOTS * -(-len(shots) // (2 * SHOTS))
    return _neighbours(sources, shots[:half]) + _neighbours(sources, shots[half:])


class OneWay(Migration):
    """Neighbouring shots go down together, within a window of the model that has one size."""

    def __init__(
        self, records: Records, velocity: np.ndarray, engine: Engine, aperture: float | None = None
    ) -> None:
        if records.mute is None:
            records = without_direct_wave(records, velocity)
        super().__init__(records, velocity, engine)
        survey, self.free_surface = self.survey, engine.free_surface
        self.steps, lateral = np.array(survey.spacing[:-1]), np.array(survey.shape[:-1])
        self.groups = _neighbours(survey.sources, np.arange(len(survey.sources)))
        reach = survey.spacing[-1] * survey.shape[-1] / 2 if aperture is None else aperture
        spans = []
        for shots in self.groups:
            live = survey.receivers[shots][records.live[shots]]
            points = np.r_[survey.sources[shots], live][:, :-1]
            ends = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach]) / self.steps
            spans.append(np.rint(ends).clip(0, lateral - 1).astype(int))
        widths = np.ptp(spans, axis=1).max(axis=0) + 1 + 2 * _SPONGE
        self.size = tuple(fast_size(int(width)) for width in widths)
        self.corners = (np.sum(spans, axis=1) + 1 - self.size) // 2
        self._choose_band()
        self.slowness = np.moveaxis(1 / self.regrid.velocity(velocity, *self.range), -1, 0)
        self._kept = pieces.Cache()

    def _choose_band(self) -> None:
        """Angular frequencies, the sources' spectra, and what shapes data to image the wavelet."""
        records = self.records
        # Time wraps around, so its period must outlast the paths to the model's base.
        longest = _OBLIQUE * vertical_times(self.given, records.survey.spacing).max() / records.dt
        size = scipy.fft.next_fast_len(max(records.gathers.shape[-1], int(longest)), real=True)
        frequency = np.fft.rfftfreq(size, records.dt)
        lowest = highest_frequency(records.wavelets, records.dt, 1 - SIGNIFICANT_TAIL)
        band = np.flatnonzero(
            (frequency > lowest - frequency[1]) & (frequency < self.top + frequency[1])
        )
        band = band[band > 0]
        omega = 2 * np.pi * frequency[band]
        source = scipy.fft.rfft(records.wavelets.astype(float), size)[:, band]
        source /= np.abs(source).max()
        # A source's power falls as 1 / frequency in 2-D, and is level in 3-D.
        shaping = omega ** (2 - len(self.steps)) / np.hypot(np.abs(source), 0.1)
        self.shaping = shaping / (np.abs(records.fullest()).max() * size)
        self.omega, self.band, self.period = omega, band, size
        self.source = (source / (1j * omega / omega.mean()))[:, None]

    def _data(self, shot: int) -> np.ndarray:
        muted = self.records.gathers[shot] * self.records.weights(shot)
        return scipy.fft.rfft(muted, self.period)[:, self.band].conj() * self.shaping[shot]

    def _group_bytes(self) -> int:
        return SHOTS * self.records.live.shape[1] * 8 * (len(self.omega) + 64)

    def piece_bytes(self) -> float:
        cores, plane = pieces.runner().cores, math.prod(self.size)
        fields = 64 * max(_NUMBERS[self.backend], 2 * SHOTS * plane) * cores
        kept = min(len(self.groups) * self._group_bytes(), CACHE_BYTES)
        return (32 + 16 * cores) * plane * len(self.slowness) + fields + kept + self._group_bytes()

    def _medium(self, slowness: np.ndarray, corner: np.ndarray) -> Medium:
        for axis, (first, size) in enumerate(zip(corner, self.size, strict=True), 1):
            slowness = slowness.take(np.arange(first, first + size), axis, mode="clip")
        squares = [
            (2 * np.pi * np.fft.fftfreq(n, d)) ** 2
            for n, d in zip(self.size, self.steps, strict=True)
        ]
        depths = [
            np.clip(np.abs(np.arange(n) - (n - 1) / 2) - n / 2 + _SPONGE, 0, None)
            for n in self.size
        ]
        step = self.survey.spacing[-1]
        losses = [
            step / d * (depth / _SPONGE) ** 2 for depth, d in zip(depths, self.steps, strict=True)
        ]
        taper = np.exp(-reduce(np.add.outer, losses))
        return Medium(
            single(slowness),
            *references(slowness),
            *single((reduce(np.add.outer, squares), taper, step)),
        )

    def _injected(self, shots: np.ndarray, corner: np.ndarray) -> dict:
        """For each depth, a list of (side, shot, matrix, spectra): what is added to the fields."""
        survey, found = self.survey, dict[int, list]()
        for side, ends in enumerate((survey.sources[:, None], survey.receivers)):
            for number, shot in enumerate(shots):
                live = self.records.live[shot] if side else np.ones(1, bool)
                cells = ends[shot][live] / survey.spacing
                level = np.ceil(cells[:, -1] - 1e-4).astype(int)
                slow = self.slowness[(level, *np.rint(cells[:, :-1]).astype(int).T)]
                cycles = np.outer(slow * survey.spacing[-1], self.omega)
                spectra = (self._data(shot) if side else self.source[shot])[live] * np.exp(
                    -1j * cycles * (level - cells[:, -1])[:, None]
                )
                if self.free_surface:
                    spectra *= 1 - np.exp(-2j * cycles * cells[:, -1:])
                matrix = _spread(cells[:, :-1] - corner, self.size)
                for depth in np.unique(level):
                    rows = np.flatnonzero(level == depth)
                    entry = side, number, matrix[rows].T, spectra[rows].astype(np.complex64)
                    found.setdefault(int(depth), []).append(entry)
        return found

    def _descend(self, medium: Medium, injected: dict, band: np.ndarray) -> np.ndarray:
        def added() -> Iterator[tuple[int, int, np.ndarray]]:
            for first, last in pairwise([*sorted(injected), len(medium.slowness)]):
                fields = np.zeros((2, SHOTS, len(band), *self.size), np.complex64)
                for side, number, matrix, spectra in injected[first]:
                    fields[side, number] = (matrix @ spectra[:, band]).T.reshape(-1, *self.size)
                yield first, last, fields

        if self.backend == "cpu":
            return cpu.descend(medium, single(self.omega[band]), added())
        with use_backend(self.backend):
            return reference.descend(medium, single(self.omega[band]), added())

    def _correlated(self, slowness: np.ndarray, groups: range) -> list[pieces.Patch]:
        """One group's image and illumination, within its window."""
        (group,), threads = groups, cpu_count() if self.backend == "cpu" else 1
        room = max(_NUMBERS[self.backend] // (2 * SHOTS * math.prod(self.size)), 1)
        count = min(threads * -(-len(self.omega) // (room * threads)), len(self.omega))
        bands, corner = np.array_split(np.arange(len(self.omega)), count), self.corners[group]
        injected = self._kept.get(group) or self._injected(self.groups[group], corner)
        if len(self._kept) * self._group_bytes() < CACHE_BYTES:
            self._kept[group] = injected
        given = self._medium(slowness, corner), injected
        with ThreadPoolExecutor(threads) as pool:
            found = reduce(np.add, pool.map(partial(self._descend, *given), bands))
        low, high = corner.clip(0), np.minimum(corner + self.size, slowness.shape[1:])
        whole, own = (tuple(map(slice, low - c, high - c)) for c in (0, corner))
        return [pieces.Patch((..., *whole), found[:, :, *own])]

    def _image(self, velocity: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
        slowness = np.moveaxis(1 / velocity, -1, 0)
        between = (slowness + np.r_[slowness[1:], slowness[-1:]]) / 2
        sums, work = np.zeros((2, *slowness.shape)), partial(OneWay._correlated, self, between)
        pieces.total(work, range(len(self.groups)), [sums], 1, label)
        image, light = np.moveaxis(sums, 1, -1)
        return compensated(image, light), light


def _spread(cells: np.ndarray, size: tuple[int, ...]) -> csr_array:
    """The (point, cell) weights that put (point, axis) positions on a grid."""
    weights, index = np.ones((len(cells), 1)), np.zeros((len(cells), 1), int)
    for places, count in zip(cells.T, size, strict=True):
        nodes = np.floor(places).astype(int)[:, None] + np.arange(FOOTPRINT) - (MARGIN - 1)
        shape = len(cells), weights.shape[1] * FOOTPRINT
        weights = (weights[..., None] * windowed_sinc(nodes - places[:, None])[:, None]).reshape(
            shape
        )
        index = (count * index[..., None] + nodes[:, None]).reshape(shape)
    starts = weights.shape[1] * np.arange(len(cells) + 1)
    return csr_array((single(weights.ravel()), index.ravel(), starts), (len(cells), np.prod(size)))
