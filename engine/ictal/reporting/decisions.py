"""The report's account of a review: its notice, its tables and its methods sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from ictal.audit.answers import has_estimated_edges
from ictal.errors import counted, listed
from ictal.reporting.sections import ReportSection, ReportTable
from ictal.results.decisions import ACCEPTED, ADDED, REJECTED, UNREVIEWED, UNSURE, WORDS
from ictal.results.overlay import ReviewedEvent
from ictal.results.review import REVIEWED, Review, yielding

#: For an event that is no detection, and that was looked at but not taken for a seizure.
_OTHER = "other"


def review_notice(review: Review, *, is_followed: bool) -> str:
    """`is_followed` says whether the method's results follow a review."""
    events = list(_events(review))
    tally = Counter(map(_outcome, events))
    notice = f"Review: {', '.join(f'{tally[word]:,} {word}' for word in WORDS)}."
    notice += _beside_the_tally(events)
    if not is_followed:
        notice += (
            f" The method's own results below do not change with it; {REVIEWED} has the decisions."
        )
    else:
        notice += " The counts below are the accepted, added and unreviewed events."
        if doubtful := _doubtful(events):
            notice += (
                f" They leave out {counted(doubtful, 'unreviewed event')} of a doubtful class."
            )
        notice += f" {yielding(review)}".rstrip()
        if (seizures := len(review.seizures())) < sum(each.counted for each in events):
            notice += f" Joining a subject's overlapping ones makes {counted(seizures, 'seizure')}."
    if review.set_aside:
        notice += (
            f" {review.set_aside} other decision(s) are about signal that this run does not have."
        )
    return notice


def _beside_the_tally(events: list[ReviewedEvent]) -> str:
    """What makes the tables' numbers of rejected and unsure events differ from it."""
    others = Counter(each.word for each in events if _outcome(each) == _OTHER)
    text = ""
    if more := [f"{others[word]:,} {word}" for word in (REJECTED, UNSURE) if others[word]]:
        text += f" Besides, of what the detector did not take for a seizure: {', '.join(more)}."
    if classed := sum(_outcome(e) == REJECTED and bool(e.said.event_class) for e in events):
        text += f" The reviewer gave another class to {classed:,} of the rejected."
    return text


def review_methods(review: Review, *, is_followed: bool) -> str:
    events = list(_events(review))
    tally, said = Counter(map(_outcome, events)), [each.said for each in events if each.revision]
    judged = [each for each in said if each.decision != UNREVIEWED or each.is_moved]
    if not judged:
        return ""
    seen, manner = tally[ACCEPTED] + tally[REJECTED] + tally[UNSURE], ""
    if all(each.blind for each in judged):
        manner = ", blind to subject, group and date,"
    text = (
        f"A review by eye{manner} covered {seen:,} of {seen + tally[UNREVIEWED]:,} events "
        f"({tally[ACCEPTED]:,} accepted, {tally[REJECTED]:,} rejected, {tally[UNSURE]:,} unsure) "
        f"and added {tally[ADDED]:,} that had not been detected."
    )
    marked = (each for each in events if each.said.is_moved and not has_estimated_edges(each.said))
    if moved := sum(each.counted for each in marked):
        text += f" The edges of {counted(moved, 'seizure')} were set by eye."
    if graded := sum(each.counted and each.said.grade is not None for each in events):
        text += f" A grade on Racine's scale (0 to 7) was given to {counted(graded, 'seizure')}."
    if is_followed:
        text += " Rejected and unsure events were not counted"
        left_out = _doubtful(events) + sum(each.yields for each in events)
        if tally[UNREVIEWED] and not left_out:
            text += "; unreviewed ones were"
        elif left_out:
            text += f", nor were {left_out:,} of the {tally[UNREVIEWED]:,} unreviewed ones"
        text += "."
    return text


def review_section(review: Review) -> ReportSection:
    events = list(_events(review))
    tally = Counter((each.said.subject, _outcome(each)) for each in events)
    counts = pd.DataFrame(
        {"subject": subject, **{word: tally[subject, word] for word in WORDS}}
        for subject in review.recordings
    )
    caption = f"Decisions ({REVIEWED})."
    if others := sum(_outcome(each) == _OTHER for each in events):
        caption += f" It also lists {counted(others, 'other event')}, neither detected nor counted."
    tables, rows = [ReportTable.of(counts, caption)], review.included()
    whose = ["subject", "channels"] if any(each.said.channel for each in events) else ["subject"]
    noted = rows.loc[rows["note"] != "", [*whose, "onset", "duration", "decision", "note"]]
    if len(noted):
        tables.append(ReportTable.of(noted, "Notes. Times are in seconds."))
    names = Counter(each.said.reviewer for each in events if each.said.decision != UNREVIEWED)
    who = (f"{name or 'no name given'} ({count:,})" for name, count in names.most_common())
    return ReportSection("Review", f"Decided by {listed(who, 20)}." if any(names) else "", tables)


def _events(review: Review) -> Iterator[ReviewedEvent]:
    every = (event for own in review.events.values() for event in own)
    return (event for event in every if (event.listed or event.revision) and not event.excluded)


def _outcome(event: ReviewedEvent) -> str:
    """To reject a near miss is not to reject a detection, and must not pass for a false alarm."""
    return event.said.decision if event.found.detected or event.counted else _OTHER


def _doubtful(events: list[ReviewedEvent]) -> int:
    return sum(_outcome(each) == UNREVIEWED and not each.found.seizure for each in events)
