"""Figures of survey designs, one in each column."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from gpuinv.methods.illumination import SECTORS, Positions
from gpuinv.report import style

_PANEL = 2.7  # inches


def _map(
    axes: Axes,
    result: xr.Dataset,
    values: np.ndarray,
    judged: np.ndarray,
    label: str,
    **look: object,
) -> None:
    x, y = result.x.values / 1e3, result.y.values / 1e3
    style.draw_image(axes, x, y, values.T, label, **look)
    if not judged.all():
        axes.contour(x, y, judged.T, [0.5], colors="w", linestyles="--", linewidths=0.8)
    axes.set_aspect("equal")


def layouts(surveys: Mapping[str, Positions], result: xr.Dataset, judged: np.ndarray) -> str:
    """Each design's shots and one spread over the target's depth, above its rose."""
    count = len(surveys)
    figure = style.new_figure(2.2 + _PANEL * count, 1.6 + 2 * _PANEL, side=1.3)
    step = float(result.offset[0])
    radii, angles = np.r_[0, result.offset + step] / 1e3, np.radians(np.arange(-5, 356, 10))
    shares = 100 * result.rose / result.rose.sum(("offset", "azimuth"))
    points = (
        np.vstack(
            [s.sources[:, :2] for s in surveys.values()] + [[0, 0], [result.x[-1], result.y[-1]]]
        )
        / 1e3
    )
    for column, (name, survey) in enumerate(surveys.items()):
        axes, last = figure.add_subplot(2, count, column + 1), column == count - 1
        _map(axes, result, result.depth.values, judged, "Target depth (m)" * last, cmap="cividis_r")
        axes.plot(*survey.sources[:, :2].T / 1e3, "r.", ms=1.5)
        axes.plot(*survey.receivers[len(survey.sources) // 2, :, :2].T / 1e3, "c.", ms=1)
        x, y = np.transpose([points.min(axis=0), points.max(axis=0)])
        axes.set(
            title=style.plain(name),
            xlabel="x (km)",
            ylabel="y (km)" * (column == 0),
            xlim=x,
            ylim=y,
        )
        rose = figure.add_subplot(2, count, count + column + 1, projection="polar")
        rose.set(
            theta_offset=np.pi / 2,
            theta_direction=-1,
            xticks=np.radians([0, 90, 180, 270]),
            xticklabels=list("NESW"),
        )
        values = np.ma.masked_equal(shares.values[column], 0)
        mesh = rose.pcolormesh(angles, radii, values, cmap="viridis", norm=LogNorm(0.01, 10))
        rose.set_yticks(MaxNLocator(3, prune="both").tick_values(0, radii[-1]))
        rose.tick_params(pad=-2)
        if last:
            figure.colorbar(mesh, rose.inset_axes((1.15, 0, 0.04, 1)), label="Share of traces (%)")
    return style.embed(figure)


def maps(result: xr.Dataset, judged: np.ndarray) -> str:
    """Hits, energy, azimuth sectors and fold."""
    used = (result.hits + result.fold).values.any(axis=0) | judged
    x, y = (slice(max(n[0] - 2, 0), n[-1] + 3) for n in map(np.sort, np.nonzero(used)))
    result, judged = result.isel(x=x, y=y), judged[x, y]
    count, energy = result.sizes["design"], result.energy.values
    quantities = {
        "Hits in a bin": result.hits.values,
        "Energy, relative": energy / (energy[:, judged].mean() or 1),
        "Azimuth sectors with hits": result.azimuth_sectors.values,
        "Midpoint fold": result.fold.values,
    }
    figure = style.new_figure(2.2 + _PANEL * count, 1.3 + 4 * _PANEL, gap=0.1, side=1.3)
    figure.subplots_adjust(hspace=0.12)
    rows = figure.subplots(4, count, sharex=True, sharey=True, squeeze=False)
    for row, (label, values) in zip(rows, quantities.items(), strict=True):
        top = SECTORS if "sectors" in label else np.percentile(values, 99) or 1
        for axes, own in zip(row, values, strict=True):
            _map(
                axes, result, own, judged, label * (axes is row[-1]), cmap="magma", vmin=0, vmax=top
            )
        row[0].set_ylabel("y (km)")
    for top, bottom, name in zip(rows[0], rows[-1], result.design.values, strict=True):
        top.set_title(style.plain(name))
        bottom.set_xlabel("x (km)")
    return style.embed(figure)
