"""The numbers of a cohort's report: each subject's totals, and each group's."""

import numpy as np
import pandas as pd

from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.reporting.health import Health, unseen_times
from ictal.results.daily import calendar_days
from ictal.results.events import STATUS_SECONDS
from ictal.results.windows import DAY, HOUR

#: A day counts as free of seizures only if at least this many of its hours were scored.
WHOLE_DAY_HOURS = 21.6
#: Nor does it if a seizure could have gone unseen, on every scored channel, for longer than this.
MOST_UNSEEN = DAY / 10


def status_epilepticus(seizures: pd.DataFrame) -> pd.DataFrame:
    """By the durations as they stand, which a review may have changed."""
    return seizures[seizures.duration >= STATUS_SECONDS]


def marked_days(
    recordings: list[Recording],
    daily: pd.DataFrame,
    seizures: pd.DataFrame,
    health: dict[str, list[Health]],
) -> pd.DataFrame:
    """`daily` with two reasons why a day on which no seizure began may not be free of them."""
    status = status_epilepticus(seizures)
    in_status, in_doubt = np.zeros((2, len(daily)), bool)
    for recording in recordings:
        _, edges = calendar_days(recording)
        rows = (daily.subject == recording.subject).to_numpy()
        own = status[status.subject == recording.subject]
        in_status[rows] = Intervals(own.onset, own.offset).overlap(edges[:-1], edges[1:]) > 0
        unseen = unseen_times(health.get(recording.subject, []))
        in_doubt[rows] = unseen.overlap(edges[:-1], edges[1:]) > MOST_UNSEEN
    return daily.assign(in_status=in_status, in_doubt=in_doubt)


def subject_totals(
    recordings: list[Recording], daily: pd.DataFrame, seizures: pd.DataFrame
) -> pd.DataFrame:
    """A row a subject. Rates are by the time that was scored, and NaN where none was."""
    days = dict(list(daily.groupby("subject", sort=False)))
    durations = seizures.groupby("subject")["duration"].median()
    status = status_epilepticus(seizures).subject.value_counts()
    rows = []
    for recording in recordings:
        own = days[recording.subject]
        scored_days = own.hours_scored.sum() / 24 or np.nan
        whole = (own.hours_scored >= WHOLE_DAY_HOURS).to_numpy()
        against = own.filter(["seizures", "unsure", "in_status", "in_doubt"])
        free = whole & ~against.any(axis="columns").to_numpy()
        rows.append(
            {
                "subject": recording.subject,
                "group": recording.group,
                "hours_scored": own.hours_scored.sum(),
                "hours_not_scored": own.hours_not_scored.sum(),
                "hours_not_recorded": own.hours_not_recorded.sum(),
                "seizures": int(own.seizures.sum()),
                "status_epilepticus": int(status.get(recording.subject, 0)),
                "seizures_a_day": own.seizures.sum() / scored_days,
                "burden_s_a_day": own.seizure_seconds.sum() / scored_days,
                "median_duration_s": durations.get(recording.subject, np.nan),
                "whole_days": int(whole.sum()),
                "seizure_free_days": int(free.sum()),
                "longest_free_run": int(Intervals.where(free).durations.max(initial=0)),
            }
        )
    return pd.DataFrame(rows).sort_values("group", kind="stable", ignore_index=True)


def group_totals(subjects: pd.DataFrame) -> pd.DataFrame:
    """A row a group. The subject is the unit, so rates are medians over subjects."""
    groups = subjects.groupby(subjects.group.replace("", "no group"), sort=False)
    return groups.agg(
        subjects=("subject", "size"),
        hours_scored=("hours_scored", "sum"),
        seizures=("seizures", "sum"),
        status_epilepticus=("status_epilepticus", "sum"),
        median_seizures_a_day=("seizures_a_day", "median"),
        median_burden_s_a_day=("burden_s_a_day", "median"),
        whole_days=("whole_days", "sum"),
        seizure_free_days=("seizure_free_days", "sum"),
    ).reset_index()


def by_clock_hour(
    recordings: list[Recording], seizures: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Seizures and recorded hours in each of the 24 hours, over the subjects that have a clock."""
    counts, recorded = np.zeros(24), np.zeros(24)
    onsets = dict(list(seizures.groupby("subject")["onset"]))
    for recording in recordings:
        if start := recording.start:
            elapsed = start.hour * HOUR + start.minute * 60 + start.second
            edges = np.arange(0, elapsed + recording.duration + HOUR, HOUR) - elapsed
            hours = recording.segments.overlap(edges[:-1], edges[1:]) / HOUR
            recorded += np.bincount(np.arange(len(hours)) % 24, hours, 24)
            clock = (np.asarray(onsets.get(recording.subject, [])) + elapsed) % DAY // HOUR
            counts += np.bincount(clock.astype(int), minlength=24)
    return counts, recorded
