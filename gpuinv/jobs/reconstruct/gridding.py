"""Take one shot from its cables to the output's traces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.jobs.reconstruct.shots import Shot, Shots
from gpuinv.methods.streamers.channels import BEYOND, interpolation
from gpuinv.methods.streamers.layout import Grid
from gpuinv.methods.streamers.slanted import deghost, warn_if_level
from gpuinv.methods.streamers.spread import Spread, lay_out
from gpuinv.methods.streamers.wavefield import check_live, reconstruct


class Result(NamedTuple):
    """(line, x, time) fields at (line, x, 3) `points`; only those `inside` are written."""

    fields: dict[str, np.ndarray]
    points: np.ndarray
    inside: np.ndarray
    lines: np.ndarray
    stations: np.ndarray


class Witness(NamedTuple):
    """A streamer's (x, time) pressure: recorded, and by each way of doing without it."""

    streamer: int
    traces: dict[str, np.ndarray]


def _along(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(line, x, time) at these fractional x. Each run of live traces is continued past its ends."""
    result = np.full((len(values), len(places), values.shape[-1]), np.nan, np.float32)
    for line, own in zip(result, values, strict=True):
        edges = np.flatnonzero(np.diff(np.isfinite(own[:, 0]), prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            wanted = (places >= first - 1) & (places <= last)
            longer = np.pad(
                own[first:last], ((BEYOND, BEYOND), (0, 0)), "reflect", reflect_type="odd"
            )
            line[wanted] = interpolation(places[wanted] - first + BEYOND, len(longer)) @ longer
    return result


class Gridding:
    """`interval` is the channels', and `datum` the depth of the deghosted fields."""

    def __init__(self, shots: Shots, interval: float, datum: float, backend: str) -> None:
        self.shots, self.job, self.backend = shots, shots.job, backend
        self.interval, self.datum = interval, datum

    def grid(self, shot: Shot, final: bool = True) -> Grid:
        """The output's grid, or the one with the channels' own spacing that the work is done on."""
        wanted = self.job.grid
        spacing = (wanted.inline_spacing if final else None) or self.interval, wanted.spacing
        origin = None if wanted.origin is None else np.array(wanted.origin)
        with self.shots.about(shot.number):
            return Grid.over(shot.layout, spacing, wanted.azimuth, origin)

    def traces(self, shot: Shot) -> int:
        own = (
            shot.layout.real
            if self.shots.method == "slanted"
            else self.grid(shot).inside(shot.layout)
        )
        return int(own.sum())

    def spread(self, shot: Shot, data: np.ndarray) -> Spread:
        grid, points, water = self.grid(shot, final=False), shot.layout.points, self.job.water
        return Spread(
            *lay_out(data, grid.local(points)[1], points[..., 2], grid.channels(shot.layout)),
            np.full(data.shape[:2], np.nan),
            *(self.interval, self.shots.dt, water.velocity, water.reflection),
            gradient_low_cut=self.job.gradient_low_cut,
            square_to_cable=True,
        )

    def deghosted(self, shot: Shot, data: np.ndarray) -> Result:
        layout, water, points = shot.layout, self.job.water, shot.layout.points.copy()
        depth = layout.points[..., 2]
        warn_if_level(depth)
        points[..., 2] = depth if self.job.grid.datum is None else self.datum
        found = deghost(
            data[0],
            depth,
            points[..., 2],
            layout.interval,
            self.shots.dt,
            water.velocity,
            water.reflection,
        )
        numbers = (1 + np.arange(n) for n in depth.shape)
        return Result({"upgoing": found}, points, layout.real, *numbers)

    def reconstructed(self, shot: Shot, spread: Spread, check: bool) -> Result:
        job, work, grid = self.job, self.grid(shot, final=False), self.grid(shot)
        names = self.shots.names if check and job.check else None
        try:
            check_live(spread, self.shots.given, self.shots.names)
        except InputError as error:
            warn(f"Shot {shot.number} is written as dead traces. {error}")
            spread, names = replace(spread, sound=np.zeros_like(spread.sound)), None
        with self.shots.about(shot.number):
            fields = reconstruct(
                spread, grid.spacing[1] * grid.y, self.datum, job.window_size, self.backend, names
            )
        if grid.spacing != work.spacing:
            places = grid.x * grid.spacing[0] / work.spacing[0] - work.x[0]
            fields = {name: _along(values, places) for name, values in fields.items()}
        points = np.pad(grid.on_map(), ((0, 0), (0, 0), (0, 1)), constant_values=self.datum)
        if not spread.ghost:
            x, depth = work.spacing[0] * work.x, spread.depth[:, BEYOND:-BEYOND].mean(axis=0)
            points[..., 2] = np.interp(grid.spacing[0] * grid.x, x, depth)
        # A fixed grid's numbers do not turn round with the boat.
        turn = np.radians(job.grid.azimuth or 0)
        way = -1 if job.grid.origin and grid.aft @ [np.sin(turn), np.cos(turn)] > 0 else 1
        return Result(fields, points, grid.inside(shot.layout), way * grid.y + 1, way * grid.x + 1)

    def witness(self, spread: Spread) -> Witness | None:
        """Leave out an inner streamer. It is compared where it is live and near its usual depth."""
        live = spread.sound[0, :, BEYOND:-BEYOND]
        inner = np.flatnonzero(live.mean(axis=1) > 0.5)[1:-1]
        own = (
            self.job.witness - 1
            if self.job.witness
            else inner[len(inner) // 2]
            if len(inner)
            else -1
        )
        if own not in inner:
            if self.job.witness:
                warn(f"Streamer {self.job.witness} is dead or outermost, so there is no witness.")
            return None
        y, depth = spread.y[own, BEYOND:-BEYOND], spread.depth[own, BEYOND:-BEYOND]
        level, step = float(np.sort(depth)[len(depth) // 2]), 0.6 * spread.velocity * spread.dt
        nodes = np.arange(y.min() - 8 * step, y.max() + 9 * step, step)
        weights = interpolation((y - nodes[0]) / step, len(nodes)).toarray()
        kept = live[own] & (np.abs(depth - level) <= 0.5)
        traces = {"Recorded": spread.data[0, own, BEYOND:-BEYOND]}
        for name, rest in (("Reconstructed", spread), ("Band-limited", spread.first(1))):
            total = reconstruct(
                rest.without(own), nodes, level, self.job.window_size, self.backend
            )["total"]
            traces[name] = np.einsum("xy,yxt->xt", weights, total)
        kept &= np.isfinite([own[:, 0] for own in traces.values()]).all(axis=0)
        return (
            Witness(own + 1, {n: np.where(kept[:, None], a, np.nan) for n, a in traces.items()})
            if kept.any()
            else None
        )
