"""Put a job's depth horizons on its velocity grid."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.interpolate import CloughTocher2DInterpolator, CubicSpline
from scipy.spatial import KDTree, QhullError

from gpuinv._errors import InputError, warn
from gpuinv.io.horizon import read_horizon
from gpuinv.io.units import FOOT
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.settings import Number, Positive, Settings, TextFile, reading
from gpuinv.methods.raymodel import Horizon

_MOST_PICKS = 4  # to a cell; more only slow the triangulation


class Picks(TextFile):
    name: str | None = None
    """Which surface to take, from a file that holds several."""
    columns: dict[str, str | int] | None = None
    """The column of `x`, `y` and `z`, by name or by number from 1. By default the header says."""
    unit: Literal["m", "ft"] | None = None
    """Of the depth; by default the file's, or else the velocity model's unit of length."""
    null: Number | None = None
    """A value that marks no pick, beyond the usual ones."""


class Surface(Settings):
    file: Picks | None = None
    """Its picks of x, y and depth. Where the file gives x and y no unit, they have the velocity
    model's."""
    depth: Positive | None = None
    """In place of `file`, the depth of a flat horizon in metres."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.depth is None):
            raise ValueError("give a file of x, y and depth, or one depth for a flat horizon")
        return self


class Boundary(Surface):
    velocity: Annotated[Number, Field(ge=100, le=20_000)] | None = None
    """Of the layer below, in m/s. By default it is the model's own."""
    density: Annotated[Number, Field(ge=100, le=25_000)] | None = None
    """Of the layer below, in kg/m3. By default it is that of the top layer."""


def map_position(x: Any, y: Any, attrs: Mapping, earth: Earth, source: Path | str) -> np.ndarray:
    """(..., 2) metres. x and y have the model's unit, unless their reader's `attrs` give one."""
    if "xy_unit" in attrs or not earth.grid.feet:
        return np.stack([x, y], axis=-1)
    earth.notes.setdefault(source, []).append(
        "x and y have no unit: taken in feet, as the model is"
    )
    return FOOT * np.stack([x, y], axis=-1)


def wants_feet(notes: list[str], earth: Earth) -> bool:
    """Whether a reader found no unit and assumed metres, though the model is in feet."""
    return earth.grid.feet and any("metres assumed" in note for note in notes)


def read_surface(file: Picks, earth: Earth, key: str) -> np.ndarray:
    """The (pick, 3) map positions and depths of a horizon or a fault, in metres."""
    with reading(key):
        picks = read_horizon(file.path, **file.options())
        if wants_feet(picks.attrs["notes"], earth):
            picks = read_horizon(file.path, **file.options(), unit="ft")
            picks.attrs["notes"].append("depth taken in feet, as the model is (override: unit)")
    if not {"x", "y", "depth"} <= set(picks):
        raise InputError(
            f"{file.path}: it needs x, y and depth. If its z is a depth, set unit = 'm' or 'ft' "
            "beside its path."
        )
    earth.notes[file.path] = list(picks.attrs["notes"])
    places = map_position(picks["x"], picks["y"], picks.attrs, earth, file.path)
    return np.column_stack([places, picks["depth"]])


def _gridded(file: Picks, earth: Earth, key: str) -> tuple[np.ndarray, np.ndarray]:
    """The depth at each lateral node, and whether picks surround it."""
    on_map = read_surface(file, earth, key)
    points = earth.grid.to_model(on_map)
    if earth.velocity.ndim == 2:
        return _along_line(file, earth, on_map[:, :2], points)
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
