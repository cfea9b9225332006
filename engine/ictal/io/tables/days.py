"""Cells that name a whole day (`2024-03-01`, `1 March`, `day 3`), rewritten as times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta

from ictal.errors import warn
from ictal.intervals import DAY
from ictal.io.channels import folded
from ictal.io.recording import Recording
from ictal.io.tables import time_cells
from ictal.io.tables.places import Row
from ictal.io.tables.table import Cells, Table
from ictal.io.tables.time_cells import BARE_TIME, DATED_TIME, is_date

#: Each edge of a row, with the column that may hold its date.
EDGES = {"onset": "date", "offset": "end_date"}

_NUMBERED = re.compile(
    r"(?:(?P<week>week|wk)|(?:study )?day|d) ?(?P<n>-?\d{1,4})(?:,? (?P<at>.+))?"
)
_SERIAL = re.compile(r"[3-5]\d{4}(?:[.,]\d+)?|20\d\d[01]\d[0-3]\d")
_NO_YEAR = re.compile(r"(\d\d?[-. ]+[a-z]{3,9}|[a-z]{3,9}[-. ]+\d\d?)(,? \d\d?:.*)?")


def day_begins(recording: Recording, time: float, later: int = 0) -> float:
    """The start of the lab's day that has this time's date, or of one so many days `later`."""
    if not recording.start:
        return (time // DAY + later) * float(DAY)
    midnight = time_cells.midnight(recording.clock_at(time)) + timedelta(days=later)
    return recording.seconds_at(midnight + timedelta(seconds=recording.design.day_start))


def spell_out_dates(table: Table, recordings: Sequence[Recording]) -> None:
    """Those that lack their year, and those that a spreadsheet saved as numbers."""
    starts = [recording.start for recording in recordings if recording.start]
    if not starts:
        return
    first = min(starts)
    last = max(each.clock_at(each.duration) for each in recordings if each.start)
    keys = [key for key in (*EDGES, *EDGES.values()) if key in table]
    holders = [(cells, key) for _, cells in table.rows for key in keys if cells[key]]
    for cells, key in holders:
        cells[key] = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?", "", folded(cells[key]))
        if found := _NO_YEAR.fullmatch(cells[key]):
            years = range(first.year - 1, last.year + 2)
            days = [time_cells.parsed_date(f"{found[1]} {year}", True) for year in years]
            if possible := [time_cells.midnight(day) for day in days if day]:
                nearest = min(possible, key=lambda day: abs(day - first - (last - first) / 2))
                cells[key] = f"{nearest.date()}{found[2] or ''}"
    for group in (EDGES, EDGES.values()):
        own = [(cells, key) for cells, key in holders if key in group]
        with suppress(ValueError):
            moments = [_from_serial(table, cells, key) for cells, key in own]
            if any(first - timedelta(days=1) <= moment <= last for moment in moments):
                _respell(table, own, moments)


def _from_serial(table: Table, cells: Cells, key: str) -> datetime:
    if not _SERIAL.fullmatch(text := cells[key]) or table.headings[key].unit:
        raise ValueError(text)
    if text.startswith("20"):
        return datetime.strptime(text, "%Y%m%d")
    return time_cells.from_day_number(text)


def _respell(table: Table, holders: list[tuple[Cells, str]], moments: list[datetime]) -> None:
    cells, key = holders[0]
    warn(
        f"{table.name}: its numbers are taken for dates, {cells[key]} for {moments[0].date()}; if "
        f"they are seconds, head the column '{table.headings[key].text} (s)'."
    )
    for (cells, key), moment in zip(holders, moments, strict=True):
        cells[key] = str(moment.date() if cells[key].isdigit() else moment)


def name_numbered_days(table: Table) -> None:
    """Write `day 3` for a 3 that is the third day, and not the time when three have passed."""
    if "day" in table:
        texts = set(map(folded, table.texts("day")))
        is_read = all(t.isdigit() or _NUMBERED.fullmatch(t) or is_date(t) for t in texts)
        table.unused.append("day")
        if is_read and "date" not in table:
            table.take("day", "date")
    starts, ends = ({int(t) for t in table.texts(edge) if t.isdecimal()} for edge in EDGES)
    # Under `start (days)`, 0-7 and 7-14 are time that has passed, but 1-7 and 8-14 are not.
    are_counted = 0 not in starts and not starts & ends and any(end + 1 in starts for end in ends)
    for key in (*EDGES, *EDGES.values()):
        if (heading := table.headings.get(key)) and (
            re.search("(?<!timeof)day$|^day", heading.name) or (are_counted and heading.unit == "d")
        ):
            for _, cells in table.rows:
                if re.fullmatch(r"-?\d{1,4}", cells[key]):
                    cells[key] = f"day {cells[key]}"


def first_number(table: Table, rows: list[Row]) -> int:
    """That of the day on which a recording begins. People also count from a dose, so it is told."""
    texts = (text for key in (*EDGES, *EDGES.values()) for text in table.texts(key))
    numbers = [int(found["n"]) for text in texts if (found := _NUMBERED.fullmatch(folded(text)))]
    first = 0 if 0 in numbers else 1
    if min(numbers, default=0) >= 0 and numbers and rows:
        recording = rows[0].place.recording
        example = f" ({_first_day(recording)} for {recording.subject})" if recording.start else ""
        warn(
            f"{table.name}: day {first} is taken to be each subject's first in daily.csv{example}; "
            "if days count from anything else, write dates."
        )
    return first


def _first_day(recording: Recording) -> date:
    assert recording.start
    return (recording.start - timedelta(seconds=recording.design.day_start)).date()


def with_noons(table: Table, row: Row, first: int) -> tuple[Row, set[str]]:
    """A copy with noon, which every clock shows once, for each whole day; and those edges."""
    cells, whole = Cells(row.cells), set()
    for edge, column in EDGES.items():
        if not cells[edge]:
            cells[edge] = cells.pop(column, "")
        elif _NUMBERED.fullmatch(folded(cells[column])) and ":" in cells[edge]:
            cells[edge] = f"{cells.pop(column)} {cells[edge]}"
        text = folded(cells[edge])
        if numbered := _NUMBERED.fullmatch(text):
            cells[edge] = _on_numbered_day(row.place.recording, numbered, first, edge)
        elif is_date(text):
            cells[edge] = f"{text} 12:00"
        if is_date(text) or (numbered and not numbered["at"]):
            whole.add(edge)
            cells.pop(column, None)
        elif edge == "onset" and DATED_TIME.fullmatch(text):
            cells.pop(column, None)
    if cells["offset"] and whole:
        cells.pop("duration", None)
    return row._replace(cells=cells), whole


def _on_numbered_day(recording: Recording, found: re.Match[str], first: int, edge: str) -> str:
    days = int(found["n"]) - first
    if days < 0:
        raise ValueError(f"it is not known what {found[0]} counts from; write dates")
    if found["week"]:
        days = 7 * days + (6 if edge == "offset" else 0)
    if not found["at"]:
        if not recording.start:
            return f"{(days + 0.5) * DAY} s"
        return f"{_first_day(recording) + timedelta(days=days)} 12:00"
    if not (time := BARE_TIME.fullmatch(found["at"])):
        raise ValueError(f"{found[0]!r} is not clear; write it as day 3 14:05")
    if not recording.start:
        raise ValueError(f"it gives a time of day, but {recording.subject} has none; give seconds")
    if time_cells.time_of_day(time).total_seconds() < recording.design.day_start:
        days += 1
    return f"{_first_day(recording) + timedelta(days=days)} {found['at']}"
