"""What the user knows of the channels: which are bad, where each lies, and which were marked."""

from __future__ import annotations

import re
from collections.abc import Iterator
from numbers import Integral

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import ChannelChoice, choose, folded
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.remote_files import location_of
from ictal.io.tables import Table, TableSource, read_tables
from ictal.io.tables.headings import CHANNEL, SUBJECT, Columns
from ictal.io.tables.places import Places, find_by_contents
from ictal.io.tables.table import ANSWERS, Cells, Unheaded, is_number

_CHANNEL = [
    "channel",
    "name",
    *CHANNEL,
    "label",
    "(?:contact|electrode|lead)(?:name|label|id)?",
]
_REGION = [
    "region",
    "roi",
    "(?:brain|anatomical)?(?:region|area|parcel|structure|location)(?:name)?",
]
_UNKNOWN = ("", "n/a")
#: BIDS channel types that are no brain signal, whatever the channel is called.
_OTHER_TYPES = {"ecg", "emg", "eog", "heog", "veog", "trig", "misc", "audio", "resp", "adc", "dac"}
_BIDS_SIGNAL = re.compile(r"_(ieeg|eeg)\.\w+$", re.IGNORECASE)

#: By the heading of each marking, whether each channel has it; None where that is not known. A
#: channel that is not listed does not have it.
Markings = dict[str, dict[str, bool | None]]

_PLAIN = "marked"  # the marking of a plain list
_NAMES = "(?:channel|contact|electrode)s?"
_MARKING = "(?:marked|resected|resection|ablated|soz|onset)+"
_LIST = f"{_MARKING}(?:{_NAMES})?|{_NAMES}"
_UNANSWERED = ("n/a", "na", "nan", "?", "unknown")


# Bad channels


def without_bad_channels(
    recordings: list[Recording], named: ChannelChoice | None, table: TableSource | None
) -> list[Recording]:
    """Leave out those that are named, or marked bad in a table or else in BIDS side files."""
    meant = named_channels(recordings, named, "--bad-channels")
    statuses = None if table is None else _read_statuses(table, recordings, "status")
    for each in statuses or []:  # side files were not given, and have what BIDS asks for
        each.warn_of_unused()
    kept = []
    for number, recording in enumerate(recordings):
        sides = (_read_statuses(side, [recording]) for side in _side_files(recording))
        tables = [statuses] if statuses else sides
        bad = meant[number].union(*(_marked_bad(t, recording) for t in tables))
        kept.append(
            recording.take(i for i, n in enumerate(recording.names) if folded(n) not in bad)
        )
    return kept


def named_channels(
    recordings: list[Recording], named: ChannelChoice | None, option: str
) -> list[set[str]]:
    """For each recording, the folded names of the channels that an option means."""
    items = [] if named is None else [named] if isinstance(named, str | int | Integral) else named
    every = {folded(channel.name) for r in recordings for channel in r.all_channels}
    words = [
        word
        for text in map(str, items)
        for word in ([text] if folded(text) in every else re.split("[,;]", text))
        if word.strip()
    ]
    matches = {word: [_meant(word, r, every) for r in recordings] for word in words}
    if unknown := [word for word, names in matches.items() if not any(names)]:
        raise IctalError(
            f"{option} names {unknown[0].strip()!r}, which no recording has; `ictal info` lists "
            "the channels."
        )
    return [set().union(*(own[n] for own in matches.values())) for n in range(len(recordings))]


def _meant(word: str, recording: Recording, every: set[str]) -> set[str]:
    """As in --channels, but one subject's channel name is never another's number or pattern."""
    names = [folded(channel.name) for channel in recording.all_channels]
    if folded(word) in every:
        return {folded(word)}
    try:
        return {names[index] for index in choose(names, word, recording.subject)}
    except IctalError:
        return set()


def _side_files(recording: Recording) -> list[Location]:
    """BIDS keeps `…_channels.tsv` beside `…_ieeg.edf`."""
    sources = (part.source for part in recording.parts if _BIDS_SIGNAL.search(part.source.path))
    files = map(location_of, sources)
    sides = [file.parent / _BIDS_SIGNAL.sub("_channels.tsv", file.name) for file in files]
    return [side for side in sides if side.is_file()]


def _read_statuses(source: TableSource, recordings: list[Recording], *required: str) -> list[Table]:
    return _read_tables(source, {"status": ["status"], "type": ["type"]}, recordings, *required)


def _marked_bad(tables: list[Table], recording: Recording) -> set[str]:
    names = {folded(channel.name) for channel in recording.all_channels}
    bad, other, rows = set(), set(), list(_rows_of(tables, recording))
    title = rows[0][0].name if rows else tables[0].name
    if not any(folded(row["channel"]) in names for table in tables for _, row in table.rows):
        warn(f"{title} lists no channel of {recording.subject}, so it leaves none out.")
    for table, number, row in rows:
        status = folded(row["status"])
        if status not in ("good", "bad", *_UNKNOWN):
            raise table.error(number, f"the status is {row['status']!r}; give good or bad")
        if status == "bad":
            bad.add(folded(row["channel"]))
        elif folded(row["type"]) in _OTHER_TYPES:
            other.add(folded(row["channel"]))
    if absent := sorted(bad - names):
        warn(
            f"{title} marks {', '.join(absent)} as bad, but {recording.subject} has no such "
            "channel; check the names against `ictal info`."
        )
    return bad | other


# Regions


def read_regions(source: TableSource, recordings: list[Recording]) -> dict[str, dict[str, str]]:
    """By subject, each channel's region. Without a subject, a row holds for all of them."""
    tables = _read_tables(source, {"region": _REGION}, recordings, "region")
    for table in tables:
        table.warn_of_unused()
    rows = [row for table in tables for _, row in table.rows]
    spelling = {folded(row["region"]): row["region"] for row in reversed(rows)}
    title = tables[0].name if len(tables) == 1 else source
    regions: dict[str, dict[str, str]] = {recording.subject: {} for recording in recordings}
    for recording in recordings:
        names = {folded(name): name for name in recording.names}
        for table, number, row in _rows_of(tables, recording):
            name, key = names.get(folded(row["channel"])), folded(row["region"])
            if name and key not in _UNKNOWN:
                earlier = regions[recording.subject].setdefault(name, spelling[key])
                if folded(earlier) != key:
                    raise table.error(number, f"{name} is already in {earlier}; give it one region")
    if not any(regions.values()):
        raise IctalError(
            f"{title} gives a region to none of the recordings' channels; use the subjects "
            "and channel names that `ictal info` lists."
        )
    for recording in recordings:
        if missing := [n for n in recording.names if n not in regions[recording.subject]]:
            warn(
                f"{title} has no region for {', '.join(missing)} of {recording.subject}, so "
                "they are in the tables of channels only."
            )
    return regions


# Channels that clinicians marked, or that were resected


def read_marked(source: TableSource, recordings: list[Recording]) -> dict[str, Markings]:
    """By subject. Without a subject, a row holds for each one that has the channel."""
    names = {r.subject: {folded(c.name): c.name for c in r.all_channels} for r in recordings}
    every = {name for own in names.values() for name in own}

    def unheaded(rows: list[list[str]]) -> list[str] | None:
        """A bare list, down a column or along a line."""
        cells = [folded(cell) for row in rows for cell in row if cell]
        is_list = cells and cells[0] in every and 2 * sum(c in every for c in cells) > len(cells)
        return ["channel"] if is_list else None

    columns = {"channel": [*_CHANNEL, _LIST], "seizure": ["seizure(?:id|number|no)?"]}
    tables = _read_tables(source, columns, recordings, unheaded=unheaded)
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
    cells = [cell for cell in cells if cell and cell not in _UNANSWERED]
    return 2 * sum(cell in ANSWERS for cell in cells) > len(cells)


def _answer(table: Table, number: int, row: Cells, column: str) -> bool | None:
    word = _word(row[column]) or "no"
    if word not in ANSWERS and word not in _UNANSWERED:
        cause = f"{table.headings[column].text!r} is {row[column]!r}; give yes, no or n/a"
        raise table.error(number, cause)
    return ANSWERS.get(word)


def _word(text: str) -> str:
    """A spreadsheet may show 1 as 1.0 or 1,00."""
    word = folded(text)
    return f"{float(word.replace(',', '.')):g}" if is_number(word) else word


# Any table of channels


def _read_tables(
    source: TableSource,
    columns: Columns,
    recordings: list[Recording],
    *required: str,
    unheaded: Unheaded = lambda rows: None,
) -> list[Table]:
    """A table of channels, in which a row's subject, if it has one, is spelled as ictal's."""
    places = Places(recordings)
    tables = read_tables(
        source,
        columns={"channel": _CHANNEL, **columns, "subject": SUBJECT},
        required=["channel", *required],
        names=[name for each in recordings for name in (each.subject, *each.names)],
        unheaded=unheaded,
        usual=", ".join(["channel", *required]),
    )
    for table in tables:
        find_by_contents(table, "subject", places.subjects)
        # Among sheets that are named for subjects, one with another name is another subject's.
        is_named = any(places.subjects(each.sheet) for each in tables)
        for _, row in table.rows:
            name = row["subject"] or (table.sheet if is_named else "")
            found = places.subjects(name) if name else []
            row["subject"] = found[0].subject if len(found) == 1 else name
    return tables


def _rows_of(tables: list[Table], recording: Recording) -> Iterator[tuple[Table, int, Cells]]:
    rows = ((table, number, row) for table in tables for number, row in table.rows)
    return (each for each in rows if each[2]["subject"] in ("", recording.subject))
