"""A survey that a job lays out, and its shots through the job's model."""

from typing import Annotated

import numpy as np
from pydantic import Field

from gpuinv._errors import InputError
from gpuinv.backend import pieces
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import source_wavelet
from gpuinv.jobs.gridded.settings import Source
from gpuinv.jobs.settings import Count, Number, Positive, Settings
from gpuinv.methods.engine import Engine
from gpuinv.methods.records import Records
from gpuinv.methods.shots import Acquisition, model_shots

Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
SHOTS_TO_A_CORE = 8  # in one piece


class Line(Settings):
    start: Point
    """The first point, `[x, z]` or `[x, y, z]`, in metres from the model's node 0."""
    step: Point | None = None
    """From each point to the next, in metres. A `count` over 1 needs it."""
    count: Annotated[Count, Field(le=1_000_000)] = 1
    """How many points."""


class Layout(Settings):
    sources: Annotated[list[Line], Field(min_length=1)]
    """Straight lines of shots."""
    receivers: Annotated[list[Line], Field(min_length=1)]
    """Straight lines of receivers, which record every shot."""
    moving: bool = False
    """`true` makes the receivers' x and y offsets from each source, as for a streamer."""
    duration: Annotated[Positive, Field(le=100)]
    """The record's length, in seconds."""
    dt: Annotated[Number, Field(ge=1e-6, le=0.05)] = 0.004
    """Its sample interval, in seconds. The engine chooses its own time step."""


def _points(lines: list[Line], axes: int) -> np.ndarray:
    for line in lines:
        if {len(line.start), len(line.step or line.start)} != {axes} or (
            line.count > 1 and not line.step
        ):
            raise InputError(
                f"survey: each line needs a start, and with a count a step, of {axes} numbers."
            )
    return np.vstack(
        [line.start + np.outer(range(line.count), line.step or line.start) for line in lines]
    )


class Modelling:
    """`lead` is how many samples the wavelet starts before time zero."""

    def __init__(self, layout: Layout, earth: Earth, source: Source) -> None:
        self.earth, self.dt, axes = earth, layout.dt, earth.velocity.ndim
        sources, receivers = _points(layout.sources, axes), _points(layout.receivers, axes)
        if layout.moving:
            receivers = receivers + (sources * (np.arange(axes) < axes - 1))[:, None]
        self.survey = Acquisition.checked(earth.velocity.shape, earth.spacing, sources, receivers)
        self.samples = round(layout.duration / layout.dt) + 1
        self.wavelet, self.lead = source_wavelet(source, layout.dt, self.samples)

    def gathers(self, engine: Engine, shots: np.ndarray) -> np.ndarray:
        """From the wavelet's start."""
        earth, ends = self.earth, (self.survey.sources[shots], self.survey.receivers[shots])
        setup = (earth.velocity, earth.spacing, *ends, self.wavelet, self.dt)
        return np.asarray(model_shots(*setup, **engine.keywords()))

    def in_pieces(self, work: pieces.Work, total: np.ndarray) -> None:
        shots, cores = np.arange(len(self.survey.sources)), pieces.runner().cores
        size = pieces.even_size(len(shots), SHOTS_TO_A_CORE * cores, cores)
        pieces.total(work, shots, [total], size, "Modelling groups of shots")

    def blank(self) -> Records:
        """Records of this survey that take no memory, for planning."""
        shape = (*self.survey.offsets.shape, len(self.wavelet))
        return self._records(np.broadcast_to(np.float32(1), shape))

    def records(self, engine: Engine) -> Records:
        gathers = np.zeros((*self.survey.offsets.shape, len(self.wavelet)), np.float32)
        self.in_pieces(lambda shots: [pieces.Patch(shots, self.gathers(engine, shots))], gathers)
        return self._records(gathers)

    def _records(self, gathers: np.ndarray) -> Records:
        return Records.checked(gathers, self.survey, self.wavelet, self.dt, None, None)
