"""The layers at a well, against SciPy's BFGS with numerical gradients.

    python benchmarks/clinoform_speed.py

SciPy gets the same compiled objective, in the float64 that its differences need, and the same unit
variables. It is stopped as soon as its cost is within 0.1 of gpuinv's. gpuinv's time includes the
Hessian for the bounds. Each time is the best of several.
"""

import tempfile
import time
import timeit
import warnings
from pathlib import Path

import jax
import numpy as np
from poststack_wells import DATA, JOBS
from scipy.optimize import OptimizeResult, minimize

import gpuinv
from gpuinv.backend.device import small_matrices
from gpuinv.examples import write_example
from gpuinv.jobs.clinoform import Job
from gpuinv.jobs.clinoform.inputs import Inputs
from gpuinv.jobs.settings import check_job, read_job
from gpuinv.methods.well_layers import Column, column_at_well, most_probable


def problem(path: Path, first: float, last: float) -> Column:
    inputs = Inputs(check_job(path, read_job(path), Job))
    logs, noise = inputs.logs, inputs.tie.noise
    layers = gpuinv.block_logs(logs.isel(md=(logs.time > first) & (logs.time < last)))
    trace = inputs.seismic[0].copy(data=inputs.well.trace(slice(None)))
    level = inputs.job.inversion.noise_std or noise.std
    return column_at_well(trace, inputs.tie.wavelet, layers, None, level, noise.coloured, 0.002)[0]


def row(label: str, column: Column) -> str:
    begun = time.perf_counter()
    x = np.asarray(most_probable(column)[0], float)
    first = time.perf_counter() - begun
    ours = min(timeit.repeat(lambda: jax.block_until_ready(most_probable(column)), number=1))
    with jax.enable_x64():
        cost = jax.jit(jax.tree.map(lambda a: a.astype(float), column).cost)
        goal, found = float(cost(x)), []

        def stop(intermediate_result: OptimizeResult) -> None:
            if intermediate_result.fun < goal + 0.1:
                raise StopIteration

        def peer() -> None:
            found.append(minimize(lambda x: float(cost(x)), 0 * x, method="BFGS", callback=stop))

        theirs = min(timeit.repeat(peer, number=1, repeat=3))
    return (
        f"| {label} | {len(x)} | {ours:.4f} | {first - ours:.1f} | {goal:.2f} | {theirs:.2f} | "
        f"{found[0].fun:.2f} | {theirs / ours:.0f} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Well | Unknowns | gpuinv (s) | Compiling (s) | Cost | SciPy (s) | Cost | Ratio |")
    with tempfile.TemporaryDirectory() as scratch, small_matrices(0):
        real = Path(scratch) / "f3_clinoforms.toml"
        text = (JOBS / real.name).read_text()
        real.write_text(text.replace("../../../shared/data", DATA.as_posix()))
        print(row("The example's", problem(write_example("clinoform", real.parent), 0.54, 0.96)))
        print(row("F02-1", problem(real, 0.72, 1.15)))
