"""The emulated GPU must fail on the faults that it is there to find."""

from pathlib import Path

import numpy as np
import pytest

import ictal_kernels.cuda
from ictal.execution import probes
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan, stretch_coupling, tile
from ictal_kernels.features import FeaturePlan, span_features
from ictal_kernels.glm import fit_grid
from ictal_kernels.samples import Calibration
from support.gpu.emulator import KernelFault, emulator_for
from support.gpu.fixtures import run_on
from support.tables_of_features import labelled_rows

GPU = Backend("cupy", "cuda:0")
FOLDER = Path(ictal_kernels.cuda.__file__).parent
COLLECTIVES = f"""constexpr int THREADS = 256, LANES = 32;
{(FOLDER / "block.cuh").read_text()}
KERNEL collectives(const int* values, int* found) {{
    for (int i = threadIdx.x; i < 512; i += THREADS) found[i] = block_reduce(values[i], Sum());
    for (int i = threadIdx.x; i < 512; i += THREADS)
        found[512 + i] = block_scan(values[i], 0, Sum());
}}
"""


def features():
    stored = probes.eeg_like(1, 5001, 500.0)
    calibration = Calibration(np.array([0, 5001]), np.ones((1, 1)), np.zeros((1, 1)))
    run_on(GPU, span_features, stored, calibration, 0, np.zeros(1), FeaturePlan(500.0, 10, None))


def coupling():
    plan = CouplingPlan(250.0, (6.0, 8.0), (50.0, 60.0, 70.0))
    samples = probes.eeg_like(1, 2 * plan.margin + 301, plan.rate)[0]
    tiling = tile(np.array([plan.margin]), 301, np.zeros((0, 2), int))
    run_on(GPU, stretch_coupling, samples, plan, tiling)


def glm():
    fit_grid(*labelled_rows(600, 34), None, [1.0], [34], GPU)


def barriers(source):
    return [n for n, line in enumerate(source.splitlines(), 1) if "__syncthreads" in line]


def test_reductions_and_scans_are_right_and_need_every_barrier(emulate):
    emulator, values = emulator_for(COLLECTIVES), np.arange(512, dtype=np.int32) ** 2 % 101
    found = np.zeros((2, 2, 256), np.int32)
    emulator.launch("collectives", 1, 256, [values, found])
    rows = values.reshape(2, 256)
    assert (rows.sum(axis=1) == found[0].T).all()
    np.testing.assert_array_equal(found[1], rows.cumsum(axis=1) - rows)
    assert barriers(COLLECTIVES)
    for line in barriers(COLLECTIVES):
        with pytest.raises(KernelFault, match=r"race|overflow"):
            emulator.launch("collectives", 1, 256, [values, found], without_barrier=line)


def test_fails_without_any_one_barrier_of_a_kernel(emulate):
    machine, tried = emulate(), 0
    from ictal_kernels.cuda.coupling import PROGRAM as COUPLING
    from ictal_kernels.cuda.features.preparation import PROGRAM as PREPARATION
    from ictal_kernels.cuda.features.windows import WAVEFORM
    from ictal_kernels.cuda.glm import PROGRAM as GLM

    runs = {WAVEFORM: features, PREPARATION: features, COUPLING: coupling, GLM: glm}
    for program, run in runs.items():
        for line in barriers(program.source)[len(barriers(COLLECTIVES)) :]:
            machine.without_barrier, tried = (program.source, line), tried + 1
            with pytest.raises(KernelFault, match=r"race|runtime error|SEGV"):
                run()
    assert tried == sum(len(barriers(path.read_text())) for path in FOLDER.rglob("*.cu"))


@pytest.mark.parametrize(
    "bound", ["if (piece >= first + pieces) return;", "if (top + lane() >= rows) return;"]
)
def test_fails_without_a_bound(emulate, bound):
    emulate(edit=lambda source: source.replace(bound, ""))
    with pytest.raises(KernelFault, match="heap-buffer-overflow"):
        coupling()


def test_fails_on_too_little_shared_memory(emulate, monkeypatch):
    emulate()
    from ictal_kernels.cuda.features.windows import WAVEFORM

    launch = WAVEFORM.launch
    monkeypatch.setattr(WAVEFORM, "launch", lambda *a, shared: launch(*a, shared=shared - 8))
    with pytest.raises(KernelFault, match="use-after-poison"):
        features()


def test_fails_on_an_argument_of_the_wrong_type(emulate, monkeypatch):
    emulate()
    monkeypatch.setattr("ictal_kernels.cuda.launch._checked", lambda kernel, declared, value: value)
    with pytest.raises(KernelFault, match="wrong type"):
        coupling()


def test_the_launcher_refuses_what_cupy_would_pass_on_unchecked(emulate):
    emulate()
    import cupy

    from ictal_kernels.cuda.coupling import PROGRAM

    fine = cupy.zeros(8, np.complex64)
    wavelets = (cupy.ones(1, np.float32), 0, 1, 100.0)
    for spectrum in (np.zeros(8, np.complex64), cupy.zeros(8, np.complex128), fine[::2]):
        with pytest.raises(TypeError, match="spectrum takes a C-order complex64"):
            PROGRAM.launch("weigh_spectrum", 1, spectrum, *wavelets, 8, 1, fine)
    for size, error in [(8.5, TypeError), (2**31, OverflowError), (np.int64(2**31), OverflowError)]:
        with pytest.raises(error):
            PROGRAM.launch("weigh_spectrum", 1, fine, *wavelets, size, 1, fine)


def test_the_stand_in_refuses_what_cupy_refuses(emulate):
    emulate(gpus=2)
    import cupy

    values = cupy.ones(3)
    with cupy.cuda.Device(1):
        elsewhere = cupy.ones(3)
    for fault, error in [
        (lambda: values + np.ones(3), TypeError),
        (lambda: np.ones(3) * values, TypeError),
        (lambda: np.asarray(values), TypeError),
        (lambda: values + elsewhere, ValueError),
        (lambda: cupy.sum(values, where=True), TypeError),  # NumPy takes these three
        (lambda: cupy.sqrt(values, order="C"), TypeError),
        (lambda: cupy.busday_count, AttributeError),
    ]:
        with pytest.raises(error):
            fault()
