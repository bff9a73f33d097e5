"""True-amplitude Kirchhoff depth migration of common-offset sections."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from scipy.ndimage import affine_transform, gaussian_filter1d

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.backend.environment import cpu_count
from gpuinv.kernels import kirchhoff as kernel
from gpuinv.methods import arrays, image_gathers
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.offset_classes import classify
from gpuinv.methods.ray_tables import RayTables
from gpuinv.methods.raymodel import RayModel
from gpuinv.methods.rays import check_line_source
from gpuinv.methods.records import Records, grid_frame
from gpuinv.methods.shots import MEMORY_GB, Acquisition

_FILTERS, _TRACES_AT_ONCE = 9, 256
_GROUPS_TO_A_PIECE = 64  # at most


@dataclass(frozen=True)
class Options:
    """The keywords of `migrate_kirchhoff` that shape the image."""

    image_spacing: ArrayLike | None
    offset_step: float | None
    angle_step: float
    max_angle: float
    max_dip: float
    max_frequency: float | None
    aperture: float | None
    delay: float
    line_source: bool
    memory_gb: float


def migrate_kirchhoff(
    gathers: ArrayLike,
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    dt: float | None = None,
    *,
    image_spacing: float | tuple[float, ...] | None = None,
    offset_step: float | None = None,
    angle_step: float = 5.0,
    max_angle: float = 45.0,
    max_dip: float = 60.0,
    max_frequency: float | None = None,
    aperture: float | None = None,
    offset_range: tuple[float, float] | None = None,
    mute: ArrayLike | None = None,
    delay: float = 0.0,
    line_source: bool = False,
    smoothing: float = 0.0,
    memory_gb: float = MEMORY_GB,
    backend: str = "auto",
) -> xr.Dataset:
    """Migrate each offset to depth along first-arrival rays, keeping the reflection coefficients.

    `gathers` is pressure from t = 0, with no gain: (shot, receiver, time) with the points of
    `model_shots`, or (trace, time) with a source and a receiver for each trace. `velocity` must be
    smooth. `offset_range` and `mute` are those of `invert_waveforms`, and `smoothing` and `backend`
    those of `trace_rays`.

    Parameters
    ----------
    image_spacing : metres; by default the velocity's, divided until it samples the wavelet.
    offset_step : the width of an offset class; by default a multiple of two shot intervals.
    angle_step, max_angle : the angle gathers' interval, and the widest incidence that is stacked.
    max_dip : the steepest reflector, in degrees.
    max_frequency : the highest that is kept whole, in Hz; by default where the signal ends.
    aperture : how far from its midpoint a trace is spread, in metres; by default to `max_dip`.
    delay : the time of the wavelet's peak. It is taken to be zero phase about that.
    line_source : True for 2-D finite-difference data. Field data have point sources.
    memory_gb : gigabytes for the ray tables and the gathers.

    Returns
    -------
    A Dataset on the image's grid, with a DataArray velocity's dimensions and its coordinates
    interpolated. ``offset_gathers``, ``angle_gathers`` and their stack ``image`` are the reflection
    coefficient times the source wavelet, stretched to depth. ``semblance`` is the gathers' local
    flatness from 0 to 1, and ``migration_velocity`` the velocity that was used. The attribute
    ``flatness`` is the semblance of them all. ``mean_velocity_ratio``, from 0.8 to 1.2, is over 1
    if they curve down, as they do when the velocity is too high. ``backend`` is the rays'.
    """
    model = RayModel(velocity, spacing, smoothing=smoothing, backend=backend)
    gathers = arrays.time_last("gathers", gathers)
    dt = arrays.sample_interval(dt, gathers)
    if np.ndim(gathers) == 2:
        gathers = (
            gathers.expand_dims("one", 1)
            if isinstance(gathers, xr.DataArray)
            else np.asarray(gathers)[:, None]
        )
        receivers = np.atleast_2d(receivers)[:, None]
    survey = Acquisition.checked(model.given_shape, spacing, sources, receivers)
    records = Records.checked(gathers, survey, np.ones(1), dt, offset_range, mute)
    options = Options(
        image_spacing,
        offset_step,
        angle_step,
        max_angle,
        max_dip,
        max_frequency,
        aperture,
        delay,
        line_source,
        memory_gb,
    )
    return Kirchhoff(records, model, options).run(like=velocity)


def _band(traces: np.ndarray, dt: float) -> tuple[float, float]:
    """The signal's mean and highest frequency, above any floor of white noise."""
    power = np.mean(np.abs(np.fft.rfft(traces.astype(float))) ** 2, axis=0)
    frequency, smooth = (
        np.fft.rfftfreq(traces.shape[-1], dt),
        gaussian_filter1d(power, len(power) / 100),
    )
    signal = np.maximum(smooth - 1.5 * np.percentile(smooth, 10), 0)
    energy = np.cumsum(signal if signal.any() else smooth + 1e-300)
    top = frequency[max(int(np.searchsorted(energy, 0.998 * energy[-1])), 4)]
    return float(np.diff(energy) @ frequency[1:] / energy[-1]), float(top)


class Kirchhoff:
    """A migration whose inputs are checked, and whose grids are chosen."""

    def __init__(self, records: Records, model: RayModel, options: Options) -> None:
        self.records, self.model, self.options = records, model, options
        check_line_source(options.line_source, model.axes)
        for name in ("offset_step", "max_frequency", "aperture", "memory_gb"):
            arrays.positive(name, getattr(options, name))
        if not (1 <= options.angle_step <= options.max_angle <= 70 and 5 <= options.max_dip <= 85):
            raise InputError(
                "In degrees, angle_step is from 1 to max_angle, max_angle is up to 70, and "
                "max_dip is from 5 to 85."
            )
        if not abs(options.delay) < records.dt * records.gathers.shape[-1]:
            raise InputError("delay must be in seconds, and within the record.")
        self.shot, self.channel = np.nonzero(records.live)
        self.sources = model.vectors("sources", records.survey.sources[self.shot])
        self.receivers = model.vectors(
            "receivers", records.survey.receivers[self.shot, self.channel]
        )
        self.classes = classify(self.sources, self.receivers, model.axes, options.offset_step)
        some = self._traces(np.unique(np.linspace(0, len(self.shot) - 1, 64).astype(int)))[0]
        self.frequency, top = _band(some, records.dt)
        self.top = min(options.max_frequency or top, 0.5 / records.dt)
        self.finer = int(np.ceil(self.top * records.dt / 0.12))
        self.midpoints = (self.sources + self.receivers)[:, :2] / 2
        self.spacing = self._image_spacing()
        self.shape = tuple((model.extent / self.spacing + 1e-6).astype(int) + 1)
        self.angles = np.arange(0, options.max_angle + 1e-6, options.angle_step)
        self.bytes = (
            4 * int(np.prod(self.shape)) * (3 * len(self.classes.offsets) + len(self.angles) + 3)
        )
        if self.bytes > 0.9e9 * options.memory_gb:
            raise InputError(
                f"The image gathers need {self.bytes / 1e9:.2g} GB, and memory_gb allows "
                f"{options.memory_gb:.2g} with the tables. Raise it, image_spacing or "
                "offset_step."
            )
        self.tables = RayTables(
            model, np.vstack([self.sources, self.receivers]), 1e9 * options.memory_gb - self.bytes
        )

    def _traces(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some traces under the mute, and its weights."""
        chosen = self.shot[numbers], self.channel[numbers]
        weights = self.records.weights(chosen)
        return self.records.gathers[chosen] * weights, weights

    def _image_spacing(self) -> np.ndarray:
        model, given = self.model, self.options.image_spacing
        # Two samples to the shortest wavelength, which two-way travel halves.
        needed = model.velocity.min() / (4 * self.top)
        if given is None:
            return model.spacing / np.ceil(model.spacing / (needed * np.array([2, 2, 0.8])))
        steps = arrays.grid_spacing(model.given_shape, given, "image_spacing")
        if steps[-1] > 1.25 * needed:
            warn(
                f"A depth step of {steps[-1]:g} m aliases the wavelet, which needs {needed:.3g} m."
            )
        if steps[-1] > model.extent[2] / 4:
            raise InputError("image_spacing leaves under five depths. It is in metres.")
        return steps if model.axes == 3 else np.insert(steps, 1, 1)

    def _filters(self, size: int, kind: int) -> np.ndarray:
        """The stack's own filter times each anti-alias one, less the loss in interpolation."""
        frequency, finer = np.fft.rfftfreq(size, self.records.dt), self.finer
        derivative = -2j * np.pi * frequency
        own = (derivative, np.sqrt(derivative), np.abs(derivative))[kind]
        corners = self.top * 2 ** (-np.arange(_FILTERS)[:, None] / 2)
        passed = np.cos(np.pi / 2 * np.clip((frequency / corners - 1) / 0.3, 0, 1)) ** 2
        return (finer * own * passed / np.sinc(frequency * self.records.dt / finer) ** 2).astype(
            "c8"
        )

    def _prepared(
        self, own: np.ndarray, filters: np.ndarray, size: int
    ) -> tuple[np.ndarray, kernel.Traces]:
        """Some traces as the kernel takes them, after the stations that they use."""
        (traces, weights), classes, finer = self._traces(own), self.classes, self.finer
        bank = fft.irfft(
            fft.rfft(traces, size)[:, None] * filters, finer * size, workers=cpu_count()
        )
        whole = weights > 0.9
        live = whole & np.logical_or.accumulate(traces != 0, axis=1)  # they may have come muted
        span = np.column_stack([live.argmax(axis=1), live.argmax(axis=1) + live.sum(axis=1) - 1])
        ends = [self.tables.at_points(own + end * len(self.shot)) for end in (0, 1)]
        stations = np.unique([end.nodes for end in ends])
        sources, receivers = (e._replace(nodes=np.searchsorted(stations, e.nodes)) for e in ends)
        return stations, kernel.Traces(
            bank[..., : finer * traces.shape[1]].copy(),
            sources,
            receivers,
            self.midpoints[own],
            classes.areas[own],
            2.3 * self.top * classes.spacing[own],
            classes.numbers[own],
            finer * span,
        )

    def _reached(self, places: np.ndarray, traces: np.ndarray, aperture: float) -> np.ndarray:
        """Which of these places are near enough to the box around some traces."""
        midpoints = self.midpoints[traces]
        nearest = places.clip(midpoints.min(axis=0), midpoints.max(axis=0))
        return np.flatnonzero(np.hypot(*(places - nearest).T) < aperture)

    def _blank(self, columns: Any = slice(None)) -> kernel.Image:
        places = (np.indices(self.shape[:2]).reshape(2, -1).T * self.spacing[:2])[columns]
        shape = (len(places), len(self.classes.offsets))
        sums, cover = (
            np.zeros((*shape, *s), "f4") for s in ((self.shape[2], 2), self.tables.sizes[2:])
        )
        return kernel.Image(places, self.tables.at_columns(places), sums, cover)

    def _stacked(
        self, tables: np.ndarray, op: kernel.Operator, places: np.ndarray, numbers: np.ndarray
    ) -> list[pieces.Patch]:
        """Some traces' part of the image, in the columns that they reach."""
        size, threads = (
            fft.next_fast_len(int(1.3 * self.records.gathers.shape[-1]), True),
            cpu_count(),
        )
        reached, filters = self._reached(places, numbers, op.aperture), self._filters(size, op.kind)
        image = self._blank(reached)
        with ThreadPoolExecutor(threads) as pool:
            for own in pieces.split(numbers, _TRACES_AT_ONCE):
                stations, traces = self._prepared(own, filters, size)
                columns = self._reached(image.places, own, op.aperture)
                work = partial(kernel.stack, tables, stations, traces, op, image)
                list(pool.map(work, [columns[n::threads].copy() for n in range(threads)]))
        return [pieces.Patch(reached, image.sums), pieces.Patch(reached, image.cover)]

    def _stack(self, op: kernel.Operator) -> kernel.Image:
        tables = self.tables.compute(self.records.gathers.shape[-1] * self.records.dt + op.start)
        order = np.lexsort((self.midpoints[:, 0], self.midpoints[:, 1] // (op.aperture / 2)))
        order, image = order[self.classes.areas[order] > 0], self._blank()
        size = pieces.even_size(len(order), _GROUPS_TO_A_PIECE * _TRACES_AT_ONCE, _TRACES_AT_ONCE)
        work = partial(Kirchhoff._stacked, self, tables, op, image.places)
        pieces.total(work, order, (image.sums, image.cover), size, "Migrating groups of traces")
        return image

    def run(self, like: ArrayLike = None) -> xr.Dataset:
        """The image and its gathers, in the frame of the velocity `like` if that has one."""
        model, options, offsets = self.model, self.options, self.classes.offsets
        depths, dip = self.spacing[2] * np.arange(self.shape[2]), np.radians(options.max_dip)
        line = kernel.LINE_SOURCE if options.line_source else kernel.LINE
        op = kernel.Operator(
            kernel.CUBE if model.axes == 3 else line,
            depths / self.tables.steps[2],
            -float(options.delay),
            self.records.dt / self.finer,
            dip,
            float(options.aperture or 1.25 * model.extent[2] * np.tan(dip)),
        )
        stack = self._stack(op)
        below = depths - np.median(self.sources[:, 2] + self.receivers[:, 2]) / 2
        cells = model.velocity.mean() / (4 * self.frequency * self.spacing[2])
        axes = image_gathers.Axes(offsets, self.angles, below, op.depths, cells)
        found = image_gathers.analyse(stack.sums, stack.cover, axes, options.max_angle)
        if (ratio := found.mean_velocity_ratio) in image_gathers.RATIO_RANGE:
            warn(
                f"The image gathers curve as if the velocity were {ratio:g} times the true one, "
                "which is the end of the scan: it may be further off. Check it, the wavelet's "
                "delay, and that the mute removes the direct wave."
            )
        scale = self.spacing / model.spacing
        velocity = affine_transform(model.velocity, scale, 0, self.shape, np.float32, 1, "nearest")
        kept = slice(None, None, 4 - model.axes)
        dims, coords = grid_frame(self.shape[kept], self.spacing[kept], like, model.spacing[kept])
        *lateral, down = dims

        def variable(values: np.ndarray, *middle: str, unit: str = "1") -> tuple[Any, ...]:
            sizes = (*self.shape[: len(lateral)], *values.shape[1:])
            return (*lateral, *middle, down), values.reshape(sizes), {"units": unit}

        coords |= {
            "offset": ("offset", offsets, {"units": "m"}),
            "angle": ("angle", self.angles, {"units": "degree"}),
        }
        variables = {
            "image": variable(found.image),
            "offset_gathers": variable(stack.sums[..., 0], "offset"),
            "angle_gathers": variable(found.by_angle, "angle"),
            "semblance": variable(found.semblance),
            "migration_velocity": variable(velocity.reshape(found.image.shape), unit="m/s"),
        }
        attrs = {"flatness": found.flatness, "mean_velocity_ratio": ratio, "backend": model.backend}
        return xr.Dataset(variables, coords, attrs)
