"""Time a million dynamic rays in 3-D: Numba, NumPy, and the same tracer under jax.vmap.

    python benchmarks/ray_speed.py [RAYS]

All take Runge-Kutta steps of one cell through the same spline, in a tilted gradient with a lens.
No ray leaves the model, so the JAX tracer is spared the tests for that. Each code runs in its own
process, for its peak memory, and has both cores: NumPy as two processes, whose memory is not
counted.
Errors are against NumPy at an eighth of the step, on the first 500 rays.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import gpuinv
from gpuinv.backend.environment import cpu_count

SPACING, DURATION, CHECKED = 50.0, 0.6, 500
Tracer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def velocity() -> np.ndarray:
    x, y, z = SPACING * np.indices((101, 101, 61))
    lens = np.exp(-((x - 2500) ** 2 + (y - 2500) ** 2) / 800**2 - ((z - 900) / 400) ** 2)
    return (1900 + 0.05 * x - 0.03 * y + 0.5 * z - 300 * lens).astype("f4")


def starts(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Fans of a thousand rays from points on the surface."""
    rng = np.random.default_rng(0)
    origins = np.c_[rng.uniform(1500, 3500, (1000, 2)), np.zeros(1000)].repeat(1000, 0)[:count]
    directions = np.c_[rng.uniform(-0.7, 0.7, (count, 2)), np.ones(count)]
    return origins, directions / np.linalg.norm(directions, axis=1, keepdims=True)


def ours(origins: np.ndarray, directions: np.ndarray, **options: object) -> np.ndarray:
    rays = gpuinv.trace_rays(velocity(), SPACING, origins, directions, DURATION, **options)
    assert not rays.status.any()
    return np.c_[rays.position, rays.spreading]


def with_numpy() -> Tracer:
    pool = ProcessPoolExecutor(cpu_count(), get_context("spawn"))

    def trace(*rays: np.ndarray) -> np.ndarray:
        parts = (np.array_split(array, cpu_count()) for array in rays)
        return np.vstack(list(pool.map(partial(ours, backend="reference"), *parts)))

    return trace


def with_jax(batch: int) -> Tracer:
    import jax
    import jax.numpy as jnp

    from gpuinv.kernels.rays.scene import BASIS, spline_coefficients

    nodes = jnp.asarray(spline_coefficients(velocity()), "f4")
    basis = (BASIS / SPACING ** np.arange(3)[:, None, None]).astype("f4")

    def rates(s: jax.Array) -> jax.Array:
        cell = jnp.maximum(jnp.floor(s[0] / SPACING), 0)
        t = (s[0] / SPACING - cell)[:, None, None]
        w = basis[:, 0] + t * (basis[:, 1] + t * (basis[:, 2] + t * basis[:, 3]))
        near = jax.lax.dynamic_slice(nodes, cell.astype(int), (4, 4, 4))
        d = near - near[0, 0, 0]
        for axis in range(3):  # written out, which XLA fuses; einsum is slower
            d = sum(d[n][..., None] * w[axis, :, n] for n in range(4))
        v, gradient = d[0, 0, 0] + near[0, 0, 0], jnp.array([d[1, 0, 0], d[0, 1, 0], d[0, 0, 1]])
        hessian = jnp.array(
            [
                [d[2, 0, 0], d[1, 1, 0], d[1, 0, 1]],
                [d[1, 1, 0], d[0, 2, 0], d[0, 1, 1]],
                [d[1, 0, 1], d[0, 1, 1], d[0, 0, 2]],
            ]
        )
        found = [v * v * s[1], -gradient / v]
        for dx, dp in (s[2:4], s[4:6]):
            change = (gradient * dx).sum()
            found += [
                v * v * dp + 2 * v * change * s[1],
                (change * gradient / v - (hessian * dx).sum(1)) / v,
            ]
        return jnp.stack(found)

    def step(carry: tuple) -> tuple:
        s, left = carry
        k1 = rates(s)
        dt = jnp.minimum(SPACING / jnp.linalg.norm(k1[0]), left)
        k2 = rates(s + dt / 2 * k1)
        k3 = rates(s + dt / 2 * k2)
        return s + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(s + dt * k3)), left - dt

    def ray(origin: jax.Array, direction: jax.Array) -> jax.Array:
        second = jnp.array([0.0, 1, 0]) - direction[1] * direction
        second /= jnp.linalg.norm(second)
        s = jnp.stack(
            [origin, direction, 0 * origin, jnp.cross(second, direction), 0 * origin, second]
        )
        s = s.at[1].divide(jnp.sqrt(jnp.linalg.norm(rates(s)[0])))
        s, _ = jax.lax.while_loop(lambda carry: carry[1] > 0, step, (s, jnp.float32(DURATION)))
        return jnp.append(s[0], jnp.sqrt(jnp.linalg.norm(jnp.cross(s[2], s[4]))))

    many = jax.jit(jax.vmap(ray))

    def trace(*rays: np.ndarray) -> np.ndarray:
        with ThreadPoolExecutor(cpu_count()) as pool:
            parts = (array.astype("f4").reshape(-1, batch, 3) for array in rays)
            return np.vstack(list(pool.map(lambda *part: np.asarray(many(*part)), *parts)))

    return trace


def measure(code: str, count: int) -> None:
    def timed(trace: Tracer, size: int) -> tuple[float, np.ndarray]:
        rays, start = starts(size), time.perf_counter()
        found = trace(*rays)
        return time.perf_counter() - start, found

    if code == "jax.vmap":
        tried = [with_jax(batch) for batch in (100, 500, 2500)]
        first, speeds = zip(*[(timed(t, 5000)[0], timed(t, 5000)[0]) for t in tried], strict=True)
        best = int(np.argmin(speeds))
        trace, setup = tried[best], first[best] - speeds[best]
    else:
        trace = with_numpy() if code == "NumPy" else partial(ours, backend="cpu")
        setup = timed(trace, 10)[0]
    seconds, found = timed(trace, count)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    exact = ours(*(array[:CHECKED] for array in starts(count)), backend="reference", step=1 / 8)
    errors = np.abs(found[:CHECKED] - exact)
    print(
        json.dumps(
            [
                seconds,
                setup,
                memory,
                float(errors[:, :3].max()),
                float((errors / exact)[:, 3].max()),
            ]
        )
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        print(
            "| Code | Time (s) | Start-up (s) | Peak (GB) | Position error (m) | Spreading error |"
        )
        for name in ("Numba", "jax.vmap", "NumPy"):
            command = [
                sys.executable,
                __file__,
                "--measure",
                name,
                (sys.argv[1:] or ["1000000"])[0],
            ]
            row = json.loads(subprocess.check_output(command, text=True))
            print(
                f"| {name} | {row[0]:.1f} | {row[1]:.1f} | {row[2]:.2f} | {row[3]:.3f} | "
                f"{row[4]:.3%} |",
                flush=True,
            )
