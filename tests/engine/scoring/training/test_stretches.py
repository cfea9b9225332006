from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ictal.intervals import DAY, HOUR, Intervals
from ictal.scoring.training.method import Stretch, Truth, choose_stretches, holding

DAYS = Intervals(0, 3 * DAY)


def truth(seizures, rejected=(), unsure=()):
    return Truth(*map(Intervals.of, (seizures, rejected, unsure)))


def test_the_papers_sample_of_a_long_recording():
    labels = truth([(40_000, 40_050), (200_000, 200_020)])
    stretches = choose_stretches(DAYS, 3 * DAY, labels, 10)
    assert [s[:2] for s in stretches if s.ictal] == list(labels.seizures)
    before = [s[:2] for s in stretches if not s.ictal and s.stands_for == 1]
    assert before == [(36_400, 39_970), (196_400, 199_970)]
    random = np.array([s[:2] for s in stretches if s.stands_for > 1])
    assert len(random) == 10
    assert not labels.seizures.widen(2 * HOUR, 2 * HOUR).overlap(*random.T).any()
    undone = sum((s.stop - s.start) * s.stands_for for s in stretches)
    assert undone == pytest.approx(3 * DAY - 4 * 30)
    assert choose_stretches(DAYS, 3 * DAY, labels, 10, seed=1) != stretches


def test_a_short_recording_gives_all_its_time_away_from_seizures():
    stretches = choose_stretches(Intervals(0, 1200), 1200, truth([(500, 540)]), 10)
    assert Intervals.of(s[:2] for s in stretches if not s.ictal) == Intervals([0, 570], [470, 1200])
    assert len(stretches) > 10
    assert {s.stands_for for s in stretches} == {1}


def test_rejected_detections_are_always_taken_and_unsure_ones_never():
    labels = truth([(40_000, 40_050)], rejected=[(90_000, 90_020)], unsure=[(38_000, 38_030)])
    stretches = choose_stretches(DAYS, 3 * DAY, labels, 10)
    assert Stretch(89_990, 90_030) in stretches
    assert not Intervals.of(s[:2] for s in stretches).overlap(38_000, 38_030)


events = st.lists(st.tuples(st.floats(0, 3 * DAY - 500), st.floats(1, 400)), max_size=12).map(
    lambda pairs: [(start, start + length) for start, length in pairs]
)


@given(events, events, st.floats(HOUR, 4 * DAY), st.booleans())
def test_stretches_never_overlap_nor_pass_their_limit(seizures, rejected, until, everything):
    labels = truth(seizures, rejected)
    stretches = choose_stretches(DAYS, min(until, 3 * DAY), labels, 10, all_windows=everything)
    assert all(a.stop <= b.start for a, b in pairwise(stretches))
    assert all(0 <= s.start < s.stop <= min(until, 3 * DAY) for s in stretches)
    others = Intervals.of(s[:2] for s in stretches if not s.ictal)
    assert (others & labels.seizures.widen(30, 30)).total == 0


def test_a_window_that_straddles_an_edge_is_in_no_stretch():
    stretches = [Stretch(10, 35), Stretch(35, 60)]
    assert holding(stretches, np.arange(0.0, 70, 10), 10).tolist() == [-1, 0, 0, -1, 1, 1, -1]
