"""What a layers report shows, and in what words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpuinv.jobs.layers.seismic import Seismic
from gpuinv.jobs.layers.settings import Job
from gpuinv.report import layers as figures
from gpuinv.report.html import Section
from gpuinv.report.layers import METHODS
from gpuinv.solvers.mcmc import MOST_RHAT


def sections(
    job: Job,
    result: xr.Dataset,
    fits: Sequence[tuple[Seismic, np.ndarray]],
    summary: dict[str, Any],
    truth: np.ndarray | None,
) -> list[Section]:
    """The report's sections."""
    names = ", ".join(np.array(job.names)[job.in_package])
    text = (
        f"The summed vertical thickness of layers {names}: P50, in a band from P10 to P90. "
        "Migration stretches the wavelet on a dip, which the conventional method takes for "
        "thicker layers."
    )
    parts = [Section("Package", text, [figures.package(result, job.in_package, truth)])]
    if result.sizes["trace"] > 1:
        text = (
            "Median thickness and velocity, flattened on the reference reflector. Each place is "
            "inverted alone, and nothing is smoothed."
        )
        parts.append(Section("Layers", text, [figures.flattened(result)]))
    text = (
        "The posterior's standard deviation of thickness over the prior's, and how far its "
        "mean has moved, as means over the line. At a ratio of 1 the data add nothing."
    )
    parts.append(Section("Prior against posterior", text, [figures.learnt(result)]))
    if summary["wells"]:
        text = "The median less the blocked log, with bars from P10 to P90."
        shown = [figures.at_well(well, job.names) for well in summary["wells"]]
        parts.append(Section("Wells", text, shown))
    text = (
        "Each method's windows, flattened on the reference, beside the response of the most "
        "probable layers and what it leaves, on one scale. Of several offsets, the nearest and the "
        "farthest are drawn."
    )
    shown, rows = [], [["Method", "Offsets (m)", "Wavelet scale", "Noise", "Coloured share"]]
    for found, (seismic, fitted) in zip(summary["methods"], fits, strict=True):
        method, windows, offsets = found["name"], seismic.windows, found.get("offsets", [])
        for channel in sorted({0, fitted.shape[1] - 1}):
            title = METHODS[method] + "".join(f", {o:g} m" for o in offsets[channel : channel + 1])
            data, best, lead = (a[:, channel] for a in (windows.samples, fitted, windows.lead))
            place = result.distance.values, seismic.places, lead, windows.dt
            shown.append(figures.data_fit(title, data, best, *place))
        numbers = offsets, [found["wavelet_scale"]], found["noise_std"], found["coloured_noise"]
        rows.append([METHODS[method], *(", ".join(f"{v:.4g}" for v in part) for part in numbers)])
    parts.append(Section("Data fit", text, shown, rows))
    text = (
        f"Each place's worst R-hat and effective sample size. Where R-hat was over {MOST_RHAT}, or "
        "the draws were few or diverged, the chains were run again for longer. Crosses mark those "
        "that still failed."
    )
    rows = [["Method", "Places", "Several modes", "Run again", "With divergences", "Not converged"]]
    for method in result.inversion.values:
        own = result.sel(inversion=method)
        flags = own.rhat > 0, own.modes > 1, own.reruns > 0, own.divergences > 0, own.converged == 0
        rows.append([METHODS[method], *(str(int(flag.sum())) for flag in flags)])
    return [*parts, Section("Convergence", text, [figures.convergence(result, MOST_RHAT)], rows)]
