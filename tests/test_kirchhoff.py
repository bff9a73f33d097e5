"""Kirchhoff migration, on image-source data and on finite differences."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

from gpuinv import (
    GpuinvWarning,
    InputError,
    depth_to_time,
    migrate_kirchhoff,
    model_shots,
    time_to_depth,
)
from gpuinv.methods.offset_classes import classify
from gpuinv.methods.ray_tables import RayTables
from gpuinv.methods.raymodel import RayModel
from gpuinv.physics.wavelets import ricker

DT, SPEED = 0.004, 2000.0


def coefficient(angle):
    return 0.2 - 0.25 * np.sin(angle) ** 2


def plane_data(sources, receivers, point, normal, samples=450, frequency=25, noise=0.02):
    """Point-source reflections from a plane, by the source's mirror image."""
    mirrored = sources + 2 * ((point - sources) @ normal)[:, None] * normal
    distance = np.linalg.norm(receivers - mirrored, axis=1, keepdims=True)
    angle = np.arccos(np.minimum(np.abs((receivers - mirrored) @ normal)[:, None] / distance, 1))
    data = (
        coefficient(angle)
        * ricker(DT * np.arange(samples) - distance / SPEED, frequency)
        / (4 * np.pi * distance)
    )
    return data + np.random.default_rng(0).normal(
        0, noise * data.max(axis=1, keepdims=True), data.shape
    )


def line(dip, offsets=(0, 300, 600, 900), interval=12.5, speed=SPEED, **options):
    """The image of a plane through (1300, 900) that deepens along x."""
    midpoint, offset = (a.ravel() for a in np.meshgrid(np.arange(450, 2951, interval), offsets))
    sources, receivers = (
        np.c_[midpoint + side * offset / 2, 0 * offset + depth]
        for side, depth in ((-1, 6), (1, 14))
    )
    normal = np.array([-np.sin(np.radians(dip)), np.cos(np.radians(dip))])
    data = plane_data(
        sources, receivers, np.array([1300, 900]), normal, noise=options.pop("noise", 0.02)
    )
    return migrate_kirchhoff(
        data, np.full((69, 29), speed), 50, sources, receivers, DT, image_spacing=(50, 5), **options
    )


def peak(trace):
    """The depth, value and width between zero crossings of a trace's largest peak."""
    depths = np.arange(0, float(trace.z[-1]), 0.05)
    values = CubicSpline(trace.z, trace.fillna(0))(depths)
    top, zeros = values.argmax(), np.flatnonzero(values < 0)
    return depths[top], values[top], 0.05 * (zeros[zeros > top][0] - zeros[zeros < top][-1])


@pytest.mark.parametrize("dip", [0, 30])
def test_a_dipping_reflectors_depth_coefficient_and_stretch(dip):
    result, cosine = line(dip), np.cos(np.radians(dip))
    for x in (1200, 1300, 1400):
        column, exact = result.sel(x=x), 900 + (x - 1300) * np.tan(np.radians(dip))
        depth, value, width = peak(column.offset_gathers[0])
        assert depth == pytest.approx(exact, abs=1)
        assert value == pytest.approx(0.2, rel=0.04)
        assert width == pytest.approx(np.sqrt(2) / (np.pi * 25) * SPEED / 2 / cosine, rel=0.03)
        for angle in (10, 20):
            depth, value, _ = peak(column.angle_gathers.sel(angle=angle))
            assert depth == pytest.approx(exact, abs=1)
            assert value == pytest.approx(coefficient(np.radians(angle)), rel=0.04)
        assert 0.17 < peak(column.image)[1] < 0.2
    assert np.isnan(result.angle_gathers.sel(x=1300, z=900, angle=40))


@pytest.mark.parametrize("ratio", [0.93, 1, 1.07])
def test_gathers_are_flat_only_with_the_right_velocity(ratio):
    result = line(0, speed=ratio * SPEED)
    depths = np.array([peak(trace)[0] for trace in result.offset_gathers.sel(x=1700)])
    exact = 10 + np.sqrt((ratio * 890) ** 2 + (ratio**2 - 1) * (result.offset.values / 2) ** 2)
    np.testing.assert_allclose(depths, exact, atol=1)
    assert result.mean_velocity_ratio == pytest.approx(ratio, abs=0.011)
    assert result.flatness > 0.9 if ratio == 1 else result.flatness < 0.7


def test_a_velocity_beyond_the_scan_is_warned_of():
    with pytest.warns(GpuinvWarning, match="1.2 times the true one, which is the end of the scan"):
        line(0, offsets=(0, 300, 600), interval=25, speed=1.22 * SPEED)


def test_the_image_keeps_the_velocitys_names_and_origin():
    midpoints = np.c_[np.arange(100, 900, 12.5), np.zeros(64)]
    data = plane_data(midpoints, midpoints, np.array([0, 300]), np.array([0, 1]), 120)
    coords = {"depth": 50.0 * np.arange(11), "cdp": 101 + np.arange(21)}
    velocity = xr.DataArray(np.full((11, 21), SPEED), coords)
    result = migrate_kirchhoff(data, velocity, 50, midpoints, midpoints, DT, image_spacing=(30, 5))
    assert result.offset_gathers.dims == ("cdp", "offset", "depth")
    np.testing.assert_allclose(result.cdp, 101 + 0.6 * np.arange(34))
    assert result.image.sel(cdp=111, method="nearest").idxmax() == 300


def test_muted_and_thin_offsets_do_not_dilute_the_image():
    midpoint, offset = (
        a.ravel() for a in np.meshgrid(np.arange(500, 1500, 12.5), (100, 300, 500, 700))
    )
    midpoint, offset = np.r_[midpoint, 600, 612.5], np.r_[offset, 20, 20]
    sources, receivers = (np.c_[midpoint + side * offset / 2, 0 * offset] for side in (-1, 1))
    data = plane_data(sources, receivers, np.array([0, 400]), np.array([0, 1]), 200)
    result = migrate_kirchhoff(
        data,
        np.full((41, 15), SPEED),
        50,
        sources,
        receivers,
        DT,
        image_spacing=(100, 5),
        mute=[(300, 0.2), (500, 0.6)],
    )
    column = result.sel(x=1000, z=400)
    assert column.image == pytest.approx(
        coefficient(np.arctan([50 / 400, 150 / 400])).mean(), rel=0.04
    )
    assert np.isnan(column.angle_gathers).values.tolist() == [True, *[False] * 4, *[True] * 5]
    assert result.mean_velocity_ratio == pytest.approx(1, abs=0.011)


def test_coarse_midpoints_leave_no_aliased_noise():
    image = line(0, offsets=(0,), interval=62.5, noise=0).image.sel(x=slice(1400, 2000))
    assert np.abs(image.sel(z=slice(200, 780))).max() < 0.05 * 0.2
    assert image.sel(z=900).mean() == pytest.approx(0.2, rel=0.15)


def test_finite_differences_in_a_tilted_gradient():
    """A density step reflects a third at every angle. The streamer's data are a line source's."""
    x, z = 8.0 * np.indices((326, 126))
    velocity, wavelet = 1800 + 0.08 * x + 0.6 * z, ricker(DT * np.arange(290) - 0.07, 18)
    density = 1000 * 2 ** np.clip((z - 700 - 0.15 * (x - 1300)) / 8 + 0.5, 0, 1)
    sources = np.c_[np.arange(1000, 2401, 50.0), np.full(29, 10)]
    receivers = sources[:, None] - np.c_[np.arange(50, 826, 25.0), np.zeros(32)]
    data = model_shots(velocity, 8, sources, receivers, wavelet, DT, density=density)
    result = migrate_kirchhoff(
        data,
        velocity[::5, ::5],
        40,
        sources,
        receivers,
        DT,
        image_spacing=(100, 5),
        delay=0.07,
        line_source=True,
        mute=[(0, 0.25), (825, 0.62)],
    )
    for trace in result.offset_gathers.sel(x=1300):
        depth, value, _ = peak(trace)
        assert depth == pytest.approx(700, abs=2)
        assert value == pytest.approx(1 / 3, rel=0.05)


def test_a_plane_in_3d():
    x, y, side = (a.ravel() for a in np.meshgrid(*[np.arange(100, 1101, 25.0)] * 2, (0, 1)))
    half = side[:, None] * np.array([80, 60, 0])
    sources, receivers = np.c_[x, y, 0 * x] - half, np.c_[x, y, 0 * x] + half
    normal = np.array([-0.2, 0.15, 1]) / np.linalg.norm([0.2, 0.15, 1])
    data = plane_data(sources, receivers, np.array([600, 600, 400]), normal, 170, 20)
    result = migrate_kirchhoff(
        data,
        np.full((13, 13, 7), SPEED),
        100,
        sources,
        receivers,
        DT,
        image_spacing=(200, 200, 5),
        memory_gb=0.16,
    )
    for trace, angle in zip(result.offset_gathers.sel(x=600, y=600), (0, 0.23), strict=True):
        depth, value, _ = peak(trace)
        assert depth == pytest.approx(400, abs=1)
        assert value == pytest.approx(coefficient(angle), rel=0.05)


def test_tables_under_a_slow_surface():
    velocity = 700 + 1.3 * 100 * np.indices((41, 41, 31))[2]
    tables = RayTables(RayModel(velocity, 100), np.array([(2000.0, 2000, 0)]), 1e9)
    x, y, z = np.indices(tables.sizes) * tables.steps[:, None, None, None]
    away = np.hypot(x - 2000, y - 2000)
    exact = np.arccosh(1 + 1.3**2 * (away**2 + z**2) / (2 * 700 * (700 + 1.3 * z))) / 1.3
    found = np.sqrt(tables.compute(4)[0, ..., 0]).reshape(z.shape)
    np.testing.assert_allclose(found[away < z], exact[away < z], atol=1e-3)


def test_uneven_midpoints_share_out_the_survey():
    places = np.random.default_rng(0).random((900, 3)) * (1000, 500, 0)
    assert classify(places, places, 3, None).areas.sum() == pytest.approx(5e5, rel=0.08)
    line = np.c_[[0, 10, 10, 20, 40, 50, 60, 500, 510], np.zeros((9, 2))]
    assert classify(line, line, 2, None).areas[1:3].tolist() == [5, 5]


def test_depth_to_time_and_back():
    z = 4.0 * np.arange(25, 401)
    velocity = xr.DataArray([[1800], [2200]] + 0.7 * z, {"x": [5, 9], "z": z})
    top = velocity.values[:, :1]
    times = 200 / top + 2 / 0.7 * np.log(velocity.values / top)
    section = velocity.copy(data=ricker(times - 0.8, 25))
    in_time = depth_to_time(section.T, velocity)
    np.testing.assert_allclose(
        in_time.sel(time=slice(0.2, 1)) - ricker(in_time.time - 0.8, 25), 0, atol=5e-3
    )
    assert np.isnan(in_time[:, :20]).all()
    assert np.isfinite(time_to_depth(in_time, velocity)).all()
    back = time_to_depth(in_time.sel(time=slice(0.3, None)), velocity)
    xr.testing.assert_allclose(
        back.sel(z=slice(500, 1500)), section.sel(z=slice(500, 1500)), atol=0.01
    )
    assert (
        np.abs(depth_to_time(np.cos(np.pi * np.arange(400) * 0.8), 2000, dz=1)[10:-10]).max() < 0.01
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_angle": 90}, "max_angle"),
        ({"memory_gb": 1e-4}, "memory_gb allows"),
        ({"delay": 80}, "seconds"),
        ({"interval": 5000}, "many midpoints"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(InputError, match=cause):
        line(0, **options)


def test_a_coarse_image_is_named():
    points = np.c_[np.arange(0, 500, 25), np.zeros(20)]
    data = plane_data(points, points, np.array([0, 300]), np.array([0, 1]))
    with pytest.warns(GpuinvWarning, match="aliases the wavelet"):
        migrate_kirchhoff(data, np.full((11, 11), SPEED), 50, points, points, DT, image_spacing=50)
