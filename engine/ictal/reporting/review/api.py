"""What the server answers: the list of events, a view of the traces, and the result of a change.

The page knows *tracks*: stretches of one subject with a clock of their own. In the open a track is
a subject. Blinded, it is the minutes around one event, so no answer says whose it is or when.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError, StorageFailure
from ictal.intervals import STATUS_SECONDS, Intervals
from ictal.io.labels.grades import GRADES
from ictal.io.recording import Recording
from ictal.reporting.review import changes
from ictal.reporting.review.backlog import Backlog
from ictal.reporting.review.filters import Filters
from ictal.reporting.review.session import Refused, ReviewSession
from ictal.reporting.review.signals import packed
from ictal.results.decisions import REJECTED, Decision
from ictal.results.declaration import EventTable, ReviewPage
from ictal.results.events import CHANNEL_SEPARATOR, clock_time
from ictal.results.overlay import AUDITED, ReviewedEvent

WIDEST, CROWD = 4000, 2000
REMEMBERED = 1000  # answers to changes, for a page that did not get them
BLIND_REACH = 600.0  # seconds that may be seen on either side of an event


class ReviewApi:
    """A request that is not as the page makes them raises KeyError, TypeError or ValueError."""

    def __init__(
        self,
        session: ReviewSession,
        *,
        blind: bool = False,
        types: str | Sequence[str] = (),
        reviewer: str = "",
    ) -> None:
        self.session = session
        self.told = BlindView(session) if blind else OpenView(session)
        self.reviewer = changes.one_line(reviewer, "--reviewer", changes.LONGEST_NAME)
        self._type_keys = changes.with_keys({}, changes.chosen_types(types))
        self._backlog = Backlog(session, lambda error: self.told.sentence(error))
        self._answers: dict[str, dict[str, Any] | None] = {}  # by the token of each change
        self._changing = threading.Lock()

    def version(self) -> dict[str, Any]:
        with self.session.reading():
            self._backlog.catch_up()
            return {"version": self.session.version, "behind": self._backlog.sentence}

    def events(self, *, near_misses: bool) -> dict[str, Any]:
        with self.session.reading():
            if near_misses:
                self.session.offer_near_misses()
            events = self.told.events()
            if not near_misses:  # those that were set aside wait to be asked for, like the others
                events = [event for event in events if event["revision"] or not event["reason"]]
            record = self.session.results.record
            return self.told.run() | {
                "version": self.session.version,
                "command": self.session.results.command,
                "page": _page(self.session.results.declared.page, self.session.detail),
                "blind": self.told.blind,
                "has_probability": bool(self.session.signals.curves),
                "grades": list(GRADES),
                "types": [{"name": name, "key": key} for name, key in self._types().items()],
                "classes": self._event_table().classes,
                "reviewer": self.reviewer,
                "warnings": self.told.remarks(record["warnings"]),
                "failures": self.told.remarks(record["failures"]),
                "behind": self._backlog.sentence,
                "events": events,
            }

    def _types(self) -> dict[str, str]:
        """Those that were asked for and those that are in use, each with its key."""
        used = (event.said.seizure_type for event in self.session.events())
        self._type_keys = changes.with_keys(self._type_keys, sorted(set(used)))
        return self._type_keys

    def _event_table(self) -> EventTable:
        events = self.session.results.declared.events
        assert events is not None  # or the session would have refused the folder
        return events

    def view(self, asked: Mapping[str, str]) -> dict[str, Any]:
        with self.session.reading():
            recording, origin, *ends = self.told.track(asked["track"])
            signals, events = self.session.signals, self.session.review.events[recording.subject]
        low, high = max(float(asked["start"]), ends[0]), min(float(asked["stop"]), ends[1])
        width = min(max(int(asked["width"]), 1), WIDEST)
        channel = min(max(int(asked.get("channel", 0)), 0), len(recording.names) - 1)
        if not low < high:
            raise ValueError
        filters = Filters.asked(asked, recording.rate)
        start, stop = low + origin, high + origin
        names = self.told.channels(recording)
        near = [e for e in events if e.said.onset < stop and e.said.offset >= start and e.offered]
        if len(near) > CROWD:  # too many to tell apart, so the near misses give way
            near = [event for event in near if event.listed]
        answer = {
            "start": low,
            "stop": high,
            "rate": recording.rate,
            "channels": names,
            "units": [each.unit for each in recording.channels],
            "channel": channel,
            "files": self.told.files(recording, start, stop),
            "gaps": [
                [round(time - origin, 6) for time in gap]
                for gap in Intervals(start, stop) - recording.segments
            ],
            "neighbours": [_neighbour(event, recording, origin) for event in near],
            "faults": signals.faults.in_view(recording.subject, start, stop, width, origin),
        }
        if not self.told.blind:  # the whole recording's faults would tell whose it is
            answer["health"] = signals.faults.strip(recording.subject, recording.duration)
        reference = []
        if signals.onsets and (marked := [e for e in events if e.said.id == asked.get("event")]):
            reference = signals.onsets.reference(recording, marked[0].found.blank.onset)
        try:
            answer["probability"] = signals.probability(recording, start, stop, width, channel)
            answer["traces"] = signals.traces(
                recording, start, stop, width, channel, reference, filters
            )
        except (IctalError, StorageFailure) as error:
            answer["problem"] = self.told.sentence(error)
        return answer

    def onsets(self, name: str) -> dict[str, Any]:
        with self.session.reading():
            event, maps = self.session.find(name), self.session.signals.onsets
            track, marked = self.told.track_of(event), event.found.blank.onset
            if maps is None:
                raise ValueError
            found = maps.methods(track.recording, marked)
            methods = [_with_arrays_packed(method) for method in found["methods"]]
            return found | {"methods": methods, "zero": marked - track.origin}

    def change(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        """Make one change, if the event still is as the user saw it.

        One with a `token` is made once, however often it is sent.
        """
        session, token = self.session, asked.get("token")
        with self._changing:
            if token in self._answers:
                if answer := self._answers[token]:
                    return answer
                raise Refused("That change came too late.")
            with session.writing():
                is_new = "id" not in asked
                said, cleared = (self._added(asked), False) if is_new else self._changed(asked)
                before = session.events_of(said.subject)
                answer = {"id": said.id, "previous_version": session.version}
                session.save(said, cleared=cleared)
                after = session.events_of(said.subject)
                answer |= {
                    "version": session.version,
                    "events": [self.told.event(e) for i, e in after.items() if e != before.get(i)],
                    "removed": [name for name in before if name not in after],
                }
                self._remember(token, answer)
                self._backlog.write()
                if self._backlog.sentence:
                    answer["problem"] = self._backlog.sentence
                return answer

    def outcome(self, token: str) -> dict[str, Any]:
        """The answer to a change, or None if it was not made; and then it never will be."""
        with self._changing:
            self._remember(token, answer := self._answers.get(token))
            return {"answer": answer}

    def _remember(self, token: str | None, answer: dict[str, Any] | None) -> None:
        if token:
            self._answers[token] = answer
        if len(self._answers) > REMEMBERED:
            del self._answers[next(iter(self._answers))]

    def _added(self, asked: Mapping[str, Any]) -> Decision:
        track, channel = self.told.track(str(asked["track"])), ""
        if self._event_table().by_channel:
            channel = dict(enumerate(track.recording.names))[asked["channel"]]
        said = self.session.add(track.recording.subject, channel, *_times(asked, track.origin))
        return replace(said, blind=self.told.blind, reviewer=self._reviewer(asked))

    def _changed(self, asked: Mapping[str, Any]) -> tuple[Decision, bool]:
        """The decision to store, and whether it is being taken back."""
        name, restore = asked["id"], asked.get("restore")
        is_gone = not any(event.said.id == name for event in self.session.events())
        if restore and is_gone and not asked.get("revision"):
            return self.session.earlier(name, restore), False
        event = self.session.find(name)
        if asked["revision"] != event.revision:
            raise Refused("That event was changed in another tab; it is shown as it now stands.")
        said = before = event.said
        if restore is not None:
            then = self.session.earlier(name, restore) if restore else changes.undecided(said)
            kept = replace(then, **self.told.hidden(said))
            return (said, True) if not restore and kept == then else (kept, False)
        if "onset" in asked:
            said = self.session.with_edges(said, *_times(asked, self.told.track_of(event).origin))
        types = self._types() if "seizure_type" in asked else {}
        said = changes.judged(said, event.found, asked, self._event_table(), types)
        if "note" in asked:
            text = changes.one_line(asked["note"], "A note", changes.LONGEST_NOTE)
            said = replace(said, **self.told.note(text))
        reviewer = self._reviewer(asked)
        said = changes.signed(said, before, asked, blind=self.told.blind, reviewer=reviewer)
        return said, changes.is_empty(said)

    def _reviewer(self, asked: Mapping[str, Any]) -> str:
        name = asked.get("reviewer", self.reviewer)
        return changes.one_line(name, "A reviewer's name", changes.LONGEST_NAME)


def _page(page: ReviewPage, detail: float | None) -> dict[str, Any]:
    """What the page's scripts need of the method's declaration."""
    return {
        "curve_name": page.curve_name,
        "has_maps": page.maps is not None,
        "detail": detail,
        "others": page.others,
        "other": page.other,
        "labels_on_traces": page.labels_on_traces,
    }


def _with_arrays_packed(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: packed(v) if isinstance(v, np.ndarray) else v for name, v in values.items()}


def _times(asked: Mapping[str, Any], origin: float) -> tuple[float, float]:
    onset, offset = float(asked["onset"]), float(asked["offset"])
    if not math.isfinite(onset + offset):
        raise ValueError
    return onset + origin, offset + origin


def _row(event: ReviewedEvent, recording: Recording) -> int | None:
    """Its channel's, where each channel's events are listed apart."""
    channel = event.said.channel
    return recording.names.index(channel) if channel in recording.names else None


def _neighbour(event: ReviewedEvent, recording: Recording, origin: float) -> dict[str, Any]:
    """Enough to draw it on the traces."""
    return {
        "id": event.said.id,
        "onset": round(event.said.onset - origin, 3),
        "offset": round(event.said.offset - origin, 3),
        "decision": event.said.decision,
        "detected": event.found.detected,
        "audited": event.word == AUDITED,
        "row": _row(event, recording),
    }


class Track(NamedTuple):
    recording: Recording
    origin: float  # the subject's time at the track's zero
    start: float  # its ends, on its own clock
    stop: float


class OpenView:
    """What the page is told about subjects and events: everything."""

    blind = False

    def __init__(self, session: ReviewSession) -> None:
        self.session = session

    def run(self) -> dict[str, Any]:
        subjects = [
            {"track": r.subject, "group": r.group, "stop": r.duration, **_clock(r)}
            for r in self.session.review.recordings.values()
        ]
        return {"name": self.session.folder.name, "subjects": subjects}

    def events(self) -> list[dict[str, Any]]:
        return [self.event(event) for event in self.session.events()]

    def track(self, name: str) -> Track:
        if (recording := self.session.review.recordings.get(name)) is None:
            raise Refused("That subject is no longer in the results.")
        return Track(recording, 0.0, 0.0, recording.duration)

    def track_of(self, event: ReviewedEvent) -> Track:
        return self.track(event.said.subject)

    def event(self, event: ReviewedEvent) -> dict[str, Any]:
        said, found = event.said, event.found
        recording, origin, start, stop = self.track_of(event)
        named = (said.channel or found.channels).split(CHANNEL_SEPARATOR)
        own = _row(event, recording)
        return {
            "id": said.id,
            "revision": event.revision,
            "track": said.subject,
            "ends": [start, stop],
            "onset": round(said.onset - origin, 3),
            "offset": round(said.offset - origin, 3),
            "found": round(said.found_onset - origin, 3),
            "proper": [round(time - origin, 3) for time in found.proper] if found.proper else None,
            "decision": said.decision,
            "note": said.notes,
            "grade": said.grade,
            "seizure_type": said.seizure_type,
            "event_class": said.event_class,
            "reviewer": said.reviewer,
            "detector_class": found.event_class,
            "counted": event.counted,
            "yields": event.yields,
            "detected": found.detected,
            "audited": event.word == AUDITED,
            "confidence": None if math.isnan(found.confidence) else found.confidence,
            "certainty": None if math.isnan(found.certainty) else found.certainty,
            "label": f"{found.frequency:.1f} Hz" if (found.frequency or 0) > 0 else found.label,
            "reason": found.reason,
            "status_epilepticus": _is_status(event),
            "channels": [row for row, name in enumerate(recording.names) if name in named],
            "one_channel": bool(said.channel),
            "row": own,
            "channel": "" if own is None else self.channels(recording)[own],
        }

    def channels(self, recording: Recording) -> list[str]:
        return recording.names

    def files(self, recording: Recording, start: float, stop: float) -> str:
        names = (recording.locate(time)[0] for time in (start, stop - 1 / recording.rate))
        return " to ".join(dict.fromkeys(names))

    def note(self, text: str) -> dict[str, Any]:
        return {"note": text, "blind_note": ""}

    def hidden(self, said: Decision) -> dict[str, Any]:
        """The parts of a decision that the page is not shown, and so cannot take back."""
        return {}

    def remarks(self, sentences: list[str]) -> list[str]:
        return sentences

    def sentence(self, error: Exception) -> str:
        return str(error)


class BlindView(OpenView):
    """As little as blinding allows."""

    blind = True

    def run(self) -> dict[str, Any]:
        return {"name": "", "subjects": []}

    def events(self) -> list[dict[str, Any]]:
        """Ids are hashes, so their order is a shuffle that stays the same from day to day."""
        return sorted(super().events(), key=lambda event: event["id"])

    def track(self, name: str) -> Track:
        return self.track_of(self.session.find(name))

    def track_of(self, event: ReviewedEvent) -> Track:
        said = event.said
        length = max(said.found_offset, said.offset) - said.found_onset
        reach = -BLIND_REACH, round(length + BLIND_REACH, 3)
        return Track(self.session.review.recordings[said.subject], said.found_onset, *reach)

    def event(self, event: ReviewedEvent) -> dict[str, Any]:
        hidden = {"track": event.said.id, "note": event.said.blind_note}
        if self.session.results.declared.page.labels_identify:
            hidden["label"] = ""
        return super().event(event) | hidden

    def channels(self, recording: Recording) -> list[str]:
        """A channel is often named after its animal or cage."""
        return [f"Channel {number + 1}" for number in range(len(recording.names))]

    def files(self, recording: Recording, start: float, stop: float) -> str:
        return ""

    def note(self, text: str) -> dict[str, Any]:
        return {"blind_note": text}

    def hidden(self, said: Decision) -> dict[str, Any]:
        return {"note": said.note}

    def remarks(self, sentences: list[str]) -> list[str]:
        """They name subjects and files, so only their number is told."""
        return [""] * len(sentences)

    def sentence(self, error: Exception) -> str:
        if isinstance(error, Refused):
            return str(error)
        return (
            "A file could not be read or written, or the folder is being scored again; "
            "a review that is not blinded shows the cause."
        )


def _is_status(event: ReviewedEvent) -> bool:
    """It is an animal's state, so an event that belongs to one slice's channel never is."""
    said = event.said
    is_long = bool(round(said.offset - said.onset, 3) >= STATUS_SECONDS)
    return is_long and event.listed and said.decision != REJECTED and not said.channel


def _clock(recording: Recording) -> dict[str, Any]:
    return {"clock": clock_time(recording, 0) or None, "changes": recording.clock_changes}
