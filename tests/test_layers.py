"""Thin layers: the model against closed forms, and the sampler against quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from blackjax import diagnostics
from scipy.stats import truncnorm

import gpuinv
from gpuinv import GpuinvWarning, InputError, LayerPrior, invert_layers, model_layers
from gpuinv.backend.lanes import in_lanes
from gpuinv.methods.layer_inversion import warn_of_doubts
from gpuinv.methods.layer_model import LayerModel, Own, Paths
from gpuinv.methods.layer_prior import tabulate
from gpuinv.methods.layer_windows import Noise, Windows, cut
from gpuinv.physics.reflection import zoeppritz_both_ways
from gpuinv.physics.rock import gassmann, laminated, substituted
from gpuinv.solvers.convergence import convergence

DT, SHALE = 0.002, (2000, 2000)
TIME = DT * np.arange(160)
WAVELET = gpuinv.make_wavelet("gabor", 35, dt=DT)
ROCKS = gpuinv.RockModel(
    shale_vp=(2600, 120),
    shale_rho=(1900, 0.15, 30),
    shale_vs=(-800, 0.77, 50),
    sand_vp=(3000, 150),
    porosity=(0.6, -1.1e-4, 0.015),
    sand_vs=(-850, 0.8, 60),
)


def bed(top, thickness, vp, dip=0.0):
    """One layer in SHALE, under the analytic Gabor wavelet."""
    top, thickness, vp = (np.asarray(a)[..., None] for a in (top, thickness, vp))
    lags = TIME - top, TIME - top - 2 * thickness / vp
    first, second = (2 * np.pi * 35 * np.cos(np.radians(dip)) * lag for lag in lags)
    pair = np.cos(first) * np.exp(-(first**2) / 16) - np.cos(second) * np.exp(-(second**2) / 16)
    return (vp - 2000) / (vp + 2000) * pair


def test_the_model_has_exact_times_and_slopes():
    tops = np.array([0.1003, 0.0517, 0.315])

    @jax.jit
    def model(thickness):
        return model_layers(tops, thickness, 2500, 2000, SHALE, SHALE, WAVELET, samples=len(TIME))

    np.testing.assert_allclose(model(7.3), bed(tops, 7.3, 2500), atol=5e-6)
    slope = (bed(tops, 7.31, 2500) - bed(tops, 7.29, 2500)) / 0.02
    np.testing.assert_allclose(jax.jit(jax.jacfwd(model))(7.3), slope, atol=1e-5)
    assert jax.jit(jax.grad(lambda h: jnp.sum(model(h) ** 2)))(7.3) == pytest.approx(
        2 * np.sum(slope * bed(tops, 7.3, 2500)), rel=1e-3
    )


# The truth (top, thickness, vp), the stds of their priors, the noise and the dip.
CASES = {
    "thin": ((0.121, 4.0, 2500), (0.002, 6, 250), 0.004, 0),
    "pinched out": ((0.12, 0.0, 2500), (0.002, 6, 250), 0.004, 0),
    "cycle skip": ((0.138, 12.0, 2300), (0.012, 4, 400), 0.06, 0),
    "corrected": ((0.12, 10.0, 2500), (0.002, 4, 250), 0.004, 40),
    "reversed": ((0.124, 13.0, 1750), (0.002, 4, 250), 0.02, 0),
}
MEANS, DRAWN = (0.12, 8.0, 2400), 121


@pytest.fixture(scope="module")
def posterior():
    """The cases, truths from the prior, and a reversed, a stretched and a dead trace."""
    rng = np.random.default_rng(0)
    truth, stds, noise, dips = (np.array(part) for part in zip(*CASES.values(), strict=True))
    drawn = np.column_stack(
        [
            rng.normal(MEANS[0], 0.004, DRAWN),
            truncnorm.rvs(-8 / 5, np.inf, 8, 5, DRAWN, random_state=rng),
            rng.normal(MEANS[2], 250, DRAWN),
        ]
    )
    truth = np.r_[truth, drawn, [(0.12, 10, 2500)] * 2]
    stds = np.r_[stds, [(0.004, 5, 250)] * (DRAWN + 2)]
    noise, dips = np.r_[noise, [0.012] * (DRAWN + 2)], np.r_[dips, np.zeros(DRAWN + 2)]
    data = bed(*truth.T, dips[:, None]) + noise[:, None] * rng.normal(size=(len(truth), len(TIME)))
    data[-3], data[-2], data[-1] = -bed(0.12, 25, 3000), bed(*truth[-2], dip=35), 0
    prior = LayerPrior(
        (MEANS[0], stds[:, 0]), (MEANS[1], stds[:, 1:2]), (MEANS[2], stds[:, 2:]), (2000, 0),
        SHALE, SHALE,
    )  # fmt: skip
    traces = xr.DataArray(data, {"cdp": 100 + np.arange(len(data)), "time": TIME})
    with pytest.warns(GpuinvWarning, match="1 of 128 traces .127. have no data"):
        result = invert_layers(traces, WAVELET, prior, noise_std=noise, dip=dips, draws=600)
    draws = np.stack([result.top_time, result.thickness[..., 0], result.vp[..., 0]], -1)
    return result, draws.reshape(-1, len(data), 3), data, truth


@pytest.mark.parametrize("number", range(len(CASES)), ids=CASES)
def test_draws_equal_the_posterior_by_importance_sampling(posterior, number):
    result, draws, data, _ = posterior
    _, stds, noise, dip = list(CASES.values())[number]
    trials = np.random.default_rng(1).normal(MEANS, stds, (60_000, 3))
    trials = trials[trials[:, 1] > 0].astype(np.float32)
    misfit = np.nansum((bed(*trials.T, dip) - data[number]) ** 2, axis=1) / (2 * noise**2)
    weights = np.exp(misfit.min() - misfit)
    weights /= weights.sum()
    slack = 2 * np.sqrt(np.sum(weights**2) / 4 + 0.25 / result.ess.values[number]) + 0.01
    for ours, theirs in zip(draws[:, number].T, trials.T, strict=True):
        shares = [
            weights[theirs < level].sum() for level in np.percentile(ours, [10, 30, 50, 70, 90])
        ]
        np.testing.assert_allclose(shares, [0.1, 0.3, 0.5, 0.7, 0.9], atol=slack)
    if number == 2:
        early = weights[trials[:, 0] < 0.132].sum()
        assert result.modes[number] > 1
        assert 0.05 < early < 0.95
        assert np.mean(draws[:, number, 0] < 0.132) == pytest.approx(early, abs=0.05)


def test_truths_from_the_prior_are_covered(posterior):
    result, draws, _, truth = posterior
    ranks = (draws < truth).mean(axis=0)[len(CASES) : -3]
    assert np.mean((ranks > 0.1) & (ranks < 0.9)) == pytest.approx(0.8, abs=0.06)
    assert (result.rhat < 1.02).mean() >= 0.99
    assert draws[..., 1].min() >= 0
    assert result.thickness.dims == ("chain", "draw", "trace", "layer")
    assert (result.cdp[0], result.thickness.units) == (100, "m")
    assert result.layer[0] == 1
    assert "reruns" not in result.coords


def test_stretch_thickens_a_layer_and_a_dead_trace_keeps_its_prior(posterior):
    thickness = posterior[1][..., 1]
    assert np.percentile(thickness[:, -2], 10) > 10.5
    assert thickness[:, 3].mean() == pytest.approx(10, abs=2 * thickness[:, 3].std())
    expected = truncnorm.ppf([0.1, 0.5, 0.9], -8 / 5, np.inf, 8, 5)
    np.testing.assert_allclose(np.percentile(thickness[:, -1], [10, 50, 90]), expected, atol=0.5)


def test_a_reversed_polarity_is_noticed_though_it_fits(posterior):
    with pytest.warns(GpuinvWarning, match="stds from the prior"):
        warn_of_doubts(posterior[0].isel(trace=[-3]), ["reversed"], measured=False)


def test_measured_noise_does_not_hide_that_little_is_explained(posterior):
    pinched = posterior[0].isel(trace=[0, 1])
    with pytest.warns(GpuinvWarning, match=r"1 of 2 traces \(gone\) the best fit explains under"):
        warn_of_doubts(pinched, ["thin", "gone"], measured=True)


@pytest.mark.parametrize("gap", [slice(58, 64), slice(64, None)])
def test_missing_samples_leave_the_misfit_of_the_rest(gap):
    rng = np.random.default_rng(0)
    prior = tabulate(LayerPrior((0.12, 0.002), (9, 3), (2400, 250), (2000, 0), SHALE, SHALE), 1)
    data, paths = rng.normal(bed([0.12], 9, 2500), 0.01), Paths.vertical(prior.top.mean, 1)
    data[0, gap] = np.nan
    windows = Windows.around(lambda n: cut(data[:, None], n), 0, DT, WAVELET.values, prior, paths)
    noise = Noise(np.full((1, 1), 0.01), np.zeros((1, 1)))
    own = in_lanes(
        Own(prior, paths, windows.spectra(noise, windows.frequencies(noise), windows.missing)), 8
    )
    model, x = LayerModel.of(prior, paths, False), rng.normal(size=(3, 8))
    terms, drawn = jax.jit(lambda x: (model.terms(x, own), model.report(x, own)))(x)
    direct = np.nansum((bed(0.12 + drawn[0], drawn[1], drawn[2]) - data) ** 2, axis=1) / 0.01**2
    assert np.ptp(np.sum(terms.data**2, axis=0) - direct) < 1e-3 * np.ptp(direct)


def test_convergence_equals_blackjaxs_and_sees_a_stuck_chain():
    draws = np.random.default_rng(0).normal(size=(3, 4, 200)).cumsum(axis=-1).astype("f4")
    draws[0] = np.diff(draws[0], prepend=0)
    draws[1] = draws[0] + np.eye(4)[:, :1]
    rhat, ess = convergence(draws)
    theirs = jax.jit(lambda a: (diagnostics.rhat(a, 1, 2), diagnostics.ess_bulk(a, 1, 2)))(draws)
    np.testing.assert_allclose([rhat, ess], theirs, rtol=2e-3)
    assert rhat[0] < 1.02 < rhat[1]


def test_the_written_gradient_is_that_of_the_terms():
    """With sand, two oblique channels, losses, statics and missing samples."""
    rng, above = np.random.default_rng(0), (2500, 1100, 2300)
    sand = {"sand_fraction": ([0, 0.7], [0, 0.3]), "saturation": (0.9, 0.1), "rocks": ROCKS}
    prior = tabulate(LayerPrior((0.1, 0.002), (9, [0, 5]), None, None, above, above, **sand), 2)
    one, zero = np.ones((2, 3, 2)), np.zeros((2, 2))
    paths = Paths(
        zero + 0.1, np.ones(2), np.ones(2), one * [5e-5, 2e-4], 0 * one, one, zero + 1, zero + 1e-3
    )
    data = rng.normal(0, 0.05, (2, 2, 130))
    data[0, 1, 40:50] = np.nan
    windows = Windows.around(lambda n: cut(data, n), 0, DT, WAVELET.values, prior, paths)
    own = in_lanes(Own(prior, paths, windows.spectra(Noise(zero + 0.05, zero + 0.5), 8, 12)))
    model = LayerModel.of(prior, paths, True)
    x = jnp.asarray(rng.normal(size=(model.size, 2)))

    def plain(x):
        terms = model.terms(x, own)
        each = terms.volume - (jnp.sum(terms.data**2, 0) + jnp.sum(terms.prior**2, 0)) / 2
        return each.sum(), each

    (gradient, value), ours = jax.jit(
        lambda x: (jax.grad(plain, has_aux=True)(x), model.density(x, own))
    )(x)
    np.testing.assert_allclose(ours[0], value, rtol=1e-5)
    np.testing.assert_allclose(ours[1], gradient, rtol=1e-3, atol=1e-3)


def test_two_way_transmission_is_the_energy_that_fluids_do_not_reflect():
    sine = jnp.array([0, 0.3, 0.6])
    reflected, through = zoeppritz_both_ways((2000.0, 0.0, 1900.0), (2700.0, 0.0, 2300.0), sine)
    np.testing.assert_allclose(through, 1 - reflected**2, rtol=1e-5)


def test_laminated_sand_follows_gassmann_and_backus():
    mineral, brine, gas, pores, dry, shear = (37e9, 2650), (2.6e9, 1030), (5e7, 200), 0.3, 5e9, 5e9

    def rock(fluid):
        rho = (1 - pores) * mineral[1] + pores * fluid[1]
        modulus = gassmann(dry, mineral[0], fluid[0], pores) + 4 / 3 * shear
        return np.array([(modulus / rho) ** 0.5, (shear / rho) ** 0.5, rho])

    mixed = 1 / (0.8 / gas[0] + 0.2 / brine[0]), 0.8 * gas[1] + 0.2 * brine[1]
    found = substituted(*rock(brine)[:2], np.array(pores), 0.8, mineral, brine, gas)
    np.testing.assert_allclose(found, rock(mixed))
    shale = np.array([2400, 1000, 2350])
    vp, vs, rho = laminated(rock(mixed), shale, 0.4)
    compliance = [1 / (r[2] * r[:2] ** 2) for r in (rock(mixed), shale, np.array([vp, vs, rho]))]
    np.testing.assert_allclose(compliance[2], 0.4 * compliance[0] + 0.6 * compliance[1])


def rock_logs(rng, sand):
    """Brine-filled vp, vs and rho of ROCKS."""
    vp = np.where(sand, *(rng.normal(*v, len(sand)) for v in (ROCKS.sand_vp, ROCKS.shale_vp)))
    trends = ROCKS.sand_vs, ROCKS.shale_vs, ROCKS.porosity, ROCKS.shale_rho
    first, second, pores, rho = (rng.normal(a + b * vp, scatter) for a, b, scatter in trends)
    return vp, np.where(sand, first, second), np.where(sand, 2650 - 1620 * pores, rho)


def test_rock_trends_are_recovered_from_logs():
    sand = np.arange(20_000) % 2 == 0
    vp, vs, rho = rock_logs(np.random.default_rng(0), sand)
    found = gpuinv.fit_rocks(vp, vs, rho, 1.0 - sand)
    for name, true in vars(ROCKS).items():
        np.testing.assert_allclose(getattr(found, name), true, rtol=0.06, err_msg=name)
    with pytest.warns(GpuinvWarning, match="no shear log"):
        assert gpuinv.fit_rocks(vp, None, rho, 1.0 - sand).sand_vs[1] == pytest.approx(0.8, 0.01)
    with pytest.raises(InputError, match="0 log samples are shale"):
        gpuinv.fit_rocks(vp, vs, rho, 0 * vp)


def test_a_prior_is_placed_by_its_dimensions_names():
    def thickness(mean):
        prior = LayerPrior((0.1, 0.002), (mean, 2), (2500, 100), (2000, 0), SHALE, SHALE)
        return tabulate(prior, 8).fields["thickness"].mean

    along, down = xr.DataArray(5.0 + np.arange(8), dims="trace"), xr.DataArray([1, 2], dims="layer")
    np.testing.assert_array_equal(thickness(along), along.values[:, None])
    np.testing.assert_array_equal(thickness(along.rename(trace="cdp")), along.values[:, None])
    np.testing.assert_array_equal(thickness(down * along), along * down)
    assert thickness(down).shape == (8, 2)
    wedge = jax.eval_shape(
        lambda: model_layers(0.1, along, 2500, 2000, SHALE, SHALE, WAVELET, samples=9)
    )
    assert wedge.shape == (8, 9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"thickness": 10}, r"\(mean, std\)"),
        ({"thickness": (-1, 1)}, "zero or more"),
        ({"thickness": ([5, 5, 5], 1), "vp": ([2400, 2500], 100)}, "shapes"),
        ({"thickness": (np.full((5, 1), 9), 1)}, "for 5 traces, but there are 2"),
        ({"top_time": (xr.DataArray([0.1, 0.2], dims="layer"), 0)}, "the whole stack"),
        ({"vp": (2.5, 0.2)}, "m/s"),
        ({"rho": [2200, 2300]}, "std is over half its mean"),
        ({"rho": None}, "Or give rocks"),
        ({"below": (2000, 2.1)}, "kg/m3"),
        ({"top_time": (120, 2)}, "seconds, not ms"),
        ({"top_time": (3, 0.002)}, "no data at the layers' times"),
        ({"sand_fraction": (0.5, 0.1)}, "RockModel"),
        ({"sand_fraction": (60, 10), "rocks": ROCKS}, "from 0 to 1"),
        ({"top_time": (0.1, 0), "thickness": (9, 0), "vp": (2500, 0)}, "nothing to invert"),
    ],
)
def test_a_bad_prior_names_its_cause(change, cause):
    good = {"top_time": (0.1, 0.002), "thickness": (9, 2), "vp": (2500, 100), "rho": (2000, 0)}
    good |= {"above": SHALE, "below": SHALE}
    with pytest.raises(InputError, match=cause):
        invert_layers(
            bed([0.1, 0.1], 9, 2500), WAVELET, LayerPrior(**good | change), noise_std=0.01
        )
