"""Along a cable: predict dead channels and those past its ends, and resample."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import fft, ndimage, sparse

from gpuinv.backend.device import small_matrices
from gpuinv.backend.environment import cpu_count
from gpuinv.physics.filters import cosine_taper

BEYOND = 16  # channels predicted past each end, so that windows need not stop abruptly
LONGEST_GAP = 6  # of dead channels in a row, that counts as filled
_CONTEXT = 40
_LOBES = 8


def _predict(traces: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The `wanted` channels of (row, channel, time), given the `known` ones.

    At each frequency they give the least norm, weighted by the inverse of the rows' wavenumber
    spectrum. Gaps blur that spectrum, so it is found again once they are filled.
    """
    samples, size = traces.shape[-1], fft.next_fast_len(len(known) + 8)
    length = fft.next_fast_len(samples + 64, real=True)
    spectra = fft.rfft(traces * known[:, None], length)
    given = fft.fft(spectra, size, axis=1)
    places, (first, last) = np.flatnonzero(wanted), np.flatnonzero(known)[[0, -1]]
    taper = cosine_taper(last + 1 - first, 0.4).astype(np.float32)[:, None]
    # Left as zeros, evenly spaced gaps would give aliases as strong as the waves.
    between = places[(places > first) & (places < last)]
    after = np.flatnonzero(known)[np.cumsum(known)[between]]
    before = np.flatnonzero(known)[np.cumsum(known)[between] - 1]
    share = ((between - before) / (after - before))[:, None]
    spectra[:, between] = (1 - share) * spectra[:, before] + share * spectra[:, after]
    for _ in range(3 if len(between) else 1):
        power = np.abs(fft.fft(spectra[:, first : last + 1] * taper, size, axis=1)) ** 2
        power = ndimage.uniform_filter1d(power.sum(axis=0), 5, axis=1, mode="nearest").clip(0)
        precision = 1 / (power / (power.max(axis=0) + 1e-30) + 1e-4)
        matrix = fft.ifft(precision.T)[:, places[:, None] - places]
        pull = fft.ifft(given * precision, axis=1, overwrite_x=True)[:, places]
        spectra[:, places] = -np.linalg.solve(matrix, pull.T).T
    return fft.irfft(spectra[:, places], length)[..., :samples]


def _stretches(start: int, stop: int, count: int) -> list[tuple[int, np.ndarray]]:
    """The parts of a gap that are predicted: the first channel and the weights of each."""
    if stop - start <= LONGEST_GAP:
        return [(start, np.ones(stop - start))]
    before, after = start > 0, stop < count
    reach = min((stop - start) // (before + after), BEYOND)
    fade = np.cos(np.pi / 2 * np.arange(reach) / reach) ** 2
    return [(start, fade)] * before + [(stop - reach, fade[::-1])] * after


def mend(traces: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(row, channel, time) with BEYOND more channels at each end, and which can be relied on.

    Each trace's mean is removed. Short gaps are filled. Into long ones, as past the ends, the
    prediction fades out.
    """
    live = np.pad(live, ((0, 0), (BEYOND, BEYOND)))
    result = np.empty((*live.shape, traces.shape[2]), np.float32)
    result[:, BEYOND:-BEYOND] = traces
    result[~live] = 0
    for own in result:  # a sensor's bias is no wave; muted samples stay zero
        heard = own != 0
        own -= heard * (own.sum(axis=1) / heard.sum(axis=1, dtype=np.float32).clip(1))[:, None]
    sound, gaps = live.copy(), dict[tuple[int, int, bytes], list[int]]()
    for row in np.flatnonzero(live.sum(axis=1) >= 8):
        for (span,) in ndimage.find_objects(ndimage.label(~live[row])[0]):
            near = live[row, max(span.start - _CONTEXT, 0) : span.stop + _CONTEXT]
            gaps.setdefault((span.start, span.stop, near.tobytes()), []).append(int(row))

    def fill(gap: tuple[int, int, bytes]) -> None:
        (start, stop, _), rows = gap, gaps[gap]
        inner = slice(max(start, BEYOND), min(stop, live.shape[1] - BEYOND))
        sound[rows, inner] = inner.stop - inner.start <= LONGEST_GAP
        for first, weights in _stretches(start, stop, live.shape[1]):
            context = min(12 + 3 * len(weights), _CONTEXT)
            near = slice(max(first - context, 0), first + len(weights) + context)
            known, own = live[rows[0], near], first - near.start + np.arange(len(weights))
            if known.sum() >= 4:
                wanted = ~known & ndimage.binary_dilation(known, iterations=BEYOND)
                found = _predict(result[rows, near], known, wanted)[:, np.cumsum(wanted)[own] - 1]
                result[rows, first : first + len(weights)] = found * weights[:, None]

    with small_matrices(0), ThreadPoolExecutor(cpu_count()) as pool:
        list(pool.map(fill, gaps))
    return result, sound


def interpolation(places: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that takes `count` even samples to these fractional ones, by a Kaiser sinc."""
    nodes = np.floor(places).astype(int)[:, None] + np.arange(1 - _LOBES, _LOBES + 1)
    distance = nodes - places[:, None]
    window = np.i0(5 * np.sqrt(np.maximum(1 - (distance / _LOBES) ** 2, 0))) / np.i0(5)
    weights = np.sinc(distance) * window * ((nodes >= 0) & (nodes < count))
    rows = np.broadcast_to(np.arange(len(places))[:, None], nodes.shape)
    entries = weights.astype(np.float32).ravel(), (rows.ravel(), nodes.clip(0, count - 1).ravel())
    return sparse.csr_array(entries, (len(places), count))
