"""Wavelets from a text table or a one-trace SEG-Y file."""

from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.io.table import read_table
from gpuinv.physics.filters import analytic_signal

_MAX_LENGTH = 2.0  # s


def read_wavelet(
    path: Path, dt: float, *, encoding: str | None = None, decimal: str | None = None
) -> np.ndarray:
    """The file's wavelet sampled every `dt`, with odd length and time zero at its centre."""
    time, amplitude = centred_samples(path, dt, encoding, decimal)
    half = max(round(np.abs(time).max() / dt), 1)
    return _resample(time, amplitude, dt, -half, half + 1)


def centred_samples(
    path: Path, dt: float, encoding: str | None = None, decimal: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A wavelet's own times (s) and amplitudes. `dt` is the step of a file that has no times."""
    time, amplitude = _load(path, dt, encoding, decimal, centred=True)
    if np.abs(time).max() > _MAX_LENGTH:
        raise InputError(f"{path}: its times must lie within {_MAX_LENGTH:g} s of zero. Trim it.")
    peak = np.argmax(np.abs(analytic_signal(amplitude)))
    if time[0] >= 0 and abs(peak - len(time) // 2) < len(time) / 8:
        time = time - time[len(time) // 2]
        warn(f"{path}: it has no negative times but peaks midway, so time zero was put there.")
    return time, amplitude


def read_source(
    path: Path, dt: float, samples: int, *, encoding: str | None = None, decimal: str | None = None
) -> tuple[np.ndarray, int]:
    """A source signature up to a record's end, and how many samples it starts before time zero."""
    time, amplitude = _load(path, dt, encoding, decimal, centred=False)
    if not -_MAX_LENGTH <= time[0] < dt * samples:
        raise InputError(
            f"{path}: it starts at {time[0]:g} s, outside the record. Check its times."
        )
    lead = max(round(-time[0] / dt), 0)
    return _resample(time, amplitude, dt, -lead, samples), lead


def _resample(
    time: np.ndarray, amplitude: np.ndarray, dt: float, first: int, last: int
) -> np.ndarray:
    step = (time[-1] - time[0]) / (len(time) - 1)
    coarser = max(step, dt)
    return (
        np.sinc((dt * np.arange(first, last)[:, None] - time) / coarser)
        @ amplitude
        * step
        / coarser
    )


def _load(
    path: Path, dt: float, encoding: str | None, decimal: str | None, centred: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The file's times and amplitudes. `centred` says where a bare column has time zero."""
    if path.suffix.lower() in (".sgy", ".segy", ".su"):
        file = SegyFile(path, grid=False)
        if file.layout.traces > 1:
            raise InputError(f"{path}: it has {file.layout.traces} traces. A wavelet is one trace.")
        time, amplitude = file.axis, file.read(np.array(0)).astype(float)
    else:
        time, amplitude = _from_table(path, dt, encoding, decimal, centred)
    if len(time) < 3 or not np.isfinite([time, amplitude]).all() or not amplitude.any():
        raise InputError(
            f"{path}: a wavelet needs three samples or more, with no nulls among them."
        )
    step = (time[-1] - time[0]) / (len(time) - 1)
    if not step > 0 or np.abs(np.diff(time) - step).max() > 0.02 * step:
        raise InputError(f"{path}: its times must increase in even steps. Resample the wavelet.")
    return time, amplitude


def _from_table(
    path: Path, dt: float, encoding: str | None, decimal: str | None, centred: bool
) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(path, encoding=encoding, decimal=decimal)
    numeric = table.numeric_columns()
    clock, values = table.find("time", "t", "twt"), table.find("amplitude", "amp", "wavelet")
    if len(numeric) == 1 and None in (clock, values):
        amplitude = table.numbers(numeric[0])
        if (np.diff(amplitude) > 0).all():
            raise InputError(f"{path}: its one column only rises, like times. Add the amplitudes.")
        if centred and len(amplitude) % 2 == 0:
            raise InputError(
                f"{path}: an even number of amplitudes has no centre. Add a first column of times."
            )
        return dt * (np.arange(len(amplitude)) - centred * (len(amplitude) // 2)), amplitude
    if clock is None or values is None:
        if len(numeric) != 2:
            raise InputError(f"{path}: a wavelet has two columns, time and amplitude.")
        clock, values = numeric[::-1] if clock == numeric[1] or values == numeric[0] else numeric
    time, scale = table.numbers(clock), None
    if {table.keys[clock], table.units[clock].lower()} & {"sample", "samples", "index"}:
        scale = dt
    scale = scale or table.factor(clock, "time", "Give its times in s or ms, and label them so.")
    in_ms = np.nanmax(np.abs(np.diff(time)), initial=0) >= 0.05
    return time * (scale or (1e-3 if in_ms else 1.0)), table.numbers(values)
