"""Move a depth image from the start model to the updated one, each dip along its own rays."""

import numpy as np
import xarray as xr
from scipy import fft

from gpuinv._errors import InputError
from gpuinv.backend.device import small_matrices
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.mapping import Models, NormalRays
from gpuinv.methods.drilling.medium import resampled

_DIPS = np.arange(-48.0, 49, 12)  # degrees, along each axis
_LATTICE = (400.0, 400.0, 100.0)  # m between the points that are traced
_FAINT = 5e-4  # of the energy: weaker dips move as level events do


def _bands(
    image: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, list[int], dict[tuple, tuple]]:
    """The spectrum, its padded sizes, and the weights along x and y of each strong, sloping dip."""
    sizes = [fft.next_fast_len(n + n // 4, real=True) for n in image.shape]
    spectrum, kz = fft.rfftn(image, sizes), fft.rfftfreq(sizes[2], spacing[2]) + 1e-12
    weights = []
    for size, step in zip(sizes[:2], spacing, strict=False):
        dip = np.degrees(np.arctan(-fft.fftfreq(size, step)[:, None] / kz)).clip(*_DIPS[[0, -1]])
        weights.append((1 - np.abs(dip - _DIPS[:, None, None]) / 12).clip(0).astype(np.float32))
    energy = np.einsum("axk,byk,xyk->ab", *weights, np.abs(spectrum) ** 2, optimize=True)
    level = len(_DIPS) // 2
    strong = [
        own
        for own in zip(*np.nonzero(energy > _FAINT * energy.sum()), strict=True)
        if own != (level, level)
    ]
    return spectrum, sizes, {own: (weights[0][own[0]], weights[1][own[1]]) for own in strong}


def _warped(
    band: np.ndarray, shift: np.ndarray, slope: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """The band at each cell plus its (3, x, y, z) shift in metres.

    The nearest trace is taken, and the band's slope makes up the rest of the way in depth.
    """
    x, y, z = np.ix_(*map(np.arange, band.shape))
    whole = np.rint(shift[:2] / spacing[:2, None, None, None])
    rest = shift[:2] - whole * spacing[:2, None, None, None]
    z = z + (shift[2] - np.tensordot(slope, rest, 1)) / spacing[2]
    x, y, node = x + whole[0].astype(int), y + whole[1].astype(int), np.floor(z).astype(int)
    at = np.ravel_multi_index((x, y, node + 1), (*band.shape[:2], band.shape[2] + 3), mode="clip")
    band, t = np.pad(band, ((0, 0), (0, 0), (1, 2))), (z - node).astype(np.float32)
    a, b, c, d = (band.take(at + n, mode="clip") for n in (-1, 0, 1, 2))
    found = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return found * ((z >= 0) & (z <= band.shape[2] - 4))


def _corner(image: ArrayLike, steps: np.ndarray, origin: ArrayLike | None) -> np.ndarray:
    """The first sample's point. Coordinates, where there are any, must suit what is stated."""
    corner = np.zeros(len(steps)) if origin is None else arrays.as_real("origin", origin, float)
    if corner.shape != steps.shape or not np.isfinite(corner).all():
        raise InputError(f"origin must be one point of {len(steps)} coordinates, in metres.")
    corner = corner.copy()
    for axis, (dim, step) in enumerate(zip(getattr(image, "dims", ()), steps, strict=False)):
        if dim in ("time", "twt"):
            raise InputError("image is in time, but it must be in depth. Convert it.")
        if dim not in ("x", "y", "z", "depth", "tvdss") or dim not in image.coords:
            continue
        own = image[dim].values.astype(float)
        if not np.abs(np.diff(own) - step).max() <= 0.01 * step:
            raise InputError(
                f"image's '{dim}' coordinate does not rise in steps of {step:g} m, as spacing "
                "says. Correct one of them."
            )
        if origin is not None and abs(own[0] - corner[axis]) > 0.01 * step:
            raise InputError(
                f"image's '{dim}' starts at {own[0]:g}, but origin says {corner[axis]:g}. Both are "
                "in the model's frame: correct one of them."
            )
        corner[axis] = own[0]
    return corner


def remigrate(
    models: xr.Dataset,
    image: ArrayLike,
    spacing: float | tuple[float, ...],
    origin: ArrayLike | None = None,
    *,
    backend: str = "auto",
) -> xr.DataArray:
    """A depth image made with the start model, as the mean of the updated models would show it.

    The image is split by dip, and each part is map-migrated, so crossing faults and beds move
    apart. Events are moved, not refocused, and the edges repeat the outermost traces.

    `models` is the result of `invert_traveltimes`. `image` is (x, z) or (x, y, z), with its own
    `spacing`, and its first sample at the point `origin` of the model. By default that comes from
    its coordinates ``x``, ``y`` and ``z`` or ``depth``, and is 0 along any other axis. The result
    is on the same coordinates, and has the attribute ``backend``.
    """
    media, given = Models(models, backend), arrays.in_model_order(image)
    values = arrays.as_real("image", given)
    if values.ndim != media.axes or min(values.shape) < 4:
        raise InputError(
            f"image has shape {values.shape}. It needs {media.axes} axes of 4 or more."
        )
    steps = arrays.grid_spacing(values.shape, spacing)
    corner = _corner(given, steps, origin)
    own_steps, own_corner = steps, corner
    if media.axes == 2:
        steps, corner = np.insert(steps, 1, steps[0]), np.insert(corner, 1, 0)
    cube = np.nan_to_num(values.reshape(len(values), -1, values.shape[-1]))
    spectrum, sizes, bands = _bands(cube, steps)
    extent = steps * np.subtract(cube.shape, 1)
    counts = np.ceil(extent / _LATTICE).astype(int) + 1
    lattice = np.stack(
        np.meshgrid(*map(np.linspace, corner, corner + extent, counts), indexing="ij"), -1
    )
    slopes = np.tan(np.radians(_DIPS[np.array([(len(_DIPS) // 2,) * 2, *bands])]))
    points = np.tile(lattice.reshape(-1, 3), (len(slopes), 1))
    new = media.mean()
    sides = new.spacing * np.subtract(new.nmo.shape, 1)
    if (np.abs(points - points.clip(0, sides)) > 1.5 * new.spacing).any():
        raise InputError("The image reaches outside the velocity model. Check origin and spacing.")
    points = points.clip(0, sides)
    with small_matrices(0):
        rays = NormalRays(points, slopes.repeat(counts.prod(), 0), new)
        shifts = rays.ends_in(media.start) - points
    shifts = shifts.reshape(len(slopes), *lattice.shape)
    shifts = np.where(np.isfinite(shifts), shifts, np.nan_to_num(shifts[0])).astype(np.float32)
    result, rest = np.zeros_like(cube), cube.copy()
    for number, weights in [*enumerate(bands.values(), 1), (0, None)]:
        band = rest
        if weights:
            band = fft.irfftn(spectrum * weights[0][:, None] * weights[1], sizes)
            band = band[tuple(slice(n) for n in cube.shape)]
            rest -= band
        shift = np.moveaxis(shifts[number], -1, 0)
        for axis, size in enumerate(cube.shape):
            shift = resampled(shift, np.linspace(0, counts[axis] - 1, size), axis + 1)
        result += _warped(band, shift, *(a.astype(np.float32) for a in (slopes[number], steps)))
    if isinstance(given, xr.DataArray):
        return given.copy(data=result.reshape(values.shape)).assign_attrs(backend=media.backend)
    dims = list("xyz")[:: 4 - media.axes]
    coords = {
        dim: (dim, first + step * np.arange(size), {"units": "m"})
        for dim, first, step, size in zip(dims, own_corner, own_steps, values.shape, strict=True)
    }
    return xr.DataArray(
        result.reshape(values.shape),
        coords,
        dims,
        "image",
        {"units": "1", "backend": media.backend},
    )
