"""Figures of the wave jobs: models, images, gathers and convergence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from gpuinv.methods.shots import Acquisition
from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image

GAIN_NOTE = "The panels share one scale, with a gain proportional to time."


def _section(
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
        _section(axes, name, values, spacing, "Velocity (m/s)", cmap="viridis", **limits)
    receivers = survey.receivers[len(survey.sources) // 2]
    panels[0].plot(receivers[:, 0], receivers[:, -1], "w.", ms=2)
    panels[0].plot(survey.sources[:, 0], survey.sources[:, -1], "r*", ms=7, clip_on=False)
    if change is not None:
        peak = colour_limits(np.abs(change), 0, 99.5)["vmax"] or 1
        _section(
            panels[-1],
            "Inverted less start",
            change,
            spacing,
            "Change (m/s)",
            cmap="RdBu_r",
            vmin=-peak,
            vmax=peak,
        )
    return style.embed(figure)


def image(values: np.ndarray, illumination: np.ndarray, spacing: Sequence[float]) -> str:
    """A depth image above its illumination."""
    figure, (top, bottom) = stacked_panels(2)
    peak = colour_limits(np.abs(values), 0, 98)["vmax"] or 1
    _section(
        top, "Image", values, spacing, "Relative amplitude", cmap="gray_r", vmin=-peak, vmax=peak
    )
    look = {"cmap": "magma", "norm": LogNorm(0.01, 10)}
    _section(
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
    peak = colour_limits(np.abs(next(iter(panels.values())) * gain), 0, 94)["vmax"] or 1
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, values) in zip(row, panels.items(), strict=True):
        extent = (0.5, count + 0.5, 1e3 * times[-1], 1e3 * times[0])
        axes.imshow(
            (values * gain).T, "gray_r", aspect="auto", vmin=-peak, vmax=peak, extent=extent
        )
        axes.set(title=name, xlabel="Receiver")
    row[0].set_ylabel("Time (ms)")
    return style.embed(figure)


def history(
    rows: np.ndarray, bands: Sequence[float], wavelet: np.ndarray, dt: float, start: float
) -> str:
    """The misfit by iteration from (band, misfit) rows, beside the last band's wavelet."""
    figure = style.new_figure(11, 4, gap=0.3)
    left, right = figure.subplots(1, 2)
    for number, corner in enumerate(bands):
        own = np.flatnonzero(rows[:, 0] == number)
        left.semilogy(
            own - number, np.maximum(rows[own, 1], 1e-12), ".-", label=f"Up to {corner:g} Hz"
        )
    left.set(xlabel="Iteration", ylabel="Misfit", title="Misfit")
    left.yaxis.set_minor_formatter("")
    left.legend()
    right.plot(1e3 * (start + dt * np.arange(len(wavelet))), wavelet, style.RESULT)
    right.set(xlabel="Time (ms)", ylabel="Amplitude", title="Source in the last band")
    return style.embed(figure)
