"""The clinoform example, from poor guesses, and on other deltas of its kind.

python benchmarks/clinoform_accuracy.py [CASE NUMBER ...]
"""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gpuinv
from gpuinv.examples import clinoform as delta
from gpuinv.examples import write_example

QUARTER = 0.25 / delta.FREQUENCY
PICKED = np.array([9, 109, 149, 209, 389])
METRICS = ("horizon_rms_ms", "zp_error", "zp_poststack_error", "zp_error_ratio", "zp_coverage")
# Each case's name, seed and topset time, and how late its picks are.
CASES = [
    ("The example", 0, delta.TOPSET, None),
    ("Picks a quarter period late", 0, delta.TOPSET, QUARTER),
    ("Picks a quarter period early", 0, delta.TOPSET, -QUARTER),
    *((f"Another delta, {seed}", seed, delta.TOPSET, 0.003) for seed in (1, 2, 3, 4)),
    ("Topsets of 14 ms", 0, 0.014, 0.003),
]


def row(folder: Path, label: str, seed: int, topset: float, late: float | None) -> str:
    """Other deltas also get a pick on each younger curve, so that the same ones are compared."""
    path = write_example("clinoform", folder)
    delta.write(folder, seed, topset)
    if late is not None:
        curves = delta.earth(seed, topset)[0] + late
        picks = [np.column_stack([PICKED + 1, curves[0, PICKED]]).tolist()]
        picks += [[[delta.WELL + 1, float(t)]] for t in curves[1:, delta.WELL] if seed]
        text = '\npolarity = "increase"\n[[curves]]\n'.join(f"picks = {own}" for own in picks)
        path.write_text(re.sub(r"(?m)^picks = .*", text, path.read_text()))
    metrics = gpuinv.run_job(path, folder / "out")["metrics"]
    return f"| {label} | {' | '.join(f'{metrics[name]:.3f}' for name in METRICS)} |"


def found_alone(folder: Path, seed: int) -> int:
    """How many of the six younger curves are right, from picks on the oldest alone."""
    delta.write(folder, seed)
    seismic, true = gpuinv.read_segy(folder / "seismic.sgy"), delta.earth(seed)[0]
    guesses = [np.column_stack([delta.X, true[0]])[PICKED], *[None] * 6]
    wavelet = gpuinv.estimate_wavelet(seismic)
    found = gpuinv.fit_clinoforms(seismic, wavelet, guesses, spacing=25, polarity="increase")
    return int((np.sqrt(((found.horizon_time - true) ** 2).mean("trace"))[1:] < 0.003).sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"| Case | {' | '.join(METRICS)} |")
    for number in map(int, sys.argv[1:] or range(len(CASES))):
        with tempfile.TemporaryDirectory() as scratch:
            print(row(Path(scratch), *CASES[number]), flush=True)
    if not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            print("Curves found, of 6:", [found_alone(Path(scratch), n) for n in range(20)])
