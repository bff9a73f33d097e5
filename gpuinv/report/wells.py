"""Figures at wells: the tie, the wavelet, and results against logs."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from gpuinv.methods.statistics import Noise
from gpuinv.methods.tie import WellTie
from gpuinv.report import style
from gpuinv.solvers import spectral_fit as spectra


def tie_panel(tie: WellTie, times: np.ndarray) -> str:
    """The log, its synthetic, the seismic along the well, and their difference."""
    figure = style.new_figure(11, 5.5, gap=0.08)
    log, *traces = figure.subplots(1, 4, sharey=True)
    figure.suptitle(f"{style.plain(tie.log.name)}: correlation {tie.correlation:.2f}")
    shown = slice(*(np.flatnonzero(tie.used)[[0, -1]] + [0, 1]))
    dt, times = times[1] - times[0], times[shown]
    within = (tie.log.time >= times[0]) & (tie.log.time <= times[-1])
    raw = np.exp(tie.log.log_impedance[within]) / style.MEGA
    log.plot(raw, 1e3 * tie.log.time[within], color="0.75", lw=0.5, label="Log")
    log.plot(
        np.exp(tie.log.upscaled(times, dt)) / style.MEGA,
        1e3 * times,
        style.LOG,
        lw=1,
        label="Upscaled",
    )
    log.set_xlabel(style.IMPEDANCE_LABEL)
    log.legend(loc="lower left", fontsize="small")
    style.time_down(log, times[0], times[-1])
    seismic, synthetic = tie.seismic[shown], tie.synthetic[shown]
    limit = 1.1 * np.nanmax(np.abs([seismic, synthetic]))
    panels = [
        ("Synthetic", synthetic, style.SYNTHETIC),
        ("Seismic, synthetic over it", seismic, style.LOG),
        ("Misfit", seismic - synthetic, "0.4"),
    ]
    for axes, (title, values, colour) in zip(traces, panels, strict=True):
        axes.plot(values, 1e3 * times, color=colour, lw=1)
        axes.fill_betweenx(
            1e3 * times, values, where=values > 0, interpolate=True, color=colour, alpha=0.3, lw=0
        )
        axes.set(xlim=(-limit, limit), xlabel="Amplitude", title=title)
        axes.locator_params(axis="x", nbins=5)
        # A label at the edge would run into the next panel's.
        axes.set_xticks([tick for tick in axes.get_xticks() if abs(tick) < 0.85 * limit])
    traces[1].plot(synthetic, 1e3 * times, color=style.SYNTHETIC, lw=0.8)
    return style.embed(figure)


def wavelet_panel(wavelet: np.ndarray, dt: float, seismic: np.ndarray, noise: Noise) -> str:
    """The wavelet, its phase, and its spectrum beside the (trace, time) seismic's and noise's."""
    figure = style.new_figure(11, 3.6, gap=0.3)
    shape, spectrum, phase = figure.subplots(1, 3)
    half = len(wavelet) // 2
    shape.plot(1e3 * dt * np.arange(-half, half + 1), wavelet, ".-", color=style.RESULT, ms=3)
    shape.set(xlabel="Time (ms)", ylabel="Amplitude", title="Wavelet")
    grid = spectra.frequencies(max(seismic.shape[-1], len(wavelet)))
    taper = np.hanning(seismic.shape[-1])
    live = seismic[seismic.any(axis=-1)] * taper / np.linalg.norm(taper)
    observed, own = (
        spectra.filter_power(live, grid).mean(axis=0),
        spectra.filter_power(wavelet, grid),
    )
    for label, power, colour in (
        ("Seismic", observed / observed.max(), style.LOG),
        ("Noise", noise.power(grid, wavelet) / observed.max(), style.SYNTHETIC),
        ("Wavelet", own / own.max(), style.RESULT),
    ):
        spectrum.plot(grid / dt, 10 * np.log10(power + 1e-12), color=colour, lw=1, label=label)
    band = own > own.max() / 30
    top = min(2 * grid[band].max(), 0.5) / dt
    spectrum.set(
        xlabel="Frequency (Hz)", ylabel="Power (dB)", title="Spectrum", xlim=(0, top), ylim=(-50, 3)
    )
    spectrum.legend(fontsize="small")
    centred = np.fft.rfft(wavelet, 2 * (len(grid) - 1)) * np.exp(2j * np.pi * grid * half)
    phase.plot(grid[band] / dt, np.degrees(np.angle(centred[band])), ".", color=style.RESULT, ms=2)
    phase.set(
        xlabel="Frequency (Hz)",
        ylabel="Phase (°)",
        title="Phase within the band",
        xlim=(0, top),
        ylim=(-185, 185),
        yticks=range(-180, 181, 90),
    )
    for axes in (shape, spectrum, phase):
        axes.grid(alpha=0.3)
    return style.embed(figure)


def property_curves(
    axes: Axes, times: np.ndarray, curves: Mapping[str, np.ndarray], name: str = "zp"
) -> None:
    """The median, its bounds and the background down one trace."""
    _, label, unit = style.PROPERTIES[name]
    low, high = curves[f"{name}_p10"] / unit, curves[f"{name}_p90"] / unit
    axes.fill_betweenx(
        1e3 * times, low, high, color=style.RESULT, alpha=0.25, lw=0, label="P10–P90"
    )
    axes.plot(
        curves[f"{name}_background"] / unit, 1e3 * times, style.BACKGROUND, label="Background"
    )
    axes.plot(curves[name] / unit, 1e3 * times, style.RESULT, lw=1.2, label="Inverted")
    axes.set_xlabel(label)


def log_panels(
    times: np.ndarray, wells: Sequence[tuple[str, np.ndarray, Mapping[str, np.ndarray]]]
) -> str:
    """A panel for each (name, log, result)."""
    figure = style.new_figure(max(2.9 * len(wells) + 1, 6.5), 7, gap=0.08, foot=1)
    panels = figure.subplots(1, len(wells), sharey=True, squeeze=False)[0]
    for axes, (name, log, curves) in zip(panels, wells, strict=True):
        property_curves(axes, times, curves)
        axes.plot(log / style.MEGA, 1e3 * times, style.LOG, lw=0.8, label="Log")
        axes.set_title(style.plain(name))
    style.time_down(panels[0], times[0], times[-1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=4)
    return style.embed(figure)
