"""Exact wavefields under a flat sea: spherical waves in water, each with its mirror image."""

from typing import NamedTuple

import numpy as np

VELOCITY = 1500.0


class Arrivals(NamedTuple):
    """Ricker waves from (event, 3) `origins`, which they leave at `times` with `strengths`."""

    origins: np.ndarray
    times: np.ndarray
    strengths: np.ndarray
    frequency: float

    def record(self, points: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """At (..., 3) points: "upgoing", "p", and over (3, ...) "gradient" and "velocity"."""
        shape = (*points.shape[:-1], len(times))
        found = {name: np.zeros(shape, np.float32) for name in ("upgoing", "p")}
        found |= {name: np.zeros((3, *shape), np.float32) for name in ("gradient", "velocity")}
        rate, step = np.pi * self.frequency, times[1] - times[0]
        reach = np.arange(2 * int(4 / rate / step) + 3)
        rows = np.arange(np.prod(shape[:-1]))[:, None]
        for origin, start, strength in zip(self.origins, self.times, self.strengths, strict=True):
            for sign in (1, -1):
                ray = points.reshape(-1, 3) - origin * [1, 1, sign]
                distance = np.linalg.norm(ray, axis=1, keepdims=True)
                arrival = start + distance / VELOCITY
                first = np.rint((arrival - times[0]) / step).astype(int) - len(reach) // 2
                at = first.clip(0, max(len(times) - len(reach), 0)) + reach[: len(times)]
                late = rate * (times[at] - arrival)
                bell = sign * strength / distance * np.exp(-(late**2))
                pulse = (1 - 2 * late**2) * bell
                slope, area = 2 * rate * late * (2 * late**2 - 3) * bell, late / rate * bell
                outward = (ray / distance).T[..., None]
                parts = {
                    "upgoing": pulse * (sign > 0),
                    "p": pulse,
                    "gradient": -outward * (slope / VELOCITY + pulse / distance),
                    "velocity": outward * (pulse / VELOCITY + area / distance) / 1025,
                }
                for name, part in parts.items():
                    found[name].reshape(*part.shape[:-1], -1)[..., rows, at] += part
        return found


def from_all_sides(
    seed: int, count: int, distances: tuple[float, float], times: tuple[float, float]
) -> Arrivals:
    """Events of about unit size at the origin, the first two at 60 degrees crossline.

    Their 30 Hz wavelet reaches 60 Hz, where those two are aliased five times on 75 m.
    """
    random = np.random.default_rng(seed)
    across = np.sin(np.radians([60, -60, *random.uniform(-60, 60, count - 2)]))
    along = random.uniform(-0.45, 0.45, count)
    distance = random.uniform(*distances, count)
    directions = np.column_stack([along, across, np.sqrt(1 - along**2 - across**2)])
    strengths = distance * random.uniform(0.5, 1, count) * random.choice([-1, 1], count)
    starts = random.uniform(*times, count) - distance / VELOCITY
    return Arrivals(distance[:, None] * directions, starts, strengths, 30.0)
