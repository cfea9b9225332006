import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

from ictal.intervals import Intervals
from ictal.scoring.excerpts import Memo, Samples
from ictal.scoring.method import Scores
from ictal.scoring.training.method import Stretch, Truth
from ictal.scoring.validation import metrics
from ictal.scoring.validation.components import typical_seizure
from ictal.scoring.validation.metrics import WindowScores, prevalence_table
from ictal.scoring.validation.trials import Scored, Trial
from support.labelled_signals import made_up_windows

WINDOWS = made_up_windows(3 * 3600)


def scored(seizures, probability, stretches=None):
    truth = Truth(Intervals.of(seizures), Intervals(), Intervals())
    trial = Trial("rat", truth, stretches or [Stretch(0, 3 * 3600)])
    scores = Scores(WINDOWS.time, probability, None, None, None)
    return Scored(trial, None, Samples(WINDOWS, Memo(), None), scores, probability)


def test_the_curve_and_its_points_equal_scikit_learns():
    time, stretches = WINDOWS.time, [Stretch(0, 5000), Stretch(5000, 10800, stands_for=4)]
    ictal, straddling = (time >= 1010) & (time < 1400), time == 1000
    probability = np.random.default_rng(0).random(len(time)).round(2) * 0.7 + 0.3 * ictal
    ours = WindowScores([scored([(1005, 1400)], probability, stretches)])
    kept = ictal[~straddling], probability[~straddling]
    weights = np.where(time < 5000, 1, 4)[~straddling]
    assert ours.auroc == pytest.approx(roc_auc_score(*kept, sample_weight=weights))
    false, true, levels = roc_curve(*kept, sample_weight=weights, drop_intermediate=False)
    for row in ours.at_sensitivities([0.5, 0.9, 1]).itertuples():
        first = np.argmax(true >= row.wanted_sensitivity)
        expected = levels[first], true[first], 1 - false[first]
        assert (row.threshold, row.sensitivity, row.specificity) == pytest.approx(expected)
    curve = ours.curve()
    np.testing.assert_allclose(1 - curve["specificity"], false[np.isin(levels, curve["threshold"])])


def test_the_mean_curve_is_the_mean_of_scikit_learns_curves():
    rng, ictal = np.random.default_rng(2), (WINDOWS.time >= 1000) & (WINDOWS.time < 1400)
    folds = [(rng.normal(size=len(ictal)) + apart * ictal).round(1) for apart in (0.5, 1.5, 4)]
    mean = metrics.mean_curve([WindowScores([scored([(1000, 1400)], p)]).curve() for p in folds])
    allowed = 1 - mean["specificity"].to_numpy()[:, None] + 1e-12
    curves = [roc_curve(ictal, fold, drop_intermediate=False) for fold in folds]
    reached = [np.where(false <= allowed, true, 0).max(axis=1) for false, true, _ in curves]
    np.testing.assert_allclose(mean["sensitivity"], np.mean(reached, axis=0))
    np.testing.assert_allclose(mean["sensitivity_sd"], np.std(reached, axis=0, ddof=1), atol=1e-12)


def test_the_seizure_that_is_drawn_is_the_middle_one_and_not_the_best():
    seizures, probability = [(1000, 1100), (2000, 2100), (3000, 3100)], np.zeros(len(WINDOWS.time))
    for (onset, offset), level in zip(seizures, (0.99, 0.1, 0.6), strict=True):
        probability[(WINDOWS.time >= onset) & (WINDOWS.time < offset)] = level
    example = typical_seizure([scored([], probability), scored(seizures, probability)])
    assert (example.onset, example.offset, example.shown) == (3000, 3100, (2900, 3200))


def test_predictive_value_by_window_minute_and_hour():
    called = np.isin(WINDOWS.time, [100, 110, 120, 130, 600, 610, 4000, 8000])
    values = WindowScores([scored([(100, 140)], called.astype(float))]).predictive_values([0.5])
    assert values == {"ppv_window": 4 / 8, "ppv_minute": 2 / 5, "ppv_hour": 1 / 3}


def test_false_windows_a_week():
    point = pd.DataFrame({"wanted_sensitivity": [0.9], "sensitivity": [0.9], "specificity": [0.99]})
    row = prevalence_table(point, step=10).set_index("prevalence").loc[0.1]
    assert row["false_windows_per_week"] == pytest.approx(60480 * 0.9 * 0.01)
    assert row["ppv_window"] == pytest.approx(0.09 / (0.09 + 0.009))


def clustered(rng, copies):
    """40 stretches of each class, one sd apart; a stretch's windows are all but equal."""
    units = np.repeat(np.arange(80), copies)
    positive = units < 40
    return rng.normal(size=80)[units] + positive + rng.normal(0, 0.01, len(units)), positive, units


def test_the_auroc_interval_covers_the_truth_despite_correlated_windows():
    rng, truth, covered = np.random.default_rng(0), stats.norm.cdf(2**-0.5), 0
    for _ in range(60):
        scores, positive, units = clustered(rng, 20)
        low, high = metrics.auroc_interval(scores, positive, np.ones(len(units)), units)
        covered += low <= truth <= high
        assert 0.1 < high - low < 0.3  # resampling windows would give about 0.045
    assert covered >= 53


def test_the_auroc_interval_equals_a_plain_bootstrap_of_subjects():
    rng = np.random.default_rng(1)
    units, positive = np.repeat(np.arange(12), 30), np.arange(360) % 5 == 0
    scores, weights = (rng.normal(size=360) + positive * units / 4).round(1), rng.random(360)
    wins = np.sign(scores[positive, None] - scores[~positive]) / 2 + 0.5
    areas = []
    for _ in range(2000):
        drawn = weights * np.bincount(rng.integers(0, 12, 12), minlength=12)[units]
        areas.append(
            drawn[positive]
            @ wins
            @ drawn[~positive]
            / drawn[positive].sum()
            / drawn[~positive].sum()
        )
    ours = metrics.auroc_interval(scores, positive, weights, units)
    np.testing.assert_allclose(ours, np.quantile(areas, [0.025, 0.975]), atol=0.015)


def test_one_seizure_gives_no_interval():
    scores = WindowScores([scored([(100, 140)], np.linspace(1, 0, len(WINDOWS.time)))])
    assert scores.auroc_metrics()["auroc_interval"] is None


def test_event_intervals_are_exact_unless_subjects_differ():
    for found in (0, 7, 10):
        exact = stats.binomtest(found, 10).proportion_ci()
        assert metrics.share_interval(np.array([found]), np.array([10])) == pytest.approx(
            tuple(exact)
        )
    assert metrics.rate_interval(0, 2, np.zeros(1), np.full(1, 2)) == pytest.approx(
        (0, 3.68888 / 2)
    )
    even, uneven = (
        metrics.rate_interval(60, 6, np.array(counts, float), np.ones(6))
        for counts in ([10] * 6, [60, 0, 0, 0, 0, 0])
    )
    assert even == pytest.approx(stats.chi2.ppf([0.025, 0.975], [120, 122]) / 12)
    assert uneven == (0, 30)
