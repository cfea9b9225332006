"""Which files, and which of their channels, are which subject: by rules, or by their folders."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from fnmatch import translate
from itertools import combinations
from pathlib import Path, PurePath
from typing import Any

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import choose, folded
from ictal.io.file_order import natural_order
from ictal.io.recording import Recording
from ictal.io.source import Channel, Source, named_channels
from ictal.io.subjects_table import Assignment, read_rows
from ictal.io.tables.names import known_path, path_endings, plain_name

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR, _MM, _DD = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_PERIOD = (
    r"(?:days?|d[ií]a|jour|tag|nights?|weeks?|wk|woche|semana|semaine|months?|hours?"
    r"|session|ses|run|experiment|record ?node|part|block|recording|rec)"
)
_DATES = (
    rf"{_YEAR} \d\d? \d\d?|\d\d? \d\d? {_YEAR}|\d\d \d\d \d\d",
    rf"(?:19|20)?\d\d{_MM}{_DD}|(?:{_DD}{_MM}|{_MM}{_DD}){_YEAR}|{_YEAR} {_MM}",
    rf"(?:\d{{1,4}} ?)?{_MONTH}(?: ?\d{{1,4}}){{0,2}}",
)
_TIME = re.compile(
    rf"(?<!\d)(?:{'|'.join(_DATES)})(?:[ t]\d\d ?\d\d(?: ?\d\d)?)?(?![a-z\d])"
    rf"|(?<![a-z])(?:{_PERIOD} ?\d+|\d+ ?{_PERIOD}|ses \w+|baseline|pre|post|i?eeg)(?![a-z])"
)


class SubjectRules:
    """A subjects table or a pattern. It is false where there is neither."""

    def __init__(self, table: Any, pattern: str | None, names: Iterable[str] = ()) -> None:
        if table is not None and pattern is not None:
            raise IctalError("--subjects and --subject-pattern both name subjects; give only one.")
        self._pattern = None if pattern is None else _compiled(pattern)
        self._table, self._rows = ("", []) if table is None else read_rows(table, names)
        self._groups = {row.subject: row.group for row in self._rows if row.group}
        self._by_name: dict[str, list[Assignment]] = {}
        for row in self._rows:
            self._by_name.setdefault(row.file, []).append(row)
        # A `*` does not cross folders, or `rat1*` would match all below a folder `rat1-8`.
        self._wild: dict[int, dict[str, re.Pattern[str]]] = {}
        for name in self._by_name:
            if set(name) & set("*?["):
                self._wild.setdefault(name.count("/"), {})[name] = re.compile(translate(name))
        self._used: set[int] = set()
        self._compared: set[tuple[Any, ...]] = set()
        self._shared: set[tuple[str, str]] = set()

    def __bool__(self) -> bool:
        return bool(self._pattern or self._rows)

    def group(self, subject: str) -> str:
        return self._groups.get(subject, "")

    def place(self, row: Assignment) -> str:
        return f"row {row.row} of {self._table}"

    def assign(self, path: str) -> list[Assignment]:
        """The subjects that a file holds."""
        if self._pattern:
            return [Assignment(_matched_subject(self._pattern, path))]
        rows = self._matching(
            [*path_endings(path), folded(os.path.basename(os.path.dirname(path)))]
        )
        if not rows:
            raise IctalError(
                f"{path} matches no row of {self._table}; add one, and if its subject is to be "
                "left out of a score, name that in --exclude."
            )
        if len(rows) == 1:
            return rows
        rows.sort(key=lambda row: bool(row.start or row.unclear))  # so that such a row is kept
        distinct = list({(row.subject, folded(row.channels)): row for row in rows}.values())
        if len(distinct) > 1 and (
            not all(row.channels for row in distinct)
            or len({row.subject for row in distinct}) < len(distinct)
        ):
            raise IctalError(
                f"{path} matches rows {' and '.join(str(row.row) for row in distinct)} of "
                f"{self._table}; give each subject one row with its own channels, or narrow the "
                "file patterns."
            )
        return distinct

    def apply_to_all(
        self, recordings: list[Recording], failures: list[str], rescored: Collection[str] = ()
    ) -> list[Recording]:
        """Rename, group or split recordings that are on one clock already, as in a store.

        Those that are `rescored` from a results folder are left out if the table lacks them.
        """
        if not self:
            return recordings
        matched = {recording: self._rows_of(recording) for recording in recordings}
        own = {
            recording: [row for row in rows if row.subject == plain_name(recording.subject)]
            for recording, rows in matched.items()
        }
        # Animals that share files match each other's rows.
        taken = {row for rows in own.values() for row in rows}
        rows = {r: own[r] or [row for row in matched[r] if row not in taken] for r in recordings}
        absent = [recording.subject for recording in recordings if not rows[recording]]
        left_out = self._left_out(absent, rescored) if self._rows else []
        return [
            each
            for recording in recordings
            if recording.subject not in left_out
            for each in self._applied(recording, rows[recording], failures)
        ]

    def _rows_of(self, recording: Recording) -> list[Assignment]:
        names = [end for name in recording.files for end in path_endings(name)]
        within = [f"{folded(recording.subject)}/{name}" for name in names]
        return self._matching([folded(recording.subject), *names, *within])

    def _left_out(self, absent: list[str], rescored: Collection[str]) -> list[str]:
        """A table that matches nothing, or has the subject under other files, is rather a slip."""
        named = {folded(row.subject) for row in self._rows}
        left_out = [s for s in absent if self._used and s in rescored and folded(s) not in named]
        if left_out:
            warn(
                f"No row of {self._table} matches {listed(left_out, 100)}, which is left out of "
                "the new results; to keep a subject, add its row."
            )
        if kept := [subject for subject in absent if subject not in left_out]:
            warn(
                f"No row of {self._table} matches {listed(kept, 100)}, which is kept as it is; "
                "add a row for it, or to leave it out of a score, name it in --exclude."
            )
        return left_out

    def _applied(
        self, recording: Recording, rows: list[Assignment], failures: list[str]
    ) -> list[Recording]:
        distinct = {row.subject: row for row in rows}.values()
        try:
            if self._pattern:
                _check_pattern_agrees(self._pattern, recording)
            if len(distinct) > 1 and not all(row.channels for row in distinct):
                raise IctalError(
                    f"{self._table} gives the files of {recording.subject} to several subjects, "
                    "but they are stored as one; ingest them again with this table."
                )
            self.warn_of_shared_channels(list(distinct), recording.channels, recording.subject)
            return [
                replace(
                    recording.select(row.channels).without_other_channels()
                    if row.channels
                    else recording,
                    subject=row.subject,
                    group=self.group(row.subject),
                    start=self._start_of(recording, row),
                )
                for row in distinct
            ] or [recording]
        except IctalError as error:
            failures.append(str(error))
            return []

    def _start_of(self, recording: Recording, row: Assignment) -> datetime | None:
        if row.unclear and not recording.start:
            raise IctalError(row.unclear)
        if not row.start:
            return recording.start
        start = row.start.replace(tzinfo=None)
        if len(recording.parts) == 1 and not recording.start:
            return start
        warn(
            f"The start in {self.place(row)} cannot apply to {recording.subject}, which is already "
            "on a clock; if it was not stored with that start, give the original files."
        )
        return recording.start

    def warn_of_shared_channels(
        self,
        rows: list[Assignment],
        channels: tuple[Channel, ...],
        file: str,
        by_name: bool = False,
    ) -> None:
        """Once for a pair of subjects. It is no error, since they may share a reference."""
        if len(rows) < 2 or (*rows, channels) in self._compared:
            return
        names = [channel.name for channel in channels]
        chosen = {
            row: set(choose(names, row.channels, file, "the subjects table", by_name=by_name))
            for row in rows
        }
        self._compared.add((*rows, channels))
        for one, other in combinations(rows, 2):
            pair = one.subject, other.subject
            if (both := chosen[one] & chosen[other]) and pair not in self._shared:
                self._shared.add(pair)
                warn(
                    f"{self._table}, rows {one.row} and {other.row}: {' and '.join(pair)} are both "
                    f"given {', '.join(names[i] for i in sorted(both)[:8])} of {file}, so a "
                    "seizure there counts for both; unless it is a shared reference, correct the "
                    "channels."
                )

    def warn_of_unused_rows(self) -> None:
        if unused := [str(row.row) for row in self._rows if row.row not in self._used]:
            warn(f"No recording matches the file in row {', '.join(unused[:20])} of {self._table}.")

    def _matching(self, names: list[str]) -> list[Assignment]:
        keys = {name for name in names if name in self._by_name}
        for name in names:
            if patterns := self._wild.get(name.count("/")):
                keys.update(key for key, pattern in patterns.items() if pattern.match(name))
        rows = sorted((row for key in keys for row in self._by_name[key]), key=lambda r: r.row)
        self._used.update(row.row for row in rows)
        return rows


def only_channels(source: Source, kept: list[int]) -> Source:
    """The file as the subject of these channels sees it."""
    return replace(
        source,
        channels=named_channels(*zip(*(source.channels[i] for i in kept), strict=True)),
        gain=source.gain[kept],
        offset=source.offset[kept],
        signals=tuple(map(source.signal, kept)),
        animals=source.animals and tuple(source.animals[i] for i in kept),
        files=source.files and tuple(source.files[i] for i in kept),
    )


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except re.error as error:
        raise IctalError(
            f"--subject-pattern {pattern!r} is not a regular expression ({error}); "
            r"give one such as '(rat\d+)_'."
        ) from None


def _matched_subject(pattern: re.Pattern[str], path: str) -> str:
    """The group named `subject`, else the first group, else the match; nearest the file first."""
    parts = PurePath(path).parts
    for count in range(1, len(parts) + 1):
        if found := pattern.search("/".join(parts[-count:])):
            group = "subject" if "subject" in pattern.groupindex else min(pattern.groups, 1)
            if found[group]:
                return found[group]
    raise IctalError(
        f"{path} does not match --subject-pattern '{pattern.pattern}'; widen it, or move the file."
    )


def _check_pattern_agrees(pattern: re.Pattern[str], recording: Recording) -> None:
    """Files that are on one clock cannot be regrouped, so a pattern may only confirm them."""
    with suppress(IctalError):
        paths = (known_path(recording, part.source) for part in recording.parts)
        if all(_matched_subject(pattern, path) == recording.subject for path in paths):
            return
    raise IctalError(
        f"--subject-pattern cannot regroup or rename {recording.subject}, whose files are already "
        "on one clock in a store, a results folder or a Recording; give it with the original "
        "files, or leave it out."
    )


def warn_of_several_animals(subject: str, folder: str, files: Iterable[str]) -> None:
    """A layout of group/animal/file would make each group one animal."""
    inner = {Path(parent).relative_to(folder) for parent in set(map(os.path.dirname, files))}
    ordered = sorted(inner, key=lambda path: natural_order(str(path)))
    names = {rest: path.as_posix() for path in ordered if (rest := without_times(path))}
    if len(names) > 1:
        inside = ", ".join(list(names.values())[:4]) + (", …" if len(names) > 4 else "")
        warn(
            f"The sub-folders of {folder} ({inside}) are all taken for one subject, {subject}; if "
            "they are different animals, name that folder as the input, or use --subject-pattern "
            "or --subjects."
        )


def without_times(path: Path) -> str:
    """What is left of `rat1/2024-03-01` or `rat1 day 2` to tell animals apart."""
    text = re.sub(r"[ _.-]+", " ", folded(path.as_posix()))
    text = re.sub(rf"(?<![^/]){_YEAR}(?:/\d\d?){{1,2}}(?![^/])", "", text)
    text = re.sub(rf"(?<![^/]){_YEAR}(?=/)", "", text)
    return " ".join(_TIME.sub(" ", text).replace("/", " ").split())
