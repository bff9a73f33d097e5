"""Reconstruct the wavefield between streamers: the public call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.backend.device import resolve_backend
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.streamers import inputs
from gpuinv.methods.streamers.baseline import band_limited
from gpuinv.methods.streamers.channels import BEYOND
from gpuinv.methods.streamers.checks import check_components
from gpuinv.methods.streamers.pursuit import WINDOW, Pursuit
from gpuinv.methods.streamers.spread import COMPONENTS, Spread, lay_out
from gpuinv.methods.traces import check_alike

METHODS = {"bandlimited": 1, "mimap": 2, "gmp": 3}  # and how many components each uses
FIELDS = ("total", "upgoing")
FEWEST_CHANNELS = 16


def choose_method(method: str, given: Sequence[bool], names: Sequence[str] = COMPONENTS) -> str:
    """The method, where "auto" is the fullest that the `given` components allow."""
    check_choice("method", method, ["auto", *METHODS])
    if method == "auto":
        return list(METHODS)[np.flatnonzero(given)[-1]]
    if not given[needed := METHODS[method] - 1]:
        raise InputError(f"The method '{method}' needs {names[needed]}.")
    return method


def backend_of(method: str, request: str) -> str:
    """The back end that does a method's work. Only the pursuits have a GPU path."""
    backend = resolve_backend(request)
    return "cpu" if backend == "cuda" and method not in ("mimap", "gmp") else backend


def check_live(spread: Spread, given: Sequence[bool], names: Sequence[str] = COMPONENTS) -> None:
    """Refuse a spread with too few data, and warn of sensors that are dead in large part."""
    sound = spread.sound[..., BEYOND:-BEYOND]
    share, there = sound.mean(axis=2), sound.any(axis=0).sum(axis=0)
    for name, live, own, wanted in zip(names, sound, share, given, strict=False):
        if wanted and not own.any():
            raise InputError(f"Every trace of {name} is dead: constant, or not a number.")
        if wanted and (dead := (own < 0.5 * share.max(axis=0).clip(0.1)).sum()):
            warn(f"{name} is mostly dead on {dead} of the {len(own)} streamers.")
        elif wanted and (live.sum(axis=0) < 0.6 * there).any():
            warn(
                f"{name} is dead on many streamers at the same channels. The result is far less "
                "accurate at and near those."
            )
    if (share[0] > 0).sum() < 2:
        raise InputError(f"{names[0]} is live on one streamer only. Two or more are needed.")


def reconstruct(
    spread: Spread,
    y: np.ndarray,
    datum: float,
    window_size: tuple[float, float] = WINDOW,
    backend: str = "auto",
    names: Sequence[str] | None = None,
) -> dict[str, np.ndarray]:
    """Each field that the spread's components give. With their `names`, they are checked."""
    if len(spread.data) == 1:
        return {"total": band_limited(spread, y)}
    pursuit = Pursuit(spread, window_size, backend)
    if names and pursuit.strips:
        check_components(pursuit, names)
    return dict(zip(FIELDS, pursuit.run(y, datum), strict=False))


def _noise(noise_std: Any, streamers: int) -> np.ndarray:
    noise = np.full((len(COMPONENTS), streamers), np.nan)
    try:
        for own, value in zip(noise, [None] * 3 if noise_std is None else noise_std, strict=True):
            own[:] = np.nan if value is None else value
    except (TypeError, ValueError):
        noise[:] = -1
    if (noise < 0).any() or np.isinf(noise).any():
        raise InputError(
            "noise_std must have three items, for p, dpdy and dpdz. Each is None, a number that "
            "is not negative, or one for each streamer."
        )
    return noise


def _places(
    y: ArrayLike, y_out: ArrayLike, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    if not np.ndim(y) or len(y) == 1 or (np.ndim(y) == 1 and len(y) != shape[0]):
        raise InputError(f"y has shape {np.shape(y)}, but p has {shape[0]} streamers.")
    y, y_out = inputs.on_channels("y", y, shape), arrays.as_real("y_out", y_out, np.float64)
    if y_out.ndim > 1 or not y_out.size or not np.isfinite(y_out).all():
        raise InputError("y_out must be a list of finite crossline positions, in metres.")
    if np.diff(np.sort(y.mean(axis=1))).min() < 1:
        raise InputError("Two streamers are less than a metre apart in y. It must be in metres.")
    return y, np.atleast_1d(y_out)


def reconstruct_wavefield(
    p: ArrayLike,
    dpdy: ArrayLike | None,
    dpdz: ArrayLike | None,
    y: ArrayLike,
    y_out: ArrayLike,
    *,
    dx: float | None = None,
    dt: float | None = None,
    depth: ArrayLike | None = None,
    velocity: float = 1500.0,
    method: str = "auto",
    datum: float | None = None,
    reflection: float = -1.0,
    noise_std: Sequence[Any] | None = None,
    gradient_low_cut: float = 0.0,
    window_size: tuple[float, float] = WINDOW,
    check: bool = True,
    backend: str = "auto",
) -> xr.Dataset:
    """The pressure between streamers, with and without its receiver ghost, for one shot.

    At each frequency and inline wavenumber, the data are a sum of upgoing plane waves
    U exp(i (ky y + kz z)) and their ghosts. The gradients tell a wave from its aliases, and fill
    the ghost's notches. A matching pursuit finds the waves; their amplitudes are then fitted
    together, with the spectrum of the waves found at all frequencies as the prior.

    Parameters
    ----------
    p, dpdy, dpdz : (streamer, inline, time) pressure and its gradients, with z down. Either
        gradient may be None. Dead traces are zero or NaN. See `pressure_gradient`.
    y : (streamer,) crossline positions in metres, or (streamer, inline) for feathered cables.
    y_out : the crossline positions wanted.
    dx, dt : the channel spacing and the sample interval; by default from `p`'s coordinates
        ``inline`` or ``x``, and ``time``.
    depth : of the cables: one number, (streamer,), (inline,) or (streamer, inline).
    velocity, reflection : of the water and of its surface.
    method : "gmp" interpolates and deghosts; "mimap" interpolates with `dpdy`; "bandlimited" with
        `p` alone. "auto" is the first of those that the components allow.
    datum : the depth of the result of "gmp"; by default the cables' mean.
    noise_std : white noise on the three components, each None, a number or (streamer,). By default
        it is measured, for each sensor, frequency and window.
    gradient_low_cut : Hz, below which the gradients are ignored.
    window_size : a window's length along the cable in metres, and in seconds.
    check : refuse or warn of gradients whose polarity or scale does not suit the pressure.

    Returns
    -------
    ``total`` and, from "gmp", ``upgoing``, over (y, inline, time). They are NaN further than a
    streamer separation from any data, and far less accurate outside the spread than inside. The
    attributes are the ``method``, the ``backend`` and, from "gmp", the ``datum``.

    Examples
    --------
    A 40 Hz wave at 45 degrees is aliased three times on these streamers.

    >>> y, t = 75.0 * np.arange(6), 0.004 * np.arange(200)
    >>> def wave(y):
    ...     late = t - 0.3 - y[:, None, None] * 0.707 / 1500 + np.zeros((32, 1))
    ...     return np.exp(-((25 * late) ** 2)) * np.cos(80 * np.pi * late)
    >>> dpdy = (wave(y + 0.01) - wave(y - 0.01)) / 0.02
    >>> found = reconstruct_wavefield(wave(y), dpdy, None, y, [190.0], dx=6.25, dt=0.004)
    >>> bool(np.std(found["total"].values - wave(np.array([190.0]))) < 0.15 * wave(y).std())
    True
    """
    p = inputs.in_order("p", p)
    if np.ndim(p) != 3 or np.less(np.shape(p), (2, FEWEST_CHANNELS, 16)).any():
        raise InputError(
            f"p has shape {np.shape(p)}. It must be (streamer, inline, time), with at least 2 "
            f"streamers, {FEWEST_CHANNELS} channels and 16 samples."
        )
    given, shape = [a is not None for a in (p, dpdy, dpdz)], np.shape(p)
    method = choose_method(method, given)
    dt, dx = arrays.sample_interval(dt, p), inputs.inline_step(dx, p)
    inputs.check_water(velocity, reflection)
    arrays.positive("datum", datum, zero=True)
    arrays.positive("gradient_low_cut", gradient_low_cut, zero=True)
    if np.shape(window_size) != (2,) or not (
        50 <= window_size[0] < np.inf and 0.1 <= window_size[1] <= 20
    ):
        raise InputError("window_size must be (50 metres or more, 0.1 to 20 seconds).")
    if method == "gmp" and depth is None:
        raise InputError("Give depth, the cables' in metres: the ghost depends on it.")
    y, y_out = _places(y, y_out, shape[:2])
    depths = np.zeros(shape[:2]) if depth is None else inputs.cable_depths(depth, shape[:2])
    data = np.zeros((METHODS[method], *shape), np.float32)
    for own, name, values in zip(data, COMPONENTS, (p, dpdy, dpdz), strict=False):
        if values is not None:
            own[:] = arrays.as_real(name, check_alike(name, inputs.in_order(name, values), "p", p))
    spread = Spread(
        *lay_out(data, y, depths),
        _noise(noise_std, len(y))[: len(data)],
        *(dx, dt, float(velocity), float(reflection), gradient_low_cut),
    )
    check_live(spread, given)
    datum = float(depths.mean() if datum is None else datum)
    fields = reconstruct(spread, y_out, datum, window_size, backend, COMPONENTS if check else None)
    if (missing := np.isnan(fields["total"][..., 0])).any():
        warn(f"{missing.mean():.0%} of the traces wanted are too far from any data, and are NaN.")
    elif (
        y_out.min() < y.min() - 0.2 * spread.separation
        or y_out.max() > y.max() + 0.2 * spread.separation
    ):
        warn("y_out reaches outside the streamers, where the wavefield is poorly known.")
    dims, coords = inputs.frame(p, dt, dx)
    coords = {n: c for n, c in coords.items() if dims[0] not in getattr(c, "dims", ())}
    units = {"units": getattr(p, "attrs", {}).get("units", "Pa")}
    return xr.Dataset(
        {name: (("y", *dims[1:]), values, units) for name, values in fields.items()},
        coords | {"y": ("y", y_out, {"units": "m"})},
        {"method": method, "backend": backend_of(method, backend)}
        | ({"datum": datum} if method == "gmp" else {}),
    )
