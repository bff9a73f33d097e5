"""Run a job file: what every kind of job shares."""

import json
import math
import platform
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from gpuinv import __version__
from gpuinv._errors import GpuinvWarning, InputError, suggest, warn
from gpuinv.backend import pieces
from gpuinv.io.text import PathLike
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution import folder, resources
from gpuinv.jobs.execution.folder import SUMMARY
from gpuinv.jobs.execution.journal import Journal, identity, is_of
from gpuinv.jobs.execution.local import environments, planned
from gpuinv.jobs.execution.recorder import Recorder
from gpuinv.jobs.notes import named
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.settings import check_job, read_job

FORMAT_VERSION = 1
REPORT = "report.html"
_WORTH_KEEPING = 60  # s of work, which a refusal in mid-run then leaves for a rerun

# Each is a module of this package with the classes `Job` (its settings) and `Run`, and `METRICS`.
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
_IN_ONE_PIECE = ("clinoform",)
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
    job: PathLike,
    out: PathLike,
    *,
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Run a job file as ``gpuinv run`` does, and return what it writes to ``summary.json``.

    A run that fails leaves any earlier result in `out` as it was. The same call then goes on from
    the pieces that were finished.

    Parameters
    ----------
    workers : how many processes to start on this machine. They share its cores, and each takes a
        GPU if there are any. By default the job runs in this process.
    scheduler : instead, the address of a dask.distributed scheduler whose workers are to be used.
    restart : throw away an unfinished run in `out`, rather than go on with it.
    progress : print stages and warnings as they come. Otherwise the warnings are issued as
        `GpuinvWarning` at the end.
    """
    job, out, began = Path(job), Path(out).absolute(), time.perf_counter()
    if workers is not None and (scheduler or type(workers) is not int or workers < 1):
        raise InputError("Give either a scheduler or a number of workers, which is 1 or more.")
    module, settings = load_job(job)

    from gpuinv.backend.device import use_backend
    from gpuinv.jobs.volumes import stored_backend

    status = Progress(progress)
    with _collected(status) as found, use_backend(backend) as used, folder.claimed(out):
        same = is_of(out, this := identity(settings, used)) and not restart
        if folder.finish_moving(out):
            status.stage("An interrupted run had finished, and its files are now in place")
            if same:
                return json.loads((out / SUMMARY).read_text("utf-8"))
        journal = Journal(out, this, found, settings.paths(), restart)
        run = module.Run(settings, Context(status, backend, used))
        outputs, inputs = [*run.outputs(), REPORT, SUMMARY], settings.paths()
        folder.check_names(out, outputs, [job, *inputs])
        if settings.kind in _IN_ONE_PIECE and (workers or scheduler):
            status.stage(f"A {settings.kind} job is one piece of work, so it runs in this process")
            workers = scheduler = None
        with pieces.using(planned(workers)):
            needs = run.needs()
        resources.check_disk(out, needs.disk - journal.used_bytes())
        memory = resources.check_memory(needs, 0 if scheduler else workers, [])
        with _crew(workers, scheduler, module.__name__, used, [*inputs, out], status) as crew:
            if scheduler:
                with pieces.using(crew):
                    resources.check_memory(run.needs(), 0, crew.hosts())
            with _kept_if_worth_it(journal, status), pieces.using(Recorder(crew, journal, status)):
                attrs = {"format_version": FORMAT_VERSION, "kind": settings.kind, "backend": used}
                results, sections = run.compute(journal.new, attrs | {"version": __version__})
        journal.commit()
        summary = {
            "format_version": FORMAT_VERSION,
            "kind": settings.kind,
            "job": str(job.absolute()),
            "backend": stored_backend(journal.new),
            "workers": crew.workers if workers or scheduler else None,
            "resumed": journal.resumed,
            "versions": versions(),
            "outputs": outputs,
            "warnings": found,
            **results,
            "notes": named(results["notes"]),
            "estimated_bytes": {"disk": int(needs.disk), "memory": int(memory)},
            "elapsed_seconds": round(time.perf_counter() - began, 2),
        }
        status.stage("Writing the report")
        summary = _write_summary(journal.new, run.title, summary, sections, module.METRICS)
        folder.publish(out, journal.new, journal.flushed)
    for message in [] if progress else found:
        warn(message)
    return summary


def load_job(path: Path) -> tuple[ModuleType, Any]:
    """The module of a job file's kind, and its checked settings."""
    content = read_job(path)
    kind = content.get("kind")
    if kind not in KINDS:
        cause = "no kind of job is given" if kind is None else f"no job is of kind {kind!r}"
        raise InputError(f"{path}: {cause}. {suggest(str(kind), KINDS)} Put kind = '...' first.")
    module = import_module(f"gpuinv.jobs.{kind}")
    return module, check_job(path, content, module.Job)


def _crew(
    workers: int | None, scheduler: str | None, module: str, backend: str, *run: Any
) -> AbstractContextManager[Any]:
    if not (workers or scheduler):
        return nullcontext(pieces.Runner())
    from gpuinv.backend.device import cuda_devices
    from gpuinv.jobs.execution.cluster import connected

    seats = environments(workers, len(cuda_devices()) * (backend == "cuda")) if workers else []
    return connected(seats, scheduler, module, backend, *run)


@contextmanager
def _kept_if_worth_it(journal: Journal, status: Progress) -> Iterator[None]:
    """Go on from a journal. Bad input must be changed, so a short run that meets it leaves none."""
    began = time.monotonic()
    journal.begin()
    if journal.resumed:
        status.stage("Going on with the unfinished run")
    for message in journal.earlier_warnings:
        warn(message)
    try:
        yield
    except BaseException as error:
        brief = not journal.resumed and time.monotonic() - began < _WORTH_KEEPING
        if not journal.counts or (brief and isinstance(error, InputError)):
            folder.discard(journal.out)
        else:
            status.stage("The finished pieces are kept. The same command goes on from them.")
        raise


def _write_summary(
    place: Path, title: str, summary: dict[str, Any], sections: Any, meanings: dict[str, str]
) -> Any:
    from gpuinv.report.html import write_report

    summary = _plain(summary)
    write_report(place / REPORT, title, summary, sections, meanings)
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    (place / SUMMARY).write_text(text + "\n", "utf-8", errors="replace")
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
