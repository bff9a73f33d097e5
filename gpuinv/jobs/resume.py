"""Keep a long job's state on disk, so that a rerun goes on from it."""

import hashlib
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv import __version__
from gpuinv._errors import InputError, warn
from gpuinv.jobs.settings import Settings


class Checkpoint:
    """A list of arrays, valid only for the same settings, input files and version."""

    def __init__(self, path: Path, job: Settings) -> None:
        def content(file: Any) -> str:
            with file.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()

        described = json.dumps([__version__, job.model_dump(exclude={"title"})], default=content)
        self.path, self._job = path, hashlib.sha256(described.encode()).hexdigest()

    def load(self) -> list[np.ndarray] | None:
        """What was last saved, or None if there is nothing to go on from."""
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                job, arrays = (
                    str(stored["job"]),
                    [stored[f"arr_{i}"] for i in range(len(stored) - 1)],
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            warn(f"{self.path} is damaged, so the run starts from the beginning.")
            return None
        if job != self._job:
            raise InputError(
                f"{self.path} is an interrupted run with other settings, inputs or version. "
                "Restore those to resume it, delete it to start again, or choose another --out."
            )
        return arrays

    def save(self, arrays: Sequence[np.ndarray], scratch: Path) -> None:
        """Replace the file in one step, by way of a folder on the same disk."""
        np.savez(scratch / "state.npz", *arrays, job=self._job)
        (scratch / "state.npz").replace(self.path)
