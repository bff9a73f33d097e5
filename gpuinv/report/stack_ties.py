"""Figures of what the wells give a pre-stack inversion: ties, wavelets and trends."""

from collections.abc import Sequence

import numpy as np

from gpuinv.methods.tie import Tie
from gpuinv.methods.trends import Trends
from gpuinv.report import style
from gpuinv.solvers import spectral_fit as spectra


def ties(well: str, labels: Sequence[str], stacks: Sequence[Tie], times: np.ndarray) -> str:
    """Each stack along one well, under its synthetic."""
    figure = style.new_figure(11, 6, gap=0.08, foot=1)
    figure.suptitle(style.plain(well))
    panels = figure.subplots(1, len(labels), sharey=True)
    logged = np.zeros(len(times), bool)
    for axes, label, stack in zip(panels, labels, stacks, strict=True):
        axes.set(xlabel="Amplitude", title=f"{label}: muted")
        axes.locator_params(axis="x", nbins=4)
        for tie in (tie for tie in stack.wells if tie.log.name == well):
            logged |= tie.used
            for values, colour, name in (
                (tie.seismic, style.LOG, "Seismic"),
                (tie.synthetic, style.SYNTHETIC, "Synthetic"),
            ):
                axes.plot(np.where(tie.used, values, np.nan), 1e3 * times, colour, lw=1, label=name)
            axes.set_title(f"{label}: correlation {tie.correlation:.2f}")
    style.time_down(panels[0], *times[logged if logged.any() else slice(None)][[0, -1]])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=2)
    return style.embed(figure)


def wavelets(labels: Sequence[str], stacks: Sequence[Tie], dt: float) -> str:
    """The stacks' wavelets and their spectra, on common scales."""
    figure = style.new_figure(11, 3.6, gap=0.25)
    shape, spectrum = figure.subplots(1, 2)
    grid = spectra.frequencies(max(len(stack.wavelet) for stack in stacks))
    powers = np.array([spectra.filter_power(stack.wavelet, grid) for stack in stacks])
    for label, stack, power in zip(labels, stacks, powers / powers.max(), strict=True):
        lags = np.arange(len(stack.wavelet)) - len(stack.wavelet) // 2
        shape.plot(1e3 * dt * lags, stack.wavelet, ".-", ms=3, lw=1, label=label)
        spectrum.plot(grid / dt, 10 * np.log10(power + 1e-12), lw=1)
    top = min(2 * grid[powers.max(axis=0) > powers.max() / 30].max(), 0.5) / dt
    shape.set(xlabel="Time (ms)", ylabel="Amplitude", title="Wavelets")
    spectrum.set(
        xlabel="Frequency (Hz)", ylabel="Power (dB)", title="Spectra", xlim=(0, top), ylim=(-50, 3)
    )
    shape.legend(fontsize="small")
    for axes in (shape, spectrum):
        axes.grid(alpha=0.3)
    return style.embed(figure)


def crossplots(logs: np.ndarray, changes: np.ndarray, measured: np.ndarray, trends: Trends) -> str:
    """ln Zs and ln rho against ln Zp, from (3, sample) arrays, with trends and scatter."""
    figure = style.new_figure(11, 5, gap=0.25, foot=1)
    levelled = changes + np.nanmean(logs, axis=1, keepdims=True)
    ends = np.array([np.nanmin([logs[0], levelled[0]]), np.nanmax([logs[0], levelled[0]])])
    rows = [
        ("ln Zs", trends.zs_slope, trends.zs_intercept, trends.zs_scatter),
        ("ln ρ", trends.rho_slope, trends.rho_intercept, trends.rho_scatter),
    ]
    panels = figure.subplots(1, 2)
    for row, (axes, (name, slope, intercept, scatter)) in enumerate(
        zip(panels, rows, strict=True), 1
    ):
        for points, colour, label in (
            (logs, "0.75", "Logs"),
            (levelled, style.RESULT, "With a level background"),
        ):
            axes.plot(*points[[0, row]][:, measured[row]], ".", color=colour, ms=4, label=label)
        line = trends.line(ends)[row]
        axes.plot(ends, line, style.SYNTHETIC, label="Trend")
        axes.fill_between(
            ends,
            line - scatter,
            line + scatter,
            color=style.SYNTHETIC,
            alpha=0.15,
            lw=0,
            label="± scatter",
        )
        title = f"Slope {slope:.3f}, intercept {intercept:.3f}, scatter {scatter:.3f}"
        axes.set(xlabel="ln Zp (SI)", ylabel=f"{name} (SI)", title=title)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=4)
    return style.embed(figure)
