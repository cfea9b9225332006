import numpy as np
import pytest

import ictal
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan, stretch_coupling, tile
from support.gpu.fixtures import run_on

PAPER = CouplingPlan(1000.0, tuple(np.arange(1.0, 13)), tuple(np.arange(30.0, 251, 5)))


def assert_agrees(backend, samples, plan, starts, length, counted):
    tiling = tile(plan.margin + np.array(starts, int), length, plan.margin + np.array(counted))
    want = stretch_coupling(samples.astype(np.float64), plan, tiling)
    mi, energy, sums, counts = run_on(backend, stretch_coupling, samples, plan, tiling)
    assert mi.dtype == np.float32
    assert mi.shape == want.mi.shape
    for got, expected in zip(mi, want.mi, strict=True):
        # A sample on the edge of a phase bin may fall either way.
        np.testing.assert_allclose(got, expected, atol=0.01 * expected.max())
        assert got.size < 3 or np.corrcoef(got.ravel(), expected.ravel())[0, 1] > 0.9999
    np.testing.assert_allclose(energy, want.energy, rtol=1e-3, atol=1e-6 * want.energy.max())
    np.testing.assert_allclose(counts, want.counts, atol=1)
    np.testing.assert_allclose(sums.sum(axis=1), want.sums.sum(axis=1), rtol=1e-4)


def test_agrees_on_a_rat_recording(cuda, data):
    path = min((data / "rat-theta").rglob("*.edf"))
    samples = ictal.open(path).read_samples(0, 2 * PAPER.margin + 6000)[0]
    assert_agrees(cuda, samples, PAPER, range(0, 4001, 100), 2000, [[0, 2500], [3000, 6000]])


@pytest.mark.parametrize(
    ("plan", "starts", "length"),
    [
        (CouplingPlan(173.61, (3.0,), (40.0,)), [0], 347),
        (CouplingPlan(250.0, (4.0, 6.5), tuple(np.arange(30.0, 97))), [1, 2, 500], 501),
        (CouplingPlan(20000.0, (10.0, 12.0), (80.0, 200.0)), [0, 999], 5001),
        (CouplingPlan(500.0, (4.0, 8.0), (50.0, 80.0)), [], 1000),
        (CouplingPlan(256.0, (4.0, 8.0, 64.0), (8.0, 16.0, 32.0, 64.0, 115.0)), [0, 300], 900),
    ],
    ids=["one of each", "odd sizes", "long pieces", "no windows", "fewest points"],
)
def test_agrees_at_awkward_sizes(cuda, plan, starts, length):
    stop = max(starts, default=0) + length
    samples = np.random.default_rng(1).normal(300, 20, 2 * plan.margin + stop).astype(np.float32)
    assert_agrees(cuda, samples, plan, starts, length, [[0, stop]])


def test_phase_and_amplitude_may_come_from_two_signals(cuda):
    plan = CouplingPlan(250.0, (6.0, 9.0), (50.0, 70.0))
    samples = np.random.default_rng(2).standard_normal((2, 2 * plan.margin + 700), np.float32)
    assert_agrees(cuda, samples, plan, [0, 200], 500, [[0, 700]])


@pytest.mark.parametrize("overstated", [False, True], ids=["little is free", "it runs out"])
def test_a_stretch_is_divided_to_fit_the_memory(emulate, overstated):
    plan = CouplingPlan(250.0, (9.0, 12.0), (30.0, 50.0, 70.0))
    samples = np.random.default_rng(3).standard_normal(2 * plan.margin + 8000, np.float32)
    machine = emulate(memory=250_000, find_races=False)
    machine.reported_free = 2**32 if overstated else None
    gpu = Backend("cupy", "cuda:0")
    assert_agrees(gpu, samples, plan, range(0, 7501, 250), 500, [[0, 3000], [3100, 8000]])
    assert [launch.kernel for launch in machine.launches].count("bin_pieces") > 2
    assert bool(machine.refusals) == overstated


def test_a_flat_signal_has_no_index(cuda):
    plan = CouplingPlan(250.0, (6.0,), (50.0,))
    tiling = tile(np.array([plan.margin]), 500, np.zeros((0, 2), int))
    samples = np.zeros(2 * plan.margin + 500, np.float32)
    assert np.isnan(run_on(cuda, stretch_coupling, samples, plan, tiling)[0]).all()
