"""Rays, against closed forms, Fermat's principle and the wave engine."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from gpuinv import (
    GpuinvWarning,
    Horizon,
    InputError,
    model_shots,
    read_segy,
    trace_normal_rays,
    trace_rays,
    trace_reflections,
)
from gpuinv.backend.proof import TOLERANCE
from gpuinv.kernels.rays import check, reference
from gpuinv.kernels.rays.scene import build_scene
from gpuinv.physics.wavelets import ricker

BACKENDS = pytest.mark.parametrize("backend", ["cpu", "reference"])
UNIFORM = np.full((81, 51), 2000.0)  # 4000 by 2500 m at 50 m
X = 50.0 * np.arange(81)


def syncline(x):
    return 1400 + 500 * np.exp(-(((x - 2000) / 500) ** 2))


def test_numba_equals_numpy():
    assert check.mismatch("cpu") < TOLERANCE


@given(st.tuples(*[st.integers(2, 6)] * 3), st.integers(0, 99))
def test_the_spline_is_exact_for_polynomials_up_to_the_edges(shape, seed):
    rng, spacing = np.random.default_rng(seed), np.array([1.0, 2.0, 0.5])
    parts = [np.polynomial.Polynomial(rng.normal(size=min(n, 4))) for n in shape]
    values = np.einsum(
        "i,j,k", *(f(h * np.arange(n)) for f, h, n in zip(parts, spacing, shape, strict=True))
    )
    points = (np.r_[[[0, 0, 0], [1, 1, 1]], rng.random((5, 3))] * spacing * np.subtract(shape, 1)).T
    value, *rest = reference.sample(
        build_scene([values], [], [1], spacing, shape), np.zeros(7, int), points
    )
    orders = ["000", "100", "010", "001", "200", "020", "002", "110", "101", "011"]
    for found, order in zip([value, *np.vstack(rest)], orders, strict=True):
        exact = np.prod(
            [f.deriv(int(n))(x) for f, n, x in zip(parts, order, points, strict=True)], axis=0
        )
        np.testing.assert_allclose(found, exact, atol=2e-5 * np.abs(values).max())


@BACKENDS
@pytest.mark.parametrize(
    ("shape", "gradient", "axes"),
    [((61, 41), (0.2, 0.6), 2), ((61, 41), (0.2, 0.6), 3), ((61, 31, 41), (0.2, -0.15, 0.6), 3)],
)
def test_a_tilted_gradient(backend, shape, gradient, axes):
    velocity = 1800 + np.tensordot(gradient, 100.0 * np.indices(shape), 1)
    rng, full = np.random.default_rng(0), np.insert(gradient, 1, [0] * (axes - len(shape)))
    origins = rng.random((200, axes)) * np.array([6000, 3000, 4000])[:: 4 - axes]
    rays = trace_rays(velocity, 100, origins, rng.normal(size=(200, axes)), 1.5, backend=backend)
    ends, g = rays.position.values.astype(float), np.linalg.norm(full)
    product = (1800 + origins @ full) * (1800 + ends @ full)
    time = np.arccosh(1 + g**2 * np.sum((ends - origins) ** 2, axis=1) / (2 * product)) / g
    np.testing.assert_allclose(rays.time, time, atol=1e-5)
    np.testing.assert_allclose(rays.spreading, product * np.sinh(g * time) / g, rtol=5e-4)
    assert set(rays.status.values) == {0, 2, 3}
    assert (rays.time[rays.status == 0] == 1.5).all()
    assert np.abs(ends[rays.status == 2, -1]).max() < 0.01


def test_a_long_ray_on_a_fine_grid_keeps_its_accuracy():
    x, z = 5.0 * np.indices((2401, 601))
    angles = np.radians(np.linspace(50, 62, 7))
    rays = trace_rays(
        np.float32(1800 + 0.03 * x + 0.41 * z),
        5,
        (0, 0),
        np.c_[np.sin(angles), np.cos(angles)],
        3.0,
    )
    ends, g = rays.position.values.astype(float), np.hypot(0.03, 0.41)
    product = 1800 * (1800 + ends @ [0.03, 0.41])
    time = np.arccosh(1 + g**2 * np.sum(ends**2, axis=1) / (2 * product)) / g
    np.testing.assert_allclose(rays.time, time, atol=1e-4)
    np.testing.assert_allclose(rays.spreading, product * np.sinh(g * time) / g, rtol=5e-3)


@pytest.mark.parametrize(("axes", "each"), [(2, 1), (3, 2)])
def test_a_wave_guide_focuses_at_even_distances(axes, each):
    """In v = v0 cosh(r / a), rays from the axis meet it again every pi a."""
    cells = 50.0 * np.indices((101, 21, 21)[: axes + 1] if axes == 3 else (101, 21))
    velocity = 2000 * np.cosh(np.linalg.norm(cells[1:] - 500, axis=0) / 400)
    origin, direction = (0, 500, 500)[:axes], (1, 0.02, 0)[:axes]
    rays = trace_rays(velocity, 50, origin, direction, np.pi * 0.2 * np.array([0.5, 1, 1.5, 2.5]))
    assert rays.caustics.values[[0, 2, 3]].tolist() == [0, each, 2 * each]
    np.testing.assert_allclose(rays.position[1], (400 * np.pi, 500, 500)[:axes], atol=0.1)


@BACKENDS
def test_snells_law_and_losses_at_a_dipping_plane(backend):
    dip, angles = np.radians(10), np.radians([-30, 0, 25, 50])
    plane = Horizon(700 + np.tan(dip) * X, velocity=3000, density=2400)
    directions = np.c_[np.sin(angles - dip), np.cos(angles - dip)]
    rays = trace_rays(
        UNIFORM, 50, (1500, 0), directions, 0.8, horizons=[plane], top_density=2000, backend=backend
    )
    assert rays.status.values.tolist() == [0, 0, 0, 4]
    beyond = np.arcsin(1.5 * np.sin(angles[:3]))
    np.testing.assert_allclose(np.arctan2(*rays.slowness.values[:3].T) + dip, beyond, atol=1e-5)
    r = (7.2 * np.cos(angles[:3]) - 4 * np.cos(beyond)) / (
        7.2 * np.cos(angles[:3]) + 4 * np.cos(beyond)
    )
    np.testing.assert_allclose(rays.transmission[:3], np.sqrt(1 - r**2), rtol=1e-5)
    first = (700 + np.tan(dip) * 1500) * np.cos(dip)
    assert rays.spreading[1] == pytest.approx(
        2000 * first + 3000**2 * (0.8 - first / 2000), rel=1e-5
    )
    stopped = trace_rays(
        UNIFORM,
        50,
        (1500, 0),
        directions,
        np.inf,
        horizons=[Horizon(plane.depth)],
        stop_at=0,
        backend=backend,
    )
    np.testing.assert_allclose(stopped.time, first / np.cos(angles) / 2000, atol=1e-5)
    assert (stopped.status == 1).all()


def folded_cube():
    x, y, z = 100.0 * np.indices((31, 29, 21))
    velocity = 1900 + 0.4 * z + 0.05 * x + 120 * np.sin(x / 700) * np.cos(y / 800 + z / 900)
    x, y = x[..., 0], y[..., 0]
    upper = 700 + 70 * np.sin(x / 600 + y / 900)
    lower = 1600 - 150 * np.exp(-((x - 1400) ** 2 + 0.6 * (y - 1500) ** 2) / 900**2)
    return velocity, [Horizon(upper, velocity + 350, 1300), Horizon(lower, 3600, 1500)]


def test_spreading_through_curved_horizons_is_that_of_neighbouring_rays():
    velocity, horizons = folded_cube()
    centre, first, second = np.linalg.qr(np.array([[0.25, -0.15, 1]]).T, "complete")[0].T
    turns = 2e-3 * np.array([0 * first, first, -first, second, -second])
    directions = np.sign(centre[2]) * centre + turns
    rays = trace_rays(
        velocity,
        100,
        (1100, 1600, 0),
        directions,
        1.2,
        horizons=horizons,
        reflect_at=1,
        top_density=1000,
    )
    ends = rays.position.values.astype(float)
    area = np.linalg.norm(np.cross(ends[1] - ends[2], ends[3] - ends[4])) / 4e-3**2
    assert np.isfinite(rays.reflection).all()
    assert (ends[:, 2] < 600).all()
    assert rays.spreading[0] == pytest.approx(velocity[11, 16, 0] * np.sqrt(area), rel=1e-3)


def test_reciprocity():
    velocity, horizons = folded_cube()
    points = np.array([(700, 1000, 0), (2100, 1900, 130)])
    rays = trace_reflections(velocity, 100, horizons, points, points[::-1], top_density=1000)
    rays = rays.squeeze("branch")
    for name, tolerance in (
        ("time", 1e-5),
        ("spreading", 1e-3),
        ("amplitude", 1e-3),
        ("reflection_point", 1e-4),
    ):
        np.testing.assert_allclose(*rays[name].values, rtol=tolerance)


@pytest.mark.parametrize("smoothing", [0, 50])
def test_a_layer_that_has_pinched_out_does_nothing(smoothing):
    half = 100 * np.maximum(1 - ((X - 2600) / 700) ** 2, 0)
    lens = [Horizon(500 - half, 4500, 2200), Horizon(500 + half)]
    origins = np.c_[np.arange(0, 1100 - smoothing, 7), np.zeros(len(range(0, 1100 - smoothing, 7)))]
    rays = trace_rays(
        UNIFORM, 50, origins, (4, 3), 0.5, horizons=lens, top_density=1000, smoothing=smoothing
    )
    np.testing.assert_allclose(rays.position, origins + np.array([800, 600]), atol=0.01)
    np.testing.assert_allclose(rays.transmission, 1, rtol=1e-6)


@BACKENDS
@pytest.mark.parametrize("spacing", [(400, 5), (100, 100)])
def test_rays_that_turn_within_a_cell(backend, spacing):
    velocity, angles = (
        600 + 3.0 * spacing[1] * np.indices((21, 401 if spacing[1] == 5 else 21))[1],
        np.radians(np.arange(45, 89.6, 0.5)),
    )
    rays = trace_rays(
        velocity, spacing, (1000, 0), np.c_[np.sin(angles), np.cos(angles)], np.inf, backend=backend
    )
    time = np.arccosh(1 + 9 * (rays.position[:, 0] - 1000.0) ** 2 / (2 * 600**2)) / 3
    assert (rays.status == 2).all()
    np.testing.assert_allclose(rays.time, time, atol=1e-4)
    np.testing.assert_allclose(rays.position[:-4, 0], 1000 + 400 / np.tan(angles[:-4]), atol=0.25)
    np.testing.assert_allclose(rays.spreading, 600**2 * np.sinh(3 * time) / 3, rtol=5e-3)


@pytest.mark.parametrize("offset", [0, 600])
def test_a_syncline_has_every_stationary_path(offset):
    midpoints = np.arange(410, 3600, 40.0)
    sources, receivers = (np.c_[midpoints + side * offset / 2, 0 * midpoints] for side in (-1, 1))
    rays = trace_reflections(UNIFORM, 50, [Horizon(syncline(X), 2500)], sources, receivers)
    x = np.arange(0, 4000, 0.5)
    times = sum(np.hypot(x - ends[:, :1], syncline(x)) for ends in (sources, receivers)) / 2000
    for row, found, count in zip(times, rays.time.values, rays.arrivals.values, strict=True):
        exact = np.sort(row[1:-1][np.diff(np.sign(np.diff(row))) != 0])
        np.testing.assert_allclose(found[:count], exact, atol=1e-4)
    assert set(rays.arrivals.values) == {1, 3}
    assert rays.caustics[40].values.tolist() == [0, 0, 1]


def test_a_bowl_in_3d_has_its_arrivals():
    def depth(x, y):
        return 1500 + 400 * np.exp(-(((x - 1500) / 450) ** 2) - ((y - 1500) / 2500) ** 2)

    source, receiver, nodes = (1350, 1300, 0), (1700, 1750, 0), 50.0 * np.indices((61, 61))
    rays = trace_reflections(
        np.full((61, 61, 41), 2000.0), 50, [Horizon(depth(*nodes), 2500)], source, receiver
    )

    def length(place):
        return sum(
            np.linalg.norm(np.subtract((*place, depth(*place)), end)) for end in (source, receiver)
        )

    earliest = sorted(minimize(length, (x, 1500)).fun / 2000 for x in (900, 2100))
    assert rays.arrivals == 3
    np.testing.assert_allclose(rays.time[0, :2], earliest, atol=1e-4)


def test_normal_rays_from_a_dome_and_at_the_edges():
    dome = Horizon(4000 - np.sqrt(3000**2 - (X - 2000) ** 2), 2500)
    rays = trace_normal_rays(UNIFORM, 50, [dome], [2000, 2600, 3900])
    assert rays.status.values.tolist() == [2, 2, 3]
    assert np.isnan(rays.time[2])
    dip = np.arcsin([0, 0.2])
    distance = 4000 / np.cos(dip) - 3000
    np.testing.assert_allclose(rays.position[:2, 0], 2000 + 4000 * np.tan(dip), atol=0.05)
    np.testing.assert_allclose(rays.time[:2], distance / 1000, atol=1e-5)
    np.testing.assert_allclose(
        rays.spreading[:2], 4000 * distance * np.sqrt(1 + distance / 3000), rtol=1e-3
    )
    flat = trace_normal_rays(UNIFORM, 50, [Horizon(2500, 3000)], datum=100)
    np.testing.assert_allclose(flat.amplitude, 0.2 / (4 * np.pi * 4800), rtol=1e-4)


def test_rays_predict_the_wave_engines_bow_tie():
    """Time, amplitude and the caustic's phase, through a transmitting horizon."""
    x, z = 5.0 * np.indices((481, 331))
    bowl = 1100 + 400 * np.exp(-(((x[:, 0] - 1200) / 450) ** 2))
    upper = np.where(z < 302.5, 2000, 2300.0)
    density = 1000 + 500 * np.clip((z - bowl[:, None]) / 5 + 0.5, 0, 1)
    source, receiver, wavelet = (1100, 50), (1300, 50), ricker(0.002 * np.arange(800) - 0.04, 30)
    full, plain = (
        model_shots(upper, 5, source, receiver, wavelet, 0.002, density=d)[0, 0]
        for d in (density, 0 * z + 1000)
    )
    horizons = [Horizon(302.5, 2300), Horizon(bowl, 2300, 1500)]
    rays = trace_reflections(
        0 * z + 2000, 5, horizons, source, receiver, line_source=True, step=4, top_density=1000
    ).isel(pair=0)
    omega = 2 * np.pi * np.fft.rfftfreq(1600, 0.002)[:, None] + 1e-3
    response = (
        rays.amplitude.values
        * np.exp(1j * (np.radians(rays.phase.values) - omega * rays.time.values))
        / np.sqrt(omega)
    )
    predicted = np.fft.irfft(response.sum(axis=1) * np.fft.rfft(wavelet, 1600))[:800]
    assert rays.caustics.values.tolist() == [0, 0, 1]
    assert np.linalg.norm(predicted - (full - plain)) < 0.25 * np.linalg.norm(predicted)


def test_paths_and_kinematic_rays():
    rays = trace_rays(UNIFORM, 50, (100, 0), [(3, 4), (-1, 0)], 1.0, paths=5, dynamic=False)
    np.testing.assert_allclose(rays.path[0], np.linspace((100, 0), (1300, 1600), 5), atol=0.01)
    assert np.isnan(rays.path[1, :, 0]).values.tolist() == [False, *[True] * 4]
    assert "spreading" not in rays


def test_a_ray_that_never_ends_is_flagged():
    assert trace_rays(UNIFORM, 50, (100, 0, 100), (0, 1, 0), np.inf).status == 5


def test_the_volve_velocity_cube(data):
    cube = read_segy(data / "volve/segysak/volve10-migvel-depth-sub3d.sgy", domain="depth").values
    spacing, rng = (50, 50, 20), np.random.default_rng(0)
    directions = np.c_[rng.normal(0, (0.02, 0.08), (300, 2)), np.ones(300)]
    options = {"horizons": [Horizon(3000)], "stop_at": 0, "smoothing": 60}
    down = trace_rays(cube, spacing, (425, 1275, 0), directions, 3, **options)
    assert set(down.status.values) <= {1, 3}
    down = down.isel(ray=down.status == 1)
    assert down.sizes["ray"] > 200
    assert down.time.min() == pytest.approx(np.trapezoid(1 / cube[8, 25, :151], dx=20), rel=0.01)
    up = trace_rays(cube, spacing, down.position, -down.slowness, 3, **options)
    assert np.abs(up.position - [425, 1275, 0]).max() < 0.5
    np.testing.assert_allclose(up.spreading, down.spreading, rtol=5e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"velocity": UNIFORM / 1000}, "in m/s"),
        ({"origins": (-5, 0)}, "outside the model"),
        ({"directions": (0, 0)}, "all zeros"),
        ({"directions": np.ones((3, 2)), "duration": [1, 2]}, "one for all"),
        ({"duration": np.nan}, "NaN"),
        ({"duration": np.inf, "paths": 9}, "finite duration"),
        ({"horizons": [Horizon(900), Horizon(800)]}, "top down"),
        ({"horizons": [Horizon(np.ones(7))]}, "shape"),
        ({"horizons": [Horizon(900, density=2.3)], "top_density": 2000}, "kg/m3"),
        ({"horizons": [Horizon(900, density=2300)]}, "give top_density"),
        ({"horizons": [Horizon(xr.DataArray(900 + 0.1 * X, {"x": X})[::-1])]}, "does not rise"),
        ({"reflect_at": 0}, "0 horizons"),
    ],
)
def test_bad_arguments(change, cause):
    good = {
        "velocity": UNIFORM,
        "spacing": 50,
        "origins": (9, 0),
        "directions": (0, 1),
        "duration": 1,
    }
    with pytest.raises(InputError, match=cause):
        trace_rays(**good | change)


def test_a_blocky_model_asks_for_smoothing():
    blocky = UNIFORM + 2000 * (np.arange(51) > 20)
    with pytest.warns(GpuinvWarning, match="sharp steps"):
        trace_rays(blocky, 50, (9, 0), (0, 1), 1)
    assert trace_rays(blocky, 50, (9, 0), (0, 1), np.inf, smoothing=100).time == pytest.approx(
        1025 / 2000 + 1475 / 4000, abs=1e-3
    )
