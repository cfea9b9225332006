"""The subjects of a row that may be about one of them, several, a group or all."""

from __future__ import annotations

import re
from collections import defaultdict
from fnmatch import fnmatchcase
from typing import NamedTuple

from ictal.errors import listed, warn
from ictal.io.channels import folded
from ictal.io.recording import Recording
from ictal.io.tables import headings
from ictal.io.tables.names import plain_name
from ictal.io.tables.places import Place, Places, Row, find_by_contents, is_default_name, where
from ictal.io.tables.table import Cells, Table

COLUMNS = {
    "subject": (*headings.SUBJECT, "subjects|animals|rats|mice|id|who"),
    "group": (*headings.GROUP, "groups|arm"),
    "file": headings.FILE,
}
#: How closely a row names its subject.
EVERYONE, GROUP, SUBJECT = range(3)
LIST = re.compile(r"\s*(?:[,;&\n]|\s(?:and|\+)\s)\s*")

_ALL = re.compile(
    r"\*|(?:all|every|each|any|both) ?(?:one|body|animals?|subjects?|groups?|rats?|mice)?"
)
_BLANK = ("", "-", "–", "—", "n/a")


class Member(NamedTuple):
    row: Row
    closeness: int


def name_key(name: str) -> str:
    """The same for names that differ in case or spacing, but not for `Cre+` and `Cre-`."""
    return re.sub(r"[\s_]+", "", folded(plain_name(name)))


def is_for_all(cells: Cells) -> bool:
    return all(_ALL.fullmatch(folded(cells[column] or "*")) for column in COLUMNS)


def is_named(cells: Cells) -> bool:
    return any(cells[column] for column in COLUMNS)


class Members:
    """Gives rows to subjects, and remembers the names that are not among them."""

    def __init__(self, recordings: list[Recording]) -> None:
        self.places = Places(recordings)
        self._groups = defaultdict(list)
        for recording in recordings:
            if recording.group:
                self._groups[_group_key(recording.group)].append(recording)
        self._strangers: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        self._lacks_group = False

    @property
    def names(self) -> list[str]:
        return [*self.places.names, *(each.group for each in self.places.recordings)]

    def _group(self, name: str) -> list[Recording]:
        return self._groups.get(_group_key(name), [])

    def settle_columns(self, table: Table, is_one_of_several: bool) -> None:
        """Whatever says whose its rows are: a column's contents, a title or the sheet's name."""
        find_by_contents(table, "subject", self.places.subjects)
        if "subject" not in table:
            find_by_contents(table, "group", self._group)
        for _, cells in table.rows:
            for column in COLUMNS:
                if folded(cells[column]) in _BLANK and not self._group(cells[column]):
                    cells.pop(column, None)
        home = Cells(subject=table.stated(headings.SUBJECT), group=table.stated(headings.GROUP))
        if not is_named(home) and table.sheet:
            is_anonymous = not any(is_named(cells) for _, cells in table.rows)
            is_titled = is_one_of_several and is_anonymous and not is_default_name(table.sheet)
            is_period = "period" in table and name_key(table.sheet) in {
                name_key(text) for text in table.texts("period")
            }
            if (
                self.places.subjects(table.sheet)
                or self._group(table.sheet)
                or (is_titled and not is_period)
            ):
                home["subject"] = table.sheet
        for _, cells in table.rows:
            if not is_named(cells):
                cells.update(home)

    def of(self, table: Table) -> list[Member]:
        members = []
        for number, cells in table.rows:
            try:
                found, unknown = self._places(table, cells)
            except ValueError as error:
                raise table.error(number, str(error)) from None
            members += [Member(Row(number, cells, place), how) for place, how in found]
            for name in unknown:
                self._strangers[table.name][name].append(number)
        return members

    def strangers(self) -> list[str]:
        """For each table that has any, the start of a sentence."""
        return [
            f"{table} names what is not among the inputs ({where(names)})"
            for table, names in self._strangers.items()
        ]

    def warn_of_strangers(self) -> None:
        for start in self.strangers():
            warn(f"{start}, so that is not used; {self.known()}.")

    def known(self) -> str:
        """What a row may name, for the end of a sentence."""
        recordings = self.places.recordings
        subjects = f"the subjects are {listed((each.subject for each in recordings), 20)}"
        if self._groups:
            return f"{subjects}, and the groups {listed(g[0].group for g in self._groups.values())}"
        return f"{subjects}, and --subjects gives them no group" if self._lacks_group else subjects

    def _places(self, table: Table, cells: Cells) -> tuple[list[tuple[Place, int]], list[str]]:
        subject, group, file = (cells[column] for column in COLUMNS)
        found, unknown = self._named(subject or "*", is_group=False)
        if group and set(found.values()) == {EVERYONE}:
            found, unknown = self._named(group, is_group=True)
            self._lacks_group |= bool(unknown)
        elif group:
            grouped = self._named(group, is_group=True)[0]
            if grouped and (others := [each.subject for each in found if each not in grouped]):
                warn(
                    f"{table.name} has {listed(others)} in the group {group}, unlike --subjects, "
                    "whose groups are used; correct one of them."
                )
        if not file and unknown == [subject] and not found and self.places.files(subject):
            file, (found, unknown) = subject, self._named("*", is_group=False)
        if not file:
            return [(Place(each, None), how) for each, how in found.items()], unknown
        places = [place for place in self.places.files(file) if place.recording in found]
        paths = {place.part.source.path for place in places if place.part}
        if len(paths) > 1 and not (cells["subject"] or group):
            among = listed(place.recording.subject for place in places)
            raise ValueError(f"{file} could be any of {among}; give its subject too, or all")
        return [(place, SUBJECT) for place in places], unknown or ([] if places else [file])

    def _named(self, text: str, *, is_group: bool) -> tuple[dict[Recording, int], list[str]]:
        if found := self._one(text, is_group):
            return found, []
        each = {name: self._one(name, is_group) for name in LIST.split(text) if name}
        found = {recording: how for own in each.values() for recording, how in own.items()}
        return found, [name for name, own in each.items() if not own] if each else [text]

    def _one(self, name: str, is_group: bool) -> dict[Recording, int]:
        recordings = self.places.recordings
        subjects, group = self.places.subjects(name), self._group(name)
        is_exact = any(folded(each.subject) == folded(name) for each in subjects)
        if group and (is_group or not is_exact):
            return dict.fromkeys(group, GROUP)
        if subjects and (is_exact or not is_group):
            if len(subjects) > 1:
                among = listed(each.subject for each in subjects)
                raise ValueError(f"{name} could be any of {among}; write its whole name")
            return {subjects[0]: SUBJECT}
        if _ALL.fullmatch(folded(name)):
            return dict.fromkeys(recordings, EVERYONE)
        pattern = folded(name) if "*" in name else ""
        return {
            each: GROUP
            for each in recordings
            if pattern and fnmatchcase(folded(each.group if is_group else each.subject), pattern)
        }


def _group_key(name: str) -> str:
    return re.sub(r"^group(?=.)|(?<=.)group$", "", name_key(name))
