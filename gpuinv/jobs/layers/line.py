"""The line of a layers job: its places, its reference reflector, and the prior along it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from gpuinv._errors import InputError, warn
from gpuinv.io.horizon import read_horizon
from gpuinv.io.units import FOOT
from gpuinv.jobs.dip_line import DipLine, map_coords
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.horizons import Surface, load_horizons
from gpuinv.jobs.layers.settings import QUANTITIES, Job, Normal
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import reading
from gpuinv.jobs.site import open_in_time
from gpuinv.jobs.survey import Survey
from gpuinv.methods.layer_prior import VPVS, LayerPrior, PriorTable, tabulate
from gpuinv.methods.layer_rays import Target
from gpuinv.methods.layer_windows import mean_rocks
from gpuinv.methods.raymodel import Horizon, RayModel
from gpuinv.methods.rock_model import RockModel

DATA_KEYS = ("wavelet", "noise_std", "coloured_noise")
_DIP_LENGTH = 50.0  # m over which a horizon in time is smoothed for its dip
_PICK_REACH = 100.0


class Line:
    """`x` is each place's distance along the velocity model, or else from the image's first trace.

    `traces` are the image's there. `time` is the reference's vertical two-way time. `whole` holds
    the distances and map positions of the line beyond the job's range too. `coords` are the
    places' coordinates in a result.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.rocks: RockModel | None = None
        self.earth = Earth(job.velocity) if job.velocity else None
        self.notes: Notes = self.earth.notes if self.earth else {}
        self.image = Survey(open_in_time("[image]", job.image, *DATA_KEYS)) if job.image else None
        if (self.image and self.image.is_cube) or (self.earth and self.earth.velocity.ndim > 2):
            raise InputError("The layers job takes a 2-D line. Cut a dip line from the volume.")
        if self.image:
            self.notes[self.image.file.path] = self.image.file.notes
        traces = DipLine(self.image) if self.image else None
        self.whole = self._places(traces)
        cells = self._in_span(self.whole[0])
        self.x = self.whole[0][cells]
        self.coords = traces.coords(cells) if traces else map_coords(self.whole[1][cells])
        self.coords["distance"] = "trace", self.x, {"units": "m"}
        self.traces = self.image.index.ravel()[cells] if self.image else cells
        self.slope: Callable[[np.ndarray], np.ndarray]
        if self.earth:
            self.horizons = self._horizons(self.earth)
            self.nodes = self.earth.spacing[0] * np.arange(len(self.earth.velocity))
            self.time = CubicSpline(self.nodes, self._vertical_time(self.earth))(self.x)
            self.slope = CubicSpline(self.nodes, self.horizons[-1].depth).derivative()
        else:
            time = self._picked_time(cells)
            self.time, self.slope = time[cells], self._slope_from_time(time)
        self.dip = np.degrees(np.arctan(np.abs(self.slope(self.x))))

    def _places(self, traces: DipLine | None) -> tuple[np.ndarray, np.ndarray]:
        earth, image = self.earth, self.image
        if image is None or traces is None:
            assert earth is not None
            x = np.arange(0, earth.extent[0] + 1e-6, self.job.rays.spacing or earth.spacing[0])
            return x, earth.grid.to_map(np.column_stack([x, 0 * x]))[:, :2]
        if not image.has_map and (earth or "corrected" in self.job.chosen_methods):
            raise InputError(
                f"{image.file.path}: it has no coordinates, which "
                f"{'a velocity model' if earth else 'the dip'} needs. Set x_byte and y_byte."
            )
        x = self.along(traces.places, str(image.file.path)) if earth else traces.distance
        return x, traces.places

    def _in_span(self, x: np.ndarray) -> np.ndarray:
        earth, span = self.earth, self.job.distance_range
        low, high = 0.0, earth.extent[0] if earth else np.inf
        low, high = (max(low, span[0]), min(high, span[1])) if span else (low, high)
        cells = np.flatnonzero((x >= low - 0.01) & (x <= high + 0.01))
        if not len(cells):
            raise InputError(
                f"The line runs from {x.min():.0f} to {x.max():.0f} m, and none of it is from "
                f"{low:g} to {high:g} m. Check distance_range, and the velocity's origin."
            )
        cells = cells[np.argsort(x[cells], kind="stable")]
        return cells

    def along(self, on_map: np.ndarray, label: str) -> np.ndarray:
        """How far along the line these map positions are."""
        if self.earth:
            points = self.earth.grid.to_model(np.pad(on_map, ((0, 0), (0, 1))))
            x, on_line = points[:, 0], self.earth.grid.to_map(points)[:, :2]
        else:
            nearest = np.linalg.norm(on_map[:, None] - self.whole[1], axis=-1).argmin(axis=1)
            x, on_line = (values[nearest] for values in self.whole)
        if (aside := np.hypot(*(on_line - on_map).T).max()) > 100:
            warn(f"{label}: it lies up to {aside:.0f} m off the line, and was moved onto it.")
        return x

    @property
    def metres(self) -> float:
        """In the unit of a map position that names none: the image's, or else the model's."""
        if self.image:
            return self.image.file.metres
        return FOOT if self.earth and self.earth.grid.feet else 1.0

    def _horizons(self, earth: Earth) -> list[Horizon]:
        reference = self.job.reference
        top = Surface.model_construct(file=reference.file, depth=reference.depth)
        horizons = load_horizons(self.job.horizons, top, earth, "reference")
        depth, bottom = horizons[-1].depth, earth.extent[1]
        if depth.min() <= 0 or depth.max() >= bottom:
            raise InputError(
                f"The reference lies {depth.min():.0f} to {depth.max():.0f} m under the velocity "
                f"model's top, but the model is {bottom:.0f} m deep. Extend it."
            )
        return horizons

    def _vertical_time(self, earth: Earth) -> np.ndarray:
        z = earth.spacing[1] * np.arange(earth.velocity.shape[1])
        gridded = cumulative_trapezoid(2 / earth.velocity.astype(float), z, initial=0)
        time, upper = np.zeros(len(gridded)), Horizon(np.zeros(len(gridded)))
        if top := earth.grid.origin[2]:
            warn(
                f"The velocity model starts at a depth of {top:g} m. Time zero is taken at depth "
                "zero, with the model's top velocity in between."
            )
            time += 2 * top / earth.velocity[:, 0]
        for lower in self.horizons:
            if upper.velocity is None:
                spans = zip(gridded, upper.depth, lower.depth, strict=True)
                time += [np.ptp(np.interp(ends, z, column)) for column, *ends in spans]
            else:
                time += 2 * (lower.depth - upper.depth) / upper.velocity
            upper = lower
        return time

    def _picked_time(self, cells: np.ndarray) -> np.ndarray:
        assert self.image is not None
        if (file := self.job.reference.file) is None:
            return np.full(self.image.index.size, self.job.reference.time)
        with reading("reference.file"):
            picks = read_horizon(file.path, **file.options())
        self.notes[file.path] = list(picks.attrs["notes"])
        time = self.image.grid_horizon(picks, str(file.path)).ravel()
        if len(far := self.x[self.image.pick_distance(picks)[cells] > _PICK_REACH]):
            warn(
                f"{file.path}: {len(far)} places from {far[0]:.0f} to {far[-1]:.0f} m are over "
                f"{_PICK_REACH:g} m from any pick. The reference may be off there by more than "
                "time_std."
            )
        return time

    def _slope_from_time(self, time: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        x = self.whole[0]
        nodes = _DIP_LENGTH / 5 * np.arange(max(int(5 * x[-1] / _DIP_LENGTH), 1) + 1)
        slope = gaussian_filter1d(np.gradient(np.interp(nodes, x, time), nodes), 5, mode="nearest")
        return lambda x: np.interp(x, nodes, slope) * self.job.above.vp.along(x)[0] / 2

    def direction(self, x: float) -> np.ndarray:
        """The unit vector on the map in which the distance grows."""
        if self.earth:
            return self.earth.grid.directions[0]
        ends = [np.interp([x - 50, x + 50], self.whole[0], axis) for axis in self.whole[1].T]
        return np.diff(ends)[:, 0] / (np.linalg.norm(np.diff(ends)) + 1e-9)

    def prior(self, x: np.ndarray, time: np.ndarray) -> PriorTable:
        """At these places, for a top at these times."""
        job = self.job

        def stacked(values: Sequence[Normal | None]) -> tuple[np.ndarray, ...] | None:
            found = [v.along(x) if v else np.full((2, len(x)), np.nan) for v in values]
            return tuple(np.stack(found, axis=-1)) if any(values) else None

        given = {
            name: stacked([getattr(layer, name) for layer in job.layers]) for name in QUANTITIES
        }
        sides = []
        for side in (job.above, job.below):
            vp, rho = side.vp.along(x)[0], side.rho.along(x)[0]
            sides.append((vp, side.vs.along(x)[0] if side.vs else vp / VPVS, rho))
        stated: dict = given | {"above": sides[0], "below": sides[1], "rocks": self.rocks}
        return tabulate(LayerPrior((time, job.reference.time_std), **stated), len(x))

    def target(self, backend: str) -> Target:
        """The prior's mean layers in the velocity model."""
        earth, rays = self.earth, self.job.rays
        assert earth is not None

        def build(horizons: Sequence[Horizon]) -> RayModel:
            given = earth.velocity, earth.spacing, horizons, rays.top_density, rays.smoothing
            return RayModel(*given, backend=backend)

        prior = self.prior(self.nodes, 0 * self.nodes)
        thickness, chosen = prior.fields["thickness"].mean, np.flatnonzero(self.job.in_package)
        middle = (thickness[:, : chosen[0]].sum(1) + thickness[:, : chosen[-1] + 1].sum(1)) / 2
        speeds = mean_rocks(prior)[0]
        return Target(
            build, self.horizons, earth.velocity.shape, self.nodes, thickness, speeds, middle
        )
