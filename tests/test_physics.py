"""Wavelets and the convolutional model, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuinv import InputError, estimate_wavelet, make_wavelet, model_poststack
from gpuinv.physics import wavelets
from gpuinv.physics.convolution import convolution_matrix, convolve
from gpuinv.physics.rock import dix_velocity


def amplitude(wavelet, frequency):
    return np.abs(np.exp(-2j * np.pi * np.outer(frequency, wavelet.time)) @ wavelet.values)


def test_a_step_gives_the_wavelet_at_the_step():
    time = 0.004 * np.arange(101)
    seismic = model_poststack(
        np.where(time < 0.202, 5e6, 5.5e6), make_wavelet("ricker", 30, dt=0.004)
    )
    exact = 0.5 / 10.5 * wavelets.ricker(time - 0.202, 30)
    np.testing.assert_allclose(seismic, exact, atol=3e-3 * exact.max())


@given(size=st.integers(1, 30), half=st.integers(0, 20), seed=st.integers(0, 99))
def test_convolution_and_its_adjoint(size, half, seed):
    rng = np.random.default_rng(seed)
    kernel, x, y = (rng.normal(size=n) for n in (2 * half + 1, size + 2 * half, size))
    matrix = convolution_matrix(kernel, size)
    np.testing.assert_allclose(matrix @ x, np.convolve(x, kernel, "valid"), atol=1e-12)
    assert y @ (matrix @ x) == pytest.approx(x @ np.convolve(y, kernel[::-1]))
    np.testing.assert_allclose(convolve(y, kernel), matrix @ np.pad(y, half, "edge"), atol=1e-12)


def test_wavelet_spectra():
    f = np.arange(5.0, 90)
    ricker = amplitude(make_wavelet("ricker", 30, dt=0.002), f)
    np.testing.assert_allclose(
        ricker / ricker.max(), (f / 30) ** 2 * np.exp(1 - (f / 30) ** 2), atol=1e-3
    )
    gabor = amplitude(make_wavelet("gabor", 35, dt=0.002), f)
    exact = sum(np.exp(-((2 * (f + s * 35) / 35) ** 2)) for s in (-1, 1))
    np.testing.assert_allclose(gabor / gabor.max(), exact, atol=2e-3)
    ormsby = amplitude(make_wavelet("ormsby", [5, 15, 50, 70], dt=0.002, length=1), f)
    np.testing.assert_allclose(
        ormsby / ormsby[25], np.interp(f, [5, 15, 50, 70], [0, 1, 1, 0]), atol=0.04
    )
    band = amplitude(make_wavelet("bandpass", [10, 60], dt=0.002, length=1), [10, 25, 60])
    np.testing.assert_allclose(band / band[1], [0.5**0.5, 1, 0.5**0.5], atol=0.01)


@pytest.mark.parametrize("phase", [-120, -30, 45, 179])
def test_phase_turns_the_carrier(phase):
    wavelet = make_wavelet("gabor", 35, dt=0.002, phase=phase)
    angle = 2 * np.pi * 35 * wavelet.time
    exact = np.cos(angle + np.radians(phase)) * np.exp(-((angle / 4) ** 2))
    np.testing.assert_allclose(wavelet, exact, atol=0.01)
    assert wavelets.constant_phase(wavelet.values) == pytest.approx(phase, abs=1)


@pytest.mark.parametrize(
    ("kind", "frequency", "dt", "cause"),
    [
        ("riker", 30, 0.004, "Did you mean 'ricker'"),
        ("ormsby", [5, 10], 0.004, "4 frequencies"),
        ("ricker", 200, 0.004, "Nyquist"),
        ("ricker", 30, 4, "seconds, not ms"),
    ],
)
def test_bad_wavelets(kind, frequency, dt, cause):
    with pytest.raises(InputError, match=cause):
        make_wavelet(kind, frequency, dt=dt)


def test_estimated_wavelets():
    rng = np.random.default_rng(0)
    impedance = 6e6 * np.exp(np.cumsum(rng.normal(0, 0.03, (40, 400)), axis=1))
    true = 500 * make_wavelet("ricker", 30, dt=0.004, length=0.128, phase=40)
    clean = model_poststack(impedance, true).values
    seismic = clean + rng.normal(0, 0.3 * clean.std(), clean.shape)
    statistical = estimate_wavelet(seismic, dt=0.004, length=0.128)
    np.testing.assert_allclose(statistical, wavelets.ricker(true.time.values, 30), atol=0.08)
    fitted = estimate_wavelet(seismic[:2], impedance[:2], dt=0.004, length=0.128)
    np.testing.assert_allclose(fitted, true, atol=0.06 * 500)
    assert fitted.noise_std == pytest.approx(0.3 * clean.std(), rel=0.1)


def test_dix_undoes_a_linear_gradient():
    time = np.linspace(0.01, 3, 300)
    interval = 1500 + 800 * time
    rms = np.sqrt((interval**3 - 1500**3) / (3 * 800 * time))
    np.testing.assert_allclose(dix_velocity(rms, time), interval, rtol=2e-3)
