"""The part of a predrill depth image that is around the well, and its remigration."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.io.model import read_model
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.outputs import on_map, write_volume
from gpuinv.jobs.gridded.settings import GridFile
from gpuinv.jobs.lookahead.well import Hole
from gpuinv.jobs.settings import reading
from gpuinv.jobs.volumes import STORE
from gpuinv.methods.drilling.remigration import remigrate
from gpuinv.report import drilling as figures
from gpuinv.report.html import Section

_AROUND = 1000.0  # m to each side of the well ahead of the bit


class Image:
    """`values` are cut from the file, and lie along the model's axes from its point `corner`."""

    def __init__(self, file: GridFile, earth: Earth, hole: Hole) -> None:
        with reading("image"):
            grid = read_model(file.path, **file.options())
        if (
            grid.spacing is None
            or grid.values.ndim != earth.velocity.ndim
            or not np.allclose(grid.directions, earth.grid.directions, atol=0.01)
        ):
            raise InputError(
                f"{file.path}: an image needs a spacing, and its axes must run the same ways as "
                "the velocity's. Check spacing and rotation."
            )
        earth.notes[file.path] = list(grid.source.notes) if grid.source else []
        first, self.spacing, self.hole = earth.grid.to_model(grid.origin), grid.spacing, hole
        ahead, extent = hole.path[hole.md >= hole.bit], earth.extent
        low, high = (
            np.append(end(ahead[:, :-1], axis=0) + side * _AROUND, side * np.inf).clip(0, extent)
            for end, side in ((np.min, -1), (np.max, 1))
        )
        low = np.ceil((low - first) / self.spacing - 0.01).clip(0).astype(int)
        high = np.floor((high - first) / self.spacing + 1.01).clip(0).astype(int)
        self.values = grid.values[tuple(map(slice, low, high))]
        if min(self.values.shape) < 4:
            raise InputError(f"{file.path}: it does not cover the well ahead of the bit.")
        self.corner = first + low * self.spacing
        whole = self.values.shape == grid.values.shape
        self.grid = replace(
            grid, origin=grid.to_map(low * self.spacing), as_stored=grid.as_stored and whole
        )

    def remigrate(self, models: xr.Dataset, folder: Path, backend: str) -> Section:
        """Write image.sgy and the store's group, and return the report's section."""
        found = remigrate(models, self.values, tuple(self.spacing), self.corner, backend=backend)
        lateral = {dim: found[dim] - found[dim][0] for dim in found.dims[:-1]}
        placed = on_map(found.assign_coords(lateral).to_dataset(), self.grid)
        write_volume(folder, placed["image"], self.grid)
        stored = placed.assign_coords(found.coords) if self.grid.placed else found.to_dataset()
        # A tree's groups share their parent's axes by name, and this grid is not the models'.
        stored = stored.rename({dim: f"image_{dim}" for dim in found.dims})
        stored.to_zarr(folder / STORE, group="image", mode="a", zarr_format=2)
        hole, both = self.hole, {"Predrill": found.copy(data=self.values), "Remigrated": found}
        if "y" in found.dims:
            y = np.interp(hole.bit, hole.md, hole.path[:, 1])
            both = {name: own.sel(y=y, method="nearest") for name, own in both.items()}
        text = "Along x through the bit. The well is solid where drilled, and dashed where planned."
        return Section(
            "Image", text, [figures.images(both, hole.path[:, [0, -1]], hole.md <= hole.bit)]
        )
