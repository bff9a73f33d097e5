"""What a run says while it works."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")


class Progress:
    """Stages, warnings and progress bars on standard error; silent unless `show`."""

    def __init__(self, show: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not show, markup=False, highlight=False, soft_wrap=True
        )

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        """A worker's copy is silent."""
        return Progress, (False,)

    def stage(self, text: str) -> None:
        self._console.print(text, emoji=False)

    def warning(self, text: str) -> None:
        self._console.print(f"Warning: {text}", style="yellow", emoji=False)

    def over(self, items: Sequence[Item], label: str) -> Iterable[Item]:
        """The items, under a bar on a terminal or with a line each tenth in a log."""
        if len(items) == 1:
            self.stage(label)
            yield from items
            return
        if self._console.is_terminal and items:
            yield from track(items, label, console=self._console)
            return
        for done, item in enumerate(items, 1):
            yield item
            if 10 * done // len(items) > 10 * (done - 1) // len(items):
                self.stage(f"{label}: {done} of {len(items)}")
