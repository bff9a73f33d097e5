"""One-way extrapolation in depth, by phase shift plus interpolation with a split-step correction.

At each step the wavefield goes down in a few uniform media. Each place takes the two that bracket
its slowness, and the exact vertical delay. Sources and conjugated receivers obey one equation.

`reference` is the definition in JAX, which also runs on a GPU, and `cpu` is Numba. Each has
descend(medium, omega, added), where `added` yields each span of depths, first and last, with what
joins the fields at its top: (2, SHOTS, frequency, x[, y]) sources and receivers. It returns the
sums over shots and frequencies of their product and of the sources' energy, as (2, depth, x[, y]).
"""

from typing import Any, NamedTuple

import numpy as np

SHOTS = 8
MOST_REFERENCES = 5
_MISFIT = 0.04  # the RMS distance to the nearest reference, in ln(slowness)
_FAR = 1e3


class Medium(NamedTuple):
    """`slowness` is (step, x[, y]). Each step's `count` `references` rise, between two far ones.

    `wavenumbers` holds their squares, and `taper` absorbs at the sides.
    """

    slowness: Any
    references: Any
    count: Any
    wavenumbers: Any
    taper: Any
    step: Any


def references(slowness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the fewest slownesses to stand for it (Lloyd's method), and how many."""
    flat = slowness.reshape(len(slowness), -1)
    logs = np.log(flat[:, :: flat.shape[1] // 509 + 1])[..., None]
    found, counts = np.full((len(logs), MOST_REFERENCES + 2), _FAR), np.zeros(len(logs), np.int32)
    found[:, 0], centres = -_FAR, logs.mean(axis=1, keepdims=True)
    left = np.arange(len(logs))
    for count in range(1, MOST_REFERENCES + 1):
        for _ in range(3 * (count > 1)):
            member = np.abs(logs - centres).argmin(axis=2)[..., None] == np.arange(count)
            sums = logs.swapaxes(1, 2) @ member + 1e-3 * centres
            centres = sums / (member.sum(1, keepdims=True) + 1e-3)
        gaps = np.abs(logs - centres).min(axis=2)
        done = (np.mean(gaps**2, 1) < _MISFIT**2) | (count == MOST_REFERENCES)
        found[left[done], 1 : count + 1], counts[left] = np.exp(np.sort(centres[done, 0])), count
        furthest = np.take_along_axis(logs, gaps.argmax(axis=1)[:, None, None], 1)
        left, logs, centres = (a[~done] for a in (left, logs, np.dstack([centres, furthest])))
    return found.astype(np.float32), counts
