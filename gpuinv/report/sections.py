"""Figures of volumes: sections, a map, and a single trace."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image
from gpuinv.report.wells import property_curves

_OUTLINED = [withStroke(linewidth=2.5, foreground="white")]
_WIDTH_LABEL = "P10–P90 width (% of median)"

Volumes = Mapping[str, np.ndarray]


class Line(NamedTuple):
    """A section of (trace, time) volumes, with each horizon's times and each well's traces."""

    title: str
    label: str
    numbers: np.ndarray
    times: np.ndarray
    volumes: Volumes
    horizons: np.ndarray
    wells: Mapping[str, np.ndarray]


class Plan(NamedTuple):
    """A map of (inline, crossline) volumes, with each well's crosslines and inlines."""

    title: str
    ilines: np.ndarray
    xlines: np.ndarray
    volumes: Volumes
    wells: Mapping[str, tuple[np.ndarray, np.ndarray]]


class Panel(NamedTuple):
    """Neighbours with the very same `look` share a colour bar."""

    title: str
    values: np.ndarray
    unit: str
    look: dict[str, Any]
    horizons: bool = False


def width_panel(title: str, volumes: Volumes, name: str = "zp") -> Panel:
    width = 100 * (volumes[f"{name}_p90"] - volumes[f"{name}_p10"]) / volumes[name]
    limits = colour_limits(width, 0, 99.5)
    # A scale that is never narrow, so that a nearly even width looks even.
    limits["vmin"] = min(limits["vmin"], 0.6 * limits["vmax"])
    return Panel(title, width, _WIDTH_LABEL, {"cmap": "magma_r", **limits})


def amplitude_look(seismic: np.ndarray) -> dict[str, Any]:
    peak = colour_limits(np.abs(seismic))["vmax"]
    return {"cmap": "RdBu", "vmin": -peak, "vmax": peak}


def _label(axes: Axes, name: str, x: float, y: float) -> None:
    axes.annotate(
        style.plain(name),
        (x, y),
        (4, -12),
        textcoords="offset points",
        fontsize="small",
        path_effects=_OUTLINED,
    )


def section_panels(line: Line, panels: Sequence[Panel], height: float = 3.67) -> str:
    """Panels of a section, two to a row."""
    label, numbers, wells, times = line.label, line.numbers, line.wells, line.times
    if np.ptp(np.diff(numbers)):
        label, wells, numbers = "Trace", {}, np.arange(1, len(numbers) + 1)
    rows = (len(panels) + 1) // 2
    figure = style.new_figure(12, height * rows, gap=0.32, side=1.1)
    figure.subplots_adjust(hspace=0.9 / (height - 0.9))
    figure.suptitle(line.title, y=1 - 0.1 / (height * rows))
    for place, (name, values, unit, look, picked) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 2, place, title=name, xlabel=label)
        shared = place % 2 == 1 and place < len(panels) and panels[place].look is look
        draw_image(axes, numbers, 1e3 * times, values.T, "" if shared else unit, **look)
        style.time_down(axes, times[0], times[-1], labelled=place % 2 == 1)
        for horizon in line.horizons if picked else ():
            axes.plot(numbers, 1e3 * horizon, "k", lw=0.8)
        for well, track in wells.items():
            axes.plot(track, 1e3 * times, "k--", lw=0.8)
            if (logged := np.flatnonzero(np.isfinite(track))).size:
                _label(axes, well, track[logged[0]], 1e3 * times[logged[0]])
    return style.embed(figure)


def map_panels(plan: Plan, panels: Sequence[Panel], height: float = 4.8) -> str:
    """Panels of a map, two to a row."""
    rows = (len(panels) + 1) // 2
    figure = style.new_figure(12, height * rows, gap=0.42, side=1.1)
    figure.subplots_adjust(hspace=0.9 / (height - 0.9))
    figure.suptitle(style.plain(plan.title))
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, 2, place, title=panel.title, xlabel="Crossline", ylabel="Inline"
        )
        draw_image(axes, plan.xlines, plan.ilines, panel.values, panel.unit, **panel.look)
        for well, (x, y) in plan.wells.items():
            if len(x):
                axes.plot(x, y, "k-o", markevery=[0], ms=5, mfc="white", lw=1)
                _label(axes, well, x[0], y[0])
    return style.embed(figure)


def impedance_section(line: Line) -> str:
    """Seismic, residual, background, impedance and its uncertainty."""
    volumes = line.volumes
    amplitude = amplitude_look(volumes["seismic"])
    impedance = {"cmap": "viridis", **colour_limits(volumes["zp"] / style.MEGA)}
    shown = {"zp": "Impedance", "zp_background": "Background", "truth": "Truth"}
    panels = [
        Panel("Seismic", volumes["seismic"], "Amplitude", amplitude, horizons=True),
        Panel("Residual", volumes["residual"], "Amplitude", amplitude),
        *(
            Panel(
                title,
                volumes[name] / style.MEGA,
                style.IMPEDANCE_LABEL,
                impedance,
                name == "zp_background",
            )
            for name, title in shown.items()
            if name in volumes
        ),
        width_panel("Uncertainty", volumes),
    ]
    return section_panels(line, panels)


def impedance_map(plan: Plan) -> str:
    """Impedance and its uncertainty."""
    zp = plan.volumes["zp"] / style.MEGA
    impedance = Panel(
        "Impedance", zp, style.IMPEDANCE_LABEL, {"cmap": "viridis", **colour_limits(zp)}
    )
    return map_panels(plan, [impedance, width_panel("Uncertainty", plan.volumes)])


def impedance_trace(times: np.ndarray, volumes: Volumes) -> str:
    """The result and the fit, where the seismic is a single trace."""
    figure = style.new_figure(9, 6.5, gap=0.08, foot=1)
    result, fit = figure.subplots(1, 2, sharey=True)
    property_curves(result, times, volumes)
    fit.plot(volumes["seismic"], 1e3 * times, style.LOG, lw=1, label="Seismic")
    fit.plot(volumes["residual"], 1e3 * times, style.SYNTHETIC, lw=1, label="Residual")
    fit.set_xlabel("Amplitude")
    style.time_down(result, times[0], times[-1])
    figure.legend(loc="lower center", ncols=5)
    return style.embed(figure)
