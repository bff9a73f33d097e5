"""The tomography's unknowns: coefficients that the prior makes independent, of variance one."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.drilling.medium import Medium, resampled
from gpuinv.physics.anisotropy import anellipticity

GROUP = 4  # samples of a ray that share their lateral position
_VERTICAL_MODES, _LATERAL_MODES, _SOLID_MODES = 64, 14, 28
_VARYING = 0.35  # the share of delta's and epsilon's standard deviation that changes with depth
_ANISOTROPY_LENGTH, _ONSET = 1500.0, 300.0  # m; anisotropy grows over the second below the mudline
_CORRELATION = 0.6  # of delta and epsilon: shales that have more of one have more of the other
_FINER = 4


@dataclass(frozen=True)
class TomographyPrior:
    """How far the earth may differ from the start model.

    Parameters
    ----------
    velocity_std : of ln(NMO velocity), at middle depths; it grows downwards. By default the picks
        give it, separately for the parts that do and do not vary sideways.
    horizontal_length, vertical_length : metres over which that difference stays alike.
    delta, epsilon : (mean, standard deviation) of Thomsen's parameters. A mean of None is the
        start model's own, and a deviation of 0 fixes the parameter.
    water_depth : above it the start model is kept, and anisotropy gains nothing.
    unknowns : the most coefficients for the part of the velocity that varies sideways.
    """

    velocity_std: float | None = None
    horizontal_length: float = 2000.0
    vertical_length: float = 400.0
    delta: tuple[float | None, float] = (None, 0.05)
    epsilon: tuple[float | None, float] = (None, 0.08)
    water_depth: float = 0.0
    unknowns: int = 1000

    def __post_init__(self) -> None:
        arrays.positive("water_depth", self.water_depth, zero=True)
        if self.velocity_std is not None and not 0 < self.velocity_std <= 0.5:
            raise InputError("velocity_std is a fraction of the velocity, above 0 and up to 0.5.")
        if not (self.horizontal_length >= 50 and self.vertical_length >= 20):
            raise InputError(
                "horizontal_length and vertical_length are in metres: 50 and 20 or more."
            )
        if not 1 <= self.unknowns <= 10_000:
            raise InputError("unknowns must be from 1 to 10000.")
        for name, pair in (("delta", self.delta), ("epsilon", self.epsilon)):
            if np.shape(np.array(pair, object)) != (2,) or not (
                -0.2 <= (pair[0] or 0) <= 0.5 and 0 <= pair[1] <= 0.15
            ):
                raise InputError(
                    f"{name} must be (mean, standard deviation), from -0.2 to 0.5 and 0 to 0.15."
                )


def _modes(at: np.ndarray, length: float, most: int, smooth: bool) -> np.ndarray:
    """The leading (node, mode) eigenvectors of a Matérn covariance, times their deviations."""
    r = np.abs(at[:, None] - at) * np.sqrt(5 if smooth else 3) / length
    values, vectors = np.linalg.eigh((1 + r + smooth * r * r / 3) * np.exp(-r))
    vectors *= np.where(vectors[0] < 0, -1, 1)
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :most]


class Basis:
    """Four `parts`: ln(velocity) by depth alone, its rest, delta and epsilon's own share.

    The velocity's two have unit variance here; the solver scales them.
    """

    def __init__(self, start: Medium, prior: TomographyPrior) -> None:
        self.start, levels = start, start.levels
        below = levels - prior.water_depth
        growth = (below / (2 * start.spacing[2]) + (not prior.water_depth)).clip(0, 1)
        growth *= 0.5 + levels / levels[-1]
        self.layered = growth[:, None] * _modes(
            levels, prior.vertical_length, _VERTICAL_MODES, False
        )
        self.solid = growth[:, None] * _modes(levels, prior.vertical_length, _SOLID_MODES, False)
        most = _LATERAL_MODES if start.axes == 3 else 3 * _LATERAL_MODES
        self.lateral = [
            _modes(step * np.arange(count), prior.horizontal_length, most, True)
            for step, count in zip(start.spacing[:2], start.nmo.shape[:2], strict=True)
        ]
        x, y, z = ((modes**2).mean(axis=0) for modes in (*self.lateral, self.solid))
        variance = (x[:, None, None] * y[:, None] * z).ravel()
        self.kept = np.sort(np.argsort(-variance, kind="stable")[: prior.unknowns])
        if (share := variance[self.kept].sum() / np.mean(growth**2)) < 0.85:
            warn(
                f"The unknowns hold only {share:.0%} of the prior's variance, so the bounds are "
                "too narrow. Raise unknowns or the prior's lengths, or cut the model smaller."
            )
        onset = (below / _ONSET).clip(0, 1) if prior.water_depth else np.ones_like(below)
        varying = _VARYING * _modes(levels, _ANISOTROPY_LENGTH, 11, False)
        shapes = onset[:, None] * np.column_stack(
            [np.full(len(levels), np.sqrt(1 - _VARYING**2)), varying]
        )
        own = start.delta, start.delta + start.eta * (1 + 2 * start.delta)
        pairs = prior.delta, prior.epsilon
        self.means = [
            a if mean is None else mean * onset for a, (mean, _) in zip(own, pairs, strict=True)
        ]
        self.thomsen = [std * shapes for _, std in pairs]
        self._shared = _CORRELATION * bool(prior.delta[1])
        self._own = np.sqrt(1 - self._shared**2)
        edges = np.cumsum([0, self.layered.shape[1], len(self.kept), *[shapes.shape[1]] * 2])
        self.parts, self.size = [slice(*pair) for pair in pairwise(edges.tolist())], int(edges[-1])
        self._tables = [
            resampled(modes, np.arange(_FINER * len(modes)) / _FINER, 0).astype(np.float32)
            for modes in (self.layered, self.solid)
        ]

    def medium(self, coefficients: np.ndarray) -> Medium:
        layered, solid, first, second = (coefficients[part] for part in self.parts)
        thomsen = first, self._shared * first + self._own * second
        core = np.zeros([modes.shape[1] for modes in (*self.lateral, self.solid)])
        core.flat[self.kept] = solid
        x, y = self.lateral
        change = (y @ np.tensordot(x, core, 1)) @ self.solid.T + self.layered @ layered
        delta, epsilon = (
            (mean + modes @ own).clip(-0.3, 0.8)
            for mean, modes, own in zip(self.means, self.thomsen, thomsen, strict=True)
        )
        nmo = self.start.nmo * np.exp(change.astype(np.float32))
        return replace(
            self.start, nmo=nmo, delta=delta, eta=anellipticity(delta, epsilon).clip(-0.2)
        )

    def velocity_rows(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each row of (row, sample, 3) points, the derivatives of sum(weights ln(velocity)).

        The number of samples is a multiple of GROUP.
        """
        spacing, count = self.start.spacing, len(points)
        level = np.rint(_FINER * points[..., 2] / spacing[2]).astype(int)
        level, weights = level.clip(0, len(self._tables[0]) - 1), weights.astype(np.float32)
        rows = np.zeros((count, self.size))
        rows[:, self.parts[0]] = (weights[:, None] @ self._tables[0][level])[:, 0]
        grouped = (
            weights.reshape(count, -1, 1, GROUP) @ self._tables[1][level.reshape(count, -1, GROUP)]
        )
        middle = points.reshape(count, -1, GROUP, 3).mean(axis=2).reshape(-1, 3) / spacing
        x, y = (
            resampled(modes.astype(np.float32), middle[:, axis], 0).reshape(
                count, -1, modes.shape[1]
            )
            for axis, modes in enumerate(self.lateral)
        )
        pairs = (x[..., None] * y[:, :, None]).reshape(*x.shape[:2], -1)
        rows[:, self.parts[1]] = (pairs.swapaxes(1, 2) @ grouped[:, :, 0]).reshape(count, -1)[
            :, self.kept
        ]
        return rows

    def add_eta_rows(self, rows: np.ndarray, medium: Medium, by_level: np.ndarray) -> None:
        """Add what follows from (row, level) derivatives by eta."""
        scale = 1 / (1 + 2 * medium.delta)
        rows[:, self.parts[2]] -= (by_level * scale * (1 + 2 * medium.eta)) @ self.thomsen[0]
        by_epsilon = (by_level * scale) @ self.thomsen[1]
        rows[:, self.parts[2]] += self._shared * by_epsilon
        rows[:, self.parts[3]] += self._own * by_epsilon
