"""What a job needs of memory and disk, and whether it is there."""

import shutil
from contextlib import suppress
from pathlib import Path
from socket import gethostname
from typing import NamedTuple

import psutil

from gpuinv._errors import InputError

PROCESS_BYTES = 7e8  # JAX, Numba and their compiled programs


class Needs(NamedTuple):
    """Bytes on `disk`; and of memory, in the `driver` for the whole job and for one `piece`.

    `remedy` names the settings that need less memory.
    """

    disk: float
    driver: float
    piece: float
    remedy: str


class Host(NamedTuple):
    """A machine's free memory, and how many of the workers are on it."""

    name: str
    free: float
    workers: int


def free_memory() -> float:
    """What this process can still have, within the limit of any container or batch job."""
    free = float(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kinds, own = line.split(":", 2)
            if kinds not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if kinds else "memory.max"
            for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
                with suppress(OSError, ValueError):
                    limit = int(Path("/sys/fs/cgroup", kinds, group, name).read_text())
                    free = min(free, limit - psutil.Process().memory_info().rss)
    return free


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e9 else 3}f} GB"


def check_disk(folder: Path, size: float) -> None:
    if (free := shutil.disk_usage(folder).free) < size:
        raise InputError(
            f"{folder}: the results need {_gigabytes(size)}, and {_gigabytes(free)} are free. "
            "Make room, or choose another --out."
        )


def check_memory(needs: Needs, local: int | None, hosts: list[Host]) -> float:
    """Refuse a job that does not fit, or return this machine's bytes.

    `local` workers are to start here; with None, the pieces run in this process.
    """
    each, own = PROCESS_BYTES + needs.piece, psutil.Process().memory_info().rss
    here = PROCESS_BYTES + needs.driver + (needs.piece if local is None else local * each)
    places = [(Host("this machine", free_memory() + own, local or 0), here)]
    for host in hosts:
        places.append((host, host.workers * each + needs.driver * (host.name == gethostname())))
    for host, size in places:
        if size > host.free:
            shared = f" for {host.workers} workers" * (host.workers > 1)
            raise InputError(
                f"The job needs about {_gigabytes(size)} of memory on {host.name}{shared}, and "
                f"{_gigabytes(host.free)} are free. {needs.remedy}"
                + " Or use fewer workers."
                * (host.workers > 1)
            )
    return here
