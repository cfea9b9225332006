"""The table that says whose each file is."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from ictal.errors import IctalError
from ictal.io.channels import folded
from ictal.io.formats import FORMATS, suffix_of
from ictal.io.tables import Table, headings, read_tables, time_cells, times
from ictal.io.tables.names import file_key, plain_name

_RECEIVERS = ".ndf"
_OTHER_FILES = FORMATS.keys() - {_RECEIVERS}
_START = ("start", "(?:file|recording)?start(?:date)?(?:time)?(?<!startdate)")
#: Columns that look as if they should do something, and what to do so that they will.
_IDLE = {
    "group": ("treatment|genotype|arm|cohort|condition", "if {} gives the groups, head it 'group'"),
    "channels": (
        f"leads?|electrodes?|inputs?|signals?|{headings.TRANSMITTER}",
        "if {} names channels, head it 'channels'",
    ),
    "exclude": ("included?|excluded?|use|skip|ignore", "to leave a subject out, give --exclude"),
    "clock": ("|".join((*_START, "date")), "write a start with its time, as 2024-03-01 14:05:00"),
}


class Assignment(NamedTuple):
    subject: str
    channels: str = ""
    group: str = ""
    file: str = ""
    row: int = 0
    start: datetime | None = None  # of the file
    unclear: str = ""  # why the row's start cannot be read: an error, if a file has no other


def read_rows(source: Any, paths: Iterable[str] = ()) -> tuple[str, list[Assignment]]:
    """The words in the recordings' `paths` settle the table's code page."""
    columns = {
        "file": (*headings.FILE, "files|(?:file)?pattern|folder|directory"),
        "subject": (*headings.SUBJECT[:-1], "id", headings.TRANSMITTER),
        "channels": headings.CHANNEL,
        "group": headings.GROUP,
        "start": _START,
        "transmitter": (headings.TRANSMITTER,),
        "date": times.COLUMNS["date"],
    }
    paths = list(paths)
    has_receivers = any(suffix_of(path) == _RECEIVERS for path in paths)
    names = (word for path in paths for word in re.findall(r"[^\W\d_]+", path))
    tables = read_tables(source, columns=columns, required=("file", "subject"), names=names)
    rows: list[Assignment] = []
    subjects: dict[str, str] = {}
    groups: dict[str, str] = {}
    grouped: dict[str, Assignment] = {}
    skipped = 0  # rows are numbered on through a workbook's sheets, to tell them apart
    for table in tables:
        starts = time_cells.moments(table, "start")
        _warn_of_idle_columns(table, has_receivers, any(starts))
        is_named_by_it = table.headings["subject"].rank([headings.TRANSMITTER]) is not None
        column = "subject" if is_named_by_it else "transmitter"
        for (number, cells), start in zip(table.rows, starts, strict=True):
            subject, group = plain_name(cells["subject"]), plain_name(cells["group"])
            if not cells["file"] or not subject:
                raise table.error(number, "it lacks a file or a subject; fill in both")
            # Elsewhere a transmitter's number is a serial, and 2 is not the second channel.
            is_received = has_receivers and suffix_of(cells["file"]) not in _OTHER_FILES
            row = Assignment(
                subjects.setdefault(folded(subject), subject),
                cells["channels"] or (cells[column].strip("[]") if is_received else ""),
                groups.setdefault(folded(group), group),
                file_key(cells["file"]),
                skipped + number,
                start if isinstance(start, datetime) else None,
                str(table.error(number, start)) if isinstance(start, str) else "",
            )
            if row.group and (earlier := grouped.setdefault(row.subject, row)).group != row.group:
                raise table.error(
                    number, f"{subject} has another group in row {earlier.row}; keep one"
                )
            rows.append(row)
        skipped = rows[-1].row if rows else 0
    name = tables[0].name if len(tables) == 1 else f"{source} (counting on through its sheets)"
    if not rows:
        raise IctalError(f"{name} has no rows below its header; add a row for each subject.")
    return name, rows


def _warn_of_idle_columns(table: Table, has_receivers: bool, has_starts: bool) -> None:
    if "transmitter" in table and not has_receivers:
        table.unused.append("transmitter")
    if not has_starts:
        table.unused += [key for key in ("start", "date") if key in table]
    table.warn_of_unused(dict(said for column, said in _IDLE.items() if column not in table))
