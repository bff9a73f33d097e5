"""Logs as a few thick layers of sand and shale."""

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d

from gpuinv._errors import InputError, suggest, warn
from gpuinv.methods import arrays
from gpuinv.methods.elastic_logs import check_rocks
from gpuinv.physics.rock import gardner_density

SHALE_CURVES = ("VSH", "VSHALE", "VCL", "VCLAY", "GR", "SGR", "CGR", "GRC", "ECGR", "GAMMA")
_CELLS = 8  # to the thinnest layer
_LEAST_SPREAD = {"vp": 0.01, "rho": 0.005}
_UNLOGGED_SPREAD = 0.03  # the least, where a curve is guessed
# The least by which sand reads under shale: in API or per cent, and as a share of the shale's.
_LEAST_STEP, _LEAST_CONTRAST = 15.0, 0.25
_STAND_INS = {
    "vp": ("sonic", "Layers there are interpolated, and have the whole log's spread."),
    "rho": ("density", "Gardner's relation stands in for it, with the whole log's spread."),
    "gamma": ("gamma ray", "Layers without it come from the sonic, and none is called sand."),
}


def find_shale_curve(logs: xr.Dataset, name: str | None) -> str | None:
    """The curve of this name, or else a shale volume or gamma ray if there is one."""
    curves = {str(key).upper(): str(key) for key in logs if logs[key].count()}
    if name and name.upper() not in curves:
        raise InputError(f"The logs have no curve {name!r}. {suggest(name, curves.values())}")
    return next(
        (curves[n] for n in ([name.upper()] if name else SHALE_CURVES) if n in curves), None
    )


def _segments(series: np.ndarray, ends: np.ndarray, most: int, penalty: float) -> np.ndarray:
    """Those of the `ends` whose steps fit (cell, log) series best. NaN has no say."""
    sums, counts = (
        np.pad(np.nancumsum(a, axis=0), ((1, 0), (0, 0))) for a in (series, np.isfinite(series))
    )
    gain, before = np.full(len(sums), -np.inf), np.zeros(len(sums), int)
    gain[0] = 0
    for end in ends[(ends >= _CELLS) & (ends < len(sums))]:
        starts = np.arange(max(end - most, 0), end - _CELLS + 1)
        fits = (sums[end] - sums[starts]) ** 2 / np.maximum(counts[end] - counts[starts], 1)
        trials = gain[starts] + fits.sum(axis=1)
        gain[end], before[end] = trials.max() - penalty, starts[trials.argmax()]
    edges = [len(series)]
    while edges[-1]:
        edges.append(before[edges[-1]])
    return np.array(edges[::-1])


def _logged(depth: np.ndarray, nodes: np.ndarray, least: float) -> np.ndarray:
    """Which cells between the nodes lie in no gap of a curve, nor beyond its ends."""
    if len(depth) < 2:
        return np.zeros(len(nodes) - 1, bool)
    ends = np.r_[nodes[0], depth, nodes[-1]]
    gaps = np.diff(ends) > max(least, 3 * np.median(np.diff(depth)))
    return ~gaps[np.searchsorted(ends, (nodes[1:] + nodes[:-1]) / 2) - 1]


def _warn_of_gaps(logged: dict[str, np.ndarray], step: float) -> None:
    for name, (label, remedy) in _STAND_INS.items():
        if not logged[name].any():
            warn(f"The logs have no {label}. {remedy}")
        elif not logged[name].all():
            missing = step * np.sum(~logged[name])
            warn(f"The {label} has gaps, of {missing:.0f} m in all. {remedy}")


def _with_gardner(vp: np.ndarray, rho: np.ndarray, logged: np.ndarray) -> np.ndarray:
    """Gardner's density where there is no log, on the level of the part that has one."""
    guess = gardner_density(vp)
    return np.where(logged, rho, guess * (np.mean((rho / guess)[logged]) if logged.any() else 1))


def _scale(guide: np.ndarray, lag: int) -> tuple[float, float]:
    """The mean of a smoothed log, and its scatter within a bed. NaN is left out."""
    known, steps = (a[np.isfinite(a)] for a in (guide, np.abs(guide[lag:] - guide[:-lag])))
    if not len(steps):
        return 0.0, np.inf
    return known.mean(), max(1.05 * np.median(steps), 0.1 * known.std()) + 1e-6


def _sandy(shale: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Under the level that divides the layers into the two most distinct groups, if they differ."""
    order = np.argsort(shale)[: np.isfinite(shale).sum()]
    if len(order) < 2:
        return np.zeros(len(shale), bool)
    values, weights = shale[order], weights[order]
    deviations = weights * (values - np.average(values, weights=weights))
    below = np.cumsum(weights)[:-1]
    cut = 1 + np.argmax(np.cumsum(deviations)[:-1] ** 2 / (below * (weights.sum() - below)))
    low, high = (np.average(values[s], weights=weights[s]) for s in (slice(cut), slice(cut, None)))
    if high - low < max(_LEAST_STEP / (100 if high <= 1.5 else 1), _LEAST_CONTRAST * high):
        warn(
            f"The layers' gamma ray or shale volume, {values[0]:.3g} to {values[-1]:.3g}, shows "
            "one rock and not two, so none is called sand."
        )
        return np.zeros(len(shale), bool)
    return shale < values[cut]


def block_logs(
    logs: xr.Dataset,
    *,
    shale_curve: str | None = None,
    thinnest: float = 2.0,
    thickest: float = 30.0,
    smoothing: float = 2.0,
    detail: float = 1.0,
) -> xr.Dataset:
    """Divide logs into layers, by gamma ray and sonic.

    Both pass a box filter. Of all divisions within the limits, the one is taken that fits them best
    by the Bayesian information criterion.

    Parameters
    ----------
    logs : a Dataset over ``md`` as from `read_well`, cut to the interval wanted. It needs ``vp``,
        and should have ``rho``. With ``tvd``, thicknesses are vertical. With ``time``, two-way in
        seconds, the layers get their times.
    shale_curve : the name of the gamma ray or shale volume. By default it is looked for.
    thinnest, thickest, smoothing : the limits on a layer, and the filter's length, in metres.
    detail : above 1 for more layers, below 1 for fewer.

    Returns
    -------
    A Dataset over ``layer``, from 1: ``top_md``; ``thickness``, ``vp`` and ``rho``, each with a
    ``_std``; ``gamma`` and ``sand``; and ``top_time`` and ``base_time``. The stds of vp and rho are
    the spread within the layer, and no less than is usual in the others. ``sand`` marks the cleaner
    of two groups, if it reads a quarter lower than the other, and by 15 API or 0.15 in volume.

    Where a curve was not logged, vp is interpolated and rho is Gardner's, both with the whole log's
    spread; ``gamma`` is NaN, and ``sand`` is false.

    Examples
    --------
    >>> md = np.arange(1000, 1040, 0.15)
    >>> sand = (md > 1012) & (md < 1018)
    >>> curves = {"vp": 2400 + 300 * sand, "rho": 2300 - 100 * sand, "GR": 100 - 60 * sand}
    >>> layers = block_logs(xr.Dataset({k: ("md", v) for k, v in curves.items()}, {"md": md}))
    >>> layers.thickness.values.round(), layers.sand.values
    (array([12.,  6., 22.]), array([False,  True, False]))
    """
    if not isinstance(logs, xr.Dataset) or "vp" not in logs or "md" not in logs.coords:
        raise InputError("logs must be a Dataset over md that has vp, as read_well gives.")
    for name, value in (("thinnest", thinnest), ("thickest", thickest), ("detail", detail)):
        arrays.positive(name, value)
    arrays.positive("smoothing", smoothing, zero=True)
    if thickest < 2 * thinnest or thinnest < 0.1:
        raise InputError("thinnest must be 0.1 m or more, and thickest at least twice as much.")
    logs = logs.sortby("md")
    vertical, sonic = "tvd" if "tvd" in logs.variables else "md", np.isfinite(logs["vp"].values)
    within = (np.cumsum(sonic) > 0) & (np.cumsum(sonic[::-1])[::-1] > 0)
    logs = logs.isel(md=sonic | (within & np.isfinite(logs[vertical].values)))
    depth = logs[vertical].values.astype(float)
    if len(depth) < 2 or not np.ptp(depth) >= thinnest or not (np.diff(depth) >= 0).all():
        raise InputError(f"The sonic must go down through {thinnest:g} m or more, to be blocked.")
    shale = find_shale_curve(logs, shale_curve)
    nodes = np.linspace(depth[0], depth[-1], int(np.ptp(depth) / thinnest * _CELLS) + 1)
    step = nodes[1] - nodes[0]

    def filled(values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        return np.interp(depth, depth[known], values[known]) if known.any() else 0 * depth

    def cells(values: np.ndarray) -> np.ndarray:
        values = filled(values)
        integral = np.r_[0, np.cumsum(np.diff(depth) * (values[1:] + values[:-1]) / 2)]
        return np.diff(np.interp(nodes, depth, integral)) / step

    curves = {
        name: logs[key].values.astype(float) if key in logs else np.nan * depth
        for name, key in (("vp", "vp"), ("rho", "rho"), ("gamma", shale))
    }
    logged = {n: _logged(depth[np.isfinite(v)], nodes, thinnest) for n, v in curves.items()}
    _warn_of_gaps(logged, step)
    vp, rho, shaliness = 1 / cells(1 / curves["vp"]), cells(curves["rho"]), cells(curves["gamma"])
    check_rocks(vp, vp / 2, np.where(logged["rho"], rho, np.nan))
    rho = _with_gardner(vp, rho, logged["rho"])
    width = max(round(smoothing / step), 1) | 1
    lag, raw = min(max(width, _CELLS), len(vp) - 1), np.column_stack([np.log(vp), shaliness])
    blank = np.where(np.column_stack([logged["vp"], logged["gamma"]]), 0, np.nan)
    guides = uniform_filter1d(raw, width, axis=0) + blank
    centre, unit = np.transpose([_scale(guide, lag) for guide in guides.T])
    limits = max(int(thickest / step), 2 * _CELLS), 3 * lag * np.log(len(vp) / lag + 2) / detail
    edges = _segments((guides - centre) / unit, np.arange(len(vp) + 1), *limits)
    # The filter makes a ramp of a step, and that must not become a layer. The raw logs show which.
    near = np.unique(edges[:, None] + np.arange(-width, width + 1))
    edges = _segments((raw + blank - centre) / unit, near, *limits)
    counts = np.diff(edges)

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges[:-1]) / counts

    shares = {name: means(1.0 * known) for name, known in logged.items()}
    found = {
        "top_md": (np.interp(nodes[edges[:-1]], depth, logs["md"]), "m"),
        "thickness": (step * counts, "m"),
        "thickness_std": (np.minimum(max(smoothing, step) / 2, step * counts / 3), "m"),
    }
    for name, mean, values, units in (
        ("vp", 1 / means(1 / vp), vp, "m/s"),
        ("rho", means(rho), rho, "kg/m3"),
    ):
        series, share = uniform_filter1d(np.log(values), width), shares[name]
        variance = means((series - np.repeat(means(series), counts)) ** 2)
        usual = max(np.average(variance, weights=counts * share + 1e-9), _LEAST_SPREAD[name] ** 2)
        whole = max(series[logged[name] | ~logged[name].any()].var(), _UNLOGGED_SPREAD**2)
        variance = share * np.maximum(variance, usual) + (1 - share) * np.maximum(variance, whole)
        found |= {name: (mean, units), f"{name}_std": (mean * variance**0.5, units)}
    if "time" in logs.variables:
        times = np.interp(nodes[edges], depth, filled(logs["time"].values))
        found |= {"top_time": (times[:-1], "s"), "base_time": (times[1:], "s")}
    seen = np.where(shares["gamma"] >= 0.5, shares["gamma"], np.nan)
    gamma = means(shaliness * logged["gamma"]) / seen
    found["gamma"] = gamma, (logs[shale].attrs.get("units") if shale else None) or "1"
    found["sand"] = _sandy(gamma, counts), "1"
    return xr.Dataset(
        {name: ("layer", values, {"units": units}) for name, (values, units) in found.items()},
        {"layer": 1 + np.arange(len(counts))},
    )
