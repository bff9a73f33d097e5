"""Maps of how far a set of images lies from a reference, window by window."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice
from gpuinv.backend import cuda
from gpuinv.backend.environment import cpu_count
from gpuinv.backend.proof import proven_backend
from gpuinv.kernels.distances import MOMENTS, kernels
from gpuinv.kernels.distances.check import mismatch
from gpuinv.methods import arrays, landmarks
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.tiles import HALO_LENGTHS, Tile, plan_tiles

THRESHOLD = 0.2
_BYTES = {"euclidean": 16, "procrustes": 16 * MOMENTS + 32}  # of work space, for each cell
_CPU_BYTES = 2**22
_WINDOWS = {"euclidean": 8, "procrustes": 5}  # across a tile at least, to bound its halo's cost


def distance_map(
    reference: ArrayLike,
    images: ArrayLike,
    window: int | tuple[int, ...],
    metric: str = "euclidean",
    *,
    weights: ArrayLike | None = None,
    spacing: float | tuple[float, ...] | None = None,
    threshold: float = THRESHOLD,
    backend: str = "auto",
) -> xr.DataArray:
    """The mean distance of images from a reference, in the window around each cell.

    "euclidean" is the RMS difference. It is high where reflectors move or change.

    "procrustes" is the disparity of the reflectors' shapes, from 0 to 1, with translation, scale
    and rotation removed. Its landmarks are the edges in the window, each paired with the other
    image's nearest in the same trace. An edge with none within a window's height counts as 1. So a
    window with edges in one image only gives 1, and a window with none gives 0.

    Parameters
    ----------
    reference : (x, z) or (x, y, z).
    images : (image, ...), or one image.
    window : cells; one number, or one for each axis. It is cut off at the edges.
    weights : one for each image; equal by default.
    spacing : for Procrustes, the cell's size along each axis. Only their ratios matter. By
        default they come from coordinates x, y and z, or else are equal.
    threshold : for Procrustes, an edge's least strength, as a share of its image's strongest.
    backend : "auto", "cuda" (CuPy), "cpu" (Numba) or "reference" (NumPy).

    Examples
    --------
    >>> float(distance_map(np.zeros((9, 9)), [np.ones((9, 9)), np.full((9, 9), 3)], 5).max())
    2.0
    """
    check_choice("metric", metric, _BYTES)
    first, others = _checked_images(reference, images)
    widths, shares = np.atleast_1d(window), _checked_weights(weights, len(others))
    if (
        widths.shape not in ((1,), (first.ndim,))
        or widths.dtype.kind not in "iuf"
        or (widths % 1).any()
        or widths.min() < 1
    ):
        raise InputError("window must be a whole number of cells, or one for each axis.")
    steps = arrays.grid_spacing(
        first.shape, _own_spacing(reference) if spacing is None else spacing
    )
    if not 0 < threshold < 1:
        raise InputError("threshold is a share, between 0 and 1.")
    widths = np.minimum(np.resize(widths, first.ndim).astype(int), 2 * np.array(first.shape))
    flat = first.ndim == 2
    sizes, cell = (tuple((np.insert(v, 1, 1) if flat else v).tolist()) for v in (widths, steps))
    used = proven_backend(backend, mismatch, "The distance map")
    cube = (lambda a: a[:, None]) if flat else (lambda a: a)
    mapper = _Mapper(cube(first), [cube(image) for image in others], shares, sizes, used)
    found = mapper.run(metric, cell, threshold).reshape(first.shape)
    attrs = {"backend": used} | ({"units": "1"} if metric == "procrustes" else {})
    if not isinstance(reference, xr.DataArray):
        return xr.DataArray(found, dims=tuple("xz" if flat else "xyz"), name=metric, attrs=attrs)
    ordered = _depth_last(reference)
    attrs = {key: value for key, value in reference.attrs.items() if key == "units"} | attrs
    result = xr.DataArray(found, ordered.coords, ordered.dims, metric, attrs)
    return result.transpose(*reference.dims)


def _depth_last(image: xr.DataArray) -> xr.DataArray:
    return arrays.in_model_order(image).transpose(..., *{"time"} & set(image.dims))


def _own_spacing(image: ArrayLike) -> ArrayLike:
    dims = _depth_last(image).dims if isinstance(image, xr.DataArray) else [None]
    if not all(dim in ("x", "y", "z", "depth") and dim in image.coords for dim in dims):
        return 1.0
    return [abs(float(image[dim].diff(dim).mean())) for dim in dims]


def _checked_images(reference: ArrayLike, images: ArrayLike) -> tuple[np.ndarray, list]:
    """With depth last. An image with no names has its axes in the reference's order."""
    shape, dims = np.shape(reference), getattr(reference, "dims", None)
    if len(shape) not in (2, 3) or min(shape) < 2:
        raise InputError(f"reference has shape {shape}. It must be (x, z) or (x, y, z).")
    if dims and isinstance(images, xr.DataArray) and set(dims) <= set(images.dims):
        images = images.transpose(..., *dims)
    if not hasattr(images, "__len__") or not len(images):
        raise InputError("images must hold at least one image.")
    order = [dims.index(dim) for dim in _depth_last(reference).dims] if dims else None

    def read(image: ArrayLike) -> np.ndarray:
        if dims and isinstance(image, xr.DataArray) and image.ndim == len(dims):
            image = arrays.broadcast_like("images", image + np.float32(0), reference)
        if np.shape(image) != shape:
            raise InputError(
                f"An image has shape {np.shape(image)}, but the reference {shape}. images must be "
                "(image, ...)."
            )
        flags = getattr(image, "dtype", None) == np.dtype(bool)
        return arrays.as_real("images", image.astype("f4") if flags else image).transpose(
            order or range(len(shape))
        )

    listed = [images] if np.ndim(images[0]) == len(shape) - 1 else images
    return read(reference), [read(image) for image in listed]


def _checked_weights(weights: ArrayLike | None, count: int) -> np.ndarray:
    shares = np.ones(count) if weights is None else arrays.as_real("weights", weights, float)
    if shares.shape != (count,) or (shares < 0).any() or not 0 < shares.sum() < np.inf:
        raise InputError(f"weights must be {count} numbers, none negative and not all zero.")
    return shares / shares.sum()


def _peak(image: np.ndarray) -> float:
    if not math.isfinite(peak := float(np.maximum(image.max(), -image.min()))):
        raise InputError("The images must be finite. Fill any NaN, as with zeros.")
    return peak


class _Mapper:
    """Goes through (x, y, z) images in tiles, with each core of a CPU on its own."""

    def __init__(
        self, first: np.ndarray, others: list, shares: np.ndarray, window: tuple, backend: str
    ) -> None:
        self.first, self.others, self.shares = first, others, shares
        self.window, self.backend, self.kernels = window, backend, kernels(backend)
        self.found = np.empty(first.shape, np.float32)

    def _tiles(self, metric: str) -> list[Tile]:
        (*lateral, samples), (across, along, _) = self.first.shape, self.window
        each = _BYTES[metric] * samples
        if self.backend == "cuda":
            traces = next(cuda.batches(1, each)).stop
        else:
            least = _WINDOWS[metric] * max(across, along)
            traces = max(_CPU_BYTES // each, least * min(least, lateral[1]))
            # A small image is still shared evenly among the cores.
            rounds = -(-math.prod(lateral) // (traces * cpu_count()))
            even = (-(-lateral[0] // (rounds * cpu_count())) + across) * lateral[1]
            traces = even if lateral[1] == 1 else traces
        lengths = across // 2 / HALO_LENGTHS, along // 2 / HALO_LENGTHS
        return plan_tiles(tuple(lateral), lengths, traces)

    def run(self, metric: str, spacing: tuple[float, ...], threshold: float) -> np.ndarray:
        with ThreadPoolExecutor(1 if self.backend == "cuda" else cpu_count()) as pool:
            if metric == "euclidean":
                list(pool.map(self._euclidean, self._tiles(metric)))
            else:
                list(pool.map(_peak, [self.first, *self.others]))
                levels = np.array(
                    list(pool.map(landmarks.strong_level, [self.first, *self.others]))
                )
                # An image that is all but blank must not have its noise taken for edges.
                levels = threshold * np.maximum(levels, levels.max() / 100)
                scaled = tuple(step / min(spacing[0], spacing[2]) for step in spacing)
                list(pool.map(lambda t: self._procrustes(t, scaled, levels), self._tiles(metric)))
        return self.found

    def _keep(self, tile: Tile, number: int, found: np.ndarray, factor: float) -> None:
        inner, core = found[tile.inner], self.found[tile.core]
        np.multiply(inner, np.float32(factor * self.shares[number]), out=inner if number else core)
        if number:
            core += inner

    def _euclidean(self, tile: Tile, scale: float | None = None) -> None:
        first, factor = np.ascontiguousarray(self.first[tile.outer]), scale or 1.0
        with np.errstate(all="ignore"):
            for number, image in enumerate(self.others):
                second = np.ascontiguousarray(image[tile.outer])
                found = self.kernels.euclidean(first, second, self.window, 1 / factor)
                self._keep(tile, number, found, factor)
        # In units so large or small that squares leave float32's range, go again with others.
        if scale is None and not 1e-10 < self.found[tile.core].max() < np.inf:
            peak = max(_peak(image[tile.outer]) for image in (self.first, *self.others))
            self._euclidean(tile, max(peak / 1e8, 1e-35))

    def _procrustes(self, tile: Tile, spacing: tuple[float, ...], levels: np.ndarray) -> None:
        first = self.first[tile.outer]
        edges = landmarks.find_edges(first, levels[0])
        for number, image in enumerate(self.others):
            theirs = landmarks.find_edges(image[tile.outer], levels[number + 1])
            marks = landmarks.pair_edges(edges, theirs, first.shape, self.window[2])
            self._keep(tile, number, self.kernels.procrustes(marks, self.window, spacing), 1)
