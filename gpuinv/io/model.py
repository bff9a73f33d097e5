"""Gridded earth models from SEG-Y, .npy or raw binary."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import InputError
from gpuinv.io.segy import SegyFile
from gpuinv.io.text import existing_file
from gpuinv.io.units import FOOT


@dataclass(frozen=True)
class GridModel:
    """(x, z) or (x, y, z) values, and where they lie.

    `origin` is node 0 on the map and in depth. The rows of `directions` are the map's unit vectors
    along the lateral axes. `spacing` is None if neither the file nor the user gave it. `placed`
    says that one of them gave its position, and `as_stored` that a SEG-Y's headers still hold.
    """

    values: np.ndarray
    spacing: np.ndarray | None
    origin: np.ndarray
    directions: np.ndarray
    source: SegyFile | None
    placed: bool
    as_stored: bool
    feet: bool

    def to_model(self, points: np.ndarray) -> np.ndarray:
        """Model coordinates of (..., 3) map positions and depths."""
        shifted = points - self.origin
        return np.concatenate(
            [shifted[..., :2] @ np.linalg.pinv(self.directions), shifted[..., 2:]], axis=-1
        )

    def to_map(self, points: np.ndarray) -> np.ndarray:
        """The reverse of `to_model`."""
        return self.origin + np.concatenate(
            [points[..., :-1] @ self.directions, points[..., -1:]], axis=-1
        )


def read_model(
    path: Path,
    *,
    spacing: float | list[float] | None = None,
    origin: tuple[float, float] | None = None,
    rotation: float | None = None,
    shape: list[int] | None = None,
    axes: str | None = None,
    dtype: str = "float32",
    **segy: Any,
) -> GridModel:
    """`shape` and `axes` describe the array as it is stored, slowest axis first."""
    if existing_file(path).suffix.lower() in (".sgy", ".segy", ".su"):
        segy.setdefault("domain", "depth")
        file = SegyFile(path, **segy)
        values, steps, corner, directions = _from_segy(file)
    else:
        file, steps, corner = None, None, np.zeros(3)
        values = _from_array(path, shape, axes, dtype, segy.get("endian"))
        directions = np.eye(2)[: values.ndim - 1]
    metres = file.metres if file else FOOT if segy.get("length_unit") == "ft" else 1.0
    placed = steps is not None or origin is not None
    as_stored = file is not None and (spacing, origin, rotation) == (None, None, None)
    if spacing is not None:
        if np.size(spacing) not in (1, values.ndim):
            raise InputError(
                f"{path}: spacing needs one number, or one for each of {values.ndim} axes."
            )
        steps = metres * np.resize(np.asarray(spacing, float), values.ndim)
        if file and np.size(spacing) == 1:  # that is the traces' spacing; the file knows its own
            steps[-1] = file.dt
    if origin is not None:
        corner[:2] = metres * np.asarray(origin)
    if rotation is not None:
        turn = math.radians(rotation) - math.atan2(directions[0, 1], directions[0, 0])
        directions = directions @ [
            [math.cos(turn), math.sin(turn)],
            [-math.sin(turn), math.cos(turn)],
        ]
    return GridModel(values, steps, corner, directions, file, placed, as_stored, metres == FOOT)


def _from_array(
    path: Path, shape: list[int] | None, axes: str | None, dtype: str, endian: str | None
) -> np.ndarray:
    if path.suffix.lower() == ".npy":
        try:
            values = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise InputError(
                f"{path}: not a whole array of numbers ({error}). Save it again."
            ) from None
    else:
        kind, size = (
            np.dtype(dtype).newbyteorder(">" if endian == "big" else "<"),
            path.stat().st_size,
        )
        if shape is None or math.prod(shape) * kind.itemsize != size:
            raise InputError(
                f"{path}: as raw {dtype} it holds {size / kind.itemsize:.10g} values. "
                "Set shape to match, as in shape = [500, 174], with the slowest axis first."
            )
        values = np.fromfile(path, kind).reshape(shape)
    wanted = {2: "xz", 3: "xyz"}.get(values.ndim)
    if wanted is None or values.dtype.kind not in "fiub":
        raise InputError(
            f"{path}: a model is a 2-D or 3-D array of numbers, not {values.shape} {values.dtype}."
        )
    if sorted(axes or wanted) != list(wanted):
        raise InputError(f"{path}: axes must be the letters '{wanted}' in the file's order.")
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(
            values.transpose([(axes or wanted).index(a) for a in wanted]), np.float32, order="C"
        )


def _from_segy(file: SegyFile) -> tuple[np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]:
    index = np.squeeze(file.index)
    if file.domain != "depth" or index.ndim not in (1, 2) or (index < 0).any():
        raise InputError(
            f"{file.path}: a model must be a line or a full cube, in depth. Fill its missing "
            "traces, or convert it from time."
        )
    values, depth = file.read(index), file.axis
    if file.xy is None or not np.ptp(file.xy, axis=0).any():
        return values, None, np.array([0, 0, depth[0]]), np.eye(2)[: index.ndim]
    cells = np.column_stack(
        [np.indices(index.shape).reshape(index.ndim, -1).T, np.ones(index.size)]
    )
    fit = np.linalg.lstsq(cells, file.xy[index.ravel()])[0]
    steps = np.hypot(*fit[:-1].T)
    directions = fit[:-1] / np.maximum(steps, 1e-9)[:, None]
    uneven = np.abs(cells @ fit - file.xy[index.ravel()]).max() > steps.min() / 2
    if uneven or not np.allclose(directions @ directions.T, np.eye(index.ndim), atol=0.01):
        raise InputError(
            f"{file.path}: its traces do not lie on a straight, even, rectangular grid. "
            "Resample the model onto one."
        )
    return values, np.r_[steps.round(6), file.dt], np.r_[fit[-1], depth[0]], directions
