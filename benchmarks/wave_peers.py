"""Deepwave and Devito behind one interface, each with both cores busy.

A problem gives `forward()`, the (shot, receiver, time) records, and `gradient()`, the derivative of
half their sum of squares by the velocity.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

CORES = len(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Problem:
    """Sources and receivers are cell numbers, since Deepwave takes no others."""

    velocity: np.ndarray
    spacing: float
    sources: np.ndarray
    receivers: np.ndarray
    wavelet: np.ndarray
    dt: float
    frequency: float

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
        courant, keep, total = (dv.Function(name=n, grid=grid, space_order=1) for n in "ckg")
        depth = np.pad(np.zeros(p.velocity.shape), layer, "linear_ramp", end_values=1)
        keep.data[:] = 1 / (1 + 7 * velocity * p.dt / (layer * p.spacing) * depth**2)
        courant.data[:] = (velocity * p.dt) ** 2 * keep.data
        u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
        ticks = dv.ConditionalDimension("tick", parent=grid.time_dim, factor=p.stride)
        saved = dv.TimeFunction(
            name="s", grid=grid, save=steps // p.stride + 1, time_dim=ticks, space_order=0
        )
        source = dv.SparseTimeFunction(name="f", grid=grid, npoint=1, nt=steps)
        source.data[:, 0] = p.wavelet / p.spacing**velocity.ndim
        spread = dv.SparseTimeFunction(name="r", grid=grid, npoint=len(p.receivers), nt=steps)
        spread.coordinates.data[:] = p.spacing * p.receivers

        def step(new: object, old: object, points: object) -> list:
            update = dv.Eq(new, old + 2 * keep * (u - old) + courant * u.laplace)
            return [update, points.inject(new, points * courant)]

        forward = [*step(u.forward, u.backward, source), spread.interpolate(u)]
        image = dv.Eq(total, total + saved * (u.forward - 2 * u + u.backward))
        operators = {
            "forward": forward,
            "keep": [*forward, dv.Eq(saved, u)],
            "adjoint": [*step(u.backward, u.forward, spread), image],
        }
        built = {k: dv.Operator(v, subs=grid.spacing_map, name=k) for k, v in operators.items()}
        for operator in built.values():
            assert operator.cfunction  # compile before any thread starts
        return built | {"u": u, "source": source, "spread": spread, "total": total}

    def _run(self, number: int, names: tuple[str, ...]) -> list[np.ndarray]:
        p, worker, records = self.problem, self.workers[number], []
        worker["total"].data[:] = 0
        for source in p.sources[number :: len(self.workers)]:
            worker["source"].coordinates.data[0] = p.spacing * source
            for name in names:
                worker["u"].data[:] = 0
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
