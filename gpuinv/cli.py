"""Commands and flags. Each command imports what it needs, so that --help is instant."""

import gc
import json
import shlex
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gpuinv import InputError, __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gpuinv {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Seismic inversion with honest uncertainty. Start with: gpuinv example poststack demo"""


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list them.")
    ] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Default: NAME.")] = None,
) -> None:
    """Write a commented job file and its input files."""
    from gpuinv.examples import EXAMPLES, write_example

    if name is None:
        _show(EXAMPLES)
        return
    job = write_example(name, folder or Path(name))
    command = shlex.join(["gpuinv", "run", str(job), "--out", str(job.parent / "result")])
    print(f"Wrote {job} and its input files. Run it with:\n  {command}")


@app.command()
def run(
    job: Annotated[Path, typer.Argument(metavar="JOB", help="A job file.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")],
    backend: Annotated[
        str, typer.Option(metavar="B", help="auto, cuda, cpu or reference; also GPUINV_BACKEND.")
    ] = "auto",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Start N processes here, each with any one GPU.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Throw away an unfinished run in DIR.")
    ] = False,
) -> None:
    """Run a job: volumes, a report and a summary. After a kill, the same command goes on."""
    from gpuinv.backend.environment import keep_compiled_programs

    keep_compiled_programs()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to tidy up
    from gpuinv.jobs.run import REPORT, load_job, run_job

    gc.disable()  # the imports make many lasting objects, which it would go over and over
    try:
        load_job(job)
    finally:
        gc.freeze()
        gc.enable()
    metrics = run_job(
        job,
        out,
        backend=backend,
        workers=workers,
        scheduler=scheduler,
        restart=restart,
        progress=True,
    )["metrics"]
    _show(
        {
            name: f"{value:.3g}" if isinstance(value, float) else value
            for name, value in metrics.items()
            if value is not None
        }
    )
    print(f"Report: {(out / REPORT).absolute()}")


@app.command()
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="SEG-Y, SU, LAS or a table.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a file holds, and what was inferred."""
    from gpuinv.io.describe import describe, outline

    facts = describe(file)
    print(json.dumps(facts, indent=2) if as_json else _printable("\n".join(outline(facts))))


@app.command()
def doctor() -> None:
    """Show devices and versions, and check each kernel."""
    from gpuinv.jobs.doctor import examine

    findings, healthy = examine()
    _show(findings)
    raise typer.Exit(0 if healthy else 1)


def _show(facts: dict[str, Any], indent: str = "") -> None:
    """Print nested facts as an outline."""
    for name, value in facts.items():
        if not isinstance(value, dict | list):
            print(_printable(f"{indent}{name}: {'unknown' if value is None else value}"))
        elif value:
            print(_printable(f"{indent}{name}:"))
            if isinstance(value, dict):
                _show(value, indent + "  ")
            else:
                print("\n".join(_printable(f"{indent}  - {item}") for item in value))


def _printable(text: str) -> str:
    """Text from files, without control codes or characters that the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    return text.encode(encoding, "replace").decode(encoding)


def main() -> None:
    """Run the command line. Bad input exits with 2, and a failing machine with 1."""
    try:
        app(prog_name="gpuinv")
    except (InputError, OSError) as error:
        print(_printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        print(f"Error: out of memory. {error}", file=sys.stderr)
        sys.exit(1)
