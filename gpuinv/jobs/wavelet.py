"""The wavelet of a job, and the well tie that gives it phase and scale."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpuinv._errors import warn
from gpuinv.io.table_write import write_table
from gpuinv.io.wavelet import read_wavelet
from gpuinv.jobs.settings import Number, Positive, Settings, Span, TextFile, reading
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.wells import Well
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.tie import Tie, tie_wells
from gpuinv.methods.timedepth import TimeLog
from gpuinv.methods.wavelets import CORNERS, make_wavelet, statistical_wavelet
from gpuinv.physics.wavelets import rotate_phase

_NEAR_WELL = 10  # traces each way that feed the statistical wavelet


class WaveletSettings(Settings):
    kind: Literal[
        "auto", "least_squares", "statistical", "ricker", "gabor", "ormsby", "bandpass"
    ] = "auto"
    """`"auto"` is least squares where wells are tied; but statistical if none is, or if the phase,
    polarity or scale is set."""
    file: TextFile | None = None
    """A wavelet file, in place of `kind`. It keeps its own phase."""
    frequency: Positive | list[Number] | None = None
    """In Hz: the peak for Ricker and Gabor, four corners for Ormsby, two for band-pass."""
    length: Annotated[Positive, Field(le=2)] | None = None
    """In seconds. By default about four periods, and for an estimated wavelet at most 0.25 s."""
    phase: Annotated[Number, Field(ge=-360, le=360)] | None = None
    """A constant rotation in degrees. By default fitted where wells are tied, and otherwise 0."""
    polarity: Literal["auto", "normal", "reversed"] = "auto"
    """Normal makes an increase in impedance a peak. `"auto"` leaves it to the tie, and without one
    is normal."""
    scale: Positive | None = None
    """The factor from the wavelet to seismic amplitude. By default fitted."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and (self.kind != "auto" or self.length):
            raise ValueError("a wavelet from a file takes neither kind nor length")
        if (self.kind in CORNERS) != (self.frequency is not None):
            raise ValueError(f"frequency goes with the kinds {', '.join(CORNERS)}, which need it")
        if self.kind == "least_squares" and self.constrained:
            raise ValueError("a least-squares wavelet finds its own phase, polarity and scale")
        return self

    @property
    def constrained(self) -> bool:
        return self.phase is not None or self.scale is not None or self.polarity != "auto"

    @property
    def least_squares(self) -> bool:
        """With nothing else asked for, wells shape the wavelet."""
        return self.kind == "least_squares" or (
            self.kind == "auto" and not self.file and not self.constrained
        )

    def phases(self) -> np.ndarray:
        """The rotations to choose from. A file's wavelet keeps its phase unless one is given."""
        known = self.phase is not None or self.file is not None
        normal = np.array([self.phase or 0.0]) if known else np.arange(-88.0, 91, 2)
        return np.concatenate(
            [
                normal + turn
                for turn, name in ((0, "normal"), (180, "reversed"))
                if self.polarity in ("auto", name)
            ]
        )

    def resolved_kind(self, tied: bool) -> str:
        if self.kind != "auto" or self.file:
            return self.kind
        return "least_squares" if tied and self.least_squares else "statistical"

    def untied(self, base: np.ndarray) -> np.ndarray:
        """The wavelet at its stated phase and polarity, for when there is no well."""
        return rotate_phase(base, (self.phase or 0) + 180 * (self.polarity == "reversed"))


class TieSettings(Settings):
    window: Span | None = None
    """The first and last time, in seconds, of the tie and the wavelet's estimate. By default the
    job's window."""
    max_shift: Annotated[Number, Field(ge=0, le=0.25)] = 0.024
    """The largest bulk shift of a well, in seconds; 0 trusts the checkshots."""
    max_stretch: Annotated[Number, Field(ge=0, le=0.3)] = 0.05
    """The largest relative change in an interval's time; 0 allows none."""


AS_TIED = TieSettings(max_shift=0, max_stretch=0)  # for wells whose times are settled


def wavelet_traces(survey: Survey, window: slice, wells: Sequence[Well]) -> np.ndarray:
    """The numbers of the traces that feed a statistical wavelet."""
    middle = survey.file.axis[window].mean(keepdims=True)
    blocks = [survey.index[survey.around(well.cells(middle), (_NEAR_WELL,) * 2)] for well in wells]
    return np.unique(np.concatenate([b.ravel() for b in blocks or [survey.index[survey.spread()]]]))


def base_wavelet(settings: WaveletSettings, dt: float, traces: np.ndarray) -> np.ndarray:
    """The wavelet before any well has shaped or scaled it."""
    if settings.file:
        with reading("wavelet.file"):
            return read_wavelet(settings.file.path, dt, **settings.file.options())
    if settings.frequency is not None:
        return make_wavelet(settings.kind, settings.frequency, dt=dt, length=settings.length).values
    return statistical_wavelet(with_gaps(traces).astype(float), dt, settings.length)


def tie(
    logs: Sequence[TimeLog],
    traces: Sequence[np.ndarray],
    times: np.ndarray,
    base: np.ndarray,
    wavelet: WaveletSettings,
    limits: TieSettings,
) -> Tie:
    """Tie each log to its trace, as the settings allow."""
    return tie_wells(
        logs,
        traces,
        times,
        base,
        least_squares=wavelet.least_squares,
        phases=wavelet.phases(),
        scale=wavelet.scale,
        max_shift=limits.max_shift,
        max_stretch=limits.max_stretch,
        check_delay=limits is not AS_TIED,
    )


def check_noise(stated: float | None, tied: Tie) -> None:
    if stated and stated < tied.noise.std / 3:
        warn(
            f"noise_std is {stated:.3g}, but the well tie gives {tied.noise.std:.3g} in seismic "
            "amplitude. The result will fit noise, and its bounds will be too narrow."
        )


def write_wavelet(path: Path, wavelet: np.ndarray, dt: float) -> None:
    """As a table that `wavelet.file` reads."""
    time = dt * (np.arange(len(wavelet)) - len(wavelet) // 2)
    write_table(path, {"time (s)": time, "amplitude": wavelet})
