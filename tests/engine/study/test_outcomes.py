import math
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ictal.intervals import HOUR
from ictal.study.outcomes import (
    cluster_sizes,
    groups_table,
    hours_table,
    kaplan_meier_median,
    periods_table,
)
from support.studies import animal

TWO = [("baseline", 0, 48), ("drug", 48, 96)]


@pytest.fixture(scope="module")
def periods():
    return periods_table(
        [
            animal("halved", [1, 2, 3, 4, 5, 47.999, 48, 60, 90], [(0, 96)], TWO),
            animal("lead off", [10, 20, 80], [(0, 48), (72, 84)], TWO),
            animal("died", [10], [(0, 24)], TWO),
            animal("never", [], [(0, 96)], TWO),
            animal("no periods", [5], [(0, 96)]),
        ]
    )


def test_rates_and_responders_go_by_scored_time(periods):
    assert list(periods)[:7] == [
        *("subject", "group", "period", "hours_scored"),
        *("seizures", "seizures_per_day", "seizure_seconds"),
    ]
    drug = periods[periods.period == "drug"]
    assert drug.subject.tolist() == ["halved", "lead off", "died", "never"]
    np.testing.assert_equal(drug.seizures_per_day.to_numpy(), [1.5, 2, np.nan, 0])
    np.testing.assert_equal(drug.change_percent.to_numpy(), [-50, 100, np.nan, np.nan])
    assert drug.responder.tolist() == [True, False, pd.NA, pd.NA]
    assert drug.seizure_free.tolist() == [False, False, pd.NA, True]
    np.testing.assert_equal(drug.hours_to_first_seizure.to_numpy(), [0, 8, np.nan, 48])
    np.testing.assert_equal(drug.hours_unscored_before_first.to_numpy(), [0, 24, np.nan, 0])


def test_a_group_counts_each_scored_animal_once(periods):
    baseline, drug = groups_table(periods).itertuples()
    assert (baseline.subjects, baseline.seizures_per_day, baseline.could_respond) == (4, 1.25, 0)
    assert (drug.subjects, drug.hours_scored, drug.seizures) == (3, 108, 4)
    assert drug.seizures_per_day == pytest.approx(3.5 / 3)
    assert drug.seizures_per_day_sem == pytest.approx(stats.sem([1.5, 2, 0]), abs=1e-6)
    assert (drug.responders, drug.could_respond, drug.seizure_free) == (1, 2, 1)
    assert drug.median_hours_to_first_seizure == 8


def test_stretches_of_one_name_are_one_period_in_each_animals_own_order():
    stretches = [("drug", 10, 20), ("vehicle", -math.inf, 10), ("drug", 30, math.inf)]
    table = periods_table([animal("a", [25, 35], [(0, 40)], stretches)])
    assert table[["period", "order", "hours_scored", "seizures"]].values.tolist() == [
        ["vehicle", 1, 10, 0],
        ["drug", 2, 20, 1],
    ]
    assert table.hours_to_first_seizure.tolist() == [10, 15]
    assert table.first_seizure_censored.tolist() == [True, False]


def test_without_a_date_no_time_is_light_or_dark():
    row = periods_table([animal("a", [1], [(0, 9)], start=None, lights=(0, HOUR))]).iloc[0]
    assert (row.period, row.seizures, row.hours_light, row.hours_dark) == ("all", 1, 0, 0)
    assert math.isnan(row.seizures_per_day_dark)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    day=st.sampled_from([datetime(2025, 3, 29), datetime(2025, 10, 25)]),
    begin=st.integers(0, 47),
    lights=st.lists(st.integers(0, 47), min_size=2, max_size=2, unique=True),
    seed=st.integers(0, 99),
)
def test_the_labs_clock_is_followed_through_daylight_saving(day, begin, lights, seed):
    start, zone, (on, off) = day + timedelta(hours=begin / 2), ZoneInfo("Europe/Berlin"), lights
    random = np.random.default_rng(seed)
    halves = np.flatnonzero(random.random(150) < 0.8)
    seized = random.choice(halves, 30)
    subject = animal(
        "a",
        seized / 2,
        np.c_[halves, halves + 1] / 2,
        start=start,
        zone=zone.key,
        lights=(on * 1800, off * 1800),
    )

    def shown(half):
        moment = start.replace(tzinfo=zone).astimezone(UTC) + timedelta(hours=half / 2)
        return 2 * moment.astimezone(zone).hour + moment.minute // 30

    row, hours = periods_table([subject]).iloc[0], hours_table([subject])
    for name, times, each in (("hours", halves, 0.5), ("seizures", seized, 1)):
        lit = sum((shown(half) - on) % 48 < (off - on) % 48 for half in times)
        assert (row[f"{name}_light"], row[f"{name}_dark"]) == (
            lit * each,
            (len(times) - lit) * each,
        )
        by_hour = Counter(shown(half) // 2 for half in times)
        assert hours.filter(like=name).iloc[:, 0].tolist() == [by_hour[h] * each for h in range(24)]


@pytest.mark.parametrize(
    ("hours", "sizes"),
    [
        ([], []),
        ([0, 1], []),
        ([0, 12, 24], [3]),
        ([0, 13, 26, 39], []),
        ([0, 1, 20, 40, 41], [5]),
        ([0, 1, 2, 40, 80, 81, 82, 83], [3, 4]),
    ],
)
def test_clusters_are_three_seizures_in_a_day(hours, sizes):
    assert cluster_sizes(np.multiply(hours, HOUR)).tolist() == sizes


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), min_size=1, max_size=12))
def test_the_median_time_is_scipys(animals):
    times, censored = map(np.array, zip(*animals, strict=True))
    curve = stats.ecdf(stats.CensoredData.right_censored(times, censored)).sf
    expected = [*curve.quantiles[curve.probabilities.round(9) <= 0.5], math.nan][0]
    np.testing.assert_equal(kaplan_meier_median(times, censored), expected)
