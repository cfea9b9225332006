"""Brief faults: planted ones have known sizes, and every version must agree with the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan, span_features, window_samples
from ictal_kernels.features.faults import CLIPPED, LOST, STEP
from support.faults import eeg, measured, spoilt
from support.features import assert_features_agree, calibration_of, read_edf

RATE = 250
versions = pytest.mark.parametrize("backend", [Backend("numpy"), Backend("numba")], ids=str)


def samples_of(backend, stored, patch=True):
    plan = FeaturePlan(RATE, 10, None, patch=patch)
    arguments = (stored, calibration_of(stored), 0, np.array([10.0]), plan)
    window = backend.kernel(window_samples)(*arguments)[0, 0]
    return window - window[0] + stored[0, 10 * RATE]


@versions
@pytest.mark.parametrize("fill", ["rail", "zero", "last"])
@pytest.mark.parametrize(("first", "count"), [(3100, 10), (3100, 75), (3240, 200)])
def test_a_dropout_becomes_a_line_and_is_counted(backend, fill, first, count):
    stored = eeg(30, RATE) + np.int16(2000)
    stored[0, first - 1] = 2000
    stored[0, first : first + count] = {"rail": -32768, "zero": 0, "last": 2000}[fill]
    lost = np.zeros(stored.shape[1], bool)
    lost[first - (fill == "last") : first + count] = True
    line = np.interp(np.arange(len(lost)), np.flatnonzero(~lost), stored[0, ~lost])
    np.testing.assert_allclose(samples_of(backend, stored), line[2500:5000], atol=0.01)
    faults = measured(backend, stored, RATE)[1]
    assert faults[..., LOST].sum() * RATE == pytest.approx(lost.sum())
    assert not faults[..., STEP].any()


@versions
@pytest.mark.parametrize("rate", [100, 1000])
def test_lines_across_lost_packets_are_counted(backend, rate):
    stored = eeg(30, rate)
    for second in range(5, 25):
        first, stop = round((second + 0.3) * rate), round((second + 0.6) * rate)
        stored[0, first:stop] = np.linspace(stored[0, first], stored[0, stop], stop - first).round()
    lost = measured(backend, stored, rate)[1][0, :, LOST]
    assert np.median(lost[5:25]) == pytest.approx(0.3, abs=0.02)
    assert lost[:5].sum() + lost[25:].sum() == 0


@versions
def test_clipping_is_measured_and_left_alone(backend):
    whole = eeg(30, RATE)
    stored = np.clip(whole, -300, 300)
    faults = measured(backend, stored, RATE)[1]
    held = (stored[0, 1:] == stored[0, :-1]) & (np.abs(stored[0, 1:]) == 300)
    assert faults[..., CLIPPED].mean() == pytest.approx(held.mean(), rel=0.05)
    assert faults[..., LOST].mean() < 0.01


@versions
@pytest.mark.parametrize("rate", [100, 1000])
@pytest.mark.parametrize("quantum", [1, 30, 100, 300])
def test_coarse_quantisation_is_no_fault(backend, rate, quantum):
    stored = (eeg(120, rate) / quantum).round().astype(np.int16)
    assert measured(backend, stored, rate)[1][..., [LOST, STEP]].mean() < 0.002


@versions
def test_a_step_is_told_from_a_spike_and_from_a_sawtooth(backend):
    stored, time = eeg(30, RATE).astype(np.float32), np.arange(30 * RATE) / RATE
    stored += 6000 * (time >= 5.5) * np.exp(-np.abs(time - 5.5) / 0.2)
    stored += 6000 * np.exp(-0.5 * ((time - 10.5) / 0.008) ** 2)
    stored += 6000 * ((time >= 15) & (time < 25)) * (-7 * time % 1)
    assert np.flatnonzero(measured(backend, stored, RATE)[1][0, :, STEP]).tolist() == [5]


@versions
def test_sound_signal_is_not_touched(backend):
    stored = eeg(30, RATE)
    np.testing.assert_allclose(samples_of(backend, stored), stored[0, 2500:5000], atol=0.01)


@pytest.mark.parametrize(
    "name", ["mouse-lfp/mouse", "rat-telemetry/rat8", "dog/dog", "human-cluster/patient/part2"]
)
def test_real_seizures_are_no_faults(data, name):
    stored, _, rate = read_edf(data / f"{name}.edf")
    assert measured(Backend("numba"), stored, rate)[1][..., [LOST, STEP]].mean() < 0.002


@given(st.integers(0, 10**6), st.sampled_from([100, 173.61, 500, 2000]), st.booleans())
def test_the_fused_version_agrees(seed, rate, floating):
    stored = spoilt(seed, rate, floating)
    table, faults = measured(Backend("numba"), stored, rate)
    want, wanted_faults = measured(Backend("numpy"), stored.astype(np.float64), rate)
    np.testing.assert_allclose(faults, wanted_faults, atol=1e-6)
    assert_features_agree(table, want, FeaturePlan(rate, 5, 50.0))


@given(st.integers(0, 10**6), st.sampled_from([-1e-6, 0.37, 4096.0]), st.integers(1, 5))
def test_neither_the_gain_nor_the_cut_of_the_span_matters(seed, gain, skipped):
    stored, plan = spoilt(seed, RATE, False), FeaturePlan(RATE, 5, 50.0, patch=True)
    times = 5.0 * np.arange(skipped, 8)
    first, faults = plan.raw_range(times)[0], plan.blank_faults(len(stored), times)
    calibration = calibration_of(stored[:, first:])
    calibration = calibration._replace(gain=gain * calibration.gain)
    Backend().kernel(span_features)(
        stored[:, first:], calibration, first, times, plan, None, faults
    )
    whole = measured(Backend(), stored, RATE)[1]
    np.testing.assert_allclose(faults, whole[:, 5 * skipped :], atol=1e-6)
