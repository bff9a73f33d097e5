"""Clinoforms: blocking, the layers at a well, curves and the chain, each against a known answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import xarray as xr

import gpuinv
from gpuinv import GpuinvWarning, InputError, block_logs, fit_clinoforms, refine_layers
from gpuinv.examples import clinoform as delta
from gpuinv.methods.layer_traces import stray_noise
from gpuinv.methods.well_layers import column_at_well
from gpuinv.physics.wavelets import ricker
from gpuinv.solvers.kalman import Chain, filtered, smoothed

DT, X, TIME = delta.DT, delta.X, delta.TIME
WAVELET = gpuinv.make_wavelet("ricker", 45, dt=DT)
THICKNESS = np.array([25.0, 6, 3, 14, 9, 4, 20, 7, 26])
SAND = np.arange(9) % 2 == 1


def logs(rng):
    md = np.arange(0, THICKNESS.sum(), 0.15)
    sand = SAND[np.searchsorted(THICKNESS.cumsum(), md)]
    clean = {
        "vp": (2100 + 350 * sand, 40),
        "rho": (2100 + 60 * sand, 20),
        "GR": (95 - 55 * sand, 6),
    }
    curves = {name: rng.normal(*normal) for name, normal in clean.items()}
    curves["time"] = 0.6 + np.cumsum(0.3 / clean["vp"][0])
    return xr.Dataset({name: ("md", v) for name, v in curves.items()}, {"md": 600 + md})


def test_blocks_are_the_beds_and_keep_within_their_limits():
    well = logs(np.random.default_rng(0))
    layers = block_logs(well)
    tops = layers.top_md.values[np.r_[True, np.diff(layers.sand)]]
    np.testing.assert_allclose(tops, 600 + THICKNESS.cumsum() - THICKNESS, atol=0.8)
    assert layers.sizes["layer"] == len(THICKNESS)
    assert layers.vp[layers.thickness.values.argmax()] == pytest.approx(2100, rel=0.01)
    coarse = block_logs(well, thinnest=5, thickest=12).thickness
    assert 5 <= coarse.min() < coarse.max() <= 12
    slanted = block_logs(well.assign(tvd=0.8 * well.md))
    assert slanted.thickness.sum() == pytest.approx(0.8 * THICKNESS.sum(), abs=0.2)
    with pytest.warns(GpuinvWarning, match="no gamma ray"):
        assert not block_logs(well.drop_vars("GR")).sand.any()
    with pytest.warns(GpuinvWarning, match="(sonic|density|gamma ray) has gaps, of 40 m"):
        holed = block_logs(well.where((well.md < 620) | (well.md > 660)))
    assert holed.vp_std[np.searchsorted(holed.top_md, 640) - 1] > 100
    with pytest.raises(InputError, match="no curve 'GRR'"):
        block_logs(well, shale_curve="GRR")


def test_what_was_not_logged_is_not_made_up():
    well = logs(np.random.default_rng(0))
    well["rho"] += 300 * (well.GR > 70)
    well.GR.attrs["units"] = "API"
    whole = block_logs(well)
    with pytest.warns(GpuinvWarning, match="(density|gamma ray) has gaps, of 50 m"):
        short = block_logs(well.assign(well[["rho", "GR"]].where(well.md > 650)))
    top = short.isel(layer=(short.top_md + short.thickness < 650).values)
    assert top.sizes["layer"] >= 3
    assert top.gamma.isnull().all()
    assert not top.sand.any()
    assert abs(top.rho[0] - 2400) < 2 * top.rho_std[0]
    assert top.rho_std.min() > 3 * short.rho_std[-1]
    assert short.sand.values[-3:].tolist() == whole.sand.values[-3:].tolist()
    assert (short.gamma.units, short.layer[0]) == ("API", 1)


@pytest.mark.parametrize(("shale", "step"), [(113, 6), (32, 10), (0.95, 0.1)])
def test_one_rock_is_not_split_into_sand_and_shale(shale, step):
    well = logs(np.random.default_rng(0))
    with pytest.warns(GpuinvWarning, match="one rock and not two"):
        assert not block_logs(well.assign(GR=shale - step * (well.GR < 70))).sand.any()
    assert block_logs(well.assign(GR=well.GR / 100)).sand.sum() == SAND.sum()


def test_a_trace_keeps_its_times_in_any_order():
    layers = block_logs(logs(np.random.default_rng(0)))
    trace = xr.DataArray(np.cos(200 * TIME), {"time": TIME})
    plain, turned = (
        column_at_well(given, WAVELET, layers, None, 0.01, 0, 0.002)[0]
        for given in (trace, trace.expand_dims("trace", 1))
    )
    np.testing.assert_array_equal(plain.data, turned.data)


def test_a_colour_needs_its_noise():
    seismic, curves = section([0 * X + 0.7], [1]), 0 * X + 0.7
    with pytest.raises(InputError, match="coloured_noise needs noise_std"):
        refine_layers(seismic[0], WAVELET, None, coloured_noise=0.5)
    with pytest.raises(InputError, match="coloured_noise needs noise_std"):
        gpuinv.invert_clinoforms(
            seismic, WAVELET, None, curves, well_trace=0, spacing=25, coloured_noise=0.5
        )


def trace_of(top, vp, rho, thickness):
    impedance = vp * rho
    times = top + np.cumsum(2 * thickness / vp)[:-1, None]
    return np.diff(impedance) / (impedance[1:] + impedance[:-1]) @ ricker(TIME - times, 45)


def test_the_wells_layers_are_the_optimum_and_their_bounds_cover():
    rng, names = np.random.default_rng(0), ("vp", "rho", "thickness")
    mean = np.array([2100 + 350 * SAND, 2100 + 60 * SAND, THICKNESS])
    spread, edges = (
        np.array([[0.02], [0.01], [0.05]]),
        np.cumsum(np.r_[0.6, 2 * THICKNESS / mean[0]]),
    )
    columns = dict(
        zip([*names, *(f"{n}_std" for n in names)], [*mean, *spread * mean], strict=True)
    )
    columns |= {"top_time": edges[:-1], "base_time": edges[1:]}
    prior, inside = xr.Dataset({name: ("layer", v) for name, v in columns.items()}), []

    def earth(x):
        return 0.6 + 0.002 * x[0], *(mean * np.exp(spread * x[1:].reshape(3, -1)))

    for _ in range(30):
        truth = earth(rng.normal(size=28) * np.r_[0.5, np.ones(27)])
        data = xr.DataArray(rng.normal(trace_of(*truth), 0.01), {"time": TIME})
        found = refine_layers(data, WAVELET, prior, noise_std=0.01)
        for name, true in zip((*names, "layer_zp"), (*truth[1:], truth[1] * truth[2]), strict=True):
            inside.append((found[f"{name}_p10"] < true) & (true < found[f"{name}_p90"]))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.05)

    def residuals(x):
        (top, vp, _, thickness), used = earth(x), np.isin(TIME.round(5), found.time.round(5))
        moved = top + np.cumsum(2 * thickness / vp) - edges[1:]
        return np.r_[(trace_of(*earth(x)) - data.values)[used] / 0.01, moved / 0.004, x]

    best = earth(scipy.optimize.least_squares(residuals, np.zeros(28)).x)
    np.testing.assert_allclose([found[name] for name in names], best[1:], rtol=2e-3)


def test_the_chain_equals_the_joint_gaussian():
    rng, steps, memory = np.random.default_rng(0), 6, np.array([0.9, 0.9, 0.5])
    far, first, start = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), 0.2 * np.eye(3), np.ones(3)
    slopes, data = rng.normal(size=(steps, 2, 3)), rng.normal(size=(steps, 2))
    chain = Chain(np.tile(memory, (steps, 1)), np.arange(steps) == 0, far, start, first)

    @jax.jit
    def solve(chain):
        unknown = jnp.full((steps, 3), np.nan)
        found = filtered(lambda x, d: (d[0] @ x - d[1], d[0]), chain, (slopes, data), unknown)
        return found.evidence.sum(), *smoothed(chain, found, jnp.eye(3))

    evidence, mean, errors = solve(chain)
    decay = [np.diag(memory**n) for n in range(steps)]
    own = [far + d @ (first - far) @ d for d in decay]
    prior = np.block(
        [
            [decay[i - j] @ own[j] if i > j else own[i] @ decay[j - i] for j in range(steps)]
            for i in range(steps)
        ]
    )
    design, centre = scipy.linalg.block_diag(*slopes), np.concatenate([d @ start for d in decay])
    seen, left = design @ prior @ design.T + np.eye(2 * steps), data.ravel() - design @ centre
    gain = prior @ design.T @ np.linalg.inv(seen)
    np.testing.assert_allclose(np.ravel(mean), centre + gain @ left, atol=1e-3)
    variance = np.diag(prior - gain @ design @ prior)
    np.testing.assert_allclose(np.sum(errors**2, axis=1).ravel(), variance, atol=1e-3)
    exact = -(left @ np.linalg.solve(seen, left) + np.linalg.slogdet(seen)[1]) / 2
    assert evidence == pytest.approx(exact, abs=1e-2)


def test_only_what_lies_below_the_wavelets_band_is_stray():
    rng = np.random.default_rng(0)
    traces = np.array([np.convolve(r, WAVELET, "valid") for r in rng.normal(size=(200, 400))])
    swell = 0.5 * np.cos(2 * np.pi * (6 * DT * np.arange(traces.shape[1]) + rng.random((200, 1))))
    assert stray_noise(traces, WAVELET.values, 5)[0] < 0.005
    assert stray_noise(traces + swell, WAVELET.values, 5)[0] == pytest.approx(0.125, rel=0.1)


def sigmoid(a, b, c, d, x=X):
    return c + b / (1 + np.exp(-(x - d) / a))


def section(curves, signs):
    clean = sum(s * ricker(TIME - c[:, None], 45) for s, c in zip(signs, curves, strict=True))
    noisy = np.random.default_rng(0).normal(clean, 0.15)
    return xr.DataArray(noisy, {"cdp": 1 + np.arange(len(X)), "time": TIME})


@pytest.mark.parametrize("late", [-0.25, 0.25])
def test_a_sigmoid_is_found_from_a_quarter_period_off_with_no_knot_moved(late):
    true = (600, -0.15, 0.85, 4200)
    seismic = section([sigmoid(*true)], [-1])
    seismic[150:155] = 0
    guess = (700, -0.15, 0.85 + late / 45, 4200)
    found = fit_clinoforms(seismic, WAVELET, [guess], spacing=25, polarity="decrease").isel(curve=0)
    assert [found[name].item() for name in "abcd"] == pytest.approx(true, rel=0.005)
    assert np.abs(found.horizon_time - sigmoid(*true)).max() < 2e-4
    assert found.suggested_knots == np.count_nonzero(found.warp) == 0


def test_knots_move_where_the_reflector_calls_for_it_and_curves_never_cross():
    warped = X + 250 * np.exp(-(((X - 3000) / 500) ** 2))
    older = sigmoid(700, 0.17, 0.72, 3500, warped)
    younger = np.minimum(sigmoid(700, 0.22, 0.69, 4700), older)
    seismic = section([older, younger], [1, 1])
    picks = np.column_stack([X, older + 0.001])[[20, 110, 150, 220, 380]]
    found = fit_clinoforms(seismic, WAVELET, [picks, None], spacing=25)
    assert np.sqrt(np.mean((found.horizon_time.values - [older, younger]) ** 2)) < 7e-4
    assert found.horizon_time.diff("trace").min() > -1e-6
    assert found.horizon_time.diff("curve").max() <= 0
    plain = fit_clinoforms(seismic, WAVELET, [picks], spacing=25, knots=0)
    assert (
        np.abs(plain.horizon_time - older).max() > 4 * np.abs(found.horizon_time[0] - older).max()
    )
    assert 0 < np.count_nonzero(found.warp[0]) <= 12
    assert found.suggested_knots >= 13
    sparse = seismic.assign_coords(x=("cdp", 5e5 + X))[::4]
    coarse = fit_clinoforms(sparse, WAVELET, [picks, None], spacing=100, polarity=found.polarity)
    assert (coarse.x[1], coarse.distance[1], coarse.curve[0]) == (500_100, 100, 1)
    assert np.abs(coarse.horizon_time - found.horizon_time[:, ::4]).max() < 0.003
    with pytest.warns(GpuinvWarning, match="between a peak and a trough"):
        fit_clinoforms(seismic, WAVELET, [picks + np.array([0, 0.004])], spacing=25)


@pytest.mark.parametrize(
    ("guesses", "options", "cause"),
    [
        ([None], {}, "three picks or more"),
        ([(600, 150, 720, 4000)], {}, "the seismic runs from 0.5"),
        ([[(0, 0.7), (500, 0.7), (900, 0.7)]], {}, "level"),
        ([(600, 0.1, 0.7, 4000), (600, -0.1, 0.7, 4000)], {}, "dips the other way"),
        ([(600, 0.1, 0.7, 4000)], {"knots": 2}, "4 to 64"),
        ([(600, 0.1, 0.7, 4000)], {"polarity": "peak"}, "increase"),
        ([(600, 0.1, 0.7, 4000)], {"polarity": 2}, "increase"),
        ([(600, 0.1, 0.7, 4000)], {"polarity": [1, -1]}, "one for each curve"),
    ],
)
def test_a_bad_guess_names_its_cause(guesses, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_clinoforms(section([0 * X + 0.7], [1]), WAVELET, guesses, spacing=25, **options)
