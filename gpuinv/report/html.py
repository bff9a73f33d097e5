"""The self-contained HTML report. Every value is escaped, so users' text stays text."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

METHODS = {
    "conventional": "Conventional",
    "corrected": "Conventional, stretch corrected",
    "ray": "Ray-based, convolutional",
    "full": "Ray-based, full",
}
METRICS = {
    "tie_correlation": "Correlation of synthetic and seismic, mean over wells",
    "well_error_ratio": "Error against the logs, over the background's",
    "well_coverage": "Share of the logs within P10–P90",
    "blind_error_ratio": "Error at wells left out, over the background's",
    "blind_coverage": "Share of left-out logs within P10–P90",
    "wavelet_phase_degrees": "Constant phase of the wavelet",
    "wavelet_frequency_hz": "Mean frequency of the wavelet",
    "residual_ratio": "RMS of the residual, over the seismic's",
    "zp_error": "RMS error in ln(impedance) against the truth",
    "background_error": "The same for the background",
    "zp_error_ratio": "Error against the truth, over the background's",
    "coverage": "Share of the truth within P10–P90",
    "start_misfit": "The last band's misfit, for the start model",
    "misfit": "The same for the result",
    "iterations": "Iterations in all bands",
    "start_velocity_error": "Relative RMS error of the start model, where it is not frozen",
    "velocity_error": "The same for the result",
    "isotropic_velocity_error": "The same for an inversion that ignores the anisotropy",
    "isotropic_misfit": "That inversion's misfit",
    "wave_solves": "Forward and adjoint runs of one gather, in the inversion itself",
    "start_skipped": "Share of first arrivals that the start model misses by over half a cycle",
    "skipped": "The same for the result",
    "moveout_error": "Mean relative error of the velocity, by the image gathers' moveout",
    "start_moveout_error": "The same for the start model",
    "start_edge_error_m": "Mean distance of the start model's salt edge from the truth's",
    "edge_error_m": "The same for the result",
    "shadow_fraction": "Share of the image with under 1 % of the mean illumination",
    "reflectivity_correlation": "Correlation of the image with the truth's reflectivity",
    "flatness": "Semblance of the image gathers across offset, from 0 to 1",
    "velocity_ratio": "The velocity over the true one, by the gathers' residual moveout",
    "shots": "Shots",
    "traces": "Traces",
    "peak_amplitude": "Largest pressure",
    "k": "Slope of ln Zs on ln Zp",
    "kc": "Its intercept, in SI",
    "m": "Slope of ln(density) on ln Zp",
    "mc": "Its intercept, in SI",
    "alignment_seconds": "RMS delay taken out of the farthest stack",
    "zs_deviation_resolution": "Share of Zs's deviation from its trend that the data determine",
    "rho_deviation_resolution": "The same for density",
    "poststack_error_ratio": "Post-stack error against the truth, over the background's",
    "gas_probability": "Mean gas probability where the truth is soft and has the signature",
    "lookalike_probability": "The same where it is as soft, but without the signature",
    "well_prior_residual_ratio": "At the well: RMS that the blocked logs leave, over the trace's",
    "well_residual_ratio": "The same once the layers are fitted",
    "prior_residual_ratio": "RMS that the layers leave when only carried along, over the seismic's",
    "suggested_knots": "The number of knots that the information criterion prefers",
    "horizon_rms_ms": "RMS error of the curves against the truth",
    "poststack_error": "RMS error of post-stack inversion, on the same samples",
    "salt_bodies": "Bodies of salt",
    "fractal_dimension": "Box-counting dimension of their boundaries",
    "dimension_error": "The furthest that a realisation's is from that",
    "error_rank_correlation": "Under the salt: Spearman's, of the Euclidean map and the true error",
    "amplitude_rank_correlation": "The same for the image's own RMS amplitude",
    "procrustes_rank_correlation": "The same for the Procrustes map",
    "deep_error_rank_correlation": "The Euclidean map's, at all depths under the salt's centre",
    "deep_amplitude_rank_correlation": "The amplitude's, there",
    "deep_procrustes_rank_correlation": "The Procrustes map's, there",
    "dead_traces": "Share of the channels that are dead or missing, over all components",
    "witness_error_db": "Error energy on a streamer that was left out, over its own energy",
    "baseline_witness_error_db": "The same for band-limited interpolation of the pressure",
    "witness_nrms": "The median NRMS between that streamer and its reconstruction, in per cent",
    "upgoing_error_db": "Error energy of the upgoing wavefield, over the truth's energy",
    "picks": "Picks that were used",
    "start_misfit_ms": "Robust RMS of their residuals in the start model, at first-guess depths",
    "misfit_ms": "The same in the best model",
    "ensemble_misfit_ms": "The same in a realisation",
    "checkshots_misfit_ms": "RMS residual of the checkshots, in two-way time",
    "bit_md": "The bit's measured depth, in metres",
    "predrill_pressure_error_ppg": "Mean absolute error of the predrill pore pressure, ahead",
    "pressure_error_ppg": "The same after the update",
    "pressure_coverage": "Share of the true pressure ahead that is within P10–P90",
    "predrill_target_error_m": "Predrill error in the measured depth of the first target",
    "target_error_m": "The same after the update",
    "target_coverage": "Share of the targets that are within P10–P90",
    "resolution": "Share of the prior variance that the data remove",
    "error_ratio": "Error against the truth, over the background's",
}
METRICS |= {
    f"{name}_{score}": f"{label}: {text[0].lower()}{text[1:]}"
    for name, label in {"zp": "Zp", "zs": "Zs", "rho": "Density", "vpvs": "Vp/Vs"}.items()
    for score, text in METRICS.items()
    if score.endswith(("error_ratio", "coverage", "resolution"))
}
METRICS |= {
    f"{method}_{score}": f"{label}: {text}"
    for method, label in METHODS.items()
    for score, text in {
        "thickness_error": "relative error in the package's thickness where the dip is steepest",
        "thickness_rms": "RMS of that error over the line",
        "coverage": "share of the line where the true package is within P10–P90",
        "well_coverage": "share of the wells' thicknesses and velocities within P10–P90",
        "package_width": "mean of P90 less P10 for the package, in metres",
        "residual_ratio": "RMS of the residual, over the seismic's",
        "converged": "share of the traces that converged",
    }.items()
}
_OWN_METRICS = {"clinoform": {"zp_error_ratio": "Error against the truth, over post-stack's"}}


@dataclass(frozen=True)
class Section:
    """`figures` are data addresses; the first row of `table` is its header."""

    title: str
    text: str
    figures: list[str]
    table: list[list[str]] = field(default_factory=list)


def write_report(
    path: Path, title: str, summary: dict[str, Any], sections: Sequence[Section]
) -> None:
    """Write the report of a run."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpuinv.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        title=title,
        summary=summary,
        sections=sections,
        meanings=METRICS | _OWN_METRICS.get(summary["kind"], {}),
        settings=json.dumps(summary["settings"], indent=2, ensure_ascii=False),
    )
    path.write_text(page, "utf-8", errors="replace")
