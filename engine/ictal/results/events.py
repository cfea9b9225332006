"""A run's events in one form, whichever command found them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ictal.errors import IctalError
from ictal.intervals import HOUR, STATUS_SECONDS, Intervals
from ictal.io.recording import Recording
from ictal.results.decisions import Decision
from ictal.results.declaration import EventTable, declarations
from ictal.results.folder import Results

CHANNEL_SEPARATOR = ";"
#: A column that only some models give.
FREQUENCY = "frequency_hz"
_ROUNDING = 1.0  # seconds by which an offset may pass the end of its recording


def seizure_table(
    recording: Recording,
    events: Intervals,
    confidence: ArrayLike,
    channels: Sequence[Sequence[str]],
    frequency: ArrayLike | None = None,
) -> pd.DataFrame:
    """One subject's events, each with a confidence and the names of the channels that show it."""
    onsets, offsets = events.starts.round(3), events.stops.round(3)
    places = [recording.locate(onset) for onset in events.starts.tolist()]
    return pd.DataFrame(
        {
            "subject": pd.Series([recording.subject] * len(events), dtype=str),
            "onset": onsets,
            "offset": offsets,
            "duration": (offsets - onsets).round(3),
            "start_time": pd.Series([clock_time(recording, t) for t in onsets.tolist()], dtype=str),
            "confidence": np.asarray(confidence, dtype=np.float64).round(4),
            "channels": pd.Series([CHANNEL_SEPARATOR.join(c) for c in channels], dtype=str),
            "file": pd.Series([name for name, _ in places], dtype=str),
            "file_onset": np.array([seconds for _, seconds in places], dtype=np.float64).round(3),
            "status_epilepticus": (offsets - onsets).round(3) >= STATUS_SECONDS,
        }
        | ({} if frequency is None else {FREQUENCY: np.asarray(frequency).round(2)})
    )


def clock_time(recording: Recording, seconds: float) -> str:
    """Empty where the recording has no date, since none is invented."""
    if recording.start is None:
        return ""
    return recording.clock_at(seconds).isoformat(timespec="milliseconds")


def clock_times(recording: Recording, seconds: np.ndarray) -> Any:
    """`clock_time` of each, as a column. This is quick enough for millions."""
    if recording.start is None:
        return pd.array([""] * len(seconds), dtype=str)
    shown = seconds + sum(by * (seconds >= at) for at, by in recording.clock_changes)
    moments = np.datetime64(recording.clock_at(0), "us") + np.rint(1e6 * shown).astype("m8[us]")
    return pd.array(np.datetime_as_string(moments, "ms").tolist(), dtype=str)


@dataclass(frozen=True)
class Candidate:
    """An event as the run found it."""

    blank: Decision  # its place, with nothing decided
    detected: bool = True  # or else a near miss
    confidence: float = math.nan
    certainty: float = math.nan  # what the order by doubt goes by
    channels: str = ""
    label: str = ""
    proper: tuple[float, float] | None = None  # between the onset and termination sub-states
    reason: str = ""  # why the method set it aside, if it did
    frequency: float | None = None  # in Hz, where its table has that column
    # These come from the method's declaration.
    row: int | None = None  # its place in the table of events
    event_class: str = ""
    needs_acceptance: bool = False  # it is offered as a detection, but its class is no seizure

    @property
    def seizure(self) -> bool:
        """Whether it counts while nobody has decided it."""
        return self.detected and not self.needs_acceptance


def blank_decision(recording: Recording, onset: float, offset: float, channel: str) -> Decision:
    """Its id is the same whenever the same event is found."""
    onset, offset = round(float(onset), 3), round(float(offset), 3)
    place = recording.subject, str(recording.start), recording.locate(onset)[0], channel
    name = hashlib.sha256(ascii((place, onset, offset)).encode()).hexdigest()[:16]
    return Decision(name, recording.subject, channel, onset, offset, onset, offset)


def read_candidates(results: Results) -> list[Candidate]:
    """The rows of a run's table of events, as they are offered for review."""
    events = results.declared.events
    if events is None:
        others = (each.command for each in declarations() if each.events)
        raise IctalError(
            f"{results.location} holds the results of `ictal {results.command}`, which lists no "
            f"events to review; name a folder from {', '.join(others)}."
        )
    try:
        return table_candidates(events, _checked_table(results, events), results.recordings)
    except (KeyError, ValueError):
        raise results.spoilt(events.name) from None


def table_candidates(
    events: EventTable, table: pd.DataFrame, recordings: list[Recording]
) -> list[Candidate]:
    by_subject, found = {recording.subject: recording for recording in recordings}, []
    if events.gather:
        table = events.gather(table)
    for place, row in enumerate(table.to_dict("records")):
        channel = row.get("channel", "")
        blank = blank_decision(by_subject[row["subject"]], row["onset"], row["offset"], channel)
        if events.candidate:
            candidate = events.candidate(blank, row)
        else:
            candidate = Candidate(blank, channels=row.get("channels", channel))
        kind = row["class"] if events.classes else ""
        doubtful = bool(kind) and kind not in events.seizure_classes
        candidate = replace(candidate, frequency=row[FREQUENCY]) if FREQUENCY in row else candidate
        found.append(replace(candidate, row=place, event_class=kind, needs_acceptance=doubtful))
    return found


def set_aside_table(results: Results) -> pd.DataFrame | None:
    """The candidates that the method set aside, where the run lists them."""
    name = results.declared.events.set_aside if results.declared.events else None
    if name is None or not results.holds(name):
        return None
    table = results.table(name, ["subject", "onset", "offset", "reason"])
    return table.assign(reason=table["reason"].astype(object).fillna("no reason given").astype(str))


def set_aside_candidates(results: Results, table: pd.DataFrame) -> Iterator[Candidate]:
    assert results.declared.events
    found = table_candidates(results.declared.events, table, results.recordings)
    for candidate, reason in zip(found, table["reason"], strict=True):
        yield replace(candidate, detected=False, row=None, reason=reason)


def _checked_table(results: Results, events: EventTable) -> pd.DataFrame:
    """A user may have edited the events, so each must lie within a recording."""
    name, columns = events.name, ["subject", "onset", "offset"]
    if events.classes:
        columns.append("class")
    table = results.table(name, columns)
    if name not in results.declared.editable:
        return table
    ends = table["subject"].map({r.subject: r.duration for r in results.recordings})
    onset, offset = (pd.to_numeric(table[c], errors="coerce") for c in ("onset", "offset"))
    within = (onset >= 0) & (offset >= onset) & (offset <= ends + _ROUNDING)
    rules = {"a subject of this run": ends.notna(), "times within its recording": within}
    if "confidence" in table:
        given = table["confidence"].notna()
        table["confidence"] = pd.to_numeric(table["confidence"], errors="coerce")
        rules["a number or nothing as its confidence"] = table["confidence"].notna() | ~given
    if FREQUENCY in table:
        table[FREQUENCY] = pd.to_numeric(table[FREQUENCY], errors="coerce")
    if events.classes:
        known = table["class"].isin(events.classes)
        rules[f"one of the classes {', '.join(events.classes)}"] = known
    for needed, met in rules.items():
        if not met.all():
            raise results.spoilt(name, f" (row {met.argmin() + 2} needs {needed})")
    return table.assign(onset=onset.astype(float), offset=offset.astype(float))


def found_seizures(results: Results) -> pd.DataFrame:
    """Rows of subject, onset, offset, confidence, channels and any frequency. They may overlap."""
    return judged_events(results)[0]


def judged_events(results: Results) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """`found_seizures`; and the rows judged to be no seizure, if the method judges each event."""
    events = results.declared.events
    if events is None or not events.detected:
        others = (each.command for each in declarations() if each.events and each.events.detected)
        raise IctalError(
            f"{results.location} holds the results of `ictal {results.command}`, which lists no "
            f"seizures; name a folder from {', '.join(others)}."
        )
    table, rejected = _checked_table(results, events), None
    if events.classes:
        is_seizure = table["class"].isin(events.seizure_classes)
        rejected = table[events.judged(table) & ~is_seizure] if events.judged else None
        table = table[is_seizure]
    columns = ["subject", "onset", "offset", "confidence", "channels", *table.filter([FREQUENCY])]
    return table.rename(columns={"channel": "channels"}).reindex(columns=columns), rejected


def seconds_scored(results: Results) -> dict[str, float]:
    """For each subject, the time in which a seizure could have been found."""
    events = results.declared.events
    if events is None or events.hours_scored is None:
        return {recording.subject: recording.segments.total for recording in results.recordings}
    hours = events.hours_scored(results)
    return {r.subject: float(hours.get(r.subject, 0.0)) * HOUR for r in results.recordings}
