"""Well paths by the minimum-curvature method."""

import numpy as np


def minimum_curvature(
    md: np.ndarray, inclination: np.ndarray, azimuth: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Positions (east, north, down) at measured depths `at`, relative to the first station.

    The hole follows a circular arc between stations and goes straight beyond the first and last.
    Angles are in degrees, azimuth clockwise from north.

    A quarter circle of radius 100 m, heading east:

    >>> md = np.array([0, 50 * np.pi])
    >>> minimum_curvature(md, np.array([0, 90]), np.array([90, 90]), md[1:]).round(6)
    array([[100.,   0., 100.]])
    """
    dip, heading = np.radians(inclination), np.radians(azimuth)
    tangent = np.stack(
        [np.sin(dip) * np.sin(heading), np.sin(dip) * np.cos(heading), np.cos(dip)], axis=-1
    )
    length = np.diff(md)[:, None]
    cosine = np.sum(tangent[:-1] * tangent[1:], axis=-1, keepdims=True)
    dogleg = np.clip(np.arccos(np.clip(cosine, -1, 1)), 1e-5, np.pi - 1e-5)

    def along(leg: np.ndarray, fraction: np.ndarray) -> np.ndarray:
        # The integral of the tangent as it turns at a constant rate through the dogleg.
        angle = dogleg[leg]
        half = angle * fraction / 2
        mix = np.sin(angle - half) * tangent[leg] + np.sin(half) * tangent[leg + 1]
        return length[leg] * 2 * np.sin(half) * mix / (angle * np.sin(angle))

    steps = along(np.arange(len(md) - 1), np.ones_like(length))
    stations = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    inside = np.clip(at, md[0], md[-1])
    leg = np.clip(np.searchsorted(md, inside, side="right") - 1, 0, len(md) - 2)
    beyond = (at - inside)[:, None] * np.where((at < md[0])[:, None], tangent[0], tangent[-1])
    return stations[leg] + along(leg, (inside - md[leg])[:, None] / length[leg]) + beyond
