"""A lab's wall clock, which daylight saving moves, against the time that has really passed."""

from __future__ import annotations

from bisect import bisect_left
from datetime import UTC, datetime, timedelta, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

from ictal.errors import IctalError
from ictal.intervals import DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_OF_EACH_RULE = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)


def zone_named(name: str) -> tzinfo:
    return ZoneInfo(name) if name else UTC


def instant(moment: datetime, zone: str) -> datetime:
    """In UTC, where differences are the time that has passed."""
    return moment.replace(tzinfo=moment.tzinfo or zone_named(zone)).astimezone(UTC)


def on_the_wall(moment: datetime, zone: str) -> datetime:
    return moment.astimezone(zone_named(zone)).replace(tzinfo=None)


def clock_after(start: datetime, seconds: float, zone: str) -> datetime:
    return on_the_wall(instant(start, zone) + timedelta(seconds=seconds), zone)


def seconds_between(start: datetime, moment: datetime, zone: str) -> float:
    """Without a zone of the lab's, a moment's own zone is taken to be the lab's."""
    moment = moment if zone else moment.replace(tzinfo=None)
    return (instant(moment, zone) - instant(start, zone)).total_seconds()


def checked_zone(name: object) -> str:
    """As the zone database spells it, which on some systems is the only way."""
    known = {zone.casefold(): zone for zone in available_timezones() - {"localtime"}}
    typed = str(name).strip().replace(" ", "_").casefold()
    if typed in known:
        return known[typed]
    towns = {key.rpartition("/")[2]: zone for key, zone in sorted(known.items())}
    near = get_close_matches(typed.rpartition("/")[2], towns, 1)
    example = towns[near[0]] if near else "Europe/London or America/New_York"
    raise IctalError(f"--time-zone {name!r} is not a known zone; give one such as {example}.")


def clock_changes(start: datetime, seconds: float, zone: str) -> list[tuple[float, float]]:
    """When the clocks changed, in seconds from `start`, and by how many they went forward."""
    begin, place = instant(start, zone).timestamp(), zone_named(zone)

    def ahead(time: int) -> float:
        moment = _EPOCH + timedelta(seconds=time)  # Windows has no timestamps before 1970
        return (moment.astimezone(place).utcoffset() or timedelta()).total_seconds()

    changes = []
    for day in range(int(begin), int(begin + seconds) + 1, DAY) if zone else ():
        if (before := ahead(day)) != (after := ahead(day + DAY)):
            at = day + bisect_left(range(day, day + DAY), True, key=lambda t: ahead(t) == after)
            changes.append((at - begin, after - before))
    return [change for change in changes if change[0] < seconds]


def is_explained_by_a_zone(earlier: datetime, later: datetime, pause: float) -> bool:
    """Whether some lab's clocks changed by this pause between two starts."""
    if abs(abs(pause) - 3600) > 60:
        return False
    length = (later - earlier).total_seconds() - pause
    return any(abs(seconds_between(earlier, later, z) - length) <= 60 for z in _ONE_OF_EACH_RULE)
