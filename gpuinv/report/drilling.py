"""Figures of what lies ahead of the bit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpuinv.physics.pressure import PPG
from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image

_MARKS: dict[str, dict[str, Any]] = {
    "Mud weight": {"color": "#2e8b57", "drawstyle": "steps-post", "lw": 1.2},
    "Leak-off": {"color": style.SYNTHETIC, "marker": "^", "ls": ""},
    "Measured": {"color": "k", "marker": "o", "ls": "", "ms": 5},
    "Truth": {"color": "k", "ls": ":", "lw": 1.3},
}


class Axis(NamedTuple):
    """The unit of measured depth and its size; and in metres, the bit and the last depth shown."""

    unit: str
    metres: float
    bit: float
    end: float


def _band(
    axes: Axes, md: np.ndarray, profile: xr.Dataset, name: str, unit: float, **look: Any
) -> None:
    low, middle, high = (
        profile[f"{name}{suffix}"].values / unit for suffix in ("_p10", "", "_p90")
    )
    axes.fill_betweenx(md, low, high, color=look["color"], alpha=0.25, lw=0)
    axes.plot(middle, md, **look)


def along_well(profile: xr.Dataset, log: tuple, marks: Mapping[str, tuple], axis: Axis) -> str:
    """Velocity, and pressures as mud weights. `log` and `marks` are series by measured depth."""
    figure = style.new_figure(12, 8, gap=0.08)
    figure.subplots_adjust(top=0.88)
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 3])
    profile = profile.sel(md=slice(None, max(axis.end, float(profile["md"][1]))))
    md = profile["md"].values / axis.metres
    if len(log[0]):
        left.plot(log[1] / axis.metres, log[0] / axis.metres, color="0.7", lw=0.5, label="Log")
    left.plot(profile["predrill_velocity"] / axis.metres, md, style.BACKGROUND, label="Predrill")
    _band(left, md, profile, "velocity", axis.metres, color=style.RESULT, label="Updated")
    left.set(xlabel=f"Vertical velocity ({axis.unit}/s)", ylabel=f"Measured depth ({axis.unit})")
    low, high = profile["min_mud_weight"] / PPG, profile["max_mud_weight"] / PPG
    right.fill_betweenx(md, low, high, high > low, color="#2e8b57", alpha=0.1, lw=0, label="Window")
    for name, dashes in {"hydrostatic": "--", "overburden": "-"}.items():
        right.plot(profile[name] / PPG, md, dashes, color="0.5", lw=1, label=name.title())
    right.plot(
        profile["predrill_pore_pressure"] / PPG, md, style.BACKGROUND, label="Pore, predrill"
    )
    _band(right, md, profile, "pore_pressure", PPG, color=style.RESULT, label="Pore, updated")
    _band(right, md, profile, "fracture_pressure", PPG, color=style.SYNTHETIC, label="Fracture")
    for name, (at, weight) in marks.items():
        if len(at):
            right.plot(weight / PPG, at / axis.metres, label=name, scalex=False, **_MARKS[name])
    right.set(
        xlabel="Equivalent mud weight (ppg)",
        ylim=(md[-1], md[0]),
        xlim=(7, float(profile["overburden"].max()) / PPG + 1),
    )
    right.secondary_xaxis("top", (lambda w: w * PPG / 1e3, lambda w: w * 1e3 / PPG)).set_xlabel(
        "g/cm³"
    )
    for axes in (left, right):
        axes.axhline(axis.bit / axis.metres, color="k", lw=0.8)
        axes.legend(loc="upper right")
        axes.grid(alpha=0.25)
    return style.embed(figure)


def targets(found: xr.Dataset, axis: Axis) -> str:
    """A histogram of each target's crossings, with its predrill one."""
    figure = style.new_figure(11, 3.8)
    axes = figure.subplots()
    for number, name in enumerate(found["target"].values):
        own, colour = found.sel(target=name), f"C{number % 10}"
        md = own["md_realisations"].dropna("realisation") / axis.metres
        axes.hist(md, 20, color=colour, alpha=0.7, label=style.plain(f" {name}"))
        if np.isfinite(own["predrill_md"]):
            axes.axvline(float(own["predrill_md"]) / axis.metres, color=colour, ls="--")
    axes.axvline(axis.bit / axis.metres, color="k", lw=0.8, label="The bit")
    axes.set(
        xlabel=f"Measured depth ({axis.unit})", ylabel="Realisations", title="Dashed: predrill"
    )
    axes.legend()
    return style.embed(figure)


def images(sections: Mapping[str, xr.DataArray], path: np.ndarray, drilled: np.ndarray) -> str:
    """(x, z) images side by side, with the well's (station, 2) path."""
    figure = style.new_figure(12, 6.5, gap=0.08, side=1.1)
    peak = colour_limits(np.abs(next(iter(sections.values())).values), 0, 99.5)["vmax"] or 1
    row = figure.subplots(1, len(sections), sharey=True)
    for axes, (title, own) in zip(row, sections.items(), strict=True):
        z, label = own["z"].values, "Amplitude" * (axes is row[-1])
        draw_image(
            axes, own["x"].values, z, own.values.T, label, cmap="gray_r", vmin=-peak, vmax=peak
        )
        axes.plot(*path[drilled].T, color=style.SYNTHETIC)
        axes.plot(*path[~drilled].T, "--", color=style.SYNTHETIC)
        axes.set(title=title, xlabel="x (m)", ylim=(z[-1], z[0]))
    row[0].set_ylabel("Depth (m)")
    return style.embed(figure)
