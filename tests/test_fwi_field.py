"""What waveform inversion needs on field data: misfits, encoding, stages, salt and bounds."""

import numpy as np
import pytest
from scipy.signal import hilbert
from test_fwi import DT, SPACING, START, WAVELET, error, invert, lens, noisy, ring

from gpuinv import (
    Anisotropy,
    GpuinvWarning,
    InputError,
    WaveformStage,
    invert_waveforms,
    migrate_rtm,
    model_shots,
)
from gpuinv.methods.engine import Engine
from gpuinv.methods.fwi import calibration, misfits
from gpuinv.methods.fwi.band import Band, Firing
from gpuinv.methods.fwi.blending import mini_batch
from gpuinv.methods.fwi.ensemble import random_field
from gpuinv.methods.fwi.stages import schedule
from gpuinv.methods.fwi.unknowns import Body, Model, Unknowns
from gpuinv.methods.records import Records
from gpuinv.methods.shots import Acquisition
from gpuinv.physics.wavelets import ricker

TIME = DT * np.arange(500)
RING = (SPACING, ring(6), ring(40) + 5, WAVELET, DT)


@pytest.fixture(scope="module")
def gathers():
    return noisy(model_shots(lens(8), 8, *RING[1:]))


def measure(name, ours, theirs):
    value, scale = misfits.MISFITS[name](ours.astype("f4"), theirs.astype("f4"), 1 / (8 * DT))
    return np.asarray(value / scale)


@pytest.mark.parametrize(
    ("name", "rising"),
    [("least_squares", False), ("correlation", False), ("envelope", True), ("adaptive", True)],
)
def test_which_misfits_keep_rising_past_half_a_cycle(name, rising):
    late = ricker(TIME - 1 - np.linspace(0, 1.2 / 8, 25)[:, None], 8)
    found = measure(name, late, late[:1].repeat(25, 0))
    assert found[0] < 1e-6
    assert (np.diff(found[:9]) > 0).all()
    assert (np.diff(found) > 0).all() == rising


def test_misfits_against_their_definitions():
    ours, theirs = ricker(TIME - [[1.02], [1.0]], 8)[:, None]
    expected = 1 - np.corrcoef(ours, theirs)[0, 1]
    assert measure("correlation", 5 * ours, theirs) == pytest.approx(expected, rel=0.02)
    expected = np.sum((np.abs(hilbert(ours)) - np.abs(hilbert(theirs))) ** 2) / np.sum(theirs**2)
    assert measure("envelope", ours, theirs) == pytest.approx(expected, rel=0.02)


def test_the_adaptive_misfit_recovers_from_a_start_that_skips_a_cycle():
    wavelet = ricker(DT * np.arange(250) - 0.14, 10)
    setup = (ring(6), ring(40) + 5, wavelet, DT)
    records = noisy(model_shots(lens(10) + 550, 10, *setup))
    options = {
        "offset_range": (500, 900),
        "velocity_range": (1500, 3000),
        "bands": [16],
        "iterations": 8,
    }

    def error(misfit):
        stages = [WaveformStage(misfit=misfit, smoothing=200), WaveformStage(iterations=3)]
        found = invert_waveforms(records, START, SPACING, *setup, stages=stages, **options)
        assert found.start_skipped_fraction > 0.8
        return np.abs(found.velocity - lens(SPACING) - 550)[8:-8, 8:-8].mean()

    with pytest.warns(GpuinvWarning) as caught:
        assert error("least_squares") > 400
    assert "by over half a cycle" in str(caught[0].message)
    assert error("adaptive") < 150


def test_losses_with_offset_are_corrected_or_ignored(gathers):
    offsets = np.abs(ring(6)[:, :1] - ring(40)[:, 0] - 5)
    loss = np.exp(-offsets / 500)
    pairs = enumerate(np.stack([gathers, gathers * loss[..., None]], axis=1))
    inner = (offsets > 150) & (offsets < 720)
    np.testing.assert_allclose((calibration.offset_gains(pairs, offsets) * loss)[inner], 1, 0.05)
    for options in ({"amplitude_correction": True}, {"misfit": "correlation"}):
        assert error(invert(gathers * loss[..., None], **options)) < 0.35


@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_blends_on_a_moving_spread_fit_the_true_model_and_no_other(backend):
    velocity = np.full((101, 15), 2000.0, np.float32)
    sources = np.column_stack([np.r_[100:260:40, 1300:1460:40], np.full(8, 40.0)])
    receivers = sources[:, None] + np.outer(np.arange(80, 520, 40), [1, 0])
    wavelet, survey = WAVELET[:130], Acquisition.checked(velocity.shape, 20, sources, receivers)
    records = model_shots(velocity, 20, sources, receivers, wavelet, DT)
    band = Band(
        Records.checked(records, survey, wavelet, DT, None, None),
        20,
        2000,
        (1800, 2200),
        Engine.checked(survey, None, None, 8, False, 1e9, backend),
    )
    blender, rng = band.blender(4), np.random.default_rng(0)
    groups = blender.groups(band.shots, band.shots, rng)
    assert sorted(sum(groups, [])) == list(range(8))  # noqa: RUF017
    assert len(groups) <= 3
    firings = [Firing(group, rng.choice([-1, 1], 4).astype("f4")) for group in groups]
    right, wrong = (
        band.evaluate(v, band.records.wavelets, "least_squares", firings, False).misfit
        for v in (velocity, 1.03 * velocity)
    )
    assert right < 1e-3 < 0.02 < wrong


@pytest.mark.parametrize("options", [{"shots_per_blend": 6, "batch": 1}, {"batch": 2}])
def test_a_gather_or_two_in_each_iteration_recover_the_lens(options):
    setup = (ring(24), ring(40) + 5, WAVELET, DT)
    records = noisy(model_shots(lens(10), 10, *setup))
    found = invert_waveforms(
        records, START, SPACING, *setup, bands=[5, 10], iterations=20, **options
    )
    assert error(found) < 0.3
    assert np.median(np.diff(found.wave_solves)) == 2 * options["batch"]


def test_batches_use_every_shot_once_before_any_twice():
    drawn = [mini_batch(np.arange(3, 15), 4, [0], turn) for turn in range(3)]
    assert sorted(np.ravel(drawn)) == list(range(3, 15))


def test_the_gradient_goes_through_smoothing_variation_and_the_salts_edge(gathers):
    survey, rng = Acquisition.checked(START.shape, *RING[:3]), np.random.default_rng(0)
    stage = WaveformStage([5], 1, "envelope", 40, 1, salt="edge")
    (leg,) = schedule(None, stage, Records.checked(gathers, survey, WAVELET, DT, None, None))
    distance = np.hypot(*(SPACING * np.indices(START.shape) - 400)) - 205
    scale = rng.uniform(0.5, 1, (2, 41, 41)) * [[[0.1]], [[100]]]
    unknowns = Unknowns(
        START,
        Model(lens(SPACING), distance),
        scale,
        leg,
        (1e3, 5e3),
        Body(2.2 * START, START, distance > 300),
        survey.spacing,
    )
    pull, (x, step) = rng.normal(size=START.shape), rng.normal(size=(2, 2, 41, 41))

    def cost(x):
        model = unknowns.model(x)
        return (
            np.sum(pull * np.log(unknowns.velocity(model))) + unknowns.pull_back(model, pull, 3)[0]
        )

    gradient = unknowns.pull_back(unknowns.model(x), pull, 3)[1]
    for part in np.eye(2)[..., None, None] * step:
        slope = (cost(x + 1e-3 * part) - cost(x - 1e-3 * part)) / 2e-3
        assert slope == pytest.approx(np.vdot(gradient, part), rel=5e-3)


def test_total_variation_and_smoothing_keep_noise_out(gathers):
    loud = noisy(gathers, 1.0)
    plain = error(invert(loud))
    assert error(invert(loud, total_variation=1)) < 0.85 * plain
    assert error(invert(loud, smoothing=40)) < 0.85 * plain


def test_the_history_leaves_out_the_penalty(gathers):
    """The second band starts from the first one's model, and weighs the penalty anew."""
    stages = [WaveformStage([5], 2, total_variation=weight) for weight in (3, 0)]
    first, second = (misfit for _, misfit in invert(gathers, stages=stages).misfit.groupby("stage"))
    assert first[-1] == pytest.approx(float(second[0]), rel=1e-3)


def test_a_mask_is_true_over_a_half(gathers):
    share = np.broadcast_to(np.where(np.arange(41) < 20, 0.6, 0.4), START.shape)
    changed = invert(gathers, frozen=share, bands=[5], iterations=1).velocity.values != START
    np.testing.assert_array_equal(changed.any(axis=0), share[0] < 0.5)


def test_the_salts_edge_moves_to_the_truth():
    def model(spacing, radius):
        x, z = np.indices(lens(spacing).shape) * spacing
        return np.where(np.hypot(x - 400, z - 400) < radius, 4480.0, 2000)

    records = noisy(model_shots(model(8, 170), 8, *RING[1:]))
    stages = [WaveformStage([5, 9], 6, salt="edge")]
    found = invert_waveforms(records, model(20, 135), *RING, stages=stages, offset_range=(150, 900))
    assert SPACING * np.sqrt(found.salt_fraction.sum() / np.pi) == pytest.approx(170, abs=8)
    assert (found.velocity.values[found.salt_fraction == 1] == 4480).all()
    frozen = np.broadcast_to(np.arange(41) < 20, START.shape)
    for mode, kept in (("edge", frozen), ("out", model(20, 135) > 2000)):
        options = {"stages": [WaveformStage([9], 1, salt=mode)], "frozen": frozen}
        found = invert_waveforms(records, model(20, 135), *RING, **options).velocity.values
        np.testing.assert_array_equal(found[kept], model(20, 135)[kept])


def test_reversed_polarity_and_holes_in_traces_are_warned_of(gathers):
    spoilt = -gathers
    spoilt[0, :7, -1] = np.nan
    with pytest.warns(GpuinvWarning) as caught:
        invert(spoilt, misfit="adaptive", bands=[5], iterations=1)
    assert [str(own.message)[:22] for own in caught] == [
        "7 traces have NaN or i",
        "The nearest traces are",
    ]


@pytest.fixture(scope="module")
def beds():
    """Only the density reflects. The start model is right down to 300 m, and 20 % slow below."""
    depth = 10.0 * np.arange(81) * np.ones((201, 1))
    density = np.where(np.searchsorted([195, 295, 545, 695], depth) % 2, 2400, 2000)
    sources = np.column_stack([np.linspace(200, 1800, 17), np.full(17, 10)])
    receivers = np.column_stack([np.arange(0, 2001, 20), np.full(101, 10)])
    setup = (sources, receivers, ricker(DT * np.arange(280) - 0.08, 16), DT)
    records = model_shots(np.full(depth.shape, 2000.0), 10, *setup, density=density)
    return noisy(records, 0.01), depth, setup


@pytest.mark.parametrize("ratio", [0.93, 1.0, 1.07])
def test_moveout_gives_the_velocitys_error(beds, ratio):
    records, depth, setup = beds
    found = migrate_rtm(records, np.full(depth.shape, 2000 * ratio), 10, *setup, offset_classes=5)
    middle = found.velocity_ratio.sel(x=slice(700, 1300), z=slice(480, 700))
    assert middle.median() == pytest.approx(ratio, abs=0.02)
    assert found.moveout_error == pytest.approx(abs(ratio - 1), abs=0.025)


def test_flat_gathers_freeze_the_model_above_them(beds):
    records, depth, setup = beds
    start, stages = np.where(depth < 320, 2000.0, 1600), [WaveformStage([14], 1, freeze_flat=0.03)]
    found = invert_waveforms(records, start, 10, *setup, stages=stages)
    changed = (found.velocity != start).sel(x=slice(700, 1300))
    assert changed.sel(z=slice(0, 250)).mean() < 0.1
    assert changed.sel(z=slice(500, 700)).mean() > 0.9


def test_the_bounds_cover_truths_that_differ_from_the_start_as_stated():
    covered, narrow = [], []
    options = {"bands": [8], "iterations": 5, "offset_range": (150, 900), "realisations": 4}
    for seed in range(4):
        field = random_field((81, 81), np.full(2, 15.0), np.random.default_rng(seed))
        records = noisy(model_shots(2000 * np.exp(0.03 * field), 10, *RING[1:]), 0.1)
        found = invert_waveforms(
            records, START, *RING, **options, start_std=0.03, start_correlation_length=150
        )
        truth, width = (
            2000 * np.exp(0.03 * field[::2, ::2]),
            found.velocity_p90 - found.velocity_p10,
        )
        covered.append(((found.velocity_p10 <= truth) & (truth <= found.velocity_p90)).mean())
        narrow.append(width[15:25, 15:25].mean() / width[:3, :3].mean())
    assert np.mean(covered) == pytest.approx(0.8, abs=0.08)
    assert np.mean(narrow) < 0.8  # inside the ring, against a corner outside it


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"misfit": "envelop"}, "Did you mean 'envelope'"),
        ({"shots_per_blend": 3, "optimiser": "lbfgs"}, "same shots in every iteration"),
        ({"batch": 0}, "batch must be a whole number"),
        ({"smoothing": [1, 2, 3]}, "one number, or 2"),
        ({"stages": [WaveformStage(), WaveformStage(salt="in")]}, "Stage 2"),
        ({"stages": [{"bands": [5]}]}, "WaveformStage"),
        ({"stages": [WaveformStage(salt="edge")]}, "must hold the salt"),
        ({"salt_mask": np.ones((41, 41))}, "No stage uses"),
        ({"salt_mask": np.nan * START, "stages": [WaveformStage(salt="out")]}, "salt_mask has NaN"),
        ({"frozen": np.where(lens(SPACING) > 2100, np.nan, 0)}, "frozen has NaN"),
        ({"shots_per_blend": True}, "whole number"),
        ({"shots_per_blend": 2, "anisotropy": Anisotropy(0.2, 0.1)}, "sources in water"),
        ({"velocity_range": 3000}, "two velocities"),
        ({"start_std": 0.1}, "give realisations"),
        ({"realisations": 2}, "3 or more"),
        ({"realisations": 3, "start_std": 5}, "fraction"),
    ],
)
def test_bad_arguments(gathers, options, cause):
    with pytest.raises(InputError, match=cause):
        invert(gathers, **options)
