"""How good the result is: against the logs, at wells left out, and against a known truth."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gpuinv.jobs.poststack.model import Inputs, Model, build_model
from gpuinv.jobs.wavelet import TieSettings
from gpuinv.jobs.wells import Well
from gpuinv.methods.tiles import halo

CURVES = ("zp", "zp_p10", "zp_p90", "zp_background")
_SMALL_SURVEY = 1_500_000  # samples


@dataclass
class AtWell:
    """The result along one well, and its log averaged to the samples (NaN beyond the log)."""

    log: np.ndarray
    curves: dict[str, np.ndarray]

    def score(self) -> dict[str, float]:
        """Errors are standard deviations in ln(impedance); a ratio under 1 beats the background."""
        use = np.isfinite(self.log) & np.isfinite(self.curves["zp"])
        if use.sum() < 2:
            return {}
        log, (zp, low, high, trend) = self.log[use], (self.curves[name][use] for name in CURVES)
        error, before = np.std(np.log(zp / log)), np.std(np.log(trend / log))
        return {
            "error": float(error),
            "bias": float(np.mean(np.log(zp / log))),
            "error_ratio": float(error / max(before, 1e-12)),
            "coverage": float(np.mean((low <= log) & (log <= high))),
        }


def log_on_samples(well: Well, inputs: Inputs) -> np.ndarray:
    """The well's impedance averaged over each sample of the window."""
    averaged = well.log.averaged(inputs.times, inputs.survey.file.dt)
    return np.where(well.log.covers(inputs.times), np.exp(averaged), np.nan)


def leave_out(inputs: Inputs, model: Model, well: Well) -> AtWell:
    """Invert at a well with the wavelet, prior and background of the other wells only.

    The well keeps its tied times, or there would be nothing to compare sample by sample.
    """
    others = [other for other in model.wells if other is not well]
    blind = build_model(inputs, others, TieSettings(max_shift=0, max_stretch=0))
    rows, columns = well.cells(inputs.times)
    # Blocks of one size, wide enough for any of the wells, share a compiled program.
    spans = np.max([np.ptp(other.cells(inputs.times), axis=1) for other in model.wells], axis=0)
    centre = [(axis.min() + axis.max()) // 2 for axis in (rows, columns)]
    block = inputs.survey.around(centre, (spans + 1) // 2 + halo(inputs.lengths))
    if inputs.survey.index.size * len(rows) < _SMALL_SURVEY:  # its own program is compiled already
        block = inputs.survey.around(centre, inputs.survey.shape)
    background, variance = blind.background(block)
    volumes = blind.inversion(inputs).invert(inputs.seismic(block), background, variance)
    volumes["zp_background"] = background
    path = (rows - block[0].start, columns - block[1].start, np.arange(len(rows)))
    return AtWell(log_on_samples(well, inputs), {name: volumes[name][path] for name in CURVES})


class Totals:
    """Sums over tiles, for the metrics of the whole volume."""

    def __init__(self, margin: int) -> None:
        # Near the ends, reflectors beyond the window explain part of the seismic.
        self._inner = slice(margin, -margin or None)
        self._sums: dict[str, float] = defaultdict(float)

    def add(self, volumes: dict[str, np.ndarray]) -> None:
        residual = volumes["residual"][..., self._inner]
        known = np.isfinite(residual)
        self._add("residual", residual, known)
        self._add("seismic", volumes["seismic"][..., self._inner], known)
        if "truth" in volumes:
            truth = volumes["truth"]
            known = truth > 0
            truth = np.where(known, truth, 1)
            self._add("error", np.log(volumes["zp"] / truth), known)
            self._add("background", np.log(volumes["zp_background"] / truth), known)
            self._add("inside", (volumes["zp_p10"] <= truth) & (truth <= volumes["zp_p90"]), known)
            self._sums["count"] += float(known.sum())

    def _add(self, name: str, values: np.ndarray, where: np.ndarray) -> None:
        flat = np.where(where, values, 0).astype(float).ravel()
        self._sums[name] += float(flat @ flat)

    def metrics(self) -> dict[str, float]:
        sums = self._sums
        metrics = {"residual_ratio": (sums["residual"] / (sums["seismic"] or np.nan)) ** 0.5}
        if sums["count"]:
            metrics["zp_error"] = (sums["error"] / sums["count"]) ** 0.5
            metrics["background_error"] = (sums["background"] / sums["count"]) ** 0.5
            metrics["zp_error_ratio"] = (sums["error"] / (sums["background"] or np.nan)) ** 0.5
            metrics["coverage"] = sums["inside"] / sums["count"]
        return metrics
