"""The report's account of what a study leaves out, and of what that cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from operator import and_
from typing import Any

import pandas as pd

from ictal.errors import counted, listed
from ictal.intervals import HOUR, Intervals
from ictal.io.design_tables import as_time_of_day
from ictal.io.recording import Recording
from ictal.reporting.numbers import shown
from ictal.reporting.sections import MOST_ROWS, ReportSection, ReportTable
from ictal.results.events import clock_time
from ictal.results.exclusions import (
    LEAST_OUTSIDE,
    channels_named,
    excluded_time,
    is_excluded,
)
from ictal.results.folder import Results
from ictal.results.quality import QUALITY, read_faults, unscored_time
from ictal.results.redesign import unapplied
from ictal.results.review import COUNTED, Review

_NO_REASON = "no reason given"
_FEW = 20  # exclusions, which need no summary


def exclusions_section(results: Results, review: Review | None) -> ReportSection:
    """`review` is None for a command that counts no seizures."""
    events = review.table() if review else pd.DataFrame(columns=["decision", "excluded", "subject"])
    removed = events[events["excluded"].astype(bool) & events["decision"].isin(COUNTED)]
    table = pd.DataFrame(
        row
        for recording in results.recordings
        for row in _rows(results, recording, removed[removed["subject"] == recording.subject])
    )
    text = f"{_extent(results.recordings)}."
    caption = "Hours are recorded ones. A seizure in two exclusions is listed under each."
    if review is None:
        table = table.drop(columns="seizures_removed")
        caption = "Hours are recorded ones."
    elif table["seizures_removed"].isna().any():
        caption += (
            " A dash marks time that was never searched, being excluded beforehand or unusable."
        )
    if len(removed):
        text += f" That removed {counted(len(removed), 'seizure')} from the counts."
    tables = []
    if len(table) > _FEW:
        reasons = table.groupby("reason", sort=False)
        totals = reasons[table.columns[5:]].sum(min_count=1)
        totals.insert(0, "exclusions", reasons.size())
        tables.append(ReportTable.of(totals.reset_index(), "By reason."))
    tables += [ReportTable.of(table[at : at + MOST_ROWS]) for at in range(0, len(table), MOST_ROWS)]
    tables[-1].caption = caption
    return ReportSection("Exclusions", text, tables)


def _rows(
    results: Results, recording: Recording, removed: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    events = [
        (onset, offset, channels_named(recording, channels))
        for onset, offset, channels in removed.filter(["onset", "offset", "channels"]).to_numpy()
    ]
    applied = results.design_of(recording.subject).applied
    for channel, start, stop, reason in recording.design.exclusions:
        time = recording.segments & Intervals(start, stop)
        unsearched = Intervals.of(e[1:3] for e in applied if e.channel in ("", channel))
        unsearched |= _unscored(results, recording, channel)
        count = sum(a < stop and b > start and channel in ("", *names) for a, b, names in events)
        yield {
            "subject": recording.subject,
            "channel": channel or "all",
            "from": _moment(recording, start, "the start"),
            "to": _moment(recording, stop, "the end"),
            "reason": reason or _NO_REASON,
            "hours": time.total / HOUR,
            "seizures_removed": math.nan if time and not (count or time - unsearched) else count,
        }


def _unscored(results: Results, recording: Recording, channel: str) -> Intervals:
    """What the run could not score of this channel; without one, of any."""
    faults = read_faults(results) if results.holds(QUALITY) else {}
    own = (faults.get((recording.subject, name), {}) for name in channels_named(recording, channel))
    return reduce(and_, map(unscored_time, own))


def _moment(recording: Recording, seconds: float, open_end: str) -> str:
    if math.isinf(seconds):
        return open_end
    return clock_time(recording, seconds)[:19].replace("T", " ") or f"{seconds:,.0f} s"


def _extent(recordings: list[Recording]) -> str:
    """How much is excluded, as a sentence without its stop."""
    whole = [each.subject for each in recordings if is_excluded(each)]
    of_all, of_some = [], []
    for recording in (each for each in recordings if each.subject not in whole):
        shared = excluded_time(recording)
        of_all.append((shared & recording.segments).total)
        own = (recording.design.excluded(name) - shared for name in recording.names)
        of_some += [(times & recording.segments).total for times in own]
    parts = [f"{counted(len(whole), 'animal')} altogether ({listed(whole)})"] if whole else []
    for seconds, noun, how in ((of_all, "animal", ""), (of_some, "channel", " alone")):
        if count := sum(map(bool, seconds)):
            parts.append(f"{shown(sum(seconds) / HOUR)} h from {counted(count, noun)}{how}")
    return f"The exclusions took out {', and '.join(parts) or 'no recorded time'}"


def design_methods(results: Results) -> str:
    """What the methods paragraph says of the exclusions and of the day, if anything."""
    recordings, sentences = results.recordings, []
    reasons = [each.reason for r in recordings for each in r.design.exclusions]
    if reasons:
        why = listed(dict.fromkeys(filter(None, reasons)))
        sentences.append(f"{_extent(recordings)}{f' (reasons: {why})' if why else ''}.")
        if not results.declared.counts:
            what = "and its labels were" if results.declared.fingerprints else "was"
            sentences.append(f"Excluded time {what} left out of this run.")
        else:
            where = "the baseline, the counts and the scored time"
            if any(unapplied(results)):
                where = "the counts and the scored time, after detection"
            sentences.append(
                f"Excluded time was left out of {where}. A seizure counted only if an unbroken "
                f"{LEAST_OUTSIDE:g} s of it, or half of it, lay outside, and for those seconds."
            )
    if results.declared.counts and (begins := day_start_of(recordings)):
        sentences.append(f"Days began at {begins}.")
    return " ".join(sentences)


def day_start_of(recordings: list[Recording]) -> str:
    """Such as 08:00, or nothing for midnight."""
    seconds = max((each.design.day_start for each in recordings if each.start), default=0)
    return as_time_of_day(seconds) if seconds else ""
