"""The wave engine in VTI and TTI media."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample
from test_waves import DT, earth, misfit, pulse, survey

from gpuinv import Anisotropy, GpuinvWarning, InputError, model_shots
from gpuinv.kernels.waves.checkpoints import nested_within, reversal


def group_time(offsets, axis, speed, epsilon, delta):
    """A ray's time is the latest of all plane waves', by Alkhalifah's phase velocity."""
    phase = np.linspace(0, np.pi / 2, 2000)[:, None]
    ellipse = 1 + 2 * epsilon * np.sin(phase) ** 2
    squared = (ellipse + np.sqrt(ellipse**2 - 2 * (epsilon - delta) * np.sin(2 * phase) ** 2)) / 2
    along = np.abs(offsets @ axis)
    across = np.sqrt(np.sum(offsets**2, axis=-1) - along**2)
    return np.max((along * np.cos(phase) + across * np.sin(phase)) / np.sqrt(squared), 0) / speed


def peak_times(records):
    return DT / 40 * resample(np.asarray(records), 40 * records.shape[-1], axis=-1).argmax(axis=-1)


@pytest.mark.parametrize(
    ("shape", "dip", "azimuth"),
    [((161, 161), 0, None), ((161, 161), 35, None), ((61, 61, 61), 40, 210)],
)
def test_arrivals_keep_to_the_group_velocity(shape, dip, azimuth):
    directions = np.random.default_rng(0).normal(size=(40, len(shape)))
    radius, centre = 1180, np.full(2, 1200.0)
    if len(shape) == 3:  # one octant
        directions, radius, centre = np.abs(directions), 820, np.full(3, 60.0)
    offsets = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    setup = (
        np.full(shape, 2500.0),
        15,
        [centre],
        centre + offsets,
        pulse(int(radius / 10) + 45, 18),
        DT,
    )
    tilted = model_shots(*setup, anisotropy=Anisotropy(0.24, 0.08, dip, azimuth))[0]
    found = radius / 2500 + peak_times(tilted) - peak_times(model_shots(*setup)[0])
    dip, azimuth = np.radians([dip, azimuth or 90])
    axis = np.r_[-np.sin(dip) * np.array([np.sin(azimuth), np.cos(azimuth)])[: len(shape) - 1]]
    exact = group_time(offsets, np.r_[axis, np.cos(dip)], 2500, 0.24, 0.08)
    np.testing.assert_allclose(found, exact, rtol=0.005)


def test_little_follows_the_p_wave_from_the_source_or_the_edges():
    angle = np.radians(np.arange(0, 360, 10))
    ring = 600 + 300 * np.column_stack([np.cos(angle), np.sin(angle)])
    tilted = Anisotropy(0.25, 0.1, 30)
    found = model_shots(
        np.full((121, 121), 2500.0), 10, [(600, 600)], ring, pulse(300), DT, anisotropy=tilted
    )
    assert np.abs(found[..., 85:]).max() < 0.02 * np.abs(found).max()


def test_anisotropy_does_not_reflect_a_wave_along_its_axis():
    """Epsilon and delta step up below the source, and the velocity along the axis does not."""
    below = np.broadcast_to(np.arange(90) > 50, (201, 90))
    velocity, density = np.full(below.shape, 2500.0), np.where(np.arange(90) > 80, 1100, 1000)
    setup = (velocity, 10, [(1000, 200)], [(1000, 100)], pulse(110), DT)
    options = {"density": density * np.ones((201, 1))}
    plain = model_shots(*setup, **options)
    found = model_shots(*setup, **options, anisotropy=Anisotropy(0.2 * below, 0.05 * below))
    assert np.abs(found - plain).max() < 0.005 * np.abs(plain).max()


def tilted_earth(shape):
    velocity, density, changes = earth(shape)
    rock = np.arange(shape[-1]) >= (0 if shape[-1] < 40 else 30)
    epsilon = rock * (0.15 + 0.1 * changes[0])
    azimuth = 90 - 90 * changes[0] if len(shape) == 3 else None
    return velocity, density, Anisotropy(epsilon, 0.3 * epsilon, 60 * changes[1], azimuth)


@pytest.mark.parametrize(
    ("shape", "free_surface", "dense"), [((90, 50), False, True), ((14, 11, 12), True, False)]
)
def test_the_two_implementations_agree(shape, free_surface, dense):
    (velocity, density, anisotropy), results = tilted_earth(shape), []
    options = {"free_surface": free_surface, "density": density if dense else None}
    for backend in ("cpu", "reference"):

        def records(v, backend=backend):
            wavelet = pulse(110 if len(shape) == 2 else 30, 20 - 8 * (len(shape) == 2))
            return model_shots(
                v,
                10,
                *survey(shape),
                wavelet,
                DT,
                **options,
                anisotropy=anisotropy,
                backend=backend,
            )

        found, pull_back = jax.vjp(records, velocity)
        results.append((found, pull_back(found)[0]))
    for ours, theirs in zip(*results, strict=True):
        assert misfit(ours, theirs) < 1e-3


@pytest.mark.parametrize("shape", [(45, 30), (12, 10, 9)])
def test_dot_product(shape):
    velocity, density, anisotropy = tilted_earth(shape)
    rng = np.random.default_rng(2)
    wavelets, residual = (rng.normal(size=s).astype("f4") for s in ((2, 24), (2, 5, 24)))
    options = {"density": density, "anisotropy": anisotropy, "free_surface": True}
    with pytest.warns(GpuinvWarning):
        found, pull_back = jax.vjp(
            lambda w: model_shots(velocity, 10, *survey(shape), w, DT, **options), wavelets
        )
    scale = np.linalg.norm(found) * np.linalg.norm(residual) / np.sqrt(residual.size)
    assert abs(np.vdot(found, residual) - np.vdot(wavelets, pull_back(residual)[0])) < 1e-3 * scale


def test_taylor_slopes():
    velocity, density, anisotropy = tilted_earth((45, 30))
    options = {"density": density, "anisotropy": anisotropy, "max_velocity": 3200}
    other, _, (change, _) = earth((45, 30), 3)

    def records(v, **more):
        points = survey(v.shape)
        return model_shots(v, 10, *points, pulse(100), DT, **options, **more)

    def cost(step):
        return 0.5 * np.sum(np.asarray(records(velocity + step * change) - observed, float) ** 2)

    def gradient(v, **more):
        return jax.grad(lambda v: 0.5 * jnp.sum((records(v, **more) - observed) ** 2))(v)

    observed = records(other)
    whole, steps = gradient(velocity), 20 / 2.0 ** np.arange(4)
    slope, first = np.vdot(whole, change), np.array([cost(step) for step in steps]) - cost(0)
    for remainder, order in ((first, 1), (first - steps * slope, 2)):
        found = np.polyfit(np.log(steps), np.log(np.abs(remainder)), 1)[0]
        assert found == pytest.approx(order, abs=0.15)
    assert (cost(5) - cost(-5)) / 10 == pytest.approx(slope, rel=3e-3)
    assert misfit(jax.jit(lambda v: gradient(v, memory_gb=1.5e-3))(velocity), whole) < 1e-3


@pytest.mark.parametrize("densities", [(2000, 2000), (2000, 2390), (1000, 2900)])
def test_20_seconds_over_blocks_of_sharp_tilt_stay_bounded(densities):
    rng = np.random.default_rng(0)

    def blocks(*values, size=5):
        return rng.choice(values, (60 // size, 40 // size)).repeat(size, 0).repeat(size, 1)

    epsilon = blocks(0.0, 0.3, 0.3)
    anisotropy = Anisotropy(epsilon, epsilon * blocks(-0.3, 0.5, 1), blocks(-70.0, 0, 45, 90))
    density = blocks(*densities, size=20 if densities[0] == 1000 else 1)
    if densities[0] == 1000:
        density[:, :20], density[:, 20:] = densities
    options = {"density": density, "anisotropy": anisotropy, "free_surface": True}
    setup = (blocks(1500.0, 4500), 10, *survey((60, 40)), pulse(5000, 10), DT)
    found = np.abs(model_shots(*setup, **options))
    assert found[..., -1000:].max() < min(0.1 * found.max(), 1.5 * found[..., 1000:2000].max())


@pytest.mark.parametrize(
    ("anisotropy", "cause"),
    [
        (Anisotropy(0.1, 0.2), "delta exceeds epsilon in 900 cells"),
        (Anisotropy(20, 10), "percentage"),
        (Anisotropy(0.2, np.nan), "delta runs"),
        (Anisotropy(0.2, 0.1, np.zeros(30)), "dip has shape"),
        (Anisotropy(0.2, 0.1, 30, 45), "signed dip"),
        ((0.2, 0.1), "gpuinv.Anisotropy"),
    ],
)
def test_bad_anisotropy(anisotropy, cause):
    with pytest.raises(InputError, match=cause):
        model_shots(
            np.full((30, 30), 2e3), 10, [(50, 10)], [(90, 10)], pulse(50), DT, anisotropy=anisotropy
        )


def test_a_gradient_by_anisotropy_is_refused_rather_than_zero():
    setup = (np.full((30, 30), 2e3), 10, [(50, 10)], [(90, 10)], pulse(50), DT)
    with pytest.raises(InputError, match="fixed values"):
        jax.grad(lambda e: model_shots(*setup, anisotropy=Anisotropy(e, 0.0)).sum())(0.1)


@given(st.integers(150, 3000), st.integers(1, 40))
def test_checkpoints_visit_every_stretch_backwards_within_the_budget(budget, state):
    count, spare = nested_within(budget, 2000, state, 500)
    assert 2000 / count + spare * state <= budget
    slots, at, kept, runs = {0: 0}, None, [], np.zeros(count)
    for action, number in reversal(0, count, spare):
        if action == "load":
            at = slots[number]
        elif action == "save":
            slots[number] = at
        else:
            assert at == number
            at, runs[number] = at + 1, runs[number] + 1
            kept += [number] * (action == "keep")
    assert kept == list(range(count))[::-1]
    assert max(slots) <= spare
    assert runs.max() <= 5
