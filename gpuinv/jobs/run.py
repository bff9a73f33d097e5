"""Run a job file: what every kind of job shares."""

import json
import math
import platform
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from gpuinv import __version__
from gpuinv._errors import GpuinvWarning, InputError, suggest, warn
from gpuinv.io.text import PathLike
from gpuinv.jobs.context import Context
from gpuinv.jobs.output import SUMMARY, check_folder, staged
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.settings import check_job, read_job

FORMAT_VERSION = 1
REPORT = "report.html"
RESUME = "interrupted.npz"

# Each is a module of this package with the classes `Job` (its settings) and `Run`.
KINDS = (
    "poststack",
    "prestack",
    "layers",
    "clinoform",
    "model",
    "fwi",
    "rtm",
    "oneway",
    "kirchhoff",
    "illumination",
    "salt",
    "reconstruct",
    "tomography",
    "lookahead",
)
RESUMABLE = ("fwi",)
LIBRARIES = (
    "jax",
    "jaxlib",
    "numpy",
    "scipy",
    "xarray",
    "zarr",
    "segyio",
    "lasio",
    "numba",
    "optax",
    "blackjax",
)


def run_job(
    job: PathLike, out: PathLike, *, backend: str = "auto", progress: bool = False
) -> dict[str, Any]:
    """Run a job file as ``gpuinv run`` does, and return what it writes to ``summary.json``.

    With `progress`, stages and warnings are printed as they come; without it, the warnings are
    issued as `GpuinvWarning` at the end. A run that fails leaves `out` as it was.
    """
    job, out, began = Path(job), Path(out), time.perf_counter()
    content = read_job(job)
    kind = content.get("kind")
    if kind not in KINDS:
        cause = "no kind of job is given" if kind is None else f"no job is of kind {kind!r}"
        raise InputError(f"{job}: {cause}. {suggest(str(kind), KINDS)} Put kind = '...' first.")
    module = import_module(f"gpuinv.jobs.{kind}")
    settings = check_job(job, content, module.Job)

    from gpuinv.backend.device import use_backend
    from gpuinv.report.html import write_report

    status = Progress(progress)
    with _collected(status) as found, use_backend(backend) as used:
        run = module.Run(settings, Context(status, backend, used, out / RESUME))
        outputs = [*run.outputs(), REPORT, SUMMARY]
        check_folder(out, outputs, [job, *settings.paths()], run.output_bytes())
        with staged(out) as folder:
            results, sections = run.compute(
                folder, {"format_version": FORMAT_VERSION, "backend": used}
            )
            status.stage("Writing the report")
            summary = _plain(
                {
                    "format_version": FORMAT_VERSION,
                    "kind": kind,
                    "job": str(job.absolute()),
                    "backend": used,
                    "versions": versions(),
                    "outputs": outputs,
                    "warnings": found,
                    **results,
                    "elapsed_seconds": round(time.perf_counter() - began, 2),
                }
            )
            write_report(folder / REPORT, run.title, summary, sections)
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            (folder / SUMMARY).write_text(text + "\n", "utf-8", errors="replace")
        if kind in RESUMABLE:
            (out / RESUME).unlink(missing_ok=True)
    for message in [] if progress else found:
        warn(message)
    return summary


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    own = {"gpuinv": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in LIBRARIES}


@contextmanager
def _collected(status: Progress) -> Iterator[list[str]]:
    """Gather each distinct GpuinvWarning, and let other warnings pass."""
    found: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", GpuinvWarning)
        show = warnings.showwarning

        def keep(message: Any, category: Any, *where: Any, **more: Any) -> None:
            if category is not GpuinvWarning:
                show(message, category, *where, **more)
            elif str(message) not in found:
                found.append(str(message))
                status.warning(str(message))

        warnings.showwarning = keep
        yield found


def _plain(value: Any) -> Any:
    """Strict JSON data: NumPy values become Python's, and NaN becomes null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
