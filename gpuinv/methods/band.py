"""The waveform misfit in one band of frequencies, on the coarsest grid that serves it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuinv.kernels.waves.clock import highest_frequency
from gpuinv.methods.records import Records, batches
from gpuinv.methods.regrid import Regrid
from gpuinv.methods.shots import SIGNIFICANT_TAIL, density_jump
from gpuinv.physics.filters import cosine_taper

_POLES = 8
_EDGE_CELLS = 10
_DAMPING = 1e-4


@dataclass(frozen=True)
class Engine:
    """The options of `model_shots` that FWI and RTM pass on."""

    density: np.ndarray | None
    order: int
    free_surface: bool
    memory: float
    backend: str


class Evaluation(NamedTuple):
    """`misfit` is the residual's energy over the data's. The fields are on the model's own grid."""

    misfit: float
    gradient: np.ndarray | None
    illumination: np.ndarray | None


def causal_lowpass(series: np.ndarray, dt: float, corner: float) -> np.ndarray:
    """A causal Butterworth filter: unlike a zero-phase one, it puts nothing before time zero."""
    samples = series.shape[-1]
    size = 2 ** int(np.ceil(np.log2(samples + 12 / (corner * dt))))
    poles = np.exp(1j * np.pi * (0.5 + (np.arange(_POLES) + 0.5) / _POLES))
    response = np.prod(-poles / (1j * np.fft.rfftfreq(size, dt)[:, None] / corner - poles), axis=1)
    return np.fft.irfft(np.fft.rfft(series, size) * response.astype(np.complex64))[..., :samples]


class Band:
    """Data and wavelet are low-passed alike, which leaves the physics between them unchanged."""

    def __init__(
        self,
        records: Records,
        corner: float,
        slowest: float,
        bounds: tuple[float, float],
        engine: Engine,
    ) -> None:
        self.bounds, self.engine = bounds, engine
        self.delay = float(1 / np.sin(np.pi / (2 * _POLES)) / (2 * np.pi * corner))
        wavelets = causal_lowpass(records.wavelets, records.dt, corner)
        top = highest_frequency(wavelets, records.dt)
        self.decimation = step = max(int(0.38 / (max(top, 2 * corner) * records.dt)), 1)
        gathers = np.stack(
            [causal_lowpass(g, records.dt, corner)[:, ::step] for g in records.gathers]
        )
        self.records = replace(
            records, gathers=gathers, wavelets=wavelets[:, ::step], dt=records.dt * step
        )
        significant = highest_frequency(wavelets, records.dt, SIGNIFICANT_TAIL)
        self.regrid = Regrid(records.survey, slowest, significant, engine.order)
        self.density = self.regrid.density(engine.density)
        self.plan = self.regrid.survey.plan(
            gathers.shape[-1],
            self.records.dt,
            bounds[1],
            top,
            order=engine.order,
            free_surface=engine.free_surface,
            memory=engine.memory,
            density_jump=1.0 if self.density is None else density_jump(self.density),
        )
        self.batches = list(batches(self.regrid.survey, self.plan, engine.backend))
        self.energy = sum(
            _energy(gathers[shots] * self.records.weights(shots, self.delay))
            for shots, _ in self.batches
        )

    def gather(self, velocity: np.ndarray, wavelets: np.ndarray, shot: int) -> np.ndarray:
        """One shot's modelled gather in this band."""
        shots, run = next(batch for batch in self.batches if shot < batch[0].stop)
        coarse = self.regrid.velocity(velocity, *self.bounds)
        gathers, _ = run.forward(coarse, self.density, wavelets[shots], keep=False)
        return np.asarray(gathers)[shot - shots.start]

    def _weighted(self, velocity: np.ndarray, wavelets: np.ndarray) -> Iterator[np.ndarray]:
        """Each shot's (modelled or observed, receiver, time) gathers, under the mute."""
        coarse = self.regrid.velocity(velocity, *self.bounds)
        for shots, run in self.batches:
            gathers, _ = run.forward(coarse, self.density, wavelets[shots], keep=False)
            for shot, modelled in enumerate(np.asarray(gathers), shots.start):
                weights = self.records.weights(slice(shot, shot + 1), self.delay)
                yield np.stack([modelled, self.records.gathers[shot]]) * weights

    def match_source(self, velocity: np.ndarray, wavelets: np.ndarray) -> np.ndarray:
        """The wavelets under the one filter that best turns the modelled gathers into the data."""
        samples = wavelets.shape[-1]
        cross, power = np.zeros((2, samples + 1), complex)
        fade = np.r_[np.ones(samples // 2), cosine_taper(samples, 0.2)[samples // 2 :]]
        for pair in self._weighted(velocity, wavelets):
            ours, theirs = np.fft.rfft(pair * fade, 2 * samples)
            cross += np.sum(theirs * ours.conj(), axis=0)
            power += np.sum(np.abs(ours) ** 2, axis=0)
        spectra = np.fft.rfft(wavelets, 2 * samples) * cross / (power + _DAMPING * power.real.max())
        return (np.fft.irfft(spectra)[:, :samples] * fade).astype(np.float32)

    def gain(self, velocity: np.ndarray, wavelets: np.ndarray) -> float:
        """The data's RMS over that of the modelled gathers."""
        ours = sum(_energy(pair[0]) for pair in self._weighted(velocity, wavelets))
        return float(np.sqrt(self.energy / max(ours, 1e-300)))

    def evaluate(
        self, velocity: np.ndarray, wavelets: np.ndarray, gradient: bool, lit: bool = False
    ) -> Evaluation:
        """The misfit and, if asked for, its derivative by ln(velocity) and the illumination."""
        coarse, misfit = self.regrid.velocity(velocity, *self.bounds), 0.0
        sums = np.zeros((2, *coarse.shape))
        for shots, run in self.batches:
            modelled, saved = run.forward(coarse, self.density, wavelets[shots], keep=gradient)
            weights = self.records.weights(shots, self.delay)
            residual = (np.asarray(modelled) - self.records.gathers[shots]) * weights
            misfit += _energy(residual) / self.energy
            if gradient:
                found = run.backward(
                    saved, residual * weights * np.float32(2 / self.energy), lit=lit
                )
                sums[0] += np.asarray(found.velocity)
                sums[1] += np.asarray(found.illumination) if lit else 0
            del saved
        if not gradient:
            return Evaluation(misfit, None, None)
        # An edge cell stands for the absorbing cells that copy it too, and is that much better lit.
        sums[1] *= np.pad(np.ones(np.subtract(coarse.shape, 2)), 1, constant_values=_EDGE_CELLS)
        by_log = self.regrid(sums[0] * coarse**3, transpose=True) / velocity**2
        light = (
            self.regrid(sums[1], True) / self.regrid(np.ones_like(coarse), True) if lit else None
        )
        return Evaluation(misfit, by_log.astype(np.float32), light)


def _energy(values: np.ndarray) -> float:
    return float(np.sum(np.square(values, dtype=float)))
