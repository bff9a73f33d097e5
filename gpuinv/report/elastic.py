"""Figures of elastic results: beside the post-stack one, down wells, and against the stacks."""

from collections.abc import Sequence

import numpy as np

from gpuinv.report import style
from gpuinv.report.sections import (
    Line,
    Panel,
    Plan,
    Volumes,
    amplitude_look,
    map_panels,
    section_panels,
    width_panel,
)
from gpuinv.report.wells import property_curves

_ROW = 3.1  # inches
_COLOURS = {"zp": "viridis", "zs": "viridis", "rho": "cividis", "vpvs": "RdYlBu"}


def _panels(volumes: Volumes, name: str, shown: dict[str, str]) -> list[Panel]:
    """Those of the `shown` volumes that there are, on the colour scale of one property."""
    title, label, unit = style.PROPERTIES[name]
    look = {"cmap": _COLOURS[name], **style.colour_limits(volumes[name] / unit, 0.3, 99.7)}
    return [
        Panel(text.format(title), volumes[key] / unit, label, look)
        for key, text in shown.items()
        if key in volumes
    ]


def _compared(volumes: Volumes) -> tuple[list[Panel], Panel]:
    impedances = _panels(volumes, "zp", {"zp_poststack": "Post-stack {}", "zp": "Pre-stack {}"})
    look = {"cmap": "hot_r", "vmin": 0, "vmax": 1}
    return impedances, Panel(
        "Gas probability", volumes["gas_probability"], "Probability", look, True
    )


def comparison(line: Line) -> str:
    """P-impedance both ways, and what only pre-stack inversion gives; with any truth."""
    volumes, (impedances, gas) = line.volumes, _compared(line.volumes)
    zs, rho, vpvs = (
        _panels(volumes, n, {n: "Pre-stack {}", f"true_{n}": "True {}"})
        for n in ("zs", "rho", "vpvs")
    )
    truth = [*_panels(volumes, "zp", {"true_zp": "True {}"}), *vpvs[1:]]
    return section_panels(
        line,
        [*impedances, zs[0], rho[0]._replace(title="Pre-stack density"), vpvs[0], gas, *truth],
        _ROW,
    )


def comparison_map(plan: Plan) -> str:
    impedances, gas = _compared(plan.volumes)
    ratio = _panels(plan.volumes, "vpvs", {"vpvs": "Pre-stack {}"})
    return map_panels(plan, [*impedances, *ratio, gas], 3.6)


def widths(line: Line) -> str:
    panels = [
        width_panel(title, line.volumes, name) for name, (title, _, _) in style.PROPERTIES.items()
    ]
    return section_panels(line, panels, _ROW + 0.2)


def stacks(line: Line, labels: Sequence[str]) -> str:
    """Each stack and its residual, and the farthest one's delay."""
    panels = []
    for row, label in enumerate(labels):
        stack, residual = line.volumes[f"stack_{row}"], line.volumes[f"residual_{row}"]
        look = amplitude_look(stack)
        panels += [Panel(label, stack, "", look), Panel("Residual", residual, "Amplitude", look)]
    delay = 1e3 * line.volumes["delay"]
    most = max(style.colour_limits(np.abs(delay), 0, 100)["vmax"], 2)
    look = {"cmap": "PuOr", "vmin": -most, "vmax": most}
    return section_panels(
        line, [*panels, Panel(f"Delay of {labels[-1]}", delay, "Delay (ms)", look)], _ROW
    )


def resolution_curves(times: np.ndarray, volumes: Volumes) -> str:
    """Each property's resolution against time, as the mean over any traces."""
    figure = style.new_figure(11, 3.6)
    axes = figure.add_subplot(xlabel=style.TIME_LABEL, ylabel="Resolution (%)", ylim=(0, 100))
    for name, (title, _, _) in style.PROPERTIES.items():
        shares = np.ma.masked_invalid(np.atleast_2d(volumes[f"{name}_resolution"]))
        axes.plot(1e3 * times, 100 * shares.mean(axis=0), label=title)
    axes.grid(alpha=0.3)
    figure.legend(loc="upper center", ncols=4)
    return style.embed(figure)


def log_panels(well: str, times: np.ndarray, logs: Volumes, curves: Volumes) -> str:
    """Each property down one well, and the gas probability."""
    figure = style.new_figure(12, 6.5, gap=0.08, foot=1)
    figure.suptitle(style.plain(well))
    *panels, gas = figure.subplots(1, 5, sharey=True, width_ratios=[2, 2, 2, 2, 1])
    for axes, (name, (title, _, unit)) in zip(panels, style.PROPERTIES.items(), strict=True):
        property_curves(axes, times, curves, name)
        axes.plot(logs[name] / unit, 1e3 * times, style.LOG, lw=0.8, label="Log")
        axes.set_title(title)
        axes.locator_params(axis="x", nbins=4)
    if "zp_poststack" in curves:
        values = curves["zp_poststack"] / style.MEGA
        panels[0].plot(values, 1e3 * times, style.SYNTHETIC, lw=0.8, label="Post-stack")
    gas.fill_betweenx(1e3 * times, curves["gas_probability"], color=style.SYNTHETIC, lw=0)
    gas.set(xlim=(0, 1), xlabel="Probability", title="Gas")
    style.time_down(panels[0], times[0], times[-1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=5)
    return style.embed(figure)
