"""Time conversion, the tie and the background, on wells with known answers."""

import numpy as np
import pytest
import xarray as xr

from gpuinv import GpuinvWarning, InputError, make_wavelet, read_deviation
from gpuinv.methods.background import Control, WellInterpolation, impedance_trend
from gpuinv.methods.tie import tie_wells, warn_of_weak_ties
from gpuinv.methods.timedepth import TimeLog, despike, logs_to_time, well_path
from gpuinv.methods.wavelets import statistical_wavelet
from gpuinv.physics.wavelets import constant_phase

DT = 0.004
TIMES = 1 + DT * np.arange(200)


def gradient_well(time_factor=1):
    """A straight 30 degree hole in v = 1800 + 0.6 z, with a sonic that reads 4 % fast."""

    def twt(z):
        return 2 / 0.6 * np.log1p(0.6 * z / 1800)

    md, levels = np.arange(1000, 2500, 0.5), np.arange(200, 2400, 150.0)
    z = md * np.cos(np.radians(30)) - 25
    logs = xr.Dataset(
        {"vp": ("md", 1.04 * (1800 + 0.6 * z)), "rho": ("md", 2200 + 0 * z)}, {"md": md}
    )
    checkshot = xr.Dataset(
        {"tvdss": ("level", levels), "twt": ("level", time_factor * twt(levels))}
    )
    columns = {"inclination": 30, "azimuth": 0, "east": 0, "north": 0, "tvd": 0}
    survey = xr.Dataset({k: ("md", [v, v]) for k, v in columns.items()}, {"md": [0, 3000]})
    return logs, checkshot, survey, twt(z)


def test_deviation_and_drift_give_the_true_time():
    *files, exact = gradient_well()
    log = logs_to_time("w", *files, 25, [])
    np.testing.assert_allclose(log.time[400:-400], exact[400:-400], atol=1e-4)
    np.testing.assert_allclose(log.offsets[:, 1], log.md / 2, rtol=1e-6)
    with pytest.raises(InputError, match="Set kb"):
        logs_to_time("w", *files, None, [])
    with pytest.raises(InputError, match="one-way"):
        logs_to_time("w", *gradient_well(0.5)[:3], 25, [])
    with pytest.warns(GpuinvWarning, match="Gardner"):
        logs_to_time("w", files[0][["vp"]], *files[1:], 25, [])


def test_a_distant_checkshot_asks_for_a_deviation():
    logs, checkshot, *_ = gradient_well()
    with pytest.warns(GpuinvWarning, match="nearest checkshot.*taken as vertical.*deviation"):
        logs_to_time("w", logs, checkshot.isel(level=[0, 1]), None, 25, [])


def test_despiking_keeps_beds():
    md = np.arange(0, 50, 0.15)
    beds = np.where((md > 20) & (md < 22), 4500.0, 2500.0)
    spiky = beds.copy()
    spiky[[40, 41, 250]] = 1200, 1300, 6000
    cleaned, count = despike(md, spiky)
    np.testing.assert_allclose(cleaned, beds)
    assert count == 3


@pytest.mark.parametrize(("frequency", "gain"), [(40, 1), (140, 0), (230, 0)])
def test_upscaling_does_not_alias(frequency, gain):
    time = np.arange(0.8, 2, 1e-4)
    log = TimeLog("w", time, time, np.sin(2 * np.pi * frequency * time), np.zeros((len(time), 2)))
    exact = gain * np.sin(2 * np.pi * frequency * TIMES)
    np.testing.assert_allclose(log.upscaled(TIMES, DT), exact, atol=0.01)


def tied(shift=0.0, stretch=0.0, phase=0.0, noise=0.25, seed=0, **options):
    """Tie a log whose times are wrong by a shift and a bow of this greatest slope."""
    rng = np.random.default_rng(seed)
    time = np.arange(0.85, 1.95, 2e-4)
    logs = 15.5 + rng.normal(0, 0.1, len(time))[np.cumsum(rng.random(len(time)) < 0.03)]
    source = 100 * make_wavelet("ricker", 30, dt=2e-4, phase=phase).values
    clean = np.interp(TIMES, time[1:], np.convolve(np.tanh(np.diff(logs) / 2), source, "same"))
    trace = clean + rng.normal(0, noise * clean.std(), len(TIMES))
    wrong = time - shift - stretch * 0.8 / (2 * np.pi) * np.sin(2 * np.pi * (time - 1) / 0.8)
    log = TimeLog("w", time, wrong, logs, np.zeros((len(time), 2)))
    tie = tie_wells([log], [trace], TIMES, statistical_wavelet(trace[None], DT), **options)
    inside = (time > TIMES[0]) & (time < TIMES[-1])
    return tie, np.sqrt(np.mean((tie.wells[0].log.time - time)[inside] ** 2)), noise * clean.std()


@pytest.mark.parametrize(("shift", "phase"), [(0.013, 0), (-0.009, 40), (0.005, -170)])
def test_shift_phase_polarity_scale_and_noise(shift, phase):
    tie, timing, noise = tied(shift=shift, phase=phase)
    assert timing < 0.0012
    assert tie.wells[0].stretch == 0
    assert (constant_phase(tie.wavelet) - phase + 180) % 360 - 180 == pytest.approx(0, abs=14)
    true = 100 * make_wavelet("ricker", 30, dt=DT).values
    assert np.linalg.norm(tie.wavelet) == pytest.approx(np.linalg.norm(true), rel=0.12)
    assert tie.noise.std == pytest.approx(noise, rel=0.3)


def test_stretch_is_found_and_bounded():
    rigid, free, bounded = (tied(stretch=0.04, max_stretch=limit) for limit in (0, 0.05, 0.02))
    assert free[1] < 0.4 * rigid[1]
    assert free[0].wells[0].correlation > 0.93 > rigid[0].wells[0].correlation
    assert 0 < bounded[0].wells[0].stretch <= 0.02 + 1e-9


def test_a_weak_tie_warns_and_counts_as_noise():
    tie, _, noise = tied(noise=2)
    assert tie.noise.std == pytest.approx(noise, rel=0.2)
    with pytest.warns(GpuinvWarning, match="Weak tie at well w"):
        warn_of_weak_ties(tie)


@pytest.mark.filterwarnings("ignore:.*(peaks|limit|call for)")
def test_a_tie_at_chance_level_is_no_tie():
    with pytest.warns(GpuinvWarning, match="No tie at well w.*undetermined.*state the wavelet"):
        warn_of_weak_ties(tied(noise=100)[0])
    stated, *_ = tied(noise=100, least_squares=False, phases=np.zeros(1), scale=100)
    with pytest.warns(GpuinvWarning, match="No tie at well w.*Nothing confirms"):
        warn_of_weak_ties(stated)


@pytest.mark.filterwarnings("ignore::gpuinv.GpuinvWarning")
def test_few_unrelated_traces_pass_for_a_short_tie():
    rng, base = np.random.default_rng(0), make_wavelet("ricker", 30, dt=DT).values
    time, passed = np.arange(0.85, 1.3, 1e-3), []
    for _ in range(60):
        logs = 15.5 + rng.normal(0, 0.1, len(time))[np.cumsum(rng.random(len(time)) < 0.15)]
        log = TimeLog("w", time, time, logs, np.zeros((len(time), 2)))
        trace = np.convolve(rng.standard_normal(len(base) + 34), base, "valid")
        passed.append(tie_wells([log], [trace], TIMES[:35], base, max_stretch=0).wells[0].real)
    assert np.mean(passed) <= 0.15


def test_a_stated_phase_reads_back_exactly():
    for phase in (0, 180):
        assert constant_phase(make_wavelet("ricker", 30, dt=DT, phase=phase).values) == phase


def test_background_follows_horizons_and_honours_wells():
    ramp = 15 + TIMES
    controls = [
        Control(np.array([0.0, 0]), np.array([1.3, 1.5]), TIMES[0], ramp),
        Control(np.array([2000.0, 0]), np.array([1.3, 1.5]), TIMES[0], ramp + 0.2),
    ]
    model = WellInterpolation(controls, TIMES, 6, 5000, std=0.1)
    places = np.array([[0, 0], [1000, 0], [0, 0], [1e6, 0]])
    mean, variance = model(places, np.array([[1.3, 1.5], [1.3, 1.5], [1.24, 1.64], [1.3, 1.5]]))
    middle = slice(50, 150)
    np.testing.assert_allclose(mean[:2, middle], ramp[middle] + np.array([[0], [0.1]]), atol=2e-3)
    stretched = np.interp(TIMES, [1, 1.24, 1.64, 2], [1.06, 1.3, 1.5, 1.86])
    np.testing.assert_allclose(mean[2, middle], 15 + stretched[middle], atol=2e-3)
    near, far = 1 - np.exp(-0.2), 1 - np.exp(-0.4)
    kriging = 0.01 * np.array([0, 2 * near - far / 2, 0, 2 - far / 2])
    np.testing.assert_allclose(variance[:, 100], kriging, atol=1e-5)


def test_a_longer_log_takes_over_and_doubt_grows_beyond_both():
    controls = [
        Control(np.array([0.0, 0]), np.empty(0), 1.0, np.full(25, 15.0)),
        Control(np.array([500.0, 0]), np.empty(0), 1.0, np.full(160, 15.3)),
    ]
    mean, variance = WellInterpolation(controls, TIMES, 6, 5000)(np.zeros((1, 2)), np.empty((1, 0)))
    np.testing.assert_allclose(mean[0, [10, 155]], [15, 15.3], atol=0.01)
    assert variance[0, 10] < variance[0, 150] < variance[0, 199]


def test_velocity_in_depth_becomes_impedance_in_time():
    depth = np.arange(0, 4000.0, 20)
    trend, _ = impedance_trend((1800 + 0.6 * depth)[None], depth, "depth", False, TIMES, DT, 6)
    np.testing.assert_allclose(
        trend[0], np.log(310 * (1800 * np.exp(0.3 * TIMES)) ** 1.25), atol=1e-3
    )


def test_a_shift_that_the_wavelet_absorbs_is_reported():
    with pytest.warns(GpuinvWarning, match=r"peaks \+[89] ms from time zero.*raise tie.max_shift"):
        tied(shift=0.009, max_shift=0, max_stretch=0)


def test_a_late_wavelet_does_not_blame_a_shift_inside_its_limit(monkeypatch):
    monkeypatch.setattr("gpuinv.methods.tie.envelope_delay", lambda _: 2.0)
    with pytest.warns(GpuinvWarning, match=r"peaks \+8 ms") as caught:
        tied(shift=0.009)
    assert "max_shift" not in str(caught[0].message)


@pytest.mark.parametrize(
    "rows",
    [
        "MD,Incl,Azim,TVD,East,North\n1000,30,90,960,200,0\n1100,30,90,1046.6,250,0",
        "MD,TVD,East,North\n1000,960,200,0\n1100,1046.6,250,0",
    ],
)
def test_a_survey_from_a_tie_in_point_still_starts_at_the_head(tmp_path, rows):
    (tmp_path / "survey.csv").write_text(rows)
    path = well_path(read_deviation(tmp_path / "survey.csv", depth_unit="m"), np.r_[0.0, 500, 1100])
    np.testing.assert_allclose(path, [[0, 0, 0], [100, 0, 480], [250, 0, 1046.6]], atol=0.1)
