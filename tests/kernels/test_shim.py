import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ictal_kernels import filters, shim
from ictal_kernels.backends import Backend
from support.gpu.fixtures import emulate

torch = pytest.importorskip("torch")
__all__ = ["emulate"]
GPU = Backend("cupy", "cuda:0")


@given(st.integers(1, 9), st.integers(0, 30), st.integers(0, 30))
def test_reflection_is_numpys(count, before, after):
    samples = np.arange(count, dtype=np.float32) ** 2
    expected = np.pad(samples, (before, after), mode="reflect")
    np.testing.assert_array_equal(shim.reflected(samples, before, after), expected)
    np.testing.assert_array_equal(shim.reflected(torch.tensor(samples), before, after), expected)


def test_sign_and_clip_are_numpys_on_a_gpu(emulate):
    emulate()
    values = np.array([-np.inf, -2, -0.0, 0.5, 3, np.nan], np.float32)
    there = GPU.to_device(values)
    np.testing.assert_array_equal(shim.sign(there).get(), np.sign(values))
    np.testing.assert_array_equal(shim.clip(there, max=1.0).get(), np.clip(values, None, 1))


@given(st.integers(16, 10**9))
def test_an_fft_size_wastes_little_and_recurs(least):
    size = shim.fft_size(least)
    assert least <= size < 1.2 * least
    assert size // (size & -size) in (1, 3, 5, 9, 15, 25, 27)


def test_a_filters_gains_are_built_once_and_go_up_once_for_a_stream(emulate, monkeypatch):
    machine, built, response = emulate(), [], filters.butterworth_response
    monkeypatch.setattr(filters, "butterworth_response", lambda *a: built.append(1) or response(*a))
    pieces = [GPU.to_device(np.ones(count, np.float32)) for count in (51_000, 51_000, 52_345)]
    filters.butterworth(np.ones(51_000, np.float32), 1000, 20, 100)
    with GPU.active():
        filters.butterworth(pieces[0], 1000, 20, 100)
        with machine.counting() as cost:
            for piece in pieces[1:]:
                filters.butterworth(piece, 1000, 20, 100)
    assert (len(built), cost.bytes_up, cost.plans, cost.waits) == (1, 0, 0, 0)


def test_the_tables_that_are_kept_are_bounded(monkeypatch):
    monkeypatch.setattr(shim, "_TABLE_VALUES", 250)
    monkeypatch.setattr(shim, "_tables", {})
    like = np.zeros(1, np.float32)
    first, second = (shim.table(np.ones, count, like=like) for count in (100, 101))
    assert shim.table(np.ones, 100, like=like) is first
    shim.table(np.ones, 102, like=like)
    assert shim.table(np.ones, 100, like=like) is first
    assert shim.table(np.ones, 101, like=like) is not second
    assert shim.table(np.ones, 100, like=np.zeros(1)).dtype == np.float64


@pytest.mark.parametrize("counts", [range(2**14, 2**15, 2**9), [2**19]], ids=["many", "one huge"])
def test_a_threads_fft_plans_keep_to_a_share_of_the_memory(emulate, counts):
    machine = emulate()
    machine.total_memory = 2**21
    with GPU.active():
        for count in counts:
            GPU.to_host(shim.rfft(GPU.to_device(np.ones(count, np.float32))))
            (plans,) = machine.plan_caches.values()
            assert plans.nbytes <= machine.total_memory / 4
    assert bool(plans.plans) == (len(counts) > 1)


def test_threads_divide_the_share_for_plans_between_them(emulate):
    machine, together = emulate(), threading.Barrier(4)
    machine.total_memory = 2**22

    def work(_):
        for count in range(2**14, 2**15, 2**9):
            GPU.to_host(shim.rfft(GPU.to_device(np.ones(count, np.float32))))
            together.wait(30)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert 0 < sum(plans.nbytes for plans in machine.plan_caches.values()) <= 2**20
