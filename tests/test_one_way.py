"""One-way migration of data from closed forms and from finite differences."""

import numpy as np
import pytest
import xarray as xr

from gpuinv import migrate_one_way, model_shots, simulate_salt
from gpuinv.physics.wavelets import ricker

DT, TIME = 0.004, 0.004 * np.arange(300)
WAVELET = ricker(TIME - 0.1, 13)


def peak_depth(trace, step):
    n = np.argmax(trace)
    a, b, c = trace[n - 1 : n + 2]
    return step * (n + (a - c) / (2 * (a - 2 * b + c)))


@pytest.mark.parametrize("ghosts", [False, True])
def test_a_dipping_plane_in_3d_images_as_a_peak_at_its_depth(ghosts):
    normal, point = np.array([-0.2, 0.1, 1]) / 1.05**0.5, np.array([240, 240, 300])
    sources = np.array([(x, y, 7.0) for x in (170, 260, 350) for y in (130, 220, 310)])
    receivers = np.array(
        [(x, y, 9.0 + x / 100) for x in range(5, 480, 25) for y in range(5, 480, 25)]
    )
    data = 0
    for up, down in np.ndindex(1 + ghosts, 1 + ghosts):
        ends = sources * [1, 1, (-1) ** up], receivers * [1, 1, (-1) ** down]
        mirrors = ends[0] + 2 * np.outer((point - ends[0]) @ normal, normal)
        path = np.linalg.norm(mirrors[:, None] - ends[1], axis=-1)[..., None]
        data += (-1) ** (up + down) * ricker(TIME[:150] - 0.1 - path / 2000, 13) / path
    given = data, np.full((31, 31, 29), 2000), 16, sources, receivers, WAVELET, DT
    image = migrate_one_way(*given, mute=[[0, 0.2]], aperture=0, free_surface=ghosts).image.values
    for x, y in ((15, 15), (18, 13)):
        true = 300 + 0.2 * (16 * x - 240) - 0.1 * (16 * y - 240)
        assert peak_depth(image[x, y], 16) == pytest.approx(true, abs=3)


def test_a_short_record_on_a_sloping_seabed_images_its_reflector_alone():
    x, z = 16.0 * np.indices((76, 150))
    sources = np.column_stack([np.linspace(200, 1000, 8), np.full(8, 10)])
    receivers = np.column_stack([x[:, 0], 20 + x[:, 0] / 5])
    survey = sources, receivers, WAVELET[:220], DT
    data = model_shots(
        0 * z[:, :50] + 2000, 16, *survey, density=np.where(z > 600, 2600, 2000)[:, :50]
    )
    image = np.abs(migrate_one_way(data, 0 * z + 2000, 16, *survey).image.values[20:56])
    assert image[np.abs(z - 600)[20:56] > 150].max() < 0.25 * image.max()


def test_a_reflector_stays_flat_under_a_fast_wedge_on_both_back_ends():
    x, z = 8.0 * np.indices((201, 111))
    velocity = np.where((z > 150) & (z < 150 + 0.3 * (x - 500).clip(0)), 4000, 2000.0)
    sources = np.column_stack([np.linspace(250, 1350, 11), np.full(11, 12)])
    receivers = np.column_stack([np.arange(10, 1600, 20), np.full(80, 21)])
    survey = sources, receivers, WAVELET, DT
    data = model_shots(velocity, 8, *survey, density=np.where(z > 700, 2600.0, 2000))
    cpu, reference = (
        migrate_one_way(data, velocity[::2, ::2], 16, *survey, backend=backend)
        for backend in ("cpu", "reference")
    )
    for name in cpu:
        np.testing.assert_allclose(cpu[name], reference[name], atol=1e-4, rtol=1e-4)
    depths = [36 * 16 + peak_depth(trace[36:], 16) for trace in cpu.image.values[22:78]]
    assert np.abs(np.array(depths) - 700).max() < 10
    plain = migrate_one_way(data, np.full((101, 56), 2000), 16, *survey).image.values
    assert 30 * 16 + peak_depth(plain[70, 30:], 16) < 640


def test_a_refined_image_keeps_the_velocitys_names_and_origin():
    x, z = 40.0 * np.indices((21, 16))
    coords = {"cdp": 101 + np.arange(21), "depth": z[0], "cdp_x": ("cdp", 5e5 + x[:, 0])}
    salt = np.hypot(x - 400, z - 350) < 150
    velocity = xr.DataArray(np.where(salt, 4500, 2000), coords, ("cdp", "depth"))
    data = np.random.default_rng(0).normal(size=(1, 2, 150))
    found = migrate_one_way(data, velocity, 40, [(400, 10)], [(200, 10), (600, 10)], WAVELET, DT)
    assert found.image.dims == ("cdp", "depth")
    assert found.sizes["cdp"] > 30
    for name, ends in {"cdp": (101, 121), "cdp_x": (5e5, 500_800), "depth": (0, 600)}.items():
        np.testing.assert_allclose(found[name], np.linspace(*ends, found[name].size))
    salts = simulate_salt(velocity, 40, (20, 60), illumination=found.illumination, realisations=2)
    assert salts.buffer.dims == ("cdp", "depth")
