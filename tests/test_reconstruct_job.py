"""The reconstruct job, from SEG-Y to SEG-Y."""

import numpy as np
import pytest
import segyio
from test_jobs import run

from gpuinv import InputError, read_segy, run_job
from gpuinv.examples import write_example
from gpuinv.examples.arrivals import from_all_sides
from gpuinv.io.segy_write import write_shots
from gpuinv.jobs.reconstruct import METRICS
from gpuinv.methods.streamers.layout import Layout

TIMES, ORIGIN = 0.004 * np.arange(200), np.array([5e5, 6e6, 0])
WAVES = from_all_sides(3, 4, (2000, 4000), (0.3, 0.5))
AFT, STARBOARD = np.array([-0.6, -0.8, 0]), np.array([0.8, -0.6, 0])
SOURCE = (ORIGIN - 450 * AFT + [0, 0, 6])[None]
JOB = """kind = "reconstruct"
pressure = "p.sgy"
crossline = { path = "y.sgy", quantity = "gradient", positive = "port" }
vertical = { path = "z.sgy", quantity = "velocity", scale = 0.001 }
"""


def cables(depth=20.0):
    along, across = np.meshgrid(6.25 * np.arange(-32, 32), 60 * np.arange(-2, 3))
    return (
        along[..., None] * AFT
        + across[..., None] * STARBOARD
        + np.multiply.outer(depth + 0 * along, [0, 0, 1])
    )


def save(path, values, points, order=slice(None)):
    traces, receivers = (
        values.reshape(-1, len(TIMES))[order],
        (points + ORIGIN).reshape(-1, 3)[order],
    )
    write_shots(path, traces[None], SOURCE, receivers[None], 0.004)


@pytest.fixture
def survey(tmp_path):
    """Each file has its own order of traces, and lacks some."""
    found, random = WAVES.record(cables(), TIMES), np.random.default_rng(0)
    port = -np.tensordot(STARBOARD, found["gradient"], 1)
    for name, values in {"p": found["p"], "y": port, "z": 1000 * found["velocity"][2]}.items():
        save(tmp_path / f"{name}.sgy", values, cables(), random.permutation(320)[:-4])
    return tmp_path


def error(result, name, waves=WAVES):
    points = np.column_stack([result[f"receiver_{n}"] for n in ("x", "y", "depth")]) - ORIGIN
    truth = waves.record(points, TIMES)[{"total": "p"}.get(name, name)]
    return 20 * np.log10(np.linalg.norm(result[name].values - truth) / np.linalg.norm(truth))


def test_the_example(tmp_path):
    metrics = run_job(write_example("reconstruct", tmp_path), tmp_path / "out")["metrics"]
    assert metrics["upgoing_error_db"] < -15
    assert metrics["shots"] == 3
    assert set(metrics) <= set(METRICS)
    assert metrics["witness_error_db"] < metrics["baseline_witness_error_db"] - 4
    with segyio.open(tmp_path / "out/upgoing.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.attributes(1)[:], 1 + np.arange(metrics["traces"]))
        assert set(file.attributes(9)[:]) == {1, 2, 3}
    assert (tmp_path / "out/report.html").read_text().count("data:image/png") == 5


def test_a_grid_on_the_map_that_the_cables_cross(survey):
    grid = (
        "[grid]\nspacing = 12.5\ninline_spacing = 5\nazimuth = 210\norigin = [5e5, 6e6]\ndatum = 10"
    )
    _, result = run(survey, JOB + grid)
    assert error(result, "upgoing") < -18
    assert error(result, "total") < -18
    aft = 5 * (result["xline"] - 1) * np.sin(np.radians(30))
    starboard = -12.5 * (result["iline"] - 1) * np.cos(np.radians(30))
    np.testing.assert_allclose(result["receiver_x"], 5e5 + aft + starboard, atol=0.01)
    written = read_segy(survey / "out/total.sgy", grid=False)
    assert np.array_equal(written.values, result["total"].values)


def test_one_file_may_hold_every_component(survey):
    parts = [(survey / f"{name}.sgy").read_bytes() for name in "pzy"]
    traces = np.array(
        [np.frombuffer(part, np.uint8, offset=3600).reshape(316, -1) for part in parts]
    )
    traces[..., 29] = [[11], [12], [13]]
    (survey / "all.sgy").write_bytes(parts[0][:3600] + traces.swapaxes(0, 1).tobytes())
    text = 'kind = "reconstruct"\npressure = { path = "all.sgy"%s }\n'
    text += 'crossline = { path = "all.sgy", trace_code = 13, quantity = "gradient", scale = -1 }'
    with pytest.raises(InputError, match=r"trace_code to one of 11 \(pressure\)"):
        run(survey, text % "")
    summary, result = run(survey, text % ", trace_code = 11")
    assert summary["settings"]["method"] == "mimap"
    assert error(result, "total") < -18


def test_slanted_cables_with_pressure_alone(tmp_path):
    points, waves = (
        cables(np.linspace(10, 30, 64))[2:3],
        WAVES._replace(
            origins=np.outer([-600, 0, 500, 900], AFT) + np.array([0, 0, 3000]),
            times=np.linspace(-1.7, -1.55, 4),
        ),
    )
    save(tmp_path / "p.sgy", waves.record(points, TIMES)["p"], points)
    text = 'kind = "reconstruct"\npressure = "p.sgy"\n'
    with pytest.raises(InputError, match="set method to 'slanted'"):
        run(tmp_path, text)
    assert error(run(tmp_path, text + 'method = "slanted"')[1], "upgoing", waves) < -18


def test_mismatched_components_are_refused_by_name(survey):
    with pytest.raises(InputError, match=r"polarity of crossline \(y.sgy\)"):
        run(survey, JOB.replace("port", "starboard"))
    with pytest.raises(InputError, match=r"vertical \(z.sgy\) is too weak"):
        run(survey, JOB.replace("velocity", "acceleration"))
    with pytest.raises(InputError, match=r"vertical \(z.sgy\) has 200 samples from 0.1 "):
        run(survey, JOB.replace("scale", "start = 0.1, scale"))
    save(survey / "y.sgy", np.ones((320, 200)), cables() + 20 * STARBOARD)
    with pytest.raises(InputError, match=r"shot 1: the receivers of crossline \(y.sgy\)"):
        run(survey, JOB)
    assert not (survey / "out").exists()


def test_channel_numbers_tell_the_heads_under_a_source_and_wrong_headers_pass():
    points = cables().reshape(-1, 3)
    points[70, 2], points[200, :2] = 0, 9000
    for way in (1, -1):
        layout = Layout.find(points, 30 * AFT, way * np.arange(320))
        np.testing.assert_allclose(layout.aft, way * AFT[:2], atol=1e-6)
        np.testing.assert_allclose(layout.points[..., 2], 20)
    with pytest.raises(InputError, match="heads cannot be told"):
        Layout.find(points, 30 * AFT, np.zeros(320))


def test_cables_are_found_from_rounded_positions():
    points = cables().reshape(-1, 3)[np.random.default_rng(0).permutation(320)[:300]]
    layout = Layout.find(np.rint(points + ORIGIN), SOURCE[0], np.zeros(300))
    assert len(layout.points) == 5
    assert layout.interval == pytest.approx(6.25, abs=0.02)
    np.testing.assert_allclose(layout.aft, AFT[:2], atol=0.002)
    assert layout.place(points + ORIGIN)[1].all()
