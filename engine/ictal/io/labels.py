"""Labels from a table, from BIDS events files, or from the recordings' own annotations."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

import pandas as pd

from ictal.errors import IctalError, warn
from ictal.intervals import Intervals
from ictal.io.formats import NATIVE, PlainOptions, describe, reader
from ictal.io.label_rows import Label, Place, Places, placed_label, table_labels
from ictal.io.label_types import SEIZURE, is_spike_wave, label_type, words
from ictal.io.locations import Location, safe_name
from ictal.io.recording import Recording
from ictal.io.source import Annotation
from ictal.io.tables import BIDS_EVENTS, OWN_ANNOTATIONS, TableSource, events_files

_INSTANT = 0.05  # seconds; dates that a spreadsheet turned into day numbers look like this too
_ENDS = re.compile(r"\b(?:ends?|ended|stops?|offset|off|over)\b")


def read_labels(source: TableSource, recordings: Iterable[Recording]) -> pd.DataFrame:
    """Rows of subject, onset, offset and type, in order, in seconds from each subject's start.

    `source` is a table, a folder of BIDS events files, an EDF+ or ABF file with annotations, or
    the word `annotations` for those of the recordings themselves. `type` is `seizure`,
    `rejected` for a detection that a review turned down, or the user's own word.
    """
    labels = _from_source(source, Places(list(recordings)))
    if points := sum(
        each.type == SEIZURE and each.offset - each.onset < _INSTANT for each in labels
    ):
        warn(
            f"{points} seizure label(s) have next to no length, so they give an onset but mark no "
            "time as seizure; add an end or a duration."
        )
    frame = pd.DataFrame(sorted(set(labels)), columns=list(Label._fields))
    return frame.astype({"subject": str, "onset": float, "offset": float, "type": str})


def seizure_intervals(labels: pd.DataFrame, subject: str) -> Intervals:
    rows = labels[(labels["subject"] == subject) & (labels["type"] == SEIZURE)]
    return Intervals(rows["onset"].to_numpy(), rows["offset"].to_numpy())


def _from_source(source: TableSource, places: Places) -> list[Label]:
    if isinstance(source, pd.DataFrame) or not Location(source).is_local:
        return table_labels(source, places)
    path = Location(source).path
    if str(source) == OWN_ANNOTATIONS and not path.is_file():
        return _own_annotations(places)
    if path.is_dir():
        return _from_folder(path, places)
    if path.suffix.lower() in NATIVE:
        return _from_annotated_file(path, places)
    if exported := _exported(path, places):
        return table_labels(path, *exported)
    return table_labels(path, places, _bids_recording(path, places))


def _exported(path: Path, places: Places) -> tuple[Places, str] | None:
    """For events in a folder named after a subject: it alone, and the file that they count from.

    That is how `ictal export` tells apart the animals of one file, and files of one name.
    """
    if not path.name.endswith(BIDS_EVENTS):
        return None
    stem, folder = path.name.removesuffix(BIDS_EVENTS), path.absolute().parent.name
    for recording in places.recordings:
        if folder not in (recording.subject, safe_name(recording.subject)):
            continue
        for file in recording.files:
            own = re.sub(r"_i?eeg$", "", PurePath(file).stem)
            if stem in (own, safe_name(own)):
                return Places([recording]), file
        if stem == folder:  # one table for the whole subject
            return Places([recording]), ""
    return None


def _bids_recording(path: Path, places: Places) -> str:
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


def _from_folder(folder: Path, places: Places) -> list[Label]:
    tables = events_files(folder)
    matched = {path: home for path in tables if (home := _exported(path, places))}
    # Beside the subjects' own folders, one with events of the same name is another animal's.
    taken = {(path.parent.parent, path.name) for path in matched}
    for path in tables:
        if path in matched or (path.parent.parent, path.name) in taken:
            continue
        if (name := _bids_recording(path, places)) and places.find("", name):
            matched[path] = places, name
    if not matched:
        raise IctalError(
            f"{folder} has no …{BIDS_EVENTS} file named after one of the recordings; give "
            f"--labels a table, or the word {OWN_ANNOTATIONS} for those inside the recordings."
        )
    return [label for path, home in matched.items() for label in table_labels(path, *home)]


def _own_annotations(places: Places) -> list[Label]:
    if not any(recording.annotations for recording in places.recordings):
        raise IctalError("The recordings hold no annotations or tags; give --labels a table.")
    return [
        label
        for recording in places.recordings
        for label in _from_annotations(recording.subject, recording, recording.annotations)
    ]


def _from_annotated_file(path: Path, places: Places) -> list[Label]:
    """One of the recordings' own files, or one of annotations alone on the same clock."""
    source = describe(path.absolute(), PlainOptions())
    notes = reader(source.format).read_annotations(source)
    if not notes:
        raise IctalError(f"{path} holds no annotations or tags; give --labels a table.")
    homes = [
        (recording, part.at)
        for recording in places.recordings
        for part in recording.parts
        if (part.source.name, part.source.stamp) == (source.name, source.stamp)
    ] or [
        (recording, at)
        for recording in places.recordings
        if source.start and recording.start
        if 0 <= (at := (source.start - recording.start).total_seconds()) + 1 <= recording.duration
    ]
    if len(homes) != 1:
        raise IctalError(
            f"By its start time {path} could belong to {len(homes)} of the subjects; run on its "
            "subject alone, or give --labels a table."
        )
    recording, at = homes[0]
    return list(_from_annotations(path, recording, [n._replace(onset=n.onset + at) for n in notes]))


def _from_annotations(
    name: object, recording: Recording, notes: list[Annotation]
) -> Iterator[Label]:
    spans = _paired(name, notes)
    if doubtful := sorted({kind for *_, kind in spans if is_spike_wave(kind)}):
        warn(
            f"{name}: annotations that say {', '.join(doubtful[:10])} are not taken for seizures; "
            "if they are, add the word seizure to them, or give --labels a table."
        )
    for onset, offset, kind in spans:
        if kind == SEIZURE or 0 <= onset <= recording.duration:
            try:
                yield placed_label(Place(recording, None), onset, offset, kind)
            except ValueError as error:
                raise IctalError(f"{name}, the annotation at {onset:g} s: {error}.") from None


def _paired(name: object, notes: list[Annotation]) -> list[tuple[float, float, str]]:
    """A seizure is one annotation with a duration, or a mark and then one that says `end`."""
    spans: list[tuple[float, float, str]] = []
    unended = None
    for onset, duration, text in sorted(notes, key=lambda note: note.onset):
        kind = label_type(text)
        if kind == SEIZURE and _ENDS.search(words(text)):
            if unended is None:
                warn(f"{name}: the seizure that ends at {onset:g} s has no start and is left out.")
            else:
                spans[unended] = (spans[unended][0], onset, SEIZURE)
            unended = None
            continue
        if kind == SEIZURE:
            unended = len(spans)
        spans.append((onset, onset + (duration or 0.0), kind))
    return spans
