"""Figures of the wave jobs: models, images and gathers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.ndimage import uniform_filter1d

from gpuinv.methods.shots import Acquisition
from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image, symmetric_limits

GAIN_NOTE = "The panels share one scale, with a gain proportional to time."
GATHERS_NOTE = (
    "Each strip is one position, with offset rising to the right. Events are flat where the "
    "velocity above them is right, and curve up where it is too low."
)


def section(
    axes: Axes, title: str, values: np.ndarray, spacing: Sequence[float], label: str, **look: Any
) -> None:
    """A 2-D model, or the middle x-z section of a 3-D one."""
    if values.ndim == 3:
        title = f"{title}, at y = {spacing[1] * (values.shape[1] // 2):.0f} m"
        values = values[:, values.shape[1] // 2]
    x, z = spacing[0] * np.arange(values.shape[0]), spacing[-1] * np.arange(values.shape[1])
    draw_image(axes, x, z, values.T, label, **look)
    axes.invert_yaxis()
    axes.set(title=title, xlabel="x (m)", ylabel="Depth (m)")


def stacked_panels(count: int) -> tuple[Any, Any]:
    figure = style.new_figure(11, 0.9 + 3.2 * count, side=1.3)
    figure.subplots_adjust(hspace=0.35)
    return figure, figure.subplots(count, 1, squeeze=False)[:, 0]


def models(
    velocities: Mapping[str, np.ndarray],
    spacing: Sequence[float],
    survey: Acquisition,
    change: np.ndarray | None = None,
) -> str:
    """Velocities on one scale, with the survey over the first, and optionally a change."""
    figure, panels = stacked_panels(len(velocities) + (change is not None))
    limits = colour_limits(np.array(list(velocities.values())), 0, 99.5)
    for axes, (name, values) in zip(panels, velocities.items(), strict=False):
        section(axes, name, values, spacing, "Velocity (m/s)", cmap="viridis", **limits)
    receivers = survey.receivers[len(survey.sources) // 2]
    panels[0].plot(receivers[:, 0], receivers[:, -1], "w.", ms=2)
    panels[0].plot(survey.sources[:, 0], survey.sources[:, -1], "r*", ms=7, clip_on=False)
    if change is not None:
        look = {"cmap": "RdBu_r", **symmetric_limits(change, 99.5)}
        section(panels[-1], "Inverted less start", change, spacing, "Change (m/s)", **look)
    return style.embed(figure)


def image(values: np.ndarray, illumination: np.ndarray, spacing: Sequence[float]) -> str:
    """A depth image above its illumination."""
    figure, (top, bottom) = stacked_panels(2)
    limits = symmetric_limits(values, 98)
    section(top, "Image", values, spacing, "Relative amplitude", cmap="gray_r", **limits)
    look = {"cmap": "magma", "norm": LogNorm(0.01, 10)}
    section(
        bottom,
        "Illumination",
        np.maximum(illumination, 1e-3),
        spacing,
        "Source energy over its mean",
        **look,
    )
    return style.embed(figure)


def gathers(panels: Mapping[str, np.ndarray], dt: float, start: float = 0.0) -> str:
    """(receiver, time) gathers side by side."""
    figure = style.new_figure(12, 5.5, gap=0.08)
    count, samples = next(iter(panels.values())).shape
    times, gain = start + dt * np.arange(samples), np.linspace(0, 1, samples)
    limits = symmetric_limits(next(iter(panels.values())) * gain, 94)
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, values) in zip(row, panels.items(), strict=True):
        extent = (0.5, count + 0.5, 1e3 * times[-1], 1e3 * times[0])
        axes.imshow((values * gain).T, "gray_r", aspect="auto", extent=extent, **limits)
        axes.set(title=name, xlabel="Receiver")
    row[0].set_ylabel("Time (ms)")
    return style.embed(figure)


def image_gathers(images: Mapping[str, xr.Dataset]) -> str:
    """Offset gathers along the middle line of each migration, beside what they imply."""
    figure = style.new_figure(12, 0.9 + 3.4 * len(images), side=1.0, gap=0.2)
    figure.subplots_adjust(hspace=0.35)
    rows = figure.subplots(len(images), 2, squeeze=False, width_ratios=[3, 2])
    for (left, right), (name, found) in zip(rows, images.items(), strict=True):
        spacing = [float(found[dim][1] - found[dim][0]) for dim in found["image"].dims]
        line = found.isel(y=found.sizes["y"] // 2) if "y" in found.dims else found
        chosen = line.isel(x=np.linspace(0, line.sizes["x"] - 1, 12).astype(int)[1:-1])
        strips, count = chosen["offset_gathers"].values, line.sizes["offset"]
        strips = strips / (uniform_filter1d(np.abs(strips).mean((0, 1)), 21) + 1e-30)
        strips = np.pad(strips, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        look = {**symmetric_limits(strips, 98), "aspect": "auto", "interpolation": "nearest"}
        extent = (0, len(strips), spacing[-1] * (strips.shape[-1] - 0.5), -spacing[-1] / 2)
        left.imshow(np.vstack(list(strips)).T, "gray_r", extent=extent, **look)
        places = np.arange(len(strips)) + count / (2 * count + 2)
        left.set_xticks(places, [f"{x:.0f}" for x in chosen["x"].values])
        left.grid(False)
        title = f"{name}: offsets {line['offset'][0]:.0f} to {line['offset'][-1]:.0f} m"
        left.set(title=f"{title}, gained in depth", xlabel="x (m)", ylabel="Depth (m)")
        title = f"Velocity above, by moveout: {found.attrs['moveout_error']:.1%} off"
        error, look = 100 * (found["velocity_ratio"].values - 1), {"vmin": -10, "vmax": 10}
        section(right, title, error, spacing, "Per cent too fast", cmap="RdBu_r", **look)
    return style.embed(figure)
