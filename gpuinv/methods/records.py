"""Observed shot gathers with their model grid, as FWI and RTM take them."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.lazy_gathers import Gathers, Scaled, Stored
from gpuinv.methods.shots import Acquisition, density_jump

_MUTE_TAPER = 0.06  # s


@dataclass(frozen=True)
class Records:
    """`gathers` is (shot, receiver, time), zero where not `live`; `wavelets` is (shot, time).

    `starts` and `ends` are a further mute for each (shot, receiver), and `trust` a weight on it. A
    filter has made the data later than the mutes' times by `delay`.
    """

    survey: Acquisition
    gathers: Gathers
    live: np.ndarray
    wavelets: np.ndarray
    dt: float
    mute: np.ndarray | None
    starts: np.ndarray | None = None
    ends: np.ndarray | None = None
    trust: np.ndarray | None = None
    delay: float = 0.0

    @classmethod
    def checked(
        cls,
        gathers: ArrayLike,
        survey: Acquisition,
        wavelet: ArrayLike,
        dt: float | None,
        offset_range: tuple[float, float] | None,
        mute: ArrayLike | None,
    ) -> "Records":
        values: Gathers = gathers
        if not isinstance(gathers, Stored):
            gathers = arrays.time_last("gathers", gathers)
            values = arrays.as_real("gathers", gathers)
        dt, count = arrays.sample_interval(dt, gathers), len(survey.sources)
        if values.shape[:-1] != survey.receivers.shape[:2] or values.shape[-1] < 8:
            raise InputError(
                f"gathers has shape {values.shape}, but there are {len(survey.sources)} sources "
                "with "
                f"{survey.receivers.shape[1]} receivers each. It must be (shot, receiver, time)."
            )
        if arrays.own_interval(gathers) and abs(float(gathers[gathers.dims[-1]][0])) > 1e-3 * dt:
            raise InputError(
                "gathers must start at time zero, as the wavelet does. Pad or trim them."
            )
        arrays.check_source(wavelet, dt)
        signal = np.atleast_2d(arrays.as_real("wavelet", wavelet))
        if (
            signal.shape[:-1] not in ((1,), (count,))
            or not np.isfinite(signal).all()
            or not signal.any()
        ):
            raise InputError("wavelet must be finite and not all zero: (time,), or (shot, time).")
        signal = np.pad(signal, ((0, 0), (0, values.shape[-1])))[:, : values.shape[-1]]
        live, holed = np.empty(values.shape[:2], bool), 0
        for shot in range(count):
            known = np.isfinite(own := values[shot])
            live[shot] = known.all(axis=-1) & own.any(axis=-1)
            holed += np.sum((known & (own != 0)).any(axis=-1) & ~live[shot])
        if holed:
            warn(f"{holed} traces have NaN or infinite samples among their data, and are left out.")
        live = _within(live, survey, offset_range)
        if mute is not None:
            mute = np.atleast_2d(arrays.as_real("mute", mute, np.float64))
            if mute.shape[1:] not in ((2,), (3,)) or not (np.diff(mute[:, 0]) > 0).all():
                raise InputError(
                    "mute must be rows of (offset, start) or (offset, start, end), in metres and "
                    "seconds, with increasing offsets."
                )
            ends = np.minimum(mute[:, 2] if mute.shape[1] > 2 else np.inf, dt * values.shape[-1])
            if not (np.isfinite(mute).all() and (mute[:, 1] < ends).any()):
                raise InputError(
                    "mute removes the whole record. Its times are in seconds, finite, and a start "
                    "comes before its end."
                )
        wavelets = np.broadcast_to(signal, (count, values.shape[-1]))
        return cls(survey, Scaled(values, live), live, wavelets, dt, mute)

    def fullest(self) -> np.ndarray:
        """The gather with the most live traces."""
        return self.gathers[np.argmax(self.live.sum(axis=1))]

    def within(self, offset_range: tuple[float, float] | None) -> np.ndarray:
        """The live traces in a window of offsets."""
        return _within(self.live, self.survey, offset_range)

    def trusted(self, shots: Any) -> np.ndarray:
        return self.live[shots].astype(np.float32) if self.trust is None else self.trust[shots]

    def weights(self, shots: Any, every: int = 1) -> np.ndarray:
        """1 where data count and 0 where not, broadcasting against `gathers[shots, :, ::every]`."""
        weights = self.live[shots][..., None].astype(np.float32)
        times = self.dt * np.arange(0, self.gathers.shape[-1], every, dtype=np.float32) - self.delay
        limits = [(s, t[shots]) for s, t in ((1, self.starts), (-1, self.ends)) if t is not None]
        if self.mute is not None:
            offsets, *edges = self.mute.T
            found = (np.interp(self.survey.offsets[shots], offsets, edge) for edge in edges)
            limits += zip((1, -1), found, strict=False)
        for sign, limit in limits:
            inside = np.clip(
                sign * (times - limit[..., None].astype(np.float32)) / _MUTE_TAPER, 0, 1
            )
            weights = weights * np.sin(np.float32(np.pi / 2) * inside) ** 2
        return weights


def _within(live: np.ndarray, survey: Acquisition, offset_range: ArrayLike | None) -> np.ndarray:
    if offset_range is not None:
        window = arrays.as_real("offset_range", offset_range, np.float64)
        if window.shape != (2,):
            raise InputError("offset_range must be two numbers: the nearest and the farthest.")
        live = live & (survey.offsets >= window[0]) & (survey.offsets <= window[1])
    if not live.any():
        raise InputError(
            f"No live trace is left. The offsets run from {survey.offsets.min():.0f} to "
            f"{survey.offsets.max():.0f} m: check the data and offset_range."
        )
    return live


def checked_model(
    velocity: ArrayLike, density: ArrayLike | None, spacing: ArrayLike
) -> tuple[np.ndarray, np.ndarray | None]:
    """The velocity and density as float32, once they are known to be credible."""
    speeds = arrays.as_real("velocity", arrays.as_model("velocity", velocity, spacing))
    arrays.velocity_range(speeds)
    if density is None:
        return speeds, None
    masses = arrays.as_real("density", arrays.as_model("density", density, spacing))
    if masses.shape != speeds.shape:
        raise InputError(f"density has shape {masses.shape}, but velocity {speeds.shape}.")
    density_jump(masses)
    return speeds, masses


def checked_mask(
    name: str, values: ArrayLike, shape: tuple[int, ...], spacing: ArrayLike
) -> np.ndarray:
    """True where a grid is over 0.5, so that it may hold each cell's share."""
    grid = np.asanyarray(arrays.as_model(name, values, spacing))
    grid = arrays.as_real(name, grid.astype("u1") if grid.dtype == bool else grid)
    if grid.shape != shape:
        raise InputError(f"{name} must have the velocity's shape, {shape}. It has {grid.shape}.")
    if not (np.isfinite(grid) & (grid > -0.5)).all():
        raise InputError(f"{name} has NaN or negative values. Make it 1 inside and 0 outside.")
    return grid > 0.5


def _interpolated(coord: xr.Variable, places: dict[Any, np.ndarray]) -> xr.Variable:
    """A coordinate at fractional indices along some dimensions."""
    values = coord.values
    for axis, dim in enumerate(coord.dims):
        if dim in places:
            line = partial(np.interp, places[dim], np.arange(coord.sizes[dim]))
            values = np.apply_along_axis(line, axis, values)
    return xr.Variable(coord.dims, values, coord.attrs)


def grid_frame(
    shape: tuple[int, ...], spacing: ArrayLike, like: ArrayLike, like_spacing: ArrayLike = None
) -> tuple[tuple[Any, ...], dict[Any, Any]]:
    """A grid's dimensions and coordinates: those of `like` if it has any, else metres from 0.

    `like` shares node 0, and the last node too unless its spacing is given. Along an axis of other
    cells its coordinates are interpolated, and x, y or z gives the metres if they do not.
    """
    letters = ("x", "y", "z") if len(shape) == 3 else ("x", "z")
    metres = [step * np.arange(size) for size, step in zip(shape, spacing, strict=True)]
    like = arrays.in_model_order(like)
    if not isinstance(like, xr.DataArray):
        like = xr.DataArray(np.broadcast_to(0, shape), dims=letters)
    places, coords = dict[Any, np.ndarray](), dict[Any, Any]()
    for axis, (dim, size) in enumerate(like.sizes.items()):
        at = np.linspace(0, size - 1, shape[axis])
        at = at if like_spacing is None else metres[axis] / like_spacing[axis]
        if len(at) != size or not np.allclose(at, np.arange(size)):
            places[dim] = at
        name = dim if dim in (*letters, "depth") else letters[axis]
        if name == dim or (dim in places and name not in like.dims):
            coords[name] = (dim, metres[axis], {"units": "m"})
    for name, coord in like.coords.items():
        if coord.dtype.kind in "fiu" or not places.keys() & set(coord.dims):
            coords[name] = _interpolated(coord.variable, places)
    return like.dims, coords


class Cells(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def spacing(self) -> ArrayLike: ...


def on_grid(
    values: dict[str, tuple[np.ndarray, str]], survey: Cells, like: ArrayLike = None
) -> xr.Dataset:
    """(array, unit) results: in the frame of `like`, a grid of the same extent, if it has one."""
    dims, coords = grid_frame(survey.shape, survey.spacing, like)
    variables = {
        name: (dims, v.astype(np.float32), {"units": unit}) for name, (v, unit) in values.items()
    }
    return xr.Dataset(variables, coords)
