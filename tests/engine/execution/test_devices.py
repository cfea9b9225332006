import re
import subprocess
import sys

import pytest

from ictal.errors import IctalError
from ictal.execution import devices, probes
from ictal.execution.devices import choose_backends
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
    monkeypatch.setattr(probes, "FIRST_USE", {"resampling": probes.resampling})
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
        ("cuda", "auto", r'no NVIDIA GPU.*pip install "ictal\[cuda12\]".*--device cpu'),
        ("auto", "cupy", r'no NVIDIA GPU.*pip install "ictal\[cuda12\]"'),
        ("cuda:0", "torch", r'no NVIDIA GPU.*pip install "ictal\[torch\]"'),
        ("mps", "auto", r'Apple silicon.*pip install "ictal\[torch\]"'),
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
    ("version", "remedy"), [((13, 0), 'pip install "ictal[cuda12]"'), ((11, 8), "version 525")]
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
