"""A random deep-water basin with overpressure, and rays through it that owe nothing to the tracer.

Its velocity follows from effective stress. The rays obey the acoustic VTI dispersion relation
exactly, and are integrated in depth.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from gpuinv.physics.pressure import GRAVITY

WATER, BOTTOM = 600.0, 4200.0
DEPTHS = np.arange(0, 5000.0, 5)
_STEPS = 80

Field = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Earth:
    """A vertical `velocity(x, y, z)`, and profiles of delta and epsilon at DEPTHS."""

    def __init__(self, velocity: Field, delta: np.ndarray, epsilon: np.ndarray) -> None:
        self.velocity, self.delta, self.epsilon = velocity, delta, epsilon

    def vertical_slowness(self, at: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, ...]:
        """At (3, ray) points with (2, ray) slowness; and its derivatives by those two."""
        v, square = self.velocity(*at), (p**2).sum(axis=0)
        across = v**2 * (1 + 2 * np.interp(at[2], DEPTHS, self.epsilon))
        excess = across - v**2 * (1 + 2 * np.interp(at[2], DEPTHS, self.delta))
        top, bottom = 1 - across * square, 1 - excess * square
        q = np.sqrt(np.where(top > 0.02, top, np.nan) / bottom) / v
        slope = q * (excess / bottom - across / top)
        gradient = np.array(
            [self.velocity(*(at + step[:, None])) / v - 1 for step in np.eye(3)[:2]]
        )
        return q, slope * p, (slope * square - q) * gradient

    def travel(
        self, at: np.ndarray, p: np.ndarray, depth: np.ndarray | float
    ) -> tuple[np.ndarray, ...]:
        """Where rays reach another depth, their horizontal slowness there, and the time taken."""
        down, time = (depth - at[2]) / _STEPS, np.zeros(at.shape[1])
        length = np.abs(down)
        by_p, by_x = self.vertical_slowness(at, p)[1:]
        for _ in range(_STEPS):
            middle, own = at + np.vstack([-length * by_p, down]) / 2, p + length * by_x / 2
            q, by_p, by_x = self.vertical_slowness(middle, own)
            at, p = at + np.vstack([-length * by_p, down]), p + length * by_x
            time = time + length * (q - (own * by_p).sum(axis=0))
        return at, p, time

    def reflect(self, at: np.ndarray, slope: np.ndarray, opening: np.ndarray) -> list[tuple]:
        """`travel` to the surface for both rays of reflections, whose p differ by 2 `opening`."""
        mean = 0 * opening
        for _ in range(12):
            mean = (
                slope * sum(self.vertical_slowness(at, mean + s * opening)[0] for s in (1, -1)) / 2
            )
        return [self.travel(at, mean + side * opening, 0.0) for side in (1, -1)]

    def imaged(self, surface: np.ndarray, p: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Where zero-offset rays that arrived so, after this one-way time, began in this earth."""
        depth = 1800 * time
        for _ in range(5):
            at, own, taken = self.travel(surface, -p, depth)
            q, by_p, _ = self.vertical_slowness(at, own)
            depth = depth + (time - taken) / (q - (own * by_p).sum(axis=0))
        return at


class Basin:
    """`size` metres square. Beds dip and fold gently; properties are functions of `bedding`."""

    def __init__(self, seed: int, size: float = 8000.0) -> None:
        self.random = random = np.random.default_rng(seed)
        self.size, below = size, (DEPTHS - WATER).clip(0)

        def wander(length: float) -> np.ndarray:
            series = gaussian_filter1d(random.standard_normal(3 * len(DEPTHS)), length / 5)
            return series[len(DEPTHS) : 2 * len(DEPTHS)] * np.sqrt(2 * np.sqrt(np.pi) * length / 5)

        self.density = np.where(
            below > 0, 2380 - 600 * np.exp(-below / 900) + 15 * wander(60), 1030
        )
        self.overburden = GRAVITY * cumulative_trapezoid(self.density, DEPTHS, initial=0)
        normal = self.overburden - GRAVITY * 1030 * DEPTHS
        # Compaction lags below 1500 m, and a seal near 2750 m has more pressure under it.
        lag = random.uniform(0.45, 0.65) * 11e3 * np.logaddexp(0, (DEPTHS - 1600) / 80) * 80
        seal = 1 / (1 + np.exp((random.normal(2830, 40) - DEPTHS) / random.uniform(40, 70)))
        stress = (normal - lag) * (1 - random.uniform(0.3, 0.42) * seal)
        self.pore_pressure = self.overburden - stress
        a, b = random.normal(100, 6), random.normal(0.84, 0.025)
        speed = 1524 + a * (1 + 0.012 * wander(40)) * (stress.clip(0) / 1e6) ** b
        self.speed = gaussian_filter1d(np.where(below > 0, speed, 1500), 4)
        growth = (below / 400).clip(0, 1)
        delta = growth * (random.normal(0.06, 0.025) + 0.01 * wander(700))
        epsilon = delta + growth * (abs(random.normal(0.06, 0.025)) + 0.015 * wander(700))
        self._waves = random.normal(0, 1, (6, 3)) / [1700, 1700, 600], random.uniform(0, 7, 6)
        self._dip, self._fold = random.normal(0, 0.02, 2), random.normal(0, 50)
        self.earth = Earth(self.velocity, delta, epsilon)

    def relief(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """How much deeper than its bedding depth a bed 2500 m below the mudline lies."""
        x, y = x - self.size / 2, y - self.size / 2
        return (
            self._dip[0] * x
            + self._dip[1] * y
            + self._fold * (1 - np.exp(-(x * x + y * y) / 2000**2))
        )

    def bedding(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.minimum(z, WATER) + (z - WATER).clip(0) / (1 + self.relief(x, y) / 2500)

    def bed_depth(self, x: np.ndarray, y: np.ndarray, bedding: np.ndarray | float) -> np.ndarray:
        return WATER + (bedding - WATER) * (1 + self.relief(x, y) / 2500)

    def velocity(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Away from the basin's middle, it also varies by a few per cent along the beds."""
        wavenumbers, phases = self._waves
        aside = sum(
            np.sin(kx * (x - self.size / 2) + ky * (y - self.size / 2)) * np.sin(kz * z + phase)
            for (kx, ky, kz), phase in zip(wavenumbers[:3], phases, strict=False)
        )
        share = 0.015 * ((z - WATER) / 500).clip(0, 1)
        return np.interp(self.bedding(x, y, z), DEPTHS, self.speed) * (1 + share * aside)

    def predrill(self) -> Earth:
        """Isotropic and level, a little fast, and blind to all but a trace of the reversal."""
        nmo = self.speed * np.sqrt(1 + 2 * self.earth.delta)
        blurred = gaussian_filter1d(
            0.3 * nmo + 0.7 * np.maximum.accumulate(nmo), 50, mode="nearest"
        )
        share = ((DEPTHS - WATER) / 700).clip(0, 1)
        speed = self.speed + share * (blurred * (1.0 + 0.11 * (DEPTHS / BOTTOM) ** 2) - self.speed)
        return Earth(
            lambda x, y, z: np.interp(z + 0 * x + 0 * y, DEPTHS, speed), 0 * DEPTHS, 0 * DEPTHS
        )

    def picks(self, beds: np.ndarray, count: int, noise: float) -> dict[str, np.ndarray]:
        """Up to `count` on each bed, at all azimuths and offsets up to 1.6 times its depth."""
        random, bed = self.random, np.repeat(beds, 3 * count)
        x, y = random.uniform(0.05 * self.size, 0.95 * self.size, (2, len(bed)))
        at = np.array([x, y, self.bed_depth(x, y, bed)])
        slope = np.array([self.bed_depth(x + 1, y, bed), self.bed_depth(x, y + 1, bed)]) - at[2]
        turn, sine = random.uniform(0, 2 * np.pi, len(bed)), random.uniform(0, 0.75, len(bed))
        opening = np.array([np.cos(turn), np.sin(turn)]) * sine / self.velocity(*at)
        (source, _, down), (receiver, _, up) = self.earth.reflect(at, slope, opening)
        ends = np.vstack([source[:2], receiver[:2]])
        good = ((ends > 0) & (ends < self.size)).all(axis=0)
        good &= np.linalg.norm(source - receiver, axis=0) < 1.6 * bed
        kept = np.concatenate([np.flatnonzero(good & (bed == own))[:count] for own in beds])
        return {
            "sources": source.T[kept] * [1, 1, 0],
            "receivers": receiver.T[kept] * [1, 1, 0],
            "time": (down + up)[kept] + noise * random.standard_normal(len(kept)),
            "horizon": np.array([f"H{n + 1}" for n in np.searchsorted(beds, bed[kept])]),
        }
