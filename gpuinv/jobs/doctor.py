"""Check this installation: devices, versions, and each kernel against its reference."""

from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.device import cuda_devices, resolve_backend, use_backend
from gpuinv.backend.proof import TOLERANCE
from gpuinv.jobs.run import versions
from gpuinv.kernels.distances import check as distances
from gpuinv.kernels.rays.check import mismatch
from gpuinv.methods.shots import model_shots
from gpuinv.physics.wavelets import ricker
from gpuinv.solvers.linear_gaussian import LinearGaussian


def _linear_error(lengths: tuple[float, float], gaps: bool) -> float:
    """The solver's relative error against the whole system written out densely in float64."""
    rng = np.random.default_rng(0)
    shape, size = (5, 6), 24
    operator, data = rng.normal(size=(size, size)) / 4, rng.normal(size=(*shape, size))
    live = rng.random(shape) > 0.3 * gaps
    data *= live[..., None]

    def correlation(count: int, length: float) -> np.ndarray:
        return np.exp(-np.abs(np.arange(count)[:, None] - np.arange(count)) / (length or 1e-9))

    prior, noise = correlation(size, 3), 0.5 * np.eye(size)
    whole = np.kron(np.kron(*map(correlation, shape, lengths)), prior)
    seen = np.kron(np.eye(live.size)[live.ravel()], operator)
    cross = whole @ seen.T
    exact = cross @ np.linalg.solve(seen @ cross + 0.5 * np.eye(len(seen)), data[live].ravel())
    solver = LinearGaussian(operator, prior, noise, lengths=lengths)
    found = np.asarray(solver.mean(jnp.asarray(data, jnp.float32), live)).ravel()
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


KERNELS: dict[str, Callable[[], float]] = {
    "linear solve, trace by trace": lambda: _linear_error((0, 0), gaps=False),
    "linear solve, coupled": lambda: _linear_error((2, 3), gaps=False),
    "conjugate gradients around gaps": lambda: _linear_error((2, 3), gaps=True),
}


def _wave_error(backend: str) -> float:
    """A shot's records and gradient on this back end, against the JAX definition on the CPU."""
    velocity = np.linspace(2000, 2600, 30, dtype=np.float32) * np.ones((40, 1), np.float32)
    wavelet, results = ricker(0.004 * np.arange(80) - 0.09, 15), []
    for name in (backend, "reference"):
        shot = partial(
            model_shots,
            spacing=10,
            sources=[(53, 21)],
            receivers=[(335, 42)],
            wavelet=wavelet,
            dt=0.004,
            backend=name,
        )
        records, pull_back = jax.vjp(shot, velocity)
        results.append([np.asarray(records, float), np.asarray(pull_back(records)[0], float)])
    return max(
        float(np.linalg.norm(a - b) / np.linalg.norm(b)) for a, b in zip(*results, strict=True)
    )


def examine() -> tuple[dict[str, Any], bool]:
    """The findings, and whether every kernel passed."""
    gpus = cuda_devices()
    cupy = next(iter(metadata.packages_distributions().get("cupy", [])), None)
    results, healthy = {}, True
    for backend in ["cpu", *(["cuda"] if gpus else [])]:
        with use_backend(backend):
            own = {
                "acoustic waves": partial(_wave_error, backend),
                "rays": partial(mismatch, backend),
                "distances": partial(distances.mismatch, backend),
            }
            for name, check in (KERNELS | own).items():
                try:
                    error = check()
                except Exception as failure:  # whatever it is, the other checks still matter
                    results[f"{name} ({backend})"], healthy = f"FAILED: {failure}", False
                    continue
                healthy &= error < TOLERANCE
                verdict = "ok" if error < TOLERANCE else "FAILED"
                results[f"{name} ({backend})"] = f"{verdict}, relative error {error:.1e}"
    findings = {
        "versions": versions() | {"cupy": metadata.version(cupy) if cupy else "not installed"},
        "devices": {
            "cpu": jax.devices("cpu")[0].device_kind,
            "cuda": ", ".join(gpu.device_kind for gpu in gpus)
            or "none found; a GPU needs the extra cuda12 or cuda13",
        },
        "default back end": resolve_backend(),
        "kernels": results,
    }
    return findings, healthy
