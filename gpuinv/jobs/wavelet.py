"""The wavelet of a job, and the well tie that gives it phase and scale."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpuinv.io.wavelet import read_wavelet
from gpuinv.jobs.settings import Number, Positive, Settings, Span, TextFile, reading
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.wells import Well
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.tie import Tie, tie_wells
from gpuinv.methods.wavelets import CORNERS, make_wavelet, statistical_wavelet
from gpuinv.physics.wavelets import rotate_phase

_NEAR_WELL = 10  # traces each way that feed the statistical wavelet


class WaveletSettings(Settings):
    kind: Literal[
        "auto", "least-squares", "statistical", "ricker", "gabor", "ormsby", "bandpass"
    ] = "auto"
    file: TextFile | None = None
    frequency: Positive | list[Number] | None = None
    length: Annotated[Positive, Field(le=2)] | None = None
    phase: Annotated[Number, Field(ge=-360, le=360)] | None = None
    polarity: Literal["auto", "normal", "reversed"] = "auto"
    scale: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and (self.kind != "auto" or self.length):
            raise ValueError("a wavelet from a file takes neither kind nor length")
        if (self.kind in CORNERS) != (self.frequency is not None):
            raise ValueError(f"frequency goes with the kinds {', '.join(CORNERS)}, which need it")
        if self.kind == "least-squares" and self.constrained:
            raise ValueError("a least-squares wavelet finds its own phase, polarity and scale")
        return self

    @property
    def constrained(self) -> bool:
        return self.phase is not None or self.scale is not None or self.polarity != "auto"

    @property
    def least_squares(self) -> bool:
        """With nothing else asked for, wells shape the wavelet."""
        return self.kind == "least-squares" or (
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

    def untied(self, base: np.ndarray) -> np.ndarray:
        """The wavelet at its stated phase and polarity, for when there is no well."""
        return rotate_phase(base, (self.phase or 0) + 180 * (self.polarity == "reversed"))


class TieSettings(Settings):
    window: Span | None = None
    max_shift: Annotated[Number, Field(ge=0, le=0.25)] = 0.024
    max_stretch: Annotated[Number, Field(ge=0, le=0.3)] = 0.05


def base_wavelet(
    settings: WaveletSettings, survey: Survey, window: slice, wells: Sequence[Well]
) -> np.ndarray:
    """The wavelet before any well has shaped or scaled it."""
    dt = survey.file.dt
    if settings.file:
        with reading("wavelet.file"):
            return read_wavelet(settings.file.path, dt, **settings.file.options())
    if settings.frequency is not None:
        return make_wavelet(settings.kind, settings.frequency, dt=dt, length=settings.length).values
    middle = survey.file.axis[window].mean(keepdims=True)
    blocks = [survey.index[survey.around(well.cells(middle), (_NEAR_WELL,) * 2)] for well in wells]
    numbers = np.unique(
        np.concatenate([b.ravel() for b in blocks or [survey.index[survey.spread()]]])
    )
    return statistical_wavelet(
        with_gaps(survey.file.read(numbers, window)).astype(float), dt, settings.length
    )


def tie(
    wells: Sequence[Well],
    window: slice,
    base: np.ndarray,
    wavelet: WaveletSettings,
    limits: TieSettings,
) -> Tie:
    """Tie the wells within a window of samples."""
    return tie_wells(
        [well.log for well in wells],
        [well.trace(window) for well in wells],
        wells[0].survey.file.axis[window],
        base,
        least_squares=wavelet.least_squares,
        phases=wavelet.phases(),
        scale=wavelet.scale,
        max_shift=limits.max_shift,
        max_stretch=limits.max_stretch,
    )
