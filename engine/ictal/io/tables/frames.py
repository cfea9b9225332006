"""A DataFrame as a file that is read as the DataFrame itself would be."""

from __future__ import annotations

import csv
import io
import re
from typing import TYPE_CHECKING

from ictal.io.tables.sheets import sheets_of

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[=+\-@](?![\d.]*$)")


def frame_csv(frame: pd.DataFrame, *, as_shown: bool = False) -> bytes:
    """`to_csv` would add an index, and spell durations and whole numbers in other ways."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for _, cells in sheets_of(frame, (), as_shown=as_shown)[0].lines(""):
        writer.writerow("'" + cell if _FORMULA.match(cell) else cell for cell in cells)
    return text.getvalue().encode("utf-8-sig", errors="replace")
