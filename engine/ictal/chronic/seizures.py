"""The seizures that a run is told of: by labels, or by a finished run and its review."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from ictal.errors import IctalError, listed, warn
from ictal.intervals import HOUR, Intervals
from ictal.io.labels import read_labels, seizure_intervals
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.exclusions import included_time
from ictal.results.folder import RECORD, Results
from ictal.results.review import REVIEWED, open_review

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
        if not (folder := _results_behind(labels)):
            table = read_labels(labels, recordings, say)
            found = {each.subject: seizure_intervals(table, each.subject) for each in recordings}
            return KnownSeizures(found, "the labels")
        scored = [folder]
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


def _results_behind(labels: PathLike | pd.DataFrame) -> Location | None:
    """As labels, a review's table would lose the seizures that count but were not looked at."""
    if isinstance(labels, pd.DataFrame):
        return None
    folder = place.parent if (place := Location(labels)).name == REVIEWED else place
    return folder if (folder / RECORD).is_file() else None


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
        leads = _leads(results, then, recording)
        seizures = review.seizures_of(recording.subject)
        times = _moved(Intervals(seizures["onset"], seizures["offset"]), leads)
        found[recording.subject] = times[recording.segments.overlap(times.starts, times.stops) > 0]
        new = (included_time(recording) - _moved(included_time(then), leads)).total
        unsearched |= {recording.subject: new} if new > _NOTABLE else {}
    if unsearched:
        warn(
            f"{results.location} does not cover {sum(unsearched.values()) / HOUR:,.2f} h of "
            f"{listed(unsearched, 4)}, so any seizures there are unknown; score that time too."
        )
    return found, bool(review.journal.size)


def _moved(times: Intervals, leads: dict[float, Intervals]) -> Intervals:
    return Intervals.of((a + by, b + by) for by, own in leads.items() for a, b in times & own)


def _leads(results: Results, then: Recording, now: Recording) -> dict[float, Intervals]:
    """The scored recording's time, by the seconds that put it on this one's clock.

    A seizure stays with its file, which may have been given another start since.
    """
    places = defaultdict(list)
    for part in now.parts:
        places[part.source.name, part.source.stamp].append(part.at)
    begins = [-math.inf, *(part.begin for part in then.parts[1:]), math.inf]
    spans = defaultdict(list)
    for part, span in zip(then.parts, pairwise(begins), strict=True):
        same = places[part.source.name, part.source.stamp]
        lead = same[0] - part.at if len(same) == 1 else _lead(results, then, now)
        spans[round(lead, 6)].append(span)
    return {lead: Intervals.of(own) for lead, own in spans.items()}


def _lead(results: Results, then: Recording, now: Recording) -> float:
    """The seconds at which the scored recording begins, on this one's clock."""
    if then.start and now.start:
        return now.seconds_at(then.start)
    places = {part.source.name: part.at for part in then.parts}
    for part in now.parts:
        if part.source.name in places:
            return part.at - places[part.source.name]
    if abs(then.duration - now.duration) < 1:  # a store of the same files
        return 0.0
    raise IctalError(
        f"{results.location} scored other files of {now.subject}, which have no clock time to "
        "place their seizures by; give the results of the same recordings."
    )
