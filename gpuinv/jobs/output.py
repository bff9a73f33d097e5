"""A run's output folder. Files are made aside, and move into place once all are whole."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpuinv._errors import InputError

SUMMARY = "summary.json"
_STAGING = ".gpuinv-partial-"


def _earlier_outputs(folder: Path) -> list[str]:
    """The files that an earlier run left here, by its own summary."""
    try:
        names = json.loads((folder / SUMMARY).read_text("utf-8"))["outputs"]
        return [name for name in names if name == Path(name).name and name not in ("", "..")]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def check_folder(folder: Path, names: Sequence[str], inputs: Sequence[Path], size: int) -> None:
    """Refuse a folder that is too small, or where the run would replace files not its own."""
    existing = next(
        parent for parent in (folder.absolute(), *folder.absolute().parents) if parent.exists()
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{folder}: {existing} is not a writable folder. Choose another --out.")
    earlier, sources = _earlier_outputs(folder), {path.resolve() for path in inputs}
    for name in {*names, *earlier}:
        if (folder / name).resolve() in sources:
            raise InputError(f"{folder / name} is an input of this job. Choose another --out.")
        if (folder / name).exists() and name not in earlier:
            raise InputError(
                f"{folder / name} exists and is not from an earlier run. "
                "Move it, or choose another --out."
            )
    if (free := shutil.disk_usage(existing).free) < size:
        raise InputError(
            f"{folder}: the results need {size / 1e9:.1f} GB and {free / 1e9:.1f} GB are free. "
            "Make room, or choose another --out."
        )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A place to write in. On success its files replace the earlier run's; on failure they go."""
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(folder)
    staging = Path(tempfile.mkdtemp(prefix=f"{_STAGING}{os.getpid()}-", dir=folder))
    try:
        (staging / "new").mkdir()
        yield staging / "new"
        _swap(folder, staging)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if created and not any(folder.iterdir()):
            folder.rmdir()


def _remove_abandoned(folder: Path) -> None:
    """Clear up after runs that were killed, unless one died holding earlier results."""
    for staging in folder.glob(f"{_STAGING}*") if os.name == "posix" else ():
        try:
            os.kill(int(staging.name.removeprefix(_STAGING).partition("-")[0]), 0)
        except ProcessLookupError:
            if not (staging / "old").exists():
                shutil.rmtree(staging, ignore_errors=True)
        except (ValueError, OSError, OverflowError):
            continue


def _swap(folder: Path, staging: Path) -> None:
    """The summary leaves first and arrives last, so its presence marks a whole result."""
    (staging / "old").mkdir()
    old = sorted(_earlier_outputs(folder), key=lambda name: name != SUMMARY)
    new = sorted(
        (path.name for path in (staging / "new").iterdir()), key=lambda name: name == SUMMARY
    )
    moves = [(folder / name, staging / "old" / name) for name in old if (folder / name).exists()]
    moves += [(staging / "new" / name, folder / name) for name in new]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
