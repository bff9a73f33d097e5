import os
import shutil
from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import settings

from gpuinv.backend.environment import keep_compiled_programs
from gpuinv.examples import write_example

# Compiling is most of the tests' time. XLA's older code generator, optimising less, saves a third.
if metadata.version("jaxlib").startswith("0.10."):
    quick = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
    os.environ.setdefault("XLA_FLAGS", f"--xla_cpu_use_fusion_emitters=false {quick}")

keep_compiled_programs()  # the tests' processes then share them

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("GPUINV_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}: set GPUINV_DATA")
    return folder


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The post-stack example's folder. Tests must not change it."""
    return write_example("poststack", tmp_path_factory.mktemp("example")).parent


@pytest.fixture
def survey(example, tmp_path):
    """A copy of the example to change."""
    return shutil.copytree(example, tmp_path / "survey")


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.txt", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
