"""How good a result is: against the logs, against the seismic, and against a known truth."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuinv._errors import warn
from gpuinv.methods.tie import WellTie
from gpuinv.methods.wavelets import WEAK_TIE

KINDS = ("", "_p10", "_p90", "_background")
TIE_COLUMNS = {
    "tie_correlation": ("Correlation", "{:.2f}", 1),
    "shift_seconds": ("Shift (ms)", "{:+.1f}", 1e3),
    "stretch": ("Largest stretch (%)", "{:.1f}", 100),
    "drift_seconds": ("Sonic drift (ms)", "{:.1f}", 1e3),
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


@dataclass
class AtWell:
    """The results along one well, and the log of one property (NaN where there is none)."""

    log: np.ndarray
    curves: Mapping[str, np.ndarray]
    name: str = "zp"

    def score(self, prefix: str = "") -> dict[str, float]:
        """Errors are standard deviations of logarithms; a ratio under 1 beats the background."""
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
        "shift_seconds": tie.shift,
        "stretch": tie.stretch,
        "drift_seconds": tie.log.drift,
    }


def means_over_wells(wells: Sequence[Mapping[str, Any]], prefix: str = "") -> dict[str, float]:
    """The metrics of one property, whose keys in the wells' entries start with `prefix`."""
    keys = {"tie_correlation": "tie_correlation"}
    for score in ("error_ratio", "coverage"):
        keys[f"{prefix}well_{score}"] = prefix + score
        keys[f"{prefix}blind_{score}"] = f"{prefix}blind_{score}"
    found = {name: [well[key] for well in wells if key in well] for name, key in keys.items()}
    return {name: float(np.mean(values)) for name, values in found.items() if values}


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


def warn_of_poor_fit(metrics: Mapping[str, float], prefix: str = "") -> None:
    for name, where in (("well_error_ratio", "the wells"), ("blind_error_ratio", "wells left out")):
        if metrics.get(prefix + name, 0) > 1.1:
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

    def against_truth(self, name: str) -> tuple[float, float, float, float]:
        """The RMS errors of the result's and background's logarithms, their ratio, and coverage."""
        error, before = (self.mean(f"{name} {part}") ** 0.5 for part in ("error", "background"))
        return error, before, error / (before or np.nan), self.mean(f"{name} inside")
