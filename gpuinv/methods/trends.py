"""The log-log trends of S-impedance and density on P-impedance, as a prior's covariance.

    ln Zs = zs_slope ln Zp + zs_intercept + dLs
    ln rho = rho_slope ln Zp + rho_intercept + dLd

The deviations dLs and dLd stay in the model: a change of fluid shows in them.
"""

from dataclasses import dataclass

import numpy as np

from gpuinv.methods.background import lowpass

TO_IMPEDANCES = np.array([[1.0, 0, 1], [0, 1, 1], [0, 0, 1]])  # from ln(vp, vs, rho)
TO_VELOCITIES = np.linalg.inv(TO_IMPEDANCES)
LINES = ("zs_slope", "zs_intercept", "rho_slope", "rho_intercept")
# Of sedimentary logs: the two slopes, and the scatters as shares of the spread of ln Zp.
TYPICAL_SLOPES, TYPICAL_SCATTERS = (1.3, 0.25), (0.6, 0.2)
MIN_SAMPLES = 16
# Slopes lean on the typical ones as on this many samples, which matters only for short logs.
_PRIOR_SAMPLES = 2.0
# Wells seldom hold every fluid, and a prior as tight as one rock's trend would hide the others.
_LEAST_SCATTERS = (0.04, 0.01)


@dataclass(frozen=True)
class Trends:
    """Spreads are standard deviations about the background; `correlation` is of dLs with dLd."""

    zp_std: float
    zs_slope: float
    rho_slope: float
    zs_scatter: float
    rho_scatter: float
    correlation: float = 0.0
    zs_intercept: float = 0.0
    rho_intercept: float = 0.0

    @property
    def covariance(self) -> np.ndarray:
        """Of ln(Zp, Zs, rho) about the background."""
        mixing = np.array([[1, 0, 0], [self.zs_slope, 1, 0], [self.rho_slope, 0, 1]])
        scaled = mixing * [self.zp_std, self.zs_scatter, self.rho_scatter]
        return scaled @ [[1, 0, 0], [0, 1, self.correlation], [0, self.correlation, 1]] @ scaled.T

    def line(self, log_zp: np.ndarray) -> np.ndarray:
        """ln(Zp, Zs, rho) on the trends, as (..., 3, time)."""
        log_zs = self.zs_slope * log_zp + self.zs_intercept
        return np.stack([log_zp, log_zs, self.rho_slope * log_zp + self.rho_intercept], axis=-2)


def lowpassed(logs: np.ndarray, dt: float, cutoff: float) -> np.ndarray:
    """What (property, time) logs hold below the cutoff, with gaps bridged and the ends held."""
    result, steps = np.full(logs.shape, np.nan), np.arange(logs.shape[-1])
    for log, smooth in zip(logs, result, strict=True):
        if (known := np.flatnonzero(np.isfinite(log))).size:
            span = np.arange(known[0], known[-1] + 1)
            smooth[:] = np.interp(
                steps, span, lowpass(np.interp(span, known, log[known]), dt, cutoff)
            )
    return result


def trends_from_logs(
    logs: np.ndarray,
    changes: np.ndarray,
    measured: np.ndarray,
    slopes: tuple[float | None, float | None] = (None, None),
) -> Trends:
    """Fit (3, sample) ln(Zp, Zs, rho), NaN in gaps, and its changes about the background.

    The inversion solves for the changes, so they give the slopes that are not stated, and the
    lines pass through the logs' means. A predicted log has no scatter of its own: where too few
    samples are `measured`, it gives the slope and the scatter is the typical one.
    """
    known = np.isfinite(changes).all(axis=0)
    whole, change, real = logs[:, known], changes[:, known], measured[:, known]
    spread = max(float(np.sqrt(np.mean(change[0] ** 2))), 1e-3)
    fits, deviations = [], []
    for row, slope, typical, share, least in zip(
        (1, 2), slopes, TYPICAL_SLOPES, TYPICAL_SCATTERS, _LEAST_SCATTERS, strict=True
    ):
        enough = real[row].sum() >= MIN_SAMPLES
        x, y = change[[0, row]][:, real[row] | ~enough]
        if slope is None:
            weight = _PRIOR_SAMPLES * spread**2
            slope = float((x @ y + weight * typical) / (x @ x + weight))
        scatter = np.sqrt(np.mean((y - slope * x) ** 2)) if enough else share * spread
        fits.append(
            (slope, max(float(scatter), least), float(np.mean(whole[row] - slope * whole[0])))
        )
        deviations.append(change[row] - slope * change[0])
    (zs_slope, zs_scatter, zs_intercept), (rho_slope, rho_scatter, rho_intercept) = fits
    shear, density = np.array(deviations)[:, real.all(axis=0)]
    correlation = 0.0
    if len(shear) >= MIN_SAMPLES:
        together = np.mean(shear * density) / (zs_scatter * rho_scatter)
        correlation = float(np.clip(together, -0.9, 0.9))
    return Trends(
        spread,
        zs_slope,
        rho_slope,
        zs_scatter,
        rho_scatter,
        correlation,
        zs_intercept,
        rho_intercept,
    )
