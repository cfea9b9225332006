"""A text file, a workbook or a DataFrame as rows of text, numbered as a spreadsheet shows them.

pandas is not the parser, because it guesses types (`007` becomes 7, `NA` nothing) and forgets
the line that a row came from.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ictal.errors import IctalError
from ictal.io.channels import folded
from ictal.io.locations import Location, PathLike
from ictal.io.remote_files import file_at, file_size
from ictal.io.source import lenient_utf8

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "PathLike | pd.DataFrame"
Lines: TypeAlias = Iterator[tuple[int, list[str]]]

MAX_BYTES = 2**28  # of the file, and of a workbook once it is unpacked
MAX_ROWS = 2**20
MAX_COLUMNS = 1024
DELIMITERS = ",\t;|"

_MAX_CELLS = 2**23  # of a workbook, whose empty cells take no room in the file
_LONGEST_LINE = 2**20
_OTHER_ALPHABETS = ("cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253")
_CODE_PAGES = ("cp1250", "cp1254", "mac_roman", *_OTHER_ALPHABETS)
# Western words have an accent here and there. Kana begin with one of three bytes.
_OTHER_ALPHABET = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83]")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]+(\d+)"')
_LAST_LINE = "\ud800"  # no decoded file holds it, so only an open quote can take it into a cell


class Sheet(NamedTuple):
    name: str  # empty but in a workbook
    delimiters: Iterable[str]  # that it might have; only "" where it is in cells already
    lines: Callable[[str], Lines]  # those that are not empty, given a delimiter


def sheets_of(source: TableSource, names: Iterable[str], *, as_shown: bool = False) -> list[Sheet]:
    """`names` that the table may hold settle its code page.

    `as_shown` is for tables in which a blank cell and a date alone have meanings of their own.
    A merged cell is then in each of its rows, and a midnight that is not shown is left out.
    """
    if hasattr(source, "itertuples"):
        return [Sheet("", [""], lambda _: _frame_lines(source, as_shown))]
    location = Location(source)
    with location.explained("read"):
        if file_size(file_at(location)) > MAX_BYTES:
            raise IctalError(f"{location} is over 256 MiB, too large for a table; check the name.")
    content = location.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise IctalError(f"{location} is an old or locked Excel file; save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(location, content, as_shown)
    return [Sheet("", DELIMITERS, partial(text_lines, location, decoded(content, names)))]


def decoded(content: bytes, names: Iterable[str] = ()) -> str:
    """A file does not say its code page: it is the one that spells most of `names`, if any does."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    for zeros, encoding in ((content[1:200:2], "utf-16-le"), (content[0:200:2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return content.decode(encoding, errors="replace")
    unicode = content.decode("utf-8", errors="replace")
    stray = unicode.count("\ufffd")
    if not stray or 4 * stray <= len(unicode) - len(unicode.encode("ascii", errors="ignore")):
        return lenient_utf8(content)
    page = _likely_page(content)
    likely = content.decode(page, errors="replace") if page else lenient_utf8(content)
    accented = list(dict.fromkeys(folded(name) for name in names if not name.isascii()))[:100]
    if not accented:
        return likely
    others = (content.decode(page, errors="replace") for page in _CODE_PAGES)
    return max(
        chain([likely, lenient_utf8(content)], others),
        key=lambda text: sum(map(folded(text).__contains__, accented)),
    )


def _likely_page(content: bytes) -> str | None:
    """None for Western text, whose few accents the detector would take for anything."""
    if not _OTHER_ALPHABET.search(content):
        return None
    from charset_normalizer import from_bytes

    # It judges running text, so it is given the words without the numbers, and enough of them.
    cells = (found[0] for found in re.finditer(rb"[^,;\t\r\n]+", content))
    words = b" ".join(islice((cell for cell in cells if not cell.isascii()), 200))
    matches = from_bytes(b" ".join([words] * 8), cp_isolation=[*_OTHER_ALPHABETS, "cp1250"])
    best = matches.best()
    return best.encoding if best else None


def text_lines(name: object, text: str, delimiter: str) -> Lines:
    def lines() -> Iterator[str]:
        for line in (found[0] for found in _LINE.finditer(text)):
            if len(line) > _LONGEST_LINE:
                raise csv.Error("a line has over a million letters")
            # A stray quote in a note must not swallow the rows below it.
            yield line.replace('"', "") if line[0] == "#" and line.count('"') % 2 else line
        yield _LAST_LINE

    try:
        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if cells == [_LAST_LINE]:
                return
            if cells and cells[-1].endswith(_LAST_LINE):
                raise csv.Error(f"a quote is not closed in row {number}")
            if any(stripped := [cell.strip() for cell in cells]):
                yield number, stripped
    except csv.Error as error:
        raise IctalError(
            f"{name} is not a readable table ({error}); save it again as CSV or xlsx."
        ) from None


def _workbook(location: Location, content: bytes, as_shown: bool) -> list[Sheet]:
    import openpyxl

    def sheet(name: str, lines: list[tuple[int, list[str]]]) -> Sheet:
        return Sheet(name.strip(), [""], lambda _: iter(lines))

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to over 256 MiB")
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not keep
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            room = iter(range(_MAX_CELLS))
            read = _shown_lines if as_shown else _sheet_lines
            return [sheet(each.title, list(read(each, room))) for each in book.worksheets]
    except Exception as error:  # openpyxl lets the errors of zipfile, zlib and XML through
        raise IctalError(
            f"{location} is not a readable workbook ({error}); save it again as .xlsx or CSV."
        ) from None


def _sheet_lines(sheet: Any, room: Iterator[int], as_shown: bool = False) -> Lines:
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    text = _shown_text if as_shown else _cell_text
    for number, row in enumerate(islice(sheet.iter_rows(values_only=not as_shown), MAX_ROWS), 1):
        if any(cells := [text(value) for value in row[:MAX_COLUMNS]]):
            if next(islice(room, len(cells) - 1, None), None) is None:
                raise ValueError(f"it has over {_MAX_CELLS:,} cells")
            yield number, cells


def _shown_lines(sheet: Any, room: Iterator[int]) -> Lines:
    from openpyxl.utils import column_index_from_string

    lines = dict(_sheet_lines(sheet, room, as_shown=True))
    with sheet._get_source() as xml:  # openpyxl gives no merged cells of a read-only sheet
        merged = _MERGED.findall(xml.read())
    numbers = list(lines)
    for letters, top, bottom in merged:
        column = column_index_from_string(letters.decode()) - 1
        if text := lines.get(int(top), [])[column : column + 1]:
            below = numbers[bisect_right(numbers, int(top)) : bisect_right(numbers, int(bottom))]
            for cells in map(lines.__getitem__, below):
                cells += [""] * (column - len(cells))
                cells[column : column + 1] = text
    yield from lines.items()


def _shown_text(cell: Any) -> str:
    is_date = _is_midnight(cell.value) and "h" not in cell.number_format.lower()
    return _cell_text(cell.value.date() if is_date else cell.value)


def _is_midnight(value: object) -> bool:
    return isinstance(value, datetime) and value.year > 1900 and value.time() == time()


def _frame_lines(frame: Any, as_shown: bool) -> Lines:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)  # as groupby leaves the subject
    yield 1, [str(column).strip() for column in frame.columns] or [""]
    filled = frame.astype(object).where(frame.notna(), None)
    # pandas has no type for a date, and shows a frame of midnights as dates.
    moments = (value for value in filled.to_numpy().flat if isinstance(value, datetime))
    are_dates = as_shown and all(map(_is_midnight, moments))
    for number, row in enumerate(filled.itertuples(index=False), 2):
        values = (v.date() if are_dates and isinstance(v, datetime) else v for v in row)
        if any(cells := [_cell_text(value) for value in values]):
            yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel keeps 25:00:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):  # with its days, it cannot be taken for a time of day
        minutes, seconds = divmod(value.seconds + value.microseconds / 1e6, 60)
        return f"{value.days} days {minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()
