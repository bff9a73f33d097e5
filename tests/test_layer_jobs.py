"""Whole layers jobs, and the rays behind them."""

import csv
import re
import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr
from test_jobs import run
from test_layers import DT, WAVELET, rock_logs

from gpuinv import GpuinvWarning, InputError, model_layers, write_segy
from gpuinv.examples import layers as anticline
from gpuinv.examples import write_example
from gpuinv.examples.tables import save_table, write_las
from gpuinv.jobs.context import Context
from gpuinv.jobs.layers import METRICS, Job, Run
from gpuinv.jobs.layers.line import Line
from gpuinv.jobs.layers.wells import load_wells
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.settings import check_job, read_job
from gpuinv.methods.layer_inversion import fit_scale


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return write_example("layers", tmp_path_factory.mktemp("layers")).parent


def edited(folder, methods, span, *changes):
    text = (folder / "job.toml").read_text()
    text = re.sub(r"(?m)^methods = .*", f"methods = {methods}\ndistance_range = {span}", text)
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def prepared(folder, text):
    """A run that has read its inputs and traced its rays."""
    path = folder / "test.toml"
    path.write_text(text)
    return Run(check_job(path, read_job(path), Job), Context(Progress(False), "cpu", "cpu"))


def test_the_flank_is_too_thick_only_on_the_uncorrected_image(survey):
    changes = ("noise_std = 12\ncoloured_noise = 0.5\n", ""), ("# draws = 300", "draws = 200")
    with pytest.warns(GpuinvWarning, match="Conventional: .* the best fit leaves over 2 times"):
        summary, result = run(
            survey, edited(survey, ["conventional", "corrected", "ray"], [1850, 2160], *changes)
        )
    metrics, measured = summary["metrics"], summary["methods"][2]
    assert set(metrics) <= set(METRICS)
    assert all("units" in values.attrs for values in result.values())
    assert measured["name"] == "ray"
    assert metrics["ray_thickness_error"] < 0.03
    assert metrics["corrected_thickness_error"] < 0.03
    assert metrics["ray_well_coverage"] >= 0.7
    assert measured["noise_std"] == pytest.approx([anticline.TRACE_NOISE], rel=0.1)
    assert measured["coloured_noise"] == pytest.approx([0.5], abs=0.15)
    draws = xr.open_zarr(survey / "out" / "draws_conventional.zarr", chunks=None)
    thick = draws.thickness[..., 1:].sum("layer")
    assert (
        0.1 < thick.mean() / 30 - 1 == pytest.approx(metrics["conventional_thickness_error"], 0.1)
    )
    table = rows_of(survey / "out" / "layers.csv")[:32]
    stored = result.package_thickness_p90.sel(inversion="conventional")
    for column, values in {
        "package_thickness_p90 (m)": stored,
        "layer_2_vp (m/s)": result.vp.sel(inversion="conventional", layer=2),
        "distance (m)": result.cdp_x,
    }.items():
        np.testing.assert_allclose([float(row[column]) for row in table], values, rtol=1e-6)
    np.testing.assert_allclose(stored, thick.quantile(0.9, ["chain", "draw"]), atol=0.1)
    assert {p.name for p in (survey / "out").iterdir()} == set(summary["outputs"])


def test_the_full_methods_rays_explain_every_offset(survey):
    """From a prior that is off the truth, and with the wavelet scaled at the wells."""
    changes = ("[50, 5]", "[45, 5]"), ("[2900, 250]", "[2700, 250]"), (", scale = 1e8", "")
    seismic = prepared(survey, edited(survey, ["full"], [1200, 3000], *changes)).seismic["full"]
    assert seismic.settings["offsets"] == [0, 400, 800]
    assert seismic.settings["wavelet_scale"] == pytest.approx(1e8, rel=0.03)
    truth = {"thickness": anticline.THICKNESS, "vp": anticline.VP[1:-1], "rho": np.full(5, 2000.0)}
    rows = np.flatnonzero(seismic.windows.live.all(axis=1))
    layers = {name: np.tile(values, (len(seismic.places), 1)) for name, values in truth.items()}
    _, correlation = fit_scale(seismic.windows, seismic.prior, layers, rows)
    noise = anticline.TRACE_NOISE / seismic.windows.samples[rows].std()
    assert len(rows) > 150
    assert np.sqrt(1 - correlation**2) < 1.3 * noise


def test_a_triplication_is_left_out_with_notice(survey):
    nodes = 50.0 * np.arange(121)
    bowl = 1500 + 130 * np.exp(-(((nodes - 3000) / 450) ** 2))
    save_table(survey / "reference.csv", "x,y,depth (m)", nodes, 0 * nodes, bowl)
    with pytest.warns(GpuinvWarning, match="triplicates"):
        found = prepared(survey, edited(survey, ["ray"], [2000, 4000]))
    x = found.line.x[found.seismic["ray"].places]
    assert np.abs(x - 3000).min() > 200
    assert np.ptp(x) == 2000


def test_a_horizon_in_time_gives_dips_and_places_wells_beyond_the_span(example, tmp_path):
    folder, x = shutil.copytree(example, tmp_path / "line"), anticline.X
    picked = (x < 2100) | (x > 2500)
    save_table(
        folder / "t.csv", "x,y,TWT (ms)", x[picked], 0 * x[picked], anticline.fold(x)[picked]
    )
    # A straight hole, 15 degrees up the dip, meets the top at 1800 m.
    slope, tilt = np.gradient(anticline.fold(x), x)[180], np.radians(15)
    depths = (
        anticline.fold(x[180])
        + np.r_[0, np.cumsum(anticline.THICKNESS) / (1 - slope * np.tan(tilt))]
    )
    save_table(folder / "dev.csv", "MD,inclination,azimuth", [0, 3000], [15, 15], [90, 90])
    md = np.arange(1500, 1750, 0.5)
    write_las(folder, "Flank", (1, 1, 0), md, {"VP": (2500 + 0 * md, "m/s", "")})
    text = edited(folder, ["corrected"], [1800, 2400], ("reference.csv", "t.csv"))
    text = re.sub(r"(?s)\[unmigrated\].*(?=\[reference\])|distance = 3000", "", text)
    hole = f"x = {1800 - depths[0] * np.tan(tilt)}\ny = 0\ndeviation = 'dev.csv'"
    text = re.sub(
        r"distance = 2000\n.*", f"{hole}\ntops = {(depths / np.cos(tilt)).tolist()}", text
    )
    with pytest.warns(GpuinvWarning, match="places from 2200 to 2400 m are over 100 m from any"):
        found = prepared(folder, text)
    assert found.line.dip[0] == pytest.approx(np.degrees(np.arctan(-slope)), abs=0.2)
    assert [well.x for well in found.wells] == pytest.approx([3000, 1810], abs=10)
    np.testing.assert_allclose(found.wells[1].values["thickness"], anticline.THICKNESS, rtol=0.01)


def test_a_well_head_is_in_the_feet_of_a_velocity_model(example, tmp_path):
    folder = shutil.copytree(example, tmp_path / "line")
    text = edited(folder, ["ray"], [0, 6000], ("distance = 3000", "x = 5000\ny = 0"))
    text = re.sub(r"(?s)\[image\].*(?=\[unmigrated\])|\[\[horizons.*(?=\[rays\])", "", text)
    text = text.replace("spacing = 50", "spacing = 200\nlength_unit = 'ft'\nunit = 'm/s'")
    content = tomllib.loads(text.replace('file = "reference.csv"', "depth = 1000"))
    job = check_job(folder / "job.toml", content, Job)
    assert load_wells(job, Line(job))[0][0].x == pytest.approx(1524)


SAND = """kind = "layers"
image = "line.sgy"
wavelet = { kind = "gabor", frequency = 35, scale = 1 }
reference.file = "top.csv"
above = { vp = 2600, rho = 2290 }
below = { vp = 2600, rho = 2290 }
sampling.draws = 200
[[layers]]
name = "<b>$sand"
thickness = { at = [0, 375], mean = [18, 10], std = 4 }
sand_fraction = [0.6, 0.25]
[[wells]]
logs = "W.las"
tops = [1100, 1116]
distance = 0
"""


def test_net_sand_from_rock_trends_on_a_line_in_time(tmp_path):
    rng, md = np.random.default_rng(0), np.arange(1000, 1200, 0.15)
    sand = np.sin(md / 3) > 0
    vp, vs, rho = rock_logs(rng, sand)
    curves = {"VP": (vp, "m/s", ""), "VS": (vs, "m/s", ""), "RHOB": (rho, "kg/m3", "")}
    write_las(tmp_path, "W", (0, 0, 0), md, curves | {"GR": (110 - 80 * sand, "API", "")})
    cdp, tops, thickness = 1 + np.arange(16), np.linspace(0.11, 0.12, 16), np.linspace(16, 8, 16)
    # Sand of 3000 m/s and 2210 kg/m3, in laminae of 0.2 m with three of shale in every ten.
    laminae = np.arange(80) % 10 < 7
    rocks = np.where(laminae, 3000, 2600), np.where(laminae, 2210, 2290)
    data = model_layers(
        tops, thickness[:, None] / 80, *rocks, (2600, 2290), (2600, 2290), WAVELET, samples=130
    ) + rng.normal(0, 6e-3, (16, 130))
    coords = {"time": DT * np.arange(130), "cdp": ("trace", cdp)}
    write_segy(tmp_path / "line.sgy", xr.DataArray(data, coords, ("trace", "time")))
    save_table(tmp_path / "top.csv", "CDP,TWT (ms)", cdp, 1e3 * tops + 1)
    summary, result = run(tmp_path, SAND)
    result = result.isel(inversion=0)
    assert summary["rocks"]["sand_vp"] == pytest.approx([3000, 150], rel=0.1)
    inside = (result.net_sand_p10 < 0.7 * thickness) & (0.7 * thickness < result.net_sand_p90)
    assert inside.mean() >= 0.7
    assert 0 <= result.sand_fraction_p10.min() < result.sand_fraction_p90.max() <= 1
    assert result.thickness_std.mean() < 3
    assert result.layer_name.item() == "<b>$sand"
    assert result.cdp.values.tolist() == cdp.tolist()
    assert "cdp_x" not in result.coords
    assert "cdp_x (m)" not in rows_of(tmp_path / "out" / "layers.csv")[0]
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["B", "C"', '["b ", "C"', "package has no layer 'b '"),
        ("[8, 1]", "[8, 1, 2]", r"layers\[2\].thickness: give a number"),
        ("[8, 1]", "{ at = [0, 9], mean = [8] }", "as many rising distances"),
        ("vp = [2350, 250]\n", "", "shale volume or gamma ray"),
        ("[2350, 250]", "[2.35, 0.25]", "m/s"),
        ("time_std = 0.002", "time_std = 2", "in seconds"),
        ('file = "reference.csv"', "depth = 5000", "Extend it"),
        ("noise_std = 12", "", "coloured_noise needs noise_std"),
        ("# static_std", "grid = true #", "unmigrated: remove grid"),
        ("top_density = 1800", "", "test.toml: .* set rays.top_density"),
        ("1010, 1060, ", "1010, ", "tops must be 6"),
        ("# offsets = [0, 400, 800]", "offsets = [2500]", "no trace has an offset near 2500"),
        ("spacing = 50", "spacing = 50\norigin = [90000, 0]", "none of it is from"),
    ],
)
def test_bad_jobs_name_the_cause_and_write_nothing(example, tmp_path, old, new, cause):
    folder = shutil.copytree(example, tmp_path / "line")
    with pytest.raises(InputError, match=cause):
        run(folder, edited(folder, ["ray"], [0, 6000], (old, new)))
    assert not (folder / "out").exists()
