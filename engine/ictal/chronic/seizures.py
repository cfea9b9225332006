"""The seizures that a run is told of: by labels, or by a finished run and its review."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from ictal.errors import IctalError, listed, warn
from ictal.intervals import HOUR, Intervals
from ictal.io.labels import read_labels, seizure_intervals
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.folder import RECORD, Results
from ictal.results.review import open_review

_NOTABLE = 60.0  # seconds; a segment's last part-window is never searched


class KnownSeizures(NamedTuple):
    by_subject: dict[str, Intervals]  # empty if none were given
    source: str  # for a methods paragraph: "the labels", or blank if none were given


def known_seizures(
    labels: PathLike | pd.DataFrame | None,
    scored: Sequence[Location],
    recordings: Sequence[Recording],
    say: Callable[[str], None],
) -> KnownSeizures:
    """Labels, which may be a results folder, take the place of the `scored` folders' seizures."""
    if labels is not None:
        if isinstance(labels, pd.DataFrame) or not (Location(labels) / RECORD).is_file():
            table = read_labels(labels, recordings, say)
            found = {each.subject: seizure_intervals(table, each.subject) for each in recordings}
            return KnownSeizures(found, "the labels")
        scored = [Location(labels)]
    if not scored:
        return KnownSeizures({}, "")
    found, sources = {}, []
    for results in map(Results, scored):
        own, is_reviewed = _counted(results, recordings)
        found |= own
        sources.append(f"ictal {results.command}{', after review' if is_reviewed else ''}")
    if lacking := [each.subject for each in recordings if each.subject not in found]:
        raise IctalError(
            f"{listed(map(str, scored))} has no results of {listed(lacking, 4)}, whose seizures "
            "are therefore unknown; give the results of the same recordings and subjects."
        )
    return KnownSeizures(found, listed(dict.fromkeys(sources)))


def _counted(
    results: Results, recordings: Sequence[Recording]
) -> tuple[dict[str, Intervals], bool]:
    events = results.declared.events
    if not (events and events.detected):
        raise IctalError(
            f"{results.location} holds the results of `ictal {results.command}`, which lists no "
            "seizures; give --labels a table, or a folder from `ictal score`."
        )
    review, theirs = open_review(results), {each.subject: each for each in results.recordings}
    found, unsearched = {}, dict[str, float]()
    for recording in (each for each in recordings if each.subject in theirs):
        then = theirs[recording.subject]
        lead = _lead(results, then, recording)
        seizures = review.seizures_of(recording.subject)
        times = Intervals(seizures["onset"] + lead, seizures["offset"] + lead)
        found[recording.subject] = times[recording.segments.overlap(times.starts, times.stops) > 0]
        new = (recording.segments - then.segments.widen(-lead, lead)).total
        unsearched |= {recording.subject: new} if new > _NOTABLE else {}
    if unsearched:
        warn(
            f"{results.location} does not cover {sum(unsearched.values()) / HOUR:,.2f} h of "
            f"{listed(unsearched, 4)}, so any seizures there are unknown; score that time too."
        )
    return found, bool(review.journal.size)


def _lead(results: Results, then: Recording, now: Recording) -> float:
    """The seconds at which the scored recording begins, on this one's clock."""
    places = {part.source.name: part.at for part in then.parts}
    if then.start and now.start:
        return now.seconds_at(then.start)
    for part in now.parts:
        if part.source.name in places:
            return part.at - places[part.source.name]
    if abs(then.duration - now.duration) < 1:  # a store of the same files
        return 0.0
    raise IctalError(
        f"{results.location} scored other files of {now.subject}, which have no clock time to "
        "place their seizures by; give the results of the same recordings."
    )
