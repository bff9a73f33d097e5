"""Estimate the prior and the noise of angle stacks from the stacks alone.

Each stack on its own shows its white noise and the earth's colour, as post-stack seismic does.
Their cross-spectra then show the trend and scatter of S-impedance, and the noise inside the band
that no AVO curve can follow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuinv._errors import warn
from gpuinv.methods.empirical_bayes import Estimate, check_scale, fit_to_seismic, independent_traces
from gpuinv.methods.stack_model import StackModel
from gpuinv.methods.statistics import Noise, rms
from gpuinv.methods.trends import TYPICAL_SCATTERS, TYPICAL_SLOPES, Trends
from gpuinv.solvers import spectral_fit as spectra

# For the spread of ln Zp, the slope of ln Zs, its scatter over that spread, the correlation time,
# and the noise inside the band that is a stack's own.
_SPREADS, _LIMITS = np.array([1.0, 0.25, 0.7, 0.7, 2.0]), np.array([3.0, 2.0, 3.0, 8.0, 30.0])
_CLEAN = 0.06  # of a stack's RMS: about what linearising Zoeppritz's equation leaves
_LEAST_OWN = 0.05  # of the variance of the noise inside the band


def fit_to_stacks(
    residuals: np.ndarray,
    detail: float,
    start: StackModel,
    ratio: float,
    noise_stds: Sequence[float | None],
    covariance: np.ndarray | None,
    correlation_time: float | None,
    assume_noise: bool = False,
) -> tuple[StackModel, float]:
    """Complete `start` with whatever is not given; also the background's variance in ln(Zp).

    `residuals` is (trace, stack, time), less the background's response and NaN where absent, with
    the nearest stack first. `detail` is the spread of the background's ln(Zp) about a line.

    Stacks with no white noise are either filtered or clean. Three or more tell which, since clean
    ones lie on an AVO curve. Filtered ones are fitted again, with `assume_noise`.
    """
    assume_noise = assume_noise or len(start.angles) < 3
    stated = None if covariance is None else float(np.sqrt(covariance[0, 0]))
    settled = stated and correlation_time and None not in noise_stds
    alone: list[Estimate] = []
    for stack, wavelet, level in zip(
        residuals.swapaxes(0, 1), start.wavelets, noise_stds, strict=True
    ):
        live = stack[np.isfinite(stack).sum(axis=1) >= 4]
        live = live if len(live) else np.zeros((1, stack.shape[1]))
        # The nearest stack alone says what the background holds.
        std, detail_seen = stated if settled else None, 0.0 if alone else detail
        alone.append(
            fit_to_seismic(
                live, detail_seen, wavelet, start.dt, level, std, correlation_time, assume_noise
            )
        )
    prior, blind = alone[0].prior, alone[0].blind_variance / alone[0].prior.std ** 2
    model = replace(
        start,
        covariance=_trends(prior.std).covariance if covariance is None else covariance,
        prior=prior,
        noises=[estimate.noise for estimate in alone],
    )
    whole = residuals[np.isfinite(residuals).all(axis=1).sum(axis=1) >= 16]
    if not settled and len(whole) and len(model.angles) > 1 and rms(whole) > 0:
        shape = covariance is None
        model = _joint_fit(
            whole, model, ratio, np.array([*[shape] * 3, not correlation_time, True])
        )
        for angle, level, noise in zip(model.angles, noise_stds, model.noises, strict=True):
            if level and noise.std > 1.5 * max(level, *(e.noise.std for e in alone)):
                warn(
                    f"noise_std is {level:.3g} at {angle:.0f} degrees, but the stacks differ from "
                    f"any AVO curve by {noise.std:.3g}. That level was used instead."
                )
    levels = [rms(np.nan_to_num(stack)) for stack in residuals.swapaxes(0, 1)]
    if any(
        estimate.filtered and (not len(whole) or noise.std > _CLEAN * level)
        for estimate, noise, level in zip(alone, model.noises, levels, strict=True)
    ):
        given = noise_stds, covariance, correlation_time
        return fit_to_stacks(residuals, detail, start, ratio, *given, assume_noise=True)
    if stated is None:
        check_scale(prior)
    elif not 1 / 4 < prior.std / stated < 4:
        check_scale(prior)
        warn(
            f"covariance gives ln(Zp) a spread of {stated:.2g}, but the nearest stack implies "
            f"{prior.std:.2g}. Check that it holds variances, and check the wavelets' scale."
        )
    return model, blind * model.covariance[0, 0]


def _trends(
    std: float, slope: float = TYPICAL_SLOPES[0], scatter: float = TYPICAL_SCATTERS[0]
) -> Trends:
    return Trends(std, slope, TYPICAL_SLOPES[1], scatter * std, TYPICAL_SCATTERS[1] * std)


def _with_own_noise(model: StackModel, levels: np.ndarray) -> StackModel:
    """These levels inside the band are independent; what more a stack has there, all share."""
    white, coloured = np.array(
        [n.std**2 * np.array([1 - n.coloured, n.coloured]) for n in model.noises]
    ).T
    coloured = np.maximum(coloured, levels**2)
    shared = np.sqrt(1 - np.maximum(levels**2 / coloured, _LEAST_OWN))
    correlation = np.outer(shared, shared) + np.diag(1 - shared**2)
    noises = [
        Noise(float(np.sqrt(a + b)), b / (a + b)) for a, b in zip(white, coloured, strict=True)
    ]
    return replace(model, noises=noises, correlation=correlation)


def _joint_fit(
    residuals: np.ndarray, model: StackModel, ratio: float, free: np.ndarray
) -> StackModel:
    samples, prior = residuals.shape[-1], model.prior
    grid = spectra.frequencies(samples + 2 * model.pad)
    levels = np.array([rms(stack) for stack in residuals.swapaxes(0, 1)])
    values = np.array(
        [prior.std, TYPICAL_SLOPES[0], TYPICAL_SCATTERS[0], prior.correlation_time, 0.05]
    )
    response = model.response(grid, ratio)
    pairs = np.einsum("apf,bqf->abfpq", response, response.conj()).reshape(
        *response.shape[:1] * 2, len(grid), 9
    )

    def trial(fitted: np.ndarray) -> StackModel:
        values[free] = fitted
        std, slope, scatter, time, own = values.tolist()
        covariance = _trends(std, slope, scatter).covariance if free[0] else model.covariance
        changed = replace(model, covariance=covariance, prior=replace(prior, correlation_time=time))
        return _with_own_noise(changed, own * levels)

    def power(fitted: np.ndarray) -> np.ndarray:
        guess = trial(fitted)
        return pairs @ guess.covariance.ravel() * guess.colour(grid) + guess.noise_spectra(grid)

    # Outside the band there is only white noise, which is known already.
    energy = spectra.filter_power(model.wavelets, grid).sum(axis=0)
    inside = grid[energy > 1e-2 * energy.max()]
    band = (max(inside[0], 1 / samples), inside[-1])
    weight = independent_traces(residuals[:, 0]) / len(residuals)
    best, _ = spectra.fit_spectrum(
        [residuals], power, values[free], _SPREADS[free], _LIMITS[free], band, weight
    )
    return trial(best)
