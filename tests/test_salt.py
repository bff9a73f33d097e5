"""Salt bodies, their realisations, and whole salt jobs."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial.distance import cdist
from test_jobs import run

import gpuinv
from gpuinv import GpuinvWarning, InputError, find_salt, simulate_salt
from gpuinv.examples import write_example
from gpuinv.jobs.salt import METRICS
from gpuinv.methods.fractals import box_dimension, diamond_square, midpoint_displacement
from gpuinv.solvers.clustering import represent, scaled

X, Z = 10.0 * np.indices((240, 130))
SEDIMENT = np.where(Z < 100, 1500, 1800 + 0.9 * Z + 0.05 * X)
MUSHROOM = (np.hypot((X - 800) / 500, (Z - 500) / 180) < 1) | ((np.abs(X - 800) < 130) & (Z > 500))
PILLOW = np.hypot((X - 1900) / 250, (Z - 700) / 140) < 1
MODEL = np.where(MUSHROOM | PILLOW, 4500, SEDIMENT)


@pytest.mark.parametrize("hurst", [0.4, 0.7])
def test_the_noise_has_its_hurst_exponent(hurst):
    rng, lags = np.random.default_rng(0), np.array([4, 8, 16])
    for values in (midpoint_displacement(64, 8, hurst, rng), diamond_square((6, 6), 7, hurst, rng)):
        steps = [np.std(values - np.roll(values, lag, 0)) for lag in lags]
        assert np.polyfit(np.log(lags), np.log(steps), 1)[0] == pytest.approx(hurst, abs=0.1)


def test_box_dimensions_of_a_disc_a_ball_and_kochs_snowflake():
    from matplotlib.path import Path

    for axes, size in ((2, 200), (3, 70)):
        ball = np.linalg.norm(np.indices((size,) * axes) - size / 2, axis=0) < 0.4 * size
        assert box_dimension(ball) == pytest.approx(axes - 1, abs=0.03)
    curve = 200 + 200j + 190 * np.exp(2j * np.pi * np.arange(4) / 3)
    for _ in range(5):
        steps = np.diff(curve)[:, None] * [0, 1 / 3, 0.5 - 0.5j / 3**0.5, 2 / 3]
        curve = np.r_[(curve[:-1, None] + steps).ravel(), curve[-1]]
    flake = Path(np.c_[curve.real, curve.imag]).contains_points(np.argwhere(np.ones((400, 400))))
    assert box_dimension(flake.reshape(400, 400)) == pytest.approx(np.log(4) / np.log(3), abs=0.08)


@pytest.mark.parametrize("blur", [0, 1.5])
def test_bodies_are_found_under_an_overhang_and_over_a_basement(blur):
    model = np.pad(MODEL, ((0, 0), (0, 12)), constant_values=5500)
    model[:, 30] = 4500  # a thin fast bed
    found = find_salt(1 / ndimage.gaussian_filter(1 / model, blur), 10)
    label = found.label.values[:, :125]
    assert np.mean(label != (MUSHROOM + 2 * PILLOW)[:, :125]) < 0.01
    inside = (label > 0) & (Z < 1100)[:, :125]
    np.testing.assert_allclose(
        found.sediment.values[:, :125][inside], SEDIMENT[:, :125][inside], 0.05 + 0.02 * blur
    )


def test_realisations_keep_to_the_buffer_and_spread_where_it_is_dark():
    x, z = np.linspace(0, 2390, 300), np.linspace(0, 1290, 160)
    light = xr.DataArray(np.exp(-z / 200) + 0 * x[:, None], {"x": x, "z": z})
    found = simulate_salt(MODEL, 10, (15, 90), illumination=light, realisations=30)
    salt, chance = find_salt(MODEL, 10), found.salt_probability.values
    assert np.abs(found.fractal_dimension - salt.salt_fractal_dimension).max() < 0.05
    changed = (found.velocity_representatives.values != MODEL.astype("f4")).any(axis=0)
    assert (np.abs(salt.boundary_distance) < found.buffer + 5.01).values[changed].all()
    doubt = chance * (1 - chance)
    assert doubt[60:100, 90:110].sum() / 40 > 2.5 * doubt[60:100, 20:45].sum() / 40
    assert found.weight.sum() == pytest.approx(1)
    np.testing.assert_array_equal(found.cluster.sel(realisation=found.chosen), np.arange(1, 13))
    for model in found.velocity_representatives.values:
        assert ndimage.label(model > 3600)[1] == 2
        receded = (MODEL > 4000) & (model < 1.02 * salt.sediment.values)
        np.testing.assert_allclose(model[receded], SEDIMENT[receded], rtol=0.05)
    again = simulate_salt(MODEL, 10, (15, 90), illumination=light, realisations=30)
    np.testing.assert_array_equal(again.velocity_representatives, found.velocity_representatives)


def test_fast_sediment_is_not_salt_and_a_basement_as_fast_is_named():
    model = np.where(PILLOW, 4500, 1800 + 2.4 * Z)
    np.testing.assert_array_equal(find_salt(model, 10).label, PILLOW)
    with pytest.warns(GpuinvWarning, match="left out as basement"):
        assert find_salt(np.where(PILLOW | (Z > 1000), 4500, SEDIMENT), 10).label.max() == 1


@pytest.mark.filterwarnings("ignore:.*fractal dimension")
@pytest.mark.parametrize("spacing", [(10, 10), (5, 30)])
def test_a_sheets_base_moves_by_its_buffer_on_any_cells_and_past_the_middle(spacing):
    x, z = np.indices((2400 // spacing[0], 900 // spacing[1])) * np.reshape(spacing, (2, 1, 1))
    sheet = (np.abs(x - 1200) < 1000) & (z >= 420) & (z < 540)
    model, buffer = np.where(sheet, 4500, 2500), np.where(z > 480, 110, 0)
    found = simulate_salt(
        model, spacing, buffer, realisations=60, representatives=60, correlation_length=900
    )
    share = (1 / 2500 - 1 / found.velocity_representatives.sel(x=slice(600, 1800))) / (
        1 / 2500 - 1 / 4500
    )
    thickness = spacing[1] * share.sum("z").values
    assert (thickness.mean(), thickness.std()) == pytest.approx((120, 0.45 * 110), abs=9)
    assert thickness.min() < 45
    assert not share.sel(z=slice(0, 410)).any()


def test_rough_salt_keeps_its_dimension():
    rough = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 1.5)
    labels, _ = ndimage.label(np.hypot((X - 1200) / 900, (Z - 700) / 350) + 0.7 * rough < 1)
    model = np.where(ndimage.binary_fill_holes(labels == labels[120, 70]), 4500, SEDIMENT)
    found = simulate_salt(model, 10, 60, realisations=12)
    assert found.salt_fractal_dimension > 1.15
    assert np.abs(found.fractal_dimension - found.salt_fractal_dimension).max() < 0.05


def test_in_3d_the_top_and_base_move_apart():
    x, y, z = np.indices((50, 44, 36))
    model = np.where(np.hypot(np.hypot(x - 25, y - 22) / 19, (z - 18) / 9) < 1, 4500, 2000 + 20 * z)
    found = simulate_salt(model, (25, 25, 20), 70, realisations=24, representatives=24)
    column = found.velocity_representatives.values[:, 25, 22] > 3300
    top, base = column[:, :18].sum(axis=1), column[:, 18:].sum(axis=1)
    assert min(top.std(), base.std()) > 0.8
    assert abs(np.corrcoef(top, base)[0, 1]) < 0.5
    assert np.abs(found.fractal_dimension - found.salt_fractal_dimension).max() < 0.05


def test_scaling_keeps_distances_and_clusters_weigh_as_their_members():
    rng = np.random.default_rng(0)
    points = rng.normal(np.repeat([[0, 0], [9, 0], [0, 7]], [10, 25, 15], axis=0), 0.5)
    place = scaled(cdist(points, points))
    np.testing.assert_allclose(cdist(place, place), cdist(points, points), atol=1e-6)
    found = represent(cdist(points, points), 3, rng)
    np.testing.assert_array_equal(found.weight, [0.5, 0.3, 0.2])
    np.testing.assert_allclose(points[found.chosen], [[9, 0], [0, 7], [0, 0]], atol=0.5)


@pytest.mark.parametrize(
    ("model", "buffer", "options", "cause"),
    [
        (SEDIMENT, 50, {}, "No salt was found"),
        (MODEL, 0.05, {}, "must be in metres"),
        (MODEL, (10, 50), {}, "need each other"),
        (MODEL, 50, {"salt_velocity": 4.5}, "m/s"),
        (MODEL, 50, {"salt_mask": MUSHROOM.T}, "velocity's shape"),
        (MODEL, 50, {"realisations": 5, "representatives": 6}, "as many as"),
    ],
)
def test_bad_input_names_its_cause(model, buffer, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_salt(model, 10, buffer, **options)


def test_the_example_ranks_the_true_error(tmp_path):
    summary, result = run(tmp_path, write_example("salt", tmp_path).read_text())
    metrics = summary["metrics"]
    assert set(metrics) == set(METRICS)
    assert all("units" in variable.attrs for variable in result.values())
    assert result.scale > 0
    assert metrics["error_rank_correlation"] > max(0.5, metrics["amplitude_rank_correlation"])
    assert metrics["deep_error_rank_correlation"] > metrics["deep_amplitude_rank_correlation"] + 0.3
    assert (metrics["salt_bodies"], result.sizes["representative"]) == (2, 12)
    assert result.buffer.sel(x=3100, z=1360) > 2 * result.buffer.sel(x=2200, z=440) > 0
    stored = gpuinv.read_segy(tmp_path / "out" / "procrustes.sgy", domain="depth")
    np.testing.assert_array_equal(stored, result.procrustes)
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(summary["outputs"])


MODELLED = """kind = "salt"
velocity = { path = "v.npy", spacing = 20 }
wavelet.frequency = 7
migration.method = "rtm"
salt = { buffer = 60, realisations = 6, representatives = 2 }
[survey]
sources = [{ start = [300, 20], step = [600, 0], count = 4 }]
receivers = [{ start = [0, 20], step = [40, 0], count = 60 }]
duration = 1.6
"""


def test_modelled_shots_by_rtm_differ_only_where_the_salt_is(tmp_path):
    np.save(tmp_path / "v.npy", np.where(PILLOW, 4500, SEDIMENT + 300 * (Z > 1100))[::2, ::2])
    euclidean = run(tmp_path, MODELLED)[1].euclidean.sel(z=1100)
    assert euclidean.sel(x=1900) > 5 * euclidean.sel(x=400)
