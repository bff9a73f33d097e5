"""Reflection coefficients, against the boundary conditions solved as a 4 x 4 system."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuinv import Horizon, InputError, reflectivity, trace_rays

ANGLES = np.arange(0, 90, 1.0) + 0.37
SHALE, SAND = np.array([2500, 1100, 2300.0]), np.array([3400, 2000, 2200.0])
ROCKS = st.tuples(st.floats(1500, 6000), st.floats(0.2, 0.65), st.floats(1800, 2900)).map(
    lambda rock: (rock[0], rock[0] * rock[1], rock[2])
)


def scattered(upper, lower, degrees):
    """The amplitudes of the reflected and transmitted P and S, and each one's energy flux."""
    speeds, rho = np.array([*upper[:2], *lower[:2]]), np.repeat([upper[2], lower[2]], 2)
    s = speeds * np.sin(np.radians(degrees)) / upper[0]
    c = np.sqrt(1 - s**2 + 0j).conj()
    z, double, twice = rho * speeds, 1 - 2 * s**2, 2 * s * c
    shear = rho * speeds[[1, 1, 3, 3]] ** 2 / speeds
    system = [
        [-s[0], -c[1], s[2], c[3]],
        [c[0], -s[1], c[2], -s[3]],
        shear * [twice[0], double[1], twice[2], double[3]],
        z * [-double[1], twice[1], double[3], -twice[3]],
    ]
    incident = [s[0], c[0], shear[0] * twice[0], z[0] * double[1]]
    return np.linalg.solve(system, incident), z * c.real / (z[0] * c[0].real)


@given(ROCKS, ROCKS)
def test_zoeppritz_solves_the_boundary_conditions_and_conserves_energy(upper, lower):
    for degrees, found in zip(ANGLES, np.asarray(reflectivity(upper, lower, ANGLES)), strict=True):
        waves, flux = scattered(upper, lower, degrees)
        assert abs(found - waves[0]) < 1e-4
        assert abs(found) ** 2 + flux[1:] @ np.abs(waves[1:]) ** 2 == pytest.approx(1, abs=2e-4)


def test_fluids():
    water, angles = (1500, 0, 1000), np.array([10, 30, 60.0])
    for side in ((water, SAND), (SAND, water)):
        almost = [(vp, max(vs, 1e-3), rho) for vp, vs, rho in side]
        np.testing.assert_allclose(
            reflectivity(*side, angles), [scattered(*almost, a)[0][0] for a in angles], atol=1e-4
        )
    down = np.c_[np.sin(np.radians(angles)), np.cos(np.radians(angles))]
    rays = trace_rays(
        np.full((9, 9), 1500.0),
        100,
        (0, 0),
        down,
        1,
        horizons=[Horizon(200, 2000, 1800)],
        top_density=1000,
        reflect_at=0,
        backend="reference",
    )
    acoustic = rays.reflection * np.exp(1j * np.radians(rays.phase))
    np.testing.assert_allclose(reflectivity(water, (2000, 0, 1800), angles), acoustic, atol=1e-4)


@pytest.mark.parametrize("method", ["aki_richards", "fatti", "shuey"])
def test_approximations_are_right_to_first_order(method):
    def error(share):
        lower = SHALE + share * (SAND - SHALE)
        return np.abs(
            reflectivity(SHALE, lower, ANGLES[:40], method)
            - reflectivity(SHALE, lower, ANGLES[:40])
        ).max()

    assert error(0.04) / error(0.02) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("degrees", [0, 25, 70])
def test_gradients_on_both_sides_of_the_critical_angle(degrees):
    found = jax.jit(jax.grad(lambda rock: reflectivity(SHALE, rock, degrees).real))(SAND)
    exact = [
        (scattered(SHALE, SAND + h, degrees)[0] - scattered(SHALE, SAND - h, degrees)[0])[0].real
        / 2
        for h in np.eye(3)
    ]
    np.testing.assert_allclose(found, exact, rtol=1e-3, atol=1e-9)


def test_logs_broadcast_and_keep_their_gaps():
    logs = np.array([SHALE, SAND, [np.nan] * 3, SAND, SHALE]).T
    found = reflectivity(logs[:, :-1], logs[:, 1:], ANGLES[:3, None])
    assert np.isnan(found).tolist() == [[False, True, True, False]] * 3
    with pytest.raises(InputError, match="own axis"):
        reflectivity(logs[:, :-1], logs[:, 1:], ANGLES[:3])
    with pytest.raises(InputError, match="vp > vs"):
        reflectivity(SHALE[[1, 0, 2]], SAND, 0)
