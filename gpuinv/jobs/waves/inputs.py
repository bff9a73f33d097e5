"""Read the models, wavelet and shots of a wave job, and put them in one frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.model import GridModel, read_model
from gpuinv.io.segy import SegyFile
from gpuinv.io.shots import read_shots
from gpuinv.io.wavelet import read_source
from gpuinv.jobs.settings import reading
from gpuinv.jobs.waves.settings import GridFile, ShotFile, Source, VelocityGrid, WaveJob
from gpuinv.methods.band import Engine
from gpuinv.methods.records import Records
from gpuinv.methods.shots import Acquisition, density_jump, velocity_range
from gpuinv.physics.wavelets import ricker

RICKER_DELAY = 1.3  # periods before the peak, so that the wavelet starts from rest


@contextmanager
def blaming(path: Path, remedy: str = "") -> Iterator[None]:
    """Name the file behind an error that a method raises about an array."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error} {remedy}".strip()) from None


class Earth:
    """The velocity and density in SI, with the grid that every other model must share."""

    def __init__(self, job: WaveJob, backend: str) -> None:
        self.job = job
        self.notes: dict[str, list[str]] = {}
        self.grid = self._read(job.velocity, "velocity")
        if self.grid.spacing is None:
            raise InputError(f"{job.velocity.path}: it does not give its cell size. Set spacing.")
        self.spacing = tuple(self.grid.spacing.tolist())
        self.velocity = self._speeds(job.velocity, self.grid.values)
        self.density = None
        if job.density:
            values = self.same_grid(job.density, "density")
            unit = job.density.unit or ("g/cm3" if np.median(values) < 20 else "kg/m3")
            self.density = values * np.float32(units.factor(unit, "density") or 1)
            with blaming(job.density.path):
                density_jump(self.density)
        chosen = job.engine
        self.engine = Engine(
            self.density, chosen.order, chosen.free_surface, 1e9 * chosen.memory_gb, backend
        )

    def _read(self, file: GridFile, key: str) -> GridModel:
        with reading(key):
            grid = read_model(file.path, **file.options("unit"))
        self.notes[file.path.name] = [
            *(grid.source.notes if grid.source else []),
            f"{grid.values.shape} cells",
        ]
        return grid

    def same_grid(self, file: GridFile, key: str) -> np.ndarray:
        """Another model's values, which must be on the velocity's grid."""
        grid = self._read(file, key)
        spaced = grid.spacing is None or np.allclose(grid.spacing[-1], self.spacing[-1], rtol=1e-3)
        if grid.values.shape != self.velocity.shape or not spaced:
            raise InputError(
                f"{file.path}: its grid of {grid.values.shape} differs in size or spacing from the "
                f"velocity's {self.velocity.shape}. Resample it, or check shape and axes."
            )
        return grid.values

    def other_velocity(self, file: VelocityGrid, key: str) -> np.ndarray:
        return self._speeds(file, self.same_grid(file, key))

    def _speeds(self, file: VelocityGrid, values: np.ndarray) -> np.ndarray:
        unit = file.unit or units.velocity_unit(values)
        values = values * np.float32(units.required_factor(unit, "velocity", file.path))
        with blaming(file.path, "Check unit, and for raw binary dtype and endian."):
            velocity_range(values)
        self.notes[file.path.name].append(f"velocity in {unit} (override: unit)")
        across, down = (np.abs(np.diff(values, axis=axis)).mean() for axis in (0, -1))
        if across / self.spacing[0] > 2 * down / self.spacing[-1] and across > 0:
            warn(f"{file.path}: it varies more sideways than with depth. Check shape and axes.")
        return values


def source_wavelet(source: Source, dt: float, samples: int) -> tuple[np.ndarray, int]:
    """The wavelet from its very start, and how many samples before time zero that is."""
    if source.file:
        with reading("wavelet.file"):
            return read_source(source.file.path, dt, samples, **source.file.options())
    assert source.frequency is not None
    if source.frequency > 0.14 / dt:
        raise InputError(
            f"A {source.frequency:g} Hz Ricker wavelet needs dt under "
            f"{0.14 / source.frequency:.3g} s."
        )
    rest = RICKER_DELAY / source.frequency
    delay = rest if source.delay is None else source.delay
    lead = max(int(np.ceil((rest - delay) / dt - 1e-6)), 0)
    return ricker(dt * np.arange(-lead, samples) - delay, source.frequency), lead


def load_records(settings: ShotFile, earth: Earth) -> tuple[Records, float]:
    """The shots in the model's frame, and the time that was put before them for the wavelet."""
    with reading("shots"):
        options = settings.options("source_depth", "receiver_depth", "offsets", "mute", "grid")
        file = SegyFile(settings.path, grid=False, **options)
        shots = read_shots(file, settings.source_depth, settings.receiver_depth)
    earth.notes[settings.path.name] = [*file.notes, f"{len(shots.sources)} shots"]
    sources, receivers = earth.grid.to_model(shots.sources), earth.grid.to_model(shots.receivers)
    aside = np.linalg.norm(earth.grid.to_map(receivers) - shots.receivers, axis=-1).max()
    if aside > 2 * earth.spacing[0]:
        warn(
            f"{settings.path}: receivers lie up to {aside:.0f} m off the model's line, and were "
            "moved onto it."
        )
    wavelet, lead = source_wavelet(earth.job.wavelet, shots.dt, shots.gathers.shape[-1])
    mute = None if settings.mute is None else np.array(settings.mute)
    if mute is not None:
        mute[:, 1:] += lead * shots.dt
    gathers = np.pad(shots.gathers, ((0, 0), (0, 0), (lead, 0))) if lead else shots.gathers
    with blaming(settings.path, "Check the velocity's origin, rotation and spacing."):
        survey = Acquisition.checked(earth.velocity.shape, earth.spacing, sources, receivers)
    with blaming(settings.path):
        return Records.checked(
            gathers, survey, wavelet, shots.dt, settings.offsets, mute
        ), lead * shots.dt
