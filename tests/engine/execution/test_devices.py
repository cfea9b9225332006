import ctypes
import os
import re
import shutil
import subprocess
import sys

import pytest

from ictal.errors import IctalError, collect_warnings
from ictal.execution import devices, probes
from ictal.execution.devices import choose_backends
from ictal.execution.executor import Executor
from ictal.execution.memory import memory_limit
from ictal.execution.workload import Workload
from ictal_kernels.backends import Backend
from support.gpu.fixtures import emulate

__all__ = ["emulate"]


@pytest.fixture
def driver(monkeypatch):
    """Sets what NVIDIA's driver reports; at first, that there is none."""

    def report(*found):
        monkeypatch.setattr(devices, "nvidia_driver", lambda: devices.Driver(*found))

    monkeypatch.setattr(devices, "is_apple_silicon", lambda: False)
    report()
    return report


@pytest.fixture
def node(emulate, monkeypatch):
    """Emulated GPUs whose first-use check is only its cheapest part."""
    monkeypatch.setattr(probes, "PROBES", {"resampling": probes._resampling})
    return lambda **options: emulate(find_races=False, **options)


def chosen(*request, **options):
    return [backend.device for backend in choose_backends(*request, **options).backends]


def test_without_a_gpu_nothing_heavy_is_imported():
    code = (
        "import os, sys; os.environ['CUDA_VISIBLE_DEVICES'] = ''\n"
        "from ictal.execution.devices import choose_backends\n"
        "print(*choose_backends().backends, {'cupy', 'torch', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"numba on cpu set()"


@pytest.mark.parametrize(
    ("device", "backend", "message"),
    [
        ("cuda", "auto", r'no NVIDIA GPU.*pip install "\.\[cuda12\]".*--device cpu'),
        ("auto", "cupy", r'no NVIDIA GPU.*pip install "\.\[cuda12\]"'),
        ("cuda:0", "torch", r'no NVIDIA GPU.*pip install "\.\[torch\]"'),
        ("mps", "auto", r'Apple silicon.*pip install "\.\[torch\]"'),
        ("cpu", "cupy", "runs on cuda, not on cpu"),
        ("cuda", "numba", "runs on cpu, not on cuda"),
        ("gpu", "auto", "choose auto, cpu, cuda, cuda:N or mps"),
        ("cuda:-1", "auto", "no device 'cuda:-1'"),
        ("auto", "jax", "choose auto, numba, numpy, cupy, torch"),
    ],
)
def test_what_is_asked_for_and_absent_is_an_error(driver, device, backend, message):
    with pytest.raises(IctalError, match=message):
        choose_backends(device, backend)


@pytest.mark.parametrize(
    ("version", "remedy"), [((13, 0), 'pip install ".[cuda12]"'), ((11, 8), "version 525")]
)
def test_a_gpu_that_lacks_software_is_not_passed_over_in_silence(
    driver, monkeypatch, version, remedy
):
    driver(1, version)
    for library in ("cupy", "torch"):
        monkeypatch.setitem(sys.modules, library, None)
    choice = choose_backends()
    assert choice.backends == (Backend("numba"),)
    assert choice.reason.startswith("there is a GPU, but ")
    assert remedy in choice.reason
    with pytest.raises(IctalError, match=re.escape(remedy)):
        choose_backends("cuda")


def test_every_gpu_is_used_unless_one_is_named(node):
    node(gpus=3)
    assert chosen() == chosen("cuda", "cupy") == ["cuda:0", "cuda:1", "cuda:2"]
    assert chosen("cuda:1") == ["cuda:1"]
    assert chosen("cpu") == ["cpu"]
    with pytest.raises(IctalError, match="the GPUs here are cuda:0, cuda:1, cuda:2"):
        choose_backends("cuda:3")


def test_a_cluster_worker_touches_only_its_own_gpu(node):
    machine = node(gpus=3)
    assert chosen(first_only=True) == ["cuda:0"]
    assert {launch.gpu for launch in machine.launches} == {0}


def test_a_gpu_is_checked_once_for_each_version(node, monkeypatch):
    machine, said = node(), []
    for _ in range(2):
        choose_backends(say=said.append)
    assert len(machine.launches) == len(said) == 1
    monkeypatch.setattr("ictal.execution.devices.__version__", "99")
    choose_backends()
    assert len(machine.launches) == 2


def test_a_wrong_answer_stops_even_auto_and_every_time(node):
    node(edit=lambda source: source.replace("int tap = 0;", "int tap = 2;"))
    for _ in range(2):
        with pytest.raises(IctalError, match="does not give the CPU's answer for resampling"):
            choose_backends()


def test_a_gpu_that_cannot_run_is_left_out_with_the_reason(node):
    machine = node()
    choose_backends()
    machine.memory = 0
    choice = choose_backends()
    assert choice.backends == (Backend("numba"),)
    assert "cupy on cuda:0 failed (Out of memory" in choice.reason
    with pytest.raises(IctalError, match="Out of memory"):
        choose_backends("cuda")


def test_each_kernel_is_checked_when_a_job_first_needs_it(node, monkeypatch):
    node(edit=lambda source: source.replace("int tap = 0;", "int tap = 2;"))
    monkeypatch.setitem(probes.PROBES, "thresholds", probes._thresholds)
    assert chosen("auto", "auto", Workload(("thresholds",))) == ["cuda:0"]
    with pytest.raises(IctalError, match="for resampling"):
        choose_backends("auto", "auto", Workload(("thresholds", "resampling")))


def test_auto_leaves_the_gpu_to_the_jobs_that_gain_and_says_why(node):
    machine = node()
    slower = Workload(("resampling",), suits_gpu=False, reason="copying is slow")
    choice = choose_backends(workload=slower)
    assert choice == ((Backend("numba"),), "there is a GPU, but copying is slow")
    assert not machine.calls
    assert chosen("cuda", "auto", slower) == chosen("auto", "cupy", slower) == ["cuda:0"]
    faster = Workload(("resampling",), reason="it is fused")
    assert choose_backends(workload=faster).reason == "a GPU was found, and it is fused"


@pytest.mark.parametrize(("cores", "gpus", "threads"), [(2, 1, 3), (96, 1, 8), (12, 2, 12)])
def test_a_gpu_gets_a_bounded_number_of_threads(node, monkeypatch, cores, gpus, threads):
    node(gpus=gpus)
    monkeypatch.setattr("ictal.execution.threads.CPU_COUNT", cores)
    with Executor(quiet=True) as executor:
        assert executor.threads == threads


@pytest.fixture
def cu_init(tmp_path, monkeypatch):
    """A real library in the driver's place, whose cuInit returns the code that it is given."""

    def install(code):
        source, library = tmp_path / "driver.c", tmp_path / "driver.so"
        source.write_text(
            f"int cuInit(unsigned flags) {{ return {code}; }}\n"
            "int cuDriverGetVersion(int* version) { *version = 12040; return 0; }\n"
            "int cuGetErrorName(int code, const char** name) {\n"
            '  *name = code == 802 ? "CUDA_ERROR_SYSTEM_NOT_READY" : 0; return !*name; }\n'
        )
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
        load = ctypes.CDLL
        monkeypatch.setattr(
            ctypes, "CDLL", lambda name, **more: load(library if "cuda" in name else name, **more)
        )

    if not shutil.which("gcc"):
        pytest.skip("it needs gcc")
    return install


def test_code_100_means_that_there_is_no_gpu(cu_init):
    cu_init(100)
    assert choose_backends().reason == "no NVIDIA GPU was found"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (802, "CUDA_ERROR_SYSTEM_NOT_READY 802: .*Fabric Manager"),
        (4321, "error 4321: .*nvidia-smi"),
    ],
)
def test_any_other_error_of_the_driver_is_named(cu_init, code, words):
    cu_init(code)
    with collect_warnings() as warned, pytest.warns(match=words):
        choice = choose_backends()
    assert choice.backends == (Backend("numba"),)
    assert re.search(words, choice.reason) and len(warned) == 1
    with pytest.raises(IctalError, match=words):
        choose_backends("cuda")


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/", {"memory.max": 1000}),
        (
            "0::/system.slice/slurmstepd.scope/job_7/step_0/user/task_0",
            {
                "system.slice/slurmstepd.scope/job_7/memory.max": 1000,
                "system.slice/slurmstepd.scope/job_7/step_0/memory.max": 2000,
                "system.slice/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max",
                "system.slice/slurmstepd.scope/job_8/memory.max": 5,
            },
        ),
        (
            "5:cpu,cpuacct:/slurm/uid_1/job_8\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 1000,
                "memory/slurm/uid_1/job_8/memory.limit_in_bytes": 5,
            },
        ),
        ("4:memory:/docker/3f2a", {"memory/memory.limit_in_bytes": 1000}),
    ],
    ids=["a container", "SLURM", "SLURM, version 1", "a container, version 1"],
)
def test_the_memory_limit_is_the_least_of_the_groups_above(tmp_path, own, limits):
    assert memory_limit(tmp_path) == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in {"proc/self/cgroup": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory_limit(tmp_path) == 1000
