"""Kills, full disks, second runs, and jobs that are too big."""

import errno
import json
import os
import resource
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from test_jobs import ONE_WELL, no_figures, run  # noqa: F401

from gpuinv import GpuinvWarning, InputError, run_job
from gpuinv._errors import warn
from gpuinv.backend import pieces
from gpuinv.jobs.execution import folder, journal, resources
from gpuinv.jobs.execution.journal import Journal
from gpuinv.jobs.execution.recorder import Recorder
from gpuinv.jobs.poststack.run import Run
from gpuinv.jobs.progress import Progress
from gpuinv.jobs.scores import Totals

TILED = ONE_WELL + "[inversion]\ntile_traces = 900\n"
pytestmark = pytest.mark.usefixtures("no_figures")


@contextmanager
def interrupted(monkeypatch, method, count):
    """Interrupt a run after so many calls of a journal's method; yields a list of all of them."""
    calls, original = [], getattr(Journal, method)

    def then_stop(*arguments):
        calls.append(original(*arguments))
        if len(calls) == count:
            raise KeyboardInterrupt

    monkeypatch.setattr(journal, "_RARITY", -1)
    monkeypatch.setattr(Journal, method, then_stop)
    with pytest.raises(KeyboardInterrupt):
        yield calls


def test_a_rerun_does_only_the_rest_and_keeps_the_warnings(survey, monkeypatch):
    whole, tiles, piece = run(survey, TILED, "whole"), [], Run._piece

    def counted(*arguments):
        tiles.append(arguments[-1])
        if len(tiles) == 1:
            warn("Of the first tile.")
        return piece(*arguments)

    monkeypatch.setattr(Run, "_piece", counted)
    with interrupted(monkeypatch, "commit", 4):
        run(survey, TILED)
    with pytest.warns(GpuinvWarning, match="Of the first tile"):
        summary, found = run(survey, "title = 'Another'\n" + TILED)
    assert (len(tiles), summary["resumed"]) == (6, True)
    assert summary["metrics"] == whole[0]["metrics"]
    xr.testing.assert_identical(found, whole[1])


def test_changed_settings_or_inputs_are_refused_until_a_restart(survey, monkeypatch):
    with interrupted(monkeypatch, "commit", 2):
        run(survey, TILED)
    with pytest.raises(InputError, match="changed since: inversion.prior_std.*--restart"):
        run(survey, TILED + "prior_std = 0.1")
    with (survey / "seismic.sgy").open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        file.write(b"?")
    with pytest.raises(InputError, match="changed since: the file of seismic"):
        run(survey, TILED)
    (survey / "out" / folder.UNFINISHED / "journal.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        run(survey, TILED)
    assert not run_job(survey / "test.toml", survey / "out", restart=True)["resumed"]


def test_a_lost_volume_and_an_input_that_changes_in_mid_run_are_noticed(survey, monkeypatch):
    with interrupted(monkeypatch, "commit", 3):
        run(survey, TILED)
    next(survey.glob("out/.gpuinv-unfinished/*/zp.sgy")).unlink()
    with pytest.raises(InputError, match="damaged"):
        run(survey, TILED)
    monkeypatch.setattr(Run, "_totals", lambda *_: (survey / "seismic.sgy").touch() or Totals(1))
    with pytest.raises(InputError, match="seismic.sgy changed while"):
        run(survey, TILED, "other")


def test_20_kills_at_random_moments_leave_nothing_half_written(survey):
    summary, _ = run(survey, TILED, "whole")
    paths = [survey / name for name in ("test.toml", "out", "whole")]
    command = [sys.executable, Path(__file__).with_name("killed_runs.py"), *paths, "20"]
    found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert found["resumed"] >= 5
    assert found["left"] == sorted(summary["outputs"])


@pytest.mark.parametrize("fault", [SystemExit, PermissionError])
@pytest.mark.parametrize("move", range(9))
def test_a_fault_at_any_move_into_place_is_made_good(tmp_path, monkeypatch, fault, move):
    def write(place, *names):
        place.mkdir(parents=True)
        for name in names:
            (place / name).write_text(place.name)
        (place / "summary.json").write_text(json.dumps({"outputs": ["summary.json", *names]}))

    def seen():
        return {path.name: path.read_text() for path in out.glob("[ab]")}

    def replace(*paths, original=Path.replace):
        moves.append(paths)
        if len(moves) == move + 1:
            raise fault
        return original(*paths)

    out, moves = tmp_path / "earlier", []
    write(out, "a", "b")
    write(new := out / folder.UNFINISHED / "new", "a")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(fault) if move < 8 else nullcontext():
        folder.publish(out, new, {})
    if (out / "summary.json").exists() or fault is PermissionError:
        assert seen() in ({"a": "earlier", "b": "earlier"}, {"a": "new"})
    folder.finish_moving(out)
    assert seen() == ({"a": "new"} if move else {"a": "earlier", "b": "earlier"})


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 100 MB, which a process holds in a namespace of its own."""
    (place := tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=100m none "$0" && echo mounted && read line'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, place]
    if shutil.which("unshare") is None:
        pytest.skip("no unshare")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("users may not mount a file system here")
        yield Path(f"/proc/{holder.pid}/root{place}")


@contextmanager
def only(room, disk, monkeypatch):
    """Something else fills the disk, once the run has found room on it."""

    def fill(*_):
        (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - room))

    with monkeypatch.context() as patch:
        patch.setattr(resources, "check_disk", fill)
        with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
            yield
    (disk / "ballast").unlink()


def test_a_full_disk_spares_the_earlier_result_and_the_rerun_does_the_rest(
    survey, small_disk, monkeypatch
):
    def files(place):
        found = (path for path in place.rglob("*") if folder.UNFINISHED not in path.parts)
        return {path.relative_to(place): path.read_bytes() for path in found if path.is_file()}

    monkeypatch.setattr(journal, "_RARITY", -1)
    run(survey, TILED + "prior_std = 0.1", "whole")
    (survey / "earlier.toml").write_text(TILED)
    run_job(survey / "earlier.toml", out := small_disk / "out")
    before = files(out)
    for room in (0, 4096, 10**5, 10**6, 10**7, 10**7):
        with only(room, small_disk, monkeypatch):
            run_job(survey / "test.toml", out)
        assert files(out) == before
    assert run_job(survey / "test.toml", out)["resumed"]
    after, whole = files(out), files(survey / "whole")
    assert after.keys() == whole.keys()
    assert {name.name for name in whole if after[name] != whole[name]} <= {
        "summary.json",
        "report.html",
    }


def test_a_limit_on_the_size_of_files_spares_the_earlier_result(survey):
    _, before = run(survey, TILED)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * 10**6, limits[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
            run_job(survey / "test.toml", survey / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    xr.testing.assert_identical(xr.open_zarr(survey / "out/result.zarr", chunks=None), before)
    assert run(survey, TILED)[0]["resumed"]


def test_two_runs_cannot_write_one_folder(survey):
    with folder.claimed(survey / "out"):
        command = [sys.executable, "-m", "gpuinv", "run", "job.toml", "--out", "out"]
        done = subprocess.run(command, cwd=survey, capture_output=True, text=True)
    assert (done.returncode, "another run is writing there" in done.stderr) == (2, True)


def test_a_job_too_big_is_refused_with_its_size(survey, monkeypatch):
    usage = shutil.disk_usage(survey)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1e6))
        with pytest.raises(InputError, match=r"need 0.0\d\d GB, and 0.001 GB are free"):
            run(survey, TILED)
    monkeypatch.setattr(resources, "free_memory", lambda: 1e9)
    with pytest.raises(InputError, match=r"about \d+.\d GB of memory"):
        run_job(survey / "test.toml", survey / "out", workers=40)
    assert not (survey / "out").exists()


def test_a_sum_goes_on_in_pieces_of_another_size(tmp_path, monkeypatch):
    def attempt(size):
        record, sums = Journal(tmp_path, {}), [np.zeros(()), np.zeros(10)]
        record.begin()
        with pieces.using(Recorder(pieces.Runner(), record, Progress(False))):
            pieces.total(work, np.arange(10), sums, size, "Adding")
        return sums

    def work(items):
        done.extend(items)
        return items.sum(), pieces.Patch(items, items**2)

    done = []
    with interrupted(monkeypatch, "replace", 2):
        attempt(3)
    total, squares = attempt(2)
    assert (done, total, squares.tolist()) == (list(range(10)), 45, [n**2 for n in range(10)])
