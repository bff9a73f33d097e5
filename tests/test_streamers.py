"""Reconstruction and deghosting, against exact spherical waves and their mirror images."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuinv
from gpuinv import GpuinvWarning, InputError
from gpuinv.examples.arrivals import Arrivals, from_all_sides
from gpuinv.methods.streamers.channels import BEYOND, mend
from gpuinv.methods.streamers.windows import Windows
from gpuinv.physics.filters import cosine_taper
from gpuinv.physics.wavelets import ricker
from gpuinv.solvers.pursuit import posterior_mean, pursue

DT, DX, DEPTH = 0.004, 6.25, 22.5
TIMES, X = DT * np.arange(256), DX * (np.arange(80) - 40)
Y, Y_OUT = 75 * (np.arange(6) - 2.5), 12.5 * np.arange(-12, 13)
PLANE = from_all_sides(20, 6, (1e6, 2e6), (0.35, 0.65))
CURVED = from_all_sides(21, 6, (1000, 2500), (0.35, 0.65))


def record(waves, y, depth=DEPTH):
    return waves.record(
        np.stack(np.broadcast_arrays(X, np.reshape(y, (len(y), -1)), depth), -1), TIMES
    )


def components(waves, y=Y, depth=DEPTH, noise=(0.03, 0.03, 0.03)):
    found, random = record(waves, y, depth), np.random.default_rng(0)
    clean = found["p"], *found["gradient"][1:]
    return [
        a + s * a.std() * random.standard_normal(a.shape) for a, s in zip(clean, noise, strict=True)
    ]


def rebuild(data, y=Y, y_out=Y_OUT, **more):
    return gpuinv.reconstruct_wavefield(
        *data, y, y_out, **{"dx": DX, "dt": DT, "depth": DEPTH} | more
    )


def decibels(found, truth):
    return 20 * np.log10(np.linalg.norm(np.asarray(found) - truth) / np.linalg.norm(truth))


def test_the_exact_waves_obey_the_equation_of_motion_and_the_free_surface():
    found = record(CURVED, Y)
    assert decibels(gpuinv.pressure_gradient(found["velocity"], dt=DT), found["gradient"]) < -40
    across = (record(CURVED, Y + 0.05)["p"] - record(CURVED, Y - 0.05)["p"]) / 0.1
    assert decibels(across, found["gradient"][1]) < -50
    assert np.abs(record(CURVED, Y, 0.0)["p"]).max() < 1e-6


@pytest.mark.parametrize(("waves", "limit"), [(PLANE, -18), (CURVED, -15)])
def test_each_method_on_waves_aliased_five_times(waves, limit):
    data, truth = components(waves), record(waves, Y_OUT)
    result = rebuild(data)
    assert result["upgoing"].dims == ("y", "inline", "time")
    assert result.attrs["datum"] == DEPTH
    assert decibels(result["upgoing"], truth["upgoing"]) < limit
    assert decibels(result["total"], truth["p"]) < limit - 3
    interpolated = rebuild([*data[:2], None], depth=None)
    assert list(interpolated) == ["total"]
    assert decibels(interpolated["total"], truth["p"]) < limit
    assert decibels(rebuild(data, method="bandlimited")["total"], truth["p"]) > -2


def test_the_baseline_is_right_where_nothing_is_aliased():
    y = 6.25 * np.arange(-30, 31)
    found = rebuild([record(CURVED, y)["p"], None, None], y, [-3.0, 10.0])
    assert decibels(found["total"], record(CURVED, [-3.0, 10.0])["p"]) < -30


@pytest.mark.parametrize(
    ("y", "depth"),
    [
        (Y + np.array([0, 12, -10, 6, -9, 3]), DEPTH + np.array([[0], [1], [-2], [0], [2], [1]])),
        (Y[:, None] + 0.12 * X, DEPTH),
        (Y[:, None] * (1 + X / 8000) + 2e-5 * X**2, DEPTH + 0.01 * X),
    ],
    ids=["irregular", "feathered", "fanned, bent and slanted"],
)
def test_real_geometry(y, depth):
    result = rebuild(components(PLANE, y, depth), y, depth=depth, datum=15)
    assert decibels(result["upgoing"], record(PLANE, Y_OUT, 15.0)["upgoing"]) < -16


def test_jax_defines_what_numba_does():
    y, depth = Y[:4, None] + 0.05 * X, DEPTH + 0.004 * X
    data, y_out = components(CURVED, y, depth), [-100.0, 10, -160]
    tuned, defined = (rebuild(data, y, y_out, depth=depth, backend=b) for b in ("cpu", "reference"))
    assert defined.attrs["backend"] == "reference"
    for name in ("total", "upgoing"):
        assert decibels(tuned[name], defined[name].values) < -55


def test_the_pursuit_finds_a_wave_between_atoms_and_stops_at_the_noise():
    places = np.array([-1.5, -0.4, 0.6, 1.5, 2.2, -2.4])
    atoms = np.exp(1j * np.outer(places, np.linspace(-2, 2, 32))).astype(np.complex64)
    data = 100 * np.exp(1j * places[:, None] * (-2 + 4 / 31 * np.array([7.3, 20.55])))
    stacked, ones = np.float32(np.vstack([data.real, data.imag])), np.ones((6, 2), np.float32)
    picks = pursue(atoms, stacked, ones, 1e-4 * ones[0], 6 * ones[0], 3)
    np.testing.assert_allclose(picks.position[0], [7.3, 20.55], atol=0.02)
    np.testing.assert_allclose(picks.power, [[1e4, 1e4], [0, 0], [0, 0]], rtol=0.01)
    variance = np.random.default_rng(0).uniform(0, 1, (32, 1)).repeat(2, 1).astype(np.float32)
    weighted = variance[:, :1] * atoms.conj().T
    exact = weighted @ np.linalg.solve(atoms @ weighted + np.eye(6), data)
    found = posterior_mean(atoms, stacked, ones, variance)
    np.testing.assert_allclose(found, np.vstack([exact.real, exact.imag]), atol=2e-3)


def test_a_noisy_sensor_is_weighted_down():
    data, truth = components(PLANE), record(PLANE, Y_OUT)["upgoing"]
    data[1][2] += 10 * data[1].std() * np.random.default_rng(1).standard_normal(data[1][2].shape)
    measured = decibels(rebuild(data)["upgoing"], truth)
    trusting = rebuild(data, noise_std=[0.03 * data[0].std(), 0, 0], check=False)
    assert measured < min(-15, decibels(trusting["upgoing"], truth) - 5)


def test_low_frequency_noise_on_the_gradients_can_be_cut():
    data, truth = components(PLANE), record(PLANE, Y_OUT)["upgoing"]
    swell = (
        np.random.default_rng(1).normal(size=(6, 1, 1))
        * np.sin(8 * np.pi * TIMES)
        * np.hanning(256)
    )
    data[2] += 2 * data[2].std() * swell
    kept, cut = (rebuild(data, gradient_low_cut=f, check=False)["upgoing"] for f in (0, 9))
    assert decibels(cut, truth) < min(-14, decibels(kept, truth) - 3)


def test_a_shallow_cable():
    result = rebuild(components(CURVED, depth=5.0), depth=5)
    assert decibels(result["upgoing"], record(CURVED, Y_OUT, 5.0)["upgoing"]) < -13


def test_biased_gradients_on_every_other_channel():
    data = components(PLANE)
    for gradient in data[1:]:
        gradient += gradient.std()
        gradient[:, ::2] = 0
    assert decibels(rebuild(data)["upgoing"], record(PLANE, Y_OUT)["upgoing"]) < -16


def test_noise_alone_gives_nearly_nothing():
    data = np.random.default_rng(0).standard_normal((3, 6, 80, 256)) * np.reshape(
        [1, 0.1, 0.1], (3, 1, 1, 1)
    )
    assert rebuild(data)["total"].std() < 0.05


def test_dead_channels_and_a_dead_sensor():
    data = components(PLANE)
    data[0][1, 30:33], data[0][4, 0], data[2][2, 50], data[1][3] = np.nan, 0, np.inf, 0
    with pytest.warns(GpuinvWarning, match="dpdy is mostly dead on 1 of the 6"):
        result = rebuild(data)
    assert decibels(result["upgoing"], record(PLANE, Y_OUT)["upgoing"]) < -16


def test_a_gap_is_filled_along_the_cable():
    clean = record(CURVED, Y)["p"]
    live = np.ones(clean.shape[:2], bool)
    live[2, 40:43] = live[3, 20:40] = False
    filled, sound = (a[:, BEYOND:-BEYOND] for a in mend(clean * live[..., None], live))
    assert decibels(filled[2, 40:43], clean[2, 40:43]) < -25
    assert sound[2].all()
    assert np.array_equal(sound[3], live[3])


def test_places_far_from_data_are_nan_and_any_order_or_unit_will_do():
    data = components(PLANE)
    with pytest.warns(GpuinvWarning, match="too far"):
        result = rebuild(
            [1e-9 * a[::-1] for a in data], Y[::-1] + 6e6, 6e6 + np.array([50, 400, -100.0])
        )
    assert np.isnan(result["total"][1]).all()
    assert (
        decibels(1e9 * result["total"][[2, 0]], rebuild(data, y_out=[-100, 50])["total"].values)
        < -50
    )


def test_coordinates_are_kept():
    coords = {"x": X, "time": 2 + TIMES, "cable": list("abcdef")}
    data = [xr.DataArray(a, coords, ("cable", "x", "time")) for a in components(PLANE)]
    data[1] = data[1].transpose("time", "x", "cable")
    result = gpuinv.reconstruct_wavefield(*data, Y, [0.0], depth=DEPTH)
    assert result["total"].dims == ("y", "x", "time")
    assert result["time"][0] == 2
    data[2] = data[2].assign_coords(time=TIMES)
    with pytest.raises(InputError, match="dpdz and p differ in their 'time'"):
        gpuinv.reconstruct_wavefield(*data, Y, [0.0], depth=DEPTH)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, y, z: (p, -y, z), "polarity of dpdy"),
        (lambda p, y, z: (p, y, -z), "polarity of dpdz"),
        (lambda p, y, z: (-p, y, z), "polarity of p "),
        (lambda p, y, z: (p, z, y), "swapped"),
        (lambda p, y, z: (p, y / 1025, z), "dpdy is too weak"),
        (lambda p, y, z: (p, y, z * 1025), "dpdz is too strong"),
        (lambda p, y, z: (p, y[:, 1:], z), "dpdy has shape"),
        (lambda p, y, z: (p, y, 0 * z), "Every trace of dpdz is dead"),
    ],
)
def test_components_that_do_not_match_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        rebuild(change(*components(CURVED)))


def test_a_wrong_depth_or_gain_is_warned_of():
    p, dpdy, dpdz = components(CURVED)
    with pytest.warns(GpuinvWarning, match=r"depth of about 22\.5 m"):
        rebuild([p, dpdy, dpdz], depth=18)
    with pytest.warns(GpuinvWarning, match="dpdz does not suit"):
        rebuild([p, dpdy, 3 * dpdz])
    with pytest.warns(
        GpuinvWarning, match="p seems early against the other components, by about 4"
    ):
        rebuild([np.roll(p, -1, axis=-1), dpdy, dpdz])
    dpdy[:, 30:45] = 0
    with pytest.warns(GpuinvWarning, match="dpdy is dead on many streamers at the same"):
        rebuild([p, dpdy, dpdz], check=False)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"depth": None}, "Give depth"),
        ({"depth": -22.5}, "below the sea"),
        ({"velocity": 1.5}, "the water's"),
        ({"dt": 4}, "not ms"),
        ({"y": Y[:5]}, "6 streamers"),
        ({"y": Y / 1000}, "in metres"),
        ({"method": "mimp"}, "Did you mean 'mimap'"),
        ({"noise_std": 0.1}, "three items"),
    ],
)
def test_bad_arguments(more, message):
    with pytest.raises(InputError, match=message):
        rebuild(np.ones((3, 6, 16, 16)), **more)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(16, 9000), st.integers(24, 300))
def test_windows_add_up_to_one(samples, length):
    windows, total = Windows.over(samples, length), np.zeros(2 * samples)
    for start, taper in zip(*windows, strict=True):
        total[start : start + len(taper)] += taper**2
    assert windows.starts[-1] < samples
    np.testing.assert_allclose(total[:samples], 1, 1e-5)


def test_the_ghost_of_a_slanted_cable():
    waves = Arrivals(np.array([[30.0, -20, 150]]), np.array([0.0]), np.array([1.0]), 18.0)
    x, y = np.meshgrid(10.0 * np.arange(-40, 41), 10.0 * np.arange(-36, 37))
    times, depth = DT * np.arange(64), 20 + x / 40
    upgoing = waves.record(np.stack([x, y, 0 * x + 20], -1), times)["upgoing"]
    taper = np.outer(cosine_taper(73, 0.4), cosine_taper(81, 0.4))[..., None]
    found = gpuinv.model_ghost(upgoing * taper, depth, dx=10, dy=10, dt=DT)
    truth, near = waves.record(np.stack([x, y, depth], -1), times), np.s_[26:44, 32:54, :50]
    for name, exact in zip(
        ("p", "dpdy", "dpdz"), (truth["p"], *truth["gradient"][1:]), strict=True
    ):
        assert decibels(found[name].values[near], exact[near]) < -25


def test_the_ghost_follows_names_and_coordinates():
    values = np.random.default_rng(0).standard_normal((9, 12, 32))
    plain = gpuinv.model_ghost(values, 20, dx=12.5, dy=10, dt=DT)
    upgoing = plain["p"].copy(data=values)
    for other in (upgoing, upgoing.transpose("inline", "time", "y"), upgoing[::-1]):
        found = gpuinv.model_ghost(other, 20).sortby("y")
        np.testing.assert_allclose(found["dpdy"], plain["dpdy"], atol=1e-5)
    with pytest.raises(InputError, match="by dy = 25 m"):
        gpuinv.model_ghost(upgoing, 20, dy=25)
    for other in (upgoing, upgoing.rename(inline="x")):
        with pytest.raises(InputError, match="by dx = 25 m"):
            gpuinv.model_ghost(other, 20, dx=25)
    with pytest.raises(InputError, match="Give dx"):
        gpuinv.model_ghost(upgoing.assign_coords(inline=1 + np.arange(12)), 20)


def test_plain_arrays_get_the_same_frame_from_each_call():
    values, depth = np.tile(ricker(TIMES[:48] - 0.1, 25), (1, 16, 1)), np.linspace(10, 30, 16)
    p = gpuinv.model_ghost(values[0], depth, dx=DX, dt=DT)["p"]
    found = gpuinv.deghost_streamers(p.values[None], depth, dx=DX, dt=DT)
    assert found.dims == gpuinv.pressure_gradient(values, dt=DT).dims == ("streamer", *p.dims)
    assert found.coords.identical(p.coords)
    np.testing.assert_array_equal(p["inline"], DX * np.arange(16))


def test_a_slant_fills_the_notch_that_a_level_cable_leaves():
    sines, x = np.array([0.0, 0.2, -0.3, 0.45]), 12.5 * np.arange(-48, 48)
    origins = 4000 * np.column_stack([sines, 0 * sines, np.sqrt(1 - sines**2)])
    waves = Arrivals(origins, np.linspace(0.3, 0.6, 4) - 4000 / 1500, np.full(4, 4000.0), 25.0)

    def error(depth):
        truth = waves.record(np.column_stack([x, 0 * x, depth]), TIMES)
        p = truth["p"] + 0.01 * np.random.default_rng(0).standard_normal(truth["p"].shape)
        p[40] = np.nan
        return decibels(gpuinv.deghost_streamers(p, depth, dx=12.5, dt=DT), truth["upgoing"])

    with pytest.warns(GpuinvWarning, match="nearly level"):
        level = error(np.full(96, 25.0))
    assert error(np.linspace(10, 40, 96)) < min(-18, level - 3)


def test_repeatability_has_its_known_values():
    a, b = np.random.default_rng(0).standard_normal((2, 4000))
    monitor = np.array([a, -a, b, np.roll(a, 2), 0 * a])
    scores = gpuinv.repeatability(np.tile(a, (5, 1)), monitor, dt=DT)
    np.testing.assert_allclose(scores["nrms"], [0, 200, 141, 141, np.nan], atol=2)
    np.testing.assert_allclose(scores["predictability"], [100, 100, 0, 100, np.nan], atol=2)
    late = gpuinv.repeatability(a, np.append(b[:100], a[100:]), dt=DT, window=(0.4, 9))
    assert late["nrms"] == 0


def test_predictability_is_bounded_or_null():
    series = np.random.default_rng(0).standard_normal((50, 370))

    def traces(frequency, delay=0.0):
        wavelet = ricker(DT * np.arange(-60, 61) - delay, frequency)
        return np.array([np.convolve(own, wavelet, "valid") for own in series])

    with pytest.warns(GpuinvWarning, match="spectra differ"):
        apart = gpuinv.repeatability(traces(10), traces(30), dt=DT)["predictability"]
    assert apart.isnull().mean() > 0.9
    shifted = gpuinv.repeatability(traces(10), traces(10, 0.012), dt=DT)["predictability"]
    assert ((shifted > 85) & (shifted <= 100)).all()
