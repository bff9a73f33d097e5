"""Where the streamers lie within one inline window."""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from gpuinv.methods.streamers.channels import BEYOND
from gpuinv.methods.streamers.spread import Spread
from gpuinv.methods.streamers.windows import Windows

NODES = 4
_MISSING = 0.12  # the share of a window that a sensor may lack, and still be used in it
_MOST_MISSING = 0.6


class Strip:
    """The streamers' common feather is a `slope`. Less that, each is near its mean `y` and `depth`.

    `streamers` are those with data here, in order of y, and `usable` their (component, streamer).
    """

    def __init__(self, spread: Spread, window: Windows) -> None:
        self.window = window
        at = np.arange(window.span.start, window.span.stop)
        real = (at >= BEYOND) & (at < BEYOND + spread.channels)
        self.weights = window.tapers[0] ** 2 * (real + 1e-6)
        self.weights /= self.weights.sum()
        at = at.clip(0, spread.y.shape[1] - 1)
        self.x = spread.dx * (np.arange(window.length) - self.weights @ np.arange(window.length))
        missing = ~spread.sound[..., at] @ self.weights
        usable = missing < _MISSING
        # A sensor with a gap does less harm than a component that many streamers lack.
        usable |= (missing < _MOST_MISSING) & (usable.mean(axis=1, keepdims=True) < 0.7)
        own = np.flatnonzero(usable.any(axis=0))
        self.streamers = own[np.argsort(spread.y[own][:, at] @ self.weights)]
        self.usable = usable[:, self.streamers]
        y, depth = (a[self.streamers][:, at] for a in (spread.y, spread.depth))
        slopes = y @ (self.weights * self.x) / (self.weights @ self.x**2)
        self.slope = float(slopes.mean()) if len(own) else 0.0
        self.slope *= abs(self.slope) * np.ptp(self.x) > 0.02
        self._places = np.stack([y - self.slope * self.x, depth])
        self.y, self.depth = self._places @ self.weights

    @property
    def departure(self) -> float:
        """The furthest, in metres, that a streamer's RMS distance is from its straight line."""
        away = self._places - np.stack([self.y, self.depth])[..., None]
        return float(np.sqrt(((away**2).sum(axis=0) @ self.weights).max(initial=0)))

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The (2, node, streamer) y and depth at a few x, and (node, x) weights between them."""
        along, at = np.linspace(-1, 1, len(self.x)), chebyshev.chebpts1(NODES)
        curves = chebyshev.chebfit(along, self._places.reshape(-1, len(along)).T, NODES - 1)
        vander = chebyshev.chebvander(at, NODES - 1)
        places = (vander @ curves).reshape(NODES, 2, -1).swapaxes(0, 1)
        return places, np.linalg.solve(vander.T, chebyshev.chebvander(along, NODES - 1).T)
