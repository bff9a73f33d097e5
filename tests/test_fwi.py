"""Waveform inversion and migration, on data from a finer grid with noise."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.signal import butter, lsim

from gpuinv import GpuinvWarning, InputError, invert_waveforms, migrate_rtm, model_shots
from gpuinv.methods.fwi.band import causal_lowpass
from gpuinv.physics.wavelets import ricker, rotate_phase
from gpuinv.solvers import descent

DT, SPACING = 0.004, 20.0
WAVELET = ricker(DT * np.arange(250) - 0.16, 8)
START = np.full((41, 41), 2000.0, np.float32)


def lens(spacing):
    x, z = np.indices((round(800 / spacing) + 1,) * 2) * spacing
    return 2000 + 200 * np.exp(-((x - 420) ** 2 + (z - 380) ** 2) / 120**2)


def ring(count):
    angle = 2 * np.pi * np.arange(count) / count
    return 400 + 370 * np.column_stack([np.cos(angle), np.sin(angle)])


def noisy(records, share=0.03):
    return np.array(records) + np.random.default_rng(0).normal(
        0, share * np.std(records), records.shape
    )


@pytest.fixture(scope="module")
def gathers():
    return noisy(model_shots(lens(8), 8, ring(6), ring(40) + 5, WAVELET, DT))


def invert(gathers, wavelet=WAVELET, **options):
    options = {"bands": [5, 10], "iterations": 6, "offset_range": (150, 900)} | options
    return invert_waveforms(gathers, START, SPACING, ring(6), ring(40) + 5, wavelet, DT, **options)


def error(result):
    return np.linalg.norm(result.velocity - lens(SPACING)) / np.linalg.norm(START - lens(SPACING))


@pytest.mark.parametrize(("optimiser", "limit"), [("lbfgs", 0.25), ("steepest", 0.4)])
def test_a_lens_is_recovered(gathers, optimiser, limit):
    result = invert(gathers, optimiser=optimiser)
    assert error(result) < limit
    assert all((np.diff(band) < 0).all() for _, band in result.misfit.groupby("band"))
    assert (result.velocity.dims, result.x[-1]) == (("x", "z"), 800)


def test_bounds_frozen_cells_and_missing_traces(gathers):
    frozen = np.broadcast_to(np.arange(41) > 22, START.shape)
    holed = np.where(np.arange(40)[:, None] % 7, gathers, np.nan)
    with pytest.warns(GpuinvWarning, match="end on velocity_range"):
        result = invert(holed, velocity_range=(1990, 2100), frozen=frozen)
    assert (result.velocity.min(), result.velocity.max()) == (1990, 2100)
    assert (result.velocity.values[frozen] == 2000).all()
    assert error(result) < 0.8


def test_an_unknown_source_is_estimated(gathers):
    guess = 1e-3 * rotate_phase(ricker(DT * np.arange(250) - 0.14, 10), 60)
    with pytest.raises(InputError, match="times as strong"):
        invert(gathers, guess)
    assert error(invert(gathers, guess, estimate_source=True)) < 0.45


def test_a_mute_keeps_a_burst_out(gathers):
    spoilt = gathers.copy()
    spoilt[..., 235:] += 100 * gathers.std()
    assert error(invert(spoilt, mute=[(0, 0, 0.7), (800, 0, 0.7)])) < 0.3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bands": [8, 5]}, "increasing"),
        ({"velocity_range": (2100, 3000)}, "must contain"),
        ({"offset_range": (5e3, 6e3)}, "No live trace"),
        ({"mute": [(0, 200), (800, 900)]}, "seconds"),
        ({"mute": [(0, 0.5, 0.1)]}, "before its end"),
        ({"offset_range": (0, None)}, "offset_range"),
        ({"frozen": np.ones((3, 3))}, "shape"),
        ({"optimiser": "lbgfs"}, "Did you mean 'lbfgs'"),
    ],
)
def test_bad_arguments(gathers, options, cause):
    with pytest.raises(InputError, match=cause):
        invert(gathers, **options)


def test_the_band_filter_is_butterworths():
    exact = lsim(butter(8, 2 * np.pi * 5, analog=True), WAVELET, DT * np.arange(250))[1]
    np.testing.assert_allclose(causal_lowpass(WAVELET, DT, 5), exact, atol=1e-3)


def test_lbfgs_descends_rosenbrocks_valley_past_a_wall_of_nan():
    def objective(x, _):
        return (np.nan if x[1] > 1.5 else float(rosen(x))), rosen_der(x).astype("f4")

    x = np.array([-1.2, 1], "f4")
    point = descent.Iterate(x, *objective(x, True), 3.0, descent.empty_memory(x))
    for _ in range(100):
        point = descent.lbfgs_step(objective, point) or point
    np.testing.assert_allclose(point.x, 1, atol=1e-2)


@pytest.mark.parametrize(("lateral", "contrast"), [((101,), 300), ((101,), -300), ((61, 61), 300)])
def test_a_reflector_images_as_a_peak_at_its_depth(lateral, contrast):
    wavelet, middle = ricker(DT * np.arange(140) - 0.09, 15), [5.0 * n for n in lateral]
    true = np.where(np.arange(36) < 25, 2000.0, 2000 + contrast) * np.ones((*lateral, 1))
    axes = [np.arange(0, 10 * n - 9, 20.0) for n in lateral]
    receivers = np.stack(np.meshgrid(*axes, 10.0), axis=-1).reshape(-1, len(lateral) + 1)
    sources = [[middle[0] + shift, *middle[1:], 10] for shift in (-40, 40)]
    records = noisy(model_shots(true, 10, sources, receivers, 7 * wavelet, DT), 0.003)
    result = migrate_rtm(records, np.full(true.shape, 2000.0), 10, sources, receivers, wavelet, DT)
    trace, light = (
        result[name].values[tuple(n // 2 for n in lateral)] for name in ("image", "illumination")
    )
    trace = np.sign(contrast) * trace
    assert trace[24] == pytest.approx(trace[25], rel=0.25)  # the step lies between these nodes
    assert min(trace[24], trace[25]) > 2 * np.abs(trace[8:15]).max()
    assert np.argmax(np.abs(trace[8:])) + 8 in (24, 25)
    assert light[8] > light[16] > light[24]
