"""The text files of the examples."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import lasio
import numpy as np


def save_table(path: Path, header: str, *columns: np.ndarray) -> None:
    table = np.column_stack([np.round(column, 2).ravel() for column in columns])
    np.savetxt(path, table, "%.10g", ",", header=header, comments="")


def write_las(
    folder: Path,
    name: str,
    head: Sequence[float],
    md: np.ndarray,
    curves: Mapping[str, tuple[np.ndarray, str, str]],
) -> None:
    """`head` is x, y and the kelly bushing's height; a curve is its values, unit and meaning."""
    las = lasio.LASFile()
    las.well["WELL"].value = name
    las.well["NULL"].value = -999.25
    for mnemonic, value in zip(("XCOORD", "YCOORD", "EKB"), head, strict=True):
        las.well[mnemonic] = lasio.HeaderItem(mnemonic, "m", round(float(value), 2))
    las.append_curve("DEPT", md, "m", "Measured depth")
    for mnemonic, curve in curves.items():
        las.append_curve(mnemonic, *curve)
    with (folder / f"{name}.las").open("w") as file:
        las.write(file, version=2.0, fmt="%.4f")


def save_horizons(
    folder: Path, ilines: np.ndarray, xlines: np.ndarray, top: np.ndarray, base: np.ndarray
) -> None:
    """As top.csv and base.csv, from times in seconds."""
    for name, times in (("top", top), ("base", base)):
        save_table(folder / f"{name}.csv", "Inline,Crossline,TWT (ms)", ilines, xlines, 1e3 * times)
