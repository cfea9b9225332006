"""One subject's rows of each table. Whatever in them could mislead gets a warning."""

from functools import reduce
from operator import and_

import pandas as pd

from ictal.errors import listed, warn
from ictal.intervals import STATUS_SECONDS, Intervals
from ictal.io.recording import Recording
from ictal.quality.listing import listed_faults, warn_of_faults
from ictal.results.daily import bad_channel_table, daily_table, dates_of
from ictal.results.events import seizure_table
from ictal.results.quality import EXCLUDED, Fault, quality_table, times_of
from ictal.results.review import counted
from ictal.scoring.method import Detections, Findings


def subject_tables(
    recording: Recording,
    found: Findings,
    scored: Intervals,
    unscored: dict[str, Intervals],
    faults: list[Fault],
    threshold: float,
) -> dict[str, pd.DataFrame]:
    """By their files' stems. `unscored` is each channel's time that only bad windows cover."""
    events = found.seizures.events

    def channels(detections: Detections) -> list[list[str]]:
        return [[recording.names[c] for c in row] for row in detections.channels(threshold)]

    seizures, near_misses = (
        seizure_table(recording, own.events, own.confidence, channels(own), own.frequency)
        for own in found[:2]
    )
    for (onset, offset), names in zip(
        found.near_misses.events, channels(found.near_misses), strict=True
    ):
        faults += [Fault(name, onset, offset, "noise", True) for name in names]
    faults = list(listed_faults(recording, faults, unscored, events))
    excluded = _excluded(recording, faults)
    warn_of_faults(recording, faults, "may hide seizures")
    if (long := events.durations >= STATUS_SECONDS).any():
        names = [
            *dict.fromkeys(name for row in channels(found.seizures.only(long)) for name in row)
        ]
        warn(
            f"{recording.subject}: {long.sum()} detection(s) on {listed(names, 4)} last "
            f"{STATUS_SECONDS / 60:g} minutes or more, on {dates_of(recording, events[long])}, and "
            "are flagged as status epilepticus; a lasting change in the signal can pass for that, "
            "so check them with `ictal review`."
        )
    if not scored.total and (recording.segments - excluded).total > 1e-3:
        warn(
            f"{recording.subject}: nothing could be scored on {listed(recording.names, 4)}, on "
            f"{dates_of(recording, Intervals(0, recording.duration))}, so its count of 0 "
            "means nothing."
        )
    return {
        "bad_channels": bad_channel_table(recording, unscored),
        "quality": quality_table(recording, faults),
        "near_misses": near_misses.assign(
            status_epilepticus=False, reason=pd.Series(found.reasons, dtype=str)
        ),
        "daily": daily_table(recording, scored, counted(recording, seizures), excluded),
        "seizures": seizures,
    }


def _excluded(recording: Recording, faults: list[Fault]) -> Intervals:
    """On every channel: the exclusions themselves, and the rest of the windows that touch them."""
    masked = [fault for fault in faults if fault.problem == EXCLUDED.problem]
    by_channel = (
        recording.design.excluded(name) | times_of(f for f in masked if f.channel == name)
        for name in recording.names
    )
    return reduce(and_, by_channel)
