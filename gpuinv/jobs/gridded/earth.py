"""A job's velocity model, and the other models that must share its grid."""

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.model import GridModel, read_model
from gpuinv.io.segy_card import is_copy_in_metres
from gpuinv.jobs.gridded.settings import GridFile, LengthGrid, VelocityGrid
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import blaming, reading
from gpuinv.methods.arrays import velocity_range
from gpuinv.methods.records import checked_mask

_FASTEST_ROCK = 8500.0


class Earth:
    """The velocity in SI, its grid, and notes on each file that was read."""

    def __init__(self, file: VelocityGrid) -> None:
        self.notes: Notes = {}
        self.grid = self._read(file, "velocity")
        if self.grid.spacing is None:
            raise InputError(f"{file.path}: it does not give its cell size. Set spacing.")
        self.spacing = tuple(self.grid.spacing.tolist())
        self.velocity = self._speeds(file, self.grid.values)
        self.extent = self.grid.spacing * np.subtract(self.velocity.shape, 1)

    def _read(self, file: GridFile, key: str) -> GridModel:
        with reading(key):
            grid = read_model(file.path, **file.options("unit"))
        size = (
            ""
            if grid.spacing is None
            else " of " + " x ".join(f"{s:g}" for s in grid.spacing) + " m"
        )
        self.notes[file.path] = [
            *(grid.source.notes if grid.source else []),
            f"{grid.values.shape} cells{size}",
        ]
        return grid

    def _matching(self, file: GridFile, key: str) -> GridModel:
        grid, ours = self._read(file, key), self.grid
        same = grid.values.shape == self.velocity.shape
        if same and grid.spacing is not None:
            same = np.allclose(grid.spacing, self.spacing, rtol=1e-3)
        if same and grid.source is not None and ours.source is not None:
            same = np.allclose(grid.source.axis, ours.source.axis, atol=0.1 * self.spacing[-1])
        if same and grid.placed and ours.placed:
            corners = np.diag(np.multiply(self.spacing, self.velocity.shape))
            same = (
                np.abs(grid.to_map(corners) - ours.to_map(corners))[:, :2].max()
                < self.spacing[0] / 2
            )
        if not same:
            raise InputError(
                f"{file.path}: its grid of {grid.values.shape} differs in size, spacing or "
                "position "
                f"from the velocity's {self.velocity.shape}. Resample it, or check shape and axes."
            )
        return grid

    def same_grid(self, file: GridFile, key: str) -> np.ndarray:
        """Another model's values, which must be on the velocity's grid as far as it says."""
        return self._matching(file, key).values

    def mask(self, file: GridFile, key: str) -> np.ndarray:
        values = self.same_grid(file, key)
        with blaming(file.path):
            return checked_mask(key, values, self.velocity.shape, self.spacing)

    def lengths(self, file: LengthGrid, key: str) -> np.ndarray:
        """In metres. So is a result of ours, even under headers that it copied from one in feet."""
        grid = self._matching(file, key)
        ours = grid.source is not None and is_copy_in_metres(grid.source.layout.text)
        unit = file.unit or ("ft" if grid.feet and not ours else "m")
        self.notes[file.path].append(f"values in {unit} (override: unit)")
        return grid.values * np.float32(units.FOOT if unit == "ft" else 1)

    def other_velocity(self, file: VelocityGrid, key: str) -> np.ndarray:
        return self._speeds(file, self.same_grid(file, key))

    def _speeds(self, file: VelocityGrid, values: np.ndarray) -> np.ndarray:
        unit = file.unit or units.velocity_unit(values)
        read = values * np.float32(units.required_factor(unit, "velocity", file.path))
        with blaming(file.path, "Check unit, and for raw binary dtype and endian."):
            slowest, fastest = velocity_range(read)
        doubtful = np.percentile(read, 99) > _FASTEST_ROCK or (self.grid.feet and slowest > 2000)
        if file.unit is None and unit == "m/s" and doubtful:
            raise InputError(
                f"{file.path}: velocities of {slowest:g} to {fastest:g} may be in ft/s. Set unit."
            )
        self.notes[file.path].append(f"velocity in {unit} (override: unit)")
        across, down = (np.abs(np.diff(read, axis=axis)).mean() for axis in (0, -1))
        if across / self.spacing[0] > 2 * down / self.spacing[-1] and across > 0:
            warn(f"{file.path}: it varies more sideways than with depth. Check shape and axes.")
        return read
