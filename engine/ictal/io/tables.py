"""Users' tables, as Excel and people save them, read as text with their row numbers.

pandas is not the parser, because it guesses types (`007` becomes 7, `NA` nothing) and forgets
the line that a row came from.
"""

from __future__ import annotations

import codecs
import csv
import hashlib
import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ictal.errors import IctalError
from ictal.io.channels import folded
from ictal.io.locations import Location, PathLike
from ictal.io.remote_files import file_at, file_size, open_file
from ictal.io.source import lenient_utf8
from ictal.io.waiting import each

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "PathLike | pd.DataFrame"
Lines: TypeAlias = Iterator[tuple[int, list[str]]]

MAX_BYTES = 2**28  # of the file, and of a workbook once it is unpacked
MAX_ROWS = 2**20
MAX_COLUMNS = 1024
HEADER_WITHIN = 200  # rows
DELIMITERS = ",\t;"
OWN_ANNOTATIONS = "annotations"  # in place of a table: those inside the recordings
BIDS_EVENTS = "_events.tsv"

_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "mac_roman",
)
_LAST_LINE = "\ud800"  # no decoded file holds it, so only an open quote can take it into a cell
_DECIMAL = re.compile(r"\d+([.,])\d+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'’ _]\d{2,3})*[.,'’ _]\d{3}(?:[.,]\d*)?$")
_UNIT = re.compile(r" ?[(\[]([^()\[\]]*)[)\]]$|[ _](s|secs?|seconds|ms|min|minutes|h|hours)$")
_GUARDED_FORMULA = re.compile(r"^'(?='*[=+\-@\t\r])")

_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("m", "min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
    **dict.fromkeys(("d", "days"), 86400.0),
}
_NOT_TIME = ("sample", "samples", "points", "frames", "epoch", "epochs")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ELAPSED = re.compile(r"(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_CLOCK = re.compile(
    r"(\d{1,4})[-/. ](\d{1,2}|[a-z]{3,9})[-/. ](\d{2,4}|\d)[t ,_]+"
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(am|pm)?"
)


@dataclass(frozen=True)
class Table:
    """Each row is its number as a spreadsheet shows it, and its text by column."""

    name: str
    units: dict[str, str]  # for each column that is there, the unit in its header, or ""
    rows: list[tuple[int, dict[str, str]]]
    delimiter: str

    def error(self, row: int, cause: str) -> IctalError:
        return IctalError(f"{self.name}, row {row}: {cause}.")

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
        text = unicodedata.normalize("NFKC", text)
        if (found := _THOUSANDS.fullmatch(text)) and found[1] not in self._decimal_marks:
            raise ValueError(
                f"the {found[1]!r} in {text} could mark thousands or decimals; write numbers "
                "without separators and with a decimal point"
            )
        if not re.fullmatch(r"[+-]?(\d{1,20}([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,2})?", text):
            remedy = (
                "write it without thousands separators" if _GROUPED.match(text) else "correct it"
            )
            raise ValueError(f"{text[:40]!r} is not a number; {remedy}")
        return float(text.replace(",", "."))

    def time(self, column: str, text: str, day_first: bool) -> float | datetime:
        """Elapsed seconds, or a clock time. Raises ValueError with the cause and the remedy."""
        text = text.lower()
        if ":" not in text:
            if not text:
                raise ValueError(f"it has no {column}; fill it in")
            if self.units[column] in _NOT_TIME:
                raise ValueError(f"{column} is in {self.units[column]}; give it in seconds")
            return self.number(text) * _SECONDS_IN.get(self.units[column], 1.0)
        if found := _ELAPSED.fullmatch(text):
            return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
        if found := _CLOCK.fullmatch(text):
            try:
                return _clock_time(found, day_first)
            except (ValueError, OverflowError):
                raise ValueError(f"{text!r} is not a possible date; correct it") from None
        raise ValueError(
            f"{column} {text[:40]!r} is not clear; write seconds, h:mm:ss, or a date and time on "
            "the recording's clock such as 2024-03-01 14:05:00"
        )


def _clock_time(found: re.Match[str], day_first: bool) -> datetime:
    first, middle, last, hour, minute, second, half = found.groups()
    month = int(middle) if middle.isdigit() else _MONTHS.index(middle[:3]) + 1
    if len(first) == 4:
        year, day = int(first), int(last)
    else:
        year, day = int(last), int(first)
        if year < 100:
            year += 1900 if year >= 85 else 2000
        if middle.isdigit() and not day_first:
            day, month = month, day
    if half and not 1 <= int(hour) <= 12:
        raise ValueError
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half == "pm" else 0)
    seconds = float((second or "0").replace(",", "."))
    return datetime(year, month, day, hours, int(minute)) + timedelta(seconds=seconds)


def read_table(
    source: TableSource,
    *,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
    names: Iterable[str] = (),
) -> Table:
    """Read CSV, TSV, xlsx or a DataFrame.

    `columns` gives the other spellings of each column, best first; a row has "" for one that is
    absent. The header is the first row that has all of `required`. Other columns are kept under
    their own names in lower case. `names` that the table may hold settle its code page.
    """
    is_frame = hasattr(source, "itertuples")
    if not is_frame and not isinstance(source, str | os.PathLike | Location):
        raise IctalError(
            f"A value of type {type(source).__name__} was given where a table is wanted; give a "
            f"path or a DataFrame, with the columns {' and '.join(required)}."
        )
    name = "The table" if is_frame else str(Location(source))
    for delimiter, lines in [("", _frame_lines(source))] if is_frame else _readings(source, names):
        for _, cells in islice(lines, HEADER_WITHIN):
            header = _header(cells, columns)
            if set(required) <= header.keys() and not _is_comment(cells):
                _refuse_repeats(name, cells, header, columns)
                units = {column: unit for column, (_, unit) in header.items()}
                table = Table(name, units, [], delimiter)
                table.rows.extend(_rows(table, lines, header, columns, len(cells)))
                return table
    raise IctalError(
        f"{name} has no header row with {' and '.join(required)}; name its columns "
        f"{', '.join(list(columns)[:6])} and so on."
    )


def fingerprint(source: TableSource | None) -> str | None:
    """What run.json keeps of labels or another table, so that an edited one is another setting.

    It is a hash of the contents: of a DataFrame, a file, or the events files in a folder. What
    names nothing, such as the word `annotations`, stands for itself.
    """
    if source is None:
        return None
    digest = hashlib.sha256()
    if hasattr(source, "to_csv"):
        digest.update(source.to_csv().encode(errors="replace"))
    elif not (place := Location(source)).exists():
        return str(place)
    elif place.is_folder():
        if str(source) == OWN_ANNOTATIONS:
            return OWN_ANNOTATIONS
        names = events_files(place)
        marks = each(fingerprint, (place / name for name in names), at_once=place.is_remote)
        for name, mark in zip(names, marks, strict=True):
            digest.update(f"{name!a}{mark}".encode())
    else:  # it may be a whole recording, with annotations
        file = file_at(place)
        with place.explained("read"), open_file(file, range(file_size(file))) as stream:
            digest = hashlib.file_digest(stream, "sha256")
    return digest.hexdigest()[:16]


def same_table(earlier: object, now: object) -> bool:
    """Whether two fingerprints agree. 0.1.0 also stored a name, alone or before a shorter hash."""
    if not (isinstance(earlier, str) and isinstance(now, str)) or OWN_ANNOTATIONS in (earlier, now):
        return earlier == now
    digest = re.search(r"(?:^| )([0-9a-f]{12,16})$", earlier)
    return digest is None or now.startswith(digest[1])


def events_files(folder: Location) -> list[str]:
    """By their paths from the folder."""
    if folder.is_local:
        paths = [path.relative_to(folder.path) for path in folder.path.rglob(f"*{BIDS_EVENTS}")]
    else:
        paths = [Path(name) for name in folder.stamps() if name.endswith(BIDS_EVENTS)]
    return [path.as_posix() for path in sorted(paths) if path.name[0] != "."]


def _is_comment(cells: list[str]) -> bool:
    """A first column that is headed `#` only numbers the rows."""
    return cells[0].startswith("#") and (cells[0] != "#" or not any(cells[1:]))


def _spelling(cell: str) -> tuple[str, str]:
    text = folded(cell[:200])
    unit = _UNIT.search(text)
    name = re.sub(r"[ _-]+", "_", text[: unit.start()] if unit else text)
    return name, (unit[1] or unit[2] or "").strip() if unit else ""


def _header(cells: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, tuple[int, str]]:
    """Each column's position and unit."""
    spelled = reversed(list(enumerate(map(_spelling, cells[:MAX_COLUMNS]))))
    header = {name: (position, unit) for position, (name, unit) in spelled if name}
    for column, others in columns.items():
        if found := next((name for name in (column, *others) if name in header), None):
            header[column] = header.pop(found)
    return dict(sorted(header.items(), key=lambda item: item[1]))


def _refuse_repeats(
    name: str, cells: list[str], header: dict[str, tuple[int, str]], columns: Iterable[str]
) -> None:
    keys = [folded(cell) for cell in cells]
    for column in columns:
        if column in header and keys.count(key := keys[header[column][0]]) > 1:
            raise IctalError(f"{name} has two columns named {key}; remove or rename one.")


def _rows(
    table: Table, lines: Lines, header: dict[str, tuple[int, str]], known: Iterable[str], width: int
) -> Iterator[tuple[int, dict[str, str]]]:
    blank = dict.fromkeys([*known, *islice(header, 64)], "")
    places = {column: place for column, (place, _) in header.items() if column in blank}
    for count, (number, cells) in enumerate(lines):
        if count >= MAX_ROWS:
            raise IctalError(f"{table.name} has more than {MAX_ROWS:,} rows; split it.")
        # `#12` with its other cells filled is an animal, and `# note` is a note.
        if not any(cells) or (
            cells[0].startswith("#") and (cells[0][1:2].isspace() or not any(cells[1:]))
        ):
            continue
        if any(cells[width:]):
            raise table.error(
                number, "it has more cells than the header; put quotes round text with a comma"
            )
        filled = {column: cells[place] for column, place in places.items() if place < len(cells)}
        yield number, blank | {k: _GUARDED_FORMULA.sub("", text) for k, text in filled.items()}


def _readings(source: PathLike, names: Iterable[str]) -> Iterator[tuple[str, Lines]]:
    """The ways in which a file might be a table: each sheet, or each delimiter."""
    location = Location(source)
    with location.explained("read"):
        if file_size(file_at(location)) > MAX_BYTES:
            raise IctalError(f"{location} is over 256 MiB, too large for a table; check the name.")
    content = location.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise IctalError(f"{location} is an old or locked Excel file; save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        yield from (("", iter(sheet)) for sheet in _sheets(location, content))
    else:
        text = decoded(content, names)
        yield from ((each, _text_lines(location, text, each)) for each in DELIMITERS)


def decoded(content: bytes, names: Iterable[str] = ()) -> str:
    """A file does not say its code page, so it is the one that spells most of `names` right."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    for zeros, encoding in ((content[1:200:2], "utf-16-le"), (content[0:200:2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return content.decode(encoding, errors="replace")
    accented = [] if content.isascii() else [folded(n) for n in names if not n.isascii()][:100]
    if not accented:
        return lenient_utf8(content)
    others = (content.decode(page, errors="replace") for page in _CODE_PAGES)
    return max(
        chain([lenient_utf8(content)], others),
        key=lambda text: sum(map(folded(text).__contains__, accented)),
    )


def _text_lines(location: Location, text: str, delimiter: str) -> Lines:
    # A stray quote in a note must not swallow the rows below it.
    lines = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in io.StringIO(text, newline="")
    )
    reader = csv.reader(chain(lines, [_LAST_LINE]), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            if cells == [_LAST_LINE]:
                return
            if cells and cells[-1].endswith(_LAST_LINE):
                raise csv.Error(f"a quote is not closed in row {number}")
            if cells:
                yield number, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise IctalError(
            f"{location} is not a readable table ({error}); save it again as CSV or xlsx."
        ) from None


def _sheets(location: Location, content: bytes) -> list[list[tuple[int, list[str]]]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to over 256 MiB")
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not keep
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [list(_sheet_lines(sheet)) for sheet in book.worksheets]
    except Exception as error:  # openpyxl lets the errors of zipfile, zlib and XML through
        raise IctalError(
            f"{location} is not a readable workbook ({error}); save it again as .xlsx or CSV."
        ) from None


def _sheet_lines(sheet: Any) -> Lines:
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), MAX_ROWS), 1):
        if any(cells := [_cell_text(value) for value in row[:MAX_COLUMNS]]):
            yield number, cells


def _frame_lines(frame: Any) -> Lines:
    yield 1, [str(column).strip() for column in frame.columns] or [""]
    filled = frame.astype(object).where(frame.notna(), None)
    for number, row in enumerate(filled.itertuples(index=False), 2):
        yield number, [_cell_text(value) for value in row]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel keeps 25:00:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()
