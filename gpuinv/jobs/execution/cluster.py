"""Spread pieces over the workers of a dask.distributed cluster."""

import hashlib
import queue
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker
from threadpoolctl import threadpool_limits

from gpuinv._errors import InputError, warn
from gpuinv.backend.pieces import Runner, Work, split
from gpuinv.jobs.execution import worker
from gpuinv.jobs.execution.local import DASK_SETTINGS, LocalWorkers, planned, shares
from gpuinv.jobs.execution.resources import Host
from gpuinv.jobs.progress import Progress

_SENT_WITH_EACH = 2**20  # bytes; a larger argument goes to each worker once
_AHEAD = 4  # pieces for each worker that may wait for a slower one before them
_CONNECT_SECONDS = 10
_STRAYS = 3  # times that a piece may be sent again after it has reached an unfit worker


class Cluster(Runner):
    """Each idle worker is handed the next piece, and the results come back in order.

    `paths` are what the workers must see. The scheduler reruns the piece of one that dies.
    """

    def __init__(
        self,
        client: Client,
        local: LocalWorkers | None,
        backend: str,
        paths: list[Path],
        progress: Progress,
    ) -> None:
        self.client, self.local, self.backend = client, local, backend
        self.paths, self.progress = paths, progress
        self.known: dict[str, dict[str, Any]] = {}
        self._sent: dict[str, Future] = {}
        self.blas: Any = None
        self._refused: set[str] = set()
        # What a worker kept of a killed run must not be taken for this one's.
        self._run, self._begun = uuid.uuid4().hex, False
        if local:
            plan = planned(len(local.seats))
            super().__init__(plan.workers, plan.cores)
            return
        self._wait_for_a_worker()
        self._begun = True
        super().__init__(len(self.known), min(facts["share"] for facts in self.known.values()))
        if backend != "cuda" and any(facts["gpu"] for facts in self.known.values()):
            warn("The workers' GPUs are not used. For that, start the run on a machine with a GPU.")

    def hosts(self) -> list[Host]:
        """The machines of a user's cluster."""
        found = defaultdict(list)
        for facts in self.known.values():
            found[facts["host"]].append(facts["free"])
        return [Host(name, min(free), len(free)) for name, free in found.items()]

    def _wait_for_a_worker(self) -> list[str]:
        if not (present := self._present()):
            self.progress.stage("Waiting for the scheduler to have a worker")
            while not (present := self._present()):
                time.sleep(1)
        return present

    def _present(self) -> list[str]:
        """The workers' addresses. New ones are checked, and those on one machine share it out."""
        if self.local:
            if self.local.revive():
                self.progress.stage("A worker died. Another takes its place, and its piece.")
            return list(self.client.nthreads())
        addresses = set(self.client.nthreads()) - self._refused
        if addresses != set(self.known):
            found = self.client.run(worker.describe, self.paths, on_error="return")
            self.known = {a: own for a, own in found.items() if self._admitted(a, own)}
            neighbours = defaultdict(list)
            for address, facts in self.known.items():
                neighbours[facts["host"], tuple(facts["cores"])].append(address)
            for (_, cores), group in neighbours.items():
                for address, own in zip(group, shares(cores, len(group)), strict=True):
                    self.known[address]["share"] = len(own)
                    self.client.run(worker.pin, own, workers=[address], on_error="ignore")
        return list(self.known)

    def _admitted(self, address: str, facts: Any) -> bool:
        """An unfit worker is an error at the start, and is left out if it joins later."""
        if isinstance(facts, OSError) or address in self._refused:  # the first has just left
            return False
        if isinstance(facts, Exception):
            fault: str | None = f"cannot load gpuinv ({facts}). Install it there."
        elif (fault := worker.fault(facts, worker.numerical_versions())) is None:
            return True
        if not self._begun:
            raise InputError(f"The worker at {address} {fault}")
        self._refused.add(address)
        warn(f"The worker at {address} is not used. It {fault}")
        return False

    def _packed(self, work: Work) -> tuple[list[str], list[Any]]:
        """The key of each part of the work, and its bytes or their future."""
        plain = isinstance(work, partial) and not work.keywords
        blobs = [cloudpickle.dumps(part) for part in ((work.func, *work.args) if plain else [work])]  # type: ignore[attr-defined]
        keys = [self._run + hashlib.sha256(blob).hexdigest() for blob in blobs]
        self._sent = {
            key: self._sent.get(key) or self._submit(bytes, blob)
            for key, blob in zip(keys, blobs, strict=True)
            if len(blob) > _SENT_WITH_EACH
        }
        return keys, [self._sent.get(key, blob) for key, blob in zip(keys, blobs, strict=True)]

    def _submit(self, *call: Any, **where: Any) -> Future:
        return self.client.submit(*call, key=f"gpuinv-{uuid.uuid4().hex}", **where)

    def each(
        self, work: Work, items: Sequence[Any], label: str, here: bool, threads: bool
    ) -> Iterator[Any]:
        if here or not len(items):
            yield from super().each(work, items, label, here, threads)
            return
        if self.local and self.blas is None:  # its idle threads would spin on the workers' cores
            self.blas = threadpool_limits(1, "blas")
        (keys, parts), groups = self._packed(work), split(items, self.cores if threads else 1)
        wanted = None if self.local else (worker.numerical_versions(), self.paths)
        unsent, strays = deque(range(len(groups))), Counter[int]()
        running: dict[Future, tuple[int, str]] = {}
        ready: dict[int, list[Any]] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        given = 0
        while given < len(groups):
            if unsent or finished.empty():
                present = self._present() if self.local else self._wait_for_a_worker()
                busy = {address for _, address in running.values()}
                for address in (address for address in present if address not in busy):
                    if unsent and unsent[0] < given + _AHEAD * len(present):
                        number = unsent.popleft()
                        call = keys, cloudpickle.dumps(groups[number]), self.backend, threads
                        where = {"workers": [address], "allow_other_workers": True}
                        future = self._submit(worker.perform, wanted, *call, *parts, **where)
                        future.add_done_callback(finished.put)
                        running[future] = number, address
            if given in ready:
                yield from ready.pop(given)
                given += 1
                continue
            with suppress(queue.Empty):
                future = finished.get(timeout=0.5 if running else 0.05)
                number, _ = running.pop(future)
                try:
                    ready[number] = self._result(future)
                except ImportError:  # the scheduler gave a dead worker's piece to an unfit one
                    strays[number] += 1
                    if strays[number] > _STRAYS:
                        raise
                    unsent = deque(sorted([number, *unsent]))

    def _result(self, future: Future) -> list[Any]:
        try:
            results, messages = future.result()
        except KilledWorker:
            raise ChildProcessError(
                "One piece of the work has killed several workers, most likely for lack of memory."
            ) from None
        except CancelledError:
            raise ConnectionError("The scheduler was lost, or has cancelled the work.") from None
        future.release()
        if self.local:
            self.local.deaths = 0
        for message in messages:
            warn(message)
        return results


@contextmanager
def connected(seats: list[Any], scheduler: str | None, module: str, *run: Any) -> Iterator[Cluster]:
    """A user's cluster, or a local one with these seats. `run` is the rest of `Cluster`."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        local = None if scheduler else LocalWorkers(seats, module)
        if local:
            stack.callback(local.close)
        try:
            address = local.address if local else scheduler
            client = Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No scheduler answers at {address}: {error}. Give the address that it printed, "
                "such as tcp://HOST:8786."
            ) from None
        stack.callback(client.close)
        if not local:
            stack.callback(_release, client)
        cluster = Cluster(client, local, *run)
        stack.callback(lambda: cluster.blas and cluster.blas.restore_original_limits())
        yield cluster


def _release(client: Client) -> None:
    with suppress(Exception):
        if client.status == "running":
            client.run(worker.release, on_error="ignore")
