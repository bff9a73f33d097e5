"""Sigmoids on a section, found one after another from the oldest, each the next one's prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from gpuinv._errors import InputError, warn
from gpuinv.methods.layer_traces import centred_spectrum
from gpuinv.methods.sigmoids import FINE, MOST_KNOTS, Curve, Fit, Knots, fit_curve
from gpuinv.methods.tracking import Tracker
from gpuinv.physics.wavelets import mean_frequency

KNOT_COUNTS = (0, 7, 13, 19, 25, 37, 49)
_ROUGH, _TRACK_STD, _FINEST = 0.4, 0.1, 0.03  # periods: stds of a guess, a path and the best peak
_LOOSE, _LIKE = np.array([1, 1, 5, 0.4]), np.array([0.4, 0.4, 3, 0.2])
_BETWEEN = 0.2  # periods from a guess, within which the other polarity is a rival
_RESOLVED = 0.5  # periods between reflectors that have peaks of their own
_STRONG = 0.5  # of the strongest reflector nearby, for one to count as the next


@dataclass(frozen=True)
class Section:
    """(trace, time) seismic with NaN where it is missing, at the distances `x`."""

    data: np.ndarray
    x: np.ndarray
    start: float
    dt: float
    wavelet: np.ndarray

    @property
    def period(self) -> float:
        return 1 / mean_frequency(self.wavelet, self.dt)

    @property
    def share(self) -> np.ndarray:
        return (self.x - self.x[0]) / np.ptp(self.x)

    def in_periods(self, times: np.ndarray) -> np.ndarray:
        return (times - self.start) / self.period

    def zero_phase(self) -> np.ndarray:
        """In the wavelet's band, FINE samples to a period. An increase in impedance is a peak."""
        samples = self.data.shape[1]
        size, step = samples + len(self.wavelet), self.period / FINE / self.dt
        source = centred_spectrum(self.wavelet, size)
        shaping = source.conj() / np.maximum(np.abs(source), 0.4 * np.abs(source).max())
        places = 8 * np.arange(0, samples - 1, step)
        first, rest = places.astype(int), places % 1
        shaped = np.empty((len(self.data), len(places)), np.float32)
        for row, trace in zip(shaped, np.nan_to_num(self.data), strict=True):
            fine = np.fft.irfft(np.fft.rfft(trace, size) * shaping, 8 * size)
            row[:] = (1 - rest) * fine[first] + rest * fine[first + 1]
        return shaped


def sigmoid(x: np.ndarray, a: float, b: float, c: float, d: float) -> np.ndarray:
    return c + b * (1 + np.tanh((x - d) / a / 2)) / 2


def variables(section: Section, a: float, b: float, c: float, d: float) -> np.ndarray:
    """Those of an unwarped sigmoid in metres and seconds."""
    length, middle = np.ptp(section.x), section.in_periods(np.array(c + b / 2))
    scales = np.log([abs(a) / length, abs(b) / section.period])
    return np.r_[scales, middle, (d - section.x[0]) / length, np.zeros(MOST_KNOTS)]


class CurveSet:
    """The curves so far: their variables `p`, and their (curve, trace) `times` in periods."""

    def __init__(self, section: Section, sign: float, knots: int) -> None:
        self.section, self.sign, self.knots = section, sign, knots
        self.shaped, self.splines = section.zero_phase(), Knots.along(section.share, knots)
        self.p: list[np.ndarray] = []
        self.times: list[np.ndarray] = []
        self.polarity: list[int] = []
        self.criterion = np.zeros(len(KNOT_COUNTS))
        self.guesses: list[np.ndarray] = []

    def _blank(self, number: int, mean: np.ndarray, std: np.ndarray) -> Curve:
        zero = np.zeros(len(self.shaped))
        floor = self.times[number - 1] if number else zero + 1e6
        return Curve(self.splines, self.sign, floor, mean[:4], std, zero, zero, self.shaped, zero)

    @cached_property
    def _tracker(self) -> Tracker:
        return Tracker(self.shaped)

    def add(self, guess: np.ndarray | None, polarity: int) -> None:
        """From four numbers, from (pick, 2) picks, or from nothing; of either polarity at 0."""
        number, x, tracker = len(self.p), self.section.x, self._tracker
        floor = self.times[-1] if number else np.full(len(x), np.inf)
        cost = 2 * np.maximum(tracker.times - floor[tracker.rows, None], 0)
        first = None if guess is None else self._guessed(guess, cost)
        if first is None:
            polarity = polarity or self.polarity[-1] * (guess is None)
            cost += 0.05 * np.maximum(floor[tracker.rows, None] - tracker.times, 0)
        if guess is None:
            path = self._next(cost, polarity)
        else:
            path, polarity = self._nearest(cost, guess, [polarity] if polarity else [1, -1])
        target = np.interp(x, x[tracker.rows], path / FINE)
        start = self.p[-1] if number else self._through(x, target)
        curve = self._blank(number, start, _LIKE if number else _LOOSE)
        curve = curve._replace(target=target, weight=np.full(len(x), _TRACK_STD**-2))
        fit = self._fitted(curve, self._through(x, target), self.knots)
        curve = self._on_section(curve, fit.times, polarity)
        fit = fit_curve(curve, fit.p, self.knots)[0]
        # The path leans towards the guess. Its peaks have now been found, and take its place.
        curve = curve._replace(
            target=np.where(curve.trust > 0, (target + 3 * fit.times) / 4, target)
        )
        fit = fit_curve(curve, fit.p, self.knots)[0]
        self.criterion += [self._criterion(curve, fit, count) for count in KNOT_COUNTS]
        self.guesses.append(target if first is None else first)
        self.p.append(fit.p)
        self.times.append(fit.times)
        self.polarity.append(polarity)

    def _guessed(self, guess: np.ndarray, cost: np.ndarray) -> np.ndarray | None:
        """The times of a guess, if it shows a whole curve. Straying from it is added to `cost`."""
        section, tracker = self.section, self._tracker
        if guess.ndim == 1:
            times, pull = section.in_periods(sigmoid(section.x, *guess)), 1.0
        else:
            x, picked = guess[np.argsort(guess[:, 0])].T
            picked = section.in_periods(picked)
            nodes = np.abs(section.x[tracker.rows] - x[:, None]).argmin(axis=1)
            np.add.at(cost, nodes, 60 * (tracker.times - picked[:, None]) ** 2)
            if len(x) < 3:
                return None
            shape = PchipInterpolator(x + 1e-6 * np.arange(len(x)), picked)
            times, pull = shape(section.x.clip(x[0], x[-1])), 0.3
        cost += pull * np.log1p(4 * (tracker.times - times[tracker.rows, None]) ** 2) / 2
        return times

    def _nearest(
        self, cost: np.ndarray, guess: np.ndarray, signs: list[int]
    ) -> tuple[np.ndarray, int]:
        """The path that a guess means, and its polarity.

        A rough guess may lie nearer a side lobe than its reflector, so strength counts too.
        """
        section, tracker, found = self.section, self._tracker, []
        nodes = section.x[tracker.rows]
        x, times = guess.T if guess.ndim == 2 else (nodes, sigmoid(nodes, *guess))
        for sign in signs:
            paths, totals = tracker.paths(sign, cost, 0)
            path = paths[totals.argmax()]
            gap = np.median(np.abs(np.interp(x, nodes, path / FINE) - section.in_periods(times)))
            strength = sign * tracker.amplitude[np.arange(len(path)), path].mean()
            found.append((strength * np.exp(-((gap / _ROUGH) ** 2) / 2), sign, gap, path))
        (_, sign, _, path), *others = sorted(found, key=lambda one: one[:2], reverse=True)
        if others and others[0][2] < _BETWEEN:
            warn(
                f"The guess for curve {len(self.p) + 1} lies between a peak and a trough. It was "
                f"taken as {'an increase' if sign > 0 else 'a decrease'} in impedance: state its "
                "polarity."
            )
        return path, sign

    def _through(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """An unwarped sigmoid with the relief, middle and width of these times."""
        rising = np.maximum.accumulate(self.sign * times) + 0.01 * self.section.share
        low, middle, high = np.interp(rising[0] + np.ptp(rising) * np.r_[1:4] / 4, rising, x)
        relief, top = np.ptp(rising) * self.section.period, self.section.period * times.min()
        return variables(
            self.section, (high - low) / 2.2 + 1, relief, self.section.start + top, middle
        )

    def _next(self, cost: np.ndarray, polarity: int) -> np.ndarray:
        """The path of the first strong reflector above the last curve's foreset."""
        tracker = self._tracker
        floor = self.times[-1][tracker.rows]
        node = int(np.abs(floor - (0.35 * floor.min() + 0.65 * floor.max())).argmin())
        paths, totals = tracker.paths(polarity, cost, node)
        gap = floor[node] - tracker.times
        peaks = (totals == maximum_filter1d(totals, FINE // 2)) & (gap > _RESOLVED)
        paths = paths[peaks & (gap < max(0.7 * np.ptp(floor), 3))]
        along = polarity * tracker.amplitude[np.arange(len(floor)), paths]
        clear = floor - paths / FINE > _RESOLVED
        score = np.sum(along * clear, axis=1) / np.maximum(clear.sum(axis=1), len(floor) / 3)
        if not score.max(initial=0) > 0:
            raise InputError(
                f"No reflector like curve {len(self.p)} was found above it. Give the next curve a "
                "pick, or ask for fewer curves."
            )
        # A lobe's beds run into the surface over it, which is the strongest of those that join.
        first = np.flatnonzero(score > _STRONG * score.max())[-1]
        joined = np.mean((np.abs(paths - paths[first]) <= FINE / 4) & clear, axis=1) > 0.1
        return paths[np.argmax(score * joined) if joined.any() else first]

    def _fitted(self, curve: Curve, start: np.ndarray, knots: int) -> Fit:
        """First with no floor, since a curve that lies on it cannot feel its way off."""
        free = fit_curve(curve._replace(floor=curve.floor + 1e6), start, knots)[0]
        return fit_curve(curve, free.p, knots)[0]

    def _on_section(self, curve: Curve, times: np.ndarray, polarity: int) -> Curve:
        """Scale the section by the reflector at these times, and weigh it by its peaks' scatter."""
        samples = np.rint(FINE * (times + np.array([[0], [-1 / 8], [1 / 8]]))).astype(int)
        along, above, below = self.shaped[
            np.arange(len(times)), samples.clip(0, self.shaped.shape[1] - 1)
        ]
        clear = (curve.floor - times > _RESOLVED) & (along != 0)
        if not clear.any():
            return curve
        usual = np.sqrt(np.mean(along[clear] ** 2))
        local = np.sqrt(gaussian_filter1d(along.astype(float) ** 2, len(along) / 50))
        scale = np.maximum(local, usual / 2)
        offsets = ((below - above) / scale / (2**1.5 * np.pi))[clear]
        scatter = np.sqrt(np.mean(np.diff(offsets, append=0) ** 2) / 2 + _FINEST**2)
        section = self.shaped * (polarity / scale[:, None]).astype(np.float32)
        return curve._replace(section=section, trust=clear / scatter**2)

    def _criterion(self, curve: Curve, fit: Fit, knots: int) -> float:
        curve = curve._replace(knots=Knots.along(self.section.share, knots))
        copied = curve._replace(trust=0 * curve.trust, floor=curve.floor + 1e6)
        start = fit_curve(copied, self._through(self.section.x, fit.times), knots)[0]
        return fit_curve(curve, start.p, knots)[1]

    def follow(self, times: np.ndarray, precision: np.ndarray) -> None:
        """Refit every curve to (curve, trace) times in periods."""
        for number, (target, weight) in enumerate(zip(times, precision, strict=True)):
            curve = self._blank(number, self.p[number], _LOOSE)._replace(
                target=target, weight=weight
            )
            self.p[number], self.times[number] = self._fitted(curve, self.p[number], self.knots)[:2]

    def dataset(self) -> xr.Dataset:
        section, p = self.section, np.array(self.p, float)
        length, relief = np.ptp(section.x), self.sign * np.exp(p[:, 1]) * section.period
        nodes = self.splines.nodes[: self.knots]
        moved = np.maximum.accumulate(nodes + p[:, 4 : 4 + self.knots], axis=1) - nodes
        found = {
            "horizon_time": (
                ("curve", "trace"),
                section.start + section.period * np.array(self.times, float),
                "s",
            ),
            "a": ("curve", length * np.exp(p[:, 0]), "m"),
            "b": ("curve", relief, "s"),
            "c": ("curve", section.start + section.period * p[:, 2] - relief / 2, "s"),
            "d": ("curve", section.x[0] + length * p[:, 3], "m"),
            "warp": (("curve", "knot"), length * moved, "m"),
            "polarity": ("curve", np.array(self.polarity), "1"),
        }
        coords = {
            "curve": 1 + np.arange(len(p)),
            "knot": ("knot", section.x[0] + length * nodes, {"units": "m"}),
        }
        return xr.Dataset({n: (d, v, {"units": u}) for n, (d, v, u) in found.items()}, coords)

    @classmethod
    def of(cls, section: Section, curves: xr.Dataset) -> "CurveSet":
        """The inverse of `dataset`."""
        found = cls(section, float(np.sign(curves["b"][0])), curves.sizes["knot"])
        sigmoids: Sequence = np.column_stack([curves[name] for name in "abcd"]).tolist()
        found.p = [variables(section, *numbers) for numbers in sigmoids]
        for p, warp in zip(found.p, curves["warp"].values, strict=True):
            p[4 : 4 + len(warp)] = np.round(warp / np.ptp(section.x), 7)
        found.times = list(section.in_periods(curves["horizon_time"].values))
        found.polarity = curves["polarity"].values.tolist()
        return found
