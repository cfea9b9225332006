"""The events that a run offers for review, in one form whichever command found them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from ictal.errors import IctalError
from ictal.io.recording import Recording
from ictal.results.checksums import EDITABLE
from ictal.results.decisions import Decision
from ictal.results.folder import Results
from ictal.results.quality import NEAR_MISSES
from ictal.results.seizures import CHANNEL_SEPARATOR

EVENT_TABLES = {
    "score": "seizures.csv",
    "screen": "seizures.csv",
    "detect": "events.csv",
    "states": "states.csv",
    "onset": "summary.csv",
}
#: The classes of `detect`, from the least like a seizure. The last three are put up as seizures.
_CLASSES = ("artifact", "IIS", "IIE", "review", "questionable_SLE", "SLE")
_ROUNDING = 1.0  # seconds by which an offset may pass the end of its recording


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
    reason: str = ""  # why the check of shape set it aside, if it did


def blank_decision(recording: Recording, onset: float, offset: float, channel: str) -> Decision:
    """Its id is the same whenever the same event is found."""
    onset, offset = round(float(onset), 3), round(float(offset), 3)
    place = recording.subject, str(recording.start), recording.locate(onset)[0], channel
    name = hashlib.sha256(ascii((place, onset, offset)).encode()).hexdigest()[:16]
    return Decision(name, recording.subject, channel, onset, offset, onset, offset)


def can_be_reviewed(results: Results) -> bool:
    return results.command in EVENT_TABLES


def read_candidates(results: Results) -> list[Candidate]:
    if not can_be_reviewed(results):
        raise IctalError(
            f"{results.location} holds the results of `ictal {results.command}`, which lists no "
            f"events to review; name a folder from {', '.join(EVENT_TABLES)}."
        )
    try:
        found = list(table_candidates(results.command, event_table(results), results.recordings))
    except (KeyError, ValueError):
        raise results.spoilt(EVENT_TABLES[results.command]) from None
    return [*found, *_set_aside(results)]


def _set_aside(results: Results) -> Iterator[Candidate]:
    """The near misses that failed the check of shape, where the run lists any."""
    if NEAR_MISSES not in results.record["files"]:
        return
    columns = ["subject", "onset", "offset", "confidence", "channels", "reason"]
    table = results.table(NEAR_MISSES, columns)[columns]
    recordings = {recording.subject: recording for recording in results.recordings}
    for subject, onset, offset, confidence, channels, reason in table.itertuples(index=False):
        blank = blank_decision(recordings[subject], onset, offset, "")
        why = "no reason given" if pd.isna(reason) else str(reason)
        yield Candidate(blank, False, confidence, confidence, channels, reason=why)


def event_table(results: Results) -> pd.DataFrame:
    """The run's events. A user may have edited them, so each must lie within a recording."""
    name, is_classified = EVENT_TABLES[results.command], results.command == "detect"
    table = results.table(name, ["subject", "onset", "offset", *["class"] * is_classified])
    if name not in EDITABLE:
        return table
    ends = table["subject"].map({r.subject: r.duration for r in results.recordings})
    onset, offset = (pd.to_numeric(table[c], errors="coerce") for c in ("onset", "offset"))
    within = (onset >= 0) & (offset >= onset) & (offset <= ends + _ROUNDING)
    rules = {"a subject of this run": ends.notna(), "times within its recording": within}
    if "confidence" in table:
        given = table["confidence"].notna()
        table["confidence"] = pd.to_numeric(table["confidence"], errors="coerce")
        rules["a number or nothing as its confidence"] = table["confidence"].notna() | ~given
    if is_classified:
        rules[f"one of the classes {', '.join(_CLASSES)}"] = table["class"].isin(_CLASSES)
    for needed, met in rules.items():
        if not met.all():
            raise results.spoilt(name, f" (row {met.argmin() + 2} needs {needed})")
    return table.assign(onset=onset.astype(float), offset=offset.astype(float))


def table_candidates(
    command: str, table: pd.DataFrame, recordings: list[Recording]
) -> Iterator[Candidate]:
    by_subject = {recording.subject: recording for recording in recordings}
    if command == "onset":
        seizures = table.groupby(["subject", "seizure", "onset", "offset"], sort=False)
        table = seizures["channels"].agg(_union).reset_index()
    for row in table.to_dict("records"):
        channel = row.get("channel", "")
        blank = blank_decision(by_subject[row["subject"]], row["onset"], row["offset"], channel)
        if command == "detect":
            rank = _CLASSES.index(row["class"])
            detected = rank >= _CLASSES.index("review")
            yield Candidate(blank, detected, certainty=rank, channels=channel, label=row["class"])
        elif command == "states":
            ratio, proper = row["power_ratio"], (row["proper_onset"], row["proper_offset"])
            label = f"power × {ratio:.3g}"
            yield Candidate(blank, certainty=ratio, channels=channel, label=label, proper=proper)
        elif command == "onset":
            yield Candidate(blank, channels=row["channels"], label=f"seizure {row['seizure']}")
        else:
            confidence = float(row["confidence"])
            yield Candidate(blank, True, confidence, confidence, row["channels"])


def _union(lists: pd.Series) -> str:
    names = (name for listed in lists for name in listed.split(CHANNEL_SEPARATOR) if name)
    return CHANNEL_SEPARATOR.join(dict.fromkeys(names))
