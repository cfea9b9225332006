from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from ictal.intervals import Intervals, to_samples
from ictal.io.array import from_array
from ictal.simulation import coupled_slice
from ictal.substates.analyses import (
    CappedTrace,
    EnvelopeTrace,
    SeizureCourse,
    agrees,
    cap_spikes,
    lower_envelope,
    periods,
    power_reference,
    roc,
)
from ictal.substates.currents import SynapticCurrent, rayleigh, search_thresholds
from ictal.substates.method import (
    EDGES,
    CellFeatures,
    CouplingSurvey,
    Segmentation,
    band_weights,
    dropped_events,
    find_events,
    scaled,
    whole_durations,
)
from ictal.substates.options import GRID
from ictal.substates.parameters import MODEL
from ictal.substates.statistics import compare, fit_gamma, pearson
from ictal.substates.trace import SlidingWindows, channel_traces
from ictal_kernels.backends import Backend
from support.slices import coupled, pink

TIME = 0.05 + 0.1 * np.arange(3000)


def series(rest, *stretches):
    values = np.full(len(TIME), float(rest))
    for start, stop, value in stretches:
        values[(start <= TIME) & (stop > TIME)] = value
    return values


def surveyed(power):
    return CouplingSurvey(TIME, None, power, power, None, None)


def trace_of(samples):
    return channel_traces(from_array(samples, 1000), GRID)[0]


def test_event_rules_one_by_one():
    posterior = series(
        0,
        *[(0, 5, 1)],  # cut by the start
        *[(30, 31, 0.02), (40, 43, 1), (43, 45, 0.9), (45, 60, 0.995), (69.9, 72, 1)],  # joined
        *[(82, 84, 1)],  # a whole gap later, and just long enough
        *[(120, 121.9, 1), (122, 140, 0.98)],  # never certain for long enough
        *[(200, 220, 1)],  # without power
    )
    survey = surveyed(series(1, (0, 150, 3), (5, 30, 1), (90, 120, 1), (200, 220, 2.9)))
    events = find_events(Segmentation(survey, posterior))
    assert events[EDGES].values.tolist() == [[0, 0, 5, 5], [30, 45, 60, 72], [82, 82, 84, 84]]
    assert len(find_events(Segmentation(survey, posterior), guard=False)) == 4
    seizures, rises = Intervals(events["onset"], events["offset"]), Intervals([35, 250], [50, 270])
    dropped = dropped_events(Segmentation(survey, posterior), seizures, rises)
    assert dropped[["onset", "offset", "reason"]].values.tolist() == [
        [120, 140, "no seizure proper"],
        [200, 220, "too little power"],
        [250, 270, "power without coupling"],
    ]
    np.testing.assert_allclose(dropped["power_ratio"], [3, 2.9, 1], atol=0.011)
    assert events["truncated"].tolist() == ["start", "no", "no"]
    np.testing.assert_array_equal(events["interval"], [np.nan, 25, 10])
    expected = [[np.nan, np.nan, 0, np.nan], [15, 15, 12, 42], [0, 2, 0, 2]]
    np.testing.assert_array_equal(whole_durations(events), expected)


@given(st.lists(st.tuples(st.integers(0, 290), st.integers(1, 60), st.sampled_from([0, 0.5, 1]))))
def test_sub_states_always_tile_their_event(stretches):
    posterior = series(0, *[(start, start + length, p) for start, length, p in stretches])
    edges = find_events(Segmentation(surveyed(series(1)), posterior), guard=False)[EDGES].to_numpy()
    assert (np.diff(edges.ravel()) >= 0).all()
    assert (posterior[Intervals(edges[:, 1], edges[:, 2]).index(TIME) >= 0] == 1).all()
    assert (Intervals(edges[:, 0], edges[:, 3]).index(TIME[posterior == 1]) >= 0).sum() >= 20 * len(
        edges
    )


@given(
    st.lists(st.tuples(st.integers(1, 500), st.integers(1, 900)), min_size=1, max_size=5),
    st.sampled_from([0.1, 0.3, 1 / 3, 2.0, 5.0]),
    st.sampled_from([100, 99.7, 128]),
    st.integers(1, 40),
)
def test_blocks_hold_every_window_and_own_every_sample(pieces, step, rate, rows):
    edges = np.cumsum([(0, 300), *pieces])
    segments, length = Intervals(edges[::2], edges[1::2]), to_samples(2, rate)
    offsets = to_samples(step * np.arange(200), rate)
    every = [
        first + at for first, stop in segments for at in offsets if first + at + length <= stop
    ]
    windows = SlidingWindows(segments, rate, 2, step, rows)
    blocks = [windows.block(number) for span, _ in windows.spans(4) for number in span]
    assert np.concatenate([block.starts for block in blocks]).tolist() == every
    owned = [piece for block in blocks for piece in block.owned]
    assert Intervals.of(owned) == segments and np.diff(owned).sum() == segments.total


def test_features_are_cell_means_and_their_changes():
    weights = band_weights(GRID.amplitude_hz, MODEL.amplitude_edges)
    assert (np.array(GRID.amplitude_hz) @ weights).round(3).tolist() == [40, 70, 117.5, 200]
    kept = band_weights(GRID.phase_hz, MODEL.phase_edges, [1, 2, 7, 8, 9, 10, 11, 12])
    np.testing.assert_allclose(np.array(GRID.phase_hz) @ kept, [1.5, 0, 8, 11], rtol=1e-6)
    features = CellFeatures(np.c_[np.arange(90.0), np.ones(90)], np.isin(np.arange(90), [0, 45]))
    assert features.training_rows().tolist() == [0, 20, 40, 45, 65, 85]
    assert features[np.array([19, 20, 64, 65])][:, 2].tolist() == [0, 20, 0, 20]
    assert scaled(features[np.array([0, 89])], features.extremes()).tolist() == [
        [0, 0, 0.5, 0],
        [1, 0, 1, 0],
    ]


def test_power_reference_and_its_agreement():
    power = series(1, (50, 70, 3), (79, 80, 9), (150, 151, 9), (200, 230, 9), (260, 270, 2.9))
    reference = power_reference(surveyed(power))
    np.testing.assert_allclose(list(reference.seizures), [(50, 80), (150, 151), (200, 230)])
    assert agrees(reference, Intervals([55, 199], [60, 240]))
    for wrong in ([(55, 60)], [(55, 240)], [(50, 55), (66, 70), (200, 230)]):
        assert not agrees(reference, Intervals.of(wrong))


def test_roc_recovers_an_exponential_curve():
    false = np.linspace(0, 1, 5000)
    scores = 1 - np.r_[false, -0.05 * np.log1p(-false[:-1])]
    summary, _ = roc(scores, np.arange(len(scores)) >= 5000)
    assert (summary["xi"], summary["auc"]) == pytest.approx((0.05, 0.95), rel=0.01)
    assert summary["sensitivity"] == pytest.approx(
        -np.expm1((summary["specificity"] - 1) / 0.05), abs=0.01
    )
    assert np.isnan(roc(scores, np.zeros(len(scores), bool))[0]["auc"])


def test_gamma_intervals_cover_the_truth():
    random = np.random.default_rng(0)
    fits = pd.DataFrame([fit_gamma(random.gamma(1.8, 12, 100)) for _ in range(300)])
    for name, planted in (("shape", 1.8), ("scale", 12)):
        assert (
            0.91
            < ((fits[f"{name}_low"] < planted) & (planted < fits[f"{name}_high"])).mean()
            < 0.99
        )
    kinds = [fit_gamma(stats.gamma.ppf(np.arange(0.5, 200) / 200, k))["kind"] for k in (0.5, 1, 2)]
    assert kinds == ["stochastic", "Poisson", "deterministic"]
    for few in ([], [1, 2, 3, 4, 0, np.nan], [2] * 9):
        assert np.isnan(fit_gamma(few)["shape"])


def test_the_papers_own_test_of_shapes():
    found = compare(
        [1.7, 3.1, 2.9, 1.6, 2.6], [0.75, 0.72, 0.55, 0.77, 0.74], ranks=True, comparisons=3
    )
    assert (found["p"], found["p_corrected"]) == pytest.approx((0.0079, 0.0238), abs=1e-4)


def test_the_choice_of_test():
    normal = stats.norm.ppf(np.arange(0.5, 30) / 30)
    assert compare(normal, normal + 1)["p"] == pytest.approx(
        stats.ttest_ind(normal, normal + 1).pvalue
    )
    assert compare(normal, np.exp(2 * normal))["test"] == "rank-sum"
    assert np.isnan(compare([1, np.nan], normal)["p"]) and np.isnan(
        pearson([1, 1, 1], [1, 2, 3])["p"]
    )
    found = pearson([1, 2, 3, 4, np.nan], [1, 3, 2, 4, 9])
    assert (found["statistic"], found["strength"]) == (pytest.approx(0.8), "strong")


def test_rayleigh_matches_uniform_phases():
    plv = np.abs(np.exp(2j * np.pi * np.random.default_rng(0).random((20_000, 15))).mean(axis=1))
    assert rayleigh(15, np.quantile(plv, 0.95)) == pytest.approx(0.05, abs=0.005)


def test_the_threshold_rises_until_the_peaks_lock():
    even = np.arange(120) * 2 * np.pi / 20
    phases = np.stack([np.r_[even[:100], np.full(20, np.pi / 2)], even])
    found = search_thresholds(phases, np.r_[np.full(100, 7.0), np.full(20, 10.0)], spread=2.0)
    assert found["locked"].tolist() == [True, False] and found["threshold"].tolist() == [4, 3]
    assert found.loc[0, ["peaks", "amplitude", "plv", "phase"]].tolist() == pytest.approx(
        [20, 10, 1, 90]
    )
    assert found["p_corrected"][0] == pytest.approx(found["p"][0] * (3 + 5), abs=0)


def test_charge_of_a_ramp():
    time = np.arange(80_000) / 1000
    values = -30 - np.clip(time - 20, 0, None) + 1e-3 * (-1) ** np.arange(len(time))
    current = SynapticCurrent(from_array(values, 1000), periods(np.array([20, 40, 50, 60])), "auto")
    expected = [0, *np.arange(1, 20, 2), *np.arange(30.5, 40), 40.5]
    np.testing.assert_allclose(current.charge()["charge_rate"], expected, atol=0.01)
    assert current.kind == "epsc"


@pytest.mark.parametrize("kind", ["linear", "cubic"])
def test_the_lower_envelope_follows_the_troughs(kind):
    time = np.arange(3000) / 1000
    slow = np.sin(2 * np.pi * time)
    found = lower_envelope(slow + np.cos(2 * np.pi * 25 * time), 1000, kind)
    np.testing.assert_allclose(found[300:-300], slow[300:-300] - 1, atol=0.02)


def test_a_spike_is_capped_and_nothing_else():
    fast = np.random.default_rng(0).normal(size=6000)
    fast[3000:3003] += [40, -80, 40]
    capped, spikes = cap_spikes(fast, 1000, 10_000)
    assert len(spikes) == 1 and abs(spikes[0] - 13_000) < 25
    assert np.abs(signal.hilbert(capped)).max() < 6
    np.testing.assert_allclose(np.delete(capped - fast, np.s_[2950:3050]), 0, atol=1e-9)


@pytest.mark.parametrize(
    "control", [partial(EnvelopeTrace, kind="cubic", noise=1.0, seed=0), CappedTrace]
)
def test_controls_do_not_depend_on_the_stretch(control):
    trace = trace_of(coupled(40) * (1 + 9 * (np.arange(40_000) % 700 == 0)))
    whole, part = (
        control(**vars(trace)).read(first, 30_000, 100, Backend()).samples for first in (0, 17_123)
    )
    np.testing.assert_allclose(part, whole[..., 17_123:], atol=0.01)


def test_the_power_control_sees_coupling_that_only_follows_power():
    time = np.arange(40_000) / 1000
    rhythm = time / 40 * np.cos(2 * np.pi * 4 * time)
    trace = trace_of(pink(40) + 9 * rhythm + (1 + rhythm) * np.cos(2 * np.pi * 225 * time))
    course = SeizureCourse(trace, periods(np.array([10, 30, 32, 35])), Backend())
    found = course.power_control({"onset": np.zeros((12, 45))})
    assert (
        found[["band", "windows"]].values.tolist() == [["200-250 Hz", 20]] and found["r"][0] > 0.9
    )


def test_a_slice_is_the_same_however_it_is_cut():
    (subject,) = coupled_slice.subjects(
        replace(coupled_slice.DEFAULTS, animals=1, hours=0.05, rate=500)
    )
    cuts = [0, 7, round(subject.labels["proper_onset"][0] * 500), 60_001, 90_000]
    pieces = [subject.samples(cuts[i], cuts[i + 1]) for i in range(4)]
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), subject.read(), atol=1e-3)
