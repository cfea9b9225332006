"""Decisions laid over what a run found: which detections they settle, and which events count."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ictal.intervals import Intervals
from ictal.results.decisions import ACCEPTED, ADDED, REJECTED, UNREVIEWED, UNSURE, Decision
from ictal.results.events import Candidate

CONFIRMED = (ACCEPTED, ADDED)
#: In the tables, an event that is no detection and has only a note or new edges.
NOTED = "noted"
#: There too, an audit's stretch without a seizure. As `rejected`, a hundred minutes of ordinary
#: signal would drown the false alarms that training learns from. Its id holds the mark.
AUDITED, AUDIT_MARK = "audited", "-audit-"
#: A decision settles a later detection unless over half of it, or over this many seconds, is new.
MOST_UNSEEN = 15.0
_TICK = 1e-3  # seconds, to which edges are rounded


@dataclass(frozen=True)
class ReviewedEvent:
    """What the run found at some time, and what a reviewer has said about it."""

    found: Candidate
    said: Decision
    revision: str = ""  # of the stored decision; empty while there is none
    event_class: str = ""  # after the review, for a method that has classes
    #: It is undecided and reaches a seizure that a person confirmed, whose count and edges hold.
    yields: bool = False
    excluded: bool = False  # by the study, whatever the decision

    @property
    def listed(self) -> bool:
        """A note on a near miss does not make it a seizure."""
        return self.found.detected or self.said.decision != UNREVIEWED

    @property
    def word(self) -> str:
        """Its decision, as the tables give it."""
        is_stretch = AUDIT_MARK in self.said.id and not self.found.detected
        if is_stretch and self.said.decision == REJECTED:
            return AUDITED
        return self.said.decision if self.listed else NOTED

    @property
    def offered(self) -> bool:
        """Nobody is asked about an excluded event, but a decision can still be taken back."""
        return bool(self.revision) or not self.excluded

    @property
    def counted(self) -> bool:
        """Whether it is a seizure, before any exclusion."""
        if self.said.decision == UNREVIEWED:
            return self.found.seizure and not self.yields
        return self.said.decision in CONFIRMED


def overlay(
    candidates: list[Candidate], decisions: list[Decision], seizure_class: str = ""
) -> list[ReviewedEvent]:
    """One subject's events in order: every decision, and the candidates that none settles."""
    names = {said.id for said in decisions}
    own = {each.blank.id: each for each in candidates if each.blank.id in names}
    lanes = defaultdict(list)
    for candidate in candidates:
        if candidate.blank.id not in own:
            lanes[candidate.blank.channel].append(candidate)
    claims = {said.id: list(_claim(said, is_found=said.id in own)) for said in decisions}
    events, settled = [], []
    for channel, lane in lanes.items():
        seen = Intervals.of(pair for said in _on(channel, decisions) for pair in claims[said.id])
        starts, stops = _edges(lane)
        unseen = stops - starts - seen.overlap(starts, stops)
        done = unseen <= np.minimum((stops - starts) / 2, MOST_UNSEEN)
        settled += [candidate for candidate, gone in zip(lane, done, strict=True) if gone]
        events += [
            ReviewedEvent(c, c.blank, "", c.event_class)
            for c, gone in zip(lane, done, strict=True)
            if not gone
        ]
    starts, stops = _edges(settled)
    for said in decisions:
        under = [own[said.id]] if said.id in own else []
        under += [
            settled[index]
            for first, last in claims[said.id]
            for index in np.flatnonzero((starts <= last) & (stops > first))
            if not said.channel or settled[index].blank.channel in ("", said.channel)
        ]
        nothing = Candidate(said, detected=False, channels=said.channel or said.shown_on)
        found = max(under, key=lambda c: (c.seizure, c.detected, c.certainty), default=nothing)
        kind = _reviewed_class(found, said, seizure_class) if seizure_class else ""
        events.append(ReviewedEvent(found, said, said.revision, kind))
    events.sort(key=lambda event: (event.said.onset, event.said.channel))
    return _with_yielding(events, [said for said in decisions if said.decision in CONFIRMED])


def seen_times(decisions: Iterable[Decision]) -> Intervals:
    return Intervals.of(pair for said in decisions for pair in _claim(said, is_found=False))


def reaches(times: Intervals, onsets: ArrayLike, offsets: ArrayLike) -> np.ndarray:
    """Which events overlap or touch these times."""
    return times.overlap(np.subtract(onsets, _TICK / 2), np.add(offsets, _TICK / 2)) > 0


def overlapping(onsets: ArrayLike, offsets: ArrayLike) -> list[slice]:
    """Of events in order of onset, each run of two or more that overlap and so are one seizure.

    Two that only touch are two.
    """
    goes_on = np.asarray(onsets)[1:] < np.maximum.accumulate(offsets)[:-1]
    return [slice(int(first), int(last) + 1) for first, last in Intervals.where(goes_on)]


def _claim(said: Decision, *, is_found: bool) -> Iterator[tuple[float, float]]:
    """The time in which a decision speaks for other candidates.

    Where the run still has its very event, that is only what its edges were moved over. What the
    method lists inside that event, such as an artifact, stays an event of its own.
    """
    if not is_found:
        yield said.found_onset, said.found_offset
        yield said.onset, said.offset + _TICK
        return
    if said.onset < said.found_onset:
        yield said.onset, min(said.found_onset, said.offset)
    if said.offset > said.found_offset:
        yield max(said.found_offset, said.onset), said.offset + _TICK


def _on(channel: str, decisions: list[Decision]) -> Iterator[Decision]:
    return (said for said in decisions if not channel or said.channel in ("", channel))


def _edges(candidates: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """A spike's onset may be its offset, so each is given some length."""
    starts = np.array([each.blank.onset for each in candidates])
    return starts, np.maximum([each.blank.offset for each in candidates], starts + _TICK)


def _reviewed_class(found: Candidate, said: Decision, seizure_class: str) -> str:
    if said.event_class:
        return said.event_class
    if said.decision in CONFIRMED:
        return found.event_class if found.seizure else seizure_class
    if said.decision == UNSURE:
        return UNSURE
    # To say that a spike is no seizure is to agree with the detector.
    is_overruled = said.decision == REJECTED and (found.detected or not found.event_class)
    return REJECTED if is_overruled else found.event_class


def _with_yielding(events: list[ReviewedEvent], confirmed: list[Decision]) -> list[ReviewedEvent]:
    lanes = defaultdict(list)
    for place, event in enumerate(events if confirmed else []):
        if event.said.decision == UNREVIEWED and event.found.seizure:
            lanes[event.said.channel].append(place)
    for channel, places in lanes.items():
        times = Intervals.of((said.onset, said.offset) for said in _on(channel, confirmed))
        edges = np.array([(events[at].said.onset, events[at].said.offset) for at in places])
        for place in np.array(places)[reaches(times, *edges.T)]:
            events[place] = replace(events[place], yields=True)
    return events
