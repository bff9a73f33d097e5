"""Estimate the prior and the noise from the seismic alone, by their marginal likelihood.

White noise shows where the wavelet has no energy. The prior's strength and colour show where it
has. A lack of low frequencies in the residual shows that the background holds them already.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.methods.statistics import (
    MAX_COLOURED,
    TYPICAL_CORRELATION_TIME,
    TYPICAL_STD,
    Noise,
    Prior,
    rms,
)
from gpuinv.physics.convolution import impedance_kernel
from gpuinv.physics.wavelets import mean_frequency
from gpuinv.solvers import spectral_fit as spectra

# As shares of the seismic's RMS: white noise below the first means that the data were filtered,
# and the second is then assumed inside the band.
_FILTERED, _ASSUMED_NOISE = 0.04, 0.25
# For the prior's std and correlation time, the white noise, and the cutoff.
_SPREADS, _LIMITS = np.array([3.0, 0.7, 3.0, 0.7]), np.array([30.0, 4.0, 30.0, 4.0])


class Estimate(NamedTuple):
    """`blind_variance` is the background's error below the band, for the bounds alone.

    `filtered` says that the noise could not be measured, and that the estimate ignores this.
    """

    prior: Prior
    noise: Noise
    blind_variance: float = 0.0
    filtered: bool = False


class _Fit(NamedTuple):
    prior: Prior
    noise: Noise
    cost: float


def ordinary_residuals(residuals: np.ndarray) -> np.ndarray:
    """(trace, time) residuals without their means; NaN for near-empty traces and noise bursts."""
    kept, result = np.isfinite(residuals).sum(axis=1) >= 4, np.full(residuals.shape, np.nan)
    if kept.any():
        live = residuals[kept]
        levels = np.nanstd(live, axis=1, keepdims=True)
        if abs(np.nanmean(live)) > 0.3 * np.median(levels) > 0:
            warn(
                "The seismic has a constant offset, which will distort the result. Remove its mean."
            )
        live = live - np.nanmean(live, axis=1, keepdims=True)
        result[kept] = np.where(levels <= 4 * np.median(levels), live, np.nan)
    return result


def spread_about_line(logs: np.ndarray) -> float:
    """How much detail a (trace, time) background has."""
    line = np.linalg.qr(np.vander(np.arange(logs.shape[1]), 2))[0]
    return float(np.std(logs - logs @ line @ line.T))


def independent_traces(residuals: np.ndarray) -> float:
    """Neighbouring traces repeat one earth, and so are worth fewer than their number."""
    traces = np.nan_to_num(residuals)
    overlap = traces @ traces.T if len(traces) < traces.shape[1] else traces.T @ traces
    return float(np.trace(overlap) ** 2 / (np.sum(overlap**2) or 1))


class _Evidence:
    """The residuals, and the fit of the model to them under one assumption or another."""

    def __init__(
        self,
        residuals: np.ndarray,
        wavelet: np.ndarray,
        dt: float,
        std: float | None,
        time: float | None,
    ) -> None:
        self.residuals, self.wavelet, self.dt, self.given = residuals, wavelet, dt, (std, time)
        self.grid = spectra.frequencies(residuals.shape[-1] + len(wavelet))
        self.response = spectra.filter_power(impedance_kernel(wavelet), self.grid)
        self.level, self.time = rms(residuals), time or TYPICAL_CORRELATION_TIME
        self.gain = Prior(1.0, self.time).seismic_std(wavelet, dt)
        self.low_end = mean_frequency(wavelet, dt) / 5
        own = spectra.filter_power(wavelet, self.grid)
        self.high_end = float(self.grid[own > 1e-4 * own.max()].max())
        self.independent = independent_traces(residuals)

    def fit(self, noise: Noise | None, cutoff: float | None, top: float = 0.5) -> _Fit:
        """None leaves the noise or the cutoff to be fitted; a cutoff of 0 is no cutoff."""
        given = np.array([*self.given, noise.std if noise else None, cutoff], float)
        free = np.isnan(given)
        values = np.where(
            free, [self.level / self.gain, self.time, 0.3 * self.level, self.low_end], given
        )

        colour = Noise(1.0, noise.coloured if noise else 0.0).power(self.grid, self.wavelet)

        def parts(fitted: np.ndarray) -> tuple[Prior, Noise]:
            values[free] = fitted
            std, length, white, corner = values.tolist()
            return Prior(std, length, corner or None), noise or Noise(white)

        def model(fitted: np.ndarray) -> np.ndarray:
            prior, error = parts(fitted)
            return prior.power(self.grid, self.dt) * self.response + error.std**2 * colour

        if not free.any():
            return _Fit(*parts(values[free]), 0.0)
        band, weight = (1 / self.residuals.shape[-1], top), self.independent / len(self.residuals)
        best, cost = spectra.fit_spectrum(
            [self.residuals], model, values[free], _SPREADS[free], _LIMITS[free], band, weight
        )
        return _Fit(*parts(best), cost)

    def with_measured_noise(self, detail: float) -> Estimate:
        """The fit with white noise. `detail` is the background's own spread about a line."""
        top, plain = 0.5, self.fit(None, 0)
        # Noise that a high-cut filter has ended still shows at the edges of the wavelet's band.
        near = self.fit(None, 0, self.high_end) if self.high_end < 0.45 else plain
        if near.noise.std > max(1.4 * plain.noise.std, 0.15 * self.level):
            top, plain = self.high_end, near
        if any(self.given) or detail < 0.1 * plain.prior.std:
            return Estimate(plain.prior, plain.noise)
        cut = self.fit(None, None, top)
        # Among many traces any misfit is significant, so a gain must show in each of them too.
        gain = (plain.cost - cut.cost) / (2 + 0.1 * self.independent)
        if gain < -0.5:
            return Estimate(plain.prior, plain.noise)
        # The weaker the evidence, the more of the band below the cutoff stays in the bounds.
        doubt = np.exp(-max(gain, 0))
        return Estimate(cut.prior, cut.noise, doubt * cut.prior.low_band_variance(self.dt))


def fit_to_seismic(
    residuals: np.ndarray,
    detail: float,
    wavelet: np.ndarray,
    dt: float,
    noise_std: float | None = None,
    prior_std: float | None = None,
    correlation_time: float | None = None,
    assume_noise: bool = True,
) -> Estimate:
    """Estimate what is not given. `residuals` is (trace, time), less the background's response.

    The prior is fitted against the noise that the data show, so that stating a higher level can
    only widen the bounds. Processed data show none: their noise lies inside the band, where it
    looks like signal, and it is then given the wavelet's spectrum. Such data also lack the lowest
    frequencies, so those are left to the background, with its error.
    """
    evidence = _Evidence(residuals, wavelet, dt, prior_std, correlation_time)
    level = evidence.level
    if level == 0 or (noise_std is not None and prior_std and correlation_time):
        std = prior_std or TYPICAL_STD
        assumed = _ASSUMED_NOISE * evidence.gain * std
        return Estimate(
            Prior(std, evidence.time), Noise(assumed if noise_std is None else noise_std)
        )

    measured = evidence.with_measured_noise(detail)
    prior, white = measured.prior, measured.noise.std
    # Low frequencies that the wavelet cannot explain inflate the prior: another sign of filtering.
    strained = prior.correlation_time > 3 * evidence.time and prior.std > 1.5 * TYPICAL_STD
    visible = white >= _FILTERED * (2 if strained else 1) * level
    if noise_std is not None and white > max(1.5 * noise_std, 0.02 * level):
        warn(
            f"noise_std is {noise_std:.3g}, but outside the wavelet's band the seismic shows as "
            f"much noise as a level of {white:.3g} gives. That level was used instead."
        )
        noise_std = white
    if visible or (noise_std is not None and noise_std <= max(2 * white, _FILTERED * level)):
        return measured._replace(noise=Noise(white if noise_std is None else noise_std))
    if noise_std is None and not assume_noise:
        return measured._replace(filtered=True)
    if noise_std is None:
        warn(
            "The seismic has almost no noise outside the wavelet's band, so its noise level cannot "
            f"be measured; {_ASSUMED_NOISE:.0%} of its RMS was assumed. Give noise_std: the misfit "
            "of the well tie for field data, or 0 for noise-free synthetics."
        )
    total = noise_std or _ASSUMED_NOISE * level
    noise = Noise(total, 1 - max((white / total) ** 2, 1 - MAX_COLOURED if noise_std else 0))
    fitted = evidence.fit(noise, evidence.low_end).prior
    # Noise as strong as the data leaves no trace of the earth, which is not to say that it is even.
    prior = replace(
        fitted, std=max(fitted.std, min(prior.std, TYPICAL_STD) * min(total / level, 1))
    )
    return Estimate(prior, noise, prior.low_band_variance(dt))


def check_scale(prior: Prior) -> None:
    """Catch a wavelet that is off the seismic's amplitude scale, by the prior that it implies."""
    finding = (
        f"With this wavelet the seismic implies that ln(impedance) varies by {prior.std:.2g} about "
        "the background, where rocks vary by 0.02 to 0.3."
    )
    remedy = "Scale the wavelet so that seismic = wavelet * reflectivity, as estimate_wavelet does."
    if prior.std > 1:
        raise InputError(f"The seismic is too strong for the wavelet. {finding} {remedy}")
    if not 0.01 < prior.std < 0.4:
        warn(f"{finding} {remedy}")
