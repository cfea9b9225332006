"""The subject, and perhaps the file, that a table's row is about."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import folded
from ictal.io.recording import Part, Recording
from ictal.io.tables.headings import CHANNEL, FILE, SUBJECT
from ictal.io.tables.names import file_key, known_path, path_endings, plain_name
from ictal.io.tables.table import Cells, Table, is_figures, is_number

COLUMNS = {"subject": SUBJECT, "file": FILE, "channel": CHANNEL}

_SHOWN = 5
_UNNAMED_SHEET = re.compile(r"(?:sheet|tabelle|feuil|hoja|foglio|blad|planilha|лист|工作表)? ?\d*")
# Open Source Instruments name a file by its Unix time, and what is made from it keeps that name.
_ARCHIVE = re.compile(r"(?<![a-z0-9])m(\d{10})(?!\d)")
_PYECOG_START = re.compile(r"_(\d{4}(?:-\d\d){5})_tids_")
_TRANSMITTER = re.compile(r"\[ ?(\d+) ?\]")


class Place(NamedTuple):
    """What a row's seconds count from: a file, or with no `part` the subject's start."""

    recording: Recording
    part: Part | None


class Row(NamedTuple):
    number: int
    cells: Cells
    place: Place


class Places:
    """The subjects and files that a row may name."""

    def __init__(self, recordings: list[Recording], home: Place | None = None) -> None:
        self.recordings = recordings
        self._home = home  # of a row that names nothing

    @property
    def names(self) -> Iterable[str]:
        return (name for each in self.recordings for name in (each.subject, *each.files))

    @cached_property
    def _files(self) -> dict[str, list[Place]]:
        files = defaultdict(list)
        for recording in self.recordings:
            for part in recording.parts:
                endings = set(path_endings(known_path(recording, part.source)))
                if time := archive_time(part.source.name):
                    endings.add(f"m{time}")
                for ending in endings:
                    files[ending].append(Place(recording, part))
        return files

    @cached_property
    def _spellings(self) -> list[tuple[Callable[[str], object], dict[object, list[Recording]]]]:
        """The subjects by ever looser spellings of their names."""
        spellings: list[Callable[[str], object]] = [str, folded, name_parts]
        indices: list[dict[object, list[Recording]]] = [defaultdict(list) for _ in spellings]
        for spelling, index in zip(spellings, indices, strict=True):
            for recording in self.recordings:
                index[spelling(recording.subject)].append(recording)
        return list(zip(spellings, indices, strict=True))

    def subjects(self, name: str) -> list[Recording]:
        for spelling, index in self._spellings:
            if found := index.get(spelling(name)) or index.get(spelling(plain_name(name))):
                return found
        if len(parts := name_parts(name)) != 1:
            return []
        # `3` under the heading Rat is rat3, and a transmitter's `[99]` is also room2_99.
        return [
            each
            for each in self.recordings
            if name_parts(each.subject)[1:] == parts
            or (_TRANSMITTER.fullmatch(name) and each.subject.endswith(f"_{parts[0]}"))
        ]

    def files(self, name: str) -> list[Place]:
        key = file_key(name)
        keys = [key]
        if re.match(r"/|[a-z0-9]+:/", key):
            # A full path or URL from elsewhere: the file's own folder has to agree.
            keys.append("/".join(key.split("/")[-2:]))
        # The table may have been made from a copy in another format.
        keys += [re.sub(r"\.[a-z][a-z0-9]{1,3}$", "", key) for key in keys]
        keys.append(f"m{archive_time(key.split('/')[-1])}")
        return next((self._files[key] for key in keys if key in self._files), [])

    def find(self, subject: str, file: str, channel: str = "") -> list[Place]:
        """Nothing if the name is unknown. Raises ValueError if it is not enough."""
        named = self.subjects(subject) if subject else []
        if file:
            found = self.files(file) or _by_start(file, named)
            if named:
                found = [place for place in found if place.recording in named]
            elif subject:
                found = _renamed(subject, found)
        elif subject:
            found = [Place(each, None) for each in named] or self._files.get(file_key(subject), [])
        else:
            found = [self._home] if self._home else [Place(each, None) for each in self.recordings]
        if len(found) > 1 and channel and all(_is_shared(place) for place in found):
            found = [p for p in found if folded(channel) in map(folded, p.recording.names)] or found
        if len(found) > 1 and not (subject or file):
            raise ValueError("it names no subject or file; add a subject or a file column")
        if len(found) > 1:
            among = listed((place.recording.subject for place in found), _SHOWN)
            raise ValueError(f"{file or subject} could be any of {among}; give subject and file")
        return found


def name_parts(name: str) -> tuple[str, ...]:
    """The same for `Rat 1`, `rat_01` and BIDS's `sub-rat1`. A spreadsheet drops leading zeros."""
    parts = re.findall(r"\d+|[^\W\d_]+", folded(name).removeprefix("sub-"))
    return tuple(part.lstrip("0") or "0" for part in parts) or (name,)


def archive_time(name: str) -> int | None:
    found = _ARCHIVE.search(name.lower())
    return int(found[1]) if found else None


def times_showing(recording: Recording, moment: datetime) -> list[float]:
    """When its clock showed this: twice in the hour that autumn repeats, never in spring's."""
    first, second = (recording.seconds_at(moment.replace(fold=fold)) for fold in (0, 1))
    return sorted({first, second}) if first <= second else []


def _by_start(file: str, recordings: list[Recording]) -> list[Place]:
    """PyEcog's name for a file holds its start, by which a copy under another name is known."""
    try:
        start = datetime.strptime(_PYECOG_START.findall(file)[0], "%Y-%m-%d-%H-%M-%S")
    except (IndexError, ValueError):
        return []
    starts = [(each, at) for each in recordings if each.start for at in times_showing(each, start)]
    return [
        Place(recording, part)
        for recording, at in starts
        for part in recording.parts
        if abs(part.at - at) < 2 and not archive_time(part.source.name)
    ]


def _renamed(subject: str, found: list[Place]) -> list[Place]:
    """The places of a file that may be this subject's, although it goes by another name here."""
    if not (transmitter := _TRANSMITTER.fullmatch(subject)):
        return found if len(found) == 1 and not _is_shared(found[0]) else []

    def numbers(place: Place) -> list[str]:
        assert place.part
        source = place.part.source
        if source.animals:
            return list(set(source.animals))
        in_name = re.search(r"tids_\[([\d, ]+)\]|m\d{10}_(\d{1,3})\.", source.name.lower())
        own = re.findall(r"\d+", in_name[1] or in_name[2]) if in_name else []
        return own if len(own) == 1 else re.findall(r"^(?:.*_)?(\d{1,3})$", place.recording.subject)

    def has_channel(place: Place) -> bool:
        return {name_parts(name)[-1] for name in place.recording.names} == {transmitter[1]}

    return [
        place for place in found if numbers(place) == [transmitter[1]] or has_channel(place)
    ] or [place for place in found if len(found) == 1 and not (numbers(place) or _is_shared(place))]


def _is_shared(place: Place) -> bool:
    """Whether its subject has only some of the file's channels."""
    return bool((place.part or place.recording.parts[0]).source.signals)


def placed_rows(
    tables: list[Table], places: Places, subject: str = "", file: str = ""
) -> list[list[Row]]:
    """Each table's rows, without those about what is not among the inputs, which are reported.

    Rows that name neither are about their sheet's subject, or else this `subject` or `file`.
    """
    placed, unknown = [], []
    for table in tables:
        find_by_contents(table, "subject", places.subjects)
        find_by_contents(table, "file", places.files)
        _fill_down(table)
        home = _home(table, places, len(tables) > 1) or (subject, file)
        rows, strangers = _placed(table, places, home)
        placed.append(rows)
        if strangers:
            unknown.append(f"{table.name} names what is not among the inputs ({where(strangers)})")
    subjects = listed((recording.subject for recording in places.recordings), 20)
    if unknown and not any(placed):
        raise IctalError(
            f"{unknown[0]}; use the names of the subjects ({subjects}) or their files."
        )
    for message in unknown:
        warn(f"{message}, so those rows are left out; the subjects are {subjects}.")
    return placed


def _placed(
    table: Table, places: Places, home: tuple[str, str]
) -> tuple[list[Row], dict[str, list[int]]]:
    found: dict[tuple[str, str, str], list[Place]] = {}
    keys = []
    for number, cells in table.rows:
        # In ictal's own tables the file is only a note: onsets count from the subject's start.
        file = "" if "file_onset" in table else cells["file"]
        subject, file = (cells["subject"], file) if cells["subject"] or file else home
        keys.append(key := (subject, file, cells["channel"]))
        if key not in found:
            try:
                found[key] = places.find(*key)
            except ValueError as error:
                raise table.error(number, str(error)) from None
    # A file settles whose a row is under another name, unless the table has several such names.
    names = defaultdict(set)
    for (subject, _, _), among in found.items():
        if subject and among:
            names[among[0].recording].add(name_parts(subject))
    for key, among in found.items():
        is_unsure = among and key[0] and key[1] and len(names[among[0].recording]) > 1
        if is_unsure and not places.subjects(key[0]):
            found[key] = []
    rows, strangers = [], defaultdict(list)
    for (number, cells), key in zip(table.rows, keys, strict=True):
        subject, file, _ = key
        if found[key]:
            rows.append(Row(number, cells, found[key][0]))
        else:
            strangers[file if places.subjects(subject) or not subject else subject].append(number)
    _warn_of_other_channels(table, rows)
    return rows, strangers


def _warn_of_other_channels(table: Table, rows: list[Row]) -> None:
    """In a file of several animals, a row's channel may be all that says whose it is."""
    pairs = {
        (row.cells["channel"], row.place.recording) for row in rows if not row.cells["subject"]
    }
    if others := sorted(
        channel
        for channel, recording in pairs
        if folded(channel) not in ("", "all", "n/a", *map(folded, recording.names))
        and _is_shared(Place(recording, None))
    ):
        warn(
            f"{table.name}: rows on {listed(others)} are taken for a subject that has no such "
            "channel; if they are another animal's, add a subject column."
        )


def where(strangers: dict[str, list[int]]) -> str:
    more = f"; and {len(strangers) - 20} more" if len(strangers) > 20 else ""
    shown = list(strangers.items())[:20]
    return (
        "; ".join(f"{name} in row {listed(map(str, rows), _SHOWN)}" for name, rows in shown) + more
    )


def find_by_contents(table: Table, column: str, known: Callable[[str], object]) -> None:
    """A column that holds the subjects' or the files' names is theirs, whatever its heading."""
    if any(map(known, table.texts(column))):
        return
    for other in table.unused:
        is_headed = table.headings[other].rank([*COLUMNS.get(column, ()), "id|name"]) is not None
        # A count or a score is no name, though the animals be numbered.
        texts = [text for text in table.texts(other) if is_headed or not is_figures(text)]
        if column == "file":  # without its ending, it may be the subject's name again
            texts = [text for text in texts if "." in text or "subject" not in table]
        if column in table and not is_headed:
            continue
        if any(map(known, texts)):
            table.take(other, column)
            return


def _fill_down(table: Table) -> None:
    """People, and merged cells, name an animal or a file only in the first of its rows."""
    filled, unfiled, above = [], [], Cells()
    for number, cells in table.rows:
        is_alike = above["file"] and cells["subject"] == above["subject"] != ""
        if (
            is_alike
            and not cells["file"]
            and is_number(cells["onset"])
            and "file_onset" not in table
        ):
            unfiled.append(str(number))
        if not cells["subject"] and not cells["file"] and (above["subject"] or above["file"]):
            cells.update(subject=above["subject"], file=above["file"])
            filled.append(str(number))
        above = cells
    if unfiled:
        warn(
            f"{table.name} names no file in row {listed(unfiled, _SHOWN)}, so times there count "
            "from the subject's start; if they count from the file above, fill it in."
        )
    if filled:
        warn(
            f"{table.name} names no subject or file in row {listed(filled, _SHOWN)}, so that of "
            "the row above is taken; if that is wrong, fill it in."
        )


def is_default_name(sheet: str) -> bool:
    return bool(_UNNAMED_SHEET.fullmatch(folded(sheet))) and not sheet.isdigit()


def _home(table: Table, places: Places, is_one_of_several: bool) -> tuple[str, str] | None:
    """The subject and file that a sheet's name, or the lines above its header, give."""
    if all(cells["subject"] or cells["file"] for _, cells in table.rows):
        return None
    subject, file = table.stated(SUBJECT), table.stated([*FILE, "bname"])
    if file and places.files(file):
        return subject, file
    for name in filter(None, (subject, table.sheet)):
        if places.subjects(name) or places.files(name):
            return name, ""
    is_named = not is_default_name(table.sheet)
    if is_one_of_several and is_named:
        return table.sheet, ""
    other = subject or file or (table.sheet if is_named and re.search(r"\d", table.sheet) else "")
    if other and len(places.recordings) == 1:
        warn(
            f"{table.name} is about {other}, and is taken for {places.recordings[0].subject}, the "
            "only subject; if they are not the same, give that subject's own table."
        )
    return None
