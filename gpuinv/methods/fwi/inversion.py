"""The loop of a waveform inversion, through its stages and from low frequencies to high."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, warn
from gpuinv.methods.fwi import calibration, flatness
from gpuinv.methods.fwi.band import Band
from gpuinv.methods.fwi.blending import spread_evenly
from gpuinv.methods.fwi.calibration import Calibration
from gpuinv.methods.fwi.draws import Draws
from gpuinv.methods.fwi.misfits import AMPLITUDE_FREE
from gpuinv.methods.fwi.options import NONE, Setup
from gpuinv.methods.fwi.skipping import Skipping, first_arrival_lags
from gpuinv.methods.fwi.stages import Leg
from gpuinv.methods.fwi.unknowns import Model, Unknowns
from gpuinv.solvers import descent

_STEPS = {"lbfgs": descent.lbfgs_step, "steepest": descent.steepest_step}
_FIRST_CHANGE = 0.02  # of ln(velocity), where it is largest
_FIRST_SHIFT = 0.03  # of the salt's edge, in wavelengths
_SHADOW = 0.01  # share of the mean illumination below which the preconditioner stops growing
_SAMPLE = 8  # shots, for checks, and for the source if the iterations do not use them all
_SKIPPED = 0.2  # the share of first arrivals at which cycle skipping is warned of


class State(NamedTuple):
    """All that an inversion needs to go on.

    `history` has a row of (leg, misfit, wave solves so far) for each band's start and each
    iteration; the misfit is the data's alone. `flat` is what image gathers froze, and `stiffness`
    weighs the total variation.
    """

    leg: int
    iteration: int
    history: np.ndarray
    start: Model
    flat: np.ndarray
    scale: np.ndarray
    stiffness: float
    calibration: Calibration
    point: descent.Iterate

    @property
    def misfit(self) -> float:
        return float(self.history[-1, 1])

    @staticmethod
    def flatten(states: list["State"]) -> list[np.ndarray]:
        return [np.asarray(leaf) for leaf in jax.tree.leaves(states)]

    @classmethod
    def unflatten(cls, leaves: Sequence[np.ndarray], optimiser: str) -> list["State"]:
        point = descent.Iterate(NONE, 0.0, NONE, 0.0, descent.empty_memory(NONE, optimiser))
        blank = cls(0, 0, NONE, Model(NONE, NONE), NONE, NONE, 0.0, Calibration(*[NONE] * 3), point)
        plain, shape = jax.tree.flatten([blank] * (len(leaves) // len(jax.tree.leaves(blank))))
        pairs = zip(plain, leaves, strict=True)
        return jax.tree.unflatten(shape, [b.item() if np.isscalar(a) else b for a, b in pairs])


class Inversion:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def _unknowns(self, leg: Leg, start: Model, scale: np.ndarray) -> Unknowns:
        setup = self.setup
        spacing = setup.records.survey.spacing
        return Unknowns(setup.start.sediment, start, scale, leg, setup.bounds, setup.salt, spacing)

    def model(self, state: State) -> Model:
        unknowns = self._unknowns(self.setup.legs[state.leg], state.start, state.scale)
        return unknowns.model(state.point.x)

    def velocity(self, state: State) -> np.ndarray:
        return self.setup.velocity(self.model(state))

    def band(self, state: State) -> Band:
        """A state's band, with its data as calibrated."""
        band = self.setup.band(self.setup.legs[state.leg], state.start)
        return band.on(state.calibration.applied(band.records))

    def source(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The times and amplitudes of the source that a state's band uses, without its filter."""
        band = self.band(state)
        wavelet, dt = state.calibration.wavelets[band.shots[0]], band.records.dt
        finer = round(dt / self.setup.records.dt)
        return calibration.unfiltered_source(wavelet, dt, band.corner, finer)

    def states(self, state: State | None = None) -> Iterator[State]:
        """The state at each band's start and after each iteration, going on from `state`."""
        for number in range(state.leg if state else 0, len(self.setup.legs)):
            leg = self.setup.legs[number]
            if state is not None and state.leg == number:
                band = self.band(state)
                band.solves, draws = int(state.history[-1, 2]), Draws(self.setup, band, number)
            else:
                state, band, draws = self._begin(number, state)
                yield state
            while state.iteration < leg.iterations:
                if (point := self._step(band, draws, state)) is None:
                    if state.iteration == 0 and state.misfit > 1e-4:
                        warn(f"No step lowered the misfit in the band up to {leg.corner:g} Hz.")
                    break
                unknowns = self._unknowns(leg, state.start, state.scale)
                misfit = point.cost - unknowns.penalty(unknowns.model(point.x), state.stiffness)[0]
                history = np.vstack([state.history, (number, misfit, band.solves)])
                state = state._replace(iteration=state.iteration + 1, history=history, point=point)
                yield state
            self._judge(state)

    def _judge(self, state: State) -> None:
        """Warn of a band that ended badly."""
        setup, leg = self.setup, self.setup.legs[state.leg]
        first, *later = state.history[state.history[:, 0] == state.leg, 1]
        where = f"In the band up to {leg.corner:g} Hz"
        if state.misfit > 0.5 and leg.misfit != "adaptive":
            warn(
                f"{where}, {min(state.misfit, 1):.0%} of the data's energy is unexplained. "
                "Suspect noise, the wavelet, or cycle skipping."
            )
        if setup.optimiser == "adam" and later and min(later[-3:]) > 1.2 * first:
            warn(f"{where} the misfit rose. Adam needs more iterations, or more gathers in each.")
        if state.leg == len(setup.legs) - 1:
            found = self.model(state).sediment
            stuck = np.isin(found, np.array(setup.bounds, found.dtype)) & (
                found != setup.start.sediment
            )
            if (share := stuck[~setup.frozen].mean()) > 0.05:
                warn(f"{share:.0%} of the free cells end on velocity_range. Is it too narrow?")

    def _step(self, band: Band, draws: Draws, state: State) -> descent.Iterate | None:
        leg, turn = self.setup.legs[state.leg], state.iteration + 1
        unknowns = self._unknowns(leg, state.start, state.scale)

        def objective(x: np.ndarray, wanted: bool) -> tuple[float, np.ndarray | None]:
            model, wavelets = unknowns.model(x), state.calibration.wavelets
            misfit, by_log, _ = band.evaluate(
                unknowns.velocity(model), wavelets, leg.misfit, draws(turn), wanted
            )
            by_log = np.zeros_like(model.sediment) if by_log is None else by_log
            penalty, gradient = unknowns.pull_back(model, by_log, state.stiffness)
            return misfit + penalty, gradient if wanted else None

        adam = partial(descent.adam_step, done=state.iteration, total=leg.iterations)
        return _STEPS.get(self.setup.optimiser, adam)(objective, state.point)

    def _source(self, band: Band, leg: Leg, velocity: np.ndarray, every: bool) -> np.ndarray:
        wavelets, shots = band.records.wavelets, spread_evenly(band.shots, _SAMPLE)
        if not any(band.records.weights(shot).any() for shot in band.shots):
            raise InputError("The mute leaves no data. Check its times, which are in seconds.")
        if self.setup.estimate_source:
            return calibration.matched_source(band, velocity, wavelets, None if every else shots)
        if leg.misfit in AMPLITUDE_FREE or self.setup.amplitude_correction:
            return wavelets * np.float32(
                calibration.strength(band.modelled(velocity, wavelets, shots))
            )
        if leg.first and not (
            0.4 < (gain := calibration.strength(band.modelled(velocity, wavelets, shots))) < 2.5
        ):
            raise InputError(
                f"The data are {gain:.3g} times as strong as this wavelet makes them. "
                "Scale the wavelet, or set estimate_source."
            )
        return wavelets

    def _calibrate(self, band: Band, leg: Leg, start: Model) -> Calibration:
        velocity, gains, ends = self.setup.velocity(start), NONE, NONE
        wavelets = self._source(band, leg, velocity, not self.setup.random)
        if self.setup.amplitude_correction:
            pairs = band.modelled(velocity, wavelets, spread_evenly(band.shots, _SAMPLE))
            gains = calibration.offset_gains(pairs, band.records.survey.offsets)
        if leg.salt == "out":
            ends = calibration.salt_arrivals(band, velocity, start.sediment)
        return Calibration(wavelets, gains, ends)

    def skipping(self, model: Model) -> Skipping:
        """The lags of a few shots' first arrivals, in the first band."""
        leg, velocity = self.setup.legs[0], self.setup.velocity(model)
        band = fitted = self.setup.band(leg, self.setup.start)
        if self.setup.estimate_source:  # fitted to far traces too, it would take up their lag
            offsets, live = band.records.survey.offsets, band.records.live
            near = live & (offsets <= np.percentile(offsets[live], 25))
            if near[spread_evenly(band.shots, _SAMPLE)].any():
                fitted = band.on(replace(band.records, live=near))
        wavelets = self._source(fitted, leg, velocity, False)
        pairs = band.modelled(velocity, wavelets, spread_evenly(band.shots, _SAMPLE))
        return first_arrival_lags(pairs, band.records, wavelets[band.shots[0]])

    def check_start(self) -> Skipping:
        found = self.skipping(self.setup.start)
        if found.likeness < -0.5:
            warn(
                "The nearest traces are the negative of those modelled. Reverse the wavelet's "
                "polarity, or set estimate_source; else the start model is half a cycle off."
            )
        if found.share > _SKIPPED and self.setup.legs[0].misfit != "adaptive":
            warn(
                f"The start model misses {found.share:.0%} of the first arrivals by over half a "
                f"cycle at {found.frequency:.2g} Hz, so the result may be cycle-skipped. Begin "
                "with a lower band, nearer offsets, or misfit = 'adaptive'."
            )
        return found

    def migrated(self, model: Model) -> flatness.Gathers:
        """Image gathers, of frequencies up to half as high again as the inversion's."""
        top = min(1.5 * max(leg.corner for leg in self.setup.legs), 0.3 / self.setup.records.dt)
        leg = self.setup.legs[-1]._replace(corner=top, offset_range=None, first=False)
        band, velocity = self.setup.band(leg, self.setup.start), self.setup.velocity(model)
        records = replace(band.records, wavelets=self._source(band, leg, velocity, False))
        return flatness.migrated(records, velocity, self.setup.engine)

    def _flat(self, leg: Leg, start: Model, last: State | None) -> tuple[np.ndarray, int]:
        """What a stage's gathers freeze, and the wave solves that it took to find."""
        if leg.freeze_flat is None:
            return np.zeros(start.sediment.shape, bool), 0
        if last is not None and not leg.first:
            return last.flat, 0
        gathers = self.migrated(start)
        return gathers.flat_above(leg.freeze_flat), gathers.solves

    def _begin(self, number: int, last: State | None) -> tuple[State, Band, Draws]:
        setup, leg = self.setup, self.setup.legs[number]
        start = setup.start if last is None else self.model(last)
        history = np.empty((0, 3)) if last is None else last.history
        band, (flat, solves) = setup.band(leg, start), self._flat(leg, start, last)
        band.solves = solves + int(history[-1:, 2].sum())
        fitted, free = self._calibrate(band, leg, start), ~(setup.frozen | flat)
        band = band.on(fitted.applied(band.records))
        if leg.salt == "out":
            free &= ~np.logical_or.accumulate(start.distance < 0, axis=-1)
        draws, velocity = (
            Draws(setup, band, number),
            self._unknowns(leg, start, NONE).velocity(start),
        )
        misfit, by_log, light = band.evaluate(
            velocity, fitted.wavelets, leg.misfit, draws(0), gradient=True, lit=True
        )
        assert by_log is not None
        assert light is not None
        # The Hessian's diagonal goes as the source's illumination times the receivers', which is
        # taken to be alike; smoothing keeps the sources' own spikes out of it.
        cells = np.divide(band.regrid.survey.spacing, setup.records.survey.spacing)
        light = np.maximum(light, 0) / light[~setup.frozen].mean()
        scale = free * np.sqrt(start.sediment)
        scale /= (gaussian_filter(light, 2 * cells, mode="nearest") + _SHADOW) ** 0.75
        scale = np.array([scale / (scale.max() or 1)] * (1 + (leg.salt == "edge")), np.float32)
        unknowns = self._unknowns(leg, start, scale)
        stiffness, point = _first_point(unknowns, misfit, by_log, setup.optimiser)
        history = np.vstack([history, (number, misfit, band.solves)])
        return State(number, 0, history, start, flat, scale, stiffness, fitted, point), band, draws


def _first_point(
    unknowns: Unknowns, misfit: float, by_log: np.ndarray, optimiser: str
) -> tuple[float, descent.Iterate]:
    """Size the first step, the salt's share of it, and the total variation, by the data's pull."""
    start, scale = unknowns.start, unknowns.scale
    gradient = unknowns.pull_back(start, by_log, 0)[1]
    moves = np.abs(unknowns.changes(gradient)).reshape(len(scale), -1).max(axis=1) + 1e-30
    if len(scale) > 1:
        scale[1] *= np.sqrt(
            _FIRST_SHIFT * unknowns.wavelength / moves[1] * moves[0] / _FIRST_CHANGE
        )
    pull = np.sqrt(np.sum((by_log * scale[0]) ** 2.0, dtype=float) / max(np.sum(scale[0] > 0), 1))
    stiffness = float(unknowns.leg.total_variation * pull)
    penalty, gradient = unknowns.pull_back(start, by_log, stiffness)
    x, reach = np.zeros_like(gradient), _FIRST_CHANGE * np.abs(gradient).max() / moves[0]
    memory = descent.empty_memory(x, optimiser)
    return stiffness, descent.Iterate(x, misfit + penalty, gradient, float(reach), memory)
