"""Rows that give a stretch of a study, which may be open, in whole days, or outside the recording.

A label has to lie inside its recording, which settles how it is read. Here the reading that meets
the recordings best stands, and the user is told if another meets them too.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple, TypeAlias

from ictal.errors import warn
from ictal.intervals import DAY
from ictal.io.channels import folded
from ictal.io.recording import Recording
from ictal.io.tables import days, time_cells, times
from ictal.io.tables.days import EDGES, day_begins
from ictal.io.tables.headings import ELAPSED, MINUTES_SECONDS, Heading
from ictal.io.tables.places import Row
from ictal.io.tables.spans import TOLERANCE, SeveralDays, Span, Way, read_spans
from ictal.io.tables.table import Cells, Table, is_number
from ictal.io.tables.time_cells import BARE_TIME, NOTHING

_OF = "(?:period|phase|epoch|treatment|exclusion|excluded?)?"
_FROM = f"{_OF}(?:start(?:s|ed)?|begins?|from|since|first|von|debut|inicio)"
_TO = f"{_OF}(?:end(?:s|ed)?|stop(?:s|ped)?|to|until|till?|through|last|bis|fin)"
COLUMNS = {
    "date": (*times.COLUMNS["date"], f"{_FROM}date|date{_FROM}"),
    "end_date": (*times.COLUMNS["end_date"], f"{_TO}date|date{_TO}"),
    "onset": (*times.COLUMNS["onset"], f"(?:day|time)?{_FROM}(?:day|time|at|on)?"),
    "offset": (*times.COLUMNS["offset"], f"(?:day|time)?{_TO}(?:day|time|at|on)?"),
    "duration": times.COLUMNS["duration"],
    "unit": times.COLUMNS["unit"],
    "day": ("(?:study)?day",),
}
_TIMES = (*EDGES, *EDGES.values(), "duration")
#: Words for a start or an end that is left open.
_NO_START = re.compile(
    r"(?:the |recording |study )?(?:start|begin(?:ning)?)(?: of \w+)?|all|\*|-inf"
)
_NO_END = re.compile(
    r"(?:until )?(?:the |recording |study )?end(?: of \w+)?"
    r"|all|\*|open|ongoing|onwards?|running|now|present|inf"
)
_Readings: TypeAlias = dict[Way, list[Span | ValueError]]


class Stretch(NamedTuple):
    """Seconds from the subject's start, which are infinite where the row leaves them out."""

    table: Table
    row: Row
    start: float
    stop: float
    last_day: float | None = None  # when that day begins, if the end is given as a whole day

    @property
    def recording(self) -> Recording:
        return self.row.place.recording

    @property
    def is_all(self) -> bool:
        return (self.start, self.stop) == (-math.inf, math.inf)

    @property
    def meets_recording(self) -> bool:
        return self.start < self.recording.duration and self.stop > 0


def when(recording: Recording, time: float) -> str:
    """For a sentence."""
    return f"{recording.clock_at(time):%Y-%m-%d %H:%M}" if recording.start else f"{time:.10g} s"


def has_times(cells: Cells) -> bool:
    return any(cells[key] for key in _TIMES)


def tidy(table: Table, recordings: Sequence[Recording]) -> None:
    """Before the rows are given to subjects: one way to write a blank, a date and a day."""
    for _, cells in table.rows:
        for key in _TIMES:
            words = _NO_START if key in ("onset", "date") else _NO_END
            if (text := folded(cells[key])) in NOTHING or words.fullmatch(text):
                cells.pop(key, None)
    days.name_numbered_days(table)
    days.spell_out_dates(table, recordings)
    for edge, column in EDGES.items():
        table.headings.setdefault(edge, table.headings.get(column) or Heading.of(edge))
    # A row without times does not take the date above it.
    undated = [cells for _, cells in table.rows if not (cells["date"] or cells["onset"])]
    times.prepare(table)
    for cells in undated:
        cells.pop("date", None)


def read_stretches(table: Table, rows: list[Row], brief: float) -> list[Stretch]:
    """An end that is a whole day includes it. `brief` seconds are too few to have been meant."""
    first = days.first_number(table, rows)
    plain, wholes = [], []
    for row in rows:
        try:
            copy, whole = days.with_noons(table, row, first)
            _check_cells(copy.cells)
        except ValueError as error:
            raise table.error(row.number, str(error)) from None
        plain.append(copy)
        wholes.append(whole)
    timed = [row for row in plain if has_times(row.cells)]
    ways = sorted(times.ways_of(table, timed), key=lambda way: not way.of_day)
    readings = {way: [_span(table, row, way) for row in plain] for way in ways}
    way = _likeliest(table, plain, readings)
    stretches = []
    for row, whole, span in zip(plain, wholes, readings[way], strict=True):
        if isinstance(span, ValueError):
            cause = re.sub(r"\boffset\b", "end", re.sub(r"\bonset\b", "start", str(span)))
            raise table.error(row.number, cause)
        stretches.append(_stretch(table, row, whole, span))
    once = list({row.number: index for index, row in enumerate(plain)}.values())
    times.warn_of_doubts(table, [plain[i] for i in once], [readings[way][i] for i in once], way)
    _warn_of_bare_numbers(table, stretches, brief)
    if not any(each.of_day for each in ways):
        _warn_of_hours(table, timed, way)
    return stretches


def _check_cells(cells: Cells) -> None:
    for key in _TIMES:
        if cells[key] and not re.search(r"\d", cells[key]):
            raise ValueError(
                f"{cells[key][:40]!r} is not a time; write seconds, or a date and time such as "
                "2024-03-01 14:05, or leave it blank"
            )
    if cells["duration"].startswith("-"):
        raise ValueError("its duration is negative; correct it")
    if cells["duration"] and not cells["onset"]:
        raise ValueError("it has a duration but no start; fill that in")


def _span(table: Table, row: Row, way: Way) -> Span | ValueError:
    try:
        row = _with_its_day(row) if way.of_day else row
    except ValueError as error:
        return error
    return next(read_spans(table, [row], way, lambda *_: None))


def _clock_times(cells: Cells) -> list[re.Match[str]]:
    """Those of a row that begins with h:mm or h:mm:ss, and has no date."""
    found = [BARE_TIME.fullmatch(folded(cells[edge])) for edge in EDGES if cells[edge]]
    return [time for time in found if time] if found and found[0] and not cells["date"] else []


def _with_its_day(row: Row) -> Row:
    """The one date on which its times of day meet the recording, or else the nearest."""
    if not (clock := _clock_times(row.cells)):
        return row
    recording, part = row.place
    if not recording.start:
        raise ValueError(f"it gives a time of day, but {recording.subject} has none; give seconds")
    begin, end = (part.at, part.end) if part else (0.0, recording.duration)
    time = time_cells.time_of_day(clock[0])
    lasts = (time_cells.time_of_day(clock[-1]) - time).total_seconds() % DAY or TOLERANCE
    first = time_cells.midnight(recording.clock_at(begin))
    dates = (first + timedelta(days=n) for n in range(-1, int((end - begin) / DAY) + 2))
    starts = {day: recording.seconds_at(day + time) for day in dates}
    met = [
        day
        for day, at in starts.items()
        if recording.segments.within(max(at, begin), min(at + lasts, end))
    ]
    if len(met) > 1:
        raise SeveralDays(
            f"{recording.subject} was recorded at {clock[0][0]} on several days; write the date "
            "too, with a row for each day that is meant"
        )
    day = met[0] if met else min(starts, key=lambda d: abs(2 * starts[d] + lasts - begin - end))
    return row._replace(cells=Cells(row.cells, date=str(day.date())))


def _edges(rows: list[Row], spans: list[Span | ValueError]) -> Iterator[tuple[float, float]]:
    """Each time that was read, with the duration of its recording."""
    for row, span in zip(rows, spans, strict=True):
        if isinstance(span, Span):
            yield from ((at, row.place.recording.duration) for at in span if at is not None)


def _rows_inside(rows: list[Row], spans: list[Span | ValueError]) -> int:
    return sum(
        isinstance(span, SeveralDays)
        or (bool(own := list(_edges([row], [span]))) and own[0][0] < own[0][1] and own[-1][0] >= 0)
        for row, span in zip(rows, spans, strict=True)
    )


def _dates_inside(rows: list[Row], spans: list[Span | ValueError]) -> int:
    return sum(-DAY <= at <= duration + DAY for at, duration in _edges(rows, spans))


def _is_reversed(span: Span | ValueError) -> bool:
    """By more than a night, which an end without a date may run through."""
    return isinstance(span, Span) and (span.onset or -math.inf) - DAY > (span.offset or math.inf)


def _likeliest(table: Table, rows: list[Row], readings: _Readings) -> Way:
    faults = {way: [s for s in spans if type(s) is ValueError] for way, spans in readings.items()}
    fewest = min(map(len, faults.values()))
    distinct = {str(readings[w]): w for w in reversed(readings) if len(faults[w]) == fewest}
    ways = [way for way in readings if way in distinct.values()]
    if len(ways) == 1 or fewest:
        # 14:05:00 that lies beyond an undated recording was no time since its start.
        is_clock = any(_clock_times(row.cells) for row in rows)
        is_lost = is_clock and not _rows_inside(rows, readings[ways[0]])
        return next(iter(readings)) if is_lost else ways[0]
    is_of_order = len({way.of_day for way in ways}) == 1
    inside = _dates_inside if is_of_order else _rows_inside
    fit = {
        way: (inside(rows, readings[way]), -sum(map(_is_reversed, readings[way]))) for way in ways
    }

    def distance(way: Way) -> float:
        return sum(abs(at) for at, _ in _edges(rows, readings[way]))

    best, rival = sorted(sorted(ways, key=distance), key=fit.__getitem__, reverse=True)[:2]
    if fit[rival][1] < fit[best][1] or fit[rival][0] == 0 < fit[best][0]:
        return best
    differing = [
        index
        for index, (one, other) in enumerate(zip(readings[best], readings[rival], strict=True))
        if str(one) != str(other)
    ]
    row, heading = rows[differing[0]], table.headings["onset"].text
    if is_of_order:
        if any(re.match(r"\d\d?\.\d\d?\.\d", row.cells[key]) for key in _TIMES):
            return best._replace(day_first=True)  # nobody writes the month first with points
        doubt = "its dates could be day-first or month-first"
        taken = "day-first" if best.day_first else "month-first"
        remedy = "write dates as year-month-day"
    else:
        doubt = f"{row.cells['onset'] or row.cells['offset']} could be a time of day or the time "
        doubt += "since the start"
        taken = "a time of day" if best.of_day else "the time since the start"
        remedy = f"write the date too, or head the column '{heading} (elapsed)'"
        if not any(isinstance(span, SeveralDays) for way in ways for span in readings[way]):
            remedy += f" or '{heading} (clock)'"
    if fit[best] == fit[rival] and (fit[best][0] or not is_of_order):
        raise table.error(row.number, f"{doubt}; {remedy}")
    table.warn([row.number], f"{doubt}, and {taken} fits better; to be sure, {remedy}")
    return best


def _stretch(table: Table, row: Row, whole: set[str], span: Span) -> Stretch:
    (recording, part), cells = row.place, row.cells
    start, stop = (part.at, part.end) if part else (-math.inf, math.inf)
    start = start if span.onset is None else span.onset
    stop = stop if span.offset is None else span.offset
    last_day, lasts = None, stop - start
    try:
        if "onset" in whole:
            noon, start = start, day_begins(recording, start)
            if cells["duration"]:
                stop = (
                    start + lasts if lasts % DAY else day_begins(recording, noon, int(lasts / DAY))
                )
        if "offset" in whole:
            last_day, stop = day_begins(recording, stop), day_begins(recording, stop, 1)
        for time in filter(math.isfinite, (start, stop)):
            when(recording, time)
    except (OverflowError, ValueError):
        raise table.error(row.number, "its time is not a possible one; correct it") from None
    if stop < start and recording.start and _runs_overnight(recording, cells, start, stop):
        stop = recording.seconds_at(recording.clock_at(stop) + timedelta(days=1))
        cause = f"{cells['offset']} is taken to be on the next day; if it is not, correct it"
        table.warn([row.number], cause)
    if stop < start or (stop == start and last_day is not None):
        raise table.error(
            row.number,
            f"it ends ({when(recording, stop if last_day is None else last_day)}) before it "
            f"starts ({when(recording, start)}); correct its times",
        )
    if stop == start:
        raise table.error(
            row.number, "it ends when it starts, so it holds no time; correct its end"
        )
    return Stretch(table, row, start, stop, last_day)


def _runs_overnight(recording: Recording, cells: Cells, start: float, stop: float) -> bool:
    is_undated = BARE_TIME.fullmatch(folded(cells["offset"])) and not cells["end_date"]
    return bool(is_undated) and recording.clock_at(stop).hour < 12 <= recording.clock_at(start).hour


def _warn_of_bare_numbers(table: Table, stretches: list[Stretch], brief: float) -> None:
    """Periods of 0 to 7 and 7 to 14, or a cage change that lasted 5, are hardly in seconds."""
    for key in ("offset", "duration"):
        own = [each for each in stretches if is_number(each.row.cells[key])]
        if own and not (table.headings[key].unit or "unit" in table):
            limits = (min(brief, each.recording.duration / 100) for each in own)
            if all(s.stop - max(s.start, 0) < limit for s, limit in zip(own, limits, strict=True)):
                name = table.headings[key].text
                warn(
                    f"{table.name}: '{name}' is read as seconds, which makes its rows very short; "
                    f"head it '{name} (s)', '{name} (min)', '{name} (days)' or the like."
                )


def _warn_of_hours(table: Table, rows: list[Row], way: Way) -> None:
    """A row in seconds, or an end at 24:00:00, is weak evidence for how the others were meant."""
    if way.of_day or {table.headings[edge].form for edge in EDGES} & {ELAPSED, MINUTES_SECONDS}:
        return
    clock = [(row, time) for row in rows for time in _clock_times(row.cells)]
    if any(time["days"] or int(time["hour"]) > 24 or time[0][0] == "+" for _, time in clock):
        return
    for row, time in clock:
        if row.place.recording.start and (int(time["hour"]) or row.place.recording.duration > DAY):
            cause = (
                f"{time[0]} is taken for the time since the start; if it is a time of day, write "
                f"the date too, and otherwise head the column '{table.headings['onset'].text} "
                "(elapsed)'"
            )
            table.warn([row.number], cause)
            return


def warn_of_end(stretch: Stretch, rule: str) -> None:
    """Where an end date could have been meant either way."""
    stretch.table.warn(
        [stretch.row.number],
        f"{rule}, and this row ends at {when(stretch.recording, stretch.stop)}; if that is wrong, "
        "write each end with its time of day",
    )
