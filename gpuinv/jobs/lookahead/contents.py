"""The lookahead job's table along the well, and its report."""

from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv.io.table_write import write_table
from gpuinv.io.units import FOOT
from gpuinv.jobs.lookahead.settings import Job
from gpuinv.jobs.lookahead.well import Hole, Series
from gpuinv.methods.drilling.pressure import mud_weight
from gpuinv.physics.pressure import GRAVITY, MEGAPASCAL, PPG
from gpuinv.report import drilling as figures
from gpuinv.report.html import Section

TABLE = "well.csv"
_ROWS = 10  # of the report's table ahead of the bit


def write_profile(folder: Path, profile: xr.Dataset, kb: float) -> None:
    """Every depth in metres and feet, and every pressure in MPa, ppg and g/cm3."""
    tvdss = profile["tvdss"].values
    columns: dict[str, np.ndarray] = {}
    for name, depth in {"md": profile["md"].values, "tvd": tvdss + kb, "tvdss": tvdss}.items():
        columns |= {f"{name} (m)": depth, f"{name} (ft)": depth / FOOT}
    for key, values in profile.items():
        if (unit := values.attrs["units"]) == "m/s":
            columns[f"{key} (m/s)"] = values.values
            continue
        weight = values.values if unit == "kg/m3" else mud_weight(values.values, tvdss, kb)
        columns[f"{key} (MPa)"] = weight * GRAVITY * (tvdss + kb) / MEGAPASCAL
        columns |= {f"{key} (ppg)": weight / PPG, f"{key} (g/cm3)": weight / 1000}
    write_table(folder / TABLE, {name: own.astype(float).round(3) for name, own in columns.items()})


def _window_table(job: Job, hole: Hole, profile: xr.Dataset, metres: float) -> list[list[str]]:
    unit = job.report_unit
    rows = [[f"MD ({unit})", f"TVDSS ({unit})", "Pore pressure (MPa)", "Pore pressure (ppg)"]]
    rows[0] += ["Window (MPa)", "Window (ppg)", "Window (g/cm³)"]
    wanted = np.linspace(hole.bit, hole.bit + job.ahead, _ROWS + 1)
    for md in np.unique(profile["md"].sel(md=wanted, method="nearest")):
        own = profile.sel(md=md)
        column = GRAVITY * (float(own["tvdss"]) + hole.kb)
        pore = np.array([own[f"pore_pressure{s}"] for s in ("", "_p10", "_p90")]) / column
        window = np.array([own["min_mud_weight"], own["max_mud_weight"]])
        cells = [f"{md / metres:.0f}", f"{float(own['tvdss']) / metres:.0f}"]
        cells += [
            "{:.1f} ({:.1f}–{:.1f})".format(*pore * s) for s in (column / MEGAPASCAL, 1 / PPG)
        ]
        for scale, digits in ((column / MEGAPASCAL, 1), (1 / PPG, 1), (1e-3, 2)):
            span = "–".join(f"{value:.{digits}f}" for value in window * scale)
            cells.append(span if window[0] < window[1] else "closed")
        rows.append(cells)
    return rows


def _target_table(found: xr.Dataset, unit: str, metres: float) -> list[list[str]]:
    names = {
        "predrill_md": "Predrill MD",
        "md_p10": "P10",
        "md": "P50",
        "md_p90": "P90",
        "depth": "P50 TVDSS",
    }
    rows = [["Target", *(f"{title} ({unit})" for title in names.values()), "Chance of crossing"]]
    for name in found["target"].values:
        own = found.sel(target=name)
        depths = [f"{float(own[key]) / metres:.0f}".replace("nan", "none") for key in names]
        rows.append([str(name), *depths, f"{float(own['probability']):.0%}"])
    return rows


def sections(
    job: Job,
    hole: Hole,
    profile: xr.Dataset,
    found: xr.Dataset | None,
    truth: Series,
) -> list[Section]:
    unit, metres = job.report_unit, FOOT if job.report_unit == "ft" else 1.0
    marks = {"Mud weight": hole.tests["mud_weights"], "Leak-off": hole.tests["leak_offs"]}
    for name, (md, values) in {"Measured": hole.tests["pressures"], "Truth": truth}.items():
        marks[name] = md, mud_weight(values, hole.depth(md), hole.kb)
    pressures = [str(name) for name, own in profile.items() if own.attrs["units"] == "Pa"]
    weights = profile.assign(
        {name: mud_weight(profile[name], profile["tvdss"], hole.kb) for name in pressures}
    )
    axis = figures.Axis(unit, metres, hole.bit, hole.bit + 1.15 * job.ahead)
    datum = (
        f"MD is along the hole from the rig floor, {hole.kb / metres:.1f} {unit} above the datum; "
        "TVDSS is vertical, below the datum. Mud weights are reckoned from the rig floor."
    )
    result = [
        Section(
            "Along the well",
            f"Bands are P10 to P90, and the level line is the bit. {datum} The window, from the "
            "pore pressure's P90 to the fracture pressure's P10, has no safety margin.",
            [figures.along_well(weights, hole.vp, marks, axis)],
            _window_table(job, hole, profile, metres),
        )
    ]
    if found is not None:
        text = "Where the planned path crosses each surface, over the realisations."
        views = [figures.targets(found, axis)] if found["probability"].any() else []
        result.append(Section("Targets", text, views, _target_table(found, unit, metres)))
    return result
