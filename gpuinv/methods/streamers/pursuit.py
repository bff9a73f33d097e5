"""Reconstruct a spread block by block."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import fft

from gpuinv._errors import warn
from gpuinv.backend.device import resolve_backend, small_matrices, use_backend
from gpuinv.backend.environment import cpu_count
from gpuinv.methods.streamers.block import TIME_WINDOWS, Block
from gpuinv.methods.streamers.channels import BEYOND
from gpuinv.methods.streamers.fit import Output, fit_on
from gpuinv.methods.streamers.spread import Spread
from gpuinv.methods.streamers.strip import Strip
from gpuinv.methods.streamers.windows import Windows

WINDOW = (600.0, 0.6)  # metres along the cable, and seconds
_FEWEST = 24  # channels or samples in a window
# Phases, in radians, by which a bend or a slant moves a wave of the data's mean frequency.
_NEGLIGIBLE, _SLIGHT, _COMFORTABLE, _TOO_MUCH = 0.02, 0.12, 0.35, 0.7


def mean_frequency(spread: Spread) -> float:
    power = (np.abs(fft.rfft(spread.data[0, :, ::8])) ** 2).sum(axis=(0, 1), dtype=float)
    return float(power @ fft.rfftfreq(spread.data.shape[-1], spread.dt) / (power.sum() + 1e-300))


class Pursuit:
    """The windows of one spread. Inline ones are shortened where the cables bend or slant."""

    def __init__(
        self, spread: Spread, window: tuple[float, float] = WINDOW, backend: str = "auto"
    ) -> None:
        self.spread, self.backend = spread, backend
        self.wavenumber = 2 * np.pi * mean_frequency(spread) / spread.velocity
        samples = max(round(window[1] / spread.dt), _FEWEST)
        self.times = Windows.over(spread.data.shape[-1], samples)
        for share in (1, 0.7, 0.5):
            channels = max(round(share * window[0] / spread.dx), _FEWEST)
            along = Windows.over(spread.data.shape[2], channels)
            strips = [Strip(spread, along.part(n)) for n in range(len(along.starts))]
            self.strips = [strip for strip in strips if len(strip.streamers) > 1]
            self.departure = max((strip.departure for strip in self.strips), default=0.0)
            if self.wavenumber * self.departure <= _COMFORTABLE:
                break

    def blocks(self) -> list[tuple[Strip, Windows]]:
        """The inline window and the time windows of each block."""
        count = len(self.times.starts)
        parts = np.array_split(np.arange(count), -(-count // TIME_WINDOWS))
        return [(s, self.times.part(own[0], len(own))) for s in self.strips for own in parts]

    def covered(self, y: np.ndarray) -> np.ndarray:
        """Which (y, x) are near enough to data, in all their windows."""
        spread = self.spread
        weight = np.zeros((len(y), spread.data.shape[2] + 2 * BEYOND))
        for strip in self.strips:
            at = np.arange(strip.window.span.start, strip.window.span.stop)
            sound = spread.sound[:, strip.streamers][..., at.clip(max=spread.y.shape[1] - 1)]
            live = (sound & strip.usable[..., None]).any(axis=0).T
            for pattern in np.unique(live, axis=0):
                own = (live == pattern).all(axis=1)
                near = spread.covers(strip.y[pattern], y[:, None] - strip.slope * strip.x[own])
                weight[:, at[own]] += near * strip.window.tapers[0, own] ** 2
        return weight[:, BEYOND : BEYOND + spread.channels] > 0.9

    def run(self, y: np.ndarray, datum: float) -> np.ndarray:
        """The total and, with a ghost, the upgoing pressure, as (field, y, x, time)."""
        spread = self.spread
        if self.wavenumber * self.departure > _TOO_MUCH:
            warn(
                "The streamers bend or slant too sharply for these frequencies, and the "
                "reconstruction is less accurate there. Check their positions and depths."
            )
        output = Output(y, datum, 1 + spread.ghost, (spread.channels, spread.data.shape[-1]))

        def work(task: tuple[Strip, Windows]) -> None:
            block, phase = Block(spread, *task), self.wavenumber * task[0].departure
            passes = int(np.searchsorted([_NEGLIGIBLE, _SLIGHT, _COMFORTABLE], phase))
            if block.filled.any():
                with use_backend(used):
                    fit_on(used, block, passes).add_to(output)

        used, blocks = resolve_backend(self.backend), self.blocks()
        # A spare thread, where it saves a last round that leaves cores idle.
        threads = -(-len(blocks) // max(len(blocks) // cpu_count(), 1)) if used == "cpu" else 1
        with small_matrices(0), ThreadPoolExecutor(max(threads, 1)) as pool:
            list(pool.map(work, blocks))
        output.result[:, ~self.covered(y)] = np.nan
        return output.result
