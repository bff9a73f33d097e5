"""The look that all figures share. Matplotlib's global state is never touched."""

import base64
import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure

IMPEDANCE_LABEL = "Impedance (10⁶ kg m⁻² s⁻¹)"
TIME_LABEL = "Two-way time (ms)"
MEGA = 1e6
RESULT, LOG, BACKGROUND, SYNTHETIC = "#1f6fb2", "#222222", "#e08a1e", "#c8342f"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics."""
    return text.replace("$", r"\$")


def time_down(axes: Axes, first: float, last: float) -> None:
    """Label the vertical axis as time, from `first` to `last` seconds."""
    axes.set_ylim(1e3 * last, 1e3 * first)
    axes.set_ylabel(TIME_LABEL)


def embed(figure: Figure) -> str:
    """The figure as a PNG data address."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
