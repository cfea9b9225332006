"""A table of labels, row by row."""

from __future__ import annotations

import re

from ictal.errors import IctalError, listed, warn
from ictal.io.labels import types
from ictal.io.labels.account import Account
from ictal.io.labels.grades import row_describer
from ictal.io.labels.marks import Mark, paired, warn_of_guesses, with_stages_settled
from ictal.io.labels.words import SEIZURE, UNSURE, Meaning, label_type, overrules
from ictal.io.tables import Table, TableSource, places, read_tables, times
from ictal.io.tables.places import Places, Row, placed_rows
from ictal.io.tables.spans import Span, check_inside
from ictal.io.tables.table import is_figures, is_number
from ictal.io.tables.times import read_times

_COLUMNS = places.COLUMNS | times.COLUMNS | types.COLUMNS
# A message names the first five.
COLUMNS = {name: _COLUMNS[name] for name in ("subject", "onset", "offset", "duration", "type")}
COLUMNS |= _COLUMNS
_SHOWN = 5
#: The kinds of row that training and evaluation use. A fault in another does not stop the run.
_USED = (SEIZURE, UNSURE, "rejected", "unreviewed")
_OTHER_SHEET = re.compile(r"(?i)(?:\w+ )?spikes|ii[es]s?|recordings?(?: log| times)?|injections")
_NO_SEIZURES = "no seizures"


def table_accounts(
    source: TableSource, known: Places, subject: str = "", file: str = ""
) -> list[Account]:
    """One for each sheet. Rows that say nothing else belong to this `subject` or `file`."""
    tables = read_tables(
        source, columns=COLUMNS, required=["onset"], names=known.names, unheaded=_headings
    )
    placed = placed_rows(tables, known, subject, file)
    # Where one sheet is called Seizures, the others' names say what they hold instead.
    are_kinds = any(label_type(table.sheet) == SEIZURE for table in tables)
    accounts = []
    for table, rows in zip(tables, placed, strict=True):
        is_other = table is not tables[0] and _OTHER_SHEET.fullmatch(table.sheet)
        is_kind = (are_kinds or is_other or overrules(table.sheet)) and not known.subjects(
            table.sheet
        )
        accounts.append(_account(table, rows, table.sheet if is_kind and tables[1:] else ""))
    return accounts


def _headings(rows: list[list[str]]) -> list[str] | None:
    """Those of a list such as EDFbrowser's, whose rows are a time, perhaps a length, and a text."""
    if not rows or not all(len(row) > 1 and is_figures(row[0]) for row in rows):
        return None
    if not any(is_figures(row[1]) for row in rows) and all(row[1] for row in rows):
        return ["Onset", "Annotation"]
    if not all(len(row) == 3 and not is_figures(row[2]) for row in rows):
        return None
    pairs = [row[:2] for row in rows if row[1]]
    # Other programs put the end there. It has the onset's form, and is never the smaller.
    is_length = any(
        is_number(second)
        and (not is_number(first) or first[0] == "+" or _value(second) < _value(first))
        for first, second in pairs
    )
    return ["Onset", "Duration", "Annotation"] if is_length or not pairs else None


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _account(table: Table, rows: list[Row], default: str) -> Account:
    read = types.row_reader(table, default)
    describe = row_describer(table)
    said = {row.number: read(row.cells) for row in rows}
    has_text = any(text for text, _ in said.values()) or "type" in table
    if not ("offset" in table or "duration" in table or has_text):
        raise IctalError(f"{table.name} says when labels start; add an offset or duration column.")

    def check(row: Row, span: Span) -> None:
        text, meaning = said[row.number]
        if span.onset is None:
            if (
                span.offset is not None
                or row.cells["duration"] not in ("", "0")
                or (text and meaning.kind in _USED)
            ):
                raise ValueError("it has no onset; fill it in")
        elif span.offset is None and not text and row.cells["duration"] != "n/a":  # as in BIDS
            raise ValueError("it has no offset or duration; fill one in")
        else:
            offset = span.onset if span.offset is None else span.offset
            check_inside(row.place, span.onset, offset, wholly=meaning.kind == SEIZURE)

    spans, manner = read_times(table, rows, check)
    marks, empty = [], []
    faults: list[str] = []
    skipped: list[str] = []
    for row, span in zip(rows, spans, strict=True):
        (text, meaning), recording = said[row.number], row.place.recording
        if isinstance(span, str):
            is_needed = meaning.kind in _USED or meaning.edge or not meaning.is_plain
            (faults if is_needed else skipped).append(str(table.error(row.number, span)))
        elif span.onset is None or (span == (0, 0) and not text):  # an animal that had none
            marks.append(Mark(recording, 0.0, 0.0, text or _NO_SEIZURES, Meaning(_NO_SEIZURES)))
            empty += [] if text else [str(row.number)]
        else:
            offset = span.onset if span.offset is None else span.offset
            rest = row.cells["channel"], describe(row.cells)
            marks.append(Mark(recording, span.onset, offset, text, meaning, *rest))
    if faults := faults or (skipped if not marks else []):
        more = [f"{len(faults) - _SHOWN} more rows have faults."] if len(faults) > _SHOWN else []
        raise IctalError("\n".join(faults[:_SHOWN] + more))
    if skipped:
        others = f", as are {len(skipped) - 1} more" if len(skipped) > 1 else ""
        warn(f"{skipped[0]} It is no seizure, and is left out{others}.")
    if empty:
        warn(
            f"{table.name} has no times in row {listed(empty, _SHOWN)}, which is taken to say that "
            "there was no seizure; if there was, fill them in."
        )
    marks = with_stages_settled(marks)
    warn_of_guesses(table.name, marks)
    return Account.of(table, marks, list(paired(table.name, marks)), manner)
