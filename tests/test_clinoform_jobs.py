"""Whole clinoform jobs."""

import shutil
from unittest.mock import Mock

import numpy as np
import pytest
from test_jobs import run

import gpuinv
from gpuinv.examples import clinoform as delta
from gpuinv.examples import write_example
from gpuinv.jobs.clinoform import METRICS, inputs


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return write_example("clinoform", tmp_path_factory.mktemp("clinoform")).parent


def test_the_example_resolves_what_poststack_cannot(survey, monkeypatch):
    spy = Mock(wraps=inputs.invert_poststack)
    monkeypatch.setattr(inputs, "invert_poststack", spy)
    text = (survey / "job.toml").read_text().replace("[[curves]]", '[[curves]]\nname = "<b>$old"')
    summary, result = run(survey, text)
    metrics, out = summary["metrics"], survey / "out"
    assert set(metrics) <= set(METRICS)
    assert spy.call_args.kwargs["backend"] == summary["backend"]
    assert all("units" in values.attrs for values in result.values())
    assert {"distance", "cdp", "cdp_x", "curve_name", "knot_count"} <= set(result.coords)
    assert metrics["horizon_rms_ms"] < 1
    assert metrics["zp_error_ratio"] < 0.5
    assert 0.72 < metrics["zp_coverage"] < 0.92
    assert metrics["residual_ratio"] < delta.NOISE < metrics["prior_residual_ratio"]

    _, edges, rock = delta.earth()
    true = np.sum((np.diff(edges, axis=0) * rock[0] / 2)[26:-26], axis=0)
    inner = result.isel(layer=((result.base_curve > 0) & (result.base_curve < 7)).values)
    np.testing.assert_allclose(inner.thickness.sum("layer"), true, rtol=0.04)
    width = (inner.layer_zp_p90 / inner.layer_zp_p10 - 1).mean("layer").values
    assert min(width[0], width[-1]) > 1.2 * width[delta.WELL]

    picks = gpuinv.read_horizon(out / "horizon_7.csv")
    np.testing.assert_allclose(picks.time, result.horizon_time.sel(curve=7), atol=1e-6)
    stored = gpuinv.read_segy(out / "zp.sgy").sel(time=result.time, method="nearest")
    np.testing.assert_array_equal(stored, result.zp.fillna(0))
    assert {path.name for path in out.iterdir()} == set(summary["outputs"])
    assert "<b>" not in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[10, 0.723]", "[1000, 0.723]", "runs from CDP 1 to 401"),
        ("[10, 0.723]", "[10, 723]", "the seismic runs from"),
        ("# sigmoid =", "sigmoid =", "not both"),
        ('# shale_curve = "GR"', 'shale_curve = "GAMA"', "no curve 'GAMA'"),
        ("# thinnest = 2", "thinnest = 20", "blocking: thickest must be at least twice"),
        ("count = 7", "count = 5", "each of the 5 curves"),
    ],
)
def test_bad_jobs_name_the_cause_and_write_nothing(example, tmp_path, old, new, cause):
    folder = shutil.copytree(example, tmp_path / "line")
    with pytest.raises(gpuinv.InputError, match=cause):
        run(folder, (folder / "job.toml").read_text().replace(old, new))
    assert not (folder / "out").exists()
