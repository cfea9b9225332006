"""What each command, and each further hour, costs the host of a GPU."""

import numpy as np
import pytest

import ictal
from ictal.intervals import Intervals
from ictal.io.array import from_array
from ictal.kernels import coupling
from ictal.substates.expectation_maximisation import fit_hmms
from ictal.substates.method import Conditioned, z_scores
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import CouplingPlan
from support.every_command import RUNS, run_one, simulate_inputs
from support.gpu.fixtures import counted, emulate

__all__ = ["counted", "emulate"]
ON_GPU = {"device": "cuda", "workers": 1, "quiet": True}


#: For each of `RUNS`: launches, waits, and megabytes up and down. A change may lower them.
COSTS = {
    "score": (320, 30, 5.0, 1.5),
    "screen": (550, 39, 5.5, 1.6),
    "features": (125, 8, 4.6, 0.32),
    "train": (1200, 43, 5.5, 1.2),
    "validate": (3500, 166, 8.0, 4.4),
    "spectra": (420, 32, 5.0, 1.2),
    "spikes": (1130, 44, 5.0, 58),
    "detect": (95, 9, 6.0, 15),
    "coupling": (1230, 2, 2.7, 2.2),
    "states": (23_000, 205, 21, 62),
    "onset": (1020, 45, 12, 1.1),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return simulate_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.mark.parametrize("command", RUNS)
def test_a_command_keeps_to_its_counts(command, counted, inputs, tmp_path):
    with counted.counting() as cost:
        run_one(command, inputs, tmp_path, "--device", "cuda", "--workers", 1)
    found = np.array([cost.launches, cost.waits, cost.bytes_up / 1e6, cost.bytes_down / 1e6])
    # How soon a fit converges, and which events get a look, may turn on a processor's rounding.
    assert (found <= 1.1 * np.array(COSTS[command])).all(), (found, cost.waits_at)
    assert (found >= 0.5 * np.array(COSTS[command])).all(), f"lower COSTS to {found}"


@pytest.mark.parametrize("words", ["detect --no-report --event-figures 0", "ingest"])
def test_what_a_gpu_would_not_speed_stays_on_the_cpu(words, counted, inputs, tmp_path, run):
    done = run(*words.split(), inputs / "slices", "-o", tmp_path / "out.zarr")
    assert done.status == 0, done.stderr
    assert words == "ingest" or "(there is a GPU, but feeding it" in done.stderr
    assert not counted.calls


def test_an_hmm_fit_waits_once_an_iteration(counted):
    random = np.random.default_rng(0)
    features = random.standard_normal((1, 300, 4)) + 2 * (np.arange(300) // 50 % 2)[:, None]
    gpu = Backend("cupy", "cuda:0")
    with counted.counting() as cost:
        fitted = fit_hmms(features, np.arange(300) == 0, gpu)
    assert 5 < fitted.iterations[0] < cost.waits <= fitted.iterations[0] + 3


def noise(channels, samples, dtype=np.float32):
    return np.random.default_rng(0).integers(-999, 999, (channels, samples), np.int16).astype(dtype)


def further(counted, run, sizes):
    """The cost of `run(size)` for the second size, less that for the first."""
    costs = []
    for size in sizes:
        with counted.counting() as cost:
            run(size)
        costs.append(cost)
    return costs[1] - costs[0]


@pytest.mark.filterwarnings("ignore:.*flat or missing")
def test_coupling_with_decimation_notches_and_a_dropout(counted, tmp_path):
    def run(seconds):
        samples = noise(1, 2000 * seconds)
        samples[0, -900_000:-890_000] = np.nan
        options = {"mains": 60, "surrogates": 0, "report": False} | ON_GPU
        ictal.coupling(from_array(samples, 2000), tmp_path / str(seconds), **options)

    half_hour = further(counted, run, (1800, 3600))
    assert 30 < half_hour.calls <= 150 / 2
    assert (half_hour.waits, half_hour.queries) == (1, 1)
    assert half_hour.bytes_up < 1.3 * 4 * 2000 * 1800  # the samples, once, and a table of gains
    assert half_hour.bytes_down < 1.2 * 4 * 900 * 12 * 45  # little but the indices


def test_the_coupling_kernel_on_an_hour_that_is_on_the_gpu(counted):
    samples = Backend("cupy", "cuda:0").to_device(noise(1, 3600 * 500))
    options = {"phase_hz": "1:12:1", "amplitude_hz": "30:120:10", "window": 2}
    coupling(samples[:, :9000], 500, **options)
    with counted.counting() as cost:
        coupling(samples, 500, **options)
    assert 30 < cost.calls <= 150
    assert cost.waits <= 2


def test_surrogates_wait_once_however_many_there_are(counted):
    gpu, plan = Backend("cupy", "cuda:0"), CouplingPlan(250.0, (6.0, 8.0), (40.0, 80.0))
    samples = gpu.to_device(noise(1, 5000 + 2 * plan.margin)[0])
    excerpts = [Conditioned(samples, Intervals(), 0, 5000)] * 3

    def run(count):
        z_scores(excerpts, plan, gpu, count=count, method="shift", seed=0)

    with counted.counting() as cost:
        more = further(counted, run, (20, 200))
    assert cost.waits == 2
    assert more.calls <= 0


def test_features_of_three_channels(counted, tmp_path):
    def run(hours):
        recording = from_array(noise(3, 250 * 3600 * hours, np.int16), 250)
        ictal.features(recording, tmp_path / f"{hours}.zarr", mains=60, **ON_GPU)

    hour = further(counted, run, (1, 2))
    assert 20 < hour.launches <= 55 and hour.calls <= 100
    assert (hour.waits, hour.queries, hour.plans) == (2, 1, 0)
    assert hour.bytes_up < 1.05 * 2 * 3 * 250 * 3600  # the stored integers
    assert hour.bytes_down < 0.07 * hour.bytes_up
