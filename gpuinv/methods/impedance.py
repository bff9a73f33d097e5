"""The post-stack problem, factorised once and then applied to any number of tiles."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import to_device
from gpuinv.methods.missing import absent_samples
from gpuinv.methods.statistics import Noise, Prior, lowpass_response
from gpuinv.physics.convolution import convolution_matrix, convolve, impedance_kernel
from gpuinv.solvers import spectral_fit as spectra
from gpuinv.solvers.linear_gaussian import LinearGaussian
from gpuinv.solvers.total_variation import TotalVariation

MIN_SAMPLES, MAX_SAMPLES = 8, 6000
P90 = float(ndtri(0.9))
UNITS = "kg/(m2 s)"

# A blocky run loosens the Gaussian prior by this factor and leaves the rest to total variation.
_BLOCKY_SLACK = 2.0
_IMPOSSIBLE = 1.5  # a departure from the background, in ln(impedance), that no rock makes


class ImpedanceInversion:
    """Inverts (row, column, time) tiles of seismic for impedance with its bounds.

    The model reaches half a wavelet beyond both ends of the data, so reflectors just outside a
    window are solved for rather than forced into it.
    """

    def __init__(
        self,
        wavelet: np.ndarray,
        dt: float,
        samples: int,
        prior: Prior,
        noise: Noise,
        lengths: tuple[float, float] = (0.0, 0.0),
        blocky: float = 0.0,
    ) -> None:
        check_samples(samples)
        self.kernel = impedance_kernel(wavelet)
        pad = len(self.kernel) // 2
        operator = convolution_matrix(self.kernel, samples)
        grid = spectra.frequencies(operator.shape[1])
        # Below this, float32 rounding would be the larger noise.
        noise = replace(noise, std=max(noise.std, 1e-3 * prior.seismic_std(wavelet, dt)))
        self.noise = noise

        def solver(power: np.ndarray) -> LinearGaussian:
            return LinearGaussian(
                operator,
                spectra.covariance_matrix(power, operator.shape[1]),
                spectra.covariance_matrix(noise.power(grid, wavelet), samples),
                slice(pad, pad + samples),
                lengths,
                noise.coherent,
            )

        self.solver = solver(prior.power(grid, dt))
        self._loose, self._sharpen = self.solver, None
        if blocky:
            self._loose = solver(_BLOCKY_SLACK**2 * prior.power(grid, dt))
            step = spectra.filter_power(np.array([1.0, -1.0]), grid) * prior.power(grid, dt)
            weight = blocky * np.sqrt(2 / spectra.variance(step))  # a Laplace law of that spread
            # The penalty also pulls on what the data do not hold, so it follows their share.
            resolved = 1 - np.trace(self.solver.covariance()) / self.solver.prior_variance.sum()
            self._sharpen = TotalVariation(self._loose.covariance(), weight * resolved)
        held = operator[:, pad:-pad].copy()
        held[:, 0] += operator[:, :pad].sum(axis=1)
        held[:, -1] += operator[:, -pad:].sum(axis=1)
        self._forward = to_device(held.T)
        low = lowpass_response(grid / dt, prior.cutoff or 1.0)
        self._drift = np.roll(np.fft.irfft(low), len(low) - 1) / np.sqrt(spectra.variance(low**2))

    def residual(self, seismic: np.ndarray, impedance: np.ndarray) -> np.ndarray:
        """The seismic less the response of this impedance; NaN where there are no data."""
        left = _unexplained(seismic, impedance, self._forward)
        return np.where(absent_samples(seismic), np.float32(np.nan), left)

    def invert(
        self, seismic: np.ndarray, background: np.ndarray, extra_variance: np.ndarray | float = 0.0
    ) -> dict[str, np.ndarray]:
        """zp and its bounds. `extra_variance` is the background's error where seismic is blind."""
        residual, live, muted = self._prepare(seismic, background)
        change = self._loose.mean(self._complete(residual, live, muted), live)
        if self._sharpen is not None:
            trend = jnp.log(background / background[..., :1])
            seen = live[..., None] if muted is None else live[..., None] & ~muted
            change = jnp.where(seen, self._sharpen(change + trend) - trend, change)
        variance = self.solver.variance(live)
        if muted is not None:
            lost = convolve(muted.astype(np.float32), self.kernel**2 / np.sum(self.kernel**2))
            prior = self.solver.prior_variance.astype(np.float32)
            variance = variance + (prior - variance) * np.minimum(2 * lost, 1)
        *volumes, largest = _percentiles(background, change, variance, extra_variance)
        check_change(float(largest))
        return dict(zip(("zp", "zp_p10", "zp_p90"), map(np.asarray, volumes), strict=True))

    def realise(
        self,
        seismic: np.ndarray,
        background: np.ndarray,
        labels: np.ndarray,
        seed: int,
        number: int,
        extra_variance: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """One draw from the Gaussian posterior. `labels` numbers the traces in the whole survey."""
        residual, live, muted = self._prepare(seismic, background)
        key = jax.random.fold_in(jax.random.key(seed), number)
        model, data = self.solver.simulate(key, labels)
        change = model + self.solver.mean(self._complete(residual - data, live, muted), live)
        # The background's error is smooth, and one pattern in time serves the whole survey.
        white = np.random.default_rng([seed, number]).standard_normal(len(self._drift))
        drift = np.fft.irfft(np.fft.rfft(white) * np.fft.rfft(self._drift))[: seismic.shape[-1]]
        change += jnp.sqrt(extra_variance) * drift.astype(np.float32)
        return np.asarray(background * jnp.exp(change), np.float32)

    def _prepare(
        self, seismic: np.ndarray, background: np.ndarray
    ) -> tuple[jax.Array, np.ndarray, np.ndarray | None]:
        """What the background leaves unexplained, the live traces, and their absent samples."""
        absent = absent_samples(seismic)
        live = np.asarray(~absent.all(axis=-1))
        muted = absent & live[..., None]
        return (
            _unexplained(seismic, background, self._forward),
            live,
            muted if muted.any() else None,
        )

    def _complete(
        self, residual: jax.Array, live: np.ndarray, muted: np.ndarray | None
    ) -> jax.Array:
        if not live.all():
            residual = jnp.where(live[..., None], residual, 0)
        return residual if muted is None else self.solver.fill(residual, muted)


def check_samples(samples: int, most: float = MAX_SAMPLES) -> None:
    """Refuse traces too short to invert, or too long to factorise."""
    if not MIN_SAMPLES <= samples <= most:
        limit = "or more" if most == np.inf else f"to {most}"
        raise InputError(
            f"{samples} samples a trace: inversion takes {MIN_SAMPLES} {limit}. "
            "Choose another time window, and check that time is the last axis."
        )


def check_change(largest: float) -> None:
    """Warn of a departure from ln(background) that no rock makes."""
    if not largest < _IMPOSSIBLE:
        warn(
            f"In places the impedance is over {np.exp(_IMPOSSIBLE):.0f} times above or below "
            "the background, which is not credible. Look for noise bursts in the seismic, and "
            "check the noise level and the wavelet's scale."
        )


@jax.jit
def _unexplained(seismic: np.ndarray, impedance: np.ndarray, forward: jax.Array) -> jax.Array:
    # The kernel sums to zero, so dividing by the first sample changes nothing but the rounding.
    return seismic - jnp.log(impedance / impedance[..., :1]) @ forward


@jax.jit
def _percentiles(
    background: np.ndarray, change: jax.Array, variance: jax.Array, extra: np.ndarray | float
) -> tuple[jax.Array, ...]:
    median = background * jnp.exp(change)
    spread = jnp.exp(P90 * jnp.sqrt(variance + extra))
    return median, median / spread, median * spread, jnp.max(jnp.abs(change))
