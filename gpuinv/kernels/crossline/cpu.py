"""The pursuit and the fit in Numba. Their definition in JAX says what each step is."""

import numpy as np

from gpuinv.kernels.crossline import CELLS, MODEL_ERROR, PICKS, Cables, Chunks, sines
from gpuinv.kernels.crossline.algebra import multiply, solve_hermitian, turn
from gpuinv.kernels.jit import kernel, part
from gpuinv.kernels.simd import LANES, aligned, load, select, splat, sqrt, store, swap_float_mode

_ZERO = np.float32(0)


@kernel
def fill_atoms(out: np.ndarray, kappa: float, cables: Cables, sine: np.ndarray, rows: int) -> None:
    """The real (2 row, 2 atom) matrix that takes amplitudes to data, and then the squares."""
    count, streamers, r = len(sine), len(cables.y), cables.reflection
    for row in range(rows):
        component, streamer = divmod(row, streamers)
        for n in range(0, count, LANES):
            s = load(sine, n)
            c = sqrt(1 - s * s)
            a, b = splat(np.float32(2**0.5)), splat(_ZERO)
            if rows == 3 * streamers:
                a, b = turn(kappa * cables.depth[streamer] * c)
                a, b = (
                    (-(1 + r) * b * c, (1 - r) * a * c)
                    if component == 2
                    else ((1 + r) * a, (1 - r) * b)
                )
            if component == 1:
                a, b = -s * b, s * a
            x, y = turn(kappa * cables.y[streamer] * s)
            a, b = a * x - b * y, a * y + b * x
            top, bottom = 2 * count * row + n, 2 * count * (rows + row) + n
            store(out, top, a)
            store(out, top + count, -b)
            store(out, bottom, b)
            store(out, bottom + count, a)
            store(out, count * (4 * rows + row) + n, a * a + b * b)


@part
def _whiten(
    chunks: Chunks,
    chunk: int,
    cables: Cables,
    expected: np.ndarray,
    data: np.ndarray,
    gain: np.ndarray,
    own: np.ndarray,
) -> None:
    """`own` takes each cell's size, damping and noise energy."""
    given, noise, rows = chunks.data[chunk], chunks.noise[chunk], chunks.noise.shape[1]
    half, streamers = rows * CELLS, len(cables.y)
    for at in range(0, CELLS, LANES):
        ratio, one = load(chunks.ratio[chunk], at), splat(np.float32(1))
        pressure = above = below = damping = quiet = splat(_ZERO)
        for n in range(at, streamers * CELLS, CELLS):
            a, b = load(given, n), load(given, n + half)
            pressure = pressure + (a * a + b * b) * (0.1 / streamers)
        for n in range(at, half, CELLS):
            a, b, variance = load(given, n), load(given, n + half), load(noise, n)
            scale, trust = one if n < streamers * CELLS else ratio, 1 / (variance + pressure)
            above = above + trust * (a * a + b * b - variance)
            below = below + trust * (scale * scale * load(expected, n) + cables.faint)
        level = select(above > 0, above / below, 0)
        size = sqrt(level)
        for n in range(at, half, CELLS):
            square = 1 / (load(noise, n) + MODEL_ERROR * level)
            weight = sqrt(square)
            store(data, n, weight * load(given, n))
            store(data, n + half, weight * load(given, n + half))
            store(gain, n, weight * size * (one if n < streamers * CELLS else ratio))
            damping, quiet = damping + square * level, quiet + square * load(noise, n)
        store(own, at, size)
        store(own, at + CELLS, cables.faint * damping + 1)
        store(own, at + 2 * CELLS, quiet)


@part
def _peaks(match: np.ndarray, reach: np.ndarray, count: int, position: np.ndarray) -> None:
    for at in range(0, CELLS, LANES):
        best = number = splat(_ZERO)
        for n in range(count):
            own = at + n * CELLS
            a, b = load(match, own), load(match, own + count * CELLS)
            score = (a * a + b * b) * load(reach, own)
            store(match, own, score)
            better = score > best
            best, number = select(better, score, best), select(better, n, number)
        store(position, at, number)
    for cell in range(CELLS):
        middle = min(max(int(position[cell]), 1), count - 2)
        first = np.uint64((middle - 1) * CELLS + cell)
        before, top, after = (
            match[first],
            match[first + np.uint64(CELLS)],
            match[first + np.uint64(2 * CELLS)],
        )
        bend = max(top + top - before - after, np.float32(1e-6) * top + np.float32(1e-30))
        position[cell] = middle + min(
            max((after - before) / (bend + bend), np.float32(-1)), np.float32(1)
        )


@kernel
def _pick(
    chunks: Chunks,
    cables: Cables,
    sine: np.ndarray,
    work: np.ndarray,
    position: np.ndarray,
    power: np.ndarray,
    residual: np.ndarray,
) -> None:
    mode, count, rows = swap_float_mode(-1), len(sine), chunks.noise.shape[1]
    atoms, left, gain, own = work[0], work[1], work[2], work[3]
    scaled, match, reach, atom = work[4], work[5], work[6], work[7]
    half, squares = rows * CELLS, atoms[4 * rows * count :]
    for chunk in range(len(chunks.kappa)):
        fill_atoms(atoms, chunks.kappa[chunk], cables, sine, rows)
        for n in range(0, count * CELLS, LANES):
            store(match, n, splat(np.float32(1 / count)))
        multiply(squares, rows, count, np.int64(1), match, count, scaled)
        _whiten(chunks, chunk, cables, scaled, left, gain, own)
        for n in range(0, half, LANES):
            store(scaled, n, load(gain, n) * load(gain, n))
        multiply(squares, count, np.int64(1), count, scaled, rows, reach)
        for n in range(0, count * CELLS, LANES):
            store(reach, n, 1 / (load(reach, n) + load(own, CELLS + n % CELLS)))
        for pick in range(PICKS):
            for n in range(0, half, LANES):
                store(scaled, n, load(gain, n) * load(left, n))
                store(scaled, n + half, load(gain, n) * load(left, n + half))
            multiply(atoms, 2 * count, np.int64(1), 2 * count, scaled, 2 * rows, match)
            _peaks(match, reach, count, position[chunk, pick])
            for n in range(0, count * CELLS, LANES):
                far = load(position[chunk, pick], n % CELLS) - n // CELLS
                far = select(far < 0, -far, far)
                outer = select(far < 2, (1 - far) * (far - 2) * (far - 2) * 0.5, 0)
                store(match, n, select(far < 1, 1 + far * far * (1.5 * far - 2.5), outer))
            multiply(atoms, 2 * rows, 2 * count, np.int64(1), match, count, atom)
            for at in range(0, CELLS, LANES):
                real = imaginary = norm = energy = after = splat(_ZERO)
                for n in range(at, half, CELLS):
                    a, b = load(gain, n) * load(atom, n), load(gain, n) * load(atom, n + half)
                    x, y = load(left, n), load(left, n + half)
                    real, imaginary = real + a * x + b * y, imaginary + a * y - b * x
                    norm, energy = norm + a * a + b * b, energy + x * x + y * y
                on, damping = energy > load(own, at + 2 * CELLS), load(own, at + CELLS)
                scale = select(on, load(own, at) / (norm + damping), 0)
                store(power[chunk, pick], at, scale * scale * (real * real + imaginary * imaginary))
                step = select(on, 1 / (norm + damping * 0.125), 0)
                for n in range(at, half, CELLS):
                    a, b = load(atom, n), load(atom, n + half)
                    x = load(left, n) - step * load(gain, n) * (real * a - imaginary * b)
                    y = load(left, n + half) - step * load(gain, n) * (real * b + imaginary * a)
                    store(left, n, x)
                    store(left, n + half, y)
                    after = after + x * x + y * y
                if pick == 0:
                    store(own, at + 3 * CELLS, energy + 1e-9)
                store(residual[chunk], at, after / load(own, at + 3 * CELLS))
    swap_float_mode(mode)


@kernel
def _fit(
    chunks: Chunks,
    cables: Cables,
    sine: np.ndarray,
    work: np.ndarray,
    spectra: np.ndarray,
    row: np.ndarray,
    out: np.ndarray,
) -> None:
    mode, count, rows = swap_float_mode(-1), len(sine), chunks.noise.shape[1]
    atoms, data, gain, own = work[0], work[1], work[2], work[3]
    prior, pairs, matrix, expected = work[4], work[5], work[6], work[7]
    half = rows * CELLS
    for chunk in range(len(chunks.kappa)):
        fill_atoms(atoms, chunks.kappa[chunk], cables, sine, rows)
        for cell in range(CELLS):
            source = spectra[row[chunk, cell]]
            for n in range(count):
                prior[np.uint64(n * CELLS + cell)] = source[np.uint64(n)]
        for i in range(rows):
            for j in range(i + 1):
                for n in range(0, count, LANES):
                    a, b = load(atoms, 2 * count * i + n), load(atoms, 2 * count * (rows + i) + n)
                    c, d = load(atoms, 2 * count * j + n), load(atoms, 2 * count * (rows + j) + n)
                    store(pairs, count * (j * rows + i) + n, b * c - a * d)
                    store(pairs, count * (i * rows + j) + n, a * c + b * d)
        multiply(pairs, rows * rows, count, np.int64(1), prior, count, matrix)
        for n in range(0, half, LANES):
            store(expected, n, load(matrix, n + n // CELLS * half))
        _whiten(chunks, chunk, cables, expected, data, gain, own)
        for i in range(rows):
            for n in range(0, half, LANES):
                value = (
                    load(matrix, i * half + n) * load(gain, n) * load(gain, i * CELLS + n % CELLS)
                )
                store(matrix, i * half + n, value + np.float32(n // CELLS == i))
        solve_hermitian(matrix, rows, data)
        for n in range(0, half, LANES):
            scale = load(gain, n) * load(own, n % CELLS)
            store(data, n, scale * load(data, n))
            store(data, n + half, scale * load(data, n + half))
        found = out[chunk]
        multiply(atoms, 2 * count, np.int64(1), 2 * count, data, 2 * rows, found)
        for n in range(0, count * CELLS, LANES):
            store(found, n, load(found, n) * load(prior, n))
            store(found, n + count * CELLS, load(found, n + count * CELLS) * load(prior, n))
    swap_float_mode(mode)


def _work(chunks: Chunks, count: int) -> np.ndarray:
    return aligned(8 * (max(chunks.noise.shape[1] ** 2, 2 * CELLS) * count + 3 * LANES)).reshape(
        8, -1
    )


def pick(chunks: Chunks, cables: Cables, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    position, power = np.empty((2, len(chunks.kappa), PICKS, CELLS), np.float32)
    residual = np.empty_like(chunks.ratio)
    _pick(chunks, cables, sines(count), _work(chunks, count), position, power, residual)
    return position, power, residual


def amplitudes(chunks: Chunks, spectra: np.ndarray, row: np.ndarray, cables: Cables) -> np.ndarray:
    """(chunk, 2 atom, cell), with the real parts first."""
    count = spectra.shape[1]
    out = np.empty((len(row), 2 * count * CELLS), np.float32)
    _fit(chunks, cables, sines(count), _work(chunks, count), spectra, row, out)
    return out.reshape(len(row), -1, CELLS)


def recordings(
    chunks: Chunks, spectra: np.ndarray, row: np.ndarray, cables: Cables, probes: Cables
) -> np.ndarray:
    count, components = spectra.shape[1], chunks.noise.shape[1] // len(cables.y)
    rows, sine = components * len(probes.y), sines(count)
    operators = np.empty((len(row), 5 * rows * count), np.float32)
    for operator, kappa in zip(operators, chunks.kappa, strict=True):
        fill_atoms(operator, kappa, probes, sine, rows)
    operators = operators[:, : 4 * rows * count].reshape(len(row), 2 * rows, -1)
    found = (operators @ amplitudes(chunks, spectra, row, cables)).reshape(
        len(row), 2, components, -1, CELLS
    )
    found[:, :, 1:] *= chunks.ratio[:, None, None, None]
    return np.moveaxis(found[:, 0] + 1j * found[:, 1], 0, 2).reshape(components, len(probes.y), -1)
