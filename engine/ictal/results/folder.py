"""A finished run's folder, opened for reading."""

from __future__ import annotations

import codecs
import copy
import csv
import io
import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ictal.errors import Absent, IctalError, StorageFailure, check_format, listed, warn
from ictal.io.formats import reader
from ictal.io.locations import Location, PathLike, is_url, lasting_name
from ictal.io.recording import Recording
from ictal.io.remote_files import file_stamp, location_of
from ictal.io.source import Source, lasting_stamp
from ictal.io.waiting import each
from ictal.results.blocks import read_group
from ictal.results.declaration import Declaration, declaration
from ictal.results.design import DESIGN, SavedDesign, read_designs
from ictal.results.tables import as_first_written, parse_written_table

RUN_FORMAT = 3
RECORD, REPORT = "run.json", "report.html"
#: Where the samples are. Months of hourly files make it long, so it is kept out of run.json.
RECORDINGS = "recordings.json"
#: How the names of the figures that the report draws begin.
REPORT_FIGURES = "report-"
#: run.json has this key while `ictal report` replaces the design and the tables that follow it.
RECOUNTING = "recounting"
#: Once a review has changed a method's files, the run's own are in the folder of this name, and
#: what run.json said of them is under this key.
DETECTOR = "detector"
#: run.json has this key from then on, and it is false while the reviewed files are taken away.
FOLLOWS_REVIEW = "follows_review"
#: Finished work that a rerun, or a review, need not do again.
KEPT = ".resume"
_FEW = 32  # files that are asked for one by one


def read_record(folder: Location) -> dict[str, Any] | None:
    """A folder's run.json, finished or not, or None where there is none."""
    try:
        record = (folder / RECORD).read_json()
    except Absent:
        return None
    version = record.get("format_version") if isinstance(record, dict) else None
    check_format(folder / RECORD, "run", version, RUN_FORMAT)
    return dict(record)


def kept_folder(folder: Location, command: str, subject: str) -> Location:
    """Where a subject's tasks keep their results (`blocks.kept`)."""
    return folder / KEPT / command / lasting_name(subject)


def own_record(stored: dict[str, Any]) -> dict[str, Any]:
    """run.json as the run wrote it, before any review."""
    own = {key: value for key, value in stored.items() if key not in (DETECTOR, FOLLOWS_REVIEW)}
    return own | dict(stored.get(DETECTOR, {}))


def checksums(declared: Declaration, folder: Location, names: Iterable[str]) -> dict[str, int]:
    """By which to tell later whether a run's tables are still the ones that it wrote."""

    def checksum(name: str) -> int | None:
        with suppress(Absent):
            return _checksum(declared, name, (folder / name).read_bytes())
        return None

    tables = [name for name in names if name.endswith((".csv", ".xlsx"))]
    found = zip(tables, each(checksum, tables, at_once=folder.is_remote), strict=True)
    return {name: value for name, value in found if value is not None}


def _checksum(declared: Declaration, name: str, content: bytes) -> int:
    """Line ends and a byte-order mark do not count, since git and editors change them."""
    if name.endswith(".csv"):
        content = content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    if declared.counts and name == declared.counts.name:
        # A review rewrites the other columns, and ictal counts those afresh when it reads. An
        # earlier release may not have written all of these.
        columns = declared.counts.fixed_columns
        rows = csv.DictReader(io.StringIO(content.decode(errors="replace")))
        try:
            content = json.dumps([[row[c] for c in columns if c in row] for row in rows]).encode()
        except csv.Error:
            content = b""
    return zlib.crc32(content)


def restored(
    declared: Declaration, name: str, content: bytes, then: int, names: Iterable[str] = ()
) -> tuple[bytes, bool]:
    """A table as ictal would write it, and whether its values differ from those of `then`."""
    forms = list(as_first_written(content, names))
    same = [form for form in forms if _checksum(declared, name, form) == then]
    return (same or forms)[0], not same


def warn_of_changes(recording: Recording) -> None:
    """Results that outlive their samples must not pass for those of the present files."""
    sources = [part.source for part in recording.parts if part.source.format != "store"]
    try:
        remote = stamps_now([source for source in sources if is_url(source.path)])
        changed = [source.path for source in sources if _has_changed(source, remote)]
    except StorageFailure as failure:
        warn(f"It is not known whether the recordings changed after these results: {failure}")
        return
    if changed:
        warn(
            f"{listed(changed, 1)} changed after these results were computed, so they may be out "
            "of date; run the command on the recordings again."
        )


def stamps_now(sources: list[Source]) -> dict[str, str]:
    """Of remote files, by their paths. A folder's listing has a thousand to a request."""
    files = [location_of(source) for source in sources if not _stamps_itself(source)]
    if len(files) <= _FEW:
        return dict(zip(map(str, files), each(Location.stamp, files), strict=True))
    folders = {str(file.parent): file.parent for file in files}
    listings = zip(folders, each(Location.entries, folders.values()), strict=True)
    return {f"{at}/{name}": stamp for at, entries in listings for name, stamp in entries.items()}


def _stamps_itself(source: Source) -> bool:
    return hasattr(reader(source.format), "stamp_now")


def _has_changed(source: Source, remote: dict[str, str]) -> bool:
    if _stamps_itself(source):
        now = reader(source.format).stamp_now(source)
        return now == lasting_stamp(now) != source.stamp  # it is known, and not what it was
    if now := remote.get(source.path, ""):
        return now == lasting_stamp(now) and not source.stamp.startswith(now)
    path = Path(source.path)
    try:
        return not source.stamp.startswith(file_stamp(path)) and path.is_file()
    except (OSError, ValueError):  # it is gone, or never was a file
        return False


class Results:
    """The detector's own results, whatever a review has since made of them.

    It refuses a folder whose run did not finish, so that part is never taken for the whole.
    """

    def __init__(
        self, path: PathLike, recordings: list[Recording] | None = None, *, recounting: bool = False
    ) -> None:
        """The run that wrote the folder gives its `recordings`, which saves reading them back.

        Whoever is `recounting` may open a folder in which that was begun and not finished.
        """
        self.location = Location(path)
        record = read_record(self.location)
        if record is None:
            cause = "holds no run.json" if self.location.exists() else "does not exist"
            raise IctalError(f"{self.location} {cause}; name a folder that ictal wrote with -o.")
        if record.get("status") != "complete":
            raise IctalError(
                f"{self.location} holds an unfinished run; let it end, or run the same "
                f"`ictal {record.get('command')}` command again to finish it."
            )
        if record.get(RECOUNTING) and not recounting:
            raise IctalError(
                f"{self.location} is part of the way to another design; let `ictal report` end, "
                "or run it again with the same options."
            )
        self.record = self.own_record = own_record(record)
        self.was_reviewed = DETECTOR in record
        self.command: str = record["command"]
        self.declared = declaration(self.command)
        self.edited: set[str] = set()  # among the tables that have been read
        self._recordings = recordings
        self._revised: Location | None = None

    def revised(self, changes: dict[str, Any], files: Location) -> Results:
        """With these changes to its record, and the files that follow a review in that folder."""
        other = copy.copy(self)
        other.record, other._revised = self.record | changes, files
        return other

    def follows(self, name: str) -> bool:
        """Whether a review changes this file."""
        is_drawn = name.startswith("figures/") and self.declared.follow is not None
        return is_drawn or name in self.declared.follows

    def file(self, name: str) -> Location:
        if self.follows(name):
            if self._revised:
                return self._revised / name
            own = self.location / DETECTOR / name
            if self.was_reviewed or own.exists():  # a review may have begun since it was opened
                return own
        return self.location / name

    @property
    def recordings(self) -> list[Recording]:
        if self._recordings is None:
            saved = (self.location / RECORDINGS).read_json()
            self._recordings = [self.designed(Recording.from_dict(entry)) for entry in saved]
            for recording in self._recordings:
                warn_of_changes(recording)
        return self._recordings

    def designed(self, recording: Recording) -> Recording:
        """With the folder's present design for that subject."""
        return replace(recording, design=self.design_of(recording.subject).current)

    def design_of(self, subject: str) -> SavedDesign:
        return self._designs.get(subject, SavedDesign())

    @cached_property
    def _designs(self) -> dict[str, SavedDesign]:
        return read_designs(self.location / DESIGN) if self.holds(DESIGN) else {}

    def holds(self, name: str) -> bool:
        """Whether the run wrote this file. An earlier version may not have."""
        return name in self.record["files"]

    def store(self, name: str) -> dict[str, Any]:
        """A declared store's attributes; none where it did not come along with the tables."""
        attributes = read_group(self.location / name)
        if attributes is None:
            return {}
        self.declared.formats[name].check(self.location / name, attributes)
        return attributes

    def table(self, name: str, columns: Iterable[str] = ()) -> pd.DataFrame:
        """A table that has at least `columns`. Only a list of events may have been edited."""
        try:
            content = self.file(name).read_bytes()
        except Absent:
            where = f"{DETECTOR}/{name}" if self.was_reviewed and self.follows(name) else name
            raise IctalError(
                f"{self.location} has no {where}; it holds the results of `ictal {self.command}`, "
                "so run that again or name another folder."
            ) from None
        now = _checksum(self.declared, name, content)
        edited = now != (then := self.record["checksums"].get(name, now))
        try:
            if edited:  # or only saved again by a spreadsheet
                content, edited = restored(self.declared, name, content, then, self._names())
            table = parse_written_table(content)
        except (ValueError, IctalError):
            raise self.spoilt(name) from None
        may_differ = name in self.declared.editable
        if (edited and not may_differ) or not set(columns) <= set(table.columns):
            raise self.spoilt(name)
        if edited:
            self.edited.add(name)
            warn(
                f"{self.location / name} was edited after ictal wrote it, so its events are no "
                "longer the detector's own, and the folder's other files may disagree with it."
            )
        return table

    def _names(self) -> Iterator[str]:
        """Read only when they are asked for."""
        for recording in self.recordings:
            yield from (recording.subject, recording.group, *recording.names)

    def spoilt(self, name: str, cause: str = "") -> IctalError:
        overwrite = " with --overwrite" if name in self.declared.editable else ""
        return IctalError(
            f"{self.file(name)} is no longer the table that ictal wrote{cause}; restore it, "
            f"or keep a copy of your changes and run `ictal {self.command}` again{overwrite}."
        )
