"""Figures of a reconstructed shot."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from gpuinv.physics.filters import cosine_taper
from gpuinv.report import style
from gpuinv.report.style import colour_limits, draw_image

INLINE, CROSSLINE = "Along the cables (m)", "Across, to starboard (m)"
SCALE = "The panels share one scale. Where they are grey, there are no data."
_RANGE_DB = 40


def _look(values: np.ndarray) -> dict:
    peak = colour_limits(np.abs(values), 0, 99)["vmax"] or 1
    return {"cmap": "RdBu", "vmin": -peak, "vmax": peak, "interpolation": "nearest"}


def _label(number: int, panels: Mapping, text: str) -> str:
    return text if number == len(panels) - 1 else ""


def gathers(panels: Mapping[str, np.ndarray], at: np.ndarray, times: np.ndarray, axis: str) -> str:
    """(place, time) panels side by side."""
    figure, look = style.new_figure(12, 6, gap=0.08, side=1.1), _look(next(iter(panels.values())))
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for number, (axes, (name, values)) in enumerate(zip(row, panels.items(), strict=True)):
        draw_image(axes, at, 1e3 * times, values.T, _label(number, panels, "Pressure (Pa)"), **look)
        axes.set(title=name, xlabel=axis, ylim=(1e3 * times[-1], 1e3 * times[0]))
    row[0].set_ylabel("Time (ms)")
    return style.embed(figure)


def slices(
    cubes: Mapping[str, np.ndarray], x: np.ndarray, y: np.ndarray, samples: Mapping[float, int]
) -> str:
    """A row of maps of the (y, x, time) cubes for each time and its sample."""
    figure = style.new_figure(12, 1 + 3 * len(samples), gap=0.08, side=1.1)
    rows = figure.subplots(len(samples), len(cubes), sharex=True, sharey=True, squeeze=False)
    for row, (time, sample) in zip(rows, samples.items(), strict=True):
        look = _look(list(cubes.values())[1][..., sample])
        for number, (axes, (name, cube)) in enumerate(zip(row, cubes.items(), strict=True)):
            draw_image(
                axes, x, y, cube[..., sample], _label(number, cubes, "Pressure (Pa)"), **look
            )
            axes.set_title(f"{name}, {1e3 * time:.0f} ms")
        row[0].set_ylabel(CROSSLINE)
    for axes in rows[-1]:
        axes.set_xlabel(INLINE)
    return style.embed(figure)


def _top(power: np.ndarray) -> int:
    """How many frequencies hold the signal, with some to spare."""
    return min(int(1.15 * np.flatnonzero(power >= 1e-3 * power.max())[-1]) + 3, len(power))


def wavenumbers(cubes: Mapping[str, np.ndarray], dy: float, dt: float, velocity: float) -> str:
    """The crossline f-k power of (y, x, time) cubes, as a mean over some of their x."""
    figure, powers = style.new_figure(12, 4.6, gap=0.08, side=1.1), []
    for cube in cubes.values():
        some = np.nan_to_num(cube[:, :: max(cube.shape[1] // 16, 1)]).swapaxes(0, 1)
        spectra = fft.fft(
            fft.rfft(some * cosine_taper(len(cube), 0.5)[:, None]), 2 * len(cube), axis=1
        )
        powers.append(fft.fftshift((np.abs(spectra) ** 2).mean(axis=0), axes=0) + 1e-300)
    top = _top(powers[1].sum(axis=0))
    f, k = (
        fft.rfftfreq(cube.shape[-1], dt)[:top],
        1e3 * fft.fftshift(fft.fftfreq(2 * len(cube), dy)),
    )
    row = figure.subplots(1, len(cubes), sharey=True)
    for number, (axes, name, power) in enumerate(zip(row, cubes, powers, strict=True)):
        level, label = (
            10 * np.log10(power[:, :top].T / power.max()),
            _label(number, cubes, "Power relative to the panel's peak (dB)"),
        )
        draw_image(axes, k, f, level, label, cmap="magma", vmin=-_RANGE_DB, vmax=0)
        edge = 1e3 * f[-1] / velocity
        axes.plot([-edge, 0, edge], [f[-1], 0, f[-1]], "w--", lw=0.8)
        axes.set(title=name, xlabel="Crossline wavenumber (1/km)")
    row[0].set_ylabel("Frequency (Hz)")
    return style.embed(figure)


def _mean_power(cube: np.ndarray) -> np.ndarray:
    traces = cube.reshape(-1, cube.shape[-1])
    live = np.flatnonzero(np.isfinite(traces[:, 0]))
    some = np.nan_to_num(traces[live[:: len(live) // 2000 + 1]]).astype(float)
    return (np.abs(fft.rfft(some)) ** 2).sum(axis=0) / max(len(some), 1) + 1e-200


def spectra(groups: Mapping[str, Mapping[str, np.ndarray]], dt: float, notches: np.ndarray) -> str:
    """A panel for each group, with the mean power of each of its (..., time) arrays."""
    figure = style.new_figure(12, 4, gap=0.08)
    colours = {"Recorded": style.LOG, "Reconstructed": style.BACKGROUND, "Upgoing": style.RESULT}
    row = figure.subplots(1, len(groups), sharex=True, sharey=True)
    for axes, (title, cubes) in zip(row, groups.items(), strict=True):
        powers = {name: _mean_power(cube) for name, cube in cubes.items()}
        f, peak = fft.rfftfreq(cubes["Recorded"].shape[-1], dt), np.max(list(powers.values()))
        for name, power in powers.items():
            axes.plot(f, 10 * np.log10(power / peak), colours[name], label=name, lw=1)
        for notch in notches:
            axes.axvline(notch, color="0.4", ls=":")
        axes.set(title=title, xlabel="Frequency (Hz)", ylim=(-_RANGE_DB, 3))
    axes.set_xlim(0, f[_top(np.sum(list(powers.values()), axis=0)) - 1])
    axes.legend()
    row[0].set_ylabel("Power (dB)")
    return style.embed(figure)
