"""Bowers' method on well FW1, against its one measured pressure and its author's fit.

The data are Yu Hao's, from pyGeoPressure (MIT). Their depths are below the rig floor.
"""

import json
import os
from pathlib import Path

import numpy as np

import gpuinv

FOLDER = Path(os.environ.get("GPUINV_DATA", "../shared/data")) / "porepressure/pygeopressure"

if __name__ == "__main__":
    about = json.loads((FOLDER / "FW1.json").read_text())
    md, vp, _, overburden = np.loadtxt(
        FOLDER / "FW1_logs_converted.csv", delimiter=",", skiprows=1
    )[::10].T
    kb, fit, point = about["KB"], about["bowers"], about["Measured_Pressure"]
    depth, at, measured = md - kb, point["depth"][0] - kb, point["data"][0]
    normal = min(about["MP"]) - kb, max(about["MP"]) - kb
    unloading = {"unloading_depth": fit["start_depth"] - kb, "peak_velocity": fit["vmax"]}
    cases = {
        "The author's parameters": unloading | {"parameters": {n: fit[n.upper()] for n in "abu"}},
        "Loading alone, fitted to the normal interval": {"normal_depth_range": normal},
        "With the author's unloading depth and peak": unloading | {"normal_depth_range": normal},
        "With the highest velocity above as the peak": unloading
        | {"normal_depth_range": normal, "peak_velocity": None},
        "Fitted to the measurement too": unloading
        | {"normal_depth_range": normal, "pressures": ([at], [1e6 * measured])},
    }
    print(f"Measured: {measured:.1f} MPa")
    author = None
    for name, options in cases.items():
        found = gpuinv.predict_pore_pressure(
            depth,
            np.where(np.isfinite(overburden), vp, np.nan),
            mudline=about["WD"],
            kb=kb,
            overburden=(depth, 1e6 * overburden),
            **options,
        )
        author = found if author is None else author
        here = found.sel(depth=at, method="nearest")
        middle, low, high = (float(here[f"pore_pressure{s}"]) / 1e6 for s in ("", "_p10", "_p90"))
        apart = abs(found - author)["pore_pressure"].sel(depth=slice(normal[0], None)).mean() / 1e6
        a, b, u = (found.attrs["parameters"][n] for n in "abu")
        bounds = f"{middle:.1f} ({low:.1f}-{high:.1f})"
        print(f"| {name} | {a:.0f}, {b:.2f}, {u:.1f} | {bounds} | {float(apart):.1f} |")
