"""What one cell says: a length of time, a time of day, or a date with one."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, timedelta, timezone

from ictal.intervals import DAY
from ictal.io.channels import folded
from ictal.io.formats.shared.dates import full_year, hour_of_day, month_number
from ictal.io.tables.headings import (
    HOURS_MINUTES,
    MINUTES_SECONDS,
    SECONDS_IN,
    unit_named,
)
from ictal.io.tables.table import Cells, Table

NOTHING = (
    "",
    "n/a",
    "na",
    "nan",
    "none",
    "null",
    "nat",
    "-",
    "–",
    "—",
    "no seizure",
    "no seizures",
)
_TIME = (
    r"(?P<hour>\d{1,6})(?::(?P<minute>[0-5]?\d)|(?= ?[ap]))(?::(?P<second>[0-5]?\d))?"
    r"(?:[.,](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.?m\.?)?"
)
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<first>\d{1,4}|[a-z]{3,9})[-/., ]{1,2}(?P<middle>\d{1,2}|[a-z]{3,9})[-/., ]{1,2}"
    r"(?P<last>\d{1,4})\.?"
)
BARE_TIME = re.compile(
    rf"\+?(?:(?P<days>\d{{1,5}})(?: ?d(?:ays?)?,? ?|[.:](?=\d\d:\d\d:)))?{_TIME}"
)
DATED_TIME = re.compile(rf"{_DATE}[t ,_-]+{_TIME} ?(?P<zone>z|utc|[+-]\d\d:?\d\d)?")
DAY_NUMBER = re.compile(r"[3-5]\d{4}[.,]\d+")  # from 1982 to 2064
_AMOUNT = re.compile(r"([\d.,]+) ?([^\W\d]+)\.? ?")  # 1.5 min


def length(table: Table, cells: Cells, column: str) -> float:
    """In seconds. Raises ValueError with the cause and the remedy."""
    text, heading = folded(cells[column]), table.headings[column]
    if time := BARE_TIME.fullmatch(text):
        days, hour, minute, second = (
            int(time[n] or 0) for n in ("days", "hour", "minute", "second")
        )
        fraction = float(f".{time['fraction'] or 0}")
        if heading.form == MINUTES_SECONDS and not time["second"] and not time["half"]:
            return hour * 60 + minute + fraction
        # A spreadsheet takes the 1:30 that is typed under mm:ss for 1:30:00.
        is_clear = time["second"] or (heading.form == HOURS_MINUTES and not fraction)
        if is_clear and not time["half"] and not (heading.form == MINUTES_SECONDS and hour):
            return days * DAY + hour * 3600 + minute * 60 + second + fraction
    elif ":" not in text:
        amounts = [(number, unit_named(unit)) for number, unit in _AMOUNT.findall(text)]
        if amounts and not _AMOUNT.sub("", text) and all(u in SECONDS_IN for _, u in amounts):
            return sum(table.number(number) * SECONDS_IN[unit] for number, unit in amounts)
        value, beside = table.number(text), folded(cells["unit"])
        unit = heading.unit or unit_named(beside) or "s"
        if unit not in SECONDS_IN or heading.form in (MINUTES_SECONDS, HOURS_MINUTES):
            raise ValueError(
                f"its {column} is in {heading.unit or heading.form or beside}; give it in "
                f"seconds, under a heading such as '{column} (s)'"
            )
        return value * SECONDS_IN[unit]
    raise ValueError(
        f"{column} {text[:40]!r} is not clear; write seconds, h:mm:ss or a date and time such as "
        f"2024-03-01 14:05:00, or head the column '{column} (mm:ss)' or '{column} (hh:mm)'"
    )


def with_date(day: str, time: str) -> str:
    return f"{re.sub(r'[t ]0?0:00(:00)?$', '', folded(day))} {time}"


def time_of_day(time: re.Match[str]) -> timedelta:
    hour, minute, second = (int(time[name] or 0) for name in ("hour", "minute", "second"))
    is_possible = 1 <= hour <= 12 if time["half"] else hour <= 24
    if not is_possible or (time["fraction"] and not time["second"]):
        raise ValueError(f"{time[0]!r} is not a possible time of day; correct it")
    hour = hour_of_day(hour, time["half"] or "")
    return timedelta(
        hours=hour, minutes=minute, seconds=second + float(f".{time['fraction'] or 0}")
    )


def is_date(text: str) -> bool:
    """Whether it has the form of one, with no time of day."""
    found = re.fullmatch(_DATE, text)
    return bool(
        found
        and (
            date_of(found, True)
            or date_of(found, False)
            or (text[0].isdigit() and not re.search("[a-z]", text))
        )
    )


def parsed_date(text: str, day_first: bool) -> date | None:
    found = re.fullmatch(_DATE, folded(text))
    return date_of(found, day_first) if found else None


def date_of(found: re.Match[str], day_first: bool) -> date | None:
    first, middle, last = found["first"], found["middle"], found["last"]
    if len(first) == 4 and first.isdigit():
        year, month, day = first, middle, last
    elif first.isalpha() or (middle.isdigit() and not day_first):
        month, day, year = first, middle, last
    else:
        day, month, year = first, middle, last
    try:
        number = int(month) if month.isdigit() else month_number(month[:3])
        return date(full_year(int(year)), number, int(day))
    except ValueError:
        return None


def moment_of(found: re.Match[str], day_first: bool) -> datetime:
    if not (day := date_of(found, day_first)):
        raise ValueError(f"{found[0]!r} is not a possible date; correct it")
    moment = midnight(day) + time_of_day(found)
    if not (zone := found["zone"]):
        return moment
    ahead = timedelta(hours=int(zone[1:3]), minutes=int(zone[-2:])) if zone[0] in "+-" else None
    return moment.replace(tzinfo=timezone(-ahead if zone[0] == "-" else ahead) if ahead else UTC)


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=getattr(day, "tzinfo", None))


def from_day_number(text: str) -> datetime:
    milliseconds = round(float(text.replace(",", ".")) * DAY * 1000)
    return datetime(1899, 12, 30) + timedelta(milliseconds=milliseconds)


def moments(table: Table, column: str) -> list[datetime | str | None]:
    """Each row's date and time, with no recording to go by; or why it is not clear."""
    texts = [folded(cells[column]) for _, cells in table.rows]
    for index, (_, cells) in enumerate(table.rows):
        if cells["date"] and BARE_TIME.fullmatch(texts[index]):
            texts[index] = with_date(cells["date"], texts[index])
    found = [DATED_TIME.fullmatch(text) for text in texts]
    if not any(found):
        return [None] * len(texts)
    orders = [o for o in (True, False) if all(date_of(each, o) for each in found if each)]

    def read(text: str, dated: re.Match[str] | None) -> datetime | str | None:
        if not dated:
            unclear = f"{text[:40]!r} is not clear; write it as 2024-03-01 14:05:00"
            return None if text in NOTHING else unclear
        if len({date_of(dated, order) for order in orders or (True, False)}) > 1:
            return f"{text} could be day-first or month-first; write dates as year-month-day"
        try:
            return moment_of(dated, orders != [False])
        except (ValueError, OverflowError) as error:
            return str(error)

    return list(map(read, texts, found))
