"""The study's tables in a results folder: a few CSV files, and a workbook of everything."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import pandas as pd

from ictal.errors import IctalError, warn
from ictal.io.design import Design
from ictal.io.design_tables import as_time_of_day
from ictal.io.locations import Location
from ictal.results.events import clock_time
from ictal.results.folder import Results
from ictal.results.observed import Observed, observed
from ictal.results.review import Review, open_review
from ictal.results.tables import (
    parse_written_table,
    sheet_names,
    unless_open,
    write_table,
    write_workbook,
)
from ictal.study import effects, grades, outcomes
from ictal.study.references import baseline_of

PERIODS, GROUPS, EFFECTS, WORKBOOK = "periods.csv", "groups.csv", "effects.csv", "study.xlsx"
GRADES = "grades.csv"  # only where a reviewer gave grades or types
_COLUMNS = {
    PERIODS: outcomes.PERIOD_COLUMNS,
    GROUPS: outcomes.GROUP_COLUMNS,
    EFFECTS: effects.COLUMNS,
    GRADES: grades.COLUMNS,
}
_SHEETS = ("periods", "groups", "effects", "seizures", "daily", "exclusions", "about")


class Study(NamedTuple):
    subjects: list[Observed]
    periods: pd.DataFrame
    groups: pd.DataFrame
    effects: pd.DataFrame

    @classmethod
    def of(cls, subjects: list[Observed]) -> Study:
        periods = outcomes.periods_table(subjects)
        groups = outcomes.groups_table(periods)
        return cls(subjects, periods, groups, effects.effects_table(periods))

    @property
    def methods(self) -> str:
        sentences = [outcomes.METHODS]
        if self.periods.responder.notna().any():
            sentences.append(
                f"A responder's rate fell by {outcomes.RESPONSE_PERCENT}% or more from the period "
                f"'{baseline_of(self.periods)}'; an animal with no seizure in that period "
                "could not be one."
            )
        if lights := self.subjects[0].recording.design.lights:
            on, off = map(as_time_of_day, lights)
            sentences.append(f"The lights were on from {on} to {off}.")
        return " ".join([*sentences, effects.methods_of(self.effects)]).strip()


def is_study(results: Results) -> bool:
    """Whether its counts are an outcome, and the user has given a design or any group."""
    return results.declared.study and any(
        each.group or each.design != Design() for each in results.recordings
    )


def subjects_of(results: Results, review: Review) -> list[Observed]:
    """None where an old folder no longer says which time was scored. Its report is still made."""
    try:
        return observed(results, review)
    except IctalError as error:
        if is_study(results):
            warn(f"There are no tables by period and group: {error}")
        return []


def write_study(results: Results, review: Review | None, *, workbook: bool = True) -> None:
    """Bring the tables up to date with the folder's events, review and design.

    The earlier ones go first, so that whatever stops this leaves none that is out of date.
    """
    folder = results.location
    in_the_way = _remove_ours(folder)
    if not is_study(results):
        return
    review = review or open_review(results)
    if not (subjects := subjects_of(results, review)):
        return
    study = Study.of(subjects)
    tables = {PERIODS: study.periods, GROUPS: study.groups, EFFECTS: study.effects}
    if len(graded := grades.grades_table(subjects)):
        tables[GRADES] = graded
    for name in sorted({*tables, WORKBOOK} & {*in_the_way}):
        warn(
            f"{folder / name} is not as ictal writes it, so it was left alone and does not hold "
            f"this study's result; rename or move it, then run `ictal report {folder}`."
        )
    for name, table in tables.items():
        if name not in in_the_way:
            with unless_open(folder / name):
                write_table(folder / name, table)
    if workbook and WORKBOOK not in in_the_way:
        seizures = pd.concat([subject.seizures for subject in subjects], ignore_index=True)
        rest = seizures, review.counts(), _exclusions(results), _about(results, study, tables)
        sheets = {name.removesuffix(".csv"): table for name, table in tables.items()}
        sheets |= dict(zip(_SHEETS[-len(rest) :], rest, strict=True))
        with unless_open(folder / WORKBOOK):
            write_workbook(folder / WORKBOOK, sheets)


def written_effects(folder: Location) -> pd.DataFrame | None:
    """effects.csv, where the folder has ours and it holds a comparison."""
    if not _is_ours(file := folder / EFFECTS):
        return None
    table = parse_written_table(file.read_bytes())
    return table if len(table) else None


def _remove_ours(folder: Location) -> list[str]:
    """Returns the names under which users keep files of their own, such as a table of periods."""
    others = []
    for file in folder.children():
        if file.name in (*_COLUMNS, WORKBOOK):
            with unless_open(file):
                if _is_ours(file):
                    file.remove()
                else:
                    others.append(file.name)
    return others


def _is_ours(file: Location) -> bool:
    """A spreadsheet may have saved it again. One with a column or a sheet added is the user's."""
    try:
        content = file.read_bytes()
    except IctalError:
        return False
    if file.name == WORKBOOK:
        return [name for name in sheet_names(content) if name != "grades"] == list(_SHEETS)
    header = re.findall(r'[^,;\t"\r]+', content.partition(b"\n")[0].decode("utf-8-sig", "replace"))
    known = list(_COLUMNS[file.name])
    return header[:7] == known[:7] and set(header) <= set(known)


def _exclusions(results: Results) -> pd.DataFrame:
    """A time is empty where the exclusion has no such end."""
    rows = []
    for recording in results.recordings:
        for channel, *ends, reason in recording.design.exclusions:
            seconds = [end if math.isfinite(end) else math.nan for end in ends]
            clock = [clock_time(recording, end) if math.isfinite(end) else "" for end in ends]
            rows.append((recording.subject, channel, *seconds, *clock, reason))
    columns = ["subject", "channel", "onset", "offset", "start_time", "end_time", "reason"]
    return pd.DataFrame(rows, columns=columns)


def _about(results: Results, study: Study, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [
        ("methods", "detection", results.record["methods"]),
        ("methods", "study", study.methods),
        ("methods", "", "The paragraph in report.html also describes any review and exclusions."),
        ("seizures", "", "Those that were counted, after any review and the exclusions."),
        ("daily", "", "As daily.csv. Times in every sheet are seconds, unless they are hours."),
        ("exclusions", "", "An empty channel is all of them, and an empty time has no limit."),
    ]
    for name, table in tables.items():
        sheet = name.removesuffix(".csv")
        rows += [(sheet, column, _COLUMNS[name][column]) for column in table]
    return pd.DataFrame(rows, columns=["sheet", "column", "meaning"])
