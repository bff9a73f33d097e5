"""Time the batched pursuit against a NumPy loop over frequencies, and measure a job's memory.

The loop is the same method in single precision, vectorised over wavenumbers and time windows. It
shares the product's transforms, noise levels and choice of cells, and runs on as many cores.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage

import gpuinv
from gpuinv.examples import reconstruct as example
from gpuinv.examples.arrivals import from_all_sides
from gpuinv.io.segy_write import write_shots
from gpuinv.methods.streamers import cells, pursuit
from gpuinv.methods.streamers.block import Block
from gpuinv.methods.streamers.windows import across

DT, DX, DEPTH = 0.004, 6.25, 22.5


class FrequencyLoop(Block):
    def _problems(self, span: slice, sine: np.ndarray) -> Any:
        """For each frequency: its cells, their (kx, row, atom) atoms, data and noise."""
        y = (self.strip.y[span] - self.strip.y[span].mean()).astype(np.float32)
        cosine = np.sqrt(1 - sine**2)
        for f in range(self.band):
            if len(x := np.flatnonzero(self.active[:, :, f].any(axis=1))):
                kappa = self.kappa[self.slot[x, :, f].max(axis=1) // cells.LANES].astype(np.float32)
                ratio = (kappa / np.float32(self.k[f]))[:, None, None]
                wave, rising = (
                    turn(kappa[:, None, None] * a) for a in (y[:, None] * sine, DEPTH * cosine)
                )
                p = 2j * rising.imag * wave
                atoms = np.hstack(
                    [p, 1j * ratio * sine * p, 2j * ratio * cosine * rising.real * wave]
                )
                data = self.data[:, span, x, :, f].reshape(len(x), -1, self.data.shape[3])
                noise = self.noise[:, span, :, f].reshape(data.shape[1:])
                yield f, x, kappa, rising, atoms, data * self.active[x, None, :, f], noise

    def _crossline(self, y: np.ndarray, datum: float, passes: int, xp: Any) -> np.ndarray:
        fields = np.zeros((self.filled.size, 2, len(y)), np.complex64)
        for span, share in across(self.strip.y, y):
            count, own = self.atom_count(span), slice(*np.flatnonzero(share)[[0, -1]] + [0, 1])
            sine, windows = cells.sines(count), np.arange(self.data.shape[3])
            problems, spectra = (
                list(self._problems(span, sine)),
                np.zeros((len(windows), 25, count)),
            )
            for f, x, _, _, atoms, data, noise in problems:
                squares = np.abs(atoms) ** 2
                level = power(data, noise, squares.mean(axis=2, keepdims=True))
                weight = 1 / (noise + 0.02 * level)
                damping = 0.13 * weight.sum(axis=1, keepdims=True) + 1 / level
                norm, adjoint = squares.swapaxes(1, 2) @ weight, atoms.conj().swapaxes(1, 2)
                found = []
                for _ in range(cells.PICKS):
                    match = adjoint @ (weight * data)
                    best = (np.abs(match) ** 2 / (norm + damping)).argmax(axis=1, keepdims=True)
                    top, size = (np.take_along_axis(a, best, 1) for a in (match, norm))
                    data = data - np.take_along_axis(atoms, best, 2) * (top / (size + damping / 8))
                    found.append((best, np.abs(top / (size + damping)) ** 2))
                best, energy = (np.hstack(a) for a in zip(*found, strict=True))
                energy /= (energy.sum(axis=1, keepdims=True) + 1e-30) ** 0.75
                np.add.at(spectra, (windows, self._dips(x, f)[:, None, None], best), energy)
            spectra = ndimage.gaussian_filter(spectra, (0, 0.5, count / 150)) + 1e-30
            spectra = (spectra / spectra.sum(axis=2, keepdims=True) + 0.02 / count).astype("f4")
            out = (y[own] - self.strip.y[span].mean()).astype(np.float32)
            for f, x, kappa, rising, atoms, data, noise in problems:
                prior = spectra[:, self._dips(x, f)].swapaxes(0, 1)
                level = power(data, noise, np.abs(atoms) ** 2 @ prior.swapaxes(1, 2))
                i, t = np.nonzero(self.active[x, :, f])
                weighted = atoms[i].conj() * (prior[i, t] * level[i, :, t])[:, None]
                covariance = atoms[i] @ weighted.swapaxes(1, 2)
                np.einsum("nii->ni", covariance)[:] += noise.T[t] + 0.02 * level[i, :, t]
                solved = np.linalg.solve(covariance, data[i, :, t][..., None]).swapaxes(1, 2)
                amplitudes = np.zeros((*prior.shape[:2], 1, count), np.complex64)
                amplitudes[i, t] = solved @ weighted
                both = amplitudes * np.hstack([2j * rising.imag, rising])[:, None]
                waves = turn(kappa[:, None, None] * sine[:, None] * out) * share[own].astype("f4")
                result = (both.reshape(len(x), -1, count) @ waves).reshape(*both.shape[:3], -1)
                fields[self.slot[x[i], t, f], :, own] += result[i, t]
        return np.ascontiguousarray(fields.T)

    def _dips(self, x: np.ndarray, f: int) -> np.ndarray:
        return np.rint(12 * (1 + (self.kx[x] / self.k[f]).clip(-1, 1))).astype(int)


def turn(angle: np.ndarray) -> np.ndarray:
    """exp(i angle). NumPy vectorises the real sine and cosine, but not the complex exponential."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


def power(data: np.ndarray, noise: np.ndarray, expected: np.ndarray) -> np.ndarray:
    squares = np.abs(data) ** 2
    trust = 1 / (noise + 0.1 * squares[:, :4].mean(axis=1, keepdims=True))
    excess = (trust * (squares - noise)).sum(axis=1, keepdims=True)
    return np.maximum(excess / (trust * (expected + 0.13)).sum(axis=1, keepdims=True), 1e-20)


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

    def once(block: type) -> tuple[float, float]:
        with mock.patch.object(pursuit, "Block", block):
            began = time.perf_counter()
            found = gpuinv.reconstruct_wavefield(
                *data, y, y_out, dx=DX, dt=DT, depth=DEPTH, check=False
            )
            seconds = time.perf_counter() - began
        error = found["upgoing"].values[::5] - dense["upgoing"]
        return seconds, 20 * np.log10(error.std() / dense["upgoing"].std())

    first = once(Block)[0]
    runs = [(once(Block), once(FrequencyLoop)) for _ in range(3)]
    ours, loop = (min(own) for own in zip(*runs, strict=True))
    print(
        f"8 x {channels} x {samples}: first call {first:.1f} s; then {ours[0]:.2f} s at "
        f"{ours[1]:.1f} dB; the loop {loop[0]:.2f} s at {loop[1]:.1f} dB; {loop[0] / ours[0]:.1f}x"
    )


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
        for shots in (4, 40):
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
