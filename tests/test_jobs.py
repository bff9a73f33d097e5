"""Whole jobs, from files to files."""

import json
import re
import shutil

import numpy as np
import pytest
import segyio
import xarray as xr

from gpuinv import GpuinvWarning, InputError, read_segy, run_job, write_segy
from gpuinv.jobs.poststack import METRICS, Job
from gpuinv.jobs.poststack.contents import Contents
from gpuinv.jobs.poststack.model import Inputs, build_model
from gpuinv.jobs.settings import check_job, read_job

ONE_WELL = """kind = "poststack"
seismic = { path = "seismic.sgy" }
window = [1.4, 1.9]
horizons = ["top.csv", "base.csv"]
truth = "true_impedance.sgy"
[[wells]]
logs = "A-1.las"
checkshot = "A-1_checkshot.csv"
"""


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(Contents, "sections", lambda *_: [])


def run(folder, text, out="out"):
    (folder / "test.toml").write_text(text, "utf-8")
    summary = run_job(folder / "test.toml", folder / out)
    return summary, xr.open_zarr(folder / out / "result.zarr", chunks=None).load()


def checked(folder, text, kind=Job):
    (path := folder / "test.toml").write_text(text, "utf-8")
    return check_job(path, read_job(path), kind)


def change_volumes(folder, change):
    for name in ("seismic.sgy", "true_impedance.sgy"):
        write_segy(folder / name, change(read_segy(folder / name)))


def test_the_example(example, tmp_path):
    summary = run_job(example / "job.toml", tmp_path)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert {path.name for path in tmp_path.iterdir()} == set(summary["outputs"])
    assert (summary["format_version"], summary["warnings"]) == (1, [])
    metrics = summary["metrics"]
    assert metrics["tie_correlation"] > 0.93
    assert metrics["wavelet_phase_degrees"] == pytest.approx(25, abs=5)
    assert [well["shift_ms"] for well in summary["wells"]] == pytest.approx([6] * 3, abs=1)
    assert set(metrics) <= set(METRICS)
    for key in ("zp_well_coverage", "zp_blind_error_ratio"):
        assert metrics[key] == pytest.approx(np.mean([well[key] for well in summary["wells"]]))
    assert metrics["zp_well_error_ratio"] < metrics["zp_blind_error_ratio"] < 0.6

    result = xr.open_zarr(tmp_path / "result.zarr", chunks=None)
    truth = read_segy(example / "true_impedance.sgy")
    inside = (result.zp_p10 <= truth) & (truth <= result.zp_p90)
    assert 0.75 < inside.mean() == pytest.approx(metrics["zp_coverage"], abs=1e-6)
    assert metrics["zp_coverage"] < 0.85
    errors = [
        np.sqrt((np.log(result[name] / truth) ** 2).mean()) for name in ("zp", "zp_background")
    ]
    assert 0.5 > errors[0] / errors[1] == pytest.approx(metrics["zp_error_ratio"], rel=1e-3)
    with segyio.open(example / "seismic.sgy") as old, segyio.open(tmp_path / "zp.sgy") as new:
        assert (old.text[0], dict(old.header[777])) == (new.text[0], dict(new.header[777]))
        np.testing.assert_array_equal(segyio.tools.cube(new), result.zp)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 9
    for words in ("Leave one well out", "Polarity is normal", "misfit to expect"):
        assert words in page


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("length", [0, 2])
def test_tiles_leave_no_seams_on_a_ragged_survey(survey, length):
    change_volumes(
        survey, lambda cube: cube.where((cube.iline + cube.xline > 425) & (cube.xline != 360))
    )
    job = ONE_WELL + f"[inversion]\nlateral_length = {length}\nrealisations = 1\n"
    summary, whole = run(survey, job)
    _, tiled = run(survey, job.replace('truth = "true_impedance.sgy"', "") + "tile_traces = 2500")
    for name in ("zp", "zp_p90", "zp_realisations"):
        np.testing.assert_allclose(
            tiled[name], whole[name], rtol=2e-3 if name == "zp_realisations" else 5e-4
        )
    assert np.isnan(whole.zp.sel(xline=360)).all()
    assert summary["metrics"]["zp_error_ratio"] < 0.6
    written = read_segy(survey / "out" / "zp_realisation_001.sgy")
    np.testing.assert_array_equal(written.sel(time=whole.time), tiled.zp_realisations[0])
    assert not written.sel(time=slice(0, 1.39)).fillna(0).any()


def test_a_line_without_coordinates_and_markup_in_a_name(survey):
    def line(cube):
        cut = cube.sel(iline=131).drop_vars(["iline", "cdp_x", "cdp_y"])
        return cut.rename(xline="trace").assign_coords(cdp=("trace", cube.xline.values))

    change_volumes(survey, line)
    job = ONE_WELL.replace('horizons = ["top.csv", "base.csv"]', "")
    with pytest.raises(InputError, match="no coordinates.*set cdp"):
        run(survey, job)
    extra = "cdp = 341\nname = '<b>$\\x$</b>'\n[inversion]\nblocky = true\nlateral_length = 3"
    summary, result = run(survey, job + extra)
    assert result.zp.dims == ("trace", "time")
    assert summary["metrics"]["zp_well_error_ratio"] < 0.6
    page = (survey / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$\\x$&lt;/b&gt;" in page
    assert "<b>" not in page


@pytest.mark.usefixtures("no_figures")
def test_every_kind_of_wavelet_finds_reversed_polarity(survey):
    write_segy(survey / "seismic.sgy", -read_segy(survey / "seismic.sgy"))
    choices = [
        'kind = "least_squares"',
        'file = "first/wavelet.csv"',
        'kind = "statistical"',
        'kind = "bandpass"\nfrequency = [7, 52]',
        'kind = "ormsby"\nfrequency = [4, 10, 45, 70]\nphase = 25',
    ]
    for number, choice in enumerate(choices):
        summary, _ = run(survey, f"{ONE_WELL}[wavelet]\n{choice}", "out" if number else "first")
        assert summary["metrics"]["wavelet_phase_degrees"] == pytest.approx(-155, abs=15), choice
        assert summary["metrics"]["zp_error_ratio"] < 0.65, choice


@pytest.mark.usefixtures("no_figures")
def test_a_weak_tie_warns_and_widens_the_bounds(survey):
    _, good = run(survey, ONE_WELL)
    seismic = read_segy(survey / "seismic.sgy")
    noise = np.random.default_rng(0).normal(0, seismic.std(), seismic.shape)
    for level, verdict in ((1.4, "Weak tie"), (2, "No tie")):
        write_segy(survey / "seismic.sgy", seismic + level * noise)
        with pytest.warns(GpuinvWarning, match=f"{verdict} at well A-1"):
            summary, weak = run(survey, ONE_WELL)
        widths = [np.log(r.zp_p90 / r.zp_p10).sel(iline=131, xline=341) for r in (good, weak)]
        assert widths[1].mean() > 1.5 * widths[0].mean()
        assert summary["metrics"]["zp_coverage"] > 0.75


def test_the_report_gives_no_polarity_without_a_tie(survey, monkeypatch):
    monkeypatch.setattr("gpuinv.report.wells.wavelet_panel", lambda *_: "")
    seismic = read_segy(survey / "seismic.sgy")
    write_segy(survey / "seismic.sgy", seismic.copy(data=seismic.values[..., ::-1]))
    inputs = Inputs(checked(survey, ONE_WELL + "[wavelet]\nkind = 'statistical'"))
    text = Contents(inputs, build_model(inputs, inputs.wells, inputs.job.tie))._wavelet().text
    assert "polarity are undetermined" in text
    assert "Polarity is" not in text


def test_line_numbers_far_from_the_files_position_warn(survey):
    Inputs(checked(survey, ONE_WELL + "iline = 131\nxline = 345"))
    with pytest.warns(GpuinvWarning, match="line numbers put it 750 m from"):
        Inputs(checked(survey, ONE_WELL + "iline = 131\nxline = 371"))


def test_logs_that_miss_the_seismic_ask_for_a_deviation(survey):
    job = ONE_WELL.replace('"seismic.sgy"', '"seismic.sgy", start = 4.0')
    with pytest.raises(InputError, match="Taken as vertical: A-1.*needs deviation"):
        Inputs(checked(survey, re.sub(r"(window|horizons|truth) = .*", "", job)))


@pytest.mark.usefixtures("no_figures")
def test_background_from_a_coarse_velocity_volume(survey):
    truth = read_segy(survey / "true_impedance.sgy")
    velocity = (truth / 310) ** 0.8
    write_segy(
        survey / "v.sgy",
        velocity.rolling(time=5, center=True, min_periods=1).mean()[::4, ::4, ::3] / 1e3,
    )
    wells, _ = run(survey, ONE_WELL)
    both, _ = run(survey, ONE_WELL + '[background]\nvelocity = { path = "v.sgy", domain = "time" }')
    assert both["metrics"]["zp_error"] < wells["metrics"]["zp_error"]
    job = (
        ONE_WELL.partition("[[wells]]")[0]
        + 'background.velocity = { path = "v.sgy", domain = "time" }\nwavelet.phase = 25'
    )
    with pytest.warns(GpuinvWarning, match="no well to tie"):
        alone, _ = run(survey, job)
    assert alone["metrics"]["zp_error_ratio"] < 0.7


@pytest.mark.usefixtures("no_figures")
def test_sparse_horizons_in_map_coordinates(survey):
    _, dense = run(survey, ONE_WELL)
    cube = read_segy(survey / "seismic.sgy")
    for name in ("top.csv", "base.csv"):
        times = np.loadtxt(survey / name, delimiter=",", skiprows=1)[:, 2].reshape(60, 90)
        columns = [
            a[np.ix_([*range(0, 59, 3), 59], [*range(0, 89, 3), 89])]
            for a in (cube.cdp_x.values, cube.cdp_y.values, -times)
        ]
        np.savetxt(survey / name, np.reshape(columns, (3, -1)).T, "%.2f")
    np.testing.assert_allclose(
        run(survey, ONE_WELL)[1].zp_background, dense.zp_background, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("window", "windw", "windw: unknown key. Did you mean 'window'"),
        (
            "checkshot =",
            "chekshot =",
            r"wells\[1\].chekshot: unknown key. Did you mean 'checkshot'",
        ),
        ("[[wells]]", "lateral_length = 3\n[[wells]]", "belongs in inversion"),
        ("[[wells]]", "[wells]", "double brackets"),
        ('"poststack"', '"postack"', "Did you mean 'poststack'"),
        ("A-1.las", "A1.las", "no such file.*Did you mean 'A-1.las'"),
        ("[1.4, 1.9]", "[1400, 1900]", "outside.*in seconds"),
        ("[1.4, 1.9]", "[1.9, 1.4]", "less than"),
        ("[[wells]]", "tie.max_shift = 20\n[[wells]]", "in seconds"),
        ("[[wells]]", "wavelet.kind = 'ricker'\n[[wells]]", "frequency"),
        ("[[wells]]", "[[wells]]\nx = 1\ny = 2", "m from the seismic"),
        ("[[wells]]", "[[wells]]\niline = 1\nxline = 2", "outside the seismic"),
        ('"seismic.sgy"', '"seismic.sgy", domain = "depth"', "needs two-way time"),
        ("seismic.sgy", "A-1.las", "not SEG-Y"),
        ("top.csv", r"C:\users\top.csv", "single quotes"),
    ],
)
def test_bad_jobs_name_the_cause_and_write_nothing(survey, old, new, cause):
    with pytest.raises(InputError, match=cause):
        run(survey, ONE_WELL.replace(old, new))
    assert not (survey / "out").exists()


def test_the_examples_commented_keys_are_real(example):
    schema = json.dumps(Job.model_json_schema())
    keys = re.findall(r"(?m)^# (\w+) = ", (example / "job.toml").read_text())
    assert len(keys) > 10
    assert [key for key in keys if f'"{key}"' not in schema] == []


@pytest.mark.usefixtures("no_figures")
def test_earlier_results_and_other_files_are_safe(survey, monkeypatch):
    def contents():
        return {p: p.read_bytes() for p in (survey / "out").glob("[!.]*/**/*") if p.is_file()} | {
            p: p.read_bytes() for p in (survey / "out").iterdir() if p.is_file()
        }

    def full_disk(*_):
        raise OSError("no space left")

    run(survey, ONE_WELL + "[inversion]\nrealisations = 1")
    (survey / "out" / "notes.txt").write_text("mine")
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(Contents, "sections", full_disk)
        with pytest.raises(OSError, match="no space"):
            run(survey, ONE_WELL)
    assert contents() == before
    shutil.rmtree(survey / "out" / ".gpuinv-unfinished")
    with pytest.raises(InputError, match="is an input"):
        run(survey, ONE_WELL.replace("true_impedance.sgy", "out/zp.sgy"))
    summary, _ = run(survey, ONE_WELL)
    assert {p.name for p in (survey / "out").iterdir()} == {*summary["outputs"], "notes.txt"}
    (survey / "zp.sgy").write_text("mine")
    with pytest.raises(InputError, match="not from an earlier run"):
        run(survey, ONE_WELL, ".")


@pytest.mark.usefixtures("no_figures")
def test_a_dead_trace_and_a_null_pick_at_the_well(survey):
    seismic = read_segy(survey / "seismic.sgy")
    seismic.loc[131, 341] = 0
    write_segy(survey / "seismic.sgy", seismic)
    picks = re.sub(r"131,342,.*", "131,342,0", (survey / "top.csv").read_text())
    (survey / "top.csv").write_text(picks)
    with pytest.warns(GpuinvWarning):
        summary, _ = run(survey, ONE_WELL)
    assert "25 m from the nearest live trace" in summary["warnings"][0]
    assert "taken as null" in summary["warnings"][1]
    assert summary["metrics"]["zp_error_ratio"] < 0.6


@pytest.mark.usefixtures("no_figures")
def test_an_arbitrary_line_keeps_its_line_numbers(survey):
    along = xr.DataArray(np.arange(50), dims="trace")
    change_volumes(
        survey,
        lambda cube: cube.isel(iline=10 + along, xline=20 + along).drop_vars(["cdp_x", "cdp_y"]),
    )
    summary, _ = run(survey, ONE_WELL + "iline = 131\nxline = 341")
    assert "at CDP 21" in summary["notes"]["well A-1"][-1]
    assert summary["metrics"]["zp_error_ratio"] < 0.6
