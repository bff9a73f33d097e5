"""Gauss-Newton steps to the most probable model, and the Gaussian about it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.methods.drilling import borehole
from gpuinv.methods.drilling.basis import Basis
from gpuinv.methods.drilling.borehole import Borehole, Equations
from gpuinv.methods.drilling.elimination import Eliminated, Evidence, eliminate
from gpuinv.methods.drilling.medium import Medium
from gpuinv.methods.drilling.reflectors import Rays, Reflector

_ITERATIONS = 15
_LARGEST_STEP = 0.15  # in ln(velocity)
_LEAST_NOISE = 0.0005  # s: the rays and the smooth surfaces are no better
USUAL_NOISE = 0.004  # s, where the picks are too few to show their own
_SMOOTHNESS = (0.01, 200.0)
_SCALES = (0.005, 0.3)  # the range of the velocity prior's estimated deviations
_KEPT = ("coefficients", "scales", "resolved", "root")


def _traced(medium: Medium, reflector: Reflector) -> tuple[Rays, np.ndarray]:
    return reflector.trace(medium)


class Solver:
    """`picks` maps each horizon's name to its reflector and its times. Horizons are the pieces."""

    def __init__(
        self,
        basis: Basis,
        picks: Mapping[Any, tuple[Reflector, np.ndarray]],
        well: Borehole | None,
        pick_std: float | None,
        velocity_std: float | None,
    ) -> None:
        self.basis, self.well = basis, well
        self.reflectors = {name: reflector for name, (reflector, _) in picks.items()}
        self.times = {name: times for name, (_, times) in picks.items()}
        self.stated_noise, self.stated_scale = pick_std, velocity_std
        self.scales = np.full(2, (velocity_std or 0.07) / np.sqrt(2))
        self.coefficients, self.noise, self.resolved = np.zeros(basis.size), np.inf, 0.0
        self.residuals: list[dict[Any, np.ndarray]] = []
        # Each surface's prior precision over the usual one, and how many unknowns its picks fix.
        self.smoothness, self.freedom = dict.fromkeys(picks, 1.0), dict.fromkeys(picks, 0.0)
        self.rays: dict[Any, Rays] = {}
        self.surfaces: dict[Any, Eliminated] = {}

    def residual(self, rays: Mapping[Any, Rays]) -> dict[Any, np.ndarray]:
        """Each pick's time less its ray's; NaN where there is no ray."""
        found = {name: np.full(len(times), np.nan) for name, times in self.times.items()}
        for name, own in rays.items():
            found[name][own.found] = self.times[name][own.found] - own.time
        return found

    def well_equations(self, medium: Medium) -> dict[str, Equations]:
        well, found = self.well, {}
        if (
            well
            and (
                borehole.positions(well, borehole.series("checkshot", well.checkshot)[0])[:, 2] > 1
            ).any()
        ):
            found["checkshots"] = borehole.checkshot_equations(well, self.basis, medium)
        if well and len(borehole.series("log", well.log)[0]):
            found["log"] = borehole.log_equations(well, self.basis, medium)
        return found

    def top(self, name: Any, medium: Medium) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far the well's top is below its reflector; that one's rows, and the medium's."""
        assert self.well
        reflector = self.reflectors[name]
        point = medium.stretched(borehole.positions(self.well, [self.well.tops[name]]))
        design = reflector.surfaces.design(point)
        below = point[:, 2] - design @ reflector.coefficients
        return below, design, -borehole.deepening(self.basis, medium, point[:, 2])

    def _normal_equations(self, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
        """The data's precision, and their pull on the medium, with the surfaces eliminated."""
        size = self.basis.size
        precision, pull = np.zeros((size, size)), np.zeros(size)
        horizons = [
            Evidence(
                self.reflectors[name],
                rays,
                self.residuals[-1][name][rays.found],
                self.noise,
                self.smoothness[name],
                self.top(name, medium) if self.well and name in self.well.tops else (),
                self.well.top_std if self.well else np.inf,
            )
            for name, rays in self.rays.items()
        ]
        found = pieces.each(partial(eliminate, self.basis, medium), horizons)
        for name, (*terms, surface, freedom) in zip(self.rays, found, strict=True):
            pieces.add((precision, pull), terms)
            self.surfaces[name], self.freedom[name] = surface, freedom
        for residual, rows, covariance in self.well_equations(medium).values():
            weighted = np.linalg.solve(covariance, rows)
            precision += rows.T @ weighted
            pull += residual @ weighted
        return precision, pull

    def _solve(self, precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """The best coefficients. The velocity prior's scales take MacKay's steps on the way."""
        pull, parts = pull + precision @ self.coefficients, self.basis.parts
        for _ in range(1 if self.stated_scale else 3):
            scale = np.ones(len(pull))
            scale[parts[0]], scale[parts[1]] = self.scales
            factor = linalg.cholesky(precision * scale * scale[:, None] + np.eye(len(pull)))
            inverse = linalg.lapack.dtrtri(factor)[0]
            resolved, self.root = 1 - (inverse**2).sum(axis=1), scale[:, None] * inverse
            best, self.resolved = self.root @ (pull @ self.root), resolved.sum()
            if not self.stated_scale:
                # Each scale counts two unknowns of 0.05 more, so that few picks cannot shrink it.
                squares = [
                    (best[p] @ best[p] + 2 * 0.05**2) / (resolved[p].sum() + 2) for p in parts[:2]
                ]
                self.scales = np.sqrt(squares).clip(*_SCALES)
        return best

    def residual_in(self, medium: Medium, surfaces: Sequence[np.ndarray]) -> np.ndarray:
        """Of all the picks in another model, with these coefficients for its surfaces."""
        pairs = zip(self.reflectors.values(), surfaces, strict=True)
        moved = [replace(reflector, coefficients=own) for reflector, own in pairs]
        found = (rays for rays, _ in pieces.each(partial(_traced, medium), moved))
        return np.concatenate([*self.residual(dict(zip(self.times, found, strict=True))).values()])

    def _trace(self, medium: Medium) -> None:
        found = pieces.each(partial(_traced, medium), list(self.reflectors.values()))
        for name, (rays, directions) in zip(self.times, found, strict=True):
            self.rays[name] = rays
            self.reflectors[name] = replace(self.reflectors[name], directions=directions)
        self.residuals.append(self.residual(self.rays))
        for name, rays in self.rays.items():
            if len(rays.found) < 0.2 * len(self.times[name]):
                raise InputError(
                    f"Rays were found for only {len(rays.found)} of the picks of horizon '{name}'. "
                    "Check their times and positions, and that the model reaches below it."
                )

    def _measure_noise(self) -> None:
        """While the model is still far off, its error counts as noise, which damps the steps."""
        every = np.abs(np.concatenate(list(self.residuals[-1].values())))
        # Without the outliers. The median alone is too low, where some picks are fitted exactly.
        every = every[every <= 6.5 * np.nanmedian(every)]
        left = max(len(every) - self.resolved - sum(self.freedom.values()), len(every) / 4)
        measured = self.measured_noise = float(np.sqrt(every @ every / left))
        self.redundant = left > max(len(every) / 4, 15)
        settled = self.stated_noise and (
            measured < 2 * self.stated_noise or len(self.residuals) > 3
        )
        self.noise = (settled and self.stated_noise) or max(
            measured, _LEAST_NOISE if self.redundant else USUAL_NOISE
        )

    def _move_surfaces(self, step: np.ndarray) -> None:
        """Their smoothness takes MacKay's step too, though by little at a time."""
        for name, (alone, coupling, _) in self.surfaces.items():
            reflector = self.reflectors[name]
            own = reflector.coefficients + alone - coupling @ step
            self.reflectors[name] = replace(reflector, coefficients=own)
            best = max(self.freedom[name] - 3, 1) / (
                own @ reflector.surfaces.stiffness @ own + 1e-6
            )
            self.smoothness[name] = float(
                np.clip(min(best, 8 * self.smoothness[name]), *_SMOOTHNESS)
            )

    def _step(self, medium: Medium) -> bool:
        """Move the model, and say whether it was by no more than its uncertainty."""
        precision, pull = self._normal_equations(medium)
        step = self._solve(precision, pull) - self.coefficients
        change = np.abs(np.log(self.basis.medium(self.coefficients + step).nmo / medium.nmo)).max()
        step *= min(_LARGEST_STEP / (change + 1e-30), 1)
        self.coefficients = self.coefficients + step
        self._move_surfaces(step)
        return bool(step @ precision @ step < 0.15 * self.resolved + 1)

    def _state(self) -> dict[str, Any]:
        """All that a step leaves for the next, or for the draws."""
        horizons = [
            (
                (own.coefficients, own.directions),
                (self.smoothness[name], self.freedom[name]),
                self.surfaces[name],
                [residuals[name] for residuals in self.residuals],
            )
            for name, own in self.reflectors.items()
        ]
        return {name: getattr(self, name) for name in _KEPT} | {"horizons": horizons}

    def _restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _KEPT})
        reflectors, numbers, surfaces, residuals = zip(*state["horizons"], strict=True)
        for n, (name, own) in enumerate(self.reflectors.items()):
            self.reflectors[name] = Reflector(
                own.surfaces, own.sources, own.receivers, *reflectors[n]
            )
            self.smoothness[name], self.freedom[name] = numbers[n]
            self.surfaces[name] = Eliminated(*surfaces[n])
        self.residuals = [
            dict(zip(self.times, own, strict=True)) for own in zip(*residuals, strict=True)
        ]

    def run(self) -> Medium:
        """A job keeps the state after a step, and a rerun goes on from it."""
        runner, settling = pieces.runner(), np.inf  # the noise above which the steps have settled
        if kept := runner.recall("tomography"):
            self._restore(kept)
            settling = kept["settling"]
        while True:
            self._trace(medium := self.basis.medium(self.coefficients))
            self._measure_noise()
            if self.noise > settling:
                return medium
            if len(self.residuals) > _ITERATIONS:
                warn(f"The tomography had not settled after {_ITERATIONS} steps. Check the picks.")
                return medium
            settling = 0.95 * self.noise if self._step(medium) else np.inf
            runner.keep("tomography", self._state() | {"settling": settling})

    def draw(self, count: int, seed: int) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        """(draw, coefficient) samples of the medium and of each surface, in opposite pairs."""
        random = np.random.default_rng(seed)

        def normal(size: int) -> np.ndarray:
            half = random.standard_normal((-(-count // 2), 1, size))
            return np.hstack([half, -half]).reshape(-1, size)[:count]

        steps = normal(self.basis.size) @ self.root.T
        return self.coefficients + steps, {
            name: self.reflectors[name].coefficients
            - steps @ coupling.T
            + linalg.solve_triangular(factor, normal(len(factor)).T).T
            for name, (_, coupling, factor) in self.surfaces.items()
        }
