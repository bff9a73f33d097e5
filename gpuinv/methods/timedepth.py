"""Bring a well's logs from measured depth into two-way time."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from gpuinv._errors import InputError, warn
from gpuinv.physics.convolution import convolve
from gpuinv.physics.filters import windowed_sinc
from gpuinv.physics.rock import gardner_density
from gpuinv.physics.wellpath import minimum_curvature

_SPIKE_WINDOW = 2.0  # m
_SPIKE_SIZE = 0.15  # in ln(value)
_GAP = 0.012  # s
_OVERSAMPLING = 8


@dataclass(frozen=True)
class TimeLog:
    """Log samples in increasing two-way time, with their offsets (east, north) from the head.

    `log_shear` and `log_density` are ln(vs) and ln(rho), NaN where they were not measured.
    """

    name: str
    md: np.ndarray
    time: np.ndarray
    log_impedance: np.ndarray
    offsets: np.ndarray
    drift: float = 0.0
    log_shear: np.ndarray | None = None
    log_density: np.ndarray | None = None

    def retimed(self, time: np.ndarray) -> "TimeLog":
        return replace(self, time=time)

    def holding(self, values: np.ndarray) -> "TimeLog":
        """The same samples, with another series in the place of ln(impedance)."""
        return replace(self, log_impedance=values)

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Which times are logged: within the log, and in none of its gaps."""
        steps = np.diff(self.time)
        leg = np.clip(np.searchsorted(self.time, times) - 1, 0, len(steps) - 1)
        whole = steps[leg] <= max(_GAP, 3 * np.median(steps))
        return (times >= self.time[0]) & (times <= self.time[-1]) & whole

    def averaged(self, times: np.ndarray, width: float) -> np.ndarray:
        """Mean ln(impedance) over cells of this width; beyond the log, the end cell's mean."""
        steps = np.diff(self.time) * (self.log_impedance[1:] + self.log_impedance[:-1]) / 2
        integral = np.r_[0, np.cumsum(steps)]
        width = min(width, self.time[-1] - self.time[0])
        centres = np.clip(times, self.time[0] + width / 2, self.time[-1] - width / 2)
        below, above = (np.interp(centres + s * width / 2, self.time, integral) for s in (1, -1))
        return (below - above) / width

    def antialiased(self, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """ln(impedance) on a fine time axis, with nothing left that sampling at dt would alias."""
        step = dt / _OVERSAMPLING
        times = np.arange(self.time[0] - 8 * dt, self.time[-1] + 8 * dt, step)
        values = np.where(
            self.covers(times), self.averaged(times, step), self.averaged(times, 2 * dt)
        )
        taps = windowed_sinc(16 * _OVERSAMPLING + 1, 0.85 / _OVERSAMPLING, 5.0)
        return times, convolve(values, taps)

    def upscaled(self, times: np.ndarray, dt: float) -> np.ndarray:
        """Anti-aliased ln(impedance) at these times."""
        return np.interp(times, *self.antialiased(dt))


def despike(md: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, int]:
    """Replace outliers under a metre thick by the running median, and count them."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 5:
        return values, 0
    logs = np.log(values[known])
    half = int(np.clip(round(_SPIKE_WINDOW / 2 / np.median(np.diff(md[known]))), 1, 50))
    smooth = median_filter(logs, 2 * half + 1, mode="mirror")
    scatter = 1.4826 * np.median(np.abs(logs - smooth))
    spikes = np.abs(logs - smooth) > max(_SPIKE_SIZE, 6 * scatter)
    cleaned = values.copy()
    cleaned[known[spikes]] = np.exp(smooth[spikes])
    return cleaned, int(spikes.sum())


def well_path(survey: xr.Dataset | None, md: np.ndarray) -> np.ndarray:
    """(east, north, tvd) at these measured depths. Without a survey the well is vertical.

    Above a first station that is down the hole, the path is straight from the well head.
    """
    if survey is None:
        return np.column_stack([0 * md, 0 * md, md])
    stations = survey["md"].values
    listed = np.column_stack([survey[name].values for name in ("east", "north", "tvd")])
    if "inclination" in survey:
        angles = survey["inclination"].values, survey["azimuth"].values
        path = listed[0] + minimum_curvature(stations, *angles, md)
    else:
        leg = np.clip(np.searchsorted(stations, md) - 1, 0, len(stations) - 2)
        fraction = (md - stations[leg]) / np.diff(stations)[leg]
        path = listed[leg] + fraction[:, None] * np.diff(listed, axis=0)[leg]
    if stations[0] > 0:
        above = md < stations[0]
        path[above] = np.outer(md[above] / stations[0], listed[0])
    return path


def logs_to_time(
    name: str,
    logs: xr.Dataset,
    checkshot: xr.Dataset,
    survey: xr.Dataset | None,
    kb: float | None,
    notes: list[str],
    remove_spikes: bool = True,
) -> TimeLog:
    """Impedance against two-way time, from the sonic integrated and corrected to the checkshots.

    The drift (checkshot minus sonic time) is interpolated between levels and held beyond them.
    It moves the logs in time and leaves their values alone.
    """
    if "vp" not in logs or np.isfinite(logs["vp"]).sum() < 2:
        raise InputError(
            f"Well {name} has no sonic or P-velocity log among {', '.join(map(str, logs))}. "
            "Name it, as in curves = {vp = 'NAME'}."
        )
    md, vp = logs["md"].values, logs["vp"].values
    vs = logs["vs"].values if "vs" in logs else np.full(len(md), np.nan)
    vs = np.where(vs > 0, vs, np.nan)
    if measured := "rho" in logs and np.isfinite(logs["rho"] + logs["vp"]).sum() >= 2:
        rho = logs["rho"].values
    else:
        warn(f"Well {name} has no density log; Gardner's relation stands in for it.")
        rho = gardner_density(vp)
    if remove_spikes:
        (vp, sonic_spikes), (rho, density_spikes) = despike(md, vp), despike(md, rho)
        vs, _ = despike(md, vs)
        notes.append(f"spikes removed: {sonic_spikes} sonic and {density_spikes} density samples")
    path = well_path(survey, md)
    bottom = md[np.isfinite(vp)][-1]
    if survey is not None and bottom > (end := float(survey["md"][-1])) + 100:
        warn(
            f"Well {name}: its deviation survey ends at {end:.0f} m and its logs at {bottom:.0f} "
            "m. "
            "The hole was continued straight."
        )
    deeper = np.diff(np.maximum.accumulate(path[:, 2]), prepend=-np.inf) > 0
    sonic = np.isfinite(vp) & deeper
    both = np.isfinite(rho[sonic])
    if both.sum() < 2:
        raise InputError(f"Well {name} does not go down where it is logged. Check its deviation.")
    tvd, slowness = path[sonic, 2], 1 / vp[sonic]
    sonic_time = np.r_[0, np.cumsum(np.diff(tvd) * (slowness[1:] + slowness[:-1]))]
    levels = _level_depths(name, checkshot, survey, kb)
    drift = _drift(name, tvd, sonic_time, levels, checkshot["twt"].values, survey is None)
    time = np.maximum.accumulate(sonic_time + drift) + 1e-9 * np.arange(len(tvd))
    kept_md = md[sonic][both]
    if both.mean() < 0.8:
        notes.append(
            f"only {kept_md[0]:.0f}-{kept_md[-1]:.0f} m has both sonic and density, and is used; "
            f"the sonic covers {md[sonic][0]:.0f}-{bottom:.0f} m"
        )
    gaps = np.diff(kept_md)
    if (widest := gaps.max()) > max(10.0, 3 * np.median(gaps)):
        top = kept_md[gaps.argmax()]
        warn(
            f"Well {name}: the logs have a gap of {widest:.0f} m at {top:.0f} m, bridged by a line."
        )
    return TimeLog(
        name,
        kept_md,
        time[both],
        np.log(vp * rho)[sonic][both],
        path[sonic][both, :2],
        float(np.ptp(drift[both])),
        np.log(vs)[sonic][both],
        np.log(rho if measured else np.nan * rho)[sonic][both],
    )


def _level_depths(
    name: str, checkshot: xr.Dataset, survey: xr.Dataset | None, kb: float | None
) -> np.ndarray:
    """The checkshot levels in vertical depth below the kelly bushing."""
    if "md" in checkshot:
        return np.maximum.accumulate(well_path(survey, checkshot["md"].values)[:, 2])
    if "tvd" in checkshot:
        return checkshot["tvd"].values
    if kb is None:
        raise InputError(
            f"Well {name}: its checkshot is in depth below the datum, but no file gives the kelly "
            "bushing's height above that datum. Set kb, in metres."
        )
    return checkshot["tvdss"].values + kb


def _drift(
    name: str,
    tvd: np.ndarray,
    sonic_time: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
    vertical: bool,
) -> np.ndarray:
    inside = (levels >= tvd[0]) & (levels <= tvd[-1])
    if not inside.any():
        nearest = np.argmin(np.minimum(np.abs(levels - tvd[0]), np.abs(levels - tvd[-1])))
        end = 0 if levels[nearest] < tvd[0] else -1
        gap = tvd[end] - levels[nearest]
        if abs(gap) > 100:
            warn(
                f"Well {name}: the nearest checkshot is {abs(gap):.0f} m from the sonic log, so "
                "its times are uncertain. "
                + "The well was taken as vertical: a deviated one needs deviation. " * vertical
                + "Check kb, and the checkshot's depths (columns, depth_unit)."
            )
        if levels[0] < tvd[end] < levels[-1]:
            anchor = np.interp(tvd[end], levels, times)
        else:
            near = np.flatnonzero(np.abs(tvd - tvd[end]) <= max(50.0, np.diff(tvd).max()))
            anchor = times[nearest] + gap * np.ptp(sonic_time[near]) / np.ptp(tvd[near])
        return np.full(len(tvd), anchor - sonic_time[end])
    at_levels = np.interp(levels[inside], tvd, sonic_time)
    if (
        np.ptp(at_levels) > 0.05
        and not 0.75 < (ratio := np.ptp(times[inside]) / np.ptp(at_levels)) < 1.3
    ):
        raise InputError(
            f"Well {name}: over the same interval its checkshot time is {ratio:.2f} times the "
            "sonic's. Check the order of its columns, and for one-way time (columns = "
            "{owt = ...}), for feet (depth_unit, units) "
            "and for a missing deviation survey."
        )
    drift = times[inside] - at_levels
    if (jump := np.abs(drift - median_filter(drift, 3, mode="nearest"))).max() > 0.015:
        warn(
            f"Well {name}: the checkshot at {times[inside][jump.argmax()]:.3f} s is "
            f"{1e3 * jump.max():.0f} ms out of line with its neighbours and the sonic. It was used."
        )
    return np.interp(tvd, levels[inside], drift)
