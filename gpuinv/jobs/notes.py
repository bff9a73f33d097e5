"""What a job inferred from each of its inputs, for the summary and the report."""

from collections.abc import Iterable
from pathlib import Path

# By a file's path, or by a label such as "well A-1".
Notes = dict[Path | str, list[str]]


def _name(source: Path | str, others: Iterable[Path | str]) -> str:
    """A file's name, with as many of its folders as tell it from the others."""
    if isinstance(source, str):
        return source
    rivals = [other.parts for other in others if isinstance(other, Path) and other != source]
    tails = (source.parts[-count:] for count in range(1, len(source.parts) + 1))
    own = (tail for tail in tails if all(parts[-len(tail) :] != tail for parts in rivals))
    return Path(*next(own, source.parts)).as_posix()


def named(notes: Notes) -> dict[str, list[str]]:
    """Each input that has notes, under its shortest name.

    >>> named({Path("/a/v.npy"): ["m/s"], Path("/a/true/v.npy"): ["km/s", "km/s"], "well": []})
    {'a/v.npy': ['m/s'], 'true/v.npy': ['km/s']}
    """
    return {_name(key, notes): list(dict.fromkeys(lines)) for key, lines in notes.items() if lines}
