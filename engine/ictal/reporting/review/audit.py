"""`ictal review --audit N`: the review page's server, showing a folder's random sample.

    api = open_audit(folder, 100)

That draws the sample, or resumes or extends the folder's own, and raises `IctalError` if it cannot.
`api` is a `ReviewApi` for `create_app`, and is always blind. `api.session` is its `ReviewSession`,
to be used in place of another. `api.session.greeting` is a sentence for the terminal.

To the page every stretch is a detection with nothing known of it. The session turns what is said
of a stretch into a decision about the detection or the seizure in it, and back.
"""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from ictal.audit.answers import estimate_note, is_estimate_note
from ictal.audit.drawing import cannot_go_on, check_suits, curves_of, draw_sample, placed
from ictal.audit.edges import Edges, likely_edges
from ictal.audit.results import write_audit
from ictal.audit.sample import DETECTION, SAMPLE, Sample, keep_earlier, read_sample, write_sample
from ictal.errors import IctalError
from ictal.intervals import Intervals
from ictal.io.locations import Location
from ictal.reporting.review.api import ReviewApi
from ictal.reporting.review.session import SHORTEST_EVENT, Refused, ReviewSession
from ictal.results.decisions import ACCEPTED, ADDED, REJECTED, Decision
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.results.following import mark_report
from ictal.results.overlay import CONFIRMED, ReviewedEvent

PROMPT = (
    "Is there a seizure, or part of one, between the blue lines? If so, drag the lines to its "
    "edges before you answer, or they will be estimated. Add a second seizure with S."
)


def open_audit(folder: Location, size: int, *, seed: int | None = None, **options: Any) -> AuditApi:
    """The other options are `ReviewApi`'s."""
    if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
        raise IctalError(f"--audit is {size}; give a number of stretches, such as 100.")
    check_suits(Results(folder))
    return AuditApi(AuditSession(folder, int(size), seed), **options)


class AuditApi(ReviewApi):
    session: AuditSession

    def __init__(self, session: AuditSession, **options: Any) -> None:
        super().__init__(session, blind=True, **options)

    def events(self, *, near_misses: bool) -> dict[str, Any]:
        return super().events(near_misses=False) | {"audit": True, "prompt": PROMPT}

    def view(self, asked: Mapping[str, str]) -> dict[str, Any]:
        """Without the run's events, or its doubts about time that it scored."""
        answer = super().view(asked)
        faults = [each for each in answer["faults"] if not each["scored"]]
        with self.session.reading():
            return answer | {"faults": faults, "neighbours": self._marked_in(asked["track"])}

    def _marked_in(self, track: str) -> list[dict[str, Any]]:
        """The seizures that were marked in the same stretch."""
        origin, stretch = self.told.track(track).origin, self.session.place_of(track)
        return [
            {
                "id": said.id,
                "onset": round(said.onset - origin, 3),
                "offset": round(said.offset - origin, 3),
                "decision": ACCEPTED,
                "detected": True,
            }
            for said in (event.said for event in self.session.events())
            if said.decision in CONFIRMED and self.session.place_of(said.id) == stretch
        ]


class AuditSession(ReviewSession):
    """Its events are the stretches, and any second seizures, whose ids begin with a stretch's."""

    def __init__(self, folder: Location, size: int, seed: int | None = None) -> None:
        self._stored: Sample | None = None
        self._placed: Sample | None = None
        self._secret = secrets.token_bytes(16)
        super().__init__(folder)
        with self.writing():
            self.greeting = self._open(size, seed)

    def _open(self, size: int, seed: int | None) -> str:
        results, review, earlier = self.results, self.review, read_sample(self.folder)
        cause = cannot_go_on(earlier, results, review, size) if earlier else ""
        kept = None if cause else earlier
        self._stored = kept.extended(size) if kept else draw_sample(results, review, size, seed)
        self._placed = placed(self._stored, results, review)
        first = self.sample.shown[0]  # no sample is stored that nobody could be shown
        review.recordings[first.subject].read(first.start, first.stop)

        undetected, shown = self.sample.size, len(self.sample.shown)
        sentence = (
            f"Stretches in the audit: {undetected:,} without a detection, and "
            f"{shown - undetected:,} with one."
        )
        if self.sample.size < size:
            sentence += " That is all of the undetected time."
        if kept:
            sentence += f" It goes on from {kept.drawn[:10]}; for a new sample, delete {SAMPLE}."
        elif cause:
            sentence += f" The earlier sample {cause}, and is kept as {keep_earlier(self.folder)}."
        if not (kept and kept.shown == self._stored.shown):
            mark_report(self.folder)
            write_sample(self.folder, self._stored)
            write_audit(results, review)
            self.saved += 1
        return sentence

    def _load(self, results: Results) -> None:
        self._curves = curves_of(results)
        super()._load(results)
        self.signals.curves = {}
        self._placed = self._stored and placed(self._stored, self.results, self.review)

    @property
    def sample(self) -> Sample:
        if self._placed is None:
            raise Refused(
                "The folder was scored again, so this audit is of other results; start the audit "
                "again."
            )
        return self._placed

    @property
    def version(self) -> str:
        """The length of the file of decisions would tell a detection's line from the others."""
        return hashlib.blake2s(super().version.encode(), key=self._secret).hexdigest()[:16]

    def place_of(self, name: str) -> int:
        """Of the stretch that an event is, or was drawn in."""
        return int(name.partition("-")[0]) - 1

    def events(self) -> Iterator[ReviewedEvent]:
        for subject in self.sample.subjects:
            yield from self.events_of(subject).values()

    def events_of(self, subject: str) -> dict[str, ReviewedEvent]:
        sample, events = self.sample, {}
        stored = {e.said.id: e.said for e in self.review.events[subject] if e.revision}
        for place, stretch in enumerate(sample.shown):
            if stretch.subject == subject:
                blank = self._blank(place)
                if said := stored.pop(sample.decision_id(place), None):
                    said = self._as_shown(said, place)
                    events[blank.id] = ReviewedEvent(Candidate(blank), said, said.revision)
                else:
                    events[blank.id] = ReviewedEvent(Candidate(blank), blank)
        for name, said in stored.items():
            if name.rpartition("-")[0] in events:
                events[name] = ReviewedEvent(Candidate(said, detected=False), said, said.revision)
        return events

    def add(self, subject: str, channel: str, onset: float, offset: float) -> Decision:
        """The first seizure that is drawn in a stretch is its answer."""
        drawn = super().add(subject, channel, onset, offset)

        def apart(event: ReviewedEvent) -> float:
            return max(event.found.blank.onset - offset, onset - event.found.blank.offset)

        nearest = min((e for e in self.events_of(subject).values() if e.found.detected), key=apart)
        if apart(nearest) < 0 and nearest.said.decision not in CONFIRMED:
            return replace(nearest.said, onset=drawn.onset, offset=drawn.offset, decision=ACCEPTED)
        return replace(drawn, id=f"{nearest.said.id}-{drawn.id}")

    def earlier(self, name: str, revision: str) -> Decision:
        if (place := self._own_place(name)) is None:
            return super().earlier(name, revision)
        recording = self.review.recordings[self.sample.shown[place].subject]
        for entry in reversed(self.review.journal.entries):
            said = entry.content.id == self.sample.decision_id(place) and entry.on(recording)
            if said and (shown := self._as_shown(said, place)).revision == revision:
                return shown
        raise Refused("That step can no longer be undone.")

    def save(self, said: Decision, *, cleared: bool = False) -> None:
        place = self._own_place(said.id)
        super().save(said if place is None else self._as_stored(said, place), cleared=cleared)

    def _own_place(self, name: str) -> int | None:
        place = self.place_of(name)
        return (
            place if place < len(self.sample.shown) and name == self.sample.id_of(place) else None
        )

    def _blank(self, place: int) -> Decision:
        subject, start, stop = self.sample.shown[place][:3]
        return Decision(self.sample.id_of(place), subject, "", start, stop, start, stop)

    def _as_shown(self, said: Decision, place: int) -> Decision:
        """An edge is the stretch's until a seizure has it, or somebody moves it."""
        blank, is_seizure = self._blank(place), said.decision in CONFIRMED
        return replace(
            said,
            id=blank.id,
            found_onset=blank.onset,
            found_offset=blank.offset,
            onset=said.onset if is_seizure or said.onset != said.found_onset else blank.onset,
            offset=said.offset if is_seizure or said.offset != said.found_offset else blank.offset,
            decision=ACCEPTED if is_seizure else said.decision,
            note="" if is_estimate_note(said.note) else said.note,
            shown_on="",
        )

    def _as_stored(self, said: Decision, place: int) -> Decision:
        stretch, is_seizure = self.sample.shown[place], said.decision in CONFIRMED
        found = offered = stretch.start, stretch.stop
        is_marked = said.onset != stretch.start, said.offset != stretch.stop
        if said.decision == REJECTED:  # which is said of all that was shown
            is_marked = False, False
        word, note, are_clear = said.decision, said.note, True
        if stretch.stratum == DETECTION:
            found = offered = self._detections(stretch.subject)[stretch.row]
        elif is_seizure and not all(is_marked):
            likely = self._likely_edges(said)
            offered, are_clear = (likely.onset, likely.offset), likely.are_clear
        edges = (
            said.onset if is_marked[0] else offered[0],
            said.offset if is_marked[1] else offered[1],
        )
        if edges[1] - edges[0] < SHORTEST_EVENT:  # one was marked beyond the other's estimate
            edges = said.onset, said.offset
        if stretch.stratum != DETECTION and is_seizure:
            is_detected = Intervals.of(self._detections(stretch.subject)).within(*edges)
            word = ACCEPTED if is_detected else ADDED
            if not all(is_marked):
                note = note or estimate_note(*edges, are_clear)
            note = note or self._earlier_estimate(said.id, edges)
        return replace(
            said,
            id=self.sample.decision_id(place),
            found_onset=found[0],
            found_offset=found[1],
            onset=edges[0],
            offset=edges[1],
            decision=word,
            note=note,
            shown_on=stretch.channels,
        )

    def _earlier_estimate(self, name: str, edges: tuple[float, float]) -> str:
        """The note of edges that the page sends back as it was given them, as with a grade."""
        notes = (e.content.note for e in self.review.journal.entries if e.content.id == name)
        return next((note for note in notes if note.startswith(estimate_note(*edges))), "")

    def _detections(self, subject: str) -> list[tuple[float, float]]:
        return [(a, b) for a, b in self.sample.subjects[subject].detections.tolist()]

    def _likely_edges(self, said: Decision) -> Edges:
        others = Intervals.of(
            (event.said.onset, event.said.offset)
            for event in self.review.events[said.subject]
            if event.counted and event.said.id != said.id
        )
        recording, curve = self.review.recordings[said.subject], self._curves[said.subject]
        return likely_edges(recording, curve, (said.onset, said.offset), others, self.sample.window)
