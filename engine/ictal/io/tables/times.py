"""The way in which a table's times are to be read, and what else it says of them.

What could be read in two ways (02/03/2024, or 09:30:00 without a date) is read in each, for the
whole table. The way that puts the rows inside their recordings stands; if both do, neither does.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise, product
from typing import NamedTuple

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import folded
from ictal.io.tables import time_cells
from ictal.io.tables.headings import (
    CLOCK,
    ELAPSED,
    MINUTES_SECONDS,
    SECONDS_IN,
)
from ictal.io.tables.places import Row
from ictal.io.tables.spans import TOLERANCE, SeveralDays, Span, Way, lengths_of, read_spans
from ictal.io.tables.table import Cells, Table, is_number
from ictal.io.tables.time_cells import BARE_TIME, DATED_TIME, DAY_NUMBER, NOTHING

_OF = "(?:seizure|sz|event|episode|eeg|electrographic|ictal|sel|marker|annotation)*"
_AS = "(?:time|date|stamp|clock|elapsed|relative|rel|absolute|abs|real|local)"
_STARTS, _ENDS = "(?:onset|start|begin(?:ning|n)?)", "(?:offset|end(?:e|ing)?|stop|finish)"


def _edge(best: list[str], edge: str, others: str) -> tuple[str, ...]:
    timed = f"(?!{_OF}(?:{edge}date|date(?:of)?{edge})$)(?:{_AS}*(?:of)?|t){_OF}{edge}{_OF}"
    # Beside `Seizure start`, a plain `Start` is the recording's.
    named = f"(?:seizure|sz){edge}(?:time)?"
    return (best[0], named, *best[1:], f"{_OF}{edge}time", f"{timed}{_AS}*(?:ofday)?", others)


COLUMNS = {
    "onset": _edge(
        ["onset", "start", "recordingonset"],
        _STARTS,
        f"from|{_OF}{_AS}*(?:time|timestamp)(?:ofday|fromstart)?|uhrzeit",
    ),
    "offset": _edge(["offset", "end", "stop"], _ENDS, "to|until"),
    "duration": (
        "(?:seizure|sz)(?:duration|length)",
        "duration",
        f"{_OF}(?:duration|dur|length|dauer)(?:of)?{_OF}(?:time)?",
    ),
    "date": ("date", f"{_OF}(?:{_STARTS}date|date(?:of)?{_OF}{_STARTS}?)|datum"),
    "end_date": (f"{_OF}(?:{_ENDS}date|date(?:of)?{_ENDS})",),
    "from_start": ("timefromstart",),  # Sirenia's, beside its clock times
    "unit": ("(?:time)?units?",),
}
_UNIT_ABOVE = re.compile(
    r"(?:\bin |\btimes? \()(minutes|mins?|hours|days|ms|milliseconds|samples)\b\)?"
)
_CLOCK_NUMBER = re.compile(r"(?:[01]?\d|2[0-3])[.,]?[0-5]\d")  # 0810 or 8.10
_LONG = 600.0  # seconds


class Timed(NamedTuple):
    spans: list[Span | str]  # for each row; or its fault, with the remedy
    manner: str  # how the times were read, for the user


def read_times(table: Table, rows: list[Row], check: Callable[[Row, Span], None]) -> Timed:
    """`check` raises ValueError for a span that cannot be right, such as one outside its place."""
    prepare(table)
    readings = {way: list(read_spans(table, rows, way, check)) for way in ways_of(table, rows)}
    misfits = {way: sum(type(s) is ValueError for s in spans) for way, spans in readings.items()}
    best = [way for way in readings if misfits[way] == min(misfits.values())]
    way = _settled(table, rows, {way: readings[way] for way in best})
    spans = readings[way]
    if "from_start" in table and misfits[way] == len(rows) > 0:
        elapsed = list(read_spans(table, rows, way._replace(from_start=True), check))
        if any(isinstance(span, Span) for span in elapsed):
            way, spans = way._replace(from_start=True), elapsed
    warn_of_doubts(table, rows, spans, way)
    faults = [span if isinstance(span, Span) else str(span) for span in spans]
    return Timed(faults, _manner(table, rows, way))


def prepare(table: Table) -> None:
    _check_units(table)
    _check_rivals(table)
    _complete_clock_times(table)


def warn_of_doubts(table: Table, rows: list[Row], spans: list[Span | ValueError], way: Way) -> None:
    _warn_of_disagreement(table, rows, spans, way)
    _warn_of_lookalikes(table, rows)


# Which way the table is to be read


def _edges(rows: list[Row]) -> Iterator[tuple[Row, str]]:
    texts = ((row, folded(row.cells[edge])) for row in rows for edge in ("onset", "offset"))
    return ((row, text) for row, text in texts if text not in NOTHING)


def _undated(rows: list[Row]) -> list[re.Match[str]]:
    times = (BARE_TIME.fullmatch(text) for row, text in _edges(rows) if not row.cells["date"])
    return [time for time in times if time]


def _are_day_numbers(table: Table, rows: list[Row]) -> bool:
    """Seconds that all happen to be the number of a day on which their subject was recorded."""

    def is_one(row: Row) -> bool:
        recording, text = row.place.recording, row.cells["onset"]
        if not (recording.start and DAY_NUMBER.fullmatch(text)):
            return False
        with suppress(ValueError):
            if table.number(row.cells["offset"]) - table.number(text) >= 1:  # a whole day
                return False
        return 0 <= recording.seconds_at(time_cells.from_day_number(text)) <= recording.duration

    return bool(rows) and all(map(is_one, rows)) and not table.headings["onset"].unit


def ways_of(table: Table, rows: list[Row]) -> list[Way]:
    if _are_day_numbers(table, rows):
        warn(
            f"{table.name}: its times are taken for dates that a spreadsheet saved as numbers; if "
            f"they are seconds, head the column '{table.headings['onset'].text} (s)'."
        )
        return [Way(day_numbers=True)]
    is_dated = "date" in table or any(DATED_TIME.fullmatch(text) for _, text in _edges(rows))
    undated = _undated(rows)
    forms = {table.headings[edge].form for edge in ("onset", "offset") if edge in table}
    if CLOCK in forms or any(time["half"] for time in undated):
        of_day = [True]
    elif (
        forms & {ELAPSED, MINUTES_SECONDS}
        or any(time["days"] or int(time["hour"]) > 23 or time[0][0] == "+" for time in undated)
        or all(row.cells["onset"].startswith("0:") for row in rows)  # as a stopwatch shows it
        or any(is_number(text) for _, text in _edges(rows))
        or not undated
    ):
        of_day = [False]
    else:
        of_day = [False, True]
    return [Way(*way) for way in product([True, False] if is_dated else [True], of_day)]


def _settled(table: Table, rows: list[Row], equals: dict[Way, list[Span | ValueError]]) -> Way:
    """The one of the ways that fit equally well, if they agree or something tells them apart."""
    (way, spans), *others = equals.items()
    for other, other_spans in others:
        differing = (
            row
            for row, one, two in zip(rows, spans, other_spans, strict=True)
            if str(one) != str(two) and ValueError not in (type(one), type(two))
        )
        if not (row := next(differing, None)):
            continue
        agreeing = [each for each in equals if not _strays(table, rows, equals[each])]
        if len(agreeing) == 1:
            return agreeing[0]
        if way.of_day == other.of_day:
            raise table.error(
                row.number,
                "its date falls inside the recording whether it is read day-first or "
                "month-first; write dates as year-month-day",
            )
        heading = table.headings["onset"].text
        is_one_day = not any(isinstance(span, SeveralDays) for span in other_spans)
        if is_one_day and _is_from_edfbrowser(table):
            warn(
                f"{table.name}: its times are taken for times of day, as EDFbrowser writes them; "
                f"if they count from the start, head the column '{heading} (elapsed)'."
            )
            return other
        raise table.error(
            row.number,
            f"{row.cells['onset']} could be a time of day or the time since the start; head the "
            f"column '{heading} (elapsed)', or "
            + (f"'{heading} (clock)'" if is_one_day else "add a date column"),
        )
    return way


def _is_from_edfbrowser(table: Table) -> bool:
    typed = [heading.text for heading in table.headings.values()]
    return typed in (["Onset", "Duration", "Annotation"], ["Onset", "Annotation"])


def _strays(table: Table, rows: list[Row], spans: list[Span | ValueError]) -> list[int]:
    """The rows whose `from_start` does not count from the start of one of the files."""
    strays = []
    for row, span in zip(rows, spans, strict=True):
        if row.cells["from_start"] and isinstance(span, Span) and span.onset is not None:
            with suppress(ValueError):
                origin = span.onset - time_cells.length(table, row.cells, "from_start")
                if abs(row.place.recording.locate(origin + 2)[1] - 2) > 2:
                    strays.append(row.number)
    return strays


def _manner(table: Table, rows: list[Row], way: Way) -> str:
    is_absolute = any(_is_absolute(row, text) for row, text in _edges(rows))
    if way.day_numbers or (is_absolute and not way.from_start):
        return "dates and times"
    if way.of_day:
        return "times of day"
    origin = "file" if any(row.place.part for row in rows) else "subject"
    unit = table.headings["onset"].unit if "onset" in table else ""
    return f"time since the start of the {origin}" + (f", in {unit}" if unit in SECONDS_IN else "")


def _is_absolute(row: Row, text: str) -> bool:
    return bool(DATED_TIME.fullmatch(text) or (row.cells["date"] and ":" in text))


# What the table says beside its times


def _check_units(table: Table) -> None:
    """A unit that is stated in one place is often meant for the others too."""
    counted = {
        column: table.headings[column]
        for column in ("onset", "offset", "duration")
        if any(is_number(cells[column]) and not cells["unit"] for _, cells in table.rows)
    }
    if not (bare := [column for column, heading in counted.items() if not heading.unit]):
        return
    name = counted[bare[0]].text
    above = _UNIT_ABOVE.search(folded(" ".join(cell for line in table.above for cell in line)))
    stated = {c: h for c, h in counted.items() if h.unit in SECONDS_IN and h.unit != "s"}
    if above or ({*bare} - {"duration"} and stated.keys() - {"duration"}):
        said = f"says '{above[0]}'" if above else f"has '{next(iter(stated.values())).text}'"
        raise IctalError(
            f"{table.name} {said}, but gives '{name}' no unit; head that column '{name} (s)', "
            f"'{name} (min)' or the like."
        )
    if stated:
        warn(
            f"{table.name}: '{name}' has no unit and is read as seconds, unlike "
            f"'{next(iter(stated.values())).text}'; if that is wrong, put its unit in brackets."
        )


def _check_rivals(table: Table) -> None:
    """A second column that could as well be the start, the end or the duration."""
    for key, column in product(table.unused, ("onset", "offset", "duration")):
        heading = table.headings[key]
        plain = heading._replace(name=heading.name.rstrip("0123456789"))
        if column not in table or plain.rank(COLUMNS[column]) is None:
            continue
        if not any(_differ(table, cells, column, key) for _, cells in table.rows):
            continue
        used = table.headings[column].text
        table.excused.add(key)
        if plain != heading and plain.name == table.headings[column].name.rstrip("1"):
            raise IctalError(
                f"{table.name} has both '{used}' and '{heading.text}'; give each event a row of "
                "its own, or remove one of the two."
            )
        warn(
            f"{table.name}: '{used}' is taken for the {column}, and not '{heading.text}', which "
            "differs; if that is wrong, leave only the column that holds all of it."
        )


def _differ(table: Table, cells: Cells, one: str, other: str) -> bool:
    """Whether two times disagree. A clock time cannot be compared with seconds."""
    if {table.headings[key].form for key in (one, other)} in ({CLOCK, ELAPSED}, {"", ELAPSED}):
        return False
    texts = folded(cells[one]), folded(cells[other])
    if all(map(is_number, texts)):
        with suppress(ValueError):
            first, second = (time_cells.length(table, cells, key) for key in (one, other))
            return abs(first - second) > TOLERANCE
    return texts[0] != texts[1] and any(
        all(map(f.fullmatch, texts)) for f in (DATED_TIME, BARE_TIME)
    )


def _complete_clock_times(table: Table) -> None:
    """From the cells beside them: AM or PM, and a date, which is often written once for its day."""
    for key in list(table.unused):
        texts = set(map(folded, table.texts(key)))
        if texts and texts <= {"am", "pm"}:
            table.excused.add(key)
            for (_, cells), edge in product(table.rows, ("onset", "offset")):
                if re.search(r"(?<![\d:])(?:0?[1-9]|1[0-2])(?::\d\d){1,2}$", cells[edge]):
                    cells[edge] = f"{cells[edge]} {cells[key]}".strip()
        is_day = table.headings[key].name == "day" and "date" not in table and texts
        if is_day and all(DATED_TIME.fullmatch(time_cells.with_date(t, "0:00")) for t in texts):
            table.take(key, "date")
    earlier = []
    for (_, above), (number, cells) in pairwise(table.rows):
        if above["date"] and not cells["date"] and above["subject"] == cells["subject"]:
            cells["date"] = above["date"]
            one, other = (BARE_TIME.fullmatch(folded(each["onset"])) for each in (above, cells))
            with suppress(ValueError):
                if one and other and time_cells.time_of_day(other) < time_cells.time_of_day(one):
                    earlier.append(str(number))
    if earlier:
        warn(
            f"{table.name}, row {listed(earlier, 5)}: the date above is taken, though the time is "
            "earlier; if it is after midnight, fill in its date."
        )


def _warn_of_lookalikes(table: Table, rows: list[Row]) -> None:
    """Columns in which every cell also looks like something else."""
    onsets, durations = table.texts("onset"), table.texts("duration")
    is_bare = "date" in table and onsets and not table.headings["onset"].unit
    if (
        is_bare
        and "onset" not in table.headings["onset"].name
        and all(map(_CLOCK_NUMBER.fullmatch, onsets))
    ):
        heading = table.headings["onset"].text
        warn(
            f"{table.name}: '{heading}' is read as seconds; if it holds times of day, write them "
            f"as 14:05, and otherwise head it '{heading} (s)'."
        )
    are_whole = all(re.fullmatch(r"\d+:\d\d:00", text) for text in durations)
    lengths = (length for row in rows for length in lengths_of(table, row, ["duration"]))
    if are_whole and not table.texts("offset") and max(lengths, default=0) >= _LONG:
        warn(
            f"{table.name}: every duration is whole minutes, as when a spreadsheet takes 0:45 for "
            "0:45:00; if seconds were meant, write them as plain numbers."
        )


def _warn_of_disagreement(
    table: Table, rows: list[Row], spans: list[Span | ValueError], way: Way
) -> None:
    lengths, dates = [], []
    for row, span in zip(rows, spans, strict=True):
        if not isinstance(span, Span) or span.onset is None:
            continue
        recording = row.place.recording
        with suppress(ValueError):
            if row.cells["offset"] and row.cells["duration"] and span.offset is not None:
                rounding = 0.5 * SECONDS_IN.get(table.headings["duration"].unit, 1.0) + TOLERANCE
                if (
                    abs(span.offset - span.onset - time_cells.length(table, row.cells, "duration"))
                    > rounding
                ):
                    lengths.append(row.number)
            if row.cells["date"] and recording.start and not row.place.part:
                noon = DATED_TIME.fullmatch(time_cells.with_date(row.cells["date"], "12:00"))
                days = (
                    {time_cells.date_of(noon, first) for first in (True, False)} if noon else set()
                )
                if days and recording.clock_at(span.onset).date() not in days:
                    dates.append(row.number)
    table.warn(
        lengths, "the duration is not the end less the start, and the end is used; check both"
    )
    table.warn(
        dates, "the time, counted from the subject's start, falls on another date; check both"
    )
    if way.from_start and any(row.place.recording.start for row in rows):
        warn(
            f"{table.name}: its dates lie outside the recording, so its Time From Start is used; "
            "check that it is this recording's table."
        )
    elif not way.from_start:
        table.warn(
            _strays(table, rows, spans),
            "Time From Start disagrees with the date and time, which is used; check the clock",
        )
    parts = [key for key in table.unused if re.fullmatch("day|hour|block|sweep", key)]
    is_elapsed = _manner(table, rows, way).startswith("time since the start of the subject")
    if is_elapsed and (varied := [key for key in parts if len(table.texts(key)) > 1]):
        table.excused.add(varied[0])
        warn(
            f"{table.name}: times count from the subject's start, whatever the {varied[0]}; if "
            f"they count from each {varied[0]}'s, give a file column or dates and times."
        )
