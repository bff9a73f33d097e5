"""Three shots into eight feathered multicomponent streamers, with reflections from the side."""

from pathlib import Path

import numpy as np

from gpuinv.examples.arrivals import VELOCITY, Arrivals
from gpuinv.io.segy_write import write_shots

DT, SAMPLES, DEPTH = 0.004, 400, 22.5
ORIGIN = np.array([452_000.0, 6_710_000.0, 0])
_NOISE, _DEAD, _FEATHER = 0.03, 0.01, np.radians(4)
# Plane reflectors: the distance from the first source, the inline and crossline dips, the strength.
_PLANES = [(210, 0, 0, 0.25), (330, 3, -6, 0.12), (450, -4, 10, -0.14), (600, 6, -18, 0.16)]
_PLANES += [(720, 0, 58, 0.22), (790, -8, 4, -0.2), (880, 5, -45, 0.22), (950, 2, 14, 0.2)]
_DIFFRACTORS = [(500, 600, 420), (200, -650, 500)]


def arrivals(source: np.ndarray) -> Arrivals:
    """The source's mirror image in each plane, and the diffractors, all in water."""
    distance, inline, crossline, strengths = np.transpose(_PLANES)
    sines = np.sin(np.radians([inline, crossline]))
    normals = np.column_stack([*sines, np.sqrt(1 - (sines**2).sum(axis=0))])
    images = source + 2 * (distance - normals @ source)[:, None] * normals
    way = np.linalg.norm(_DIFFRACTORS - source, axis=1)
    return Arrivals(
        np.vstack([images, _DIFFRACTORS]),
        np.append(np.zeros(len(images)), way / VELOCITY),
        1e5 * np.append(strengths, 70 / way),
        30.0,
    )


def write(folder: Path) -> None:
    """The boat heads west, so the cables trail east and starboard is north."""
    random, times = np.random.default_rng(9), DT * np.arange(SAMPLES)
    sources = np.array([[-25.0 * shot, 0, 6] for shot in range(3)])
    along, across = np.meshgrid(6.25 * np.arange(128), 75 * (np.arange(8) - 3.5))
    cables = np.stack(
        [150 + along * np.cos(_FEATHER), across + along * np.sin(_FEATHER), 0 * along], -1
    )
    receivers = sources[:, None] * [1, 1, 0] + cables.reshape(-1, 3) + [0, 0, DEPTH]
    records = [arrivals(s).record(r, times) for s, r in zip(sources, receivers, strict=True)]
    pressure, motion = (np.array([own[name] for own in records]) for name in ("p", "velocity"))
    sideways = motion[:, 1] * np.cos(_FEATHER) - motion[:, 0] * np.sin(_FEATHER)
    for name, values in {
        "pressure": pressure,
        "crossline": sideways,
        "vertical": motion[:, 2],
    }.items():
        values = values + _NOISE * values.std() * random.standard_normal(values.shape)
        values[:, random.random(values.shape[1]) < _DEAD] = np.nan
        write_shots(folder / f"{name}.sgy", values, sources + ORIGIN, receivers + ORIGIN, DT)
    x, y = np.meshgrid(6.25 * np.arange(16, 152, 3), 6.25 * np.arange(-42, 51))
    nodes = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, DEPTH)])
    truth = arrivals(sources[0]).record(nodes, times)["upgoing"]
    write_shots(
        folder / "true_upgoing.sgy", truth[None], sources + ORIGIN, (nodes + ORIGIN)[None], DT
    )
