"""From gathers to angle stacks: angles, mutes and alignment."""

import numpy as np
import pytest
import xarray as xr

from gpuinv import GpuinvWarning, InputError, stack_angles
from gpuinv.methods.angles import incidence_angles

DT = 0.004
TIME = DT * np.arange(500)


def events(time, seed=0):
    """A band-limited trace, known at any time."""
    rng = np.random.default_rng(seed)
    lag = np.pi * 28 * (np.asarray(time)[..., None] - rng.uniform(-0.1, 2.1, 300))
    return (1 - 2 * lag**2) * np.exp(-(lag**2)) @ rng.normal(size=300)


def gradient_angles(offsets, time, v0=1800, k=0.7):
    """Rays in v0 + k z are circles about the depth where the velocity would be zero."""
    top, half = v0 / k, np.asarray(offsets, float)[:, None] / 2
    bottom = top * np.exp(k * time / 2)
    return np.degrees(np.arctan2(2 * bottom * half, bottom**2 - top**2 - half**2))


def test_angles_equal_those_of_a_linear_gradient():
    offsets = np.arange(100, 3001, 290)
    found = incidence_angles(offsets[None], 1800 * np.exp(0.35 * TIME)[None], DT, 150)[0]
    true = gradient_angles(offsets, TIME[150:])
    np.testing.assert_allclose(found[true < 55], true[true < 55], atol=0.3)


def test_offset_gathers_stack_to_their_stated_angles():
    offsets, time = np.arange(50, 3000, 100), TIME[200:]
    intercept, gradient = events(time), -2 * events(time, 1)
    sines = np.sin(np.radians(gradient_angles(offsets, time))) ** 2
    gathers = xr.DataArray(intercept + gradient * sines, {"offset": offsets, "time": time})
    velocity = xr.DataArray(1800 * np.exp(0.35 * TIME[::5]), {"time": TIME[::5]})
    stacks = stack_angles(gathers, velocity=velocity, max_shift=0)
    true = intercept + gradient * np.sin(np.radians(stacks.angle.values))[:, None] ** 2
    live = np.isfinite(stacks.values)
    assert live[:2].all()
    assert live[2].mean() > 0.9
    np.testing.assert_allclose(stacks.values[live], true[live], atol=0.02 * true.std())
    with pytest.raises(InputError, match="velocity starts at 0.8 s"):
        stack_angles(gathers, velocity=velocity.sel(time=slice(0.8, None)))


def test_a_mute_neither_dilutes_nor_tilts_a_stack():
    angles = np.arange(1, 45, 2)
    gather = events(TIME) * (1 - 2 * np.sin(np.radians(angles))[:, None] ** 2)
    stacks = stack_angles(gather, angles=angles, dt=DT, outer_mute=[[0, 20], [1, 45]], max_shift=0)
    true = events(TIME) * (1 - 2 * np.sin(np.radians(stacks.angle.values))[:, None] ** 2)
    assert np.isnan(stacks[2, :100]).all()
    assert np.isfinite(stacks[:, 200:]).all()
    np.testing.assert_allclose(stacks.fillna(xr.DataArray(true, stacks.coords)), true, atol=0.02)


def test_residual_moveout_is_removed_and_none_is_invented():
    rng, late = np.random.default_rng(0), 0.005 * np.sin(2 * TIME + 0.5)
    options = {"angles": [7, 22, 37], "dt": DT}
    true = events(TIME)
    noise = rng.normal(0, 0.1 * true.std(), (3, len(TIME)))
    moved = np.array([events(TIME - n * late) for n in range(3)])
    assert np.std(moved[2] - true) > true.std()
    assert np.std(stack_angles(moved + noise, **options)[2] - true) < 0.25 * true.std()
    reversed_far = np.array([true, 0.3 * true, -true]) + noise
    kept = stack_angles(reversed_far, **options)
    assert np.std(kept - reversed_far) < 0.05 * true.std()


def test_empty_ranges_and_bad_input():
    gather = np.array([events(TIME)] * 4)
    with pytest.warns(GpuinvWarning, match="30-45 degree stack is left out"):
        assert stack_angles(gather, angles=[4, 11, 18, 25], dt=DT).sizes["angle"] == 2
    thin = np.array([[events(TIME)] * 12] * 4)
    thin[0, 1:] = 0
    with pytest.warns(GpuinvWarning, match="25% of the 0-15 degree stack has under a third"):
        stack_angles(thin, angles=range(12), dt=DT, ranges=[[0, 15]])
    for options, cause in (
        ({"angles": [0.1, 0.2, 0.4, 0.6]}, "radians"),
        ({"offsets": range(4)}, "offsets and velocity"),
        ({"angles": range(3)}, "4 traces"),
        ({"angles": [100, 200, 300, 400]}, "no data lie in the angle ranges"),
        ({"angles": range(4), "ranges": [[0, 20], [10, 30]]}, "overlapping"),
        ({"angles": range(4), "outer_mute": [[1000, 30]]}, "seconds"),
        ({"offsets": range(4), "velocity": 2.5}, "m/s"),
    ):
        with pytest.raises(InputError, match=cause):
            stack_angles(gather, dt=DT, **options)
