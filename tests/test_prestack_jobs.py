"""Whole pre-stack jobs, from each kind of input."""

import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import lasio
import numpy as np
import pytest
import segyio
import xarray as xr
from test_gathers import gradient_angles
from test_jobs import checked, run

from gpuinv import GpuinvWarning, InputError, read_segy, run_job, stack_angles, write_segy
from gpuinv.examples import write_example
from gpuinv.jobs.prestack import METRICS, Job, Run
from gpuinv.jobs.prestack.model import Inputs, build_model, without_well

WELL = """
[[wells]]
logs = "G-1.las"
checkshot = "G-1_checkshot.csv"
"""
HEAD = 'kind = "prestack"\nwindow = [1.5, 1.8]\nvolumes = ["zp", "vpvs", "vpvs_p90"]\n'
GATHERS = HEAD + '[gathers]\npath = "gathers.sgy"' + WELL
STACKS = (
    HEAD
    + "".join(
        f'[[stacks]]\npath = "{name}.sgy"\nangle = {angle}\n'
        for name, angle in (("near", [1, 15]), ("mid", [15, 30]), ("far", [30, 45]))
    )
    + WELL
)


@pytest.fixture(scope="module")
def carbonate(tmp_path_factory):
    return write_example("prestack", tmp_path_factory.mktemp("prestack")).parent


@pytest.fixture
def patch(carbonate, tmp_path, monkeypatch):
    """The example around its gas well, as gathers and as three stacks; with no report figures."""
    monkeypatch.setattr("gpuinv.jobs.prestack.run.sections", lambda *_: [])
    folder = shutil.copytree(carbonate, tmp_path / "patch", ignore=shutil.ignore_patterns("*.sgy"))
    gathers = read_segy(carbonate / "gathers.sgy")[7:13, 18:30]
    write_segy(folder / "gathers.sgy", gathers)
    stacks = stack_angles(gathers, max_shift=0).fillna(0)
    for number, name in enumerate(("near", "mid", "far")):
        write_segy(folder / f"{name}.sgy", stacks.isel(angle=number, drop=True))
    return folder


def difference(first, second, name="vpvs"):
    return float(np.sqrt((np.log(first[name] / second[name]) ** 2).mean()))


def test_the_example_tells_gas_from_porosity(carbonate, tmp_path):
    summary = run_job(carbonate / "job.toml", tmp_path)
    metrics, result = summary["metrics"], xr.open_zarr(tmp_path / "result.zarr", chunks=None)
    assert summary["warnings"] == []
    assert set(metrics) <= set(METRICS)
    assert summary["settings"]["gathers"]["dt"] < summary["settings"]["wavelet"]["length"]
    assert {path.name for path in tmp_path.iterdir()} == set(summary["outputs"])
    truth = read_segy(carbonate / "true_zs.sgy")
    errors = [np.sqrt((np.log(result[n] / truth) ** 2).mean()) for n in ("zs", "zs_background")]
    assert 0.5 > errors[0] / errors[1] == pytest.approx(metrics["zs_error_ratio"], rel=1e-3)
    assert metrics["zp_error_ratio"] < metrics["zp_poststack_error_ratio"] < 0.5
    assert metrics["vpvs_error_ratio"] < 0.75
    assert min(metrics[f"{name}_coverage"] for name in ("zp", "zs", "rho", "vpvs")) > 0.75
    gas, brine = (
        result.sel(iline=211, xline=xline).sel(time=time, method="nearest")
        for xline, time in ((525, 1.632), (560, 1.66))
    )
    for place in (gas, brine):
        assert place.zp_poststack < 0.95 * place.zp_background
    assert gas.gas_probability > 0.5
    assert brine.gas_probability < 0.1
    with segyio.open(tmp_path / "vpvs.sgy") as written:
        np.testing.assert_array_equal(segyio.tools.cube(written), result.vpvs)
    assert "Post-stack against pre-stack" in (tmp_path / "report.html").read_text("utf-8")


def test_stacks_are_matched_by_line_number(patch):
    _, from_gathers = run(patch, GATHERS)
    _, whole = run(patch, STACKS)
    assert difference(whole, from_gathers) < 0.003
    far = read_segy(patch / "far.sgy")
    write_segy(patch / "far.sgy", far[::-1, 1:, 10:].transpose("xline", "iline", "time"))
    with pytest.warns(GpuinvWarning, match="far.sgy: it lacks 6 traces"):
        _, ragged = run(patch, STACKS)
    assert difference(whole.isel(xline=slice(1, None)), ragged) < 0.003
    assert (ragged.vpvs_p90 / ragged.vpvs)[:, 0].mean() > (whole.vpvs_p90 / whole.vpvs)[:, 0].mean()
    for changed, cause in (
        (far.assign_coords(iline=far.iline + 500), "far.sgy: none of its traces"),
        (far.assign_coords(cdp_x=far.cdp_x + 200), "far.sgy: its traces lie up to 200 m"),
        (far[..., ::2], "far.sgy: it is sampled every 0.008 s"),
    ):
        write_segy(patch / "far.sgy", changed)
        with pytest.raises(InputError, match=cause):
            run(patch, STACKS)


def test_offset_gathers_give_what_angle_gathers_do(patch):
    _, from_angles = run(patch, GATHERS)
    gathers, offsets = read_segy(patch / "gathers.sgy"), np.arange(60, 3000, 60)
    coords = {"offset": offsets, "time": gathers.time}
    angles = xr.DataArray(gradient_angles(offsets, gathers.time.values), coords)
    nearest = gathers.sel(angle=angles, method="nearest").where(angles < 45.5, 0)
    write_segy(patch / "gathers.sgy", nearest.drop_vars("angle"))
    with pytest.raises(InputError, match="angles need a velocity"):
        run(patch, GATHERS)
    times = np.arange(0, 2.2, 0.02)
    speeds = 1800 * np.exp(0.35 * times)
    cube = xr.ones_like(gathers[..., 0, 0].drop_vars(["angle", "time"]))
    write_segy(patch / "v.sgy", cube * xr.DataArray(speeds, {"time": times}))
    for key in (
        f"velocity_function = {np.c_[times, speeds][::12].tolist()}",
        'velocity = { path = "v.sgy", domain = "time", kind = "interval" }',
    ):
        summary, result = run(patch, GATHERS.replace("[[wells]]", f"{key}\n[[wells]]"))
        assert [row["angle_degrees"] for row in summary["stacks"]] == pytest.approx(
            [9, 23, 38], abs=1.5
        )
        assert difference(result, from_angles) < 0.01


def test_listed_angles_follow_negative_header_values(patch):
    _, plain = run(patch, GATHERS)
    gathers = read_segy(patch / "gathers.sgy")
    renamed = gathers.rename(angle="offset").assign_coords(offset=-50 * gathers.angle.values)
    write_segy(patch / "gathers.sgy", renamed)
    listed = f"angles = {gathers.angle.values[::-1].tolist()}\n[[wells]]"
    assert difference(plain, run(patch, GATHERS.replace("[[wells]]", listed))[1]) < 1e-4


def test_tiles_wavelet_files_and_the_exact_refinement(patch):
    job = STACKS + "[inversion]\n"
    summary, whole = run(patch, job, "first")
    assert set(whole) == {"zp", "vpvs", "vpvs_p90"}
    assert difference(whole, run(patch, job + "tile_traces = 24")[1]) < 5e-4
    files = [f"first/{name}" for name in summary["outputs"] if name.startswith("wavelet")]
    reread, _ = run(patch, f"{job}[wavelet]\nfiles = {files}\n[alignment]\nmax_shift = 0.008")
    for old, new in zip(summary["stacks"], reread["stacks"], strict=True):
        assert new["tie_correlation"] == pytest.approx(old["tie_correlation"])
        assert new["wavelet_peak"] == pytest.approx(old["wavelet_peak"], rel=0.05)
    exact, refined = run(patch, job + "exact = true")
    assert 1e-4 < difference(whole, refined) < 0.01
    assert exact["metrics"]["residual_ratio"] < 1.05 * summary["metrics"]["residual_ratio"]


@pytest.mark.parametrize(("curve", "notice"), [("DTS", "no shear log"), ("RHOB", "Gardner")])
def test_a_missing_log_is_predicted_on_a_line(patch, curve, notice):
    line = read_segy(patch / "gathers.sgy").sel(iline=[211])
    write_segy(patch / "gathers.sgy", line)
    las = lasio.read(patch / "G-1.las")
    las.delete_curve(curve)
    las.write(str(patch / "G-1.las"))
    with pytest.warns(GpuinvWarning) as caught:
        summary, result = run(patch, GATHERS + '[trends]\nlithology = "limestone"')
    assert any(notice in str(warning.message) for warning in caught)
    assert summary["metrics"]["zp_well_error_ratio"] < 0.6
    assert result.vpvs.mean() == pytest.approx(1.75, abs=0.25)


def test_a_well_left_out_lends_no_shear_and_a_failed_test_warns(patch, monkeypatch):
    las = lasio.read(patch / "G-1.las")
    las.delete_curve("DTS")
    las.write(str(patch / "bare.las"))
    job = checked(patch, GATHERS + WELL.replace("G-1.las", "bare.las") + "name = 'bare'", Job)
    with pytest.warns(GpuinvWarning, match="own trend"):
        inputs = Inputs(job)
    model = build_model(inputs, inputs.logs, job.tie)
    zp, zs, rho = without_well(inputs, model, model.wells[0]).wells[0].earth
    mudrock = (np.exp(zp - rho) - 1360) / 1.16
    np.testing.assert_allclose(np.exp(zs - rho), mudrock, rtol=0.01)

    def refuse(*_):
        raise InputError("Muted.")

    monkeypatch.setattr("gpuinv.jobs.prestack.run.without_well", refuse)
    with pytest.warns(GpuinvWarning, match="G-1 has no blind test.*Muted"):
        assert Run._leave_out(SimpleNamespace(inputs=inputs), model, model.wells[0]) == {}


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (HEAD + WELL, "either .gathers."),
        (GATHERS.replace(WELL, ""), "at least one"),
        (GATHERS.replace('"zp"', '"zp_p50"'), "Did you mean"),
        (GATHERS.replace("gathers.sgy", "near.sgy"), "near.sgy"),
        (GATHERS + "[inversion]\nnoise_std = [1, 2]", "noise_std lists 2"),
        (GATHERS.replace("[[wells]]", "ranges = [[50, 55], [55, 60]]\n[[wells]]"), "2 to 44 deg"),
        (GATHERS.replace("[[wells]]", "velocity_function = [[0, 2000]]\n[[wells]]"), "as angles"),
        (STACKS.replace("mid.sgy", "gathers.sgy"), "gathers.sgy"),
        (STACKS.replace("[1, 15]", "50"), "nearest angle to the farthest"),
    ],
    ids=range(9),
)
def test_bad_jobs_name_the_cause_and_write_nothing(patch, job, cause):
    with pytest.raises(InputError, match=cause):
        run(patch, job)
    assert not (patch / "out").exists()


def test_the_examples_commented_keys_are_real(carbonate):
    keys = re.findall(r"(?m)^# (\w+) = ", (carbonate / "job.toml").read_text())
    assert len(keys) > 10
    assert [key for key in keys if f"'{key}'" not in str(Job.model_json_schema())] == []


@pytest.mark.filterwarnings("ignore::gpuinv.GpuinvWarning")
def test_the_volve_gather(data, tmp_path):
    text = (Path(__file__).parents[1] / "benchmarks/jobs/volve_gather.toml").read_text()
    summary, _ = run(tmp_path, text.replace("../../../shared/data", data.absolute().as_posix()))
    for name, limit in (("zp", 0.58), ("zs", 0.62), ("vpvs", 1.2)):
        assert summary["metrics"][f"{name}_well_error_ratio"] < limit
        assert summary["metrics"][f"{name}_well_coverage"] > 0.7
