"""Deghost the pressure alone, where a cable's changing depth moves the notches along it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import small_matrices
from gpuinv.backend.environment import cpu_count
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.streamers import inputs
from gpuinv.methods.streamers.channels import BEYOND, mend
from gpuinv.methods.streamers.wavefield import FEWEST_CHANNELS
from gpuinv.methods.streamers.windows import Windows
from gpuinv.methods.traces import is_live
from gpuinv.physics.ghost import ghosted

_CHANNELS = 56  # in a window
_STEEPEST = 0.97
_MODEL_ERRORS, _FLAT = (0.003, 0.05, 0.4), 0.01
_BATCH = 16


class _Piece:
    """One window of one cable, as (frequency, channel) spectra."""

    def __init__(
        self,
        data: np.ndarray,
        live: np.ndarray,
        k: np.ndarray,
        dx: float,
        depth: np.ndarray,
        reflection: float,
    ) -> None:
        self.data, self.live, self.k, self.reflection = data, live, k.astype(np.float32), reflection
        self.x = (dx * (np.arange(len(live)) - len(live) / 2)).astype(np.float32)
        self.depth, self.error = depth.astype(np.float32), 0.0
        taper = np.hanning(len(live) + 2)[1:-1]
        outer = np.abs(fft.fftfreq(len(live))) > 0.35
        power = np.abs(fft.fft(data * taper)[:, outer]) ** 2 / (taper**2).sum()
        self.noise = ndimage.uniform_filter1d(np.quantile(power, 0.25, axis=1), 15) / np.log(4 / 3)
        self.power = ndimage.uniform_filter1d((np.abs(data[:, live]) ** 2).mean(axis=1), 5)
        self.noise = np.minimum(self.noise, self.power).clip(1e-7 * self.power.max())
        self.band = np.flatnonzero((self.power > 1.5 * self.noise) & (k > 0))
        count = 32 + int(1.3 * k[self.band].max(initial=0) * dx * len(live) / np.pi)
        self.sine = np.linspace(-_STEEPEST, _STEEPEST, count, dtype=np.float32)
        self.cosine = np.sqrt(1 - self.sine**2)

    def _waves(self, own: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """exp(i k along across) as (frequency, channel, wave). Real sines are the quicker."""
        angle = self.k[own, None, None] * along[:, None] * across
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]

    def _amplitudes(self, own: np.ndarray, prior: np.ndarray) -> np.ndarray:
        rising = self._waves(own, self.depth[self.live], self.cosine)
        atoms = ghosted(rising, self.reflection)[0] * self._waves(own, self.x[self.live], self.sine)
        weighted = np.ascontiguousarray((atoms.conj() * prior.astype(np.float32)).swapaxes(1, 2))
        covariance = atoms @ weighted
        diagonal = np.einsum("fii->fi", covariance)
        level = (self.power - self.noise)[own] / (diagonal.real.mean(axis=1) + 0.1)
        diagonal += (self.noise[own] / level + self.error).astype(np.float32)[:, None]
        return (weighted @ np.linalg.solve(covariance, self.data[own][:, self.live, None]))[..., 0]

    def upgoing(self, datum: np.ndarray) -> np.ndarray:
        """The dips that some frequencies show are the prior of all, those in a notch too."""
        result, prior = np.zeros_like(self.data), np.full(len(self.sine), 1 / len(self.sine))
        if not len(self.band):
            return result
        some = self.band[np.linspace(0, len(self.band) - 1, 2 * _BATCH + 1)[1::2].astype(int)]
        self.error = _MODEL_ERRORS[1]
        for _ in range(2):
            energy = np.abs(self._amplitudes(some, prior)) ** 2
            energy = (energy / (energy.sum(axis=1, keepdims=True) + 1e-30) ** 0.5).sum(axis=0)
            energy = ndimage.gaussian_filter1d(energy, 1) + 1e-30
            prior = energy / energy.sum() + _FLAT / len(energy)
        # A ghost about doubles the power, except well below its first notch. Waves from the side
        # have other notches, and too little damping would boost them far beyond that.
        gain = 4 * np.sin(np.minimum(0.8 * self.k * self.depth.mean(), np.pi / 4)) ** 2
        credible = 1.5 * (self.power / (gain + 0.05))[self.band].sum()
        for error in _MODEL_ERRORS:
            self.error = error
            for own in np.array_split(self.band, -(-len(self.band) // _BATCH)):
                waves = self._waves(own, datum, self.cosine) * self._waves(own, self.x, self.sine)
                result[own] = (waves @ self._amplitudes(own, prior)[..., None])[..., 0]
            if (np.abs(result) ** 2).mean(axis=1).sum() < credible:
                break
        return result


def deghost(
    p: np.ndarray,
    depth: np.ndarray,
    datum: np.ndarray,
    dx: float,
    dt: float,
    velocity: float,
    reflection: float,
) -> np.ndarray:
    """The (streamer, inline, time) upgoing pressure at the (streamer, inline) `datum`."""
    live, samples = is_live(p), p.shape[-1]
    filled = mend(p, live)[0][:, BEYOND:-BEYOND]  # a gap would pass for noise
    size = fft.next_fast_len(samples + round(0.3 / dt), real=True)
    k, windows = 2 * np.pi * fft.rfftfreq(size, dt) / velocity, Windows.over(p.shape[1], _CHANNELS)

    errors: list[float] = []

    def cable(number: int) -> np.ndarray:
        traces = filled[number]
        unit = np.abs(traces).max() or 1
        spectra = fft.rfft(traces / unit, size).T
        total, covered = np.zeros_like(spectra), np.zeros(p.shape[1])
        for start, taper in zip(*windows, strict=True):
            own = np.s_[start : start + len(taper)]
            if live[number, own].sum() >= max(len(taper) // 4, 4):
                piece = _Piece(
                    spectra[:, own], live[number, own], k, dx, depth[number, own], reflection
                )
                weight = taper[: len(piece.x)] ** 2
                total[:, own] += piece.upgoing(datum[number, own].astype(np.float32)) * weight
                covered[own] += weight
                errors.append(piece.error)
        near = ndimage.binary_dilation(live[number], iterations=3) & (covered > 0)
        return (
            fft.irfft(total.T, size)[:, :samples]
            * (unit / np.where(near, covered, np.nan))[:, None]
        )

    with small_matrices(0), ThreadPoolExecutor(cpu_count()) as pool:
        found = np.array(list(pool.map(cable, range(len(p)))), np.float32)
    if errors and np.mean(np.greater(errors, _MODEL_ERRORS[0])) > 0.3:
        warn(
            "The ghost does not fit waves in the cables' own plane, so the notches are poorly "
            "filled. The waves may come from the side, or the depths be wrong."
        )
    return found


def warn_if_level(depth: np.ndarray) -> None:
    if (np.ptp(depth, axis=1) < 0.1 * depth.mean(axis=1)).any():
        warn(
            "A cable is nearly level, so its notches are at the same frequencies all along it and "
            "can only be partly filled."
        )


def deghost_streamers(
    p: ArrayLike,
    depth: ArrayLike,
    *,
    dx: float | None = None,
    dt: float | None = None,
    datum: float | None = None,
    velocity: float = 1500.0,
    reflection: float = -1.0,
) -> xr.DataArray:
    """The upgoing pressure on slanted cables that record only the pressure.

    At each frequency, upgoing plane waves and their ghosts are fitted to a window of channels. A
    wave that is in its notch at one depth is seen at the others. Each cable is taken alone, as if
    the waves travelled in its vertical plane: those from the side are not deghosted correctly.

    Parameters
    ----------
    p : (inline, time) or (streamer, inline, time). Dead traces are zero or NaN.
    depth : of each channel in metres: (inline,) or (streamer, inline).
    datum : the depth of the result; by default each channel's own.
    dx, dt, velocity, reflection : as in `reconstruct_wavefield`.

    Returns
    -------
    ``upgoing`` over ([streamer,] inline, time): on the coordinates of `p`, or else in metres and
    seconds from 0.
    """
    p = inputs.in_order("p", p)
    values = arrays.as_real("p", p)
    if values.ndim not in (2, 3) or min(values.shape[-2:]) < FEWEST_CHANNELS or not values.size:
        raise InputError(
            f"p has shape {values.shape}. It must be (inline, time) or (streamer, inline, time), "
            f"with at least {FEWEST_CHANNELS} channels and samples."
        )
    dt, dx = arrays.sample_interval(dt, p), inputs.inline_step(dx, p)
    inputs.check_water(velocity, reflection)
    cube = values.reshape(-1, *values.shape[-2:])
    depth = inputs.cable_depths(depth, cube.shape[:2])
    if not is_live(cube).any():
        raise InputError("Every trace of p is dead: constant, or not a number.")
    warn_if_level(depth)
    level = (
        depth if datum is None else np.full_like(depth, arrays.positive("datum", datum, zero=True))
    )
    found = deghost(cube, depth, level, dx, dt, velocity, reflection).reshape(values.shape)
    dims, coords = inputs.frame(p, dt, dx)
    units = getattr(p, "attrs", {}).get("units", "Pa")
    return xr.DataArray(found, coords, dims, "upgoing", {"units": units})
