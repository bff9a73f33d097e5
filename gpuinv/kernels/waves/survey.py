"""A medium and its points, laid out for the Numba scheme."""

import numpy as np

from gpuinv.kernels.simd import aligned
from gpuinv.kernels.waves import activity, sweep
from gpuinv.kernels.waves.grid import FIRST_DERIVATIVE, FOOTPRINT, LANES, MARGIN, Points
from gpuinv.kernels.waves.layout import Layout, Model, State, Taps, Tilted
from gpuinv.kernels.waves.problem import Medium, Plan
from gpuinv.kernels.waves.tilt import Tilt, centres, elliptical_within

_HALO = 4
_CACHE_BYTES = 800_000  # for the blocks of steps that sweep together
NOTHING = np.empty(0, np.float32)


class Survey:
    """A medium in the kernel's layout, with its shots."""

    def __init__(
        self,
        plan: Plan,
        medium: Medium,
        tilt: Tilt | None,
        sources: Points,
        receivers: Points,
        signal: np.ndarray,
    ) -> None:
        grid = plan.grid
        self.plan, self.signal, self.points = plan, np.asarray(signal), (sources, receivers)
        self.cube, self.dense = len(grid.shape) == 3, medium.potential is not None
        self.shape = nx, ny, nz = grid.shape if self.cube else (1, *grid.shape)
        # A tilted medium's passes need the blocks in a single line.
        along = 160 if tilt is None else ny + -ny % activity.COARSE
        self.block = (8 if tilt is None else 4, along, LANES) if self.cube else (1, 64, LANES)
        # An odd number of vectors keeps neighbouring rows out of each other's cache sets.
        x_stride = LANES * ((ny + _HALO) | 1)
        z_stride = x_stride * ((nx + _HALO * self.cube) | 1)
        self.size = z_stride * (nz // LANES + 2)
        layer, block_bytes = grid.widths[-1] // LANES, 12 * self.block[1] * nz
        self.layout = Layout(
            nx,
            ny,
            nz // LANES,
            x_stride,
            z_stride,
            *self.block[:2],
            grid.widths[0] * self.cube,
            grid.widths[-2],
            0 if grid.free_surface else layer,
            layer,
            1 if self.cube or tilt else int(np.clip(_CACHE_BYTES // block_bytes, 1, 8)),
            plan.clock.stride,
        )
        axes = (0, 1, 2) if self.cube else (0, 0, 1)
        self.spacing = np.array(grid.spacing, float)[list(axes)]
        stencil = np.zeros((3, 6), np.float32)
        stencil[:, : grid.order // 2 + 1] = [grid.stencil(axis) for axis in axes]
        stencil[:, 5] = self.spacing**-2
        layers = [np.array(grid.layer(axis, plan.speed * plan.clock.step)) for axis in axes]
        fields = [NOTHING if f is None else self.field(f) for f in medium[:3]]
        self.model, self.log_scale = Model(fields[0], fields[1], stencil, *layers), fields[2]
        courant = np.asarray(medium.courant).reshape(self.shape)
        fastest = activity.pooled(courant, (activity.COARSE,) * 3, np.maximum)
        self.tilt = None if tilt is None else self._laid_out(tilt)
        if tilt is not None:  # (v dt)^2 is that across the axis, which may be the slower way
            fastest = fastest / (1 + 2 * min(float(tilt.epsilon.min()), 0))
        self.slowness = fastest.astype(float) ** -0.5
        self._solved: dict[bytes, np.ndarray] = {}
        self.advance = sweep.compiled(self.cube, grid.order == 8)

    def _laid_out(self, tilt: Tilt) -> Tilted:
        grid = self.plan.grid
        if (grid, "cpu") not in tilt.keep:
            gamma, eta, axis, drift = tilt.on(grid)[1]
            box = np.array([(0, 1)] * (not self.cube) + [(s.start, s.stop) for s in tilt.box(grid)])
            box[2] = box[2, 0] // LANES, -(-box[2, 1] // LANES)
            stencil = np.array([*FIRST_DERIVATIVE[grid.order], 0, 0], np.float32)
            fields = (gamma, eta, axis[0] if self.cube else None, *axis[-2:], drift, *[None] * 3)
            flat = (NOTHING if f is None else self.field(f) for f in fields)
            tilt.keep[grid, "cpu"] = Tilted(box, stencil, *flat)
        return tilt.keep[grid, "cpu"]

    def tilted(self, shot: int) -> Tilted | None:
        """The tilted medium as this shot sees it, with work space of its own."""
        if (tilt := self.tilt) is None:
            return None
        fields, zone = [tilt.gamma, tilt.eta], self.plan.zone
        nodes = centres(Points(*(np.asarray(part[shot]) for part in self.points[0])))
        nodes = nodes if self.cube else np.insert(nodes, 0, 0, axis=1)
        reach = (zone // self.spacing).astype(int)
        low, high = np.maximum(nodes - reach, 0), np.minimum(nodes + reach + 1, self.shape)
        for start, stop in zip(low, high, strict=True):
            x, y, z = np.ogrid[tuple(map(slice, start, stop))]
            at = (x, y, *np.divmod(z, LANES))
            gamma, eta = (self._view(f)[at] for f in (tilt.gamma, tilt.eta))
            if eta.any():
                if fields[0] is tilt.gamma:
                    fields = [np.add(f, 0, out=self.field()) for f in fields]
                squares = np.inf
                for node in nodes[(np.abs(nodes - start) <= 3 * reach).all(axis=1)]:
                    lags = zip((x, y, z), node, self.spacing, strict=True)
                    squares = np.minimum(squares, sum(((a - n) * h) ** 2 for a, n, h in lags))
                found = elliptical_within(gamma, eta, np.sqrt(squares) / zone)
                self._view(fields[0])[at], self._view(fields[1])[at] = found
        work = {name: self.field() for name in ("axial", "slope", "axial_slope")}
        return tilt._replace(gamma=fields[0], eta=fields[1], **work)

    def _view(self, field: np.ndarray) -> np.ndarray:
        """The (x, y, vector, lane) cells of a flat field."""
        g = self.layout
        slabs = field.reshape(g.vectors + 2, -1, g.x_stride // LANES, LANES)
        return slabs[1:-1, : g.nx, : g.ny].transpose(1, 2, 0, 3)

    def field(self, values: np.ndarray | None = None) -> np.ndarray:
        """A flat field of zeros, or of values on the grid."""
        flat = aligned(self.size)
        if values is not None:
            self._view(flat)[:] = np.asarray(values).reshape(*self.shape[:2], -1, LANES)
        return flat

    def values(self, field: np.ndarray) -> np.ndarray:
        """The reverse of `field`."""
        return self._view(field).reshape(self.plan.grid.shape)

    def rest(self) -> State:
        g = self.layout
        vectors = (
            (2 * g.x_width + 1) * g.ny * g.vectors * self.cube,
            (2 * g.y_width + 1) * g.nx * g.vectors,
            (g.top + g.bottom + 1) * g.nx * g.ny,
        )
        memories = (aligned(3 * LANES * n).reshape(3, LANES * n) for n in vectors)
        shear = (NOTHING if self.tilt is None else self.field() for _ in range(2))
        return State(self.field(), self.field(), *memories, *shear)

    def corners(self, points: Points, shot: int) -> np.ndarray:
        corner = np.asarray(points.corner[shot], np.int64)
        return corner if self.cube else np.insert(corner, 0, 0, axis=1)

    def arrivals(self, points: Points, shot: int) -> np.ndarray:
        """The first step at which the points reach each (block, vector, patch), solved once."""
        nodes = self.corners(points, shot) + MARGIN * np.array([self.cube, 1, 1])
        if (key := nodes.tobytes()) not in self._solved:
            steps = activity.arrival_steps(self.slowness, self.spacing, nodes, self.block)
            self._solved[key] = steps
        return self._solved[key]

    def taps(self, points: Points, shot: int, power: int) -> Taps:
        """One shot's points, weighted by a to this power."""
        g, corner, weights = (
            self.layout,
            self.corners(points, shot),
            np.asarray(points.weights[shot]),
        )
        across = weights[:, -2, None, :] * (weights[:, 0, :, None] if self.cube else 1)
        vector, lane = np.divmod(corner[:, 2], LANES)
        down: np.ndarray = np.zeros((len(corner), 2 * LANES), np.float32)
        np.put_along_axis(down, lane[:, None] + np.arange(FOOTPRINT), weights[:, -1], axis=1)
        down = down.reshape(-1, 2, LANES)
        point, dx, dy, half = np.nonzero(
            (across != 0)[..., None] & np.asarray(down.any(axis=-1))[:, None, None]
        )
        x, y = corner[point, 0] + dx, corner[point, 1] + dy
        blocks_x, blocks_y = -(-g.nx // g.block_x), -(-g.ny // g.block_y)
        block = y // g.block_y * blocks_x + x // g.block_x
        order = np.argsort(block, kind="stable")
        index = ((vector[point] + half + 1) * g.z_stride + x * g.x_stride + LANES * y)[order]
        values = (across[point, dx, dy, None] * down[point, half])[order]
        if self.dense:
            values *= np.exp(power * self.log_scale.reshape(-1, LANES)[index // LANES])
        starts = np.searchsorted(block[order], np.arange(blocks_x * blocks_y + 1))
        return Taps(starts, index, point[order], values)
