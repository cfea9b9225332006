"""How labels were read, for the user to check."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from ictal.errors import counted, listed
from ictal.intervals import Intervals
from ictal.io.labels.marks import Label, Mark
from ictal.io.labels.words import SEIZURE
from ictal.io.tables import Table
from ictal.io.tables.headings import Heading
from ictal.io.tables.table import warn_of_unused

_NO_TEXT = "(no text)"


@dataclass
class Account:
    """Of one table, or of one set of annotations."""

    name: str
    marks: list[Mark]
    labels: list[Label]
    columns: dict[str, str] = field(default_factory=dict)  # what each was taken for: its heading
    unused: list[str] = field(default_factory=list)
    times: str = "time since the start of the subject"
    left_out: int = 0  # rows
    idle: tuple[Heading, ...] = ()  # the unused columns that need a warning

    @classmethod
    def of(cls, table: Table, marks: list[Mark], labels: list[Label], times: str) -> Account:
        typed = {key: heading.text for key, heading in table.headings.items()}
        unused = [typed.pop(key) for key in table.unused]
        left_out = len(table.rows) - len(marks)
        return cls(table.name, marks, labels, typed, unused, times, left_out, tuple(table.idle()))


def by_subject(accounts: list[Account], subjects: list[str]) -> dict[str, dict[str, Any]]:
    """What `ictal.info` gives for each."""
    marks, seizures = defaultdict(list), _seizures(accounts)
    tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for account in accounts:
        for mark in account.marks:
            marks[mark.recording.subject].append(mark)
        facts = {
            key: getattr(account, key) for key in ("name", "columns", "unused", "times", "left_out")
        }
        for subject in {mark.recording.subject for mark in account.marks} or subjects:
            tables[subject].append(facts)
    return {
        subject: {
            "rows": len(marks[subject]),
            "seizures": seizures.get(subject, 0),
            **_texts(marks[subject]),
            "tables": tables[subject],
        }
        for subject in subjects
    }


def sentence(accounts: list[Account]) -> str:
    """What a run prints."""
    marks = [mark for account in accounts for mark in account.marks]
    yes, no = (
        listed((f"{text[:60]!r} ({count:,})" for text, count in texts.items()), 12) or "none"
        for texts in _texts(marks).values()
    )
    times = " and ".join(dict.fromkeys(account.times for account in accounts if account.marks))
    return (
        f"Labels: {counted(sum(_seizures(accounts).values()), 'seizure')} in "
        f"{counted(len(marks), 'row')}{times and f', by {times}'}. Counted: {yes}. "
        f"Not counted: {no}."
    ).replace(repr(_NO_TEXT), "rows with no type")


def warn_of_columns(accounts: list[Account]) -> None:
    """Once for tables that are headed alike, since a folder may hold thousands."""
    alike = defaultdict(list)
    for account in accounts:
        alike[account.idle].append(account.name)
    for idle, names in alike.items():
        warn_of_unused(listed(names, 1), idle)


def _seizures(accounts: list[Account]) -> dict[str, int]:
    """By subject. Labels that overlap, as those of several channels do, are one."""
    spans = defaultdict(list)
    for subject, onset, offset, kind, _ in (label for each in accounts for label in each.labels):
        if kind == SEIZURE:
            spans[subject].append((onset, max(offset, onset + 1e-3)))
    return {subject: len(Intervals.of(own)) for subject, own in spans.items()}


def _texts(marks: list[Mark]) -> dict[str, dict[str, int]]:
    counts = {"counted": Counter[str](), "not_counted": Counter[str]()}
    for mark in marks:
        side = "counted" if mark.meaning.kind == SEIZURE else "not_counted"
        counts[side][mark.text or _NO_TEXT] += 1
    return {side: dict(texts.most_common()) for side, texts in counts.items()}
