"""What the page is told about subjects and events: everything, or as little as blinding allows.

The page knows *tracks*: stretches of one subject with a clock of their own. In the open a track is
a subject. Blinded, it is the minutes around one event, so no answer says whose it is or when.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ictal.errors import IctalError
from ictal.io.recording import Recording
from ictal.reporting.review.desk import Desk, Refused
from ictal.results.decisions import REJECTED
from ictal.results.events import CHANNEL_SEPARATOR, STATUS_SECONDS
from ictal.results.review import Event

BLIND_REACH = 600.0  # seconds that may be seen on either side of an event


class Track(NamedTuple):
    recording: Recording
    origin: float  # the subject's time at the track's zero
    start: float  # its ends, on its own clock
    stop: float


class Open:
    blind = False

    def __init__(self, desk: Desk) -> None:
        self.desk = desk

    def run(self) -> dict[str, Any]:
        subjects = [
            {"track": r.subject, "group": r.group, "stop": r.duration, "clock": _clock(r)}
            for r in self.desk.review.recordings.values()
        ]
        return {"name": self.desk.folder.name, "subjects": subjects}

    def events(self) -> list[dict[str, Any]]:
        return [self.event(event) for event in self.desk.events()]

    def track(self, name: str) -> Track:
        if (recording := self.desk.review.recordings.get(name)) is None:
            raise Refused("That subject is no longer in the results.")
        return Track(recording, 0.0, 0.0, recording.duration)

    def track_of(self, event: Event) -> Track:
        return self.track(event.said.subject)

    def event(self, event: Event) -> dict[str, Any]:
        said, found = event.said, event.found
        recording, origin, start, stop = self.track_of(event)
        named = (said.channel or found.channels).split(CHANNEL_SEPARATOR)
        return {
            "id": said.id,
            "revision": event.revision,
            "track": said.subject,
            "ends": [start, stop],
            "onset": round(said.onset - origin, 3),
            "offset": round(said.offset - origin, 3),
            "found": round(said.found_onset - origin, 3),
            "proper": found.proper and [round(time - origin, 3) for time in found.proper],
            "decision": said.decision,
            "note": said.notes,
            "detected": found.detected,
            "confidence": None if math.isnan(found.confidence) else found.confidence,
            "certainty": None if math.isnan(found.certainty) else found.certainty,
            "label": found.label,
            "reason": found.reason,
            "status_epilepticus": _is_status(event),
            "channels": [row for row, name in enumerate(recording.names) if name in named],
            "one_channel": bool(said.channel),
        }

    def channels(self, recording: Recording) -> list[str]:
        return recording.names

    def files(self, recording: Recording, start: float, stop: float) -> str:
        names = (recording.locate(time)[0] for time in (start, stop - 1 / recording.rate))
        return " to ".join(dict.fromkeys(names))

    def note(self, text: str) -> dict[str, Any]:
        return {"note": text, "blind_note": ""}

    def sentence(self, error: IctalError) -> str:
        return str(error)


class Blinded(Open):
    blind = True

    def run(self) -> dict[str, Any]:
        return {"name": "", "subjects": []}

    def events(self) -> list[dict[str, Any]]:
        """Ids are hashes, so their order is a shuffle that stays the same from day to day."""
        return sorted(super().events(), key=lambda event: event["id"])

    def track(self, name: str) -> Track:
        return self.track_of(self.desk.find(name))

    def track_of(self, event: Event) -> Track:
        said = event.said
        length = max(said.found_offset, said.offset) - said.found_onset
        reach = -BLIND_REACH, round(length + BLIND_REACH, 3)
        return Track(self.desk.review.recordings[said.subject], said.found_onset, *reach)

    def event(self, event: Event) -> dict[str, Any]:
        hidden = {"track": event.said.id, "note": event.said.blind_note}
        if self.desk.results.declared.page.labels_identify:
            hidden["label"] = ""
        return super().event(event) | hidden

    def channels(self, recording: Recording) -> list[str]:
        """A channel is often named after its animal or cage."""
        return [f"Channel {number + 1}" for number in range(len(recording.names))]

    def files(self, recording: Recording, start: float, stop: float) -> str:
        return ""

    def note(self, text: str) -> dict[str, Any]:
        return {"blind_note": text}

    def sentence(self, error: IctalError) -> str:
        if isinstance(error, Refused):
            return str(error)
        return (
            "A file could not be read or written, or the folder is being scored again; "
            "a review that is not blinded shows the cause."
        )


def _is_status(event: Event) -> bool:
    """It is an animal's state, so an event that belongs to one slice's channel never is."""
    said = event.said
    is_long = round(said.offset - said.onset, 3) >= STATUS_SECONDS
    return is_long and event.listed and said.decision != REJECTED and not said.channel


def _clock(recording: Recording) -> str | None:
    return recording.start.isoformat(timespec="milliseconds") if recording.start else None
