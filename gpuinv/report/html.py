"""The self-contained HTML report. Every value is escaped, so users' text stays text."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2


@dataclass(frozen=True)
class Section:
    """`figures` are data addresses; the first row of `table` is its header."""

    title: str
    text: str
    figures: list[str]
    table: list[list[str]] = field(default_factory=list)


def write_report(
    path: Path,
    title: str,
    summary: dict[str, Any],
    sections: Sequence[Section],
    meanings: dict[str, str],
) -> None:
    """Write the report of a run."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gpuinv.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        title=title,
        summary=summary,
        sections=sections,
        meanings=meanings,
        settings=json.dumps(summary["settings"], indent=2, ensure_ascii=False),
    )
    path.write_text(page, "utf-8", errors="replace")
