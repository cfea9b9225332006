"""The user's table of channels that clinicians marked, or that were resected."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import folded
from ictal.io.recording import Recording
from ictal.io.tables import Table, TableSource
from ictal.io.tables.table import ANSWERS, Cells, is_number
from ictal.localisation.planning import CHANNEL_HEADINGS, read_channel_tables

#: By the heading of each marking, whether each channel has it; None where that is not known. A
#: channel that is not listed does not have it.
Markings = dict[str, dict[str, bool | None]]

_PLAIN = "marked"  # the marking of a plain list
_NAMES = "(?:channel|contact|electrode)s?"
_MARKING = "(?:marked|resected|resection|ablated|soz|onset)+"
_LIST = f"{_MARKING}(?:{_NAMES})?|{_NAMES}"
_UNKNOWN = ("n/a", "na", "nan", "?", "unknown")


def read_marked(source: TableSource, recordings: list[Recording]) -> dict[str, Markings]:
    """By subject. Without a subject, a row holds for each one that has the channel."""
    names = {r.subject: {folded(c.name): c.name for c in r.all_channels} for r in recordings}
    every = {name for own in names.values() for name in own}

    def unheaded(rows: list[list[str]]) -> list[str] | None:
        """A bare list, down a column or along a line."""
        cells = [folded(cell) for row in rows for cell in row if cell]
        is_list = cells and cells[0] in every and 2 * sum(c in every for c in cells) > len(cells)
        return ["channel"] if is_list else None

    columns = {"channel": [*CHANNEL_HEADINGS, _LIST], "seizure": ["seizure(?:id|number|no)?"]}
    tables = read_channel_tables(source, columns, recordings, unheaded=unheaded)
    title = tables[0].name if len(tables) == 1 else source
    marked: dict[str, Markings] = {}
    unknown: dict[str, None] = {}
    for table in tables:
        for number, subject, channel, marking, answer in _answers(table, every):
            if subject and subject not in names:
                unknown[subject] = None
                continue
            subjects = [subject] if subject else names
            owners = [each for each in subjects if folded(channel) in names[each]]
            if not owners:
                unknown[f"{channel} of {subject}" if subject else channel] = None
            for owner in owners:
                own = marked.setdefault(owner, {}).setdefault(marking, {})
                if own.setdefault(names[owner][folded(channel)], answer) != answer:
                    cause = f"{channel} has another answer under {marking!r} above; give it one"
                    raise table.error(number, cause)
    if not marked:
        raise IctalError(
            f"{title} names none of the recordings' channels"
            f"{f', only {listed(unknown, 4)}' if unknown else ''}; use the subjects and channel "
            "names that `ictal info` lists."
        )
    if unknown:
        warn(
            f"{title} names {listed(unknown)}, which no recording has, so the agreement leaves "
            "that out; check the names against `ictal info`."
        )
    if missing := [subject for subject in names if subject not in marked]:
        warn(f"{title} lists no channel of {listed(missing)}, so no agreement is given there.")
    for recording in recordings:
        subject = recording.subject
        if all(map(marked.get(subject, {}).get(_PLAIN, {}).get, recording.names)):
            raise IctalError(
                f"{title} marks every channel of {subject}; list only the marked ones, or add a "
                "column of yes and no."
            )
    return marked


def _answers(table: Table, every: set[str]) -> Iterator[tuple[int, str, str, str, bool | None]]:
    """Each row's number, subject and channel, with each marking and its answer."""
    columns = [key for key in table.unused if _holds_answers(table, key)]
    table.excused.update(columns)
    plain = "every row is taken as marked whatever {} says, so if it tells, write yes or no there"
    table.warn_of_unused(None if columns else {".*": plain})
    if len(table.texts("seizure")) > 1:
        warn(f"{table.name}: a marked channel counts for all of a subject's seizures, not for one.")
    for number, row in table.rows:
        answers = {table.headings[key].text: _answer(table, number, row, key) for key in columns}
        text = row["channel"]
        for channel in [text] if folded(text) in every else re.split("[,;]", text):
            if channel.strip():
                for marking, answer in (answers or {_PLAIN: True}).items():
                    yield number, row["subject"], channel.strip(), marking, answer


def _holds_answers(table: Table, column: str) -> bool:
    """By its heading, or since most cells are yes or no and not notes, regions or numbers."""
    if table.headings[column].rank([f"(?:is|in)?{_MARKING}"]) is not None:
        return True
    cells = [_word(row[column]) for _, row in table.rows]
    cells = [cell for cell in cells if cell and cell not in _UNKNOWN]
    return 2 * sum(cell in ANSWERS for cell in cells) > len(cells)


def _answer(table: Table, number: int, row: Cells, column: str) -> bool | None:
    word = _word(row[column]) or "no"
    if word not in ANSWERS and word not in _UNKNOWN:
        cause = f"{table.headings[column].text!r} is {row[column]!r}; give yes, no or n/a"
        raise table.error(number, cause)
    return ANSWERS.get(word)


def _word(text: str) -> str:
    """A spreadsheet may show 1 as 1.0 or 1,00."""
    word = folded(text)
    return f"{float(word.replace(',', '.')):g}" if is_number(word) else word
