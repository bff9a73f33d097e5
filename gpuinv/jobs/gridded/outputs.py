"""Write the gridded results of a wave job."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuinv.io.model import GridModel
from gpuinv.io.segy_write import SegyCopies, write_segy
from gpuinv.jobs.volumes import STORE


def write_store(folder: Path, result: xr.Dataset, attrs: dict[str, Any]) -> None:
    result.assign_attrs(attrs).to_zarr(folder / STORE, zarr_format=2)


def write_models(
    folder: Path, result: xr.Dataset, names: list[str], grid: GridModel, attrs: dict[str, Any]
) -> None:
    """The store, and a SEG-Y file of each model: with the input's headers if it had this grid."""
    dims = list(result[names[0]].dims)
    nodes = np.stack(np.meshgrid(*(result[d] for d in dims[:-1]), 0.0, indexing="ij"), axis=-1)
    places = grid.to_map(nodes[..., 0, :])
    result = result.assign_coords(
        cdp_x=(dims[:-1], places[..., 0], {"units": "m"}),
        cdp_y=(dims[:-1], places[..., 1], {"units": "m"}),
        z=("z", result["z"].values + grid.origin[2], {"units": "m"}),
    )
    write_store(folder, result, attrs)
    paths = [folder / f"{name}.sgy" for name in names]
    if grid.source and grid.as_stored and result[names[0]].shape == grid.values.shape:
        titles = [f"{name} {result[name].attrs['units']}" for name in names]
        SegyCopies(grid.source, paths, titles).write(
            grid.source.index, [result[name].values for name in names]
        )
        return
    lines = dict(zip(dims[:-1], ["iline", "xline"] if len(dims) == 3 else ["trace"], strict=True))
    numbered = result[names].assign_coords({d: 1 + np.arange(result.sizes[d]) for d in lines})
    for name, path in zip(names, paths, strict=True):
        write_segy(path, numbered[name].rename(lines | {"z": "depth"}))
