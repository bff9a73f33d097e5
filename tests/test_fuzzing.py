"""Seeded damage to tables, SEG-Y headers and job files gives a result or a message, and soon.

GPUINV_FUZZ_ROUNDS asks for more rounds.
"""

import contextlib
import os
import random
import re
import resource
import signal
import warnings
from importlib.resources import files

import numpy as np
import psutil
import pytest
import xarray as xr
from test_text_readers import LAS, LOGS

import gpuinv
from gpuinv import InputError, examples
from gpuinv.io.describe import describe
from gpuinv.io.model import read_model
from gpuinv.io.picks import read_picks
from gpuinv.io.positions import read_positions
from gpuinv.io.readings import read_readings
from gpuinv.io.segy import SegyFile
from gpuinv.io.shots import read_shots
from gpuinv.io.wavelet import read_source, read_wavelet
from gpuinv.jobs.run import load_job

ROUNDS = int(os.environ.get("GPUINV_FUZZ_ROUNDS", "50"))
WORDS = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 30,
    "1,5",
    "\0",
    '"',
    "~A",
    "é",
    "\n",
]
VALUES = [
    "0",
    "-1",
    "1e308",
    "nan",
    "true",
    '""',
    '"\\u0000"',
    '"~x/y"',
    "[]",
    "[[]]",
    "{}",
    "[1, 2, 3]",
]
VALUES += ["9" * 5000, f'"{"x" * 5000}"', "1979-05-27", "{ path = 1 }", "[" * 2000]
TABLES = {
    "las": (LAS, gpuinv.read_well),
    "logs": (LOGS, gpuinv.read_well),
    "checkshot": ("MD (m),TWT (ms)\n500,520\n1000,950\n1500,1320\n", gpuinv.read_checkshot),
    "deviation": ("MD INC AZI\n0 0 0\n500 10 45\n900 30 50\n", gpuinv.read_deviation),
    "horizon": ("iline,xline,time\n1,1,1500\n1,2,1504\n2,1,1508\n", gpuinv.read_horizon),
    "positions": ("sx,sy,gx,gy\n0,0,100,0\n0,0,200,0\n50,0,150,0\n", read_positions),
    "picks": ("horizon,source_x,receiver_x,time\nA,0,100,1.2\nA,0,200,1.3\n", read_picks),
    "pressures": (
        "MD (m),Pressure (MPa)\n900,9.5\n1200,14\n",
        lambda p: read_readings(p, "pressures"),
    ),
    "wavelet": ("-8 0\n-4 -0.5\n0 1\n4 -0.5\n8 0\n", lambda path: read_wavelet(path, 0.004)),
    "source": ("0 0\n4 -0.5\n8 1\n12 -0.5\n16 0\n", lambda path: read_source(path, 0.004, 50)),
}


@contextlib.contextmanager
def watched(content):
    """Fail on any other exception, on ten seconds' work, or on a gigabyte more of memory."""

    def hung(*_):
        pytest.fail(f"no answer for {content!r:.2000}")

    limits, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, hung)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, limits[1]))
    signal.setitimer(signal.ITIMER_PROF, 10)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            yield
    except Exception as error:
        error.add_note(f"{content!r:.2000}")
        raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(r"([\s,]+)" if rng.random() < 0.7 else r"(\n)", text)
        at = rng.randrange(len(parts))
        parts[at] = rng.choice([*WORDS, rng.choice(parts), parts[at] * 3, parts[at][:-1]])
        text = "".join(parts)
    return text


@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind):
    (text, reader), rng, read = TABLES[kind], random.Random(0), 0
    for _ in range(ROUNDS):
        (tmp_path / "a.txt").write_text(content := damaged(text, rng), "utf-8")
        with watched(content):
            describe(tmp_path / "a.txt")
        with watched(content):
            read += reader(tmp_path / "a.txt") is not None
    assert 0 < read < ROUNDS


def test_segy_headers(tmp_path):
    coords = {"iline": [1, 2, 3], "xline": [5, 6], "time": 0.004 * np.arange(10)}
    gpuinv.write_segy(path := tmp_path / "a.sgy", xr.DataArray(np.ones((3, 2, 10)), coords))
    sound, rng, read = path.read_bytes(), random.Random(0), 0
    fields = [*range(3212, 3228, 2), 3254, 3268, 3272, 3296, *range(3500, 3532, 2)]
    fields += [
        3600 + 280 * n + b
        for n in (0, 3)
        for b in (8, 28, 36, 70, 72, 80, 108, 114, 116, 168, 180, 188, 192, 214)
    ]
    for _ in range(4 * ROUNDS):
        content, changes = bytearray(sound), []
        for at in rng.sample(fields, rng.randint(1, 4)):
            word = rng.choice(
                [b"\0\0", b"\xff\xff", b"\x7f\xff", b"\x80\0", b"\2\0", b"\0\1", rng.randbytes(4)]
            )
            content[at : at + len(word)] = word
            changes.append((at, word))
        path.write_bytes(content[: rng.choice([None] * 9 + [rng.randrange(len(sound))])])
        for reader in (describe, read_model, lambda p: read_shots(SegyFile(p), 5, 5, np.ones(2))):
            with watched(changes):
                reader(path)
        with watched(changes):
            read += gpuinv.read_segy(path).size > 0
    assert 0 < read < 4 * ROUNDS


@pytest.mark.parametrize("name", examples.EXAMPLES)
def test_job_files(tmp_path, name):
    text, rng = (files(examples) / f"{name}.toml").read_text("utf-8"), random.Random(0)
    for file in re.findall(r'"([\w-]+\.\w+)"', text):
        (tmp_path / file).touch()
    (job := tmp_path / "job.toml").write_text(text, "utf-8")
    assert name.startswith(load_job(job)[1].kind)
    lines = text.splitlines()
    keyed = [n for n, line in enumerate(lines) if re.match(r"(# )?\w+ = ", line)]
    for _ in range(ROUNDS):
        changed, at = list(lines), rng.choice(keyed)
        line = f"{lines[at].removeprefix('# ').split()[0]} = {rng.choice(VALUES)}"
        changed[at] = line if rng.random() < 0.8 else damaged(lines[at], rng)
        job.write_text("\n".join(changed), "utf-8")
        with watched(changed[at]):
            load_job(job)
