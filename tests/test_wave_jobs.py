"""The model, fwi and rtm jobs, and the model and shot files that they read."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
import segyio
import xarray as xr
from test_resuming import interrupted

from gpuinv import GpuinvWarning, InputError, examples, model_shots, read_segy, run_job, write_segy
from gpuinv.examples import basin, write_example
from gpuinv.io.model import read_model
from gpuinv.io.segy import SegyFile
from gpuinv.io.segy_write import write_shots
from gpuinv.io.shots import read_shots
from gpuinv.io.wavelet import read_source
from gpuinv.jobs import fwi, model, oneway, rtm
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import load_engine, load_records
from gpuinv.jobs.gridded.outputs import write_volume
from gpuinv.jobs.gridded.settings import LengthGrid, ShotFile, VelocityGrid
from gpuinv.jobs.settings import check_job
from gpuinv.methods.fwi.band import causal_lowpass
from gpuinv.physics.wavelets import ricker

CUBE = """
wavelet = {{ frequency = 6, delay = 0.05 }}
velocity.path = "{}.bin"
velocity.shape = [14, 20, 24]
velocity.axes = "zyx"
velocity.spacing = 25
velocity.origin = [5e5, 6e6]
velocity.rotation = 30
"""
SURVEY = """
[survey]
sources = [{ start = [60, 60, 10], step = [450, 350, 0], count = 2 }]
receivers = [
    { start = [0, 100, 300], step = [50, 0, 0], count = 12 },
    { start = [0, 400, 300], step = [50, 0, 0], count = 12 },
]
duration = 0.6
"""


def result(folder):
    return xr.open_zarr(folder / "result.zarr", chunks=None).load()


def test_the_model_example_equals_the_call(tmp_path):
    job = write_example("model", tmp_path)
    metrics = run_job(job, tmp_path / "out")["metrics"]
    assert (metrics["traces"], set(metrics)) == (12 * 120, set(model.METRICS))
    trace = result(tmp_path / "out").pressure.sel(shot=2, receiver=2)
    assert (trace.source_x, trace.receiver_x, trace.receiver_depth) == (1720, 1607.5, 11)
    receivers = np.column_stack([1620 - 12.5 * np.arange(120), np.full(120, 11)])
    wavelet = ricker(0.004 * np.arange(501) - 1.3 / 12, 12)
    exact = model_shots(
        np.load(tmp_path / "velocity.npy"),
        12.5,
        [(1720, 8)],
        receivers,
        wavelet,
        0.004,
        free_surface=True,
    )
    with segyio.open(tmp_path / "out" / "shots.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.trace.raw[120:240], exact[0], atol=1e-5 * exact.max())
        header = file.header[121]
    assert [header[b] for b in (9, 13, 41, 49, 69, 71, 73, 81)] == [
        2,
        2,
        -1100,
        800,
        -100,
        -100,
        172000,
        160750,
    ]


def test_the_fwi_example(tmp_path):
    summary = run_job(write_example("fwi", tmp_path), tmp_path / "out")
    metrics, found = summary["metrics"], read_segy(tmp_path / "out" / "velocity.sgy")
    assert metrics["velocity_error"] < 0.7 * metrics["start_velocity_error"]
    assert metrics["misfit"] < 0.2 * metrics["start_misfit"]
    np.testing.assert_array_equal(found, result(tmp_path / "out").velocity)
    assert found.attrs["text"].startswith("C   velocity m/s")
    assert (found.sel(depth=slice(0, 140)) == 1500).all()
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(summary["outputs"])
    assert set(metrics) <= set(fwi.METRICS)
    source, lead = read_source(tmp_path / "out" / "wavelet.csv", basin.DT, 250)
    true = np.pad(basin.source(9, 25, 250, basin.DT), (lead, 0))
    source, true = causal_lowpass(np.array([source, true]), basin.DT, 12)
    assert np.linalg.norm(source - true) < 0.15 * np.linalg.norm(true)


def test_the_tilted_example_beats_an_isotropic_inversion(tmp_path):
    job = write_example("fwi-tti", tmp_path)
    job.write_text(job.read_text().replace("[uncertainty]\nrealisations", "# for speed:"))
    metrics = run_job(job, tmp_path / "out")["metrics"]
    assert metrics["velocity_error"] < 0.7 * metrics["isotropic_velocity_error"]
    assert set(metrics) <= set(fwi.METRICS)
    assert (result(tmp_path / "out").isotropic_velocity != result(tmp_path / "out").velocity).any()
    assert metrics["velocity_error"] < 0.7 * metrics["start_velocity_error"]


def test_stages_around_salt_with_image_gathers(tmp_path):
    """The example, cut down to two bands."""
    job = write_example("fwi-salt", tmp_path)
    head, first, second, rest = job.read_text().split("[[inversion.stages]]")
    stages = [head, first.replace("4, 7", "4"), second.replace("3, 5", "5")]
    job.write_text("[[inversion.stages]]".join(stages) + rest[rest.index("[checks]") :])
    metrics = run_job(job, tmp_path / "out")["metrics"]
    assert metrics["edge_error_m"] < 0.8 * metrics["start_edge_error_m"]
    assert metrics["velocity_error"] < metrics["start_velocity_error"]
    assert 0 < metrics["moveout_error"] < 0.1
    assert set(metrics) <= set(fwi.METRICS)


def test_a_jobs_azimuth_is_clockwise_from_north(tmp_path):
    """The model's x axis is 30 degrees north of east, so azimuth 20 is 50 degrees from y."""
    np.full((14, 20, 24), 2, "<f4").tofile(tmp_path / "a.bin")
    text = 'kind = "model"' + CUBE.format("a") + SURVEY
    text += "[anisotropy]\nepsilon = 0.2\ndelta = 0.1\ndip = 40\nazimuth = 20"
    job = check_job(tmp_path / "job.toml", tomllib.loads(text), model.Job)
    assert load_engine(job, Earth(job.velocity), "cpu").anisotropy.azimuth == pytest.approx(50)


def test_the_rtm_and_oneway_examples(tmp_path):
    summary = run_job(write_example("rtm", tmp_path), tmp_path / "out")
    assert summary["metrics"]["reflectivity_correlation"] > 0.6
    assert read_segy(tmp_path / "out" / "illumination.sgy").mean() == pytest.approx(1, rel=1e-3)
    one_way = (files(examples) / "oneway.toml").read_text()  # its example has the same survey
    (tmp_path / "oneway.toml").write_text(one_way)
    metrics = run_job(tmp_path / "oneway.toml", tmp_path / "quick")["metrics"]
    assert metrics["reflectivity_correlation"] > 0.6
    assert set(summary["metrics"]) == set(metrics) == set(oneway.METRICS)


def test_rtm_writes_its_offset_gathers(tmp_path):
    np.save(tmp_path / "v.npy", np.full((41, 21), 2000.0))
    sources = np.array([(x, 0, 10.0) for x in (200, 600)])
    receivers = np.array([[(x, 0, 10.0) for x in range(0, 801, 40)]] * 2)
    data = np.random.default_rng(0).normal(size=(2, 21, 150))
    write_shots(tmp_path / "shots.sgy", data, sources, receivers, 0.004)
    (tmp_path / "job.toml").write_text(
        'kind = "rtm"\nshots = "shots.sgy"\nvelocity = { path = "v.npy", spacing = 20 }\n'
        "wavelet.frequency = 8\nmigration.offset_classes = 3"
    )
    assert set(run_job(tmp_path / "job.toml", tmp_path / "out")["metrics"]) <= set(rtm.METRICS)
    stored, written = result(tmp_path / "out"), read_segy(tmp_path / "out" / "offset_gathers.sgy")
    np.testing.assert_array_equal(written.squeeze(), stored.offset_gathers)
    assert "cdp_x" not in stored.coords  # the model is on no map


def test_a_3d_inversion_resumes_where_it_was_interrupted(tmp_path, monkeypatch):
    def run(name, text):
        (tmp_path / "job.toml").write_text(text)
        return run_job(tmp_path / "job.toml", tmp_path / name)

    for name, speed in (("true", 2.1), ("start", 2.0)):
        np.full((14, 20, 24), speed, "<f4").tofile(tmp_path / f"{name}.bin")
    run("shots", 'kind = "model"' + CUBE.format("true") + SURVEY)
    job = f'kind = "fwi"\nshots = "shots/shots.sgy"{CUBE.format("start")}'
    job += "inversion = { bands = [6], iterations = 4, estimate_source = false }"
    whole = run("whole", job)["metrics"]
    assert whole["misfit"] < 0.1 * whole["start_misfit"]
    assert read_segy(tmp_path / "whole" / "velocity.sgy").cdp_x[1, 0] == pytest.approx(
        5e5 + 21.65, abs=0.01
    )

    with interrupted(monkeypatch, "replace", 3) as saves:
        run("cut", job)
    assert [path.name for path in (tmp_path / "cut").iterdir()] == [".gpuinv-unfinished"]
    with pytest.raises(InputError, match="changed since: inversion.bands"):
        run("cut", job.replace("[6]", "[5]"))
    assert run("cut", job)["resumed"]
    assert len(saves) == 5
    xr.testing.assert_equal(result(tmp_path / "cut"), result(tmp_path / "whole"))


def test_shots_in_any_order_with_uneven_spreads_and_a_delay(tmp_path):
    coords = {
        "shot": ("trace", [7, 3, 7, 3, 7]),
        "source_x": ("trace", [500.0, 100, 500, 100, 500]),
        "offset": ("trace", [10, 20, 30, 40, 50]),
        "receiver_depth": ("trace", [6.5] * 5),
        "time": 0.008 + 0.004 * np.arange(3),
    }
    write_segy(
        tmp_path / "a.sgy",
        xr.DataArray(np.arange(1.0, 16).reshape(5, 3), coords, ("trace", "time")),
    )
    shots = read_shots(SegyFile(tmp_path / "a.sgy", grid=False), 5.0, None, np.array([0.6, 0.8]))
    np.testing.assert_array_equal(shots.sources, [[100, 0, 5], [500, 0, 5]])
    np.testing.assert_array_equal(
        shots.receivers[1], [[506, 8, 6.5], [518, 24, 6.5], [530, 40, 6.5]]
    )
    np.testing.assert_array_equal(shots.gathers[0][:, 2], [4, 10, np.nan])
    assert not shots.gathers[:][..., :2].any()


def line_model(folder, name, speed=2000.0, east=5e5, **keys):
    """21 traces 10 m apart at 30 degrees from east, with 5 m depth steps."""
    along = 10.0 * np.arange(21)
    coords = {"cdp_x": ("trace", east + along * 0.75**0.5), "cdp_y": ("trace", 6e6 + along / 2)}
    values = np.full((21, 9), speed) * np.linspace(1, 3, 9)
    write_segy(
        folder / name,
        xr.DataArray(values, coords | {"depth": 5.0 * np.arange(9)}, ("trace", "depth")),
    )
    return VelocityGrid.model_validate({"path": name, **keys}, context={"folder": folder})


def test_keys_replace_a_models_own_geometry(tmp_path):
    grid = Earth(line_model(tmp_path, "a.sgy", spacing=25, rotation=90)).grid
    np.testing.assert_allclose(grid.to_map(grid.spacing), [5e5, 6e6 + 25, 5], atol=0.01, rtol=0)
    assert not grid.as_stored


def test_models_that_do_not_match_or_may_be_in_feet(tmp_path):
    earth = Earth(line_model(tmp_path, "a.sgy"))
    assert earth.same_grid(line_model(tmp_path, "b.sgy"), "truth").shape == (21, 9)
    with pytest.raises(InputError, match="position"):
        earth.same_grid(line_model(tmp_path, "b.sgy", east=5e5 + 40), "truth")
    with pytest.raises(InputError, match="may be in ft/s"):
        Earth(line_model(tmp_path, "c.sgy", 4000.0))


def test_lengths_are_in_the_unit_of_their_files_header(tmp_path):
    velocity = line_model(tmp_path, "a.sgy", unit="m/s")
    with segyio.open(tmp_path / "a.sgy", "r+", ignore_geometry=True) as file:
        file.bin[segyio.BinField.MeasurementSystem] = 2
    earth = Earth(velocity)
    write_volume(
        tmp_path, xr.DataArray(earth.velocity, None, ("x", "z"), "b", {"units": "m"}), earth.grid
    )
    for keys, metres in (
        ({"path": "a.sgy"}, 609.6),
        ({"path": "a.sgy", "unit": "m"}, 2000),
        ("b.sgy", 2000),
    ):
        file = LengthGrid.model_validate(keys, context={"folder": tmp_path})
        assert earth.lengths(file, "salt.buffer_file")[0, 0] == pytest.approx(metres)


def test_shots_take_no_grid(tmp_path):
    (tmp_path / "a.sgy").touch()
    with pytest.raises(InputError, match="grid: shots are always read as a list"):
        check_job(tmp_path / "job.toml", {"path": "a.sgy", "grid": True}, ShotFile)


def test_points_at_and_beyond_the_models_edge(tmp_path):
    earth = Earth(line_model(tmp_path, "a.sgy"))
    sources = earth.grid.to_map(np.array([(-0.4, 5.0), (900, 5)]))
    receivers = earth.grid.to_map(np.array([[(200.4, 5.0), (260, 5)]] * 2))
    write_shots(tmp_path / "shots.sgy", np.ones((2, 2, 20)), sources, receivers, 0.004)
    with pytest.warns(GpuinvWarning, match="3 of 4 traces"):
        records, _ = load_records(
            ShotFile.model_validate("shots.sgy", context={"folder": tmp_path}), earth, None
        )
    assert records.live.tolist() == [[True, False]]
    assert records.survey.offsets[0, 0] == pytest.approx(200, abs=0.05)


def test_bad_model_files(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"not": "numbers"}]))
    with pytest.raises(InputError, match="not a whole array of numbers"):
        read_model(tmp_path / "a.npy")
    np.ones(12, "f4").tofile(tmp_path / "a.bin")
    with pytest.raises(InputError, match="holds 12 values"):
        read_model(tmp_path / "a.bin", shape=[5, 3])


def test_public_models(data):
    salt = read_model(
        data / "models/seg_salt_2d/vp.bin",
        shape=[150, 645],
        axes="zx",
        spacing=80,
        length_unit="ft",
    )
    assert (salt.values.shape, salt.values[0, 0], salt.spacing[0]) == (
        (645, 150),
        5000,
        pytest.approx(24.384),
    )
    volve = read_model(data / "volve/segysak/volve10-migvel-depth-sub3d.sgy")
    np.testing.assert_allclose(volve.spacing, [50, 50, 20], rtol=1e-3)
    np.testing.assert_allclose(
        volve.to_model(np.array([434147.12, 6478846.33, 40])), [850, 2550, 40], atol=1
    )
