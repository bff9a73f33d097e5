"""The pre-stack problem, factorised once and then applied to any number of tiles.

One factorisation, for the survey's mean profile of Vs/Vp, serves all traces. Where a background
departs from that profile, the difference that this makes to the response of the result is taken
out of the data and the solve is repeated. The variance follows the local Vs/Vp as it would in an
even earth.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.device import to_device
from gpuinv.methods.elastic_volumes import volumes_of
from gpuinv.methods.exact_avo import Laplace, exact_response, linear_response, shear_response
from gpuinv.methods.impedance import check_change, check_samples
from gpuinv.methods.missing import absent_samples
from gpuinv.methods.stack_model import READOUT, StackModel, log_ratio
from gpuinv.physics.convolution import convolve, impedance_kernel
from gpuinv.solvers.linear_gaussian import LinearGaussian

GAS_DROP = 0.05
# The relative error that may be left in (vs / vp)^2, and the most solves to be spent on it.
_TOLERANCE, _MAX_SOLVES = 0.03, 30
_PROBES = np.array([-0.5, 0, 0.5])  # departures of its logarithm at which the variance is sampled
# Long traces are solved in parts of about this many samples, which overlap by so many seconds.
_PART, _OVERLAP = 400, 0.4


class ElasticInversion:
    """Inverts (row, column, stack, time) tiles about (row, column, 3, time) ln(Zp, Zs, rho).

    `profile` is the mean `log_ratio` of the whole survey's background.
    """

    def __init__(
        self,
        model: StackModel,
        profile: np.ndarray,
        exact: bool = False,
        gas_drop: float = GAS_DROP,
    ) -> None:
        check_samples(len(profile), np.inf)
        self.ratio, self.gas_drop = float(np.exp(profile.mean())), gas_drop
        # Below this, float32 rounding would be the larger noise.
        floors = 1e-3 * model.signal_levels(self.ratio)
        noises = [
            replace(n, std=max(n.std, low)) for n, low in zip(model.noises, floors, strict=True)
        ]
        self.model = model = replace(model, noises=noises)
        margin = max(int(_OVERLAP / model.dt), 2 * model.pad)
        count = max(round((len(profile) - 2 * margin) / max(_PART, 2 * margin)), 1)
        core = -(-(len(profile) - 2 * margin) // count)
        size = core + 2 * margin
        starts = np.linspace(0, len(profile) - size, count).round().astype(int).tolist()
        self._windows = [slice(start, start + size) for start in starts]
        self._margin, shared = margin, _Shared(model, size, self.ratio)
        self._parts = [_Part(shared, profile[window], exact) for window in self._windows]
        self._explained: dict[int, np.ndarray] = {}

    def invert(
        self, stacks: np.ndarray, background: np.ndarray, extra: np.ndarray | float = 0.0
    ) -> dict[str, np.ndarray]:
        """Every volume. `extra` is the variance of the background's ln(Zp) below the band."""
        absent = absent_samples(stacks)
        results = [
            part.solve(stacks[..., window], absent[..., window], background[..., window])
            for part, window in zip(self._parts, self._windows, strict=True)
        ]
        change, variance = (self._joined(parts) for parts in zip(*results, strict=True))
        prior = np.einsum("rp,pq,rq->r", READOUT, self.model.covariance, READOUT).astype(np.float32)
        if (lost := self._lost(absent)) is not None:
            variance = variance + (prior[:, None] - variance) * lost
        volumes, largest = volumes_of(background, change, variance, prior, extra, self.gas_drop)
        check_change(largest)
        return volumes

    def residual(
        self, stacks: np.ndarray, volumes: dict[str, np.ndarray], background: np.ndarray
    ) -> np.ndarray:
        """The stacks less the response of a result; NaN where there are no data."""
        earth = np.log(np.stack([volumes[name] for name in ("zp", "zs", "rho")], axis=-2))
        responses = [
            part.response(earth[..., window], background[..., window])
            for part, window in zip(self._parts, self._windows, strict=True)
        ]
        return np.where(
            absent_samples(stacks), np.float32(np.nan), stacks - self._joined(responses)
        )

    def deviation_resolution(self) -> dict[str, float]:
        """How far the data determine the deviations of Zs and density from their trends on Zp."""
        covariance = self.model.covariance
        readout = np.column_stack([-covariance[1:, 0] / covariance[0, 0], np.eye(2)])
        shares = self.model.resolution(readout, self.ratio, np.ones(len(self.model.angles), bool))
        return {
            "zs_deviation_resolution": float(shares[0]),
            "rho_deviation_resolution": float(shares[1]),
        }

    def _joined(self, parts: Any) -> Any:
        """Fade from each part to the next about the middle of their overlap."""
        if len(parts) == 1:
            return parts[0]
        length = self._windows[-1].stop
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        total, weights = np.zeros((*shape, length), np.float32), np.zeros(length, np.float32)
        for part, window in zip(parts, self._windows, strict=True):
            steps = np.arange(part.shape[-1])
            inset = np.minimum(steps, steps[::-1]) / self._margin
            weight = np.clip(2 * inset - 1.5, 1e-9, 1).astype(np.float32)
            total[..., window] += weight * np.asarray(part)
            weights[window] += weight
        return total / weights

    def _lost(self, absent: np.ndarray) -> np.ndarray | None:
        """The share of what was explained that a trace's own mutes take back, by property.

        The solver has left out what all traces lack. Around any other missing sample the variance
        moves towards that of a survey with only the stacks that are there.
        """
        live, common = ~absent.all(axis=(-2, -1)), np.asarray(absent.all(axis=(0, 1)))
        muted = live & (absent != common).any(axis=(-2, -1))
        if not muted.any():
            return None
        kernel = np.mean(
            [(k := impedance_kernel(w) ** 2) / k.sum() for w in self.model.wavelets], 0
        )
        own, shared = self._shares(absent[muted]), self._shares(common)
        lost = np.zeros((*live.shape, len(READOUT), absent.shape[-1]), np.float32)
        lost[muted] = convolve(1 - (own + 1e-6) / (shared + 1e-6), kernel)
        return lost

    def _shares(self, absent: np.ndarray) -> np.ndarray:
        """The (..., property, time) resolution of the stacks that are present at each sample."""
        bits = 1 << np.arange(absent.shape[-2])
        codes = np.einsum("...at,a->...t", absent.astype(np.int16), bits.astype(np.int16))
        table = np.zeros((2 * bits[-1], len(READOUT)), np.float32)
        for code in np.flatnonzero(np.bincount(codes.ravel())).tolist():
            if code not in self._explained:
                self._explained[code] = self.model.resolution(READOUT, self.ratio, code & bits == 0)
            table[code] = self._explained[code]
        return table[codes].swapaxes(-2, -1)


class _Shared:
    """The matrices that all parts of one length have in common."""

    def __init__(self, model: StackModel, samples: int, ratio: float) -> None:
        self.model, self.ratio = model, ratio
        self._in_time = model.time_correlation(samples)
        self.prior = np.kron(model.covariance, self._in_time)
        self.noise = model.noise_covariance(samples)
        self.keep = np.arange(len(self.prior)).reshape(3, -1)[:, model.pad : -model.pad].ravel()
        self.arrays = to_device(np.radians(model.angles)), to_device(model.convolution(samples))

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """Each property's ln(variance) as a parabola in the departure of ln((vs / vp)^2)."""
        live = np.ones(len(self.model.angles), bool)
        shares = np.array(
            [self.model.resolution(READOUT, self.ratio * np.exp(x), live) for x in _PROBES]
        )
        return np.polyfit(_PROBES, np.log(np.maximum(1 - shares, 1e-4)), 2).astype(np.float32)

    def solver(self, ratio: np.ndarray, absent: np.ndarray) -> LinearGaussian:
        """For this (vs / vp)^2, with the data that are `absent` cut off from all else."""
        operator, noise, model = self.model.operator(ratio), self.noise, self.model
        if absent.any():
            operator[absent] = 0
            noise = np.where(absent | absent[:, None], np.diag(np.diag(noise)), noise)
        in_time = operator.reshape(-1, len(self._in_time)) @ self._in_time
        cross = (model.covariance @ in_time.reshape(len(operator), 3, -1)).reshape(operator.shape)
        return LinearGaussian(
            operator, self.prior, noise, self.keep, model.lengths, model.coherent, _with_vpvs, cross
        )


def _with_vpvs(earth: np.ndarray) -> np.ndarray:
    zp, zs, _ = np.split(earth, 3, axis=-1)
    return np.concatenate([earth, zp - zs], axis=-1)


class _Part:
    """One span of time. Its solver lasts as long as tiles lack the same samples."""

    def __init__(self, shared: _Shared, profile: np.ndarray, exact: bool) -> None:
        self.shared, self.profile, self.exact = shared, profile.astype(np.float32), exact
        self._absent = np.zeros(len(shared.noise), bool)

    @cached_property
    def _solver(self) -> LinearGaussian:
        return self.shared.solver(np.exp(self.profile, dtype=float), self._absent)

    @cached_property
    def _refinement(self) -> Laplace:
        return Laplace(self.shared.model, self._solver, self._absent, self.shared.arrays)

    def response(self, earth: np.ndarray, background: np.ndarray) -> jax.Array:
        if self.exact:
            return exact_response(earth, *self.shared.arrays)
        return linear_response(earth, background, *self.shared.arrays)

    def solve(
        self, stacks: np.ndarray, absent: np.ndarray, background: np.ndarray
    ) -> tuple[Any, Any]:
        """The change to the background, and the variance of each property."""
        grid = stacks.shape[:2]
        absent = absent.reshape(*grid, -1)
        live, common = np.asarray(~absent.all(axis=-1)), np.asarray(absent.all(axis=(0, 1)))
        if live.any() and not np.array_equal(common, self._absent):
            self._absent = common
            for name in ("_solver", "_refinement"):
                self.__dict__.pop(name, None)
        if self.exact:
            return self._refinement.solve(stacks.reshape(absent.shape), absent, background, live)
        solver, muted = self._solver, absent & ~self._absent & live[..., None]
        residual = _unexplained(stacks, self.response(background, background), absent)
        residual = solver.fill(residual, muted) if muted.any() else residual
        change, variance = solver.mean(residual, live), solver.variance(live)

        # Richardson's iteration: the eigenvalues lie between 1 and the local (vs / vp)^2 over the
        # profile's.
        departure = log_ratio(background) - self.profile
        low, high = np.exp([min(departure.min(), 0), max(departure.max(), 0)], dtype=np.float32)
        if max(1 - low, high - 1) > _TOLERANCE:
            step, rate = 2 / (low + high), (high - low) / (high + low)
            first, change = change, step * change
            for _ in range(int(np.clip(np.log(_TOLERANCE) / np.log(rate), 1, _MAX_SOLVES))):
                excess = _excess(change, departure, self.profile, live, *self.shared.arrays)
                change = _towards(change, first, solver.mean(excess, live), step)
            variance = _rescaled(variance, departure, self.shared.sensitivity)
        solver.release()
        shape = (-1, len(self.profile))
        return (
            np.asarray(change).reshape(*grid, *shape),
            np.asarray(variance).reshape(*variance.shape[:-1], *shape),
        )


@jax.jit
def _unexplained(stacks: np.ndarray, response: jax.Array, absent: np.ndarray) -> jax.Array:
    return jnp.where(absent, 0, (stacks - response).reshape(absent.shape))


@jax.jit
def _excess(
    change: jax.Array, departure: Any, profile: Any, live: Any, *arrays: jax.Array
) -> jax.Array:
    """What the change reflects at the local Vs/Vp, beyond what it would at the profile's."""
    middle = [(logs[..., 1:] + logs[..., :-1]) / 2 for logs in (profile, departure[..., None, :])]
    excess = jnp.exp(middle[0]) * jnp.expm1(middle[1])
    response = shear_response(change.reshape(*live.shape, 3, -1), excess, *arrays)
    return response.reshape(*live.shape, -1) * live[..., None]


@partial(jax.jit, donate_argnums=0)
def _towards(change: jax.Array, first: jax.Array, excess: jax.Array, step: Any) -> jax.Array:
    return change + step * (first - excess - change)


@jax.jit
def _rescaled(variance: jax.Array, departure: Any, sensitivity: Any) -> jax.Array:
    x, (bend, slope) = jnp.clip(departure, -1, 1)[..., None, :], sensitivity[:2, :, None]
    factor = jnp.exp(x * (slope + x * bend))
    return variance * factor.reshape(*departure.shape[:-1], -1)
