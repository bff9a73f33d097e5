"""Estimate the prior and the noise from the seismic alone, by their marginal likelihood.

White noise shows where the wavelet has no energy. The prior's strength and colour show where it
has. A lack of low frequencies in the residual shows that the background holds them already.
"""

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
    """`blind_variance` is the background's error below the band, for the bounds alone."""

    prior: Prior
    noise: Noise
    blind_variance: float = 0.0


def fit_to_seismic(
    residuals: np.ndarray,
    wavelet: np.ndarray,
    dt: float,
    noise_std: float | None = None,
    prior_std: float | None = None,
    correlation_time: float | None = None,
) -> Estimate:
    """Estimate what is not given. `residuals` is (trace, time), less the background's response.

    Processed data are filtered, so their noise lies inside the band, where it looks like signal.
    If there is too little white noise for the total, the rest takes the wavelet's spectrum. Such
    data also lack the lowest frequencies, so those are left to the background, with its error.
    """
    grid = spectra.frequencies(residuals.shape[-1] + len(wavelet))
    response = spectra.filter_power(impedance_kernel(wavelet), grid)
    level, time = rms(residuals), correlation_time or TYPICAL_CORRELATION_TIME
    gain, low_end = Prior(1.0, time).seismic_std(wavelet, dt), mean_frequency(wavelet, dt) / 5
    if level == 0 or (noise_std is not None and prior_std and correlation_time):
        std = prior_std or TYPICAL_STD
        assumed = _ASSUMED_NOISE * gain * std
        return Estimate(Prior(std, time), Noise(assumed if noise_std is None else noise_std))

    def fit(noise: Noise | None, cutoff: float | None) -> tuple[Prior, Noise, float]:
        """None leaves the noise or the cutoff to be fitted; a cutoff of 0 is no cutoff."""
        given = np.array([prior_std, correlation_time, noise.std if noise else None, cutoff], float)
        free = np.isnan(given)
        values = np.where(free, [level / gain, time, 0.3 * level, low_end], given)

        def parts(fitted: np.ndarray) -> tuple[Prior, Noise]:
            values[free] = fitted
            std, length, white, corner = values.tolist()
            return Prior(std, length, corner or None), noise or Noise(white)

        def model(fitted: np.ndarray) -> np.ndarray:
            prior, error = parts(fitted)
            return prior.power(grid, dt) * response + error.power(grid, wavelet)

        if not free.any():
            return *parts(values[free]), 0.0
        best, cost = spectra.fit_spectrum(
            [residuals], model, values[free], _SPREADS[free], _LIMITS[free]
        )
        return *parts(best), cost

    def with_white_noise(noise: Noise | None) -> Estimate:
        plain = fit(noise, 0)
        cut = plain if prior_std or correlation_time else fit(noise, None)
        # Among many traces any misfit is significant, so ask for a gain in each of them too.
        return Estimate(*(cut if plain[2] - cut[2] > 2 + 0.1 * len(residuals) else plain)[:2])

    estimate = with_white_noise(None)
    prior, white = estimate.prior, estimate.noise.std
    # Low frequencies that the wavelet cannot explain inflate the prior: another sign of filtering.
    strained = prior.correlation_time > 3.9 * time and prior.std > 1.5 * TYPICAL_STD
    if noise_std is None:
        if white >= _FILTERED * (2 if strained else 1) * level:
            return estimate
        warn(
            "The seismic has almost no noise outside the wavelet's band, so its noise level cannot "
            f"be measured; {_ASSUMED_NOISE:.0%} of its RMS was assumed. Give noise_std: the misfit "
            "of the well tie for field data, or 0 for noise-free synthetics."
        )
    elif white >= noise_std / 2:
        return with_white_noise(Noise(noise_std))
    total = noise_std or _ASSUMED_NOISE * level
    share = max((white / total) ** 2, 1 - MAX_COLOURED if noise_std else 0)
    prior, noise, _ = fit(Noise(total, 1 - share), low_end)
    return Estimate(prior, noise, prior.low_band_variance(dt))


def check_scale(prior: Prior) -> None:
    """Catch a wavelet that is off the seismic's amplitude scale, by the prior that it implies."""
    remedy = "Scale the wavelet so that seismic = wavelet * reflectivity, as estimate_wavelet does."
    if prior.std > 1:
        raise InputError(
            f"The seismic is too strong for the wavelet: ln(impedance) would have to vary by "
            f"{prior.std:.3g}, where rocks vary by about 0.1. {remedy}"
        )
    if prior.std < 0.003:
        warn(
            f"The seismic shows only {prior.std:.1g} of variation in ln(impedance), so the result "
            f"is the background with very narrow bounds. {remedy}"
        )
