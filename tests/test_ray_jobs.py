"""The kirchhoff and illumination jobs."""

import numpy as np
import pytest
import xarray as xr

from gpuinv import InputError, read_segy, run_job
from gpuinv.examples import basin, write_example
from gpuinv.jobs import illumination, kirchhoff

ROTATED = """
kind = "illumination"
velocity = { path = "v.npy", spacing = 200, origin = [5e5, 6e6], rotation = 90 }
target = { file = "target.txt" }
survey = { shots = 5, streamers = 2, streamer_length = 600 }
area = { centre = [498000, 6002000], size = [1000, 1000] }
rays = { bin_size = 400 }
designs = [{ name = "<b>$1$", file = "shot.csv" }, { layout = "narrow", azimuth = 0 }]
"""


def stored(folder):
    return xr.open_zarr(folder / "result.zarr", chunks=None).load()


def test_the_kirchhoff_example(tmp_path):
    summary = run_job(write_example("kirchhoff", tmp_path), tmp_path / "out")
    assert summary["metrics"]["flatness"] > 0.6
    assert set(summary["metrics"]) == set(kirchhoff.METRICS)
    assert summary["metrics"]["mean_velocity_ratio"] == pytest.approx(1, abs=0.021)
    result = stored(tmp_path / "out")
    for name in ("image", "image_time", "offset_gathers", "angle_gathers"):
        written = read_segy(tmp_path / "out" / f"{name}.sgy").squeeze()
        np.testing.assert_array_equal(written.fillna(0), result[name].fillna(0))
    deepest = np.diff(basin.fine_velocity()[320, 150:]).argmax() + 150.5
    assert result.image.sel(x=2000, z=slice(950, None)).idxmax() == pytest.approx(
        6.25 * deepest, abs=6.25
    )


def test_the_illumination_example(tmp_path):
    job = write_example("illumination", tmp_path)
    job.write_text(job.read_text().replace("shots = 300", "shots = 150"))
    summary = run_job(job, tmp_path / "out")
    assert set(summary["metrics"]) == set(illumination.METRICS)
    narrow, _, coil = summary["designs"]
    assert (coil["name"], coil["traces"]) == ("coil", narrow["traces"])
    assert coil["azimuth_sectors"] > 1.5 * narrow["azimuth_sectors"]
    energy = stored(tmp_path / "out").energy
    under, beside = (energy.sel(x=x, y=5500, method="nearest") for x in (5500, 4300))
    assert (under < 0.7 * beside).all()
    job.write_text(job.read_text().replace("top_density", "# top_density"))
    with pytest.raises(InputError, match="give rays.top_density"):
        run_job(job, tmp_path / "out")


def test_real_positions_on_a_rotated_model(tmp_path):
    np.save(tmp_path / "v.npy", np.full((21, 21, 8), 2000.0))
    corners = [(x, y) for x in (495_000, 501_000) for y in (5_999_000, 6_005_000)]
    (tmp_path / "target.txt").write_text(
        "x y depth\n" + "".join(f"{x} {y} 1000\n" for x, y in corners)
    )
    (tmp_path / "shot.csv").write_text("sx,sy,gx,gy\n498500,6001000,499500,6001000\n")
    (tmp_path / "job.toml").write_text(ROTATED)
    run_job(tmp_path / "job.toml", tmp_path / "out")
    result = stored(tmp_path / "out")
    commonest = result.rose.sum("offset").idxmax("azimuth").values
    assert commonest[0] == 90
    assert abs(np.cos(np.radians(commonest[1]))) > 0.98
    rows = np.loadtxt(
        tmp_path / "out" / "maps.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4)
    )[:100]
    np.testing.assert_allclose(
        rows[rows[:, 3] > 0], [(499_000, 6_001_000, 1000, 1)], rtol=0, atol=0.01
    )
    header = "design,cdp_x (m),cdp_y (m),depth (m),hits,energy (1/m4),azimuth_sectors,fold"
    assert (tmp_path / "out" / "maps.csv").read_text().splitlines()[0] == header
    assert "<b>$1" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    (tmp_path / "job.toml").write_text(ROTATED.replace("[5e5, 6e6]", "[0, 0]"))
    with pytest.raises(InputError, match="same coordinates"):
        run_job(tmp_path / "job.toml", tmp_path / "out")
