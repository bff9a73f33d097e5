"""The waveform misfit in one band of frequencies, on the coarsest grid that serves it."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpuinv.backend import pieces
from gpuinv.backend.device import use_backend
from gpuinv.kernels.waves import Propagator
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.methods.engine import Engine, Waves
from gpuinv.methods.fwi.blending import Blender
from gpuinv.methods.fwi.misfits import compare
from gpuinv.methods.lazy_gathers import Changed
from gpuinv.methods.records import Records
from gpuinv.methods.regrid import Regrid
from gpuinv.methods.shots import SIGNIFICANT_TAIL

_POLES = 8
_EDGE_CELLS = 10
_NEAR_CELLS = 1  # from a source, within which a grid misjudges the strongest traces


class Evaluation(NamedTuple):
    """The fields are on the model's own grid, and the gradient is by ln(velocity)."""

    misfit: float
    gradient: np.ndarray | None
    illumination: np.ndarray | None


class Firing(NamedTuple):
    """The shots of one gather; with `codes` they are a blend."""

    shots: list[int]
    codes: np.ndarray | None = None


def one_by_one(shots: np.ndarray) -> list[Firing]:
    return [Firing([shot]) for shot in shots.tolist()]


class _Batch(NamedTuple):
    """Gathers that are modelled together. Each fires the wavelet of one of `shots`."""

    run: Propagator
    shots: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    trust: np.ndarray


def lowpass_response(frequency: np.ndarray, corner: float) -> np.ndarray:
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(_POLES) + 0.5) / _POLES))
    return np.prod(-poles / (1j * frequency[:, None] / corner - poles), axis=1)


def causal_lowpass(series: np.ndarray, dt: float, corner: float) -> np.ndarray:
    """A causal Butterworth filter: unlike a zero-phase one, it puts nothing before time zero."""
    samples = series.shape[-1]
    size = 2 ** int(np.ceil(np.log2(samples + 12 / (corner * dt))))
    response = lowpass_response(np.fft.rfftfreq(size, dt), corner)
    return np.fft.irfft(np.fft.rfft(series, size) * response.astype(np.complex64))[..., :samples]


def _thinned(dt: float, corner: float, step: int, gather: np.ndarray) -> np.ndarray:
    return causal_lowpass(gather, dt, corner)[:, ::step]


def lowpassed(records: Records, corner: float) -> Records:
    """Data and wavelet are filtered alike, which leaves the physics between them unchanged."""
    wavelets = causal_lowpass(records.wavelets, records.dt, corner)
    top = highest_frequency(wavelets, records.dt)
    step = max(int(0.38 / (max(top, 2 * corner) * records.dt)), 1)
    change = partial(_thinned, records.dt, corner, step)
    return replace(
        records,
        gathers=Changed(records.gathers, change, wavelets[:, ::step].shape[-1]),
        wavelets=wavelets[:, ::step],
        dt=records.dt * step,
        delay=float(1 / np.sin(np.pi / (2 * _POLES)) / (2 * np.pi * corner)),
    )


class Band:
    """`solves` counts its runs of the wave equation, forward or adjoint, over one gather each."""

    def __init__(
        self,
        records: Records,
        corner: float,
        slowest: float,
        bounds: tuple[float, float],
        engine: Engine,
    ) -> None:
        self.corner, self.bounds, self.engine, self.solves = corner, bounds, engine, 0
        self.records = own = lowpassed(records, corner)
        significant = highest_frequency(own.wavelets, own.dt, SIGNIFICANT_TAIL)
        self.regrid = Regrid.accurate(records.survey, slowest, significant, engine.order)
        near = _NEAR_CELLS * max(self.regrid.survey.spacing)
        if (clear := own.live & (own.survey.distances > near)).any():
            self.records = own = replace(own, live=clear)
        self.waves = Waves(engine, self.regrid, own, bounds[1])
        self.shots = np.flatnonzero(own.live.any(axis=1))
        self._peak, self._blenders = float(np.abs(own.fullest()).max()), pieces.Cache()

    def __getstate__(self) -> dict[str, Any]:
        """Without the count, so that a worker knows the band again and keeps its own copy."""
        return vars(self) | {"solves": 0}

    def on(self, records: Records) -> "Band":
        """The same band and count, for its records as they have been scaled, cut or thinned."""
        other = copy(self)
        other.records, other.solves, other._blenders = records, self.solves, pieces.Cache()
        return other

    def blender(self, size: int) -> Blender:
        if size not in self._blenders:
            cell = min(self.regrid.survey.spacing)
            self._blenders[size] = Blender(self.records, size, self.waves.plan.speed, cell)
        return self._blenders[size]

    def _batches(self, firings: list[Firing]) -> Iterator[_Batch]:
        """Blends go in powers of two, since each new number of them is compiled."""
        own, shots = self.records, np.array([firing.shots[0] for firing in firings])
        if firings[0].codes is None:
            run = self.waves.of(shots)
            yield _Batch(run, shots, own.gathers[shots], own.weights(shots), own.trusted(shots))
            return
        blender = self.blender(len(firings[0].codes))
        while firings:
            count = 2 ** int(np.log2(len(firings)))
            found = blender.stacked([blender.blend(*firing) for firing in firings[:count]])
            run = self.waves.propagator(found.sources, found.receivers, found.codes)
            yield _Batch(run, shots[:count], *found[3:])
            firings, shots = firings[count:], shots[count:]

    def _measured(
        self,
        measure: Callable[..., Any],
        models: list[np.ndarray],
        wavelets: np.ndarray,
        shots: Any,
    ) -> list[Any]:
        ((run, _, observed, weights, _),) = self._batches(one_by_one(shots))
        found = [run.forward(m, self.waves.density, wavelets[shots], keep=False)[0] for m in models]
        return [
            measure(*own)
            for own in zip(
                shots.tolist(), np.stack([*found, observed], axis=1) * weights[:, None], strict=True
            )
        ]

    def measured(
        self,
        measure: Callable[[int, np.ndarray], Any],
        velocities: list[np.ndarray],
        wavelets: np.ndarray,
        shots: np.ndarray | None = None,
    ) -> Iterator[Any]:
        """What `measure` makes of each shot's number and its gathers under the mute.

        Those are (model, receiver, time), with the observed one last.
        """
        shots = self.shots if shots is None else shots
        coarse = [self.regrid.velocity(velocity, *self.bounds) for velocity in velocities]
        self.solves += len(shots) * len(coarse)
        work = partial(Band._measured, self, measure, coarse, wavelets)
        groups = pieces.split(shots, self.waves.piece_size(len(shots)))
        return chain.from_iterable(pieces.each(work, groups))

    def modelled(
        self, velocity: np.ndarray, wavelets: np.ndarray, shots: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """A few shots' numbers, and their (modelled or observed, receiver, time) under the mute."""
        return self.measured(lambda *both: both, [velocity], wavelets, shots)

    def _sums(
        self, coarse: np.ndarray, wavelets: np.ndarray, misfit: str, fields: int, firings: list
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some gathers' misfit and scale, and so many of their gradient and illumination."""
        totals, sums = np.zeros(2), np.zeros((fields, *coarse.shape), np.float32)
        period = 1 / (self.corner * self.records.dt)
        for run, shots, observed, weights, trust in self._batches(firings):
            signals = wavelets[shots] / np.float32(self._peak)  # clear of float32's limits
            modelled, saved = run.forward(coarse, self.waves.density, signals, keep=fields > 0)
            with use_backend(self.engine.backend):
                observed = observed / np.float32(self._peak)
                *parts, slope = compare(misfit, modelled, observed, weights, trust, period)
            totals += np.asarray(parts)
            if fields:
                found = run.backward(saved, slope, lit=fields > 1)
                sums += np.asarray([found.velocity, found.illumination][:fields])
            del saved
        return totals, sums

    def evaluate(
        self,
        velocity: np.ndarray,
        wavelets: np.ndarray,
        misfit: str,
        firings: list[Firing],
        gradient: bool,
        lit: bool = False,
    ) -> Evaluation:
        """The misfit and, if asked for, its gradient and the illumination."""
        coarse, fields = self.regrid.velocity(velocity, *self.bounds), gradient + lit
        totals, sums = np.zeros(2), np.zeros((fields, *coarse.shape))
        work = partial(Band._sums, self, coarse, wavelets, misfit, fields)
        pieces.total(work, firings, (totals, sums), self.waves.piece_size(len(firings)))
        self.solves += len(firings) * (1 + gradient)
        scale = totals[1] or 1.0
        if not gradient:
            return Evaluation(totals[0] / scale, None, None)
        by_log, light = self.regrid(sums[0] / scale * coarse**3, transpose=True) / velocity**2, None
        if lit:
            # An edge cell stands for the absorbing cells that copy it, and is that much better lit.
            edges = np.pad(np.ones(np.subtract(coarse.shape, 2)), 1, constant_values=_EDGE_CELLS)
            light = self.regrid(sums[1] * edges, True) / self.regrid(np.ones_like(coarse), True)
        return Evaluation(totals[0] / scale, by_log.astype(np.float32), light)
