"""Remove the residual moveout between angle stacks, trace by trace and smoothly in time."""

import numpy as np

from gpuinv.methods.missing import absent_samples

WINDOW = 0.24  # s over which two stacks are compared
_KNOTS = 4  # to a window
_LEAST_CORRELATION = 0.6
_HALF_TAPS = 5


def _lagged(traces: np.ndarray, reach: int) -> list[np.ndarray]:
    """The traces from `reach` samples earlier to as many later."""
    padded = np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(reach, reach)])
    return [padded[..., lag : lag + traces.shape[-1]] for lag in range(2 * reach + 1)]


def _delays(
    traces: np.ndarray, reference: np.ndarray, hann: np.ndarray, limit: float
) -> np.ndarray:
    """How many samples the traces lag the reference by, in each of the (time, knot) windows.

    Only a clear positive peak within the limit counts, so a reversal of polarity moves nothing.
    AVO itself jitters the peak, and so a delay is shrunk by its own variance.
    """
    reach = int(np.ceil(limit + 0.5))
    present, known = traces != 0, reference != 0
    power = (reference**2 * present) @ hann
    correlation = np.array(
        [
            (t * reference) @ hann / np.sqrt((t**2 * known) @ hann * power + 1e-30)
            for t in _lagged(traces, reach)
        ]
    )
    peak = correlation[1:-1].argmax(axis=0)[None] + 1
    before, top, after = (np.take_along_axis(correlation, peak + side, 0)[0] for side in (-1, 0, 1))
    # Near its peak the correlation is a cosine, which three values fix.
    top = np.maximum(top, 1e-3)
    turn = np.arccos(np.clip((before + after) / (2 * top), -0.99, 0.9999))
    phase = np.arctan((after - before) / (2 * top * np.sin(turn)))
    delay, height = peak[0] - reach + phase / turn, np.minimum(top / np.cos(phase), 0.999)
    independent = (present & known).astype(np.float32) @ hann * turn / np.pi + 1e-6
    variance = (1 - height**2) / (height**2 * turn**2 * independent)
    clear = (
        (height > _LEAST_CORRELATION)
        & (np.abs(delay) <= limit)
        & (top >= np.maximum(before, after))
    )
    weight = np.where(clear & (independent > 3), 1 / variance, 0)
    knots = np.arange(hann.shape[1])
    smooth = (
        np.exp(-0.5 * ((knots - knots[:, None]) / (_KNOTS / 2)) ** 2).astype(np.float32)
        / _KNOTS
        * 2
    )
    precision = weight @ smooth + 1 / limit**2
    delay = (weight * delay) @ smooth / precision
    return delay * np.maximum(1 - 1 / (precision * delay**2 + 1e-9), 0)


def _advanced(traces: np.ndarray, delay: np.ndarray, limit: float) -> np.ndarray:
    """The traces read `delay` samples later, through a windowed sinc."""
    reach = int(np.ceil(limit)) + _HALF_TAPS - 1
    # Off whole numbers, one sine serves every tap.
    delay = np.where(np.abs(delay - np.rint(delay)) < 1e-3, np.rint(delay) + 1e-3, delay)
    total = np.zeros_like(traces)
    for lag, shifted in enumerate(_lagged(traces, reach), -reach):
        gap = delay - lag
        total += (-1) ** (lag % 2) * shifted * np.maximum(1 - (gap / _HALF_TAPS) ** 2, 0) ** 2 / gap
    return total * np.sin(np.pi * delay) / np.pi


def align_stacks(
    stacks: np.ndarray, dt: float, max_shift: float, first: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Move each of the (..., stack, time) stacks onto the one before it, by up to `max_shift` more.

    Returns them with NaN where there are no data, and their delays in seconds. `first` numbers the
    first sample, so that overlapping spans of time have the same knots.
    """
    absent, samples = absent_samples(stacks), stacks.shape[-1]
    aligned = np.where(absent, np.float32(0), stacks)
    delays, limit = np.zeros_like(aligned), max_shift / dt
    step = max(round(WINDOW / _KNOTS / dt), 1)
    knots = np.arange(first // step, (first + samples) // step + 2)
    distance = np.abs((first + np.arange(samples))[:, None] / step - knots).astype(np.float32)
    hann = np.cos(np.pi * np.minimum(distance / _KNOTS, 0.5)) ** 2
    tents = np.maximum(1 - distance, 0).T
    scale = np.abs(aligned).max(axis=-1, keepdims=True) + np.float32(1e-30)
    for row in range(1, stacks.shape[-2] if max_shift else 0):
        own, reference = (aligned[..., r, :] / scale[..., r, :] for r in (row, row - 1))
        carried = delays[..., row - 1, :]
        moved = _advanced(own, carried, limit * (row - 1)) * (own != 0) if carried.any() else own
        delays[..., row, :] = carried + _delays(moved, reference, hann, limit) @ tents
        shifted = _advanced(aligned[..., row, :], delays[..., row, :], limit * row)
        change = (delays[..., row, :] != 0) & ~absent[..., row, :]
        aligned[..., row, :] = np.where(change, shifted, aligned[..., row, :])
    aligned[absent] = delays[absent] = np.nan
    return aligned, dt * delays
