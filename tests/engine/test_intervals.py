"""Intervals against Python's sets of whole seconds."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ictal.intervals import Intervals, covered

pairs = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=8)


def seconds(intervals):
    return {second for start, stop in intervals for second in range(int(start), int(stop))}


@given(pairs, pairs)
def test_set_algebra(left, right):
    a, b = Intervals.of(left), Intervals.of(right)
    assert seconds(a) == seconds(left)
    assert (a.starts[1:] > a.stops[:-1]).all()
    assert seconds(a | b) == seconds(left) | seconds(right)
    assert seconds(a & b) == seconds(left) & seconds(right)
    assert seconds(a - b) == seconds(left) - seconds(right)
    assert a - b == ~(~a | b) and ~a - ~b == b - a  # also with infinite ends
    assert a.total == len(seconds(left))


@given(pairs, st.integers(-5, 45), st.integers(0, 20))
def test_overlap_and_index(given_pairs, start, length):
    intervals, held = Intervals.of(given_pairs), seconds(given_pairs)
    assert intervals.overlap(start, start + length) == len(held & set(range(start, start + length)))
    assert (intervals.index(start) >= 0) == (start in held)


def test_join_needs_less_than_the_gap():
    joined = Intervals.of([(0, 1), (10.9, 12), (22, 23)]).join(10)
    assert list(joined) == [(0, 12), (22, 23)]
    assert np.array_equal(joined.durations, [12, 1])


@given(st.lists(st.integers(0, 60), max_size=12), st.integers(-5, 65), st.integers(-5, 65))
def test_the_quick_ways_equal_the_general_ones(times, start, stop):
    time = np.array(times, float)
    assert covered(time, 3) == Intervals(time, time + 3)
    assert covered(time, 3).within(start, stop) == list(covered(time, 3) & Intervals(start, stop))
