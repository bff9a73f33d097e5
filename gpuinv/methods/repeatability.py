"""How alike two surveys are, trace by trace (Kragh and Christie, 2002)."""

import numpy as np
import xarray as xr
from scipy import fft

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.traces import check_alike, is_live

# The least share of its terms' sizes that the denominator keeps, and the most that is cut to 100.
_UNCANCELLED, _OVERSHOOT = 0.5, 120


def repeatability(
    base: ArrayLike,
    monitor: ArrayLike,
    *,
    dt: float | None = None,
    window: tuple[float, float] | None = None,
    max_lag: float = 0.04,
) -> xr.Dataset:
    """``nrms`` and ``predictability`` of each pair of (..., time) traces, in per cent.

    NRMS is 200 RMS(a - b) / (RMS(a) + RMS(b)): 0 for equal traces, 141 for unrelated ones and 200
    for opposite ones. Predictability is 100 sum(ab^2) / sum(aa bb), with the cross- and
    autocorrelations over lags up to `max_lag` seconds; a gain or a shift hardly lowers it.
    `window` is the first and last time used. Both are NaN where a trace is dead.

    Over few lags that ratio is not bounded. Up to 120 it is given as 100. Beyond that, or where
    over half of its denominator cancels, as when the two spectra differ much, the predictability
    is NaN, with a warning.

    >>> trace = np.sin(0.3 * np.arange(200))
    >>> scores = repeatability(trace, 3 * trace, dt=0.004)
    >>> round(float(scores["nrms"])), round(float(scores["predictability"]))
    (100, 100)
    """
    base, monitor = arrays.time_last("base", base), arrays.time_last("monitor", monitor)
    monitor = check_alike("monitor", monitor, "base", base)
    if not np.ndim(base):
        raise InputError("base and monitor must be (..., time).")
    dt = arrays.sample_interval(dt, base)
    times = arrays.start_time(base) + dt * np.arange(np.shape(base)[-1])
    if window is not None and (np.shape(window) != (2,) or None in tuple(window)):
        raise InputError("window must be (first, last), in seconds.")
    first, last = (-np.inf, np.inf) if window is None else window
    inside = (times >= first - 1e-3 * dt) & (times <= last + 1e-3 * dt)
    if inside.sum() < 2:
        raise InputError(f"window misses the traces, from {times[0]:g} to {times[-1]:g} s.")
    arrays.positive("max_lag", max_lag, zero=True)
    if max_lag is None or max_lag > 1:
        raise InputError(f"max_lag is {max_lag}. It is in seconds, and at most 1.")
    a, b = (
        arrays.as_real(*pair)[..., inside].astype(float)
        for pair in (("base", base), ("monitor", monitor))
    )
    lags = min(round(max_lag / dt), a.shape[-1] - 1)
    size = fft.next_fast_len(a.shape[-1] + lags, real=True)
    one, other = fft.rfft(a, size), fft.rfft(b, size)
    cross, own, others = (
        fft.irfft(u * v.conj(), size)[..., np.arange(-lags, lags + 1)]
        for u, v in ((one, other), (one, one), (other, other))
    )
    size_a, size_b, change = (np.linalg.norm(v, axis=-1) for v in (a, b, a - b))
    live = np.where(is_live(a) & is_live(b), 1, np.nan)
    total, most = (terms.sum(axis=-1) * live for terms in (own * others, np.abs(own * others)))
    ratio = 100 * (cross**2).sum(axis=-1) / np.where(total > _UNCANCELLED * most, total, np.nan)
    if lost := np.sum(np.isfinite(live) & ~(ratio <= _OVERSHOOT)):
        warn(
            f"The predictability of {lost} of the {live.size} pairs of traces has no meaning, and "
            "is NaN: their spectra differ too much. Match the bands, or lengthen window."
        )
    scores = {
        "nrms": 200 * change / ((size_a + size_b) * live),
        "predictability": np.where(ratio <= _OVERSHOOT, np.minimum(ratio, 100), np.nan),
    }
    dims, coords = arrays.frame(base, None)
    coords = {name: c for name, c in coords.items() if dims[-1] not in c.dims}
    return xr.Dataset({name: (dims[:-1], v, {"units": "%"}) for name, v in scores.items()}, coords)
