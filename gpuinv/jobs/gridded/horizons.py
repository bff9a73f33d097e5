"""Put a job's depth horizons on its velocity grid."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.interpolate import CloughTocher2DInterpolator, CubicSpline
from scipy.spatial import KDTree, QhullError

from gpuinv._errors import InputError, warn
from gpuinv.io.horizon import read_horizon
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.settings import Number, Positive, Settings, TextFile, reading
from gpuinv.methods.raymodel import Horizon

_MOST_PICKS = 4  # to a cell; more only slow the triangulation


class Picks(TextFile):
    name: str | None = None
    columns: dict[str, str | int] | None = None
    unit: Literal["m", "ft"] | None = None
    null: Number | None = None


class Surface(Settings):
    file: Picks | None = None
    depth: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.depth is None):
            raise ValueError("give a file of x, y and depth, or one depth for a flat horizon")
        return self


class Boundary(Surface):
    velocity: Annotated[Number, Field(ge=100, le=20_000)] | None = None
    density: Annotated[Number, Field(ge=100, le=25_000)] | None = None


def _gridded(file: Picks, earth: Earth, key: str) -> tuple[np.ndarray, np.ndarray]:
    """The depth at each lateral node, and whether picks surround it."""
    with reading(key):
        picks = read_horizon(file.path, **file.options())
    if not {"x", "y", "depth"} <= set(picks):
        raise InputError(
            f"{file.path}: rays need x, y and depth. If its z is a depth, set unit = 'm' beside "
            "its path."
        )
    earth.notes[file.path] = list(picks.attrs["notes"])
    points = earth.grid.to_model(np.column_stack([picks[name] for name in ("x", "y", "depth")]))
    if earth.velocity.ndim == 2:
        return _along_line(file, earth, np.column_stack([picks["x"], picks["y"]]), points)
    shape = earth.velocity.shape[:2]
    cells, nodes = points[:, :2] / earth.spacing[:2], np.indices(shape).reshape(2, -1).T
    kept = np.unique(np.round(cells * np.sqrt(_MOST_PICKS)), return_index=True, axis=0)[1]
    try:
        depths = CloughTocher2DInterpolator(cells[kept], points[kept, 2])(nodes)
    except QhullError:
        raise InputError(f"{file.path}: its picks must cover an area, not a line.") from None
    distance, nearest = KDTree(cells).query(nodes)
    if not (covered := np.isfinite(depths) | (distance < 1)).any():
        raise InputError(
            f"{file.path}: none of it is over the velocity model. Check the model's origin and "
            "rotation."
        )
    return np.where(np.isfinite(depths), depths, points[nearest, 2]).reshape(shape), covered


def _along_line(
    file: Picks, earth: Earth, on_map: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a 2-D model, from the picks within a cell of its line."""
    step, nodes = earth.spacing[0], np.arange(len(earth.velocity))
    near = np.hypot(*(earth.grid.to_map(points)[:, :2] - on_map).T) <= step
    _, cell, counts = np.unique(np.round(points[near, 0] / step), False, True, True)
    x, depth = (np.bincount(cell, values) / counts for values in points[near].T)
    if len(x) < 2 or x[-1] < 0 or x[0] > step * nodes[-1]:
        raise InputError(
            f"{file.path}: it needs two or more picks on the velocity model's line. Check the "
            "model's origin and rotation."
        )
    within = (step * nodes).clip(x[0], x[-1])
    return CubicSpline(x, depth)(within), np.abs(within / step - nodes) < 1


def load_horizons(
    boundaries: list[Boundary], target: Surface, earth: Earth, key: str = "target"
) -> list[Horizon]:
    """The overburden's horizons and then the target. Where two cross, the lower one is kept."""
    horizons: list[Horizon] = []
    for surface in [target, *boundaries[::-1]]:
        if surface.file:
            depth, covered = _gridded(
                surface.file, earth, f"{key}.file" if surface is target else "horizons.file"
            )
            if covered.mean() < 0.9:
                warn(
                    f"{surface.file.path}: it covers {covered.mean():.0%} of the model. Its edges "
                    "were extended over the rest."
                )
        else:
            depth = np.full(earth.velocity.shape[:-1], (surface.depth or 0) - earth.grid.origin[2])
        if horizons:
            if np.mean(depth > horizons[0].depth + 1) > 0.5:
                raise InputError(
                    f"horizons must be listed from the top down, and lie above the {key}."
                )
            depth = np.minimum(depth, horizons[0].depth)
        horizons.insert(
            0, Horizon(depth, getattr(surface, "velocity", None), getattr(surface, "density", None))
        )
    return horizons
