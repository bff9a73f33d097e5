"""Locks between processes, which end when their holder does."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gpuinv._errors import warn


def lock(file: IO[bytes], wait: bool = True) -> bool:
    """Lock an open file until it is closed. False if another has it, and `wait` is not set."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)
            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES) and not wait:
            return False
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        warn(
            "The output's file system has no locks. Nothing stops a second run from writing there, "
            "and several workers may damage its files."
        )
    return True


@contextmanager
def held(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold a lock file, which is removed afterwards; yields whether it was had."""
    while True:
        with path.open("ab") as file:
            if not lock(file, wait):
                yield False
                return
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:  # its last holder removed it after it was opened here
                continue
            try:
                yield True
            finally:
                with suppress(OSError):
                    path.unlink()
            return
