"""Invert a section trace by trace, outwards from the well, each result the prior of the next."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv._errors import InputError
from gpuinv.backend.device import single
from gpuinv.methods.clinoform_curves import Section
from gpuinv.methods.layer_traces import Recorder, reflections, stray_noise
from gpuinv.methods.layer_windows import cut
from gpuinv.methods.statistics import Noise
from gpuinv.methods.strata import Carried, Strata
from gpuinv.solvers.kalman import Chain, Filtered, filtered, smoothed

PERCENTILES = {"": 50, "_p10": 10, "_p90": 90}
_DRAWS, _BANDS, _NEAR_WELL = 200, 10, 11
_INSET = 1.0  # periods at each end of the strata, where the seismic holds rock beyond them too
# Errors that no number of traces reduces: the logs' level, and all contrasts through the wavelet.
_CALIBRATION = np.array([0.01, 0.07])[:, None, None]
_SHIFT_LENGTH = 1 / 25  # of the line


class Estimate(NamedTuple):
    """Over (trace, ...): the state, draws of its error, and the synthetic and data in windows."""

    mean: np.ndarray
    errors: np.ndarray
    fitted: np.ndarray
    data: np.ndarray


def _spikes(strata: Strata, x: jax.Array, bounds: jax.Array) -> tuple[jax.Array, ...]:
    logs, edges = strata.layers(x, bounds)
    return reflections(logs), edges[1:-1]


@jax.jit
def _march(strata: Strata, recorder: Recorder, chain: Chain, traces: Any, around: Any) -> Filtered:
    def misfit(x: jax.Array, trace: Any) -> tuple[jax.Array, jax.Array]:
        bounds, data = trace
        fitted, slopes = recorder.slopes(*_spikes(strata, x, bounds))
        slopes = jnp.concatenate(jax.jacfwd(_spikes, 1)(strata, x, bounds)).T @ slopes
        return recorder.residual(fitted, data), recorder.residual(slopes, 0 * data).T

    return filtered(misfit, chain, traces, around)


@jax.jit
def _synthetic(strata: Strata, recorder: Recorder, states: jax.Array, bounds: Any) -> jax.Array:
    return jax.lax.map(lambda given: recorder.trace(*_spikes(strata, *given)), (states, bounds))


_all_spikes = jax.jit(jax.vmap(_spikes, (None, 0, 0)))
_smoothed = jax.jit(smoothed)
_drawn = jax.jit(jax.vmap(Strata.layers, (None, 0, None)))


class SectionInversion:
    """`bounds` is (trace, bound) in seconds. They may be moved a little between estimates."""

    def __init__(self, section: Section, carried: Carried, bounds: np.ndarray, well: int) -> None:
        self.wavelet = section.wavelet
        self.section, self.carried, self.bounds, self.well = section, carried, bounds, well
        self.inset = _INSET * section.period / section.dt
        top, base = (bounds[:, [0, -1]].T - section.start) / section.dt
        self.first = np.ceil(top + self.inset).astype(int)
        self.numbers = self.first[:, None] + np.arange(
            int(np.max(base - self.inset - self.first)) + 1
        )
        self.inside = self.numbers <= (base - self.inset)[:, None]
        self.data = np.where(self.inside, cut(section.data, self.numbers), np.nan)
        if np.isnan(self.data).all():
            raise InputError("The seismic has no data between the curves. Check their times.")
        self.strata = single(
            carried.strata._replace(shift_std=carried.strata.shift_std / section.dt)
        )
        self.around = np.full((len(bounds), len(carried.start)), np.nan, np.float32)
        self.order = np.r_[np.arange(well, -1, -1), np.arange(well, len(bounds))]

    @property
    def _in_windows(self) -> np.ndarray:
        return single((self.bounds - self.section.start) / self.section.dt - self.first[:, None])

    def _recorder(self, noise: Noise, stray: Any = 0) -> Recorder:
        return Recorder.of(self.wavelet, self.data.shape[1], 2 * self.inset, noise, stray)

    def reshape_wavelet(self, noise: Noise, std: float) -> None:
        """Correct its amplitude spectrum on the traces so near the well that its layers hold."""
        source = np.pad(self.section.wavelet, len(self.section.wavelet) // 2)
        spectrum = np.fft.rfft(source)
        energy, orders = np.cumsum(np.abs(spectrum) ** 2), np.arange(len(spectrum))
        nodes = np.interp(0.995 * energy[-1], energy, orders) * np.linspace(0.2, 1, _BANDS) ** 1.5
        shares = np.array([np.interp(orders, nodes, unit) for unit in np.eye(_BANDS)])
        parts = np.fft.irfft(spectrum * shares, len(source))
        near = np.argsort(np.abs(self.section.x - self.section.x[self.well]))[:_NEAR_WELL]
        states = single(np.tile(self.carried.start, (len(near), 1)))
        bounds = self._in_windows[near]
        spikes = [np.asarray(a) for a in _all_spikes(self.strata, states, bounds)]
        size = self.data.shape[1] + len(source) + int(2 * self.inset)
        cycles = np.fft.rfftfreq(size) * (spikes[1] - len(source) // 2)[..., None]
        series = np.sum(spikes[0][..., None] * np.exp(-2j * np.pi * cycles), axis=1)
        traces = np.fft.irfft(series * np.fft.rfft(parts, size)[:, None], size)
        traces, data = traces[..., : self.data.shape[1]], self.data[near]
        known, whiten = np.isfinite(data), self._recorder(noise).whiten
        left = np.nan_to_num(data) - traces.sum(axis=0)
        *design, left = ((known * np.r_[traces, left[None]]) @ whiten.T * known).reshape(
            _BANDS + 1, -1
        )
        design, steps = np.array(design), np.arange(_BANDS)
        prior = std**2 * np.exp(-np.abs(steps - steps[:, None]) / 2)
        gains = np.linalg.solve(prior @ design @ design.T + np.eye(_BANDS), prior @ design @ left)
        if np.median(gains) < -0.9:
            raise InputError(
                "Near the well the layers' synthetic is unlike the seismic, or its reverse. Check "
                "the wavelet's polarity and scale, or set wavelet_std to 0."
            )
        self.wavelet = np.maximum(1 + gains, 0) @ parts

    def _chain(self, length: float) -> Chain:
        carried, x = self.carried, self.section.x
        lengths = np.full(len(carried.start), length)
        lengths[-self.bounds.shape[1] :] = _SHIFT_LENGTH * np.ptp(x)
        memory = np.exp(-np.abs(np.diff(x[self.order], prepend=0))[:, None] / lengths)
        parts = single((memory, carried.stationary, carried.start, carried.covariance))
        return Chain(parts[0], self.order == self.well, *parts[1:])

    def march(self, noise: Noise, length: float) -> Filtered:
        """Noise that neighbours share is raised, since they would otherwise average it away."""
        repeats = (1 + noise.coherent) / (1 - noise.coherent)
        near = self.section.data[:, max(self.first.min(), 0) : self.numbers.max() + 1]
        stray = stray_noise(near, self.wavelet, self.data.shape[1]) / noise.std**2
        recorder = self._recorder(replace(noise, std=noise.std * repeats**0.5), stray)
        # The well's own trace has gone into its layers already.
        data = np.where((self.order == self.well)[:, None], np.nan, self.data[self.order])
        traces = self._in_windows[self.order], single(data)
        return _march(self.strata, recorder, self._chain(length), traces, self.around[self.order])

    def likeliest_length(self, noise: Noise, start: float) -> float:
        """The correlation length under which the data are most probable, to a factor of two."""
        scores: dict[int, float] = {}
        tries = [0, -1]
        while tries:
            for step in tries:
                evidence = np.asarray(self.march(noise, start * 4.0**step).evidence)
                scores[step] = np.nan_to_num(evidence.sum(dtype=float), nan=-np.inf)
            best = max(scores, key=scores.__getitem__)
            tries = [step for step in (best - 1, best + 1) if step not in scores and abs(step) <= 3]
        low, middle, high = (scores.get(best + side, np.nan) for side in (-1, 0, 1))
        return float(
            start
            * 4.0 ** (best + np.nan_to_num((low - high) / (low + high - 2 * middle - 1e-9) / 2))
        )

    def estimate(self, noise: Noise, length: float, rng: np.random.Generator) -> Estimate:
        white = rng.standard_normal((_DRAWS // 2, len(self.carried.start)), np.float32)
        white /= np.sqrt(np.mean(white**2, axis=0))
        found = _smoothed(self._chain(length), self.march(noise, length), white)
        steps = np.r_[np.arange(self.well, 0, -1), np.arange(self.well + 1, len(self.order))]
        if 2 * self.well > len(self.bounds):
            steps[self.well] = 0
        mean, errors = (np.asarray(part)[steps] for part in found)
        if not np.isfinite(errors).all():
            raise InputError(
                f"The layers cannot be fitted with a noise of {noise.std:.3g}. Raise noise_std, "
                "and check the wavelet's scale."
            )
        self.around = mean.copy()
        return Estimate(mean, errors, self.synthetic(mean), self.data)

    def synthetic(self, states: np.ndarray | None = None) -> np.ndarray:
        """In the windows; by default of the layers as they were carried."""
        if states is None:
            states = np.zeros((len(self.bounds), len(self.carried.start)), np.float32)
        return np.asarray(
            _synthetic(self.strata, self._recorder(Noise(1)), states, self._in_windows)
        )

    def on_section(self, windows: np.ndarray) -> np.ndarray:
        """(trace, sample) windows at their times, with NaN around them."""
        whole: np.ndarray = np.full(self.section.data.shape, np.nan, np.float32)
        kept = self.inside & (self.numbers >= 0) & (self.numbers < whole.shape[-1])
        whole[np.nonzero(kept)[0], self.numbers[kept]] = windows[kept]
        return whole

    def summarised(self, found: Estimate, length: float, rng: np.random.Generator) -> dict:
        """Percentiles of the impedance in each sample, and of each layer's own quantities."""
        carried, section = self.carried, self.section
        rows: list[dict[str, np.ndarray]] = []
        kept = np.exp(-2 * np.abs(section.x - section.x[self.well]) / length)[:, None]
        vp_stds = np.sqrt(kept * carried.vp_stds[0] ** 2 + (1 - kept) * carried.vp_stds[1] ** 2)
        white = np.tile(rng.standard_normal((_DRAWS // 2, len(carried.source))), (2, 1))
        white[: _DRAWS // 2] *= -1
        level, contrast = (
            np.r_[e, -e] for e in _CALIBRATION * np.asarray(rng.normal(size=(2, _DRAWS // 2, 1)))
        )
        levels = [round((_DRAWS - 1) * p / 100) for p in PERCENTILES.values()]
        for mean, errors, bounds, std in zip(*found[:2], self._in_windows, vp_stds, strict=True):
            states = np.r_[mean + errors, mean - errors]
            logs, edges = (np.asarray(a, float) for a in _drawn(self.strata, states, bounds))
            logs += level + contrast * (logs - logs.mean(axis=1, keepdims=True))
            vp = np.exp(
                carried.log_vp
                + carried.vp_slope * (logs - carried.strata.log_impedance)
                + std * white
            )
            draws = {
                "zp": np.exp(_sample_means(logs, edges, self.data.shape[1])),
                "layer_zp": np.exp(logs),
                "vp": vp,
                "thickness": vp * np.diff(edges) * section.dt / 2,
                "top_time": section.start + section.dt * (edges[:, :-1] + self.first[len(rows)]),
            }
            rows.append({name: np.sort(values, axis=0)[levels] for name, values in draws.items()})
        return {
            name + kind: np.array([row[name][number] for row in rows])
            for name in rows[0]
            for number, kind in enumerate(PERCENTILES)
        }


def _sample_means(values: np.ndarray, edges: np.ndarray, samples: int) -> np.ndarray:
    """The mean of (draw, layer) values over each sample, as one interpolation of their integral."""
    integral = np.pad(np.cumsum(values * np.diff(edges), axis=1), ((0, 0), (1, 0)))
    apart = (np.ptp(edges) + 2 * samples) * np.arange(len(edges))[:, None]
    cells = np.clip(np.arange(samples + 1) - 0.5, edges[:, :1], edges[:, -1:])
    sums, widths = (
        np.diff(np.interp(cells + apart, (edges + apart).ravel(), integral.ravel())),
        np.diff(cells),
    )
    return np.where(widths > 0.01, sums / np.maximum(widths, 0.01), values[:, -1:])
