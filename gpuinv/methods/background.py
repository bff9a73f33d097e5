"""The low-frequency impedance model: wells carried along horizons, about an optional trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.distance import cdist

from gpuinv._errors import InputError
from gpuinv.backend.device import to_device
from gpuinv.methods.statistics import lowpass_response
from gpuinv.physics.rock import dix_velocity, gardner_density

DEFAULT_STD = 0.05  # of ln(impedance) between distant wells, until wells show otherwise
_FADE_TIME = 0.04  # s beyond its ends over which a log gives way to other wells
_DRIFT_RATE = 0.05  # variance of ln(impedance) gained a second beyond the end of a log


def lowpass(series: np.ndarray, dt: float, cutoff: float) -> np.ndarray:
    """What lies below `cutoff` Hz along the last axis, with the series mirrored at its ends."""
    frequency = np.arange(series.shape[-1]) / (2 * series.shape[-1] * dt)
    return scipy.fft.idct(scipy.fft.dct(series) * lowpass_response(frequency, cutoff))


@dataclass(frozen=True)
class Control:
    """One well: its map position, its horizon times, and a series sampled every dt from `start`."""

    position: np.ndarray
    horizons: np.ndarray
    start: float
    values: np.ndarray


class WellInterpolation:
    """Spreads the wells' series over a survey, and says how wrong that may be.

    Between horizons a well is stretched in proportion, and above and below them it is shifted.
    Wells are weighted by ordinary kriging with the variogram std^2 (1 - exp(-distance / range)).
    """

    def __init__(
        self,
        controls: Sequence[Control],
        times: np.ndarray,
        cutoff: float,
        correlation_range: float,
        std: float | None = None,
    ) -> None:
        self.controls, self.times, self.range = list(controls), times, correlation_range
        self.dt = float(times[1] - times[0])
        self.positions = np.array([control.position for control in controls])
        self.horizons = np.array([control.horizons for control in controls])
        self.spans = np.array(
            [[c.start, c.start + self.dt * (len(c.values) - 1)] for c in controls]
        )
        longest = 2 ** max(len(control.values) for control in controls).bit_length()
        smooth = [lowpass(control.values, self.dt, cutoff) for control in controls]
        self.curves = np.array([np.pad(s, (0, longest - len(s)), "edge") for s in smooth])
        self.std = std if std is not None else self._estimate_std()

    def _variogram(self, places: np.ndarray) -> np.ndarray:
        return 1 - np.exp(-cdist(places, self.positions) / self.range)

    def _estimate_std(self) -> float:
        """Pool the differences between wells with the default, which counts as one close pair."""
        apart = self._variogram(self.positions)
        weight = min(0.3, apart.max()) or 1.0
        halves, weights = [weight * DEFAULT_STD**2], [weight]
        carried = [
            _carry(*_f32(self.times, self.horizons, horizons, span, curve), self.dt)
            for horizons, span, curve in zip(self.horizons, self.spans, self.curves, strict=True)
        ]
        values, gaps = np.array(carried).swapaxes(0, 1)
        for i, j in combinations(range(len(self.controls)), 2):
            if (both := (gaps[i, j] == 0) & (gaps[j, j] == 0)).sum() > 10:
                halves.append(np.mean((values[i, j] - values[j, j])[both] ** 2) / 2)
                weights.append(apart[i, j])
        return float(min(np.sqrt(sum(halves) / sum(weights)), 0.3))

    def __call__(self, places: np.ndarray, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (trace, time) series and its error variance, from (trace, 2), (trace, horizon)."""
        count = len(self.controls)
        between, to_wells = self._variogram(self.positions), self._variogram(places)
        system = np.block([[between, np.ones((count, 1))], [np.ones(count), 0]])
        weights = np.column_stack([to_wells, np.ones(len(places))]) @ np.linalg.pinv(system)
        # Negative weights would extrapolate; the small floor lets a far well fill a near one's gap.
        weights = np.maximum(weights[:, :count], 0) + 1e-3 * (1.001 - to_wells)
        level = self.curves.mean()
        arrays = _f32(self.times, horizons, self.horizons, self.spans, self.curves - level)
        variogram = _f32(weights, self.std**2 * to_wells, self.std**2 * between)
        mean, variance = _blend(*arrays, *variogram, self.dt)
        return np.asarray(mean) + np.float32(level), np.asarray(variance)


def _f32(*arrays: np.ndarray) -> list[jax.Array]:
    return [to_device(array) for array in arrays]


@jax.jit
def _carry(
    times: jax.Array,
    here: jax.Array,
    at_well: jax.Array,
    span: jax.Array,
    curve: jax.Array,
    dt: float,
) -> tuple[jax.Array, jax.Array]:
    """A well's curve at traces with horizons `here`, and each sample's time beyond the log."""
    mapped = jnp.broadcast_to(times, (len(here), len(times)))
    if len(at_well):
        top, base = here[:, :1], here[:, -1:]
        mapped = at_well[0] + jnp.minimum(times - top, 0) + jnp.maximum(times - base, 0)
        for k in range(len(at_well) - 1):
            upper, lower = here[:, k, None], here[:, k + 1, None]
            fraction = jnp.clip((times - upper) / jnp.maximum(lower - upper, 1e-6), 0, 1)
            mapped += fraction * (at_well[k + 1] - at_well[k])
    inside = jnp.clip(mapped, span[0], span[1])
    position = (inside - span[0]) / dt
    index = position.astype(jnp.int32)
    low, high = curve.at[index].get(mode="clip"), curve.at[index + 1].get(mode="clip")
    return low + (position - index) * (high - low), jnp.abs(mapped - inside)


@jax.jit
def _blend(
    times: jax.Array,
    here: jax.Array,
    at_wells: jax.Array,
    spans: jax.Array,
    curves: jax.Array,
    weights: jax.Array,
    to_wells: jax.Array,
    between: jax.Array,
    dt: float,
) -> tuple[jax.Array, jax.Array]:
    def add(sums: tuple[jax.Array, ...], well: tuple[jax.Array, ...]) -> tuple[tuple, None]:
        at_well, span, curve, weight, distance, spread = well
        values, gaps = _carry(times, here, at_well, span, curve, dt)
        share = weight[:, None] * (jnp.exp(-gaps / _FADE_TIME) + 1e-9)
        error = (2 * distance - spread)[:, None] + _DRIFT_RATE * gaps
        return (sums[0] + share, sums[1] + share * values, sums[2] + share * error), None

    # The error variance of a weighted mean is 2 sum(w g(x, i)) - sum(w w g(i, j)). One factor w of
    # the second term keeps its kriging value, so that memory does not grow with the wells.
    spreads = weights / weights.sum(axis=1, keepdims=True) @ between
    zero = jnp.zeros((len(here), len(times)), jnp.float32)
    wells = (at_wells, spans, curves, weights.T, to_wells.T, spreads.T)
    (total, mean, variance), _ = jax.lax.scan(add, (zero, zero, zero), wells)
    return mean / total, jnp.maximum(variance / total, 0)


def impedance_trend(
    velocity: np.ndarray,
    axis: np.ndarray,
    domain: str,
    rms: bool,
    times: np.ndarray,
    dt: float,
    cutoff: float,
) -> tuple[np.ndarray, float]:
    """Low-frequency ln(impedance) at `times` from (trace, sample) velocity, by Gardner's density.

    Also returns the earliest time at which a trace's velocities end. Depth is converted to time
    with the velocity itself; above the first sample the first velocity holds.
    """
    velocity = np.where(velocity > 0, velocity.astype(float), np.nan)
    interval = dix_velocity(velocity, axis) if rms else velocity
    pad = int(1 / (cutoff * dt))
    padded = times[0] + dt * np.arange(-pad, len(times) + pad)
    trends, reach = np.empty((len(velocity), len(padded)), np.float32), np.inf
    for trend, trace in zip(trends, interval, strict=True):
        known = np.isfinite(trace)
        if not known.any():
            raise InputError("The RMS velocities give no real interval velocity. Smooth them.")
        filled, own = np.interp(axis, axis[known], trace[known]), axis
        if domain == "depth":
            own = 2 * axis[0] / filled[0] + cumulative_trapezoid(2 / filled, axis, initial=0)
        trend[:] = np.interp(padded, own, np.log(filled * gardner_density(filled)))
        reach = min(reach, own[known][-1])
    return lowpass(trends, dt, cutoff)[:, pad : pad + len(times)].astype(np.float32), float(reach)
