"""The waveform misfit in one band of frequencies, on the coarsest grid that serves it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuinv.backend.device import use_backend
from gpuinv.kernels.waves import Propagator
from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.methods.engine import Engine, Waves
from gpuinv.methods.fwi.blending import Blender
from gpuinv.methods.fwi.misfits import compare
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


class Batch(NamedTuple):
    """Gathers that are modelled together. Each fires the wavelet of one of `shots`."""

    run: Propagator
    shots: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    trust: np.ndarray


def causal_lowpass(series: np.ndarray, dt: float, corner: float) -> np.ndarray:
    """A causal Butterworth filter: unlike a zero-phase one, it puts nothing before time zero."""
    samples = series.shape[-1]
    size = 2 ** int(np.ceil(np.log2(samples + 12 / (corner * dt))))
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(_POLES) + 0.5) / _POLES))
    response = np.prod(-poles / (1j * np.fft.rfftfreq(size, dt)[:, None] / corner - poles), axis=1)
    return np.fft.irfft(np.fft.rfft(series, size) * response.astype(np.complex64))[..., :samples]


def lowpassed(records: Records, corner: float) -> Records:
    """Data and wavelet are filtered alike, which leaves the physics between them unchanged."""
    wavelets = causal_lowpass(records.wavelets, records.dt, corner)
    top = highest_frequency(wavelets, records.dt)
    step = max(int(0.38 / (max(top, 2 * corner) * records.dt)), 1)
    return replace(
        records,
        gathers=np.stack(
            [causal_lowpass(g, records.dt, corner)[:, ::step] for g in records.gathers]
        ),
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
        self.regrid = Regrid(records.survey, slowest, significant, engine.order)
        paths = np.linalg.norm(own.survey.receivers - own.survey.sources[:, None], axis=-1)
        if (clear := own.live & (paths > _NEAR_CELLS * max(self.regrid.survey.spacing))).any():
            self.records = own = replace(own, live=clear)
        self.waves = Waves(engine, self.regrid, own, bounds[1])
        self.shots = np.flatnonzero(own.live.any(axis=1))
        self._all = list(self.waves.batches(self.shots))
        self._peak = float(np.abs(own.gathers).max())

    def batches(self, shots: np.ndarray | None = None) -> Iterator[Batch]:
        """These shots one by one, or all."""
        own = self.records
        for some, run in self._all if shots is None else self.waves.batches(shots):
            yield Batch(run, some, own.gathers[some], own.weights(some), own.trusted(some))

    def blender(self, size: int) -> Blender:
        return Blender(self.records, size, self.waves.plan.speed, min(self.regrid.survey.spacing))

    def blended(
        self, blender: Blender, groups: list[list[int]], rng: np.random.Generator
    ) -> Iterator[Batch]:
        while groups:
            count = min(self.waves.at_once, 2 ** int(np.log2(len(groups))))
            some, groups = groups[:count], groups[count:]
            found = blender.stacked([blender.blend(group, rng) for group in some])
            run = self.waves.propagator(found.sources, found.receivers, found.codes)
            yield Batch(run, np.array([group[0] for group in some]), *found[3:])

    def modelled(
        self, velocity: np.ndarray, wavelets: np.ndarray, shots: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each shot's number, and its (modelled or observed, receiver, time) under the mute."""
        coarse = self.regrid.velocity(velocity, *self.bounds)
        for run, some, observed, weights, _ in self.batches(shots):
            gathers, _ = run.forward(coarse, self.waves.density, wavelets[some], keep=False)
            self.solves += len(some)
            pairs = np.stack([np.asarray(gathers), observed], axis=1) * weights[:, None]
            yield from zip(some.tolist(), pairs, strict=True)

    def evaluate(
        self,
        velocity: np.ndarray,
        wavelets: np.ndarray,
        misfit: str,
        batches: Iterable[Batch],
        gradient: bool,
        lit: bool = False,
    ) -> Evaluation:
        """The misfit and, if asked for, its gradient and the illumination."""
        coarse, totals = self.regrid.velocity(velocity, *self.bounds), np.zeros(2)
        sums, period = np.zeros((2, *coarse.shape)), 1 / (self.corner * self.records.dt)
        for run, shots, observed, weights, trust in batches:
            signals = wavelets[shots] / np.float32(self._peak)  # clear of float32's limits
            modelled, saved = run.forward(coarse, self.waves.density, signals, keep=gradient)
            with use_backend(self.engine.backend):
                observed = observed / np.float32(self._peak)
                *parts, slope = compare(misfit, modelled, observed, weights, trust, period)
            totals += np.asarray(parts)
            self.solves += len(shots) * (1 + gradient)
            if gradient:
                found = run.backward(saved, slope, lit=lit)
                sums[0] += np.asarray(found.velocity)
                sums[1] += np.asarray(found.illumination) if lit else 0
            del saved
        scale = totals[1] or 1.0
        if not gradient:
            return Evaluation(totals[0] / scale, None, None)
        # An edge cell stands for the absorbing cells that copy it too, and is that much better lit.
        sums[1] *= np.pad(np.ones(np.subtract(coarse.shape, 2)), 1, constant_values=_EDGE_CELLS)
        by_log = self.regrid(sums[0] / scale * coarse**3, transpose=True) / velocity**2
        light = (
            self.regrid(sums[1], True) / self.regrid(np.ones_like(coarse), True) if lit else None
        )
        return Evaluation(totals[0] / scale, by_log.astype(np.float32), light)
