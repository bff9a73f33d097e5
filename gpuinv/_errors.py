"""The package's one error and one warning."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause and the remedy."""


class GpuinvWarning(UserWarning):
    """The work went on, but on an assumption or on weak data that the user should know of."""


def warn(message: str) -> None:
    """Issue a `GpuinvWarning`. Jobs collect these into their summary and report."""
    warnings.warn(message, GpuinvWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """For a side run, whose warnings would be taken for the result's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpuinvWarning)
        yield


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice to a wrong word, or lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is neither None nor one of the choices."""
    choices = list(choices)
    if value is not None and value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")
