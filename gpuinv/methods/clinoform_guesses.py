"""A user's guesses at clinoform curves: their checks, and whether the fit kept to them."""

from collections.abc import Sequence

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.clinoform_curves import Section, sigmoid

_ASTRAY = 0.6  # periods from a pick


def checked_guess(
    given: ArrayLike, number: int, section: Section
) -> tuple[np.ndarray | None, float]:
    """A checked guess, and the sign of its dip if it shows one."""
    if given is None and number > 1:
        return None, 0
    try:
        guess = np.array(given, float)
        guess = guess[None] if guess.shape == (2,) else guess
    except (TypeError, ValueError):
        guess = np.zeros(0)
    picks = guess.ndim == 2 and guess.shape[1] == 2 and len(guess) >= (3 if number == 1 else 1)
    if not (picks or guess.shape == (4,)) or not np.isfinite(guess).all():
        raise InputError(
            f"Curve {number} must be guessed by four numbers (a, b, c, d), or by picks of "
            "(distance, time). The oldest needs three picks or more."
        )
    if picks:
        x, times = guess.T
    elif not guess[0] or not guess[1]:
        raise InputError(f"Curve {number}: a and b must not be zero.")
    else:
        x, times = section.x, sigmoid(section.x, *guess)
    end = section.start + section.dt * (section.data.shape[1] - 1)
    if (
        times.min() < section.start
        or times.max() > end
        or x.min() < -1
        or x.max() > section.x[-1] + 1
    ):
        raise InputError(
            f"Curve {number} is guessed at {times.min():g} to {times.max():g} s and {x.min():g} to "
            f"{x.max():g} m, but the seismic runs from {section.start:g} to {end:g} s and 0 to "
            f"{section.x[-1]:g} m."
        )
    dip = np.mean((x - x.mean()) * (times - times.mean())) / (x.std() + 1e-9)
    if number == 1 and abs(dip) < section.period / 100:
        raise InputError(
            "The oldest curve is level, so the basin's side is unknown. Pick its slope."
        )
    return guess, np.sign(dip) * (abs(dip) > section.period / 4 or number == 1)


def warn_if_astray(horizons: np.ndarray, guesses: Sequence, section: Section) -> None:
    for number, (times, guess) in enumerate(zip(horizons, guesses, strict=True), 1):
        if guess is not None and guess.ndim == 2:
            gaps = np.abs(np.interp(guess[:, 0], section.x, times) - guess[:, 1])
            if gaps.max() > _ASTRAY * section.period:
                x, time = guess[gaps.argmax()]
                warn(
                    f"Curve {number} passes {1e3 * gaps.max():.0f} ms from its pick at {x:.0f} m "
                    f"and {time:.3f} s. It may follow another reflector there: look at it."
                )
        samples = np.rint((times - section.start) / section.dt).astype(int)
        along = section.data[np.arange(len(times)), samples.clip(0, section.data.shape[1] - 1)]
        if (blind := np.isnan(along).mean()) > 0.05:
            warn(f"{blind:.0%} of curve {number} runs through missing data, and is a guess there.")
