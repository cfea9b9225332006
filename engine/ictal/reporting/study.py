"""The report's account of a study: its result in words, its tables and the paper's figures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import counted, listed
from ictal.intervals import Intervals
from ictal.io.locations import Location
from ictal.reporting.cohort import WHOLE_SHARE
from ictal.reporting.numbers import NOTHING, percent, rounded, shown, total_hours, where_scored
from ictal.reporting.sections import Picture, ReportSection, ReportTable
from ictal.reporting.study_figures import (
    LEAST_MINUTES,
    raster_figure,
    rates_figure,
    time_of_day_figure,
)
from ictal.results.folder import Results
from ictal.results.observed import Observed
from ictal.results.review import Review, open_review
from ictal.study.outcomes import (
    PHASES,
    RESPONSE_PERCENT,
    hours_table,
    periods_of,
    periods_table,
)
from ictal.study.references import baseline_of, period_names
from ictal.study.results import WORKBOOK, Study, is_study, subjects_of
from ictal.study.strata import WHOLE

#: An animal is named if it was scored for under this share of the longest time in its period.
LITTLE_SCORED = 0.5
_MOST_HEADLINES = 5
_GLUE = "\N{NO-BREAK SPACE}"


def study_sections(results: Results, review: Review | None) -> tuple[list[ReportSection], str]:
    """With their methods paragraph. Results without a design get only the time of day."""
    subjects, folder = subjects_of(results, review or open_review(results)), results.location
    if not subjects:
        return [], ""
    if not is_study(results):
        pictures = [*_time_of_day(folder, subjects, periods_table(subjects))]
        return [ReportSection("Time of day", pictures=pictures)] if pictures else [], ""
    study = Study.of(subjects)
    periods = study.periods
    result = ReportSection("The result", f"{headline(study)} {_cautions(study)}".strip())
    if periods.period.nunique() > 1 or periods.group.nunique() > 1:
        mark = "A line" if periods.period.nunique() > 1 else "A point"
        caption = (
            f"{mark} for each animal. Black bars are the mean and its standard error, and n is the "
            "animals with scored time."
        )
        result.pictures.append(Picture.drawn(folder, "paired", rates_figure(periods), caption))
    result.tables += _groups_tables(study)
    if len(study.effects):
        result.tables.append(_effects_table(study.effects))
    caption = "Every seizure of every animal. Hatched time may hold seizures that are not counted."
    raster = Picture.drawn(
        folder, "raster", raster_figure(subjects, period_names(periods)), caption
    )
    pictures = [raster, *_time_of_day(folder, subjects, periods)]
    by_animal = ReportSection("Each animal by period", "", [_periods_table(periods)], pictures)
    return [result, by_animal], study.methods


def headline(study: Study) -> str:
    if study.effects.empty:
        periods = study.periods[study.periods.hours_scored > 0]
        if periods.empty:
            return "No time was scored, so nothing is known of the seizures."
        return (
            f"{counted(study.periods.seizures.sum(), 'seizure')} in "
            f"{shown(total_hours(periods.hours_scored))} scored hours of "
            f"{counted(periods.subject.nunique(), 'animal')}. There is nothing to compare without "
            "two groups or two periods."
        )
    return " ".join(main_effects(study.effects))


def main_effects(effects: pd.DataFrame) -> list[str]:
    """A sentence for the first comparison, and for the same one of any other groups."""
    which = effects[["kind", "period"]]
    alike = effects[(which == which.iloc[0]).all(axis="columns")]
    return [_in_words(effect) for effect in alike[:_MOST_HEADLINES].itertuples()]


def _in_words(effect: Any) -> str:
    subject, ratio = effect.comparison[:1].upper() + effect.comparison[1:], effect.rate_ratio
    note = effect.note if isinstance(effect.note, str) else ""
    if math.isnan(ratio):
        return f"{subject}: there is no estimate. {note}".strip()
    if math.isinf(ratio):
        change = "rose from none"
    elif ratio >= 2:
        change = f"was {ratio:.1f} times as high"
    elif 0 < ratio < 0.01:
        change = "was over 99% lower"
    elif not math.isclose(ratio, 1):
        change = f"was {percent(abs(ratio - 1))} {'lower' if ratio < 1 else 'higher'}"
    else:
        change = "was the same"
    figures = [f"rate ratio {_ratio(ratio)}"]
    if not math.isnan(effect.ci_low):
        figures.append(f"95% interval {_interval(effect)}")
    if not math.isnan(effect.p_value):
        p = _p(effect.p_value)
        figures.append(f"p {p}" if p.startswith("<") else f"p = {p}")
    doubt = " Chance alone could explain that." if effect.p_value >= 0.05 and ratio != 1 else ""
    return f"{subject}: the seizure rate {change} ({', '.join(figures)}).{doubt} {note}".strip()


def _cautions(study: Study) -> str:
    periods, sentences = study.periods, []
    longest = periods.groupby("period").hours_scored.transform("max")
    unscored = periods[periods.hours_scored == 0]
    if len(unscored):
        whose = listed(_whose(unscored, periods), 6)
        sentences.append(f"Left out for having no scored time: {whose}.")
    little = periods[periods.hours_scored.between(0, LITTLE_SCORED * longest, inclusive="neither")]
    if len(little):
        names = (
            f"{r.subject} ({shown(r.hours_scored)} h of {r.period})" for r in little.itertuples()
        )
        sentences.append(
            f"Much less time was scored for {listed(names, 6)} than for other animals."
        )
    every = (subject.recording.subject for subject in study.subjects)
    if missing := [name for name in every if name not in set(periods.subject)]:
        sentences.append(f"Left out for having no period: {listed(missing)}.")
    return " ".join(sentences)


def _whose(rows: pd.DataFrame, periods: pd.DataFrame) -> Iterator[str]:
    """These rows' animals, each with its periods unless they are all that it has."""
    for subject, own in rows.groupby("subject", sort=False):
        is_all = len(own) == (periods.subject == subject).sum()
        yield str(subject) if is_all else f"{subject} in {' or '.join(own.period)}"


def _effects_table(effects: pd.DataFrame) -> ReportTable:
    def verdict(row: Any) -> str:
        parts = _p(row.p_value).replace(" ", _GLUE), row.note if isinstance(row.note, str) else ""
        return ". ".join(filter(None, parts))

    rows = list(effects.itertuples())
    table = pd.DataFrame(
        {
            "comparison": effects.comparison,
            "animals": effects.subjects,
            "rate ratio": effects.rate_ratio.map(_ratio),
            "95% interval": [_interval(row).replace(" ", _GLUE) for row in rows],
            "p-value": [verdict(row) for row in rows],
            "test": effects.test.replace("", None),
        }
    )
    caption = "A rate ratio below 1 means fewer seizures, and 0.5 is half as many (effects.csv)."
    return ReportTable.of(table, caption)


def _groups_tables(study: Study) -> list[ReportTable]:
    """Two, since one would be wider than the page."""
    groups = study.groups
    first = groups.median_hours_to_first_seizure
    unreached = first.isna() & (groups.subjects > 0)
    whose = {"group": groups.group.replace("", None), "period": groups.period}
    counts = {
        "animals": groups.subjects,
        "hours scored": groups.hours_scored,
        "seizures": where_scored(groups.seizures, groups.hours_scored),
        "seizures a day": _joined(groups.seizures_per_day, "±", groups.seizures_per_day_sem),
        "median change (%)": groups.median_change_percent,
        "responders": _joined(groups.responders, "of", groups.could_respond),
        "no seizure while scored": _joined(groups.seizure_free, "of", groups.subjects),
    }
    caption = (
        "Each group's animals that have scored time (groups.csv). Seizures a day are the mean of "
        "their rates ± its standard error."
    )
    if mostly_unseen := [*_mostly_unseen(study)]:
        caption += (
            " Some with no seizure cannot be called seizure-free, since only part of the time was "
            f"scored: {listed(mostly_unseen, 6)}."
        )
    if groups.could_respond.any():
        caption += (
            f" Changes are from {baseline_of(study.periods)}, and a responder's rate fell by "
            f"{RESPONSE_PERCENT}% or more."
        )
    others = {
        "time in seizure (s a day)": groups.seizure_seconds_per_day,
        "mean duration (s)": groups.mean_duration,
        **{f"seizures a day, {each}": groups.get(f"seizures_per_day_{each}") for each in PHASES},
        "clusters": where_scored(groups.clusters, groups.hours_scored),
        "seizures in clusters": where_scored(groups.seizures_in_clusters, groups.hours_scored),
        "hours to first seizure": first.map(shown).mask(unreached, "not reached"),
    }
    more = (
        "Rates and durations are means of the animals' own, and clusters are totals. The time to "
        "the first seizure is the Kaplan-Meier median, in scored hours."
    )
    return [_table(whose | counts, caption), _table(whose | others, more)]


def _mostly_unseen(study: Study) -> Iterator[str]:
    """The animals without a seizure in a period of which too little was scored to call it free."""
    free = study.periods[study.periods.seizure_free.fillna(False)]
    for subject, periods in zip(study.subjects, periods_of(study.subjects), strict=True):
        name, length = subject.recording.subject, subject.recording.duration
        for period in free.period[free.subject == name]:
            times = periods[period]  # an open end is the recording's own
            ends = np.nan_to_num([times.starts[0], times.stops[-1]], neginf=0, posinf=length)
            share = (times & subject.scored).total / (times & Intervals(*ends)).total
            if share < WHOLE_SHARE:
                when = "" if period == WHOLE.name else f" in {period}"
                yield f"{percent(share)} for {name}{when}"


def _periods_table(periods: pd.DataFrame) -> ReportTable:
    first = periods.hours_to_first_seizure.map(shown)
    censored = periods.first_seizure_censored.fillna(False)
    columns = {
        "subject": periods.subject,
        "group": periods.group.replace("", None),
        "period": periods.period,
        "hours scored": periods.hours_scored,
        "seizures": where_scored(periods.seizures, periods.hours_scored),
        "seizures a day": periods.seizures_per_day,
        "time in seizure (s a day)": periods.seizure_seconds_per_day,
        "change (%)": periods.change_percent,
        "responder": periods.responder.astype(object),
        "hours to first seizure": first.mask(censored, f">{_GLUE}" + first),
    }
    return _table(columns, f"All by scored time. periods.csv and {WORKBOOK} have more columns.")


def _table(columns: dict[str, Any], caption: str) -> ReportTable:
    """Without the columns that this design leaves empty."""
    return ReportTable.of(pd.DataFrame(columns).dropna(axis="columns", how="all"), caption)


def _joined(first: pd.Series, word: str, second: pd.Series) -> list[str | None]:
    def cell(one: Any, other: Any) -> str:
        parts = [shown(one)] if pd.isna(other) else [shown(one), word, shown(other)]
        return _GLUE.join(parts)

    return [None if pd.isna(a) else cell(a, b) for a, b in zip(first, second, strict=True)]


def _ratio(value: float) -> str:
    return rounded(value, 2) if 0.1 <= value < 10 else shown(float(f"{value:.2g}"))


def _interval(effect: Any) -> str:
    if math.isnan(effect.ci_low):
        return NOTHING
    return f"{_ratio(effect.ci_low)} to {_ratio(effect.ci_high)}"


def _p(value: float) -> str:
    if math.isnan(value):
        return ""
    return "< 0.001" if value < 0.001 else rounded(value, 3 if value < 0.1 else 2)


def _time_of_day(
    folder: Location, subjects: list[Observed], periods: pd.DataFrame
) -> Iterator[Picture]:
    hours = hours_table(subjects)
    drawn = hours[hours.hours_scored >= LEAST_MINUTES / 60]
    names = [name for name in period_names(periods) if name in set(drawn.period)]
    if names and periods.seizures.any():
        figure = time_of_day_figure(hours, names, subjects[0].recording.design.lights)
        caption = (
            "Seizures by the hour of their onset: the mean of the animals' rates, with its "
            f"standard error. Hours with under {LEAST_MINUTES} scored minutes are left out."
        )
        yield Picture.drawn(folder, "time-of-day", figure, caption)
