"""Each subject's and each group's measures in each period, always by scored time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.results.observed import Observed
from ictal.study.references import baseline_of, period_names
from ictal.study.strata import WHOLE, named_periods, on_the_clock, phases_of

RESPONSE_PERCENT = 50
#: This many seizures within this many seconds (Haut et al. 2002, Epilepsia 43(7)).
CLUSTER_SEIZURES, CLUSTER_SECONDS = 3, DAY
PHASES = ("light", "dark")

PERIOD_COLUMNS = {
    "subject": "The animal.",
    "group": "Its group, if it has one.",
    "period": f"The period, or '{WHOLE.name}'. Stretches with one name are added together.",
    "hours_scored": "Time in which a seizure would have been counted.",
    "seizures": "Seizures that began in the period.",
    "seizures_per_day": "Seizures in 24 scored hours. Empty where no time was scored.",
    "seizure_seconds": "The total duration of those seizures.",
    "order": "The period's place in this animal's own time: 1, 2 and so on.",
    "seizure_seconds_per_day": "Seconds in seizure in 24 scored hours.",
    "mean_duration": "Of a seizure, in seconds.",
    "median_duration": "Of a seizure, in seconds.",
    "change_percent": "Of seizures a day, from the baseline. Empty if that had no seizure.",
    "responder": f"Whether seizures a day fell by {RESPONSE_PERCENT}% or more from the baseline.",
    "seizure_free": "Whether the scored time had no seizure, nor any unsure event.",
    "hours_light": "Scored time with the lights on.",
    "seizures_light": "Seizures that began with the lights on.",
    "seizures_per_day_light": "Those seizures in 24 scored hours of light.",
    "hours_dark": "Scored time with the lights off.",
    "seizures_dark": "Seizures that began with the lights off.",
    "seizures_per_day_dark": "Those seizures in 24 scored hours of dark.",
    "clusters": f"Runs of {CLUSTER_SEIZURES} or more seizures within {CLUSTER_SECONDS // HOUR} h.",
    "seizures_in_clusters": "The seizures in those runs.",
    "hours_to_first_seizure": "Scored time before the period's first seizure, or all of it.",
    "first_seizure_censored": "True where there was no seizure, so that the time is a lower bound.",
    "hours_unscored_before_first": "Time before then in which a seizure would have been missed.",
    "seizures_graded": "The seizures to which a reviewer gave a grade on Racine's scale.",
    "mean_grade": "Of those seizures.",
    "highest_grade": "Of those seizures.",
}
GROUP_COLUMNS = {
    "group": "The group.",
    "period": "The period.",
    "subjects": "Animals with scored time in the period: the n of the means and medians.",
    "hours_scored": "The total.",
    "seizures": "The total.",
    "seizures_per_day": "The mean of the animals' rates, so that each animal counts equally.",
    "seizure_seconds": "The total.",
    "seizures_per_day_sem": "The standard error of that mean.",
    "seizures_per_day_median": "The median of the animals' rates.",
    "seizure_seconds_per_day": "The mean of the animals'.",
    "mean_duration": "The mean of the animals' means, in seconds, among those with seizures.",
    "median_change_percent": "The median of the animals' changes from the baseline.",
    "responders": f"Animals whose rate fell by {RESPONSE_PERCENT}% or more.",
    "could_respond": "Animals with a seizure in the baseline, and scored time in this period.",
    "seizure_free": "Animals with no seizure or unsure event in their scored time.",
    "seizures_per_day_light": "The mean of the animals' rates with the lights on.",
    "seizures_per_day_dark": "The mean of the animals' rates with the lights off.",
    "clusters": "The total.",
    "seizures_in_clusters": "The total.",
    "median_hours_to_first_seizure": "By Kaplan-Meier. Empty if it was not reached.",
    "seizures_graded": "The total.",
    "mean_grade": "The mean of the animals' means, among those with a graded seizure.",
    "highest_grade": "Of any animal.",
}
METHODS = (
    "Rates were seizures per 24 h of scored time, and a seizure belonged to the period in which it "
    "began. Group means gave each animal equal weight, and left out those with no scored time in "
    f"the period. A cluster was {CLUSTER_SEIZURES} or more seizures within "
    f"{CLUSTER_SECONDS // HOUR} h (Haut et al., Epilepsia 43(7), 2002); clusters that shared a "
    "seizure were one. Time to the first seizure was counted in scored hours from the start of the "
    "period, censored at its last scored moment, and summarised by the Kaplan-Meier median."
)


def periods_table(subjects: Sequence[Observed]) -> pd.DataFrame:
    """periods.csv. There must be at least one subject."""
    rows = [
        row
        for subject, periods in zip(subjects, periods_of(subjects), strict=True)
        for row in _subject_rows(subject, periods)
    ]
    table = pd.DataFrame(rows)
    change = _change_percent(table)
    table["change_percent"] = change
    table["responder"] = (change <= -RESPONSE_PERCENT).astype("boolean").mask(change.isna())
    had_none = (table.seizures == 0).astype("boolean").mask(table.hours_scored == 0)
    table["first_seizure_censored"] = had_none
    table["seizure_free"] = had_none.mask(had_none & (table.unsure > 0), False)
    table["highest_grade"] = table["highest_grade"].astype("Int64")
    if not table.seizures_graded.any():
        table = table.drop(columns=["seizures_graded", "mean_grade", "highest_grade"])
    return table[[name for name in PERIOD_COLUMNS if name in table]].round(6)


def periods_of(subjects: Sequence[Observed]) -> list[dict[str, Intervals]]:
    return named_periods([subject.recording for subject in subjects])


def _subject_rows(subject: Observed, periods: dict[str, Intervals]) -> Iterator[dict[str, Any]]:
    recording, phases = subject.recording, phases_of(subject.recording)
    onsets, durations = (subject.seizures[name].to_numpy(float) for name in ("onset", "duration"))
    grades = subject.seizures.reindex(columns=["grade"])["grade"].to_numpy(float, na_value=np.nan)
    for order, (name, period) in enumerate(periods.items(), 1):
        scored, inside = subject.scored & period, period.index(onsets) >= 0
        own, lengths = onsets[inside], durations[inside]
        sizes, graded = cluster_sizes(own), grades[inside & ~np.isnan(grades)]
        row = {
            "subject": recording.subject,
            "group": recording.group,
            "period": name,
            "order": order,
            "hours_scored": round(scored.total / HOUR, 6),
            "seizures": len(own),
            "unsure": int((period.index(np.array(subject.unsure, float)) >= 0).sum()),
            "seizures_per_day": per_day(len(own), scored),
            "seizure_seconds": lengths.sum().round(3),
            "seizure_seconds_per_day": per_day(lengths.sum(), scored),
            "mean_duration": lengths.mean() if len(own) else math.nan,
            "median_duration": np.median(lengths) if len(own) else math.nan,
            "clusters": len(sizes),
            "seizures_in_clusters": int(sizes.sum()),
            **_until_first(period, scored, own),
            "seizures_graded": len(graded),
            "mean_grade": graded.mean() if len(graded) else math.nan,
            "highest_grade": graded.max() if len(graded) else math.nan,
        }
        for phase, times in phases.items():
            count, seen = int((times.index(own) >= 0).sum()), scored & times
            row[f"hours_{phase}"] = seen.total / HOUR
            row[f"seizures_{phase}"] = count
            row[f"seizures_per_day_{phase}"] = per_day(count, seen)
        yield row


def _was_scored(scored: Intervals) -> bool:
    """As `hours_scored` shows it. Rounding may leave a sliver where two edges meet."""
    return round(scored.total / HOUR, 6) > 0


def per_day(amount: float, scored: Intervals) -> float:
    return amount * DAY / scored.total if _was_scored(scored) else math.nan


def _until_first(period: Intervals, scored: Intervals, onsets: Floats) -> dict[str, float]:
    seen = unseen = math.nan
    if _was_scored(scored):
        begin = period.starts[0] if math.isfinite(period.starts[0]) else 0.0
        waited = period & Intervals(begin, onsets[0] if len(onsets) else scored.stops[-1])
        seen, unseen = (waited & scored).total, (waited - scored).total
    return {"hours_to_first_seizure": seen / HOUR, "hours_unscored_before_first": unseen / HOUR}


def _change_percent(table: pd.DataFrame) -> pd.Series:
    is_baseline = table.period == baseline_of(table)
    before = table.subject.map(table[is_baseline].set_index("subject").seizures_per_day)
    change = 100 * (table.seizures_per_day / before.where(before > 0) - 1)
    return change.mask(is_baseline).round(6)  # so that a fall of exactly a half is one


def cluster_sizes(onsets: Floats) -> np.ndarray:
    """The number of seizures in each cluster, given their onsets in order."""
    reach = CLUSTER_SEIZURES - 1
    firsts = np.flatnonzero(onsets[reach:] - onsets[:-reach] <= CLUSTER_SECONDS)
    return Intervals(firsts, firsts + reach).durations.astype(int) + 1


def hours_table(subjects: Sequence[Observed]) -> pd.DataFrame:
    """Scored hours and seizures for each subject, period and hour of the clock."""
    rows = []
    for subject, periods in zip(subjects, periods_of(subjects), strict=True):
        recording, onsets = subject.recording, subject.seizures.onset.to_numpy(float)
        hours = list(on_the_clock(recording, [(h * HOUR, (h + 1) * HOUR) for h in range(24)]))
        for name, period in periods.items():
            scored, own = subject.scored & period, onsets[period.index(onsets) >= 0]
            for hour, times in enumerate(hours):
                seen = scored.overlap(times.starts, times.stops).sum() / HOUR
                count = (times.index(own) >= 0).sum()
                rows.append((recording.subject, recording.group, name, hour, seen, count))
    columns = ["subject", "group", "period", "hour", "hours_scored", "seizures"]
    return pd.DataFrame(rows, columns=columns)


def groups_table(periods: pd.DataFrame) -> pd.DataFrame:
    """groups.csv, from periods.csv."""
    rows = []
    for group, members in periods.groupby("group", sort=False):
        for name in period_names(members):
            own = members[members.period == name]
            seen = own[own.hours_scored > 0]
            totals = ("hours_scored", "seizures", "seizure_seconds", "clusters")
            means = [c for c in GROUP_COLUMNS if "per_day" in c and c in own]
            rows.append(
                {
                    "group": group,
                    "period": name,
                    "subjects": len(seen),
                    **{column: own[column].sum() for column in (*totals, "seizures_in_clusters")},
                    **{column: seen[column].mean() for column in (*means, "mean_duration")},
                    "seizures_per_day_sem": seen.seizures_per_day.sem(),
                    "seizures_per_day_median": seen.seizures_per_day.median(),
                    "median_change_percent": seen.change_percent.dropna().median(),
                    "responders": seen.responder.sum(min_count=1),
                    "could_respond": seen.responder.count(),
                    "seizure_free": seen.seizure_free.sum(min_count=1),
                    "median_hours_to_first_seizure": kaplan_meier_median(
                        seen.hours_to_first_seizure.to_numpy(float),
                        seen.first_seizure_censored.to_numpy(bool),
                    ),
                }
            )
            if "seizures_graded" in own:
                rows[-1]["seizures_graded"] = own.seizures_graded.sum()
                rows[-1]["mean_grade"] = own.mean_grade.mean()
                rows[-1]["highest_grade"] = own.highest_grade.max()
    table = pd.DataFrame(rows)
    whole = table.columns.intersection(["responders", "seizure_free", "highest_grade"])
    table = table.astype(dict.fromkeys(whole, "Int64"))
    return table[[name for name in GROUP_COLUMNS if name in table]].round(6)


def kaplan_meier_median(times: Floats, censored: np.ndarray) -> float:
    """The first time at which a half or fewer are still without an event, or NaN.

    SciPy's `ecdf` gives the same, but importing it would add a second to every run.
    """
    order = np.lexsort((censored, times))  # one that is censored at an event's time was at risk
    surviving = np.cumprod(1 - ~censored[order] / np.arange(len(times), 0, -1))
    reached = times[order][surviving <= 0.5 + 1e-12]
    return float(reached[0]) if len(reached) else math.nan
