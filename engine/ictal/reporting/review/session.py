"""The folder under review: kept in step with the disk, and changed one decision at a time."""

from __future__ import annotations

import math
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ictal.errors import IctalError, collect_warnings
from ictal.intervals import DAY, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.reporting.outcomes import write_outcomes
from ictal.reporting.review.signals import Signals
from ictal.results.decisions import ACCEPTED, ADDED, Decision, Entry, Journal, end_of
from ictal.results.declaration import Curve
from ictal.results.events import Candidate, blank_decision
from ictal.results.folder import RECORD, Results
from ictal.results.following import mark_report, withdraw
from ictal.results.last_hours import LAST_HOURS, with_stand_ins
from ictal.results.overlay import ReviewedEvent
from ictal.results.review import open_review

SHORTEST_EVENT = 0.05  # seconds
#: A near miss reaches this share of the threshold, and is in the top of all the other windows.
LEAST_SHARE, LEAST_QUANTILE = 0.1, 0.98
NEAR_MISSES_A_DAY = 20


class Refused(IctalError):
    """A change that was not made. Its sentence names nothing that blinding hides."""


class ReviewSession:
    def __init__(self, folder: Location) -> None:
        self.folder, self._thread_lock = folder, threading.RLock()
        self.saved = 0  # changes that this session has made
        self.results = Results(folder)  # before a lock is left in a folder that is not ours
        self._stamp: object = None
        self._loaded = ""
        with self.writing(), collect_warnings() as behind:
            self.review.write_tables()
        self.behind_at_start = behind

    @property
    def version(self) -> str:
        """Changes whenever the list of events may have."""
        return f"{self._loaded}-{self._near_misses:d}-{self.review.journal.size}"

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Catch up with other servers' decisions, and with a run that rescored the folder."""
        with self._thread_lock:
            if (stamp := (self.folder / RECORD).stamp()) != self._stamp:
                results = Results(self.folder)
                # A review rewrites run.json too, which changes nothing that is offered.
                if not (
                    self._loaded and results.was_reviewed and results.record == self.results.record
                ):
                    self._load(results)
                self._stamp = stamp
            self.review.catch_up()
            yield

    def _load(self, results: Results) -> None:
        if (self.folder / LAST_HOURS).exists():  # last night's files may be archived
            results = Results(self.folder, with_stand_ins(self.folder, results.recordings))
        self.review = open_review(results, every_candidate=True)
        self.results, self.signals = results, Signals(results)
        self.detail = next((curve.detail for curve in self.signals.curves.values()), None)
        self._loaded, self._near_misses = secrets.token_hex(4), False

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._thread_lock, Journal(self.folder).locked(), self.reading():
            yield

    def events(self) -> Iterator[ReviewedEvent]:
        return (event for own in self.review.events.values() for event in own if event.offered)

    def events_of(self, subject: str) -> dict[str, ReviewedEvent]:
        """By their ids."""
        return {event.said.id: event for event in self.review.events[subject] if event.offered}

    def write_tables(self) -> None:
        """Call it while `writing`. It writes all that it can, and then raises what it could not.

        What takes too long to follow every decision is taken away or marked, until `keep_up`.
        """
        with collect_warnings(held_back=True) as behind:
            mark_report(self.folder)
            withdraw(self.results)
            self.review.write_tables()
            write_outcomes(self.results, self.review, workbook=False)
        if behind:
            raise IctalError(" ".join(behind))

    def find(self, name: object) -> ReviewedEvent:
        for event in self.events():
            if event.said.id == name:
                return event
        raise Refused("That event is no longer in the results; the list has been read again.")

    def offer_near_misses(self) -> None:
        """They take every stored probability to find, so they wait until they are asked for."""
        if not self._near_misses:
            self.review.offer(list(self._find_near_misses()))
            self._near_misses = True

    def _find_near_misses(self) -> Iterator[Candidate]:
        found = self.review.candidates
        for (subject, channel), curve in self.signals.curves.items():
            own = [c for c in found if (c.blank.subject, c.blank.channel) == (subject, channel)]
            detections = Intervals.of((c.blank.onset, c.blank.offset) for c in own if not c.reason)
            aside = Intervals.of((c.blank.onset, c.blank.offset) for c in own if c.reason)
            recording = self.review.recordings[subject]
            yield from near_misses(recording, channel, curve, detections, aside)

    def add(self, subject: str, channel: str, onset: float, offset: float) -> Decision:
        blank = blank_decision(self.review.recordings[subject], onset, onset, channel)
        said = self.with_edges(replace(blank, id=secrets.token_hex(8)), onset, offset)
        return replace(said, found_onset=said.onset, found_offset=said.onset, decision=ADDED)

    def with_edges(self, said: Decision, onset: float, offset: float) -> Decision:
        recording = self.review.recordings[said.subject]
        onset, offset = max(round(onset, 3), 0.0), min(round(offset, 3), end_of(recording))
        if not math.isfinite(onset + offset) or offset - onset < SHORTEST_EVENT:
            raise Refused("An event must end after it begins, within the recording.")
        if not recording.segments.overlap(onset, offset):
            raise Refused("Nothing was recorded at that time.")
        return replace(said, onset=onset, offset=offset)

    def earlier(self, name: str, revision: str) -> Decision:
        """A decision as it once stood, for undoing what came after."""
        for entry in reversed(self.review.journal.entries):
            recording = self.review.recordings.get(entry.content.subject)
            said = entry.on(recording) if recording and entry.content.id == name else None
            if said and said.revision == revision:
                return said
        raise Refused("That step can no longer be undone.")

    def save(self, said: Decision, *, cleared: bool = False) -> None:
        """Call it while `writing`. The decision is on disk when it returns."""
        with suppress(IctalError), collect_warnings(held_back=True):
            mark_report(self.folder)  # first, whatever then stops the server
        self.review.save([Entry.now(said, self.review.recordings[said.subject], cleared=cleared)])
        self.saved += 1


def decided(said: Decision, found: Candidate, word: str) -> Decision:
    """A seizure that the detector missed is `added`, whether it was drawn or was a near miss."""
    missed = word == ACCEPTED and not found.detected and said.decision != ACCEPTED
    return replace(said, decision=ADDED if missed else word, shown_on=found.channels)


def near_misses(
    recording: Recording, channel: str, curve: Curve, detections: Intervals, set_aside: Intervals
) -> Iterator[Candidate]:
    """The highest peaks that are no detection: too low, too brief, or dropped by another rule.

    The candidates that were `set_aside` are offered already, and stand for the peaks under them.
    """
    time, values = curve.read(0.0, math.inf)
    apart = detections.widen(curve.window, curve.window).overlap(time, time + curve.window) < 1e-3
    usable = apart & ~np.isnan(values)
    others = usable & (set_aside.overlap(time, time + curve.window) < 1e-3)
    if not others.any():
        return
    threshold = 0.5 if curve.threshold is None else curve.threshold
    usual = min(np.quantile(values[others], LEAST_QUANTILE), threshold)
    high = usable & (values >= max(LEAST_SHARE * threshold, usual))
    runs = Intervals(time[high], time[high] + curve.window).join(curve.window / 10)
    peaks = np.zeros(len(runs))
    np.maximum.at(peaks, runs.index(time[high]), values[high])
    most = NEAR_MISSES_A_DAY * math.ceil(recording.segments.total / DAY)
    order = np.argsort(-peaks, kind="stable")
    is_new = set_aside.overlap(runs.starts, runs.stops) < 1e-3
    for run in order[is_new[order]][:most]:
        blank = blank_decision(recording, max(runs.starts[run], 0), runs.stops[run], channel)
        peak = round(float(peaks[run]), 4)
        yield Candidate(blank, False, peak, peak, channel)
