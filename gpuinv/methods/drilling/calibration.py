"""The posterior of a velocity-stress relation, from what is known of the pressure in a well."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import log_ndtr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.physics.pressure import bowers, eaton

# Each parameter's prior mean and standard deviation; all are log-normal.
PRIORS = {
    "bowers": {"a": (130.0, 60.0), "b": (0.78, 0.12), "u": (3.0, 1.2)},
    "eaton": {
        "exponent": (3.0, 0.5),
        "mudline_velocity": (1700.0, 200.0),
        "gradient": (2e-4, 1e-4),
    },
}
_SCATTER = 0.05  # of the effective stress, about the relation; it counts as two more data
_GAUGE = 0.15e6  # Pa
_PROPOSALS = 20_000


class Rock(NamedTuple):
    """Samples along a well: their velocity, the `peak` that they were unloaded from, and so on."""

    velocity: np.ndarray
    peak: np.ndarray
    burial: np.ndarray
    normal_stress: np.ndarray


class Evidence(NamedTuple):
    """Effective stresses: known ones with their `weight` as data, and lower bounds from the mud."""

    rock: Rock
    stress: np.ndarray
    weight: np.ndarray
    bound: np.ndarray


def stress(method: str, parameters: Mapping[str, Any], rock: Rock) -> np.ndarray:
    """The effective stress in Pa."""
    if method == "bowers":
        a, b, u = (parameters[name] for name in "abu")
        return bowers(rock.velocity, a, b, np.maximum(u, 1), rock.peak)
    trend = parameters["mudline_velocity"] * np.exp(parameters["gradient"] * rock.burial)
    return eaton(rock.velocity, trend, rock.normal_stress, parameters["exponent"])


def priors(method: str, given: Mapping[str, Any] | None) -> dict[str, tuple[float, float]]:
    """A number fixes a parameter, and a pair is its mean and standard deviation."""
    check_choice("method", method, PRIORS)
    found = dict(PRIORS[method])
    for name, value in (given or {}).items():
        check_choice(f"A parameter of '{method}'", name, found)
        pair = np.array([value, 0] if np.ndim(value) == 0 else value, float)
        usual = found[name][0]
        if pair.shape != (2,) or not (
            usual / 8 <= pair[0] <= 8 * usual and 0 <= pair[1] <= pair[0]
        ):
            raise InputError(
                f"{name} must be a number or (mean, standard deviation), for m/s, metres and MPa. "
                f"A usual value is {usual:g}."
            )
        found[name] = (pair[0], pair[1])
    return found


def calibrate(
    method: str,
    prior: Mapping[str, tuple[float, float]],
    evidence: Evidence,
    count: int,
    random: np.random.Generator,
) -> tuple[dict[str, np.ndarray], float]:
    """(draw, 1) samples of each parameter, and the relative scatter of the stress about them.

    They are resampled by importance from a heavy-tailed copy of the Gaussian about the mode.
    """
    means, stds = np.transpose(list(prior.values()))
    known = ~evidence.bound

    def parameters(x: np.ndarray) -> dict[str, np.ndarray]:
        return dict(
            zip(prior, np.moveaxis(means * np.exp(x * stds / means), -1, 0)[..., None], strict=True)
        )

    def misfit(x: np.ndarray, scatter: float) -> np.ndarray:
        error = np.hypot(scatter * evidence.stress, _GAUGE)
        miss = (stress(method, parameters(x), evidence.rock) - evidence.stress) / error
        miss = np.where(known, miss, np.sqrt(1e-12 - 2 * log_ndtr(miss)))
        return np.concatenate([miss * np.sqrt(evidence.weight), x], axis=-1)

    x, scatter = np.zeros(len(prior)), _SCATTER
    for _ in range(3):
        best = least_squares(misfit, x, args=(scatter,), bounds=(-8, 8))
        x, squares = best.x, (best.fun[: len(known)][known] ** 2).sum() * scatter**2
        covariance = np.linalg.inv(best.jac.T @ best.jac)
        freedom = 2 + max(evidence.weight[known].sum() - len(x) + np.trace(covariance), 0)
        scatter = float(np.sqrt((squares + 2 * _SCATTER**2) / freedom))
    if scatter > 0.2 or np.abs(x).max() > 3.5:
        warn(
            f"The {method.title()} relation fits the calibration data poorly, or only with unusual "
            "parameters. Check their units, the normally pressured interval and any unloading."
        )
    if (best.fun[: len(known)][~known] > 2.8 * np.sqrt(evidence.weight[~known])).any():
        warn("The calibrated pore pressure is above a mud weight that was used. Check both.")
    steps = random.standard_normal((_PROPOSALS, len(x))) / np.sqrt(
        random.chisquare(4, (_PROPOSALS, 1)) / 4
    )
    proposals = (x + steps @ np.linalg.cholesky(covariance).T).clip(-8, 8)
    with np.errstate(over="ignore", invalid="ignore"):
        log_weight = np.nan_to_num(-0.5 * (misfit(proposals, scatter) ** 2).sum(axis=1), nan=-1e300)
    log_weight += (4 + len(x)) / 2 * np.log1p((steps**2).sum(axis=1) / 4)
    weight = np.exp(log_weight - log_weight.max())
    return parameters(random.choice(proposals, count, p=weight / weight.sum())), scatter
