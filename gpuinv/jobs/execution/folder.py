"""A run's output folder. Files are made aside, and move into place once all are whole and on disk.

Aside is the folder `UNFINISHED`. It holds the journal, and the new files in a folder whose name
says how far they have come: it is `_READY` when they are whole, and `_PLACING` once the earlier
result is out of their way. So the next run can finish a move that was killed.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gpuinv._errors import InputError
from gpuinv.io.locks import held

SUMMARY = "summary.json"
UNFINISHED = ".gpuinv-unfinished"
_LOCK, _READY, _PLACING, _OLD = ".gpuinv-lock", "ready", "placing", "old"


def _outputs(folder: Path) -> list[str]:
    """The files that a run left here, by its own summary, which comes last."""
    try:
        names = json.loads((folder / SUMMARY).read_text("utf-8"))["outputs"]
        names = [name for name in names if name == Path(name).name and name[:1] not in "."]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return []
    return sorted(names, key=lambda name: name == SUMMARY)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Have the folder to this run alone. If it is new and stays empty, it is removed again."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    existing = made[-1].parent if made else folder
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{folder}: {existing} is not a writable folder. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with held(folder / _LOCK, wait=False) as ours:
            if not ours:
                raise InputError(
                    f"{folder}: another run is writing there. Wait for it, or choose another --out."
                )
            yield
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()


def check_names(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
    """Refuse a folder where the run would replace files that are not an earlier run's."""
    earlier, sources = _outputs(folder), {path.resolve() for path in inputs}
    for name in {*names, *earlier}:
        if (folder / name).resolve() in sources:
            raise InputError(f"{folder / name} is an input of this job. Choose another --out.")
        if (folder / name).exists() and name not in earlier:
            raise InputError(
                f"{folder / name} exists and is not from an earlier run. "
                "Move it, or choose another --out."
            )


def flush(folder: Path, flushed: dict[Path, tuple]) -> None:
    """Wait until the files are on the disk itself. `flushed` remembers those that already are."""
    for parent, _, names in os.walk(folder):
        paths = [Path(parent, name) for name in names] + [Path(parent)] * (os.name == "posix")
        for path in paths:
            with suppress(FileNotFoundError):  # a worker's temporary file
                status = path.stat()
                if flushed.get(path) != (state := (status.st_mtime_ns, status.st_size)):
                    flushed[path] = state
                    handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
                    try:
                        os.fsync(handle)
                    finally:
                        os.close(handle)


def publish(folder: Path, new: Path, flushed: dict[Path, tuple]) -> None:
    """Put whole new files in place of the earlier run's."""
    for leftover in list(new.rglob("*.partial")):
        leftover.unlink()
    flush(new, flushed)
    new.replace(folder / UNFINISHED / _READY)
    finish_moving(folder)


def finish_moving(folder: Path) -> bool:
    """The summary leaves first and arrives last, so its presence marks a whole result.

    Returns whether there was anything to move. If a move fails, those before it are undone.
    """
    ready, placing, old = (folder / UNFINISHED / name for name in (_READY, _PLACING, _OLD))
    if not (ready.exists() or placing.exists()):
        return False
    moves = []
    if ready.exists():
        old.mkdir(exist_ok=True)
        earlier = reversed(_outputs(old) or _outputs(folder))
        moves = [(folder / name, old / name) for name in earlier if (folder / name).exists()]
        moves.append((ready, placing))
    new = ready if ready.exists() else placing
    moves += [(placing / name, folder / name) for name in _outputs(new) if (new / name).exists()]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError:
            for back, moved in reversed(moves[:done]):
                moved.replace(back)
            raise
    discard(folder)
    return True


def discard(folder: Path) -> None:
    """Remove what is aside. It is renamed first, so that a kill leaves no half of it to be used."""
    trash = folder / f"{UNFINISHED}-removed"
    shutil.rmtree(trash, ignore_errors=True)
    with suppress(FileNotFoundError):
        (folder / UNFINISHED).replace(trash)
    shutil.rmtree(trash, ignore_errors=True)
