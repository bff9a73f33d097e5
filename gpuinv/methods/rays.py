"""Trace rays from given points in given directions, or at right angles to a reflector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.kernels.rays import scene as rows
from gpuinv.methods import arrays, raymodel
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.raymodel import Horizon, RayModel


def describe(
    model: RayModel, ends: np.ndarray, axes: int, dynamic: bool = True, line_source: bool = False
) -> xr.Dataset:
    """The kernel's rows as named variables over ``ray``, with vectors of this many axes."""
    kept = slice(None, None, 4 - axes)
    flags = {
        "flag_values": list(range(len(rows.STATUSES))),
        "flag_meanings": " ".join(rows.STATUSES),
    }
    found: dict[str, tuple[np.ndarray, str]] = {
        "position": (ends[:3][kept].T.copy(), "m"),
        "slowness": (ends[3:6][kept].T.copy(), "s/m"),
        "time": (ends[rows.TIME].copy(), "s"),
        "transmission": (ends[rows.TRANSMISSION].copy(), "1"),
    }
    coefficient = raymodel.reflection(ends)
    signed = np.where(coefficient.imag == 0, coefficient.real, np.abs(coefficient))
    if model.depths:
        blank = np.where(raymodel.has_reflected(ends), np.float32(0), np.nan)
        found |= {
            "reflection_point": ((ends[rows.BOUNCE : rows.COSINE][kept] + blank).T, "m"),
            "incidence": (np.degrees(np.arccos(ends[rows.COSINE].clip(0, 1))) + blank, "degree"),
            "reflection": (signed + blank, "1"),
        }
    if dynamic:
        with np.errstate(all="ignore"):  # at the source, or on a caustic
            spreading = raymodel.spreading(ends, line_source)
            gain = float(np.sqrt(2 * np.pi)) if line_source else 1
            amplitude = gain * signed * raymodel.strength(ends) / spreading
        turned = np.degrees(np.angle(coefficient)) * (coefficient.imag != 0)
        found |= {
            "spreading": (spreading, "m/s^0.5" if line_source else "m2/s"),
            "caustics": (ends[rows.CAUSTICS].astype(np.int16), "1"),
            "amplitude": (amplitude, "1/s^0.5" if line_source else "1/m"),
            "phase": (90 * ends[rows.CAUSTICS] + turned - 45 * line_source, "degree"),
        }
    variables: dict[str, Any] = {
        name: (("ray", "axis")[: values.ndim], values, {"units": unit})
        for name, (values, unit) in found.items()
    }
    variables["status"] = ("ray", ends[rows.STATUS].astype(np.int8), flags)
    return xr.Dataset(variables, {"axis": ["x", "y", "z"][kept]}, {"backend": model.backend})


def check_line_source(line_source: bool, axes: int) -> None:
    """A line source needs a 2-D model, and points in its plane."""
    if line_source and axes == 3:
        raise InputError("line_source needs a 2-D model, and points of (x, z).")


def trace_rays(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    origins: ArrayLike,
    directions: ArrayLike,
    duration: ArrayLike,
    *,
    horizons: Sequence[Horizon] = (),
    reflect_at: int | None = None,
    stop_at: int | None = None,
    paths: int = 0,
    dynamic: bool = True,
    line_source: bool = False,
    top_density: float | None = None,
    smoothing: float = 0.0,
    step: float = 1.0,
    backend: str = "auto",
) -> xr.Dataset:
    """Trace rays, with their geometrical spreading, through a cubic spline of a gridded velocity.

    Parameters
    ----------
    velocity : (x, z) or (x, y, z) in m/s, with node 0 at the origin and z down. A 2-D model is
        2.5-D: its sources are points, and rays given as (x, y, z) may leave its plane.
    spacing : metres, one number or one for each axis.
    origins, directions : (ray, axis), or one for all. Directions may have any length.
    duration : seconds, for all or for each ray. With infinity, rays go on until they end.
    horizons : `Horizon` objects from the top down. Rays refract through them.
    reflect_at, stop_at : the place in that list of the horizon at which rays reflect, once, and of
        the one at which they stop.
    paths : how many positions to keep along each ray, at even times from 0 to `duration`.
    dynamic : False leaves out spreading, caustics, amplitude and phase, and is quicker.
    line_source : True gives a truly 2-D model's spreading, sqrt(v r) if uniform. The amplitude is
        then that at 1 rad/s, and falls as the root of frequency.
    top_density : above the first horizon, in kg/m3. It is needed if a horizon has a density.
    smoothing : the standard deviation in metres of a Gaussian over slowness and horizons.
    step : the length of a Runge-Kutta step, in cells.
    backend : "auto", "cuda", "cpu" (Numba) or "reference" (NumPy).

    Returns
    -------
    A Dataset over ``ray``, of where each one ended. ``status`` says why: 0 the time was up, 1 it
    stopped at its horizon, 2 it reached z = 0, 3 it left by another face, 4 it met a horizon beyond
    the critical angle, 5 it failed. ``position``, ``slowness`` and ``time`` are there.
    ``spreading`` is Cerveny's, v r in a uniform medium, and ``caustics`` counts those passed.
    ``transmission`` is the root of the energy that horizons let through. The pressure from a
    `model_shots` source is its wavelet at that time, times ``amplitude``, with ``phase`` added to
    its positive frequencies. With horizons there are ``reflection_point``, ``incidence`` and the
    acoustic ``reflection`` coefficient, NaN without a reflection. ``path`` is NaN once a ray ends.

    Examples
    --------
    >>> rays = trace_rays(np.full((21, 21), 2000.0), 50, (100, 0), [(3, 4), (-1, 1)], 0.25)
    >>> rays.position.values.round().tolist(), rays.status.values.tolist()
    ([[400.0, 400.0], [0.0, 100.0]], [0, 3])
    """
    model = RayModel(velocity, spacing, horizons, top_density, smoothing, step, backend)
    starts, headings = model.points("origins", origins), model.vectors("directions", directions)
    axes = max(np.shape(origins)[-1], np.shape(directions)[-1])
    check_line_source(line_source, axes)
    times = np.atleast_1d(arrays.as_real("duration", duration, float))
    counts = {len(starts), len(headings), len(times)} - {1}
    if len(counts) > 1 or times.ndim > 1:
        raise InputError(
            f"There are {len(starts)} origins, {len(headings)} directions and {times.size} "
            "durations. Give one of each for every ray, or one for all."
        )
    lengths = np.linalg.norm(headings, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError(
            "A direction is all zeros. Each must be a vector, such as (0, 1) for down."
        )
    if not (times >= 0).all():
        raise InputError("duration must be in seconds, and not negative or NaN.")
    arrays.check_count("paths", paths, 0)
    if paths == 1:
        raise InputError("paths is the number of points to keep on each ray: 0, or 2 or more.")
    if paths and np.isinf(times).any():
        raise InputError("paths are kept at even times, so they need a finite duration.")
    chosen = (("reflect_at", reflect_at, rows.REFLECT), ("stop_at", stop_at, rows.STOP))
    actions = {model.horizon_number(name, n): action for name, n, action in chosen if n is not None}
    if reflect_at is not None and rows.REFLECT not in actions.values():
        raise InputError("reflect_at and stop_at name the same horizon. Choose one.")
    headings = np.broadcast_to(headings / lengths, (max(counts, default=1), 3))
    ends, marks = model.trace(starts, headings, times, 0, actions, dynamic, (paths, 3))
    result = describe(model, ends, axes, dynamic, line_source)
    if paths:
        along = marks[:, :: 4 - axes].transpose(2, 0, 1)
        result["path"] = (("ray", "sample", "axis"), along, {"units": "m"})
    return result


def trace_normal_rays(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    horizons: Sequence[Horizon],
    points: ArrayLike | None = None,
    *,
    reflect_at: int = -1,
    datum: float = 0.0,
    line_source: bool = False,
    top_density: float | None = None,
    smoothing: float = 0.0,
    step: float = 1.0,
    backend: str = "auto",
) -> xr.Dataset:
    """Zero-offset rays: those that meet a reflector at right angles, at chosen points of it.

    `points` are x, or (x, y), in metres; by default every lateral node. `datum` is the depth of the
    sources and receivers. The other arguments are those of `trace_rays`.

    Returns
    -------
    The Dataset of `trace_rays` for the whole way down and up, with the reflector's ``dip``: in
    degrees from horizontal, and unsigned. ``position`` is where the reflection is recorded, and
    ``time`` is two-way. A ray that does not reach the datum has a ``status`` other than 2, and NaN
    for those.
    """
    model = RayModel(velocity, spacing, horizons, top_density, smoothing, step, backend)
    number = model.horizon_number("reflect_at", reflect_at)
    check_line_source(line_source, model.axes)
    if points is None:
        places = np.indices(model.shape[:2]).reshape(2, -1).T * model.spacing[:2]
        places = places[:, : model.axes - 1]
    else:
        places = arrays.as_real("points", points, float)
        places = (
            places.reshape(-1, 1) if model.axes == 2 and places.ndim < 2 else np.atleast_2d(places)
        )
    if places.shape[1:] != (model.axes - 1,):
        raise InputError("points are places on the reflector: x in 2-D, or (x, y) in 3-D.")
    lateral = model.points("points", np.column_stack([places, np.full(len(places), datum)]))[:, :2]
    feet, normals = model.surface(number, lateral)
    up, _ = model.trace(feet, -normals, ceiling=datum, dynamic=False)
    within = (feet[:, 2] > datum) & (feet[:, 2] <= model.scene.limits[5])
    emerged = within & (up[rows.STATUS] == rows.SURFACE)
    down = -up[3:6] / np.linalg.norm(up[3:6], axis=0)
    ends, _ = model.trace(
        up[:3].T, down.T, np.where(emerged, np.inf, 0), datum, {number: rows.REFLECT}
    )
    # A ray that began on the model's side may come back to it a hair before the datum.
    back = emerged & raymodel.has_reflected(ends) & (np.abs(ends[2] - datum) < 1)
    lost = np.where(emerged, rows.FAILED, np.where(within, up[rows.STATUS], rows.LEFT))
    ends[rows.STATUS] = np.where(back, rows.SURFACE, lost)
    result = describe(model, ends, model.axes, line_source=line_source)
    for name, variable in result.data_vars.items():
        if variable.dtype.kind == "f":
            result[name].values[~back] = np.nan
    result["reflection_point"].values[:] = feet[:, :: 4 - model.axes]
    result["dip"] = ("ray", np.degrees(np.arccos(normals[:, 2].clip(0, 1))), {"units": "degree"})
    return result
