"""The public pre-stack calls: against a dense posterior, exact physics, and awkward input."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.sparse import csr_array
from scipy.stats import multivariate_normal
from test_poststack import field

import gpuinv
from gpuinv import GpuinvWarning, InputError, invert_prestack, model_prestack
from gpuinv.methods.elastic_volumes import both_below

DT, MARGIN, ANGLES = 0.004, 30, [6, 24, 42]
WAVELET = gpuinv.make_wavelet("ricker", 30, dt=DT).values
MIXING = np.array([[0.06, 0, 0], [0.075, 0.06, 0], [0.01, -0.004, 0.02]])
COVARIANCE = MIXING @ MIXING.T
GIVEN = {"dt": DT, "covariance": COVARIANCE, "correlation_time": 3 * DT}


def properties(vp, vs, rho):
    return {"zp": vp * rho, "zs": vs * rho, "rho": rho, "vpvs": vp / vs}


def draw(shape=(150,), lengths=(0,), samples=80, noise=0.2, size=1.0, angles=ANGLES, shear=1.0):
    """Noisy Zoeppritz gathers of an earth from the prior; its background; and its properties."""
    rng = np.random.default_rng(0)
    unit = field(rng, (3, *shape, samples + 2 * MARGIN), (0, *lengths, 3))
    trend = np.linspace([2600, 1100, 2200], [3200, 1600, 2400], unit.shape[-1]).T
    trend = np.array(np.broadcast_arrays(trend[0], trend[1] * shear, trend[2], unit[0])[:3])
    rocks, inner = trend * np.exp(np.tensordot(size * MIXING, unit, 1)), slice(MARGIN, -MARGIN)
    rocks[1] = np.minimum(rocks[1], rocks[0] / 1.2)
    gathers = model_prestack(*rocks, angles, WAVELET).values[..., inner]
    gathers = gathers + rng.normal(0, noise * gathers.std(), gathers.shape)
    return gathers, trend[..., inner], properties(*rocks[..., inner])


def errors(result, truth):
    return np.array([np.std(np.log(result[n].values / true)) for n, true in truth.items()])


def coverage(result, truth):
    return np.array(
        [((result[f"{n}_p10"] < t) & (t < result[f"{n}_p90"])).mean() for n, t in truth.items()]
    )


def dense_posterior(gather, background, noise):
    """Means and spreads of ln(properties) by Aki and Richards' equation and textbook algebra."""
    size = gather.shape[-1] + 2 * MARGIN
    logs = np.log(np.pad(background, [(0, 0), (MARGIN, MARGIN)], "edge"))
    ratio = np.exp((logs[1] - logs[0])[1:] + (logs[1] - logs[0])[:-1])
    lag = np.pi * 30 * DT * (np.arange(MARGIN, size - MARGIN)[:, None] - np.arange(size - 1) - 0.5)
    ricker, steps = (1 - 2 * lag**2) * np.exp(-(lag**2)), np.diff(np.eye(size), axis=0)
    operator = np.block(
        [
            [ricker * w @ steps for w in (0.5 / (1 - s), -4 * ratio * s, 0.5 - 2 * ratio * s)]
            for s in np.sin(np.radians(ANGLES)) ** 2
        ]
    )[np.isfinite(gather).ravel()]
    prior = np.kron(COVARIANCE, np.exp(-abs(np.arange(size)[:, None] - np.arange(size)) / 3))
    seen = operator @ prior
    gain = np.linalg.solve(seen @ operator.T + noise**2 * np.eye(len(seen)), seen).T
    mean = logs.ravel() + gain @ (gather[np.isfinite(gather)] - operator @ logs.ravel())
    readout = np.kron([[1, 0, 1], [0, 1, 1], [0, 0, 1], [1, -1, 0]], np.eye(size)[MARGIN:-MARGIN])
    readout = csr_array(readout)
    variance = np.diag(readout @ prior @ readout.T) - np.sum(
        (readout @ gain) * (readout @ seen.T), 1
    )
    spread = np.sqrt(variance)
    return (readout @ mean).reshape(4, -1), spread.reshape(4, -1)


@pytest.mark.parametrize("case", ["plain", "shared mute", "own mute", "lateral Vs/Vp", "long"])
def test_the_linear_solution_is_the_dense_posterior(case):
    shear = np.linspace(0.85, 1.15, 8)[:, None] if case == "lateral Vs/Vp" else 1.0
    gathers, background, truth = draw((8,), samples=804 if case == "long" else 80, shear=shear)
    noise = 0.2 * gathers.std()
    if "mute" in case:
        gathers[: 1 if case == "own mute" else None, 2, :35] = np.nan
    result = invert_prestack(gathers, ANGLES, WAVELET, *background, noise_std=noise, **GIVEN)
    mean, spread = dense_posterior(gathers[0], background[:, 0], noise)
    found, high = (np.log([result[n + kind][0] for n in truth]) for kind in ("", "_p90"))
    assert np.sqrt(np.mean(((found - mean) / spread) ** 2)) < {
        "plain": 0.02,
        "lateral Vs/Vp": 0.12,
    }.get(case, 0.08)
    loose = {"plain": 0.01, "shared mute": 0.01}.get(case, 0.06)
    np.testing.assert_allclose((high - found) / 1.28155, spread, rtol=loose)


@pytest.mark.parametrize("noise", [0.07, 0.6])
def test_bounds_cover_truths_from_the_prior(noise):
    gathers, background, truth = draw(noise=noise)
    result = invert_prestack(gathers, ANGLES, WAVELET, *background, dt=DT, covariance=COVARIANCE)
    np.testing.assert_allclose(coverage(result, truth), 0.8, atol=0.05)
    assert result.zp_resolution.mean() > result.rho_resolution.mean() > 0
    assert result.zs_deviation_resolution > result.rho_deviation_resolution


def test_the_prior_is_fitted_when_there_is_none():
    gathers, background, truth = draw()
    result = invert_prestack(gathers, ANGLES, WAVELET, *background, dt=DT)
    told = invert_prestack(gathers, ANGLES, WAVELET, *background, **GIVEN)
    assert (errors(result, truth) < 1.1 * errors(told, truth)).all()
    np.testing.assert_allclose(coverage(result, truth)[:2], 0.8, atol=0.07)


def test_coupling_lowers_the_error_and_keeps_the_coverage():
    gathers, background, truth = draw((24, 24), (3, 3), noise=0.6)
    gathers[5, 5] = 0
    alone, coupled = (
        invert_prestack(gathers, ANGLES, WAVELET, *background, lateral_length=n, **GIVEN)
        for n in (0, 3)
    )
    assert (errors(coupled, truth) < errors(alone, truth)).all()
    np.testing.assert_allclose(coverage(coupled, truth), 0.8, atol=0.05)
    np.testing.assert_allclose(alone.zp[5, 5], (background[0] * background[2])[5, 5], rtol=1e-5)
    assert coupled.zp_resolution[5, 5].mean() > 0.3


@pytest.mark.filterwarnings("ignore:The result reaches the critical angle")
@pytest.mark.parametrize("length", [0, 2])
def test_the_exact_refinement_gains_on_strong_contrasts(length):
    gathers, background, truth = draw((64,), (length,), samples=50, noise=0.05, size=1.6)
    options = GIVEN | {"covariance": 1.6**2 * COVARIANCE, "lateral_length": length}
    gathers[3, 2, :12] = np.nan
    linear, exact = (
        invert_prestack(gathers, ANGLES, WAVELET, *background, exact=flag, **options)
        for flag in (False, True)
    )
    assert errors(exact, truth).sum() < errors(linear, truth).sum()
    np.testing.assert_allclose(coverage(exact, truth), 0.8, atol=0.07)


def test_gas_probability_is_calibrated():
    gathers, background, truth = draw()
    chance = invert_prestack(gathers, ANGLES, WAVELET, *background, **GIVEN).gas_probability.values
    zp, zs = (np.log(truth[n] / properties(*background)[n]) for n in ("zp", "zs"))
    gas = (zp < np.log(0.95)) & (zp - zs < zp / 3)
    for low, high in ((0, 0.05), (0.05, 0.2), (0.2, 1)):
        chosen = (chance >= low) & (chance <= high)
        assert gas[chosen].mean() == pytest.approx(chance[chosen].mean(), rel=0.2, abs=0.003)


@pytest.mark.parametrize("correlation", [-0.95, -0.3, 0.0, 0.6, 0.98])
def test_the_bivariate_normal_equals_scipys(correlation):
    points = np.random.default_rng(0).normal(0, 1.5, (40, 2))
    theirs = multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(points)
    np.testing.assert_allclose(both_below(*jnp.asarray(points.T), correlation), theirs, atol=2e-3)


def test_many_angles_in_any_order_with_coordinates():
    angles = np.arange(44, 0, -3)
    gathers, background, truth = draw((40,), noise=0.5, angles=angles)
    coords = {"cdp": 100 + np.arange(40), "angle": angles, "time": 2 + DT * np.arange(80)}
    named = xr.DataArray(gathers, coords).transpose("angle", "cdp", "time")
    result = invert_prestack(named, angles, WAVELET, *background[:, 0], covariance=COVARIANCE)
    assert (result.zs.dims, result.zs.units, len(result.angles)) == (
        ("cdp", "time"),
        "kg/(m2 s)",
        5,
    )
    np.testing.assert_array_equal(result.time, named.time)
    np.testing.assert_allclose(coverage(result, truth), 0.8, atol=0.06)
    with pytest.raises(InputError, match="in the order"):
        invert_prestack(named, angles[::-1], WAVELET, *background[:, 0])
    gathers[:, [n for n in range(15) if n % 3]] = 0
    thinned = invert_prestack(gathers, angles, WAVELET, *background[:, 0], **GIVEN)
    np.testing.assert_allclose(thinned.angles, angles[-3::-3], atol=1e-3)
    np.testing.assert_allclose(coverage(thinned, truth), 0.8, atol=0.06)


def test_a_wavelet_for_each_angle_comes_from_its_elastic_impedance():
    _, background, truth = draw((1,), samples=300)
    logs = truth["zp"][0] / truth["rho"][0], truth["zs"][0] / truth["rho"][0], truth["rho"][0]
    sources = [
        scale * gpuinv.make_wavelet("ricker", hz, dt=DT, phase=phase, length=0.16)
        for scale, hz, phase in ((900, 32, 0), (700, 28, 20), (1200, 24, -30))
    ]
    gather = model_prestack(*logs, ANGLES, sources).values
    gather = gather + np.random.default_rng(1).normal(0, 0.1 * gather.std(), gather.shape)
    found = [
        gpuinv.estimate_wavelet(trace, gpuinv.elastic_impedance(*logs, angle), dt=DT, length=0.16)
        for trace, angle in zip(gather, ANGLES, strict=True)
    ]
    for ours, true in zip(found, sources, strict=True):
        assert np.linalg.norm(ours.values - true.values) < 0.2 * np.linalg.norm(true)
    result = invert_prestack(gather, ANGLES, found, *background[:, 0], **GIVEN)
    before = [np.std(np.log(b / truth[n])) for n, b in properties(*background).items()]
    assert (errors(result, truth) < before).all()
    joined = xr.concat(found[::-1], xr.DataArray(ANGLES[::-1], dims="angle"))
    turned = invert_prestack(gather[::-1], ANGLES[::-1], joined, *background[:, 0], **GIVEN)
    assert turned.angles == ANGLES[::-1]
    assert turned.noise_std == pytest.approx([wavelet.noise_std for wavelet in found[::-1]])
    assert turned.coloured_noise == result.coloured_noise[::-1]


def test_wavelets_in_another_order_than_the_angles_are_refused():
    wavelets = xr.DataArray([WAVELET, 2 * WAVELET], {"angle": [30, 0]}, ("angle", "time"))
    earth = np.linspace(3000, 3300, 40), 1500, 2300
    gathers = model_prestack(*earth, [30, 0], wavelets)
    assert gathers.units == "1"
    with pytest.raises(InputError, match="wavelets are in the order"):
        model_prestack(*earth, [0, 30], wavelets)
    with pytest.raises(InputError, match="wavelets are in the order"):
        invert_prestack(gathers[::-1], [0, 30], list(wavelets), *earth, dt=DT)


def test_trends_are_recovered_and_missing_logs_predicted():
    unit = field(np.random.default_rng(0), (3, 4000), (0, 2))
    zp = np.log(7e6) + 0.1 * unit[0]
    zs, rho = 1.4 * zp - 7 + 0.06 * unit[1], 0.3 * zp + 3 + 0.02 * unit[2]
    logs = np.exp([zp - rho, zs - rho, rho])
    fit = gpuinv.fit_trends(*logs, dt=DT)
    assert [fit.zs_slope, fit.rho_slope] == pytest.approx([1.4, 0.3], abs=0.03)
    assert fit.zs_slope * zp.mean() + fit.zs_intercept == pytest.approx(zs.mean())
    assert fit.time[1] == DT
    assert all("units" in fit[name].attrs for name in fit)
    changes = np.log(logs / [fit.vp, fit.vs, fit.rho])
    np.testing.assert_allclose(fit.covariance, np.cov(changes), atol=2e-5)
    with pytest.warns(GpuinvWarning, match="no shear log"):
        guessed = gpuinv.fit_trends(np.full(99, 3000), None, 2300, dt=DT)
    np.testing.assert_allclose(guessed.vs, (3000 - 1360) / 1.16, rtol=2e-3)  # the mudrock line
    with pytest.warns(GpuinvWarning, match="no density log"):
        guessed = gpuinv.fit_trends(*logs[:2], None, dt=DT)
    assert guessed.rho_scatter > 0.01


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"angles": [6, 24]}, "2 angles"),
        ({"angles": np.radians(ANGLES)}, "radians"),
        ({"wavelets": [WAVELET] * 2}, "2 wavelets for 3 angles"),
        ({"vp": 3.0}, "vp runs from 3.*m/s"),
        ({"rho": 2.3}, "kg/m3"),
        ({"vp": 1500, "vs": 3000}, "Check the order"),
        ({"vs": np.full(7, 1500)}, "vs"),
        ({"vp": np.pad([3000.0] * 30, 5)}, "valid only from 0.02 to 0.136 s"),
        ({"vs": np.nan}, "finite"),
        ({"covariance": -np.eye(3)}, "positive"),
        ({"covariance": np.diag([9e4, 4e4, 1e4])}, "logarithms"),
        ({"noise_std": [1, 2]}, "one for each angle"),
        ({"gathers": np.full((3, 40), np.nan)}, "no data"),
        ({"gathers": np.ones(40)}, "angle, time"),
        ({"dt": 4}, "seconds"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    gather = np.random.default_rng(0).normal(0, 0.05, (3, 40))
    good = {"gathers": gather, "angles": ANGLES, "wavelets": WAVELET, "dt": DT}
    with pytest.raises(InputError, match=cause):
        invert_prestack(**good | {"vp": 3000, "vs": 1500, "rho": 2300} | change)
