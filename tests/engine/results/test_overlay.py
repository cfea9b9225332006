"""What a person confirmed keeps its count and its edges, whatever is detected later."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ictal.io.array import from_array
from ictal.results.decisions import Decision
from ictal.results.events import Candidate
from ictal.results.overlay import overlay
from ictal.results.review import counted, reviewed_table

RECORDING = replace(from_array(np.zeros(400), 1.0), subject="a")


def said(onset, offset, decision="unreviewed", name="found", channel=""):
    edges = float(onset), float(offset)
    return Decision(f"{name}{channel}{onset}", "a", channel, *edges, *edges, decision)


def seizures(candidates, decisions):
    rows = counted(RECORDING, reviewed_table(RECORDING, overlay(candidates, decisions)))
    return list(zip(rows.onset, rows.offset, strict=True))


def apart(cuts):
    return list(zip(*[iter(sorted(cuts))] * 2, strict=False))


STRETCHES = st.sets(st.integers(0, 399), max_size=14).map(apart)
CHANNELS = st.sampled_from([("", ""), ("A", "A"), ("A", "B")])


@given(STRETCHES, STRETCHES, CHANNELS)
def test_no_later_detection_changes_an_accepted_seizure(accepted, detected, channels):
    decisions = [said(*each, "accepted", "own", channels[0]) for each in accepted]
    candidates = [Candidate(said(*each, channel=channels[1])) for each in detected]
    clear = [(a, b) for a, b in detected if all(b < c or d < a for c, d in accepted)]
    assert seizures(candidates, decisions) == sorted(accepted + clear)


def test_a_detection_that_reaches_further_is_still_offered_and_counts_once_accepted():
    own, longer = said(100, 130, "accepted", "own"), said(90, 300)
    assert [event.yields for event in overlay([Candidate(longer)], [own])] == [True, False]
    both = [own, replace(longer, decision="accepted")]
    assert seizures([Candidate(longer)], both) == [(90, 300)]


def test_what_lies_inside_a_decided_event_stays_an_event_of_its_own():
    whole = Candidate(said(100, 160), event_class="big", row=0)
    inner = Candidate(said(120, 121), detected=False, event_class="pop", row=1)
    after = Candidate(said(170, 171), detected=False, event_class="pop", row=2)
    decisions = [replace(whole.blank, decision="accepted"), replace(inner.blank, note="a pop")]

    def laid(decisions):
        events = overlay([whole, inner, after], decisions, "big")
        return [(e.found.row, e.event_class, e.counted, e.said.is_moved) for e in events]

    as_found = [(0, "big", True, False), (1, "pop", False, False), (2, "pop", False, False)]
    assert laid(decisions) == laid(decisions[:1]) == as_found
    assert laid([replace(decisions[0], offset=175.0)]) == [(0, "big", True, True), as_found[1]]


def test_a_doubtful_class_counts_only_once_it_is_accepted():
    doubtful = Candidate(said(10, 40), event_class="maybe", needs_acceptance=True)
    other = Candidate(said(100, 140), event_class="big")
    assert seizures([doubtful, other], [replace(other.blank, decision="accepted")]) == [(100, 140)]
    assert len(seizures([doubtful, other], [replace(doubtful.blank, decision="accepted")])) == 2
