"""What the server answers: the list of events, a view of the traces, and the result of a change."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import Intervals
from ictal.reporting.review.columns import packed
from ictal.reporting.review.desk import Refused, decided
from ictal.reporting.review.disclosure import Open
from ictal.results.decisions import ACCEPTED, REJECTED, UNSURE, Decision
from ictal.results.declaration import ReviewPage
from ictal.results.review import Event

WIDEST, LONGEST_NOTE, CROWD = 4000, 2000, 2000


class Answers:
    """A request that is not as the page makes them raises KeyError, TypeError or ValueError."""

    def __init__(self, told: Open) -> None:
        self.told, self.desk = told, told.desk

    def version(self) -> dict[str, Any]:
        with self.desk.reading():
            return {"version": self.desk.version}

    def events(self, *, near_misses: bool) -> dict[str, Any]:
        with self.desk.reading():
            if near_misses:
                self.desk.offer_near_misses()
            events = self.told.events()
            if not near_misses:  # those that were set aside wait to be asked for, like the others
                events = [event for event in events if event["revision"] or not event["reason"]]
            return self.told.run() | {
                "version": self.desk.version,
                "command": self.desk.results.command,
                "page": _page(self.desk.results.declared.page),
                "blind": self.told.blind,
                "has_probability": self.desk.signals.has_probability,
                "events": events,
            }

    def view(self, asked: Mapping[str, str]) -> dict[str, Any]:
        with self.desk.reading():
            recording, origin, *ends = self.told.track(asked["track"])
            signals, events = self.desk.signals, self.desk.review.events[recording.subject]
        low, high = max(float(asked["start"]), ends[0]), min(float(asked["stop"]), ends[1])
        width = min(max(int(asked["width"]), 1), WIDEST)
        channel = min(max(int(asked.get("channel", 0)), 0), len(recording.names) - 1)
        if not low < high:
            raise ValueError
        start, stop = low + origin, high + origin
        names = self.told.channels(recording)
        near = [e for e in events if e.said.onset < stop and e.said.offset >= start]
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
            "neighbours": [_neighbour(event, origin) for event in near],
            "faults": signals.faults.in_view(recording.subject, start, stop, width, origin),
        }
        if not self.told.blind:  # the whole recording's faults would tell whose it is
            answer["health"] = signals.faults.strip(recording.subject, recording.duration)
        reference = []
        if signals.onsets and (marked := [e for e in events if e.said.id == asked.get("event")]):
            reference = signals.onsets.reference(recording, marked[0].found.blank.onset)
        try:
            answer["probability"] = signals.probability(recording, start, stop, width, channel)
            answer["traces"] = signals.traces(recording, start, stop, width, channel, reference)
        except IctalError as error:
            answer["problem"] = self.told.sentence(error)
        return answer

    def onsets(self, name: str) -> dict[str, Any]:
        with self.desk.reading():
            event, maps = self.desk.find(name), self.desk.signals.onsets
            track, marked = self.told.track_of(event), event.found.blank.onset
            if maps is None:
                raise ValueError
            found = maps.methods(track.recording, marked)
            methods = [_with_arrays_packed(method) for method in found["methods"]]
            return found | {"methods": methods, "zero": marked - track.origin}

    def change(self, asked: Mapping[str, Any]) -> dict[str, Any]:
        """Make one change, if the event still is as the page last saw it."""
        desk = self.desk
        with desk.writing():
            said, cleared = self._changed(asked) if "id" in asked else (self._added(asked), False)
            before = {event.said.id: event for event in desk.review.events[said.subject]}
            answer: dict[str, Any] = {"id": said.id, "previous_version": desk.version}
            desk.save(said, cleared=cleared)
            try:
                desk.review.write_tables()
            except IctalError as error:
                answer["problem"] = f"Saved, but a table is behind: {self.told.sentence(error)}"
            after = {event.said.id: event for event in desk.review.events[said.subject]}
            return answer | {
                "version": desk.version,
                "events": [self.told.event(e) for i, e in after.items() if e != before.get(i)],
                "removed": [name for name in before if name not in after],
            }

    def _added(self, asked: Mapping[str, Any]) -> Decision:
        track = self.told.track(str(asked["track"]))
        events, channel = self.desk.results.declared.events, ""
        if events and events.by_channel:
            channel = dict(enumerate(track.recording.names))[asked["channel"]]
        said = self.desk.add(track.recording.subject, channel, *_times(asked, track.origin))
        return replace(said, blind=self.told.blind)

    def _changed(self, asked: Mapping[str, Any]) -> tuple[Decision, bool]:
        """The decision to store, and whether it is being taken back."""
        name, restore = asked["id"], asked.get("restore")
        if restore and not any(event.said.id == name for event in self.desk.events()):
            return self.desk.earlier(name, restore), False
        event = self.desk.find(name)
        if asked["revision"] != event.revision:
            raise Refused("That event was changed in another tab; it is shown as it now stands.")
        said = event.said
        if restore is not None:
            return (self.desk.earlier(name, restore), False) if restore else (said, True)
        if "onset" in asked:
            said = self.desk.with_edges(said, *_times(asked, self.told.track_of(event).origin))
        if "decision" in asked:
            if asked["decision"] not in (ACCEPTED, REJECTED, UNSURE):
                raise ValueError
            said = replace(decided(said, event.found, asked["decision"]), blind=self.told.blind)
        if "note" in asked:
            if len(text := " ".join(str(asked["note"]).split())) > LONGEST_NOTE:
                raise Refused(f"A note may have {LONGEST_NOTE} characters.")
            said = replace(said, **self.told.note(text))
        return said, False


def _page(page: ReviewPage) -> dict[str, Any]:
    """What the page's scripts need of the method's declaration."""
    return {
        "curve_name": page.curve_name,
        "has_maps": page.maps is not None,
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


def _neighbour(event: Event, origin: float) -> dict[str, Any]:
    """Enough to draw it on the traces."""
    return {
        "id": event.said.id,
        "onset": round(event.said.onset - origin, 3),
        "offset": round(event.said.offset - origin, 3),
        "decision": event.said.decision,
        "detected": event.found.detected,
    }
