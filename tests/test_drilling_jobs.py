"""The lookahead and tomography jobs."""

from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from test_jobs import run
from test_resuming import interrupted
from test_tomography import EARTH, START, X, Z, exact_picks, vertical_well

import gpuinv
from gpuinv.examples import write_example
from gpuinv.io.units import FOOT
from gpuinv.jobs import lookahead, tomography
from gpuinv.jobs.context import Context
from gpuinv.jobs.gridded.horizons import Surface, load_horizons
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.run import load_job
from gpuinv.methods.drilling.solver import Solver

LINE = """velocity = { path = "start.npy", spacing = [250, 20], origin = [1000, 500] }
picks = "picks.csv"
realisations = 20
prior = { unknowns = 150, delta = 0.03, epsilon = 0.1 }
"""


@pytest.fixture
def line(tmp_path):
    np.save(tmp_path / "start.npy", START)
    picks = exact_picks()
    columns = (
        picks["horizon"],
        picks["sources"][:, 0] + 1000,
        picks["receivers"][:, 0] + 1000,
        picks["time"],
    )
    header = "horizon,source_x_m,receiver_x_m,time_s"
    np.savetxt(
        tmp_path / "picks.csv",
        np.transpose(columns),
        "%d,%.1f,%.1f,%.4f",
        header=header,
        comments="",
    )
    return tmp_path


def test_the_lookahead_example(tmp_path):
    job = write_example("lookahead", tmp_path)
    job.write_text(job.read_text().replace("ahead = 1000", "realisations = 60\nahead = 1000"))
    summary = gpuinv.run_job(job, tmp_path / "out")
    metrics = summary["metrics"]
    assert set(metrics) <= set(lookahead.METRICS)
    assert metrics["pressure_error_ppg"] < 0.25
    assert metrics["predrill_pressure_error_ppg"] > 1
    assert metrics["target_error_m"] < 15 < metrics["predrill_target_error_m"]
    image = gpuinv.read_segy(tmp_path / "out/image.sgy")
    stored = xr.open_datatree(tmp_path / "out/result.zarr", chunks=None)["image/image"]
    assert stored.dims == ("image_x", "image_y", "image_z")
    for name in ("cdp_x", "cdp_y"):
        np.testing.assert_allclose(stored[name], image[name], atol=0.1)
    np.testing.assert_array_equal(stored, image)
    fault = next(row for row in summary["targets"] if row["name"] == "Fault")
    trace = image.where(image["cdp_x"] == 624_025, drop=True).isel(xline=12).squeeze()
    assert abs(trace.sel(depth=slice(2780, 2920)).idxmax() - fault["depth"]) < 20
    table = np.genfromtxt(tmp_path / "out/well.csv", delimiter=",", names=True)[-1]
    assert table["pore_pressure_ppg"] == pytest.approx(
        145.038 * table["pore_pressure_MPa"] / (0.05195 * table["tvd_ft"]), 1e-3
    )


def test_tomography_on_a_line_leaves_models_for_the_calls(line):
    np.save(line / "truth.npy", EARTH.velocity(X, 0, Z))
    summary, models = run(line, f'kind = "tomography"\ntruth = "truth.npy"\n{LINE}')
    assert summary["metrics"]["velocity_error"] < 0.7 * summary["metrics"]["start_velocity_error"]
    assert set(summary["metrics"]) <= set(tomography.METRICS)
    points = np.column_stack([np.arange(2000, 4000, 100), np.full(20, 1500)])
    assert gpuinv.map_migrate(models, points).notnull().all()


@pytest.mark.parametrize("steps", [1, 3])
def test_an_interrupted_tomography_goes_on_from_its_last_step(line, monkeypatch, steps):
    text, taken, step = f'kind = "tomography"\n{LINE}', [], Solver._step
    monkeypatch.setattr(Solver, "_step", lambda *own: taken.append(1) or step(*own))
    monkeypatch.setattr(tomography.Run, "sections", lambda *_: [])
    _, whole = run(line, text, "whole")
    with interrupted(monkeypatch, "replace", steps):
        run(line, text)
    summary, found = run(line, text)
    assert (summary["resumed"], len(taken)) == (True, 2 * whole.iterations)
    xr.testing.assert_identical(found, whole)


def test_added_checkshots_move_the_bit_and_narrow_the_target(line):
    md, twt = vertical_well().checkshot
    (line / "bed.csv").write_text(
        "x,y,depth (m)\n" + "".join(f"{x},500,2100\n" for x in range(3000, 5000, 100))
    )
    text = f'kind = "lookahead"\nreport_unit = "ft"\nahead = 500\n{LINE}'
    text += 'well = { x = 4000, y = 500, kb = 10, checkshot = "shots.csv", name = "<b>1" }\n'
    text += "pressure.parameters = { a = 230, b = 0.65 }\n"
    text += 'targets = [{ name = "<i>Bed", file = "bed.csv" }]'
    (line / "kick.csv").write_text("MD (m),Pressure (ppg)\n")
    text += '\npressure.pressures = "kick.csv"\nwater_depth = 1'
    widths = []
    for count in (5, 14):
        rows = [
            f"{z / 0.3048:.1f},{500 * t:.2f}\n"
            for z, t in zip(md[1:count], twt[1:count], strict=True)
        ]
        (line / "shots.csv").write_text("TVDSS (ft),OWT (ms)\n" + "".join(rows))
        with (
            pytest.warns(gpuinv.GpuinvWarning, match="no rows yet") if count == 5 else nullcontext()
        ):
            summary, _ = run(line, text)
        assert summary["metrics"]["bit_md_m"] == pytest.approx(410 if count == 5 else 1350, abs=0.1)
        (line / "kick.csv").write_text("MD (m),Pressure (ppg)\n1350,9.5\n")
        widths.append(summary["targets"][0]["md_p90"] - summary["targets"][0]["md_p10"])
    assert widths[1] < 0.7 * widths[0]
    assert "<i>Bed" not in (line / "out/report.html").read_text()
    assert xr.open_zarr(line / "out/result.zarr", group="well")["pore_pressure"].notnull().all()
    with pytest.raises(gpuinv.InputError, match="rig floor's height"):
        run(line, text.replace("kb = 10, ", ""))


@pytest.mark.parametrize(("unit", "size"), [("", FOOT), (" (m)", 1)])
def test_lengths_with_no_unit_have_that_of_a_model_in_feet(line, unit, size):
    x, table = np.arange(800, 7201, 100), np.loadtxt(line / "picks.csv", delimiter=",", skiprows=1)
    files = {
        "bed.csv": ("x@,y@,depth@", np.column_stack([x, 500 + 0 * x, 1500 + 0.1 * x]) / size),
        "picks.csv": ("horizon,source_x@,receiver_x@,time", table / [1, size, size, 1]),
    }
    for name, (header, rows) in files.items():
        np.savetxt(line / name, rows, "%.4f", ",", header=header.replace("@", unit), comments="")
    (line / "job.toml").write_text(f"""kind = "lookahead"
picks = "picks.csv"
targets = [{{ name = "Bed", file = "bed.csv" }}]
well = {{ x = {4000 / FOOT}, y = {500 / FOOT}, kb = 10 }}
pressure.parameters = {{ a = 230, b = 0.65 }}
[velocity]
path = "start.npy"
unit = "m/s"
length_unit = "ft"
spacing = [{250 / FOOT}, {20 / FOOT}]
origin = [{1000 / FOOT}, {500 / FOOT}]
""")
    job = load_job(line / "job.toml")[1]
    with pytest.warns(gpuinv.GpuinvWarning, match="updates nothing"):
        found = lookahead.Run(job, Context(Progress(False), "cpu", "cpu"))
    np.testing.assert_allclose(found.hole.path[:, 0], 3000)
    np.testing.assert_allclose(found.picks["sources"][:, 0], table[:, 1] - 1000, atol=0.01)
    np.testing.assert_allclose(found.targets["Bed"][:, 0], x - 1000, atol=0.01)
    (bed,) = load_horizons([], Surface(file=job.targets[0].file), found.earth)
    np.testing.assert_allclose(bed.depth, 1600 + 0.1 * X[:, 0], atol=0.01)
    assert ("in feet" in str(found.earth.notes[line / "bed.csv"])) == (not unit)
