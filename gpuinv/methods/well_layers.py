"""The most probable layers at a well, from its blocked logs and its seismic trace."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy.special import ndtri

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import use_backend
from gpuinv.backend.running import running_sum
from gpuinv.methods import arrays, statistics
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.elastic_logs import check_rocks
from gpuinv.methods.impedance import UNITS
from gpuinv.methods.layer_inputs import interval_and_wavelet, stated_noise
from gpuinv.methods.layer_traces import Recorder, reflections
from gpuinv.methods.layer_windows import cut
from gpuinv.physics.wavelets import mean_frequency
from gpuinv.solvers.quasi_newton import minimise_scaled

QUANTITIES = {"vp": "m/s", "rho": "kg/m3", "thickness": "m"}
MOST_LAYERS = 300
_LEAST_SAMPLES = 8


class Column(NamedTuple):
    """`mean` and `std` are of the (3, layer) logarithms. `edges` are the logs' times, in samples.

    A layer's time is in proportion to its thickness over its velocity, so that it keeps whatever
    drift the checkshots gave it. No edge should move by much more than `slack`.
    """

    mean: Any
    std: Any
    edges: Any
    slack: Any
    data: Any
    recorder: Recorder

    def layers(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Those logarithms and edges, at unit variables."""
        change = self.std * x[1:].reshape(3, -1)
        delays = running_sum(jnp.diff(self.edges) * jnp.expm1(change[2] - change[0]))
        return self.mean + change, self.edges + self.slack * x[0] + jnp.pad(delays, (1, 0))

    def synthetic(self, x: jax.Array) -> jax.Array:
        logs, edges = self.layers(x)
        return self.recorder.trace(reflections(logs[0] + logs[1]), edges[1:-1])

    def residuals(self, x: jax.Array) -> jax.Array:
        moved = (self.layers(x)[1] - self.edges)[1:] / (2 * self.slack)
        return jnp.concatenate([self.recorder.residual(self.synthetic(x), self.data), moved, x])

    def cost(self, x: jax.Array) -> jax.Array:
        return jnp.sum(self.residuals(x) ** 2) / 2


@jax.jit
def most_probable(column: Column) -> tuple[jax.Array, ...]:
    """The variables, their Gauss-Newton Hessian, and the synthetic before and after."""

    def hessian(x: jax.Array) -> jax.Array:
        slopes = jax.jacfwd(column.residuals)(x)
        return slopes.T @ slopes

    start = jnp.zeros(1 + column.mean.size, column.mean.dtype)
    x, curvature = minimise_scaled(column.cost, hessian, start, 8, 12)
    return x, curvature, jax.vmap(column.synthetic)(jnp.stack([start, x]))


def checked_layers(layers: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (3, layer) logarithms of the `QUANTITIES`, their stds, and the times of the edges."""
    names = [*QUANTITIES, *(f"{name}_std" for name in QUANTITIES), "top_time", "base_time"]
    if not isinstance(layers, xr.Dataset) or set(names) - set(layers):
        raise InputError(
            f"layers must be a Dataset of {', '.join(names)}, as block_logs gives for logs that "
            "have a time."
        )
    values = np.array([layers[name].values for name in names], float).reshape(len(names), -1)
    if not 2 <= values.shape[1] <= MOST_LAYERS:
        raise InputError(f"There must be 2 to {MOST_LAYERS} layers, not {values.shape[1]}.")
    if not np.isfinite(values).all() or (values[:3] <= 0).any() or (values[3:6] < 0).any():
        raise InputError("The layers must have positive vp, rho and thickness, and finite stds.")
    check_rocks(values[0], values[0] / 2, values[1])
    edges = np.r_[values[6], values[7, -1]]
    if (np.diff(edges) <= 0).any() or not np.allclose(edges[1:], values[7]) or edges[-1] > 60:
        raise InputError("Each layer's base_time must be the next one's top_time, in seconds.")
    return np.log(values[:3]), values[3:6] / values[:3], edges


def column_at_well(
    trace: ArrayLike, wavelet: ArrayLike, layers: xr.Dataset, dt: float | None, *options: Any
) -> tuple[Column, np.ndarray, statistics.Noise]:
    """The problem, the times of its samples and its noise, from `refine_layers`' arguments."""
    noise, slack = stated_noise(*options[:2]), arrays.positive("time_std", options[2]) or 0
    trace = arrays.time_last("trace", trace)
    data = arrays.as_real("trace", trace).squeeze()
    if data.ndim != 1:
        raise InputError(f"trace has shape {data.shape}. It must be the one trace at the well.")
    if slack > 0.1:
        raise InputError("time_std is in seconds, not ms.")
    (dt, source), start = interval_and_wavelet(dt, trace, wavelet), arrays.start_time(trace)
    mean, std, edges = checked_layers(layers)
    # Near its ends, the trace also holds what lies beyond the layers.
    edges, inset = (edges - start) / dt, 0.75 / mean_frequency(source, dt) / dt
    numbers = np.arange(np.ceil(edges[0] + inset), edges[-1] - inset).astype(int)
    seen = cut(data, numbers)
    if np.isfinite(seen).sum() < _LEAST_SAMPLES:
        first, last = start + dt * edges[[0, -1]]
        raise InputError(
            f"The trace has too few samples within the layers, at {first:.3f} to {last:.3f} s. "
            "Check their times, or block a longer interval."
        )
    recorder = Recorder.of(source, len(seen), 2 * inset, noise or statistics.Noise(1.0))
    parts = (np.float32(a) for a in (mean, std, edges - numbers[0], slack / dt, seen))
    column = Column._make([*parts, recorder])
    if noise is None:
        left = seen - np.asarray(jax.jit(Column.synthetic)(column, np.zeros(1 + mean.size, "f4")))
        level = max(statistics.rms(left), 0.02 * statistics.rms(seen))
        noise = statistics.noise_from_residuals([left], source, level)
        column = column._replace(recorder=Recorder.of(source, len(seen), 2 * inset, noise))
    return column, start + dt * numbers, noise


def refine_layers(
    trace: ArrayLike,
    wavelet: ArrayLike,
    layers: xr.Dataset,
    *,
    dt: float | None = None,
    noise_std: float | None = None,
    coloured_noise: float = 0.0,
    time_std: float = 0.002,
    backend: str = "auto",
) -> xr.Dataset:
    """Fit blocked logs to the seismic at their well: the most probable layers, by L-BFGS.

    Each layer's vp, rho and thickness has a log-normal prior. The bounds are Laplace's, and so
    describe one mode; for a few layers, `invert_layers` weighs them all.

    Parameters
    ----------
    trace : from time zero unless it has a time coordinate. NaN and a mute are missing data.
    wavelet : of odd length, with time zero at its centre, and scaled to the seismic.
    layers : as from `block_logs`, with times that are tied to the seismic.
    noise_std, coloured_noise : the noise, and the share of its variance that has the wavelet's
        spectrum. By default both are those of what the blocked logs leave unexplained.
    time_std : how far the tie may be off, in seconds.

    Returns
    -------
    The layers, with new ``vp``, ``rho``, ``thickness``, ``top_time`` and ``base_time``, and their
    impedance ``layer_zp``. All but the times have a ``_std``, a ``_p10`` and a ``_p90``. Over
    ``time`` are ``seismic``, ``synthetic`` and ``prior_synthetic``. The attributes are
    ``noise_std``, ``coloured_noise`` and ``backend``.
    """
    with use_backend(backend) as used:
        column, times, noise = column_at_well(
            trace, wavelet, layers, dt, noise_std, coloured_noise, time_std
        )
        x, hessian, fits = map(np.asarray, most_probable(column))
        logs, edges = map(np.asarray, jax.jit(Column.layers)(column, x))
    if not 1 / 3 < (gain := statistics.rms(fits[0]) / statistics.rms(column.data)) < 3:
        warn(f"The layers' synthetic is {gain:.2g} times the trace. Scale the wavelet to it.")
    result = layers.drop_dims("time", errors="ignore").assign_coords(
        time=("time", times, {"units": "s"}),
        layer=layers.coords["layer"] if "layer" in layers.indexes else 1 + np.arange(len(logs.T)),
    )
    covariance = np.linalg.inv(hessian.astype(float))[1:, 1:].reshape(3, len(logs.T), 3, -1)
    covariance = np.einsum("albl,al,bl->abl", covariance, column.std, column.std)
    for (name, unit), mix in zip(
        (QUANTITIES | {"layer_zp": UNITS}).items(), [*np.eye(3), np.array([1, 1, 0])], strict=True
    ):
        value, std = np.exp(mix @ logs), np.sqrt(np.einsum("a,abl,b->l", mix, covariance, mix))
        kinds = {"": 1, "_std": std} | {f"_p{p}": np.exp(ndtri(p / 100) * std) for p in (10, 90)}
        result.update({name + k: ("layer", value * f, {"units": unit}) for k, f in kinds.items()})
    edges = times[0] + (times[1] - times[0]) * edges.astype(float)
    result["top_time"], result["base_time"] = (
        ("layer", part, {"units": "s"}) for part in (edges[:-1], edges[1:])
    )
    traces = {"seismic": column.data, "prior_synthetic": fits[0], "synthetic": fits[1]}
    result.update({name: ("time", values, {"units": "1"}) for name, values in traces.items()})
    return result.assign_attrs(noise_std=noise.std, coloured_noise=noise.coloured, backend=used)
