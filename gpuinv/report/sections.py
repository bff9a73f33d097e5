"""Figures of volumes: sections, a map, and a single trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image
from gpuinv.report.wells import impedance_curves

_OUTLINED = [withStroke(linewidth=2.5, foreground="white")]
_WIDTH_LABEL = "P10–P90 width (% of median)"

Volumes = Mapping[str, np.ndarray]


def _width(volumes: Volumes) -> tuple[np.ndarray, dict[str, Any]]:
    width = 100 * (volumes["zp_p90"] - volumes["zp_p10"]) / volumes["zp"]
    limits = colour_limits(width, 0, 99.5)
    # A scale that is never narrow, so that a nearly even width looks even.
    return width, {
        "cmap": "magma_r",
        "vmin": min(limits["vmin"], 0.6 * limits["vmax"]),
        "vmax": limits["vmax"],
    }


def _label(axes: Axes, name: str, x: float, y: float) -> None:
    axes.annotate(
        style.plain(name),
        (x, y),
        (4, -12),
        textcoords="offset points",
        fontsize="small",
        path_effects=_OUTLINED,
    )


def impedance_section(
    title: str,
    label: str,
    numbers: np.ndarray,
    times: np.ndarray,
    volumes: Volumes,
    horizons: np.ndarray,
    wells: Mapping[str, np.ndarray],
) -> str:
    """Seismic, residual, background, impedance and its uncertainty; volumes are (trace, time)."""
    if np.ptp(np.diff(numbers)):
        label, wells, numbers = "Trace", {}, np.arange(1, len(numbers) + 1)
    peak = colour_limits(np.abs(volumes["seismic"]))["vmax"]
    amplitude = {"cmap": "RdBu", "vmin": -peak, "vmax": peak}
    impedance = {"cmap": "viridis", **colour_limits(volumes["zp"] / style.MEGA)}
    width, width_look = _width(volumes)
    panels: list[tuple[str, np.ndarray, str, dict[str, Any]]] = [
        ("Seismic", volumes["seismic"], "Amplitude", amplitude),
        ("Residual", volumes["residual"], "Amplitude", amplitude),
        ("Impedance", volumes["zp"] / style.MEGA, style.IMPEDANCE_LABEL, impedance),
        ("Background", volumes["zp_background"] / style.MEGA, style.IMPEDANCE_LABEL, impedance),
        ("Uncertainty", width, _WIDTH_LABEL, width_look),
    ]
    if "truth" in volumes:
        panels.insert(4, ("Truth", volumes["truth"] / style.MEGA, style.IMPEDANCE_LABEL, impedance))
    figure = style.new_figure(12, 11, gap=0.32, side=1.1)
    figure.suptitle(title, y=0.99)
    for place, (name, values, unit, look) in enumerate(panels, 1):
        axes = figure.add_subplot(3, 2, place, title=name, xlabel=label)
        shared = place % 2 == 1 and place < len(panels) and panels[place][3] is look
        draw_image(axes, numbers, 1e3 * times, values.T, "" if shared else unit, **look)
        style.time_down(axes, times[0], times[-1], labelled=place % 2 == 1)
        for horizon in horizons if name in ("Seismic", "Background") else ():
            axes.plot(numbers, 1e3 * horizon, "k", lw=0.8)
        for well, track in wells.items():
            axes.plot(track, 1e3 * times, "k--", lw=0.8)
            if (logged := np.flatnonzero(np.isfinite(track))).size:
                _label(axes, well, track[logged[0]], 1e3 * times[logged[0]])
    return style.embed(figure)


def impedance_map(
    title: str,
    ilines: np.ndarray,
    xlines: np.ndarray,
    volumes: Volumes,
    wells: Mapping[str, tuple[np.ndarray, np.ndarray]],
) -> str:
    """Impedance and its uncertainty over (inline, crossline), with each well's track."""
    figure = style.new_figure(12, 4.8, gap=0.42, side=1.1)
    figure.suptitle(style.plain(title))
    left, right = figure.subplots(1, 2)
    zp = volumes["zp"] / style.MEGA
    draw_image(left, xlines, ilines, zp, style.IMPEDANCE_LABEL, cmap="viridis", **colour_limits(zp))
    width, look = _width(volumes)
    draw_image(right, xlines, ilines, width, _WIDTH_LABEL, **look)
    for axes, name in ((left, "Impedance"), (right, "Uncertainty")):
        axes.set(xlabel="Crossline", ylabel="Inline", title=name)
        for well, (x, y) in wells.items():
            if len(x):
                axes.plot(x, y, "k-o", markevery=[0], ms=5, mfc="white", lw=1)
                _label(axes, well, x[0], y[0])
    return style.embed(figure)


def impedance_trace(times: np.ndarray, volumes: Volumes) -> str:
    """The result and the fit, where the seismic is a single trace."""
    figure = style.new_figure(9, 6.5, gap=0.08, foot=1)
    result, fit = figure.subplots(1, 2, sharey=True)
    impedance_curves(result, times, volumes)
    fit.plot(volumes["seismic"], 1e3 * times, style.LOG, lw=1, label="Seismic")
    fit.plot(volumes["residual"], 1e3 * times, style.SYNTHETIC, lw=1, label="Residual")
    fit.set_xlabel("Amplitude")
    style.time_down(result, times[0], times[-1])
    figure.legend(loc="lower center", ncols=5)
    return style.embed(figure)
