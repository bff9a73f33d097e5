"""Write a result's table as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


def _cells(values: Any) -> list[str]:
    values = np.asarray(values)
    if values.dtype.kind != "f":
        return [str(value) for value in values.astype(int if values.dtype == bool else object)]
    digits = 7 if values.dtype == np.float32 else 10
    return ["" if np.isnan(value) else f"{value:.{digits}g}" for value in values.tolist()]


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """Columns of one length, each under a header such as "depth (m)". NaN is an empty cell."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*map(_cells, columns.values()), strict=True))
