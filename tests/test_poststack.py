"""The public inversion: accuracy, honest bounds, and what it does with awkward input."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import convolve1d, gaussian_filter1d

from gpuinv import GpuinvWarning, InputError, estimate_wavelet, invert_poststack, make_wavelet

DT, FINER, LEVEL = 0.004, 5, 6e6
WAVELET = make_wavelet("ricker", 30, dt=DT).values


def field(rng, shape, lengths):
    """Unit Gaussian noise with exponential correlation along each axis."""
    values = rng.normal(size=shape)
    for axis, length in enumerate(lengths):
        view, rho = np.moveaxis(values, axis, 0), np.exp(-1 / (length or 1e-9))
        for i in range(1, len(view)):
            view[i] = rho * view[i - 1] + np.sqrt(1 - rho**2) * view[i]
    return values


def record(logs, rng, noise=0.2):
    """Exact reflection coefficients on a finer grid; the earth goes on beyond the window."""
    fine = np.repeat(logs, FINER, axis=-1)
    reflection = np.tanh(np.diff(fine, axis=-1, prepend=fine[..., :1]) / 2)
    # Each interface lies half a fine step before its sample.
    time = DT / FINER * (np.arange(-100, 101) + 0.5)
    source = (1 - 2 * (np.pi * 30 * time) ** 2) * np.exp(-((np.pi * 30 * time) ** 2))
    clean = convolve1d(reflection, source)[..., FINER // 2 :: FINER][..., 20:-20]
    return clean + rng.normal(0, noise * clean.std(), clean.shape), LEVEL * np.exp(
        logs[..., 20:-20]
    )


def prior_draw(lateral=(0,), shape=(300,), seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    return record(0.08 * field(rng, (*shape, 190), (*lateral, 4)), rng, noise)


def error(result, truth):
    return np.sqrt(np.mean(np.log(result.zp.values / truth) ** 2))


def coverage(result, truth):
    return np.mean((result.zp_p10.values < truth) & (truth < result.zp_p90.values))


@pytest.mark.parametrize("noise", [0.07, 0.2, 0.6])
def test_default_bounds_cover_truths_from_the_prior(noise):
    seismic, truth = prior_draw(noise=noise)
    result = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    assert 0.77 < coverage(result, truth) < 0.83
    assert result.prior_std == pytest.approx(0.08, rel=0.1)
    assert result.noise_std == pytest.approx(noise * seismic.std() / np.hypot(1, noise), rel=0.05)
    assert error(result, truth) < 0.07


def test_coupling_lowers_the_error_and_stays_honest():
    seismic, truth = prior_draw((4, 4), (40, 50), noise=0.8)
    alone, coupled = (
        invert_poststack(seismic, WAVELET, LEVEL, dt=DT, lateral_length=length) for length in (0, 4)
    )
    assert error(coupled, truth) < 0.95 * error(alone, truth)
    assert 0.75 < coverage(coupled, truth) < 0.85


def test_dead_traces_are_filled_from_their_neighbours():
    seismic, truth = prior_draw((6, 6), (30, 30))
    dead = np.random.default_rng(1).random((30, 30)) < 0.15
    seismic[dead] = np.where(np.arange(dead.sum()) % 2, np.nan, 0)[:, None]
    alone = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    np.testing.assert_allclose(alone.zp.values[dead], LEVEL)
    width = np.log(alone.zp_p90 / alone.zp).values
    np.testing.assert_allclose(width[dead], 1.2816 * alone.prior_std, rtol=1e-3)
    coupled = invert_poststack(seismic, WAVELET, LEVEL, dt=DT, lateral_length=6)
    assert np.std(np.log(coupled.zp.values / truth)[dead]) < 0.75 * np.std(np.log(truth))
    assert 0.75 < coverage(coupled, truth) < 0.85


def test_a_mute_is_missing_data_not_a_quiet_earth():
    seismic, truth = prior_draw()
    seismic[:, :50] = 0
    result = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    for part in (slice(0, 45), slice(45, 60), slice(60, None)):
        assert 0.75 < coverage(result.isel(time=part), truth[:, part]) < 0.88


def test_realisations_are_seeded_and_match_the_bounds():
    seismic, _ = prior_draw((3,), (60,))
    options = {"dt": DT, "lateral_length": 3, "realisations": 30}
    result, again, other = (
        invert_poststack(seismic, WAVELET, LEVEL, seed=s, **options) for s in (1, 1, 2)
    )
    assert result.zp_realisations.dims == ("realisation", "trace", "time")
    assert result.realisation.values.tolist() == list(range(1, 31))
    assert 0.78 < coverage(result, result.zp_realisations.values) < 0.82
    xr.testing.assert_identical(result, again)
    assert not np.allclose(result.zp_realisations, other.zp_realisations)


def test_blocky_recovers_layers_better():
    rng = np.random.default_rng(0)
    beds = np.cumsum(rng.random((50, 240)) < 0.06, axis=1)
    seismic, truth = record(np.take_along_axis(rng.normal(0, 0.1, beds.shape), beds, 1), rng, 0.1)
    background = np.exp(gaussian_filter1d(np.log(truth), 12))
    smooth, blocky = (
        invert_poststack(seismic, WAVELET, background, dt=DT, blocky=b) for b in (False, True)
    )
    assert error(blocky, truth) < 0.85 * error(smooth, truth)
    assert np.mean(np.abs(np.diff(np.log(blocky.zp))) < 1e-3) > 0.5


def test_noise_inside_the_band_is_assumed_or_taken_from_the_tie():
    clean, truth = prior_draw(noise=0)
    noise = convolve1d(np.random.default_rng(1).normal(size=clean.shape), WAVELET)
    seismic = clean + 0.4 * clean.std() * noise / noise.std()
    with pytest.warns(GpuinvWarning, match="cannot be measured"):
        invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    result = invert_poststack(
        seismic, estimate_wavelet(seismic[:3], truth[:3], dt=DT), LEVEL, dt=DT
    )
    assert result.noise_std == pytest.approx(0.4 * clean.std(), rel=0.2)
    assert result.coloured_noise > 0.5
    assert 0.75 < coverage(result, truth) < 0.95
    exact = invert_poststack(clean, WAVELET, LEVEL, dt=DT, noise_std=0)
    assert error(exact, truth) < 0.6 * error(result, truth)


def test_any_array_type_scale_and_precision_give_one_result():
    seismic, _ = prior_draw((0, 0), (3, 4))
    plain = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    coords = {"iline": [5, 6, 7], "xline": np.arange(4), "time": 1 + DT * np.arange(150)}
    labelled = xr.DataArray(seismic, coords).transpose("time", "iline", "xline")
    result = invert_poststack(labelled, WAVELET, xr.full_like(labelled.time, LEVEL))
    assert result.zp.units == "kg/(m2 s)"
    xr.testing.assert_allclose(result.zp, xr.DataArray(plain.zp.values, coords))
    for scale in (1e-9, 1e9):
        scaled = invert_poststack(jnp.asarray(seismic * scale), WAVELET * scale, LEVEL, dt=DT)
        np.testing.assert_allclose(scaled.zp, plain.zp, rtol=2e-3)
    with jax.enable_x64():
        np.testing.assert_allclose(
            invert_poststack(seismic, WAVELET, LEVEL, dt=DT).zp, plain.zp, rtol=1e-5
        )
    assert not jax.config.jax_enable_x64
    assert invert_poststack(seismic[0, 0], WAVELET, LEVEL, dt=DT).zp.dims == ("time",)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wavelet": WAVELET[1:]}, "odd length"),
        ({"wavelet": 1e-4 * WAVELET}, "too strong for the wavelet"),
        ({"wavelet": make_wavelet("ricker", 30, dt=0.002)}, "sampled at 0.002"),
        ({"background": np.ones(7)}, "does not fit"),
        ({"background": -1.0}, "positive"),
        ({"background": np.pad([LEVEL] * 100, 25)}, r"from 0.1 to 0.496 s.*25:125"),
        ({"dt": None}, "Give dt"),
        ({"dt": 4}, "seconds, not ms"),
        ({"noise_std": -1}, "noise_std"),
        ({"lateral_length": -1}, "lateral_length"),
        ({"seismic": np.full((2, 150), np.nan)}, "no data"),
        ({"backend": "gpu"}, "backend"),
    ],
)
def test_bad_arguments(change, cause):
    good = {"seismic": prior_draw(shape=(4,))[0], "wavelet": WAVELET, "background": LEVEL, "dt": DT}
    with pytest.raises(InputError, match=cause):
        invert_poststack(**good | change)


def test_stating_more_noise_widens_the_bounds_and_too_little_is_overruled():
    seismic, truth = prior_draw(shape=(40,), noise=0.3)
    results = [
        invert_poststack(seismic, WAVELET, LEVEL, dt=DT, noise_std=s * seismic.std())
        for s in (0.3, 0.6, 1, 3)
    ]
    assert (np.diff([np.log(r.zp_p90 / r.zp_p10).mean() for r in results]) > 0).all()
    with pytest.warns(GpuinvWarning, match="used instead"):
        assert error(invert_poststack(seismic, WAVELET, LEVEL, dt=DT, noise_std=0), truth) < 0.07


@pytest.mark.parametrize("fault", ["band-passed noise", "offset", "scattered NaN", "null", "hole"])
def test_estimates_survive_faults_in_the_data(fault):
    seismic, truth = prior_draw(shape=(60,), noise=0 if fault == "band-passed noise" else 0.2)
    rng = np.random.default_rng(1)
    if fault == "band-passed noise":
        noise = convolve1d(
            rng.normal(size=seismic.shape), make_wavelet("ormsby", [3, 6, 75, 85], dt=DT)
        )
        seismic += 0.4 * seismic.std() * noise / noise.std()
    elif fault == "offset":
        seismic += 0.15 * seismic.std()
    elif fault == "hole":
        seismic[::2, 60:90] = 0
    else:
        seismic[rng.random(seismic.shape) < 0.05] = np.nan if fault == "scattered NaN" else 1e30
    result = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    assert error(result, truth) < 0.9 * 0.08
    assert 0.7 < coverage(result, truth) < 0.9


def test_a_noise_burst_is_reported():
    seismic, _ = prior_draw(shape=(40,))
    seismic[3, 70:75] *= 300
    with pytest.warns(GpuinvWarning, match="not credible"):
        result = invert_poststack(seismic, WAVELET, LEVEL, dt=DT)
    assert result.prior_std == pytest.approx(0.08, rel=0.2)


def test_an_estimated_wavelet_skips_mutes_and_can_be_rescaled():
    seismic, truth = prior_draw(shape=(12,))
    seismic[:, :60] = 0
    wavelet = estimate_wavelet(seismic, truth, dt=DT)
    assert wavelet.max() == pytest.approx(1, abs=0.1)
    plain, scaled = (invert_poststack(s * seismic, s * wavelet, LEVEL, dt=DT) for s in (1, 1000))
    np.testing.assert_allclose(scaled.zp, plain.zp, rtol=2e-3)
