import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ictal
from ictal.execution import probes
from ictal_kernels.backends import Backend
from ictal_kernels.features import CHANNEL_FEATURES, PAIR_FEATURES, FeaturePlan, span_features
from ictal_kernels.resampling import resample
from support.faults import measured, spoilt
from support.features import calibration_of
from support.gpu.fixtures import run_on

GPU = Backend("cupy", "cuda:0")
COUNTS = ("spikes", "hfo", "spectral_edge")
RMS, SPIKES, HFO = map(CHANNEL_FEATURES.index, ("rms", "spikes", "hfo"))


def both(backend, stored, *arguments):
    got = run_on(backend, span_features, stored, *arguments)
    want = span_features(stored.astype(np.float64), *arguments)
    assert got.dtype == np.float32
    np.testing.assert_array_equal(np.isnan(got), np.isnan(want))
    return got, want


def assert_agrees(backend, stored, *arguments):
    """For windows too few or too alike to have a spread: to a thousandth of the largest."""
    got, want = both(backend, stored, *arguments)
    largest = np.abs(np.nan_to_num(want)).max(axis=0, initial=0)
    assert not (np.abs(got - want) > 1e-3 * largest).any()
    return got


@pytest.mark.parametrize(
    ("name", "start", "window", "step", "count", "mains", "new_rate"),
    [
        ("ecog-onset", 0, 10, 2.5, 8, 60, None),
        ("ecog-onset", 0, 5, 2.5, 10, 60, 400),
        ("human-scalp/temporal.edf", 150, 10, 10, 16, None, None),
        ("human-cluster", 300, 10, 15, 30, 60, None),
        ("rat-absence", 0, 10, 10, 60, None, None),
        ("mouse-lfp", 0, 10, 12, 60, None, None),
    ],
)
def test_agrees_on_real_recordings(cuda, data, name, start, window, step, count, mains, new_rate):
    recording = ictal.open(data / name)
    recording = recording.take(range(min(3, len(recording.names))))
    pairs = tuple(itertools.combinations(range(len(recording.names)), 2))
    plan = FeaturePlan(recording.rate, window, mains, pairs, new_rate)
    times = start + step * np.arange(count, dtype=float)
    first, stop = plan.raw_range(times)
    got, want = both(cuda, *recording.read_stored(first, stop), first, times, plan)

    names = np.array(CHANNEL_FEATURES * len(recording.names) + PAIR_FEATURES * len(pairs))
    scored = ~np.isnan(want[:, RMS])
    assert scored.mean() > 0.9
    got, want, counts = got[scored], want[scored], np.isin(names, COUNTS)
    too_far = np.abs(got - want) > 1e-3 * want.std(axis=0)
    # A sample on the edge of a histogram's bin may fall either way.
    histogram = np.isin(names, ("shannon_entropy", "renyi_entropy"))
    assert not set(names[too_far.any(axis=0) & ~counts & ~histogram])
    assert too_far[:, counts].mean() <= 0.01
    assert too_far[:, histogram].mean() <= 0.01


@pytest.mark.parametrize(
    ("plan", "channels", "times"),
    [
        (FeaturePlan(1000.0, 10, 60.0), 1, [2.0]),
        (FeaturePlan(173.61, 3.001, 50.0, ((1, 0),)), 2, [0.0, 0.37, 9.1]),
        (FeaturePlan(500.0, 0.048, None, ((0, 1),)), 2, [0.0, 0.1]),
        (FeaturePlan(1000.0, 11.264, None), 1, [0.0]),
        (FeaturePlan(1000.0, 11.265, None), 1, [0.0]),
        (FeaturePlan(20000.0, 10, 50.0, ((0, 1),)), 2, [1.0]),
        (FeaturePlan(92.59, 5, None, (), 250.0), 1, [0.0, 5.0]),
        (FeaturePlan(250.0, 2, 60.0, ((0, 1), (3, 8), (4, 4))), 9, [0.0, 3.0, 500.0]),
    ],
    ids=[
        *("one window", "odd length", "shortest window", "fills shared memory", "one too many"),
        *("20 kHz", "upsampled", "far apart"),
    ],
)
def test_agrees_at_awkward_sizes(cuda, plan, channels, times):
    count = int(plan.raw_starts(times)[-1]) + plan.raw_length
    stored = probes.eeg_like(channels, count, plan.rate).astype(np.int16)
    got = assert_agrees(cuda, stored, calibration_of(stored), 0, np.array(times), plan)
    assert np.isfinite(got[:, RMS]).all()


@pytest.mark.parametrize(
    ("dtype", "offset", "gain"),
    [("i2", 30000, 1e-12), ("i4", 2**30, 1e3), ("f4", 0, -1.0), ("f8", 1e12, 1.0), ("u2", 9999, 1)],
)
def test_keeps_its_precision_in_any_type_unit_and_offset(cuda, dtype, offset, gain):
    stored = (probes.eeg_like(1, 3000, 500.0).astype(np.float64) + offset).astype(dtype)
    times = 7200 + np.arange(3) * 2.0
    assert_agrees(
        cuda, stored, calibration_of(stored, gain), 3_600_000, times, FeaturePlan(500.0, 2, 60.0)
    )


@pytest.mark.parametrize("windows", [[], [-1.0], [3.5], [900.0]])
def test_windows_outside_the_samples_are_not_scored(cuda, windows):
    stored = probes.eeg_like(1, 1000, 250.0)
    arguments = (calibration_of(stored), 0, np.array(windows), FeaturePlan(250.0, 1, 60.0))
    got = run_on(cuda, span_features, stored, *arguments)
    assert got.shape == (len(windows), 32)
    assert np.isnan(got).all()


def test_a_value_held_for_just_over_a_fifth_is_bad_wherever_it_lies(cuda):
    plan = FeaturePlan(50.0, 1, None)
    runs = [(start, length) for length in (10, 11) for start in range(51 - length)]
    stored = np.random.default_rng(0).permutation(50 * len(runs)).reshape(-1, 50).astype(np.int16)
    for window, (start, length) in zip(stored, runs, strict=True):
        window[start : start + length] = -1
    stored = stored.reshape(1, -1)
    got = run_on(cuda, span_features, stored, calibration_of(stored), 0, np.arange(len(runs)), plan)
    assert np.isnan(got[:, RMS]).tolist() == [length == 11 for _, length in runs]


def test_gaps_spoil_only_their_own_windows(cuda):
    @settings(max_examples=10)
    @given(st.lists(st.tuples(st.integers(0, 1), st.integers(-300, 1500), st.integers(1, 2000))))
    def check(gaps):
        stored = probes.eeg_like(2, 1500, 250.0)
        for channel, start, length in gaps[:3]:
            stored[channel, max(start, 0) : max(start + length, 0)] = np.nan
        plan = FeaturePlan(250.0, 2, 60.0, ((0, 1),))
        got = assert_agrees(cuda, stored, calibration_of(stored), 0, np.arange(3) * 2.0, plan)
        missing = np.isnan(stored).reshape(2, 3, 500).any(axis=-1)
        np.testing.assert_array_equal(np.isnan(got[:, [RMS, 32 + RMS]]).T, missing)

    check()


def test_counts_spikes_and_oscillations_at_the_limits_of_their_rules(cuda):
    random = np.random.default_rng(0)
    stored = random.standard_normal((1, 24_000)).astype(np.float32)
    for start in range(0, 12_000, 250):
        length = random.choice([4, 5, 6, 149, 150, 151])
        stored[0, start : start + length] = random.choice([-90, -45, 45, 90]) + stored[0, :length]
    for start in range(12_000, 24_000, 200):
        cycles, period = random.integers(3, 8), random.uniform(5, 12.5)
        burst = 9 * np.sin(2 * np.pi * np.arange(int(cycles * period)) / period)
        stored[0, start : start + len(burst)] += burst
    arguments = (
        calibration_of(stored),
        0,
        np.arange(8) * 3.0,
        FeaturePlan(1000.0, 3, None),
        np.array([9.0]),
    )
    got, want = both(cuda, stored, *arguments)
    np.testing.assert_array_equal(got[:, [SPIKES, HFO]], want[:, [SPIKES, HFO]])
    assert 5 < want[:4, SPIKES].sum() < 43
    assert 5 < want[4:, HFO].sum() < 55


@pytest.mark.parametrize("first", [-77, 10**11])
def test_resampling_keeps_its_place_on_a_long_clock(cuda, first):
    samples = probes.eeg_like(2, 999, 1000.0)
    begin = int(first * 0.17361) - 5
    arguments = (first, 1000.0, 173.61, range(begin, begin + 190))
    want = resample(samples.astype(np.float64), *arguments)
    np.testing.assert_allclose(run_on(cuda, resample, samples, *arguments), want, atol=1e-3)


def span_of_noise():
    stored = probes.eeg_like(2, 24_000, 100.0).astype(np.int16)
    stored[0, 5000:5005] = 2000
    return (
        stored,
        calibration_of(stored),
        0,
        np.arange(12) * 20.0,
        FeaturePlan(100.0, 20, None, ((0, 1),)),
    )


def test_the_samples_go_up_once_and_only_features_come_back(emulate):
    machine, arguments = emulate(find_races=False), span_of_noise()
    got = run_on(GPU, span_features, *arguments)
    assert [size for size in machine.uploads if size > 1000] == [arguments[0].nbytes]
    assert machine.downloads == [got.nbytes]


@pytest.mark.parametrize("overstated", [False, True], ids=["sized to fit", "halved"])
def test_a_small_memory_gives_the_same_answer(emulate, overstated):
    machine, arguments = emulate(find_races=False), span_of_noise()
    whole = run_on(GPU, span_features, *arguments)
    machine.memory, machine.reported_free = machine.peak // 2, overstated * 2**40
    np.testing.assert_allclose(run_on(GPU, span_features, *arguments), whole, rtol=1e-4, atol=1e-6)
    assert (machine.refusals > 0) == overstated
    assert whole[:, SPIKES].sum() == 1


def test_many_threads_share_a_small_memory(emulate):
    machine, arguments = emulate(find_races=False), span_of_noise()
    whole = run_on(GPU, span_features, *arguments)
    machine.memory, machine.reported_free = 2 * machine.peak, 2**40
    with ThreadPoolExecutor(6) as pool:
        for got in pool.map(lambda _: run_on(GPU, span_features, *arguments), range(6)):
            np.testing.assert_array_equal(got, whole)
    assert machine.refusals == 0


def test_no_room_for_one_window_is_an_error(emulate):
    emulate(memory=120_000, find_races=False)
    with pytest.raises(MemoryError):
        run_on(GPU, span_features, *span_of_noise())


@pytest.mark.parametrize("seed", range(6))
def test_faults_are_found_and_patched_as_defined(cuda, seed):
    rate = (100, 173.61, 500)[seed % 3]
    stored = spoilt(seed, rate, floating=seed > 2)
    table, faults = measured(cuda, stored, rate)
    want, wanted_faults = measured(Backend("numpy"), stored.astype(np.float64), rate)
    assert wanted_faults.any()
    np.testing.assert_allclose(faults, wanted_faults, atol=1e-6)
    np.testing.assert_allclose(table[:, RMS], want[:, RMS], rtol=1e-4)
