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


def find_shale_curve(logs: xr.Dataset, name: str | None) -> str | None:
    """The curve of this name, or else a shale volume or gamma ray if there is one."""
    curves = {str(key).upper(): str(key) for key in logs if logs[key].count()}
    if name and name.upper() not in curves:
        raise InputError(f"The logs have no curve {name!r}. {suggest(name, curves.values())}")
    return next(
        (curves[n] for n in ([name.upper()] if name else SHALE_CURVES) if n in curves), None
    )


def _segments(series: np.ndarray, ends: np.ndarray, most: int, penalty: float) -> np.ndarray:
    """Those of the `ends` whose steps fit (cell, log) series best, by dynamic programming."""
    sums = np.pad(np.cumsum(series, axis=0), ((1, 0), (0, 0)))
    gain, before = np.full(len(sums), -np.inf), np.zeros(len(sums), int)
    gain[0] = 0
    for end in ends[(ends >= _CELLS) & (ends < len(sums))]:
        starts = np.arange(max(end - most, 0), end - _CELLS + 1)
        trials = gain[starts] + np.sum((sums[end] - sums[starts]) ** 2, axis=1) / (end - starts)
        gain[end], before[end] = trials.max() - penalty, starts[trials.argmax()]
    edges = [len(series)]
    while edges[-1]:
        edges.append(before[edges[-1]])
    return np.array(edges[::-1])


def _in_gaps(depth: np.ndarray, cells: np.ndarray, least: float) -> np.ndarray:
    """1 for the cells that lie in a gap of the sonic."""
    steps = np.diff(depth)
    gaps = steps > max(least, 3 * np.median(steps))
    if gaps.any():
        warn(
            f"The sonic has gaps, of {steps[gaps].sum():.0f} m in all. Layers there are "
            "interpolated, and have the whole log's spread."
        )
    return 1.0 * gaps[(np.searchsorted(depth, cells) - 1).clip(0, len(gaps) - 1)]


def _sandy(shale: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Under the level that divides the layers into the two most distinct groups."""
    order = np.argsort(shale)
    deviations = weights[order] * (shale[order] - np.average(shale, weights=weights))
    below = np.cumsum(weights[order])[:-1]
    between = np.cumsum(deviations)[:-1] ** 2 / (below * (weights.sum() - below))
    return shale < shale[order][between.argmax() + 1 if len(between) else 0]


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
    A Dataset over ``layer``: ``top_md``; ``thickness``, ``vp`` and ``rho``, each with a ``_std``;
    ``gamma`` and ``sand``; and ``top_time`` and ``base_time``. The stds of vp and rho are the
    spread within the layer, and no less than is usual in the others.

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
    logs = logs.sortby("md").dropna("md", subset=["vp"])
    depth = logs["tvd" if "tvd" in logs.variables else "md"].values.astype(float)
    if len(depth) < 2 or not np.ptp(depth) >= thinnest or not (np.diff(depth) >= 0).all():
        raise InputError(f"The sonic must go down through {thinnest:g} m or more, to be blocked.")
    if "rho" not in logs or logs["rho"].count() < 2:
        warn("The logs have no density; Gardner's relation stands in for it.")
        logs["rho"] = "md", gardner_density(logs["vp"].values)
    if (shale := find_shale_curve(logs, shale_curve)) is None:
        warn(
            "The logs have no gamma ray: layers come from the sonic alone, and none is called sand."
        )
    nodes = np.linspace(depth[0], depth[-1], int(np.ptp(depth) / thinnest * _CELLS) + 1)
    step = nodes[1] - nodes[0]

    def filled(values: xr.DataArray) -> np.ndarray:
        known = np.isfinite(values.values)
        return np.interp(depth, depth[known], values.values[known])

    def cells(values: np.ndarray) -> np.ndarray:
        integral = np.r_[0, np.cumsum(np.diff(depth) * (values[1:] + values[:-1]) / 2)]
        return np.diff(np.interp(nodes, depth, integral)) / step

    vp, rho = 1 / cells(1 / filled(logs["vp"])), cells(filled(logs["rho"]))
    check_rocks(vp, vp / 2, rho)
    shaliness = cells(filled(logs[shale])) if shale else np.zeros(len(vp))
    width = max(round(smoothing / step), 1) | 1
    smooth = uniform_filter1d(np.log([vp, rho]), width), uniform_filter1d(shaliness, width)
    guides, lag = np.column_stack([smooth[0][0], smooth[1]]), min(max(width, _CELLS), len(vp) - 1)
    scatter = 1.05 * np.median(np.abs(guides[lag:] - guides[:-lag]), axis=0)
    centre, unit = guides.mean(axis=0), np.maximum(scatter, 0.1 * guides.std(axis=0)) + 1e-6
    limits = max(int(thickest / step), 2 * _CELLS), 3 * lag * np.log(len(vp) / lag + 2) / detail
    edges = _segments((guides - centre) / unit, np.arange(len(vp) + 1), *limits)
    # The filter makes a ramp of a step, and that must not become a layer. The raw logs show which.
    near = np.unique(edges[:, None] + np.arange(-width, width + 1))
    edges = _segments((np.column_stack([np.log(vp), shaliness]) - centre) / unit, near, *limits)
    counts = np.diff(edges)

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges[:-1]) / counts

    unlogged = means(_in_gaps(depth, (nodes[1:] + nodes[:-1]) / 2, thinnest)) > 0.5
    found = {
        "top_md": (np.interp(nodes[edges[:-1]], depth, logs["md"]), "m"),
        "thickness": (step * counts, "m"),
        "thickness_std": (np.minimum(max(smoothing, step) / 2, step * counts / 3), "m"),
    }
    for name, mean, series, units in (
        ("vp", 1 / means(1 / vp), smooth[0][0], "m/s"),
        ("rho", means(rho), smooth[0][1], "kg/m3"),
    ):
        variance = means((series - np.repeat(means(series), counts)) ** 2)
        usual = max(np.average(variance, weights=counts), _LEAST_SPREAD[name] ** 2)
        variance[unlogged] = series.var()
        found |= {
            name: (mean, units),
            f"{name}_std": (mean * np.maximum(variance, usual) ** 0.5, units),
        }
    if "time" in logs.variables:
        times = np.interp(nodes[edges], depth, filled(logs["time"]))
        found |= {"top_time": (times[:-1], "s"), "base_time": (times[1:], "s")}
    layers = xr.Dataset(
        {name: ("layer", values, {"units": unit}) for name, (values, unit) in found.items()},
        {"layer": np.arange(len(counts))},
    )
    layers["gamma"] = "layer", means(shaliness) + (0 if shale else np.nan)
    return layers.assign(sand=("layer", _sandy(means(shaliness), counts)))
