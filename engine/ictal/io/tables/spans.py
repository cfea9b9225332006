"""One row's start and end, read in a given way, as seconds from its subject's start."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice, product
from typing import NamedTuple

from ictal.intervals import DAY
from ictal.io.channels import folded
from ictal.io.clocks import zone_named
from ictal.io.recording import Recording
from ictal.io.tables import time_cells
from ictal.io.tables.headings import (
    ELAPSED,
    MINUTES_SECONDS,
    SECONDS_IN,
)
from ictal.io.tables.places import Place, Row, archive_time, times_showing
from ictal.io.tables.table import Table
from ictal.io.tables.time_cells import BARE_TIME, DATED_TIME, DAY_NUMBER, NOTHING

TOLERANCE = 1.0  # seconds by which a rounded time may lie outside its recording
_UNIX_TIMES = 1e9  # seconds; from the year 2001 on, and more than any recording lasts
_BRIEF = 900.0  # seconds; an event that may be shorter than this did not last an hour more
_ELAPSED = re.compile(r"onset|start|begin|elapsed|time|sec", re.IGNORECASE)  # in a heading


class Span(NamedTuple):
    """Seconds from the subject's start. Either is None where the row leaves it out."""

    onset: float | None
    offset: float | None


class Way(NamedTuple):
    day_first: bool = True
    of_day: bool = False  # whether h:mm:ss without a date is the time on the clock
    from_start: bool = False  # whether the column of that name stands in for the dates
    day_numbers: bool = False  # whether numbers are dates as a spreadsheet keeps them


class _FitsTwice(ValueError):
    """It is in the hour that the clock showed twice. Unlike a plain ValueError, it does fit."""


class SeveralDays(ValueError):
    """A time of day fits, but more than once."""


def check_inside(place: Place, onset: float, offset: float, *, wholly: bool) -> None:
    """Raises ValueError unless it starts in its place and, if `wholly`, in recorded time."""
    recording, part = place
    if offset < onset:
        raise ValueError("it ends before it starts; correct its times")
    begin, end = _bounds(place)
    overruns = wholly and offset > recording.duration + TOLERANCE
    latest = end + TOLERANCE if onset == offset else end
    if not begin - TOLERANCE < onset <= latest or overruns:
        name = part.source.name if part else recording.subject
        raise ValueError(
            f"{onset - begin:.10g} to {offset - begin:.10g} s lies outside {name}, which lasts "
            f"{end - begin:.10g} s; count from its start, or give a date with a time of day"
        )
    if wholly and not _is_recorded(recording, onset, offset):
        raise ValueError(f"nothing of {recording.subject} was recorded then; correct its times")


def _bounds(place: Place) -> tuple[float, float]:
    return (place.part.at, place.part.end) if place.part else (0.0, place.recording.duration)


def _is_recorded(recording: Recording, onset: float, offset: float) -> bool:
    return bool(recording.segments.within(onset - TOLERANCE, offset + TOLERANCE))


def read_spans(
    table: Table, rows: list[Row], way: Way, check: Callable[[Row, Span], None]
) -> Iterator[Span | ValueError]:
    origin = DATED_TIME.fullmatch(folded(table.stated(["origtime"])))  # MNE's
    for row in rows:
        try:
            zeros = [row.place.part.at if row.place.part else 0.0]
            if origin and row.place.recording.start:
                zeros = _on_clock(row.place.recording, time_cells.moment_of(origin, way.day_first))
                starts = [at for at in zeros if abs(row.place.recording.locate(at + 1)[1] - 1) < 1]
                zeros = starts or zeros
            spans = [span for zero in zeros for span in _readings(table, row, way, zero)]
            yield _likeliest(table, row, _checked(row, list(dict.fromkeys(spans)), check))
        except OverflowError:
            yield ValueError("its time is not a possible one; correct it")
        except (SeveralDays, _FitsTwice) as error:
            yield error.with_traceback(None)
        except ValueError as error:
            yield ValueError(str(error))


def _checked(row: Row, spans: list[Span], check: Callable[[Row, Span], None]) -> list[Span]:
    passed, faults = [], []
    for span in spans:
        try:
            check(row, span)
            passed.append(span)
        except ValueError as error:
            faults.append(str(error))
    if not passed:
        raise ValueError(faults[0])
    return passed


def _likeliest(table: Table, row: Row, spans: list[Span]) -> Span:
    """Of readings that are an hour apart, the one that the rest of the row speaks for."""
    if len(spans) == 1:
        return spans[0]
    recording, cells = row.place.recording, row.cells
    keys = [key for key in table.unused if _ELAPSED.search(table.headings[key].text)]
    elapsed = lengths_of(table, row, ["from_start", *keys])
    zones = {cells[key].upper().replace(":", "").removeprefix("UTC"): key for key in table.unused}
    table.excused.update(keys)
    durations = lengths_of(table, row, ["duration"])
    rounding = 2 * SECONDS_IN.get(table.headings["duration"].unit, 1.0) if durations else 0.0

    def evidence(span: Span) -> tuple[bool, ...]:
        onset = span.onset or 0.0
        offset = onset if span.offset is None else span.offset
        file, into = recording.locate(onset)
        clock = recording.clock_at(onset).replace(tzinfo=zone_named(recording.time_zone))
        naming = [zones[name] for name in (f"{clock:%z}", f"{clock:%Z}") if name in zones]
        table.excused.update(naming)
        return (
            _is_recorded(recording, onset, onset),
            file == cells["file"],  # in ictal's own tables it is not the row's place
            any(abs(time - since) < 2 for time in elapsed for since in (onset, into)),
            bool(naming),
            any(abs(offset - onset - duration) < rounding for duration in durations),
            _is_recorded(recording, offset, offset),
            offset - onset < _BRIEF,
        )

    best, second = sorted(spans, key=evidence, reverse=True)[:2]
    if evidence(best) == evidence(second):
        edge = "onset" if best.onset != second.onset else "offset"
        clocks = [recording.clock_at(getattr(span, edge)) for span in (best, second)]
        zone = zone_named(recording.time_zone)
        one, other = (clock.replace(tzinfo=zone).isoformat(" ", "seconds") for clock in clocks)
        raise _FitsTwice(
            f"the clocks went back, and showed {cells[edge]} twice; write {one} or {other}, or "
            "give its file"
        )
    return best


def lengths_of(table: Table, row: Row, columns: list[str]) -> list[float]:
    """Of those of the columns that hold one."""
    lengths = []
    for column in filter(row.cells.get, columns):
        with suppress(ValueError):
            lengths.append(time_cells.length(table, row.cells, column))
    return lengths


def _readings(table: Table, row: Row, way: Way, zero: float) -> Iterator[Span]:
    """One, but for times that the clock showed twice."""
    recording, cells = row.place.recording, row.cells
    onset, offset = (_read(table, row, edge, way) for edge in ("onset", "offset"))
    if isinstance(onset, timedelta):
        onset = _on_its_day(row.place, onset)
    if isinstance(offset, timedelta):
        if isinstance(onset, datetime):
            offset = time_cells.midnight(onset) + offset
            if onset - offset > timedelta(hours=12):  # it goes on past midnight
                offset += timedelta(days=1)
        else:
            offset = _on_its_day(row.place, offset)
    if way.from_start and isinstance(onset, datetime):
        begin = time_cells.length(table, row.cells, "from_start")
        is_ended = isinstance(offset, datetime) and not (onset.tzinfo or offset.tzinfo)
        lasts = offset - onset if isinstance(offset, datetime) and is_ended else None
        onset, offset = begin, None if lasts is None else begin + lasts.total_seconds()

    def seconds(time: float | datetime | None) -> Sequence[float | None]:
        if isinstance(time, datetime):
            # MNE dates the annotations of a recording that has no date from 1970.
            is_undated = time.year == 1970 and (recording.start or time.max).year != 1970
            if not is_undated or time.tzinfo:
                return _on_clock(recording, time)
            time = (time - datetime(1970, 1, 1)).total_seconds()
        if time is None:
            return [None]
        return [_unix_time(row.place, time) if time > _UNIX_TIMES else zero + time]

    for start, stop in product(seconds(onset), seconds(offset)):
        # A spreadsheet saves clock times without their seconds, which leaves an event no length.
        if (
            start is not None
            and offset in (None, onset)
            and folded(cells["duration"]) not in NOTHING
        ):
            length = time_cells.length(table, cells, "duration")
            stop = stop if length == -1 else start + length  # how EDFlib says that it has none
        yield Span(start, stop)


def _read(table: Table, row: Row, edge: str, way: Way) -> float | datetime | timedelta | None:
    """Seconds that have passed, a date and time, or a time of day as the time since midnight."""
    text, cells = folded(row.cells[edge]), row.cells
    if text in NOTHING and (edge, text) != ("onset", "nan"):
        return None
    if way.day_numbers and DAY_NUMBER.fullmatch(text):
        return time_cells.from_day_number(text)
    day = cells["end_date"] if edge == "offset" and cells["end_date"] else cells["date"]
    is_elapsed = {ELAPSED, MINUTES_SECONDS} & {
        table.headings[edge].form,
        table.headings["onset"].form if "onset" in table else "",
    }
    time = BARE_TIME.fullmatch(text)
    if time and not time["days"] and not is_elapsed:
        is_later = edge == "offset" and not cells["end_date"] and ":" in cells["onset"]
        if day and not is_later:
            text = time_cells.with_date(day, text)
        elif day or way.of_day or (is_later and DATED_TIME.fullmatch(folded(cells["onset"]))):
            return time_cells.time_of_day(time)
    if dated := DATED_TIME.fullmatch(text):
        return time_cells.moment_of(dated, way.day_first)
    if text != folded(cells[edge]):
        raise ValueError(f"the date {day[:40]!r} is not clear; write it as year-month-day")
    return time_cells.length(table, row.cells, edge)


def _on_clock(recording: Recording, moment: datetime) -> list[float]:
    if recording.start is None:
        raise ValueError(f"it gives a date, but {recording.subject} has none; give seconds")
    if moment.tzinfo and not recording.time_zone:
        raise ValueError(
            f"it is not clear what the clock of {recording.subject} showed at {moment}; write "
            "the time on that clock, without a zone, or give --time-zone"
        )
    if not (times := times_showing(recording, moment)):
        raise ValueError(
            f"the clocks of {recording.time_zone} went forward and never showed {moment}; correct "
            "it, or give seconds"
        )
    return times


def _unix_time(place: Place, time: float) -> float:
    """As PyEcog 2 writes. A file that is named by its own Unix time needs no time zone."""
    starts = [(archive_time(part.source.name), part.at) for part in place.recording.parts]
    if before := [(start, at) for start, at in starts if start and start <= time]:
        start, at = max(before)
        return at + time - start
    return _on_clock(place.recording, datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time))[0]


def _on_its_day(place: Place, time: timedelta) -> datetime:
    """This time on the one day when the clock showed it while the place was being recorded."""
    recording, (begin, end) = place.recording, _bounds(place)
    if recording.start is None:
        raise ValueError(f"it gives a time of day, but {recording.subject} has none; give seconds")
    first = time_cells.midnight(recording.clock_at(begin))
    daily = (first + timedelta(days=n) + time for n in range(int((end - begin) / DAY) + 2))
    fitting = (
        moment
        for moment in daily
        if any(
            begin - TOLERANCE < at < end + TOLERANCE and _is_recorded(recording, at, at)
            for at in times_showing(recording, moment)
        )
    )
    found = list(islice(fitting, 2))
    if len(found) > 1:
        raise SeveralDays(
            f"{recording.subject} was recorded at {time} on several days; add a date column"
        )
    if not found:
        raise ValueError(f"{recording.subject} was not recorded at {time}; correct its times")
    return found[0]
