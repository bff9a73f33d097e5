"""Find the cables among a shot's receivers, and the grid that the result goes on."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from gpuinv._errors import InputError
from gpuinv.methods.streamers.channels import BEYOND

_MOST_FEATHER = 30.0  # degrees


def _direction(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The unit vector along the cables, either way, and the distance between channels."""
    distance, nearest = KDTree(points).query(points, [2])
    if (distance < 0.3).any():
        raise InputError("two traces have the same receiver position")
    steps = (points[nearest[:, 0]] - points) / distance
    return np.linalg.eigh(steps.T @ steps)[1][:, 1], float(np.median(distance))


def _follow(x: np.ndarray, y: np.ndarray, step: float) -> list[list[int]]:
    """Join each receiver, in order of x, to the cable that it continues."""
    cables: list[list[int]] = []
    ends = np.zeros((0, 2))
    for number in np.argsort(x, kind="stable").tolist():
        ahead, aside = x[number] - ends[:, 0], np.abs(y[number] - ends[:, 1])
        fits = (ahead > 0.3 * step) & (
            aside < np.minimum(3 + 0.6 * ahead, 8 + 0.05 * ahead).clip(max=24)
        )
        if fits.any():
            own = int(np.where(fits, aside, np.inf).argmin())
            cables[own].append(number)
            ends[own] = x[number], y[number]
        else:
            cables.append([number])
            ends = np.vstack([ends, (x[number], y[number])])
    return cables


def _runs_aft(cables: list[list[int]], x: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether x, which is zero at the source, rises from the heads to the tails."""
    first, last = np.median([x[own][[0, -1]] for own in cables], axis=0)
    if min(-first, last) < 0.1 * (last - first):
        return bool(first + last > 0)
    rising = np.concatenate([np.sign(np.diff(numbers[own])) for own in cables]).mean()
    if abs(rising) < 0.9:
        raise InputError(
            "its source is over the cables, and the channel numbers at byte 13 do not run along "
            "them, so their heads cannot be told. Number the channels from the head"
        )
    return bool(rising > 0)


def _depth_curve(channel: np.ndarray, depth: np.ndarray, degree: int) -> Chebyshev:
    """A smooth curve that passes over single wrong headers."""
    usual = median_filter(depth, 7, mode="mirror")
    return Chebyshev.fit(channel, np.where(np.abs(depth - usual) < 3, depth, usual), degree)


class Layout(NamedTuple):
    """Smooth (streamer, channel, 3) `points`, which go on in straight lines past short cables.

    Channels count from the head, along `aft`, and streamers from port. `real` marks those within
    each cable's length.
    """

    points: np.ndarray
    real: np.ndarray
    aft: np.ndarray
    interval: float

    @classmethod
    def find(cls, receivers: np.ndarray, source: np.ndarray, numbers: np.ndarray) -> "Layout":
        """From (trace, 3) positions in any order, with any missing and a few astray.

        The heads are the ends nearer the source. If that is over the cables, they are the ends
        with the lower channel `numbers`.
        """
        aft, step = _direction(receivers[:, :2])
        x, y = ((receivers[:, :2] - source[:2]) @ axis for axis in (aft, starboard(aft)))
        cables = [own for own in _follow(x, y, step) if len(own) >= 4]
        if sum(map(len, cables)) < 0.9 * len(receivers):
            raise InputError("its receivers do not lie along streamers")
        if not _runs_aft(cables, x, numbers):
            aft, y, cables = -aft, -y, [own[::-1] for own in cables]
        cables.sort(key=lambda own: y[own].mean())
        gaps = [np.linalg.norm(np.diff(receivers[own, :2], axis=0), axis=1) for own in cables]
        every = np.concatenate(gaps)
        interval = float(every[every < 1.6 * step].mean())
        counts = [np.append(0, np.rint(gap / interval).cumsum()) for gap in gaps]
        channels = np.arange(max(own[-1] for own in counts) + 1)
        points = np.empty((len(cables), len(channels), 3))
        for row, own, number in zip(points, cables, counts, strict=True):
            degree = min(3 + int(number[-1] * interval / 400), len(own) // 4, 16)
            within = np.minimum(channels, number[-1])
            row[:, 2] = _depth_curve(number, receivers[own, 2], degree)(within)
            for axis in range(2):
                curve = Chebyshev.fit(number, receivers[own, axis], degree)
                row[:, axis] = curve(within) + (channels - within) * curve.deriv()(number[-1])
            away = np.linalg.norm((row[number.astype(int)] - receivers[own])[:, :2], axis=1)
            if away.max() > 1 + 0.35 * interval:
                raise InputError(
                    f"channel {numbers[own][away.argmax()]} is {away.max():.1f} m from its place "
                    f"on a smooth cable with channels {interval:.3g} m apart"
                )
        real = channels <= np.array([own[-1] for own in counts])[:, None]
        interval = float(
            np.linalg.norm(np.diff(points[..., :2], axis=1), axis=2)[real[:, 1:]].mean()
        )
        tow = sum(row[own][-1, :2] - row[0, :2] for row, own in zip(points, real, strict=True))
        return cls(points, real, tow / np.linalg.norm(tow), interval)

    def place(self, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver's number among the flattened channels, and whether it is at one."""
        known = np.flatnonzero(self.real)
        distance, nearest = KDTree(self.points[self.real][:, :2]).query(receivers[:, :2])
        return known[nearest], distance < min(1 + 0.35 * self.interval, 0.48 * self.interval + 0.2)


def starboard(aft: np.ndarray) -> np.ndarray:
    return np.array([-aft[1], aft[0]])


class Grid(NamedTuple):
    """Nodes `spacing` apart along `aft` and to starboard. `x` and `y` count them from `origin`."""

    origin: np.ndarray
    aft: np.ndarray
    spacing: tuple[float, float]
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def over(
        cls,
        layout: Layout,
        spacing: tuple[float, float],
        heading: float | None = None,
        origin: np.ndarray | None = None,
    ) -> "Grid":
        """By default it runs along the cables, from the first channel of the first."""
        aft = layout.aft
        if heading is not None:
            aft = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
            aft *= 1 if aft @ layout.aft > 0 else -1
            if (feather := np.degrees(np.arccos(min(aft @ layout.aft, 1)))) > _MOST_FEATHER:
                raise InputError(f"its cables lie {feather:.0f} degrees off the grid's azimuth")
        origin = layout.points[0, 0, :2] if origin is None else origin
        grid = cls(origin, aft, spacing, np.zeros(0), np.zeros(0))
        x, y = (
            np.arange(np.ceil(a.min() / step - 0.05), np.floor(a.max() / step + 0.05) + 1)
            for a, step in zip(grid.local(layout.points[layout.real]), spacing, strict=True)
        )
        return grid._replace(x=x, y=y)

    def local(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points as metres aft and to starboard of the origin."""
        away = points[..., :2] - self.origin
        return away @ self.aft, away @ starboard(self.aft)

    def on_map(self) -> np.ndarray:
        """The (y, x, 2) positions of the nodes."""
        x, y = self.spacing[0] * self.x[:, None], self.spacing[1] * self.y[:, None, None]
        return self.origin + x * self.aft + y * starboard(self.aft)

    def channels(self, layout: Layout) -> np.ndarray:
        """Each cable's fractional channel at each x, and at BEYOND more each way."""
        wanted = self.spacing[0] * np.arange(self.x[0] - BEYOND, self.x[-1] + BEYOND + 1)
        found = []
        for x in self.local(layout.points)[0]:
            step, beyond = np.ptp(x) / (len(x) - 1), wanted - wanted.clip(x[0], x[-1])
            found.append(np.interp(wanted, x, np.arange(len(x))) + beyond / step)
        return np.array(found)

    def inside(self, layout: Layout) -> np.ndarray:
        """Which (y, x) nodes lie between the outermost cables."""
        x, y = self.local(layout.points)
        wanted, slack = self.spacing[0] * self.x, 0.05 * max(self.spacing)
        cables = np.array([np.interp(wanted, *pair) for pair in zip(x, y, strict=True)])
        last = np.where(layout.real, x, -np.inf).max(axis=1, keepdims=True)
        there = (wanted >= x[:, :1] - slack) & (wanted <= last + slack)
        low, high = (
            cables.min(0, where=there, initial=np.inf),
            cables.max(0, where=there, initial=-np.inf),
        )
        across = self.spacing[1] * self.y[:, None]
        return (across >= low - slack) & (across <= high + slack)
