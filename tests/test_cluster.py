"""Jobs on real dask.distributed schedulers and workers, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from test_drilling_jobs import LINE as PICKED
from test_drilling_jobs import line as picked_line  # noqa: F401
from test_jobs import no_figures  # noqa: F401
from test_resuming import TILED

from gpuinv import GpuinvWarning, InputError, run_job
from gpuinv._errors import warn
from gpuinv.backend.pieces import Cache
from gpuinv.jobs import tomography
from gpuinv.jobs.execution import worker
from gpuinv.jobs.execution.cluster import Cluster, connected
from gpuinv.jobs.execution.local import environments, shares
from gpuinv.jobs.progress import Progress

LINE = """
velocity = {{ path = "{}.npy", spacing = 20 }}
"""
WAVELET = "wavelet.frequency = 8\n"
SURVEY = """
[survey]
sources = [{ start = [100, 10], step = [100, 0], count = 10 }]
receivers = [{ start = [0, 10], step = [40, 0], count = 31 }]
duration = 1
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a cluster that is started as the manual says."""
    file = tmp_path_factory.mktemp("cluster") / "scheduler.json"
    common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    started = [
        subprocess.Popen([sys.executable, "-m", "dask", *own, *common], stderr=subprocess.DEVNULL)
        for own in commands
    ]
    try:
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in started:
            process.kill()
            process.wait()


def both(folder, name, text, **how):
    """Run a job in this process and on workers, and return the two stores."""
    (job := folder / f"{name}.toml").write_text(text)
    summaries = run_job(job, folder / name), run_job(job, folder / "spread" / name, **how)
    assert [summary["workers"] for summary in summaries] == [None, 2]
    assert summaries[1]["warnings"] == summaries[0]["warnings"]
    assert summaries[1]["metrics"] == pytest.approx(summaries[0]["metrics"], rel=1e-3)
    places = folder / name, folder / "spread" / name
    return [xr.open_zarr(place / "result.zarr", chunks=None).load() for place in places]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    start = (1800 + 12.0 * np.arange(31)) * np.ones((61, 1))
    np.save(folder / "start.npy", start)
    np.save(folder / "true.npy", start + 150 * (np.arange(31) > 18))
    (folder / "job.toml").write_text('kind = "model"' + LINE.format("true") + WAVELET + SURVEY)
    run_job(folder / "job.toml", folder / "shots")
    return folder


@pytest.mark.filterwarnings("ignore::gpuinv.GpuinvWarning")
@pytest.mark.parametrize(
    ("kind", "rest"),
    [
        ("model", WAVELET + SURVEY),
        (
            "fwi",
            WAVELET + "inversion = { bands = [6], iterations = 3 }\nuncertainty.realisations = 3",
        ),
        ("rtm", WAVELET),
        ("oneway", WAVELET),
        ("kirchhoff", "migration.delay = 0.16"),
    ],
    ids=lambda value: value if value.isalpha() else "",
)
def test_shots_on_a_users_cluster_equal_the_serial_run(line, scheduler, kind, rest):
    text = f'kind = "{kind}"\n' + 'shots = "shots/shots.sgy"' * (kind != "model")
    serial, spread = both(line, kind, text + LINE.format("start") + rest, scheduler=scheduler)
    for name, values in serial.items():
        limit = 5e-4 * float(np.abs(values).max())
        np.testing.assert_allclose(spread[name], values, atol=limit, rtol=0, err_msg=name)


def test_horizons_on_a_users_cluster_equal_the_serial_run(picked_line, scheduler, monkeypatch):  # noqa: F811
    monkeypatch.setattr(tomography.Run, "sections", lambda *_: [])
    serial, spread = both(picked_line, "t", f'kind = "tomography"\n{PICKED}', scheduler=scheduler)
    xr.testing.assert_allclose(spread, serial, atol=1e-5)


def test_a_worker_keeps_an_argument_within_a_run_but_not_beyond_it(scheduler):
    def count(cache, _):
        cache[len(cache)] = None
        return len(cache)

    with Client(scheduler, set_as_default=False) as client:
        for _ in range(2):  # the first is never released, as if it were killed
            cluster = Cluster(client, None, "cpu", [], Progress(False))
            counts = list(cluster.each(partial(count, Cache()), range(4), "", False, False))
            assert counts[0] == 1 < max(counts)


def test_a_piece_that_reaches_an_unfit_worker_is_run_elsewhere(scheduler, monkeypatch):
    """The scheduler may give a dead worker's piece to any other, as the first one is here."""

    def set_version(text):
        worker.numerical_versions()["numpy"] = text

    with Client(scheduler, set_as_default=False) as client:
        cluster = Cluster(client, None, "cpu", [], Progress(False))
        (fit, unfit), submit = list(cluster.known), cluster._submit
        places = iter([unfit])

        def astray(*call, workers, **_):
            return submit(*call, workers=[next(places, workers[0])])

        monkeypatch.setattr(cluster, "_submit", astray)
        client.run(set_version, "0.1", workers=[unfit])
        try:
            with pytest.raises(InputError, match="has numpy 0.1"):
                Cluster(client, None, "cpu", [], Progress(False))
            cluster.known, cluster._refused = {fit: cluster.known[fit]}, {unfit}
            found = list(cluster.each(lambda _: os.getpid(), range(3), "", False, False))
            assert found == [client.run(os.getpid)[fit]] * 3
        finally:
            client.run(set_version, np.__version__, workers=[unfit])


def workers():
    return [own for own in psutil.Process().children() if "execution.worker" in str(own.cmdline())]


@pytest.mark.usefixtures("no_figures")
def test_tiles_are_the_serial_runs_though_a_worker_is_killed(survey):
    def kill_one_that_has_begun():
        while not (ended.is_set() or list(survey.glob("spread/tiles/.gpuinv-unfinished/*/zp.sgy"))):
            time.sleep(0.01)
        killed.append(victim := workers()[0])
        victim.kill()

    ended, killed = threading.Event(), []
    threading.Thread(target=kill_one_that_has_begun).start()
    try:
        serial, spread = both(survey, "tiles", TILED.replace("900", "90"), workers=2)
    finally:
        ended.set()
    assert (len(killed), workers()) == (1, [])
    xr.testing.assert_allclose(spread, serial, rtol=1e-6)


def test_local_workers_share_the_cores_and_outlive_a_death(tmp_path):
    def piece(number):
        if number == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        if number == 3:
            warn("From a worker.")
        if number < 0:
            raise InputError("Bad input there.")
        heard = {own.laddr.ip for own in psutil.Process().net_connections()}
        return number, tuple(psutil.Process().cpu_affinity()), heard

    with connected(environments(2, 0), None, "json", "cpu", [], Progress(False)) as cluster:
        with pytest.warns(GpuinvWarning, match="From a worker"):
            numbers, cores, heard = zip(
                *cluster.each(piece, range(8), "", False, False), strict=True
            )
        with pytest.raises(InputError, match="Bad input there"):
            list(cluster.each(piece, [-1], "", False, False))
        ours = {own.laddr.ip for own in psutil.Process().net_connections()}
    assert numbers == tuple(range(8))
    assert max(map(len, cores)) <= -(-len(psutil.Process().cpu_affinity()) // 2)
    assert ours.union(*heard) == {"127.0.0.1"}


def test_each_worker_gets_its_own_cores_and_gpu(monkeypatch):
    assert shares(range(7), 3) == [[0, 1], [2, 3], [4, 5, 6]]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    assert [own["CUDA_VISIBLE_DEVICES"] for own, _ in environments(2, 2)] == ["3", "5"]
    with pytest.raises(InputError, match="3 workers for 2 GPUs"):
        environments(3, 2)


def test_bad_flags_and_a_scheduler_that_is_not_there(example, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="either a scheduler or"):
        run_job(example / "job.toml", tmp_path, workers=2, scheduler="tcp://127.0.0.1:1")
    monkeypatch.setattr("gpuinv.jobs.execution.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="No scheduler answers"):
            run_job(example / "job.toml", tmp_path, scheduler=address)
    assert not list(tmp_path.iterdir())
