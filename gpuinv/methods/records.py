"""Observed shot gathers with their model grid, as FWI and RTM take them."""

from dataclasses import dataclass
from typing import Any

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


def on_grid(
    values: dict[str, tuple[np.ndarray, str]], survey: Acquisition, like: ArrayLike = None
) -> xr.Dataset:
    """(array, unit) results: on the coordinates of `like` if they fit, else from 0 in metres."""
    dims: tuple[Any, ...] = ("x", "y", "z") if len(survey.shape) == 3 else ("x", "z")
    axes = zip(dims, survey.shape, survey.spacing, strict=True)
    coords: Any = {dim: (dim, step * np.arange(size), {"units": "m"}) for dim, size, step in axes}
    like = arrays.in_model_order(like)
    if isinstance(like, xr.DataArray) and like.shape == survey.shape:
        dims, coords = like.dims, like.coords
    variables = {
        name: (dims, v.astype(np.float32), {"units": unit}) for name, (v, unit) in values.items()
    }
    return xr.Dataset(variables, coords)
