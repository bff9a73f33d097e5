"""The job's input: each shot's components, matched channel by channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.io.streamers import StreamerFile
from gpuinv.jobs.reconstruct.settings import Job, Motion, Traces
from gpuinv.jobs.settings import reading
from gpuinv.methods.streamers.ghosts import gradient_from
from gpuinv.methods.streamers.inputs import cable_depths
from gpuinv.methods.streamers.layout import Layout
from gpuinv.methods.streamers.wavefield import METHODS, choose_method

KEYS = ("pressure", "crossline", "vertical")
_FEWEST = 32  # live traces in a shot


class Shot(NamedTuple):
    """`traces` is the (component, streamer, channel) place in each file, or -1."""

    number: int
    source: np.ndarray
    layout: Layout
    traces: np.ndarray


def open_file(key: str, settings: Traces) -> StreamerFile:
    options = settings.options("trace_code", "scale", "quantity", "positive")
    with reading(key):
        file = SegyFile(settings.path, grid=False, domain="time", **options)
        file.axis  # noqa: B018  (it raises if there is no sample interval)
        file.notes[:] = [note for note in file.notes if "x_byte" not in note]  # about midpoints
        return StreamerFile(file, settings.trace_code)


class Shots:
    """The files that the method needs; None stands for a crossline component that is not given."""

    def __init__(self, job: Job) -> None:
        self.job, settings = job, [getattr(job, key) for key in KEYS]
        self.given = [own is not None for own in settings]
        self.method = (
            job.method
            if job.method == "slanted"
            else choose_method(job.method, self.given, [f"[{key}]" for key in KEYS])
        )
        self.settings = settings[: METHODS.get(self.method, 1)]
        self.files = [
            own and open_file(key, own) for key, own in zip(KEYS, self.settings, strict=False)
        ]
        self.names = [
            f"{key} ({own.path.name})" if own else key
            for key, own in zip(KEYS, settings, strict=True)
        ]
        self.pressure: StreamerFile = self.files[0]
        self.numbers = [n for n, own in self.pressure.shots.items() if len(own) >= _FEWEST]
        if not self.numbers:
            raise InputError(f"{self.pressure.path}: no shot has {_FEWEST} live traces.")
        if empty := sorted(self.pressure.records - set(self.numbers)):
            warn(f"{len(empty)} shots, the first {empty[0]}, have too few live traces to be used.")
        self.times, self.dt = self.pressure.file.axis, self.pressure.file.dt
        seen: dict[tuple, str] = {}
        for name, file, own in zip(self.names, self.files, self.settings, strict=False):
            if file:
                self.check_times(name, file)
                if (earlier := seen.setdefault((own.path, own.trace_code), name)) != name:
                    raise InputError(
                        f"{earlier} and {name} are the same traces. Set path, or trace_code."
                    )
                if missing := self.pressure.records ^ file.records:
                    raise InputError(
                        f"{name} and {self.names[0]} do not hold the same shots: only one has "
                        f"field record {min(missing)}."
                    )

    def check_times(self, name: str, file: StreamerFile) -> None:
        times = file.file.axis
        if times.shape != self.times.shape or not np.allclose(times, self.times, 0, 0.01 * self.dt):
            ours, theirs = (
                f"{len(t)} samples from {t[0]:g} to {t[-1]:g} s" for t in (times, self.times)
            )
            raise InputError(f"{name} has {ours}, but {self.names[0]} has {theirs}.")

    @contextmanager
    def about(self, number: int) -> Iterator[None]:
        """Name the file and the shot in an error."""
        try:
            yield
        except InputError as error:
            text = str(error).rstrip(".")
            raise InputError(f"{self.pressure.path}: shot {number}: {text}.") from None

    def locate(self, number: int) -> Shot:
        """A shot's geometry, from the headers alone."""
        own = self.pressure.shots[number]
        receivers, sources = (self.pressure.points(own, end) for end in ("receiver", "source"))
        if self.job.depth is not None:
            receivers[:, 2] = self.job.depth
        with self.about(number):
            if np.ptp(sources[:, :2], axis=0).max() > 50:
                raise InputError("it has several sources. Give each shot its own number at byte 9")
            if not sources[:, :2].any() and np.abs(receivers[:, :2]).max() > 2e4:
                raise InputError("it has no source coordinates (bytes 73-80)")
            source = np.median(sources, axis=0)
            layout = Layout.find(receivers, source, self.pressure.channels[own])
            if self.method in ("gmp", "slanted"):
                try:
                    cable_depths(layout.points[..., 2], layout.real.shape)
                except InputError as error:
                    raise InputError(
                        f"{error} Bytes 41-44 hold it as an elevation; or set depth"
                    ) from None
            if self.method != "slanted" and len(layout.points) < 2:
                raise InputError("it has one streamer, and interpolation needs two or more")
            traces = np.full((len(self.files), layout.real.size), -1)
            for row, name, file in zip(traces, self.names, self.files, strict=False):
                if file and number in file.shots:
                    at, near = layout.place(file.points(file.shots[number], "receiver"))
                    if near.mean() < 0.6 or len(set(at[near])) < near.sum():
                        raise InputError(
                            f"the receivers of {name} are not those of {self.names[0]}"
                        )
                    if near.mean() < 0.95:
                        warn(f"Some traces of {name} lie off the live pressure's cables, unused.")
                    row[at[near]] = file.shots[number][near]
        return Shot(number, source, layout, traces.reshape(-1, *layout.real.shape))

    def read(self, shot: Shot) -> np.ndarray:
        """The (component, streamer, channel, time) pressure and gradients; NaN where missing."""
        data = np.zeros((*shot.traces.shape, len(self.times)), np.float32)
        for values, traces, file, own in zip(
            data, shot.traces, self.files, self.settings, strict=True
        ):
            if not file:
                continue
            values[:] = file.file.read(traces) * np.float32(own.scale)
            if isinstance(own, Motion) and own.quantity != "gradient":
                values[:] = gradient_from(values, self.dt, own.quantity, self.job.water.density)
            if getattr(own, "positive", None) in ("port", "up"):
                values *= -1
        return data
