"""The extrapolation in Numba, with eight sources and their receivers in the lanes of a vector."""

from collections.abc import Iterable

import numpy as np

from gpuinv.kernels.extrapolation import SHOTS, Medium
from gpuinv.kernels.fourier import CELL, get, plan, put, shuffled, times, transform
from gpuinv.kernels.jit import kernel, part
from gpuinv.kernels.simd import LANES, aligned, load, store, swap_float_mode, window

_ZERO, _ONE, _DARKEST = np.float32(0), np.float32(1), np.float32(8)


@part
def _exponentials(real: np.ndarray, imaginary: np.ndarray) -> None:
    """In place, for sizes up to 8: a series at a sixteenth, squared four times. It vectorises."""
    for n in range(len(real)):
        x, y = real[n] / np.float32(16), imaginary[n] / np.float32(16)
        a, b = _ZERO, _ZERO  # the result less one, which keeps its digits
        for order in range(6, 0, -1):
            a, b = times((a + _ONE, b), x * np.float32(1 / order), y * np.float32(1 / order))
        for _ in range(4):
            a, b = times((a, b), a + np.float32(2), b)
        real[n], imaginary[n] = a + _ONE, b


@part
def _step(
    field: np.ndarray,
    work: np.ndarray,
    own: np.ndarray,
    medium: Medium,
    depth: int,
    omega: float,
    fourier: tuple,
) -> None:
    """`work` holds two more fields, and `own` four numbers for each cell."""
    spectrum, part, slowness, cells = work[0], work[1], medium.slowness[depth], own.shape[1]
    transform(field, fourier[0], fourier[1], False)
    count = medium.count[depth]
    if count > 1:
        for at in range(0, len(field), LANES):
            store(spectrum, at, load(field, at))
    for n in range(cells):
        own[0, n], own[1, n] = 0, -omega * medium.step * slowness[n]
    _exponentials(own[0], own[1])
    for number in range(count):
        low, middle, high = medium.references[depth, number : number + 3]
        for n in range(cells):
            square = (omega * middle) ** 2 - medium.wavenumbers[n]
            own[2, n] = -min(medium.step * np.sqrt(max(-square, _ZERO)), _DARKEST)
            own[3, n] = medium.step * (omega * middle - np.sqrt(max(square, _ZERO)))
        _exponentials(own[2], own[3])
        source, target = (spectrum, part) if number else (field, field)
        for n in range(cells):
            put(target, n * CELL, times(get(source, n * CELL), own[2, n], own[3, n]))
        transform(target, fourier[0], fourier[1], True)
        rise, fall = _ONE / (middle - low), _ONE / (high - middle)
        for n in range(cells):
            share = min((slowness[n] - low) * rise, (high - slowness[n]) * fall)
            share = max(share, _ZERO) * medium.taper[n]
            value = times(get(target, n * CELL), share * own[0, n], share * own[1, n])
            if number:
                before = get(field, n * CELL)
                value = value[0] + before[0], value[1] + before[1]
            put(field, n * CELL, value)


@kernel
def _steps(
    fields: np.ndarray,
    work: np.ndarray,
    own: np.ndarray,
    sums: np.ndarray,
    medium: Medium,
    omega: np.ndarray,
    fourier: tuple,
    first: int,
    last: int,
) -> None:
    mode, totals = swap_float_mode(-1), work[2]
    for depth in range(first, last):
        totals[:] = 0
        for band in range(len(omega)):
            field = fields[band]
            for at in range(0, len(field), CELL):
                (real, imaginary), (image, light) = get(field, at), get(totals, at)
                image = image + real * window(real, real, 8)
                image = image - imaginary * window(imaginary, imaginary, 8)
                put(totals, at, (image, light + real * real + imaginary * imaginary))
            _step(field, work, own, medium, depth, omega[band], fourier)
        for n in range(own.shape[1]):
            for side in range(2):
                total = _ZERO
                for shot in range(SHOTS):
                    total += totals[np.uint64(n * CELL + side * LANES + shot)]
                sums[side, depth, n] = total
    swap_float_mode(mode)


def descend(medium: Medium, omega: np.ndarray, added: Iterable[tuple]) -> np.ndarray:
    shape, cells = medium.taper.shape, medium.taper.size
    flat = medium._replace(
        slowness=np.ascontiguousarray(medium.slowness).reshape(-1, cells),
        wavenumbers=medium.wavenumbers.ravel()[shuffled(shape)],
        taper=medium.taper.ravel() / np.float32(cells),
        step=np.float32(medium.step),
    )
    fields, work = (aligned(rows * cells * CELL).reshape(rows, -1) for rows in (len(omega), 3))
    own, sums = np.empty((4, cells), np.float32), np.zeros((2, *flat.slowness.shape), np.float32)
    for first, last, more in added:
        fields += more.view(np.float32).reshape(LANES, -1).T.reshape(fields.shape)
        _steps(fields, work, own, sums, flat, omega, plan(shape), first, last)
    return sums.reshape(2, -1, *shape)
