"""Read a job's density, wavelet and shots, and put them in the model's frame."""

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.segy import SegyFile
from gpuinv.io.shots import Traces, read_shots
from gpuinv.io.wavelet import read_source
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.settings import (
    AnisotropicJob,
    AnisotropySettings,
    GridFile,
    ShotFile,
    Source,
    WaveJob,
)
from gpuinv.jobs.settings import blaming, reading
from gpuinv.methods.anisotropy import Anisotropy, checked_tilt
from gpuinv.methods.engine import Engine
from gpuinv.methods.records import Records
from gpuinv.methods.shots import Acquisition, density_jump
from gpuinv.physics.wavelets import ricker

TRACE_BYTES = 200  # of memory, for one trace's headers and geometry
WAVE_REMEDY = "Lower engine.memory_gb or the frequency, or cut the model down."
RICKER_DELAY = 1.3  # periods before the peak, so that the wavelet starts from rest


def load_engine(job: WaveJob, earth: Earth, backend: str) -> Engine:
    """The wave engine's options, with the density in SI."""
    density, chosen = None, job.engine
    if job.density:
        values = earth.same_grid(job.density, "density")
        unit = job.density.unit or ("g/cm3" if np.median(values) < 20 else "kg/m3")
        density = values * np.float32(units.factor(unit, "density") or 1)
        with blaming(job.density.path):
            density_jump(density)
    options = (density, chosen.order, chosen.free_surface, chosen.memory_gb, backend)
    if not (isinstance(job, AnisotropicJob) and job.anisotropy):
        return Engine(*options)
    anisotropy = _anisotropy(job.anisotropy, earth)
    with blaming("anisotropy"):
        tilt = checked_tilt(anisotropy, earth.velocity.shape, earth.spacing, density)
    return Engine(*options, anisotropy, tilt)


def _anisotropy(settings: AnisotropySettings, earth: Earth) -> Anisotropy:
    """A job's azimuth is clockwise from north; the engine's is from the model's y axis."""
    fields = {
        name: earth.same_grid(value, f"anisotropy.{name}") if isinstance(value, GridFile) else value
        for name, value in settings
    }
    if fields["azimuth"] is None or earth.velocity.ndim == 2:
        return Anisotropy(**fields)
    azimuth = fields.pop("azimuth")
    if not np.abs(azimuth).max() <= 360:
        raise InputError("anisotropy: azimuth must be in degrees, from -360 to 360.")
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    x, y = (east * a + north * b for a, b in earth.grid.directions)
    return Anisotropy(**fields, azimuth=np.degrees(np.arctan2(x, y)))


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


def load_records(settings: ShotFile, earth: Earth, source: Source | None) -> tuple[Records, float]:
    """The shots in the model's frame, and the time that was put before them for the wavelet."""
    with reading("shots"):
        options = settings.options("source_depth", "receiver_depth", "offset_range", "mute")
        file = SegyFile(settings.path, grid=False, **options)
        line = earth.grid.directions[0] if earth.velocity.ndim == 2 else None
        shots = read_shots(file, settings.source_depth, settings.receiver_depth, line)
    earth.notes[settings.path] = [*file.notes, f"{len(shots.sources)} shots"]
    sources, receivers = earth.grid.to_model(shots.sources), earth.grid.to_model(shots.receivers)
    aside = np.linalg.norm(earth.grid.to_map(receivers) - shots.receivers, axis=-1).max()
    if aside > 2 * earth.spacing[0]:
        warn(
            f"{settings.path}: receivers lie up to {aside:.0f} m off the model's line, and were "
            "moved onto it."
        )
    samples = shots.gathers.shape[-1]
    wavelet, lead = source_wavelet(source, shots.dt, samples) if source else (np.ones(1), 0)
    mute = None if settings.mute is None else np.array(settings.mute)
    if mute is not None:
        mute[:, 1:] += lead * shots.dt
    rows, extent = shots.gathers.rows, earth.extent
    # Headers are rounded, so a point on an edge may be read as just beyond it.
    shot_in, receiver_in = (
        (np.abs(points - points.clip(0, extent)) <= np.divide(earth.spacing, 2)).all(axis=-1)
        for points in (sources, receivers)
    )
    if (inside := shot_in[:, None] & receiver_in).any():
        if not inside.all():
            warn(
                f"{settings.path}: {np.sum(~inside)} of {inside.size} traces have a source or "
                "receiver outside the model, and were left out."
            )
            rows, sources, receivers = (
                a[inside.any(axis=1)] for a in (np.where(inside, rows, -1), sources, receivers)
            )
        sources, receivers = sources.clip(0, extent), receivers.clip(0, extent)
    with blaming(settings.path, "Check the velocity's origin, rotation and spacing."):
        survey = Acquisition.checked(earth.velocity.shape, earth.spacing, sources, receivers)
    gathers = Traces(file, rows, shots.gathers.lead + lead)
    with blaming(settings.path):
        return Records.checked(
            gathers, survey, wavelet, shots.dt, settings.offset_range, mute
        ), lead * shots.dt
