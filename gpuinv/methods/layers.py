"""Thin-layer modelling and inversion: the public calls."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.backend.device import use_backend
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.layer_inputs import (
    check_colour,
    check_unlayered,
    interval_and_wavelet,
    layers_last,
    trace_coords,
)
from gpuinv.methods.layer_inversion import LayerInversion, Sampling, warn_of_doubts
from gpuinv.methods.layer_model import Paths
from gpuinv.methods.layer_prior import LayerPrior, half_space, tabulate
from gpuinv.methods.layer_traces import centred_spectrum
from gpuinv.methods.layer_windows import Windows, cut
from gpuinv.physics.layers import coefficients, layer_delays, phasors, spike_spectrum

MAX_DIP = 70.0


def model_layers(
    top_time: ArrayLike,
    thickness: ArrayLike,
    vp: ArrayLike,
    rho: ArrayLike,
    above: tuple[ArrayLike, ...],
    below: tuple[ArrayLike, ...],
    wavelet: ArrayLike,
    *,
    samples: int,
    dt: float | None = None,
) -> jax.Array:
    """The normal-incidence primaries of a stack of layers, as (..., time) from time zero.

    Reflections lie at their exact times, between the samples. The arguments are those of
    `LayerPrior`, as plain values that broadcast to (..., layer); `top_time`, `above` and `below`
    broadcast to (...). jax.grad, jit and vmap go through all but the wavelet.

    >>> trace = model_layers(0.004, 10, 2500, 2000, (2000, 2000), (2000, 2000), [1.0], samples=4,
    ...                      dt=0.004)
    >>> [round(float(value), 3) + 0 for value in trace]
    [0.0, 0.111, 0.0, -0.111]
    """
    dt, source = interval_and_wavelet(dt, None, wavelet)
    arrays.check_count("samples", samples)
    sides = [half_space("above", above), half_space("below", below)]
    check_unlayered("top_time", top_time)
    parts = [jnp.atleast_1d(_floats(layers_last(v))) for v in (thickness, vp, rho)]
    parts += [_floats(v)[..., None] for v in (top_time, *sides[0][::2], *sides[1][::2])]
    try:
        full = jnp.broadcast_arrays(*parts)
    except (ValueError, TypeError):
        shapes = [part.shape for part in parts[:3]]
        raise InputError(
            f"thickness, vp and rho have shapes {shapes}. They must broadcast to (..., layer), and "
            "top_time, above and below to (...)."
        ) from None
    height, speed, density, top, *ends = (jnp.moveaxis(a, -1, 0) for a in full)
    speeds, densities = (
        jnp.concatenate([ends[n][:1], inner, ends[n + 2][:1]])
        for n, inner in enumerate((speed, density))
    )
    if not any(isinstance(a, jax.core.Tracer) for a in (height, speeds, densities)) and (
        (height < 0).any() or (speeds < 200).any() or (densities < 500).any()
    ):
        raise InputError("thickness must not be negative, and vp and rho must be in m/s and kg/m3.")
    times = (top[0] + layer_delays(height, speed)) / dt
    # The period leaves room for every reflection that can reach the trace; the rest are left out.
    half = len(source) // 2
    size = (samples + 4 * half + 16) | 1
    near = (times > -half - 4) & (times < samples + half + 4)
    sizes = coefficients((speeds, speeds, densities)) * near
    spikes = jax.lax.complex(*spike_spectrum(sizes, phasors(times / size, size // 2 + 1)))
    spectrum = centred_spectrum(source, size)
    return jnp.fft.irfft(jnp.moveaxis(spikes, 0, -1) * spectrum, size)[..., :samples]


def _floats(values: Any) -> jax.Array:
    return jnp.asarray(values.values if isinstance(values, xr.DataArray) else values, float)


def _each_trace(name: str, values: ArrayLike, count: int, most: float = np.inf) -> np.ndarray:
    numbers = arrays.as_real(name, values, float)
    if numbers.shape not in ((), (1,), (count,)) or not ((numbers >= 0) & (numbers < most)).all():
        limit = f" and under {most:g}" * bool(np.isfinite(most))
        raise InputError(f"{name} must be zero or more{limit}: one number, or one for each trace.")
    return np.resize(numbers, count)


def invert_layers(
    traces: ArrayLike,
    wavelet: ArrayLike,
    prior: LayerPrior,
    *,
    dt: float | None = None,
    noise_std: ArrayLike | None = None,
    seed: int = 0,
    coloured_noise: float = 0.0,
    dip: ArrayLike = 0.0,
    margins: tuple[float, float] | None = None,
    chains: int = 4,
    draws: int = 300,
    starts: int = 12,
    backend: str = "auto",
) -> xr.Dataset:
    """Draw the thickness and rock of thin layers from their posterior, at each trace.

    The data are the wavelet at each interface's time, times its reflection coefficient, plus noise.

    Parameters
    ----------
    traces : (trace, time) or one trace, from time zero unless it has a time coordinate. NaN, dead
        traces and the zeros of a mute are missing data.
    wavelet : of odd length, with time zero at its centre, and scaled so that seismic = wavelet *
        reflectivity.
    prior : a `LayerPrior`.
    dt : the sample interval in seconds; optional if the traces have a time coordinate.
    noise_std : one, or one for each trace. By default it is measured, with its colour, from what
        the best fits leave.
    coloured_noise : the share of a stated noise's variance that has the wavelet's spectrum. For
        processed data it is about 0.9; taking such noise as white makes the posterior too narrow.
    dip : in degrees; one, or one for each trace. It stretches the wavelet by 1 / cos(dip), as
        migration does in vertical time.
    margins : seconds above the top and below the base, beyond which samples are left out. By
        default, all that the wavelet can reach are data.
    chains, draws : how many chains each trace has, and how many draws each keeps.
    starts : the searches for modes at each trace. Raise it for wide priors on many layers.
    backend : "auto", "cuda", "cpu" or "reference".

    Returns
    -------
    A Dataset that ArviZ opens, with ``top_time`` over (chain, draw, trace), and ``thickness``,
    ``vp`` and ``rho`` over (chain, draw, trace, layer). With sand there are also ``vs``,
    ``sand_fraction``, ``porosity``, ``saturation``, ``sand_vp`` and ``shale_vp``; ``vs`` is also
    there if it has a std. Layers count from 1.

    Each trace keeps its coordinates, and has ``noise_std``, ``rhat`` and ``ess`` (the worst of its
    quantities), ``divergences``, ``modes`` and ``converged``. Three more describe its best fit:
    ``residual_noise_ratio``, the RMS residual in the wavelet's band over the noise;
    ``explained_fraction``, of the window's energy; and ``surprise``, the furthest that it strays
    from the prior, in stds. The attributes are ``coloured_noise`` and ``backend``.

    Examples
    --------
    >>> import gpuinv
    >>> wavelet, shale = gpuinv.make_wavelet("ricker", 35, dt=0.002), (2000, 2000)
    >>> trace = gpuinv.model_layers(0.1, 10, 2500, 2000, shale, shale, wavelet, samples=100)
    >>> prior = gpuinv.LayerPrior((0.1, 0.002), (14, 4), (2400, 250), (2000, 0), shale, shale)
    >>> result = gpuinv.invert_layers(trace, wavelet, prior, noise_std=0.001)  # doctest: +SKIP
    >>> round(float(result.thickness.mean()))  # doctest: +SKIP
    10
    """
    traces = arrays.time_last("traces", traces)
    data = arrays.as_real("traces", traces)
    if data.ndim not in (1, 2) or not data.size:
        raise InputError(f"traces has shape {data.shape}. It must be (trace, time).")
    if not isinstance(prior, LayerPrior):
        raise InputError("prior must be a gpuinv.LayerPrior.")
    data = np.atleast_2d(data)
    dt, source = interval_and_wavelet(dt, traces, wavelet)
    table, sampling = tabulate(prior, len(data)), Sampling(chains, draws, starts, seed)
    check_colour(noise_std, coloured_noise)
    limits = np.array((0, 0) if margins is None else margins, float)
    if limits.shape != (2,) or not np.abs(limits).max() < 1:
        raise InputError("margins are two times in seconds: above the top, and below the base.")
    dips = _each_trace("dip", np.abs(arrays.as_real("dip", dip)), len(data), MAX_DIP)
    paths = Paths.vertical(table.top.mean, table.fields["vp"].mean.shape[1])
    windows = Windows.around(
        lambda numbers: cut(data[:, None], numbers),
        arrays.start_time(traces),
        dt,
        source,
        table,
        paths._replace(stretch=1 / np.cos(np.radians(dips))),
        margins,
    )
    with use_backend(backend) as used:
        inversion = LayerInversion(windows, table, False, sampling, used)
        if noise_std is None:
            noise = inversion.measured_noise()
        else:
            levels = _each_trace("noise_std", noise_std, len(data))
            noise = inversion.stated_noise(levels[:, None], coloured_noise)
        result, _ = inversion.run(noise)
    own = {"trace": np.arange(len(data)), "noise_std": ("trace", noise.std[:, 0], {"units": "1"})}
    result = result.drop_vars("reruns").assign_coords(own | trace_coords(traces))
    warn_of_doubts(result, result.trace.values, noise_std is None)
    return result.assign_attrs(coloured_noise=float(noise.coloured[0, 0]), backend=used)
