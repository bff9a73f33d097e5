"""Figures of a Kirchhoff migration, along one line."""

import numpy as np
import xarray as xr

from gpuinv.report import style
from gpuinv.report.style import draw_image, symmetric_limits


def sections(line: xr.Dataset) -> str:
    """The image in depth and in time, and the gathers' semblance."""
    figure = style.new_figure(11, 10.5, side=1.3)
    look, depths = {"cmap": "gray_r", **symmetric_limits(line.image.values, 99.5)}, line.z.values
    flatness = {"cmap": "viridis", "vmin": 0, "vmax": 1}
    panels = (
        ("Image", line.image, depths, "Depth (m)", "Amplitude", look),
        (
            "Image in time",
            line.image_time,
            1e3 * line.time.values,
            style.TIME_LABEL,
            "Amplitude",
            look,
        ),
        ("Flatness of the gathers", line.semblance, depths, "Depth (m)", "Semblance", flatness),
    )
    for axes, (title, values, down, name, label, own) in zip(
        figure.subplots(3), panels, strict=True
    ):
        draw_image(axes, line.x.values, down, values.values.T, label, **own)
        axes.invert_yaxis()
        axes.set(title=title, xlabel="x (m)", ylabel=name)
    return style.embed(figure)


def gathers(line: xr.Dataset) -> str:
    """Offset gathers above angle gathers, on one scale, at five places where there is signal."""
    signal = np.cumsum(line.image.std("z").values)
    columns = np.unique(np.searchsorted(signal, signal[-1] * np.linspace(0.1, 0.9, 5)))
    figure = style.new_figure(11, 9, gap=0.12)
    rows = figure.subplots(2, len(columns), sharey=True, squeeze=False)
    look = {"cmap": "gray_r", **symmetric_limits(line.offset_gathers.values[columns], 99.5)}
    for row, dim, label in zip(
        rows, ("offset", "angle"), ("Offset (m)", "Incidence (°)"), strict=True
    ):
        centres = line[dim].values
        halves = np.diff(centres) / 2 if len(centres) > 1 else np.ones(1)
        edges = np.r_[centres[0] - halves[0], centres[:-1] + halves, centres[-1] + halves[-1]]
        depths = np.r_[line.z, 2 * line.z[-1] - line.z[-2]] - float(line.z[1] - line.z[0]) / 2
        for axes, column in zip(row, columns, strict=True):
            axes.set_facecolor("#dfe6ee")
            axes.pcolorfast(edges, depths, line[f"{dim}_gathers"].values[column].T, **look)
            axes.set(title=f"x = {float(line.x[column]):.0f} m", xlabel=label, ylim=depths[[-1, 0]])
            axes.locator_params(axis="x", nbins=3)
        row[0].set_ylabel("Depth (m)")
    return style.embed(figure)
