"""One shot's recordings, on a common inline grid and without gaps."""

from dataclasses import dataclass, replace

import numpy as np

from gpuinv.methods.streamers.channels import BEYOND, interpolation, mend
from gpuinv.methods.traces import is_live

COMPONENTS = ("p", "dpdy", "dpdz")


@dataclass(frozen=True)
class Spread:
    """`data` is (component, streamer, x, time), with BEYOND more x at each end.

    `sound` says which of its traces hold data. `y` and `depth` are (streamer, x). `noise` is the
    (component, streamer) standard deviation, NaN where it must be measured. With `square_to_cable`,
    the second component is the derivative across the cable rather than along y.
    """

    data: np.ndarray
    sound: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    noise: np.ndarray
    dx: float
    dt: float
    velocity: float
    reflection: float = -1.0
    gradient_low_cut: float = 0.0
    square_to_cable: bool = False

    @property
    def ghost(self) -> bool:
        return len(self.data) == len(COMPONENTS)

    @property
    def channels(self) -> int:
        return self.data.shape[2] - 2 * BEYOND

    @property
    def separation(self) -> float:
        return float(np.ptp(self.y.mean(axis=1)) / (len(self.y) - 1))

    def covers(self, streamers: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether each `y` is near enough to live streamers at these rising places to be known.

        That is within a separation of one, or in the gap that one dead streamer leaves.
        """
        bounds = np.concatenate([[-np.inf], streamers, [np.inf]])
        above = np.searchsorted(bounds, y)
        low, high = y - bounds[above - 1], bounds[above] - y
        return (np.minimum(low, high) <= 1.01 * self.separation) | (
            low + high < 2.6 * self.separation
        )

    def without(self, streamer: int) -> "Spread":
        sound = self.sound.copy()
        sound[:, streamer] = False
        return replace(self, sound=sound)

    def first(self, components: int) -> "Spread":
        own = slice(components)
        return replace(self, data=self.data[own], sound=self.sound[own], noise=self.noise[own])


def _continued(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Values at fractional channels, in straight lines past the ends."""
    span = min(len(values) - 1, 24)
    before, after = (values[span] - values[0]) / span, (values[-1] - values[-1 - span]) / span
    beyond = before * np.minimum(places, 0) + after * np.maximum(places + 1 - len(values), 0)
    return np.interp(places, np.arange(len(values)), values) + beyond


def lay_out(
    data: np.ndarray, y: np.ndarray, depth: np.ndarray, channel: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A `Spread`'s first four fields. `channel` is each (streamer, x)'s fractional channel number.

    It includes the BEYOND places at each end; without it, the channels are on the grid already.
    """
    flat = data.reshape(-1, *data.shape[2:])
    data, sound = (a.reshape(*data.shape[:2], *a.shape[1:]) for a in mend(flat, is_live(flat)))
    if channel is None:
        channel = np.tile(np.arange(data.shape[2]) - BEYOND, (len(y), 1))
    else:
        moved, count = (
            np.empty((*data.shape[:2], channel.shape[1], data.shape[3]), np.float32),
            data.shape[2],
        )
        for streamer, places in enumerate(channel + BEYOND):
            matrix = interpolation(places, count)
            moved[:, streamer] = [matrix @ traces for traces in data[:, streamer]]
        nearest = np.rint(channel + BEYOND).astype(int).clip(0, count - 1)
        data, sound = moved, np.take_along_axis(sound, nearest[None], axis=2)
    y, depth = (
        np.array([_continued(*pair) for pair in zip(a, channel, strict=True)]) for a in (y, depth)
    )
    return data, sound, y, depth
