"""The three methods against their plain versions, and on seizures whose onset is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import ictal
from ictal.localisation.epileptogenicity import EpileptogenicityMap
from ictal.localisation.imprint import ImprintMap, ictal_windows
from ictal.localisation.low_entropy import LowEntropyMap, lasting_changes, lowest_entropy
from ictal.localisation.method import score_maps
from ictal.localisation.parameters import Epileptogenicity, Imprint, LowEntropy
from ictal.localisation.settings import choose_parameters
from ictal.simulation.waveforms import pink_noise
from ictal_kernels.backends import Backend
from support import plain_onset
from support.gpu.fixtures import cuda, emulate  # noqa: F401
from support.gpu.strict import Strict
from support.onset_cases import Case, case, times_of


def assert_like_the_plain_versions(seizure, **baseline):
    maps = score_maps(seizure.clip(**baseline), choose_parameters(**baseline))
    samples = plain_onset.preprocess(seizure.samples, seizure.rate)
    given = samples, round(seizure.onset * 512), seizure.offset - seizure.onset

    began, scores = plain_onset.imprint(*given, **baseline)
    assert times_of(maps.imprint.onset()) == began
    np.testing.assert_allclose(maps.imprint.scores, scores, rtol=2e-3, atol=2e-2)
    began, index = plain_onset.epileptogenicity(*given)
    assert times_of(maps.ei.onset()) == began
    np.testing.assert_allclose(maps.ei.onset().scores, index, atol=1e-3)
    began, means = plain_onset.low_entropy(*given, **baseline)
    assert times_of(maps.lem.onset()) == began
    return maps.lem.means, means


@pytest.mark.parametrize(("pattern", "rate"), [("fast", 512), ("slow", 1000), ("decrement", 512)])
def test_each_method_agrees_with_its_plain_version(pattern, rate):
    found, expected = assert_like_the_plain_versions(case(pattern, rate=rate, channels=8))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-3)


def test_and_on_a_real_seizure(data):
    # At 512 Hz already: on so short a baseline, Imprint magnifies the 0.1% by which two
    # resamplers differ.
    samples = ictal.open(data / "ecog-onset/pt01.edf").read()
    samples = signal.resample_poly(samples, 64, 125, axis=1, padtype="edge")
    assert_like_the_plain_versions(Case(samples, 512, 10, 30, set()), baseline=(-10, -2))


def test_the_methods_part_ways_as_the_paper_explains():
    fast, slow, flat = (case(p, channels=32, seed=100) for p in ("fast", "slow", "decrement"))
    found = {
        (each, method): set(times_of(onset))
        for each, seizure in [("fast", fast), ("slow", slow), ("flat", flat)]
        for method, onset in seizure.analysis().onsets.items()
    }
    assert found["fast", "imprint"] == found["fast", "ei"] == fast.planted <= found["fast", "lem"]
    assert found["slow", "imprint"] == slow.planted <= found["slow", "lem"]
    assert found["flat", "imprint"] == flat.planted
    assert not found["slow", "ei"]
    assert not found["flat", "lem"] & flat.planted


def changed(change, channels=8):
    """Background in which `change(samples, time from onset)` alters channel 3."""
    samples = 40 * pink_noise([0], 0, 170 * 512, channels=channels, rate=512, exponent=2)
    samples[3] = change(samples[3], np.arange(samples.shape[1]) / 512 - 130)
    return Case(samples, 512, 130, 170, {3})


def tone(time, hertz):
    return np.sin(2 * np.pi * hertz * time)


def test_background_alone_has_no_onset_by_imprint_or_the_ei():
    onsets = changed(lambda x, t: x).analysis(method="imprint,ei").onsets
    assert [onset.found for onset in onsets.values()] == [False, False]
    assert all(onset.reason for onset in onsets.values())


@pytest.mark.parametrize("method", ["imprint", "ei", "lem"])
def test_low_frequencies_decide_whether_a_slow_rhythm_is_found(method):
    slow = changed(lambda x, t: x + 100 * (t > 0) * tone(t, 5))
    unreferenced = {"overrides": "preprocessing.reference=false"}
    assert 3 in slow.found(method, low_frequencies=True, **unreferenced)
    assert 3 not in slow.found(method, low_frequencies=False, **unreferenced)


@pytest.mark.parametrize("method", ["imprint", "lem"])
def test_decrements_decide_whether_a_flattening_is_found(method):
    flat = case("decrement")
    assert flat.planted <= flat.found(method, decrements=True)
    assert not flat.planted & flat.found(method, decrements=False)


def test_the_ei_counts_a_fall_of_slow_power_unless_told_not_to():
    def without_slow(x, time):
        return np.where(time > 0, plain_onset.band_pass(x, 14, 200), x)

    options = {"overrides": "preprocessing.reference=false"}
    assert changed(without_slow).found("ei", **options) == {3}
    assert not changed(without_slow).found("ei", decrements=False, **options)


@pytest.mark.parametrize("method", ["imprint", "ei", "lem"])
def test_a_pooled_baseline_names_a_channel_that_was_always_unlike_the_rest(method):
    odd = changed(lambda x, t: x + 30 * tone(t, 70), channels=24)
    published = {"overrides": "lem.rise=0"}
    assert 3 in odd.found(method, per_channel=False, **published)
    assert 3 not in odd.found(method, per_channel=True, **published)


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: 4 * x,
        lambda x, t: x + 500 * (t > 0),
        lambda x, t: x + 900 * np.exp(-(((t - 0.1) / 0.02) ** 2)),
    ],
    ids=["always stronger", "a splice", "a spike"],
)
def test_the_lem_sets_aside_a_channel_without_a_lasting_rise(change):
    quiet = changed(change, channels=16)
    published = quiet.found("lem", overrides="lem.rise=0")
    assert 3 in published
    onset = quiet.analysis(method="lem").onsets["lem"]
    assert not onset.found
    assert f"set aside {len(published)} channel" in onset.reason


def test_a_lasting_rise_counts_from_the_window_in_which_it_begins():
    before, during = np.tile([1.0, 1, 2, 2, 50], (4, 1, 1)), np.ones((4, 1, 10))
    during[0, 0, 4:8] = during[1, 0, [0, 1, 2, 5, 6]] = 6.1
    during[2], during[3] = 5.9, 0.3
    ends = np.array([0.1, 3, 3.1, 10])
    found = lasting_changes(before, during, ends, LowEntropy())[:, 0]
    assert found.tolist() == [[False, False, True, True], *[[False] * 4] * 3]
    assert lasting_changes(before, during, ends, LowEntropy(decrements=True))[3].all()


def test_the_lem_finds_nothing_in_real_signal_that_is_spliced_at_the_onset(data):
    quiet = ictal.open(data / "ecog-onset/pt01.edf").read(0, 9)
    spliced = Case(np.tile(quiet, 3), 1000, 9, 27, set())
    assert spliced.found("lem", baseline=(-9, -2), overrides="lem.rise=0")
    assert not spliced.found("lem", baseline=(-9, -2))


@pytest.mark.parametrize("method", ["ei", "lem"])
def test_a_moving_baseline_takes_in_a_change_that_came_early(method):
    early = changed(lambda x, t: x + 60 * (t > -11) * tone(t, 70))
    assert 3 in early.found(method, fixed_baseline=True, per_channel=True)
    assert 3 not in early.found(method, fixed_baseline=False, per_channel=True)


def test_imprints_moving_baseline_takes_in_a_lasting_change():
    lasting = changed(lambda x, t: x + 60 * (t > 0) * tone(t, 70))
    options = {"method": "imprint", "baseline": (-30, -10)}
    fixed, moving = (
        lasting.analysis(fixed_baseline=each, **options).maps["imprint"] for each in (True, False)
    )
    first, last = fixed.times < -5, fixed.times > 30
    np.testing.assert_array_equal(moving.scores[:, first], fixed.scores[:, first])
    assert np.median(moving.scores[3, last]) < 3 < 100 < np.median(fixed.scores[3, last])


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 70)), min_size=1, max_size=8))
def test_ictal_windows_follow_the_three_spans(runs):
    abnormal = np.repeat(*zip(*runs, strict=True))
    expected = plain_onset.ictal_windows(abnormal.tolist())
    assert ictal_windows(abnormal[None], 72, 58)[0].tolist() == expected


def imprint_of(starts, level=6.0):
    times = np.arange(-79, 400) / 8
    scores = np.array([np.where(times >= start, level, 0) for start in starts])
    return ImprintMap(Imprint(), 20, times, scores, np.empty(0), np.empty(0)).onset()


def test_imprint_leads_by_fourteen_windows_and_takes_seven_more():
    assert times_of(imprint_of([0, 0.875, 1])) == {0: -1.75, 1: -0.875}
    assert imprint_of([21.75]).time == 20
    assert "late" in imprint_of([21.875]).reason
    assert imprint_of([0], level=5).found
    assert "reaches 5" in imprint_of([0], level=4.9).reason


def ei_of(*starts_and_ratios):
    times = np.arange(-10.0, 40)
    ratios = np.array([np.where(times >= start, ratio, 0) for start, ratio in starts_and_ratios])
    sums = np.cumsum(ratios - ratios.cumsum(axis=1) / np.arange(1, 51) - 0.5, axis=1)
    return EpileptogenicityMap(Epileptogenicity(), 20, times, ratios, sums).onset()


def test_the_ei_is_the_ratio_over_the_delay():
    onset = ei_of((0, 20), (1, 20), (3, 20), (0, 0.1))
    np.testing.assert_allclose(onset.scores, [1, 1 / 2, 1 / 4, 0])
    assert times_of(onset) == {0: -1, 1: 0}
    assert "late" in ei_of((22, 20)).reason
    assert ei_of((-5, 20), (39, 900)).scores[1] == pytest.approx((900 / 7 / 40) / (20 * 6 / 7))


def test_the_lem_takes_the_strongest_focal_pairs():
    means = np.zeros((20, 1, 10))
    means[0, 0, 8], means[:10, 0, 9], means[5, 0, 0] = 50, 60, 10  # focal, wide and weak
    found = LowEntropyMap(LowEntropy(), [(1, 4)], np.arange(1.0, 11), means)
    np.testing.assert_allclose(found.activation[0, [0, 1, 8, 9]], [10, 0, 50, 60])
    np.testing.assert_allclose(found.entropy[0, [1, 8, 9]], [0, lowest_entropy(20), np.log(2)])
    assert times_of(found.onset()) == {0: 9}
    assert set(times_of(found.onset(0.7))) == set(range(10))
    assert not replace(found, means=means / 20).onset().found


def assert_same_as_on_numpy(backend):
    seizure = case("fast", channels=8)
    with backend.active():
        found = seizure.analysis(backend, baseline=(-40, -10))
    expected = seizure.analysis(baseline=(-40, -10))
    for method, onset in expected.onsets.items():
        assert times_of(found.onsets[method]) == times_of(onset) != {}
        scores = found.maps[method].scores, expected.maps[method].scores
        np.testing.assert_allclose(*scores, rtol=2e-3, atol=2e-2)


@pytest.mark.parametrize("backend", [Backend(), Backend("torch"), Strict()], ids=str)
def test_other_back_ends_find_the_same(backend):
    assert_same_as_on_numpy(backend)


def test_cupy_finds_the_same(cuda):  # noqa: F811
    assert_same_as_on_numpy(cuda)
