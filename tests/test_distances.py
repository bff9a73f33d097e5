"""Distance maps against windows taken one at a time."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import procrustes

from gpuinv import InputError, distance_map
from gpuinv.methods import distances, landmarks

BACKENDS = pytest.mark.parametrize("backend", ["cpu", "reference"])
X, Z = np.arange(90)[:, None], np.arange(70)


def around(cell, window):
    return tuple(
        slice(max(c - w // 2, 0), c - w // 2 + w) for c, w in zip(cell, window, strict=True)
    )


def reflector(depth):
    phase = ((Z - depth) / 2.5) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


@BACKENDS
@given(st.lists(st.tuples(st.integers(2, 19), st.integers(1, 24)), min_size=2, max_size=3))
def test_euclidean_is_the_mean_of_each_windows_rms(backend, axes):
    shape, window = zip(*axes, strict=True)
    rng = np.random.default_rng(0)
    first, *others = rng.normal(size=(3, *shape))
    found = distance_map(first, others, window, weights=[3, 1], backend=backend).values
    for cell in rng.integers(shape, size=(12, len(shape))):
        each = [np.sqrt(np.mean((first - o)[around(cell, window)] ** 2)) for o in others]
        assert found[*cell] == pytest.approx(np.average(each, weights=[3, 1]), rel=1e-5)


@BACKENDS
@pytest.mark.parametrize("unit", [1e-24, 1, 1e22])
def test_a_spike_leaves_no_rounding_behind_in_any_unit(backend, unit):
    quiet = np.full((200, 300), unit, np.float32)
    quiet[20, 20] *= 1e7
    found = distance_map(quiet, 0 * quiet, 9, backend=backend).values
    np.testing.assert_allclose(found[25:], unit, rtol=1e-6)
    np.testing.assert_allclose(found[:, 25:], unit, rtol=1e-6)


@BACKENDS
@pytest.mark.parametrize("shape", [(40, 50), (13, 11, 40)])
def test_procrustes_equals_scipys_on_the_same_landmarks(backend, shape):
    rng, spacing = np.random.default_rng(0), np.array([2.0, 1.5, 1.0])[-len(shape) :]
    pair, window = rng.normal(size=(2, *shape)).astype("f4"), (7, 4, 16)[-len(shape) :]
    found = distance_map(*pair, window, "procrustes", spacing=spacing, backend=backend).values
    edges = (landmarks.find_edges(image, 0.2 * landmarks.strong_level(image)) for image in pair)
    marks, down = landmarks.pair_edges(*edges, shape, 16), np.eye(len(shape))[-1]
    for cell in rng.integers(shape, size=(30, len(shape))):
        under, shift, lone = marks[:, *around(cell, window)]
        paired = np.isfinite(under)
        first = np.argwhere(paired) + np.outer(under[paired], down)
        second = first + np.outer(shift[paired], down)
        assert not lone.any()
        assert found[*cell] == pytest.approx(procrustes(first * spacing, second * spacing)[2], 1e-4)


def test_edges_lie_on_the_reflectors():
    depth = 30.3 + 0.1 * X
    for image in (reflector(depth), np.tanh(Z - depth)):
        edges = landmarks.find_edges(image, 0.2 * landmarks.strong_level(image))
        np.testing.assert_allclose(edges.depth[edges.strong], depth[:, 0], atol=0.1)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_shift_is_far_by_euclid_and_near_by_procrustes(noise):
    rng, depth = np.random.default_rng(0), 20 + 0.1 * X
    first, shifted, bent = (
        rng.normal(reflector(depth + move) - reflector(depth + 24 + move), noise)
        for move in (0, 3.4, 3.4 * np.sin(X / 4))
    )
    far, shape = (
        [distance_map(first, image, 15, metric).mean() for image in (shifted, bent)]
        for metric in ("euclidean", "procrustes")
    )
    assert far[0] > far[1] > 0.2
    assert shape[0] < shape[1] / 20


def test_windows_with_no_edges_or_edges_in_one_image():
    blank, one = np.zeros((90, 70)), reflector(20 + 0 * X)
    assert not distance_map(blank, blank, 9, "procrustes").any()
    assert distance_map(one, -5 * one, 9, "procrustes").max() < 1e-6
    for pair in ((one, blank), (blank, one)):
        found = distance_map(*pair, 9, "procrustes").values
        np.testing.assert_array_equal(found, 0 * X + (np.abs(Z - 20) <= 4))


@pytest.mark.parametrize("metric", ["euclidean", "procrustes"])
def test_tiles_leave_no_seams_and_names_are_kept(metric, monkeypatch):
    values = np.random.default_rng(0).normal(size=(3, 60, 50, 20))
    whole = distance_map(values[0], values[1:], (4, 3, 7), metric)
    monkeypatch.setattr(distances, "_CPU_BYTES", 1)
    named = xr.DataArray(values, {"x": np.arange(60)}, ("image", "x", "y", "z"))
    found = distance_map(named[0].T, named[1:].transpose("y", "z", ...), (4, 3, 7), metric)
    assert not distance_map(named[0].T, values[0].T, 3, metric).max() > 1e-6
    assert found.dims == ("z", "y", "x")
    np.testing.assert_allclose(found.T, whole, atol=1e-6)


@pytest.mark.parametrize(
    ("images", "window", "options", "cause"),
    [
        (np.ones((2, 8, 9)), 3, {}, r"shape \(8, 9\)"),
        (np.full((1, 9, 8), np.nan), 3, {}, "finite"),
        (np.full((1, 9, 8), np.inf), 3, {"metric": "procrustes"}, "finite"),
        (np.ones((1, 9, 8)), 2.5, {}, "whole number"),
        (np.ones((1, 9, 8)), 3, {"weights": [1, 2]}, "1 numbers"),
        ([], 3, {}, "at least one"),
    ],
)
def test_bad_input_names_its_cause(images, window, options, cause):
    with pytest.raises(InputError, match=cause):
        distance_map(np.ones((9, 8)), images, window, **options)
