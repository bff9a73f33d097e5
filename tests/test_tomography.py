"""Tomography and map migration, against closed forms and the examples' own anisotropic rays."""

import numpy as np
import pytest
import xarray as xr

import gpuinv
from gpuinv import Borehole, GpuinvWarning, InputError, TomographyPrior
from gpuinv.examples.overpressure import DEPTHS, Earth
from gpuinv.methods.drilling import borehole
from gpuinv.methods.drilling.basis import Basis
from gpuinv.methods.drilling.inputs import Start
from gpuinv.methods.drilling.reflectors import Reflector, Surfaces, time_rows
from gpuinv.physics.wavelets import ricker

SPACING, DELTA, EPSILON = (250, 20), 0.06, 0.13
X, Z = np.meshgrid(250.0 * np.arange(25), 20.0 * np.arange(128), indexing="ij")
START = 1950 + 0.55 * Z
EARTH = Earth(
    lambda x, y, z: (1800 + 0.6 * z) * (1 + 0.02 * np.sin(x / 1200)) + 0 * y,
    DELTA + 0 * DEPTHS,
    EPSILON + 0 * DEPTHS,
)
PRIOR = TomographyPrior(delta=(0.03, 0.05), epsilon=(0.1, 0.06), unknowns=150)


def bed(number, x):
    return 500 * (number + 1) + 0.04 * (x - 3000)


def exact_picks(noise=0.001):
    random, number = np.random.default_rng(0), np.repeat(np.arange(4), 200)
    x = random.uniform(300, 5700, len(number))
    at = np.array([x, 0 * x, bed(number, x)])
    opening = np.array([random.uniform(0, 0.72, len(x)), 0 * x]) / EARTH.velocity(*at)
    (source, _, down), (receiver, _, up) = EARTH.reflect(at, np.outer([0.04, 0], x**0), opening)
    kept = (receiver[0] > 0) & (source[0] < 6000)
    times = down + up + noise * random.standard_normal(len(x))
    ends = {"sources": source[::2].T * [1, 0], "receivers": receiver[::2].T * [1, 0]}
    return {name: a[kept] for name, a in (ends | {"time": times, "horizon": number}).items()}


def vertical_well(**more):
    md = np.arange(0, 2500.0, 100)
    surface = 1 + 0.02 * np.sin(2.5)
    twt = 2 / (0.6 * surface) * np.log(1 + md / 3000)
    data = {"checkshot": (md[:14], twt[:14]), "log": (md[:14], surface * (1800 + 0.6 * md[:14]))}
    return Borehole(md, np.column_stack([3000 + 0 * md, md]), **data | {"tops": {1: 1000}} | more)


def invert(picks=None, **more):
    options = {"prior": PRIOR, "realisations": 60} | more
    return gpuinv.invert_traveltimes(START, SPACING, picks or exact_picks(), **options)


@pytest.fixture(scope="module")
def models():
    return invert(well=vertical_well())


def test_times_and_their_derivatives():
    picks = {name: values[-100:] for name, values in exact_picks(0).items()}
    start = Start(EARTH.velocity(X, 0, Z), SPACING, DELTA, EPSILON, 250, "cpu")
    basis, surfaces = Basis(start.medium, TomographyPrior(unknowns=150)), Surfaces(start.medium)
    on_bed = start.medium.stretched(np.column_stack([X[:, 0], 0 * X[:, 0], bed(3, X[:, 0])]))
    ends = (start.points(end, picks[end]) for end in ("sources", "receivers"))
    reflector, well = Reflector(surfaces, *ends, surfaces.fit(on_bed, 0.01)), vertical_well()
    rays, _ = reflector.trace(start.medium)
    assert len(rays.found) == 100
    assert np.abs(rays.time - picks["time"][rays.found]).max() < 0.001

    def predictions(coefficients):
        medium = basis.medium(coefficients)
        own, _ = reflector.trace(medium)
        equations = [
            f(well, basis, medium) for f in (borehole.checkshot_equations, borehole.log_equations)
        ]
        return [own.time[np.argsort(own.found)], *(-e.residual for e in equations)], [
            time_rows(basis, medium, own)[np.argsort(own.found)],
            *(e.rows for e in equations),
        ]

    rows = predictions(np.zeros(basis.size))[1]
    for part, size in zip(basis.parts, (0.01, 0.01, 0.2, 0.2), strict=True):
        step = np.zeros(basis.size)
        step[part] = size * np.random.default_rng(1).standard_normal(len(step[part]))
        for above, below, own in zip(
            predictions(step)[0], predictions(-step)[0], rows, strict=True
        ):
            change = (above - below) / 2
            assert np.linalg.norm(own @ step - change) <= 0.05 * np.linalg.norm(change) + 1e-6


def test_a_well_settles_delta_and_the_depth_below_it(models):
    alone = invert()
    widths = [(m["depth_p90"] - m["depth_p10"]).sel(horizon=3, x=3000) for m in (alone, models)]
    assert widths[0] > 100
    assert widths[1] < 40
    assert abs(models["depth"].sel(horizon=3, x=3000) - 2000) < 12
    assert abs(models["delta_realisations"].sel(z=800).mean() - DELTA) < 0.012
    delta, epsilon = alone["delta_realisations"], alone["epsilon_realisations"]
    eta = ((epsilon - delta) / (1 + 2 * delta)).sel(z=800)
    assert abs(eta.mean() - 0.0625) < 0.012
    for own in (alone, models):
        assert own.attrs["pick_std"] == pytest.approx(0.001, rel=0.15)
        assert own.attrs["ensemble_residual_std"] < 0.0015 < own.attrs["start_residual_std"]
    error = models["velocity_realisations"].mean("realisation") / EARTH.velocity(X, 0, Z) - 1
    assert abs(error.sel(x=slice(1500, 4500), z=slice(0, 2000))).mean() < 0.01


def test_bare_names_are_medians(models):
    for name in ("velocity", "delta", "epsilon"):
        exact = models[f"{name}_realisations"].quantile([0.5, 0.1, 0.9], "realisation")
        np.testing.assert_allclose([models[name + s] for s in ("", "_p10", "_p90")], exact, 1e-6)
    assert models["realisation"][0] == 1
    assert models.attrs["checkshot_residual_std"] < 0.003


def test_mispicks_do_little_harm(models):
    picks = exact_picks()
    picks["time"][::15] += 0.04
    found = invert(picks, well=vertical_well(), realisations=10)
    assert abs(found["depth"] - models["depth"]).sel(x=3000).max() < 8


def test_a_dipping_fault_is_met_where_the_exact_rays_put_it(models):
    x = np.arange(2300, 3701, 50.0)
    at, slope = np.array([x, 0 * x, 1700 - 0.6 * (x - 3000)]), np.outer([-0.6, 0], x**0)
    start = Earth(lambda x, y, z: 1950 + 0.55 * z + 0 * x, 0 * DEPTHS, 0 * DEPTHS)
    seen = start.imaged(*EARTH.reflect(at, slope, 0 * slope)[0])[::2].T
    found = gpuinv.predict_crossings(models, vertical_well(), {"fault": seen}).sel(target="fault")
    assert abs(found["predrill_md"] - 1700) > 40
    assert abs(found["md"] - 1700) < 10
    assert 5 < found["md_p90"] - found["md_p10"] < 40
    with pytest.warns(GpuinvWarning, match="meets 'far' in 0%"):
        missed = gpuinv.predict_crossings(
            models, vertical_well(), {"far": seen + np.array([1500, 0])}
        )
    assert missed["md"].isnull().all()


def test_a_nearly_level_well_meets_a_horizon_far_from_where_it_first_nears_it():
    path = np.array([[500, 0], [500, 1000], [1000, 1480], [5500, 1700]])
    well = Borehole(np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()), path)
    level = np.column_stack([np.arange(200, 5900, 100), np.full(57, 1500)])
    found = gpuinv.predict_crossings(uniform(2160), well, {"bed": level}, std=0)
    assert found["depth"].item() == pytest.approx(1620, abs=0.5)


def test_a_climbing_well_has_its_depths_in_order():
    path = np.array([[500, 1900], [5500, 1300]])
    well, models = Borehole([0, 5040], path), uniform(2000).isel(realisation=[0] * 8)
    level = np.column_stack([np.arange(200, 5900, 100), np.full(57, 1500)])
    found = gpuinv.predict_crossings(models, well, {"bed": level}, std=20, backend="cpu")
    assert found["depth_p10"] < found["depth"] < found["depth_p90"]
    assert found.attrs["backend"] == "cpu"
    with pytest.raises(InputError, match="seed must be"):
        gpuinv.predict_crossings(models, well, {"bed": level}, seed=-1)


def test_models_are_read_by_their_coordinates():
    models = uniform(2160) * (1 + 1e-4 * uniform(0)["z"])
    points = np.column_stack([np.arange(2000, 4000, 100), np.full(20, 1500)])
    found = gpuinv.map_migrate(models, points)
    xr.testing.assert_identical(gpuinv.map_migrate(models.transpose(), points), found)
    for cropped in (models.isel(x=slice(4, None)), models.drop_isel(z=5), models.drop_vars("x")):
        with pytest.raises(InputError, match="must rise evenly from 0"):
            gpuinv.map_migrate(cropped, points)


def test_an_image_is_placed_by_its_coordinates():
    x, z, models = 2500 + 15.0 * np.arange(20), 1000 + 5.0 * np.arange(80), uniform(2160)
    image = xr.DataArray(np.tile(ricker(z - 1150, 1 / 70), (20, 1)), {"x": x, "z": z})
    found = gpuinv.remigrate(models, image.T.assign_attrs(backend="cuda"), (15, 5), backend="cpu")
    assert found[10].idxmax() == pytest.approx(1.08 * 1150, abs=5)
    assert found.attrs["backend"] == "cpu"
    with pytest.raises(InputError, match="steps of 10 m"):
        gpuinv.remigrate(models, image, (15, 10))
    with pytest.raises(InputError, match="origin says 0"):
        gpuinv.remigrate(models, image, (15, 5), (2500, 0))


def uniform(speed):
    z = {"x": X[:, 0], "z": Z[0]}
    values = {
        "velocity_realisations": (("realisation", "x", "z"), speed + 0 * X[None]),
        "start_velocity": (("x", "z"), 2000 + 0 * X),
    }
    for name in ("delta", "epsilon"):
        values |= {
            f"{name}_realisations": (("realisation", "z"), 0 * Z[:1]),
            f"start_{name}": ("z", 0 * Z[0]),
        }
    return xr.Dataset(values, z)


def test_map_migration_and_remigration_follow_the_closed_form():
    """In a medium 8 % faster, the sine of a plane's dip is 8 % more, and it keeps its outcrop."""
    x, z = 2000 + 15.0 * np.arange(100), 600 + 5.0 * np.arange(240)
    old, new = (np.tan(np.arcsin(0.45 * ratio)) * (x - 500) for ratio in (1, 1.08))
    moved = gpuinv.map_migrate(uniform(2160), np.column_stack([x, old]))[0].values
    np.testing.assert_allclose(moved[:, 1], new[0] * (moved[:, 0] - 500) / 1500, atol=0.5)
    image = ricker(z - old[:, None], 1 / 70) + ricker(z - 1150, 1 / 70)
    found = gpuinv.remigrate(uniform(2160), image, (15, 5), (2000, 600)).values[10:75]
    exact = ricker((z - new[:, None]) / 1.1, 1 / 70) + ricker(z / 1.08 - 1150, 1 / 70)
    assert np.linalg.norm(found - exact[10:75]) < 0.25 * np.linalg.norm(exact[10:75])


def test_moveout_gives_back_the_times():
    offset, x = (
        a.ravel() for a in np.meshgrid(np.arange(0, 2001, 250.0), np.arange(2000, 4001, 250.0))
    )
    time = np.hypot(2400, offset) / 2000
    depth = np.sqrt((2150 * time) ** 2 - offset**2) / 2
    moveout = {"point": np.column_stack([x, depth]), "offset": offset, "horizon": 0 * x}
    picks = gpuinv.demigrate_moveout(2150 + 0 * X, SPACING, moveout)
    np.testing.assert_allclose(picks["time"], time, atol=3e-4)
    np.testing.assert_allclose(picks["sources"].sel(axis="x"), x - offset / 2, atol=1)


def test_a_wrong_checkshot_is_warned_of():
    md, twt = vertical_well().checkshot
    with pytest.warns(GpuinvWarning, match="datum"):
        invert(well=vertical_well(checkshot=(md, twt + 0.08), tops={}), realisations=4)


def test_bad_input():
    picks = exact_picks()
    with pytest.raises(InputError, match="seed must be"):
        invert(picks, seed=1.5)
    with pytest.raises(InputError, match="must be in seconds"):
        invert(picks | {"time": 1e3 * picks["time"]})
    with pytest.raises(InputError, match="No horizon has 6 usable picks"):
        invert(picks | {"sources": picks["sources"] + 5e5})
    with pytest.raises(InputError, match="No picks are of the top 'Base'"):
        invert(well=vertical_well(tops={"Base": 900}))
    with pytest.raises(InputError, match="checkshots must lie on the path"):
        vertical_well(checkshot=([3000], [2.0]))
    with pytest.raises(InputError, match="delta must be"):
        TomographyPrior(delta=(5, 2))
