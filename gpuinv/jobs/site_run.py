"""What the post-stack and pre-stack runs share: the pass over tiles, and the resolved settings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gpuinv.backend import pieces
from gpuinv.jobs.background import Background
from gpuinv.jobs.scores import Totals
from gpuinv.jobs.site import Site, SiteJob, Tiling
from gpuinv.jobs.views import Slices
from gpuinv.methods.statistics import Prior
from gpuinv.methods.tiles import Tile


class SiteRun(ABC):
    job: SiteJob
    inputs: Site
    tiling: Tiling

    @abstractmethod
    def _tile(self, tools: Any, tile: Tile, totals: Totals) -> dict[str, np.ndarray]:
        """Read, invert and write a tile, and add to the totals; return what a report may show."""

    def _invert_tiles(self, tools: Any, slices: Slices, wavelet: np.ndarray) -> Totals:
        """Give `tools` and each tile to `_tile`, and show the results to `slices`."""
        work = partial(type(self)._piece, self, tools, slices, len(wavelet))
        totals, tiles = self._totals(len(wavelet)), self.tiling.tiles
        found = pieces.each(work, tiles, "Inverting tiles")
        for tile, (sums, picks) in zip(tiles, found, strict=True):
            totals.merge(sums)
            slices.add(tile.core, picks)
        return totals

    def _piece(self, tools: Any, slices: Slices, wavelet: int, tile: Tile) -> tuple[dict, list]:
        totals = self._totals(wavelet)
        volumes = self._tile(tools, tile, totals)
        return totals.sums, slices.pick(tile.core, volumes)

    def _totals(self, wavelet: int) -> Totals:
        """For a wavelet of so many samples."""
        return Totals(min(wavelet // 2, len(self.inputs.times) // 4))

    def _settings(
        self,
        background: Background,
        prior: Prior,
        noise_std: float | Sequence[float],
        kind: str,
        wavelet: np.ndarray,
    ) -> dict[str, Any]:
        """The job's settings, with what was estimated in place of what was left open."""
        inputs, settings = self.inputs, self.job.model_dump(mode="json")
        file = inputs.survey.file
        for table in (
            settings.get("seismic"),
            settings.get("gathers"),
            *settings.get("stacks", ()),
        ):
            if table:
                table["dt"] = file.dt
        settings["window"] = inputs.times[[0, -1]]
        settings["tie"]["window"] = file.axis[inputs.tie_window][[0, -1]]
        settings["background"]["std"] = background.std
        settings["inversion"] |= {
            "noise_std": noise_std,
            "prior_std": prior.std,
            "correlation_time": prior.correlation_time,
            "tile_traces": self.tiling.traces,
        }
        settings["wavelet"] |= {"kind": kind, "length": (len(wavelet) - 1) * file.dt}
        for entry, well in zip(settings["wells"], inputs.wells, strict=True):
            entry["name"] = well.log.name
        return settings
