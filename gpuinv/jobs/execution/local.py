"""A scheduler and worker processes on this machine, on loopback, which end when the run does."""

import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from gpuinv._errors import InputError, warn
from gpuinv.backend.environment import cpu_count, usable_cores
from gpuinv.backend.pieces import Runner

_RESTARTS = 5  # of each worker, with no piece finished in between
DASK_SETTINGS = {
    # Its own sampling and ticking would take several per cent of a core.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.large-graph-warning-threshold": "1 PB",
    "distributed.scheduler.worker-ttl": None,
}
_THREADS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def shares(cores: Sequence[int], count: int) -> list[list[int]]:
    """Each of so many workers' cores. They overlap only if there are too few to go round."""
    starts = [number * len(cores) // count for number in range(count + 1)]
    return [list(cores[starts[n] : max(starts[n + 1], starts[n] + 1)]) for n in range(count)]


def planned(count: int | None) -> Runner:
    """A stand-in for so many local workers, to size pieces before they start."""
    return Runner(count or 1, max(cpu_count() // (count or 1), 1))


def environments(count: int, gpus: int) -> list[tuple[dict[str, str], list[int]]]:
    """Each worker's variables and cores. With no `gpus` to use, it sees none."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = (visible.split(",") if visible else [str(n) for n in range(gpus)])[:gpus]
    if devices and count > len(devices):
        raise InputError(
            f"There are {count} workers for {len(devices)} GPUs, and each takes a GPU of its own. "
            "Ask for fewer, or use the 'cpu' back end."
        )
    if count > cpu_count():
        warn(f"{count} workers share {cpu_count()} cores, which is slower than one on each.")
    return [
        (
            dict.fromkeys(_THREADS, str(len(cores)))
            | ({"CUDA_VISIBLE_DEVICES": devices[number]} if devices else {"JAX_PLATFORMS": "cpu"}),
            cores,
        )
        for number, cores in enumerate(shares(usable_cores()[: cpu_count()], count))
    ]


class LocalWorkers:
    """`module` is what they import while they start."""

    def __init__(self, seats: list[tuple[dict[str, str], list[int]]], module: str) -> None:
        from distributed import LocalCluster

        self.seats, self.module, self.deaths = seats, module, 0
        loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        self._scheduler = LocalCluster(
            n_workers=0,
            protocol="tcp://",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False},
            **loopback,
        )
        self.address = self._scheduler.scheduler_address
        self.processes = [self._start(*seat) for seat in seats]

    def _start(self, variables: dict[str, str], cores: list[int]) -> subprocess.Popen:
        program = [sys.executable, "-P", "-m", "gpuinv.jobs.execution.worker"]
        paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(p) for p in sys.path)}  # noqa: PTH100
        settings = {
            "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
            for key, value in DASK_SETTINGS.items()
        }
        return subprocess.Popen(
            [*program, self.address, self.module, *map(str, cores)],
            stdin=subprocess.PIPE,
            env=os.environ | settings | paths | variables,
            start_new_session=True,
        )

    def revive(self) -> int:
        """Replace the workers that have died, and return how many they were."""
        dead = [n for n, process in enumerate(self.processes) if process.poll() is not None]
        self.deaths += len(dead)
        if self.deaths > _RESTARTS * len(self.seats):
            raise ChildProcessError("The workers keep dying. Look above for the cause.")
        for number in dead:
            self.processes[number].communicate()
            self.processes[number] = self._start(*self.seats[number])
        return len(dead)

    def close(self) -> None:
        for process in self.processes:
            process.kill()
            process.communicate()
        self._scheduler.close()
