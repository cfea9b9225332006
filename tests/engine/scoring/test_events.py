import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ictal import IctalError
from ictal.scoring.layout import channel_groups
from ictal.scoring.method import find_events, scored_time
from ictal.scoring.parameters import EventRule


def events(probabilities, time=None, **rule):
    time = np.arange(len(probabilities)) * 10.0 if time is None else np.array(time, float)
    probability = np.array(probabilities, float)
    scored = scored_time(time, probability, 10)
    return list(find_events(time, probability, 10, EventRule(**rule), scored))


def test_hysteresis_extends_a_seizure_but_never_starts_one():
    assert events([0.1, 0.4, 0.9, 0.4, 0.1, 0.4, 0.4], release=0.3) == [(10, 40)]


def test_detections_join_only_when_closer_than_the_limit():
    assert events([1, 0, 1]) == [(0, 10), (20, 30)]
    assert events([1, 0, 1], join=11) == [(0, 30)]


def test_brief_detections_are_dropped_and_bad_windows_are_not_seizures():
    assert events([1, np.nan, np.nan, 1, 1], min_duration=15) == [(30, 50)]


def test_a_seizure_is_one_across_a_short_break_but_not_a_long_one():
    assert events([1, 1], time=[0, 15]) == [(0, 25)]
    assert events([1, 1], time=[0, 69]) == [(0, 79)]
    assert events([1, 1], time=[0, 70]) == [(0, 10), (70, 80)]
    assert events([1, np.nan, np.nan, 1]) == [(0, 40)]
    assert events([1, np.nan, 0, 1]) == [(0, 10), (30, 40)]


def test_the_two_ends_of_a_dropout_do_not_add_up_to_a_seizure():
    assert events([1, np.nan, np.nan, 1], min_duration=15) == []


@given(st.lists(st.sampled_from([0.0, 0.4, 0.9, np.nan]), max_size=30))
def test_against_a_plain_loop(probabilities):
    expected, run = [], []
    for index, probability in enumerate([*probabilities, 0]):
        if probability >= 0.3:
            run.append(probability)
            continue
        if 0.9 in run:
            first = index - len(run)
            between = probabilities[expected[-1][1] // 10 : first] if expected else [0]
            mended = len(between) < 6 and np.isnan(between).all()
            expected.append((expected.pop()[0] if mended else 10 * first, 10 * index))
        run = []
    assert events(probabilities, release=0.3) == expected


@pytest.mark.parametrize(
    "rule", [{"threshold": 0}, {"threshold": 50}, {"release": 0.9}, {"join": np.nan}]
)
def test_a_senseless_rule_names_its_option(rule):
    with pytest.raises(IctalError, match=f"--{next(iter(rule))} is"):
        EventRule(**rule)


@given(st.integers(1, 9), st.integers(2, 5), st.data())
def test_channel_groups_cover_every_column(count, width, data):
    every = [(a, b) for a in range(count) for b in range(count) if a != b]
    pairs = tuple(data.draw(st.lists(st.sampled_from(every), unique=True))) if every else ()
    groups = channel_groups(count, pairs, width)
    assert max(len(group.channels) for group in groups) <= width
    assert {c for group in groups for c in group.columns} == set(
        range(32 * count + 15 * len(pairs))
    )
    if len(groups) == 1:
        assert groups[0].columns == sorted(groups[0].columns)
