"""The structured solvers, against the same problems written out in full."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from gpuinv.methods.tiles import halo, plan_tiles
from gpuinv.solvers.linear_gaussian import LinearGaussian
from gpuinv.solvers.total_variation import TotalVariation

SHAPE, DATA, MODEL = (5, 7), 10, 14


def correlation(size, length):
    return np.exp(-np.abs(np.arange(size)[:, None] - np.arange(size)) / (length or 1e-9))


def problem(lengths, coherent, seen):
    """The solver, data, and the dense posterior mean and variance given the `seen` samples."""
    rng = np.random.default_rng(0)
    operator, prior = rng.normal(size=(DATA, MODEL)), correlation(MODEL, 3)
    noise = 0.2 * correlation(DATA, 1)
    data = rng.normal(size=seen.shape) * seen
    lateral = np.kron(*map(correlation, SHAPE, lengths))
    shared = coherent * lateral + (1 - coherent) * np.eye(len(lateral))
    cross = np.kron(lateral, operator @ prior)[seen.ravel()]
    total = np.kron(lateral, operator @ prior @ operator.T) + np.kron(shared, noise)
    gain = np.linalg.solve(total[np.ix_(seen.ravel(), seen.ravel())], cross)
    mean, variance = data[seen] @ gain, 1 - np.sum(cross * gain, axis=0)
    solver = LinearGaussian(operator, prior, noise, slice(2, -2), lengths, coherent)
    exact = (array.reshape(*SHAPE, MODEL)[..., 2:-2] for array in (mean, variance))
    return solver, jnp.asarray(data, jnp.float32), *exact


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(("lengths", "coherent"), [((0, 0), 0), ((2, 4), 0), ((0, 3), 0.6)])
def test_mean_variance_and_draws(lengths, coherent, gaps):
    live = np.random.default_rng(1).random(SHAPE) >= gaps
    solver, data, mean, variance = problem(lengths, coherent, np.repeat(live[..., None], DATA, -1))
    np.testing.assert_allclose(solver.mean(data, live), mean, atol=2e-3 if gaps else 2e-5)
    np.testing.assert_allclose(
        solver.variance(live) + 0 * mean, variance, rtol=0.02 if gaps else 1e-4
    )
    draws = []
    for key in jax.random.split(jax.random.key(0), 200):
        model, simulated = solver.simulate(key, np.arange(live.size).reshape(SHAPE))
        draws.append(model + solver.mean((data - simulated) * live[..., None], live))
    assert np.mean((np.array(draws) - mean) ** 2 / variance) == pytest.approx(1, abs=0.04)


def test_missing_samples_are_marginalised():
    seen = np.random.default_rng(2).random((*SHAPE, DATA)) > 0.3
    solver, data, mean, _ = problem((0, 0), 0, seen)
    found = solver.mean(solver.fill(data, ~seen), np.ones(SHAPE, bool))
    np.testing.assert_allclose(found, mean, atol=2e-3)


def test_total_variation_equals_its_dual_solved_by_scipy():
    covariance, weight = 0.5 * correlation(30, 2), 1.5
    mean = np.random.default_rng(3).normal(size=30)
    root, difference = np.linalg.cholesky(covariance), np.diff(np.eye(30), axis=0)
    design, target = root.T @ difference.T, np.linalg.solve(root, mean)
    dual = scipy.optimize.lsq_linear(design, target, (-weight, weight), method="bvls").x
    found = TotalVariation(covariance, weight)(jnp.asarray(mean, jnp.float32))
    np.testing.assert_allclose(found, mean - covariance @ difference.T @ dual, atol=1e-3)
    assert np.mean(np.abs(np.diff(found)) < 1e-3) > 0.3


@given(
    shape=st.tuples(st.integers(1, 90), st.integers(1, 90)),
    lengths=st.tuples(st.sampled_from([0, 1, 2.5]), st.sampled_from([0, 1, 2.5])),
    traces=st.integers(1, 3000),
)
def test_tiles_cover_once_with_one_shape_and_a_full_halo(shape, lengths, traces):
    tiles, count = plan_tiles(shape, lengths, traces), np.zeros(shape, int)
    for tile in tiles:
        count[tile.outer][tile.inner] += 1
        for core, outer, margin, size in zip(
            tile.core, tile.outer, halo(lengths), shape, strict=True
        ):
            assert outer.start <= max(core.start - margin, 0)
            assert outer.stop >= min(core.stop + margin, size)
    assert (count == 1).all()
    assert len({count[tile.outer].shape for tile in tiles}) == 1
