"""Follow a reflector across a section by dynamic programming, so that a fit skips no cycle.

A path gains from lying on peaks, and pays for leaving the section's local dip. Times are periods.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from gpuinv.methods.sigmoids import FINE

_NODES = 128
_TURNS = np.arange(-3, 4)  # samples off the dip, from one node to the next
_STIFFNESS = 0.3


def _dips(section: np.ndarray) -> np.ndarray:
    """In samples from each trace to the next: the lag of their phase, over its frequency."""
    spectrum = scipy.fft.rfft(section, 2 * section.shape[1])
    analytic = scipy.fft.ifft(spectrum, 2 * section.shape[1])[:, : section.shape[1]]
    pairs = analytic[1:] * analytic[:-1].conj(), np.roll(analytic, -1, 1)[1:] * analytic[1:].conj()
    lag, turn = (np.angle(gaussian_filter(pair, (2.5, FINE / 5))) for pair in pairs)
    return -lag / np.maximum(turn, np.pi / FINE)


class Tracker:
    """On the traces `rows` of a zero-phase (trace, FINE x period) section."""

    def __init__(self, section: np.ndarray) -> None:
        self.rows = np.unique(np.linspace(0, len(section) - 1, _NODES).round().astype(int))
        self.times = np.arange(section.shape[1]) / FINE
        dip = np.cumsum(np.pad(_dips(section), ((1, 0), (0, 0))), axis=0)
        self._dips = np.diff(dip[self.rows], axis=0)
        self.amplitude = section[self.rows]
        power = gaussian_filter(self.amplitude**2, (2, FINE))
        self._balanced = np.tanh(1.5 * self.amplitude / np.sqrt(power + 0.05 * power.mean()))

    def _sweep(self, gains: np.ndarray, dips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best total up to each (node, time), and the time at the node before."""
        totals, before = gains.copy(), np.zeros(gains.shape, int)
        samples = np.arange(gains.shape[1])
        for node, dip in enumerate(dips, 1):
            origins = (np.rint(samples - dip).astype(int) + _TURNS[:, None]).clip(0, samples[-1])
            trials = totals[node - 1, origins] - _STIFFNESS * (samples - dip - origins) ** 2
            totals[node] += trials.max(axis=0)
            before[node] = origins[trials.argmax(axis=0), samples]
        return totals, before

    def paths(self, polarity: int, cost: np.ndarray, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The best (time, node) path through each time at `node`, as samples, and their totals."""
        gains = polarity * self._balanced - cost
        ahead, before = self._sweep(gains[: node + 1], self._dips[:node])
        behind, after = self._sweep(gains[node:][::-1], -self._dips[node:][::-1])
        halves = []
        for links in (before, after):
            walk = [np.arange(gains.shape[1])]
            for link in links[:0:-1]:
                walk.append(link[walk[-1]])
            halves.append(walk)
        return np.array([*halves[0][:0:-1], *halves[1]]).T, ahead[-1] + behind[-1] - gains[node]
