"""Full-waveform inversion for velocity, from low frequencies to high."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.backend.device import resolve_backend
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.band import Band, Engine
from gpuinv.methods.records import Records, checked_model, on_grid
from gpuinv.methods.shots import DEFAULT_MEMORY, Acquisition
from gpuinv.physics.wavelets import mean_frequency
from gpuinv.solvers import descent

STEPS = {"lbfgs": descent.lbfgs_step, "steepest": descent.steepest_step}
_FIRST_CHANGE = 0.02  # of ln(velocity), where it is largest
_SHADOW = 0.01  # share of the mean illumination below which the preconditioner stops growing


class State(NamedTuple):
    """All that an inversion needs to go on. In a band, ln(velocity) = ln(start) + scale * x.

    `history` has a row of (band, misfit) for each band's start and each iteration.
    """

    band: int
    iteration: int
    history: np.ndarray
    start: np.ndarray
    scale: np.ndarray
    wavelets: np.ndarray
    point: descent.Iterate

    def flatten(self) -> list[np.ndarray]:
        return [np.asarray(leaf) for leaf in jax.tree.leaves(self)]

    @classmethod
    def unflatten(cls, leaves: Sequence[np.ndarray]) -> "State":
        blank = np.zeros(1, np.float32)
        point = descent.Iterate(blank, 0.0, blank, 0.0, descent.empty_memory(blank))
        shape = jax.tree.structure(cls(0, 0, blank, blank, blank, blank, point))
        state: State = jax.tree.unflatten(shape, leaves)
        point = state.point._replace(cost=float(state.point.cost), reach=float(state.point.reach))
        return state._replace(band=int(state.band), iteration=int(state.iteration), point=point)


@dataclass(frozen=True)
class Inversion:
    """An inversion whose inputs are checked. The arguments are those of `invert_waveforms`."""

    records: Records
    velocity: np.ndarray
    bands: tuple[float, ...]
    iterations: int
    bounds: tuple[float, float]
    frozen: np.ndarray
    optimiser: str
    estimate_source: bool
    engine: Engine

    @classmethod
    def checked(
        cls,
        records: Records,
        velocity: np.ndarray,
        engine: Engine,
        *,
        bands: Sequence[float] | None,
        iterations: int,
        bounds: tuple[float, float] | None,
        frozen: ArrayLike | None,
        optimiser: str,
        estimate_source: bool,
    ) -> "Inversion":
        check_choice("optimiser", optimiser, STEPS)
        if not isinstance(iterations, int | np.integer) or iterations < 1:
            raise InputError("iterations must be a whole number, 1 or more.")
        if bands is None:
            fullest = records.gathers[np.argmax(records.live.sum(axis=1))]
            centre = np.median([mean_frequency(t, records.dt) for t in fullest if t.any()])
            bands = [float(f"{share * centre:.2g}") for share in (0.5, 0.8, 1.3)]
        corners = np.atleast_1d(np.asarray(bands, float))
        if (
            not corners.size
            or not (np.diff(corners, prepend=0) > 0).all()
            or corners[-1] > 0.3 / records.dt
        ):
            raise InputError(
                f"bands must be increasing frequencies, up to {0.3 / records.dt:g} Hz."
            )
        slowest, fastest = float(velocity.min()), float(velocity.max())
        low, high = bounds if bounds is not None else (0.8 * slowest, 1.25 * fastest)
        if not 0 < low <= slowest <= fastest <= high < np.inf:
            raise InputError(
                f"The start model runs from {slowest:g} to {fastest:g} m/s, which bounds of "
                f"{low:g} and {high:g} must contain."
            )
        fixed = np.zeros(velocity.shape, bool) if frozen is None else np.asarray(frozen) != 0
        if fixed.shape != velocity.shape or fixed.all():
            raise InputError(
                f"frozen must have the velocity's shape, {velocity.shape}, and leave some free."
            )
        limits = (float(low), float(high))
        return cls(
            records,
            velocity,
            tuple(corners.tolist()),
            iterations,
            limits,
            fixed,
            optimiser,
            estimate_source,
            engine,
        )

    def model(self, state: State, x: np.ndarray | None = None) -> np.ndarray:
        """The velocity of a state, or of another x in its band."""
        change = np.clip(state.scale * (state.point.x if x is None else x), -10, 10)
        return np.clip(state.start * np.exp(change), *self.bounds)

    def band(self, number: int, start: np.ndarray) -> Band:
        # A few slow cells should not set the whole grid.
        slowest = max(float(np.percentile(start, 1)), self.bounds[0])
        return Band(self.records, self.bands[number], slowest, self.bounds, self.engine)

    def states(self, state: State | None = None) -> Iterator[State]:
        """The state at each band's start and after each iteration, going on from `state`."""
        for number in range(state.band if state else 0, len(self.bands)):
            if state is not None and state.band == number:
                band = self.band(number, state.start)
            else:
                start = self.model(state) if state else self.velocity
                band = self.band(number, start)
                state = self._begin(
                    number, band, start, state.history if state else np.empty((0, 2))
                )
                yield state
            while state.iteration < self.iterations:
                point = STEPS[self.optimiser](partial(self._objective, band, state), state.point)
                if point is None:
                    if state.iteration == 0 and state.point.cost > 1e-4:
                        warn(
                            f"No step lowered the misfit in the band up to {self.bands[number]:g} "
                            "Hz."
                        )
                    break
                history = np.vstack([state.history, (number, point.cost)])
                state = state._replace(iteration=state.iteration + 1, history=history, point=point)
                yield state
            if state.point.cost > 0.5:
                warn(
                    f"In the band up to {self.bands[number]:g} Hz, {state.point.cost:.0%} of the "
                    "data's "
                    "energy is unexplained. Suspect noise, the wavelet, or cycle skipping."
                )

    def _begin(self, number: int, band: Band, start: np.ndarray, history: np.ndarray) -> State:
        wavelets = band.records.wavelets
        if not band.energy:
            raise InputError("The mute leaves no data. Check its times, which are in seconds.")
        if self.estimate_source:
            wavelets = band.match_source(start, wavelets)
        elif number == 0 and not 0.4 < (gain := band.gain(start, wavelets)) < 2.5:
            raise InputError(
                f"The data are {gain:.3g} times as strong as this wavelet makes them. "
                "Scale the wavelet, or set estimate_source."
            )
        misfit, gradient, light = band.evaluate(start, wavelets, gradient=True, lit=True)
        assert gradient is not None
        assert light is not None
        # The Hessian's diagonal goes as the source's illumination times the receivers', which is
        # taken to be alike; smoothing keeps the sources' own spikes out of it.
        cells = np.divide(band.regrid.survey.spacing, self.records.survey.spacing)
        light = gaussian_filter(
            np.maximum(light, 0) / light[~self.frozen].mean(), 2 * cells, mode="nearest"
        )
        scale = ~self.frozen * np.sqrt(start) / (light + _SHADOW) ** 0.75
        scale = (scale / scale.max()).astype(np.float32)
        x, gradient = np.zeros_like(start), gradient * scale
        reach = _FIRST_CHANGE * np.abs(gradient).max() / max(np.abs(gradient * scale).max(), 1e-30)
        point = descent.Iterate(x, misfit, gradient, float(reach), descent.empty_memory(x))
        return State(
            number, 0, np.vstack([history, (number, misfit)]), start, scale, wavelets, point
        )

    def _objective(
        self, band: Band, state: State, x: np.ndarray, wanted: bool
    ) -> tuple[float, np.ndarray | None]:
        velocity = self.model(state, x)
        misfit, gradient, _ = band.evaluate(velocity, state.wavelets, wanted)
        if gradient is None:
            return misfit, None
        # A cell on a bound feels only a pull back inside.
        held = np.where(gradient > 0, velocity <= self.bounds[0], velocity >= self.bounds[1])
        return misfit, np.where(held, 0, gradient) * state.scale

    def result(self, state: State, like: ArrayLike) -> xr.Dataset:
        """The velocity and the misfit history, on the coordinates of `like` if it has any."""
        result = on_grid({"velocity": (self.model(state), "m/s")}, self.records.survey, like)
        result.attrs["backend"] = self.engine.backend
        result["misfit"] = ("iteration", state.history[:, 1], {"units": "1"})
        corners = np.take(self.bands, state.history[:, 0].astype(int))
        return result.assign_coords(band=("iteration", corners, {"units": "Hz"}))


def invert_waveforms(
    gathers: ArrayLike,
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    wavelet: ArrayLike,
    dt: float | None = None,
    *,
    bands: Sequence[float] | None = None,
    iterations: int = 10,
    bounds: tuple[float, float] | None = None,
    frozen: ArrayLike | None = None,
    offsets: tuple[float, float] | None = None,
    mute: ArrayLike | None = None,
    estimate_source: bool = False,
    optimiser: str = "lbfgs",
    density: ArrayLike | None = None,
    order: int = 8,
    free_surface: bool = False,
    memory: float = DEFAULT_MEMORY,
    backend: str = "auto",
) -> xr.Dataset:
    """Acoustic full-waveform inversion: the velocity whose shots best fit these, by least squares.

    `gathers` is (shot, receiver, time) from t = 0, with NaN or zeros for a missing trace, and
    `velocity` is the start model. The other positional arguments, and the last five keywords, are
    those of `model_shots`; the density stays fixed.

    Parameters
    ----------
    bands : the highest frequency of each stage in Hz, increasing. Each runs on the coarsest grid
        that is accurate for it. By default 0.5, 0.8 and 1.3 times the data's mean frequency.
    iterations : how many in each band.
    bounds : the lowest and highest velocity; by default 0.8 and 1.25 times the start model's.
    frozen : True where the velocity must not change, such as in water.
    offsets : the nearest and farthest offset to use, in metres.
    mute : rows of (offset, start) or (offset, start, end); data between those times are kept.
    estimate_source : fit the wavelet to the data in each band. `wavelet` is then a first guess,
        which must have energy wherever the data do.
    optimiser : "lbfgs", or "steepest" for steepest descent with a parabolic line search.

    Returns
    -------
    A Dataset with ``velocity``, and ``misfit`` (the residual's energy over the data's) at each
    band's start and after each iteration.
    """
    start, density = checked_model(velocity, density, spacing)
    survey = Acquisition.checked(start.shape, spacing, sources, receivers)
    inversion = Inversion.checked(
        Records.checked(gathers, survey, wavelet, dt, offsets, mute),
        start,
        Engine(density, order, free_surface, memory, resolve_backend(backend)),
        bands=bands,
        iterations=iterations,
        bounds=bounds,
        frozen=frozen,
        optimiser=optimiser,
        estimate_source=estimate_source,
    )
    (last,) = deque(inversion.states(), maxlen=1)
    return inversion.result(last, velocity)
