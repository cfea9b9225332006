"""What a study's exclusions leave of a subject's time, events and labels.

An event stays if an unbroken `LEAST_OUTSIDE` seconds of it, or half of it, lie outside the time in
which all of its channels are excluded. It is then only what lies outside.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from operator import and_

import pandas as pd

from ictal.errors import IctalError, counted, listed, warn
from ictal.intervals import Intervals
from ictal.io.labels import SEIZURE
from ictal.io.recording import Recording
from ictal.results.events import CHANNEL_SEPARATOR

LEAST_OUTSIDE = 10.0
_ROUNDING = 1e-6


def excluded_time(recording: Recording, channels: str = "") -> Intervals:
    """When all of an event's `channels` are excluded; without any, when all the subject's are."""
    if not recording.design.exclusions:
        return Intervals()
    return _of_all(recording, channels)


def channels_named(recording: Recording, channels: str) -> list[str]:
    around = f"{CHANNEL_SEPARATOR}{{}}{CHANNEL_SEPARATOR}".format
    named = [name for name in recording.names if around(name) in around(channels)]
    return named or recording.names


@lru_cache(maxsize=128)  # it is asked for at every event
def _of_all(recording: Recording, channels: str) -> Intervals:
    return reduce(and_, map(recording.design.excluded, channels_named(recording, channels)))


def included_time(recording: Recording) -> Intervals:
    """What was recorded and is not excluded."""
    return recording.segments - excluded_time(recording)


def is_excluded(recording: Recording) -> bool:
    """Altogether, so that the subject is no part of the study."""
    return bool(recording.design.exclusions) and included_time(recording).total < 1e-3


def all_excluded(what: object) -> IctalError:
    return IctalError(f"The exclusions leave nothing of {what}; correct the table of --exclude.")


def kept_parts(
    recording: Recording, onset: float, offset: float, channels: str = ""
) -> list[tuple[float, float]]:
    """What counts of one event, which is nothing if it is left out."""
    if not recording.design.exclusions:
        return [(onset, offset)]
    inside = excluded_time(recording, channels).within(onset, max(offset, onset + _ROUNDING))
    if not inside:
        return [(onset, offset)]
    outside = Intervals(onset, offset) - Intervals.of(inside)
    is_long = outside.durations.max(initial=0) >= LEAST_OUTSIDE - _ROUNDING
    return list(outside) if is_long or outside.total >= (offset - onset) / 2 - _ROUNDING else []


def outside_exclusions(
    recordings: Iterable[Recording], events: pd.DataFrame
) -> tuple[pd.DataFrame, list[list[tuple[float, float]]]]:
    """The rows that stay, from their first moment outside to their last, and each one's parts."""
    by_subject = {recording.subject: recording for recording in recordings}
    named = events["channels"].fillna("").tolist() if "channels" in events else [""] * len(events)
    rows = zip(*(events[c].tolist() for c in ("subject", "onset", "offset")), named, strict=True)
    parts = [kept_parts(by_subject[subject], *event) for subject, *event in rows]
    kept, parts = events.loc[[bool(own) for own in parts]], [own for own in parts if own]
    edges = {
        "onset": pd.Series([own[0][0] for own in parts], kept.index, float),
        "offset": pd.Series([own[-1][1] for own in parts], kept.index, float),
    }
    return kept.assign(**edges), parts


def labels_outside(labels: pd.DataFrame, recordings: Sequence[Recording]) -> pd.DataFrame:
    """A labelled seizure that is left out becomes unsure, so that its ends count for neither side.

    Every subject of the labels must be among the recordings.
    """
    if not any(recording.design.exclusions for recording in recordings):
        return labels
    labels = labels.reset_index(drop=True)
    seizures = labels.loc[labels["type"] == SEIZURE, ["subject", "onset", "offset"]]
    kept, _ = outside_exclusions(recordings, seizures)
    labels.loc[kept.index, ["onset", "offset"]] = kept[["onset", "offset"]]
    if len(left_out := seizures.index.difference(kept.index)):
        labels.loc[left_out, "type"] = "unsure"
        whose = listed(labels.loc[left_out, "subject"].unique(), 5)
        warn(f"The exclusions leave out {counted(len(left_out), 'labelled seizure')} of {whose}.")
    return labels
