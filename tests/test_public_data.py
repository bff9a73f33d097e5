"""Other people's files, and the inversion at real wells."""

import json
from pathlib import Path

import numpy as np
import pytest
import segyio

import gpuinv
from gpuinv import InputError
from gpuinv.io.describe import describe
from gpuinv.io.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::gpuinv.GpuinvWarning")


def test_info_describes_every_format_file(data):
    files = [p for p in (data / "formats").rglob("*.*") if p.suffix not in (".npy", ".md")]
    assert len(files) > 40
    for file in files:
        assert json.loads(json.dumps(describe(file), allow_nan=False))["kind"]


def test_obspy_traces_equal_their_arrays(data):
    folder = data / "formats/segy/obspy"
    pairs = [(array.with_suffix(""), array) for array in folder.glob("*.npy")]
    for file, array in [*pairs, (folder / "1.su_first_trace", folder / "1.sgy_first_trace.npy")]:
        np.testing.assert_array_equal(gpuinv.read_segy(file).values.ravel(), np.load(array).ravel())


def test_segyio_files_equal_segyio(data):
    folder = data / "formats/segy/segyio"
    for file in set(folder.glob("*.sgy")) - {folder / "rotated-small-rev2.sgy"}:
        ours = gpuinv.read_segy(file)
        endian = "little" if "lsb" in file.name else "big"
        with segyio.open(file, ignore_geometry=True, endian=endian) as theirs:
            np.testing.assert_array_equal(ours.values.ravel(), theirs.trace.raw[:].ravel())
            np.testing.assert_allclose(1e3 * ours.time, theirs.samples)
    small = gpuinv.read_segy(folder / "small.sgy")
    np.testing.assert_array_equal(gpuinv.read_segy(folder / "rotated-small-rev2.sgy"), small)
    for name in ("small.su", "small-lsb.su"):
        with pytest.raises(InputError, match="sample interval"):
            gpuinv.read_segy(folder / name)
        np.testing.assert_allclose(gpuinv.read_segy(folder / name, dt=0.004), small, rtol=1e-6)


def test_las_files(data):
    wells = {file.stem: gpuinv.read_well(file) for file in (data / "formats/las").iterdir()}
    assert all((np.diff(well.md) > 0).all() for well in wells.values())
    for name in ("sample", "sample_3.0", "encodings_utf16lebom", "sample_cyrillic_depth_unit"):
        np.testing.assert_allclose(wells[name].vp, 1e6 / 123.45)
    np.testing.assert_allclose(wells["missing_null"].vp, [1e6 / 123.45, np.nan, np.nan])
    assert wells["comma_decimal_mark"].SFLU[1] == 123.42
    assert wells["autodepthindex_FT"].md[-1] == pytest.approx(30.48)
    assert wells["data_characters"].md[0] == 1500.2435
    expected = [4182.679, 116238.453, -19508.961, 101130.188, 4648.011]
    np.testing.assert_array_equal(wells["null_policy_runon"].C05, expected)


def test_one_well_from_las_and_csv(data):
    las, table = (gpuinv.read_well(data / "qsi" / name) for name in ("well_2.las", "qsiwell2.csv"))
    np.testing.assert_allclose([las.vp, las.vs], [table.vp, table.vs], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "east"),
    [
        ("formats/deviation/Well_1515_directional.csv", "ew"),
        ("volve/segysak/well_f12_deviation.asc", "dx"),
    ],
)
def test_minimum_curvature_equals_the_surveyors(data, name, east):
    path, table = gpuinv.read_deviation(data / name), read_table(data / name)
    np.testing.assert_allclose(path.tvd, table.numbers(table.find("tvd")), atol=0.05)
    np.testing.assert_allclose(path.east, table.numbers(table.find(east)), 4e-4, 0.05)  # map scale


def test_other_surveys_and_checkshots(data):
    well = gpuinv.read_deviation(data / "formats/deviation/Well A wellpath.txt")
    assert well.tvd[-1] == pytest.approx(2612.7, abs=0.2)
    track = gpuinv.read_deviation(data / "f3/track/F02-1.track")
    assert (track.kb, track.x, track.tvd[-1]) == (30, 606554, 1695)
    petrel = data / "formats/checkshots/Petrel_checkshots.ascii"
    with pytest.raises(InputError, match="6201/11-1, 6201/11-2"):
        gpuinv.read_checkshot(petrel)
    last = gpuinv.read_checkshot(petrel, well="6201/11-1").isel(level=-1)
    np.testing.assert_allclose([last.md, last.tvdss, last.twt], [1760, 1737, 1.9004])


def test_one_horizon_in_three_formats(data):
    first, *others = map(gpuinv.read_horizon, (data / "formats/horizons").glob("Segment*"))
    assert len(others) == 2
    for other in others:
        np.testing.assert_array_equal([other.iline, other.xline], [first.iline, first.xline])
        np.testing.assert_allclose(other.time, first.time, atol=1e-5)
    line = gpuinv.read_horizon(data / "formats/horizons/Petrel_IESX2D_horizon_extract.txt")
    assert (line.sizes["pick"], line.time[0]) == (373, pytest.approx(2.74285))


@pytest.mark.parametrize(("name", "limit"), [("torosa1", 0.60), ("volve", 0.55), ("f3", 1.05)])
def test_jobs_at_real_wells(data, tmp_path, name, limit):
    text = (Path(__file__).parents[1] / "benchmarks/jobs" / f"{name}.toml").read_text()
    job = tmp_path / "job.toml"
    job.write_text(text.replace("../../../shared/data", data.absolute().as_posix()))
    summary = gpuinv.run_job(job, tmp_path / "out")
    assert summary["metrics"]["zp_well_error_ratio"] < limit
    assert summary["metrics"]["zp_well_coverage"] > 0.7
    assert any("No tie" in warning for warning in summary["warnings"]) == (name == "f3")
    assert not any("Weak tie" in warning for warning in summary["warnings"])
