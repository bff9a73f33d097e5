"""Reflected wavefronts where they reach the receivers, as triangles of rays.

A fan leaves each source, reflects and comes back up. Its triangles are split where they bend or
border a shadow. A receiver inside one takes its values from the three corners; under a fold it is
in several, so every branch counts.
"""

import numpy as np

from gpuinv.kernels.rays import gridding
from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import raymodel
from gpuinv.methods.raymodel import RayModel

_WIDEST = 75.0  # degrees from vertical at the source
_SPLITS = 3
_UNEVEN = 1.2  # the ratio of a triangle's spreadings beyond which it is split
_TORN = 4.0  # times the area that its rays' spreading allows: such a triangle spans a shadow
_SPARE_ANGLE = 10.0  # degrees of incidence beyond the limit within which a ray is still a corner


class Wavefronts:
    """Reflections from one horizon, up to an incidence, with fans `interval` degrees apart."""

    def __init__(self, model: RayModel, reflector: int, max_angle: float, interval: float) -> None:
        self.model, self.actions = model, {reflector: rows.REFLECT}
        self.max_angle, self.interval = max_angle, np.radians(interval)
        self.fan, n = raymodel.fan(3, interval, _WIDEST)
        halves = [(n[:-1, :-1], n[1:, :-1], n[:-1, 1:]), (n[1:, 1:], n[:-1, 1:], n[1:, :-1])]
        triangles = np.hstack([np.reshape(half, (3, -1)) for half in halves]).T
        self.triangles = triangles[(triangles >= 0).all(axis=1)]

    def _judge(
        self, ends: np.ndarray, triangles: np.ndarray, boxes: np.ndarray, interval: float
    ) -> tuple[np.ndarray, ...]:
        """Which triangles are near their (low, high) spread, which whole, and which even too."""
        landed = (raymodel.has_reflected(ends) & (ends[rows.STATUS] == rows.SURFACE))[triangles]
        steep = ends[rows.COSINE][triangles] >= np.cos(np.radians(self.max_angle + _SPARE_ANGLE))
        corners, spreading = ends[:2].T[triangles], raymodel.spreading(ends)
        upward = np.maximum(np.abs(ends[5]) / np.linalg.norm(ends[3:6], axis=0), 1e-3)
        side = (spreading * interval / ends[rows.START_SPEED] / np.sqrt(upward))[triangles]
        (ax, ay), (bx, by) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
        whole = landed.all(axis=1) & (np.abs(ax * by - ay * bx) <= _TORN * side.max(axis=1) ** 2)
        low = np.where(landed[..., None], corners - side[..., None], np.inf).min(axis=1)
        high = np.where(landed[..., None], corners + side[..., None], -np.inf).max(axis=1)
        near = ((low <= boxes[:, 1]) & (high >= boxes[:, 0])).all(axis=1)
        near &= (landed & steep).any(axis=1)
        spreading, caustics = spreading[triangles], ends[rows.CAUSTICS][triangles]
        even = spreading.max(axis=1) <= _UNEVEN * spreading.min(axis=1)
        even &= np.ptp(caustics, axis=1) == 0
        return near, whole, whole & even

    def _mesh(self, sources: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rays' ends, the triangles to use, and each triangle's shot."""
        datum, size = np.nanmedian(spreads[..., 2], axis=1), len(self.fan)
        boxes = np.stack([np.nanmin(spreads[..., :2], 1), np.nanmax(spreads[..., :2], 1)], 1)
        shot, directions = (
            np.arange(len(sources)).repeat(size),
            np.tile(self.fan, (len(sources), 1)),
        )
        triangles = (self.triangles + size * np.arange(len(sources))[:, None, None]).reshape(-1, 3)
        ends, kept = np.empty((rows.ROWS, 0), np.float32), []
        for split in range(_SPLITS + 1):
            new = shot[ends.shape[1] :]
            found, _ = self.model.trace(
                sources[new], directions[ends.shape[1] :], np.inf, datum[new], self.actions
            )
            ends = np.hstack([ends, found])
            near, whole, even = self._judge(
                ends, triangles, boxes[shot[triangles[:, 0]]], self.interval / 2**split
            )
            kept.append(triangles[near & (even if split < _SPLITS else whole)])
            triangles = triangles[near & ~even]
            if split == _SPLITS or not len(triangles):
                break
            following = np.roll(triangles, -1, axis=1)
            keys = np.minimum(triangles, following) * len(shot) + np.maximum(triangles, following)
            edges, middles = np.unique(keys, return_inverse=True)
            first, second = np.divmod(edges, len(shot))
            middles, between = (
                len(shot) + middles.reshape(-1, 3),
                directions[first] + directions[second],
            )
            shot = np.r_[shot, shot[first]]
            directions = np.vstack(
                [directions, between / np.linalg.norm(between, axis=1, keepdims=True)]
            )
            tips = np.stack([triangles, middles, np.roll(middles, 1, axis=1)], axis=-1)
            triangles = np.vstack([tips.reshape(-1, 3), middles])
        triangles = np.vstack(kept)
        return ends, triangles, shot[triangles[:, 0]]

    def hits(self, sources: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Rows of (x, y, azimuth in degrees, amplitude) for each reflection that is recorded."""
        ends, triangles, shot = self._mesh(sources, spreads)
        values = np.array(
            [
                *ends[rows.BOUNCE :][:2],
                ends[rows.COSINE],
                raymodel.strength(ends),
                raymodel.spreading(ends),
            ]
        )
        parts = []
        for number, (source, spread) in enumerate(zip(sources, spreads, strict=True)):
            own, receivers = triangles[shot == number], spread[np.isfinite(spread[:, 0])]
            receivers = receivers[np.argsort(receivers[:, 0])]
            found = gridding.locate(ends[:2].T[own].astype(float, "C"), receivers)
            rays, receiver = own[found[:, 0].astype(int)], found[:, 1].astype(int)
            x, y, cosine, strength, spreading = np.sum(values[:, rays] * found[:, 2:], axis=-1)
            azimuth = np.degrees(np.arctan2(*(receivers[receiver] - source)[:, :2].T))
            part = np.column_stack([x, y, azimuth, strength / spreading])
            parts.append(part[cosine >= np.cos(np.radians(self.max_angle))])
        return np.vstack(parts)
