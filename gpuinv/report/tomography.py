"""Figures of a tomography's ensemble."""

import numpy as np
import xarray as xr

from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image


def velocities(line: xr.Dataset, path: np.ndarray | None) -> str:
    """An x-z section: the start, the median, their difference and the spread; and a well's path."""
    start, low, middle, high = (
        line[n].values for n in ("start_velocity", "velocity_p10", "velocity", "velocity_p90")
    )
    change, width = 100 * (middle / start - 1), 100 * (high - low) / middle
    speeds, peak = (
        {"cmap": "viridis", **colour_limits(np.array([start, middle]), 0, 99.5)},
        np.abs(change).max() or 1,
    )
    panels = {
        "Start": (start, "Velocity (m/s)", speeds),
        "Updated": (middle, "Velocity (m/s)", speeds),
        "Change": (change, "Per cent", {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}),
        "P90 less P10": (width, "Per cent", {"cmap": "magma", "vmin": 0}),
    }
    figure = style.new_figure(12, 7.5, gap=0.4, side=1.1)
    x, z = line["x"].values, line["z"].values
    for axes, (title, (values, label, look)) in zip(
        figure.subplots(2, 2).flat, panels.items(), strict=True
    ):
        draw_image(axes, x, z, values.T, label, **look)
        axes.set(title=title, xlabel="x (m)", ylabel="Depth (m)", ylim=(z[-1], 0))
        if title == "Updated":
            axes.plot(x, line["depth"].values.T, "w", lw=0.6)
        if path is not None:
            axes.plot(*path.T, color="0.5", lw=1.5)
    return style.embed(figure)


def fit(models: xr.Dataset, offsets: np.ndarray) -> str:
    """Thomsen's parameters by depth, and the picks' residuals by offset."""
    figure = style.new_figure(12, 4.8, gap=0.3)
    left, right = figure.subplots(1, 2, width_ratios=[1, 2])
    for name, colour in {"delta": style.RESULT, "epsilon": style.BACKGROUND}.items():
        low, middle, high = (models[name + suffix] for suffix in ("_p10", "", "_p90"))
        left.fill_betweenx(models["z"], low, high, color=colour, alpha=0.25, lw=0)
        left.plot(middle, models["z"], colour, label=name.title())
    left.set(title="Anisotropy", xlabel="Thomsen's parameter", ylabel="Depth (m)")
    left.set_ylim(float(models["z"][-1]), 0)
    some = slice(None, None, len(offsets) // 5000 + 1)
    for name, label, colour in (
        ("start_residual", "Start", "0.7"),
        ("residual", "Updated", style.RESULT),
    ):
        right.plot(
            offsets[some], 1e3 * models[name].values[some], ".", color=colour, ms=2, label=label
        )
    right.set(title="Picks", xlabel="Offset (m)", ylabel="Picked less modelled time (ms)")
    left.legend()
    right.legend(markerscale=4)
    return style.embed(figure)
