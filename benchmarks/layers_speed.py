"""Effective samples a second on the anticline's posterior, against NumPyro's NUTS and emcee.

    python benchmarks/layers_speed.py

Every code has both cores, the same variables and the same Fourier misfit. The peers take some of
the 601 traces and start at gpuinv's modes, with its covariances, at no charge. Warm-up counts, and
compiling does not. ESS is the bulk ESS of a trace's worst quantity. The error is the mean distance
of P10, P50 and P90 from those of a run five times as long, in posterior standard deviations.
"""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from layers_calibration import ANTICLINE, DT, WAVELET, drawn, recorded

import gpuinv
from gpuinv.methods.layer_inversion import LayerInversion, Sampling
from gpuinv.methods.layer_model import Paths
from gpuinv.methods.layer_prior import tabulate
from gpuinv.methods.layer_windows import Windows, cut
from gpuinv.solvers.convergence import convergence

TRACES, SHARED, NOISE, CHAINS = 601, 16, 0.01, 4
THICKNESS, SPREAD = map(np.array, ANTICLINE.thickness)
VP, ENDS = ANTICLINE.vp[0], (ANTICLINE.above[0], ANTICLINE.below[0])


def quantities(x: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The top's shift, thickness and vp. Their priors are five deviations or more from zero."""
    vp = VP + 250 * x[..., :5]
    return 0.002 * x[..., 10:], (THICKNESS + SPREAD * x[..., 5:10]) * vp / VP, vp


def density(x: Any, trace: tuple, xp: Any) -> Any:
    data, weight, lead, period = trace
    shift, thickness, vp = quantities(x, xp)
    speeds = xp.concatenate([0 * shift + ENDS[0], vp, 0 * shift + ENDS[1]], axis=-1)
    sizes = (xp.diff(speeds) / (speeds[..., 1:] + speeds[..., :-1]))[..., None]
    times = xp.cumsum(xp.concatenate([lead + shift, 2 * thickness / vp], axis=-1), axis=-1)
    phase = -2 * np.pi / period * times[..., None] * np.arange(len(data) // 2)
    spectrum = xp.concatenate([(sizes * f(phase)).sum(-2) for f in (xp.cos, xp.sin)], axis=-1)
    squares = ((weight * spectrum - data) ** 2).sum(-1) + x[..., 10] ** 2
    squares += (x[..., :5] ** 2 + ((thickness - THICKNESS) / SPREAD) ** 2).sum(-1)
    return xp.log(xp.abs(vp)).sum(-1) - squares / 2


def nuts(traces: tuple, mean: Any, root: Any, adapt: bool, together: bool) -> Callable[[], Any]:
    """One compiled program, with the chains one after another or `together` under vmap."""
    from numpyro.infer.hmc import hmc

    def chain(arguments: tuple) -> jax.Array:
        key, trace, mean, root = arguments
        start, step = hmc(lambda x: -density(x, trace, jnp))
        first = mean + 0.5 * root @ jax.random.normal(key, mean.shape)
        options = {"dense_mass": True, "inverse_mass_matrix": root @ root.T, "rng_key": key}
        state = start(first, 200, step_size=0.3, adapt_mass_matrix=adapt, **options)
        return jax.lax.scan(lambda s, _: (step(s), s.z), state, length=1200)[1][200:]

    given = jax.tree.map(lambda a: jnp.repeat(a, CHAINS, 0), (traces, mean, root))
    keys = jax.random.split(jax.random.PRNGKey(0), CHAINS * len(mean))
    run = jax.vmap(chain) if together else partial(jax.lax.map, chain)
    compiled = jax.jit(run).lower((keys, *given)).compile()
    return lambda: np.asarray(compiled((keys, *given))).reshape(len(mean), CHAINS, -1, 11)


def ensemble(traces: tuple, mean: Any, root: Any, walkers: int, move: str) -> Callable[[], Any]:
    import emcee

    def one(trace: tuple, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
        moves = getattr(emcee.moves, move)()
        sampler = emcee.EnsembleSampler(
            walkers, 11, density, moves=moves, args=(trace, np), vectorize=True
        )
        rng = np.random.default_rng(0)
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(mean + 0.5 * rng.normal(size=(walkers, 11)) @ root.T, 5000)
        return sampler.get_chain(discard=500, thin=10).swapaxes(0, 1)

    return lambda: np.array(list(map(one, zip(*traces, strict=True), mean, root)))


def timed(peer: Callable[..., Any], core: int, *given: Any) -> tuple[np.ndarray, float, float]:
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
    begun = time.perf_counter()
    run = peer(*given)
    ready = time.perf_counter()
    return np.concatenate(quantities(run(), np), -1), time.perf_counter() - ready, ready - begun


def flat(result: xr.Dataset) -> np.ndarray:
    """(trace, chain, draw, quantity)."""
    parts = result.top_time.values[..., None] - 0.12, result.thickness, result.vp
    return np.moveaxis(np.concatenate(parts, axis=-1), 2, 0)


def row(label: str, draws: np.ndarray, seconds: float, start_up: float, long: np.ndarray) -> str:
    rhat, ess = convergence(np.moveaxis(draws, -1, 1).astype(np.float32))
    levels = [np.percentile(d[:SHARED], [10, 50, 90], axis=(1, 2)) for d in (draws, long)]
    error = np.mean(np.abs(levels[0] - levels[1]) / long.std(axis=(1, 2)))
    ess, good = ess.min(axis=1), np.mean(rhat.max(axis=1) < 1.02)
    return (
        f"| {label} | {len(draws)} | {seconds:.1f} | {start_up:.0f} | {ess.mean():.0f} | "
        f"{good:.0%} | {error:.3f} | {ess.sum() / seconds:.0f} |"
    )


def main() -> None:
    rng = np.random.default_rng(0)
    data = rng.normal(recorded(ANTICLINE, drawn(ANTICLINE, TRACES, rng)), NOISE)
    invert = partial(gpuinv.invert_layers, wavelet=WAVELET, prior=ANTICLINE, dt=DT, noise_std=NOISE)
    seconds = []
    for _ in range(2):
        begun = time.perf_counter()
        result = invert(data)
        seconds.append(time.perf_counter() - begun)
    long = flat(invert(data[:32], draws=1500, seed=1))[:SHARED]
    print("| Code | Traces | Time (s) | Compiling (s) | ESS | R-hat < 1.02 | Error | ESS/s |")
    print(row("gpuinv", flat(result), seconds[1], seconds[0] - seconds[1], long), flush=True)

    prior, rows = tabulate(ANTICLINE, 32), np.arange(SHARED)
    paths = Paths.vertical(prior.top.mean, 5)
    windows = Windows.around(lambda n: cut(data[:32, None], n), 0, DT, WAVELET.values, prior, paths)
    inversion = LayerInversion(windows, prior, False, Sampling(), "cpu")
    sampler = inversion.sampler(inversion.stated_noise(NOISE, 0.0))
    seen, modes = sampler.problem.own(rows).spectra, sampler.modes(rows).mixture
    traces = seen.data[..., 0], seen.weight[..., 0], seen.lead[:, 0], seen.period
    given = traces, modes.mean[:, 0], modes.root[:, 0]
    halves = [jax.tree.map(lambda a, h=h: a[h], given) for h in np.array_split(rows, 2)]
    for label, peer in {
        "NumPyro": partial(nuts, adapt=True, together=False),
        "NumPyro, Laplace's metric": partial(nuts, adapt=False, together=False),
        "NumPyro, vmap": partial(nuts, adapt=True, together=True),
        "emcee, 64 differential": partial(ensemble, walkers=64, move="DEMove"),
        "emcee, 192 differential": partial(ensemble, walkers=192, move="DEMove"),
        "emcee, 64 stretch": partial(ensemble, walkers=64, move="StretchMove"),
    }.items():
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            jobs = [pool.submit(timed, peer, core, *half) for core, half in enumerate(halves)]
            draws, times, start_up = zip(*(job.result() for job in jobs), strict=True)
        print(row(label, np.concatenate(draws), np.mean(times), max(start_up), long), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
