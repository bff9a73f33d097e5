"""Reconstruct a spread block by block."""

from concurrent.futures import ThreadPoolExecutor
from threading import Lock

import numpy as np
from scipy import fft

from gpuinv._errors import warn
from gpuinv.backend.device import small_matrices, use_backend
from gpuinv.backend.environment import cpu_count
from gpuinv.methods.streamers.block import TIME_WINDOWS, Block
from gpuinv.methods.streamers.channels import BEYOND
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

    def block(self, strip: Strip, first: int, on_device: bool = False) -> Block:
        return Block(self.spread, strip, self.times.part(first, TIME_WINDOWS), on_device)

    def covered(self, y: np.ndarray) -> np.ndarray:
        """Which (y, x) are near enough to data, in all their windows."""
        spread = self.spread
        weight = np.zeros((len(y), spread.data.shape[2] + 2 * BEYOND))
        for strip in self.strips:
            near = spread.covers(strip.y, y[:, None] - strip.slope * strip.x)
            weight[:, strip.window.span] += near * strip.window.tapers[0] ** 2
        return weight[:, BEYOND : BEYOND + spread.channels] > 0.98

    def run(self, y: np.ndarray, datum: float) -> np.ndarray:
        """The total and, with a ghost, the upgoing pressure, as (field, y, x, time)."""
        spread, lock, order = self.spread, Lock(), np.argsort(y, kind="stable")
        if self.wavenumber * self.departure > _TOO_MUCH:
            warn(
                "The streamers bend or slant too sharply for these frequencies, and the "
                "reconstruction is less accurate there. Check their positions and depths."
            )
        shape = (1 + spread.ghost, len(y), spread.channels, spread.data.shape[-1])
        result = np.zeros(shape, np.float32)
        rows = slice(None) if (np.diff(order) > 0).all() else order

        def work(task: tuple[Strip, int]) -> None:
            strip, first = task
            phase = self.wavenumber * strip.departure
            passes = int(np.searchsorted([_NEGLIGIBLE, _SLIGHT, _COMFORTABLE], phase))
            with use_backend(used):
                block = self.block(strip, first, used != "cpu")
                found = block.solve(y[order], datum, passes)
            if found is None:
                return
            left = strip.window.span.start - BEYOND
            low, high = max(left, 0), min(left + strip.window.length, spread.channels)
            with lock:
                for number, start in enumerate(block.times.starts):
                    piece = found[:, :, low - left : high - left, number, : shape[-1] - start]
                    result[:, rows, low:high, start : start + piece.shape[-1]] += piece.swapaxes(
                        0, 1
                    )

        firsts = range(0, len(self.times.starts), TIME_WINDOWS)
        with (
            use_backend(self.backend) as used,
            small_matrices(0),
            ThreadPoolExecutor(cpu_count() if used == "cpu" else 1) as pool,
        ):
            list(pool.map(work, [(strip, first) for strip in self.strips for first in firsts]))
        result[:, ~self.covered(y)] = np.nan
        return result
