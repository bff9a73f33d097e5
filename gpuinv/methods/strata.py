"""A well's layers, carried between curves: each keeps its share of the time in its unit.

A unit lies between two curves. One more over the top curve, and one under the last, run parallel
to it. The unit variables are each layer's ln(impedance), then each one's share, then each bound's
shift. All are departures from what the well and the curves give.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from gpuinv._errors import InputError
from gpuinv.backend.running import running_max, running_sum
from gpuinv.methods.well_layers import MOST_LAYERS, checked_layers

OUTSIDE = 2.5  # periods of rock beyond the outer curves
_SNAP = 0.2  # periods from a curve to the interface that it stands for
_SHARE_STD, _SHIFT_STD = 0.6, 0.07  # the second in periods
_LEAST_SPREAD, _COMMON_TIME = 0.03, 0.5
# Far from the well, the variances of ln(impedance) in units of the layers' own: of a part of a bed,
# of a bed, of all near in time, and of sands that grow more or less like shale together.
_OWN, _BED, _COMMON, _FACIES = 0.04, 0.4, 0.3, 0.4


class Strata(NamedTuple):
    """Over layers from the top down. `member` is (layer, unit), and times are in any one unit."""

    log_impedance: Any
    share: Any
    member: Any
    spread: Any
    shift_std: Any

    def layers(self, x: jax.Array, bounds: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each layer's ln(impedance), and the times of the edges."""
        count = len(self.share)
        bounds = running_max(bounds + self.shift_std * x[2 * count :])
        share = self.share * jnp.exp(_SHARE_STD * x[count : 2 * count])
        times = share * (self.member @ (jnp.diff(bounds) / (share @ self.member)))
        edges = running_sum(jnp.append(bounds[0], times))
        return self.log_impedance + self.spread * x[:count], edges


class Carried(NamedTuple):
    """The strata in seconds, with their variables' mean and covariance at the well.

    `stationary` is their covariance far from it. `source` is each one's layer at the well, or -1.
    ln(vp) is `log_vp` there, and then follows ln(impedance) with the slope `vp_slope`; apart from
    that, it has the first of `vp_stds` at the well and the second far away.
    """

    strata: Strata
    start: np.ndarray
    covariance: np.ndarray
    stationary: np.ndarray
    source: np.ndarray
    log_vp: np.ndarray
    vp_slope: float
    vp_stds: tuple[np.ndarray, float]


def with_outer_units(curves: np.ndarray, period: float) -> np.ndarray:
    """From (curve, trace) times, oldest first, to (trace, bound) times from the top down."""
    return np.vstack([curves[-1] - OUTSIDE * period, curves[::-1], curves[0] + OUTSIDE * period]).T


def _snapped(
    edges: np.ndarray, impedance: np.ndarray, times: np.ndarray, signs: np.ndarray, period: float
) -> np.ndarray:
    """Each curve moved to the strongest interface near it that has its polarity, if any."""
    steps, gaps = np.diff(impedance), (edges[1:-1] - times[:, None]) / (_SNAP * period)
    fitting = np.where(signs[:, None] == 0, np.abs(steps), signs[:, None] * steps)
    score = fitting * np.exp(-(gaps**2) / 2) * (np.abs(gaps) < 2)
    return np.maximum.accumulate(np.where(score.max(1) > 0, edges[1 + score.argmax(1)], times))


def _detrended(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    return values - np.polyval(np.polyfit(times, values, 1 if len(times) > 4 else 0), times)


def _shale_line(layers: xr.Dataset, impedance: np.ndarray) -> float:
    """The ln(impedance) of the shaliest quarter of the layers, or without a gamma ray of all."""
    gamma = layers["gamma"].values if "gamma" in layers else np.nan * impedance
    known = gamma[np.isfinite(gamma)]
    return float((impedance[gamma >= np.percentile(known, 75)] if len(known) else impedance).mean())


def carry(
    layers: xr.Dataset, bounds: np.ndarray, well: int, polarity: np.ndarray, period: float
) -> Carried:
    """Divide the layers among the units, and split those that grow thicker than tuning."""
    logs, stds, edges = checked_layers(layers)
    impedance, there = logs[0] + logs[1], bounds[well].copy()
    if there[1] < edges[0] - period or there[-2] > edges[-1] + period:
        raise InputError(
            f"At the well the curves lie at {there[1]:.3f} to {there[-2]:.3f} s, but the layers at "
            f"{edges[0]:.3f} to {edges[-1]:.3f} s. The logs must pass through every curve."
        )
    there[1:-1] = _snapped(edges, impedance, there[1:-1], polarity[::-1], period)
    pieces = []
    for unit, (top, base) in enumerate(pairwise(there)):
        inner = edges[(edges > top + period / 100) & (edges < base - period / 100)]
        own, longest = np.r_[top, inner, base], np.diff(bounds)[:, unit].max()
        shares = np.diff(own) / (base - top) if base > top else np.ones(1)
        for share, middle in zip(shares, (own[1:] + own[:-1]) / 2, strict=True):
            known = base > top and edges[0] < middle < edges[-1]
            parts = max(int(np.ceil(share * longest / (period / 2))), 1)
            source = np.searchsorted(edges, middle) - 1 if known else -1
            pieces += [(unit, source, share / parts, middle)] * parts
    units, source, shares, middles = (np.array(part) for part in zip(*pieces, strict=True))
    if len(pieces) > MOST_LAYERS:
        raise InputError(
            f"The curves hold {len(pieces)} layers, and {MOST_LAYERS} is the most. Invert the "
            "package in parts, or block the logs in less detail."
        )
    centres = (edges[1:] + edges[:-1]) / 2
    swings = np.array([_detrended(values, centres) for values in (impedance, logs[0])])
    spread = max(swings[0].std(), _LEAST_SPREAD)
    slope = float(np.clip(swings[0] @ swings[1] / (swings[0] @ swings[0] + 1e-9), 0, 1))
    loose = max((swings[1] - slope * swings[0]).std(), _LEAST_SPREAD / 2)

    def each(values: np.ndarray, otherwise: float) -> np.ndarray:
        return np.where(source >= 0, values[source], otherwise)

    known = np.hypot(*stds[:2])
    if "layer_zp_std" in layers:
        known = (layers["layer_zp_std"] / layers["layer_zp"]).values
    variances = each(known / spread, 1), each(stds[2] / _SHARE_STD, 1), np.full(len(there), 0.3)
    stationary, count = np.eye(2 * len(source) + len(there)), len(source)
    values, bed = each(impedance, impedance.mean()), middles == middles[:, None]
    together = np.exp(-np.abs(middles - middles[:, None]) / _COMMON_TIME)
    sandiness = (values - _shale_line(layers, impedance)) / spread
    stationary[:count, :count] *= _OWN
    stationary[:count, :count] += _BED * bed + together * (
        _COMMON + _FACIES * np.outer(sandiness, sandiness)
    )
    stationary[count : 2 * count, count : 2 * count] *= _OWN / (_OWN + _BED)
    stationary[count : 2 * count, count : 2 * count] += _BED / (_OWN + _BED) * bed
    first, joined = np.clip(np.concatenate(variances), 0.02, 1), 0.8 * bed + 0.2 * np.eye(count)
    member, shift_std = np.eye(len(there) - 1)[units], _SHIFT_STD * period
    return Carried(
        Strata(values, shares, member, spread, shift_std),
        np.r_[np.zeros(2 * len(source)), there] / shift_std
        - np.r_[np.zeros(2 * len(source)), bounds[well]] / shift_std,
        np.outer(first, first) * block_diag(joined, joined, np.eye(len(there))),
        stationary,
        source,
        each(logs[0], logs[0].mean()),
        slope,
        (np.minimum(each(stds[0], loose), loose), loose),
    )
