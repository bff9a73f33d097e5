"""Figures of thin layers along a line. A result is over (inversion, trace[, layer])."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuinv.report.style import colour_limits, draw_image, embed, new_figure, plain

METHODS = {
    "conventional": "Conventional",
    "corrected": "Conventional, stretch corrected",
    "ray": "Ray-based, convolutional",
    "full": "Ray-based, full",
}
COLOURS = dict(zip(METHODS, ("#c8342f", "#e08a1e", "#1f6fb2", "#2a9260"), strict=True))
DISTANCE = "Distance along the line (m)"
_BAND = ("_p10", "", "_p90")
_LABELS = {"thickness": "Thickness (m)", "vp": "Vp (m/s)", "sand_fraction": "Sand fraction"}


def _methods(result: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    for method in result.inversion.values:
        yield result.sel(inversion=method), {"color": COLOURS[method], "label": METHODS[method]}


def _finished(figure: Figure, axes: Axes) -> str:
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=4, frameon=False)
    return embed(figure)


def package(result: xr.Dataset, chosen: np.ndarray, truth: np.ndarray | None) -> str:
    """Percentiles of the package's thickness and net sand, over the dip."""
    labels = {"package_thickness": "Package thickness (m)", "net_sand": "Net sand (m)"}
    labels = {name: label for name, label in labels.items() if name in result}
    figure, x = new_figure(10, 2.2 + 2.8 * len(labels)), result.distance.values
    *panels, below = figure.subplots(
        len(labels) + 1, sharex=True, height_ratios=[3] * len(labels) + [1]
    )
    few = {"marker": "o"} if len(x) < 20 else {}
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        for own, look in _methods(result):
            low, middle, high = (own[name + kind] for kind in _BAND)
            band = axes.vlines if few else axes.fill_between
            band(x, low, high, color=look["color"], alpha=0.25, lw=6 if few else 0)
            axes.plot(x, middle, lw=1, **look | few)
        axes.set_ylabel(label)
    prior = result.prior_thickness.values[:, chosen].sum(axis=1)
    panels[0].plot(x, prior, color="0.45", ls=":", label="Prior mean", **few)
    if truth is not None:
        panels[0].plot(x, truth[:, chosen].sum(axis=1), "k--", lw=1, label="Truth", **few)
    below.plot(x, result.dip, "k", lw=1, **few)
    below.set(xlabel=DISTANCE, ylabel="Dip (°)", ylim=(0, None))
    return _finished(figure, panels[0])


def flattened(result: xr.Dataset) -> str:
    """The prior's layers and each method's, coloured by velocity."""
    models = {"Prior": (result.prior_thickness.values, result.prior_vp.values)}
    for own, look in _methods(result):
        models[look["label"]] = own.thickness.values, own.vp.values
    figure, x = new_figure(10, 1.2 + 2 * len(models), side=1.2), result.distance.values
    panels = figure.subplots(len(models), sharex=True, sharey=True)
    limits = colour_limits(np.array([vp for _, vp in models.values()]), 0.5, 99.5)
    bottom = 1.03 * max(np.nanmax(thickness.sum(axis=1)) for thickness, _ in models.values())
    depth, even = np.linspace(0, bottom, 300), np.linspace(x[0], x[-1], min(2 * len(x), 1200))
    nearest = np.searchsorted((x[1:] + x[:-1]) / 2, even)
    for axes, (title, (thickness, vp)) in zip(panels, models.items(), strict=True):
        bases = np.cumsum(thickness[nearest], axis=1)
        layer = np.sum(bases[:, None] <= depth[:, None], axis=-1)
        image = np.take_along_axis(
            np.pad(vp[nearest], ((0, 0), (0, 1)), constant_values=np.nan), layer, 1
        )
        draw_image(
            axes,
            even,
            depth,
            image.T,
            "Vp (m/s)",
            cmap="viridis",
            interpolation="nearest",
            **limits,
        )
        axes.plot(even, bases, "k", lw=0.4)
        axes.set(title=title, ylabel="Below reference (m)", ylim=(bottom, 0))
    panels[-1].set_xlabel(DISTANCE)
    return embed(figure)


def _by_layer(panels: Sequence[Axes], names: Sequence[str], labels: Sequence[str]) -> None:
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
        axes.axvline(0, color="k", lw=0.8)
    panels[0].set_yticks(range(len(names)), [plain(name) for name in names])
    panels[0].set_ylabel("Layer")


def learnt(result: xr.Dataset) -> str:
    """What the data change, layer by layer."""
    count, methods = result.sizes["layer"], result.sizes["inversion"]
    figure = new_figure(10, 1.8 + 0.35 * count, gap=0.1)
    panels = figure.subplots(1, 3, sharey=True)
    for number, (own, look) in enumerate(_methods(result)):
        changes = (
            own.thickness_std / own.prior_thickness_std.where(own.prior_thickness_std > 0),
            own.thickness_mean - own.prior_thickness,
            own.vp_mean - own.prior_vp,
        )
        for axes, change in zip(panels, changes, strict=True):
            y = np.arange(count) + 0.7 * ((number + 0.5) / methods - 0.5)
            axes.barh(
                y,
                change.fillna(0).sum("trace") / change.count("trace").clip(1),
                0.7 / methods,
                **look,
            )
    panels[0].axvline(1, color="0.45", ls=":")
    labels = "Thickness std over the prior's", "Change in thickness (m)", "Change in Vp (m/s)"
    _by_layer(panels, result["layer_name"].values.tolist(), labels)
    return _finished(figure, panels[0])


def at_well(well: dict[str, Any], names: Sequence[str]) -> str:
    """Each method's errors against a well's blocked logs."""
    shown = [name for name in _LABELS if name in well["logged"]]
    figure = new_figure(10, 2 + 0.4 * len(names), gap=0.1)
    panels = figure.subplots(1, len(shown), sharey=True)
    for number, found in enumerate(well["methods"]):
        method = found["name"]
        y = np.arange(len(names)) + 0.6 * ((number + 0.5) / len(well["methods"]) - 0.5)
        for axes, name in zip(panels, shown, strict=True):
            low, middle, high = (found[name + kind] - well["logged"][name] for kind in _BAND)
            axes.hlines(y, low, high, COLOURS[method])
            axes.plot(middle, y, "o", ms=4, color=COLOURS[method], label=METHODS[method])
    panels[0].set_title(f"{plain(well['name'])}, at {well['distance']:.0f} m")
    _by_layer(panels, names, [f"{_LABELS[name]}, less the log's" for name in shown])
    return _finished(figure, panels[0])


def data_fit(
    title: str,
    data: np.ndarray,
    fitted: np.ndarray,
    x: np.ndarray,
    places: np.ndarray,
    lead: np.ndarray,
    dt: float,
) -> str:
    """(place, sample) windows, whose tops are `lead` seconds in, against their best fits."""
    figure, steps = new_figure(10, 3.2, gap=0.08, side=1.1), dt * np.arange(data.shape[1])
    time = np.arange(-lead.min(), steps[-1] - lead.max(), dt / 3)
    panels = {
        title: data,
        "Best fit": np.where(np.isnan(data), np.nan, fitted),
        "Residual": data - fitted,
    }
    peak = colour_limits(np.abs(data), 0, 99.5)["vmax"]
    for axes, (name, values) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        image = np.full((len(time), len(x)), np.nan)
        image[:, places] = np.transpose(
            [np.interp(time, steps - t, v) for t, v in zip(lead, values, strict=True)]
        )
        if len(x) > 1:
            label = "Amplitude" * (name == "Residual")
            draw_image(axes, x, 1e3 * time, image, label, cmap="RdBu", vmin=-peak, vmax=peak)
            axes.locator_params(axis="x", nbins=3)
            axes.set_xlabel(DISTANCE)
        else:
            axes.plot(image, 1e3 * time, "k", lw=1)
            axes.set(xlabel="Amplitude", xlim=(-1.2 * peak, 1.2 * peak))
        axes.set(title=name, ylim=(1e3 * time[-1], 1e3 * time[0]))
    figure.axes[0].set_ylabel("After the reference (ms)")
    return embed(figure)


def convergence(result: xr.Dataset, limit: float) -> str:
    """R-hat and the effective sample size along the line."""
    figure = new_figure(10, 4.5)
    panels = figure.subplots(2, sharex=True)
    for axes, name, label in zip(
        panels, ("rhat", "ess"), ("R-hat", "Effective draws"), strict=True
    ):
        for own, look in _methods(result):
            axes.plot(own.distance, own[name], ".", ms=3, **look)
            axes.plot(own.distance, own[name].where(own.converged == 0), "x", color=look["color"])
        axes.set_ylabel(label)
    panels[0].axhline(limit, color="0.45", ls=":")
    panels[1].set(xlabel=DISTANCE, ylim=(0, None))
    return _finished(figure, panels[0])
