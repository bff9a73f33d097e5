"""What a pre-stack report shows, and in what words."""

from typing import Any

from gpuinv.jobs.prestack.model import Inputs, Model, sampled_earth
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
from gpuinv.report import elastic, stack_ties
from gpuinv.report.html import Section
from gpuinv.report.style import PROPERTIES

Scored = dict[str, AtWell]

_STACK_COLUMNS = {
    "angle_degrees": ("Angle (°)", "{:.1f}", 1),
    "tie_correlation": ("Correlation", "{:.2f}", 1),
    "wavelet_frequency_hz": ("Mean frequency (Hz)", "{:.1f}", 1),
    "wavelet_phase_degrees": ("Phase (°)", "{:z.0f}", 1),
    "wavelet_peak": ("Peak", "{:.3g}", 1),
    "misfit_ratio": ("Misfit (% of RMS)", "{:.0f}", 100),
    "noise_ratio": ("Noise (% of RMS)", "{:.0f}", 100),
}


def sections(
    inputs: Inputs,
    model: Model,
    slices: Slices,
    summary: dict[str, Any],
    at_wells: list[Scored],
    blind: list[Scored],
) -> list[Section]:
    """The report's sections, once `slices` has seen every tile."""
    lines, labels, wells = list(slices.lines()), inputs.stacks.labels, summary["wells"]
    drop, metrics = inputs.job.inversion.gas_drop, summary["metrics"]
    parts = []
    if lines:
        text = (
            "Both start from the same background. A fall in P-impedance alone may be gas or more "
            "porosity; with gas, S-impedance holds and so Vp/Vs falls. The gas probability is the "
            f"chance that P-impedance is {drop:.0%} or more below the background, with Vp/Vs down "
            "by at least a third as much. Coal and some clean sands have that signature too."
        )
        figures = [elastic.comparison(lines[0]), *map(elastic.comparison_map, slices.plans())]
        parts.append(Section("Post-stack against pre-stack", text, figures))
    text = (
        "Resolution is the share of a property's prior variance that the data remove: at 0 the "
        "result is the background. Much of it reaches S-impedance and density through their trends "
        f"on P-impedance. Of their deviations from those trends, the data determine "
        f"{metrics['zs_deviation_resolution']:.0%} for S-impedance and "
        f"{metrics['rho_deviation_resolution']:.0%} for density."
    )
    shown = lines[0].volumes if lines else slices.paths[0].values
    figures = [elastic.resolution_curves(inputs.times, shown), *map(elastic.widths, lines[:1])]
    parts.append(Section("What the data determine", text, figures))
    for title, text, results, infix in (
        ("Result against the logs", LOGS_TEXT, at_wells, "well_"),
        ("Leave one well out", BLIND_TEXT, blind, "blind_"),
    ):
        if any(results):
            parts.append(_against_logs(title, text, inputs, wells, results, infix))
    if lines:
        text = (
            "The stacks after mutes and alignment, beside what the result leaves of them. Grey is "
            "missing data. A positive delay means that the stack was late, and has been moved up."
        )
        parts.append(Section("Angle stacks", text, [elastic.stacks(lines[0], labels)]))
    text = (
        "The wells are shifted and stretched once, onto the full stack. A positive shift moves the "
        "logs later. Each stack then gives its own wavelet and noise level."
    )
    times = inputs.survey.file.axis[inputs.tie_window]
    figures = [stack_ties.ties(well["name"], labels, model.ties, times) for well in wells]
    parts.append(Section("Well ties", text, figures, table(wells, TIE_COLUMNS)))
    rows = table(summary["stacks"], _STACK_COLUMNS, first="Stack")
    polarity = polarity_doubt(model.timing) or "A phase near 180° is reversed polarity."
    noise = "The noise is as the job states." if inputs.job.inversion.noise_std else NOISE_TEXT
    text = f"Correlations are means over the wells. {polarity} {noise}"
    parts.append(
        Section("Wavelets", text, [stack_ties.wavelets(labels, model.ties, inputs.dt)], rows)
    )
    text = (
        "The inversion solves for what the logs hold above the background's cutoff, so the slopes "
        "are fitted to that. The scatter about each line stays in the prior, and carries "
        "the signal "
        "of fluids. Predicted logs are not drawn."
    )
    figure = stack_ties.crossplots(*sampled_earth(inputs, model.wells), model.trends)
    return [*parts, Section("Trends", text, [figure])]


def _against_logs(
    title: str,
    text: str,
    inputs: Inputs,
    wells: list[dict[str, Any]],
    results: list[Scored],
    infix: str,
) -> Section:
    figures, rows = [], []
    for well, scored in zip(wells, results, strict=True):
        if scored:
            logs = {name: result.log for name, result in scored.items()}
            figures.append(
                elastic.log_panels(well["name"], inputs.times, logs, scored["zp"].curves)
            )
            for name, (label, _, _) in PROPERTIES.items():
                named = well | {"name": f"{well['name']}, {label}"}
                rows.append(table([named], SCORE_COLUMNS, f"{name}_{infix}")[1])
    return Section(title, text, figures, table([], SCORE_COLUMNS) + rows)
