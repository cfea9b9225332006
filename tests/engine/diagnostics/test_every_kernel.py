"""Every kernel on every array library, held to its definition by the probes of `ictal doctor`."""

import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ictal
from ictal.execution.probes import PROBES
from ictal_kernels.backends import Backend
from support.gpu.fixtures import cuda, emulate, needs_real
from support.gpu.strict import Strict

__all__ = ["cuda", "emulate"]
every_kernel = pytest.mark.parametrize("name", PROBES)


@cache
def answered(name):
    probe = PROBES[name](1)
    return probe, probe.expected()


def error(name, backend):
    probe, expected = answered(name)
    return probe.error(probe.results(backend), expected)


@every_kernel
@pytest.mark.parametrize("backend", [Backend("numba"), Backend("torch"), Strict()], ids=str)
def test_agrees_on_the_cpu(name, backend):
    assert error(name, backend) <= 1


@every_kernel
def test_agrees_on_cupy(name, cuda):
    assert error(name, cuda) <= 1


@pytest.mark.parametrize("name", ["onset bands", "kmeans", "glm"])
def test_a_probe_reaches_every_cuda_kernel_of_its_family(name, emulate, monkeypatch):
    emulate()
    from ictal_kernels.cuda.launch import Program

    launched = defaultdict(set)
    monkeypatch.setattr(Program, "launch", lambda of, kernel, *_, **__: launched[of].add(kernel))
    answered(name)[0].results(Backend("cupy", "cuda:0"))
    assert len(launched) == (2 if name == "kmeans" else 1)  # in both precisions
    assert launched == {program: set(program.kernels) for program in launched}


@every_kernel
@pytest.mark.gpu
@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_agrees_on_pytorch_gpus(name, kind):
    assert error(name, needs_real("torch", kind)) <= 1


# Those two iterate until they converge, so the host has to see values.
@pytest.mark.parametrize("name", [name for name in PROBES if name not in ("glm", "kmeans")])
def test_never_reads_a_value_on_the_host(name):
    """A tensor on PyTorch's meta device has a shape and no values, and mixes with no other."""
    (probe, expected), meta = answered(name), Backend("torch", "meta")
    found = probe.call(meta, *map(meta.to_device, probe.arrays))
    found = found if isinstance(found, tuple) else (found,)
    assert [(part.device.type, part.shape) for part in found] == [
        ("meta", e.shape) for e in expected
    ]


@pytest.mark.parametrize("name", [name for name in PROBES if name not in ("glm", "kmeans")])
def test_no_definition_waits_for_the_device_under_cupy(name, emulate, monkeypatch):
    """Some array-API functions, such as `clip` and `sign`, do so without showing it."""
    machine, gpu = emulate(), Backend("cupy", "cuda:0")
    monkeypatch.setattr(Backend, "kernel", lambda _, definition: definition)
    probe = answered(name)[0]
    with gpu.active(), machine.counting() as cost:
        probe.call(gpu, *map(gpu.to_device, probe.arrays))
    assert cost.launches and not cost.waits_at


def test_a_fault_in_any_one_feature_is_a_mismatch():
    probe, (expected,) = answered("features")
    for column in range(expected.shape[1]):
        for fault in (expected[:, column] * 1.05 + 1e-3, np.nan, np.inf):
            wrong = expected.copy()
            wrong[:, column] = fault
            assert probe.error([wrong], [expected]) > 1


def test_rounding_cannot_fail_a_sound_gpu():
    """No count or bin of the first-use check is so near a limit that rounding would tip it."""
    random = np.random.default_rng(0)
    for name in ("features", "features, long windows", "coupling"):
        probe, expected = answered(name)
        for _ in range(3):
            # Equal samples stay equal, so that a stuck stretch is still stuck.
            values, places = np.unique(probe.arrays[0], return_inverse=True)
            jittered = values + 1e-5 * values.std() * random.standard_normal(len(values))
            assert (
                probe.error(probe._replace(arrays=(jittered[places],)).expected(), expected) < 0.5
            )


def test_every_kernel_that_the_engine_asks_for_has_a_probe(monkeypatch):
    probed = set()
    monkeypatch.setattr(Backend, "kernel", lambda _, kernel: probed.add(kernel.__name__) or kernel)
    for make in PROBES.values():
        make(1).expected()
    sources = "".join(path.read_text("utf-8") for path in Path(ictal.__file__).parent.rglob("*.py"))
    assert (
        set(re.findall(r"backend\.kernel\((?:\w+\.)*(\w+)\)", sources)) - {"definition"} <= probed
    )
