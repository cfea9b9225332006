"""The rate ratios, against statsmodels, closed forms and simulated studies."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.stats.contingency_tables import StratifiedTable

from ictal.study import statistics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEIZURES = np.array([3.0, 41, 0, 17, 95, 8, 22])
BEFORE = np.array([30.0, 35, 12, 90, 120, 4, 77])
HOURS = np.array([160.0, 168, 101, 150, 168, 120, 133])
HOURS_BEFORE = np.array([168.0, 110, 166, 168, 140, 155, 190])


def jackknife(fit, *columns):
    n = len(columns[0])
    without = np.array([fit(*(np.delete(each, i) for each in columns)) for i in range(n)])
    return (n - 1) / n * ((without - without.mean()) ** 2).sum()


def poisson_fit(seizures, hours, *predictors):
    design = np.column_stack([np.ones(len(hours)), *predictors])
    return GLM(seizures, design, family=Poisson(), exposure=hours).fit()


def test_groups_are_compared_by_poisson_regression_refitted_without_each_animal():
    groups = (SEIZURES, HOURS), (BEFORE[:5], HOURS_BEFORE[:5])
    found = statistics.contrast(*(statistics.rate(*each) for each in groups))
    fit = poisson_fit(*np.hstack(groups), np.arange(12) < 7)
    variances = [jackknife(lambda *c: poisson_fit(*c).params[0], *each) for each in groups]
    assert found.value == pytest.approx(fit.params[1])
    assert found.variance == pytest.approx(sum(variances))


def test_pairs_are_compared_by_mantel_haenszel_refitted_without_each_animal():
    def fit(y, h, x, g):
        return np.log(StratifiedTable(np.array([[y, h - y], [x, g - x]])).riskratio_pooled)

    columns = SEIZURES, HOURS, BEFORE, HOURS_BEFORE
    found = statistics.paired(*columns)
    assert found.value == pytest.approx(fit(*columns))
    assert found.variance == pytest.approx(jackknife(fit, *columns))
    assert found.freedom == pytest.approx(6 / (1 + stats.variation(SEIZURES + BEFORE) ** 2))


@pytest.mark.filterwarnings("ignore:Perfect separation")
def test_identical_animals_get_the_poisson_variance_and_all_their_degrees_of_freedom():
    seizures, hours, before, hours_before = columns = np.tile([[5.0], [24], [20], [72]], 6)
    fit = poisson_fit(np.r_[seizures, before], np.r_[hours, hours_before], np.arange(12) < 6)
    found = statistics.ratio(statistics.paired(*columns))
    assert found.p_value == pytest.approx(2 * stats.t.sf(abs(fit.tvalues[1]), 5))
    expected = np.exp(stats.t.interval(0.95, 5, fit.params[1], fit.bse[1]))
    assert (found.ci_low, found.ci_high) == pytest.approx(expected)


def test_a_contrast_is_welchs_test():
    samples = SEIZURES / 50, BEFORE[:4] / 50
    means = [
        statistics.Estimate(x.mean(), x.mean(), stats.sem(x) ** 2, len(x) - 1) for x in samples
    ]
    found = statistics.ratio(statistics.contrast(*means))
    welch = stats.ttest_ind(*samples, equal_var=False)
    assert found.p_value == pytest.approx(welch.pvalue)
    assert np.log([found.ci_low, found.ci_high]) == pytest.approx(welch.confidence_interval())


@pytest.mark.parametrize(
    ("effect", "setting"),
    [
        (0.5, {"between": 1.5, "within": 0.6, "per_day": 30}),
        (2, {"shape": "log-normal", "between": 1.2, "controls": 10, "least_scored": 0.2}),
        (0.1, {"between": 0.3, "cluster": 5, "per_day": 2, "drift": 1.5}),
    ],
)
def test_error_rates_on_simulated_studies(effect, setting):
    benchmark = runpy.run_path(Path(__file__).parents[3] / "benchmarks/accuracy_effects.py")
    setting = benchmark["Setting"](animals=6, controls=6)._replace(**setting)
    for row in benchmark["measure"](np.random.default_rng(7), setting, effect):
        assert row["false"] <= 0.07 and row["covered"] >= 0.92, row
        assert row["tested"] > 0.95 and row["power"] > row["false"], row
