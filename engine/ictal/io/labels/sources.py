"""Where labels are: in a table, a folder of tables, or the annotations of recordings."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import PurePath

import pandas as pd

from ictal.errors import IctalError, listed, warn
from ictal.io.formats import NATIVE, RIGS, PlainOptions, describe, read_notes, suffix_of
from ictal.io.labels.account import Account, warn_of_columns
from ictal.io.labels.grades import described_in
from ictal.io.labels.marks import INSTANT, Mark, paired, warn_of_guesses, with_stages_settled
from ictal.io.labels.rows import table_accounts
from ictal.io.labels.words import SEIZURE, meaning
from ictal.io.locations import Location, safe_name
from ictal.io.recording import Recording
from ictal.io.remote_files import file_at
from ictal.io.source import Annotation, Source
from ictal.io.starts import is_undated
from ictal.io.tables import TableSource
from ictal.io.tables.fingerprints import BIDS_EVENTS, OWN_ANNOTATIONS, tables_in
from ictal.io.tables.places import Place, Places, times_showing
from ictal.io.tables.spans import check_inside
from ictal.io.waiting import each

_EXPORTED_NOTES = "_seizures.edf"
_ENDING = re.compile(
    r"[ _.-]+(?:annot\w*|labels?|seizures?|events?|comments?|markers?|notes|export)$", re.IGNORECASE
)


def read_accounts(source: TableSource, recordings: list[Recording]) -> list[Account]:
    accounts = _from_source(source, Places(recordings))
    warn_of_columns(accounts)
    if points := sum(
        label.type == SEIZURE and label.offset - label.onset < INSTANT
        for account in accounts
        for label in account.labels
    ):
        warn(
            f"{points} seizure label(s) have next to no length, so they give an onset but mark no "
            "time as seizure; add an end or a duration."
        )
    return accounts


def _from_source(source: TableSource, places: Places) -> list[Account]:
    if isinstance(source, pd.DataFrame):
        return table_accounts(source, places)
    path = Location(source)
    if str(source) == OWN_ANNOTATIONS and not path.is_file():
        return _own_annotations(places)
    if path.is_folder():
        return _from_folder(path, places)
    if suffix_of(path.name) in NATIVE | RIGS:
        return [_from_annotated_file(path, places)]
    if exported := _exported(path, places):
        return table_accounts(path, Places([exported.recording], exported))
    if file := _bids_recording(path, places):
        return table_accounts(path, places, file=file)
    return table_accounts(path, places, *_named_after(path, places))


def _named_after(path: Location, places: Places) -> tuple[str, str]:
    """The subject or else the file, for a table such as EDFbrowser's `day2_annotations.txt`."""
    stem = PurePath(path.name).stem
    for name in (stem, _ENDING.sub("", stem)):
        # EDFbrowser counts from a file's start, though a subject may have the same name.
        is_of_file = name != stem and "annot" in stem.lower() and places.files(name)
        if places.subjects(name) and not is_of_file:
            return name, ""
        for file in (f"{path.parent.name}/{name}", name):
            if places.files(file):
                return "", file
    return "", ""


def exported_stems(recording: Recording) -> list[str]:
    """How `ictal export` begins the names of what it writes for each of the files."""
    stems: dict[str, str] = {}  # by their names on a disk that ignores case
    uses = Counter[str]()
    for file in recording.files:
        stem = plain = re.sub(r"_i?eeg$", "", PurePath(file).stem)
        while stem.casefold() in stems:
            uses[plain.casefold()] += 1
            stem = f"{plain}-{uses[plain.casefold()] + 1}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _exported(path: Location, places: Places, ending: str = BIDS_EVENTS) -> Place | None:
    """For events in a folder named after a subject: the file of its own that they count from.

    That is how `ictal export` tells apart the animals of one file, and files of one name.
    """
    if not path.name.endswith(ending):
        return None
    stem, folder = path.name.removesuffix(ending), path.parent.name
    for recording in places.recordings:
        subject = recording.subject
        if folder not in (names := (subject, safe_name(subject), safe_name(subject, marked=True))):
            continue
        for own, part in zip(exported_stems(recording), recording.parts, strict=True):
            if stem in (own, safe_name(own)):
                return Place(recording, part)
        if stem in names:  # one table for the whole subject
            return Place(recording, None)
    return None


def _bids_recording(path: Location, places: Places) -> str:
    """The recording that `…_events.tsv` describes, if it is among the inputs."""
    if not path.name.endswith(BIDS_EVENTS):
        return ""
    stem = path.name.removesuffix(BIDS_EVENTS)
    names = (f"{stem}_eeg", f"{stem}_ieeg", stem)
    try:
        # Another run's events must not be taken for those of the only recording.
        unmatched = names[0] if stem.startswith("sub-") else ""
        return next((name for name in names if places.find("", name)), unmatched)
    except ValueError as error:
        raise IctalError(f"{path}: {error}.") from None


def _from_folder(folder: Location, places: Places) -> list[Account]:
    own = {part.source.name for recording in places.recordings for part in recording.parts}
    tables = [folder / name for name in tables_in(folder) if PurePath(name).name not in own]
    matched = {
        path: (Places([at.recording], at), "", "")
        for path in tables
        if (at := _exported(path, places))
    }
    # Beside the subjects' own folders, one with events of the same name is another animal's.
    taken = {(path.parent.parent.address, path.name) for path in matched}
    strangers = []
    for path in tables:
        if path in matched or (path.parent.parent.address, path.name) in taken:
            continue
        if path.name.endswith(BIDS_EVENTS):
            if (name := _bids_recording(path, places)) and places.find("", name):
                matched[path] = places, "", name
        elif any(home := _named_after(path, places)):
            matched[path] = places, *home
        else:
            strangers.append(path.name)
    if not matched:
        raise IctalError(
            f"{folder} has no …{BIDS_EVENTS} file or other table named after one of the "
            f"recordings; give --labels a table, or the word {OWN_ANNOTATIONS} for those inside "
            "the recordings."
        )
    if strangers:
        warn(
            f"In {folder}, {listed(strangers)} is named after no subject or recording, so it is "
            "not read; if it holds labels, name it after its recording."
        )
    read = each(
        lambda path: table_accounts(path, *matched[path]), matched, at_once=folder.is_remote
    )
    return [account for accounts in read for account in accounts]


def _own_annotations(places: Places) -> list[Account]:
    if not any(recording.annotations for recording in places.recordings):
        raise IctalError("The recordings hold no annotations or tags; give --labels a table.")
    return [_from_notes(each.subject, each, each.annotations) for each in places.recordings]


def _from_annotated_file(path: Location, places: Places) -> Account:
    """One of the recordings' own files, or one of annotations alone on the same clock."""
    source = describe(file_at(path), PlainOptions())
    notes = read_notes(source)
    if not notes:
        raise IctalError(f"{path} holds no annotations or tags; give --labels a table.")
    homes = [
        (recording, part.at)
        for recording in places.recordings
        for part in recording.parts
        if (part.source.name, part.source.stamp) == (source.name, source.stamp)
    ] or _homes(path, source, places)
    if len(homes) > 1 and len({recording for recording, _ in homes}) == 1:
        raise IctalError(
            f"{path} starts at {source.start}, which the clock showed twice; name it after its "
            f"recording's file, as in NAME{_EXPORTED_NOTES}."
        )
    if len(homes) != 1:
        raise IctalError(
            f"By its start time {path} could belong to {len(homes)} of the subjects; run on its "
            "subject alone, or give --labels a table."
        )
    recording, at = homes[0]
    return _from_notes(path, recording, [note._replace(onset=note.onset + at) for note in notes])


def _homes(path: Location, source: Source, places: Places) -> list[tuple[Recording, float]]:
    """Where a file of annotations may start: by its clock, within what it is named after."""
    if exported := _exported(path, places, _EXPORTED_NOTES):
        named = [exported]
    else:
        subject, file = _named_after(path, places)
        named = places.files(file) if file else [Place(r, None) for r in places.subjects(subject)]
    homes = [
        (recording, at)
        for recording in dict.fromkeys(place.recording for place in named) or places.recordings
        if source.start and recording.start
        for at in times_showing(recording, source.start)
        if 0 <= at + 1 <= recording.duration
    ]
    starts = [(recording, part.at if part else 0.0) for recording, part in named]
    if not homes and len(starts) == 1:
        if not is_undated(source):
            warn(
                f"{path} starts at {source.start}, outside the recording that it is named after, "
                "and is counted from that one's start; check that they belong together."
            )
        return starts
    # Annotations mostly start with a file, which settles an hour that the clock showed twice.
    return (
        [(r, at) for r, at in homes if any(r is own and abs(at - t) < 2 for own, t in starts)]
        or [
            (r, at)
            for r, at in homes
            if r.locate(at + 1)[0] in {p.source.name for _, p in named if p}
        ]
        or homes
    )


def _from_notes(name: object, recording: Recording, notes: list[Annotation]) -> Account:
    marks = []
    for onset, duration, text in notes:
        offset = onset + max(duration or 0.0, 0.0)
        mark = Mark(recording, onset, offset, text, meaning(text), "", described_in(text))
        is_seizure = mark.meaning.kind == SEIZURE
        try:
            check_inside(Place(recording, None), mark.onset, mark.offset, wholly=is_seizure)
            marks.append(mark)
        except ValueError as error:
            if is_seizure:
                raise IctalError(f"{name}, the annotation at {onset:g} s: {error}.") from None
    marks = with_stages_settled(marks)
    warn_of_guesses(name, marks, are_notes=True)
    labels = list(paired(name, marks))
    return Account(f"the annotations of {name}", marks, labels, left_out=len(notes) - len(marks))
