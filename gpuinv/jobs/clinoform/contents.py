"""What a clinoform report shows, and in what words."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv.jobs.clinoform.inputs import Inputs
from gpuinv.jobs.scores import TIE_COLUMNS, table
from gpuinv.report import clinoforms as figures
from gpuinv.report import wells as well_figures
from gpuinv.report.html import Section
from gpuinv.report.sections import Line

_CURVE_COLUMNS = {
    "a": ("a (m)", "{:.0f}", 1),
    "b": ("b (ms)", "{:.1f}", 1e3),
    "c": ("c (ms)", "{:.1f}", 1e3),
    "d": ("d (m)", "{:.0f}", 1),
    "polarity": ("Change of impedance", "{:+.0f}", 1),
    "moved_knots": ("Knots moved", "{:.0f}", 1),
}


def sections(
    inputs: Inputs,
    result: xr.Dataset,
    at_well: tuple[xr.Dataset, xr.Dataset, xr.Dataset],
    well: int,
    summary: dict[str, Any],
    truth: np.ndarray | None,
) -> list[Section]:
    """`at_well` holds the logs, their blocks, and those once fitted."""
    times, tie, file = result["time"].values, inputs.tie, inputs.survey.file
    seismic = inputs.seismic.sel(time=times).values
    volumes = {str(n): v.values for n, v in result.items() if v.dims == ("trace", "time")}
    volumes |= {"seismic": seismic} | ({} if truth is None else {"truth": truth})
    numbers, horizons = inputs.line.numbers, result["horizon_time"].values
    track = {inputs.well.log.name: np.full(len(times), numbers[well])}
    line = Line("", inputs.line.label, numbers, times, volumes, horizons, track)
    return [
        Section(
            "Curves",
            "Each curve is c + b / (1 + exp(-(x - d) / a)), warped sideways at its knots, with x "
            "in metres from the first trace. Check by eye that each follows one reflector. "
            f"The information criterion suggests {result.attrs['suggested_knots']} knots.",
            [figures.curves(line, result["guess_time"].values, inputs.job.names)],
            table(summary["curves"], _CURVE_COLUMNS, first="Curve"),
        ),
        Section(
            "Well tie",
            "The tie gives the wavelet its phase and scale, and its misfit is taken as the noise.",
            [
                well_figures.tie_panel(tie.wells[0], file.axis[inputs.site.tie_window]),
                well_figures.wavelet_panel(tie.wavelet, file.dt, np.nan_to_num(seismic), tie.noise),
            ],
            table(summary["wells"], TIE_COLUMNS),
        ),
        Section(
            "Layers at the well",
            f"The logs in {at_well[1].sizes['layer']} blocks, and the most probable layers given "
            "the seismic, with P10 to P90. Sand is yellow, and dashed lines are the curves.",
            [figures.at_well(*at_well, horizons[:, well])],
        ),
        Section(
            "Section",
            "Medians. Detail finer than the wavelet comes from the well, on the assumption that "
            "its layers run on along the curves. Post-stack inversion has the same wavelet, and "
            "the well's low frequencies along the same curves.",
            [figures.impedance(line), figures.units(line, result, well)],
        ),
        Section(
            "Data fit",
            "On the seismic's scale: what the well's layers leave when they are only carried along "
            "the first curves, and what is left after inversion.",
            [figures.fit(line)],
        ),
    ]
