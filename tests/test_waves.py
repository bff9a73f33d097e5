"""The wave engine, against closed forms and its own mathematics, on both implementations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import hankel2

from gpuinv import GpuinvWarning, InputError, model_shots
from gpuinv.backend.environment import cpu_count
from gpuinv.physics.wavelets import ricker

BACKENDS = pytest.mark.parametrize("backend", ["cpu", "reference"])
DT = 0.004


def pulse(samples, frequency=15.0, dt=DT):
    return ricker(dt * np.arange(samples) - 1.3 / frequency, frequency)


def green(source, receivers, wavelet, speed=2000.0):
    distance = np.linalg.norm(np.subtract(receivers, source), axis=-1)[:, None]
    size = 16 * len(wavelet)
    phase = 2 * np.pi * np.fft.rfftfreq(size, DT)[1:] * distance / speed
    response = (
        -0.25j * hankel2(0, phase)
        if len(source) == 2
        else np.exp(-1j * phase) / (4 * np.pi * distance)
    )
    return np.fft.irfft(np.pad(response, ((0, 0), (1, 0))) * np.fft.rfft(wavelet, size))[
        :, : len(wavelet)
    ]


def misfit(found, exact, axis=None):
    return np.max(
        np.linalg.norm(np.asarray(found - exact, float), axis=axis)
        / np.linalg.norm(np.asarray(exact, float), axis=axis)
    )


@BACKENDS
@pytest.mark.parametrize(("order", "spacing"), [(8, (10, 10)), (4, (6, 5))])
def test_greens_function_in_2d(backend, order, spacing):
    source, receivers = (103.7, 201.2), [(600, 200), (777.7, 33.3), (151.5, 399), (0, 0)]
    velocity = np.full((810 // spacing[0], 410 // spacing[1]), 2000.0)
    found = model_shots(
        velocity, spacing, [source], receivers, pulse(200), DT, order=order, backend=backend
    )
    assert misfit(found[0], green(source, receivers, pulse(200)), -1) < 0.01


@BACKENDS
def test_greens_function_in_3d_under_a_free_surface(backend):
    source, receivers = (53.0, 61.5, 17.0), [(250, 100, 100), (288.8, 12.3, 26.0)]
    found = model_shots(
        np.full((31, 14, 12), 2000.0),
        10,
        [source],
        receivers,
        pulse(90),
        DT,
        free_surface=True,
        backend=backend,
    )
    exact = green(source, receivers, pulse(90)) - green((53.0, 61.5, -17.0), receivers, pulse(90))
    assert misfit(found[0], exact, -1) < 0.01


@pytest.mark.parametrize("cells", [150, 400, 900])
@pytest.mark.parametrize("frequency", [5, 12])
def test_edges_absorb_grazing_waves(cells, frequency):
    wavelet, offsets = pulse(int(1.25 * cells) + 200, frequency), np.linspace(100, 10 * cells, 12)
    receivers = np.column_stack([offsets, 0 * offsets])
    found = model_shots(np.full((cells + 1, 30), 2000.0), 10, [(0, 0)], receivers, wavelet, DT)
    far = model_shots(
        np.full((cells + 241, 400), 2000.0),
        10,
        [(1200, 2000)],
        receivers + np.array([1200, 2000]),
        wavelet,
        DT,
    )
    assert misfit(found, far, -1) < 0.01


def test_a_density_step_reflects_as_its_image():
    density = np.where(np.arange(120) < 80, 1000.0, 2000.0) * np.ones((160, 1))
    source, receivers = (200.0, 100.0), [(300, 120), (700, 100)]
    found = model_shots(
        np.full((160, 120), 2000.0), 5, [source], receivers, pulse(180), DT, density=density
    )
    reflected = found[0] - green(source, receivers, pulse(180))
    assert misfit(reflected, green((200.0, 695.0), receivers, pulse(180)) / 3, -1) < 0.03


def earth(shape, seed=0):
    rng = np.random.default_rng(seed)
    velocity, density, *changes = (
        f / np.abs(f).max()
        for f in gaussian_filter(rng.normal(size=(4, *shape)), (0, *[2] * len(shape)))
    )
    return 2400 + 500 * velocity, 2000 + 400 * density, changes


def survey(shape):
    rng, extent = np.random.default_rng(1), 10 * (np.array(shape) - 1)
    return rng.random((2, len(shape))) * extent, rng.random((2, 5, len(shape))) * extent


@BACKENDS
def test_reciprocity(backend):
    velocity, density, _ = earth((50, 40))
    points = np.array([(30.0, 10.0), (450.0, 370.0)])
    found = model_shots(
        velocity,
        10,
        points,
        points,
        pulse(150),
        DT,
        density=density,
        free_surface=True,
        backend=backend,
    )
    assert misfit(found[0, 1] * density[3, 1], found[1, 0] * density[45, 37]) < 1e-4


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((150, 40), {}),
        ((40, 90), {"order": 4, "free_surface": True, "density": True}),
        ((20, 15, 12), {"density": True, "free_surface": True}),
    ],
)
def test_the_two_implementations_agree(shape, options):
    velocity, density, _ = earth(shape)
    wavelet, results = pulse(110 if len(shape) == 2 else 45, 12), []
    for backend in ("cpu", "reference"):

        def records(v, rho, backend=backend):
            return model_shots(
                v, 10, *survey(shape), wavelet, DT, **options | {"density": rho}, backend=backend
            )

        found, pull_back = jax.vjp(records, velocity, density if "density" in options else None)
        results.append(jax.tree.leaves((found, pull_back(found))))
    for ours, theirs in zip(*results, strict=True):
        assert misfit(ours, theirs) < 1e-3


@BACKENDS
@pytest.mark.parametrize("shape", [(45, 30), (12, 10, 9)])
def test_dot_product(backend, shape):
    velocity, density, _ = earth(shape)
    rng = np.random.default_rng(2)
    wavelets, residual = (
        rng.normal(size=(2, 24)).astype("f4"),
        rng.normal(size=(2, 5, 24)).astype("f4"),
    )
    with pytest.warns(GpuinvWarning):
        found, pull_back = jax.vjp(
            lambda w: model_shots(
                velocity, 10, *survey(shape), w, DT, density=density, backend=backend
            ),
            wavelets,
        )
    scale = np.linalg.norm(found) * np.linalg.norm(residual) / np.sqrt(residual.size)
    assert abs(np.vdot(found, residual) - np.vdot(wavelets, pull_back(residual)[0])) < 1e-3 * scale


@BACKENDS
@pytest.mark.parametrize(("free_surface", "which"), [(False, 0), (True, 1)])
def test_taylor_slopes_with_changes_up_to_the_edges(backend, free_surface, which):
    shape = (45, 30)
    *model, changes = earth(shape)
    options = {"free_surface": free_surface, "max_velocity": 3200, "backend": backend}

    def records(velocity, density):
        return model_shots(velocity, 10, *survey(shape), pulse(100), DT, density=density, **options)

    def cost(step):
        moved = [m + step * changes[i] * (i == which) for i, m in enumerate(model)]
        return 0.5 * np.sum(np.asarray(records(*moved) - observed, float) ** 2)

    observed = records(*earth(shape, 3)[:2]) + np.random.default_rng(4).normal(0, 1e-3, (2, 5, 100))
    gradient = jax.grad(lambda *m: 0.5 * jnp.sum((records(*m) - observed) ** 2), which)(*model)
    slope, steps = np.vdot(gradient, changes[which]), 40 / 2.0 ** np.arange(4)
    first = np.array([cost(step) for step in steps]) - cost(0)
    for remainder, order in ((first, 1), (first - steps * slope, 2)):
        assert np.polyfit(np.log(steps), np.log(np.abs(remainder)), 1)[0] == pytest.approx(
            order, abs=0.15
        )
    assert (cost(5) - cost(-5)) / 10 == pytest.approx(slope, rel=3e-3)


@BACKENDS
def test_checkpoints_and_jit_change_nothing(backend):
    velocity, _, _ = earth((45, 30))

    def cost(v, **options):
        found = model_shots(
            v, 10, *survey(v.shape), pulse(300), DT, max_velocity=3000, backend=backend, **options
        )
        return jnp.sum(found**2)

    whole, memory = (
        jax.grad(cost)(velocity),
        1e6 * (min(cpu_count(), 2) if backend == "cpu" else 1.3),
    )
    if backend == "cpu":  # the reference is compiled either way
        assert misfit(jax.grad(cost)(velocity, memory_gb=memory / 1e9), whole) < 1e-5
    assert (
        misfit(jax.jit(jax.grad(lambda v: cost(v, memory_gb=memory / 1e9)))(velocity), whole) < 1e-3
    )
    assert np.isnan(jax.jit(cost)(1.2 * velocity))
    with pytest.raises(InputError, match="Raise memory"):
        jax.grad(cost)(velocity, memory_gb=1e-5)


def test_a_long_record_over_sharp_contrasts_dies_away():
    rng = np.random.default_rng(0)
    velocity, density = (
        rng.choice(pair, (8, 6)).repeat(5, 0).repeat(5, 1)
        for pair in ([1500.0, 4500], [1000.0, 3000])
    )
    found = np.abs(
        model_shots(
            velocity, 10, *survey((40, 30)), pulse(5000, 10), DT, density=density, free_surface=True
        )
    )
    assert found[..., -500:].max() < 1e-3 * found.max()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"velocity": np.full((30, 30), 2.0)}, "in m/s"),
        ({"velocity": np.full(30, 2e3)}, r"\(x, z\)"),
        ({"sources": [(500, 10)]}, "outside the model"),
        ({"receivers": np.zeros((3, 4, 2))}, "spread that moves"),
        ({"wavelet": xr.DataArray(pulse(50), {"time": 0.001 * np.arange(50)})}, "Resample"),
        ({"wavelet": xr.DataArray(pulse(51), {"time": DT * np.arange(-25, 26)})}, "time zero"),
        (
            {
                "velocity": xr.DataArray(
                    np.full((30, 30), 2e3), {"z": 25 * np.arange(30)}, ("x", "z")
                )
            },
            "steps of 10",
        ),
        ({"spacing": -1}, "spacing"),
        ({"dt": 4}, "seconds"),
        ({"order": 6}, "4 or 8"),
        ({"density": np.eye(30) * 999 + 1}, "free_surface"),
    ],
)
def test_bad_arguments(change, cause):
    good = {
        "velocity": np.full((30, 30), 2e3),
        "spacing": 10,
        "sources": [(50, 10)],
        "receivers": [(90, 10)],
        "wavelet": pulse(50),
        "dt": DT,
    }
    with pytest.raises(InputError, match=cause):
        model_shots(**good | change)


def test_named_axes_are_put_in_order():
    velocity, rest = earth((45, 30))[0], (10, *survey((45, 30)), pulse(100), DT)
    turned = xr.DataArray(velocity.T, dims=("z", "x"))
    np.testing.assert_array_equal(model_shots(turned, *rest), model_shots(velocity, *rest))


def test_a_coarse_grid_is_named():
    with pytest.warns(GpuinvWarning, match="too coarse"):
        model_shots(np.full((30, 30), 1500.0), 25, [(50, 10)], [(90, 10)], pulse(50), DT)
