"""Figures of a waveform inversion: its history, cycle skipping, slices and uncertainty."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

from gpuinv.methods.fwi.skipping import Skipping
from gpuinv.methods.fwi.stages import Leg
from gpuinv.methods.shots import Acquisition
from gpuinv.report import style
from gpuinv.report.waves import section, stacked_panels


def history(
    rows: np.ndarray, legs: Sequence[Leg], wavelet: np.ndarray, dt: float, start: float
) -> str:
    """The misfit by iteration from (leg, misfit) rows, beside the last band's wavelet."""
    figure = style.new_figure(11, 4, gap=0.3)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    for number, leg in enumerate(legs):
        own = np.flatnonzero(rows[:, 0] == number)
        label = f"{leg.corner:g} Hz, {leg.misfit.replace('_', ' ')}"
        label = f"Stage {leg.stage + 1}: {label}" if legs[-1].stage else label
        left.semilogy(own - number, np.maximum(rows[own, 1], 1e-12), ".-", label=label)
    left.set(xlabel="Iteration", ylabel="Misfit", title="Misfit")
    if np.ptp(np.log10(np.maximum(rows[:, 1], 1e-12))) > 1.2:
        left.yaxis.set_minor_locator(LogLocator(subs=[3]))
        left.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(3, 3)))
    left.legend(fontsize="small")
    right.plot(1e3 * (start + dt * np.arange(len(wavelet))), wavelet, style.RESULT)
    right.set(xlabel="Time (ms)", ylabel="Amplitude", title="Source in the last band")
    return style.embed(figure)


def lags(checks: Mapping[str, Skipping]) -> str:
    figure = style.new_figure(11, 4, gap=0.1)
    panels = figure.subplots(1, len(checks), sharey=True)
    for axes, (name, found) in zip(panels, checks.items(), strict=True):
        axes.plot(found.offsets, found.lags, ".", color=style.RESULT, ms=2)
        for limit in (-0.5, 0.5):
            axes.axhline(limit, color="k", ls="--", lw=0.8)
        unlike = np.isnan(found.lags).mean()
        title = f"{name}: {found.share:.0%} skipped; {unlike:.0%} unlike the data"
        axes.set(title=title, xlabel="Offset (m)", ylim=(-1.55, 1.55))
    panels[0].set_ylabel(f"Lag (cycles of {found.frequency:.2g} Hz)")
    return style.embed(figure)


def depth_slices(changes: Mapping[str, np.ndarray], survey: Acquisition) -> str:
    """3-D changes from the start model, where the first is largest, with the survey over it."""
    first = next(iter(changes.values()))
    level = np.square(first).sum(axis=(0, 1)).argmax()
    look = {"cmap": "RdBu_r", **style.symmetric_limits(first, 100)}
    figure = style.new_figure(1 + 5 * len(changes), 4.8, gap=0.45, side=1.1)
    panels = figure.subplots(1, len(changes), squeeze=False)[0]
    x, y, z = (step * np.arange(n) for step, n in zip(survey.spacing, survey.shape, strict=True))
    for axes, (name, values) in zip(panels, changes.items(), strict=True):
        style.draw_image(axes, x, y, values[..., level].T, "Change (m/s)", **look)
        axes.set(title=f"{name} less start, at {z[level]:.0f} m", xlabel="x (m)", ylabel="y (m)")
    panels[0].plot(*survey.receivers[len(survey.sources) // 2, :, :2].T, "k.", ms=1.5)
    panels[0].plot(*survey.sources[:, :2].T, "k*", ms=5)
    return style.embed(figure)


def spread(width: np.ndarray, errors: np.ndarray | None, spacing: Sequence[float]) -> str:
    """Half of P90 less P10 and any true error, both in per cent."""
    shown = {"Half of P90 less P10": width} | ({} if errors is None else {"True error": errors})
    figure, panels = stacked_panels(len(shown))
    peak = 1.5 * style.colour_limits(width, 0, 98)["vmax"] or 1
    for axes, (name, values) in zip(panels, shown.items(), strict=True):
        section(axes, name, values, spacing, "Per cent", cmap="magma", vmin=0, vmax=peak)
    return style.embed(figure)
