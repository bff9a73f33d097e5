"""Figures of clinoform inversion."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpuinv.report import style
from gpuinv.report.sections import Line, Panel, amplitude_look, section_panels, width_panel


def curves(line: Line, guesses: np.ndarray, names: Sequence[str]) -> str:
    """The curves over the seismic, and where each began."""
    figure = style.new_figure(12, 6, side=1.3, foot=1)
    axes, seismic = figure.add_subplot(xlabel=line.label), line.volumes["seismic"]
    look = amplitude_look(seismic) | {"cmap": "gray_r"}
    style.draw_image(axes, line.numbers, 1e3 * line.times, seismic.T, "Amplitude", **look)
    style.time_down(axes, *line.times[[0, -1]])
    for name, times, guess in zip(names, line.horizons, guesses, strict=True):
        (drawn,) = axes.plot(line.numbers, 1e3 * times, lw=1.3, label=style.plain(name))
        axes.plot(line.numbers, 1e3 * guess, ":", lw=0.9, color=drawn.get_color())
    for name, track in line.wells.items():
        axes.plot(track, 1e3 * line.times, "r--", lw=1, label=style.plain(name))
    axes.set_title("Fitted curves, and dotted their first guesses")
    figure.legend(loc="lower center", ncols=8, fontsize="small")
    return style.embed(figure)


def at_well(logs: xr.Dataset, blocked: xr.Dataset, layers: xr.Dataset, horizons: np.ndarray) -> str:
    """Each log under its blocks and the fitted layers, and the fit to the trace."""
    figure = style.new_figure(12, 7, gap=0.1, foot=1.1)
    panels, time = figure.subplots(1, 5, sharey=True), 1e3 * logs["time"]
    logs, blocked = (d.assign(layer_zp=d["vp"] * d["rho"]) for d in (logs, blocked))
    before, after = (1e3 * np.r_[d["top_time"], d["base_time"][-1]] for d in (blocked, layers))
    labels = {"gamma": "Gamma ray or shale volume", "vp": "Vp (m/s)", "rho": "Density (kg/m³)"}
    steps = {"orientation": "horizontal", "baseline": None}
    for axes, (name, label) in zip(
        panels, (labels | {"layer_zp": style.IMPEDANCE_LABEL}).items(), strict=False
    ):
        unit, named = (style.MEGA, str) if name == "layer_zp" else (1, "_{}".format)
        axes.set_xlabel(label)
        if name in logs:
            axes.plot(logs[name] / unit, time, color="0.6", lw=0.6, label=named("Log"))
            axes.stairs(
                blocked[name] / unit, before, color=style.LOG, label=named("Blocked"), **steps
            )
        if name != "gamma":
            low, high = (np.repeat(layers[f"{name}_p{p}"].values, 2) / unit for p in (10, 90))
            axes.fill_betweenx(
                np.repeat(after, 2)[1:-1], low, high, color=style.RESULT, alpha=0.25, lw=0
            )
            axes.stairs(
                layers[name] / unit, after, color=style.RESULT, label=named("Fitted"), **steps
            )
    for number in np.flatnonzero(blocked["sand"]):
        panels[0].axhspan(*before[number : number + 2], color="gold", alpha=0.4, lw=0)
    for name, label, colour in (
        ("seismic", "Seismic", "#2b8a3e"),
        ("prior_synthetic", "Synthetic of the blocks", style.BACKGROUND),
        ("synthetic", "Synthetic of the fit", style.SYNTHETIC),
    ):
        panels[-1].plot(layers[name], 1e3 * layers["time"], color=colour, lw=1, label=label)
    panels[-1].set_xlabel("Amplitude")
    for axes in panels:
        axes.locator_params(axis="x", nbins=4)
        for horizon in horizons:
            axes.axhline(1e3 * horizon, color="k", ls="--", lw=0.5)
    style.time_down(panels[0], before[0] / 1e3, before[-1] / 1e3)
    figure.legend(loc="lower center", ncols=6)
    return style.embed(figure)


def impedance(line: Line) -> str:
    """The result beside post-stack inversion's, any truth, and the uncertainty."""
    volumes = line.volumes
    look = {"cmap": "viridis", **style.colour_limits(volumes["zp"] / style.MEGA)}
    shown = {"zp": "Impedance", "zp_poststack": "Post-stack inversion", "truth": "Truth"}
    panels = [
        Panel(title, volumes[name] / style.MEGA + 0 * volumes["zp"], style.IMPEDANCE_LABEL, look)
        for name, title in shown.items()
        if name in volumes
    ]
    return section_panels(line, [*panels, width_panel("Uncertainty", volumes)])


def units(line: Line, result: xr.Dataset, well: int) -> str:
    """The thickness of each layer between the curves, and the bounds on their impedance."""
    figure = style.new_figure(12, 4, gap=0.25)
    stack, width = figure.subplots(1, 2)
    count = result.sizes["curve"]
    inner = (result["base_curve"] > 0) & (result["base_curve"] < count)
    own = result.isel(layer=inner.values | (count == 1))
    heights = np.pad(own["thickness"].values[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
    for number, unit in enumerate(own["base_curve"].values[::-1]):
        look = {"facecolor": f"C{(unit - 1) % 10}", "alpha": 0.5, "edgecolor": "k", "lw": 0.3}
        stack.fill_between(line.numbers, *heights.T[number : number + 2], **look)
    stack.set(title="Layers, in the colour of the curve under them", ylabel="Summed thickness (m)")
    spread = 100 * (own["layer_zp_p90"] - own["layer_zp_p10"]) / own["layer_zp"]
    width.plot(line.numbers, spread.mean("layer"), color=style.RESULT)
    width.set(title="Uncertainty of a layer's impedance", ylabel="Mean P10–P90 width (% of median)")
    for axes in (stack, width):
        axes.axvline(line.numbers[well], color="k", ls="--", lw=0.8)
        axes.set(xlabel=line.label, xlim=line.numbers[[0, -1]], ylim=(0, None))
    return style.embed(figure)


def fit(line: Line) -> str:
    volumes, look = line.volumes, amplitude_look(line.volumes["seismic"])
    shown = {
        "Seismic": volumes["seismic"],
        "Synthetic": volumes["synthetic"],
        "Residual before": volumes["seismic"] - volumes["prior_synthetic"],
        "Residual after": volumes["seismic"] - volumes["synthetic"],
    }
    return section_panels(line, [Panel(name, v, "Amplitude", look) for name, v in shown.items()])
