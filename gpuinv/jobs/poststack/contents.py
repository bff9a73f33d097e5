"""What a post-stack report shows, and in what words."""

from typing import Any

import numpy as np

from gpuinv.jobs.poststack.checks import AtWell
from gpuinv.jobs.poststack.model import Inputs, Model
from gpuinv.jobs.views import View, map_view, section_views
from gpuinv.methods.missing import with_gaps
from gpuinv.physics.wavelets import constant_phase
from gpuinv.report import sections as section_figures
from gpuinv.report import wells as well_figures
from gpuinv.report.html import Section

_TIE_COLUMNS = {
    "tie_correlation": ("Correlation", "{:.2f}", 1),
    "shift_seconds": ("Shift (ms)", "{:+.1f}", 1e3),
    "stretch": ("Largest stretch (%)", "{:.1f}", 100),
    "drift_seconds": ("Sonic drift (ms)", "{:.1f}", 1e3),
}
_SCORE_COLUMNS = {
    "error": ("Error (%)", "{:.1f}", 100),
    "bias": ("Bias (%)", "{:+.1f}", 100),
    "error_ratio": ("Error / background's", "{:.2f}", 1),
    "coverage": ("Log within P10–P90 (%)", "{:.0f}", 100),
}


def _table(
    wells: list[dict[str, Any]], columns: dict[str, tuple], prefix: str = ""
) -> list[list[str]]:
    rows = [["Well", *(label for label, _, _ in columns.values())]]
    for well in wells:
        values = [
            (well.get(prefix + key), form, scale) for key, (_, form, scale) in columns.items()
        ]
        rows.append([well["name"], *("" if v is None else f.format(v * s) for v, f, s in values)])
    return rows


class Contents:
    """`views` must be shown every tile before `sections` is called."""

    def __init__(self, inputs: Inputs, model: Model) -> None:
        self.inputs, self.model = inputs, model
        survey, times = inputs.survey, inputs.times
        middle = times[[len(times) // 2]]
        centre = [axis[len(axis) // 2 :] for axis in survey.spread()]
        rows, columns = model.wells[0].cells(middle) if model.wells else centre
        self._lines = section_views(survey, int(rows[0]), int(columns[0]))
        names = inputs.horizon_names[:2]
        self._level = [f"at {1e3 * middle[0]:.0f} ms", "along {}", "midway between {} and {}"][
            len(names)
        ].format(*names)
        surface = (
            inputs.horizons[..., :2].mean(axis=-1) if names else np.full(survey.shape, middle[0])
        )
        self._map = map_view(survey, times, surface) if survey.is_cube else None
        self._trace = View(np.zeros(1, int), np.zeros(1, int)) if not self._lines else None
        self.views = [*self._lines.values(), *filter(None, [self._map, self._trace])]

    def sections(
        self, wells: list[dict[str, Any]], at_wells: list[AtWell], blind: list[AtWell]
    ) -> list[Section]:
        parts = [self._ties(wells)] if wells else []
        parts += [self._wavelet(), self._result()]
        if wells:
            text = (
                "The logs are averaged to the seismic's samples. These wells shaped the wavelet "
                "and "
                "the background, so this is not a blind test. An error ratio under 1 is a gain on "
                "the background, and honest bounds hold about 80 % of a log."
            )
            figures = self._logs(wells, at_wells)
            parts.append(
                Section("Result against the logs", text, figures, _table(wells, _SCORE_COLUMNS))
            )
        if blind:
            text = (
                "Each well in turn is left out of the wavelet, the prior and the background, and "
                "then predicted. This is the accuracy to expect between wells."
            )
            table = _table(wells, _SCORE_COLUMNS, "blind_")
            parts.append(Section("Leave one well out", text, self._logs(wells, blind), table))
        return parts

    def _ties(self, wells: list[dict[str, Any]]) -> Section:
        assert self.model.tie is not None
        times = self.inputs.survey.file.axis[self.inputs.tie_window]
        text = (
            "A positive shift moves the logs later. Sonic drift is the range of the correction "
            "that the checkshots made to the integrated sonic."
        )
        figures = [well_figures.tie_panel(tie, times) for tie in self.model.tie.wells]
        return Section("Well tie", text, figures, _table(wells, _TIE_COLUMNS))

    def _wavelet(self) -> Section:
        inputs, model = self.inputs, self.model
        seismic = np.nan_to_num(with_gaps(inputs.seismic(inputs.survey.spread())))
        phase = constant_phase(model.wavelet)
        polarity = (
            "normal: an increase in impedance is a peak"
            if abs(phase) <= 90
            else "reversed: an increase in impedance is a trough"
        )
        share = model.noise.std / (
            np.sqrt(np.mean(np.square(seismic[seismic != 0], dtype=float))) or 1
        )
        text = (
            f"Its phase is {phase:.0f}° and its peak amplitude {np.abs(model.wavelet).max():.3g}. "
            f"Polarity is {polarity}. The noise level is {model.noise.std:.3g}, or {share:.0%} of "
            "the seismic's RMS amplitude."
        )
        if any(inputs.lengths):
            text += (
                f" Of its variance, {model.noise.coherent:.0%} is shared by neighbouring traces."
            )
        figure = well_figures.wavelet_panel(
            model.wavelet, inputs.survey.file.dt, seismic, model.noise
        )
        return Section("Wavelet and spectrum", text, [figure])

    def _result(self) -> Section:
        inputs, survey = self.inputs, self.inputs.survey
        labels = ("Inline", "Crossline") if survey.gridded else ("Line", "CDP")
        tracks = {
            well.log.name: (well.cells(inputs.times), well.log.covers(inputs.times))
            for well in self.model.wells
        }
        figures = []
        for axis, view in self._lines.items():
            cells = (view.rows, view.columns)
            fixed = cells[1 - axis][0]
            near = {
                name: np.where(logged, survey.lines[axis][path[axis]], np.nan)
                for name, (path, logged) in tracks.items()
                if np.abs(path[1 - axis] - fixed).min() <= 3
            }
            title = (
                f"{labels[1 - axis]} {survey.lines[1 - axis][fixed]}"
                if survey.gridded
                else "The line"
            )
            figures.append(
                section_figures.impedance_section(
                    title,
                    labels[axis],
                    survey.lines[axis][cells[axis]],
                    inputs.times,
                    self._present(view),
                    inputs.horizons[cells].T,
                    near,
                )
            )
        if self._map is not None:
            view = self._map
            heads = {
                name: (survey.lines[1][path[1][logged]], survey.lines[0][path[0][logged]])
                for name, (path, logged) in tracks.items()
            }
            lines = survey.lines[0][view.rows[:, 0]], survey.lines[1][view.columns[0]]
            figures.append(
                section_figures.impedance_map(
                    f"Map {self._level}", *lines, self._present(view), heads
                )
            )
        if self._trace is not None:
            trace = {name: values[0] for name, values in self._trace.values.items()}
            figures.append(section_figures.impedance_trace(inputs.times, trace))
        text = (
            "Impedance is the posterior median. The P10–P90 width is a share of it, and includes "
            "the background's error away from wells. The residual is the seismic less the result's "
            "synthetic, on the seismic's own scale."
        )
        return Section("Impedance", text, figures)

    def _present(self, view: View) -> dict[str, np.ndarray]:
        """The view's values, blank where the survey has no trace."""
        absent = self.inputs.survey.index[view.rows, view.columns] < 0
        absent = absent if view.samples is not None else absent[..., None]
        return {name: np.where(absent, np.nan, values) for name, values in view.values.items()}

    def _logs(self, wells: list[dict[str, Any]], results: list[AtWell]) -> list[str]:
        panels = [(w["name"], r.log, r.curves) for w, r in zip(wells, results, strict=True)]
        return [
            well_figures.log_panels(self.inputs.times, panels[i : i + 4])
            for i in range(0, len(panels), 4)
        ]
