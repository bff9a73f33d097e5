"""Deepwave and Devito behind one interface, each with both cores busy.

A problem gives `forward()`, the (shot, receiver, time) records, and `gradient()`, the derivative of
half their sum of squares by the velocity.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

CORES = len(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Problem:
    """Sources and receivers are cell numbers, since Deepwave takes no others.

    `tilt` is epsilon, delta, dip and azimuth, each on the velocity's grid.
    """

    velocity: np.ndarray
    spacing: float
    sources: np.ndarray
    receivers: np.ndarray
    wavelet: np.ndarray
    dt: float
    frequency: float
    tilt: tuple[np.ndarray, ...] | None = None

    @property
    def stride(self) -> int:
        """Steps between stored wavefields: the Nyquist interval of 2.5 times the peak frequency."""
        longest = int(1 / (5 * self.frequency * self.dt))
        return max(n for n in range(1, longest + 1) if len(self.wavelet) % n == 0)


class Deepwave:
    def __init__(self, problem: Problem, layer: int = 20) -> None:
        import torch

        torch.set_flush_denormal(True)
        torch.set_num_threads(CORES)
        self.torch, self.problem, self.layer = torch, problem, layer

    def records(
        self, velocity: object, wavelet: np.ndarray | None = None, **options: object
    ) -> object:
        import deepwave

        p, torch, shots = self.problem, self.torch, len(self.problem.sources)
        signal = torch.tensor(p.wavelet if wavelet is None else wavelet, dtype=torch.float32)
        return deepwave.scalar(
            velocity,
            p.spacing,
            p.dt,
            # Deepwave's source has the opposite sign, and is not divided by the cell's volume.
            source_amplitudes=(-signal / p.spacing**p.velocity.ndim).repeat(shots, 1, 1),
            source_locations=torch.tensor(p.sources[:, None]),
            receiver_locations=torch.tensor(p.receivers).repeat(shots, 1, 1),
            accuracy=8,
            pml_width=self.layer,
            pml_freq=p.frequency,
            **options,
        )[-1]

    def forward(self) -> np.ndarray:
        return self.records(self.torch.tensor(self.problem.velocity)).numpy()

    def gradient(self) -> np.ndarray:
        velocity = self.torch.tensor(self.problem.velocity, requires_grad=True)
        records = self.records(velocity, model_gradient_sampling_interval=self.problem.stride)
        (0.5 * (records**2).sum()).backward()
        return velocity.grad.numpy()


class Devito:
    """Devito's usual damping sponge, and wavefields stored at the same stride.

    With `threaded` its OpenMP loops share one shot; otherwise each core takes its own shots.
    """

    def __init__(self, problem: Problem, layer: int = 20, threaded: bool = False) -> None:
        os.environ |= {"DEVITO_LANGUAGE": "openmp" if threaded else "C", "DEVITO_LOGGING": "ERROR"}
        self.problem, self.layer = problem, layer
        self.workers = [self._build() for _ in range(1 if threaded else CORES)]

    def _build(self) -> dict:
        import devito as dv

        p, layer = self.problem, self.layer
        velocity, steps = np.pad(p.velocity, layer, "edge"), len(p.wavelet)
        extent = tuple(p.spacing * (n - 1) for n in velocity.shape)
        grid = dv.Grid(velocity.shape, extent, (-layer * p.spacing,) * velocity.ndim)

        def field(name: str, values: np.ndarray | float) -> object:
            function = dv.Function(name=name, grid=grid, space_order=8)
            function.data[:] = values
            return function

        depth = np.pad(np.zeros(p.velocity.shape), layer, "linear_ramp", end_values=1)
        keep = field("k", 1 / (1 + 7 * velocity * p.dt / (layer * p.spacing) * depth**2))
        courant, total = field("c", (velocity * p.dt) ** 2 * keep.data), field("g", 0)
        names = "uq" if p.tilt else "u"
        waves = [dv.TimeFunction(name=n, grid=grid, time_order=2, space_order=8) for n in names]
        ticks = dv.ConditionalDimension("tick", parent=grid.time_dim, factor=p.stride)
        kept = {"grid": grid, "save": steps // p.stride + 1, "time_dim": ticks, "space_order": 0}
        saved = [dv.TimeFunction(name=f"s{n}", **kept) for n in names]
        source = dv.SparseTimeFunction(name="f", grid=grid, npoint=1, nt=steps)
        source.data[:, 0] = p.wavelet / p.spacing**velocity.ndim
        spread = dv.SparseTimeFunction(name="r", grid=grid, npoint=len(p.receivers), nt=steps)
        spread.coordinates.data[:] = p.spacing * p.receivers
        forces, weighted = self._tilted(field, *waves) if p.tilt else ([waves[0].laplace], waves)

        def step(to: str, since: str, points: object) -> list:
            pairs = [(getattr(u, to), getattr(u, since)) for u in waves]
            updates = [
                dv.Eq(new, old + 2 * keep * (u - old) + courant * force)
                for (new, old), u, force in zip(pairs, waves, forces, strict=True)
            ]
            return updates + [points.inject(new, points * courant) for new, _ in pairs]

        forward = [*step("forward", "backward", source), spread.interpolate(waves[0])]
        image = sum(s * (u.forward - 2 * u + u.backward) for s, u in zip(saved, waves, strict=True))
        operators = {
            "forward": forward,
            "keep": [*forward, *map(dv.Eq, saved, weighted)],
            "adjoint": [*step("backward", "forward", spread), dv.Eq(total, total + image)],
        }
        built = {k: dv.Operator(v, subs=grid.spacing_map, name=k) for k, v in operators.items()}
        for operator in built.values():
            assert operator.cfunction  # compile before any thread starts
        return built | {"waves": waves, "source": source, "spread": spread, "total": total}

    def _tilted(self, field: Callable, u: object, q: object) -> tuple[list, list]:
        """Zhang's equations, as in gpuinv: the forces on u and q, and their inverse-C weighting.

        The sources and receivers must be where the medium is isotropic.
        """
        tilt = [90 + 0 * self.problem.velocity if a is None else a for a in self.problem.tilt]
        epsilon, delta, *angles = (np.pad(a, self.layer, "edge") for a in tilt)
        (dip, azimuth), dims = np.radians(angles), u.grid.dimensions
        lateral = [-np.sin(dip) * np.sin(azimuth), -np.sin(dip) * np.cos(azimuth)][: len(dims) - 1]
        axis = [field(f"n{d}", n) for d, n in zip(dims, [*lateral, np.cos(dip)], strict=True)]

        def along(wave: object) -> object:
            pairs = list(zip(axis, (f"d{d}" for d in dims), strict=True))
            slope = sum(n * getattr(wave, name) for n, name in pairs)
            return sum(getattr(n * slope, name) for n, name in pairs)

        across, both = field("e", 1 + 2 * epsilon), field("d", np.sqrt(1 + 2 * delta))
        flat, axial = u.laplace - along(u), along(q)
        inverse = field("i", (epsilon > delta) / (2 * (epsilon - delta) + 1e-9))
        shear = inverse * (across * q - both * u)
        forces = [across * flat + both * axial, both * flat + axial]
        return forces, [(u - both * shear) / across, shear]

    def _run(self, number: int, names: tuple[str, ...]) -> list[np.ndarray]:
        p, worker, records = self.problem, self.workers[number], []
        worker["total"].data[:] = 0
        for source in p.sources[number :: len(self.workers)]:
            worker["source"].coordinates.data[0] = p.spacing * source
            for name in names:
                for wave in worker["waves"]:
                    wave.data[:] = 0
                worker[name].apply(time_m=0, time_M=len(p.wavelet) - 1)
            records.append(worker["spread"].data.T.copy())
        return records

    def _shots(self, *names: str) -> np.ndarray:
        count = len(self.workers)
        with ThreadPoolExecutor(count) as pool:
            parts = list(pool.map(lambda number: self._run(number, names), range(count)))
        return np.array([parts[n % count][n // count] for n in range(len(self.problem.sources))])

    def forward(self) -> np.ndarray:
        return self._shots("forward")

    def gradient(self) -> np.ndarray:
        p = self.problem
        self._shots("keep", "adjoint")
        total = sum(np.array(worker["total"].data) for worker in self.workers)
        inside = total[(slice(self.layer, -self.layer),) * total.ndim]
        return 2 * p.stride * inside / (p.velocity**3 * p.dt**2)
