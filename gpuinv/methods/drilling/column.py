"""The stresses down a well, and the data that calibrate a velocity-stress relation there."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid

from gpuinv._errors import InputError, warn
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.borehole import blocked
from gpuinv.methods.drilling.calibration import Evidence, Rock
from gpuinv.physics.pressure import GRAVITY
from gpuinv.physics.rock import gardner_density

_BLOCK, _INDEPENDENT = 50.0, 150.0  # m of a log that are averaged, and that count as one datum
_GARDNER_ERROR = (0.05, 0.02)  # in density: without a density log, and scaled to one


class Column:
    """The stresses down a vertical line, at rising `depth`; those of a deviated well are alike."""

    def __init__(
        self,
        depth: np.ndarray,
        velocity: np.ndarray,
        mudline: float,
        water_depth: float,
        water_density: float,
    ) -> None:
        self.depth = np.unique(
            np.append(
                np.linspace(mudline, max(depth[-1], mudline + 1), 2000), depth[depth > mudline]
            )
        )
        self.velocity, self.mudline = np.interp(self.depth, depth, velocity), mudline
        self.hydrostatic = GRAVITY * water_density * (self.depth - mudline + water_depth)
        self.first = depth[0]
        self.overburden, self.error = self.hydrostatic, 0 * self.depth

    def weigh(self, depth: np.ndarray, density: np.ndarray) -> None:
        """From a density log, and elsewhere Gardner's relation, scaled to the log's ends."""
        found, unknown = gardner_density(self.velocity), np.full(len(self.depth), _GARDNER_ERROR[0])
        if (gap := depth.min(initial=self.first) - self.mudline) > 6 * _BLOCK:
            warn(
                f"The top {gap:.0f} m of rock have no velocity or density, and are taken as dense "
                "as the rock below. The overburden is too high: give it, or shallow densities."
            )
        if len(depth):
            at, means = blocked(depth, density, _BLOCK / 5)
            ratio = np.interp(
                self.depth, *blocked(at, means / np.interp(at, self.depth, found), 4 * _BLOCK)
            )
            right = np.searchsorted(at, self.depth).clip(max=len(at) - 1)
            logged = (
                np.minimum(*(np.abs(at[n] - self.depth) for n in (right, (right - 1).clip(0))))
                < _BLOCK
            )
            found = np.where(logged, np.interp(self.depth, at, means), found * ratio)
            unknown = np.where(logged, 0.002, _GARDNER_ERROR[1])
        self.overburden = self.hydrostatic[0] + GRAVITY * cumulative_trapezoid(
            found, self.depth, initial=0
        )
        self.error = GRAVITY * cumulative_trapezoid(found * unknown, self.depth, initial=0)

    def check_depths(self, names: str, depth: np.ndarray) -> None:
        if len(depth) and not (self.mudline < depth.min() and depth.max() <= self.depth[-1] + 1):
            raise InputError(
                f"{names} must be between the mudline and the velocity's last depth, "
                f"{self.depth[-1]:g} m. Leave out any others, or extend the velocity."
            )

    def reached(self, names: str, depth: np.ndarray, first: float = np.inf) -> np.ndarray:
        """Which depths have a velocity: the column's, or that of a log that begins at `first`."""
        first = min(first, self.first)
        if not (kept := depth >= first - _BLOCK / 2).all():
            warn(f"{names} above the first velocity, at {first:g} m, were left out.")
        return kept

    def at(self, name: str, depth: np.ndarray) -> np.ndarray:
        return np.interp(depth, self.depth, getattr(self, name))

    def rock(self, depth: np.ndarray, velocity: np.ndarray, peak: ArrayLike) -> Rock:
        normal = self.at("overburden", depth) - self.at("hydrostatic", depth)
        return Rock(velocity, np.maximum(peak, velocity), depth - self.mudline, normal)


def peak_velocities(
    depth: np.ndarray, velocity: np.ndarray, top: float | None, stated: float | None
) -> np.ndarray:
    """Below the top of unloading, the stated velocity or the highest so far; above it, none."""
    if top is None:
        return 0 * velocity
    counted = np.where(depth >= top - 4 * _BLOCK, velocity, 0)
    return np.where(depth >= top, stated or np.maximum.accumulate(counted, axis=-1), 0)


def gather_evidence(
    column: Column,
    peaks: Callable[..., np.ndarray],
    log: tuple[np.ndarray, np.ndarray],
    normal: tuple[float, float] | None,
    pressures: tuple[np.ndarray, np.ndarray],
    mud: tuple[np.ndarray, np.ndarray],
) -> Evidence:
    """Each calibration datum, with the mean velocity about it: the log's, where there is one."""
    hydrostatic = np.zeros(0)
    if normal is not None:
        if (
            np.shape(normal) != (2,)
            or not column.mudline <= normal[0] < normal[1] <= column.depth[-1] + 1
        ):
            raise InputError(
                "normal_depth_range must be (top, base), between the mudline and the end."
            )
        hydrostatic = np.arange(normal[0] + min(_BLOCK, np.ptp(normal)) / 2, normal[1], _BLOCK)
    # Mud is recorded far more often than it tells anything new.
    last = np.diff(mud[0] // _INDEPENDENT, append=np.inf) > 0
    mud = mud[0][last], mud[1][last]
    depth = np.concatenate([hydrostatic, pressures[0], mud[0]])
    column.check_depths("pressures and mud_weights", depth)

    def averaged(at: np.ndarray) -> np.ndarray:
        found = np.full(len(at), np.nan)
        for depths, speeds in ((column.depth, column.velocity), log):
            low, high = (np.searchsorted(depths, at + side * _BLOCK / 2) for side in (-1, 1))
            times = np.append(0, np.cumsum(1 / speeds))
            found = np.where(high > low, (high - low) / (times[high] - times[low] + 1e-30), found)
        return found

    peak = np.interp(depth, column.depth, peaks(column.depth, averaged(column.depth)))
    pore = np.concatenate([column.at("hydrostatic", hydrostatic), pressures[1], mud[1]])
    effective = column.at("overburden", depth) - pore
    bound = np.arange(len(depth)) >= len(depth) - len(mud[0])
    if (effective[~bound] <= 0).any():
        raise InputError(
            "A pore pressure is above the overburden. Check its unit, depth and datum."
        )
    kept = column.reached("Calibration data", depth, log[0].min(initial=np.inf))
    depth, peak, effective, bound = (a[kept] for a in (depth, peak, effective, bound))
    # Neighbouring data share their rock, so each stretch of the well counts once.
    near = np.abs(depth[:, None] - depth) < _INDEPENDENT / 2
    weight = 1 / (near & (bound[:, None] == bound)).sum(axis=1)
    return Evidence(column.rock(depth, averaged(depth), peak), effective, weight, bound)
