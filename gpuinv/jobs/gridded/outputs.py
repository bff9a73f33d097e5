"""Write the gridded results of a job."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuinv.io.model import GridModel
from gpuinv.io.segy_write import SegyCopies, write_segy
from gpuinv.jobs.volumes import STORE


def write_store(folder: Path, result: xr.Dataset, attrs: dict[str, Any]) -> None:
    """The result's own attributes stand, and so its back end."""
    result.assign_attrs(attrs | result.attrs).to_zarr(folder / STORE, mode="w", zarr_format=2)


def on_map(result: xr.Dataset, grid: GridModel) -> xr.Dataset:
    """Add the map position of each x, or (x, y)."""
    dims = [dim for dim in "xy" if dim in result.dims]
    nodes = np.stack(np.meshgrid(*(result[d] for d in dims), 0.0, indexing="ij"), axis=-1)
    places = grid.to_map(nodes[..., 0, :])
    return result.assign_coords(
        cdp_x=(dims, places[..., 0], {"units": "m"}), cdp_y=(dims, places[..., 1], {"units": "m"})
    )


def write_models(
    folder: Path, result: xr.Dataset, names: list[str], grid: GridModel, attrs: dict[str, Any]
) -> None:
    """The store, and a SEG-Y file of each model: with the input's headers if it had this grid."""
    result = on_map(result, grid)
    result = result.assign_coords(z=("z", result["z"].values + grid.origin[2], {"units": "m"}))
    mapped = grid.placed or grid.directions[0, 0] != 1  # else SEG-Y alone needs the positions
    write_store(folder, result if mapped else result.drop_vars(["cdp_x", "cdp_y"]), attrs)
    for name in names:
        write_volume(folder, result[name], grid)


def write_volume(folder: Path, values: xr.DataArray, grid: GridModel) -> None:
    """One volume that is `on_map`, as SEG-Y under its own name."""
    path, lateral = folder / f"{values.name}.sgy", [dim for dim in "xy" if dim in values.dims]
    same = (values.shape, values.dims[-1]) == (grid.values.shape, "z")
    if grid.source and grid.as_stored and same:
        copy = SegyCopies(grid.source, [path], [f"{values.name} {values.attrs['units']}"])
        copy.write(grid.source.index, [values.values])
        return
    # A line of gathers is one inline.
    single = "trace" if values.ndim == 2 else "xline"
    lines = dict(zip(lateral, ["iline", "xline"] if len(lateral) == 2 else [single], strict=True))
    values = values.assign_coords({dim: 1 + np.arange(values.sizes[dim]) for dim in lines})
    values = values.rename(lines | ({"z": "depth"} if "z" in values.dims else {}))
    write_segy(path, values.expand_dims(iline=[1]) if lines["x"] == "xline" else values)
