"""The look that all figures share. Matplotlib's global state is never touched."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

IMPEDANCE_LABEL = "Impedance (10⁶ kg m⁻² s⁻¹)"
TIME_LABEL = "Two-way time (ms)"
MEGA = 1e6
# Each property's title, its axis label, and the unit of that label.
PROPERTIES = {
    "zp": ("P-impedance", IMPEDANCE_LABEL, MEGA),
    "zs": ("S-impedance", IMPEDANCE_LABEL, MEGA),
    "rho": ("Density", "Density (kg/m³)", 1.0),
    "vpvs": ("Vp/Vs", "Vp/Vs", 1.0),
}
RESULT, LOG, BACKGROUND, SYNTHETIC = "#1f6fb2", "#222222", "#e08a1e", "#c8342f"


def new_figure(
    width: float, height: float, gap: float = 0.25, foot: float = 0.6, side: float = 0.4
) -> Figure:
    """A figure with margins in inches. An automatic layout would treble the time to draw it."""
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(0.9 / width, foot / height, 1 - side / width, 1 - 0.7 / height, gap, 0.3)
    return figure


def plain(text: str) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics."""
    return text.replace("$", r"\$")


def time_down(axes: Axes, first: float, last: float, labelled: bool = True) -> None:
    """Make the vertical axis time, from `first` to `last` seconds."""
    axes.set_ylim(1e3 * last, 1e3 * first)
    axes.locator_params(axis="y", nbins=6)
    axes.set_ylabel(TIME_LABEL if labelled else "")


def colour_limits(values: np.ndarray, low: float = 1, high: float = 99) -> dict[str, float]:
    """The ends of a colour scale, at these percentiles."""
    known = values[np.isfinite(values)]
    vmin, vmax = np.percentile(known, [low, high]) if known.size else (0, 1)
    return {"vmin": float(vmin), "vmax": float(vmax)}


def symmetric_limits(values: np.ndarray, percentile: float, gain: float = 1) -> dict[str, Any]:
    """The ends of a colour scale about zero, at `gain` times a percentile of the magnitudes."""
    peak = gain * colour_limits(np.abs(values), 0, percentile)["vmax"] or 1
    return {"vmin": -peak, "vmax": peak}


def draw_image(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, **look: Any
) -> None:
    """Draw (y, x) values with a colour bar if there is a label for it."""
    edges = [
        v[end] + side * (v[-1] - v[0]) / (len(v) - 1) / 2
        for v in (x, y)
        for end, side in ((0, -1), (-1, 1))
    ]
    axes.set_facecolor("0.85")
    image = axes.imshow(
        values,
        extent=(edges[0], edges[1], edges[2], edges[3]),
        origin="lower",
        aspect="auto",
        **look,
    )
    if label:
        ticks = None if "norm" in look else MaxNLocator(5)
        axes.figure.colorbar(image, axes.inset_axes((1.02, 0, 0.03, 1)), label=label, ticks=ticks)
    axes.locator_params(nbins=6, integer=True)
    axes.set_autoscale_on(False)
    axes.ticklabel_format(useOffset=False, style="plain")


def embed(figure: Figure) -> str:
    """The figure as a PNG data address."""
    for axes in figure.axes:
        axes.set_title(axes.get_title(), y=1.0)  # a fixed place spares measuring every label
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            buffer,
            format="png",
            dpi=100,
            metadata={"Software": None},
            pil_kwargs={"compress_level": 3},
        )
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
