"""The table that cuts a study into periods, which may differ between subjects."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations, pairwise
from typing import NamedTuple

from ictal.errors import IctalError, listed, warn
from ictal.intervals import DAY, HOUR, Intervals
from ictal.io.design import StudyPeriod
from ictal.io.recording import Recording
from ictal.io.tables import Table, TableSource, members, read_tables, stretches
from ictal.io.tables.members import Members, is_for_all, is_named, name_key
from ictal.io.tables.names import plain_name
from ictal.io.tables.spans import TOLERANCE
from ictal.io.tables.stretches import Stretch, has_times, read_stretches, when
from ictal.io.tables.table import Cells

PERIOD = "(?:study|treatment|experiment(?:al)?|trial)?(?:period|phase|epoch)s?(?:name|label)?"
_COLUMNS = {
    "period": (
        "period",
        f"{PERIOD}|periode",
        "stage|condition|block|interval|window|session|timepoint",
        "treatment|drug",
        "name|label",
    ),
    **stretches.COLUMNS,
    **members.COLUMNS,
}
_BRIEF = 600.0  # seconds


class _Period(NamedTuple):
    name: str
    closeness: int
    time: Stretch

    def changed(self, **times: float) -> _Period:
        return self._replace(time=self.time._replace(**times))  # type: ignore[arg-type]


def read_periods(
    table: TableSource, recordings: list[Recording]
) -> dict[str, tuple[StudyPeriod, ...]]:
    """Every subject's, in the table's order. Whole days begin at its `design.day_start`."""
    known = Members(recordings)
    sheets = read_tables(
        table,
        columns=_COLUMNS,
        required=["period"],
        names=known.names,
        usual="period, start, end, and optionally subject or group",
        sheet=PERIOD,
        as_shown=True,
    )
    title = sheets[0].name if len(sheets) == 1 else str(table)
    names: dict[str, str] = {}
    given: dict[str, list[_Period]] = {recording.subject: [] for recording in recordings}
    for sheet in sheets:
        known.settle_columns(sheet, len(sheets) > 1)
        _prepare(sheet, recordings)
        for _, cells in sheet.rows:
            names.setdefault(name_key(cells["period"]), plain_name(cells["period"]))
        found = known.of(sheet)
        times = read_stretches(sheet, [member.row for member in found], _BRIEF)
        for (row, closeness), time in zip(found, times, strict=True):
            name = names[name_key(row.cells["period"])]
            given[time.recording.subject].append(_Period(name, closeness, time))
    if known.strangers() and not any(given.values()):
        raise IctalError(f"{known.strangers()[0]}, so no subject has a period; {known.known()}.")
    known.warn_of_strangers()
    own = _with_last_days({subject: _closest(periods) for subject, periods in given.items()})
    own = {subject: _joined(_closed(periods)) for subject, periods in own.items()}
    _check_overlaps(title, own)
    _warn_of_missed_time(title, own)
    return {
        subject: tuple(StudyPeriod(name, time.start, time.stop) for name, _, time in periods)
        for subject, periods in own.items()
    }


# The rows


def _prepare(table: Table, recordings: list[Recording]) -> None:
    if not any(
        column in table for column in ("onset", "date", "offset", "end_date", "day", "file")
    ):
        raise IctalError(f"{table.name} gives no times; head two of its columns start and end.")
    stretches.tidy(table, recordings)
    table.warn_of_unused()
    unnamed = []
    for (_, above), (number, cells) in pairwise([(0, Cells()), *table.rows]):
        if not cells["period"] and has_times(cells):
            if not above["period"]:
                raise table.error(number, "it names no period; fill that in")
            cells["period"] = above["period"]
            unnamed.append(number)
    table.warn(unnamed, "no period is named, so the one above is taken; if that is wrong, name it")
    _fill_merged_subjects(table)
    untimed = {n for n, cells in table.rows if not (has_times(cells) or cells["file"])}
    table.warn(sorted(untimed), "there is no start or end, so it is not used; fill them in")
    table.rows = [row for row in table.rows if row[0] not in untimed]


def _fill_merged_subjects(table: Table) -> None:
    """A row that names nobody is for everybody, unless the table is plainly in blocks.

    Merged cells are saved like that in CSV: each block names its subject once.
    """
    blocks: list[list[tuple[int, Cells]]] = []
    for number, cells in table.rows:
        if is_named(cells):
            blocks.append([])
        elif not blocks:
            return
        blocks[-1].append((number, cells))
    blank = [number for block in blocks for number, _ in block[1:]]
    names = [{name_key(cells["period"]) for _, cells in block[1:]} for block in blocks]
    if any(one & other for one, other in combinations(names, 2)):
        for (_, head), *rest in blocks:
            for _, cells in rest:
                cells.update({column: head[column] for column in ("subject", "group")})
        table.warn(
            blank,
            "no subject or group is named, so that of the row above is taken; if it is for every "
            "subject, write all",
        )
    elif all(names) and not all(is_for_all(cells) for _, cells in table.rows):
        table.warn(
            blank,
            "no subject or group is named, so it is for every subject and not only the one above; "
            "to be sure, write all, or the name",
        )


# One subject's periods


def _closest(periods: list[_Period]) -> list[_Period]:
    """A subject's own rows take the place of its group's, and those of everybody's."""
    closest: dict[str, int] = defaultdict(int)
    for period in periods:
        closest[period.name] = max(closest[period.name], period.closeness)
    replaced: dict[str, int] = {}
    kept = []
    for place, period in enumerate(periods):
        if period.closeness < closest[period.name]:
            replaced.setdefault(period.name, place)
        else:
            kept.append((place, period))
    kept.sort(key=lambda each: replaced.get(each[1].name, each[0]))
    return [period for _, period in kept]


def _successor(period: _Period, periods: list[_Period]) -> float | None:
    """The start of a period that takes over during this one's last day."""
    _, _, start, stop, last_day = period.time
    starts = (
        other.time.start
        for other in periods
        if last_day is not None and start < other.time.start and other.time.stop > stop
        if last_day <= other.time.start < stop
    )
    return min(starts, default=None)


def _with_last_days(own: dict[str, list[_Period]]) -> dict[str, list[_Period]]:
    """People write 1 to 7 March and 8 to 14, or else 1 to 8 and 8 to 15. Both are two weeks."""
    dated = [(p, every) for every in own.values() for p in every if p.time.last_day is not None]
    is_shared = any(_successor(period, every) == period.time.last_day for period, every in dated)
    is_included = any(other.time.start == p.time.stop for p, every in dated for other in every)
    cut, kept = [], []

    def ended(period: _Period, periods: list[_Period]) -> _Period:
        if (last_day := period.time.last_day) is None:
            return period
        if (successor := _successor(period, periods)) is not None:
            return period.changed(stop=successor)
        if is_shared and not is_included and last_day > period.time.start:
            cut.append(period.changed(stop=last_day))
            return cut[-1]
        if not any(other.time.start == period.time.stop for other in periods):
            kept.append(period)
        return period

    own = {subject: [ended(p, periods) for p in periods] for subject, periods in own.items()}
    if cut:
        stretches.warn_of_end(
            cut[0].time, "periods begin on the day that others end, so an end date is not included"
        )
    elif kept and (is_shared or (kept[0].time.table.is_frame and not is_included)):
        stretches.warn_of_end(kept[0].time, "the end date is included")
    return own


def _closed(periods: list[_Period]) -> list[_Period]:
    """A blank end is the next period's start, and a blank start is the last one's end."""
    starts = [period.time.start for period in periods]
    stops = [period.time.stop for period in periods]
    closed = []
    for period, start, stop in zip(periods, starts, stops, strict=True):
        if stop == math.inf:
            stop = min((other for other in starts if other > start), default=stop)
        elif start == -math.inf:
            start = max((other for other in stops if other < stop), default=start)
        closed.append(period.changed(start=start, stop=stop))
    _warn_of_cut(periods, closed)
    return closed


def _warn_of_cut(given: list[_Period], closed: list[_Period]) -> None:
    """What closed a period may have been meant to lie within it, as a first dose does."""
    taken = Intervals.of((period.time.start, period.time.stop) for period in closed)
    open_starts = [period.time.start for period in given if period.time.stop == math.inf]
    open_stops = [period.time.stop for period in given if period.time.start == -math.inf]
    for (name, _, was), (_, _, now) in zip(given, closed, strict=True):
        if now.stop != was.stop:
            limit = min((start for start in open_starts if start > now.start), default=math.inf)
            other = next(each for each in closed if each.time.start == now.stop)
            rest, cause = (now.stop, limit), f"has no end, so it ends where {other.name} starts"
            remedy = "later recording in no period; give it an end"
        elif now.start != was.start:
            limit = max((stop for stop in open_stops if stop < now.stop), default=-math.inf)
            other = next(each for each in closed if each.time.stop == now.start)
            rest, cause = (limit, now.start), f"has no start, so it starts where {other.name} ends"
            remedy = "earlier recording in no period; give it a start"
        else:
            continue
        lost = ((now.recording.segments & Intervals.of([rest])) - taken).total
        length = other.time.stop - other.time.start
        # One that is no shorter than this, nor than what is left over, is plainly its neighbour.
        is_neighbour = length >= now.stop - now.start and length > lost
        if lost > TOLERANCE and not is_neighbour:
            now.table.warn([now.row.number], f"{name} {cause}, which leaves {remedy}")


def _joined(periods: list[_Period]) -> list[_Period]:
    """Rows of one name that overlap are one stretch, so that no time counts twice in it."""
    for (i, one), (j, other) in combinations(enumerate(periods), 2):
        if one.name == other.name and _overlap(one, other) > 0:
            if one.time[2:4] != other.time[2:4]:
                other.time.table.warn(
                    [one.time.row.number, other.time.row.number],
                    f"{one.name} is given twice for some of its time, which counts once; if the "
                    "rows are for different subjects, name them",
                )
            start, stop = min(one.time.start, other.time.start), max(one.time.stop, other.time.stop)
            both = one.changed(start=start, stop=stop)
            return _joined([*periods[:i], both, *periods[i + 1 : j], *periods[j + 1 :]])
    return periods


def _overlap(one: _Period, other: _Period) -> float:
    return min(one.time.stop, other.time.stop) - max(one.time.start, other.time.start)


def _check_overlaps(title: str, own: dict[str, list[_Period]]) -> None:
    """One period within another can be meant, as a treatment and its first week are."""
    nested: dict[str, list[str]] = defaultdict(list)
    for subject, periods in own.items():
        ordered = sorted(periods, key=lambda period: (period.time.start, -period.time.stop))
        for outer, inner in combinations(ordered, 2):
            if _overlap(outer, inner) <= TOLERANCE:
                continue
            if inner.time.stop <= outer.time.stop and inner.time[2:4] != outer.time[2:4]:
                nested[f"{inner.name} lies within {outer.name}"].append(subject)
                continue
            raise IctalError(
                f"{title}, rows {outer.time.row.number} and {inner.time.row.number}: {outer.name} "
                f"and {inner.name} overlap for {subject} from "
                f"{when(inner.time.recording, max(inner.time.start, 0))}, so a seizure would count "
                "in both; end one where the other starts, or say whose each row is."
            )
    for what, subjects in nested.items():
        warn(
            f"{title}: {what} for {listed(dict.fromkeys(subjects))}, so its seizures count in "
            "both; if that is not meant, correct the times."
        )


def _warn_of_missed_time(title: str, own: dict[str, list[_Period]]) -> None:
    if lacking := [subject for subject, periods in own.items() if not periods]:
        warn(f"{title} has no period for {listed(lacking, 20)}; add rows, to have them compared.")
    if outside := [
        s for s, ps in own.items() if ps and not any(p.time.meets_recording for p in ps)
    ]:
        warn(f"No period of {title} meets the recording of {listed(outside)}; check its times.")
    for periods in own.values():
        ordered = sorted((period.time for period in periods), key=lambda time: time.start)
        for one, other in pairwise(ordered):
            is_a_day = abs(other.start - one.stop - DAY) <= HOUR and one.last_day is None
            if is_a_day and not any(time.start <= one.stop < time.stop for time in ordered):
                cause = (
                    f"the day from {when(one.recording, one.stop)} is in no period; if this one "
                    "includes it, end it where the next starts"
                )
                one.table.warn([one.row.number], cause)
                return
