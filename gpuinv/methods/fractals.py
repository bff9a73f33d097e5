"""Random curves and surfaces of a chosen roughness, and the roughness of a body's boundary."""

import numpy as np
from scipy.ndimage import find_objects, maximum_filter, minimum_filter

_LEAST_BOXES = 8  # across a body, at the coarsest scale that is counted


def midpoint_displacement(
    spans: int, levels: int, hurst: float, rng: np.random.Generator
) -> np.ndarray:
    """A closed curve of spans * 2**levels values with a variance near one.

    It starts from independent values. Its graph has the dimension 2 - hurst.
    """
    values, scale = rng.standard_normal(spans), 2**-hurst
    for _ in range(levels):
        middles = (values + np.roll(values, -1)) / 2 + scale * rng.standard_normal(len(values))
        values, scale = np.column_stack([values, middles]).ravel(), scale * 2**-hurst
    return values


def diamond_square(
    spans: tuple[int, ...], levels: int, hurst: float, rng: np.random.Generator
) -> np.ndarray:
    """The same for a periodic surface, whose dimension is 3 - hurst."""
    values, scale = rng.standard_normal(spans), 2 ** (-hurst / 2)
    for _ in range(levels):
        pairs = [values + np.roll(values, -1, axis) for axis in (0, 1)]
        centres = (pairs[0] + np.roll(pairs[0], -1, 1)) / 4 + scale * rng.normal(size=values.shape)
        scale *= 2 ** (-hurst / 2)
        finer = np.empty(2 * np.array(values.shape))
        finer[::2, ::2], finer[1::2, 1::2] = values, centres
        for axis, sides in enumerate((finer[1::2, ::2], finer[::2, 1::2])):
            around = pairs[axis] + centres + np.roll(centres, 1, 1 - axis)
            sides[:] = around / 4 + scale * rng.normal(size=values.shape)
        values, scale = finer, scale * 2 ** (-hurst / 2)
    return values


def box_dimension(body: np.ndarray) -> float:
    """The slope of ln(boxes that hold the boundary) on -ln(their size).

    Sizes double from two cells up to an eighth of the body's length, and counts are averaged over
    every shift of the boxes. The model's own edges are no boundary. A body too small to have two
    sizes gives NaN.
    """
    boxes = find_objects(body.astype(np.uint8))
    largest = max(s.stop - s.start for s in boxes[0]) // _LEAST_BOXES if boxes else 0
    if largest < 4 or body.all():
        return np.nan
    sizes = 2 ** np.arange(1, int(np.log2(largest)) + 1)
    inside = body[tuple(slice(max(s.start - sizes[-1], 0), s.stop + sizes[-1]) for s in boxes[0])]
    counts = []
    for size in sizes:
        some, every = (spread(inside, size + 1) for spread in (maximum_filter, minimum_filter))
        counts.append(np.count_nonzero(some & ~every) / float(size) ** body.ndim)
    return float(-np.polyfit(np.log(sizes), np.log(counts), 1)[0])
