"""Users' tables, as Excel, other programs and people save them.

    sheets        a file or a DataFrame as numbered rows of text
    headings      the ways in which a column may be headed, and the unit that a heading gives
    table         the header found, and the rows by column
    places        the subject and the file that a row is about
    time_cells    one cell as a length of time, a time of day or a date
    spans         a row's start and end, as seconds from its subject's start
    times         the way in which a whole table's times are to be read
    members       the subjects of a row that may be about a group, or all
    days          cells that name a whole day
    stretches     a row's time where it may be open, or outside the recording
    fingerprints  what a run keeps of a table

None of it knows what a row means: `ictal.io.labels` adds what is particular to seizures.
"""

from ictal.io.tables.fingerprints import fingerprint, same_table
from ictal.io.tables.sheets import TableSource
from ictal.io.tables.table import HEADER_WITHIN, Table, read_tables

__all__ = [
    "HEADER_WITHIN",
    "Table",
    "TableSource",
    "fingerprint",
    "read_tables",
    "same_table",
]
