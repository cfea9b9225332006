"""A run's events with the decisions laid over them: reviewed.csv, and the counts that follow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, listed, warn
from ictal.intervals import STATUS_SECONDS, Intervals
from ictal.io.labels.grades import Description, description, most_severe
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.decisions import DECISIONS, UNREVIEWED, UNSURE, Decision, Entry, Journal
from ictal.results.declaration import Declaration
from ictal.results.events import (
    CHANNEL_SEPARATOR,
    FREQUENCY,
    Candidate,
    clock_time,
    found_seizures,
    read_candidates,
    set_aside_candidates,
    set_aside_table,
    table_candidates,
)
from ictal.results.exclusions import kept_parts, outside_exclusions
from ictal.results.folder import Results
from ictal.results.overlay import (
    CONFIRMED,
    ReviewedEvent,
    overlapping,
    overlay,
    reaches,
    seen_times,
)
from ictal.results.tables import unless_open, write_table

REVIEWED = "reviewed.csv"
COUNTED = (*CONFIRMED, UNREVIEWED)
_CLASSES = ["class", "detector_class"]


def reviewed_table(recording: Recording, events: list[ReviewedEvent]) -> pd.DataFrame:
    """One subject's rows: the columns of seizures.csv, and what the reviewer said."""
    rows, events = [], [event for event in events if event.listed or event.revision]
    for event in events:
        said, (clock, *place) = event.said, _whereabouts(recording, event.said.onset)
        times = said.onset, said.offset, round(said.offset - said.onset, 3)
        confidence = event.found.confidence if event.found.detected else np.nan
        found = confidence, event.found.channels, *place
        rows.append((recording.subject, *times, clock, *found, event.word, said.notes))
    kinds = {"subject": str, "onset": float, "offset": float, "duration": float}
    kinds |= {"start_time": str, "confidence": float, "channels": str, "file": str}
    kinds |= {"file_onset": float, "decision": str, "note": str}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    more = {
        "status_epilepticus": table["duration"] >= STATUS_SECONDS,
        "excluded": np.array([event.excluded for event in events], bool),
        "counted": np.array([event.counted and not event.excluded for event in events], bool),
        "grade": pd.array([event.said.grade for event in events], "Int64"),
        "seizure_type": pd.Series([event.said.seizure_type for event in events], dtype=str),
        "reviewer": pd.Series([event.said.reviewer for event in events], dtype=str),
        "class": pd.Series([event.event_class for event in events], dtype=str),
        "detector_class": pd.Series([event.found.event_class for event in events], dtype=str),
    }
    frequencies = [event.found.frequency for event in events]
    if any(each is not None for each in frequencies):
        more[FREQUENCY] = np.array(frequencies, float)
    return table.assign(**more)


@lru_cache(maxsize=2**16)  # the table is made again at every decision
def _whereabouts(recording: Recording, onset: float) -> tuple[str, str, float]:
    file, file_onset = recording.locate(onset)
    return clock_time(recording, onset), file, round(file_onset, 3)


def counted(recording: Recording, events: pd.DataFrame) -> pd.DataFrame:
    """The seizures among one subject's events: those that any review left, as far as they lie
    outside the exclusions. Overlapping ones are one. Every count of seizures is made of these."""
    if "decision" in events:
        events = events[events["counted"]]
        is_confirmed = events["decision"].isin(CONFIRMED)
        confirmed = Intervals(events["onset"][is_confirmed], events["offset"][is_confirmed])
        # Nor does another channel's unreviewed event change the edges that a person gave.
        events = events[is_confirmed | ~reaches(confirmed, events["onset"], events["offset"])]
    rows, parts = outside_exclusions([recording], events.reset_index(drop=True))
    for moved in rows.index[rows["onset"] != events["onset"].to_numpy()[rows.index]]:
        place = _whereabouts(recording, rows.loc[moved, "onset"])
        rows.loc[moved, ["start_time", "file", "file_onset"]] = place
    rows = rows.sort_values("onset", kind="stable", ignore_index=True)
    is_first = np.ones(len(rows), bool)
    for run in overlapping(rows["onset"].to_numpy(), rows["offset"].to_numpy()):
        own = rows.iloc[run]
        whole = as_one(own.to_dict("records")) | {"offset": own["offset"].max()}
        for column in whole.keys() & rows.columns:
            rows.loc[run.start, column] = whole[column]
        is_first[run][1:] = False
    rows = rows[is_first].reset_index(drop=True)
    ictal = Intervals.of(part for own in parts for part in own)
    duration = ictal.overlap(rows["onset"], rows["offset"]).round(3)
    return rows.assign(duration=duration, status_epilepticus=duration >= STATUS_SECONDS)


def as_one(rows: Sequence[Mapping[Any, Any]]) -> dict[str, Any]:
    """What the rows of one seizure say together, whichever of these columns they have."""

    def known(column: str) -> list[Any]:
        return [row[column] for row in rows if pd.notna(row.get(column))]

    names = (name for cell in known("channels") for name in cell.split(CHANNEL_SEPARATOR))
    said = (description(*map(row.get, Description._fields)) for row in rows)
    return {
        "confidence": max(known("confidence"), default=np.nan),
        "channels": CHANNEL_SEPARATOR.join(dict.fromkeys(filter(None, names))),
        FREQUENCY: np.mean(known(FREQUENCY) or [np.nan]).round(2),
        **most_severe(said)._asdict(),
    }


class Review:
    """A folder's events, once they have been offered, kept in step with its decisions."""

    def __init__(
        self,
        folder: Location,
        recordings: list[Recording],
        declared: Declaration,
        counts: pd.DataFrame | None = None,
    ) -> None:
        """`counts` is the table of them that the method declares, as it stands."""
        self.folder, self.journal = folder, Journal(folder)
        self.recordings = {recording.subject: recording for recording in recordings}
        self.events: dict[str, list[ReviewedEvent]] = {}
        self._candidates: dict[str, list[Candidate]] = {subject: [] for subject in self.recordings}
        self._decisions: dict[str, dict[str, Decision | None]] = defaultdict(dict)
        self._counting = declared.counts
        self._seizure_class = (
            next(iter(declared.events.seizure_classes), "") if declared.events else ""
        )
        self._given = {} if counts is None else dict(list(counts.groupby("subject", sort=False)))
        self._rows: dict[str, pd.DataFrame] = {}
        self._seizures: dict[str, pd.DataFrame] = {}
        self._counts: dict[str, pd.DataFrame] = {}
        self._enter(self.journal.read())

    def offer(self, candidates: Iterable[Candidate]) -> None:
        for candidate in candidates:
            self._candidates[candidate.blank.subject].append(candidate)
        self._lay(self.recordings)

    def catch_up(self) -> None:
        """Take in what other processes have saved."""
        self._lay(self._enter(self.journal.read()))

    def save(self, entries: list[Entry]) -> None:
        """The caller holds the journal's lock, and has caught up."""
        self.journal.append(entries)
        self._lay(self._enter(entries))

    def adopt(self, other: Journal) -> None:
        """Take another folder's decisions, unless the same event was decided here too."""
        other.read()
        own, theirs, taken = self.journal.latest, other.latest, []
        seen = {
            subject: seen_times(said for said in self._placed(subject) if said.id not in theirs)
            for subject in self.recordings
        }
        for name, entry in theirs.items():
            subject = entry.content.subject
            if name in own:
                if entry.saved > own[name].saved:
                    taken.append(entry)
            elif subject in seen and not entry.cleared:
                said = entry.on(self.recordings[subject])
                if said and not seen[subject].overlap(said.onset, said.offset):
                    taken.append(entry)
        if taken:
            self.save(taken)

    @property
    def candidates(self) -> list[Candidate]:
        return [each for own in self._candidates.values() for each in own]

    @property
    def set_aside(self) -> int:
        """Decisions about subjects, channels or times that this run does not have."""
        return sum(said is None for own in self._decisions.values() for said in own.values())

    def touches(self, rows: pd.DataFrame) -> np.ndarray:
        """Which rows of subject, onset and offset reach a time that has been decided."""
        touched = np.zeros(len(rows), bool)
        for subject in self.recordings:
            decided = Intervals.of(
                (min(said.onset, said.found_onset) - 1, max(said.offset, said.found_offset) + 1)
                for said in self._placed(subject)
            )
            own = (rows["subject"] == subject).to_numpy()
            touched[own] = decided.overlap(rows["onset"][own] - 1, rows["offset"][own] + 1) > 0
        return touched

    def table(self) -> pd.DataFrame:
        """reviewed.csv, which has the column `excluded` only in a study that excludes anything."""
        table = pd.concat(map(self._rows_of, self.recordings), ignore_index=True)
        excludes = any(each.design.exclusions for each in self.recordings.values())
        return table if excludes else table.drop(columns="excluded")

    def included(self) -> pd.DataFrame:
        """The rows of that table that no exclusion takes away, whatever their decisions."""
        return pd.concat(map(self._included, self.recordings), ignore_index=True)

    def seizures(self) -> pd.DataFrame:
        return pd.concat(map(self.seizures_of, self.recordings), ignore_index=True)

    def seizures_of(self, subject: str) -> pd.DataFrame:
        """Those that count."""
        if subject not in self._seizures:
            self._seizures[subject] = counted(self.recordings[subject], self._included(subject))
        return self._seizures[subject]

    def unsure_of(self, subject: str) -> list[float]:
        """The onsets of those that do not count, but leave their time not free of seizures."""
        events = self.events[subject]
        return [e.said.onset for e in events if e.said.decision == UNSURE and not e.excluded]

    def counts(self) -> pd.DataFrame:
        """The table of counts after the decisions, for a method that declares one."""
        assert self._counting is not None
        for subject in self._given.keys() - self._counts.keys():
            recording, seizures = self.recordings[subject], self.seizures_of(subject)
            rows, _ = outside_exclusions([recording], self._included(subject))
            given = self._given[subject]
            self._counts[subject] = self._counting.recount(recording, given, seizures, rows)
        return pd.concat([self._counts[subject] for subject in self._given], ignore_index=True)

    def _rows_of(self, subject: str) -> pd.DataFrame:
        if subject not in self._rows:
            rows = reviewed_table(self.recordings[subject], self.events[subject])
            self._rows[subject] = rows if self._seizure_class else rows.drop(columns=_CLASSES)
        return self._rows[subject]

    def _included(self, subject: str) -> pd.DataFrame:
        rows = self._rows_of(subject)
        return rows[~rows["excluded"]].drop(columns="excluded")

    def write_tables(self) -> None:
        """The caller holds the journal's lock. A folder that nobody reviewed stays as it is."""
        if self.journal.size:
            tables = {REVIEWED: self.table()}
            tables |= {self._counting.name: self.counts()} if self._counting else {}
            for name, table in tables.items():
                with unless_open(self.folder / name):
                    write_table(self.folder / name, table)

    def _enter(self, entries: list[Entry]) -> set[str]:
        """Returns the subjects that they concern."""
        for entry in {entry.content.id: entry for entry in entries}.values():
            subject, name = entry.content.subject, entry.content.id
            recording = self.recordings.get(subject)
            self._decisions[subject].pop(name, None)
            if not entry.cleared:
                self._decisions[subject][name] = entry.on(recording) if recording else None
        return {entry.content.subject for entry in entries} & self.recordings.keys()

    def _placed(self, subject: str) -> list[Decision]:
        return [said for said in self._decisions[subject].values() if said]

    def _lay(self, subjects: Iterable[str]) -> None:
        for subject in subjects:
            events = overlay(self._candidates[subject], self._placed(subject), self._seizure_class)
            self.events[subject] = [_with_exclusions(self.recordings[subject], e) for e in events]
            for made in (self._rows, self._seizures, self._counts):
                made.pop(subject, None)


def _with_exclusions(recording: Recording, event: ReviewedEvent) -> ReviewedEvent:
    if not recording.design.exclusions:
        return event
    said, found = event.said, event.found
    if said.found_onset == said.found_offset:  # drawn by eye, whatever was detected under it
        found = replace(found, channels=said.channel)
    stays = kept_parts(recording, said.onset, said.offset, found.channels)
    return replace(event, found=found, excluded=not stays)


def open_review(
    results: Results, *, every_candidate: bool = False, counts: pd.DataFrame | None = None
) -> Review:
    """Months have many candidates set aside, and only those that were decided reach a table.

    `counts` takes the place of the folder's own table of them.
    """
    candidates, counts = read_candidates(results), _counts(results) if counts is None else counts
    review = Review(results.location, results.recordings, results.declared, counts)
    aside = set_aside_table(results) if every_candidate or review.journal.size else None
    if aside is not None:
        wanted = aside if every_candidate else aside[review.touches(aside)]
        candidates += set_aside_candidates(results, wanted)
    review.offer(candidates)
    return review


def _counts(results: Results) -> pd.DataFrame | None:
    """The declared table of counts. Any results that outlived their decisions are refused."""
    counts = results.table(results.declared.counts.name) if results.declared.counts else None
    was_reviewed = results.was_reviewed or (counts is not None and UNREVIEWED in counts)
    if was_reviewed and not (results.location / DECISIONS).is_file():
        raise IctalError(
            f"{results.location} has the counts of a review but not its {DECISIONS}; restore that "
            f"file, or run `ictal {results.command}` again for the detector's own counts."
        )
    return counts


def current_review(results: Results) -> Review | None:
    """The folder's review, if it has one, with its tables brought up to date."""
    if not (results.declared.events and (results.location / DECISIONS).is_file()):
        _counts(results)
        if results.declared.events and (results.location / REVIEWED).exists():
            warn(
                f"{results.location / REVIEWED} has lost its {DECISIONS}, so no result follows it; "
                "restore that file, or move this one away."
            )
        return None
    with Journal(results.location).locked():
        review = open_review(results)
        review.write_tables()
    return review


def counted_seizures(results: Results) -> pd.DataFrame:
    """As `found_seizures`, but after the folder's review and exclusions, where it has any."""
    found, review = found_seizures(results), current_review(results)
    if review is None and any(each.design.exclusions for each in results.recordings):
        review = open_review(results)
    return review.seizures().reindex(columns=[*found, "grade", "seizure_type"]) if review else found


def keep_review(
    declared: Declaration,
    folder: Location,
    recordings: list[Recording],
    events: pd.DataFrame,
    counts: pd.DataFrame,
    sources: Iterable[Location],
) -> Review | None:
    """Apply the folder's decisions to new events, and those of the folders that were rescored."""
    others = [Journal(source) for source in sources if (source / DECISIONS).is_file()]
    if declared.events is None or not (others or (folder / DECISIONS).is_file()):
        return None
    with Journal(folder).locked():
        review = Review(folder, recordings, declared, counts)
        review.offer(table_candidates(declared.events, events, recordings))
        for other in others:
            review.adopt(other)
    return review if review.journal.size else None


def yielding(review: Review) -> str:
    """A sentence on the detections that are not counted because of a decision, if there are any."""
    subjects, count, beyond = [], 0, 0.0
    for subject, events in review.events.items():
        if own := [(e.said.onset, e.said.offset) for e in events if e.yields and not e.excluded]:
            seizures = Intervals.of((e.said.onset, e.said.offset) for e in events if e.counted)
            subjects.append(subject)
            count, beyond = count + len(own), beyond + (Intervals.of(own) - seizures).total
    if not count:
        return ""
    return (
        f"{count:,} unreviewed detection(s) of {listed(subjects, 5)} overlap seizures that were "
        f"accepted, which keep their edges, so the {beyond:,.0f} s beyond those are not counted; "
        "decide them in `ictal review`."
    )


def warn_of_uncounted(review: Review) -> None:
    if sentence := yielding(review):
        warn(sentence)
    if review.set_aside:
        warn(
            f"{review.set_aside} decision(s) in {DECISIONS} are about subjects, channels or times "
            "that this run does not have; they are kept there, but are in no table or count."
        )
