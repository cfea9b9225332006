"""A seizure's grade on Racine's scale, and its type in the lab's own words."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ictal.errors import listed, warn
from ictal.io.labels import words
from ictal.io.tables.table import Cells, Table

GRADES = range(8)
_SCALE = "(?:stage|score|scale|grade|class)"
_GRADE = (
    f"(?:modified|max|highest)?racines?(?:seizure)?{_SCALE}?",
    f"(?:seizure|sz|behaviou?r(?:al)?)?(?:severity)?grade|(?:seizure|sz|behaviou?r(?:al)?){_SCALE}",
)
_TYPE = ("(?:seizure|sz)(?:type|kind)|(?:type|kind)of(?:seizure|sz)",)
_NUMERALS = ("0", "i", "ii", "iii", "iv", "v", "vi", "vii")
_VALUE = rf"(?P<value>[0-7](?:[.,]0+)?|{'|'.join(reversed(_NUMERALS))})"
_IN_CELL = re.compile(rf"(?:(?:racine|r|s) ?)?(?:{_SCALE} ?)?{_VALUE}")
# Not `Racine 3 or 4`, `Racine 3-4` or `Racine 3?`, which name no one grade.
_IN_TEXT = re.compile(
    rf"\b(?:racine(?: {_SCALE})?|stage|grade) ?{_VALUE}\b(?! ?(?:\?|[.,]?\d|(?:or|to) |[iv]+\b))"
)
_NONE = ("", "n/a", "na", "nan", "none", "-", "–")


class Description(NamedTuple):
    grade: int | None = None
    seizure_type: str = ""


def most_severe(descriptions: Iterable[Description]) -> Description:
    """Of the parts of one seizure: the highest grade, and the type of the highest that has one."""
    ranked = sorted(descriptions, key=lambda each: 1 if each.grade is None else -each.grade)
    kinds = (each.seizure_type for each in ranked if each.seizure_type)
    return Description(ranked[0].grade, next(kinds, ""))


def description(grade: Any, kind: Any) -> Description:
    """From a row's cells, which may be empty."""
    return Description(None if pd.isna(grade) else int(grade), "" if pd.isna(kind) else kind)


def descriptions(table: pd.DataFrame) -> list[Description]:
    """Of a table's rows, whether or not it has the columns."""
    cells = table.reindex(columns=Description._fields).itertuples(index=False)
    return [description(*row) for row in cells]


def is_described(table: pd.DataFrame) -> bool:
    """Whether any row has a grade or a type."""
    cells = table.reindex(columns=Description._fields)
    return bool((cells.notna() & ~cells.isin([""])).any(axis=None))


def with_descriptions(table: pd.DataFrame, described: Sequence[Description]) -> pd.DataFrame:
    return table.assign(
        grade=pd.array([each.grade for each in described], "Int64"),
        seizure_type=pd.Series([each.seizure_type for each in described], table.index, str),
    )


def annotation(description: Description) -> str:
    """A seizure's text in an EDF+ file, which `described_in` reads back."""
    grade, kind = description.grade, re.sub(r"[\x00-\x1f]", " ", description.seizure_type)
    parts = [words.SEIZURE, *([] if grade is None else [f"grade: {grade}"])]
    return "; ".join([*parts, f"type: {kind}"] if kind else parts)


def described_in(text: str) -> Description:
    """What a label's own words say, as in `seizure (Racine 4)`."""
    if own := words.DESCRIBED.fullmatch(text):
        return Description(int(own["grade"]) if own["grade"] else None, own["type"] or "")
    grades = {_grade(found) for found in _IN_TEXT.finditer(words.words(text))}
    return Description(grades.pop() if len(grades) == 1 else None)


def row_describer(table: Table) -> Callable[[Cells], Description]:
    """A function that describes a row. The table's column of types must have been settled."""
    grade, kind = _claimed(table, _GRADE), _claimed(table, _TYPE)
    grades = {text: _IN_CELL.fullmatch(words.words(text)) for text in table.texts(grade)}
    if odd := sorted(t for t, found in grades.items() if not found and t.lower() not in _NONE):
        warn(
            f"{table.name}: under '{table.headings[grade].text}', {listed(odd, 5)} is no grade, so "
            f"those rows have none; write one whole number from 0 to {GRADES[-1]}."
        )

    def describe(cells: Cells) -> Description:
        said, found = described_in(cells["type"]), grades.get(cells[grade])
        own = "" if cells[kind].lower() in (*_NONE, words.SEIZURE) else cells[kind]
        return Description(_grade(found) if found else said.grade, own or said.seizure_type)

    return describe


def _claimed(table: Table, patterns: Sequence[str]) -> str:
    """The column with such a heading, which then counts as used; or else a key that no row has."""
    among = [*table.unused, *(["type"] if "type" in table else [])]
    fits = [
        (rank, key) for key in among if (rank := table.headings[key].rank(patterns)) is not None
    ]
    key = min(fits)[1] if fits else ""
    if key in table.unused:
        table.unused.remove(key)
    return key


def _grade(found: re.Match[str]) -> int:
    value = found["value"]
    return int(value[0]) if value[0].isdigit() else _NUMERALS.index(value)
