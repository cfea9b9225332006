"""What reviewers have said of a subject's time, in an audit or outside one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.results.decisions import ACCEPTED, REJECTED, UNREVIEWED, UNSURE, Decision
from ictal.results.overlay import CONFIRMED
from ictal.results.review import Review

#: The note on a seizure whose edges nobody marked. It stays true if they are moved later.
_ESTIMATED = "Found in an audit; its length was estimated at "
_UNCLEAR = ", but its edges are unclear"


class Said(NamedTuple):
    decisions: dict[str, Decision]  # by id
    seizures: Intervals
    rejected: Intervals
    unsure: Intervals

    @classmethod
    def of(cls, review: Review, subject: str) -> Said:
        decisions = {e.said.id: e.said for e in review.events[subject] if e.revision}

        def times(*words: str) -> Intervals:
            own = (each for each in decisions.values() if each.decision in words)
            return Intervals.of((each.onset, each.offset) for each in own)

        return cls(decisions, times(*CONFIRMED), times(REJECTED), times(UNSURE))

    def where(self, test: Callable[[Decision], bool]) -> Intervals:
        """The times of the seizures that pass it."""
        own = (each for each in self.decisions.values() if each.decision in CONFIRMED)
        return Intervals.of((each.onset, each.offset) for each in own if test(each))

    def verdicts(self, detections: Floats) -> np.ndarray:
        """A word for each of (n, 2) detections. It goes by time, which outlasts a run."""
        half = np.diff(detections)[:, 0] / 2
        own = {
            (each.found_onset, each.found_offset): each.decision for each in self.decisions.values()
        }
        words = np.array([own.get(edges, "") for edges in map(tuple, detections.tolist())], str)
        tests = {
            ACCEPTED: (words == ACCEPTED) | (self.seizures.overlap(*detections.T) > 0),
            REJECTED: (words == REJECTED) | (self.rejected.overlap(*detections.T) >= half),
            UNSURE: (words == UNSURE) | (self.unsure.overlap(*detections.T) >= half),
        }
        return np.select(list(tests.values()), list(tests), UNREVIEWED)


def estimate_note(onset: float, offset: float, are_clear: bool = True) -> str:
    return f"{_ESTIMATED}{offset - onset:.2f} s" + ("" if are_clear else _UNCLEAR)


def is_estimate_note(note: str) -> bool:
    return note.startswith(_ESTIMATED)


def has_estimated_edges(said: Decision) -> bool:
    return said.note.startswith(estimate_note(said.onset, said.offset))


def has_unclear_edges(said: Decision) -> bool:
    return said.note.startswith(estimate_note(said.onset, said.offset, are_clear=False))
