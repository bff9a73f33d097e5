"""The clinoform job on F3 inline 362, against a third party's impedance.

    python benchmarks/clinoform_f3.py [FIGURE.png]

That impedance is another inversion, not the truth. Each result is compared with it in ln(impedance)
as a whole, and then in its detail: what is left after a smoothing of 24 ms.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from poststack_wells import DATA, JOBS
from scipy.ndimage import gaussian_filter1d

import gpuinv


def third_party(result: xr.Dataset) -> np.ndarray:
    rows = np.loadtxt(DATA / "f3" / "Ai_inline362_horizons.dat")
    coords = {"xline": rows[:, 1], "time": 0.408 + 0.004 * np.arange(rows.shape[1] - 2)}
    whole = xr.DataArray(np.where(rows[:, 2:] < 1e20, rows[:, 2:], np.nan), coords)
    return whole.interp(xline=result.xline, time=result.time, method="nearest").values


def detail(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    sums, weights = (gaussian_filter1d(a, 6) for a in (np.nan_to_num(values), 1.0 * known))
    return values - sums / (weights + 1e-9)


def draw(path: str, result: xr.Dataset, other: np.ndarray) -> None:
    line = gpuinv.read_segy(DATA / "f3" / "inline362.sgy").squeeze()
    seismic = line.sel(time=result.time, method="nearest").values
    amplitude = {"cmap": "gray_r", "vmin": -7000, "vmax": 7000}, "Amplitude"
    impedance = {"cmap": "viridis", "vmin": 3.8, "vmax": 6}, "Impedance (10⁶ kg m⁻² s⁻¹)"
    panels = {
        "Seismic, with the fitted curves and F02-1": (seismic, *amplitude),
        "Residual after inversion": (seismic - result.synthetic.values, *amplitude),
        "Clinoform inversion": (result.zp.values / 1e6, *impedance),
        "Third party's inversion": (other / 1e6, *impedance),
    }
    figure, x, time = Figure((13, 7), layout="constrained"), result.xline, 1e3 * result.time
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (title, (values, look, label)) in zip(grid.flat, panels.items(), strict=True):
        figure.colorbar(axes.pcolormesh(x, time, values.T, **look), label=label)
        axes.set(title=title, xlabel="Crossline", ylabel="Two-way time (ms)", ylim=time[[-1, 0]])
        axes.label_outer()
    grid[0, 0].plot(x, 1e3 * result.horizon_time.T, lw=1)
    grid[0, 0].axvline(336, color="r", ls="--", lw=1)
    figure.supxlabel("F3 data: dGB Earth Sciences and TNO, CC BY-SA", fontsize="small")
    figure.savefig(path, dpi=100)


def main(folder: Path) -> None:
    path = folder / "f3_clinoforms.toml"
    path.write_text((JOBS / path.name).read_text().replace("../../../shared/data", DATA.as_posix()))
    summary = gpuinv.run_job(path, folder / "out")
    print(f"{summary['elapsed_seconds']:.0f} s", summary["metrics"])
    result = xr.open_zarr(folder / "out" / "result.zarr", chunks=None)
    other = third_party(result)
    both = np.isfinite(other + result.zp.values)
    theirs = np.log(np.where(both, other, np.nan))
    print("| Result | RMS difference | Correlation | Correlation of the detail |")
    for name in ("zp", "zp_poststack"):
        ours = np.log(result[name].where(both).values)
        cells = [np.sqrt(np.nanmean((ours - theirs) ** 2))]
        cells += [np.corrcoef(f(ours)[both], f(theirs)[both])[0, 1] for f in (np.array, detail)]
        print(f"| {name} | {' | '.join(f'{cell:.3f}' for cell in cells)} |")
    held = (result.zp_p10.values <= other) & (other <= result.zp_p90.values)
    print(f"P10-P90 holds {held[both].mean():.0%} of the third party's samples")
    if sys.argv[1:]:
        draw(sys.argv[1], result, other)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
