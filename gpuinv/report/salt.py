"""Figures of salt uncertainty. A volume is shown along its line with the most salt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm

from gpuinv.methods.salt_bodies import Salt
from gpuinv.report import style
from gpuinv.report.waves import stacked_panels


def _see_through(name: str) -> ListedColormap:
    colours = colormaps[name](np.linspace(0.15, 1, 256))
    colours[:, 3] = np.linspace(0, 1, 256) ** 0.7 * 0.75
    return ListedColormap(colours)


class View:
    """Draws grids that cover the salt's model, whatever their cells."""

    def __init__(self, salt: Salt) -> None:
        self.salt, self.extent = salt, salt.spacing * np.subtract(salt.body.shape, 1)
        self.line = np.sum(salt.body > 0, axis=(0, -1)).argmax() if salt.body.ndim == 3 else None

    def cut(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        if self.line is None:
            return values
        return values[:, round(self.line * (values.shape[1] - 1) / (self.salt.body.shape[1] - 1))]

    def _grid(self, values: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shown = self.cut(values)
        x, z = (
            np.linspace(0, end, n) for end, n in zip(self.extent[[0, -1]], shown.shape, strict=True)
        )
        return x, z, shown.T

    def draw(self, axes: Axes, title: str, values: Any, label: str, **look: Any) -> None:
        style.draw_image(axes, *self._grid(values), label, **look)
        where = "" if self.line is None else f", at y = {self.line * self.salt.spacing[1]:.0f} m"
        axes.set(title=title + where, xlabel="x (m)", ylabel="Depth (m)")
        axes.set(xlim=(0, self.extent[0]), ylim=(self.extent[-1], 0))

    def outline(self, axes: Axes, colour: str, width: float, share: Any = None) -> None:
        """Of the given salt, or of a realisation's."""
        x, z, level = self._grid(self.salt.distance if share is None else share - 0.5)
        if level.min() < 0 < level.max():
            axes.contour(x, z, level, [0], colors=colour, linewidths=width)


def maps(view: View, result: xr.Dataset, below: np.ndarray, error: np.ndarray | None) -> str:
    """Each map over the image."""
    shown = {
        "Euclidean distance: misplaced reflectors": (result["euclidean"].values, "RMS amplitude"),
        "Procrustes distance: doubtful shapes": (result["procrustes"].values, "Disparity"),
    } | ({} if error is None else {"Distance from the true salt's image": (error, "RMS amplitude")})
    figure, panels = stacked_panels(len(shown))
    image, judged = result["image"].values, below if below.any() else ~below
    grey = style.symmetric_limits(image[judged], 99, 1.5)
    for axes, (title, (values, label)) in zip(panels, shown.items(), strict=True):
        view.draw(axes, title, image, "", cmap="gray_r", **grey)
        limits = style.colour_limits(values[judged], 10, 99)
        view.draw(axes, title, values, label, cmap=_see_through("YlOrRd"), **limits)
        view.outline(axes, "#0050c8", 1)
    return style.embed(figure)


def buffer(view: View, result: xr.Dataset) -> str:
    """The model, its illumination, and the buffer."""
    figure, panels = stacked_panels(3)
    light, widths = result["illumination"].values, result["buffer"].values
    high = style.colour_limits(light)["vmax"]
    view.draw(panels[0], "Velocity", view.salt.velocity, "Velocity (m/s)", cmap="viridis")
    look = {"cmap": "magma", "norm": LogNorm(high / 100, high)}
    view.draw(
        panels[1], "Illumination", light.clip(high / 100), "Source energy over its mean", **look
    )
    inside = np.where(widths > 0.02 * widths.max(), widths, np.nan)
    view.draw(panels[2], "Buffer", inside, "Furthest movement (m)", cmap="YlGnBu", vmin=0)
    for axes, colour in zip(panels, "rwr", strict=True):
        view.outline(axes, colour, 1)
    return style.embed(figure)


def realisations(view: View, result: xr.Dataset, shares: Sequence[np.ndarray]) -> str:
    """The representatives' boundaries, and the probability from all."""
    figure, (top, bottom) = stacked_panels(2)
    view.draw(top, "Representatives", view.salt.body > 0, "", cmap="Greys", vmin=0, vmax=6)
    for number, share in enumerate(shares[:24]):
        view.outline(top, f"C{number % 10}", 0.7, share)
    chance = result["salt_probability"].values
    view.draw(bottom, "Probability of salt", chance, "Probability", cmap="PuBu", vmin=0, vmax=1)
    view.outline(bottom, "r", 0.8)
    return style.embed(figure)


def clusters(view: View, result: xr.Dataset) -> str:
    """The realisations by their scaling's first axes, and their roughness."""
    figure = style.new_figure(11, 4, gap=0.25)
    left, right = figure.subplots(1, 2)
    place = 1e3 * np.resize(result["place"].values.T, (2, result.sizes["realisation"]))
    colours = np.array([f"C{number % 10}" for number in result["cluster"].values - 1])
    chosen, sizes = result["chosen"].values - 1, 60 + 1500 * result["weight"].values
    left.scatter(*place, 14, colours)
    left.scatter(*place[:, chosen], sizes, colours[chosen], marker="*", edgecolors="k", lw=0.5)
    left.set(title="Clusters; stars are migrated", xlabel="First axis (ms)", ylabel="Second (ms)")
    right.set_visible(bool(np.isfinite(view.salt.dimension)))
    right.hist(result["fractal_dimension"].dropna("realisation"), 15, color=style.RESULT)
    right.axvline(view.salt.dimension, color="k", ls="--")
    right.set(title="Roughness; dashed is the given salt's", xlabel="Box-counting dimension")
    right.set_ylabel("Realisations")
    return style.embed(figure)
