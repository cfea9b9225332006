"""The one writer of tables, in which users' text stays text, and the reader of what it wrote."""

import csv
import html
import io
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np
import pandas as pd

from ictal.errors import WriteError, warn
from ictal.io.locations import Location
from ictal.io.tables.sheets import decoded, text_lines
from ictal.io.tables.table import is_number
from ictal.io.tables.time_cells import parsed_date

# A spreadsheet would run these as formulas. Leading apostrophes count too, so that the one which
# we add can be taken off again.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FIRSTS = set("'=+-@\t\r")
#: Columns that stay text when read, however much a value looks like a number.
TEXT_COLUMNS = (
    "subject",
    "group",
    "period",
    "reference_group",
    "reference_period",
    "pool",
    "channel",
    "channels",
    "unit",
    "band",
    "region",
    "file",
    "note",
    "seizure_type",
    "reviewer",
    "date",
)
#: Columns that are written with a decimal point, which a spreadsheet drops from a whole number.
_MEASURE = re.compile("onset|offset|duration|confidence|hours|seconds|_s$")
_TRUTHS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar", "истина"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar", "ложь"), False),
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_SHEET_ROWS, _LONGEST_CELL = 2**20, 2**15 - 1  # Excel's limits
_PART_ROWS = 2**16
_WIDEST_COLUMN = 100  # characters; longer text is wrapped


def write_table(location: Location, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write CSV, or TSV if the name says so. A long table may come in parts."""
    parts = _in_parts(table) if isinstance(table, pd.DataFrame) else table
    separator = "\t" if location.name.endswith(".tsv") else ","
    location.write_bytes(
        _guarded(part)
        .to_csv(index=False, header=not number, sep=separator, lineterminator="\r\n")
        .encode(errors="backslashreplace")
        for number, part in enumerate(parts)
    )


def _in_parts(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """So that its whole text is never held. An empty one still has its header."""
    return (table.iloc[at : at + _PART_ROWS] for at in range(0, max(len(table), 1), _PART_ROWS))


@contextmanager
def unless_open(file: Location) -> Iterator[None]:
    """Windows will not replace a file that Excel has open, which must not cost the other files."""
    try:
        yield
    except WriteError as error:
        if not isinstance(error.__context__, PermissionError):
            raise
        warn(
            f"{file} is out of date, since it is open in another program or is read-only; close "
            f"it, then run `ictal report {file.parent}`."
        )


def parse_written_table(content: bytes) -> pd.DataFrame:
    """A CSV table as it was before `write_table`. Raises ValueError if it is not one."""
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
    )
    for column in table.columns.intersection(TEXT_COLUMNS):
        table[column] = table[column].fillna("")
    return _with_text(table, _unguard)


def as_first_written(content: bytes, names: Iterable[str]) -> Iterator[bytes]:
    """What a table may have been before a spreadsheet saved it in the manner of its country.

    There are two answers, since its dates may be day-first or month-first. `names` that it may
    hold settle its code page.
    """
    text = re.sub(r"^sep=.\r?\n", "", decoded(content, names))
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = [cells for _, cells in text_lines("The table", text, delimiter)]
    header, *rows = lines or [[]]
    columns = list(zip_longest(*rows, fillvalue="")) or [()] * len(header)
    for day_first in (True, False):
        restored = [
            [name, *_restored(name, cells, day_first)]
            for name, cells in zip_longest(header, columns, fillvalue="")
            if name or any(cells)
        ]
        out = io.StringIO()
        csv.writer(out).writerows(zip_longest(*restored, fillvalue=""))
        yield out.getvalue().encode(errors="backslashreplace")


def _restored(name: str, cells: Sequence[str], day_first: bool) -> Iterable[object]:
    filled = [cell for cell in cells if cell]
    if name == "date":
        return (parsed_date(cell, day_first) or cell for cell in cells)
    if name in TEXT_COLUMNS:
        return cells
    if all(cell.lower() in _TRUTHS for cell in filled):
        return (_TRUTHS.get(cell.lower(), "") for cell in cells)
    is_whole = all(cell.lstrip("-").isdigit() for cell in filled) and not _MEASURE.search(name)
    if is_whole or not all(map(is_number, filled)):
        return cells
    return (cell and float(cell.replace(",", ".")) for cell in cells)


class AtLeast(float):
    """A lower bound. A workbook holds it as a number, and shows it after a ≥."""


def write_workbook(location: Location, sheets: Mapping[str, pd.DataFrame]) -> None:
    """openpyxl lays it out. It takes seconds over a study's cells, so the rows are put in here."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    book, rows = Workbook(), {}
    book.active["A1"].number_format = '"≥ "0.00'
    bound = f' s="{book.active["A1"].style_id}"'
    book.remove(book.active)
    for place, (name, table) in enumerate(sheets.items(), 1):
        if len(table) >= _MOST_SHEET_ROWS:
            note = f"A sheet cannot hold these {len(table):,} rows; the CSV files have them."
            table = pd.DataFrame({"note": [note]})
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31])
        sheet.freeze_panes = "A2"
        columns = []
        for number, (heading, column) in enumerate(table.items(), 1):
            letter, values = get_column_letter(number), [heading, *column.tolist()]
            longest = max(len(each) if isinstance(each, str) else 0 for each in values[:200])
            shape = sheet.column_dimensions[letter]
            shape.width, style = min(max(longest + 2, 10), _WIDEST_COLUMN), ""
            if longest > _WIDEST_COLUMN:
                shape.alignment = Alignment(wrap_text=True)
                style = f' s="{shape.style_id}"'
            styles = (bound if isinstance(each, AtLeast) else style for each in values)
            cells = enumerate(zip(styles, map(_cell, values), strict=True), 1)
            columns.append(
                [cell and f'<c r="{letter}{row}"{own}{cell}</c>' for row, (own, cell) in cells]
            )
        if columns:  # so that it states its size, which some readers go by
            sheet.cell(len(table) + 1, len(columns))
        lines = enumerate(map("".join, zip(*columns, strict=True)), 1)
        text = "".join(f'<row r="{row}">{line}</row>' for row, line in lines)
        rows[f"xl/worksheets/sheet{place}.xml"] = f"<sheetData>{text}</sheetData>".encode()
    empty, full = io.BytesIO(), io.BytesIO()
    book.save(empty)
    with ZipFile(empty) as parts, ZipFile(full, "w", ZIP_DEFLATED, compresslevel=1) as out:
        for name in parts.namelist():
            before, *after = re.split(
                rb"<sheetData ?/>|<sheetData>.*</sheetData>", parts.read(name)
            )
            out.writestr(name, before + rows[name] + after[0] if name in rows else before)
    location.write_bytes(full.getvalue())


def _cell(value: Any) -> str:
    """A cell's XML after its address. Text is marked as such, so that it is never a formula."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int | float) and math.isfinite(value):
        return f"><v>{value}</v>"
    if pd.isna(value) or value == "":
        return ""
    text = html.escape(_NOT_XML.sub("\ufffd", str(value)[:_LONGEST_CELL]), quote=False)
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'


def sheet_names(workbook: bytes) -> list[str]:
    """None if it is not a workbook. This does not wait for its cells to be read."""
    try:
        with ZipFile(io.BytesIO(workbook)) as parts:
            sheets = ElementTree.fromstring(parts.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    except (BadZipFile, KeyError, ElementTree.ParseError, zlib.error):
        return []
    return [sheet.get("name", "") for sheet in sheets]


def _guarded(table: pd.DataFrame) -> pd.DataFrame:
    return _with_text(table, lambda text: "'" + text if _FORMULA.match(text) else text)


def _unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _with_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """Apply a change to the headers and to every cell that holds text."""

    def changed(value: object) -> object:
        return change(value) if isinstance(value, str) else value

    table = table.copy(deep=False)
    for column, kind in table.dtypes.items():
        if kind.kind in "OU":
            # Few tables hold any such text, and looking is ten times as quick as mapping.
            cells = table[column].to_numpy(object).tolist()
            firsts = {cell[:1] for cell in cells if isinstance(cell, str)}
            if firsts.isdisjoint(_FIRSTS):
                table[column] = table[column].infer_objects()
            else:
                table[column] = table[column].map(changed)
    return table.rename(columns=changed)
