"""Write a job's volumes tile by tile, to result.zarr and to SEG-Y."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpuinv.backend import pieces
from gpuinv.io.segy_write import SegyCopies
from gpuinv.jobs.survey import Survey
from gpuinv.methods.tiles import Window

STORE = "result.zarr"
_CHUNK_SAMPLES = 2**20


def segy_names(names: Sequence[str], members: int = 0) -> list[str]:
    """The SEG-Y files of these volumes; an ensemble has one for each member."""
    if members:
        return [
            f"{name.removesuffix('s')}_{n + 1:03d}.sgy" for name in names for n in range(members)
        ]
    return [f"{name}.sgy" for name in names]


def volume_bytes(survey: Survey, samples: int) -> int:
    """The size of one volume with a window of so many samples, as SEG-Y and in the store."""
    layout = survey.file.layout
    segy = int((survey.index >= 0).sum()) * (layout.header_bytes + 4 * layout.samples)
    return segy + 4 * survey.index.size * samples


def blank_store(
    folder: Path, frame: xr.Dataset, variables: Mapping[str, tuple], *coords: str
) -> None:
    """Make a store for pieces to fill: a frame, and arrays of (dims, shape, chunks, type, attrs).

    Those named in `coords` are coordinates.
    """

    def make() -> None:
        # Zarr format 2 is the one that every reader opens.
        frame.to_zarr(folder / STORE, mode="w", zarr_format=2, consolidated=False)
        group = zarr.open_group(folder / STORE, mode="a")
        names = " ".join([*(str(name) for name in frame.coords if name not in frame.dims), *coords])
        for name, (dims, shape, chunks, kind, attrs) in variables.items():
            group.create_array(
                name,
                shape=shape,
                chunks=chunks,
                dtype=kind,
                fill_value=np.nan if kind[0] == "f" else None,
                compressors=None,
                attributes={"_ARRAY_DIMENSIONS": list(dims), **attrs}
                | ({"coordinates": names} if names and name not in coords else {}),
            )
        zarr.consolidate_metadata(folder / STORE)

    pieces.make_files(make)


def stored_backend(folder: Path) -> str:
    """The back end that made the store, which is the CPU if a CUDA kernel was given up."""
    return str(zarr.open_group(folder / STORE, mode="r").attrs["backend"])


def fill_store(folder: Path, name: str, region: Any, values: np.ndarray) -> None:
    array = zarr.open_array(folder / STORE / name, mode="r+", zarr_format=2)
    array.with_config({"write_empty_chunks": True})[region] = values


class Volumes:
    """The store holds the window, NaN where a trace is absent. SEG-Y keeps the input's length.

    `volumes` gives each one's attributes, and `members` the size of those that are ensembles.
    """

    def __init__(
        self,
        folder: Path,
        survey: Survey,
        window: slice,
        core: Window,
        attrs: dict[str, Any],
        volumes: Mapping[str, Mapping[str, str]],
        members: Mapping[str, int] = {},
    ) -> None:
        self.folder, self.survey, self.window = folder, survey, window
        frame = xr.Dataset(coords=survey.file.coordinates(), attrs=attrs).isel(time=window)
        dims, shape = [*survey.file.axes, "time"], (*survey.file.index.shape, frame.sizes["time"])
        # Whole chunks to a tile, so that no two tiles write one chunk.
        rows, columns = (span.stop - span.start for span in core)
        traces = max(_CHUNK_SAMPLES // shape[-1], 1)
        rows = _divisor(rows, traces // min(columns, traces))
        chunks = (rows, _divisor(columns, traces // rows), shape[-1])[-len(shape) :]
        variables = {
            name: (["realisation", *dims], (members[name], *shape), (1, *chunks), "f4", own)
            if name in members
            else (dims, shape, chunks, "f4", own)
            for name, own in volumes.items()
        }
        blank_store(folder, frame, variables)

    def write(
        self, core: Window, volumes: Mapping[str, np.ndarray], member: int | None = None
    ) -> None:
        """Store one tile of each volume."""
        traces = self.survey.index[core]
        files = segy_names(list(volumes))
        if member is not None:
            files = [segy_names([name], member + 1)[-1] for name in volumes]
        copies = SegyCopies(self.survey.file, [self.folder / name for name in files])
        copies.write(traces, list(volumes.values()), self.window.start)
        region = (*([] if member is None else [member]), *core[-self.survey.file.index.ndim :])
        for name, values in volumes.items():
            if (traces < 0).any():
                values = np.where(traces[..., None] < 0, np.float32(np.nan), values)
            fill_store(self.folder, name, region, values if self.survey.gridded else values[0])


def _divisor(size: int, limit: int) -> int:
    """A divisor of `size` near `limit`, or `size` itself if the divisors are all far smaller."""
    best = max(d for d in range(1, max(min(size, limit), 1) + 1) if size % d == 0)
    return best if 4 * best >= min(size, limit) else size
