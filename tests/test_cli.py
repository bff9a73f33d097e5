"""The commands, as separate processes."""

import json
import os
import subprocess
import sys

import pytest

import gpuinv
from gpuinv.backend.device import cuda_devices
from gpuinv.io.describe import describe, outline


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def cli(*arguments, **environment):
    return python("-m", "gpuinv", *arguments, **environment)


@pytest.mark.parametrize("file", [None, "seismic.sgy", "A-1.las", "top.csv"])
def test_help_and_info_stay_light(example, file):
    arguments = ["info", example / file] if file else ["--help"]
    done = python("-X", "importtime", "-m", "gpuinv", *arguments)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in loaded
    assert not loaded & {"jax", "numba", "matplotlib", *([] if file else ["numpy"])}


def test_info_as_json(example):
    facts = json.loads(cli("info", example / "seismic.sgy", "--json").stdout)
    assert (facts["format_version"], facts["attributes"]["dt"]) == (1, 0.004)
    assert (facts["variables"][0]["name"], facts["variables"][0]["min"]) == ("iline", 101)


def test_info_has_one_form_for_every_file(example):
    shared = {"attributes", "variables", "notes", "warnings"}
    for name in ("seismic.sgy", "A-1.las", "top.csv"):
        facts = describe(example / name)
        assert set(facts) == {"format_version", "path", "kind", "readings", *shared}
        assert all(set(reading) == {"name", "error", *shared} for reading in facts["readings"])
        rows = [row for part in (facts, *facts["readings"]) for row in part["variables"]]
        assert all(set(row) == {"name", "unit", "count", "min", "max"} for row in rows)


def test_info_on_any_names_and_on_wavelets(save):
    lines = list(outline(describe(save("count,min,Depth [ft MD]\n1,2,3\n4,5,6\n"))))
    assert {"  count: 1 to 4, 2 values", "  Depth (ft MD): 3 to 6, 2 values"} <= set(lines)
    for text, step in (("time (ms),amplitude\n-4,-1\n0,2\n4,-1\n", 0.004), ("-1\n2\n-1\n", None)):
        read = {r["name"]: r for r in describe(save(text))["readings"] if not r["error"]}
        assert (list(read), read["wavelet"]["attributes"].get("dt")) == (["wavelet"], step)


def test_examples_are_listed_and_never_overwrite(survey):
    assert "poststack" in cli("example").stdout
    (survey / "job.toml").write_text("mine")
    done = cli("example", "poststack", survey)
    assert (done.returncode, (survey / "job.toml").read_text()) == (2, "mine")


def test_bad_input_exits_with_two_and_one_message(tmp_path):
    done = cli("run", tmp_path / "none.toml", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr == f"Error: {tmp_path / 'none.toml'}: no such file. Check the path.\n"


def test_a_missing_back_end_says_how_to_install_it(example, tmp_path):
    if cuda_devices():
        pytest.skip("this machine has a GPU")
    done = cli("run", example / "job.toml", "--out", tmp_path, GPUINV_BACKEND="cuda")
    assert done.returncode == 2
    assert "cuda12" in done.stderr


def test_doctor():
    done = cli("doctor")
    assert done.returncode == 0
    assert done.stdout.count("(cpu): ok") == 6


def test_the_users_gpu_memory_policy_is_kept(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    code = "import os, gpuinv; print(os.environ.get('XLA_PYTHON_CLIENT_PREALLOCATE'))"
    assert python("-c", code).stdout == "false\n"
    assert python("-c", code, XLA_CLIENT_MEM_FRACTION="0.5").stdout == "None\n"


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(gpuinv, name).__doc__ for name in gpuinv.__all__)
