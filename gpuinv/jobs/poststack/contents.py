"""What a post-stack report shows, and in what words."""

from typing import Any

import numpy as np

from gpuinv.jobs.poststack.model import Inputs, Model
from gpuinv.jobs.scores import (
    BLIND_TEXT,
    LOGS_TEXT,
    NOISE_TEXT,
    SCORE_COLUMNS,
    TIE_COLUMNS,
    AtWell,
    polarity_doubt,
    table,
)
from gpuinv.jobs.views import Slices
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.statistics import rms
from gpuinv.physics.wavelets import constant_phase
from gpuinv.report import sections as section_figures
from gpuinv.report import wells as well_figures
from gpuinv.report.html import Section


class Contents:
    """`slices` must be shown every tile before `sections` is called."""

    def __init__(self, inputs: Inputs, model: Model) -> None:
        self.inputs, self.model, self.slices = inputs, model, Slices(inputs, model.wells)

    def sections(
        self, wells: list[dict[str, Any]], at_wells: list[AtWell], blind: list[AtWell]
    ) -> list[Section]:
        parts = [self._ties(wells)] if wells else []
        parts += [self._wavelet(), self._result()]
        for title, text, results, prefix in (
            ("Result against the logs", LOGS_TEXT, at_wells, "zp_well_"),
            ("Leave one well out", BLIND_TEXT, blind, "zp_blind_"),
        ):
            if results:
                scored = table(wells, SCORE_COLUMNS, prefix)
                parts.append(Section(title, text, self._logs(wells, results), scored))
        return parts

    def _ties(self, wells: list[dict[str, Any]]) -> Section:
        assert self.model.tie is not None
        times = self.inputs.survey.file.axis[self.inputs.tie_window]
        text = (
            "A positive shift moves the logs later. Sonic drift is the range of the correction "
            "that the checkshots made to the integrated sonic."
        )
        figures = [well_figures.tie_panel(tie, times) for tie in self.model.tie.wells]
        return Section("Well tie", text, figures, table(wells, TIE_COLUMNS))

    def _wavelet(self) -> Section:
        inputs, model = self.inputs, self.model
        seismic = np.nan_to_num(with_gaps(inputs.seismic(inputs.survey.spread())))
        phase = constant_phase(model.wavelet)
        level = rms(seismic[seismic != 0]) or 1
        text = (
            f"Its phase is {phase:z.0f}° and its peak amplitude {np.abs(model.wavelet).max():.3g}. "
            f"{self._polarity(phase)} The noise level is {model.noise.std:.3g}, or "
            f"{model.noise.std / level:.0%} of the seismic's RMS amplitude"
        )
        stated = inputs.job.inversion.noise_std
        text += ", as the job states." if stated else "." if model.tie else ", by assumption."
        if model.tie:
            misfit = model.tie.misfit
            text += f" The tie's misfit is {misfit:.3g}, or {misfit / level:.0%}."
            text += "" if stated else f" {NOISE_TEXT}"
        if any(inputs.lengths):
            text += (
                f" Neighbouring traces share {model.noise.coherent:.0%} of the noise's variance."
            )
        figure = well_figures.wavelet_panel(
            model.wavelet, inputs.survey.file.dt, seismic, model.noise
        )
        return Section("Wavelet and spectrum", text, [figure])

    def _polarity(self, phase: float) -> str:
        if self.model.tie is None:
            return "With no well to tie, phase and polarity are as stated or assumed."
        return polarity_doubt(self.model.tie) or (
            "Polarity is normal: an increase in impedance is a peak."
            if abs(phase) <= 90
            else "Polarity is reversed: an increase in impedance is a trough."
        )

    def _result(self) -> Section:
        figures = [section_figures.impedance_section(line) for line in self.slices.lines()]
        figures += [section_figures.impedance_map(plan) for plan in self.slices.plans()]
        if self.slices.trace is not None:
            trace = {name: values[0] for name, values in self.slices.trace.values.items()}
            figures.append(section_figures.impedance_trace(self.inputs.times, trace))
        text = (
            "Impedance is the posterior median. The P10–P90 width is a share of it, and includes "
            "the background's error away from wells. The residual is the seismic less the result's "
            "synthetic, on the seismic's own scale."
        )
        return Section("Impedance", text, figures)

    def _logs(self, wells: list[dict[str, Any]], results: list[AtWell]) -> list[str]:
        panels = [(w["name"], r.log, r.curves) for w, r in zip(wells, results, strict=True)]
        return [
            well_figures.log_panels(self.inputs.times, panels[i : i + 4])
            for i in range(0, len(panels), 4)
        ]
