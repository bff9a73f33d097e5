"""The record of what a run has finished, from which the same job goes on after a kill."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import InputError
from gpuinv.jobs.execution.folder import UNFINISHED, discard, flush
from gpuinv.jobs.execution.worker import numerical_versions
from gpuinv.jobs.settings import Settings

_INDEX = "journal.json"
_READ_WHOLE = 2**28  # bytes of an input; a larger one is known by samples and its time of change
_SAMPLES, _SAMPLE_BYTES = 256, 2**16
_RARITY = 20  # the run's time between commits, over the time that the last one took


def _content(path: Path) -> str:
    status = path.stat()
    with path.open("rb") as file:
        if status.st_size <= _READ_WHOLE:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256(f"{status.st_size} {status.st_mtime_ns}".encode())
        for place in np.linspace(0, status.st_size - _SAMPLE_BYTES, _SAMPLES, dtype=int):
            file.seek(place)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns


def _is_volume(path: Path, new: Path) -> bool:
    """Whether it is SEG-Y or part of a store, and no temporary file."""
    top = path.relative_to(new).parts[:1] if path.is_relative_to(new) else ()
    return "".join(top).endswith((".sgy", ".zarr")) and path.suffix != ".partial" and path.is_file()


def identity(job: Settings, backend: str) -> dict[str, str]:
    """What must stay the same for a run to go on, each under the name that a user knows it by."""

    def leaves(value: Any, key: str) -> dict[str, str]:
        if isinstance(value, Path):
            return {f"the file of {key.removesuffix('.path')}": _content(value)}
        if isinstance(value, dict):
            parts = [leaves(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            parts = [leaves(item, f"{key}[{number}]") for number, item in enumerate(value, 1)]
        else:
            return {} if value is None else {key: repr(value)}
        return {name: text for part in parts for name, text in part.items()}

    own = {f"the version of {name}": text for name, text in numerical_versions().items()}
    return own | {"the back end": backend} | leaves(job.model_dump(exclude={"title"}), "")


def is_of(out: Path, job: dict[str, str]) -> bool:
    """Whether a folder holds an unfinished run of this job."""
    try:
        return bool(json.loads((out / UNFINISHED / _INDEX).read_text("utf-8"))["job"] == job)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON data, whose arrays are put aside under names."""
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    if hasattr(value, "dtype"):
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array": name}
    return value


def _unpack(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_unpack(item, arrays) for item in value]
    if isinstance(value, dict) and "array" in value:
        return arrays[value["array"]][()]
    if isinstance(value, dict):
        return {key: _unpack(item, arrays) for key, item in value["dict"].items()}
    return value


class Journal:
    """Entries are numbered within named steps. Only those that are committed outlive a kill.

    `new` is the folder for the run's files, and `warnings` is the run's own list of them.
    `guarded` says that pieces write volumes there, which a rerun must then find as they were left.
    """

    def __init__(
        self,
        out: Path,
        job: dict[str, str],
        warnings: Sequence[str] = (),
        inputs: Sequence[Path] = (),
        restart: bool = False,
    ) -> None:
        self.out, self.folder, self.job, self.warnings = out, out / UNFINISHED, job, warnings
        self.counts: dict[str, int] = {}
        self.earlier_warnings: list[str] = []
        self._inputs = {path: _stamp(path) for path in inputs}
        self._due, self.flushed, self.guarded = 0.0, dict[Path, tuple](), False
        # A killed run's worker may still be writing, and must not reach another job's files.
        digest = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()
        self.new = self.folder / f"new-{digest[:12]}"
        if (self.folder / _INDEX).exists() and not restart:
            self._read_index()
        self.resumed = bool(self.counts)

    def begin(self) -> None:
        """The first change to the disk."""
        if not self.resumed:
            discard(self.out)
        self.new.mkdir(parents=True, exist_ok=True)

    def _damaged(self) -> InputError:
        return InputError(f"{self.folder} is damaged, so the run cannot go on. Add --restart.")

    def _read_index(self) -> None:
        try:
            index = json.loads((self.folder / _INDEX).read_text("utf-8"))
            earlier, self.earlier_warnings = dict(index["job"]), list(index["warnings"])
            self.counts = {step: int(count) for step, count in index["counts"].items()}
            sizes = {self.new / name: int(size) for name, size in index["sizes"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self._damaged() from None
        changed = [key for key in earlier | self.job if earlier.get(key) != self.job.get(key)]
        if changed and self.counts:
            raise InputError(
                f"{self.out} holds an unfinished run, and this has changed since: "
                f"{', '.join(changed[:5])}. Change it back to go on, add --restart to begin again, "
                "or choose another --out."
            )
        if changed:
            self.earlier_warnings = []
        elif any(not path.exists() or path.stat().st_size < size for path, size in sizes.items()):
            raise self._damaged()

    def used_bytes(self) -> int:
        """Of the disk, by the files so far."""
        sizes = (path.stat() for path in self.folder.rglob("*"))
        return sum(min(s.st_size, 512 * getattr(s, "st_blocks", s.st_size)) for s in sizes)

    def _path(self, step: str, number: int) -> Path:
        return self.folder / f"{hashlib.sha256(step.encode()).hexdigest()[:12]}-{number}.npz"

    def read(self, step: str, number: int) -> Any:
        try:
            with np.load(self._path(step, number), allow_pickle=False) as stored:
                return _unpack(json.loads(str(stored["layout"])), stored)
        except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise self._damaged() from None

    def append(self, step: str, value: Any) -> None:
        arrays: dict[str, Any] = {}
        layout, number = json.dumps(_pack(value, arrays)), self.counts.get(step, 0)
        np.savez(self._path(step, number), layout=layout, **arrays)
        self.counts[step] = number + 1

    def last(self, step: str) -> Any:
        return self.read(step, self.counts[step] - 1) if step in self.counts else None

    def replace(self, step: str, value: Any) -> None:
        """Commit an entry in place of the step's last one."""
        began = time.monotonic()
        self.append(step, value)
        self.commit(began)
        self._path(step, self.counts[step] - 2).unlink(missing_ok=True)

    @property
    def due(self) -> bool:
        """Whether a commit now would keep their share of the run's time small."""
        return time.monotonic() >= self._due

    def commit(self, began: float | None = None) -> None:
        """The files reach the disk before the index, so a power cut is no worse than a kill."""
        began = began or time.monotonic()
        for path, stamp in self._inputs.items():
            if _stamp(path) != stamp:
                raise InputError(f"{path} changed while the job was running. Run it again.")
        flush(self.folder, self.flushed)
        sizes = {
            str(path.relative_to(self.new)): state[1]
            for path, state in self.flushed.items()
            if self.guarded and _is_volume(path, self.new)
        }
        index = {"job": self.job, "counts": self.counts, "warnings": list(self.warnings)}
        with (self.folder / "next.json").open("w", encoding="utf-8") as file:
            json.dump(index | {"sizes": sizes}, file)
            file.flush()
            os.fsync(file.fileno())
        (self.folder / "next.json").replace(self.folder / _INDEX)
        self._due = began + (1 + _RARITY) * (time.monotonic() - began)
