"""Fixtures that run a test on an emulated GPU, and on a real one where there is one."""

import shutil
from contextlib import ExitStack

import numpy as np
import pytest

from ictal.execution import devices
from ictal_kernels.backends import Backend


def needs_real(name, kind="cuda"):
    """The last GPU that a library sees, since code that forgets to choose one gets the first."""
    try:
        return devices.gpus(name, kind)[-1]
    except devices.Unavailable as obstacle:
        pytest.skip(f"{name} on {kind}: {obstacle}")


@pytest.fixture
def emulate(monkeypatch, tmp_path):
    """`emulate(gpus=2, ...)` gives this test an emulated GPU node, and returns its Machine."""
    pytest.importorskip("cupy", reason="the emulated GPU is checked against the installed CuPy")
    if not shutil.which("g++"):
        pytest.skip("the emulated GPU needs g++")
    from support.gpu.stand_in import emulated_gpus

    # An emulated GPU's check must not be recorded in the user's cache.
    monkeypatch.setattr("ictal.execution.devices.cache_folders", lambda: [tmp_path / "checks"])
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(emulated_gpus(**options))


@pytest.fixture
def counted(emulate):
    """The Machine of a GPU that counts quickly: see `support.gpu.counting`."""
    from support.gpu.counting import counted_gpu

    with counted_gpu() as machine:
        yield machine


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def cuda(request):
    """A CuPy back end."""
    if request.param == "real":
        return needs_real("cupy")
    request.getfixturevalue("emulate")(gpus=2)
    return Backend("cupy", "cuda:1")


def run_on(backend, definition, samples, *arguments):
    """Call a kernel as a task does, and bring its result, or each part of it, to the host."""
    with backend.active():
        result = backend.kernel(definition)(backend.to_device(np.asarray(samples)), *arguments)
        if isinstance(result, tuple):
            return [backend.to_host(part) for part in result]
        return backend.to_host(result)
