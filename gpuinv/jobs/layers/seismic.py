"""What each method inverts: windows of the image or of unmigrated traces, with their wavelet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.jobs.layers.line import DATA_KEYS, Line
from gpuinv.jobs.layers.settings import ON_IMAGE, Data, Unmigrated
from gpuinv.jobs.layers.wells import Blocked
from gpuinv.jobs.settings import blaming, reading
from gpuinv.jobs.wavelet import base_wavelet
from gpuinv.methods.layer_inversion import fit_scale
from gpuinv.methods.layer_model import Paths
from gpuinv.methods.layer_prior import PriorTable
from gpuinv.methods.layer_rays import line_source_wavelet, trace_stack
from gpuinv.methods.layer_windows import Windows, cut, mean_rocks
from gpuinv.physics.wavelets import mean_frequency

_READ_AT_ONCE = 512
_OFFSETS = 5  # that the full method takes by default
_WAVELET_TIME = 0.3  # s each side of the reference that feed a statistical wavelet
_WELL_REACH = 100.0  # m


@dataclass(frozen=True)
class Seismic:
    """Over the line's `places` that have data. `settings` are what was estimated."""

    places: np.ndarray
    windows: Windows
    prior: PriorTable
    data: Data
    settings: dict


class Shots:
    """The unmigrated file, with its traces' (x, 0, z) ends in the velocity model."""

    def __init__(self, settings: Unmigrated, line: Line) -> None:
        own = set(Unmigrated.model_fields) - set(Data.model_fields)
        with reading("[unmigrated]"):
            options = settings.options(*DATA_KEYS, *own)
            self.file = file = SegyFile(settings.path, grid=False, **options)
        if file.domain != "time":
            raise InputError(f"{file.path}: unmigrated traces must be in time.")
        line.notes[file.path], earth, place = file.notes, line.earth, file.trace_positions()
        assert earth is not None
        on_map = {
            e: np.column_stack([place[f"{e}_x"], place[f"{e}_y"]]) for e in ("source", "receiver")
        }
        half = place["offset"] / 2
        if on_map["receiver"].any():
            x = [line.along(points, str(file.path)) for points in on_map.values()]
        elif file.xy is not None and np.ptp(file.xy, axis=0).any():
            file.notes.append("no receiver coordinates: the offset is laid about each trace's own")
            middle = line.along(file.xy, str(file.path))
            x = [middle - half, middle + half]
        else:
            raise InputError(
                f"{file.path}: it has neither source and receiver coordinates (bytes 73-88) nor "
                "midpoints. Set x_byte and y_byte."
            )
        self.ends = []
        for end, along in zip(on_map, x, strict=True):
            stated = getattr(settings, f"{end}_depth")
            depth = place[f"{end}_depth"] if stated is None else np.full(len(along), stated)
            self.ends.append(np.column_stack([along, 0 * along, depth - earth.grid.origin[2]]))
        bottom, self.offset = line.horizons[-1].depth.min(), np.abs(x[1] - x[0])
        inside = [
            (e[:, 0] > -1) & (e[:, 0] < line.nodes[-1] + 1) & (e[:, 2] > -1) for e in self.ends
        ]
        self.usable = np.all(inside, axis=0) & ~file.dead & (self.ends[0][:, 2] < bottom)
        if not self.usable.any():
            raise InputError(
                f"{file.path}: no live trace has both ends in the velocity model. Check its origin "
                "and rotation, and source_depth and receiver_depth."
            )
        self.ends = [end.clip(0, [line.nodes[-1], 0, np.inf]) for end in self.ends]

    def channels(self, wanted: Sequence[float] | None, longest: float) -> tuple[list, np.ndarray]:
        """The offsets, by default spread up to the longest; and each trace's channel, or -1."""
        offsets = np.sort(self.offset[self.usable])
        # Each bin of a regular spread holds one offset, and the gaps between them are even.
        distinct = offsets[np.r_[True, np.diff(np.round(offsets / 5)) > 0]]
        reach = max(np.median(np.diff(distinct)) / 2 if len(distinct) > 1 else 0, 12.5)
        if wanted is None:
            near = distinct[distinct <= max(longest, distinct[0])]
            aims = np.linspace(near[0], near[-1], _OFFSETS)
            wanted = np.unique(near[np.abs(near - aims[:, None]).argmin(axis=1)]).round().tolist()
        gaps = np.abs(self.offset - np.sort(wanted)[:, None])
        channel = np.where(self.usable & (gaps.min(axis=0) <= reach), gaps.argmin(axis=0), -1)
        for number in set(range(len(wanted))) - set(channel):
            raise InputError(
                f"{self.file.path}: no trace has an offset near {sorted(wanted)[number]:g} m. Its "
                f"offsets run from {offsets[0]:.0f} to {offsets[-1]:.0f} m."
            )
        return sorted(wanted), channel


def _read(file: SegyFile, traces: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    starts = range(0, len(traces), _READ_AT_ONCE)
    parts = (slice(start, start + _READ_AT_ONCE) for start in starts)
    return np.concatenate([cut(file.read(traces[part]), numbers[part]) for part in parts])


def _wavelet(line: Line, data: Data, file: SegyFile, traces: np.ndarray, time: np.ndarray) -> tuple:
    """The wavelet at its stated phase, and its stated scale."""
    settings, reach = data.wavelet or line.job.wavelet, int(_WAVELET_TIME / file.dt)
    chosen = np.flatnonzero(traces >= 0)[:: len(traces) // 100 + 1]
    numbers = ((time[chosen, None] - file.start) / file.dt).astype(int) + np.arange(-reach, reach)
    near = _read(file, traces[chosen], numbers)
    if np.isnan(near).all():
        raise InputError(
            f"{file.path}: it has no data near the reference, at {time[chosen].min():.3g} to "
            f"{time[chosen].max():.3g} s. It runs from {file.axis[0]:g} to {file.axis[-1]:g} s."
        )
    if not (settings.file or settings.frequency):
        warn(
            f"{file.path}: with no wavelet given, a statistical one was taken. Thin layers depend "
            "on its phase and spectrum: give a wavelet from a well tie."
        )
    return settings.untied(base_wavelet(settings, file.dt, near)), settings.scale


def load_seismic(
    method: str, line: Line, shots: Shots | None, wells: Sequence[Blocked], backend: str
) -> Seismic:
    """Cut a method's windows, and scale its wavelet."""
    job, found = line.job, dict[str, object]()
    if method in ON_IMAGE:
        assert line.image is not None
        assert job.image is not None
        data, file, traces, delay = job.image, line.image.file, line.traces[:, None], 0.0
        wavelet, scale = _wavelet(line, data, file, line.traces, line.time)
        paths = Paths.vertical(line.time, len(job.layers))
        if method == "corrected":
            paths = paths._replace(stretch=1 / np.cos(np.radians(line.dip.clip(max=70))))
    else:
        assert shots is not None
        assert job.unmigrated is not None
        data, file, delay = job.unmigrated, shots.file, job.unmigrated.delay
        traces, paths, wavelet, scale, found = _along_rays(
            method, line, shots, job.unmigrated, backend
        )
    places = np.flatnonzero((traces >= 0).any(axis=1))
    traces, paths = jax.tree.map(lambda a: a[places], (traces, paths))
    nearest = paths.time[np.arange(len(places)), (traces >= 0).argmax(axis=1)]
    prior = line.prior(line.x[places], nearest)
    windows = Windows.around(
        lambda numbers: _read(file, traces, numbers),
        file.start - delay,
        file.dt,
        wavelet,
        prior,
        paths,
        job.margins,
    )
    if not windows.live.any():
        raise InputError(f"{file.path}: it has no data at the layers' times. Check the reference.")
    scale = scale or _fitted_scale(windows, prior, line.x[places], wells, file)
    windows = replace(windows, wavelet=scale * wavelet)
    return Seismic(places, windows, prior, data, found | {"wavelet_scale": scale})


def _along_rays(method: str, line: Line, shots: Shots, data: Unmigrated, backend: str) -> tuple:
    file, target, max_angle = shots.file, line.target(backend), line.job.rays.max_angle
    base = target.horizons[-1].depth + target.thickness.sum(axis=1)
    assert line.earth is not None
    if method == "full" and base.max() + 1 > line.earth.extent[1]:
        raise InputError("The layers reach below the velocity model. Extend it.")
    longest = 1.4 * np.median(base) * np.tan(np.radians(max_angle)) if method == "full" else 0
    wanted = data.offsets if method == "full" or not data.offsets else [min(data.offsets)]
    offsets, channel = shots.channels(wanted, longest)
    used = np.flatnonzero(channel >= 0)
    ends = shots.ends[0][used], shots.ends[1][used]
    near = np.flatnonzero(channel == 0)
    middle = (shots.ends[0][near, 0] + shots.ends[1][near, 0]) / 2
    wavelet, scale = _wavelet(
        line, data, file, near, np.interp(middle, line.x, line.time) + data.delay
    )
    if data.line_source:
        wavelet = line_source_wavelet(wavelet, file.dt)
    duration = np.max(np.sum(2 * target.thickness / target.vp, axis=1))
    with blaming(file.path):
        rays = trace_stack(
            target,
            line.x,
            ends,
            channel[used],
            full=method == "full",
            duration=duration + 2 / mean_frequency(wavelet, file.dt),
            max_angle=max_angle,
            line_source=data.line_source,
        )
    seen, crossed = (rays.trace >= 0).any(axis=1), rays.crossed.any(axis=1)
    if crossed.any():
        warn(
            f"{file.path}: the reference triplicates. For {crossed.sum()} places from "
            f"{line.x[crossed].min():.0f} to {line.x[crossed].max():.0f} m another branch arrives "
            f"at the same time, so the {method} method leaves those traces out."
        )
    if not seen.any():
        raise InputError(
            f"{file.path}: no ray to the reference at {offsets} m is usable. Check the offsets, "
            "rays.max_angle, and that the survey covers the line."
        )
    if (dark := ~seen & ~crossed).any():
        file.notes.append(f"no ray reflects near {dark.sum()} places, so '{method}' has none there")
    static = data.static_std * (rays.trace >= 0) * (len(offsets) > 1)
    traces = np.where(rays.trace >= 0, used[rays.trace], -1)
    # Gains are kept near one, and the wavelet takes their size.
    usual = np.median(rays.paths.gain[:, 0][traces >= 0])
    paths = rays.paths._replace(gain=rays.paths.gain / usual, static=static)
    return traces, paths, usual * wavelet, scale, {"offsets": offsets}


def _fitted_scale(
    windows: Windows, prior: PriorTable, x: np.ndarray, wells: Sequence[Blocked], file: SegyFile
) -> float:
    """From the blocked logs; or else from the prior's means, with a warning."""
    live = np.flatnonzero(windows.live.any(axis=1))
    vp, _, rho = mean_rocks(prior)
    layers = {"thickness": prior.fields["thickness"].mean.copy(), "vp": vp, "rho": rho}
    rows = []
    for well in wells:
        row = live[np.abs(x[live] - well.x).argmin()]
        if abs(x[row] - well.x) <= _WELL_REACH:
            rows.append(row)
            for name, values in layers.items():
                values[row] = np.where(np.isnan(well.values[name]), values[row], well.values[name])
    chosen = np.array(rows) if rows else live[:: len(live) // 50 + 1]
    scale, correlation = fit_scale(windows, prior, layers, chosen)
    if not rows:
        warn(
            f"{file.path}: with no wavelet scale and no well with tops, the scale was fitted to "
            "the prior's means. Contrasts in velocity then follow the prior's on average."
        )
    if not correlation > 0.7:
        warn(
            f"{file.path}: the {'blocked logs' if rows else 'prior means'} match it with a "
            f"correlation of only {correlation:.2f}. Check the wavelet's polarity and phase, and "
            "the reference."
        )
    return scale
