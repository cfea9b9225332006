"""A table's header, found below whatever stands above it, and its rows by column."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import dropwhile, islice, takewhile
from typing import Any, NamedTuple, TypeAlias

from ictal.errors import IctalError, listed, warn
from ictal.io.channels import folded
from ictal.io.locations import Location
from ictal.io.tables.headings import Columns, Heading, positions, unit_named
from ictal.io.tables.sheets import MAX_COLUMNS, MAX_ROWS, Lines, Sheet, TableSource, sheets_of

HEADER_WITHIN = 200  # rows
#: A column that a table must have, or several of which it must have one.
Required: TypeAlias = Sequence[str | tuple[str, ...]]
#: Given the first rows of a table that has no header, the headings that they must have, if any.
Unheaded: TypeAlias = Callable[[list[list[str]]], list[str] | None]
ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x", "ok", "✓", "ja", "oui", "si", "wahr"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein", "non", "falsch"), False),
}

_SPARSE = 2**22  # cells, beyond which a table's rows must be about as wide as its header
_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'’ _]\d{2,3})*[.,'’ _]\d{3}(?:[.,]\d*)?$")
_NUMBER = re.compile(r"[+-]?(\d{1,20}([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,3})?")
_FIGURES = re.compile(r"[+-]?\d[\d.,:/ t-]*(?:[ap]m)?", re.IGNORECASE)  # a number, time or date
_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|median)(?: .*:|:)?", re.IGNORECASE)
_FILLER = re.compile(r"[-–—=_0:.]*")  # a rule, or formulas that were dragged below the last row
_DITTO = ('"', "''", "〃", "”", "ditto")
_STATEMENT = re.compile(r"\s*[:=\t][:=\s]*")
_ASIDE = re.compile(r"summary|totals|stat(?:istic)?s|notes|read ?me|key|legend", re.IGNORECASE)
#: The headers of what ictal writes: events, the same for SzCORE, and each kind of simulation.
_OWN_HEADER = re.compile(
    r"subject,onset,offset,duration,start_time,confidence,channels,file,file_onset,"
    r"(?:decision,note,status_epilepticus,(?:excluded,)?(?:counted,grade,seizure_type,reviewer,)?"
    r"(?:class,detector_class,)?|(?:status_epilepticus,)?)(?:frequency_hz,)?(?:reason,)?"
    r"|subject,channel,onset,offset,duration_s,class,.*,file_onset,"
    r"|onset,duration,eventtype,confidence,channels,datetime,recordingduration,(?:frequency_hz,)?"
    r"|subject,onset,offset,(?:pattern(?:,size,faint,focal,focus)?|class,tonic_end|frequency_hz,size),"
    r"|subject,onset,offset,proper_onset,.*,termination_phase,"
)
_GUARDED_FORMULA = re.compile(r"^'(?='*[=+\-@\t\r])")


class Cells(dict[str, str]):
    """A row's text by column. Only what is filled in takes memory."""

    def __missing__(self, column: str) -> str:
        return ""


@dataclass
class Table:
    """One sheet. Each row is its number as a spreadsheet shows it, and its cells."""

    name: str  # for messages
    sheet: str
    delimiter: str
    above: list[list[str]]  # the lines before the header
    #: Those that were asked for, by that name; the others by their heading, as in `spike_rate`.
    headings: dict[str, Heading]
    unused: list[str]
    rows: list[tuple[int, Cells]] = field(default_factory=list)
    #: Of the unused, those that need no warning: ictal's own, and those that had a say after all.
    excused: set[str] = field(default_factory=set)

    def __contains__(self, column: str) -> bool:
        return column in self.headings

    def error(self, row: int, cause: str) -> IctalError:
        return IctalError(f"{self.name}, row {row}: {cause}.")

    def warn(self, rows: Iterable[int], cause: str) -> None:
        """Of these rows, if there are any."""
        if numbers := listed(map(str, rows), 5):
            warn(f"{self.name}, row {numbers}: {cause}.")

    def warn_of_unused(self, remedies: Mapping[str, str] | None = None) -> None:
        warn_of_unused(self.name, self.idle(), remedies)

    def idle(self) -> list[Heading]:
        """The unused columns that the user should hear of."""
        return [self.headings[k] for k in self.unused if k not in self.excused and self.texts(k)]

    @property
    def is_frame(self) -> bool:
        return not (self.delimiter or self.sheet)

    def texts(self, column: str) -> set[str]:
        return {cells[column] for _, cells in self.rows} - {""}

    def take(self, other: str, column: str) -> None:
        """Use an unused column, which its contents have given away, in place of any such."""
        holders: list[dict[str, Any]] = [self.headings, *(cells for _, cells in self.rows)]
        if column not in self:
            self.unused.remove(other)
        for holder in holders:
            moved = {column: holder.pop(other, None), other: holder.pop(column, None)}
            holder.update({key: value for key, value in moved.items() if value})

    def stated(self, patterns: Sequence[str]) -> str:
        """What a line above the header, such as `Animal ID: rat1`, gives for one of these."""
        return next(filter(None, (_stated(cells, patterns) for cells in self.above)), "")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that the table's plainer numbers use, or else those usual with its delimiter."""
        seen = {
            found[1]
            for _, cells in self.rows
            for text in cells.values()
            if (found := _DECIMAL.fullmatch(text)) and not _THOUSANDS.fullmatch(text)
        }
        return seen | {"."} if self.delimiter in ("", ",") else seen or {".", ","}

    def number(self, text: str) -> float:
        """A finite number, with a decimal point or comma. Raises ValueError with the cause."""
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if (found := _THOUSANDS.fullmatch(text)) and found[1] not in self._decimal_marks:
            raise ValueError(
                f"the {found[1]!r} in {text} could mark thousands or decimals; write numbers "
                "without separators and with a decimal point"
            )
        if not is_number(text) or abs(value := float(text.replace(",", "."))) > 1e120:
            remedy = (
                "write it without thousands separators" if _GROUPED.match(text) else "correct it"
            )
            raise ValueError(f"{text[:40]!r} is not a number; {remedy}")
        return value


def warn_of_unused(
    name: str, unused: Sequence[Heading], remedies: Mapping[str, str] | None = None
) -> None:
    """`remedies` has what to do about a column that looks as if it should count, by its pattern."""
    if not unused:
        return
    advice = [
        remedy.format(f"'{heading.text}'")
        for heading in unused
        for pattern, remedy in (remedies or {}).items()
        if heading.rank([pattern]) is not None
    ]
    names = listed((f"'{heading.text[:60]}'" for heading in unused), 30)
    columns = f"columns {names} are" if unused[1:] else f"column {names} is"
    general = "if that is not meant, check the heading"
    warn(f"{name}: the {columns} not used; {'; '.join(dict.fromkeys(advice)) or general}.")


def _stated(cells: list[str], patterns: Sequence[str]) -> str:
    key, *values = _STATEMENT.split("\t".join(cells).strip(), maxsplit=1)
    return values[0].split("\t")[0] if values and Heading.of(key).rank(patterns) is not None else ""


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def is_figures(text: str) -> bool:
    """Whether it is a number, a time or a date, as opposed to words."""
    return bool(_FIGURES.fullmatch(text))


class _Header(NamedTuple):
    delimiter: str
    number: int  # of its row; 0 where there is none
    cells: list[str]


def read_tables(
    source: TableSource,
    *,
    columns: Columns,
    required: Required,
    names: Iterable[str] = (),
    unheaded: Unheaded = lambda rows: None,
    usual: str = "",
    sheet: str = "",
    as_shown: bool = False,
) -> list[Table]:
    """Read CSV, TSV, a DataFrame, or every sheet of a workbook that has the `required` columns.

    `names` that the table may hold settle its code page. `usual` lists its columns for a message.
    Where the pattern `sheet` fits the name of any, the others are other tables. `sheets_of` says
    what `as_shown` does.
    """
    needed = " and ".join(each if isinstance(each, str) else each[0] for each in required)
    is_frame = hasattr(source, "itertuples")
    if not is_frame and not isinstance(source, str | os.PathLike | Location):
        raise IctalError(
            f"A value of type {type(source).__name__} was given where a table is wanted; give a "
            f"path or a DataFrame, with the columns {needed}."
        )
    name = "The table" if is_frame else str(Location(source))
    every = sheets_of(source, names, as_shown=as_shown)
    own = [each for each in every if sheet and re.fullmatch(sheet, folded(each.name))] or every
    sheets = [(each, _header(each, columns, required, unheaded)) for each in own]
    lack = f"has no header row with {needed}"
    if not any(header for _, header in sheets):
        raise IctalError(
            f"{name} {lack}; name its columns {usual or ', '.join(list(columns)[:5])}."
        )
    tables = []
    for each, header in sheets:
        title = f"{name}, sheet {each.name}" if len(every) > 1 else name
        if header:
            tables.append(_table(title, each, header, columns))
        elif not _ASIDE.fullmatch(each.name) and any(
            any(map(is_figures, cells)) for _, cells in each.lines("")
        ):
            warn(f"{title} {lack}, so it is not read; if it should be, head it as the others.")
    return tables


def _header(
    sheet: Sheet, columns: Columns, required: Required, unheaded: Unheaded
) -> _Header | None:
    """The first row that has the columns. A title or a comment may also name one or two."""
    found, failure = [], None
    tops: dict[str, list[list[str]]] = {}
    for delimiter in sheet.delimiters:
        top = tops[delimiter] = []
        try:
            for number, cells in islice(sheet.lines(delimiter), HEADER_WITHIN):
                top.append(cells)
                words = ["" if is_figures(cell) else cell for cell in cells[:MAX_COLUMNS]]
                if sum(map(bool, words)) < len(required):
                    continue
                known = positions([Heading.of(word) for word in words], columns)
                if all(known.keys() & ([r] if isinstance(r, str) else r) for r in required):
                    doubts = len(known) < 2, _is_comment(cells), words != cells[:MAX_COLUMNS]
                    if not (doubts[0] and any(doubts[1:])):
                        # With the wrong delimiter, two headings can run together into a third.
                        header = _Header(delimiter, number, cells)
                        found.append((doubts, number, -len(cells), header))
                    if not any(doubts):
                        break
        except IctalError as error:  # quotes that are wrong for this delimiter
            failure = failure or error
        if found and not any(min(found)[0]):
            break
    if found:
        return min(found)[-1]
    for delimiter, top in tops.items():
        if implied := unheaded([cells for cells in top if not _is_note(cells)]):
            return _Header(delimiter, 0, implied)
    if failure:
        raise failure
    return None


def _is_comment(cells: list[str]) -> bool:
    """A first column that is headed `#` only numbers the rows."""
    return cells[0].startswith("#") and (cells[0] != "#" or not any(cells[1:]))


def _is_note(cells: list[str]) -> bool:
    """`#12` with its other cells filled is an animal, and `# note` is a note."""
    return cells[0].startswith("#") and (cells[0][1:2].isspace() or not any(cells[1:]))


def _table(name: str, sheet: Sheet, header: _Header, columns: Columns) -> Table:
    def below() -> Lines:
        return dropwhile(lambda line: line[0] <= header.number, sheet.lines(header.delimiter))

    # A sheet's header ends with its last heading, though there be notes further to the right.
    width = 0 if header.delimiter else max((len(cells) for _, cells in below()), default=0)
    padded = header.cells + [""] * (width - len(header.cells))
    headings = [Heading.of(cell) for cell in padded[:MAX_COLUMNS]]
    keys = {position: column for column, position in positions(headings, columns).items()}
    typed = [folded(heading.text) for heading in headings]
    if twice := [typed[position] for position in keys if typed.count(typed[position]) > 1]:
        raise IctalError(f"{name} has two columns named {twice[0]}; remove or rename one.")
    _check_size(name, below(), len(headings))
    unused = []
    for position, text in enumerate(typed):
        if position not in keys:
            key = re.sub(r"[ _-]+", "_", text)
            is_free = key and key not in columns and key not in unused
            keys[position] = key if is_free else f"column_{position + 1}"
            unused.append(keys[position])
    top = takewhile(lambda line: line[0] < header.number, sheet.lines(header.delimiter))
    above = [cells for _, cells in top]
    by_key = {keys[position]: heading for position, heading in enumerate(headings)}
    table = Table(name, sheet.name, header.delimiter, above, by_key, unused)
    if own := _OWN_HEADER.match(",".join([*typed, ""])):
        table.excused.update(list(by_key)[: own[0].count(",")])
    _fill(table, below(), header.cells, () if "subject" in table else columns.get("subject", ()))
    for key in [key for key in unused if not by_key[key].text]:
        if table.texts(key):
            by_key[key] = by_key[key]._replace(text=key.replace("_", " "))
        else:
            del by_key[key]
            unused.remove(key)
    return table


def _check_size(name: str, lines: Lines, width: int) -> None:
    """Before any row is kept."""
    cells = 0
    for count, (_, row) in enumerate(lines, 1):
        cells += len(row)
        if count > MAX_ROWS:
            raise IctalError(f"{name} has more than {MAX_ROWS:,} rows; split it.")
        if count * width > max(_SPARSE, 4 * cells):
            raise IctalError(
                f"{name} has over {count:,} rows with far fewer cells than its header; remove "
                "the empty columns, or split it."
            )


def _fill(table: Table, lines: Lines, header: list[str], subject: Sequence[str]) -> None:
    """`subject` is how a line such as `Animal ID: rat2` begins, which holds for those below it."""
    keys, block = list(table.headings), ""
    width = max(len(header), len(keys))
    for number, cells in lines:
        is_short = sum(map(bool, cells)) <= 2 and ":" in cells[0] and not is_figures(cells[0])
        if subject and is_short and (stated := _stated(cells, subject)):
            block = stated
            continue
        if _is_note(cells) or cells == header:  # tables that were pasted together repeat it
            continue
        if _FILLER.fullmatch("".join(cells)):
            continue
        is_a_period = keys[0] == "period" and all(cells[:3]) and len(cells) > 2  # such as `total`
        if _SUMMARY.fullmatch(next(filter(None, cells))) and not is_a_period:
            continue
        if any(cells[width:]):
            # Programs leave the commas in a last column of notes without quotes.
            if not table.delimiter or not re.match(r"[^\W\d_]", cells[width - 1]):
                raise table.error(
                    number, "it has more cells than the header; put quotes round text with a comma"
                )
            cells = [*cells[: width - 1], f"{table.delimiter} ".join(cells[width - 1 :])]
        row = Cells((k, _GUARDED_FORMULA.sub("", t)) for k, t in zip(keys, cells) if t)  # noqa: B905
        if not table.rows and _are_units(table, row):
            continue
        if table.rows:
            row.update({key: table.rows[-1][1][key] for key in row if row[key] in _DITTO})
        if block:
            row["subject"] = block
        table.rows.append((number, row))


def _are_units(table: Table, row: Cells) -> bool:
    """A second line of the header, as LabChart writes it, gives the columns their units."""
    units = {key: unit_named(folded(text).strip("()[].")) for key, text in row.items()}
    if sum(map(bool, units.values())) < min(2, len(row)) or any(map(is_figures, row.values())):
        return False
    is_of_time = bool({"s", "ms", "min"} & set(units.values()))
    if not is_of_time or any(table.headings[key].unit for key in units):
        return False
    for key, unit in units.items():
        table.headings[key] = table.headings[key]._replace(unit=unit)
    return True
