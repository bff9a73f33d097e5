"""The definition, in NumPy."""

import numpy as np

Window = tuple[int, ...]


def window_sums(values: np.ndarray, window: Window) -> np.ndarray:
    """Over the first axes."""
    for axis, width in enumerate(window):
        values = np.moveaxis(values, axis, 0)
        size, rest = len(values), values.shape[1:]
        padded = np.zeros((-(-size // width) + 2, width, *rest), values.dtype)
        padded.reshape(-1, *rest)[width // 2 :][:size] = values
        sums = np.cumsum(padded[:-1, ::-1], axis=1)[:, ::-1]
        sums[:, 1:] += np.cumsum(padded[1:, :-1], axis=1)
        values = np.moveaxis(sums.reshape(-1, *rest)[:size], 0, axis)
    return values


def euclidean(first: np.ndarray, second: np.ndarray, window: Window, gain: float) -> np.ndarray:
    squares = (np.float32(gain) * (first - second)) ** 2
    return np.sqrt(window_sums(squares, window) / window_sums(np.ones_like(squares), window))


def procrustes(marks: np.ndarray, window: Window, spacing: tuple[float, ...]) -> np.ndarray:
    paired, (under, shift, lone) = np.isfinite(marks[0]), np.nan_to_num(marks).astype(float)
    x, y, z = np.indices(paired.shape) * np.reshape(spacing, (3, 1, 1, 1))
    z += spacing[2] * under
    terms = np.stack([np.ones_like(x), x, y, z, z + spacing[2] * shift], -1) * paired[..., None]
    products = window_sums(terms[..., None] * terms[..., None, :], window)
    count, lone = products[..., 0, 0], window_sums(lone, window)
    sums = products[count > 2]
    spread = sums - sums[:, :1] * sums[..., :1] / sums[:, :1, :1]
    first, second = np.array([1, 2, 3]), np.array([1, 2, 4])
    match = np.linalg.svd(spread[:, first[:, None], second], compute_uv=False).sum(axis=1)
    sizes = spread[:, first, first].sum(axis=1) * spread[:, second, second].sum(axis=1)
    disparity = np.zeros(count.shape)
    disparity[count > 2] = np.clip(1 - match**2 / np.maximum(sizes, 1e-12), 0, 1)
    return ((count * disparity + lone) / np.maximum(count + lone, 1)).astype(np.float32)
