"""The one writer of tables, in which users' text stays text, and the reader of what it wrote."""

import io
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from ictal.io.locations import Location

# A spreadsheet would run these as formulas. Leading apostrophes count too, so that the one which
# we add can be taken off again.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FIRSTS = set("'=+-@\t\r")
#: Columns that stay text when read, however much a value looks like a number.
TEXT_COLUMNS = ("subject", "group", "channel", "channels", "region", "file", "note", "date")


def write_table(location: Location, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write CSV, or TSV if the name says so. A long table may come in parts."""
    parts = [table] if isinstance(table, pd.DataFrame) else table
    separator = "\t" if location.name.endswith(".tsv") else ","
    location.write_bytes(
        _guarded(part)
        .to_csv(index=False, header=not number, sep=separator, lineterminator="\r\n")
        .encode(errors="backslashreplace")
        for number, part in enumerate(parts)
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


def write_workbook(location: Location, sheets: Mapping[str, pd.DataFrame]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    book = Workbook(write_only=True)
    for name, table in sheets.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]]", "_", name)[:31])
        sheet.freeze_panes = "A2"
        for number, column in enumerate(table.columns, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(len(str(column)) + 2, 10)
        for row in [table.columns, *table.itertuples(index=False)]:
            sheet.append([cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    location.write_bytes(content.getvalue())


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
