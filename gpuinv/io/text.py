"""Open users' files, and decode the text ones however they were saved."""

import codecs
import os
import re
from pathlib import Path

from gpuinv._errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 512 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DROPPED = re.compile("[\ufeff\u200b\x1a]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")


def existing_file(path: PathLike) -> Path:
    """The path, once it is known to name a readable file with something in it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the path of a file.")
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it. Check the file's permissions.")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty. Copy or export it again.")
    return path


def detect_encoding(raw: bytes) -> str:
    """The encoding that the bytes mark or fit. Western Windows is the last resort."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    for encoding in ("utf-8", "cp1252"):
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def read_text(path: PathLike, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text with plain line ends, and a note if its encoding had to be guessed."""
    path = existing_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: text files are limited to {MAX_TEXT_BYTES // 2**20} MB. "
            "Export fewer rows or columns."
        )
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{path}: this is a workbook or an archive, not text. Unpack it, or save it as CSV."
        )
    notes = []
    if encoding is None:
        encoding = detect_encoding(raw)
        if encoding in ("cp1252", "latin-1"):
            notes.append(f"not UTF-8: text read as {encoding} (override: encoding)")
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try 'cp1252'.") from None
    except UnicodeError:
        raise InputError(
            f"{path}: not valid {encoding} text. Check that it is whole, or set encoding."
        ) from None
    text = _DROPPED.sub("", text.rstrip("\0"))
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is a binary file, but text was expected. Check the path.")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u2212", "-"), notes
