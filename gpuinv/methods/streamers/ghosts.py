"""What a streamer records: gradients from particle motion, and the ghost of an upgoing wave."""

import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev
from scipy import fft, ndimage

from gpuinv._errors import InputError, check_choice
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.streamers import inputs
from gpuinv.physics.ghost import ghosted

SEAWATER = 1025.0  # kg/m3
QUANTITIES = ("velocity", "acceleration")


def gradient_from(motion: np.ndarray, dt: float, quantity: str, density: float) -> np.ndarray:
    """The derivative in time is spectral, with the record mirrored so that its ends meet."""
    if quantity == "velocity":
        samples = motion.shape[-1]
        rate = np.arange(samples, dtype=np.float32) * np.float32(-np.pi / (samples * dt))
        still = np.ptp(motion, axis=-1, keepdims=True) == 0
        still = still | (ndimage.maximum_filter1d(motion != 0, 9) == 0)  # or muted
        motion = np.where(still, 0, fft.idst(np.roll(fft.dct(motion) * rate, -1, axis=-1)))
    return np.float32(-density) * motion


def pressure_gradient(
    motion: ArrayLike,
    *,
    dt: float | None = None,
    quantity: str = "velocity",
    density: float = SEAWATER,
) -> xr.DataArray:
    """The pressure's gradient in Pa/m along a sensor's axis: grad p = -density * dv/dt.

    `motion` is (..., time): the particle "velocity" in m/s, or its "acceleration" in m/s2, as
    `quantity` says. `density` is the water's in kg/m3. The result is on its coordinates; a plain
    array's last axes are called (streamer, inline, time).

    >>> pressure_gradient([2.0, -1.0], quantity="acceleration").values.tolist()
    [-2050.0, 1025.0]
    """
    check_choice("quantity", quantity, QUANTITIES)
    motion = arrays.time_last("motion", motion)
    if np.ndim(density) or not 900 <= density <= 1300:
        raise InputError(f"density is {density}. It must be the water's, in kg/m3.")
    if not np.ndim(motion) or np.shape(motion)[-1] < 2:
        raise InputError("motion must be (..., time), with two samples or more.")
    if quantity == "velocity" or dt is not None:
        dt = arrays.sample_interval(dt, motion)
    values = gradient_from(arrays.as_real("motion", motion), dt or 0, quantity, density)
    dims, coords = inputs.frame(motion, dt)
    return xr.DataArray(values, coords, dims, "gradient", {"units": "Pa/m"})


def model_ghost(
    upgoing: ArrayLike,
    depth: ArrayLike,
    *,
    dx: float | None = None,
    dy: float | None = None,
    dt: float | None = None,
    datum: float | None = None,
    velocity: float = 1500.0,
    reflection: float = -1.0,
) -> xr.Dataset:
    """What level or slanted cables record of an upgoing wavefield, under a flat sea.

    Each plane wave U becomes U (exp(i kz z) + reflection exp(-i kz z)) exp(-i kz datum). The field
    is taken as zero outside the array, so taper it, and trust the result away from the edges.

    Parameters
    ----------
    upgoing : (inline, time) for a 2-D wavefield, or (y, inline, time). Not aliased.
    depth : of the receivers: one number, (inline,), or as in `reconstruct_wavefield`.
    dx, dy, dt : its steps; by default from its coordinates ``inline`` or ``x``, ``y`` and ``time``.
    datum : the depth at which `upgoing` is given; by default the receivers' mean.

    Returns
    -------
    ``p``, ``dpdz`` and, in 3-D, ``dpdy``, over ([y,] inline, time): on the coordinates of
    `upgoing`, or else in metres and seconds from 0.
    """
    upgoing = inputs.in_order("upgoing", upgoing)
    values = arrays.as_real("upgoing", upgoing)
    if values.ndim not in (2, 3) or min(values.shape) < 2 or not np.isfinite(values).all():
        raise InputError("upgoing must be finite, over (inline, time) or (y, inline, time).")
    dy = inputs.crossline_step(dy, upgoing)
    dt, dx = arrays.sample_interval(dt, upgoing), inputs.inline_step(dx, upgoing)
    inputs.check_water(velocity, reflection)
    cube = values.reshape(-1, *values.shape[-2:])
    depth = inputs.cable_depths(depth, cube.shape[:2])
    datum = depth.mean() if datum is None else arrays.positive("datum", datum, zero=True) or 0.0
    sizes = [fft.next_fast_len(3 * n // 2, real=True) for n in cube.shape]
    sizes[2] = fft.next_fast_len(sizes[2] + int((2 * depth.max() + datum) / velocity / dt), True)
    ky = 2 * np.pi * fft.fftfreq(sizes[0], dy or 1)[:, None, None]
    kx, k = 2 * np.pi * fft.fftfreq(sizes[1], dx), 2 * np.pi * fft.rfftfreq(sizes[2], dt) / velocity
    square = k**2 - kx[:, None] ** 2 - ky**2
    kz = np.sqrt(square + 0j).conj().astype(np.complex64)
    # Evanescent waves grow downwards, so those that would grow by much are faded out.
    fade = np.exp(-((kz.imag * max(depth.max() - datum, 0.1 * datum, 1) / 2) ** 2))
    kz = np.where(fade > 1e-3, kz, 0)
    spectrum = fft.rfftn(cube, sizes) * np.where(fade > 1e-3, fade, 0)
    # The response is smooth in depth, so a few level cables give all those between them.
    count = int(0.6 * k[-1] * np.ptp(depth)) + 5 if np.ptp(depth) else 1
    middle, half = (depth.max() + depth.min()) / 2, np.ptp(depth) / 2
    nodes = chebyshev.chebpts1(count)
    weights = chebyshev.chebvander((depth - middle) / (half or 1), count - 1)
    weights = weights @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    found = {name: np.zeros_like(cube) for name in ("p", "dpdz", "dpdy")[: values.ndim]}
    for number, level in enumerate((middle + half * nodes).tolist()):
        rising, falling = (np.exp(1j * kz * (z - float(datum))) for z in (level, -level))
        pressure, slope = (spectrum * a for a in ghosted(rising, reflection, falling))
        for total, field in zip(
            found.values(), (pressure, kz * slope, 1j * ky * pressure), strict=False
        ):
            own = fft.irfftn(field, sizes)[tuple(slice(n) for n in cube.shape)]
            total += weights[..., number, None] * own
    dims, coords = inputs.frame(upgoing, dt, dx, dy)
    units = {name: {"units": "Pa" if name == "p" else "Pa/m"} for name in found}
    return xr.Dataset(
        {n: (dims, a.reshape(values.shape), units[n]) for n, a in found.items()}, coords
    )
