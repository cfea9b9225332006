"""Seizures by the grade and type that a reviewer gave them, for each subject and period."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from ictal.io.labels.grades import is_described
from ictal.results.observed import Observed
from ictal.study.outcomes import PERIOD_COLUMNS, per_day, periods_of

COLUMNS = {
    **{name: PERIOD_COLUMNS[name] for name in ("subject", "group", "period")},
    "grade": "On Racine's scale. Empty for the seizures that were given none.",
    "seizure_type": "The lab's own. Empty for the seizures that were given none.",
    "seizures": "Those of this grade and type that began in the period.",
    "seizures_per_day": PERIOD_COLUMNS["seizures_per_day"],
    "seizure_seconds": PERIOD_COLUMNS["seizure_seconds"],
}
_UNGRADED = -1


def grades_table(subjects: Sequence[Observed]) -> pd.DataFrame:
    """grades.csv, which is empty if no seizure has a grade or a type.

    Every animal has a row for each kind that any had, so that a mean of rows includes the zeros.
    """
    if not any(is_described(subject.seizures) for subject in subjects):
        return pd.DataFrame(columns=list(COLUMNS))
    kinds = [_kinds(subject.seizures) for subject in subjects]
    every, rows = sorted({kind for own in kinds for kind in own}), []
    for subject, own, periods in zip(subjects, kinds, periods_of(subjects), strict=True):
        onsets, durations = (subject.seizures[c].to_numpy(float) for c in ("onset", "duration"))
        for name, period in periods.items():
            lengths: dict[tuple[int, str], list[float]] = {kind: [] for kind in every}
            for kind, length, place in zip(own, durations, period.index(onsets), strict=True):
                if place >= 0:
                    lengths[kind].append(length)
            whose = subject.recording.subject, subject.recording.group, name
            scored = subject.scored & period
            for kind, found in lengths.items():
                counts = len(found), per_day(len(found), scored), round(math.fsum(found), 3)
                rows.append((*whose, *kind, *counts))
    table = pd.DataFrame(rows, columns=list(COLUMNS)).round(6)
    return table.assign(grade=table["grade"].astype("Int64").replace(_UNGRADED, pd.NA))


def _kinds(seizures: pd.DataFrame) -> list[tuple[int, str]]:
    grades = seizures["grade"].fillna(_UNGRADED).tolist()
    return list(zip(grades, seizures["seizure_type"].tolist(), strict=True))
