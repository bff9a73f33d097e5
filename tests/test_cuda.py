"""The CUDA sources: compiled for real GPUs, and run on the host through the real launcher."""

import os
import re
import subprocess
import sys
from pathlib import Path

import cuda_on_host
import numpy as np
import pytest

import gpuinv
from gpuinv import GpuinvWarning, InputError
from gpuinv.backend import cuda, device, proof
from gpuinv.kernels.distances import check as distances
from gpuinv.kernels.rays import check

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs NVRTC and g++ on Linux")
SOURCES = sorted(cuda.source_folder().glob("*.cu"))
ONE_RAY = (np.full((5, 5), 2000.0), 100, [(0, 0)], [(3, 4)], 0.1)
HISTOGRAM = """
extern "C" __global__ void histogram(const int* values, int* counts, int* largest, int size) {
  __shared__ int local[8];
  int thread = threadIdx.y * blockDim.x + threadIdx.x;
  int index = blockIdx.x * blockDim.x * blockDim.y + thread;
  if (thread < 8) local[thread] = 0;
  __syncthreads();
  if (index < size) atomicAdd(local + values[index], 1);
  __syncthreads();
  if (thread < 8) atomicAdd(counts + thread, local[thread]);
  if (index < size) atomicMax(largest, index);
}
"""


@pytest.fixture
def host_gpu(monkeypatch):
    """A machine whose GPU is the host."""
    monkeypatch.setitem(sys.modules, "cupy", cuda_on_host)
    monkeypatch.setattr(device, "cuda_devices", lambda: ["host"])
    monkeypatch.delenv("GPUINV_BACKEND", raising=False)
    proof.cuda_fault.cache_clear()
    yield cuda_on_host.device
    proof.cuda_fault.cache_clear()


def compile_for(code, architecture, *options):
    """The assembler's (stack, spill stores, spill loads) bytes for each function."""
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(code.encode(), b"kernel.cu", 0, [], [])
    flags = [*cuda.OPTIONS, *options, f"-arch={architecture}", "--ptxas-options=-v"]
    (result,) = nvrtc.nvrtcCompileProgram(program, len(flags), [flag.encode() for flag in flags])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert result == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    assert "warning" not in log.decode()
    pattern = r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    return np.array(re.findall(pattern, log.decode()), int)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_kernels_compile_without_spills(source, architecture):
    usage = compile_for(source.read_text(), architecture, "-ftz=true")  # CuPy adds that option
    assert len(usage) >= source.read_text().count("__global__") > 0
    assert not usage.any()


def test_a_spill_would_be_seen():
    starved = (
        (cuda.source_folder() / "rays.cu").read_text().replace("bounds__(128, 2)", "bounds__(1024)")
    )
    assert compile_for(starved, "sm_80")[:, 1].any()


def test_the_shim_has_shared_memory_barriers_and_atomics():
    values, cupy = np.random.default_rng(0).integers(8, size=333, dtype=np.int32), cuda_on_host
    counts, largest = cupy.zeros(8, np.int32), cupy.zeros(1, np.int32)
    kernel = cupy.RawModule(code=HISTOGRAM).get_function("histogram")
    kernel((6,), (16, 4), (cupy.asarray(values), counts, largest, np.int32(333)))
    np.testing.assert_array_equal(cupy.asnumpy(counts), np.bincount(values))
    assert cupy.asnumpy(largest) == 332
    with pytest.raises(TypeError, match="argument 4"):
        kernel((6,), (16, 4), (cupy.asarray(values), counts, largest, 333))


@pytest.mark.parametrize("count", [1, 141])
def test_the_ray_kernel_equals_numpy(host_gpu, count):
    assert check.mismatch("cuda", count) < proof.TOLERANCE


def test_the_distance_kernels_equal_numpy_in_little_memory(host_gpu, monkeypatch):
    assert distances.mismatch("cuda") < proof.TOLERANCE
    first, second = np.random.default_rng(0).normal(size=(2, 40, 12))
    proof.cuda_fault(distances.mismatch)
    for metric, memory in (("euclidean", 9000), ("procrustes", 170_000)):
        monkeypatch.setattr(host_gpu, "total", memory)
        before, found = host_gpu.launches, gpuinv.distance_map(first, [second], 5, metric)
        assert (found.backend, host_gpu.launches - before > 4) == ("cuda", True)
        exact = gpuinv.distance_map(first, [second], 5, metric, backend="reference")
        np.testing.assert_allclose(found, exact, atol=1e-5)


def test_batches_follow_free_memory(host_gpu, monkeypatch):
    monkeypatch.setattr(host_gpu, "total", 150_000)
    before = host_gpu.launches
    assert check.mismatch("cuda") < proof.TOLERANCE
    assert host_gpu.launches - before > 4


def test_the_kernels_under_address_sanitizer():
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}.so"], text=True).strip()
        for name in ("libasan", "libstdc++")
    ]
    code = (
        "import sys, cuda_on_host; sys.modules['cupy'] = cuda_on_host\n"
        "from gpuinv.kernels.rays import check, cuda, trace\n"
        "for cube in (True, False):\n"
        "    scene, starts = check._case(cube, 141)\n"
        "    scene.actions[-1] = 1\n"
        "    trace(scene, starts, 'cuda', 4, 20)\n"
        "from gpuinv.kernels.distances.check import mismatch; mismatch('cuda')\n"
        "print('clean', flush=True)\n"
        "trace(scene._replace(coefficients=scene.coefficients[:-40]), starts, 'cuda')"
    )
    environment = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "clean\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr  # the cut array, so the sanitizer was at work


def test_auto_takes_a_kernel_that_is_right(host_gpu):
    found = gpuinv.trace_rays(*ONE_RAY)
    assert found.attrs["backend"] == "cuda"
    np.testing.assert_allclose(found.position, [(120, 160)], atol=1e-3)


def test_auto_leaves_a_kernel_that_is_wrong(host_gpu, monkeypatch):
    code = (cuda.source_folder() / "rays.cu").read_text().replace("2 * f.value", "2.1f * f.value")
    monkeypatch.setattr(cuda, "_module", lambda *_: cuda_on_host.RawModule(code=code))
    with pytest.warns(GpuinvWarning, match="differs from its reference"):
        assert gpuinv.trace_rays(*ONE_RAY).attrs["backend"] == "cpu"
    with pytest.raises(InputError, match="differs from its reference"):
        gpuinv.trace_rays(*ONE_RAY, backend="cuda")


def test_without_cupy_the_error_says_how_to_install_it(host_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match="cuda12"):
        gpuinv.trace_rays(*ONE_RAY, backend="cuda")


@pytest.mark.gpu
@pytest.mark.parametrize("mismatch", [check.mismatch, distances.mismatch])
def test_the_kernels_on_a_real_device(mismatch):
    if not device.cuda_devices():
        pytest.skip("no CUDA device")
    assert mismatch("cuda") < proof.TOLERANCE
