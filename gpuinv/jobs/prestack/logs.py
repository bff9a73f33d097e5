"""The wells' elastic logs, with what was not measured predicted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.wells import Well
from gpuinv.methods.elastic_logs import MIN_VPVS, log_elastic_impedance
from gpuinv.methods.stack_model import log_ratio
from gpuinv.methods.timedepth import TimeLog
from gpuinv.physics.rock import gardner_velocity, shear_velocity

_LEAST_SHEAR_TIME = 0.06  # s of shear log from which more can be predicted
_NOTICED = 0.05  # the share of a log that may be predicted with only a note


@dataclass(frozen=True)
class ElasticWell:
    """`earth` is (3, sample) ln(Zp, Zs, rho), and `measured` says where each is not predicted."""

    well: Well
    earth: np.ndarray
    measured: np.ndarray

    def log(self, values: np.ndarray) -> TimeLog:
        return self.well.log.holding(values)

    def retimed(self, time: np.ndarray) -> "ElasticWell":
        return replace(self, well=replace(self.well, log=self.well.log.retimed(time)))

    def at_angle(self, angle: float, dt: float) -> TimeLog:
        """The elastic impedance. Vs/Vp is averaged over a sample, or log noise would add up."""
        ratio = self.log(log_ratio(self.earth)).averaged(self.well.log.time, dt)
        return self.log(log_elastic_impedance(self.earth, angle, ratio))


def complete_logs(
    wells: Sequence[Well], lithology: str, notes: Notes | None = None
) -> list[ElasticWell]:
    """Fill the gaps in the shear logs from what these wells logged, or else from a published line.

    Without `notes`, nothing is said of it.
    """
    raw = [_measured(well.log) for well in wells]
    vp, vs, _ = np.hstack([rocks for rocks, _ in raw])
    known = np.isfinite(vs)
    logged = np.concatenate([np.gradient(well.log.time) for well in wells])[known].sum()
    fitted = logged >= _LEAST_SHEAR_TIME and np.ptp(vp[known]) > 0.05
    line = np.polyfit(vp[known], vs[known], 1) if fitted else None
    source = (
        "the wells' own trend of vs on vp" if fitted else f"the line for brine-filled {lithology}"
    )
    completed = []
    for well, ((vp, vs, rho), measured) in zip(wells, raw, strict=True):
        if share := 1 - measured[1].mean():
            lacks = (
                "has no shear log" if share == 1 else f"lacks shear over {share:.0%} of its logs"
            )
            message = f"{lacks}; vs is predicted from {source}"
            if notes is not None:
                notes[f"well {well.log.name}"].append(message)
            if notes is not None and share > _NOTICED:
                warn(f"Well {well.log.name} {message}. That misses any gas in the well.")
            guess = (
                np.log(shear_velocity(np.exp(vp), lithology))
                if line is None
                else np.polyval(line, vp)
            )
            vs = np.where(measured[1], vs, np.minimum(guess, vp - np.log(1.35)))
        completed.append(ElasticWell(well, np.array([vp + rho, vs + rho, rho]), measured))
    return completed


def _measured(log: TimeLog) -> tuple[np.ndarray, np.ndarray]:
    """ln(vp, vs, rho) with NaN for missing shear, and where each was measured."""
    assert log.log_shear is not None
    assert log.log_density is not None
    gardner = np.log(gardner_velocity(np.exp(log.log_impedance)))
    vp = np.where(np.isnan(log.log_density), gardner, log.log_impedance - log.log_density)
    ratio = np.exp(vp - log.log_shear)
    credible = (ratio > MIN_VPVS) & (ratio < 15)
    if credible.sum() < np.isfinite(ratio).sum() / 2:
        raise InputError(
            f"Well {log.name}: its logs give a Vp/Vs of about {np.nanmedian(ratio):.2f}, which no "
            "rock has. Check the shear log's curve and unit (curves, units)."
        )
    rocks = np.array([vp, np.where(credible, log.log_shear, np.nan), log.log_impedance - vp])
    return rocks, np.array([np.isfinite(vp), credible, np.isfinite(log.log_density)])
