"""The comparisons and their tests, against SciPy, scikit-learn and plain versions."""

import warnings
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from ictal.localisation import method, tables
from ictal.localisation.clip import Onset
from ictal.localisation.low_entropy import LowEntropyMap
from ictal.localisation.method import kappas, overlap, overlap_class, score_maps
from ictal.localisation.parameters import Comparison, LowEntropy, Parameters
from support import plain_onset
from support.onset_cases import case


def onset_in(*channels, time=0.0, of=16):
    return Onset(time, np.where(np.isin(range(of), channels), time, np.nan), np.zeros(of))


@given(st.lists(st.tuples(*[st.sampled_from([0, 0, 1, 1, np.nan])] * 2), max_size=20))
def test_kappa_is_scikit_learns_on_the_channels_in_both(pairs):
    sets = np.array([(0, 0), *pairs], dtype=float).T
    with warnings.catch_warnings(action="ignore"):
        expected = cohen_kappa_score(*sets[:, ~np.isnan(sets).any(axis=0)], labels=[0, 1])
    np.testing.assert_allclose(kappas(sets)[[0, 1], [1, 0]], expected, atol=1e-12)


@pytest.mark.parametrize(("count", "decimals"), [(6, 9), (42, 9), (60, 0)])
@pytest.mark.parametrize("shift", [-0.7, 0.7])
def test_statistics_are_scipys(count, decimals, shift):
    a, b = np.random.default_rng(count).normal([[shift], [0]], 1, (2, count)).round(decimals)
    padded = np.r_[a, np.nan], np.r_[b, np.nan]
    paired = method.wilcoxon(*padded)
    assert paired.p == pytest.approx(stats.wilcoxon(a, b, alternative="greater").pvalue)
    differences = (a - b)[a != b]
    ranks = stats.rankdata(abs(differences))
    z = np.sum(ranks * np.sign(differences)) / np.sqrt(np.sum(ranks**2))
    assert (paired.n, paired.statistic, paired.r) == pytest.approx((count, z, z / count**0.5))
    assert method.spearman(*padded)[1:4] == pytest.approx((count, *stats.spearmanr(a, b)))


@pytest.mark.parametrize("test", [method.wilcoxon, method.spearman])
@pytest.mark.parametrize(("count", "effect"), [(3, ""), (9, ""), (10, "large")])
def test_an_effect_is_put_in_words_only_from_ten_seizures(test, count, effect):
    b = np.arange(1.0, count + 1)
    found = test(np.r_[2 * b, np.nan], np.r_[b, 0])
    assert found.r > 0.5
    assert found.effect == effect


def test_fishers_test_counts_some_and_no_overlap():
    fast, slow = np.array([0.5] * 8 + [0] * 2), np.array([1] + [0] * 5 + [np.nan] * 4)
    expected = stats.fisher_exact([[8, 2], [1, 5]])
    assert method.fisher(fast, slow)[1:4] == pytest.approx((10, *expected))


@pytest.mark.parametrize("test", [method.wilcoxon, method.spearman, method.fisher])
def test_nothing_to_test_has_no_p(test):
    assert np.isnan(test(np.empty(0), np.empty(0)).p)
    assert not test(np.ones(5), np.ones(5)).p < 1


@pytest.mark.parametrize(
    ("a", "b", "shares", "word"),
    [
        (range(5), range(4), (0.8, 1), "similar"),
        (range(4), range(3), (0.75, 1), "partial"),
        (range(4), range(3, 8), (0.25, 0.2), "partial"),
        (range(5), range(4, 9), (0.2, 0.2), "minimal"),
        (range(5), [], (np.nan, np.nan), "undefined"),
    ],
)
def test_overlap_both_ways(a, b, shares, word):
    found = overlap(onset_in(*a).channels, onset_in(*b).channels)
    assert found == pytest.approx(shares, nan_ok=True)
    assert overlap_class(found, Comparison()) == word


def onset_rows(*sets):
    rows = [
        ("p", number, "ei", name, name in chosen, 1.0 if name in chosen else np.nan)
        for number, chosen in enumerate(sets, 1)
        for name in "abcdef"
    ]
    return pd.DataFrame(
        rows, columns=["subject", "seizure", "method", "channel", "is_onset", "time"]
    )


def test_concordance_is_the_median_kappa():
    sets = ["ab", "abc", "cd", "a"]
    vectors = [[name in chosen for name in "abcdef"] for chosen in sets]
    onsets = onset_rows(*sets)
    row = tables.concordance_table(onsets, tables.consensus_table(onsets, "channel", 0.5)).iloc[0]
    assert row["channels"] == "a;b;c"
    for column, pairs in [("consecutive", pairwise(vectors)), ("all", combinations(vectors, 2))]:
        expected = np.median([cohen_kappa_score(*pair) for pair in pairs])
        assert row[f"kappa_{column}"] == pytest.approx(expected)


def test_regions_and_consensus():
    onsets = onset_rows("ab", "ad", "", "ad")
    regions = {name: "front" if name in "abc" else "back" for name in "abcde"}

    def chosen(table, *columns):
        return table.loc[table["is_onset"], list(columns)].to_numpy().tolist()

    assert chosen(tables.consensus_table(onsets, "channel", 0.5), "channel") == [["a"], ["d"]]
    by_half = tables.region_table(onsets, regions, 0.5)
    assert chosen(by_half, "seizure", "region") == [[1, "front"], [2, "back"], [4, "back"]]
    consensus = tables.consensus_table(tables.region_table(onsets, regions, 0), "region", 0.6)
    assert chosen(consensus, "region", "share") == [["front", 0.75]]


def test_baseline_contrasts_agree_with_a_plain_version():
    seizure, parameters = case("fast"), Parameters()
    clip = seizure.clip()
    means = np.zeros((16, 1, 10))
    means[[2, 9], 0, 9] = 50
    lem = LowEntropyMap(LowEntropy(), [(60.3, 78.4)], np.arange(1, 11) / 5, means)
    onsets = {"imprint": onset_in(1, 2, time=-1), "ei": onset_in(2, 5, 6, time=8)}
    found = method.baseline_contrasts(clip, onsets | {"lem": lem.onset()}, lem, parameters)

    frames = [plain_onset.windows(x, clip.zero, -120, 20, 1 / 8) for x in clip.samples]
    times = frames[0][0]
    wide, narrow = np.array(
        [plain_onset.powers(each, [(12.5, 100), (60.3, 78.4)]) for _, each in frames]
    ).transpose(2, 0, 1)

    def level(power, channels, baseline, period, pooled=False):
        before = power[:, (times >= baseline[0]) & (times + 1 <= baseline[1])]
        during = power[:, (times >= period[0]) & (times < period[1])]
        scores = [
            plain_onset.mad_score(during[c], before if pooled else before[c]) for c in channels
        ]
        return np.median(np.median(scores, axis=1))

    expected = {
        "fixed_baseline": [level(wide, c, (-120, -10), (-1, 4)) for c in ([1, 2], [5, 6])],
        "moving_baseline": [level(wide, c, (-10, -2), (8, 13)) for c in ([2, 5, 6], [1])],
        "per_channel_baseline": [level(narrow, c, (-115, -10), (-1, 4)) for c in ([1, 2], [9])],
        "pooled_baseline": [level(narrow, c, (-115, -10), (0, 2), True) for c in ([2, 9], [1])],
        "preictal_power": [
            level(narrow, c, (-115, -10), (-115, -10.9), True) for c in ([9], [1, 2])
        ],
    }
    assert {m.measure: pytest.approx([m.a, m.b], rel=1e-3, abs=1e-4) for m in found} == expected

    # An EI that is early leaves no moving baseline, and one inside Imprint leaves no contrast.
    onsets["ei"] = onset_in(2, time=4)
    assert not list(method.baseline_contrasts(clip, onsets, None, parameters))


def test_low_frequency_channels_are_those_found_only_there():
    means = np.zeros((40, 2, 10))
    means[[0, 1, 2], 0, 9] = means[[2, 3], 1, 9] = 50
    lem = LowEntropyMap(LowEntropy(), [(7.4, 12.5), (12.5, 27.4)], np.arange(1.0, 11), means)
    (measure,) = method.low_frequencies(lem, onset_in(0, 2, 3, 7, of=40))
    assert (measure.a, measure.b) == (1, 0.5)


def test_relaxation_stops_at_the_first_limit_that_names_channels():
    means = np.zeros((20, 1, 10))
    means[:6, 0, 9] = 50  # an entropy of 0.611
    lem = LowEntropyMap(LowEntropy(), [(1, 4)], np.arange(1.0, 11), means)
    (measure,) = method.entropy_relaxation(lem, 0.05)
    assert (measure.a, measure.b) == (0.65, 0.3)


def test_electrodecrement_agrees_with_a_plain_version():
    seizure = case("decrement")
    clip, (planted,) = seizure.clip(), seizure.planted
    found = score_maps(clip, Parameters(("imprint",))).imprint
    times, features = plain_onset.imprint_features(clip.samples[planted], clip.zero, -120, clip.end)
    scores = np.array([plain_onset.mad_score(f[times > -10], f[times <= -11]) for f in features.T])
    expected = ((scores < -1).sum(axis=0) >= 4) & (scores.max(axis=0) <= 3)
    np.testing.assert_array_equal(found.decremental[planted], expected)

    onset = found.onset()
    flat = method.decremental_channels(found, onset, Comparison())
    assert set(np.flatnonzero(flat)) == {planted}
    assert not case("fast").analysis(method="imprint").decremental.any()
    (spread,) = np.flatnonzero(found.onset(decrements=False).channels)
    lem = onset_in(spread, (planted + 8) % 16)
    measures = method.electrodecrement(found, onset, flat, lem)
    assert [(m.a, m.b) for m in measures] == [(1, 0), (1, 0), (0.5, 0)]

    alone = replace(found, scores=np.where(found.decremental, found.scores, 0))
    assert not alone.onset(decrements=False).found
    measures = method.electrodecrement(alone, onset, flat, lem)
    assert [m.measure for m in measures] == ["electrodecrement"]
