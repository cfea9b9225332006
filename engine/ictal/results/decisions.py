"""decisions.jsonl: everything that a reviewer did, a line a change, and never rewritten.

A decision is about a stretch of a subject's time and not about a row of some table, so it still
holds when the recordings are scored again.
"""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from typing import Any
from weakref import WeakKeyDictionary

from ictal.errors import Absent, IctalError, check_format
from ictal.io.labels.grades import GRADES
from ictal.io.locations import Location
from ictal.io.locks import in_turn
from ictal.io.recording import Recording
from ictal.version import format_stamp

DECISIONS_FORMAT = 1
DECISIONS = "decisions.jsonl"
ACCEPTED, REJECTED, UNSURE, ADDED = "accepted", "rejected", "unsure", "added"
UNREVIEWED = "unreviewed"
WORDS = (ACCEPTED, ADDED, REJECTED, UNSURE, UNREVIEWED)
#: The keys that release 0.1.0 did not write.
_SINCE_0_1 = {"shown_on": "", "grade": None, "seizure_type": "", "event_class": "", "reviewer": ""}
_CLOCK_SLACK = 60.0  # seconds by which a file's place may move when others are put before it
_FILE_STARTS: WeakKeyDictionary[Recording, dict[str, list[float]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Decision:
    """What a reviewer has said about one event. Times are seconds from the subject's start."""

    id: str
    subject: str
    channel: str  # where the command lists each channel's events apart, and otherwise empty
    found_onset: float  # the edges as they were offered; of an added event, both are its onset
    found_offset: float
    onset: float
    offset: float
    decision: str = UNREVIEWED
    blind: bool = False  # whether it was made without knowing the subject
    note: str = ""
    blind_note: str = ""  # the only kind of note that a blinded reviewer is shown
    #: The channels of the event as it was offered, for when a later run no longer finds it.
    shown_on: str = field(default="", repr=False)
    grade: int | None = None  # on Racine's scale
    seizure_type: str = ""  # in the lab's own words
    event_class: str = ""  # where the method has classes, and the reviewer chose one
    reviewer: str = ""

    @property
    def notes(self) -> str:
        return "; ".join(filter(None, (self.note, self.blind_note)))

    @property
    def is_moved(self) -> bool:
        """Whether the reviewer set an edge, as they did both of an event that they drew."""
        return (self.onset, self.offset) != (self.found_onset, self.found_offset)

    @property
    def revision(self) -> str:
        """Changes whenever the content does."""
        return f"{zlib.crc32(repr(self).encode(errors='backslashreplace')):08x}"

    def shifted(self, seconds: float) -> Decision:
        times = ("found_onset", "found_offset", "onset", "offset")
        moved: dict[str, Any] = {name: round(getattr(self, name) + seconds, 3) for name in times}
        return replace(self, **moved)


@dataclass(frozen=True)
class Entry:
    """A line of the file. The last with each id holds."""

    content: Decision
    cleared: bool  # the decision was taken back
    saved: str
    start: str | None  # the subject's start and the onset's file, which may both change later
    file: str
    file_onset: float

    @classmethod
    def now(cls, content: Decision, recording: Recording, *, cleared: bool = False) -> Entry:
        start = recording.start.isoformat() if recording.start else None
        saved = datetime.now(UTC).isoformat(timespec="microseconds")
        return cls(content, cleared, saved, start, *recording.locate(content.onset))

    def on(self, recording: Recording) -> Decision | None:
        """The decision on the subject's clock as it is now, or None if its time or its channel
        is not there."""
        if self.content.channel not in ("", *recording.names):
            return None
        onset = self.content.onset
        by_file = [at + self.file_onset for at in _file_starts(recording).get(self.file, [])]
        if self.start and recording.start:
            onset += recording.seconds_at(datetime.fromisoformat(self.start))
            near = [time for time in by_file if abs(time - onset) <= _CLOCK_SLACK]
            rezoned = [time for time in by_file if _is_a_zone_apart(time - onset)]
            by_file = near or (rezoned if len(by_file) == 1 else []) or [onset]
        if not by_file:
            return None
        moved = self.content.shifted(
            min(by_file, key=lambda time: abs(time - onset)) - self.content.onset
        )
        if not recording.segments.overlap(moved.onset, moved.offset + 1e-3):
            return None
        return replace(
            moved, onset=max(moved.onset, 0.0), offset=min(moved.offset, end_of(recording))
        )

    def line(self) -> bytes:
        flat = asdict(self)
        return json.dumps(flat.pop("content") | flat).encode() + b"\n"

    @classmethod
    def parse(cls, line: bytes) -> Entry:
        flat = _SINCE_0_1 | json.loads(line)
        content = Decision(**{each.name: flat[each.name] for each in fields(Decision)})
        if content.decision not in WORDS or not float(content.onset) <= float(content.offset):
            raise ValueError
        if content.grade not in (None, *GRADES):
            raise ValueError
        return cls(content, *(flat[each.name] for each in fields(cls)[1:]))


class Journal:
    """The file, which several processes may read and, within `locked`, add to."""

    def __init__(self, folder: Location) -> None:
        self._folder, self.location = folder, folder / DECISIONS
        self.entries: list[Entry] = []
        self.size = 0  # bytes of whole lines that have been read

    @property
    def latest(self) -> dict[str, Entry]:
        return {entry.content.id: entry for entry in self.entries}

    def read(self) -> list[Entry]:
        """Catch up with the file, and return what was new in it."""
        try:
            content = self.location.read_range(max(self.size - 1, 0), None)
        except Absent:
            if self.size:
                raise
            return []
        if self.size:
            if not content.startswith(b"\n"):
                raise IctalError(f"{self.location} was replaced; start `ictal review` again.")
            content = content[1:]
        # A last line without its end was cut off by a crash, and was never reported as saved.
        content = content[: content.rfind(b"\n") + 1]
        lines, new = content.splitlines(), []
        number = len(self.entries) + 1
        try:
            if lines and not self.size:
                version = json.loads(lines.pop(0)).get("format_version")
                check_format(self.location, "decisions", version, DECISIONS_FORMAT)
            for line in lines:
                number += 1
                new.append(Entry.parse(line))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise IctalError(
                f"{self.location} is damaged at line {number}; restore the file, or remove that "
                "line to keep the other decisions."
            ) from None
        self.entries += new
        self.size += len(content)
        return new

    def has_more_than(self, size: int) -> bool:
        """Whether a whole line follows that many bytes."""
        try:
            return b"\n" in self.location.read_range(max(size - 1, 0), None)[bool(size) :]
        except Absent:
            return False

    def append(self, entries: list[Entry]) -> None:
        """Returns once they are on disk. The caller holds the lock, and has read the file."""
        lines = b"".join(entry.line() for entry in entries)
        if not self.size:
            header = format_stamp("ictal decisions", DECISIONS_FORMAT)
            lines = json.dumps(header).encode() + b"\n" + lines
            self.location.write_bytes(lines)
        elif self.location.is_remote:
            self.location.write_bytes([self.location.read_range(0, self.size), lines])
        else:
            with self.location.explained("written"), self.location.path.open("r+b") as file:
                file.truncate(self.size)
                file.seek(self.size)
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
        self.entries += entries
        self.size += len(lines)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held by whoever writes the decisions, or the tables that are made from them."""
        with in_turn(self._folder, ".decisions.lock"):
            yield


def _is_a_zone_apart(seconds: float) -> bool:
    """As a file moves when a later run is given the lab's time zone."""
    return abs(seconds) < 15 * 3600 and abs(math.remainder(seconds, 900)) <= 2


def _file_starts(recording: Recording) -> dict[str, list[float]]:
    """Kept, or each of thousands of decisions would search thousands of files."""
    if recording not in _FILE_STARTS:
        starts: dict[str, list[float]] = {}
        for part in recording.parts:
            starts.setdefault(part.source.name, []).append(part.at)
        _FILE_STARTS[recording] = starts
    return _FILE_STARTS[recording]


def end_of(recording: Recording) -> float:
    return round(float(recording.duration), 3)
