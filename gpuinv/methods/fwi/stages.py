"""The schedule of an inversion: stages, each a run of bands."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from gpuinv._errors import InputError, check_choice
from gpuinv.methods import arrays
from gpuinv.methods.fwi.misfits import MISFITS
from gpuinv.methods.records import Records
from gpuinv.physics.wavelets import mean_frequency


@dataclass(frozen=True)
class WaveformStage:
    """One stage of `invert_waveforms`. A None among the first five takes that call's own value.

    Parameters
    ----------
    offset_range : the nearest and farthest to use, within the call's own.
    salt : "out" takes the salt out, ends each trace where the salt would show, and updates the
        sediments above and beside it. "edge" puts it back with a sharp edge, and moves that too. By
        default any salt stays where it is.
    freeze_flat : a fraction of the velocity, such as 0.02. The stage begins by migrating, and
        freezes the model from the top down to where the gathers' moveout shows a larger error.
    """

    bands: Sequence[float] | None = None
    iterations: int | None = None
    misfit: str | None = None
    smoothing: float | Sequence[float] | None = None
    total_variation: float | None = None
    offset_range: tuple[float, float] | None = None
    salt: str | None = None
    freeze_flat: float | None = None


class Leg(NamedTuple):
    """One band of a stage. `first` says that it opens the stage."""

    stage: int
    first: bool
    corner: float
    iterations: int
    misfit: str
    smoothing: np.ndarray
    total_variation: float
    offset_range: tuple[float, float] | None
    salt: str | None
    freeze_flat: float | None


def moves_salt(legs: Sequence[Leg]) -> bool:
    return any(leg.salt == "edge" for leg in legs)


def _corners(bands: Sequence[float] | None, records: Records) -> list[float]:
    if bands is None:
        centre = np.median([mean_frequency(t, records.dt) for t in records.fullest() if t.any()])
        bands = [float(f"{share * centre:.2g}") for share in (0.5, 0.8, 1.3)]
    corners = arrays.as_real("bands", bands, np.float64).ravel()
    if not (corners.size and (np.diff(corners, prepend=0) > 0).all()) or (
        corners[-1] > 0.3 / records.dt
    ):
        raise InputError(f"bands must be increasing frequencies, up to {0.3 / records.dt:g} Hz.")
    return corners.tolist()


def _legs(number: int, stage: Any, records: Records) -> list[Leg]:
    arrays.check_count("iterations", stage.iterations)
    check_choice("misfit", stage.misfit, MISFITS)
    if stage.salt is not None:
        check_choice("salt", stage.salt, ("out", "edge"))
    arrays.positive("total_variation", stage.total_variation, zero=True)
    if (arrays.positive("freeze_flat", stage.freeze_flat) or 0) > 0.2:
        raise InputError("freeze_flat is a fraction of the velocity, above 0 and up to 0.2.")
    axes, lengths = len(records.survey.shape), arrays.as_real("smoothing", stage.smoothing)
    if lengths.shape not in ((), (axes,)) or not 0 <= lengths.min() <= lengths.max() < np.inf:
        raise InputError(f"smoothing is in metres, 0 or more: one number, or {axes}.")
    records.within(stage.offset_range)
    rest = (stage.total_variation, stage.offset_range, stage.salt, stage.freeze_flat)
    cells = lengths / np.array(records.survey.spacing)
    return [
        Leg(number, index == 0, corner, stage.iterations, stage.misfit, cells, *rest)
        for index, corner in enumerate(_corners(stage.bands, records))
    ]


def schedule(
    stages: Sequence[WaveformStage] | None, usual: WaveformStage, records: Records
) -> tuple[Leg, ...]:
    """Every band of every stage, checked. A leg's smoothing is in cells."""
    if stages is not None and not (
        isinstance(stages, Sequence) and stages and all(type(s) is WaveformStage for s in stages)
    ):
        raise InputError("stages must be a list of one gpuinv.WaveformStage or more.")
    legs = []
    for number, stage in enumerate(stages or [usual]):
        given = {f.name: v for f in fields(stage) if (v := getattr(stage, f.name)) is not None}
        try:
            legs += _legs(number, replace(usual, **given), records)
        except InputError as error:
            raise InputError(f"Stage {number + 1}: {error}" if stages else str(error)) from None
    return tuple(legs)
