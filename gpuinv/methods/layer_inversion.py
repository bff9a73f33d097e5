"""Windows of seismic and a prior to draws of the layers, with the noise measured if need be."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import single
from gpuinv.backend.lanes import in_lanes
from gpuinv.methods import arrays
from gpuinv.methods.layer_model import LayerModel, Own
from gpuinv.methods.layer_prior import VPVS, PriorTable
from gpuinv.methods.layer_windows import Noise, Windows
from gpuinv.physics.layers import coefficients, layer_delays
from gpuinv.solvers.mcmc import MOST_RHAT, Problem, Sampler
from gpuinv.solvers.modes import MOST_MODES

UNITS = {"thickness": "m", "rho": "kg/m3"} | dict.fromkeys(
    ("vp", "vs", "sand_vp", "shale_vp"), "m/s"
)
_OF_FIT = ("residual_noise_ratio", "explained_fraction", "surprise")
DIAGNOSTICS = ("rhat", "ess", "divergences", "converged", "modes", "reruns", *_OF_FIT)
_NOISE_TRACES, _NOISE_ROUNDS = 32, 4
_COLOURS = np.array([0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.9, 0.95])
_LEAST_NOISE = {"stated": 1e-3, "measured": 0.02}  # of the windows' RMS amplitude
POOR_FIT, _LEAST_EXPLAINED, _SURPRISING = 2.0, 0.6, 3.5


@dataclass(frozen=True)
class Sampling:
    chains: int = 4
    draws: int = 300
    starts: int = 12
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("chains", 2), ("draws", 20), ("starts", MOST_MODES), ("seed", 0)):
            arrays.check_count(name, getattr(self, name), least)


@partial(jax.jit, static_argnums=0)
def _at_mode(model: LayerModel, x: jax.Array, own: Own) -> tuple[jax.Array, ...]:
    """The reflections' sizes and times, and the misfit, each over (trace, channel, ...)."""
    x, own = in_lanes((x, own))
    sizes, times = model.reflections(model.unpacked(x, own)[0], own)
    return sizes.T, times.T, model.terms(x, own).data.reshape(own.spectra.data.shape).T


class LayerInversion:
    """`losses` adds the transmission through the layers themselves."""

    def __init__(
        self, windows: Windows, prior: PriorTable, losses: bool, sampling: Sampling, backend: str
    ) -> None:
        self.windows, self.prior, self.sampling, self.backend = windows, prior, sampling, backend
        self.model = LayerModel.of(prior, windows.paths, losses)
        self._count = 0  # of frequencies; the measuring of noise and the run share their programs
        if not self.model.size:
            raise InputError("Every std of the prior is zero, so there is nothing to invert for.")
        if not windows.live.any():
            raise InputError(
                "There are no data at the layers' times. Check the time of their top, in seconds."
            )
        self.level = float(np.sqrt(np.nanmean(windows.samples.astype(float) ** 2)))

    def _own(self, noise: Noise, count: int, missing: int, rows: np.ndarray) -> Own:
        windows = self.windows.of(rows)
        spectra = windows.spectra(Noise(*(part[rows] for part in noise)), count, missing)
        return single(Own(jax.tree.map(lambda a: a[rows], self.prior), windows.paths, spectra))

    def sampler(self, noise: Noise, count: int | None = None) -> Sampler:
        count, model = count or self.windows.frequencies(noise), self.model
        problem = Problem(
            model,
            partial(self._own, noise, count, self.windows.missing),
            len(self.windows.samples),
            model.size,
            model.watched,
            4 * count * self.windows.paths.gain[0].size,
        )
        return Sampler(problem, **vars(self.sampling), backend=self.backend)

    def part(self, rows: np.ndarray, noise: Noise) -> tuple["LayerInversion", Noise]:
        """Some of the traces, with the same form of model and random numbers of their own."""
        part = copy(self)
        part.windows, part.prior = (
            self.windows.of(rows),
            jax.tree.map(lambda a: a[rows], self.prior),
        )
        part.sampling = replace(self.sampling, seed=self.sampling.seed + (int(rows[0]) << 32))
        return part, Noise(*(values[rows] for values in noise))

    def stated_noise(self, std: Any, coloured: Any) -> Noise:
        """Noise no lower than float32 can tell."""
        parts = np.maximum(std, _LEAST_NOISE["stated"] * self.level + 1e-30), coloured
        return Noise(*(np.broadcast_to(part, self.windows.live.shape) for part in parts))

    def measured_noise(self) -> Noise:
        """Each channel's noise, from what the best fits leave of a sample of the traces.

        A residual counts for as much as the fit could not have absorbed.
        """
        live = np.flatnonzero(self.windows.live.any(axis=1))
        rows = live[np.unique(np.linspace(0, len(live) - 1, _NOISE_TRACES).astype(int))]
        windows = self.windows.of(rows)
        floor = _LEAST_NOISE["measured"] * self.level
        channels, size = windows.samples.shape[1:]
        std, coloured = np.full(channels, 10 * floor), np.zeros(channels)
        count = self.windows.frequencies(self.stated_noise(3 * floor, 0.0))
        band = np.tile(np.minimum(np.arange(count), size // 2), 2)
        for _ in range(_NOISE_ROUNDS):
            noise = self.stated_noise(std, coloured)
            sampler = self.sampler(noise, count)
            modes, freedom = sampler.modes(rows), _freedom(sampler.problem.own(rows), size)
            residual, absorbed = (
                a.reshape(len(rows), -1, channels).swapaxes(1, 2)
                for a in (modes.residual, modes.leverage)
            )
            freedom = np.maximum(freedom - absorbed, 0.02 * freedom)
            colour = windows.colour()[..., band]
            power = (std**2)[:, None] * (1 - coloured[:, None] * (1 - colour))
            squares = residual**2 * power * (freedom > 0)
            shapes, total = 1 - _COLOURS[:, None, None, None] * (1 - colour), freedom.sum((0, 2))
            levels = (squares / shapes).sum(axis=(1, 3)) / (total + 1e-9) + 1e-6 * floor**2
            best = np.argmin(total * np.log(levels) + (freedom * np.log(shapes)).sum((1, 3)), 0)
            previous, std = std, np.maximum(np.sqrt(levels[best, np.arange(channels)]), floor)
            std, coloured = np.where(total > 0, std, std.max()), _COLOURS[best]
            if np.allclose(std, previous, rtol=0.05, atol=0):
                break
        self._count = count
        return self.stated_noise(std, coloured)

    def run(self, noise: Noise) -> tuple[xr.Dataset, np.ndarray]:
        """The draws with their diagnostics, and the windows of each trace's most probable model."""
        count = max(self._count, self.windows.frequencies(noise))
        sampler, model = self.sampler(noise, count), self.model
        draws, sampling = sampler.run(), self.sampling
        fitted, misfit = np.empty_like(self.windows.samples), np.empty(len(draws.rhat), np.float32)
        for rows in np.array_split(np.arange(len(misfit)), -(-len(misfit) // sampler.batch)):
            padded = np.resize(rows, sampler.batch)
            own = sampler.problem.own(padded)
            sizes, times, residual = (
                np.asarray(a)[: len(rows)] for a in _at_mode(model, single(draws.best[padded]), own)
            )
            fitted[rows] = self.windows.of(rows).synthetic(sizes, times)
            freedom = _freedom(own, fitted.shape[-1])[: len(rows)].sum(axis=(1, 2))
            misfit[rows] = np.sqrt(np.sum(residual**2, axis=(1, 2)) / np.maximum(freedom, 1))
        dims, layers = ("chain", "draw", "trace", "layer"), model.layers
        coords = {"chain": np.arange(sampling.chains), "draw": np.arange(sampling.draws)}
        result = xr.Dataset(coords=coords | {"layer": 1 + np.arange(layers)})
        result["top_time"] = dims[:3], self.prior.top.mean + draws.values[..., 0], {"units": "s"}
        for row, name in enumerate(model.names):
            values = draws.values[..., 1 + row * layers : 1 + (row + 1) * layers]
            result[name] = dims, values, {"units": UNITS.get(name, "1")}
        data, live = self.windows.samples.astype(float), self.windows.live.any(axis=1)
        left, whole = (np.nansum(part**2, axis=(1, 2)) + 1e-300 for part in (data - fitted, data))
        of_fit = np.where(live, [misfit, 1 - left / whole, np.abs(draws.best).max(axis=1)], np.nan)
        found = draws._asdict() | dict(zip(_OF_FIT, of_fit, strict=True))
        diagnostics = {name: ("trace", found[name], {"units": "1"}) for name in DIAGNOSTICS}
        return result.assign_coords(diagnostics), fitted


def _freedom(own: Own, size: int) -> np.ndarray:
    """How much of a datum each (trace, channel, coefficient) is."""
    seen = own.spectra
    count = seen.data.shape[1] // 2
    real = np.tile(np.arange(count) <= size // 2, 2) & (np.arange(2 * count) != count)
    share = 1.0 if seen.mixing is None else np.sum(seen.mixing**2, axis=1)
    if seen.mixing is not None and seen.mixing.shape[1] < 2 * count:
        squares = seen.mixing**2
        share = 1 - np.sum(squares * (2 - squares.sum(axis=2, keepdims=True)), axis=1)
    return (share * seen.weight.any(axis=1, keepdims=True)).swapaxes(1, 2) * real


def fit_scale(
    windows: Windows, prior: PriorTable, layers: dict[str, np.ndarray], rows: np.ndarray
) -> tuple[float, float]:
    """The factor that fits the wavelet at these traces, and the correlation it reaches.

    `layers` holds their (trace, layer) thickness, vp and rho. Each trace takes the shift in time
    that suits it best, within three standard deviations of the top's.
    """
    windows, sides = windows.of(rows), prior.sides[rows].T
    thickness, vp, rho = (layers[name][rows].T for name in ("thickness", "vp", "rho"))
    paths = jax.tree.map(lambda a: np.moveaxis(a, 0, -1), windows.paths)
    speeds, densities = (
        np.r_[sides[:1, n], v, sides[1:, n]][:, None] for n, v in ((0, vp), (2, rho))
    )
    sizes = paths.gain * coefficients((speeds, speeds / VPVS, densities), paths.slowness)
    times = layer_delays(paths.cosine * thickness[:, None], vp[:, None], paths.slowness[1:])
    shifts = np.linspace(-3, 3, 41)[:, None, None, None] * prior.top.std[rows, None, None]
    known, data = np.isfinite(windows.samples), np.nan_to_num(windows.samples).astype(float)
    spikes = np.asarray(sizes).T, np.asarray(times + paths.delay).T
    trials = np.array([windows.synthetic(spikes[0], spikes[1] + s) * known for s in shifts])
    best = trials[np.sum(trials * data, axis=(2, 3)).argmax(axis=0), np.arange(len(rows))]
    match, power = np.sum(best * data), np.sum(best**2)
    if not match > 0 or not power > 0:
        raise InputError(
            "The layers' response does not match the seismic at all, so the wavelet cannot be "
            "scaled. Give its scale, and check its polarity."
        )
    return float(match / power), float(match / np.sqrt(power * np.sum(data**2)))


def _some(flags: np.ndarray, labels: Sequence[Any]) -> str:
    chosen = [str(labels[row]) for row in np.flatnonzero(flags)[:6]]
    return (
        f"{flags.sum()} of {len(flags)} traces ({', '.join(chosen[:5])}{', ...' * len(chosen[5:])})"
    )


def warn_of_doubts(
    result: xr.Dataset, labels: Sequence[Any], measured: bool, prefix: str = ""
) -> None:
    """Say which traces did not converge, fit poorly, or had no data."""
    if (failed := ~result.converged.values).any():
        warn(
            f"{prefix}{_some(failed, labels)} did not converge, even when run for longer: R-hat is "
            f"over {MOST_RHAT}, or the draws are too few, diverge or miss modes. They are "
            "flagged in 'converged'. More draws, a tighter prior or a higher noise level will help."
        )
    if (poor := result.residual_noise_ratio.values > POOR_FIT).any():
        warn(
            f"{prefix}At {_some(poor, labels)} the best fit leaves over {POOR_FIT:g} times the "
            "noise, so the posterior there is too narrow. Check the noise level, the wavelet's "
            "scale and polarity, and that the prior has all the layers."
        )
    # Measured noise grows to cover any misfit, and a wrong polarity may fit with the wrong rock.
    dead = np.isnan(result.residual_noise_ratio.values)
    weak = result.explained_fraction.values < _LEAST_EXPLAINED
    if measured and weak.sum() > 0.1 * (~dead).sum():
        warn(
            f"{prefix}At {_some(weak, labels)} the best fit explains under {_LEAST_EXPLAINED:.0%} "
            "of the seismic's energy. Unless the rest is noise, check the wavelet's scale and "
            "polarity, and the time of the top."
        )
    if ((odd := result.surprise.values > _SURPRISING) & ~poor).sum() > 0.1 * (~dead).sum():
        warn(
            f"{prefix}At {_some(odd, labels)} the best fit lies over {_SURPRISING:g} stds from the "
            "prior. Check the wavelet's scale and polarity, or widen the prior."
        )
    if dead.any():
        warn(f"{prefix}{_some(dead, labels)} have no data at the layers, and keep their prior.")
