"""The table of the subjects, channels and times that are left out of a study."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import choose, folded
from ictal.io.design import Exclusion
from ictal.io.periods_table import PERIOD
from ictal.io.recording import Recording
from ictal.io.tables import Table, TableSource, headings, members, read_tables, stretches
from ictal.io.tables.members import LIST, Members, is_named
from ictal.io.tables.names import plain_name
from ictal.io.tables.stretches import Stretch, has_times, read_stretches, when
from ictal.io.tables.table import ANSWERS, Cells, is_number
from ictal.io.tables.time_cells import NOTHING

_COLUMNS = {
    **members.COLUMNS,
    "channel": (*headings.CHANNEL, "(?:bad|excluded?)?(?:lead|electrode|signal|channel)s?"),
    **stretches.COLUMNS,
    "reason": (
        "reason",
        "(?:exclusion)?reasons?(?:for(?:exclusion|excluding))?|why|cause|grund|raison",
        "(?:comment|note|remark)s?|description|explanation|problem|issue|event|type",
    ),
}
_WHOSE = ("subject", "group", "file", "channel", "onset", "date")
_SHEET = r"exclu\w*(?: \w+)?"
_ALL_CHANNELS = re.compile(r"\*|(?:all|both|any|every)(?: (?:channel|lead)s?)?")
_QUESTIONS = {"excluded?|omit|drop|skip|ignore": True, "included?|keep|use": False}
_TIME_OR_DATE = re.compile(
    r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\bday ?\d|\d ?[ap]m\b"
    r"|\d[-. ]+(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)
_BRIEF = 10.0  # seconds


def read_exclusions(
    table: TableSource, recordings: list[Recording]
) -> dict[str, tuple[Exclusion, ...]]:
    """Every subject's, in the table's order. They may be of channels that are not scored."""
    known = Members(recordings)
    sheets = read_tables(
        table,
        columns=_COLUMNS,
        required=[_WHOSE],
        names=[*known.names, *(name for each in recordings for name in each.names)],
        usual="subject, and optionally channel, start, end and reason",
        sheet=_SHEET,
        as_shown=True,
    )
    found: dict[str, list[Exclusion]] = {recording.subject: [] for recording in recordings}
    every = {folded(channel.name) for each in recordings for channel in each.all_channels}
    for sheet in sheets:
        known.settle_columns(sheet, len(sheets) > 1)
        _prepare(sheet, recordings)
        by_row = defaultdict(list)
        for stretch in read_stretches(sheet, [member.row for member in known.of(sheet)], _BRIEF):
            by_row[stretch.row.number].append(stretch)
        for own in by_row.values():
            _check_row(own, len(recordings))
            for (_, row, start, stop, _), channel in _by_channel(own, every):
                reason = plain_name(row.cells["reason"])
                found[row.place.recording.subject].append(Exclusion(channel, start, stop, reason))
    if known.strangers() and not any(found.values()):
        warn(f"NOTHING IS EXCLUDED: {'; '.join(known.strangers())}; {known.known()}.")
    else:
        known.warn_of_strangers()
    return {subject: tuple(dict.fromkeys(own)) for subject, own in found.items()}


def _prepare(table: Table, recordings: list[Recording]) -> None:
    _drop_rows_that_say_no(table)
    stretches.tidy(table, recordings)
    table.warn_of_unused()
    if "date" in table and table.headings["date"].rank(["date|datum|(?:study)?day"]) == 0:
        for _, cells in table.rows:
            if not any(cells[key] for key in ("onset", "offset", "end_date", "duration")):
                cells["end_date"] = cells["date"]  # unlike a `start date`, it is that day alone
    filled, general, empty = [], [], []
    for (_, above), (number, cells) in pairwise([(0, Cells()), *table.rows]):
        if folded(cells["channel"]) in NOTHING:
            cells.pop("channel", None)
        if is_named(cells):
            continue
        if not (has_times(cells) or cells["channel"]):
            empty.append(number)
        elif is_named(above):
            cells.update({column: above[column] for column in members.COLUMNS})
            filled.append(number)
        elif len(recordings) > 1:
            general.append(number)
    unnamed = "no subject is named, so"
    table.warn(filled, f"{unnamed} that of the row above is taken; if it is for all, write all")
    table.warn(general, f"{unnamed} it is for every subject; to be sure, write all, or the name")
    table.warn(empty, "there is no subject, channel or time, so it is not used; fill them in")
    table.rows = [row for row in table.rows if row[0] not in empty]
    for (_, above), (number, cells) in pairwise([(0, Cells()), *table.rows]):
        _check_for_missed_times(table, number, cells, above)
    _warn_of_forgotten_ends(table)


def _has_end(cells: Cells) -> bool:
    return bool(cells["offset"] or cells["end_date"] or cells["duration"])


def _warn_of_forgotten_ends(table: Table) -> None:
    """One cage change without an end, among others that have one."""
    rows = [row for row in table.rows if row[1]["reason"] and not row[1]["channel"]]
    passing = {folded(cells["reason"]) for _, cells in rows if _has_end(cells)}
    table.warn(
        (n for n, cells in rows if folded(cells["reason"]) in passing and not _has_end(cells)),
        "it has no end, unlike others with that reason, so all the rest of the recording is left "
        "out; if that is not meant, fill it in",
    )


def _drop_rows_that_say_no(table: Table) -> None:
    """A list of all the animals may have a column that says which of them are meant."""
    for key in list(table.unused):
        for heading, meant in _QUESTIONS.items():
            if table.headings[key].rank([heading]) is None or not table.texts(key):
                continue
            table.unused.remove(key)
            for number, cells in table.rows:
                if cells[key] and folded(cells[key]) not in ANSWERS:
                    raise table.error(
                        number, f"'{table.headings[key].text}' is {cells[key]!r}; write yes or no"
                    )
            table.rows = [row for row in table.rows if ANSWERS.get(folded(row[1][key])) is meant]


def _check_for_missed_times(table: Table, number: int, cells: Cells, above: Cells) -> None:
    """A blank start or end takes out weeks, so it must not come of a column that was not read."""
    if (cells["onset"] or cells["date"]) and _has_end(cells):
        return
    if cells["onset"] and table.headings["onset"].rank(["(?:date|clock)?time(?:stamp)?"]) == 0:
        raise table.error(
            number,
            "it gives only a point in time; add an end or a duration, or head the column "
            "'start' to leave out everything from then on",
        )
    whose = cells["subject"] or cells["group"] or cells["file"] or "every subject"
    lost = "all from its start or until its end" if has_times(cells) else f"all of {whose}"
    remedy = "give the times in columns headed start and end"
    doubts = [key for key in table.unused if cells[key]]
    numbers = [key for key in doubts if is_number(cells[key]) and key != "column_1"]
    for key in doubts:
        heading = table.headings[key]
        is_timed = _TIME_OR_DATE.search(folded(cells[key])) or heading.rank([PERIOD]) == 0
        is_counted = key in numbers and (numbers[1:] or heading.unit in headings.SECONDS_IN)
        # Where other rows have ends that are read, this may be the date of a note.
        if (is_timed or is_counted) and not any(_has_end(other) for _, other in table.rows):
            raise table.error(
                number,
                f"'{heading.text}' is not read as a time, so {lost} would be left out; {remedy}, "
                "or remove that column",
            )
    if has_times(cells):
        doubts = [key for key in doubts if re.search(r"\d", cells[key])]
    elif _TIME_OR_DATE.search(folded(cells["reason"])):
        doubts.append("reason")
    if doubts:
        whatever = f"whatever '{table.headings[doubts[0]].text}' says"
        table.warn([number], f"{lost} is left out, {whatever}; if less is meant, {remedy}")
    elif has_times(above) and above["reason"] and not (has_times(cells) or cells["reason"]):
        table.warn(
            [number],
            f"it has no times, so {lost} is left out; if it shares those above, fill them in, and "
            "otherwise give a reason",
        )


def _check_row(own: list[Stretch], subjects: int) -> None:
    """`own` is one row, for each of its subjects."""
    first = own[0]
    table, row, recording = first.table, first.row, first.recording
    is_whole = not row.cells["channel"] or _ALL_CHANNELS.fullmatch(folded(row.cells["channel"]))
    if first.is_all:
        if is_whole and len(own) == subjects > 1:
            raise table.error(
                row.number, "it would leave out all of every subject; give a channel or times"
            )
        return
    lasts = f"{when(recording, 0)} to {when(recording, recording.duration)}"
    if not any(each.meets_recording for each in own):
        table.warn(
            [row.number],
            f"it lies outside the recording of {recording.subject} ({lasts}), so it leaves nothing "
            "out; check its times",
        )
    lost = [s.recording.subject for s in own if s.start <= 0 < s.recording.duration <= s.stop]
    if lost and is_whole:
        table.warn(
            [row.number],
            f"it covers all that was recorded of {listed(lost)}; if that is not meant, correct "
            "its times",
        )
    if table.is_frame and first.last_day is not None and -math.inf < first.start < first.last_day:
        stretches.warn_of_end(first, "the end date is included")


def _by_channel(own: list[Stretch], every: set[str]) -> list[tuple[Stretch, str]]:
    """A row for several subjects may name channels that only some of them have."""
    text = own[0].row.cells["channel"]
    if folded(text) not in every and (not text or _ALL_CHANNELS.fullmatch(folded(text))):
        return [(stretch, "") for stretch in own]
    found: list[tuple[Stretch, str]] = []
    for word in [text] if folded(text) in every else filter(None, LIST.split(text)):
        named = [(s, name) for s in own for name in _channels(s.recording, word, every)]
        if not named:
            recording = own[0].recording
            own[0].table.warn(
                [own[0].row.number],
                f"{recording.subject} has no channel {word!r}, so that leaves nothing out; its "
                f"channels are {listed((each.name for each in recording.all_channels), 20)}",
            )
        found += named
    return found


def _channels(recording: Recording, word: str, every: set[str]) -> list[str]:
    """As in --channels, but one subject's channel name is never another's number."""
    names = [channel.name for channel in recording.all_channels]
    by_name = folded(word) in every or recording.parts[0].source.is_by_transmitter
    for wanted in (word, re.split(r"[\s+/|]+", word)):
        with suppress(IctalError):
            return [names[i] for i in choose(names, wanted, recording.subject, by_name=by_name)]
    return []
