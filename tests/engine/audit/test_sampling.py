"""The sample and its estimates, against closed forms, SciPy and populations of known truth."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from ictal.audit import method
from ictal.audit.method import Estimate
from ictal.intervals import Intervals

SIZES = np.array([25, 50, 175, 4750])  # about 100 hours
STRATA = np.repeat(np.arange(len(SIZES)), SIZES)


def total(sizes, strata, counts, unsure=()):
    flags = np.isin(np.arange(len(strata)), unsure)
    return method.total(np.array(sizes), np.array(strata, int), np.array(counts, int), flags)


def test_stretches_make_up_the_frame_and_are_not_cut_inside_a_peak():
    rng = np.random.default_rng(0)
    frame = Intervals([0, 1000.5, 5000], [900, 1010, 9000])
    middles = np.arange(2.5, 9000, 5)
    level = np.where(middles % 60 < 10, 0.4, 0.01) + np.where(middles % 60 > 50, 0.4, 0)
    stretches = method.cut(frame, middles, level, 5.0, rng)
    assert list(Intervals(*stretches.T).join(1e-9)) == list(frame)
    assert np.diff(stretches).sum() == pytest.approx(frame.total)
    cuts = np.setdiff1d(stretches, [*frame.starts, *frame.stops])
    assert len(cuts) > 60 and np.interp(cuts, middles, level).max() < 0.02


def test_suspicion_is_a_stretchs_own_highest_level():
    stretches = np.array([[0, 2], [2, 2.2], [4, 6.0]])
    level = np.array([0.1, 0.3, 0.9, 0.8, 0.2, 0.4, 0.7])
    assert method.suspicion_of(stretches, np.arange(7) + 0.5, level).tolist() == [0.3, 0, 0.4]


def test_strata_go_by_rank_and_a_near_miss_is_always_suspicious():
    suspicion, set_aside = np.linspace(1, 0, len(STRATA)), np.zeros(len(STRATA), bool)
    assert (method.stratify(suspicion, set_aside) == STRATA).all()
    set_aside[[0, -1]] = True
    assert method.stratify(suspicion, set_aside)[[0, -2, -1]].tolist() == [0, 3, 2]


@pytest.mark.parametrize("taken", [100, 40])
def test_every_stretch_has_its_stratums_chance_and_suspicious_ones_a_higher(taken):
    rng, repeats, times = np.random.default_rng(1), 1500, np.zeros(len(STRATA))
    for _ in range(repeats):
        drawn = method.draw(STRATA, 100, rng)[:taken]
        assert len(set(drawn)) == taken
        times[drawn] += 1
    counts = np.bincount(STRATA[drawn])
    np.testing.assert_allclose(counts, taken * np.array(method.SAMPLE_SHARES), atol=1)
    chance = counts / SIZES
    assert (np.diff(chance) < 0).all()
    assert stats.chisquare(times, repeats * chance[STRATA]).pvalue > 0.01


def test_a_stratum_that_runs_out_leaves_its_share_to_the_others():
    strata, rng = np.repeat([0, 2, 3], [1, 3, 60]), np.random.default_rng(2)
    assert np.bincount(strata[method.draw(strata, 30, rng)]).tolist() == [1, 0, 3, 26]
    assert sorted(method.draw(strata, 1000, rng)) == list(range(64))


def test_a_detection_is_shown_whole_in_a_stretch_as_long_as_the_others():
    rng, lengths = np.random.default_rng(3), np.array([20.0, 55, 70, 400])
    shown = np.array([method.disguise((100, 130), (70, 160), lengths, 5, rng) for _ in range(200)])
    assert set(np.diff(shown).round(6).ravel()) == {55, 70}
    assert 70 <= shown[:, 0].min() < shown[:, 0].max() <= 100
    assert 130 <= shown[:, 1].min() < shown[:, 1].max() <= 160


def test_the_total_is_unbiased_over_every_possible_sample():
    top, rest = [2, 0, 1, 1], [0, 1, 0, 0, 3]
    samples = itertools.product(itertools.combinations(top, 3), itertools.combinations(rest, 2))
    values = [total([4, 5], [0, 0, 0, 1, 1], [*a, *b]).value for a, b in samples]
    assert np.mean(values) == pytest.approx(sum(top) + sum(rest))


@pytest.mark.parametrize("found", [0, 1, 7])
def test_one_thinly_sampled_stratum_gives_garwoods_poisson_interval(found):
    weight = 10**6
    value, low, high = total([100 * weight], [0] * 100, np.arange(100) < found)
    assert value == pytest.approx(found * weight)
    assert low / weight == pytest.approx(stats.chi2.ppf(0.025, 2 * found) / 2 if found else 0, 1e-4)
    assert high / weight == pytest.approx(stats.chi2.ppf(0.975, 2 * found + 2) / 2, 1e-4)


def test_reading_everything_leaves_only_the_unsure_in_doubt():
    assert total([2, 0, 3], [0, 0, 2, 2, 2], [1, 0, 0, 2, 0]) == (3, 3, 3)
    assert total([2, 0, 3], [0, 0, 2, 2, 2], [1, 0, 0, 2, 0], unsure=[1, 4]) == (3, 3, 7)
    assert total([2], [0, 0], [0, 0], unsure=[1]) == (0, 0, 1)


def test_a_stratum_that_nobody_read_gives_no_estimate_and_no_upper_end():
    value, low, high = total([2, 500], [0, 0], [1, 1])
    assert math.isnan(value) and (low, high) == (2, math.inf)


@pytest.mark.parametrize("sure", [0, 9, 30])
def test_precision_among_very_many_has_the_clopper_pearson_interval(sure):
    exact = stats.binomtest(sure, 30).proportion_ci()
    found = np.divide(method.successes(10**5, 30, sure, 0), 10**5)
    np.testing.assert_allclose(found, [sure / 30, exact.low, exact.high], atol=1e-4)


def test_precision_is_covered_whatever_it_is():
    size, read = 40, 12
    _, low, high = np.array([method.successes(size, read, sure, 0) for sure in range(read + 1)]).T
    for true in range(size + 1):
        chances = stats.hypergeom.pmf(np.arange(read + 1), size, true, read)
        assert chances[(low <= true) & (true <= high)].sum() >= 0.95
    assert method.successes(size, size, 25, 0) == (25, 25, 25)
    assert method.successes(size, size, 25, 3) == (25, 25, 28)


def test_sensitivity_takes_the_worst_of_both_intervals():
    assert method.share(Estimate(30, 20, 40), Estimate(10, 10, 60)) == (0.75, 0.25, 0.8)
    value, *ends = method.share(Estimate(0, 0, 0), Estimate(0, 0, math.inf))
    assert math.isnan(value) and ends == [0, 1]


@pytest.mark.parametrize(
    ("answers", "count"),
    [("....", 0), ("xxx.", 3), ("xxx.......x", 3), (".xxx", 0), ("xxxx.xxxxxx..", 11)],
)
def test_answers_picked_from_down_the_list_are_no_part_of_the_sample(answers, count):
    assert method.answered_run(np.array(list(answers)) == "x") == count


@pytest.mark.parametrize(("answered", "unsure"), [(100, 0), (40, 0), (100, 0.1)])
@pytest.mark.parametrize(
    "missed",
    [(0, 0, 0, 0), (1, 0, 1, 0), (12, 10, 8, 0), (0, 0, 0, 5), (0, 0, 0, 250), (20, 30, 60, 600)],
    ids=str,
)
def test_the_interval_covers_the_missed_seizures_wherever_they_hide(missed, answered, unsure):
    rng = np.random.default_rng([*missed, answered])
    counts = np.concatenate(
        [rng.multinomial(n, [1 / size] * size) for n, size in zip(missed, SIZES, strict=True)]
    )
    covered = 0
    for _ in range(300):
        read = rng.permutation(method.draw(STRATA, 100, rng))[:answered]
        doubts = rng.random(answered) < unsure
        _, low, high = method.total(SIZES, STRATA[read], counts[read] * ~doubts, doubts)
        covered += low <= sum(missed) <= high
    assert covered >= 0.9 * 300


def test_the_interval_is_little_wider_than_any_honest_one():
    """Where nothing is found, the exact bound comes from the thinly read stratum alone."""
    read = STRATA[method.draw(STRATA, 100, np.random.default_rng(4))]
    exact = stats.binomtest(0, int((read == 3).sum())).proportion_ci().high * SIZES[3]
    assert exact <= total(SIZES, read, read < 0).high <= 1.1 * exact
    assert total(SIZES[:3], read[read < 3], read[read < 3] < 0).high < 25
