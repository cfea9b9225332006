"""The report's tables of seizures by the grade and the type that a reviewer gave them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ictal.io.labels.grades import is_described
from ictal.reporting.sections import ReportSection, ReportTable
from ictal.results.folder import Results
from ictal.results.review import REVIEWED, Review
from ictal.study.grades import grades_table
from ictal.study.results import GRADES, is_study, subjects_of


def grades_section(results: Results, review: Review) -> ReportSection | None:
    """By group and period in a study, and otherwise by subject."""
    seizures = review.seizures()
    if not is_described(seizures):
        return None
    rows, by, file = seizures.assign(seizures=1), ["subject"], REVIEWED
    if is_study(results) and len(study := grades_table(subjects_of(results, review))):
        rows, by, file = study, ["group", "period"] if any(study.group) else ["period"], GRADES
    tables = []
    if (grades := rows["grade"]).notna().any():
        names = {grade: f"Grade {grade}" for grade in sorted(grades.dropna().unique())}
        caption = f"Seizures by their grade on Racine's scale ({file})."
        tables.append(_counts(rows, by, grades, names, "Not graded", caption))
    if any(kinds := rows["seizure_type"]):
        names = {kind: kind for kind in sorted(set(kinds) - {""})}
        tables.append(_counts(rows, by, kinds, names, "No type", f"Seizures by type ({file})."))
    return ReportSection("Grades and types", tables=tables)


def _counts(
    rows: pd.DataFrame,
    by: list[str],
    values: pd.Series,
    names: dict[Any, str],
    rest: str,
    caption: str,
) -> ReportTable:
    """A column for each of the values that have `names`, and one for the `rest`."""
    masks = [*(values.isin([value]) for value in names), ~values.isin(list(names))]
    # Keys of our own, since a lab's type may be any word.
    columns = {f"count_{place}": rows["seizures"] * mask for place, mask in enumerate(masks)}
    table = rows[by].assign(**columns).groupby(by, sort=False).sum().reset_index()
    return ReportTable.of(table, caption, dict(zip(columns, [*names.values(), rest], strict=True)))
