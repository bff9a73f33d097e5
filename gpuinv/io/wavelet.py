"""Wavelets from a text table or a one-trace SEG-Y file."""

from pathlib import Path

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.segy import SegyFile
from gpuinv.io.table import read_table
from gpuinv.physics.filters import analytic_signal

_MAX_LENGTH = 2.0  # s


def read_wavelet(
    path: Path, dt: float, *, encoding: str | None = None, decimal: str | None = None
) -> np.ndarray:
    """The file's wavelet sampled every `dt`, with odd length and time zero at its centre."""
    if path.suffix.lower() in (".sgy", ".segy", ".su"):
        file = SegyFile(path, grid=False)
        if file.layout.traces > 1:
            raise InputError(f"{path}: it has {file.layout.traces} traces. A wavelet is one trace.")
        time, amplitude = file.axis, file.read(np.array(0)).astype(float)
    else:
        time, amplitude = _from_table(path, dt, encoding, decimal)
    if len(time) < 3 or not np.isfinite([time, amplitude]).all() or not amplitude.any():
        raise InputError(
            f"{path}: a wavelet needs three samples or more, with no nulls among them."
        )
    step = (time[-1] - time[0]) / (len(time) - 1)
    if not step > 0 or np.abs(np.diff(time) - step).max() > 0.02 * step:
        raise InputError(f"{path}: its times must increase in even steps. Resample the wavelet.")
    if np.abs(time).max() > _MAX_LENGTH:
        raise InputError(f"{path}: its times must lie within {_MAX_LENGTH:g} s of zero. Trim it.")
    peak = np.argmax(np.abs(analytic_signal(amplitude)))
    if time[0] >= 0 and abs(peak - len(time) // 2) < len(time) / 8:
        time = time - time[len(time) // 2]
        warn(f"{path}: it has no negative times but peaks midway, so time zero was put there.")
    half = max(round(np.abs(time).max() / dt), 1)
    coarser = max(step, dt)
    lags = dt * np.arange(-half, half + 1)[:, None] - time
    return np.sinc(lags / coarser) @ amplitude * step / coarser


def _from_table(
    path: Path, dt: float, encoding: str | None, decimal: str | None
) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(path, encoding=encoding, decimal=decimal)
    numeric = table.numeric_columns()
    if len(numeric) == 1:
        amplitude = table.numbers(numeric[0])
        if (np.diff(amplitude) > 0).all():
            raise InputError(f"{path}: its one column only rises, like times. Add the amplitudes.")
        if len(amplitude) % 2 == 0:
            raise InputError(
                f"{path}: an even number of amplitudes has no centre. Add a first column of times."
            )
        return dt * (np.arange(len(amplitude)) - len(amplitude) // 2), amplitude
    clock, values = table.find("time", "t", "twt"), table.find("amplitude", "amp", "wavelet")
    if clock is None or values is None:
        if len(numeric) != 2:
            raise InputError(f"{path}: a wavelet has two columns, time and amplitude.")
        clock, values = numeric
    time = table.numbers(clock)
    in_ms = np.nanmax(np.abs(time), initial=0) > _MAX_LENGTH
    scale = units.factor(table.units[clock], "time") or (1e-3 if in_ms else 1.0)
    return time * scale, table.numbers(values)
