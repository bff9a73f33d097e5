"""Write a job's volumes tile by tile, to result.zarr and to SEG-Y."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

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


class Volumes:
    """The store holds the window, NaN where a trace is absent. SEG-Y keeps the input's length."""

    def __init__(
        self, folder: Path, survey: Survey, window: slice, core: Window, attrs: dict[str, Any]
    ) -> None:
        self.folder, self.survey, self.window = folder, survey, window
        frame = xr.Dataset(coords=survey.file.coordinates(), attrs=attrs).isel(time=window)
        # Zarr format 2 is the one that every reader opens.
        frame.to_zarr(folder / STORE, zarr_format=2, consolidated=False)
        self._group = zarr.open_group(folder / STORE, mode="a")
        self._dims = [*survey.file.axes, "time"]
        self._coordinates = " ".join(str(name) for name in frame.coords if name not in frame.dims)
        self._shape = (*survey.file.index.shape, frame.sizes["time"])
        # Whole chunks to a tile, so that none is read back to be completed.
        rows, columns = (span.stop - span.start for span in core)
        traces = max(_CHUNK_SAMPLES // self._shape[-1], 1)
        rows = _divisor(rows, traces // min(columns, traces))
        self._chunks = (rows, _divisor(columns, traces // rows), self._shape[-1])[
            -len(self._shape) :
        ]
        self._copies: dict[tuple[str, ...], SegyCopies] = {}

    def declare(self, name: str, attrs: Mapping[str, str], members: int = 0) -> None:
        """Add a volume, or an ensemble of so many members."""
        extra = ["realisation"] if members else []
        self._group.create_array(
            name,
            shape=(members,) * len(extra) + self._shape,
            chunks=(1,) * len(extra) + self._chunks,
            dtype="f4",
            fill_value=np.nan,
            compressors=None,
            config={"write_empty_chunks": True},
            attributes={"_ARRAY_DIMENSIONS": extra + self._dims, **attrs}
            | ({"coordinates": self._coordinates} if self._coordinates else {}),
        )

    def write(
        self, core: Window, volumes: Mapping[str, np.ndarray], member: int | None = None
    ) -> None:
        """Store one tile of each volume."""
        traces = self.survey.index[core]
        files = segy_names(list(volumes))
        if member is not None:
            files = [segy_names([name], member + 1)[-1] for name in volumes]
        if tuple(files) not in self._copies:
            self._copies[tuple(files)] = SegyCopies(
                self.survey.file, [self.folder / f for f in files]
            )
        self._copies[tuple(files)].write(traces, list(volumes.values()), self.window.start)
        region: Any = (*([] if member is None else [member]), *core[-(len(self._shape) - 1) :])
        for name, values in volumes.items():
            if (traces < 0).any():
                values = np.where(traces[..., None] < 0, np.float32(np.nan), values)
            array = self._group[name]
            assert isinstance(array, zarr.Array)
            array[region] = values if self.survey.gridded else values[0]

    def close(self) -> None:
        zarr.consolidate_metadata(self.folder / STORE)


def _divisor(size: int, limit: int) -> int:
    """A divisor of `size` near `limit`, or `size` itself if the divisors are all far smaller."""
    best = max(d for d in range(1, max(min(size, limit), 1) + 1) if size % d == 0)
    return best if 4 * best >= min(size, limit) else size
