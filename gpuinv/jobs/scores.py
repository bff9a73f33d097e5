"""How good a result is: against the logs, against the seismic, and against a known truth."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuinv._errors import warn
from gpuinv.methods.tie import Tie, WellTie
from gpuinv.methods.wavelets import WEAK_TIE

KINDS = ("", "_p10", "_p90", "_background")
TIE_COLUMNS = {
    "tie_correlation": ("Correlation", "{:.2f}", 1),
    "shift_ms": ("Shift (ms)", "{:+.1f}", 1),
    "stretch_fraction": ("Largest stretch (%)", "{:.1f}", 100),
    "drift_ms": ("Sonic drift (ms)", "{:.1f}", 1),
}
SCORE_COLUMNS = {
    "error": ("Error (%)", "{:.1f}", 100),
    "bias": ("Bias (%)", "{:+.1f}", 100),
    "error_ratio": ("Error / background's", "{:.2f}", 1),
    "coverage": ("Log within P10–P90 (%)", "{:.0f}", 100),
}
LOGS_TEXT = (
    "The logs are averaged to the seismic's samples. These wells shaped the wavelet and the "
    "background, so this is not a blind test. An error ratio under 1 is a gain on the background, "
    "and honest bounds hold about 80 % of a log."
)
BLIND_TEXT = (
    "Each well in turn is left out of the wavelet, the prior and the background, and then "
    "predicted. This is the accuracy to expect between wells."
)
NOISE_TEXT = (
    "The noise is the misfit to expect away from the wells. It exceeds the tie's own, since the "
    "wavelet and the shifts were fitted to those same samples: by twice or more if they are few."
)
METRICS = {
    "tie_correlation": "Correlation of synthetic and seismic, mean over the wells",
    "residual_ratio": "RMS of the residual, over the seismic's",
}
_SCORES = {
    "well_error_ratio": "standard deviation of ln(result / log) at wells, over the background's",
    "well_coverage": "share of the logs within P10–P90",
    "blind_error_ratio": "the same at wells left out in turn",
    "blind_coverage": "share of the left-out logs within P10–P90",
    "error": "RMS error of its logarithm against the truth",
    "background_error": "RMS error of the background's logarithm against the truth",
    "error_ratio": "the error against the truth, over the background's",
    "coverage": "share of the truth within P10–P90",
}


def meanings(name: str, label: str) -> dict[str, str]:
    """Of the metrics that one property has."""
    return {f"{name}_{score}": f"{label}: {text}" for score, text in _SCORES.items()}


def polarity_doubt(tie: Tie) -> str:
    """Why a tie does not settle the polarity; nothing if it does."""
    if any(well.good for well in tie.wells):
        return ""
    if tie.polarity_stated:
        return "The polarity is the one that the job states: no well ties well enough to test it."
    if any(well.real for well in tie.wells):
        return "The tie is weak, so phase and polarity are uncertain."
    return "There is no tie, so phase and polarity are undetermined."


@dataclass
class AtWell:
    """The results along one well, and the log of one property (NaN where there is none)."""

    log: np.ndarray
    curves: Mapping[str, np.ndarray]
    name: str = "zp"

    def score(self, test: str) -> dict[str, float]:
        """Errors are standard deviations of logarithms; a ratio under 1 beats the background.

        `test` is "well" or "blind".
        """
        prefix = f"{self.name}_{test}_"
        use = np.isfinite(self.log) & np.isfinite(self.curves[self.name])
        if use.sum() < 2:
            return {}
        log, (found, low, high, trend) = (
            self.log[use],
            (self.curves[self.name + k][use] for k in KINDS),
        )
        error, before = np.std(np.log(found / log)), np.std(np.log(trend / log))
        return {
            f"{prefix}error": float(error),
            f"{prefix}bias": float(np.mean(np.log(found / log))),
            f"{prefix}error_ratio": float(error / max(before, 1e-12)),
            f"{prefix}coverage": float(np.mean((low <= log) & (log <= high))),
        }


def tie_row(tie: WellTie) -> dict[str, Any]:
    """A well's entry in the summary, before its scores."""
    return {
        "name": tie.log.name,
        "tie_correlation": tie.correlation,
        "shift_ms": 1e3 * tie.shift,
        "stretch_fraction": tie.stretch,
        "drift_ms": 1e3 * tie.log.drift,
    }


def means_over_wells(wells: Sequence[Mapping[str, Any]], name: str) -> dict[str, float]:
    """The tie's metric and those of one property, from the wells' entries of the same names."""
    keys = ["tie_correlation", *(f"{name}_{score}" for score in _SCORES)]
    found = {key: [well[key] for well in wells if key in well] for key in keys}
    return {key: float(np.mean(values)) for key, values in found.items() if values}


def table(
    wells: Sequence[Mapping[str, Any]],
    columns: dict[str, tuple],
    prefix: str = "",
    first: str = "Well",
) -> list[list[str]]:
    """The wells' entries as text, under a row of headings."""
    rows = [[first, *(label for label, _, _ in columns.values())]]
    for well in wells:
        values = [
            (well.get(prefix + key), form, scale) for key, (_, form, scale) in columns.items()
        ]
        rows.append([well["name"], *("" if v is None else f.format(v * s) for v, f, s in values)])
    return rows


def warn_of_poor_fit(metrics: Mapping[str, float]) -> None:
    for test, where in (("well", "the wells"), ("blind", "wells left out")):
        if metrics.get(f"zp_{test}_error_ratio", 0) > 1.1:
            warn(f"At {where} the impedance is further from the logs than the background is.")
    if metrics["residual_ratio"] > 0.85 and metrics.get("tie_correlation", 1) >= WEAK_TIE:
        warn(
            "The result explains little of the seismic. Check the wavelet's scale and the noise "
            "level, and look for a constant offset or noise bursts in the traces."
        )


class Totals:
    """Sums over tiles, for the metrics of the whole volume."""

    def __init__(self, margin: int) -> None:
        # Near the ends, reflectors beyond the window explain part of the seismic.
        self._inner = slice(margin, -margin or None)
        self.sums: dict[str, np.ndarray] = defaultdict(partial(np.zeros, 2))

    def add(self, name: str, values: np.ndarray, where: np.ndarray) -> None:
        self.sums[name] += np.sum(values, where=where, dtype=float), where.sum()

    def merge(self, sums: Mapping[str, np.ndarray]) -> None:
        for name, pair in sums.items():
            self.sums[name] += pair

    def mean(self, name: str) -> float:
        total, count = self.sums[name]
        return float(total / (count or np.nan))

    def add_fit(self, seismic: np.ndarray, residual: np.ndarray) -> None:
        known = np.isfinite(residual[..., self._inner])
        for name, values in (("residual", residual), ("seismic", seismic)):
            self.add(name, np.where(known, values[..., self._inner], 0).astype(float) ** 2, known)

    def residual_ratio(self) -> float:
        return (self.mean("residual") / (self.mean("seismic") or np.nan)) ** 0.5

    def add_truth(self, name: str, truth: np.ndarray, volumes: Mapping[str, np.ndarray]) -> None:
        known = truth > 0
        found, low, high, trend = (volumes[name + kind] for kind in KINDS)
        truth = np.where(known, truth, 1)
        self.add(f"{name} error", np.log(found / truth) ** 2, known)
        self.add(f"{name} background", np.log(trend / truth) ** 2, known)
        self.add(f"{name} inside", (low <= truth) & (truth <= high), known)

    def against_truth(self, name: str) -> dict[str, float]:
        """The RMS errors of the result's and background's logarithms, their ratio, and coverage."""
        error, before = (self.mean(f"{name} {part}") ** 0.5 for part in ("error", "background"))
        return {
            f"{name}_error": error,
            f"{name}_background_error": before,
            f"{name}_error_ratio": error / (before or np.nan),
            f"{name}_coverage": self.mean(f"{name} inside"),
        }
