"""Time the batched pursuit against a NumPy loop over frequencies, and measure a job's memory.

The loop is the same method in single precision, vectorised over wavenumbers and time windows, with
SciPy's inverse FFTs. It shares the product's forward transforms, noise levels and choice of cells,
and runs on as many cores.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import fft, ndimage

import gpuinv
from gpuinv.examples import reconstruct as example
from gpuinv.examples.arrivals import from_all_sides
from gpuinv.io.segy_write import write_shots
from gpuinv.kernels.crossline import CELLS, MODEL_ERROR, PICKS, sines
from gpuinv.methods.streamers import pursuit
from gpuinv.methods.streamers.block import FAINT, Block
from gpuinv.methods.streamers.channels import BEYOND
from gpuinv.methods.streamers.fit import Output, fit_on
from gpuinv.methods.streamers.windows import across

DT, DX, DEPTH = 0.004, 6.25, 22.5


class FrequencyLoop:
    """Stands in for the product's fit of one block."""

    def __init__(self, _backend: str, block: Block, _passes: int) -> None:
        self.block, self.active = block, block.slot >= 0

    def _problems(self, span: slice, sine: np.ndarray) -> Iterator[tuple]:
        """For each frequency: its cells, their (kx, row, atom) atoms, data and noise."""
        block, cosine = self.block, np.sqrt(1 - sine**2)
        y = (block.strip.y[span] - block.strip.y[span].mean()).astype(np.float32)
        for f in range(self.active.shape[2]):
            if len(x := np.flatnonzero(self.active[:, :, f].any(axis=1))):
                kappa = block.kappa[block.slot[x, :, f].max(axis=1) // CELLS].astype(np.float32)
                kappa, dips = kappa[:, None, None], (block.kx[x] / block.k[f]).clip(-1, 1)
                wave, rising = turn(kappa * y[:, None] * sine), turn(kappa * DEPTH * cosine)
                p, scale = 2j * rising.imag * wave, 1j * kappa / np.float32(block.k[f])
                atoms = np.hstack([p, scale * sine * p, 2 * scale * cosine * rising.real * wave])
                data = block.data[:, span, x, :, f].reshape(len(x), -1, block.data.shape[3])
                noise = block.noise[:, span, :, f].reshape(data.shape[1:])
                data *= self.active[x, None, :, f]
                yield f, x, np.rint(12 + 12 * dips).astype(int), kappa, rising, atoms, data, noise

    def _spectra(self, problems: list[tuple], count: int) -> np.ndarray:
        windows = np.arange(self.active.shape[1])
        spectra = np.zeros((len(windows), 25, count))
        for _, _, dips, _, _, atoms, data, noise in problems:
            squares = np.abs(atoms) ** 2
            level = power(data, noise, squares.mean(axis=2, keepdims=True))
            weight = 1 / (noise + MODEL_ERROR * level)
            damping = FAINT * weight.sum(axis=1, keepdims=True) + 1 / level
            norm, adjoint = squares.swapaxes(1, 2) @ weight, atoms.conj().swapaxes(1, 2)
            found = []
            for _ in range(PICKS):
                match = adjoint @ (weight * data)
                best = (np.abs(match) ** 2 / (norm + damping)).argmax(axis=1, keepdims=True)
                top, size = (np.take_along_axis(a, best, 1) for a in (match, norm))
                data = data - np.take_along_axis(atoms, best, 2) * (top / (size + damping / 8))
                found.append((best, np.abs(top / (size + damping)) ** 2))
            best, energy = (np.hstack(a) for a in zip(*found, strict=True))
            energy /= (energy.sum(axis=1, keepdims=True) + 1e-30) ** 0.75
            np.add.at(spectra, (windows, dips[:, None, None], best), energy)
        spectra = ndimage.gaussian_filter(spectra, (0, 0.5, count / 150)) + 1e-30
        return (spectra / spectra.sum(axis=2, keepdims=True) + 0.02 / count).astype(np.float32)

    def add_to(self, output: Output) -> None:
        block, y, times = self.block, output.y, self.block.times
        fields = np.zeros((len(y), 2, block.filled.size + 1), np.complex64)
        for span, share in across(block.strip.y, y):
            count, own = block.atom_count(span), slice(*np.flatnonzero(share)[[0, -1]] + [0, 1])
            problems = list(self._problems(span, sines(count)))
            spectra = self._spectra(problems, count)
            angles = (sines(count)[:, None] * (y[own] - block.strip.y[span].mean())).astype("f4")
            for f, x, dips, kappa, rising, atoms, data, noise in problems:
                prior = spectra[:, dips].swapaxes(0, 1)
                level = power(data, noise, np.abs(atoms) ** 2 @ prior.swapaxes(1, 2))
                i, t = np.nonzero(self.active[x, :, f])
                weighted = atoms[i].conj() * (prior[i, t] * level[i, :, t])[:, None]
                covariance = atoms[i] @ weighted.swapaxes(1, 2)
                np.einsum("nii->ni", covariance)[:] += noise.T[t] + MODEL_ERROR * level[i, :, t]
                solved = np.linalg.solve(covariance, data[i, :, t][..., None]).swapaxes(1, 2)
                amplitudes = np.zeros((*prior.shape[:2], 1, count), np.complex64)
                amplitudes[i, t] = solved @ weighted
                both = amplitudes * np.hstack([2j * rising.imag, rising])[:, None]
                waves = turn(kappa * angles) * (block.unit * share[own]).astype(np.float32)
                result = (both.reshape(len(x), -1, count) @ waves).reshape(*both.shape[:3], -1)
                fields[own, :, block.slot[x[i], t, f]] += result[i, t].T
        along, starts = block.strip.window.tapers[0, :, None, None], times.starts - times.starts[0]
        traces = np.zeros((2, len(y), len(along), starts[-1] + times.length), np.float32)
        for field, line in np.ndindex(traces.shape[:2]):  # one at a time stays in the cache
            own = fft.ifft(fields[line, field].take(block.slot), axis=0)[: len(along)] * along
            own = fft.irfft(own, block.size_t)[..., : times.length] * times.tapers
            for number, start in enumerate(starts):
                traces[field, line, :, start : start + times.length] += own[:, number]
        output.add(traces, block.strip.window.span.start - BEYOND, times.span.start)


def turn(angle: np.ndarray) -> np.ndarray:
    """exp(i angle). NumPy vectorises the real sine and cosine, but not the complex exponential."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


def power(data: np.ndarray, noise: np.ndarray, expected: np.ndarray) -> np.ndarray:
    squares = np.abs(data) ** 2
    trust = 1 / (noise + 0.1 * squares[:, :4].mean(axis=1, keepdims=True))
    excess = (trust * (squares - noise)).sum(axis=1, keepdims=True)
    return np.maximum(excess / (trust * (expected + FAINT)).sum(axis=1, keepdims=True), 1e-20)


def speed(channels: int, samples: int, events: int) -> None:
    times, x = DT * np.arange(samples), DX * (np.arange(channels) - channels / 2)
    waves = from_all_sides(0, events, (2000, 6000), (0.3, times[-1] - 0.3))
    y, y_out = 75 * (np.arange(8) - 3.5), 6.25 * np.arange(-42, 43)
    sparse, dense = (
        waves.record(np.stack(np.broadcast_arrays(x, at[:, None], DEPTH), -1), times)
        for at in (y, y_out[::5])
    )
    random = np.random.default_rng(0)
    data = [
        a + 0.03 * a.std() * random.standard_normal(a.shape, np.float32)
        for a in (sparse["p"], *sparse["gradient"][1:])
    ]

    def once(fit: Any = fit_on, backend: str = "cpu") -> tuple[float, float]:
        settings: Any = {"dx": DX, "dt": DT, "depth": DEPTH, "check": False, "backend": backend}
        with mock.patch.object(pursuit, "fit_on", fit):
            began = time.perf_counter()
            found = gpuinv.reconstruct_wavefield(*data, y, y_out, **settings)
            seconds = time.perf_counter() - began
        error = found["upgoing"].values[::5] - dense["upgoing"]
        return seconds, 20 * np.log10(error.std() / dense["upgoing"].std())

    ways = {"Numba": (), "JAX": (fit_on, "reference"), "NumPy loop": (FrequencyLoop,)}
    runs = np.array([[once(*way) for way in ways.values()] for _ in range(4)])
    print(f"8 streamers x {channels} channels x {samples} samples, to 85 lines")
    for name, first, (seconds, error) in zip(
        ways, runs[0, :, 0], runs[1:].min(axis=0), strict=True
    ):
        ratio = runs[1:, -1, 0].min() / seconds
        print(f"  {name}: first {first:.1f} s, then {seconds:.2f} s, {error:.1f} dB, {ratio:.1f}x")


def memory() -> None:
    """The peak of a job on copies of the example's first shot."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(
            [sys.executable, "-m", "gpuinv", "example", "reconstruct", scratch],
            check=True,
            capture_output=True,
        )
        one = {
            n: gpuinv.read_segy(folder / f"{n}.sgy", grid=False)[:1024]
            for n in ("pressure", "crossline", "vertical")
        }
        for shots in (4, 40, 100):
            for name, gather in one.items():
                source, receivers = (
                    np.column_stack([gather[f"{end}_{n}"] for n in ("x", "y", "depth")])
                    for end in ("source", "receiver")
                )
                copies = (
                    np.repeat(a[None], shots, 0) for a in (gather.values, source[0], receivers)
                )
                write_shots(folder / f"{name}.sgy", *copies, example.DT)
            began, run = (
                time.perf_counter(),
                ["run", f"{scratch}/job.toml", "--out", f"{scratch}/out"],
            )
            subprocess.run([sys.executable, "-m", "gpuinv", *run], check=True, capture_output=True)
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
            print(f"{shots} shots: {time.perf_counter() - began:.0f} s, peak {peak:.2f} GB")


if __name__ == "__main__":
    memory()
    speed(128, 400, 10)
    speed(320, 1000, 40)
