"""The lines of a textual header by which gpuinv knows its own files."""

import re
from typing import NamedTuple

_NUMBER = r"(-?\d+\.?\d*(?:E[+-]\d+)?)"
_CARD = re.compile(
    r"WRITTEN BY GPUINV\. DOMAIN: (TIME|DEPTH)\. LENGTHS IN METRES\n"
    rf"C ?\d+ START {_NUMBER} [SM], STEP {_NUMBER} [SM](?:, OVER (ANGLE|OFFSET))?"
)


class Card(NamedTuple):
    """What the other headers cannot say, or only roughly. `start` and `step` are in SI."""

    domain: str
    start: float
    step: float
    gather: str | None

    def lines(self) -> list[str]:
        unit, over = "S" if self.domain == "time" else "M", f", OVER {self.gather}"
        sampling = f"START {self.start:.12g} {unit}, STEP {self.step:.12g} {unit}"
        return [
            f"WRITTEN BY GPUINV. DOMAIN: {self.domain.upper()}. LENGTHS IN METRES",
            (sampling + (over if self.gather else "")).upper(),
        ]


def read_card(text: str) -> Card | None:
    """The first card in the text. Any later one is from a file that this was made of."""
    if (found := _CARD.search(text)) is None:
        return None
    return Card(found[1].lower(), float(found[2]), float(found[3]), found[4] and found[4].lower())


def copy_line(title: str) -> str:
    """The first line of a file whose other headers are its input's. The title ends in its unit."""
    return f"C   {title}, BY GPUINV. THE TEXT BELOW IS THE INPUT'S".ljust(80)[:80]


def is_copy_in_metres(text: str) -> bool:
    """Whether the text starts with a `copy_line` for values in metres."""
    return " m, BY GPUINV" in text[:80]
